//! Warns of an operand whose kinds never fit its operation, and says what to write.

use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::spatial::{GEO_JSON_LITERAL, WKT_LITERAL};
use ontolake_geometry::Shape;
use oxrdf::vocab::xsd;
use oxrdf::{Literal, NamedNode};
use spargebra::algebra::{Expression, Function};

use super::Analysis;
use super::scope::Kinds;
use super::text::{Clause, Leaf};
use crate::eval::datum::{Datum, Family};
use crate::eval::{self, cast};
use crate::syntax::is_well_typed;
use crate::term::{self, KindRef};

/// An expression with the kinds of its value.
pub(super) type Operand<'a> = (&'a Expression, Kinds<'a>);

/// The families of term that a function takes for an argument, and their name in a message.
#[derive(Clone, Copy)]
pub(super) struct Parameter(pub &'static [Family], pub &'static str);

#[derive(Clone, Copy)]
pub(super) enum Operation {
    Equality,
    Order,
    Arithmetic,
}

/// Whether both sides' kinds are known, and no pair of them `fits`.
pub(super) fn never(a: &Kinds<'_>, b: &Kinds<'_>, fits: impl Fn(Family, Family) -> bool) -> bool {
    let (Some(a @ [_, ..]), Some(b @ [_, ..])) = (a.as_deref(), b.as_deref()) else { return false };
    !a.iter().any(|a| b.iter().any(|b| fits(Family::of(*a), Family::of(*b))))
}

/// Writes a literal's value as a literal of another kind, if a cast can.
pub(super) fn converted(literal: &Literal, kind: KindRef<'_>) -> Option<Literal> {
    let (own, lexical) = term::split(literal.into());
    match kind {
        KindRef::Tagged(tag) => Some(Literal::new_language_tagged_literal_unchecked(lexical, tag)),
        KindRef::Typed(datatype) if cast::is_target(datatype) => {
            let cast = eval::Function::Cast(datatype.into());
            let encoded = cast.apply(&[Datum::new(own, lexical)]).ok()??;
            Some(Literal::new_typed_literal(term::decode(&encoded).1, datatype))
        }
        KindRef::Typed(datatype) => Some(Literal::new_typed_literal(lexical, datatype)),
        KindRef::Iri | KindRef::Blank => None,
    }
    .filter(is_well_typed)
}

impl<'a> Analysis<'a> {
    pub(super) fn check_literal(&mut self, literal: &'a Literal, clause: Clause) {
        // The parser has checked the numbers that are written without quotes.
        let is_plain = |text: &str| text.bytes().all(|it| it.is_ascii_digit()) && !text.is_empty();
        let datatype = literal.datatype();
        let is_valid = match datatype {
            xsd::INTEGER if is_plain(literal.value()) => true,
            WKT_LITERAL => Shape::from_wkt(literal.value()).is_some(),
            GEO_JSON_LITERAL => Shape::from_geo_json(literal.value()).is_some(),
            _ => is_well_typed(literal),
        };
        if is_valid {
            return;
        }
        self.warn(true, |this| {
            let (text, plain) = (this.text(), Literal::from(literal.value()));
            let message = format!("`{plain}` is no valid {}", text.iri(datatype.as_str()));
            let hint = match datatype {
                xsd::DATE => Some("write it like \"2024-12-31\"".to_owned()),
                xsd::DATE_TIME => Some("write it like \"2024-12-31T00:00:00\"".to_owned()),
                WKT_LITERAL => Some("write it like \"POINT(10.5 54.1)\"".to_owned()),
                _ => None,
            };
            Diagnostic { hint, ..Diagnostic::warning(message) }
                .at(text.place(clause, [Leaf::Literal(literal)]))
        });
    }

    /// Warns if the argument never is what the function takes, and tells whether it can be.
    pub(super) fn argument(
        &mut self,
        function: impl std::fmt::Display,
        Parameter(families, wanted): Parameter,
        argument: &Operand<'a>,
        clause: Clause,
    ) -> bool {
        let fits = !never(&argument.1, &argument.1, |family, _| families.contains(&family));
        if !fits {
            self.warn(true, |this| {
                let (text, (shown, kinds)) = (this.text(), this.described(argument));
                let message = format!(
                    "{function} takes {wanted}, but {shown} is {kinds}, which is an error for every row"
                );
                let is_text = argument.1.iter().flatten().any(|kind| *kind == KindRef::STRING);
                let cast = match families[0] {
                    Family::String => Some("STR"),
                    Family::Number => is_text.then_some("xsd:decimal"),
                    _ => is_text.then_some("xsd:dateTime"),
                };
                let hint = cast.map(|cast| cast_hint(cast, argument.0));
                let word = function.to_string();
                let leaves = Leaf::of_expression(argument.0).into_iter().chain([Leaf::Word(&word)]);
                Diagnostic { hint, ..Diagnostic::warning(message) }.at(text.place(clause, leaves))
            });
        }
        fits
    }

    /// Warns if the argument of one of GeoSPARQL's functions never is a geometry literal.
    pub(super) fn shape_argument(
        &mut self,
        function: &NamedNode,
        argument: &Operand<'a>,
        clause: Clause,
    ) {
        let Some(kinds @ [first, ..]) = argument.1.as_deref() else { return };
        if [WKT_LITERAL, GEO_JSON_LITERAL].iter().any(|it| kinds.contains(&KindRef::Typed(*it))) {
            return;
        }
        self.warn(true, |this| {
            let (text, (shown, kinds)) = (this.text(), this.described(argument));
            let message = format!(
                "`{}` takes a shape, but {shown} is {kinds}, which is an error for every row",
                text.iri(function.as_str())
            );
            let hint = match (first, argument.0) {
                (KindRef::Iri | KindRef::Blank, _) => "take its shape with `geo:asWKT`".to_owned(),
                (_, Expression::Literal(_)) => "put `^^geo:wktLiteral` after it".to_owned(),
                (_, other) => format!("write `STRDT(STR({}), geo:wktLiteral)`", inner(other)),
            };
            let place = text.place(clause, Leaf::of_expression(argument.0));
            Diagnostic::warning(message).hint(hint).at(place)
        });
    }

    pub(super) fn mismatch(
        &mut self,
        a: &Operand<'a>,
        b: &Operand<'a>,
        operation: Operation,
        clause: Clause,
    ) {
        self.warn(true, |this| {
            let ((first, kinds), (second, others)) = (this.described(a), this.described(b));
            let outcome = match operation {
                Operation::Equality => "they are never equal",
                Operation::Order => "comparing them is an error for every row",
                Operation::Arithmetic => "this operation is an error for every row",
            };
            let message = format!("{first} is {kinds} and {second} is {others}, so {outcome}");
            // A constant is easier to find than a variable, which stands in many places.
            let (a, b) = if matches!(a.0, Expression::Literal(_)) { (b, a) } else { (a, b) };
            let leaves = [b.0, a.0].into_iter().filter_map(Leaf::of_expression);
            Diagnostic { hint: this.remedy(a, b, operation), ..Diagnostic::warning(message) }
                .at(this.text().place(clause, leaves))
        });
    }

    /// Says what to write so that two operands fit. If one is a literal, that is `b`.
    fn remedy(&self, a: &Operand<'a>, b: &Operand<'a>, operation: Operation) -> Option<String> {
        use Family as F;
        let (own, other) = (*a.1.as_ref()?.first()?, *b.1.as_ref()?.first()?);
        let cast = |operand: &Operand<'_>, to: KindRef<'_>| {
            let datatype = if Family::of(to) == F::Number { xsd::DECIMAL } else { to.datatype()? };
            cast::is_target(datatype)
                .then(|| cast_hint(&self.text().iri(datatype.as_str()), operand.0))
        };
        let rewritten = || {
            let Expression::Literal(literal) = b.0 else { return None };
            Some(format!("write `{}`", self.text().literal(converted(literal, own)?.as_ref())))
        };
        match (Family::of(own), Family::of(other), operation) {
            (F::String, F::String, Operation::Arithmetic) => Some("join texts with CONCAT".into()),
            (F::Date | F::DateTime, F::Number, Operation::Arithmetic) => {
                Some("add a duration, such as `\"P1D\"^^xsd:duration`".into())
            }
            (F::Date | F::DateTime, F::Number, _) => Some(cast_hint("YEAR", a.0)),
            (F::Tagged | F::Iri, F::String, _) => Some(cast_hint("STR", a.0)),
            (F::String, F::Tagged | F::Iri, _) => Some(cast_hint("STR", b.0)),
            (F::String, _, Operation::Equality) => rewritten().or_else(|| cast(a, other)),
            (F::String, ..) | (F::DateTime, F::Date, Operation::Equality) => cast(a, other),
            (F::Date, F::DateTime, _) => cast(a, other),
            (F::Unknown, F::Number, _) => Some(format!("write `xsd:integer(STR({}))`", inner(a.0))),
            (_, F::String, _) | (F::DateTime, F::Date, _) => rewritten().or_else(|| cast(b, own)),
            _ => None,
        }
    }

    /// Names an operand and its kinds.
    fn described(&self, (expression, kinds): &Operand<'a>) -> (String, String) {
        let text = self.text();
        let shown = match expression {
            Expression::Variable(variable) if text.has(Leaf::Variable(variable.as_str())) => {
                format!("`{variable}`")
            }
            Expression::Variable(_) => "the aggregate".to_owned(),
            Expression::NamedNode(iri) => format!("`{}`", text.iri(iri.as_str())),
            Expression::Literal(literal) => format!("`{}`", text.literal(literal.as_ref())),
            Expression::FunctionCall(Function::Custom(iri), _) => {
                format!("`{}(…)`", text.iri(iri.as_str()))
            }
            Expression::FunctionCall(function, _) => format!("`{function}(…)`"),
            _ => "the computed value".to_owned(),
        };
        (shown, text.kinds(kinds.iter().flatten().copied()))
    }
}

fn inner(expression: &Expression) -> String {
    match expression {
        Expression::Variable(variable) => variable.to_string(),
        _ => "…".to_owned(),
    }
}

fn cast_hint(function: &str, operand: &Expression) -> String {
    format!("write `{function}({})`", inner(operand))
}
