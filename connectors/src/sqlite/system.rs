//! How SQLite understands the SQL of mappings, lenses and views.

use ontolake_catalog::system::{Array, Flattened, NameRules, OntopRules, Semantics, System};
use sqlparser::dialect::SQLiteDialect;

pub(super) static SYSTEM: System = System {
    name: "SQLite",
    parser: &SQLiteDialect {},
    names: NameRules {
        strict_quote: '`',
        other_quotes: &['`', '['],
        numbers_duplicates: true,
        ..System::STANDARD.names
    },
    semantics: Semantics {
        comma_is_join: true,
        with_is_recursive: true,
        any_value_is_condition: true,
        has_date_literals: false,
        is_dynamically_typed: true,
        allows_ungrouped_columns: true,
        has_set_returning_functions: false,
        ..System::STANDARD.semantics
    },
    flatten: Some(|Array { sql, .. }| Flattened {
        from: format!("json_each(CASE WHEN json_type({sql}) = 'array' THEN {sql} END) flat"),
        element: format!("{sql} -> flat.fullkey"),
        position: "flat.key + 1".to_owned(),
    }),
    total_order: |column| format!("quote({column})"),
    // Ontop does not know SQLite. Its rules for DuckDB's names are the same.
    ontop: OntopRules {
        product_name: "SQLite",
        id_factories: &["DUCKDB"],
        ..System::STANDARD.ontop
    },
    ..System::STANDARD
};
