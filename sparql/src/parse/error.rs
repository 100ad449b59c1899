//! Turns the parser's error into a message that points at the user's text.

use std::ops::Range;
use std::sync::Arc;

use ontolake_catalog::diagnostic::{Diagnostic, SourceFile, Span};
use ontolake_catalog::edit::{Edited, offset_of};

use super::lexer::tokens;

/// Builds a diagnostic from `error at LINE:COLUMN: expected …`, the parser's furthest place.
pub(super) fn explain(
    file: &Arc<SourceFile>,
    parsed: &Edited,
    message: &str,
    known: &[(&str, &str)],
) -> Diagnostic {
    let at = |range| Span { file: file.clone(), range };
    let words: Vec<(Range<usize>, &str)> = tokens(&file.text).collect();
    let declared: Vec<&str> = words
        .windows(2)
        .filter(|pair| pair[0].1.eq_ignore_ascii_case("PREFIX"))
        .map(|pair| pair[1].1.trim_end_matches(':'))
        .collect();
    let place = || {
        let (line, rest) = message.strip_prefix("error at ")?.split_once(':')?;
        let (column, cause) = rest.split_once(": ")?;
        Some((offset_of(&parsed.text, line.parse().ok()?, column.parse().ok()?), cause))
    };
    let Some((furthest, cause)) = place() else {
        return Diagnostic::error(format!("invalid SPARQL in {}: {message}", file.name));
    };
    for (range, word) in
        words.iter().filter(|(range, _)| range.start <= parsed.original_offset(furthest))
    {
        if let Some((prefix, _)) = word.split_once(':')
            && prefix.chars().next().is_none_or(char::is_alphabetic)
            && !declared.contains(&prefix)
            && !known.iter().any(|(name, _)| *name == prefix)
        {
            return Diagnostic::error(format!("the prefix `{prefix}:` is not declared"))
                .at(at(range.clone()));
        }
    }
    let mut expected: Vec<&str> = cause
        .trim_start_matches("expected ")
        .trim_start_matches("one of ")
        .split(", ")
        .filter(|item| !item.starts_with('['))
        .collect();
    // A keyword that does not match is reported at its end. The fault is then near its start, and
    // the keyword is only the longest of many things that could stand there.
    let is_keyword = |item: &&str| item.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    let overshoot = expected.iter().copied().filter(is_keyword).map(str::len).max();
    let overshoot = overshoot.filter(|_| expected.iter().all(is_keyword)).unwrap_or(0);
    expected.retain(|_| overshoot == 0);
    let start = parsed.text[..furthest].char_indices().rev().take(overshoot).last();
    let offset = parsed.original_offset(start.map_or(furthest, |(at, _)| at));
    let near = words
        .iter()
        .find(|(range, _)| range.contains(&offset))
        .map_or(offset..offset, |(range, _)| range.clone());
    let diagnostic = Diagnostic::error("invalid SPARQL").at(at(near));
    match expected
        .iter()
        .find(|item| !item.starts_with('"') && item.contains(' ') && item.len() > 12)
    {
        Some(reason) => diagnostic.note(*reason),
        None if expected.is_empty() => diagnostic,
        None => {
            diagnostic.note(format!("expected {}", expected[..expected.len().min(12)].join(", ")))
        }
    }
}
