//! Defines the value that a term denotes, and how values compare (SPARQL 1.1 §17.3).

use std::cmp::Ordering;

use ontolake_catalog::op::Comparison;
use oxrdf::vocab::xsd;
use oxsdatatypes::{
    Date, DateTime, DayTimeDuration, Duration, Time, TimezoneOffset, YearMonthDuration,
};

use super::number::{Number, Rank};
use crate::term::{KindRef, decode};

/// Terms of different families are never equal, and have no order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Family {
    Blank,
    Iri,
    Number,
    Bool,
    DateTime,
    Date,
    Time,
    Duration,
    String,
    Tagged,
    /// A datatype whose values we do not know.
    Unknown,
}

impl Family {
    pub(crate) fn of(kind: KindRef<'_>) -> Family {
        match kind {
            KindRef::Iri => Family::Iri,
            KindRef::Blank => Family::Blank,
            KindRef::Tagged(_) => Family::Tagged,
            KindRef::Typed(datatype) => match datatype {
                xsd::STRING => Family::String,
                xsd::BOOLEAN => Family::Bool,
                xsd::DATE_TIME | xsd::DATE_TIME_STAMP => Family::DateTime,
                xsd::DATE => Family::Date,
                xsd::TIME => Family::Time,
                xsd::DURATION | xsd::DAY_TIME_DURATION | xsd::YEAR_MONTH_DURATION => {
                    Family::Duration
                }
                _ if Rank::of(datatype).is_some() => Family::Number,
                _ => Family::Unknown,
            },
        }
    }

    /// Whether `=` on a term of this family is `sameTerm`, whatever the other term is.
    pub(crate) fn equals_only_itself(self) -> bool {
        matches!(self, Family::Iri | Family::Blank | Family::Tagged)
    }
}

/// A term with its value.
#[derive(Clone, Debug)]
pub(crate) struct Datum<'a> {
    pub kind: KindRef<'a>,
    pub lexical: &'a str,
    pub value: LiteralValue,
}

#[derive(Clone, Debug)]
pub(crate) enum LiteralValue {
    /// The term is an IRI, a blank node or a string, whose lexical form is its value.
    Itself,
    Number(Number),
    Bool(bool),
    DateTime(DateTime),
    Date(Date),
    Time(Time),
    Duration(Duration),
    /// The term is ill-typed, or has an unknown datatype.
    Unknown,
}

impl<'a> Datum<'a> {
    pub(crate) fn decode(encoded: &'a str) -> Datum<'a> {
        let (kind, lexical) = decode(encoded);
        Datum::new(kind, lexical)
    }

    pub(crate) fn new(kind: KindRef<'a>, lexical: &'a str) -> Datum<'a> {
        Datum { kind, lexical, value: denoted(kind, lexical).unwrap_or(LiteralValue::Unknown) }
    }

    pub(crate) fn number(&self) -> Option<&Number> {
        match &self.value {
            LiteralValue::Number(number) => Some(number),
            _ => None,
        }
    }

    /// The text of a simple literal.
    pub(crate) fn simple(&self) -> Option<&'a str> {
        (self.kind == KindRef::STRING).then_some(self.lexical)
    }

    /// The text of a simple or language-tagged literal.
    pub(crate) fn string(&self) -> Option<&'a str> {
        self.kind.is_string().then_some(self.lexical)
    }

    /// Returns the effective Boolean value (SPARQL 1.1 §17.2.2).
    pub(crate) fn truth(&self) -> Option<bool> {
        match (&self.value, Family::of(self.kind)) {
            (LiteralValue::Bool(value), _) => Some(*value),
            (LiteralValue::Number(number), _) => Some(number.is_true()),
            (_, Family::Bool | Family::Number) => Some(false),
            _ => self.string().map(|text| !text.is_empty()),
        }
    }

    pub(crate) fn compare(&self, comparison: Comparison, other: &Datum<'_>) -> Option<bool> {
        if let (Some(a), Some(b)) = (self.number(), other.number()) {
            return Some(holds(comparison, a.compare(b)));
        }
        match comparison {
            Comparison::Equal => self.equals(other),
            Comparison::NotEqual => self.equals(other).map(|equal| !equal),
            _ => Some(holds(comparison, Some(self.order(other)?))),
        }
    }

    fn equals(&self, other: &Datum<'_>) -> Option<bool> {
        let (family, other_family) = (Family::of(self.kind), Family::of(other.kind));
        let same = self.kind == other.kind && self.lexical == other.lexical;
        if same || family.equals_only_itself() || other_family.equals_only_itself() {
            return Some(same);
        }
        match (&self.value, &other.value) {
            (LiteralValue::Unknown, _) | (_, LiteralValue::Unknown) => None,
            (LiteralValue::Duration(a), LiteralValue::Duration(b)) => Some(a == b),
            _ if family != other_family => Some(false),
            _ => self.order(other).map(Ordering::is_eq),
        }
    }

    fn order(&self, other: &Datum<'_>) -> Option<Ordering> {
        match (&self.value, &other.value) {
            (LiteralValue::Bool(a), LiteralValue::Bool(b)) => Some(a.cmp(b)),
            (LiteralValue::DateTime(a), LiteralValue::DateTime(b)) => {
                in_utc(*a)?.partial_cmp(&in_utc(*b)?)
            }
            (LiteralValue::Date(a), LiteralValue::Date(b)) => a.partial_cmp(b),
            (LiteralValue::Time(a), LiteralValue::Time(b)) => a.partial_cmp(b),
            (LiteralValue::Duration(a), LiteralValue::Duration(b)) => a.partial_cmp(b),
            _ => (self.kind == other.kind && self.kind.is_string())
                .then(|| self.lexical.cmp(other.lexical)),
        }
    }
}

/// Converts a timestamp to UTC, which is the implicit time zone (XPath Functions §10.4).
pub(crate) fn in_utc(instant: DateTime) -> Option<DateTime> {
    instant.adjust(Some(TimezoneOffset::UTC))
}

/// Whether two values in this `order` satisfy the comparison. `order` is `None` for NaN.
pub(crate) fn holds(comparison: Comparison, order: Option<Ordering>) -> bool {
    match comparison {
        Comparison::Equal => order.is_some_and(Ordering::is_eq),
        Comparison::NotEqual => order.is_none_or(Ordering::is_ne),
        Comparison::Less => order.is_some_and(Ordering::is_lt),
        Comparison::LessOrEqual => order.is_some_and(Ordering::is_le),
        Comparison::Greater => order.is_some_and(Ordering::is_gt),
        Comparison::GreaterOrEqual => order.is_some_and(Ordering::is_ge),
    }
}

fn denoted(kind: KindRef<'_>, lexical: &str) -> Option<LiteralValue> {
    Some(match Family::of(kind) {
        Family::Iri | Family::Blank | Family::String | Family::Tagged => LiteralValue::Itself,
        Family::Number => LiteralValue::Number(Number::parse(kind.datatype()?, lexical)?),
        Family::Bool => match lexical {
            "true" | "1" => LiteralValue::Bool(true),
            "false" | "0" => LiteralValue::Bool(false),
            _ => return None,
        },
        Family::DateTime => {
            let instant: DateTime = lexical.parse().ok()?;
            let needs_zone = kind == KindRef::Typed(xsd::DATE_TIME_STAMP);
            (!needs_zone || instant.timezone().is_some())
                .then_some(LiteralValue::DateTime(instant))?
        }
        Family::Date => LiteralValue::Date(lexical.parse().ok()?),
        Family::Time => LiteralValue::Time(lexical.parse().ok()?),
        Family::Duration => LiteralValue::Duration(match kind.datatype()? {
            xsd::DAY_TIME_DURATION => lexical.parse::<DayTimeDuration>().ok()?.into(),
            xsd::YEAR_MONTH_DURATION => lexical.parse::<YearMonthDuration>().ok()?.into(),
            _ => lexical.parse().ok()?,
        }),
        Family::Unknown => return None,
    })
}
