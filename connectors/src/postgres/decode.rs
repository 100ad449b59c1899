//! Decodes values in PostgreSQL's binary format.

use ontolake_catalog::value::Type;
use tokio_postgres::types::{FromSql, Type as Pg};

use crate::arrow_types::Cell;
use crate::arrow_types::decimal::POWERS_OF_TEN;
use crate::arrow_types::temporal::Epoch;
use crate::spell;

// These are the OIDs of the built-in types, which are the same in every server.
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

pub(super) struct RawValue<'a> {
    oid: u32,
    bytes: &'a [u8],
}

impl<'a> FromSql<'a> for RawValue<'a> {
    fn from_sql(
        ty: &Pg,
        bytes: &'a [u8],
    ) -> Result<Self, Box<dyn std::error::Error + Sync + Send>> {
        Ok(RawValue { oid: ty.oid(), bytes })
    }

    fn accepts(_: &Pg) -> bool {
        true
    }
}

#[inline]
pub(super) fn cell<'a>(
    raw: Option<RawValue<'a>>,
    ty: Type,
    scratch: &'a mut String,
) -> Option<Cell<'a>> {
    let Some(RawValue { oid, bytes }) = raw else { return Some(Cell::Null) };
    let int2 = || bytes.try_into().ok().map(i16::from_be_bytes);
    let int4 = || bytes.try_into().ok().map(i32::from_be_bytes);
    let int8 = || bytes.try_into().ok().map(i64::from_be_bytes);
    Some(match (ty, oid) {
        (Type::Text, TEXT | VARCHAR) => Cell::Spelled(str::from_utf8(bytes).ok()?),
        (Type::Bool, BOOL) => Cell::Bool(bytes != [0]),
        (Type::Int, INT2) => Cell::Int(int2()?.into()),
        (Type::Int, INT4) => Cell::Int(int4()?.into()),
        (Type::Int, INT8) => Cell::Int(int8()?),
        (Type::Double, FLOAT8) => Cell::Double(f64::from_be_bytes(bytes.try_into().ok()?)),
        (Type::Decimal, NUMERIC) => numeric(bytes, scratch)?,
        (Type::Date, DATE) => Cell::Date(match int4()? {
            infinite @ (i32::MIN | i32::MAX) => infinite,
            days => days.checked_add(Epoch::Postgres.days() as i32)?,
        }),
        (Type::Timestamp, TIMESTAMP) | (Type::Instant, TIMESTAMPTZ) => {
            Cell::Timestamp(int8()?, Epoch::Postgres)
        }
        _ => return None,
    })
}

/// Decodes a NUMERIC: a count, the first digit's weight, a sign, a scale and base-10,000 digits.
#[inline]
fn numeric<'a>(bytes: &[u8], scratch: &'a mut String) -> Option<Cell<'a>> {
    let ([_, weight, sign, scale, digits @ ..], []) = bytes.as_chunks::<2>() else { return None };
    let is_negative = match u16::from_be_bytes(*sign) {
        0x0000 => false,
        0x4000 => true,
        0xD000 => return Some(Cell::Spelled("Infinity")),
        0xF000 => return Some(Cell::Spelled("-Infinity")),
        _ => return Some(Cell::Spelled("NaN")),
    };
    let (weight, scale) = (i32::from(i16::from_be_bytes(*weight)), u16::from_be_bytes(*scale));
    Some(match unscaled(digits, weight, scale) {
        Some(number) => Cell::Decimal(if is_negative { -number } else { number }, scale),
        None => Cell::Spelled(spelled(digits, weight, is_negative, scratch)),
    })
}

/// The magnitude in units of the last of `scale` decimal places, if that fits 128 bits.
#[inline]
fn unscaled(digits: &[[u8; 2]], weight: i32, scale: u16) -> Option<i128> {
    let Some((last, rest)) = digits.split_last() else { return Some(0) };
    // Nine digits are below 10³⁶, so only the final scaling can overflow.
    if digits.len() > 9 {
        return None;
    }
    let last = u16::from_be_bytes(*last);
    let rest = rest.iter().fold(0, |n, digit| n * 10_000 + i128::from(u16::from_be_bytes(*digit)));
    match i32::from(scale) + 4 * (weight + 1 - digits.len() as i32) {
        // The last digit reaches beyond the scale, where it must have zeros.
        shift @ -3..0 => {
            let excess = 10u16.pow(shift.unsigned_abs());
            let number = rest * i128::from(10_000 / excess) + i128::from(last / excess);
            last.is_multiple_of(excess).then_some(number)
        }
        shift => {
            let factor = POWERS_OF_TEN.get(usize::try_from(shift).ok()?)?;
            (rest * 10_000 + i128::from(last)).checked_mul(*factor)
        }
    }
}

fn spelled<'a>(digits: &[[u8; 2]], weight: i32, is_negative: bool, out: &'a mut String) -> &'a str {
    let digit = |index: i32| {
        let digit = usize::try_from(index).ok().and_then(|index| digits.get(index));
        digit.map_or(0, |digit| u16::from_be_bytes(*digit))
    };
    out.clear();
    out.extend(is_negative.then_some('-'));
    spell::write_digits(out, digit(weight.min(0)).into(), 1);
    for index in 1..=weight {
        spell::write_digits(out, digit(index).into(), 4);
    }
    out.push('.');
    for index in weight + 1..digits.len() as i32 {
        spell::write_digits(out, digit(index).into(), 4);
    }
    spell::trim_decimal(out)
}
