//! Evaluates the XPath constructor functions (SPARQL 1.1 §17.5), and casts between date types.

use bigdecimal::BigDecimal;
use ontolake_catalog::op::LONGEST_NUMERAL;
use oxrdf::NamedNodeRef;
use oxrdf::vocab::xsd;
use oxsdatatypes::{Date, DateTime, DayTimeDuration, Time, YearMonthDuration};

use super::datum::{Datum, Family, LiteralValue};
use super::number::{Number, Rank, spell_decimal};
use crate::term::KindRef;

/// The characters that a cast ignores around a text.
pub const SPACES: [char; 4] = [' ', '\t', '\n', '\r'];

pub(crate) fn is_target(datatype: NamedNodeRef<'_>) -> bool {
    Family::of(KindRef::Typed(datatype)) != Family::Unknown
}

/// Casts `datum` to the datatype `target`, and returns the lexical form.
pub(super) fn cast(datum: &Datum<'_>, target: NamedNodeRef<'_>) -> Option<String> {
    if target == xsd::STRING {
        return to_string(datum);
    }
    let kind = KindRef::Typed(target);
    let value = match datum.simple() {
        Some(text) if is_too_long(text, target) => return None,
        Some(text) => Datum::new(kind, text.trim_matches(SPACES)).value,
        None => datum.value.clone(),
    };
    let lexical = match (Family::of(kind), value) {
        (Family::Bool, LiteralValue::Bool(value)) => value.to_string(),
        (Family::Bool, LiteralValue::Number(number)) => number.is_true().to_string(),
        (Family::Number, LiteralValue::Number(number)) => {
            number.to_rank(Rank::of(target)?)?.spell()
        }
        (Family::Number, LiteralValue::Bool(value)) => {
            Number::Integer(BigDecimal::from(u8::from(value))).to_rank(Rank::of(target)?)?.spell()
        }
        (Family::DateTime, LiteralValue::DateTime(instant)) => instant.to_string(),
        (Family::DateTime, LiteralValue::Date(date)) => DateTime::try_from(date).ok()?.to_string(),
        (Family::Date, LiteralValue::Date(date)) => date.to_string(),
        (Family::Date, LiteralValue::DateTime(instant)) => {
            Date::try_from(instant).ok()?.to_string()
        }
        (Family::Time, LiteralValue::Time(time)) => time.to_string(),
        (Family::Time, LiteralValue::DateTime(instant)) => Time::from(instant).to_string(),
        (Family::Duration, LiteralValue::Duration(duration)) => match target {
            xsd::DAY_TIME_DURATION => DayTimeDuration::try_from(duration).ok()?.to_string(),
            xsd::YEAR_MONTH_DURATION => YearMonthDuration::try_from(duration).ok()?.to_string(),
            _ => duration.to_string(),
        },
        _ => return None,
    };
    // A derived type may not hold the value.
    (!matches!(Datum::new(kind, &lexical).value, LiteralValue::Unknown)).then_some(lexical)
}

/// XPath Functions 3.1 §19.2 lets an implementation limit the digits. Within this limit a
/// database can cast a text too.
fn is_too_long(text: &str, target: NamedNodeRef<'_>) -> bool {
    text.len() > LONGEST_NUMERAL && Rank::of(target).is_some_and(|rank| rank <= Rank::Decimal)
}

/// Casts a text to a number of the datatype `target`.
pub(super) fn parse(text: &str, target: NamedNodeRef<'_>) -> Option<Number> {
    (!is_too_long(text, target)).then(|| Number::parse(target, text.trim_matches(SPACES)))?
}

pub fn parse_double(text: &str) -> Option<f64> {
    Some(parse(text, xsd::DOUBLE)?.to_double())
}

/// Casts a value to a string, as XPath Functions 3.1 §19.1.2 prescribes.
fn to_string(datum: &Datum<'_>) -> Option<String> {
    Some(match &datum.value {
        LiteralValue::Number(number @ (Number::Float(_) | Number::Double(_))) => {
            let value = number.to_double();
            if value == 0.0 {
                value.to_string()
            } else if (1e-6..1e6).contains(&value.abs()) {
                spell_decimal(&number.to_decimal()?)
            } else {
                number.spell()
            }
        }
        LiteralValue::Number(number) => number.spell(),
        LiteralValue::Bool(value) => value.to_string(),
        LiteralValue::DateTime(instant) => instant.to_string(),
        LiteralValue::Date(date) => date.to_string(),
        LiteralValue::Time(time) => time.to_string(),
        LiteralValue::Duration(duration) => duration.to_string(),
        LiteralValue::Itself | LiteralValue::Unknown if datum.kind == KindRef::Blank => {
            return None;
        }
        LiteralValue::Itself | LiteralValue::Unknown => datum.lexical.to_owned(),
    })
}
