//! Decodes the JSON values in Trino's answers.

use ontolake_catalog::value::Type;
use serde_json::Value;

use crate::arrow_types::Cell;
use crate::spell;

pub(super) fn cell<'a>(value: &'a Value, ty: Type, scratch: &'a mut String) -> Option<Cell<'a>> {
    Some(match (ty, value) {
        (_, Value::Null) => Cell::Null,
        (Type::Bool, _) => Cell::Bool(value.as_bool()?),
        (Type::Int, _) => Cell::Int(value.as_i64()?),
        (Type::Double, _) => Cell::Double(value.as_str()?.parse().ok()?),
        (Type::Text, _) => Cell::Spelled(value.as_str()?),
        (Type::Decimal, _) => {
            Cell::Spelled(spell::trim_decimal(value.as_str().filter(|it| spell::is_decimal(it))?))
        }
        (Type::Date | Type::Timestamp | Type::Instant, _) => {
            *scratch =
                spell::trim_decimal(value.as_str()?.trim_start_matches('+')).replace(' ', "T");
            // The column may have another type since it was loaded.
            let is_moment = scratch.chars().all(|c| c.is_ascii_digit() || "-T:.".contains(c));
            if !is_moment || scratch.contains('T') == (ty == Type::Date) {
                return None;
            }
            scratch.extend((ty == Type::Instant).then_some('Z'));
            Cell::Spelled(scratch)
        }
    })
}
