//! How DuckDB understands the SQL of mappings, lenses and views.

use ontolake_catalog::system::{NameRules, OntopRules, System};

pub(super) static SYSTEM: System = System {
    name: "DuckDB",
    names: NameRules { other_quotes: &['\''], has_file_tables: true, ..System::STANDARD.names },
    ontop: OntopRules {
        id_factories: &["DUCKDB"],
        lowers_provenance: true,
        ..System::STANDARD.ontop
    },
    ..System::STANDARD
};
