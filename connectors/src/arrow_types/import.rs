//! Brings arrays of any Arrow type, as files and Flight SQL servers give them, into our forms.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StringViewArray, StringViewBuilder, new_null_array};
use arrow::compute::take;
use arrow::datatypes::{
    ArrowPrimitiveType, DataType, Date32Type, Decimal32Type, Decimal64Type, Field, Float32Type,
    Float64Type, Time64NanosecondType, TimeUnit, TimestampMicrosecondType, TimestampNanosecondType,
};
use arrow::error::{ArrowError, Result};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use ontolake_catalog::schema::{Column, Printed};
use ontolake_catalog::spatial::{Geometry, GeometryType, Kinds, Srid};
use ontolake_catalog::value::{FINEST_TIME_SCALE, Type};
use oxrdf::vocab::xsd;

use super::temporal::{Epoch, SECOND_NANOS};
use super::{ColumnType, cast, convert};
use crate::spell;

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

/// This key of a field's metadata marks WKB. Its value is the SRID, if the system has one, and then
/// ` points` if there is no other kind of shape.
pub const GEOMETRY: &str = "ontolake:geometry";

fn geometry(note: &str) -> Geometry {
    let (code, kinds) =
        note.strip_suffix(" points").map_or((note, Kinds::Any), |it| (it, Kinds::Points));
    code.parse().map_or(Geometry::InUnknownSystem, |code| {
        Geometry::Wkb(GeometryType { srid: Some(Srid(code)), kinds, ..GeometryType::default() })
    })
}

/// Describes a field as a column. `exact_equality` says that Arrow's `=` and `<` agree with ours.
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
        Timestamp(unit, zone) => {
            let ty = if zone.is_some() { Type::Instant } else { Type::Timestamp };
            (ty, (*unit == TimeUnit::Nanosecond).then_some(FINEST_TIME_SCALE), true)
        }
        _ => (Type::Text, None, matches!(data_type, Utf8 | LargeUtf8 | Utf8View)),
    };
    let mut column = Column::new(field.name(), ty);
    match data_type {
        UInt64 => column.datatype = xsd::INTEGER,
        Time32(_) | Time64(_) => column.datatype = xsd::TIME,
        Interval(_) | Duration(_) => column.printed = Some(Printed::Interval),
        _ if is_binary(data_type) => column.datatype = xsd::HEX_BINARY,
        _ => {}
    }
    if is_binary(data_type) {
        column.geometry = field.metadata().get(GEOMETRY).map(|note| geometry(note));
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

/// Converts an array to the form that [`ColumnType::of_field`] names, sharing buffers if it can.
pub fn imported(array: &ArrayRef) -> Result<ArrayRef> {
    use DataType::*;
    let form = ColumnType::of_data_type(array.data_type());
    Ok(match array.data_type() {
        Boolean | Int64 | Utf8View => array.clone(),
        Null => new_null_array(&Utf8View, array.len()),
        Dictionary(..) => {
            let dictionary = array.as_any_dictionary();
            take(&imported(dictionary.values())?, dictionary.keys(), None)?
        }
        Utf8 | LargeUtf8 => cast(array, &Utf8View)?,
        integer if integer.is_integer() => cast(array, &form.data_type)?,
        Float16 => imported(&cast(array, &Float32)?)?,
        Float32 => {
            let wide = array.as_primitive::<Float32Type>().unary::<_, Float64Type>(spell::widen);
            imported(&(Arc::new(wide) as ArrayRef))?
        }
        Float64 => {
            let doubles = array.as_primitive::<Float64Type>();
            let is_odd = |x: &f64| x.is_nan() | (x.to_bits() == (-0.0f64).to_bits());
            match doubles.values().iter().fold(false, |any, x| any | is_odd(x)) {
                true => Arc::new(doubles.unary::<_, Float64Type>(canonical)),
                false => array.clone(),
            }
        }
        Decimal32(precision, scale) => {
            let digits = array.as_primitive::<Decimal32Type>().unary::<_, Decimal64Type>(i64::from);
            let wide: ArrayRef = Arc::new(digits.with_data_type(Decimal64(*precision, *scale)));
            convert(&wide, &form)?
        }
        Decimal64(..) | Decimal128(..) | Decimal256(..) => convert(array, &form)?,
        Date32 | Date64 => {
            let days = cast(array, &Date32)?;
            check::<Date32Type>(&days, |days| (days != i32::MIN) & (days != i32::MAX))?;
            days
        }
        Timestamp(TimeUnit::Nanosecond, _) => {
            let nanos = array.as_primitive::<TimestampNanosecondType>().clone();
            Arc::new(nanos.with_data_type(form.data_type))
        }
        Timestamp(_, zone) => {
            let micros = cast(array, &Timestamp(TimeUnit::Microsecond, zone.clone()))?;
            let micros = micros.as_primitive::<TimestampMicrosecondType>().clone();
            let is_finite = |micros: i64| Epoch::Unix.timestamp(micros.into()).is_some();
            check::<TimestampMicrosecondType>(&micros, is_finite)?;
            Arc::new(micros.with_data_type(form.data_type))
        }
        Time32(_) | Time64(_) => times(&cast(array, &Time64(TimeUnit::Nanosecond))?)?,
        binary if is_binary(binary) => {
            let bytes = cast(array, &LargeBinary)?;
            let (mut texts, mut text) = (StringViewBuilder::with_capacity(array.len()), Vec::new());
            for bytes in bytes.as_binary::<i64>() {
                let digits = |byte: &u8| {
                    [byte >> 4, byte & 15].map(|it| b"0123456789ABCDEF"[usize::from(it)])
                };
                text.clear();
                text.extend(bytes.into_iter().flatten().flat_map(digits));
                texts.append_option(bytes.and(str::from_utf8(&text).ok()));
            }
            Arc::new(texts.finish())
        }
        _ => {
            // Without these options, different lists would have the same text.
            let options = FormatOptions::new().with_null("NULL").with_quoted_strings(true);
            let printer = ArrayFormatter::try_new(array, &options)?;
            let text = |row| array.is_valid(row).then(|| printer.value(row).try_to_string());
            let texts = (0..array.len()).map(|row| text(row).transpose());
            Arc::new(texts.collect::<Result<StringViewArray>>()?)
        }
    })
}

/// Maps both zeros to one and every NaN to one, as a stored double has them.
#[inline]
pub(crate) fn canonical(double: f64) -> f64 {
    if double.is_nan() { f64::NAN } else { double + 0.0 }
}

fn out_of_range() -> ArrowError {
    ArrowError::CastError("a date is out of range".to_owned())
}

/// An imported column is declared always valid, so no value of it may pass for an infinity.
fn check<T: ArrowPrimitiveType>(
    array: &dyn Array,
    is_finite: impl Fn(T::Native) -> bool,
) -> Result<()> {
    let array = array.as_primitive::<T>();
    // The first test has no branch, but also sees what lies under a NULL.
    let are_finite = array.values().iter().fold(true, |all, value| all & is_finite(*value))
        || array.iter().flatten().all(is_finite);
    if are_finite { Ok(()) } else { Err(out_of_range()) }
}

fn times(array: &ArrayRef) -> Result<ArrayRef> {
    let (mut texts, mut text) = (StringViewBuilder::with_capacity(array.len()), String::new());
    for nanos in array.as_primitive::<Time64NanosecondType>() {
        text.clear();
        if let Some(nanos) = nanos {
            let part = |part: i64| u32::try_from(part).map_err(|_| out_of_range());
            spell::write_time(&mut text, part(nanos / SECOND_NANOS)?, part(nanos % SECOND_NANOS)?);
        }
        texts.append_option(nanos.map(|_| &text));
    }
    Ok(Arc::new(texts.finish()))
}
