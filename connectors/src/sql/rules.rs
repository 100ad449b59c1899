//! What each database system must say about itself.

use ontolake_catalog::op::{Aggregate, Op};
use ontolake_catalog::schema::Column;
use ontolake_catalog::value::{Type, Value};

use super::regex::Regex;
use super::scalar::{Bounds, Scalar, Stored};
use crate::arrow_types::temporal::Epoch;

pub(crate) struct Capabilities {
    pub hash_joins: bool,
    /// Otherwise an uncorrelated `IN (SELECT …)` runs better than EXISTS.
    pub decorrelates_exists: bool,
    /// It runs any correlated EXISTS and recursive query.
    pub has_subqueries: bool,
    pub null_sorts_first: bool,
    /// Outside an aggregate, a grouped query may mention only its keys.
    pub strict_grouping: bool,
    pub values: ValuesSyntax,
    /// What stands after LIMIT when there is only an offset.
    pub no_limit: &'static str,
    /// OFFSET stands before LIMIT.
    pub offset_first: bool,
    pub max_tables: usize,
    pub max_columns: usize,
    pub max_branches: usize,
}

pub(crate) enum ValuesSyntax {
    /// VALUES is a query, whose columns are `column1`, `column2` and so on.
    Numbered,
    /// A UNION of one SELECT for each row.
    Union,
}

pub(crate) trait Rules: Send + Sync {
    fn capabilities(&self) -> &Capabilities;

    /// It is sent only scans, joins and filters, and compares only exact numbers, dates and
    /// timestamps.
    /// It has no boolean values, so a `Bool` is a predicate.
    fn is_bare(&self) -> bool {
        false
    }

    /// Whether it can be made to compare texts by code point. Otherwise it is not asked to match,
    /// group, sort or deduplicate them.
    fn compares_texts(&self) -> bool {
        true
    }

    fn identifier(&self, name: &str) -> String;

    /// What stands before a table's schema.
    fn catalog(&self) -> &str {
        ""
    }

    /// The value of a column, whose stored form is `raw`.
    fn column(&self, raw: &str, column: &Column) -> Scalar;

    fn literal(&self, value: &Value) -> Option<String>;

    /// A text constant that keeps the invariant of [`Scalar`] with no column beside it.
    fn standalone_text(&self, literal: &str) -> String {
        literal.to_owned()
    }

    /// `other`, in a form that is equal to `stored` as a member of its family would be.
    fn as_stored(&self, stored: &Stored, other: &Scalar) -> Option<String>;

    /// A form of `value` on which `<` and ORDER BY give our order.
    fn ordered(&self, value: &Scalar) -> Option<String>;

    /// Whether sorting or grouping looks at the whole of each of these keys.
    fn sorts_whole(&self, _keys: &[&Scalar]) -> bool {
        true
    }

    /// The epoch of its timestamps, if its values are read in native forms. That takes a system
    /// whose dates are all in the calendar, and whose decimals keep to their declared digits.
    fn native_epoch(&self) -> Option<Epoch> {
        None
    }

    /// Whether every value within `bounds` can be computed.
    fn holds(&self, _ty: Type, _bounds: Bounds) -> bool {
        true
    }

    /// A query for how many pages a table has, given the constants for its schema and name. It has
    /// no row unless [`Dialect::is_in_pages`](super::Dialect::is_in_pages) works on the table.
    fn count_pages(&self, _schema: &Scalar, _name: &Scalar) -> Option<String> {
        None
    }

    /// Whether it reads a table for a condition on a later column of an index, though reading
    /// the whole index is several times as fast.
    fn overlooks_indexes(&self) -> bool {
        false
    }

    /// Whether it finds a subquery's columns by their bare names when it moves a condition into
    /// that subquery, and so may take a result column for a grouped column of the same name.
    fn moves_conditions_by_name(&self) -> bool {
        false
    }

    /// Whether NaN, above all numbers, is the only thing that `value` can be if it is not valid.
    fn is_number_or_nan(&self, _value: &Scalar) -> bool {
        false
    }

    /// See [`Dialect::computes_with_nan`](super::Dialect::computes_with_nan).
    fn computes_with_nan(&self) -> bool {
        false
    }

    /// Tests that `value` is not below all valid ones and not above them, if together they say that
    /// it is valid. A comparison can make one needless.
    fn finite_tests(&self, _value: &Scalar) -> Option<[String; 2]> {
        None
    }

    /// A test that a text matches a regular expression.
    fn matches(&self, _text: &Scalar, _regex: &Regex) -> Option<String> {
        None
    }

    /// [`Op::Upper`] or [`Op::Lower`] for a text that is ASCII, and a test that it is not.
    fn ascii_case(&self, _op: &Op, _text: &Scalar) -> Option<[String; 2]> {
        None
    }

    /// Whether the server takes a statement as large as this.
    fn runs(&self, _sql: &str) -> bool {
        true
    }

    fn not_null(&self, sql: &str, _ty: Type) -> String {
        format!("({sql} IS NOT NULL)")
    }

    /// A text with at least its ASCII letters in lower case.
    fn fold_case(&self, text: &Scalar) -> String;

    /// An operation that is not written alike in every system.
    fn function(&self, op: &Op, args: &[Scalar]) -> Option<String>;

    /// A stored form for the result of [`Rules::function`], where that has one.
    fn stored_result(&self, _op: &Op, _args: &[Scalar]) -> Option<Stored> {
        None
    }

    /// Any aggregate but `Count`. `distinct` is the keyword with a space, or empty.
    fn aggregate(&self, function: &Aggregate, distinct: &str, arg: &Scalar) -> Option<String>;
}

/// `text` between two of `quote`, which is doubled inside.
pub(crate) fn quoted(text: &str, quote: char) -> String {
    let mut sql = String::with_capacity(text.len() + 2);
    sql.push(quote);
    for c in text.chars() {
        if c == quote {
            sql.push(quote);
        }
        sql.push(c);
    }
    sql.push(quote);
    sql
}

pub(crate) fn list(
    items: impl IntoIterator<Item = impl std::fmt::Display>,
    between: &str,
) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(between)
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
