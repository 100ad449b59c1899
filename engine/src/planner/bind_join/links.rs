//! Finds which part's keys may narrow which other part of a bind join.

use ontolake_catalog::op::Op;
use ontolake_sparql::iq::{Block, Expr, SideKind, SpatialCondition, Var, Vars};

use super::Split;
use crate::planner::join::waits;

/// A column of a part.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Key {
    pub part: usize,
    pub var: Var,
}

/// Says that a row of `to` makes no difference to the join unless its key is one of `from`.
#[derive(Clone, Debug)]
pub(super) struct Link {
    pub from: Key,
    pub to: Key,
    /// A row for which this is true is kept anyway, since an unbound variable matches anything.
    pub unless: Option<Expr>,
}

pub(super) struct Found {
    /// The columns of each part: its outputs, and then the keys that are computed from them.
    pub columns: Vec<Vec<(Var, Expr)>>,
    pub classes: Vec<Vec<Key>>,
    pub links: Vec<Link>,
    pub spatial: Vec<SpatialLink>,
}

/// Says that a row of the part `to` makes no difference unless its shape is near one of `from`.
#[derive(Clone, Debug)]
pub(super) struct SpatialLink {
    pub from: Key,
    pub to: usize,
    pub condition: SpatialCondition,
    /// The place that the shape of `to` has in the condition.
    pub place: usize,
}

/// Splits `a = b`, or `b is unbound OR a = b`, into `a`, `b` and the test for being unbound.
fn equality(condition: &Expr) -> Option<(&Expr, &Expr, Option<&Expr>)> {
    if waits(condition) {
        return None;
    }
    if let Some([a, b]) = condition.args_of(&Op::Same) {
        return Some((a, b, None));
    }
    let [x, y] = condition.args_of(&Op::Or)? else { return None };
    [(x, y), (y, x)].into_iter().find_map(|(unbound, rest)| {
        let tested = &unbound.args_of(&Op::Not)?[0].args_of(&Op::NotNull)?[0];
        rest.conjuncts().iter().find_map(|conjunct| {
            let [a, b] = conjunct.args_of(&Op::Same)? else { return None };
            let (a, b) = [(a, b), (b, a)].into_iter().find(|(_, b)| b.vars() == tested.vars())?;
            Some((a, b, Some(unbound)))
        })
    })
}

/// Finds the links. Equalities between inner parts move from the filters into the classes.
pub(super) fn find(split: &mut Split, vars: &mut Vars) -> Found {
    let blocks = split.inner.iter().chain(split.sides.iter().map(|(_, block, _)| block));
    let columns = blocks.map(|block| Block::passing(block.vars())).collect();
    let mut found = Found { columns, classes: Vec::new(), links: Vec::new(), spatial: Vec::new() };
    let inner = split.inner.len();
    let mut weak = Vec::new();
    split.filters.retain(|filter| {
        let Some((a, b, unless)) = equality(filter) else { return true };
        let (Some(x), Some(y)) = (found.holder(a), found.holder(b)) else { return true };
        if x == y || x.max(y) >= inner {
            return true;
        }
        let (from, to) = (found.key(x, a, vars), found.key(y, b, vars));
        match unless {
            Some(unless) => weak.push((from, to, unless.clone())),
            None => {
                let meets = |class: &mut Vec<Key>| class.contains(&from) || class.contains(&to);
                let mut merged: Vec<Key> = found.classes.extract_if(.., meets).flatten().collect();
                merged.retain(|key| ![from, to].contains(key));
                found.classes.push([merged, vec![from, to]].concat());
            }
        }
        unless.is_some()
    });
    for member in found.classes.concat() {
        found.link(member, member, None);
    }
    weak.into_iter().for_each(|(from, to, unless)| found.link(from, to, Some(unless)));

    for (at, (kind, _, on)) in split.sides.iter().enumerate() {
        let own = inner + at;
        for (a, b, unless) in on.iter().filter_map(equality) {
            let (outer, mine) =
                if found.holder(a) == Some(own) && unless.is_none() { (b, a) } else { (a, b) };
            // An outer join may make NULL what an expression then turns into some other value.
            let is_giver = |part: &usize| *part < inner || *part < own && outer.as_var().is_some();
            let Some(giver) = found.holder(outer).filter(is_giver) else { continue };
            if found.holder(mine) != Some(own) {
                continue;
            }
            let (from, to) = (found.key(giver, outer, vars), found.key(own, mine, vars));
            found.link(from, to, unless.cloned());
            if *kind == SideKind::Semi && giver < inner && unless.is_none() {
                let back = found.equals(from).into_iter().map(|key| Link {
                    from: to,
                    to: key,
                    unless: None,
                });
                found.links.extend(back);
            }
        }
    }
    for filter in &split.filters {
        found.link_shapes(filter, |from, to| from.max(to) < inner, vars);
    }
    for (own, (kind, _, on)) in (inner..).zip(&split.sides) {
        let may_narrow = |from: usize, to: usize| {
            from < inner && to == own || *kind == SideKind::Semi && from == own && to < inner
        };
        on.iter().for_each(|condition| found.link_shapes(condition, may_narrow, vars));
    }
    found
}

impl Found {
    /// Adds a link in each direction that `may_narrow` allows, if the condition is a spatial one.
    fn link_shapes(
        &mut self,
        condition: &Expr,
        may_narrow: impl Fn(usize, usize) -> bool,
        vars: &mut Vars,
    ) {
        let Some(found) = SpatialCondition::of(condition).filter(|_| !waits(condition)) else {
            return;
        };
        for place in 0..2 {
            let (giver, taker) = (&found.shapes[1 - place], &found.shapes[place]);
            if let Some((from, to)) = self.holder(giver).zip(self.holder(taker))
                && from != to
                && may_narrow(from, to)
                && found.prefilter(place, []).is_some()
            {
                let from = self.key(from, giver, vars);
                self.spatial.push(SpatialLink { from, to, condition: found.clone(), place });
            }
        }
    }

    /// Finds the part that has all of the expression's variables, unless it has no variables.
    fn holder(&self, expr: &Expr) -> Option<usize> {
        let covers = |columns: &Vec<(Var, Expr)>| {
            !expr.mentions(|var| columns.iter().all(|(own, _)| *own != var))
        };
        self.columns.iter().position(covers).filter(|_| expr.mentions(|_| true))
    }

    fn key(&mut self, part: usize, expr: &Expr, vars: &mut Vars) -> Key {
        let columns = &mut self.columns[part];
        let known = columns.iter().find(|(_, own)| own == expr).map(|(var, _)| *var);
        Key {
            part,
            var: known.unwrap_or_else(|| columns.push_mut((vars.fresh(expr.ty()), expr.clone())).0),
        }
    }

    fn equals(&self, key: Key) -> Vec<Key> {
        self.classes.iter().find(|class| class.contains(&key)).cloned().unwrap_or(vec![key])
    }

    /// Adds a link to `to` from each column that is equal to `from`.
    fn link(&mut self, from: Key, to: Key, unless: Option<Expr>) {
        let others = self.equals(from).into_iter().filter(|from| from.part != to.part);
        self.links.extend(others.map(|from| Link { from, to, unless: unless.clone() }));
    }
}
