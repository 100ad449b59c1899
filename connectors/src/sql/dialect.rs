//! Defines [`SqlDialect`], which each database system implements, and helpers for doing so.

use std::fmt::Display;

use itertools::Itertools;
use ontolake_catalog::op::{Aggregate, Op};
use ontolake_catalog::schema::{Column, NativePiece};
pub(crate) use ontolake_catalog::system::quoted;
use ontolake_catalog::value::{Type, Value};

use super::regex::Regex;
use super::scalar::{Bounds, Scalar, Scaled, Stored};
use super::spatial::SpatialDialect;
use crate::arrow_types::temporal::Epoch;

/// What a system can run, and how its planner and its syntax differ from others.
#[derive(Clone, Copy)]
pub(crate) struct Capabilities {
    /// Whether its own servers have not tested its dialect, so that each source must pass probes.
    pub needs_probes: bool,
    /// Whether it is sent only scans, joins and filters that compare exact numbers, dates and
    /// timestamps. Such a system has no boolean values, so a `Bool` is a predicate.
    pub only_select_project_join: bool,
    /// Whether it can be made to compare texts by code point. If not, it is never asked to match,
    /// group, sort or deduplicate them.
    pub compares_texts: bool,
    /// Whether [`SqlDialect::exact_text`] overrides the collation of any column.
    pub has_exact_text: bool,
    /// Whether DISTINCT, GROUP BY and UNION are also exact on values that can only be fetched.
    pub groups_fetched_values: bool,
    pub hash_joins: bool,
    /// Whether it runs a semi join with few rows by looking each one up in an index.
    pub index_joins: bool,
    /// Whether it has `AS MATERIALIZED`, which makes it compute a common table only once.
    pub shares_common_tables: bool,
    /// A FROM item that has no rows, though the system expects thousands. It is for a system that
    /// expects `IN (SELECT …)` to leave a few rows, and so would join those without an index.
    pub overestimated_table: Option<&'static str>,
    /// Whether it plans EXISTS as a semi join. If not, an uncorrelated `IN (SELECT …)` is faster.
    pub decorrelates_exists: bool,
    /// Whether it runs any correlated EXISTS and any recursive query.
    pub has_subqueries: bool,
    /// Whether a recursive query may mention itself only once.
    pub recurses_once: bool,
    pub null_sorts_first: bool,
    /// Whether a grouped query may mention only its keys outside an aggregate.
    pub strict_grouping: bool,
    /// Whether a sum, difference or product of decimals is NULL only where an operand is.
    pub computes_with_nan: bool,
    /// Whether it reads the table for a condition on a later column of an index, although reading
    /// the whole index is several times as fast.
    pub overlooks_indexes: bool,
    /// Whether it finds a subquery's columns by their bare names when it moves a condition into
    /// that subquery, and so may take a result column for a grouped column of the same name.
    pub moves_conditions_by_name: bool,
    /// The epoch of its timestamps, if its values are read in Arrow's native forms. That needs a
    /// system whose dates are all in the calendar, and whose decimals keep their declared digits.
    pub native_epoch: Option<Epoch>,
    /// Whether VALUES is a query with the columns `column1` and so on. If not, UNION stands in.
    pub has_values_query: bool,
    /// The text that stands after LIMIT when there is only an offset.
    pub no_limit: &'static str,
    /// Whether OFFSET stands before LIMIT.
    pub offset_first: bool,
    /// The FROM clause of a query that reads no table, after a space. It is empty if none is needed.
    pub one_row: &'static str,
    /// The words for a union without duplicates.
    pub union_distinct: &'static str,
    /// The most that a LIMIT and its OFFSET may add up to.
    pub max_slice: u64,
    pub max_tables: usize,
    pub max_columns: usize,
    pub max_branches: usize,
}

impl Capabilities {
    /// What can be expected of any engine for standard SQL.
    pub const BASELINE: Capabilities = Capabilities {
        needs_probes: false,
        only_select_project_join: false,
        compares_texts: true,
        has_exact_text: true,
        groups_fetched_values: true,
        hash_joins: true,
        index_joins: false,
        shares_common_tables: false,
        overestimated_table: None,
        decorrelates_exists: true,
        has_subqueries: false,
        recurses_once: false,
        null_sorts_first: false,
        strict_grouping: true,
        computes_with_nan: false,
        overlooks_indexes: false,
        moves_conditions_by_name: false,
        native_epoch: None,
        has_values_query: false,
        no_limit: "9223372036854775807",
        offset_first: false,
        one_row: "",
        union_distinct: "UNION",
        max_slice: u64::MAX,
        max_tables: 16,
        max_columns: 1000,
        max_branches: 32,
    };
}

/// The parts of SQL that differ between systems. A method that returns `None` declines, and the
/// engine then computes the operation itself.
pub(crate) trait SqlDialect: Send + Sync {
    fn capabilities(&self) -> Capabilities;

    fn identifier(&self, name: &str) -> String {
        quoted(name, '"')
    }

    /// The name of the catalog that stands before a table's schema, or an empty text.
    fn catalog(&self) -> &str {
        ""
    }

    /// Reads a column in one of our types. `raw` is the SQL of the column as it is stored.
    fn column(&self, raw: &str, column: &Column) -> Scalar;

    fn literal(&self, value: &Value) -> Option<String>;

    /// Makes a text constant keep the invariant of [`Scalar`] when no column stands beside it.
    fn standalone_text(&self, literal: &str) -> String {
        literal.to_owned()
    }

    /// Returns the SQL before and after a value in a mapping's own SQL, which makes it a text that
    /// compares by code point. It keeps an index usable where the system allows that.
    fn exact_text(&self) -> [String; 2] {
        ["CAST(".to_owned(), " AS VARCHAR)".to_owned()]
    }

    /// Gives the SQL around a value that makes it equal every text, for a system that types a query
    /// by the rows it gives.
    fn any_text(&self) -> Option<[String; 2]> {
        None
    }

    /// Writes `other` in the form that a member of the family of `stored` would have.
    fn as_stored(&self, _stored: &Stored, other: &Scalar) -> Option<String> {
        other.constant.is_some().then(|| other.to_string())
    }

    /// Writes a form of `value` on which `<` and ORDER BY give our order.
    fn ordered(&self, value: &Scalar) -> Option<String> {
        (!value.bounds.fetch_only).then(|| value.to_string())
    }

    /// Whether sorting or grouping looks at the whole of each of these keys.
    fn sorts_whole(&self, _keys: &[&Scalar]) -> bool {
        true
    }

    /// Whether every value within `bounds` can be computed.
    fn holds(&self, _ty: Type, _bounds: Bounds) -> bool {
        true
    }

    /// Writes a query for how many pages a table has, given the constants for its schema and name.
    /// It has no row unless `page_range` works on the table.
    fn count_pages(&self, _schema: &Scalar, _name: &Scalar) -> Option<String> {
        None
    }

    /// Writes the test that a row is stored on a page from `start`, and before `end`.
    fn page_range(&self, _start: usize, _end: Option<usize>) -> Option<Vec<NativePiece>> {
        None
    }

    /// Writes a test that every row passes, and that makes the system descend an index once for each
    /// value of its first column. `table` is the same table as `alias`, under the alias `each`.
    fn skip_scan(&self, _table: &str, _alias: &str, _column: &str) -> Option<String> {
        None
    }

    /// Whether NaN, above all numbers, is the only thing that `value` can be if it is not valid.
    fn is_number_or_nan(&self, _value: &Scalar) -> bool {
        false
    }

    /// Writes the tests that `value` is not below all valid ones and not above them, if together
    /// they say that it is valid. A comparison can make one of them needless.
    fn finite_tests(&self, _value: &Scalar) -> Option<[String; 2]> {
        None
    }

    /// Writes a test that a text matches a regular expression.
    fn matches(&self, _text: &Scalar, _regex: &Regex) -> Option<String> {
        None
    }

    /// Writes [`Op::Upper`] or [`Op::Lower`] for an ASCII text, and a test that it is not ASCII.
    fn ascii_case(&self, _op: &Op, _text: &Scalar) -> Option<[String; 2]> {
        None
    }

    fn spatial(&self) -> Option<&dyn SpatialDialect> {
        None
    }

    /// Whether the server takes a statement as large as this.
    fn runs(&self, _sql: &str) -> bool {
        true
    }

    fn not_null(&self, sql: &str, ty: Type) -> String {
        match ty == Type::Bool && self.capabilities().only_select_project_join {
            true => format!("(CASE WHEN {sql} OR NOT {sql} THEN 1 ELSE 0 END = 1)"),
            false => format!("({sql} IS NOT NULL)"),
        }
    }

    /// Writes a text with at least its ASCII letters in lower case.
    fn fold_case(&self, text: &Scalar) -> String {
        format!("lower({text})")
    }

    /// Writes an operation that is not alike in every system.
    fn function(&self, op: &Op, args: &[Scalar]) -> Option<String>;

    /// A stored form for the result of [`SqlDialect::function`], where that has one.
    fn stored_result(&self, _op: &Op, _args: &[Scalar]) -> Option<Stored> {
        None
    }

    /// A scaled form for the result of [`SqlDialect::function`], where that has one.
    fn scaled_result(&self, _op: &Op, _args: &[Scalar]) -> Option<Scaled> {
        None
    }

    /// Writes any aggregate but `Count`. `distinct` is the keyword with a space, or empty.
    fn aggregate(&self, _function: &Aggregate, _distinct: &str, _arg: &Scalar) -> Option<String> {
        None
    }
}

pub(crate) fn list(items: impl IntoIterator<Item: Display>, between: &str) -> String {
    items.into_iter().join(between)
}

/// Returns the first word of a type's name, such as `decimal` for `decimal(10,2) unsigned`.
pub(crate) fn base_type(name: &str) -> &str {
    name.split(['(', ' ']).next().unwrap_or_default()
}

/// The numbers in a type's name: 10 and 2 in `decimal(10,2)`.
pub(crate) fn type_arguments(name: &str) -> Vec<i64> {
    let inside = name.split_once('(').and_then(|(_, rest)| rest.split_once(')'));
    inside.map_or_else(Vec::new, |(inside, _)| {
        inside.split(',').filter_map(|number| number.trim().parse().ok()).collect()
    })
}

pub(crate) fn is_uuid(text: &str) -> bool {
    text.split('-').map(str::len).eq([8, 4, 4, 4, 12])
        && text.bytes().all(|b| matches!(b, b'0'..=b'9' | b'a'..=b'f' | b'-'))
}

/// Whether `text` is how some binary value is spelled.
pub(crate) fn is_hex(text: &str) -> bool {
    text.len().is_multiple_of(2) && text.bytes().all(|b| matches!(b, b'0'..=b'9' | b'A'..=b'F'))
}
