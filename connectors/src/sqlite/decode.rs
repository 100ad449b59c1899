//! Decodes the values that SQLite returns.

use ontolake_catalog::value::Type;
use rusqlite::types::ValueRef;

use crate::arrow_types::Cell;

pub(super) fn cell<'a>(value: ValueRef<'a>, ty: Type, scratch: &'a mut String) -> Option<Cell<'a>> {
    Some(match (ty, value) {
        (_, ValueRef::Null) => Cell::Null,
        (Type::Bool, ValueRef::Integer(number)) => Cell::Bool(number != 0),
        (Type::Int, ValueRef::Integer(number)) => Cell::Int(number),
        (Type::Double, ValueRef::Real(number)) => Cell::Double(number),
        // SQLite keeps a whole real as an integer, and does not always turn it back.
        (Type::Double, ValueRef::Integer(number)) => Cell::Double(number as f64),
        (Type::Double, ValueRef::Text(b"NaN")) => Cell::Double(f64::NAN),
        (Type::Instant, ValueRef::Text(bytes)) => {
            scratch.clear();
            scratch.extend([str::from_utf8(bytes).ok()?, "Z"]);
            Cell::Spelled(scratch)
        }
        (_, ValueRef::Text(bytes)) => Cell::Spelled(str::from_utf8(bytes).ok()?),
        _ => return None,
    })
}
