//! Converts Iceberg's fields and values to Arrow's types.

use std::collections::HashMap;

use arrow::datatypes::{DataType, Field, TimeUnit};
use datafusion::common::ScalarValue;
use iceberg::spec::{
    Datum, Literal, MappedField, NestedField, PrimitiveLiteral, PrimitiveType, TableMetadata, Type,
};
use ontolake_catalog::value::{self, FINEST_TIME_SCALE};
use ontolake_connectors::arrow_types::natural_type;
use serde_json::Value;

use crate::sources::lake::evolution::{Identity, list_of, map_of};

/// The names that each field id has in files without ids, if the table says.
pub(super) struct NameMapping(Option<HashMap<i32, Vec<String>>>);

impl NameMapping {
    pub fn of(table: &TableMetadata) -> Result<NameMapping, String> {
        let Some(json) = table.properties().get("schema.name-mapping.default") else {
            return Ok(NameMapping(None));
        };
        let mapping: iceberg::spec::NameMapping = serde_json::from_str(json)
            .map_err(|why| format!("its name mapping is not valid: {why}"))?;
        let (mut names, mut waiting) =
            (HashMap::new(), Vec::<&MappedField>::from_iter(mapping.fields()));
        while let Some(field) = waiting.pop() {
            names.extend(field.field_id().map(|id| (id, field.names().to_vec())));
            waiting.extend(field.fields().iter().map(|inner| &**inner));
        }
        Ok(NameMapping(Some(names)))
    }

    pub fn field(&self, own: &NestedField) -> Field {
        let data_type = match &*own.field_type {
            Type::Primitive(ty) => Some(primitive(ty)),
            Type::Struct(all) => {
                Some(DataType::Struct(all.fields().iter().map(|it| self.field(it)).collect()))
            }
            Type::List(list) => Some(list_of(self.field(&list.element_field))),
            Type::Map(map) => {
                Some(map_of(self.field(&map.key_field), self.field(&map.value_field)))
            }
            Type::Variant(_) => None,
        };
        let names = match &self.0 {
            Some(names) => names.get(&own.id).cloned().unwrap_or_default(),
            None => vec![own.name.clone()],
        };
        let default =
            own.initial_default.clone().map(|it| match it.try_into_json(&own.field_type) {
                Ok(Value::String(text)) => text,
                other => other.unwrap_or_default().to_string(),
            });
        let identity = Identity {
            id: Some(own.id.into()),
            names: Some(names),
            has_exact_case: true,
            default,
            unsupported: data_type.is_none().then(|| own.field_type.to_string()),
        };
        identity.field(&own.name, data_type.unwrap_or(DataType::Utf8))
    }
}

fn primitive(ty: &PrimitiveType) -> DataType {
    use PrimitiveType as P;
    match ty {
        P::Boolean => DataType::Boolean,
        P::Int | P::Long => DataType::Int64,
        P::Float => DataType::Float32,
        P::Double => DataType::Float64,
        P::Decimal { precision, scale } => {
            DataType::Decimal128((*precision).clamp(1, 38) as u8, (*scale).min(38) as i8)
        }
        P::Date => DataType::Date32,
        P::Time => DataType::Time64(TimeUnit::Microsecond),
        P::Timestamp => natural_type(value::Type::Timestamp, None),
        P::Timestamptz => natural_type(value::Type::Instant, None),
        P::TimestampNs => natural_type(value::Type::Timestamp, Some(FINEST_TIME_SCALE)),
        P::TimestamptzNs => natural_type(value::Type::Instant, Some(FINEST_TIME_SCALE)),
        P::String | P::Uuid => DataType::Utf8,
        P::Fixed(_) | P::Binary => DataType::Binary,
    }
}

/// Converts the plain Avro value that a manifest has for a column in an identity partition.
pub(super) fn partition_value(
    stored: Option<&Literal>,
    own: &NestedField,
    data_type: &DataType,
) -> Option<ScalarValue> {
    let Some(stored) = stored else { return ScalarValue::try_from(data_type).ok() };
    match (stored.as_primitive_literal()?, data_type) {
        (PrimitiveLiteral::Binary(bytes), _) => decoded(&bytes, own, data_type),
        // The column was a date when the file was written.
        (PrimitiveLiteral::Int(days), DataType::Timestamp(..)) => {
            ScalarValue::Date32(Some(days)).cast_to(data_type).ok()
        }
        (literal, _) => scalar(&literal, data_type),
    }
}

/// Decodes a bound, if the bounds of its type are in the order in which we compare the type.
pub(super) fn bound(
    stored: &Datum,
    own: &NestedField,
    data_type: &DataType,
) -> Option<ScalarValue> {
    let is_uuid = own.field_type.as_primitive_type()? == &PrimitiveType::Uuid;
    match stored.literal() {
        PrimitiveLiteral::Binary(bytes) if !is_uuid && *data_type != DataType::Binary => {
            decoded(bytes, own, data_type)
        }
        _ => None,
    }
}

fn decoded(bytes: &[u8], own: &NestedField, data_type: &DataType) -> Option<ScalarValue> {
    let datum = Datum::try_from_bytes(bytes, own.field_type.as_primitive_type()?.clone()).ok()?;
    scalar(datum.literal(), data_type)
}

fn scalar(literal: &PrimitiveLiteral, data_type: &DataType) -> Option<ScalarValue> {
    use PrimitiveLiteral as L;
    let plain = match (literal, data_type) {
        (L::Boolean(truth), _) => ScalarValue::from(*truth),
        (L::Int(number), _) => ScalarValue::from(*number),
        (L::Long(number), _) => ScalarValue::from(*number),
        (L::Float(number), _) => ScalarValue::from(number.0),
        (L::Double(number), _) => ScalarValue::from(number.0),
        (L::String(text), _) => ScalarValue::from(text.as_str()),
        (L::Binary(bytes), _) => ScalarValue::Binary(Some(bytes.clone())),
        (L::UInt128(id), _) => ScalarValue::from(uuid::Uuid::from_u128(*id).to_string()),
        (L::Int128(digits), DataType::Decimal128(precision, scale)) => {
            ScalarValue::Decimal128(Some(*digits), *precision, *scale)
        }
        _ => return None,
    };
    if plain.data_type() == *data_type { Some(plain) } else { plain.cast_to(data_type).ok() }
}
