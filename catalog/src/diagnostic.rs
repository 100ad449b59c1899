//! Defines errors and warnings that point into the user's text.

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use itertools::Itertools;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use crate::limits::Limits;

/// A text with the name by which the user knows it.
#[derive(PartialEq, Eq)]
pub struct SourceFile {
    pub name: String,
    pub text: String,
    /// The limits that the file's readers keep to.
    pub limits: Limits,
}

impl SourceFile {
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Arc<SourceFile> {
        Arc::new(SourceFile { name: name.into(), text: text.into(), limits: Limits::DEFAULT })
    }

    pub fn span(self: &Arc<Self>, range: Range<usize>) -> Span {
        Span { file: self.clone(), range }
    }
}

/// This leaves the text out, since it is long and may hold a password.
impl fmt::Debug for SourceFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SourceFile").field("name", &self.name).finish_non_exhaustive()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Span {
    pub file: Arc<SourceFile>,
    pub range: Range<usize>,
}

impl Span {
    /// The line and column where the span starts, both from 1, the column in characters.
    pub fn position(&self) -> (usize, usize) {
        let start = self.start();
        let line = self.file.text[..start].matches('\n').count() + 1;
        (line, self.file.text[self.line().start..start].chars().count() + 1)
    }

    fn start(&self) -> usize {
        self.file.text.floor_char_boundary(self.range.start)
    }

    /// The bytes of the span's first line, without its end.
    pub(crate) fn line(&self) -> Range<usize> {
        let (text, start) = (&self.file.text, self.start());
        let first = text[..start].rfind('\n').map_or(0, |at| at + 1);
        first..text[start..].find('\n').map_or(text.len(), |at| start + at)
    }

    /// The first place within the span where `word` stands by itself, or else the whole span.
    pub fn narrow(&self, word: &str) -> Span {
        let text = self.file.text.get(self.range.clone()).unwrap_or_default();
        let in_word = |c: char| c.is_alphanumeric() || c == '_';
        let alone = |at: &usize| {
            !text[..*at].ends_with(in_word) && !text[at + word.len()..].starts_with(in_word)
        };
        match text.match_indices(word).map(|(at, _)| at).find(alone) {
            Some(at) => self.file.span(self.range.start + at..self.range.start + at + word.len()),
            None => self.clone(),
        }
    }
}

/// A span is shown as `file:line:column`.
impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (line, column) = self.position();
        write!(f, "{}:{line}:{column}", self.file.name)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Error,
    Warning,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    pub severity: Severity,
    pub message: String,
    pub span: Option<Span>,
    /// What to do about the mistake. It is shown beside the carets.
    pub hint: Option<String>,
    pub notes: Vec<String>,
}

impl Diagnostic {
    pub fn error(message: impl Into<String>) -> Diagnostic {
        let message = message.into();
        Diagnostic { severity: Severity::Error, message, span: None, hint: None, notes: Vec::new() }
    }

    pub fn warning(message: impl Into<String>) -> Diagnostic {
        Diagnostic { severity: Severity::Warning, ..Diagnostic::error(message) }
    }

    pub fn at(mut self, span: Span) -> Diagnostic {
        self.span = Some(span);
        self
    }

    pub fn hint(mut self, hint: impl Into<String>) -> Diagnostic {
        self.hint = Some(hint.into());
        self
    }

    pub fn note(mut self, note: impl Into<String>) -> Diagnostic {
        self.notes.push(note.into());
        self
    }

    /// Turns the error into a warning, for a mistake that loading gets past as `note` tells.
    pub fn tolerated(self, note: &str) -> Diagnostic {
        Diagnostic { severity: Severity::Warning, ..self }.note(note)
    }

    /// Hints at the known name that is nearest to `name`, if one is near.
    pub fn suggest<'a>(self, name: &str, known: impl IntoIterator<Item = &'a str>) -> Diagnostic {
        match nearest(name, known) {
            Some(nearest) => self.hint(format!("did you mean `{nearest}`?")),
            None => self,
        }
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (level, word) = match self.severity {
            Severity::Error => (Level::ERROR, "error"),
            Severity::Warning => (Level::WARNING, "warning"),
        };
        let Some(span) = &self.span else {
            write!(f, "{word}: {}", self.message)?;
            self.hint.iter().try_for_each(|hint| write!(f, "\n  = help: {hint}"))?;
            return self.notes.iter().try_for_each(|note| write!(f, "\n  = note: {note}"));
        };
        // Only the span's first line is shown, since the next may hold a password.
        let (line, start) = (span.line(), span.start());
        let end = span.file.text.floor_char_boundary(span.range.end).clamp(start, line.end);
        let marked = AnnotationKind::Primary.span(start - line.start..end - line.start);
        let snippet = Snippet::source(&span.file.text[line]).line_start(span.position().0);
        let snippet = snippet.path(&span.file.name).annotation(marked.label(self.hint.as_deref()));
        // Only a secondary title keeps the line breaks that a database's message may have.
        let group = level.secondary_title(&self.message).element(snippet);
        let group = group.elements(self.notes.iter().map(|note| Level::NOTE.message(note)));
        f.write_str(&Renderer::plain().render(&[group]))
    }
}

impl std::error::Error for Diagnostic {}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Diagnostics(pub Vec<Diagnostic>);

impl Diagnostics {
    /// Adds a message, unless the same one is already given for the same place.
    pub fn push(&mut self, new: Diagnostic) {
        if !self.0.iter().any(|old| old.message == new.message && old.span == new.span) {
            self.0.push(new);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> std::slice::Iter<'_, Diagnostic> {
        self.0.iter()
    }

    pub(crate) fn sort(&mut self) {
        self.0.sort_by_cached_key(|e| {
            e.span.as_ref().map(|it| (it.file.name.clone(), it.range.start))
        });
    }

    /// Returns the value of a result, or records its error here.
    pub fn keep<T>(&mut self, result: Result<T, impl Into<Diagnostics>>) -> Option<T> {
        result.map_err(|error| self.extend(error.into())).ok()
    }

    /// Returns `value` if there is no message, and otherwise fails with the messages.
    pub fn or<T>(self, value: T) -> Result<T, Diagnostics> {
        if self.is_empty() { Ok(value) } else { Err(self) }
    }
}

impl From<Diagnostic> for Diagnostics {
    fn from(diagnostic: Diagnostic) -> Diagnostics {
        Diagnostics(vec![diagnostic])
    }
}

impl Extend<Diagnostic> for Diagnostics {
    fn extend<I: IntoIterator<Item = Diagnostic>>(&mut self, diagnostics: I) {
        diagnostics.into_iter().for_each(|diagnostic| self.push(diagnostic));
    }
}

impl IntoIterator for Diagnostics {
    type Item = Diagnostic;
    type IntoIter = std::vec::IntoIter<Diagnostic>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iter().format("\n\n").fmt(f)
    }
}

impl std::error::Error for Diagnostics {}

/// Finds the known name that `name` is most likely a slip for. Letter case does not count.
pub fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    /// Comparing two names takes quadratic time, and nobody types a longer one.
    const LONGEST: usize = 200;
    let name = name.to_lowercase();
    let allowed = (name.chars().count() / 3).min(3);
    known
        .into_iter()
        .filter(|other| other.len().max(name.len()) <= LONGEST)
        .map(|other| (strsim::osa_distance(&name, &other.to_lowercase()), other))
        .filter(|(distance, _)| *distance <= allowed)
        .min()
        .map(|(_, other)| other)
}

/// Lists names for a note, and cuts the list short when they are many.
pub fn listing<T: AsRef<str>>(names: impl IntoIterator<Item = T>) -> String {
    const SHOWN: usize = 20;
    let mut names = names.into_iter();
    let shown = names.by_ref().take(SHOWN).map(|name| name.as_ref().to_owned()).join(", ");
    match names.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn carets_stand_under_wide_characters_and_tabs() {
        let file = SourceFile::new("a.txt", "first\n\t名前 frist x\n");
        let span = file.span(0..file.text.len()).narrow("frist");
        let message = Diagnostic::error("no").at(span).suggest("frist", ["first"]).note("why");
        let expected = "\
error: no
 --> a.txt:2:5
  |
2 |     名前 frist x
  |          ^^^^^ did you mean `first`?
  |
  = note: why";
        assert_eq!(message.to_string(), expected);
    }

    #[test]
    fn a_long_line_is_cut_around_the_span() {
        let file = SourceFile::new("a", format!("{0} here {0}", "é".repeat(5000)));
        let text = Diagnostic::error("no").at(file.span(10001..10005)).to_string();
        assert!(text.len() < 600 && text.contains(" here ") && text.ends_with(" ^^^^"), "{text}");
    }

    #[test]
    fn any_range_renders() {
        let file = SourceFile::new("a", "é\n\u{1b}é ");
        for (start, end) in (0..10).flat_map(|start| (0..10).map(move |end| (start, end))) {
            let text = Diagnostic::warning("no").at(file.span(start..end)).to_string();
            assert!(text.ends_with('^') && !text.contains('\u{1b}'));
        }
    }

    #[test]
    fn only_a_close_name_is_suggested() {
        assert_eq!(nearest("NAME", ["id", "name"]), Some("name"));
        assert_eq!(nearest("age", ["id", "name"]), None);
    }
}
