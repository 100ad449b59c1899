//! How PostgreSQL understands the SQL of mappings, lenses and views.

use ontolake_catalog::system::{
    Array, Flattened, Folding, MergedColumns, NameRules, OntopRules, Semantics, System,
};
use ontolake_catalog::value::Type;
use sqlparser::dialect::PostgreSqlDialect;

const WITHOUT_EQUALITY: [&str; 10] =
    ["json", "jsonpath", "xml", "point", "line", "lseg", "box", "path", "polygon", "circle"];

pub(super) static SYSTEM: System = System {
    name: "PostgreSQL",
    parser: &PostgreSqlDialect {},
    names: NameRules {
        folding: Folding::AsciiLower,
        are_equal: str::eq,
        case_note: Some("PostgreSQL reads a name in lower case, unless it stands in double quotes"),
        ..System::STANDARD.names
    },
    semantics: Semantics {
        merged_columns: MergedColumns::FirstInJoinOrder,
        reads_quoted_numbers: true,
        prints_text_casts: true,
        ..System::STANDARD.semantics
    },
    flatten: Some(flatten),
    // The name of an array type is that of its elements, after an underscore.
    lacks_equality: |native| WITHOUT_EQUALITY.contains(&native.trim_start_matches('_')),
    total_order: |column| format!("CAST({column} AS text) COLLATE \"C\""),
    ontop: OntopRules {
        product_name: "PostgreSQL",
        id_factories: &["POSTGRESQL"],
        lowers_provenance: false,
        spelling: ontop_spelling,
    },
};

fn ontop_spelling(ty: Type) -> Option<(&'static str, &'static str)> {
    match ty {
        Type::Decimal | Type::Double => Some(("CAST(", " AS text)")),
        Type::Instant => Some(("to_jsonb(", ") #>> '{}'")),
        _ => None,
    }
}

fn flatten(&Array { sql, native_type, declared_type }: &Array<'_>) -> Flattened {
    let of_json = |kind: &str, json: &str| {
        format!("{kind}_array_elements(CASE WHEN {kind}_typeof({json}) = 'array' THEN {json} END)")
    };
    let elements = match native_type {
        "json" | "jsonb" => of_json(native_type, sql),
        "text" if declared_type == "json" => of_json("json", &format!("CAST({sql} AS json)")),
        "text" => of_json("jsonb", &format!("CAST({sql} AS jsonb)")),
        _ if declared_type.matches('[').count() > 1 => {
            return Flattened::from_item(subarrays(sql, native_type));
        }
        _ => format!("unnest({sql})"),
    };
    Flattened::from_item(format!("LATERAL {elements} WITH ORDINALITY flat (element, place)"))
}

/// Gives a row for each array inside one of several dimensions, which `unnest` would flatten whole.
fn subarrays(array: &str, native: &str) -> String {
    let slice = format!("{array}[i:i]");
    let mut element = format!("ARRAY(SELECT unnest({slice}))");
    // A slice has the dimensions of its array, and only its text can lose the outer one.
    if native.starts_with('_') {
        let inner = format!("CAST(left(substr(CAST({slice} AS text), 2), -1) AS {native})");
        element = format!("CASE WHEN array_ndims({array}) > 2 THEN {inner} ELSE {element} END");
    }
    format!(
        "LATERAL (SELECT {element} AS element, i - array_lower({array}, 1) + 1 AS place \
         FROM generate_subscripts({array}, 1) i) flat"
    )
}
