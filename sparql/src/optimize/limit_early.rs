//! Copies a LIMIT, with its order, below an outer join or a DISTINCT, so that fewer rows reach it.
//!
//! ```text
//! order (?1) offset 5 limit 10     =>  order (?1) offset 5 limit 10
//!   A(?1)                                order (?1) limit 15 A(?1)
//!   left distinct B                      left distinct B
//!
//! order (?1) limit 10              =>  order (?1) limit 10
//!   distinct union A, B                  distinct union (order (?1) limit 10 distinct A), …
//! ```
//!
//! Preconditions for a join:
//! 1. The filters, the sort keys and the sides that drop rows read only the join's inputs.
//! 2. A side that adds columns has a subquery. A database stops any other join early by itself.
//!
//! For a DISTINCT, it is of a union, and no filter or join stands between it and the LIMIT.

use super::Context;
use super::flatten_union::{flattened, projects_union};
use crate::iq::{Block, Expr, Input, Side, SideKind, SortKey, Var, Vars};

/// A higher limit spares little, and may only be there to keep a subquery apart.
const MOST_ROWS: u64 = 100_000;

pub(super) fn apply(block: &mut Block, context: &mut Context<'_>) -> bool {
    block.inputs.iter_mut().any(|outer| {
        let Input::Order { input, keys, offset, limit: Some(limit) } = outer else { return false };
        let keys = keys.iter().map(|key| (key.var.into(), key.descending)).collect();
        let top = Top { keys, rows: offset.saturating_add(*limit) };
        top.rows <= MOST_ROWS && below(input, top, context.vars)
    })
}

/// Applies the rule to a block whose first rows are wanted, or to the one that it only projects.
fn below(block: &mut Block, mut top: Top, vars: &mut Vars) -> bool {
    if block.exprs().any(Expr::is_volatile) {
        return false;
    }
    let definitions = block.definitions();
    top.keys.iter_mut().for_each(|(key, _)| *key = key.substitute(&definitions));
    match (&mut block.inputs[..], &block.sides[..], &block.filters[..]) {
        ([Input::Block(inner)], [], []) => below(inner, top, vars),
        ([Input::Distinct(inner)], [], []) => below_distinct(inner, &top, vars),
        _ => below_sides(block, &top, vars),
    }
}

/// The first rows in some order.
struct Top {
    /// The sort keys, each with whether it descends.
    keys: Vec<(Expr, bool)>,
    rows: u64,
}

impl Top {
    /// Takes the first rows of a block, over whose inputs the keys are.
    fn of(&self, mut input: Block, vars: &mut Vars) -> Input {
        let key = |(expr, descending): &(Expr, bool)| {
            let var = input.outputs.push_mut((vars.fresh(expr.ty()), expr.clone())).0;
            SortKey { var, descending: *descending }
        };
        let keys = self.keys.iter().map(key).collect();
        Input::Order { input, keys, offset: 0, limit: Some(self.rows) }
    }
}

fn below_sides(block: &mut Block, top: &Top, vars: &mut Vars) -> bool {
    let added: Vec<Var> = block.sides.iter().flat_map(Side::vars).collect();
    let drops_rows = |side: &Side| matches!(side.kind, SideKind::Semi | SideKind::Anti);
    let conditions = block.sides.iter().filter(|side| drops_rows(side)).flat_map(|side| &side.on);
    let mut early = conditions.chain(&block.filters).chain(top.keys.iter().map(|(key, _)| key));
    if early.any(|expr| expr.mentions(|var| added.contains(&var))) // (1)
        || !block.sides.iter().any(|side| !drops_rows(side) && has_subquery(&side.block)) // (2)
        || block.inputs.is_empty()
        || is_limited(block)
    {
        return false;
    }
    let rows = Block {
        outputs: Block::passing(block.input_vars()),
        inputs: std::mem::take(&mut block.inputs),
        sides: block.sides.extract_if(.., |side| drops_rows(side)).collect(),
        filters: std::mem::take(&mut block.filters),
    };
    block.inputs.push(top.of(rows, vars));
    true
}

fn below_distinct(union: &mut Block, top: &Top, vars: &mut Vars) -> bool {
    if !projects_union(union) || union.children().all(is_limited) {
        return false;
    }
    let columns = union.vars();
    let limited = |branch| Block {
        inputs: vec![top.of(Input::Distinct(branch).into(), vars)],
        outputs: Block::passing(columns.iter().copied()),
        ..Block::default()
    };
    let branches = flattened(std::mem::take(union)).into_iter().map(limited).collect();
    *union = Input::Union { vars: columns, branches }.into();
    true
}

pub(super) fn is_limited(block: &Block) -> bool {
    matches!(block.inputs[..], [Input::Order { limit: Some(_), .. }])
}

fn has_subquery(block: &Block) -> bool {
    let is_subquery = |it: &Input| {
        matches!(
            it,
            Input::Union { .. } | Input::Distinct(_) | Input::Group { .. } | Input::Rank { .. }
        )
    };
    block.inputs.iter().any(is_subquery) || block.children().any(has_subquery)
}
