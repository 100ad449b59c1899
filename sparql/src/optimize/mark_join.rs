//! Turns an EXISTS that only filters into a semi or anti join.
//!
//! ```text
//! mark ?9 on …                 =>  anti on …
//! where not(?9)
//! ```

use super::Context;
use crate::iq::{Block, Expr, SideKind, Substitution};

pub(super) fn apply(block: &mut Block, _: &mut Context<'_>) -> bool {
    for side in &mut block.sides {
        let SideKind::Mark(mark) = side.kind else { continue };
        let (kind, value) = if block.filters.contains(&mark.into()) {
            (SideKind::Semi, Expr::TRUE)
        } else if block.filters.contains(&Expr::from(mark).negated()) {
            (SideKind::Anti, Expr::FALSE)
        } else {
            continue;
        };
        side.kind = kind;
        block.substitute(&Substitution::from([(mark, value)]));
        return true;
    }
    false
}
