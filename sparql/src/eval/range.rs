//! Tests whether a literal's value lies in a datatype's value space (OWL 2 Syntax, §4).

use ontolake_catalog::ontology::datatype::{is_judged, is_within, may_fit};
use oxrdf::NamedNodeRef;
use oxrdf::vocab::xsd;

use super::datum::{Datum, Family, LiteralValue};
use super::number::integer_bounds;

pub(super) fn contains(range: NamedNodeRef<'_>, datum: &Datum<'_>) -> bool {
    let Some(datatype) = datum.kind.datatype() else { return false };
    let is_ill_typed =
        matches!(datum.value, LiteralValue::Unknown) && Family::of(datum.kind) != Family::Unknown;
    if is_ill_typed || !may_fit(datatype, range) {
        return false;
    }
    is_within(datatype, range) || is_judged(range) && narrower(range, datum)
}

/// Tests the value against a range that has only some values of the literal's datatype.
fn narrower(range: NamedNodeRef<'_>, datum: &Datum<'_>) -> bool {
    let text = datum.lexical;
    let is_name = |c: char| c.is_alphanumeric() || "-._:\u{b7}".contains(c);
    let is_token = || text.split(' ').all(|word| !word.is_empty()) || text.is_empty();
    match (&datum.value, range) {
        (LiteralValue::Number(number), _) => {
            let (least, greatest) = integer_bounds(range).unwrap_or_default();
            number.to_decimal().is_some_and(|value| {
                value.is_integer()
                    && least.is_none_or(|least| value >= least)
                    && greatest.is_none_or(|greatest| value <= greatest)
            })
        }
        (LiteralValue::DateTime(instant), _) => instant.timezone_offset().is_some(),
        (LiteralValue::Duration(duration), xsd::DAY_TIME_DURATION) => {
            duration.years() == 0 && duration.months() == 0
        }
        (LiteralValue::Duration(duration), _) => {
            !duration.to_string().contains(['D', 'T'])
                || *duration == oxsdatatypes::Duration::default()
        }
        _ if text.contains(['\t', '\n', '\r']) => false,
        (_, xsd::NORMALIZED_STRING) => true,
        (_, xsd::TOKEN) => is_token(),
        (_, xsd::LANGUAGE) => text.split('-').all(|part| {
            (1..=8).contains(&part.len()) && part.chars().all(|c| c.is_ascii_alphanumeric())
        }),
        (_, xsd::NMTOKEN) => !text.is_empty() && text.chars().all(is_name),
        (_, xsd::NAME | xsd::NC_NAME) => {
            text.starts_with(|c: char| c.is_alphabetic() || "_:".contains(c))
                && text.chars().all(|c| is_name(c) && (c != ':' || range == xsd::NAME))
        }
        _ => false,
    }
}
