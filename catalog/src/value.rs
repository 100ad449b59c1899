//! Defines the column types and values that every source is read as.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// The fractional digits of a timestamp's seconds, unless its column declares more.
pub const USUAL_TIME_SCALE: u32 = 6;
/// The most fractional digits that a timestamp's seconds can have.
pub const FINEST_TIME_SCALE: u32 = 9;

/// How a column's values are compared and spelled.
///
/// Invariant: two values of one type are the same exactly when their spellings
/// are the same. What a database holds and XSD does not (`NaN`, `infinity`,
/// `0000-00-00`) is spelled as the database prints it.
///
/// In Arrow, `Bool`, `Int`, `Double` and `Text` are `Boolean`, `Int64`, `Float64`
/// and `Utf8View`. A column of decimals, dates or timestamps is made of integers
/// where all its values are certain to fit them, and of spellings otherwise. The
/// module `arrow_types` of the connectors lists these forms.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Type {
    /// The spellings are `true` and `false`.
    Bool,
    /// A signed integer of 64 bits, such as `-7`.
    Int,
    /// A number of any precision, spelled with no exponent and no needless zero: `50`, `-0.5`.
    Decimal,
    /// The spellings are like `8.025E1`, `0.0E0`, `NaN`, `INF` and `-INF`. There is one NaN. A
    /// stored column has one zero, but a constant or a computed value may be `-0.0E0`, which is
    /// another.
    Double,
    /// Texts are compared by code point. Any SQL type without a variant here is read as text.
    Text,
    /// A day, such as `2024-03-09`.
    Date,
    /// A time without a zone and with at most nanoseconds, such as `2024-03-09T08:05:00.25`.
    Timestamp,
    /// A timestamp in UTC: `2024-03-09T08:05:00Z`.
    Instant,
}

impl Type {
    pub const ALL: [Type; 8] = [
        Type::Bool,
        Type::Int,
        Type::Decimal,
        Type::Double,
        Type::Text,
        Type::Date,
        Type::Timestamp,
        Type::Instant,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Type::Bool => "bool",
            Type::Int => "int",
            Type::Decimal => "decimal",
            Type::Double => "double",
            Type::Text => "text",
            Type::Date => "date",
            Type::Timestamp => "timestamp",
            Type::Instant => "instant",
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Value {
    Null(Type),
    Bool(bool),
    Int(i64),
    Double(#[serde(with = "crate::spelled")] f64),
    /// A value of any other type, as that type spells it.
    Spelled(Type, #[serde(with = "crate::spelled")] Arc<str>),
}

impl Value {
    pub fn text(text: impl Into<Arc<str>>) -> Value {
        Value::Spelled(Type::Text, text.into())
    }

    /// Makes a double, and gives every NaN the same bits.
    pub fn double(value: f64) -> Value {
        Value::Double(if value.is_nan() { f64::NAN } else { value })
    }

    pub fn ty(&self) -> Type {
        match self {
            Value::Bool(_) => Type::Bool,
            Value::Int(_) => Type::Int,
            Value::Double(_) => Type::Double,
            Value::Null(ty) | Value::Spelled(ty, _) => *ty,
        }
    }

    pub fn is_null(&self) -> bool {
        matches!(self, Value::Null(_))
    }

    pub fn as_str(&self) -> Option<&str> {
        match self {
            Value::Spelled(_, text) => Some(text),
            _ => None,
        }
    }
}

/// A value is shown as its spelling. NULL has none, and is shown as `NULL`.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Value::Null(_) => f.write_str("NULL"),
            Value::Bool(value) => value.fmt(f),
            Value::Int(value) => value.fmt(f),
            Value::Double(value) => f.write_str(&spell_floating(*value)),
            Value::Spelled(_, text) => f.write_str(text),
        }
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Value) -> bool {
        match (self, other) {
            (Value::Null(a), Value::Null(b)) => a == b,
            (Value::Bool(a), Value::Bool(b)) => a == b,
            (Value::Int(a), Value::Int(b)) => a == b,
            (Value::Double(a), Value::Double(b)) => a.to_bits() == b.to_bits(),
            (Value::Spelled(s, a), Value::Spelled(t, b)) => s == t && a == b,
            _ => false,
        }
    }
}

impl Eq for Value {}

impl Hash for Value {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self {
            Value::Null(ty) => ty.hash(state),
            Value::Bool(value) => value.hash(state),
            Value::Int(value) => value.hash(state),
            Value::Double(value) => value.to_bits().hash(state),
            Value::Spelled(_, text) => text.hash(state),
        }
    }
}

/// The canonical form of an `xsd:double` or `xsd:float` (XSD 1.0 §3.2.5.2).
pub fn spell_floating(value: impl fmt::UpperExp) -> String {
    let mut text = format!("{value:E}");
    match text.find('E') {
        Some(exponent) if !text.contains('.') => text.insert_str(exponent, ".0"),
        None if text != "NaN" => text.make_ascii_uppercase(),
        _ => {}
    }
    text
}
