//! Maps Oracle's column types to ours.

use ontolake_catalog::schema::Column;
use ontolake_catalog::value::{FINEST_TIME_SCALE, Type};
use oxrdf::vocab::xsd;

use crate::sql::dialect::{base_type, type_arguments};

pub(super) fn column(name: &str, native: &str) -> Column {
    let native = native.to_ascii_lowercase();
    let (base, digits) = (base_type(&native), type_arguments(&native));
    let is_whole = !digits.is_empty() && digits.get(1).is_none_or(|scale| *scale <= 0);
    let (ty, datatype) = match base {
        "boolean" => (Type::Bool, None),
        "number" if is_whole && digits[0] - digits.get(1).unwrap_or(&0) <= 18 => (Type::Int, None),
        "number" => (Type::Decimal, is_whole.then_some(xsd::INTEGER)),
        "real" | "float" | "binary_float" | "binary_double" => (Type::Double, None),
        "timestamp" if native.ends_with("zone") => (Type::Instant, None),
        // Oracle's DATE has a time of day.
        "date" | "timestamp" => (Type::Timestamp, None),
        "raw" | "blob" | "bfile" => (Type::Text, Some(xsd::HEX_BINARY)),
        _ => (Type::Text, (native == "long raw").then_some(xsd::HEX_BINARY)),
    };
    let exact_equality = matches!(ty, Type::Int | Type::Decimal);
    let is_text = matches!(base, "char" | "nchar" | "varchar" | "varchar2" | "nvarchar2");
    let faithful = exact_equality || is_text || datatype.is_some() || ty == Type::Timestamp;
    let is_finer_than_micros = base == "timestamp" && digits.last().is_some_and(|it| *it > 6);
    let column = Column::new(name, ty);
    Column {
        datatype: datatype.unwrap_or(column.datatype),
        exact_equality,
        faithful,
        scale: is_finer_than_micros.then_some(FINEST_TIME_SCALE),
        always_valid: true,
        native_type: native,
        ..column
    }
}
