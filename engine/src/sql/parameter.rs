//! Converts Arrow values to RDF terms, for the parameters of a SPARQL statement.

use arrow::datatypes::{DataType, Field, Schema};
use chrono::DateTime;
use datafusion::common::ScalarValue;
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::value::spell_floating;
use ontolake_sparql::Cancellation;
use ontolake_sparql::syntax::{self, Expected};
use oxrdf::vocab::xsd;
use oxrdf::{Literal, NamedNode, Term};

use crate::error::{Error, Result};
use crate::query::{Query, QueryEngine};
use crate::results::{self, decimal_without_zeros};

/// Returns the literal that a mapping would make of the value, or the reason why there is none.
fn literal(value: &ScalarValue) -> Result<Literal, String> {
    let cast = |ty: DataType| value.cast_to(&ty).map_err(|error| error.message().into_owned());
    let text = || cast(DataType::Utf8).map(|text| text.to_string());
    let unsupported = || format!("a value of the type {} is no term", value.data_type());
    let (lexical, datatype) = match (value, value.data_type()) {
        _ if value.is_null() => return Err("it is NULL".to_owned()),
        _ if let Some(Some(text)) = value.try_as_str() => return Ok(text.into()),
        (ScalarValue::Float64(Some(number)), _) => (spell_floating(*number), xsd::DOUBLE),
        (ScalarValue::Float32(Some(number)), _) => (spell_floating(*number), xsd::DOUBLE),
        (_, DataType::Boolean) => (text()?, xsd::BOOLEAN),
        (_, DataType::Date32) => (text()?, xsd::DATE),
        (_, DataType::Date64) => return literal(&cast(DataType::Date32)?),
        (_, DataType::Time32(_) | DataType::Time64(_)) => (without_zeros(text()?), xsd::TIME),
        (_, DataType::Timestamp(unit, zone)) => {
            let ScalarValue::Int64(Some(count)) = cast(DataType::Int64)? else {
                return Err(unsupported());
            };
            let per_second = 1000_i64.pow(unit as u32);
            let nanoseconds = count.rem_euclid(per_second) * (1_000_000_000 / per_second);
            let moment = DateTime::from_timestamp(count.div_euclid(per_second), nanoseconds as u32);
            let moment = moment.ok_or_else(unsupported)?.format("%Y-%m-%dT%H:%M:%S%.f").to_string();
            (without_zeros(moment) + zone.map_or("", |_| "Z"), xsd::DATE_TIME)
        }
        (_, ty) if ty.is_integer() => (text()?, xsd::INTEGER),
        (_, ty) if ty.is_decimal() => (without_zeros(text()?), xsd::DECIMAL),
        _ => return Err(unsupported()),
    };
    Some(Literal::new_typed_literal(lexical, datatype))
        .filter(syntax::is_well_typed)
        .ok_or_else(unsupported)
}

fn without_zeros(number: String) -> String {
    decimal_without_zeros(&number).to_owned()
}

/// Returns a field for each parameter in `names`, typed like the terms that it is matched or
/// compared with. It recurses as deep as the query nests.
pub(super) fn fields(
    engine: &QueryEngine,
    query: &Query,
    names: &[String],
    cancellation: &Cancellation,
) -> Result<Schema> {
    let mut parsed = query.parse(&engine.compiler)?;
    let field = |name: &String| {
        let text = Field::new(name, DataType::Utf8, true);
        let iri = text.clone().with_metadata([("rdf.kind".into(), "iri".into())].into());
        let property = match syntax::expected(&mut parsed, name) {
            Expected::ValueOf(property) => property,
            Expected::Iri => return Ok(iri),
            Expected::Anything => return Ok(text),
        };
        let values = Query::new(format!("SELECT ?object {{ [] {property} ?object }}"));
        let values = engine.compile(&values, cancellation)?;
        let objects = &values.columns[0].binding;
        if !objects.shapes.is_empty() && objects.kind().is_none() && objects.has_only_nodes() {
            return Ok(iri);
        }
        Ok(results::schema(&results::table_columns(&values), false)
            .field(0)
            .clone()
            .with_name(name))
    };
    names.iter().map(field).collect::<Result<Vec<_>>>().map(Schema::new)
}

/// Converts a value to a term. Texts, and numbers if it is numeric, take the kind of `field`.
pub(super) fn term(value: &ScalarValue, field: &Field) -> Result<Term> {
    let refusal = |why: String| {
        Error::input(Diagnostic::error(format!("cannot bind ${}: {why}", field.name())))
    };
    let literal = literal(value).map_err(refusal)?;
    let (is_text, text) = (literal.datatype() == xsd::STRING, literal.value());
    let wanted = |key: &str| field.metadata().get(key);
    if is_text && wanted("rdf.kind").is_some_and(|kind| kind == "iri") {
        return NamedNode::new(text)
            .map(Term::from)
            .map_err(|why| refusal(format!("`{text}` is not an IRI: {why}")));
    }
    if is_text && let Some(tag) = wanted("rdf.language") {
        return Ok(Literal::new_language_tagged_literal_unchecked(text, tag).into());
    }
    let Some(datatype) = wanted("rdf.datatype") else { return Ok(literal.into()) };
    let wants_number = field.data_type().is_numeric();
    let respelled = match text.parse::<f64>() {
        Ok(number) if field.data_type().is_floating() => spell_floating(number),
        Ok(number) if value.data_type().is_floating() => number.to_string(),
        Ok(_) if wants_number => without_zeros(text.to_owned()),
        _ => text.to_owned(),
    };
    let retyped = Literal::new_typed_literal(respelled, NamedNode::new_unchecked(datatype));
    match syntax::is_well_typed(&retyped) {
        true if is_text || wants_number && value.data_type().is_numeric() => Ok(retyped.into()),
        false if is_text => Err(refusal(format!("`{text}` is not a value of <{datatype}>"))),
        _ => Ok(literal.into()),
    }
}
