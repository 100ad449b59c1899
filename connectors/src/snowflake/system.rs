//! How Snowflake understands the SQL of mappings, lenses and views.

use ontolake_catalog::system::{Folding, NameRules, OntopRules, Semantics, System};
use sqlparser::dialect::SnowflakeDialect;

pub(super) static SYSTEM: System = System {
    name: "Snowflake",
    parser: &SnowflakeDialect,
    names: NameRules {
        folding: Folding::Upper,
        are_equal: str::eq,
        case_note: Some("Snowflake reads a name in upper case, unless it stands in double quotes"),
        ..System::STANDARD.names
    },
    semantics: Semantics { has_backslash_escapes: true, ..System::STANDARD.semantics },
    flatten: None,
    ontop: OntopRules {
        product_name: "Snowflake",
        id_factories: &["SNOWFLAKE"],
        ..System::STANDARD.ontop
    },
    ..System::STANDARD
};
