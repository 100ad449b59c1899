//! Maps SQL Server's column types to ours.

use ontolake_catalog::schema::Column;
use ontolake_catalog::value::{FINEST_TIME_SCALE, Type};
use oxrdf::vocab::xsd;

use crate::sql::dialect::{base_type, type_arguments};

pub(super) fn column(name: &str, native: &str) -> Column {
    let native = native.to_ascii_lowercase();
    let (base, digits) = (base_type(&native), type_arguments(&native));
    let (ty, datatype) = match base {
        "bit" => (Type::Bool, None),
        "tinyint" | "smallint" | "int" | "bigint" => (Type::Int, None),
        "decimal" | "numeric" | "money" | "smallmoney" => (Type::Decimal, None),
        "real" | "float" => (Type::Double, None),
        "date" => (Type::Date, None),
        "datetime" | "datetime2" | "smalldatetime" => (Type::Timestamp, None),
        "datetimeoffset" => (Type::Instant, None),
        "time" => (Type::Text, Some(xsd::TIME)),
        "binary" | "varbinary" | "image" | "timestamp" => (Type::Text, Some(xsd::HEX_BINARY)),
        _ => (Type::Text, None),
    };
    let exact_equality = matches!(ty, Type::Int | Type::Decimal | Type::Date);
    let is_text = matches!(base, "char" | "nchar" | "varchar" | "nvarchar" | "uniqueidentifier");
    let is_binary = datatype == Some(xsd::HEX_BINARY);
    let faithful = exact_equality || is_text || is_binary || ty == Type::Timestamp;
    // The last number in the name of such a type counts the digits after the point.
    let is_finer_than_micros =
        matches!(base, "datetime2" | "datetimeoffset") && digits.last().is_none_or(|it| *it > 6);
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
