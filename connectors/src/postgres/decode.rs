//! Values in PostgreSQL's binary format.

use chrono::{Datelike, NaiveDate};
use ontolake_catalog::value::Type;
use tokio_postgres::types::{FromSql, Type as Pg};

use crate::batch::Cell;
use crate::spell;

// The numbers of the built-in types, which are the same in every server.
const BOOL: u32 = 16;
const INT8: u32 = 20;
const INT2: u32 = 21;
const INT4: u32 = 23;
const TEXT: u32 = 25;
const FLOAT8: u32 = 701;
const VARCHAR: u32 = 1043;
const DATE: u32 = 1082;
const TIMESTAMP: u32 = 1114;
const TIMESTAMPTZ: u32 = 1184;
const NUMERIC: u32 = 1700;

/// A value of any type, as it was sent.
pub(super) struct Raw<'a> {
    oid: u32,
    bytes: &'a [u8],
}

impl<'a> FromSql<'a> for Raw<'a> {
    fn from_sql(
        ty: &Pg,
        bytes: &'a [u8],
    ) -> Result<Self, Box<dyn std::error::Error + Sync + Send>> {
        Ok(Raw { oid: ty.oid(), bytes })
    }

    fn accepts(_: &Pg) -> bool {
        true
    }
}

#[inline]
pub(super) fn cell<'a>(
    raw: Option<Raw<'a>>,
    ty: Type,
    scratch: &'a mut String,
) -> Option<Cell<'a>> {
    let Some(Raw { oid, bytes }) = raw else { return Some(Cell::Null) };
    let int2 = || bytes.try_into().ok().map(i16::from_be_bytes);
    let int4 = || bytes.try_into().ok().map(i32::from_be_bytes);
    let int8 = || bytes.try_into().ok().map(i64::from_be_bytes);
    scratch.clear();
    match (ty, oid) {
        (Type::Text, TEXT | VARCHAR) => {
            return str::from_utf8(bytes).ok().map(Cell::Spelled);
        }
        (Type::Bool, BOOL) => return Some(Cell::Bool(bytes != [0])),
        (Type::Int, INT2) => return Some(Cell::Int(int2()?.into())),
        (Type::Int, INT4) => return Some(Cell::Int(int4()?.into())),
        (Type::Int, INT8) => return Some(Cell::Int(int8()?)),
        (Type::Double, FLOAT8) => {
            return Some(Cell::Double(f64::from_be_bytes(bytes.try_into().ok()?)));
        }
        (Type::Decimal, NUMERIC) => return numeric(bytes, scratch).map(Cell::Spelled),
        (Type::Date, DATE) => match int4()? {
            i32::MAX => scratch.push_str("infinity"),
            i32::MIN => scratch.push_str("-infinity"),
            days => date(days.into(), scratch)?,
        },
        (Type::Timestamp, TIMESTAMP) | (Type::Instant, TIMESTAMPTZ) => match int8()? {
            i64::MAX => scratch.push_str("infinity"),
            i64::MIN => scratch.push_str("-infinity"),
            micros => {
                const DAY: i64 = 86_400_000_000;
                date(micros.div_euclid(DAY), scratch)?;
                scratch.push('T');
                let time = micros.rem_euclid(DAY);
                spell::write_time(scratch, (time / 1_000_000) as u32, (time % 1_000_000) as u32);
                if ty == Type::Instant {
                    scratch.push('Z');
                }
            }
        },
        _ => return None,
    }
    Some(Cell::Spelled(scratch))
}

/// `days` counts from 2000-01-01. The calendar repeats every 400 years, which reaches
/// the years that are beyond `chrono`.
fn date(days: i64, out: &mut String) -> Option<()> {
    const CYCLE: i64 = 146_097;
    const YEAR_2000: i32 = 730_120;
    let day = NaiveDate::from_num_days_from_ce_opt(YEAR_2000 + days.rem_euclid(CYCLE) as i32)?;
    spell::write_date(
        out,
        i64::from(day.year()) + 400 * days.div_euclid(CYCLE),
        day.month(),
        day.day(),
    );
    Some(())
}

/// A count, the weight of the first digit, a sign and a scale; then digits in base 10,000.
fn numeric<'a>(bytes: &[u8], out: &'a mut String) -> Option<&'a str> {
    let ([_, weight, sign, _, digits @ ..], []) = bytes.as_chunks::<2>() else { return None };
    match u16::from_be_bytes(*sign) {
        0x0000 => {}
        0x4000 => out.push('-'),
        0xD000 => return Some("Infinity"),
        0xF000 => return Some("-Infinity"),
        _ => return Some("NaN"),
    }
    let weight = i32::from(i16::from_be_bytes(*weight));
    let digit = |index: i32| {
        usize::try_from(index)
            .ok()
            .and_then(|index| digits.get(index))
            .map_or(0, |d| u16::from_be_bytes(*d))
    };
    spell::write_digits(out, digit(weight.min(0)).into(), 1);
    for index in 1..=weight {
        spell::write_digits(out, digit(index).into(), 4);
    }
    out.push('.');
    for index in weight + 1..digits.len() as i32 {
        spell::write_digits(out, digit(index).into(), 4);
    }
    Some(spell::trim_decimal(out))
}
