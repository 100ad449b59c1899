//! The SQL that gives a row for each element of an array.

use crate::schema::{Column, System};

/// What follows the table `base` in FROM, the element, and its position from 1.
///
/// `declared` is the array's type as the lens has it. A JSON value that is no array has no
/// element, and an element of a JSON array is JSON.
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
                // `unnest` would go through every level.
                _ => declared.contains("[][]").then(|| ("jsonb", format!("to_jsonb({array})"))),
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
        _ => None,
    }
}
