//! Says where the SQL of Snowflake departs from the standard.

use crate::adbc::{Syntax, named_function};
use crate::sql::dialect::{Capabilities, quoted};

pub(super) const SYNTAX: Syntax = Syntax {
    capabilities: Capabilities {
        no_limit: "NULL",
        max_tables: 64,
        max_branches: 100,
        ..Syntax::STANDARD.capabilities
    },
    text: |text| (!text.contains('\0')).then(|| quoted(&text.replace('\\', r"\\"), '\'')),
    // A setting decides what a plain TIMESTAMP is.
    timestamp_type: "TIMESTAMP_NTZ",
    instant_type: "TIMESTAMP_TZ",
    // A product with more places is rounded.
    exact_scale: Some(12),
    has_decimal_integers: true,
    function: named_function,
    ..Syntax::STANDARD
};
