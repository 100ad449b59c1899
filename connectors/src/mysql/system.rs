//! How MySQL and MariaDB understand the SQL of mappings, lenses and views.

use ontolake_catalog::system::{
    Array, Flattened, MergedColumns, NameRules, OntopRules, Semantics, System, eq_ignore_case,
};
use ontolake_catalog::value::Type;
use sqlparser::dialect::MySqlDialect;

pub(super) static SYSTEM: System = System {
    name: "MySQL",
    parser: &MySqlDialect {},
    names: NameRules {
        are_equal: eq_ignore_case,
        quote: '`',
        strict_quote: '`',
        other_quotes: &['`'],
        case_note: Some("this server tells table names apart by letter case"),
        ..System::STANDARD.names
    },
    semantics: Semantics {
        merged_columns: MergedColumns::FirstInTableOrder,
        has_sql_modes: true,
        has_backslash_escapes: true,
        any_value_is_condition: true,
        zero_date_is_null: true,
        allows_ungrouped_columns: true,
        has_set_returning_functions: false,
        hides_decimal_digits: true,
        ..System::STANDARD.semantics
    },
    flatten: Some(flatten),
    total_order: |column| format!("CAST({column} AS BINARY)"),
    ontop: OntopRules {
        product_name: "MySQL",
        id_factories: &["MYSQL-U", "MYSQL-D"],
        lowers_provenance: false,
        spelling: ontop_spelling,
    },
    ..System::STANDARD
};

fn ontop_spelling(ty: Type) -> Option<(&'static str, &'static str)> {
    match ty {
        Type::Decimal | Type::Double => Some(("CAST(", " AS CHAR)")),
        Type::Instant => Some(("CONCAT(REPLACE(CAST(", " AS CHAR), ' ', 'T'), '+00:00')")),
        _ => None,
    }
}

fn flatten(Array { sql, .. }: &Array<'_>) -> Flattened {
    let columns = "place FOR ORDINALITY, element JSON PATH '$'";
    Flattened::from_item(format!("JSON_TABLE({sql}, '$[*]' COLUMNS ({columns})) flat"))
}
