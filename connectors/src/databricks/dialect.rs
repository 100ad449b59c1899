//! Says where the SQL of Databricks departs from the standard.

use crate::adbc::{Syntax, backslash_escaped, named_function};
use crate::sql::dialect::{Capabilities, quoted};

pub(super) const SYNTAX: Syntax = Syntax {
    capabilities: Capabilities {
        no_limit: "ALL",
        max_slice: i32::MAX as u64,
        max_tables: 32,
        ..Syntax::STANDARD.capabilities
    },
    identifier: |name| quoted(name, '`'),
    text: |text| Some(backslash_escaped(text, '\'')),
    text_type: "STRING",
    double_type: "DOUBLE",
    timestamp_type: "TIMESTAMP_NTZ",
    instant_type: "TIMESTAMP",
    may_pad: true,
    function: named_function,
    ..Syntax::STANDARD
};
