//! Maps MySQL's column types to ours.

use ontolake_catalog::schema::{Column, Printed};
use ontolake_catalog::spatial::{Geometry, GeometryType};
use ontolake_catalog::value::Type;
use oxrdf::vocab::xsd;

use crate::sql::dialect::{base_type, type_arguments};
use crate::sql::scalar::UNBOUNDED;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Int,
    Decimal,
    Float,
    Double,
    Bit,
    Date,
    DateTime,
    Timestamp,
    Time,
    Year,
    Text,
    Binary,
    Geometry,
    Other,
}

/// Returns the kind of a type that `information_schema` names, and its most characters or digits.
pub(super) fn classify(native: &str) -> (Kind, u32) {
    let arguments = type_arguments(native);
    let argument = |i: usize| arguments.get(i).and_then(|n| u32::try_from(*n).ok());
    match base_type(native) {
        "bigint" if native.contains("unsigned") => (Kind::Decimal, 20),
        "tinyint" | "smallint" | "mediumint" | "int" | "bigint" => (Kind::Int, 19),
        "decimal" => {
            (Kind::Decimal, argument(0).unwrap_or(10).saturating_sub(argument(1).unwrap_or(0)))
        }
        "float" => (Kind::Float, 0),
        "double" => (Kind::Double, 0),
        "bit" => (Kind::Bit, 64),
        "date" => (Kind::Date, 0),
        "datetime" => (Kind::DateTime, 0),
        "timestamp" => (Kind::Timestamp, 0),
        "time" => (Kind::Time, 17),
        "year" => (Kind::Year, 4),
        "char" | "varchar" => (Kind::Text, argument(0).unwrap_or(UNBOUNDED)),
        "tinytext" => (Kind::Text, 255),
        "text" => (Kind::Text, 65535),
        "mediumtext" | "longtext" => (Kind::Text, UNBOUNDED),
        "binary" | "varbinary" => {
            (Kind::Binary, argument(0).map_or(UNBOUNDED, |n| n.saturating_mul(2)))
        }
        "tinyblob" | "blob" | "mediumblob" | "longblob" => (Kind::Binary, UNBOUNDED),
        "geometry" | "point" | "linestring" | "polygon" | "multipoint" | "multilinestring"
        | "multipolygon" | "geometrycollection" | "geomcollection" => (Kind::Geometry, UNBOUNDED),
        "enum" | "set" => (Kind::Other, u32::try_from(native.len()).unwrap_or(UNBOUNDED)),
        "uuid" | "inet4" | "inet6" => (Kind::Other, 45),
        "other" => (Kind::Other, argument(0).unwrap_or(UNBOUNDED)),
        _ => (Kind::Other, UNBOUNDED),
    }
}

/// Describes a column. `binary` is the collation under which `=` goes by code point.
pub(super) fn column(
    name: &str,
    native: String,
    collation: Option<String>,
    binary: &str,
) -> Column {
    let (kind, _) = classify(&native);
    let flag = native.starts_with("tinyint(1)") || native == "bit(1)";
    let ty = match kind {
        _ if flag => Type::Int,
        Kind::Int => Type::Int,
        Kind::Decimal => Type::Decimal,
        Kind::Float | Kind::Double => Type::Double,
        Kind::Date => Type::Date,
        Kind::DateTime => Type::Timestamp,
        Kind::Timestamp => Type::Instant,
        _ => Type::Text,
    };
    let mut column = Column::new(name, ty);
    match kind {
        _ if flag => column.datatype = xsd::BOOLEAN,
        Kind::Decimal if native.starts_with("bigint") => column.datatype = xsd::INTEGER,
        Kind::Time => column.datatype = xsd::TIME,
        Kind::Year => column.datatype = xsd::G_YEAR,
        Kind::Binary => column.datatype = xsd::HEX_BINARY,
        Kind::Geometry => {
            // Both systems store an SRID and then WKB, which has the longitude first.
            let declared = GeometryType { has_srid_first: true, ..GeometryType::default() };
            column.geometry = Some(Geometry::Converted { declared, to_wkb: "HEX" });
        }
        Kind::Bit => column.printed = Some(Printed::Bits),
        Kind::Other if native == "uuid" => column.printed = Some(Printed::Uuid),
        _ => {}
    }
    if kind == Kind::Decimal {
        column.always_valid = true;
        column.scale = u32::try_from(*type_arguments(&native).get(1).unwrap_or(&0)).ok();
    }
    column.exact_equality = match kind {
        Kind::Int | Kind::Decimal | Kind::Date | Kind::DateTime | Kind::Timestamp => true,
        Kind::Double => !native.contains('('),
        Kind::Text => collation.as_deref() == Some(binary) && !native.starts_with("char"),
        _ => false,
    };
    Column { native_type: native, collation, ..column }
}
