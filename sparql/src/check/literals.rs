//! The mapped literals that their datatypes do not admit (R2RML §4.3 calls them data errors).

use std::collections::BTreeSet;

use super::{Check, Violation};
use crate::iq::Expr;
use crate::lower::is_well_typed;
use crate::mapping::{Assertion, Entry, Mappings, Origin};
use crate::pattern::translate::Translator;
use crate::pattern::{Pattern, Slot};

/// One check for each mapping that may give such a literal.
pub(super) fn checks(mappings: &Mappings) -> impl Iterator<Item = Check> {
    let doubtful = mappings.stated().filter_map(|each| match &each.origin {
        // Its language tag comes from a column, so it is a string.
        _ if each.object.kind.is_none() => None,
        Origin::Mapping(name) if is_well_typed(&each.object) != Expr::TRUE => Some(name),
        _ => None,
    });
    BTreeSet::from_iter(doubtful).into_iter().map(|name| Check {
        fault: format!("mapping {name} gives literals that are not valid for their datatype"),
        span: None,
        violation: Violation::IllTyped(name.clone()),
    })
}

/// The triples that have such a literal, in the variables 1 to 3.
pub(super) fn violations(
    mappings: &Mappings,
    origin: &Origin,
    translator: &Translator<'_>,
) -> Pattern {
    let own = mappings.stated().filter(|each| each.origin == *origin);
    let ill_typed = own.filter_map(|each| each.only(&is_well_typed(&each.object).negated()));
    let triples = ill_typed.map(|each| Assertion { graph: None, ..each });
    let entries = Entry::all(triples, mappings.minimise);
    Pattern::Atom(translator.atom(entries, [1, 2, 3].map(Slot::Variable)))
}
