//! Defines the functions that our SQLite connections add, all named `ontolake_…`.
//!
//! Each gives NULL for NULL, and for anything else that it has no answer to.

use bigdecimal::num_bigint::BigInt;
use bigdecimal::{BigDecimal, RoundingMode, Zero};
use ontolake_catalog::op::DIVISION_SCALE;
use ontolake_catalog::value::{Value, spell_floating};
use rusqlite::functions::{Aggregate, Context, FunctionFlags};
use rusqlite::types::{Value as Owned, ValueRef};
use rusqlite::{Connection, Result, ToSql};

use super::types::in_utc;
use crate::spell;

const FLAGS: FunctionFlags = FunctionFlags::SQLITE_UTF8.union(FunctionFlags::SQLITE_DETERMINISTIC);

type Function<T> = fn(&Context<'_>) -> Option<T>;

fn add<T: ToSql + 'static>(on: &Connection, name: &str, arity: i32, f: Function<T>) -> Result<()> {
    on.create_scalar_function(&*format!("ontolake_{name}"), arity, FLAGS, move |args| Ok(f(args)))
}

pub(super) fn register(on: &Connection) -> Result<()> {
    on.create_collation("ontolake_any", |_, _| std::cmp::Ordering::Equal)?;
    add(on, "decimal", 1, |args| match args.get_raw(0) {
        ValueRef::Integer(number) => Some(number.to_string()),
        other => double(other).map(spell::double_as_decimal),
    })?;
    add(on, "double", 1, |args| double(args.get_raw(0)))?;
    add(on, "order", 1, |args| text(args, 0).map(order_key))?;
    add(on, "add", 2, |args| Some(spelled(decimal(args, 0)? + decimal(args, 1)?)))?;
    add(on, "subtract", 2, |args| Some(spelled(decimal(args, 0)? - decimal(args, 1)?)))?;
    add(on, "multiply", 2, |args| Some(spelled(decimal(args, 0)? * decimal(args, 1)?)))?;
    add(on, "divide", 2, |args| divide(decimal(args, 0)?, decimal(args, 1)?).map(spelled))?;
    add(on, "abs", 1, |args| Some(spelled(decimal(args, 0)?.abs())))?;
    add(on, "floor", 1, |args| {
        Some(spelled(decimal(args, 0)?.with_scale_round(0, RoundingMode::Floor)))
    })?;
    add(on, "truncate", 1, |args| {
        Some(spelled(decimal(args, 0)?.with_scale_round(0, RoundingMode::Down)))
    })?;
    add(on, "double_add", 2, |args| on_doubles(args, |a, b| a + b))?;
    add(on, "double_subtract", 2, |args| on_doubles(args, |a, b| a - b))?;
    add(on, "double_multiply", 2, |args| on_doubles(args, |a, b| a * b))?;
    add(on, "double_divide", 2, |args| on_doubles(args, |a, b| a / b))?;
    add(on, "double_negate", 1, |args| on_doubles(args, |a, _| -a))?;
    add(on, "double_abs", 1, |args| on_doubles(args, |a, _| a.abs()))?;
    add(on, "double_ceil", 1, |args| on_doubles(args, |a, _| a.ceil()))?;
    add(on, "double_floor", 1, |args| on_doubles(args, |a, _| a.floor()))?;
    add(on, "double_round", 1, |args| {
        on_doubles(args, |a, _| if a - a.floor() >= 0.5 { a.floor() + 1.0 } else { a.floor() })
    })?;
    add(on, "timestamp", 1, |args| {
        let text = text(args, 0)?;
        spell::loose_timestamp(text).or_else(|| in_utc(text)).map(spell::timestamp)
    })?;
    add(on, "spell", 2, |args| spelling(args.get_raw(0), text(args, 1)?))?;
    add(on, "length", 1, |args| Some(text(args, 0)?.chars().count() as i64))?;
    add(on, "ends_with", 2, |args| Some(text(args, 0)?.ends_with(text(args, 1)?)))?;
    add(on, "substring", 2, |args| substring(args, usize::MAX))?;
    add(on, "substring", 3, |args| substring(args, args.get(2).ok()?))?;
    add(on, "before", 2, |args| Some(around(args)?.0.to_owned()))?;
    add(on, "after", 2, |args| Some(around(args)?.1.to_owned()))?;
    add(on, "upper", 1, |args| text(args, 0).map(str::to_uppercase))?;
    add(on, "lower", 1, |args| text(args, 0).map(str::to_lowercase))?;
    add(on, "has_scheme", 1, |args| text(args, 0).map(has_scheme))?;
    on.create_aggregate_function("ontolake_sum", 1, FLAGS, DecimalSum)?;
    on.create_aggregate_function("ontolake_total", 1, FLAGS, DoubleSum)
}

fn text<'a>(args: &'a Context<'_>, index: usize) -> Option<&'a str> {
    args.get_raw(index).as_str().ok()
}

fn double(value: ValueRef<'_>) -> Option<f64> {
    match value {
        ValueRef::Integer(number) => Some(number as f64),
        ValueRef::Real(number) => Some(number),
        other => other.as_str().ok()?.parse().ok(),
    }
}

/// Returns a double to SQLite. NaN becomes a text, since SQLite would take it for NULL.
fn real(value: f64) -> Owned {
    if value.is_nan() { Owned::Text("NaN".to_owned()) } else { Owned::Real(value) }
}

/// Applies `operation` to the first and the last argument, and drops the sign of any zero.
fn on_doubles(args: &Context<'_>, operation: fn(f64, f64) -> f64) -> Option<Owned> {
    let (a, b) = (double(args.get_raw(0))?, double(args.get_raw(args.len() - 1))?);
    Some(real(operation(a + 0.0, b + 0.0) + 0.0))
}

/// Splits the first argument where it first has the second, or gives two empty texts.
fn around<'a>(args: &'a Context<'_>) -> Option<(&'a str, &'a str)> {
    Some(text(args, 0)?.split_once(text(args, 1)?).unwrap_or_default())
}

fn decimal(args: &Context<'_>, index: usize) -> Option<BigDecimal> {
    match args.get_raw(index) {
        ValueRef::Integer(number) => Some(number.into()),
        other => other.as_str().ok().filter(|text| spell::is_decimal(text))?.parse().ok(),
    }
}

fn spelled(number: BigDecimal) -> String {
    let text = if number.is_zero() { "0".to_owned() } else { number.to_plain_string() };
    spell::trim_decimal(&text).to_owned()
}

fn divide(dividend: BigDecimal, divisor: BigDecimal) -> Option<BigDecimal> {
    let scale = dividend.fractional_digit_count().max(DIVISION_SCALE);
    let (divisor, divisor_scale) = divisor.into_bigint_and_scale();
    let (dividend, _) = dividend.with_scale(scale + divisor_scale).into_bigint_and_scale();
    BigInt::checked_div(&dividend, &divisor).map(|quotient| BigDecimal::new(quotient, scale))
}

/// Encodes a decimal as bytes that sort in the order of the numbers.
fn order_key(spelling: &str) -> Vec<u8> {
    match spelling {
        "-Infinity" => return vec![0],
        "Infinity" => return vec![3],
        "NaN" => return vec![4],
        _ => {}
    }
    let digits = spelling.trim_start_matches('-');
    let whole = digits.find('.').unwrap_or(digits.len()) as u32;
    let magnitude = whole.to_be_bytes().into_iter().chain(digits.bytes()).chain([0]);
    if spelling.starts_with('-') {
        [1].into_iter().chain(magnitude.map(|byte| !byte)).collect()
    } else {
        [2].into_iter().chain(magnitude).collect()
    }
}

/// Spells any value of a column whose natural datatype has this local name. A value that suits the
/// datatype is spelled as it would be in a column of only such values.
fn spelling(value: ValueRef<'_>, datatype: &str) -> Option<String> {
    Some(match (value, datatype) {
        (ValueRef::Null, _) => return None,
        (ValueRef::Integer(flag @ (0 | 1)), "boolean") => (flag == 1).to_string(),
        (ValueRef::Integer(number), "double") => spell_floating(number as f64),
        (ValueRef::Integer(number), _) => number.to_string(),
        (ValueRef::Real(number), "double") => Value::double(number + 0.0).to_string(),
        (ValueRef::Real(number), _) => spell::double_as_decimal(number),
        (ValueRef::Blob(bytes), _) => hex::encode_upper(bytes),
        (ValueRef::Text(bytes), _) => {
            let text = String::from_utf8_lossy(bytes);
            let local = || spell::loose_timestamp(&text).map(spell::timestamp);
            let moment =
                || local().or_else(|| in_utc(&text).map(|utc| spell::timestamp(utc) + "Z"));
            (datatype == "dateTime").then(moment).flatten().unwrap_or_else(|| text.into_owned())
        }
    })
}

fn substring(args: &Context<'_>, length: usize) -> Option<String> {
    let start: usize = args.get(1).ok()?;
    Some(text(args, 0)?.chars().skip(start.checked_sub(1)?).take(length).collect())
}

fn has_scheme(text: &str) -> bool {
    text.split_once(':').is_some_and(|(scheme, _)| {
        scheme.starts_with(|c: char| c.is_ascii_alphabetic())
            && scheme.chars().all(|c| c.is_ascii_alphanumeric() || "+.-".contains(c))
    })
}

struct DecimalSum;

#[derive(Default)]
struct Total {
    sum: Option<BigDecimal>,
    is_invalid: bool,
}

impl Aggregate<Total, Option<String>> for DecimalSum {
    fn init(&self, _: &mut Context<'_>) -> Result<Total> {
        Ok(Total::default())
    }

    fn step(&self, args: &mut Context<'_>, total: &mut Total) -> Result<()> {
        match decimal(args, 0) {
            Some(term) => *total.sum.get_or_insert_default() += term,
            None => total.is_invalid |= args.get_raw(0) != ValueRef::Null,
        }
        Ok(())
    }

    fn finalize(&self, _: &mut Context<'_>, total: Option<Total>) -> Result<Option<String>> {
        let Total { sum, is_invalid } = total.unwrap_or_default();
        Ok(if is_invalid { Some("NaN".to_owned()) } else { sum.map(spelled) })
    }
}

/// This sums doubles, since the built-in sum gives NULL for NaN.
struct DoubleSum;

impl Aggregate<Option<f64>, Option<Owned>> for DoubleSum {
    fn init(&self, _: &mut Context<'_>) -> Result<Option<f64>> {
        Ok(None)
    }

    fn step(&self, args: &mut Context<'_>, sum: &mut Option<f64>) -> Result<()> {
        if let Some(term) = double(args.get_raw(0)) {
            *sum.get_or_insert_default() += term;
        }
        Ok(())
    }

    fn finalize(&self, _: &mut Context<'_>, sum: Option<Option<f64>>) -> Result<Option<Owned>> {
        Ok(sum.flatten().map(real))
    }
}
