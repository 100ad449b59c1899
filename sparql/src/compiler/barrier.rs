//! Keeps a call that can fail the query away from the rows that a user may not see.
//!
//! The optimiser and the sources may run a filter before the join that hides a row. If the filter
//! fails just for some values, the failure tells the hidden value. So in a query with such a call,
//! the rows of each mapping that asks about the user are put behind a LIMIT that is never reached.
//! Nothing is moved past that.

use std::collections::HashMap;

use ontolake_catalog::op::Op;

use super::user::reads_user;
use crate::eval::{Function, Local};
use crate::iq::{Block, Expr, Input, Var};

/// A text of more than this many pieces is taken to be one that may pass the limit on its length.
const MOST_PIECES: usize = 64;
/// A constant counts as a piece for each so many bytes.
const PIECE_BYTES: usize = 1024;

/// Puts a barrier around a mapping's rows, if they depend on the user.
pub(crate) fn with_barrier(rows: Block) -> Block {
    match rows.all_scans().into_iter().any(reads_user) {
        true => {
            Input::Order { input: rows, keys: Vec::new(), offset: 0, limit: Some(1 << 53) }.into()
        }
        false => rows,
    }
}

/// Whether the query has a call that fails for some values: a regular expression that may
/// backtrack, a replacement, or a concatenation that may grow very long.
pub(super) fn can_fail(block: &Block) -> bool {
    fn check(block: &Block, known: &mut HashMap<Var, usize>) -> bool {
        let is_costly = |part: &Expr| {
            matches!(
                part,
                Expr::Local(Local::Function(Function::Regex(_) | Function::Replace(_)), _)
            )
        };
        if block.children().any(|child| check(child, known))
            || block.exprs().any(|expr| expr.any(&is_costly) || pieces(expr, known) > MOST_PIECES)
        {
            return true;
        }
        for (var, expr) in &block.outputs {
            let most = pieces(expr, known).max(known.get(var).copied().unwrap_or(0));
            known.insert(*var, most);
        }
        false
    }
    check(block, &mut HashMap::new())
}

/// Counts the values that a text may be joined from. `known` has that count for computed columns.
fn pieces(expr: &Expr, known: &HashMap<Var, usize>) -> usize {
    let each = |args: &[Expr]| Vec::from_iter(args.iter().map(|it| pieces(it, known)));
    match expr {
        Expr::Var(var) => known.get(var).copied().unwrap_or(1),
        Expr::Const(value) => value.as_str().map_or(0, |text| text.len().div_ceil(PIECE_BYTES)),
        Expr::Op(Op::Concat, args) | Expr::Local(Local::Function(Function::Concat), args) => {
            each(args).into_iter().sum()
        }
        Expr::Op(_, args) | Expr::Local(_, args) => each(args).into_iter().max().unwrap_or(0),
    }
}
