//! How BigQuery understands the SQL of mappings, lenses and views.

use ontolake_catalog::system::{NameRules, OntopRules, Semantics, System};
use sqlparser::dialect::BigQueryDialect;

pub(super) static SYSTEM: System = System {
    name: "BigQuery",
    parser: &BigQueryDialect,
    names: NameRules {
        quote: '`',
        strict_quote: '`',
        other_quotes: &['`'],
        ..System::STANDARD.names
    },
    // As under MySQL's modes, `"x"` may be a text.
    semantics: Semantics {
        has_sql_modes: true,
        has_backslash_escapes: true,
        ..System::STANDARD.semantics
    },
    flatten: None,
    total_order: |column| format!("TO_JSON_STRING({column})"),
    ontop: OntopRules {
        product_name: "Google BigQuery",
        id_factories: &["BIGQUERY"],
        ..System::STANDARD.ontop
    },
    ..System::STANDARD
};
