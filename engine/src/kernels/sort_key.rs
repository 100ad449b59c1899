//! Computes `Local::ValueKey`, texts that sort as values do, with no allocation for each row.

use arrow::array::{Array, ArrayRef};
use datafusion::error::Result;
use ontolake_catalog::value::Type;
use ontolake_connectors::arrow_types::Reader;
use ontolake_connectors::arrow_types::decimal::Digits;
use ontolake_sparql::eval::Local;

use super::datum::Datum;
use super::{Budget, text};

/// With this added, the place of any decimal's point has twelve digits.
const POINT_BIAS: u64 = 500_000_000_000;

pub(super) fn value_keys(value: &Datum, budget: &Budget) -> Result<ArrayRef> {
    let (reader, mut scratch) = (value.reader()?, String::new());
    text::build(value.array.len(), value.array.nulls(), budget, |row, out| {
        write(value.ty, &reader, row, &mut scratch, out);
    })
}

/// Appends the key of a value that is not NULL.
pub(super) fn write(ty: Type, reader: &Reader, row: usize, scratch: &mut String, out: &mut String) {
    let spelling = reader.spelling(row, scratch);
    let written = match ty {
        Type::Bool | Type::Text => (!spelling.contains('\0')).then(|| out.push_str(spelling)),
        Type::Int | Type::Decimal => Digits::of(spelling).map(|digits| decimal(&digits, out)),
        Type::Date | Type::Timestamp | Type::Instant => calendar(spelling, out),
        Type::Double => None,
    };
    if written.is_none()
        && let Ok(key) = Local::ValueKey.apply(&[reader.value(row)])
    {
        out.push_str(key.as_str().unwrap_or_default());
    }
}

/// Writes a decimal's key: the sign, the place of the point, and the significant digits.
fn decimal(number: &Digits, out: &mut String) {
    let (digits, point) = match (number.whole, number.fraction) {
        ("", "") => return out.push('2'),
        ("", fraction) => {
            let digits = fraction.trim_start_matches('0');
            ([digits, ""], POINT_BIAS - (fraction.len() - digits.len()) as u64)
        }
        (whole, "") => ([whole.trim_end_matches('0'), ""], POINT_BIAS + whole.len() as u64),
        (whole, fraction) => ([whole, fraction], POINT_BIAS + whole.len() as u64),
    };
    let mut buffer = itoa::Buffer::new();
    let parts = [buffer.format(point), digits[0], digits[1]];
    if !number.is_negative {
        out.push('3');
        return out.extend(parts);
    }
    // The digits are complemented, and closed with a character above them all: -1.5 is before -1.
    out.push('1');
    out.extend(parts.iter().flat_map(|it| it.bytes()).map(|it| char::from(b'9' - it + b'0')));
    out.push('~');
}

/// Writes a date's key: the year as ten digits without a sign, and then the rest of its text.
fn calendar(spelling: &str, out: &mut String) -> Option<()> {
    let (year, rest) = spelling.split_at(spelling.get(1..)?.find('-')? + 1);
    let mut buffer = itoa::Buffer::new();
    let year = buffer.format(year.parse::<i32>().ok()?.abs_diff(i32::MIN));
    out.extend(["1", &"0000000000"[year.len()..], year, rest.trim_end_matches('Z')]);
    Some(())
}
