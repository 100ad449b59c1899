//! Defines the operations on columns that a database may be asked to compute.
//!
//! Each has one meaning, stated here. A dialect either computes exactly that,
//! without ever raising an error, or declines. Unless said otherwise an
//! operation gives NULL when an argument is NULL.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::spatial::Spatial;
use crate::value::Type;

/// The fewest fractional digits that a quotient keeps.
pub const DIVISION_SCALE: i64 = 18;
/// The most characters of a text that is cast to an integer or a decimal.
pub const LONGEST_NUMERAL: usize = 10_000;

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Op {
    /// SQL's three-valued AND of any number of arguments.
    And,
    /// SQL's three-valued OR of any number of arguments.
    Or,
    Not,
    /// Tests that the argument is not NULL. The result is never NULL.
    NotNull,
    /// Takes `condition, value, …, otherwise`, and gives the value after the first true condition.
    Case,
    /// The first argument that is not NULL.
    Coalesce,
    /// Two values of one type have the same spelling, whatever the collation or padding.
    Same,
    /// The first argument is the `Same` as one of the rest, which are constants and not NULL.
    In,
    /// The database's own `=` between two table columns, as a mapping's join wrote it.
    /// Only that database can compute it.
    SourceEqual,
    /// Compares two values of one type: text by code point, `false` before `true`, and NaN unequal
    /// to everything. The two zeros of `Double` are equal. The result is unspecified for a value
    /// that is not `Valid`.
    Compare(Comparison),
    /// This is false for what XSD has no value for: a decimal that is NaN or infinite, or a date or
    /// timestamp that is infinite or not in the calendar. It is unspecified for NULL.
    Valid,
    /// Adds two arguments exactly, each an `Int` or a `Decimal`, and gives a `Decimal`. If one is
    /// not `Valid`, the result is NULL or not `Valid` either.
    Add,
    /// Subtracts exactly, with the types of `Add`.
    Subtract,
    /// Multiplies exactly, with the types of `Add`.
    Multiply,
    /// Divides with the types of `Add`, and cuts towards zero after [`DIVISION_SCALE`] fractional
    /// digits, or after as many as the dividend's spelling has if that is more. It gives NULL for a
    /// zero divisor, and is unspecified for one that is not `Valid`.
    Divide,
    /// The absolute value of an `Int` or a valid `Decimal`, as a `Decimal`.
    Abs,
    /// Rounds down to a whole number, with the types of `Abs`.
    Floor,
    /// Rounds towards zero to a whole number, with the types of `Abs`.
    Truncate,
    /// IEEE 754's operation on `Double`s, with its infinities, NaN and negative zero.
    Double(DoubleOp),
    /// A text as XPath casts it to a number, and NULL where that is an error. Spaces, tabs and
    /// line ends around it are ignored.
    Parse(Numeral),
    /// An `Int` as `Decimal`, or a `Double` as its shortest decimal that reads back the same
    /// (`NaN`, `Infinity` and `-Infinity` where there is none, and `0` for either zero).
    ToDecimal,
    /// An `Int` or valid `Decimal` as the nearest `Double`, which keeps its sign.
    ToDouble,
    /// The `Date` of a `Timestamp` or `Instant` (in UTC). One that is not valid gives a date that
    /// is not valid either: its spelling, without any time of day.
    ToDate,
    /// The `Timestamp` at which a valid `Date` begins.
    ToTimestamp,
    /// The spelling of any value, as `Text`.
    Spell,
    /// Concatenates any number of texts.
    Concat,
    /// The number of code points in a text, as an `Int`.
    Length,
    /// Tests that the first text contains the second, by code point.
    Contains,
    /// Tests that the first text starts with the second, by code point.
    StartsWith,
    /// Tests that the first text ends with the second, by code point.
    EndsWith,
    /// Takes `text, start` or `text, start, length`, in code points. `start` is an `Int` constant
    /// from 1 and `length` one from 0, both below 2³¹.
    Substring,
    /// XPath's `fn:substring`, on `text, start` or `text, start, length`. A position is any `Int`,
    /// valid `Decimal` or `Double`, and is first made a `Double` and rounded.
    Slice,
    /// The first text up to where it first has the second, or else the empty text.
    Before,
    /// The first text after where it first has the second, or else the empty text.
    After,
    /// Maps a text to upper case by Unicode's full default mapping.
    Upper,
    /// Maps a text to lower case by Unicode's full default mapping.
    Lower,
    /// XPath's `fn:matches` on a text, with valid flags, and a pattern that needs no backtracking.
    Matches {
        #[serde(with = "crate::spelled")]
        pattern: Arc<str>,
        #[serde(with = "crate::spelled")]
        flags: Arc<str>,
    },
    /// XPath's `fn:replace` on a text, with a pattern as for `Matches` that does not match the
    /// empty text, and a valid replacement.
    Replace {
        #[serde(with = "crate::spelled")]
        pattern: Arc<str>,
        #[serde(with = "crate::spelled")]
        replacement: Arc<str>,
        #[serde(with = "crate::spelled")]
        flags: Arc<str>,
    },
    /// A field of a valid `Date`, `Timestamp` or `Instant` (in UTC), as `Int`.
    /// The year is the one that the spelling shows.
    Extract(Field),
    /// The seconds of a valid `Timestamp` or `Instant`, with their fraction, as `Decimal`.
    Seconds,
    /// The length in seconds of an interval that a database printed, as `Decimal`. A day has 24
    /// hours. It is NULL for an interval that has months, and for any other text.
    IntervalSeconds,
    /// Tests that a text begins with `[A-Za-z][A-Za-z0-9+.-]*:`, as an absolute IRI does.
    HasScheme,
    Spatial(Spatial),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Field {
    Year,
    Month,
    Day,
    Hour,
    Minute,
}

/// An operation on doubles. The first four take two arguments, and the rest take one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum DoubleOp {
    Add,
    Subtract,
    Multiply,
    Divide,
    Negate,
    Abs,
    Ceil,
    Floor,
    /// Halves go up, also below zero. A zero has the sign of the argument.
    Round,
}

/// The XSD datatype whose lexical forms [`Op::Parse`] reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Numeral {
    /// This gives a `Decimal`, from a text of at most [`LONGEST_NUMERAL`] characters.
    Integer,
    /// This gives a `Decimal` too, with the same limit as `Integer`.
    Decimal,
    Double,
}

impl Op {
    /// The type of the result; `argument` gives the type of the argument at an index.
    pub fn result_type(&self, argument: impl Fn(usize) -> Type) -> Type {
        match self {
            Op::Case => argument(1),
            Op::Coalesce => argument(0),
            Op::Add | Op::Subtract | Op::Multiply | Op::Divide => Type::Decimal,
            Op::Abs | Op::Floor | Op::ToDecimal => Type::Decimal,
            Op::Truncate | Op::Seconds | Op::IntervalSeconds => Type::Decimal,
            Op::Parse(Numeral::Integer | Numeral::Decimal) => Type::Decimal,
            Op::ToDouble | Op::Double(_) | Op::Parse(Numeral::Double) => Type::Double,
            Op::ToDate => Type::Date,
            Op::ToTimestamp => Type::Timestamp,
            Op::Slice | Op::Before | Op::After | Op::Replace { .. } => Type::Text,
            Op::Spell | Op::Concat | Op::Substring | Op::Upper | Op::Lower => Type::Text,
            Op::Length | Op::Extract(_) => Type::Int,
            Op::And | Op::Or | Op::Not | Op::NotNull | Op::Valid => Type::Bool,
            Op::Same | Op::In | Op::SourceEqual | Op::Compare(_) => Type::Bool,
            Op::Contains | Op::StartsWith | Op::EndsWith => Type::Bool,
            Op::Matches { .. } | Op::HasScheme => Type::Bool,
            Op::Spatial(operation) => operation.result_type(),
        }
    }
}

/// An aggregate. Each skips NULL, and all but `Count` give NULL when nothing is left.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Aggregate {
    /// Counts the values of one argument, or the rows when there is none, as an `Int`.
    Count,
    /// Sums `Int`s or `Decimal`s exactly as a `Decimal`, or `Double`s as a `Double`. If a decimal
    /// is not `Valid`, neither is the sum. A sum starts from zero, so it is never the negative
    /// zero.
    Sum,
    /// The least value in the order of sorting: text by code point, NaN and `infinity` last,
    /// `-infinity` first, and a date with a zero field where its digits put it.
    Min,
    /// The greatest value in the same order as for `Min`.
    Max,
    /// Texts joined by a separator, in any order, never cut short.
    Join(#[serde(with = "crate::spelled")] Arc<str>),
}

impl Aggregate {
    pub fn result_type(&self, argument: Option<Type>) -> Type {
        match (self, argument) {
            (Aggregate::Count, _) | (_, None) => Type::Int,
            (Aggregate::Sum, Some(Type::Int)) => Type::Decimal,
            (_, Some(ty)) => ty,
        }
    }
}
