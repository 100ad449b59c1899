//! Brings terms that may coincide to one shape, building as little text as possible.

use std::sync::Arc;

use ontolake_catalog::op::Op;
use ontolake_catalog::value::Type;

use super::segment::{Segments, edge_text, fillings};
use super::{Part, Spelling, Term, constant_text, overlap, same_shape, spelled, tidy};
use crate::iq::Expr;
use crate::term::Kind;

/// A condition that is true where two bound terms are the same.
pub(crate) fn same(a: &Term, b: &Term) -> Expr {
    if !overlap(a, b) {
        return Expr::FALSE;
    }
    let unified = unify(&[a, b]);
    Expr::and(
        unified[0]
            .placeholders()
            .zip(unified[1].placeholders())
            .map(|(a, b)| a.clone().same(b.clone())),
    )
}

/// Rewrites the terms so that they all have the same shape.
pub(crate) fn unify(terms: &[&Term]) -> Vec<Term> {
    if terms.iter().all(|term| term.has_shape_of(terms[0])) {
        return terms.iter().map(|term| (*term).clone()).collect();
    }
    let kind =
        terms[0].kind.clone().filter(|_| terms.iter().all(|term| term.kind == terms[0].kind));
    let parts: Vec<Vec<Part>> = match &kind {
        None => terms.iter().map(|term| vec![Part::raw(term.encoded())]).collect(),
        Some(kind) => {
            let cut =
                terms.iter().map(|term| Segments::cut(&term.parts)).collect::<Option<Vec<_>>>();
            let aligned = |cut: &Vec<Segments>| {
                *kind == Kind::Iri && cut.iter().all(|c| c.separators == cut[0].separators)
            };
            let mut cut = cut
                .filter(aligned)
                .unwrap_or_else(|| terms.iter().map(|t| Segments::whole(&t.parts)).collect());
            for at in 0..cut[0].segments.len() {
                unify_segment(cut.iter_mut().map(|cut| &mut cut.segments[at]).collect());
            }
            cut.into_iter().map(Segments::join).collect()
        }
    };
    let rebuilt = |(term, parts): (&&Term, Vec<Part>)| {
        let mut notes = term.notes.clone();
        notes.value_type = term.value_type();
        notes.among = notes.among.filter(|_| kind.is_some());
        if term.placeholders().all(|placeholder| placeholder.ty() == Type::Int) {
            notes.scale = Some(0);
        }
        Term { kind: kind.clone(), parts, notes }
    };
    terms.iter().zip(parts).map(rebuilt).collect()
}

fn unify_segment(mut segments: Vec<&mut Vec<Part>>) {
    let agree = |segments: &[&mut Vec<Part>]| {
        segments.iter().all(|segment| same_shape(segment, segments[0]))
    };
    if agree(&segments) {
        return;
    }
    let unified = decode_constants(&segments)
        .or_else(|| widen_integers(&segments))
        .unwrap_or_else(|| as_text(&segments));
    segments.iter_mut().zip(unified).for_each(|(segment, new)| **segment = new);
    debug_assert!(agree(&segments));
}

/// Writes constant segments in the one shape that the others have.
fn decode_constants(segments: &[&mut Vec<Part>]) -> Option<Vec<Vec<Part>>> {
    let model = segments.iter().find(|segment| constant_text(segment).is_none())?;
    let decoded = |segment: &&mut Vec<Part>| {
        if same_shape(segment, model) {
            return Some(segment.to_vec());
        }
        // A template that the user declared injective may still read a text in several ways.
        let [values] = <[_; 1]>::try_from(fillings(model, &constant_text(segment)?, 2)).ok()?;
        let mut values = values.into_iter();
        let fill = |part: &Part| match part {
            Part::Placeholder(_, spelling) => {
                Some(Part::Placeholder(Expr::Const(values.next()?), *spelling))
            }
            text => Some(text.clone()),
        };
        model.iter().map(fill).collect()
    };
    segments.iter().map(decoded).collect()
}

/// Widens integer placeholders to decimals, which are spelled the same, if the shapes then agree.
fn widen_integers(segments: &[&mut Vec<Part>]) -> Option<Vec<Vec<Part>>> {
    let [Part::Placeholder(..)] =
        segments[0].iter().filter(|part| matches!(part, Part::Placeholder(..))).collect::<Vec<_>>()
            [..]
    else {
        return None;
    };
    let widen = |part: &Part| match part {
        Part::Placeholder(expr, Spelling::Raw) if expr.ty() == Type::Int => {
            Part::raw(Expr::op(Op::ToDecimal, [expr.clone()]))
        }
        other => other.clone(),
    };
    let widened: Vec<Vec<Part>> =
        segments.iter().map(|segment| segment.iter().map(widen).collect()).collect();
    widened.iter().all(|segment| same_shape(segment, &widened[0])).then_some(widened)
}

/// Makes each segment one text placeholder, between the prefix and the suffix that all of them share.
fn as_text(segments: &[&mut Vec<Part>]) -> Vec<Vec<Part>> {
    let mut rest: Vec<Vec<Part>> = segments.iter().map(|segment| segment.to_vec()).collect();
    let heads: Vec<Arc<str>> = rest.iter().map(|parts| edge_text(parts.first()).into()).collect();
    let shared = heads[0].char_indices().map(|(at, c)| &heads[0][..at + c.len_utf8()]);
    let head = shared
        .take_while(|head| heads.iter().all(|text| text.starts_with(head)))
        .last()
        .unwrap_or_default();
    for parts in &mut rest {
        if let Some(Part::Text(text)) = parts.first_mut() {
            *text = text[head.len()..].into();
        }
    }
    let tails: Vec<Arc<str>> = rest.iter().map(|parts| edge_text(parts.last()).into()).collect();
    let shared = tails[0].char_indices().rev().map(|(at, _)| &tails[0][at..]);
    let tail = shared
        .take_while(|tail| tails.iter().all(|text| text.ends_with(tail)))
        .last()
        .unwrap_or_default();
    let around = |mut parts: Vec<Part>| {
        if let Some(Part::Text(text)) = parts.last_mut() {
            *text = text[..text.len() - tail.len()].into();
        }
        tidy([Part::Text(head.into()), Part::raw(spelled(&parts)), Part::Text(tail.into())])
    };
    rest.into_iter().map(around).collect()
}
