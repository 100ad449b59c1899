//! Maps PostgreSQL's column types to ours.

use std::collections::HashMap;

use ontolake_catalog::schema::{Column, Printed};
use ontolake_catalog::spatial::{Geometry, GeometryType, Kinds, Srid};
use ontolake_catalog::value::Type;
use oxrdf::vocab::xsd;
use tokio_postgres::types::Type as Pg;

/// This starts the name of a collation under which different texts may be equal.
pub(super) const NONDETERMINISTIC: &str = "nondeterministic ";

pub(super) enum UserType {
    /// A domain has the OID of its base type and a type modifier.
    Domain(u32, i32),
    Enum,
    CaseInsensitiveText,
    /// This is PostGIS's `geometry`, or its `geography`.
    Shapes {
        is_geodetic: bool,
    },
}

/// Describes a column. `collation` is `None` for the database's default.
pub(super) fn column(
    name: &str,
    (mut oid, mut modifier): (u32, i32),
    collation: Option<String>,
    user_types: &HashMap<u32, UserType>,
) -> Column {
    let mut domain = false;
    while let Some(UserType::Domain(base, base_modifier)) = user_types.get(&oid) {
        (oid, modifier, domain) = (*base, modifier.max(*base_modifier), true);
    }
    let deterministic = !collation.as_ref().is_some_and(|name| name.starts_with(NONDETERMINISTIC));
    let mut scale = None;
    let declared = (modifier >= 4).then(|| modifier - 4);
    let (ty, native, exact_equality) = match (Pg::from_oid(oid), declared) {
        (Some(Pg::BOOL), _) => (Type::Bool, "boolean".to_owned(), true),
        (Some(Pg::INT2 | Pg::INT4 | Pg::INT8), _) => (Type::Int, "integer".to_owned(), true),
        (Some(Pg::OID), _) => (Type::Int, "oid".to_owned(), false),
        (Some(Pg::NUMERIC), Some(packed)) => {
            // The scale is the low 11 bits, signed.
            let digits = ((packed & 0x7ff) ^ 0x400) - 0x400;
            scale = Some(u32::try_from(digits).unwrap_or(0));
            (Type::Decimal, format!("numeric({},{digits})", packed >> 16), true)
        }
        (Some(Pg::NUMERIC), None) => (Type::Decimal, "numeric".to_owned(), true),
        (Some(Pg::FLOAT4), _) => (Type::Double, "real".to_owned(), false),
        (Some(Pg::FLOAT8), _) => (Type::Double, "double precision".to_owned(), true),
        (Some(Pg::DATE), _) => (Type::Date, "date".to_owned(), true),
        (Some(Pg::TIMESTAMP), _) => (Type::Timestamp, "timestamp".to_owned(), true),
        (Some(Pg::TIMESTAMPTZ), _) => (Type::Instant, "timestamp with time zone".to_owned(), true),
        (Some(Pg::TEXT | Pg::VARCHAR), _) => (Type::Text, "text".to_owned(), deterministic),
        (Some(Pg::BPCHAR), Some(length)) => (Type::Text, format!("character({length})"), false),
        (Some(Pg::TIMETZ), _) => (Type::Text, "time with time zone".to_owned(), false),
        (Some(other), _) => (Type::Text, other.name().to_owned(), false),
        (None, _) => match user_types.get(&oid) {
            // A domain over an enum has no `=`.
            Some(UserType::Enum) if !domain => (Type::Text, format!("enum({oid})"), false),
            Some(UserType::CaseInsensitiveText) => (Type::Text, "citext".to_owned(), false),
            _ => (Type::Text, "other".to_owned(), false),
        },
    };
    let mut column = Column::new(name, ty);
    match native.as_str() {
        "bytea" => column.datatype = xsd::HEX_BINARY,
        "time" | "time with time zone" => column.datatype = xsd::TIME,
        _ => {}
    }
    column.printed = match native.as_str() {
        "money" => Some(Printed::Money),
        "interval" => Some(Printed::Interval),
        "bit" | "varbit" => Some(Printed::Bits),
        "uuid" => Some(Printed::Uuid),
        "character(1)" => None,
        _ => (Pg::from_oid(oid) == Some(Pg::BPCHAR)).then_some(Printed::Padded),
    };
    if let Some(&UserType::Shapes { is_geodetic }) = user_types.get(&oid) {
        column.geometry = Some(Geometry::Wkb(GeometryType { is_geodetic, ..shapes(modifier) }));
    }
    Column { exact_equality, scale, native_type: native, collation, ..column }
}

/// Reads a type modifier of PostGIS, which has the kind of shape above two bits, and then the SRID.
fn shapes(modifier: i32) -> GeometryType {
    let Ok(modifier) = u32::try_from(modifier) else { return GeometryType::default() };
    let kinds = match modifier >> 2 & 0x3f {
        1 => Kinds::Points,
        3 | 6 => Kinds::Polygons,
        2 | 5 => Kinds::Lines,
        4 => Kinds::MultiPoints,
        _ => Kinds::Any,
    };
    // The SRID 0 lets a column hold any.
    let srid = Some(Srid(modifier >> 8)).filter(|srid| (1..1_000_000).contains(&srid.0));
    GeometryType { srid, kinds, ..GeometryType::default() }
}

/// Whether values of these columns that the database finds equal are the same.
pub(super) fn equal_is_same(a: &Column, b: &Column) -> bool {
    let spelled_one_way = |column: &Column| {
        ["uuid", "bytea", "enum(", "character("]
            .iter()
            .any(|kind| column.native_type.starts_with(kind))
            && !column.collation.as_ref().is_some_and(|name| name.starts_with(NONDETERMINISTIC))
    };
    a.exact_equality && b.exact_equality
        || a.native_type == b.native_type && spelled_one_way(a) && spelled_one_way(b)
}
