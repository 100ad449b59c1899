//! Describes how DataFusion understands the SQL of mappings over lakes and across sources.

use ontolake_catalog::system::{
    Flattened, NameRules, OntopRules, Semantics, System, eq_ignore_case,
};

pub(super) static SYSTEM: System = System {
    name: "a lake",
    names: NameRules {
        are_equal: eq_ignore_case,
        other_quotes: &['`'],
        has_nested_schemas: true,
        ..System::STANDARD.names
    },
    semantics: Semantics { is_local: true, ..System::STANDARD.semantics },
    flatten: Some(|array| match array.native_type {
        "Utf8" => Flattened::unnest(&format!("json_elements({})", array.sql)),
        _ => Flattened::unnest(array.sql),
    }),
    ontop: OntopRules { id_factories: &["DUCKDB"], ..System::STANDARD.ontop },
    ..System::STANDARD
};
