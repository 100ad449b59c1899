//! Parses string templates (R2RML §7.3), which are text with column names in braces.

use std::mem::take;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Segment {
    Text(String),
    /// A column's name as written, with any quotes.
    Column(String),
}

/// Splits a template. An error completes a sentence that begins with "the template".
pub(crate) fn parse(template: &str) -> Result<Vec<Segment>, &'static str> {
    let mut segments = Vec::new();
    let mut text = String::new();
    let mut open = false;
    let mut chars = template.chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            '\\' => text.push(chars.next_if(|next| "{}\\".contains(*next)).unwrap_or(c)),
            '{' if open => return Err("has a `{` inside a placeholder"),
            '}' if !open => return Err("has a `}` that closes nothing"),
            '}' if text.trim().is_empty() => return Err("has an empty placeholder"),
            '}' => {
                segments.push(Segment::Column(take(&mut text)));
                open = false;
            }
            '{' => {
                segments.extend((!text.is_empty()).then(|| Segment::Text(take(&mut text))));
                open = true;
            }
            _ => text.push(c),
        }
    }
    if open {
        return Err("has a `{` that is never closed");
    }
    segments.extend((!text.is_empty()).then_some(Segment::Text(text)));
    Ok(segments)
}
