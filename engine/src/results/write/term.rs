//! Writes one term as text.

use std::fmt::Write;

use ontolake_sparql::term::KindRef;
use oxrdf::vocab::xsd;

use crate::error::{Error, Result};
use crate::results::{Batch, Cell, blank_label};

fn is_escaped(byte: u8) -> bool {
    (byte < 0x20) | (byte == b'"') | (byte == b'\\')
}

/// Whether a byte needs an escape. It has no branch, so it compiles to vector instructions.
pub(super) fn has_escapes(bytes: &[u8]) -> bool {
    bytes.iter().fold(false, |found, byte| found | is_escaped(*byte))
}

/// Writes a string between double quotes, with escapes that JSON and N-Triples both read.
pub(super) fn quoted(out: &mut String, text: &str) {
    out.push('"');
    let mut rest = text;
    let is_plain = !has_escapes(text.as_bytes());
    while !is_plain && let Some(at) = rest.bytes().position(is_escaped) {
        out.push_str(&rest[..at]);
        match rest.as_bytes()[at] {
            b'"' => out.push_str("\\\""),
            b'\\' => out.push_str("\\\\"),
            b'\n' => out.push_str("\\n"),
            b'\r' => out.push_str("\\r"),
            b'\t' => out.push_str("\\t"),
            other => drop(write!(out, "\\u{other:04X}")),
        }
        rest = &rest[at + 1..];
    }
    out.push_str(rest);
    out.push('"');
}

/// Writes a term as N-Triples does.
pub(super) fn full(out: &mut String, (kind, lexical): Cell<'_>) {
    match kind {
        KindRef::Iri => out.extend(["<", lexical, ">"]),
        KindRef::Blank => out.extend(["_:", &blank_label(lexical)]),
        KindRef::Typed(xsd::STRING) => quoted(out, lexical),
        KindRef::Typed(datatype) => {
            quoted(out, lexical);
            out.extend(["^^<", datatype.as_str(), ">"]);
        }
        KindRef::Tagged(tag) => {
            quoted(out, lexical);
            out.extend(["@", tag]);
        }
    }
}

/// Writes a term as Turtle does, where a number or a Boolean may stand bare.
pub(super) fn short(out: &mut String, cell @ (kind, lexical): Cell<'_>) {
    let digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let integer = |text: &str| digits(text.strip_prefix('-').unwrap_or(text));
    let decimal = |text: &str| {
        text.split_once('.').is_some_and(|(whole, part)| integer(whole) && digits(part))
    };
    let bare = match kind {
        KindRef::Typed(xsd::BOOLEAN) => matches!(lexical, "true" | "false"),
        KindRef::Typed(xsd::INTEGER) => integer(lexical),
        KindRef::Typed(xsd::DECIMAL) => decimal(lexical),
        KindRef::Typed(xsd::DOUBLE) => {
            lexical.split_once(['E', 'e']).is_some_and(|(m, e)| decimal(m) && integer(e))
        }
        _ => false,
    };
    if bare { out.push_str(lexical) } else { full(out, cell) }
}

/// Refuses the control characters that XML 1.0 has no way to write.
pub(super) fn check_for_xml(batch: &Batch) -> Result<()> {
    let banned = |c: &char| matches!(c, '\0'..'\t' | '\u{b}' | '\u{c}' | '\u{e}'..' ' | '\u{fffe}' | '\u{ffff}');
    let cells = (0..batch.len()).flat_map(|row| batch.row(row)).flatten();
    let mut texts = cells.filter(|(kind, _)| *kind != KindRef::Blank).map(|(_, text)| text);
    match texts.find_map(|text| text.chars().find(banned)) {
        None => Ok(()),
        Some(c) => {
            let error = Error::execution(format_args!(
                "XML cannot hold the character U+{:04X}",
                u32::from(c)
            ));
            Err(error.hint("a value of the answer has it; choose another format"))
        }
    }
}
