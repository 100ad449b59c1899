//! Reads the values of parameters from PostgreSQL's text and binary formats.

use bytes::{Buf, Bytes};
use ontolake_engine::arrow::datatypes::{DataType, IntervalMonthDayNano};
use ontolake_engine::datafusion::common::ScalarValue;
use ontolake_engine::datafusion::logical_expr::binary::comparison_coercion;
use postgres_types::{Kind, Type};

use super::error::{BAD_VALUE, Error, NOT_SUPPORTED, Result};
use super::messages::Body;
use super::numeric;
use super::types::{EPOCH_DAYS, EPOCH_MICROSECONDS, arrow_type};

fn bad(why: impl std::fmt::Display) -> Error {
    Error::new(BAD_VALUE, why)
}

/// Makes the NULL of a type.
pub(super) fn null(ty: &Type) -> ScalarValue {
    ScalarValue::try_new_null(&arrow_type(ty)).unwrap_or(ScalarValue::Null)
}

pub(super) fn decode(value: Option<Bytes>, ty: &Type, is_binary: bool) -> Result<ScalarValue> {
    match value {
        None => Ok(null(ty)),
        Some(bytes) if is_binary => from_binary(bytes, ty),
        Some(bytes) => from_text(str::from_utf8(&bytes).map_err(bad)?, ty),
    }
}

fn from_binary(mut bytes: Bytes, ty: &Type) -> Result<ScalarValue> {
    use ScalarValue as S;
    let beyond = || bad("it is beyond the calendar");
    Ok(match *ty {
        Type::BOOL => (bytes.try_get_u8()? != 0).into(),
        Type::INT2 => bytes.try_get_i16()?.into(),
        Type::INT4 => bytes.try_get_i32()?.into(),
        Type::INT8 => bytes.try_get_i64()?.into(),
        Type::OID => bytes.try_get_u32()?.into(),
        Type::FLOAT4 => bytes.try_get_f32()?.into(),
        Type::FLOAT8 => bytes.try_get_f64()?.into(),
        Type::NUMERIC => decimal(&numeric::read(bytes)?)?,
        Type::BYTEA => S::Binary(Some(bytes.into())),
        Type::DATE => {
            S::Date32(Some(bytes.try_get_i32()?.checked_add(EPOCH_DAYS).ok_or_else(beyond)?))
        }
        Type::TIME => S::Time64Microsecond(Some(bytes.try_get_i64()?)),
        Type::TIMESTAMP | Type::TIMESTAMPTZ => {
            let moment = bytes.try_get_i64()?.checked_add(EPOCH_MICROSECONDS).ok_or_else(beyond)?;
            S::TimestampMicrosecond(
                Some(moment),
                (*ty == Type::TIMESTAMPTZ).then(|| "+00:00".into()),
            )
        }
        Type::INTERVAL => {
            let nanoseconds = bytes.try_get_i64()?.checked_mul(1000).ok_or_else(beyond)?;
            let (days, months) = (bytes.try_get_i32()?, bytes.try_get_i32()?);
            S::IntervalMonthDayNano(Some(IntervalMonthDayNano { months, days, nanoseconds }))
        }
        Type::UUID => uuid::Uuid::from_slice(&bytes).map_err(bad)?.to_string().into(),
        Type::TEXT | Type::VARCHAR | Type::BPCHAR | Type::NAME | Type::CHAR | Type::JSON => {
            str::from_utf8(&bytes).map_err(bad)?.into()
        }
        _ if let Kind::Array(element) = ty.kind() => {
            let (dimensions, _has_null, _element) =
                (bytes.try_get_i32()?, bytes.try_get_i32()?, bytes.try_get_u32()?);
            let (count, _first_index) = match dimensions {
                0 => (0, 0),
                1 => (bytes.try_get_i32()?, bytes.try_get_i32()?),
                _ => return Err(bad("an array may have only one dimension")),
            };
            let mut items = Body(bytes);
            list((0..count).map(|_| decode(items.value()?, element, true)), element)?
        }
        _ => return Err(Error::new(NOT_SUPPORTED, format_args!("send a `{ty}` as text"))),
    })
}

fn from_text(text: &str, ty: &Type) -> Result<ScalarValue> {
    // The JDBC driver adds the client's zone to values that have none, and PostgreSQL ignores it.
    let without_zone = |from: usize| {
        let zone = text.get(from..).and_then(|rest| rest.find(['+', '-', 'Z']));
        text[..zone.map_or(text.len(), |at| from + at)].trim_end()
    };
    let text = match *ty {
        Type::NUMERIC => return decimal(text.trim()),
        Type::BYTEA => return bytes(text),
        Type::DATE | Type::TIME | Type::TIMESTAMP | Type::TIMESTAMPTZ if text.ends_with("BC") => {
            return Err(bad("send a date before the year 1 in binary"));
        }
        Type::DATE | Type::TIMESTAMP => without_zone("2000-01-01".len()),
        Type::TIME => without_zone(0),
        Type::INTERVAL => &Vec::from_iter(text.split_whitespace().map(with_units)).join(" "),
        _ if let Kind::Array(element) = ty.kind() => {
            let item =
                |it: Option<String>| it.map_or(Ok(null(element)), |it| from_text(&it, element));
            let items =
                array_items(text).ok_or_else(|| bad("it is not an array of one dimension"))?;
            return list(items.into_iter().map(item), element);
        }
        _ => text,
    };
    cast(text, &arrow_type(ty))
}

/// Spells an interval's `-1:02:03` with units, which Arrow needs.
fn with_units(word: &str) -> String {
    if !word.contains(':') {
        return word.to_owned();
    }
    let sign = if word.starts_with('-') { "-" } else { "" };
    let amounts = word.trim_start_matches(['+', '-']).splitn(3, ':');
    let parts = amounts.zip(["hours", "minutes", "seconds"]);
    Vec::from_iter(parts.map(|(amount, unit)| format!("{sign}{amount} {unit}"))).join(" ")
}

fn cast(text: &str, ty: &DataType) -> Result<ScalarValue> {
    let misfit = |_| bad(format_args!("`{text}` is not a value of that type"));
    ScalarValue::from(text).cast_to(ty).map_err(misfit)
}

/// Reads a decimal at its own scale, so that no digit is lost.
fn decimal(text: &str) -> Result<ScalarValue> {
    let too_long = || bad(format_args!("`{text:.80}` is not a number of at most 38 digits"));
    let (digits, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let number: i128 = [whole, fraction].concat().parse().map_err(|_| too_long())?;
    let scale = fraction.len() as i64 - i64::from(exponent.parse::<i16>().map_err(|_| too_long())?);
    let number = 10_i128.checked_pow((-scale).max(0) as u32).and_then(|it| number.checked_mul(it));
    let (number, scale) = (number.ok_or_else(too_long)?, scale.max(0));
    match i64::from(number.unsigned_abs().checked_ilog10().unwrap_or(0) + 1).max(scale) {
        precision @ ..=38 => {
            Ok(ScalarValue::Decimal128(Some(number), precision as u8, scale as i8))
        }
        _ => Err(too_long()),
    }
}

fn bytes(text: &str) -> Result<ScalarValue> {
    let byte = |pair: &[u8]| u8::from_str_radix(str::from_utf8(pair).ok()?, 16).ok();
    let digits = text.strip_prefix("\\x").filter(|digits| digits.len() % 2 == 0);
    let bytes = digits.and_then(|digits| digits.as_bytes().chunks(2).map(byte).collect());
    Ok(ScalarValue::Binary(Some(bytes.ok_or_else(|| bad("write bytes as in `\\x00ff`"))?)))
}

/// Makes a list in a type that holds all its items, since decimals differ in their scales.
fn list(items: impl Iterator<Item = Result<ScalarValue>>, element: &Type) -> Result<ScalarValue> {
    let items = items.collect::<Result<Vec<_>>>()?;
    let types = items.iter().filter(|it| !it.is_null()).map(ScalarValue::data_type);
    let ty = types.reduce(|a, b| comparison_coercion(&a, &b).unwrap_or(a));
    let ty = ty.unwrap_or_else(|| arrow_type(element));
    let items =
        items.iter().map(|it| it.cast_to(&ty)).collect::<Result<Vec<_>, _>>().map_err(bad)?;
    Ok(ScalarValue::List(ScalarValue::new_list_nullable(&items, &ty)))
}

/// Cuts an array's text, such as `{a,"b c",NULL}`, into its items.
pub(super) fn array_items(text: &str) -> Option<Vec<Option<String>>> {
    let inner = text.trim().strip_prefix('{')?.strip_suffix('}')?.trim();
    let (mut characters, mut items) = (inner.chars(), Vec::new());
    let (mut item, mut is_in_quotes, mut was_quoted) = (String::new(), false, false);
    while !inner.is_empty() {
        match characters.next() {
            Some('\\') => item.push(characters.next()?),
            Some('"') => (is_in_quotes, was_quoted) = (!is_in_quotes, true),
            Some(character) if is_in_quotes => item.push(character),
            Some('{' | '}') => return None,
            Some(' ') if item.is_empty() || was_quoted => {}
            next @ (Some(',') | None) => {
                let own = std::mem::take(&mut item);
                items.push(match std::mem::take(&mut was_quoted) {
                    true => Some(own),
                    false => Some(own.trim_end().to_owned())
                        .filter(|it| !it.eq_ignore_ascii_case("NULL")),
                });
                if next.is_none() {
                    break;
                }
            }
            Some(character) => item.push(character),
        }
    }
    (!is_in_quotes).then_some(items)
}
