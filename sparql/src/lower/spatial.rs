//! Lowers GeoSPARQL's functions to operations on shapes.
//!
//! A function that gives a shape writes it as a literal, and one that takes it reads it again.
//! [Simplification](crate::iq) cancels the two, so a shape is spelled only for a result.

use ontolake_catalog::op::Op;
use ontolake_catalog::spatial::{Accessor, GEO_JSON_LITERAL, Spatial, WKT_LITERAL};
use ontolake_catalog::value::Type;
use oxrdf::NamedNodeRef;
use oxrdf::vocab::xsd;

use super::expression::call;
use super::typed_value::TypedValue;
use crate::binding::Cases;
use crate::eval::Function;
use crate::iq::Expr;
use crate::pattern::{Parameter, parameters};
use crate::shape::Term;
use crate::term::{Kind, KindRef, encode};

pub(super) fn spatial(operation: &Spatial, args: &[Cases]) -> Cases {
    let column = |(parameter, arg): (&Parameter, &Cases)| match parameter {
        Parameter::Shape => shape(arg),
        Parameter::Number => number(arg),
        Parameter::Pattern => text(arg, &[KindRef::STRING]),
        Parameter::Unit | Parameter::System => {
            text(arg, &[KindRef::Iri, KindRef::Typed(xsd::ANY_URI), KindRef::STRING])
        }
    };
    let mut columns: Vec<Expr> = parameters(operation).iter().zip(args).map(column).collect();
    if *operation == Spatial::MatrixMatches {
        let matrix = Expr::spatial(Spatial::Matrix, columns.drain(..2));
        columns.insert(0, matrix);
    }
    let result = Expr::spatial(operation.clone(), columns);
    let datatype = match (operation, result.ty()) {
        (_, Type::Bool) => xsd::BOOLEAN,
        (_, Type::Int) => xsd::INTEGER,
        (_, Type::Double) => xsd::DOUBLE,
        (Spatial::Matrix, _) => xsd::STRING,
        (Spatial::Access(Accessor::GeometryType | Accessor::System), _) => xsd::ANY_URI,
        (Spatial::WriteWkt, _) => WKT_LITERAL,
        (Spatial::WriteGeoJson, _) => GEO_JSON_LITERAL,
        // GeoJSON has only one system.
        (Spatial::Transform, _) => return literal(&result, Expr::FALSE),
        _ => return literal(&result, is_geo_json(&args[0])),
    };
    computed(datatype, result)
}

fn computed(datatype: NamedNodeRef<'_>, value: Expr) -> Cases {
    let mut term = Term::computed(datatype, value.clone());
    term.notes.scale = (datatype == xsd::INTEGER).then_some(0);
    Cases::unless_null(&value, term)
}

/// Writes a shape as GeoJSON where the condition is true, and elsewhere as WKT.
pub(super) fn literal(shape: &Expr, is_geo_json: Expr) -> Cases {
    let written = |datatype, how| computed(datatype, Expr::spatial(how, [shape.clone()]));
    let wkt = written(WKT_LITERAL, Spatial::WriteWkt).only_if(&is_geo_json.clone().not_true());
    let json = written(GEO_JSON_LITERAL, Spatial::WriteGeoJson).only_if(&is_geo_json);
    wkt.cases.into_iter().chain(json.cases).collect()
}

/// Builds a condition that is true where the value is a GeoJSON literal.
pub(super) fn is_geo_json(value: &Cases) -> Expr {
    let own = |(guard, term): &(Expr, Term)| {
        Expr::and([guard.clone(), has_kind(term, KindRef::Typed(GEO_JSON_LITERAL))])
    };
    Expr::or(value.cases.iter().map(own))
}

fn has_kind(term: &Term, kind: KindRef<'_>) -> Expr {
    match term.kind.as_ref().map(Kind::as_ref) {
        Some(own) if own == kind => Expr::TRUE,
        Some(_) => Expr::FALSE,
        None => Expr::op(Op::StartsWith, [term.encoded(), Expr::text(&encode(kind, ""))]),
    }
}

/// Reads a value as a shape, which is NULL unless the value is a well-formed geometry literal.
pub(super) fn shape(value: &Cases) -> Expr {
    let formats = [(WKT_LITERAL, Spatial::ReadWkt), (GEO_JSON_LITERAL, Spatial::ReadGeoJson)];
    value.column(Type::Text, |term| {
        let arm = |(datatype, read): (NamedNodeRef<'_>, Spatial)| {
            (has_kind(term, KindRef::Typed(datatype)), Expr::spatial(read, [term.lexical()]))
        };
        Some(Expr::case(formats.clone().map(arm), Expr::null(Type::Text)))
    })
}

fn text(value: &Cases, kinds: &[KindRef<'_>]) -> Expr {
    value.column(Type::Text, |term| {
        Some(term.lexical().when(Expr::or(kinds.iter().map(|kind| has_kind(term, *kind)))))
    })
}

fn number(value: &Cases) -> Expr {
    // The sign keeps numbers only, where the cast would also take a text.
    let number = call(&Function::Plus, vec![value.clone()]);
    let double = call(&Function::Cast(xsd::DOUBLE.into()), vec![number]);
    double.column(Type::Double, |term| Some(TypedValue::of(term)?.double()))
}
