//! Reads `ontolake.toml`.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use itertools::Itertools;
use toml::de::{DeTable, DeValue};

use super::Project;
use super::entry::Value;
use super::settings;
use crate::diagnostic::{Diagnostic, Diagnostics, SourceFile, Span};

type Environment<'a> = &'a dyn Fn(&str) -> Option<String>;

pub(super) fn parse(
    file: &Arc<SourceFile>,
    folder: &Path,
    environment: Environment,
) -> Result<Project, Diagnostics> {
    let table = DeTable::parse(&file.text).map_err(|error| {
        Diagnostic::error(format!("invalid TOML: {}", error.message()))
            .at(redacted_span(file, error.span().unwrap_or(0..0)))
    })?;
    let mut entries = Vec::new();
    flatten(table.get_ref(), &[], &mut entries);
    entries.sort_by_key(|entry| entry.at.start);

    let mut project = Project::default();
    let mut errors = Diagnostics::default();
    for Entry { key, value, at } in &entries {
        let key = Vec::from_iter(key.iter().map(String::as_str));
        let access = &mut project.settings.access;
        match key[..] {
            // An empty table must not leave the graph open.
            ["access", "jwt"] => _ = access.identity.jwt.get_or_insert_default(),
            ["access", "restrict", number, "terms"] if let Ok(number) = number.parse() => {
                let span = redacted_span(file, at.clone());
                access.restrictions.entry(number).or_default().span = Some(span);
            }
            _ => {}
        }
        let result = match value {
            DeValue::Table(_) => continue,
            DeValue::Array(items) => {
                let items = items.iter().map(|item| expand(&scalar(item.get_ref())?, environment));
                items.collect::<Result<_, _>>().map(Value::Many)
            }
            value => scalar(value).and_then(|text| expand(&text, environment)).map(Value::One),
        };
        let result = result.and_then(|value| settings::apply(&mut project, &key, value, folder));
        errors.keep(result.map_err(|error| error.at(redacted_span(file, at.clone()))));
    }
    if errors.is_empty() {
        for Entry { key, at, .. } in &entries {
            if let [first, name] = &key[..]
                && first == "sources"
                && !(project.sources.iter())
                    .any(|s| s.name == *name && (!s.url.is_empty() || s.is_lake()))
            {
                let message = format!("source `{name}` has no `url`, `tables` or `catalog`");
                errors.push(Diagnostic::error(message).at(redacted_span(file, at.clone())));
            }
        }
    }
    errors.or(project)
}

struct Entry<'a> {
    key: Vec<String>,
    value: &'a DeValue<'a>,
    at: Range<usize>,
}

fn flatten<'a>(table: &'a DeTable<'a>, prefix: &[String], entries: &mut Vec<Entry<'a>>) {
    for (name, value) in table {
        let key = [prefix, &[name.get_ref().to_string()]].concat();
        match value.get_ref() {
            DeValue::Table(inner) => flatten(inner, &key, entries),
            // Each table of this list gets its number as a part of its keys.
            DeValue::Array(items)
                if key == ["access", "restrict"]
                    && let Some(tables) = items
                        .iter()
                        .map(|item| item.get_ref().as_table())
                        .collect::<Option<Vec<_>>>() =>
            {
                for (inner, number) in tables.into_iter().zip(1..) {
                    flatten(inner, &[&key[..], &[number.to_string()]].concat(), entries);
                }
                continue;
            }
            _ => {}
        }
        entries.push(Entry { key, value: value.get_ref(), at: name.span() });
    }
}

fn scalar(value: &DeValue) -> Result<String, Diagnostic> {
    match value {
        DeValue::String(text) => Ok(text.to_string()),
        DeValue::Boolean(flag) => Ok(flag.to_string()),
        DeValue::Integer(number) => Ok(number.to_string()),
        DeValue::Float(number) => Ok(number.as_str().to_owned()),
        other => Err(Diagnostic::error(format!("expected a string, found a {}", other.type_str()))
            .note("each source is a table of its own: `[sources.NAME]`")),
    }
}

/// Reads a value from the command line, where a string needs no quotes.
pub(super) fn loose_value(text: &str) -> Value {
    let value = match DeValue::parse(text).as_ref().map(|value| value.get_ref()) {
        Ok(DeValue::String(text)) => Some(Value::One(text.to_string())),
        Ok(DeValue::Array(items)) => {
            items.iter().map(|it| scalar(it.get_ref())).try_collect().ok().map(Value::Many)
        }
        _ => None,
    };
    value.unwrap_or_else(|| Value::One(text.to_owned()))
}

/// Replaces each `${NAME}`. `$${` stands for `${` itself.
fn expand(mut text: &str, environment: Environment) -> Result<String, Diagnostic> {
    let mut expanded = String::new();
    while let Some((before, rest)) = text.split_once("${") {
        expanded.push_str(before);
        if before.ends_with('$') {
            expanded.push('{');
            text = rest;
            continue;
        }
        let is_name = |name: &str| name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        let Some((name, rest)) = rest.split_once('}').filter(|(name, _)| is_name(name)) else {
            let error = Diagnostic::error("`${` is not followed by a variable's name and `}`");
            return Err(error.hint("write `$${` for the characters themselves"));
        };
        expanded.push_str(&environment(name).ok_or_else(|| {
            Diagnostic::error(format!("the environment variable `{name}` is not set"))
        })?);
        text = rest;
    }
    Ok(expanded + text)
}

/// Makes a span into a copy of the file that holds only this line, and its value only if the key is
/// known to have no secret. An unknown key may be a misspelt `password`.
fn redacted_span(file: &Arc<SourceFile>, range: Range<usize>) -> Span {
    let span = file.span(range.clone());
    let (number, line) = (span.position().0, span.line());
    let text = &file.text[line.clone()];
    let in_key = |c: char| c.is_alphanumeric() || "_-.[] \t".contains(c);
    let (key, rest) = text.split_at(text.find(|c| !in_key(c)).unwrap_or(text.len()));
    let name = key.rsplit('.').next().unwrap_or(key).trim();
    let shown = match rest.split('#').next().unwrap_or(rest).strip_prefix('=') {
        Some(value) if settings::is_public(name) && !value.contains(['=', '@']) => {
            format!("{key}={value}")
        }
        Some(_) => format!("{key}= …"),
        None if key.trim_start().starts_with('[') => key.to_owned(),
        None => "…".to_owned(),
    };
    let place = |at: usize| number - 1 + at.saturating_sub(line.start).min(shown.len());
    let range = place(range.start)..place(range.end);
    SourceFile::new(&file.name, "\n".repeat(number - 1) + &shown).span(range)
}
