//! Decides whether two shapes can give the same term. If that is unclear, it says that they can.

use std::ops::Bound;

use super::segment::{alphabet, edge_text, fillings};
use super::{Part, Spelling, Term};
use crate::iri;
use crate::term::Kind;

pub(crate) fn overlap(a: &Term, b: &Term) -> bool {
    match (&a.kind, &b.kind) {
        (Some(x), Some(y)) if x != y => return false,
        (Some(_), Some(_)) => {}
        (None, Some(Kind::Iri | Kind::Blank)) => return !a.notes.literal,
        (Some(Kind::Iri | Kind::Blank), None) => return !b.notes.literal,
        _ => return true,
    }
    let (head, other_head) = (edge_text(a.parts.first()), edge_text(b.parts.first()));
    let (tail, other_tail) = (edge_text(a.parts.last()), edge_text(b.parts.last()));
    if !(head.starts_with(other_head) || other_head.starts_with(head))
        || !(tail.ends_with(other_tail) || other_tail.ends_with(tail))
    {
        return false;
    }
    match (&a.parts[..], &b.parts[..]) {
        ([Part::Text(text)], _) => can_spell(b, text),
        (_, [Part::Text(text)]) => can_spell(a, text),
        _ => listed_overlap(a, b).or_else(|| listed_overlap(b, a)).unwrap_or_else(|| {
            a.has_shape_of(b) || intersect(&tokens(&a.parts), &tokens(&b.parts))
        }),
    }
}

fn can_spell(term: &Term, text: &str) -> bool {
    match &term.notes.among {
        Some(sets) => sets.iter().any(|set| set.contains(text)),
        None => !fillings(&term.parts, text, 1).is_empty(),
    }
}

/// Decides the overlap by trying the lexical forms of `listed`, if they are all known.
fn listed_overlap(listed: &Term, other: &Term) -> Option<bool> {
    const MOST_TRIED: usize = 1024;
    let head = edge_text(other.parts.first());
    Some(listed.notes.among.as_ref()?.iter().any(|set| {
        let candidates = set.range::<str, _>((Bound::Included(head), Bound::Unbounded));
        let mut candidates = candidates.take_while(|text| text.starts_with(head));
        candidates.by_ref().take(MOST_TRIED).any(|text| can_spell(other, text))
            || candidates.next().is_some()
    }))
}

#[derive(Clone, Copy)]
enum Chars {
    One(char),
    Among(&'static str),
    IriSafe,
    Any,
}

impl Chars {
    fn has(self, c: char) -> bool {
        match self {
            Chars::One(own) => own == c,
            Chars::Among(alphabet) => alphabet.contains(c),
            Chars::IriSafe => c == '%' || iri::is_unreserved(c),
            Chars::Any => true,
        }
    }

    fn meets(self, other: Chars) -> bool {
        match (self, other) {
            (Chars::One(c), other) | (other, Chars::One(c)) => other.has(c),
            (Chars::Among(alphabet), other) | (other, Chars::Among(alphabet)) => {
                alphabet.chars().any(|c| other.has(c))
            }
            _ => true,
        }
    }
}

/// Builds a regular expression for what the parts can spell, as classes that may be starred.
fn tokens(parts: &[Part]) -> Vec<(Chars, bool)> {
    let mut out = Vec::new();
    for part in parts {
        match part {
            Part::Text(text) => out.extend(text.chars().map(|c| (Chars::One(c), false))),
            Part::Placeholder(expr, spelling) => match alphabet(expr.ty(), *spelling) {
                Some(alphabet) => {
                    out.extend([(Chars::Among(alphabet), false), (Chars::Among(alphabet), true)])
                }
                None if *spelling == Spelling::Encoded => out.push((Chars::IriSafe, true)),
                None => out.push((Chars::Any, true)),
            },
        }
    }
    out
}

/// Whether some text matches both expressions. It searches the product of their automata.
fn intersect(a: &[(Chars, bool)], b: &[(Chars, bool)]) -> bool {
    let mut seen = vec![false; (a.len() + 1) * (b.len() + 1)];
    let mut waiting = vec![(0, 0)];
    while let Some((i, j)) = waiting.pop() {
        if std::mem::replace(&mut seen[i * (b.len() + 1) + j], true) {
            continue;
        }
        let (x, y) = (a.get(i), b.get(j));
        waiting.extend(x.filter(|(_, starred)| *starred).map(|_| (i + 1, j)));
        waiting.extend(y.filter(|(_, starred)| *starred).map(|_| (i, j + 1)));
        match (x, y) {
            (None, None) => return true,
            (Some((p, p_stays)), Some((q, q_stays))) if p.meets(*q) => {
                waiting.push((i + usize::from(!p_stays), j + usize::from(!q_stays)));
            }
            _ => {}
        }
    }
    false
}
