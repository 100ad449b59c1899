//! Says where the SQL of BigQuery departs from the standard.

use ontolake_catalog::op::Op;

use crate::adbc::{Syntax, backslash_escaped, named_function};
use crate::sql::dialect::Capabilities;

pub(super) const SYNTAX: Syntax = Syntax {
    capabilities: Capabilities {
        // A query without FROM may have no WHERE.
        one_row: " FROM UNNEST([1])",
        union_distinct: "UNION DISTINCT",
        // The limit and the offset together must fit in 63 bits.
        no_limit: "4611686018427387903",
        max_slice: 1 << 62,
        max_tables: 32,
        ..Syntax::STANDARD.capabilities
    },
    identifier: |name| backslash_escaped(name, '`'),
    text: |text| Some(backslash_escaped(text, '\'')),
    text_type: "STRING",
    double_type: "FLOAT64",
    timestamp_type: "DATETIME",
    instant_type: "TIMESTAMP",
    // NUMERIC rounds to nine places, and a cast takes no precision.
    decimal_type: |_, _| "BIGNUMERIC".to_owned(),
    exact_scale: Some(38),
    function: |op, args| match (op, args) {
        (Op::Contains, [a, b]) => Some(format!("(STRPOS({a}, {b}) > 0)")),
        (Op::StartsWith, [a, b]) => Some(format!("STARTS_WITH({a}, {b})")),
        (Op::EndsWith, [a, b]) => Some(format!("ENDS_WITH({a}, {b})")),
        _ => named_function(op, args),
    },
    ..Syntax::STANDARD
};
