//! How Trino understands the SQL of mappings, lenses and views.

use ontolake_catalog::system::{OntopRules, System};

pub(super) static SYSTEM: System = System {
    name: "Trino",
    ontop: OntopRules {
        id_factories: &["DUCKDB"],
        lowers_provenance: true,
        ..System::STANDARD.ontop
    },
    ..System::STANDARD
};
