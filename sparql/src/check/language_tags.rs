//! Finds the values in a column of language tags that are no tags, and so give no triple.

use oxrdf::vocab::xsd;

use super::{Check, Violation};
use crate::mapping::{Assertion, Entry, Mappings, Origin};
use crate::pattern::translate::Translator;
use crate::pattern::{Pattern, Slot};
use crate::shape::Term;

/// One check for each mapping that has such a column.
pub(super) fn checks(mappings: &Mappings) -> Vec<Check> {
    let mut origins: Vec<&Origin> = Vec::new();
    for each in mappings.stated().filter(|each| each.language_test().is_some()) {
        if !origins.contains(&&each.origin) {
            origins.push(&each.origin);
        }
    }
    let check = |origin: &Origin| Check {
        fault: format!(
            "{origin} has language tags that are not valid, and gives no triple for them"
        ),
        span: None,
        violation: Violation::InvalidTag(origin.clone()),
    };
    origins.into_iter().map(check).collect()
}

/// The values as strings, in variable 1.
pub(super) fn violations(
    origin: &Origin,
    mappings: &Mappings,
    translator: &Translator<'_>,
) -> Pattern {
    let invalid = mappings.stated().filter(|each| each.origin == *origin).filter_map(|each| {
        let (at, tag) = each.language_test()?;
        let mut rows = each.rows.clone();
        rows.filters[at] = rows.filters[at].clone().negated();
        let [subject, predicate, object] =
            [(); 3].map(|()| Term::computed(xsd::STRING, tag.clone()));
        Some(Assertion { rows, subject, predicate, object, graph: None, origin: origin.clone() })
    });
    let entries = Entry::all(invalid, mappings.minimise);
    Pattern::Atom(translator.atom(entries, [Slot::Variable(1), Slot::Any, Slot::Any]))
}
