//! How Oracle understands the SQL of mappings, lenses and views.

use ontolake_catalog::system::{Folding, NameRules, OntopRules, Semantics, System};

pub(super) static SYSTEM: System = System {
    name: "Oracle",
    names: NameRules { folding: Folding::Upper, are_equal: str::eq, ..System::STANDARD.names },
    semantics: Semantics { empty_string_is_null: true, ..System::STANDARD.semantics },
    flatten: None,
    total_order: |column| format!("DUMP({column})"),
    ontop: OntopRules {
        product_name: "Oracle",
        id_factories: &["ORACLE"],
        ..System::STANDARD.ontop
    },
    ..System::STANDARD
};
