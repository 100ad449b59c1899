//! Maps Trino's column types to ours.

use ontolake_catalog::schema::{Column, Printed};
use ontolake_catalog::value::{FINEST_TIME_SCALE, Type};
use oxrdf::vocab::xsd;

use crate::sql::dialect::{base_type, type_arguments};

pub(super) fn column(name: &str, native: &str) -> Column {
    let native = native.to_ascii_lowercase();
    let (base, digits) = (base_type(&native), type_arguments(&native));
    let is_zoned = native.ends_with("with time zone");
    let fits_micros = digits.iter().all(|digits| *digits <= 6);
    let (ty, exact) = match base {
        "boolean" => (Type::Bool, true),
        "tinyint" | "smallint" | "integer" | "bigint" => (Type::Int, true),
        "decimal" => (Type::Decimal, true),
        "real" | "double" => (Type::Double, false),
        "date" => (Type::Date, true),
        "timestamp" => (if is_zoned { Type::Instant } else { Type::Timestamp }, fits_micros),
        _ => (Type::Text, base == "varchar"),
    };
    let mut column = Column { exact_equality: exact, faithful: exact, ..Column::new(name, ty) };
    match base {
        "decimal" => column.scale = u32::try_from(*digits.get(1).unwrap_or(&0)).ok(),
        "timestamp" if !fits_micros => column.scale = Some(FINEST_TIME_SCALE),
        "time" if !is_zoned => column.datatype = xsd::TIME,
        "varbinary" => column.datatype = xsd::HEX_BINARY,
        "interval" => column.printed = Some(Printed::Interval),
        "uuid" => column.printed = Some(Printed::Uuid),
        "char" if digits != [1] => column.printed = Some(Printed::Padded),
        _ => {}
    }
    Column { always_valid: true, native_type: native, ..column }
}
