//! Allows GROUP BY and HAVING in ASK, CONSTRUCT and DESCRIBE, where spargebra refuses them.
//!
//! ```text
//! ASK { … } GROUP BY ?a HAVING (…)  =>  ASK { SELECT ?a { … } GROUP BY ?a HAVING (…) }
//! ```

use indexmap::IndexSet;
use ontolake_catalog::edit::Edit;

use super::lexer::{Kind, Token};

/// The clause that is being read, outside of all brackets.
#[derive(Clone, Copy, Default, PartialEq)]
enum Clause {
    #[default]
    Other,
    GroupBy,
    Values,
}

#[derive(Default)]
pub(super) struct Grouping<'a> {
    /// Whether the query is an ASK, a CONSTRUCT or a DESCRIBE.
    applies: bool,
    /// The offset of the last `{` that is outside all brackets.
    last_group: usize,
    /// The offset of the WHERE clause, once it is known to be grouped.
    grouped: Option<usize>,
    clause: Clause,
    /// The variables that are in scope after the grouping.
    visible: IndexSet<&'a str>,
}

impl<'a> Grouping<'a> {
    /// Reads the token in the middle of the five, which is inside `depth` brackets.
    pub fn read(&mut self, [earlier, before, token, next, _]: &[Token<'a>; 5], depth: usize) {
        let is = |words: &[&str]| depth == 0 && words.iter().any(|word| token.is(word));
        if token.kind == Kind::Variable {
            let starts_key = earlier.is("BY") || earlier.is(")") || earlier.kind == Kind::Variable;
            let is_key = before.is("AS") || starts_key && before.is("(") && next.is(")");
            let is_visible = match self.clause {
                Clause::GroupBy => depth == 0 || depth == 1 && is_key,
                clause => clause == Clause::Values,
            };
            self.visible.extend(is_visible.then_some(token.text));
        } else if is(&["ASK", "CONSTRUCT", "DESCRIBE"]) {
            self.applies = true;
        } else if is(&["{"]) {
            self.last_group = token.range.start;
        } else if is(&["GROUP", "HAVING"]) && self.applies && before.is("}") {
            self.grouped.get_or_insert(self.last_group);
        }
        if is(&["GROUP"]) {
            self.clause = Clause::GroupBy;
        } else if is(&["VALUES"]) {
            self.clause = Clause::Values;
        } else if is(&["HAVING", "ORDER"]) {
            self.clause = Clause::Other;
        }
    }

    /// Returns the edits that make a subquery of the WHERE clause, in a text that ends at `end`.
    pub fn edits(&self, end: usize, spell: fn(&str) -> String) -> Vec<Edit> {
        let Some(start) = self.grouped else { return Vec::new() };
        let names: IndexSet<String> = self.visible.iter().map(|it| spell(&it[1..])).collect();
        let selected: String = names.iter().map(|name| format!("?{name} ")).collect();
        // A SELECT clause cannot be empty, so without keys it gets a variable that stays unbound.
        let selected = if names.is_empty() { "(COALESCE() AS ?_no_key)" } else { &selected };
        vec![(start..start, format!("{{ SELECT {selected}")), (end..end, " }".to_owned())]
    }
}
