//! How SQL Server understands the SQL of mappings, lenses and views.

use ontolake_catalog::system::{NameRules, OntopRules, System};
use sqlparser::dialect::MsSqlDialect;

pub(super) static SYSTEM: System = System {
    name: "SQL Server",
    parser: &MsSqlDialect {},
    names: NameRules { other_quotes: &['['], ..System::STANDARD.names },
    flatten: None,
    total_order: |column| format!("CAST({column} AS varbinary(max))"),
    ontop: OntopRules {
        product_name: "Microsoft SQL Server",
        id_factories: &["MSSQLSERVER"],
        ..System::STANDARD.ontop
    },
    ..System::STANDARD
};
