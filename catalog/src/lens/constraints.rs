//! Reads Ontop's constraints file: `table:a,b` is a key, and `table:a:target:b` a foreign key.

use std::sync::Arc;

use super::{Columns, Constraint, Declarations, Kind, SpannedText};
use crate::diagnostic::{Diagnostic, SourceFile};

const FORMS: &str = "write `table:a,b` for a key, or `table:a:target:b` for a foreign key";

pub(super) fn parse(file: &Arc<SourceFile>, into: &mut Declarations) {
    let mut start = 0;
    for text in file.text.split_inclusive('\n') {
        let line = trimmed(file, start, text);
        start += text.len();
        if line.text.is_empty() || line.text.starts_with('#') {
            continue;
        }
        let read = match &split(&line, ':')[..] {
            [table, names] => columns(table, names).map(|on| (on, Kind::Key)),
            [table, names, target, target_names] => columns(table, names).and_then(|on| {
                let target = columns(target, target_names)?.matching(&on)?;
                Ok((on, Kind::Within(target)))
            }),
            _ => {
                let warning = Diagnostic::warning("this line is no constraint, and is skipped");
                into.warnings.push(warning.at(line.span).hint(FORMS));
                continue;
            }
        };
        let read = into.mistakes.keep(read);
        into.constraints.extend(read.map(|(on, kind)| Constraint { on, kind, lenient: true }));
    }
}

fn columns(relation: &SpannedText, list: &SpannedText) -> Result<Columns, Diagnostic> {
    let names = split(list, ',');
    let gap = names.iter().chain([relation]).find(|name| name.text.is_empty());
    match gap {
        Some(gap) => Err(Diagnostic::error("a name is missing").at(gap.span.clone()).hint(FORMS)),
        None => Ok(Columns { relation: relation.clone(), names }),
    }
}

/// Splits a text at each separator that is not in quotes.
fn split(whole: &SpannedText, separator: char) -> Vec<SpannedText> {
    let (mut start, mut quote) = (whole.span.range.start, None);
    let cuts = |c: char| {
        match quote {
            None if matches!(c, '"' | '`') => quote = Some(c),
            Some(open) if open == c => quote = None,
            _ => {}
        }
        quote.is_none() && c == separator
    };
    let part = |text: &str| {
        let part = trimmed(&whole.span.file, start, text);
        start += text.len() + 1;
        part
    };
    whole.text.split(cuts).map(part).collect()
}

fn trimmed(file: &Arc<SourceFile>, start: usize, text: &str) -> SpannedText {
    let start = start + text.len() - text.trim_start().len();
    SpannedText { text: text.trim().to_owned(), span: file.span(start..start + text.trim().len()) }
}
