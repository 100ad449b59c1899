//! The parts of SQL that a server may lack or get wrong, each of which has a [probe](super::probe).

use ontolake_catalog::op::Op;
use ontolake_catalog::value::{Type, Value};

use super::Dialect;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Feature {
    Quoting,
    Escaping,
    Unicode,
    Nulls,
    Decimals,
    Dates,
    Timestamps,
    Instants,
    Queries,
    NullOrder,
    RowNumbers,
    TextEquality,
    TextOrder,
    TextSearch,
    TextParts,
    Concatenation,
    Spelling,
    DateParts,
    Validity,
    Arithmetic,
    Sums,
}

impl Feature {
    pub fn name(self) -> &'static str {
        match self {
            Feature::Quoting => "quoted names",
            Feature::Escaping => "escapes in texts",
            Feature::Unicode => "texts beyond ASCII",
            Feature::Nulls => "typed NULLs",
            Feature::Decimals => "exact decimals",
            Feature::Dates => "dates",
            Feature::Timestamps => "timestamps",
            Feature::Instants => "timestamps with a zone",
            Feature::Queries => "subqueries, LIMIT and boolean values",
            Feature::NullOrder => "order of NULL",
            Feature::RowNumbers => "row numbers",
            Feature::TextEquality => "equality of texts",
            Feature::TextOrder => "order of texts",
            Feature::TextSearch => "search in texts",
            Feature::TextParts => "lengths and parts of texts",
            Feature::Concatenation => "concatenation",
            Feature::Spelling => "integers as texts",
            Feature::DateParts => "parts of dates",
            Feature::Validity => "tests for infinite values",
            Feature::Arithmetic => "exact arithmetic",
            Feature::Sums => "exact sums",
        }
    }

    /// Whether no statement is safe without it, since a column's name could be read as a text.
    pub fn is_essential(self) -> bool {
        self == Feature::Quoting
    }

    /// Gives the feature that writing a constant needs.
    pub(super) fn of_value(value: &Value) -> Option<Feature> {
        match value {
            Value::Null(_) => Some(Feature::Nulls),
            Value::Spelled(Type::Text, text) => (!text.is_ascii()).then_some(Feature::Unicode),
            Value::Spelled(Type::Decimal, _) => Some(Feature::Decimals),
            Value::Spelled(Type::Date, _) => Some(Feature::Dates),
            Value::Spelled(Type::Timestamp, _) => Some(Feature::Timestamps),
            Value::Spelled(Type::Instant, _) => Some(Feature::Instants),
            _ => None,
        }
    }

    /// Gives the feature that a dialect's own function needs.
    pub(super) fn of_operation(op: &Op) -> Option<Feature> {
        Some(match op {
            Op::ToDecimal => Feature::Decimals,
            Op::Contains | Op::StartsWith | Op::EndsWith => Feature::TextSearch,
            Op::Length | Op::Substring => Feature::TextParts,
            Op::Concat => Feature::Concatenation,
            Op::Spell => Feature::Spelling,
            Op::Extract(_) => Feature::DateParts,
            Op::Valid => Feature::Validity,
            Op::Add | Op::Subtract | Op::Multiply => Feature::Arithmetic,
            _ => return None,
        })
    }
}

impl Dialect {
    /// Makes the dialect decline all that needs `feature`.
    pub(crate) fn turn_off(&mut self, feature: Feature) {
        self.missing.push(feature);
        match feature {
            Feature::TextEquality => self.capabilities.compares_texts = false,
            Feature::Queries => {
                self.capabilities.only_select_project_join = true;
                self.capabilities.max_branches = 0;
            }
            _ => {}
        }
    }

    pub(super) fn require(&self, feature: impl Into<Option<Feature>>) -> Option<()> {
        feature.into().is_none_or(|it| !self.missing.contains(&it)).then_some(())
    }
}
