//! Makes a hash join possible on a variable that may be unbound, and so match anything.
//!
//! The condition is `unbound(a) OR a = b`. The right side's rows are doubled, and a first key says
//! which copy a left row looks for:
//!
//! ```text
//! left row          its key      right row      its keys
//!   a is bound      (0, a)         any          (0, b) and (1, _)
//!   a is unbound    (1, _)
//! ```
//!
//! In an inner join `b` may be unbound too. Such a right row has `(2, _)` in place of `(0, b)`,
//! and each bound left row has a second copy that looks for it. The condition itself is still
//! checked on each pair.

use datafusion::error::Result;
use ontolake_catalog::op::Op;
use ontolake_catalog::value::{Type, Value};
use ontolake_sparql::iq::{Expr, SideKind, VarSet, Vars};

use super::join::{join, key, reads_only, waits};
use super::source_plan::SourcePlan;

const BOUND: i64 = 0;
const LEFT_UNBOUND: i64 = 1;
const RIGHT_UNBOUND: i64 = 2;

/// A key of the left side, and the one of the right side that must be the same.
type KeyPair = (Expr, Expr);

pub(super) struct UnboundKeys<'e> {
    pub condition: &'e Expr,
    /// The equalities that must hold where neither side matches anything.
    pub keys: Vec<(&'e Expr, &'e Expr)>,
    /// The condition under which a row matches anything, for the left side and for the right.
    matches_any: [Expr; 2],
}

impl<'e> UnboundKeys<'e> {
    /// Recognises the condition. Only in an inner join may `b` be unbound: it copies left rows.
    pub fn of(
        condition: &'e Expr,
        left: &VarSet,
        right: &VarSet,
        kind: Option<SideKind>,
    ) -> Option<UnboundKeys<'e>> {
        let alternatives = condition.args_of(&Op::Or).filter(|_| !waits(condition))?;
        let own = |vars| Expr::or(alternatives.iter().filter(|it| reads_only(it, vars)).cloned());
        let mut both =
            alternatives.iter().filter(|it| !reads_only(it, left) && !reads_only(it, right));
        let equal = both.next().filter(|_| both.next().is_none())?;
        let keys: Vec<_> = equal.conjuncts().iter().filter_map(|it| key(it, left, right)).collect();
        let matches_any = [own(left), own(right)];
        (!keys.is_empty() && (kind.is_none() || matches_any[1] == Expr::FALSE))
            .then_some(UnboundKeys { condition, keys, matches_any })
    }

    /// Returns the two sides with their copies, and the keys to join them on.
    pub fn hashable(
        self,
        left: SourcePlan,
        right: SourcePlan,
        vars: &mut Vars,
    ) -> Result<(SourcePlan, SourcePlan, Vec<KeyPair>)> {
        let [left_any, right_any] = self.matches_any;
        let (left, copy) = doubled(left, right_any != Expr::FALSE, RIGHT_UNBOUND, vars)?;
        let is_first = |copy: &Expr| copy.clone().same(Expr::int(BOUND));
        // The second copy of an unbound row has NULL, and so matches nothing.
        let unbound = Expr::int(LEFT_UNBOUND).when(is_first(&copy));
        let left_tag = Expr::case([(left_any.clone(), unbound)], copy);
        let (right, copy) = doubled(right, left_any != Expr::FALSE, LEFT_UNBOUND, vars)?;
        let is_unbound = Expr::and([is_first(&copy), right_any]);
        let right_tag = Expr::case([(is_unbound, Expr::int(RIGHT_UNBOUND))], copy);
        let tagged = |key: &Expr, tag: &Expr| key.clone().when(is_first(tag)).padded();
        let keys = self.keys.iter().map(|(a, b)| (tagged(a, &left_tag), tagged(b, &right_tag)));
        let keys = keys.chain([(left_tag.clone(), right_tag.clone())]).collect();
        Ok((left, right, keys))
    }
}

/// Doubles each row if `is_needed`, and returns the column that tells the copies apart.
fn doubled(
    plan: SourcePlan,
    is_needed: bool,
    second: i64,
    vars: &mut Vars,
) -> Result<(SourcePlan, Expr)> {
    if !is_needed {
        return Ok((plan, Expr::int(BOUND)));
    }
    let copy = vars.fresh(Type::Int);
    let copies =
        SourcePlan::values(&[copy], &[0], &[BOUND, second].map(|it| vec![Value::Int(it)]))?;
    let (needed, rows) = (&plan.vars() | &copies.vars(), plan.estimate.rows);
    // However few rows `plan` is expected to have, it must not be the side that is held in memory.
    let plan = SourcePlan { estimate: plan.estimate.with_rows(rows.max(2.0)), ..plan };
    Ok((join(plan, None, copies, &[], &needed, vars)?, copy.into()))
}
