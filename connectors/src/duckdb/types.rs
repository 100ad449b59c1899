//! Maps DuckDB's column types to ours.

use ontolake_catalog::schema::{Column, Printed};
use ontolake_catalog::value::{FINEST_TIME_SCALE, Type};
use oxrdf::vocab::xsd;

use crate::sql::dialect::{base_type, type_arguments};

/// Describes a column. `may_collate` says that a text may have another collation than the binary.
pub(super) fn column(name: &str, native: &str, may_collate: bool) -> Column {
    let native = native.to_ascii_lowercase();
    let is_zoned = native.ends_with("with time zone");
    let base = if native.ends_with(']') { "array" } else { base_type(&native) };
    let (ty, exact) = match base {
        "boolean" => (Type::Bool, true),
        "tinyint" | "smallint" | "integer" | "bigint" => (Type::Int, true),
        "utinyint" | "usmallint" | "uinteger" => (Type::Int, true),
        "decimal" | "ubigint" | "hugeint" => (Type::Decimal, true),
        "float" | "double" => (Type::Double, false),
        "date" => (Type::Date, true),
        "timestamp" if is_zoned => (Type::Instant, true),
        "timestamp" | "timestamp_s" | "timestamp_ms" => (Type::Timestamp, true),
        "timestamp_ns" => (Type::Timestamp, false),
        _ => (Type::Text, base == "varchar"),
    };
    let mut column = Column { exact_equality: exact, faithful: exact, ..Column::new(name, ty) };
    match base {
        "ubigint" | "hugeint" => column.datatype = xsd::INTEGER,
        "timestamp_ns" => column.scale = Some(FINEST_TIME_SCALE),
        "time" if !is_zoned => column.datatype = xsd::TIME,
        "blob" => column.datatype = xsd::HEX_BINARY,
        "interval" => column.printed = Some(Printed::Interval),
        "bit" => column.printed = Some(Printed::Bits),
        "uuid" => column.printed = Some(Printed::Uuid),
        "varchar" if may_collate => {
            (column.exact_equality, column.collation) = (false, Some("unknown".to_owned()));
        }
        _ => {}
    }
    if ty == Type::Decimal {
        column.scale = u32::try_from(*type_arguments(&native).get(1).unwrap_or(&0)).ok();
        column.always_valid = true;
    }
    Column { native_type: native, ..column }
}
