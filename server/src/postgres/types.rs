//! Matches Arrow's types with PostgreSQL's.

use ontolake_engine::arrow::datatypes::{DataType, Field, IntervalUnit, TimeUnit};
use postgres_types::{Kind, Type};

/// Days and microseconds from 1970, where Arrow starts to count, to 2000, where PostgreSQL does.
pub(super) const EPOCH_DAYS: i32 = 10_957;
pub(super) const EPOCH_MICROSECONDS: i64 = EPOCH_DAYS as i64 * 86_400_000_000;

/// A type that clients may meet.
pub(super) struct Builtin {
    pub ty: Type,
    pub array: Type,
    /// The name that SQL has for it.
    pub name: &'static str,
    /// Its size in bytes, or -1 if that varies.
    pub size: i16,
    /// Its letter in `pg_type.typcategory`.
    pub category: &'static str,
}

pub(super) fn builtins() -> [Builtin; 21] {
    [
        (Type::BOOL, Type::BOOL_ARRAY, "boolean", 1, "B"),
        (Type::BYTEA, Type::BYTEA_ARRAY, "bytea", -1, "U"),
        (Type::CHAR, Type::CHAR_ARRAY, "\"char\"", 1, "Z"),
        (Type::NAME, Type::NAME_ARRAY, "name", 256, "S"),
        (Type::INT8, Type::INT8_ARRAY, "bigint", 8, "N"),
        (Type::INT2, Type::INT2_ARRAY, "smallint", 2, "N"),
        (Type::INT4, Type::INT4_ARRAY, "integer", 4, "N"),
        (Type::TEXT, Type::TEXT_ARRAY, "text", -1, "S"),
        (Type::OID, Type::OID_ARRAY, "oid", 4, "N"),
        (Type::JSON, Type::JSON_ARRAY, "json", -1, "U"),
        (Type::FLOAT4, Type::FLOAT4_ARRAY, "real", 4, "N"),
        (Type::FLOAT8, Type::FLOAT8_ARRAY, "double precision", 8, "N"),
        (Type::BPCHAR, Type::BPCHAR_ARRAY, "character", -1, "S"),
        (Type::VARCHAR, Type::VARCHAR_ARRAY, "character varying", -1, "S"),
        (Type::DATE, Type::DATE_ARRAY, "date", 4, "D"),
        (Type::TIME, Type::TIME_ARRAY, "time without time zone", 8, "D"),
        (Type::TIMESTAMP, Type::TIMESTAMP_ARRAY, "timestamp without time zone", 8, "D"),
        (Type::TIMESTAMPTZ, Type::TIMESTAMPTZ_ARRAY, "timestamp with time zone", 8, "D"),
        (Type::INTERVAL, Type::INTERVAL_ARRAY, "interval", 16, "T"),
        (Type::NUMERIC, Type::NUMERIC_ARRAY, "numeric", -1, "N"),
        (Type::UUID, Type::UUID_ARRAY, "uuid", 16, "U"),
    ]
    .map(|(ty, array, name, size, category)| Builtin { ty, array, name, size, category })
}

/// A column of an answer or of a table, as a client sees it.
#[derive(Clone)]
pub(super) struct Column {
    pub name: String,
    pub ty: Type,
    /// The precision and the scale of a `numeric`, packed as PostgreSQL has them, or else -1.
    pub modifier: i32,
}

impl Column {
    pub fn of(field: &Field) -> Column {
        let modifier = match field.data_type() {
            DataType::Decimal128(precision, scale @ 0..) => {
                (i32::from(*precision) << 16 | i32::from(*scale)) + 4
            }
            _ => -1,
        };
        Column { name: field.name().clone(), ty: postgres_type(field.data_type()), modifier }
    }

    pub fn size(&self) -> i16 {
        builtins().iter().find(|it| it.ty == self.ty).map_or(-1, |it| it.size)
    }
}

/// Gives the type that holds the values of an Arrow type. Structs, maps and lists of lists are text.
pub(super) fn postgres_type(ty: &DataType) -> Type {
    use DataType as D;
    match ty {
        D::Boolean => Type::BOOL,
        D::Int8 | D::Int16 | D::UInt8 => Type::INT2,
        D::Int32 | D::UInt16 => Type::INT4,
        D::Int64 | D::UInt32 => Type::INT8,
        D::Float16 | D::Float32 => Type::FLOAT4,
        D::Float64 => Type::FLOAT8,
        _ if ty.is_numeric() => Type::NUMERIC,
        D::Binary | D::LargeBinary | D::BinaryView | D::FixedSizeBinary(_) => Type::BYTEA,
        D::Date32 => Type::DATE,
        D::Time32(_) | D::Time64(_) => Type::TIME,
        D::Date64 | D::Timestamp(_, None) => Type::TIMESTAMP,
        D::Timestamp(_, Some(_)) => Type::TIMESTAMPTZ,
        D::Duration(_) | D::Interval(_) => Type::INTERVAL,
        D::List(item) if !item.data_type().is_nested() => {
            let element = postgres_type(item.data_type());
            builtins().into_iter().find(|it| it.ty == element).map_or(Type::TEXT, |it| it.array)
        }
        _ => Type::TEXT,
    }
}

/// Gives the Arrow type whose values are laid out as those of a PostgreSQL type. That of a
/// `numeric` only stands for decimals in general, since each value has its own scale.
pub(super) fn arrow_type(ty: &Type) -> DataType {
    match *ty {
        Type::BOOL => DataType::Boolean,
        Type::INT2 => DataType::Int16,
        Type::INT4 => DataType::Int32,
        Type::INT8 => DataType::Int64,
        Type::OID => DataType::UInt32,
        Type::FLOAT4 => DataType::Float32,
        Type::FLOAT8 => DataType::Float64,
        Type::NUMERIC => DataType::Decimal128(38, 10),
        Type::BYTEA => DataType::Binary,
        Type::DATE => DataType::Date32,
        Type::TIME => DataType::Time64(TimeUnit::Microsecond),
        Type::TIMESTAMP => DataType::Timestamp(TimeUnit::Microsecond, None),
        Type::TIMESTAMPTZ => DataType::Timestamp(TimeUnit::Microsecond, Some("+00:00".into())),
        Type::INTERVAL => DataType::Interval(IntervalUnit::MonthDayNano),
        _ if let Kind::Array(element) = ty.kind() => DataType::new_list(arrow_type(element), true),
        _ => DataType::Utf8,
    }
}
