//! Merges two left joins that look up the same row.
//!
//! ```text
//! select ?3, ?5                  =>  select ?3 = ?101, ?5 = case(greater(?102, 1), ?102, null:int)
//!   scan log(emp: ?1)                  scan log(emp: ?1)
//!   left on same(?1, ?2)               left on same(?1, ?100)
//!     scan emp(id: ?2, name: ?3)         scan emp(id: ?100, name: ?101, age: ?102)
//!   left on same(?1, ?4)
//!     scan emp(id: ?4, age: ?5)
//!     where greater(?5, 1)
//! ```
//!
//! Preconditions:
//! 1. Each side is one scan, of one relation.
//! 2. Both equate a unique key with the same values from before the first.
//! 3. Nothing in them may fail on a row that their filters leave out, or differ each time.

use ontolake_catalog::op::Op;

use super::Context;
use crate::iq::{Block, Expr, Input, Scan, Side, SideKind, Substitution, facts};

pub(super) fn apply(block: &mut Block, context: &mut Context<'_>) -> bool {
    if block.sides.len() < 2 {
        return false;
    }
    let lookups: Vec<Option<Lookup<'_>>> = block.sides.iter().map(Lookup::of).collect();
    let mut pairs = (0..lookups.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
    let found = pairs.find_map(|(a, b)| {
        let (first, second) = (lookups[a].as_ref()?, lookups[b].as_ref()?);
        let keys = first.scan.relation.keys.iter();
        let mut keys = keys.filter(|_| first.scan.reads_same_relation(second.scan)); // (1)
        let key =
            keys.find(|key| first.sought(key).is_some_and(|it| Some(it) == second.sought(key)));
        Some((a, b, first, second, key?)) // (2)
    });
    let Some((a, b, first, second, key)) = found else { return false };

    let mut scan = Scan { relation: first.scan.relation.clone(), columns: Vec::new() };
    let mut columns = Substitution::new();
    for (side, lookup) in [(&block.sides[a], first), (&block.sides[b], second)] {
        let names = scan.adopt(lookup.scan, context.vars);
        // The second side's condition may read the first's columns.
        let matches = Expr::and(lookup.conditions.clone()).substitute(&names).substitute(&columns);
        let guarded = |expr: &Expr| expr.substitute(&names).when(matches.clone());
        columns.extend(side.block.outputs.iter().map(|(var, expr)| (*var, guarded(expr))));
    }
    let sought = first.sought(key).into_iter().flatten();
    let pairs = sought.zip(scan.vars_at(key).into_iter().flatten());
    let on = pairs.map(|(value, var)| value.clone().same(var.into())).collect();
    block.sides[a] = Side { kind: SideKind::Left, block: Input::Scan(scan).into(), on };
    block.sides.remove(b);
    block.substitute(&columns);
    true
}

struct Lookup<'a> {
    scan: &'a Scan,
    /// The conditions that a matching row satisfies.
    conditions: Vec<Expr>,
}

impl<'a> Lookup<'a> {
    fn of(side: &'a Side) -> Option<Lookup<'a>> {
        let (SideKind::Left, [Input::Scan(scan)], []) =
            (side.kind, &side.block.inputs[..], &side.block.sides[..])
        else {
            return None;
        };
        let is_local = |expr: &Expr| expr.any(&|part| matches!(part, Expr::Local(..)));
        let mut exprs = side.block.exprs().chain(&side.on);
        if scan.is_native() || exprs.any(|expr| expr.is_native() || is_local(expr)) {
            return None; // (3)
        }
        let conditions = [facts::inlined_condition(side), side.block.filters.clone()].concat();
        Some(Lookup { scan, conditions })
    }

    /// Finds the values from outside the side that its conditions equate with the key's columns.
    fn sought(&self, key: &[usize]) -> Option<Vec<&Expr>> {
        let value = |var| {
            self.conditions.iter().find_map(|condition| {
                let [a, b] = condition.args_of(&Op::Same)? else { return None };
                let is_lookup = |(own, other): &(&Expr, &Expr)| {
                    own.as_var() == Some(var) && !other.mentions(|var| self.scan.has(var))
                };
                [(a, b), (b, a)].into_iter().find(is_lookup).map(|(_, other)| other)
            })
        };
        self.scan.vars_at(key)?.into_iter().map(value).collect()
    }
}
