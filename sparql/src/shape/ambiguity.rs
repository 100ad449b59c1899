//! Builds tests for the values that make a template such as `{a}-{b}` ambiguous.

use ontolake_catalog::op::{Comparison, Op};
use ontolake_catalog::value::Type;

use super::segment::{Segments, ambiguous_run};
use super::{Part, Shape, Term};
use crate::iq::Expr;

/// Gives each ambiguous segment two conditions: that a row cannot be split from its end, and from
/// its start. If one of them is false for all rows, equal texts have equal placeholders.
///
/// The list is empty if no segment is ambiguous, or one has placeholders with no text between them.
pub(crate) fn ambiguities(term: &Term) -> Vec<(Shape, [Expr; 2])> {
    let mut all = Vec::new();
    for segment in Segments::cut(&term.parts).into_iter().flat_map(|cut| cut.segments) {
        let Some(run) = ambiguous_run(&segment) else { continue };
        let (mut from_end, mut from_start) = (Vec::new(), Vec::new());
        for pair in segment[run].windows(2) {
            match pair {
                [Part::Text(text), placeholder] => {
                    from_end.extend(text.chars().last().map(|c| hides_start(placeholder, c)))
                }
                [placeholder, Part::Text(text)] => {
                    from_start.extend(text.chars().next().map(|c| holds(placeholder, c)))
                }
                _ => return Vec::new(),
            }
        }
        all.push((Term::new(None, segment).shape(), [from_end, from_start].map(Expr::or)));
    }
    all
}

fn holds(placeholder: &Part, c: char) -> Expr {
    Expr::op(Op::Contains, [placeholder.spelled(), Expr::text(&c.to_string())])
}

/// Builds the test that the `c` before the placeholder may be taken for part of its value. Apart from a
/// sign, the number of hyphens in a number or a date is fixed.
fn hides_start(placeholder: &Part, c: char) -> Expr {
    match (placeholder, c) {
        (Part::Placeholder(value, _), '-') => match value.ty() {
            Type::Int => Expr::op(Op::Compare(Comparison::Less), [value.clone(), Expr::int(0)]),
            Type::Text | Type::Double => holds(placeholder, c),
            _ => Expr::op(Op::StartsWith, [placeholder.spelled(), Expr::text("-")]),
        },
        _ => holds(placeholder, c),
    }
}
