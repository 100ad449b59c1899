//! Implements XSD's numbers. Integers and decimals have any precision, so they never overflow.

use std::cmp::Ordering;

use bigdecimal::num_bigint::BigInt;
use bigdecimal::{BigDecimal, RoundingMode, Zero};
use ontolake_catalog::op::DIVISION_SCALE;
use ontolake_catalog::value::spell_floating;
use oxrdf::NamedNodeRef;
use oxrdf::vocab::xsd;
use serde::{Deserialize, Serialize};

use crate::term::{KindRef, encode};

/// The numeric types, in the order of promotion (XPath 2.0 §B.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Rank {
    Integer,
    Decimal,
    Float,
    Double,
}

impl Rank {
    pub(crate) const ALL: [Rank; 4] = [Rank::Integer, Rank::Decimal, Rank::Float, Rank::Double];

    pub(crate) fn of(datatype: NamedNodeRef<'_>) -> Option<Rank> {
        match datatype {
            xsd::DECIMAL => Some(Rank::Decimal),
            xsd::FLOAT => Some(Rank::Float),
            xsd::DOUBLE => Some(Rank::Double),
            _ => integer_bounds(datatype).map(|_| Rank::Integer),
        }
    }

    pub(crate) fn datatype(self) -> NamedNodeRef<'static> {
        match self {
            Rank::Integer => xsd::INTEGER,
            Rank::Decimal => xsd::DECIMAL,
            Rank::Float => xsd::FLOAT,
            Rank::Double => xsd::DOUBLE,
        }
    }
}

/// The least and greatest value of `xsd:integer` or a type derived from it.
pub(crate) fn integer_bounds(datatype: NamedNodeRef<'_>) -> Option<(Option<i128>, Option<i128>)> {
    let signed = |bits: u32| (Some(-(1 << (bits - 1))), Some((1 << (bits - 1)) - 1));
    let unsigned = |bits: u32| (Some(0), Some((1 << bits) - 1));
    Some(match datatype {
        xsd::INTEGER => (None, None),
        xsd::LONG => signed(64),
        xsd::INT => signed(32),
        xsd::SHORT => signed(16),
        xsd::BYTE => signed(8),
        xsd::UNSIGNED_LONG => unsigned(64),
        xsd::UNSIGNED_INT => unsigned(32),
        xsd::UNSIGNED_SHORT => unsigned(16),
        xsd::UNSIGNED_BYTE => unsigned(8),
        xsd::NON_NEGATIVE_INTEGER => (Some(0), None),
        xsd::POSITIVE_INTEGER => (Some(1), None),
        xsd::NON_POSITIVE_INTEGER => (None, Some(0)),
        xsd::NEGATIVE_INTEGER => (None, Some(-1)),
        _ => return None,
    })
}

/// Splits an `xsd:decimal` lexical form into the digits before and after its point.
pub fn decimal_digits(text: &str) -> Option<(&str, &str)> {
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let mut digits = whole.bytes().chain(fraction.bytes()).peekable();
    (digits.peek().is_some() && digits.all(|b| b.is_ascii_digit())).then_some((whole, fraction))
}

pub fn parse_decimal(text: &str) -> Option<BigDecimal> {
    let (whole, fraction) = decimal_digits(text)?;
    let digits = [whole, fraction].concat();
    let magnitude = match digits.parse::<u64>() {
        Ok(small) => BigInt::from(small),
        Err(_) => digits.parse().ok()?,
    };
    let signed = if text.starts_with('-') { -magnitude } else { magnitude };
    Some(BigDecimal::new(signed, i64::try_from(fraction.len()).ok()?))
}

/// Spells a value as `Type::Decimal` is spelled, without trailing zeros or an exponent.
pub fn spell_decimal(value: &BigDecimal) -> String {
    value.normalized().to_plain_string()
}

fn parse_floating<F: std::str::FromStr>(text: &str) -> Option<F> {
    // Rust would also take `inf`, `infinity` and `nan`, in any case.
    let is_digits = text.bytes().all(|b| b.is_ascii_digit() || b"+-.eE".contains(&b));
    (is_digits || matches!(text, "INF" | "+INF" | "-INF" | "NaN")).then(|| text.parse().ok())?
}

pub(crate) fn divide(dividend: &BigDecimal, divisor: &BigDecimal) -> Option<BigDecimal> {
    if divisor.is_zero() {
        return None;
    }
    let scale = dividend.normalized().fractional_digit_count().max(DIVISION_SCALE);
    let shift = divisor.fractional_digit_count().max(0);
    let digits = |value: &BigDecimal, scale: i64| value.with_scale(scale).into_bigint_and_scale().0;
    Some(BigDecimal::new(digits(dividend, scale + shift) / digits(divisor, shift), scale))
}

#[derive(Clone, Debug)]
pub(crate) enum Number {
    Integer(BigDecimal),
    Decimal(BigDecimal),
    Float(f32),
    Double(f64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
}

/// A product that may have more digits than this is an error.
const MOST_DIGITS: u64 = 100_000;

fn width(value: &BigDecimal) -> u64 {
    // The digits are estimated from the bits, since counting them exactly is slow.
    let (digits, scale) = value.as_bigint_and_scale();
    digits.bits() * 3 / 10 + scale.unsigned_abs()
}

impl Arithmetic {
    pub(crate) fn exact(self, a: &BigDecimal, b: &BigDecimal) -> Option<BigDecimal> {
        match self {
            Arithmetic::Add => Some(a + b),
            Arithmetic::Subtract => Some(a - b),
            Arithmetic::Multiply => (width(a) + width(b) <= MOST_DIGITS).then(|| a * b),
            Arithmetic::Divide => divide(a, b),
        }
    }

    fn floating(self, a: f64, b: f64) -> f64 {
        match self {
            Arithmetic::Add => a + b,
            Arithmetic::Subtract => a - b,
            Arithmetic::Multiply => a * b,
            Arithmetic::Divide => a / b,
        }
    }

    pub(crate) fn rank(self, a: Rank, b: Rank) -> Rank {
        a.max(b).max(if self == Arithmetic::Divide { Rank::Decimal } else { Rank::Integer })
    }
}

impl Number {
    pub(crate) fn parse(datatype: NamedNodeRef<'_>, text: &str) -> Option<Number> {
        Some(match Rank::of(datatype)? {
            Rank::Integer => {
                let value = parse_decimal(text).filter(|_| !text.contains('.'))?;
                let (least, greatest) = integer_bounds(datatype)?;
                let fits = least.is_none_or(|least| value >= least)
                    && greatest.is_none_or(|greatest| value <= greatest);
                fits.then_some(Number::Integer(value))?
            }
            Rank::Decimal => Number::Decimal(parse_decimal(text)?),
            Rank::Float => Number::Float(parse_floating(text)?),
            Rank::Double => Number::Double(parse_floating(text)?),
        })
    }

    pub(crate) fn rank(&self) -> Rank {
        match self {
            Number::Integer(_) => Rank::Integer,
            Number::Decimal(_) => Rank::Decimal,
            Number::Float(_) => Rank::Float,
            Number::Double(_) => Rank::Double,
        }
    }

    /// Converts to a decimal. A finite float or double gives the shortest that reads back as it.
    pub(crate) fn to_decimal(&self) -> Option<BigDecimal> {
        match self {
            Number::Integer(value) | Number::Decimal(value) => Some(value.clone()),
            Number::Float(value) => parse_decimal(&value.to_string()),
            Number::Double(value) => parse_decimal(&value.to_string()),
        }
    }

    pub(crate) fn to_double(&self) -> f64 {
        match self {
            // The value goes through text, since that conversion is correctly rounded.
            Number::Integer(v) | Number::Decimal(v) => {
                v.to_plain_string().parse().unwrap_or(f64::NAN)
            }
            Number::Float(value) => f64::from(*value),
            Number::Double(value) => *value,
        }
    }

    fn to_float(&self) -> f32 {
        match self {
            Number::Integer(v) | Number::Decimal(v) => {
                v.to_plain_string().parse().unwrap_or(f32::NAN)
            }
            Number::Float(value) => *value,
            Number::Double(value) => *value as f32,
        }
    }

    /// Casts the number to another numeric type, as XPath does.
    pub(crate) fn to_rank(&self, rank: Rank) -> Option<Number> {
        Some(match rank {
            Rank::Integer => {
                Number::Integer(self.to_decimal()?.with_scale_round(0, RoundingMode::Down))
            }
            Rank::Decimal => Number::Decimal(self.to_decimal()?),
            Rank::Float => Number::Float(self.to_float()),
            Rank::Double => Number::Double(self.to_double()),
        })
    }

    pub(crate) fn arithmetic(&self, operation: Arithmetic, other: &Number) -> Option<Number> {
        let exact = || operation.exact(&self.to_decimal()?, &other.to_decimal()?);
        Some(match operation.rank(self.rank(), other.rank()) {
            Rank::Integer => Number::Integer(exact()?),
            Rank::Decimal => Number::Decimal(exact()?),
            // Doubles have enough digits for this to round as float arithmetic does.
            Rank::Float => Number::Float(
                operation.floating(self.to_float().into(), other.to_float().into()) as f32,
            ),
            Rank::Double => Number::Double(operation.floating(self.to_double(), other.to_double())),
        })
    }

    /// Compares two numbers, and gives `None` if either is NaN.
    pub(crate) fn compare(&self, other: &Number) -> Option<Ordering> {
        match self.rank().max(other.rank()) {
            Rank::Integer | Rank::Decimal => Some(self.to_decimal()?.cmp(&other.to_decimal()?)),
            Rank::Float => self.to_float().partial_cmp(&other.to_float()),
            Rank::Double => self.to_double().partial_cmp(&other.to_double()),
        }
    }

    /// Applies `exact` or `floating`, whichever suits the number, and keeps its type.
    pub(crate) fn map(
        &self,
        exact: fn(&BigDecimal) -> BigDecimal,
        floating: fn(f64) -> f64,
    ) -> Number {
        match self {
            Number::Integer(value) => Number::Integer(exact(value)),
            Number::Decimal(value) => Number::Decimal(exact(value)),
            Number::Float(value) => Number::Float(floating(f64::from(*value)) as f32),
            Number::Double(value) => Number::Double(floating(*value)),
        }
    }

    /// Whether the number is neither zero nor NaN.
    pub(crate) fn is_true(&self) -> bool {
        match self {
            Number::Integer(value) | Number::Decimal(value) => !value.is_zero(),
            floating => floating.to_double().abs() > 0.0,
        }
    }

    pub(crate) fn spell(&self) -> String {
        match self {
            Number::Integer(value) | Number::Decimal(value) => spell_decimal(value),
            Number::Float(value) => spell_floating(*value),
            Number::Double(value) => spell_floating(*value),
        }
    }

    pub(crate) fn encode(&self) -> String {
        encode(KindRef::Typed(self.rank().datatype()), &self.spell())
    }
}
