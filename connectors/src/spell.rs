//! Writes and reads the canonical spellings of decimals, dates and timestamps.

use chrono::{Datelike, NaiveDate, NaiveDateTime, Timelike};
use ontolake_catalog::value::Type;

/// Whether `text` is digits, with at most a sign and a point.
pub(crate) fn is_decimal(text: &str) -> bool {
    let digits = text.strip_prefix('-').unwrap_or(text);
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, "0"));
    let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|b| b.is_ascii_digit());
    is_digits(whole) && is_digits(fraction)
}

/// Strips the zeros that end the fraction of a plain decimal.
pub(crate) fn trim_decimal(text: &str) -> &str {
    let text =
        if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.') } else { text };
    if text == "-0" { "0" } else { text }
}

/// The shortest decimal that reads back as `value`.
pub(crate) fn double_as_decimal(value: f64) -> String {
    match value {
        f64::INFINITY => "Infinity".to_owned(),
        f64::NEG_INFINITY => "-Infinity".to_owned(),
        _ => (value + 0.0).to_string(),
    }
}

/// Widens a 32-bit float to the double that has the same shortest text.
pub(crate) fn widen(value: f32) -> f64 {
    format!("{value:e}").parse().unwrap_or(f64::from(value))
}

/// Appends a number, with zeros in front up to `width`.
#[inline]
pub(crate) fn write_digits(out: &mut String, mut number: u64, width: usize) {
    let (mut digits, mut count) = ([b'0'; 20], 0);
    while number > 0 {
        digits[count] += (number % 10) as u8;
        (number, count) = (number / 10, count + 1);
    }
    digits[..count.max(width)].iter().rev().for_each(|digit| out.push(char::from(*digit & 0x7F)));
}

/// Appends a date. Year 0 is 1 BC, as in XSD 1.1.
pub(crate) fn write_date(out: &mut String, year: i64, month: u32, day: u32) {
    out.extend((year < 0).then_some('-'));
    write_digits(out, year.unsigned_abs(), 4);
    for field in [month, day] {
        out.push('-');
        write_digits(out, field.into(), 2);
    }
}

pub(crate) fn write_time(out: &mut String, seconds: u32, nanos: u32) {
    write_digits(out, (seconds / 3600).into(), 2);
    for field in [seconds / 60 % 60, seconds % 60] {
        out.push(':');
        write_digits(out, field.into(), 2);
    }
    if nanos > 0 {
        out.push('.');
        write_digits(out, nanos.into(), 9);
        out.truncate(out.trim_end_matches('0').len());
    }
}

pub(crate) fn timestamp(moment: NaiveDateTime) -> String {
    let mut text = String::new();
    write_date(&mut text, moment.year().into(), moment.month(), moment.day());
    text.push('T');
    write_time(&mut text, moment.num_seconds_from_midnight(), moment.nanosecond() / 1000 * 1000);
    text
}

/// Parses the canonical spelling of a date, timestamp or instant in the years 1 to 9999.
pub(crate) fn moment(ty: Type, text: &str) -> Option<NaiveDateTime> {
    if ty == Type::Date {
        return date(text)?.and_hms_opt(0, 0, 0);
    }
    let text = if ty == Type::Instant { text.strip_suffix('Z')? } else { text };
    let canonical = text.as_bytes().get(10) == Some(&b'T') && trim_decimal(text) == text;
    loose_timestamp(text).filter(|_| canonical)
}

fn date(text: &str) -> Option<NaiveDate> {
    let [year, month, day] = fields(text, '-', [4, 2, 2])?;
    NaiveDate::from_ymd_opt(i32::try_from(year).ok().filter(|year| *year > 0)?, month, day)
}

/// Parses a timestamp with `T` or a space in the middle, whose fraction may end in zeros.
pub(crate) fn loose_timestamp(text: &str) -> Option<NaiveDateTime> {
    let (day, time) = text.split_once(['T', ' '])?;
    let (time, fraction) = time.split_once('.').unwrap_or((time, "0"));
    let [hour, minute, second] = fields(time, ':', [2, 2, 2])?;
    let missing = 6u32.checked_sub(u32::try_from(fraction.len()).ok()?)?;
    let [fraction] = fields(fraction, '.', [fraction.len()])?;
    date(day)?.and_hms_micro_opt(hour, minute, second, fraction * 10u32.pow(missing))
}

fn fields<const N: usize>(text: &str, between: char, widths: [usize; N]) -> Option<[u32; N]> {
    let mut parts = text.split(between);
    let mut numbers = [0; N];
    for (number, width) in numbers.iter_mut().zip(widths) {
        let digits = |part: &&str| part.len() == width && part.bytes().all(|b| b.is_ascii_digit());
        *number = parts.next().filter(digits)?.parse().ok()?;
    }
    parts.next().is_none().then_some(numbers)
}
