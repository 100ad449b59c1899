//! What the logs of Delta and Iceberg tables have in common.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field, TimeUnit};
use arrow::json::ArrayWriter;
use datafusion::common::ScalarValue;
use ontolake_catalog::value::Type;
use ontolake_connectors::arrow_types;
use serde_json::Value;

use super::{Result, fault};

pub(super) const READS_AT_ONCE: usize = 16;

pub(super) fn required<'v, T>(
    object: &'v Value,
    key: &str,
    read: fn(&'v Value) -> Option<T>,
) -> Result<T> {
    read(&object[key])
        .ok_or_else(|| fault(format_args!("its log has an entry without a valid `{key}`")))
}

/// An object for each row. Bytes become hexadecimal text.
pub(super) fn json_rows(batches: &[RecordBatch]) -> Result<Vec<Value>> {
    let mut writer = ArrayWriter::new(Vec::new());
    batches
        .iter()
        .try_for_each(|batch| writer.write(batch))
        .and_then(|()| writer.finish())
        .map_err(fault)?;
    serde_json::from_slice(&writer.into_inner()).map_err(fault)
}

pub(super) fn scalar(value: &Value, data_type: &DataType) -> Result<ScalarValue> {
    let text = match value {
        Value::Null => None,
        Value::String(text) => Some(text.clone()),
        other => Some(other.to_string()),
    };
    let cast = ScalarValue::Utf8(text).cast_to(data_type);
    cast.map_err(|_| fault(format_args!("its log has {value} for a value of type {data_type}")))
}

pub(super) fn list_of(element: DataType) -> DataType {
    DataType::List(Arc::new(Field::new("element", element, true)))
}

pub(super) fn map_of(key: DataType, value: DataType) -> DataType {
    let pair = vec![Field::new("key", key, false), Field::new("value", value, true)];
    DataType::Map(Arc::new(Field::new_struct("key_value", pair, false)), false)
}

/// By Iceberg's names, and those of Delta that differ in spelling alone.
pub(super) fn primitive(name: &str) -> Result<DataType> {
    let decimal = || {
        let (precision, scale) =
            name.strip_prefix("decimal(")?.strip_suffix(')')?.split_once(',')?;
        let precision = precision.trim().parse().ok().filter(|digits| (1..=38).contains(digits))?;
        Some(DataType::Decimal128(precision, scale.trim().parse().ok()?))
    };
    Ok(match name {
        "boolean" => DataType::Boolean,
        "byte" | "short" | "int" | "integer" | "long" => DataType::Int64,
        "float" | "double" => DataType::Float64,
        "date" => DataType::Date32,
        "time" => DataType::Time64(TimeUnit::Microsecond),
        "timestamp" | "timestamp_ns" => arrow_types::natural_type(Type::Timestamp, None),
        "timestamptz" | "timestamptz_ns" => arrow_types::natural_type(Type::Instant, None),
        "string" | "uuid" | "void" | "unknown" => DataType::Utf8,
        _ if name == "binary" || name.starts_with("fixed[") => DataType::Binary,
        _ => decimal().ok_or_else(|| fault(format_args!("the type `{name}` is not supported")))?,
    })
}
