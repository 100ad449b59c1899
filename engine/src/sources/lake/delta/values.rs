//! Parses the partition values and the statistics that a Delta log gives as text.

use std::collections::HashMap;

use arrow::datatypes::DataType;
use bigdecimal::BigDecimal;
use datafusion::common::ScalarValue;
use serde_json::Value;

use crate::sources::lake::evolution::is_same_in_any_case;
use crate::sources::lake::file::Stored;
use crate::sources::lake::prune::ColumnBounds;

/// Writers truncate the bounds of a text column at this length.
const WHOLE_BOUND: usize = 32;
/// Writers cut a timestamp's bounds to milliseconds.
const BOUND_SLACK_MICROS: i64 = 1000;
/// No decimal has more digits than this.
const MOST_DIGITS: u64 = 38;

/// Parses the value of each of the `columns` that is one of the `partitions`.
pub(super) fn partition(
    texts: &HashMap<String, String>,
    partitions: &[String],
    columns: &[Stored],
) -> Result<Vec<(String, ScalarValue)>, String> {
    let is_partition =
        |column: &&Stored| partitions.iter().any(|name| is_same_in_any_case(name, &column.name));
    let constant = |Stored { name, field }: &Stored| {
        let text = texts.iter().find(|(own, _)| is_same_in_any_case(own, field.name()));
        let value = match text.map(|(_, text)| text).filter(|text| !text.is_empty()) {
            Some(text) => parsed(text, field.data_type()),
            None => ScalarValue::try_from(field.data_type()).ok(),
        };
        let misfit = || {
            let text = text.map_or("", |(_, text)| text);
            format!(
                "the log gives it `{text}` for the column `{name}` of type {}",
                field.data_type()
            )
        };
        Ok((field.name().clone(), value.ok_or_else(misfit)?))
    };
    columns.iter().filter(is_partition).map(constant).collect()
}

fn parsed(text: &str, data_type: &DataType) -> Option<ScalarValue> {
    let text = match data_type {
        // Java writes a small decimal with an exponent.
        DataType::Decimal128(..) => {
            let number: BigDecimal = text.parse().ok()?;
            let is_short = number.fractional_digit_count().unsigned_abs() <= 2 * MOST_DIGITS;
            is_short.then(|| number.to_plain_string())?
        }
        _ => text.to_owned(),
    };
    ScalarValue::try_from_string(text, data_type).ok()
}

/// Returns the columns' trustworthy bounds. A decimal's may have been rounded through a double.
pub(super) fn extents(json: Option<&str>, columns: &[Stored]) -> Vec<(String, ColumnBounds)> {
    let Some(statistics) = json.and_then(|json| serde_json::from_str::<Value>(json).ok()) else {
        return Vec::new();
    };
    let extent = |Stored { field, .. }: &Stored| {
        let bound =
            |end: &str, slack: i64| match (field.data_type(), &statistics[end][field.name()]) {
                (DataType::Int64, Value::Number(number)) => Some(number.as_i64()?.into()),
                (DataType::Utf8, Value::String(text)) if text.len() < WHOLE_BOUND => {
                    Some(text.as_str().into())
                }
                (ty @ (DataType::Date32 | DataType::Timestamp(..)), Value::String(text)) => {
                    Some(match parsed(text, ty)? {
                        ScalarValue::TimestampMicrosecond(micros, zone) => {
                            ScalarValue::TimestampMicrosecond(micros?.checked_add(slack), zone)
                        }
                        day => day,
                    })
                }
                _ => None,
            };
        let least = bound("minValues", -BOUND_SLACK_MICROS)?;
        let most = bound("maxValues", BOUND_SLACK_MICROS);
        Some((field.name().clone(), ColumnBounds::between(Some(least), most)))
    };
    columns.iter().filter_map(extent).collect()
}
