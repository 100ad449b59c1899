//! Reads a table once for all the branches of a union that take different columns from it.
//!
//! ```text
//! union                             =>  select ?1 = ?2, ?9 = case(same(?100, 0), ?3, ?101)
//!   select ?1 = ?2, ?9 = ?3               scan emp(id: ?2, home: ?3, age: ?101)
//!     scan emp(id: ?2, home: ?3)          values (?100): (0), (1)
//!   select ?1 = ?4, ?9 = ?5
//!     scan emp(id: ?4, age: ?5)
//! ```
//!
//! Where the branches ask for different values of one column, that stands in for the numbers.
//!
//! Preconditions:
//! 1. The branches scan the same relations, and join them in the same way.
//! 2. They agree on each column that is joined above: no index serves a CASE.
//! 3. Nothing in them may fail on a row that their filters leave out, or has to run in Arrow.

use indexmap::{IndexMap, IndexSet};
use ontolake_catalog::op::Op;
use ontolake_catalog::value::{Type, Value};

use super::branch_signature::{BranchSignature, Columns, adopt, signature};
use super::push_filters::stays_in_arrow;
use super::{Context, joined_within};
use crate::iq::{Block, Classes, Expr, Input, Scan, Table, Values, Vars};

/// The branches are capped, since each row is tested against each one, which is quadratic.
const MOST_BRANCHES: usize = 64;

pub(super) fn apply(block: &mut Block, context: &mut Context<'_>) -> bool {
    let joined = joined_within(block, &context.joined);
    let mut changed = false;
    for input in &mut block.inputs {
        let Input::Union { vars, branches } = input else { continue };
        let (before, mut columns) = (branches.len(), Columns::new());
        let mut key = |branch: &Block| {
            let mut scans = branch.inputs.iter().filter_map(Input::as_scan);
            if branch.inputs.is_empty()
                || scans.any(Scan::is_native) // (3)
                || branch.exprs().any(stays_in_arrow)
            {
                return None;
            }
            let mut signature = signature(branch, &mut columns)?; // (1)
            let mut is_joined = vars.iter().map(|var| joined.contains(var));
            signature.outputs.retain(|_| is_joined.next() == Some(true)); // (2)
            Some(signature)
        };
        let mut groups: IndexMap<Result<BranchSignature, usize>, Vec<Block>> = IndexMap::new();
        for (at, branch) in branches.drain(..).enumerate() {
            groups.entry(key(&branch).ok_or(at)).or_default().push(branch);
        }
        let parts = groups.values().flat_map(|group| group.chunks(MOST_BRANCHES));
        branches.extend(parts.map(|part| merged(part, context.vars)));
        changed |= branches.len() < before;
    }
    changed
}

fn merged(branches: &[Block], vars: &mut Vars) -> Block {
    let mut block = branches[0].clone();
    if branches.len() == 1 {
        return block;
    }
    let number = vars.fresh(Type::Int);
    let names: Vec<_> = branches.iter().map(|branch| adopt(&mut block, branch, vars)).collect();
    let each = |part: &dyn Fn(&Block) -> Expr| -> Vec<Expr> {
        branches.iter().zip(&names).map(|(branch, names)| part(branch).substitute(names)).collect()
    };

    let filters = each(&|branch| Expr::and(branch.filters.clone()));
    let is_common = |test: &&Expr| filters.iter().all(|own| own.conjuncts().contains(test));
    let common: Vec<Expr> = filters[0].conjuncts().iter().filter(is_common).cloned().collect();
    let own = |all: &Expr| Expr::and(all.conjuncts().iter().filter(|it| !is_common(it)).cloned());
    let rest: Vec<Expr> = filters.iter().map(own).collect();
    if let Some(tests) = exclusive_tests(&rest) {
        block.filters = Expr::and(common.into_iter().chain([Expr::or(rest)])).conjuncts().to_vec();
        for (at, (_, expr)) in block.outputs.iter_mut().enumerate() {
            *expr = chosen(&tests, each(&|branch| branch.outputs[at].1.clone()));
        }
        return block;
    }
    let tests: Vec<Expr> =
        (0..).take(branches.len()).map(|at| Expr::from(number).same(Expr::int(at))).collect();
    // If every branch looks for particular values, their disjunction can use indexes.
    let selects = |all: &Expr| all.conjuncts().iter().any(|it| it.args_of(&Op::NotNull).is_none());
    let any = rest.iter().all(selects).then(|| Expr::or(rest.clone()));
    block.filters =
        Expr::and(common.into_iter().chain(any).chain([chosen(&tests, rest)])).conjuncts().to_vec();
    for (at, (_, expr)) in block.outputs.iter_mut().enumerate() {
        *expr = chosen(&tests, each(&|branch| branch.outputs[at].1.clone()));
    }
    let numbers = (0..).take(branches.len()).map(|at| vec![Value::Int(at)]).collect();
    block
        .inputs
        .push(Input::Values(Values { table: Table::new(numbers), columns: vec![(number, 0)] }));
    block
}

/// Builds a CASE that picks the value whose test is true. Exactly one test must be.
fn chosen(tests: &[Expr], mut values: Vec<Expr>) -> Expr {
    let last = values.pop().unwrap_or(Expr::TRUE);
    Expr::case(tests.iter().cloned().zip(values), last)
}

/// Picks a conjunct of each condition, such that no two of them can be true at once.
fn exclusive_tests(conditions: &[Expr]) -> Option<Vec<Expr>> {
    let fixed: Vec<_> =
        conditions.iter().map(|it| Classes::of(it.conjuncts()).constants()).collect();
    conditions[0].vars().into_iter().find_map(|var| {
        let values: IndexSet<&Expr> = fixed.iter().filter_map(|it| it.get(&var)).collect();
        let is_exact = var.ty == Type::Int || var.ty == Type::Text;
        (is_exact && values.len() == conditions.len())
            .then(|| values.into_iter().map(|value| Expr::from(var).same(value.clone())).collect())
    })
}
