//! How Databricks understands the SQL of mappings, lenses and views.

use ontolake_catalog::system::{NameRules, OntopRules, Semantics, System};
use sqlparser::dialect::DatabricksDialect;

pub(super) static SYSTEM: System = System {
    name: "Databricks",
    parser: &DatabricksDialect,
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
    total_order: |column| format!("CAST({column} AS STRING)"),
    ontop: OntopRules {
        product_name: "SparkSQL",
        id_factories: &["SPARK"],
        ..System::STANDARD.ontop
    },
    ..System::STANDARD
};
