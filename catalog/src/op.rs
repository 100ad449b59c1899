//! The operations on columns that a database may be asked to compute.
//!
//! Each has one meaning, stated here. A dialect either computes exactly that,
//! without ever raising an error, or declines. Unless said otherwise an
//! operation gives NULL when an argument is NULL.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::value::Type;

/// Fractional digits that a quotient keeps, at the least.
pub const DIVISION_SCALE: i64 = 18;

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Op {
    /// Three-valued, with any number of arguments.
    And,
    /// Three-valued, with any number of arguments.
    Or,
    Not,
    /// Never NULL.
    NotNull,
    /// `condition, value, …, otherwise`: the value after the first true condition.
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
    /// Two values of one type, by value: text by code point, `false` before `true`, and
    /// NaN unequal to everything. The result is unspecified for a value that is not `Valid`.
    Compare(Comparison),
    /// False for what XSD has no value for: a decimal that is NaN or infinite, a date or
    /// timestamp that is infinite or not in the calendar. For NULL, anything.
    Valid,
    /// Exact, on two arguments that are each `Int` or a valid `Decimal`. Gives `Decimal`.
    Add,
    /// As `Add`.
    Subtract,
    /// As `Add`.
    Multiply,
    /// As `Add`, but cut towards zero after [`DIVISION_SCALE`] fractional digits, or after as
    /// many as the dividend's spelling has if that is more. NULL for a zero divisor.
    Divide,
    /// Of an `Int` or valid `Decimal`. Gives `Decimal`.
    Abs,
    /// As `Abs`.
    Floor,
    /// An `Int` as `Decimal`, or a `Double` as its shortest decimal that reads back the same
    /// (`NaN`, `Infinity` and `-Infinity` where there is none).
    ToDecimal,
    /// An `Int` or valid `Decimal` as the nearest `Double`.
    ToDouble,
    /// The spelling of any value, as `Text`.
    Spell,
    /// Of any number of texts.
    Concat,
    /// Code points in a text, as `Int`.
    Length,
    /// `text, part`, by code point.
    Contains,
    /// `text, prefix`, by code point.
    StartsWith,
    /// `text, suffix`, by code point.
    EndsWith,
    /// `text, start` or `text, start, length`, in code points. `start` is an `Int` constant
    /// from 1 and `length` one from 0, both below 2³¹.
    Substring,
    /// Unicode's full default case mapping.
    Upper,
    /// Unicode's full default case mapping.
    Lower,
    /// XPath's `fn:matches` on a text, with valid flags, and a pattern that needs no backtracking.
    Matches {
        #[serde(with = "crate::spelled")]
        pattern: Arc<str>,
        #[serde(with = "crate::spelled")]
        flags: Arc<str>,
    },
    /// A field of a valid `Date`, `Timestamp` or `Instant` (in UTC), as `Int`.
    /// The year is the one that the spelling shows.
    Extract(Field),
    /// A text begins with `[A-Za-z][A-Za-z0-9+.-]*:`, as an absolute IRI does.
    HasScheme,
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

impl Op {
    /// The type of the result; `argument` gives the type of the argument at an index.
    pub fn result_type(&self, argument: impl Fn(usize) -> Type) -> Type {
        match self {
            Op::Case => argument(1),
            Op::Coalesce => argument(0),
            Op::Add | Op::Subtract | Op::Multiply | Op::Divide => Type::Decimal,
            Op::Abs | Op::Floor | Op::ToDecimal => Type::Decimal,
            Op::ToDouble => Type::Double,
            Op::Spell | Op::Concat | Op::Substring | Op::Upper | Op::Lower => Type::Text,
            Op::Length | Op::Extract(_) => Type::Int,
            Op::And | Op::Or | Op::Not | Op::NotNull | Op::Valid => Type::Bool,
            Op::Same | Op::In | Op::SourceEqual | Op::Compare(_) => Type::Bool,
            Op::Contains | Op::StartsWith | Op::EndsWith => Type::Bool,
            Op::Matches { .. } | Op::HasScheme => Type::Bool,
        }
    }
}

/// An aggregate. Each skips NULL, and all but `Count` give NULL when nothing is left.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Aggregate {
    /// Of one argument, or of rows when there is none. Gives `Int`.
    Count,
    /// Of `Int` or `Decimal`, exactly, as `Decimal`; or of `Double`, as `Double`.
    /// If a decimal is not `Valid`, neither is the sum.
    Sum,
    /// In the order of sorting: by value, text by code point, NaN and `infinity` last,
    /// `-infinity` first, and a date with a zero field where its digits put it.
    Min,
    /// In the same order as `Min`.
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
