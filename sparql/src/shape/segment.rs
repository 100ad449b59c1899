//! Cuts templates at characters that no value can hold, and makes each piece injective.

use std::ops::RangeInclusive;

use ontolake_catalog::value::{Type, Value};

use super::{Part, Spelling, spelled, tidy};
use crate::eval;
use crate::iq::Expr;
use crate::iri;

/// A template cut at the characters that no encoded value holds, such as `/`.
///
/// Two such templates give the same text exactly when their separators are the same and so is
/// each segment. A segment is kept decoded: encoding maps different texts to different texts,
/// so nothing needs to be encoded to compare them.
#[derive(Clone, Debug)]
pub(super) struct Segments {
    pub encoded: bool,
    /// Invariant: there is one more segment than separators, and no placeholder is `Encoded`.
    pub segments: Vec<Vec<Part>>,
    pub separators: Vec<char>,
}

impl Segments {
    /// Keeps a template as one segment, as is needed if a placeholder can hold any character.
    pub(super) fn whole(parts: &[Part]) -> Segments {
        let raw = |part: &Part| match part {
            Part::Placeholder(expr, Spelling::Encoded) if needs_encoding(expr.ty()) => {
                Part::raw(part.spelled())
            }
            Part::Placeholder(expr, Spelling::Encoded) => Part::raw(expr.clone()),
            _ => part.clone(),
        };
        Segments {
            encoded: false,
            segments: vec![parts.iter().map(raw).collect()],
            separators: Vec::new(),
        }
    }

    /// Cuts a template, or returns `None` if a placeholder is not encoded and so may hold a separator.
    pub(super) fn cut(parts: &[Part]) -> Option<Segments> {
        let (mut segments, mut separators) = (Vec::new(), Vec::new());
        let mut current = Vec::new();
        for part in parts {
            match part {
                Part::Placeholder(expr, Spelling::Encoded) => current.push(Part::raw(expr.clone())),
                Part::Placeholder(..) => return None,
                // The text ends inside a percent escape, which a value could finish.
                Part::Text(text) if text.bytes().rev().take(2).any(|byte| byte == b'%') => {
                    return None;
                }
                Part::Text(text) => {
                    let (mut rest, mut decoded) = (&**text, String::new());
                    while let Some(first) = rest.chars().next() {
                        match iri::safe_char_at(rest) {
                            Some((c, length)) => {
                                decoded.push(c);
                                rest = &rest[length..];
                            }
                            None => {
                                current.push(Part::Text(std::mem::take(&mut decoded).into()));
                                segments.push(tidy(std::mem::take(&mut current)));
                                separators.push(first);
                                rest = &rest[first.len_utf8()..];
                            }
                        }
                    }
                    current.push(Part::Text(decoded.into()));
                }
            }
        }
        segments.push(tidy(current));
        Some(Segments { encoded: true, segments, separators })
    }

    pub(super) fn join(self) -> Vec<Part> {
        let encoded = self.encoded;
        let spell = move |part: Part| match part {
            Part::Text(text) if encoded => Part::Text(iri::safe(&text).into()),
            Part::Placeholder(expr, _) if encoded => Part::Placeholder(expr, Spelling::Encoded),
            part => part,
        };
        let separators = self
            .separators
            .into_iter()
            .map(|c| Some(Part::Text(c.to_string().into())))
            .chain([None]);
        let pieces = self.segments.into_iter().zip(separators);
        tidy(
            pieces.flat_map(|(segment, separator)| segment.into_iter().map(spell).chain(separator)),
        )
    }
}

pub(crate) fn needs_encoding(ty: Type) -> bool {
    matches!(ty, Type::Text | Type::Timestamp | Type::Instant)
}

/// The characters that a value of the type can hold, or `None` for text, which can hold any.
pub(super) fn alphabet(ty: Type, spelling: Spelling) -> Option<&'static str> {
    Some(match (ty, spelling) {
        (Type::Text, _) => return None,
        (_, Spelling::Boolean) => "-0123456789truefals",
        (Type::Bool, _) => "truefals",
        (Type::Int, _) => "-0123456789",
        (Type::Decimal, _) => "-0123456789.NaInfity",
        (Type::Double, _) => "-0123456789.ENaIF",
        (Type::Date, _) => "-0123456789infty",
        (Type::Timestamp | Type::Instant, Spelling::Encoded) => "-0123456789infty.TZ%A",
        (Type::Timestamp | Type::Instant, _) => "-0123456789infty.TZ:",
    })
}

/// Merges neighbouring placeholders whose boundary is ambiguous. The parts still spell the same text.
pub(crate) fn make_injective(parts: Vec<Part>) -> Vec<Part> {
    let parts = tidy(parts);
    if parts.iter().filter(|part| matches!(part, Part::Placeholder(..))).count() < 2 {
        return parts;
    }
    let mut cut = Segments::cut(&parts).unwrap_or_else(|| Segments::whole(&parts));
    cut.segments.iter_mut().for_each(merge_ambiguous);
    cut.join()
}

fn merge_ambiguous(segment: &mut Vec<Part>) {
    if let Some(run) = ambiguous_run(segment) {
        let merged = Part::raw(spelled(&segment[run.clone()]));
        segment.splice(run, [merged]);
    }
}

/// Finds the placeholders that remain after dropping, from each end, those with a clear boundary.
pub(super) fn ambiguous_run(segment: &[Part]) -> Option<RangeInclusive<usize>> {
    let mut placeholders: &[usize] = &(0..segment.len())
        .filter(|at| matches!(segment[*at], Part::Placeholder(..)))
        .collect::<Vec<_>>();
    while let [first, _, ..] = placeholders
        && ends_before(&segment[*first], &segment[first + 1])
    {
        placeholders = &placeholders[1..];
    }
    while let [.., _, last] = placeholders
        && is_fenced(&segment[*last], &segment[last - 1])
    {
        placeholders = &placeholders[..placeholders.len() - 1];
    }
    if let [first, .., last] = *placeholders { Some(first..=last) } else { None }
}

/// Whether the neighbour is a text with a character that the placeholder cannot hold.
fn is_fenced(placeholder: &Part, neighbour: &Part) -> bool {
    let (Part::Placeholder(expr, spelling), Part::Text(text)) = (placeholder, neighbour) else {
        return false;
    };
    alphabet(expr.ty(), *spelling)
        .is_some_and(|alphabet| text.chars().any(|c| !alphabet.contains(c)))
}

/// Whether the placeholder's end can be found when reading from its start.
fn ends_before(placeholder: &Part, next: &Part) -> bool {
    let has_other =
        |than: fn(char) -> bool| matches!(next, Part::Text(text) if !text.chars().all(than));
    match placeholder {
        // No value of these types is a prefix of another.
        Part::Placeholder(expr, _)
            if matches!(expr.ty(), Type::Bool | Type::Date | Type::Instant) =>
        {
            true
        }
        // A sign stands only at the start, so `-` ends a number too.
        Part::Placeholder(expr, _) if expr.ty() == Type::Int => has_other(|c| c.is_ascii_digit()),
        Part::Placeholder(expr, _) if expr.ty() == Type::Decimal => {
            has_other(|c| c.is_ascii_digit() || c == '.')
        }
        _ => is_fenced(placeholder, next),
    }
}

/// Finds up to `most` ways to fill the placeholders of `parts` so that they spell `text`.
pub(super) fn fillings(parts: &[Part], text: &str, most: usize) -> Vec<Vec<Value>> {
    let (expr, spelling, rest) = match parts.split_first() {
        None => return text.is_empty().then(Vec::new).into_iter().collect(),
        Some((Part::Text(fixed), rest)) => {
            return text
                .strip_prefix(&**fixed)
                .map(|after| fillings(rest, after, most))
                .unwrap_or_default();
        }
        Some((Part::Placeholder(expr, spelling), rest)) => (expr, *spelling, rest),
    };
    let can_follow = |at: &usize| match rest.first() {
        None => *at == text.len(),
        Some(Part::Text(fixed)) => text.get(*at..).is_some_and(|after| after.starts_with(&**fixed)),
        Some(Part::Placeholder(..)) => text.is_char_boundary(*at),
    };
    let filled = |at: usize| {
        let value = read(expr, spelling, &text[..at]);
        let tails = if value.is_some() { fillings(rest, &text[at..], most) } else { Vec::new() };
        tails.into_iter().map(move |tail| value.iter().cloned().chain(tail).collect())
    };
    (0..=text.len()).filter(can_follow).flat_map(filled).take(most).collect()
}

/// The value of a placeholder that is spelled as `text`.
fn read(placeholder: &Expr, spelling: Spelling, text: &str) -> Option<Value> {
    match (spelling, text) {
        (Spelling::Encoded, _) => eval::parse(placeholder.ty(), &iri::from_safe(text)?),
        (Spelling::Boolean, "true") => Some(Value::Int(1)),
        (Spelling::Boolean, "false") => Some(Value::Int(0)),
        (Spelling::Boolean, "0" | "1") => None,
        _ => eval::parse(placeholder.ty(), text),
    }
}

/// The constant text at the start or the end of some parts.
pub(super) fn edge_text(part: Option<&Part>) -> &str {
    match part {
        Some(Part::Text(text)) => text,
        _ => "",
    }
}
