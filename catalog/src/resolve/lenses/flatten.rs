//! The SQL that gives a row for each element of an array.

use crate::schema::{Column, System};

/// What follows the table `base` in FROM, the element, and its position from 1.
///
/// `declared` is the array's type as the lens has it. A JSON value that is no array has no
/// element, and an element of a JSON array is JSON. An element of an SQL array keeps its type.
pub(super) fn parts(
    system: System,
    array: &str,
    column: &Column,
    declared: &str,
) -> Option<[String; 3]> {
    let declared = declared.to_lowercase();
    let plain = |from: String| Some([from, "flat.element".to_owned(), "flat.place".to_owned()]);
    match system {
        System::Postgres => {
            let json = match column.native_type.as_str() {
                kind @ ("json" | "jsonb") => Some((kind, array.to_owned())),
                "text" if declared == "json" => Some(("json", format!("CAST({array} AS json)"))),
                "text" => Some(("jsonb", format!("CAST({array} AS jsonb)"))),
                _ if declared.matches('[').count() > 1 => return plain(subarrays(array, column)),
                _ => None,
            };
            let elements = json.map_or(format!("unnest({array})"), |(kind, value)| {
                format!("{kind}_array_elements(CASE WHEN {kind}_typeof({value}) = 'array' THEN {value} END)")
            });
            plain(format!("LATERAL {elements} WITH ORDINALITY flat (element, place)"))
        }
        System::MySql => plain(format!(
            "JSON_TABLE({array}, '$[*]' COLUMNS (place FOR ORDINALITY, element JSON PATH '$')) flat"
        )),
        System::Sqlite => Some([
            format!("json_each(CASE WHEN json_type({array}) = 'array' THEN {array} END) flat"),
            format!("{array} -> flat.fullkey"),
            "flat.key + 1".to_owned(),
        ]),
        System::DataFusion if column.native_type == "Utf8" => {
            plain(format!("UNNEST(json_elements({array})) WITH ORDINALITY flat (element, place)"))
        }
        System::Standard | System::DataFusion => {
            plain(format!("UNNEST({array}) WITH ORDINALITY flat (element, place)"))
        }
        _ => None,
    }
}

/// The arrays that make up one of PostgreSQL's with several dimensions. `unnest` alone would go
/// through all of them.
fn subarrays(array: &str, column: &Column) -> String {
    let (slice, native) = (format!("{array}[i:i]"), &column.native_type);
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
