//! Defines the warnings that a query gives beside its answer.

use std::fmt;
use std::sync::Arc;

use ontolake_catalog::diagnostic::{Diagnostic, SourceFile};
use ontolake_sparql::QueryWarning;

/// Something that a valid query cannot mean, such as a property that nothing maps.
///
/// It prints as the command line shows it, with the query's line and a mark under the place.
#[derive(Clone, Debug)]
pub struct Warning {
    diagnostic: Diagnostic,
    /// Whether the mistake can be why the answer is empty.
    pub(super) can_empty: bool,
}

impl Warning {
    /// Places warnings in `file`, which has the text that they were found in, under any name.
    pub(super) fn all(found: &[QueryWarning], file: &Arc<SourceFile>) -> Vec<Warning> {
        let placed = |QueryWarning { diagnostic, can_empty }: &QueryWarning| {
            let span = diagnostic.span.as_ref().map(|span| file.span(span.range.clone()));
            Warning { diagnostic: Diagnostic { span, ..diagnostic.clone() }, can_empty: *can_empty }
        };
        found.iter().map(placed).collect()
    }

    /// Says on one line what is wrong and what to write.
    pub fn message(&self) -> String {
        let Diagnostic { message, hint, notes, .. } = &self.diagnostic;
        Vec::from_iter([message].into_iter().chain(hint).chain(notes).map(String::as_str))
            .join("; ")
    }

    /// Returns the line of the place in the query, counted from 1.
    pub fn line(&self) -> usize {
        self.diagnostic.span.as_ref().map_or(1, |span| span.position().0)
    }

    /// Returns the column of the place, counted in characters from 1.
    pub fn column(&self) -> usize {
        self.diagnostic.span.as_ref().map_or(1, |span| span.position().1)
    }

    /// Returns the length of the place in characters.
    pub fn length(&self) -> usize {
        let text = self.diagnostic.span.as_ref().and_then(|it| it.file.text.get(it.range.clone()));
        text.map_or(0, |text| text.chars().count())
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.diagnostic.fmt(f)
    }
}
