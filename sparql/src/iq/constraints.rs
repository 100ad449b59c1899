//! Works out what a relation's keys, dependencies and disjointness say about two scans.

use ontolake_catalog::schema::Disjoint;

use super::condition::Known;
use super::{Block, Expr, Input, Scan, Var, facts};

/// Whether the row of `a` can replace any row of `b` that it is joined with.
///
/// It can if they are the same row. Where duplicates make no difference (`set`), it also can if
/// they agree on all the columns that `b` reads.
pub(crate) fn can_stand_for(a: &Scan, b: &Scan, known: &Known, set: bool) -> bool {
    if !a.reads_same_relation(b) {
        return false;
    }
    let agree = |columns: &[usize]| {
        let pairs = a.vars_at(columns).zip(b.vars_at(columns));
        pairs.is_some_and(|(x, y)| x.into_iter().zip(y).all(|pair| same(known, pair)))
    };
    let relation = &a.relation;
    if relation.keys.iter().any(|key| agree(key)) {
        return true;
    }
    set && b.columns.iter().all(|(var, column)| {
        let determined = relation.dependencies.iter().any(|dependency| {
            dependency.dependents.iter().any(|at| relation.columns[*at].sql == column.sql)
                && agree(&dependency.determinants)
        });
        determined || a.var_of(column).is_some_and(|own| same(known, (own, *var)))
    })
}

fn same(known: &Known, (a, b): (Var, Var)) -> bool {
    known.same(&a.into(), &b.into())
}

/// Gives lists of column pairs. No rows of `a` and `b` agree on all the pairs of any one list.
fn exclusions<'a>(a: &'a Scan, b: &'a Scan) -> impl Iterator<Item = Vec<(Var, Var)>> + 'a {
    let pairs = |disjoint: &Disjoint| {
        let named = |name: &String| {
            b.columns.iter().find(|(_, column)| column.name() == Some(name)).map(|(var, _)| *var)
        };
        let theirs: Vec<Var> = disjoint.target_columns.iter().map(named).collect::<Option<_>>()?;
        Some(a.vars_at(&disjoint.columns)?.into_iter().zip(theirs).collect())
    };
    let applies = |disjoint: &&Disjoint| {
        a.relation.source == b.relation.source && b.relation.is(&disjoint.target)
    };
    a.relation.disjoint.iter().filter(applies).filter_map(pairs)
}

/// Whether a declared disjointness shows that no row of `a` joins with any row of `b`.
pub(crate) fn never_meet(a: &Scan, b: &Scan, known: &Known) -> bool {
    exclusions(a, b).any(|pairs| pairs.into_iter().all(|pair| same(known, pair)))
}

/// Finds outputs on which a declared disjointness keeps two branches of a union from agreeing.
pub(crate) fn disjoint_outputs(a: &Block, b: &Block) -> Option<Vec<Var>> {
    fn scans(block: &Block) -> impl Iterator<Item = &Scan> {
        block.inputs.iter().filter_map(Input::as_scan)
    }
    let mut lists = scans(a).flat_map(|x| scans(b).flat_map(move |y| exclusions(x, y))).peekable();
    lists.peek()?;
    let [of_a, of_b] = [a, b].map(|block| Known::new(&block.filters, facts::not_null_below(block)));
    let output = |(x, y): (Var, Var)| {
        let shows = |((_, p), (_, q)): &(&(Var, Expr), &(Var, Expr))| {
            of_a.same(p, &x.into()) && of_b.equal(q, &y.into())
        };
        a.outputs.iter().zip(&b.outputs).find(shows).map(|((var, _), _)| *var)
    };
    lists.find_map(|pairs| pairs.into_iter().map(output).collect())
}

/// Collects what holds when a row of a union's `branch` passes the `filters` above the union.
pub(crate) fn known_in(branch: &Block, filters: &[Expr]) -> Known {
    let definitions = branch.definitions();
    let above = filters.iter().map(|filter| filter.substitute(&definitions));
    let all = Expr::and(above.chain(branch.filters.iter().cloned()));
    Known::new(all.conjuncts(), super::VarSet::new())
}
