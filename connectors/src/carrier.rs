//! Between Arrow's own types and the arrays that carry a [`Type`].

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StringArray, StringBuilder};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{
    DataType, Date32Type, Field, Float32Type, Float64Type, Time64MicrosecondType, TimeUnit,
    TimestampMicrosecondType, TimestampNanosecondType,
};
use arrow::error::{ArrowError, Result};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use chrono::{DateTime, Datelike};
use ontolake_catalog::schema::Column;
use ontolake_catalog::value::Type;
use oxrdf::vocab::xsd;

use crate::spell;

/// The fraction that a decimal column gets in Arrow if it declares none.
const DEFAULT_SCALE: u32 = 20;
const DAY_SECONDS: i64 = 86_400;

/// A cast that fails where a value does not fit.
pub fn cast(array: &dyn Array, to: &DataType) -> Result<ArrayRef> {
    cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() })
}

fn plain(data_type: &DataType) -> &DataType {
    match data_type {
        DataType::Dictionary(_, values) => plain(values),
        _ => data_type,
    }
}

fn is_binary(data_type: &DataType) -> bool {
    use DataType::{Binary, BinaryView, FixedSizeBinary, LargeBinary};
    matches!(data_type, Binary | BinaryView | FixedSizeBinary(_) | LargeBinary)
}

/// How a field is read. Its `exact_equality` tells that Arrow's `=` and `<` go by the value read.
pub fn column(field: &Field) -> Column {
    use DataType::*;
    let data_type = plain(field.data_type());
    let (ty, scale, exact) = match data_type {
        Boolean => (Type::Bool, None, true),
        UInt64 => (Type::Decimal, Some(0), true),
        _ if data_type.is_integer() => (Type::Int, None, true),
        _ if data_type.is_floating() => (Type::Double, None, false),
        Decimal32(_, scale) | Decimal64(_, scale) | Decimal128(_, scale) | Decimal256(_, scale) => {
            (Type::Decimal, Some(u32::try_from(*scale).unwrap_or(0)), true)
        }
        Date32 | Date64 => (Type::Date, None, *data_type == Date32),
        Timestamp(unit, None) => (Type::Timestamp, None, *unit != TimeUnit::Nanosecond),
        Timestamp(unit, Some(_)) => (Type::Instant, None, *unit != TimeUnit::Nanosecond),
        _ => (Type::Text, None, matches!(data_type, Utf8 | LargeUtf8 | Utf8View)),
    };
    let mut column = Column::new(field.name(), ty);
    match data_type {
        UInt64 => column.datatype = xsd::INTEGER,
        Time32(_) | Time64(_) => column.datatype = xsd::TIME,
        _ if is_binary(data_type) => column.datatype = xsd::HEX_BINARY,
        _ => {}
    }
    let native_type =
        if exact && ty == Type::Text { Utf8.to_string() } else { data_type.to_string() };
    Column {
        exact_equality: exact,
        faithful: exact,
        always_valid: true,
        scale,
        native_type,
        ..column
    }
}

/// The array as the carrier of its [`column`]'s type.
pub fn carried(array: &ArrayRef) -> Result<ArrayRef> {
    use DataType::*;
    let micros = |zone: &Option<Arc<str>>| Timestamp(TimeUnit::Microsecond, zone.clone());
    Ok(match array.data_type() {
        Boolean | Int64 | Utf8 => array.clone(),
        Dictionary(_, values) => carried(&cast(array, values)?)?,
        Null | UInt64 | LargeUtf8 | Utf8View => cast(array, &Utf8)?,
        integer if integer.is_integer() => cast(array, &Int64)?,
        Float16 => carried(&cast(array, &Float32)?)?,
        Float32 => {
            let wide = array.as_primitive::<Float32Type>().unary::<_, Float64Type>(spell::widen);
            carried(&(Arc::new(wide) as ArrayRef))?
        }
        Float64 => Arc::new(
            (array.as_primitive::<Float64Type>())
                .unary::<_, Float64Type>(|x| if x.is_nan() { f64::NAN } else { x + 0.0 }),
        ),
        Decimal32(..) | Decimal64(..) | Decimal128(..) | Decimal256(..) => {
            let texts = cast(array, &Utf8)?;
            let trimmed = texts.as_string::<i32>().iter().map(|text| text.map(spell::trim_decimal));
            Arc::new(trimmed.collect::<StringArray>())
        }
        Date32 | Date64 => {
            spelled(cast(array, &Date32)?.as_primitive::<Date32Type>(), |days, out| {
                let day = DateTime::from_timestamp(i64::from(days) * DAY_SECONDS, 0)?;
                spell::write_date(out, day.year().into(), day.month(), day.day());
                Some(())
            })?
        }
        Timestamp(unit, zone) => {
            let moments = match array.as_primitive_opt::<TimestampNanosecondType>() {
                Some(nanos) => nanos.unary(|nanos| nanos.div_euclid(1000)),
                None if *unit == TimeUnit::Microsecond => array.as_primitive().clone(),
                None => {
                    cast(array, &micros(zone))?.as_primitive::<TimestampMicrosecondType>().clone()
                }
            };
            spelled(&moments, |micros, out| {
                *out += &spell::timestamp(DateTime::from_timestamp_micros(micros)?.naive_utc());
                out.extend(zone.is_some().then_some('Z'));
                Some(())
            })?
        }
        Time32(_) | Time64(_) => {
            let times = cast(array, &Time64(TimeUnit::Microsecond))?;
            spelled(times.as_primitive::<Time64MicrosecondType>(), |micros, out| {
                let seconds = u32::try_from(micros / 1_000_000).ok()?;
                spell::write_time(out, seconds, u32::try_from(micros % 1_000_000).ok()?);
                Some(())
            })?
        }
        binary if is_binary(binary) => {
            let bytes = cast(array, &Binary)?;
            let texts = bytes.as_binary::<i32>().iter().map(|bytes| bytes.map(hex::encode_upper));
            Arc::new(texts.collect::<StringArray>())
        }
        _ => {
            let printer = ArrayFormatter::try_new(array, &FormatOptions::new())?;
            let text = |row| array.is_valid(row).then(|| printer.value(row).try_to_string());
            Arc::new(
                (0..array.len())
                    .map(|row| text(row).transpose())
                    .collect::<Result<StringArray>>()?,
            )
        }
    })
}

fn spelled<T>(
    values: impl IntoIterator<Item = Option<T>>,
    write: impl Fn(T, &mut String) -> Option<()>,
) -> Result<ArrayRef> {
    let (mut texts, mut text) = (StringBuilder::new(), String::new());
    for value in values {
        text.clear();
        match value.map(|value| write(value, &mut text)) {
            Some(None) => return Err(ArrowError::CastError("a date is out of range".to_owned())),
            written => texts.append_option(written.map(|_| &text)),
        }
    }
    Ok(Arc::new(texts.finish()))
}

/// The Arrow type that SQL sees a database's column as.
pub fn natural_type(ty: Type, scale: Option<u32>) -> DataType {
    match ty {
        Type::Bool => DataType::Boolean,
        Type::Int => DataType::Int64,
        Type::Decimal => DataType::Decimal128(38, scale.unwrap_or(DEFAULT_SCALE).min(38) as i8),
        Type::Double => DataType::Float64,
        Type::Text => DataType::Utf8,
        Type::Date => DataType::Date32,
        Type::Timestamp => DataType::Timestamp(TimeUnit::Microsecond, None),
        Type::Instant => DataType::Timestamp(TimeUnit::Microsecond, Some("+00:00".into())),
    }
}

/// The inverse of [`carried`]. It fails where a value would change.
pub fn natural(carrier: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    let array = cast(carrier, to)?;
    // A cast rounds what is too fine for its type.
    if let (Some(texts), false) = (carrier.as_string_opt::<i32>(), *to == DataType::Utf8) {
        let back = carried(&array)?;
        let mut pairs = texts.iter().zip(back.as_string_opt::<i32>().into_iter().flatten());
        if let Some((Some(text), _)) = pairs.find(|(text, back)| text != back) {
            return Err(ArrowError::CastError(format!("{text} does not fit {to}")));
        }
    }
    Ok(array)
}
