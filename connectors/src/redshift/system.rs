//! How Redshift understands the SQL of mappings, lenses and views.

use ontolake_catalog::system::{Folding, NameRules, OntopRules, Semantics, System};
use sqlparser::dialect::RedshiftSqlDialect;

pub(super) static SYSTEM: System = System {
    name: "Redshift",
    parser: &RedshiftSqlDialect {},
    // By default, Redshift also reads a name in double quotes in lower case.
    names: NameRules { folding: Folding::AsciiLower, ..System::STANDARD.names },
    semantics: Semantics { has_backslash_escapes: true, ..System::STANDARD.semantics },
    flatten: None,
    ontop: OntopRules {
        product_name: "Redshift",
        id_factories: &["POSTGRESQL"],
        ..System::STANDARD.ontop
    },
    ..System::STANDARD
};
