//! Orders the joins and filters of one block that are computed locally.
//!
//! Inner joins are ordered greedily: the two plans whose join is expected to be smallest are joined
//! next, and the smaller of them is hashed. A product is made only when no key is left. The outer,
//! semi and anti joins follow in the query's order.

use std::collections::BTreeMap;

use datafusion::error::Result;
use ontolake_catalog::op::Op;
use ontolake_sparql::iq::{Expr, SideKind, Var, VarSet, Vars, vars_of};

use super::join::{join, key, reads_only, waits};
use super::source_plan::SourcePlan;
use super::spatial_join::spatial_key;
use super::unbound_keys::UnboundKeys;

/// Of the plans that share a key, only this many of the smallest are tried against the others.
const TRIED: usize = 4;

/// The right side of a join that is not inner, and its condition.
pub(super) type Side = (SideKind, SourcePlan, Vec<Expr>);

/// The join of some of the block's inputs.
struct Joined {
    plan: SourcePlan,
    vars: VarSet,
    /// The member that this plan has of each class of equal expressions, by the class's number.
    keys: BTreeMap<usize, Expr>,
}

struct Ordering<'a> {
    plans: Vec<Joined>,
    /// The conditions that are yet to be applied. `last` has those that [`waits`] holds back.
    filters: Vec<Expr>,
    last: Vec<Expr>,
    /// The variables that the block reads after its inner joins.
    needed: VarSet,
    vars: &'a mut Vars,
}

fn ready(filters: &mut Vec<Expr>, known: &VarSet) -> Vec<Expr> {
    filters.extract_if(.., |filter| !filter.mentions(|var| !known.contains(&var))).collect()
}

pub(super) fn all(
    mut parts: Vec<SourcePlan>,
    sides: Vec<Side>,
    filters: Vec<Expr>,
    outputs: &[(Var, Expr)],
    vars: &mut Vars,
) -> Result<SourcePlan> {
    let (last, mut filters): (Vec<Expr>, Vec<Expr>) = filters.into_iter().partition(waits);
    if parts.is_empty() {
        parts.push(SourcePlan::unit()?);
    }
    let own = |part: SourcePlan| {
        let vars = part.vars();
        Joined { plan: part.filter(ready(&mut filters, &vars)), vars, keys: BTreeMap::new() }
    };
    let plans = parts.into_iter().map(own).collect();
    let outputs_read = vars_of(outputs.iter().map(|(_, expr)| expr));
    let needed = &outputs_read | &vars_of(sides.iter().flat_map(|(.., on)| on));
    let mut ordering = Ordering { plans, filters, last, needed, vars };
    let mut rows = ordering.inner()?;

    let Ordering { mut filters, last, .. } = ordering;
    let mut sides = sides.into_iter();
    while let Some((kind, side, on)) = sides.next() {
        let later = sides.as_slice().iter().flat_map(|(.., on)| on);
        let needed = &outputs_read | &vars_of(later.chain(&filters).chain(&last));
        rows = join(rows, Some(kind), side, &on, &needed, vars)?;
        let own = ready(&mut filters, &rows.vars());
        rows = rows.filter(own);
    }
    Ok(rows.filter(filters).filter(last).project(outputs))
}

impl Ordering<'_> {
    fn inner(&mut self) -> Result<SourcePlan> {
        self.find_classes();
        while self.plans.len() > 1 {
            let (a, b) = self.next_pair();
            let right = self.plans.remove(a.max(b));
            let left = self.plans.remove(a.min(b));
            let joined = self.join(left, right)?;
            self.plans.insert(a.min(b), joined);
        }
        self.plans.pop().map_or_else(SourcePlan::unit, |all| Ok(all.plan))
    }

    fn holder(&self, expr: &Expr) -> Option<usize> {
        self.plans.iter().position(|plan| reads_only(expr, &plan.vars))
    }

    /// Turns the equalities between inputs into classes, any two of whose members can be joined.
    fn find_classes(&mut self) {
        let mut classes: Vec<Vec<(usize, Expr)>> = Vec::new();
        for filter in std::mem::take(&mut self.filters) {
            let member = |expr: &Expr| Some((self.holder(expr)?, expr.clone()));
            let members =
                filter.args_of(&Op::Same).and_then(|both| both.iter().map(member).collect());
            let Some::<Vec<_>>(mut members) = members else {
                self.filters.push(filter);
                continue;
            };
            let meets = |class: &mut Vec<_>| members.iter().any(|it| class.contains(it));
            let mut merged: Vec<_> = classes.extract_if(.., meets).flatten().collect();
            members.retain(|member| !merged.contains(member));
            merged.append(&mut members);
            classes.push(merged);
        }
        let mut within: Vec<Vec<Expr>> = vec![Vec::new(); self.plans.len()];
        for (number, class) in classes.into_iter().enumerate() {
            for (at, member) in class {
                match self.plans[at].keys.get(&number) {
                    Some(known) => within[at].push(known.clone().same(member)),
                    None => _ = self.plans[at].keys.insert(number, member),
                }
            }
        }
        let plans = std::mem::take(&mut self.plans).into_iter().zip(within);
        self.plans = plans.map(|(it, own)| Joined { plan: it.plan.filter(own), ..it }).collect();
    }

    /// Returns the indices of the two plans to join next.
    fn next_pair(&self) -> (usize, usize) {
        let mut by_size: Vec<usize> = (0..self.plans.len()).collect();
        by_size.sort_by(|a, b| {
            self.plans[*a].plan.estimate.rows.total_cmp(&self.plans[*b].plan.estimate.rows)
        });
        let mut classes: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        for at in &by_size {
            self.plans[*at].keys.keys().for_each(|it| classes.entry(*it).or_default().push(*at));
        }
        let mut candidates: Vec<(f64, usize, usize)> = Vec::new();
        let mut consider = |a: usize, b: usize, keys: &[(&Expr, &Expr)]| {
            let rows = self.plans[a].plan.estimate.matches(&self.plans[b].plan.estimate, keys);
            candidates.push((rows, a, b));
        };
        for members in classes.values() {
            for (at, a) in members.iter().enumerate().take(TRIED) {
                for b in &members[at + 1..] {
                    consider(*a, *b, &shared_keys(&self.plans[*a], &self.plans[*b]));
                }
            }
        }
        let mut spatial = Vec::new();
        for filter in self.filters.iter().chain(&self.last) {
            let read = filter.vars();
            let holders = by_size.iter().filter(|at| !self.plans[**at].vars.is_disjoint(&read));
            let [a, b] = Vec::from_iter(holders.copied())[..] else { continue };
            let (left, right) = (&self.plans[a].vars, &self.plans[b].vars);
            if let Some(pair) = key(filter, left, right) {
                consider(a, b, &[pair]);
            } else if let Some(unbound) = UnboundKeys::of(filter, left, right, None) {
                consider(a, b, &unbound.keys);
            } else if spatial_key(filter, left, right).is_some() {
                let [p, q] = [a, b].map(|at| self.plans[at].plan.estimate.clone());
                spatial.push((p.joined_spatially(q, None, &[]).rows, a, b));
            }
        }
        let best = candidates.into_iter().chain(spatial).min_by(|a, b| a.0.total_cmp(&b.0));
        best.map_or((by_size[0], by_size[1]), |(_, a, b)| (a, b))
    }

    fn join(&mut self, left: Joined, right: Joined) -> Result<Joined> {
        let equal = |(a, b): (&Expr, &Expr)| Expr::Op(Op::Same, vec![a.clone(), b.clone()]);
        let mut on: Vec<Expr> = shared_keys(&left, &right).into_iter().map(equal).collect();
        on.extend(ready(&mut self.filters, &(&left.vars | &right.vars)));
        let is_key = |filter: &Expr| key(filter, &left.vars, &right.vars).is_some();
        if !on.iter().any(is_key) {
            on.extend(self.last.extract_if(.., |filter| is_key(filter)));
        }
        let mut needed = &self.needed | &vars_of(self.filters.iter().chain(&self.last));
        let mut keys = left.keys;
        for (class, own) in right.keys {
            // Either side's key will do, so a column that is needed anyway is best.
            if !keys.get(&class).and_then(Expr::as_var).is_some_and(|var| needed.contains(&var)) {
                keys.insert(class, own);
            }
        }
        keys.retain(|class, _| self.plans.iter().any(|other| other.keys.contains_key(class)));
        needed.extend(vars_of(keys.values()));
        let plan = join(left.plan, None, right.plan, &on, &needed, self.vars)?;
        Ok(Joined { vars: plan.vars(), plan, keys })
    }
}

fn shared_keys<'j>(a: &'j Joined, b: &'j Joined) -> Vec<(&'j Expr, &'j Expr)> {
    a.keys.iter().filter_map(|(class, own)| Some((own, b.keys.get(class)?))).collect()
}
