//! Converts a Delta table's columns to Arrow's types, and applies their column mapping.

use arrow::datatypes::{DataType, Field};
use delta_kernel::schema::{DataType as Delta, PrimitiveType, StructField, StructType};
use delta_kernel::table_features::ColumnMappingMode;
use ontolake_catalog::value::Type;
use ontolake_connectors::arrow_types::natural_type;

use crate::sources::lake::evolution::{Identity, list_of, map_of};
use crate::sources::lake::file::Stored;

/// Returns the columns. Fields have their physical names, which the log's values are keyed by.
pub(super) fn columns(schema: &StructType, mode: ColumnMappingMode) -> Vec<Stored> {
    let column = |own: &StructField| Stored {
        name: own.name.clone(),
        field: field(own, mode).with_name(own.physical_name(mode)),
    };
    schema.fields().map(column).collect()
}

fn field(own: &StructField, mode: ColumnMappingMode) -> Field {
    let identity = Identity {
        id: own.column_mapping_id().filter(|_| mode == ColumnMappingMode::Id),
        names: Some(vec![own.physical_name(mode).to_owned()]),
        ..Identity::default()
    };
    typed(&own.name, &own.data_type, identity, mode)
}

fn typed(name: &str, own: &Delta, mut identity: Identity, mode: ColumnMappingMode) -> Field {
    let inner = |own: &Delta| {
        typed("", own, Identity { names: Some(Vec::new()), ..Identity::default() }, mode)
    };
    let data_type = match own {
        Delta::Struct(all) => {
            Some(DataType::Struct(all.fields().map(|it| field(it, mode)).collect()))
        }
        Delta::Array(array) => Some(list_of(inner(&array.element_type))),
        Delta::Map(map) => Some(map_of(inner(&map.key_type), inner(&map.value_type))),
        Delta::Primitive(own) => primitive(own),
        Delta::Variant(_) => None,
    };
    identity.unsupported = data_type.is_none().then(|| own.to_string());
    identity.field(name, data_type.unwrap_or(DataType::Utf8))
}

fn primitive(own: &PrimitiveType) -> Option<DataType> {
    use PrimitiveType as P;
    Some(match own {
        P::Boolean => DataType::Boolean,
        P::Byte | P::Short | P::Integer | P::Long => DataType::Int64,
        P::Float => DataType::Float32,
        P::Double => DataType::Float64,
        P::Decimal(digits) => {
            DataType::Decimal128(digits.precision(), digits.scale().cast_signed())
        }
        P::Date => DataType::Date32,
        P::Timestamp => natural_type(Type::Instant, None),
        P::TimestampNtz => natural_type(Type::Timestamp, None),
        P::String | P::Void => DataType::Utf8,
        P::Binary => DataType::Binary,
        P::IntervalYearMonth | P::IntervalDayTime => return None,
    })
}
