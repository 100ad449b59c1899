//! Translates LATERAL (SEP-0006), which evaluates its pattern for each solution before it.
//!
//! The usual case needs no copy of the outer solutions. The top rows are taken for each value of
//! the shared variable, and then joined:
//!
//! ```text
//! ?c a :Customer LATERAL { SELECT ?c ?total { ?c :spent ?total } ORDER BY DESC(?total) LIMIT 3 }
//! ```

use super::substitute::{Subqueries, commutes, mentioned};
use super::translate::{Result, Translator, unsupported};
use super::{Names, Pattern};

impl Translator<'_> {
    pub(super) fn lateral(&mut self, mut left: Pattern, mut right: Pattern) -> Result<Pattern> {
        if right.is_volatile() {
            let error = unsupported("RAND, UUID, STRUUID or BNODE inside LATERAL");
            return Err(error.hint("bind the value after the LATERAL"));
        }
        let shared = &left.names() & &mentioned(&right);
        self.refuse_correlated_service(&right, &left.names(), Subqueries::Correlated)?;
        slice_per(&mut right, &(&shared & &left.certain()));
        if commutes(&right, &shared, Subqueries::Correlated) {
            return Ok(Pattern::join([left, right]));
        }
        let seed = self.seed(&mut left, &shared, Subqueries::Correlated)?;
        self.count_copies(&seed.solutions, seed.copies_in(&right))?;
        Ok(Pattern::join([left, seed.carry(right)]))
    }
}

/// Makes each subquery take its slice for each value of those `outer` variables that it always
/// binds. The outer solutions must always bind them too.
fn slice_per(pattern: &mut Pattern, outer: &Names) {
    let outer = Subqueries::Correlated.visible_in(pattern, outer);
    if let Pattern::Select(select) = pattern
        && select.is_sliced()
    {
        select.per.extend(&*outer & &select.input.certain());
    }
    pattern.children_mut().into_iter().for_each(|child| slice_per(child, &outer));
}
