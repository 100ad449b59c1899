//! Tests whether a term lies in a datatype, using its columns where its shape allows.

use ontolake_catalog::ontology::datatype::{is_judged, is_within, may_fit};
use ontolake_catalog::op::{Comparison, Op};
use ontolake_catalog::value::Type;
use oxrdf::NamedNode;

use super::compare;
use super::typed_value::TypedValue;
use crate::eval::datum::Family;
use crate::eval::lexical::is_restricted;
use crate::eval::number::integer_bounds;
use crate::eval::{Function, Local};
use crate::iq::Expr;
use crate::shape::Term;

/// Builds the test that a term lies in `range`. It is never NULL where the term is bound.
pub(crate) fn in_range(term: &Term, range: &NamedNode) -> Expr {
    let by_definition = || {
        let result =
            Expr::local(Local::Function(Function::InRange(range.clone())), [term.encoded()]);
        Expr::local(Local::Truth, [result])
    };
    on_columns(term, range).unwrap_or_else(by_definition)
}

/// Builds a test that is false for a literal that its datatype does not admit, and else true.
pub(crate) fn is_well_typed(term: &Term) -> Expr {
    let datatype =
        term.kind.as_ref().map(|kind| kind.as_ref().datatype().filter(|it| is_restricted(*it)));
    match TypedValue::of(term) {
        Some(view) => view.valid,
        None if datatype == Some(None) => Expr::TRUE,
        None => Expr::local(Local::IsWellTyped, [term.encoded()]),
    }
}

fn on_columns(term: &Term, range: &NamedNode) -> Option<Expr> {
    let kind = term.kind.as_ref()?.as_ref();
    let Some(datatype) = kind.datatype().filter(|own| may_fit(*own, range.as_ref())) else {
        return Some(Expr::FALSE);
    };
    if is_within(datatype, range.as_ref()) {
        return if Family::of(kind) == Family::Unknown {
            Some(Expr::TRUE)
        } else {
            Some(TypedValue::of(term)?.valid)
        };
    }
    if !is_judged(range.as_ref()) {
        return Some(Expr::FALSE);
    }
    let (view, (least, greatest)) = (TypedValue::of(term)?, integer_bounds(range.as_ref())?);
    let value = Expr::op(Op::ToDecimal, [view.exact().filter(|value| value.ty() == Type::Int)?]);
    let bound = |comparison, bound: Option<i128>| {
        Some(compare(comparison, value.clone(), Expr::Const(crate::eval::decimal(&bound?.into()))))
    };
    let bounds =
        [bound(Comparison::GreaterOrEqual, least), bound(Comparison::LessOrEqual, greatest)];
    Some(Expr::and([view.valid].into_iter().chain(bounds.into_iter().flatten())))
}
