//! Writes a transitive closure as a recursive query.

use ontolake_catalog::op::Op;

use super::dialect::list;
use super::query::{NESTING, Rendered};
use super::relation::{columns, indented, subquery};
use super::{Dialect, From, Query, Scalar, Select};

/// A union of more edges than this is joined as a whole.
const MOST_STEPS: usize = 16;

/// A FROM item and its columns.
type Table = (From, Vec<Scalar>);

impl Dialect {
    /// Writes a query for the distinct pairs of a seed and a node that its edges lead to.
    ///
    /// A node is `width` columns without NULLs; an edge and a pair are two nodes. With `are_few`,
    /// the seeds are expected to reach only a part of the edges.
    pub fn closure(
        &self,
        seeds: Query,
        are_few: bool,
        edges: Query,
        width: usize,
        alias: &str,
    ) -> Option<Table> {
        self.capabilities.has_subqueries.then_some(())?;
        let (edge_alias, name) = (format!("{alias}_edge"), format!("{alias}_paths"));
        let whole = self.derived(edges.clone(), &edge_alias)?;
        let (start, seed) = self.derived(seeds.clone(), &format!("{alias}_seed"))?;
        if width == 0 || seed.len() != width || whole.1.len() != 2 * width {
            return None;
        }
        let first = self.step(&start, &seed, &seed, &whole)?;
        let so_far = format!("{alias}_path");
        let path = columns(&first.columns, &so_far);
        let next = |table: &str, edges: &Table| {
            self.step(&From::new(table, &so_far, 0), &path[..width], &path[width..], edges)
        };
        let last = next(&name, &whole)?;
        let depth = first.depth.max(last.depth) + NESTING;
        let (before, steps) = match edges {
            // A database would read a union whole in each round, and use no index of its tables.
            Query::Union { branches, .. }
                if are_few && self.capabilities.index_joins && branches.len() <= MOST_STEPS =>
            {
                let branch = |select| self.derived(Query::Select(select), &edge_alias);
                let branches: Vec<Table> =
                    branches.into_iter().map(branch).collect::<Option<_>>()?;
                let each = |step: &dyn Fn(&Table) -> Option<Rendered>| {
                    let steps = branches.iter().map(|edges| Some(step(edges)?.sql));
                    Some(list(steps.collect::<Option<Vec<_>>>()?, "\nUNION\n"))
                };
                let seeds = self.common_table(seeds, &format!("{alias}_seeds"))?;
                let (start, seed) = seeds.read(&format!("{alias}_seed"));
                let first = each(&|edges| self.step(&start, &seed, &seed, edges))?;
                let later = match self.capabilities.recurses_once {
                    true => {
                        let new = format!("{alias}_new");
                        let steps = each(&|edges| next(&new, edges))?;
                        format!("(WITH {new} AS (SELECT * FROM {name})\n{steps})")
                    }
                    false => each(&|edges| next(&name, edges))?,
                };
                (format!("{seeds}, "), format!("{first}\nUNION\n{later}"))
            }
            _ => (String::new(), format!("{}\nUNION\n{}", first.sql, last.sql)),
        };
        let sql = format!(
            "WITH RECURSIVE {before}{name} AS ({})\nSELECT * FROM {name}",
            indented(&steps)
        );
        Some(subquery(Rendered { sql, columns: first.columns, depth, weights: Vec::new() }, alias))
    }

    /// Follows one edge from the node `at` of each row of `from`, and pairs its end with `origin`.
    ///
    /// The first and the later steps take each column from the same place, so the types and widths
    /// that the database fixes from the first also fit the others.
    fn step(
        &self,
        from: &From,
        origin: &[Scalar],
        at: &[Scalar],
        (edges, edge): &Table,
    ) -> Option<Rendered> {
        let (start, end) = edge.split_at(at.len());
        let same = at.iter().zip(start).map(|(a, b)| self.call(&Op::Same, &[a.clone(), b.clone()]));
        self.select(Select {
            columns: [origin, end].concat(),
            from: vec![from.clone(), edges.clone()],
            filters: same.collect::<Option<_>>()?,
            ..Select::default()
        })
    }
}
