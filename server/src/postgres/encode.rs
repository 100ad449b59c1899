//! Writes the values of Arrow columns in PostgreSQL's text and binary formats.

use std::io::Write;

use bytes::BufMut;
use chrono::{DateTime, Datelike, TimeDelta};
use ontolake_engine::arrow::array::{Array, ArrayRef, AsArray, BinaryArray, BinaryBuilder};
use ontolake_engine::arrow::compute::{CastOptions, cast_with_options};
use ontolake_engine::arrow::datatypes::{
    DataType, Date32Type, Float32Type, Float64Type, Int16Type, Int32Type, Int64Type,
    IntervalMonthDayNano, IntervalMonthDayNanoType, Time64MicrosecondType,
    TimestampMicrosecondType,
};
use ontolake_engine::internal::texts_of;
use postgres_types::{Kind, Type};

use super::error::{BAD_VALUE, Error, NOT_SUPPORTED, Result};
use super::numeric;
use super::types::{EPOCH_DAYS, EPOCH_MICROSECONDS, arrow_type, postgres_type};

pub(super) const STRICT: CastOptions<'static> = CastOptions {
    safe: false,
    format_options: ontolake_engine::arrow::util::display::FormatOptions::new(),
};

/// Encodes each value of a column whose type the client has been told is `ty`.
pub(super) fn encode(array: &ArrayRef, ty: &Type, is_binary: bool) -> Result<BinaryArray> {
    if *ty == Type::TEXT {
        return Ok(match array.data_type() {
            DataType::Utf8 => array.as_string::<i32>().clone().into(),
            _ => texts_of(array)?.into(),
        });
    }
    if postgres_type(array.data_type()) != *ty {
        let why = "a column has changed its type since the statement was prepared";
        return Err(Error::new(NOT_SUPPORTED, why));
    }
    if let Kind::Array(element) = ty.kind() {
        return lists(array, element, is_binary);
    }
    if *ty == Type::NUMERIC {
        let texts = texts_of(array)?;
        return Ok(match is_binary {
            true => each(&texts, numeric::write),
            false => texts.into(),
        });
    }
    let array = cast_with_options(array, &arrow_type(ty), &STRICT)?;
    if is_binary { Ok(binary(&array)) } else { text(&array) }
}

fn each<T>(
    values: impl IntoIterator<Item = Option<T>>,
    mut write: impl FnMut(T, &mut Vec<u8>),
) -> BinaryArray {
    let (mut encoded, mut bytes) = (BinaryBuilder::new(), Vec::new());
    for value in values {
        bytes.clear();
        encoded.append_option(value.map(|value| write(value, &mut bytes)).map(|()| &bytes));
    }
    encoded.finish()
}

/// Encodes an array whose type is one that [`arrow_type`] gives.
fn binary(array: &ArrayRef) -> BinaryArray {
    match array.data_type() {
        DataType::Boolean => each(array.as_boolean(), |it, out| out.put_u8(it.into())),
        DataType::Int16 => each(array.as_primitive::<Int16Type>(), |it, out| out.put_i16(it)),
        DataType::Int32 => each(array.as_primitive::<Int32Type>(), |it, out| out.put_i32(it)),
        DataType::Int64 => each(array.as_primitive::<Int64Type>(), |it, out| out.put_i64(it)),
        DataType::Float32 => each(array.as_primitive::<Float32Type>(), |it, out| out.put_f32(it)),
        DataType::Float64 => each(array.as_primitive::<Float64Type>(), |it, out| out.put_f64(it)),
        DataType::Date32 => each(array.as_primitive::<Date32Type>(), |days, out| {
            out.put_i32(days.saturating_sub(EPOCH_DAYS));
        }),
        DataType::Time64(_) => {
            each(array.as_primitive::<Time64MicrosecondType>(), |it, out| out.put_i64(it))
        }
        DataType::Timestamp(..) => {
            each(array.as_primitive::<TimestampMicrosecondType>(), |it, out| {
                out.put_i64(it.saturating_sub(EPOCH_MICROSECONDS));
            })
        }
        DataType::Interval(_) => {
            each(array.as_primitive::<IntervalMonthDayNanoType>(), |it, out| {
                out.put_i64(it.nanoseconds / 1000);
                out.put_i32(it.days);
                out.put_i32(it.months);
            })
        }
        _ => array.as_binary::<i32>().clone(),
    }
}

/// Spells an array whose type is one that [`arrow_type`] gives.
fn text(array: &ArrayRef) -> Result<BinaryArray> {
    Ok(match array.data_type() {
        DataType::Boolean => {
            each(array.as_boolean(), |it, out| out.push(if it { b't' } else { b'f' }))
        }
        DataType::Float32 | DataType::Float64 => each(&texts_of(array)?, |it, out| {
            out.put(it.strip_suffix(".0").unwrap_or(it).replace("INF", "Infinity").as_bytes());
        }),
        DataType::Binary => each(array.as_binary::<i32>(), |bytes, out| {
            out.put(&b"\\x"[..]);
            bytes.iter().for_each(|byte| _ = write!(out, "{byte:02x}"));
        }),
        DataType::Date32 => {
            let since = |days: i32| TimeDelta::days(days.into());
            moments(array.as_primitive::<Date32Type>().iter().map(|it| it.map(since)), "-%m-%d")?
        }
        DataType::Timestamp(_, zone) => {
            let values = array.as_primitive::<TimestampMicrosecondType>().iter();
            let format = if zone.is_some() { "-%m-%d %T%.f+00" } else { "-%m-%d %T%.f" };
            moments(values.map(|it| it.map(TimeDelta::microseconds)), format)?
        }
        DataType::Interval(_) => each(array.as_primitive::<IntervalMonthDayNanoType>(), interval),
        _ => cast_with_options(array, &DataType::Utf8, &STRICT)?.as_string::<i32>().clone().into(),
    })
}

/// Spells times since 1970. `format` has what follows the year. PostgreSQL has no year 0.
fn moments(times: impl Iterator<Item = Option<TimeDelta>>, format: &str) -> Result<BinaryArray> {
    let beyond = || Error::new(BAD_VALUE, "a date is beyond the calendar");
    let moment = |time| DateTime::UNIX_EPOCH.checked_add_signed(time).ok_or_else(beyond);
    let moments = times.map(|time| time.map(moment).transpose()).collect::<Result<Vec<_>>>()?;
    Ok(each(moments, |moment, out| {
        let (is_ours, year) = moment.year_ce();
        _ = write!(out, "{year:04}{}{}", moment.format(format), if is_ours { "" } else { " BC" });
    }))
}

fn interval(
    IntervalMonthDayNano { months, days, nanoseconds }: IntervalMonthDayNano,
    out: &mut Vec<u8>,
) {
    for (count, unit) in [(months / 12, "years"), (months % 12, "mons"), (days, "days")] {
        _ = (count != 0).then(|| write!(out, "{count} {unit} "));
    }
    let (sign, micros) =
        (if nanoseconds < 0 { "-" } else { "" }, nanoseconds.unsigned_abs() / 1000);
    let (seconds, fraction) = (micros / 1_000_000, micros % 1_000_000);
    _ = write!(out, "{sign}{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
    _ = (fraction != 0).then(|| write!(out, ".{fraction:06}"));
}

/// Writes a value after its length, as a row or a binary array has it.
pub(super) fn put_value(values: &BinaryArray, index: usize, out: &mut impl BufMut) {
    let value = values.is_valid(index).then(|| values.value(index));
    out.put_i32(value.map_or(-1, |bytes| bytes.len() as i32));
    out.put_slice(value.unwrap_or_default());
}

fn lists(array: &ArrayRef, element: &Type, is_binary: bool) -> Result<BinaryArray> {
    let lists = array.as_list::<i32>();
    let offsets = Vec::from_iter(lists.value_offsets().iter().map(|it| *it as usize));
    let (start, end) = (offsets[0], offsets[lists.len()]);
    let items = encode(&lists.values().slice(start, end - start), element, is_binary)?;
    let range =
        |row: usize| lists.is_valid(row).then(|| offsets[row] - start..offsets[row + 1] - start);
    Ok(each((0..lists.len()).map(range), |range, out| {
        if is_binary {
            let has_null = range.clone().any(|index| items.is_null(index));
            let header = [i32::from(!range.is_empty()), has_null.into(), element.oid() as i32];
            let bounds = [range.len() as i32, 1].into_iter().filter(|_| !range.is_empty());
            header.into_iter().chain(bounds).for_each(|word| out.put_i32(word));
            return range.for_each(|index| put_value(&items, index, out));
        }
        out.push(b'{');
        for index in range.clone() {
            out.extend((index > range.start).then_some(b','));
            put_item(items.is_valid(index).then(|| items.value(index)), out);
        }
        out.push(b'}');
    }))
}

/// Writes an item of an array's text, in quotes if it could be taken for anything else.
fn put_item(item: Option<&[u8]>, out: &mut Vec<u8>) {
    let Some(item) = item else { return out.extend(b"NULL") };
    let is_special = |byte: &u8| b"{},\"\\".contains(byte) || *byte <= b' ';
    if !item.is_empty() && !item.eq_ignore_ascii_case(b"NULL") && !item.iter().any(is_special) {
        return out.extend(item);
    }
    out.push(b'"');
    for byte in item {
        out.extend(b"\"\\".contains(byte).then_some(b'\\').into_iter().chain([*byte]));
    }
    out.push(b'"');
}
