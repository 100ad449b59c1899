//! Computes the functions of texts.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int64Array, StringViewArray, StringViewBuilder};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::datatypes::Float64Type;
use datafusion::common::internal_datafusion_err;
use datafusion::error::Result;
use memchr::memmem::Finder;
use ontolake_catalog::op::DoubleOp;
use ontolake_catalog::value::Value;
use ontolake_sparql::eval::{Replacer, double_op};
use regex::Regex;

use super::Budget;
use super::datum::{Datum, any_null, booleans};

pub(super) fn views(value: &Datum) -> Result<&StringViewArray> {
    let views = value.array.as_string_view_opt();
    views.ok_or_else(|| internal_datafusion_err!("{} is not text", value.array.data_type()))
}

/// Builds a text for each row that is not NULL, which `write` appends to an empty string.
#[inline]
pub(super) fn build(
    rows: usize,
    nulls: Option<&NullBuffer>,
    budget: &Budget,
    mut write: impl FnMut(usize, &mut String),
) -> Result<ArrayRef> {
    let mut texts = StringViewBuilder::with_capacity(rows);
    let mut text = String::new();
    for row in 0..rows {
        if nulls.is_some_and(|nulls| nulls.is_null(row)) {
            texts.append_null();
            continue;
        }
        text.clear();
        write(row, &mut text);
        budget.spend(text.len())?;
        texts.append_value(&text);
    }
    Ok(Arc::new(texts.finish()))
}

pub(super) fn map(
    value: &Datum,
    budget: &Budget,
    push: impl Fn(&mut String, &str),
) -> Result<ArrayRef> {
    let texts = views(value)?;
    build(texts.len(), texts.nulls(), budget, |row, out| push(out, texts.value(row)))
}

pub(super) fn test(value: &Datum, holds: impl Fn(&str) -> bool) -> Result<ArrayRef> {
    let texts = views(value)?;
    let bits = BooleanBuffer::collect_bool(texts.len(), |row| holds(texts.value(row)));
    Ok(booleans(bits, texts.nulls().cloned()))
}

/// Matches a regular expression. That can be slow, so it can be stopped between two rows.
pub(super) fn matches(value: &Datum, regex: &Regex, budget: &Budget) -> Result<ArrayRef> {
    let texts = views(value)?;
    let mut words = vec![0u64; texts.len().div_ceil(64)];
    budget.for_each_row(texts.len(), |row| {
        words[row / 64] |= (u64::from(regex.is_match(texts.value(row))) << (row % 64)).to_le();
        Ok(())
    })?;
    Ok(booleans(BooleanBuffer::new(words.into(), 0, texts.len()), texts.nulls().cloned()))
}

/// Replaces matches of a regular expression. It can be stopped as [`matches()`] can.
pub(super) fn replace(value: &Datum, replacer: &Replacer, budget: &Budget) -> Result<ArrayRef> {
    let texts = views(value)?;
    let mut results = StringViewBuilder::with_capacity(texts.len());
    let mut text = String::new();
    budget.for_each_row(texts.len(), |row| {
        if texts.is_null(row) {
            results.append_null();
            return Ok(());
        }
        text.clear();
        replacer.apply(texts.value(row), budget.longest_text(), &mut text);
        budget.spend(text.len())?;
        results.append_value(&text);
        Ok(())
    })?;
    Ok(Arc::new(results.finish()))
}

pub(super) fn test_pairs(
    a: &Datum,
    b: &Datum,
    holds: impl Fn(&str, &str) -> bool,
) -> Result<ArrayRef> {
    let (first, second) = (views(a)?, views(b)?);
    if b.is_scalar {
        let constant = second.value(0);
        return test(a, |text| holds(text, constant));
    }
    let test = |row| holds(first.value(a.index(row)), second.value(row));
    Ok(booleans(BooleanBuffer::collect_bool(second.len(), test), any_null([a, b])))
}

/// Joins the spellings of the arguments end to end.
pub(super) fn concat(args: &[Datum], rows: usize, budget: &Budget) -> Result<ArrayRef> {
    let readers = args.iter().map(Datum::reader).collect::<Result<Vec<_>>>()?;
    build(rows, any_null(args).as_ref(), budget, |row, out| {
        for (reader, arg) in readers.iter().zip(args) {
            // A text that is already too long is refused, so it need not grow further.
            if out.len() <= budget.longest_text() {
                reader.spell(arg.index(row), out);
            }
        }
    })
}

pub(super) fn length(value: &Datum) -> Result<ArrayRef> {
    let texts = views(value)?;
    let length = |text: &str| if text.is_ascii() { text.len() } else { text.chars().count() };
    let lengths = Vec::from_iter((0..texts.len()).map(|row| length(texts.value(row)) as i64));
    Ok(Arc::new(Int64Array::new(lengths.into(), texts.nulls().cloned())))
}

/// Computes `Substring`, if the start and the length are constants within their ranges.
pub(super) fn substring(
    value: &Datum,
    bounds: &[Datum],
    budget: &Budget,
) -> Result<Option<ArrayRef>> {
    let count = |bound: &Datum| match bound.as_constant()? {
        Value::Int(count) => usize::try_from(count).ok(),
        _ => None,
    };
    let (start, length) = match bounds {
        [start] => (count(start), Some(usize::MAX)),
        [start, length] => (count(start), count(length)),
        _ => (None, None),
    };
    let (Some(start @ 1..), Some(length)) = (start, length) else { return Ok(None) };
    let push = |out: &mut String, text: &str| {
        let rest = &text[offset(text, start - 1)..];
        out.push_str(&rest[..offset(rest, length)]);
    };
    map(value, budget, push).map(Some)
}

/// Computes `Before` or `After`. `side` picks one side of the first match of `part`.
pub(super) fn around(
    text: &Datum,
    part: &Datum,
    side: impl for<'t> Fn((&'t str, &'t str)) -> &'t str,
    rows: usize,
    budget: &Budget,
) -> Result<ArrayRef> {
    let (texts, parts) = (views(text)?, views(part)?);
    let constant = part.is_scalar.then(|| Finder::new(parts.value(0)));
    build(rows, any_null([text, part]).as_ref(), budget, |row, out| {
        let (text, part) = (texts.value(text.index(row)), parts.value(part.index(row)));
        let found =
            constant.as_ref().map_or_else(|| text.find(part), |it| it.find(text.as_bytes()));
        out.extend(found.map(|at| side((&text[..at], &text[at + part.len()..]))));
    })
}

/// Computes `Slice`, with positions that are doubles.
pub(super) fn slice(
    text: &Datum,
    positions: &[Datum],
    rows: usize,
    budget: &Budget,
) -> Result<Option<ArrayRef>> {
    let texts = views(text)?;
    let doubles = positions.iter().map(|it| it.array.as_primitive_opt::<Float64Type>());
    let Some(doubles) = doubles.collect::<Option<Vec<_>>>() else { return Ok(None) };
    let cut = |row: usize, out: &mut String| {
        let position = |at: usize| {
            Some(double_op(DoubleOp::Round, doubles.get(at)?.value(positions[at].index(row)), 0.0))
        };
        let start = position(0).unwrap_or(f64::NAN);
        let end = start + position(1).unwrap_or(f64::INFINITY);
        if start < end {
            let [start, end] = [start, end].map(|position| (position - 1.0) as usize);
            let text = texts.value(text.index(row));
            let rest = &text[offset(text, start)..];
            out.push_str(&rest[..offset(rest, end - start)]);
        }
    };
    build(rows, any_null([text].into_iter().chain(positions)).as_ref(), budget, cut).map(Some)
}

/// Counts the bytes of the first `chars` code points, or of the whole text if it has fewer.
#[inline]
fn offset(text: &str, chars: usize) -> usize {
    match text.as_bytes().get(..chars) {
        None => text.len(),
        Some(bytes) if bytes.is_ascii() => chars,
        Some(_) => text.char_indices().nth(chars).map_or(text.len(), |(at, _)| at),
    }
}

pub(super) fn push_upper(out: &mut String, text: &str) {
    if !text.is_ascii() {
        return out.extend(text.chars().flat_map(char::to_uppercase));
    }
    let start = out.len();
    out.push_str(text);
    out[start..].make_ascii_uppercase();
}

pub(super) fn push_lower(out: &mut String, text: &str) {
    // The lower case of Σ depends on its neighbours, so characters cannot be mapped one by one.
    if !text.is_ascii() {
        return out.push_str(&text.to_lowercase());
    }
    let start = out.len();
    out.push_str(text);
    out[start..].make_ascii_lowercase();
}
