//! Parses the values of `limits.*`, which are times, sizes and counts.

use std::time::Duration;

use super::entry::Entry;
use crate::diagnostic::Diagnostic;
use crate::limits::Limits;

/// The longest time in seconds, which keeps a deadline within what a clock can hold.
const LONGEST: f64 = 1e9;

/// Sets the field of `limits` that is called `name`.
pub(super) fn apply(limits: &mut Limits, name: &str, entry: &Entry<'_>) -> Result<(), Diagnostic> {
    let time = || entry.parse("a time such as `60s`, `500ms` or `2m`", duration);
    let span = || time().map(|time| time.unwrap_or(Duration::from_secs_f64(LONGEST)));
    let bytes = || {
        let size = entry.parse("a size such as `4GiB` or `500MB`", size);
        size.map(|size| size.unwrap_or(usize::MAX))
    };
    let count = |least: usize, most: usize| {
        let wanted = match most {
            usize::MAX => format!("a number from {least}"),
            _ => format!("a number from {least} to {most}"),
        };
        entry.parse(&wanted, |text| {
            let count = if text == "none" { Some(usize::MAX) } else { text.parse().ok() };
            count.filter(|count| (least..=most).contains(count))
        })
    };
    match name {
        "timeout" => limits.timeout = time()?,
        "wait" => limits.wait = span()?,
        "silence" => limits.silence = span()?,
        "idle" => limits.idle = span()?,
        "memory" => limits.memory = Some(bytes()?),
        "disk" => limits.disk = bytes()?,
        "query_size" => limits.query_size = bytes()?,
        "file_size" => limits.file_size = bytes()?,
        "entities" => limits.entities = bytes()?,
        "decompressed" => limits.decompressed = bytes()?,
        "nesting" => limits.nesting = count(1, Limits::MAX_NESTING)?,
        "operators" => limits.operators = count(1, Limits::MAX_OPERATORS)?,
        "rewriting" => limits.rewriting = count(1, usize::MAX)?,
        "regex" => limits.regex = count(1, usize::MAX)?,
        "queries" => limits.queries = count(1, usize::MAX)?,
        _ => limits.queue = count(0, usize::MAX)?,
    }
    Ok(())
}

/// Reads a number times its unit. The word `none` gives `Some(None)`.
fn quantity(text: &str, unit: impl Fn(&str) -> Option<f64>) -> Option<Option<f64>> {
    if text == "none" {
        return Some(None);
    }
    let (number, name) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let amount = number.trim().parse::<f64>().ok()? * unit(&name.to_lowercase())?;
    (amount > 0.0).then_some(Some(amount))
}

fn duration(text: &str) -> Option<Option<Duration>> {
    let seconds = quantity(text, |unit| match unit {
        "ms" => Some(0.001),
        "" | "s" => Some(1.0),
        "m" | "min" => Some(60.0),
        "h" => Some(3600.0),
        _ => None,
    })?;
    Some(seconds.map(|seconds| Duration::from_secs_f64(seconds.min(LONGEST))))
}

fn size(text: &str) -> Option<Option<usize>> {
    let bytes = quantity(text, |unit| {
        let Some(first) = unit.chars().next().filter(|_| unit != "b") else { return Some(1.0) };
        let power = "kmgt".find(first)? as i32 + 1;
        match &unit[1..] {
            "b" => Some(1000_f64.powi(power)),
            "" | "i" | "ib" => Some(1024_f64.powi(power)),
            _ => None,
        }
    })?;
    Some(bytes.map(|bytes| bytes as usize))
}
