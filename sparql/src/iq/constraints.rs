//! What a relation's keys, dependencies and disjointness say about two scans.

use ontolake_catalog::schema::Disjoint;

use super::condition::Known;
use super::{Block, Expr, Input, Scan, Var, facts};

/// Whether the row of `a` is as good as any row of `b` that goes with it.
///
/// That is so if they are one row. With `set`, it is also so if they are the same in all that
/// `b` reads.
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

/// Lists of column pairs. No row of `a` and row of `b` are the same in all the pairs of a list.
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

/// Whether no row of `a` goes with any row of `b`.
pub(crate) fn never_meet(a: &Scan, b: &Scan, known: &Known) -> bool {
    exclusions(a, b).any(|pairs| pairs.into_iter().all(|pair| same(known, pair)))
}

/// Outputs of a union's two branches in which, by a disjointness, no row of one is a row of the other.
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

/// What holds where a row of a union's `branch` passes the `filters` above the union.
pub(crate) fn known_in(branch: &Block, filters: &[Expr]) -> Known {
    let definitions = branch.definitions();
    let above = filters.iter().map(|filter| filter.substitute(&definitions));
    let all = Expr::and(above.chain(branch.filters.iter().cloned()));
    Known::new(all.conjuncts(), super::VarSet::new())
}
