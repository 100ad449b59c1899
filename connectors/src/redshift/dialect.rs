//! Says where the SQL of Redshift departs from the standard.

use ontolake_catalog::op::{Field, Op};

use crate::adbc::{Syntax, standard_function};
use crate::sql::dialect::Capabilities;

pub(super) const SYNTAX: Syntax = Syntax {
    capabilities: Capabilities {
        // It ignores the trailing spaces of a column's values, but not those of constants. So no
        // probe can tell.
        compares_texts: false,
        no_limit: "ALL",
        max_slice: i32::MAX as u64,
        max_tables: 32,
        ..Syntax::STANDARD.capabilities
    },
    // A plain VARCHAR is cut after 256 bytes.
    text_type: "VARCHAR(65535)",
    function: |op, args| match (op, args) {
        // It has no year 0.
        (Op::Extract(Field::Year), [a]) => {
            let year = format!("CAST(EXTRACT(YEAR FROM {a}) AS BIGINT)");
            Some(format!("CASE WHEN {year} < 0 THEN {year} + 1 ELSE {year} END"))
        }
        (Op::Extract(_), _) => standard_function(op, args),
        _ => None,
    },
    ..Syntax::STANDARD
};
