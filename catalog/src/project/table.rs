//! Holds the settings of a lake's table: where its files are, and what they do not say themselves.

use std::path::Path;

use super::entry::{Entry, unknown_key};
use crate::diagnostic::Diagnostic;
use crate::value::Type;

const KEYS: &str = "path format key columns types date_format decimal null delimiter encoding \
    header skip totals ragged";

/// The keys of one table. Whatever is `None` or empty is found out from the files.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Table {
    pub name: String,
    /// A file, a folder or a pattern with `*`, on disk or as a URL.
    pub path: String,
    pub format: Option<Format>,
    /// Columns in which no two rows agree.
    pub key: Vec<String>,
    /// Names for the files' columns, in their order. In JSON Lines, they are the keys to read.
    pub columns: Vec<String>,
    pub types: Vec<(String, Type)>,
    /// The formats of the dates, as `strftime` takes them.
    pub date_formats: Vec<String>,
    /// The mark before a number's fraction.
    pub decimal: Option<char>,
    /// Texts that stand for NULL.
    pub nulls: Option<Vec<String>>,
    pub delimiter: Option<u8>,
    pub encoding: Option<String>,
    pub header: Option<bool>,
    /// The number of lines before the header, or before the rows if there is none.
    pub skip: Option<usize>,
    /// Whether rows that look like totals are totals, and so no data.
    pub totals: Option<bool>,
    /// Whether a row may end before its last columns.
    pub ragged: bool,
}

impl Table {
    /// Returns the settings that say how the files are read, wherever they are.
    pub fn without_path(&self) -> Table {
        Table { path: String::new(), ..self.clone() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Parquet,
    Csv,
    JsonLines,
    Delta,
    Iceberg,
}

pub(super) fn apply(
    tables: &mut Vec<Table>,
    name: &str,
    key: &[&str],
    entry: &Entry,
    folder: &Path,
) -> Result<(), Diagnostic> {
    let table = match tables.iter().position(|table| table.name == name) {
        Some(known) => &mut tables[known],
        None => tables.push_mut(Table { name: name.to_owned(), ..Table::default() }),
    };
    match key {
        [] | ["path"] => {
            let path = entry.text()?;
            let is_url = path.contains("://");
            table.path = if is_url { path.into() } else { folder.join(path).display().to_string() };
        }
        ["format"] => {
            table.format = Some(entry.choice(&[
                ("parquet", Format::Parquet),
                ("csv", Format::Csv),
                ("jsonl", Format::JsonLines),
                ("delta", Format::Delta),
                ("iceberg", Format::Iceberg),
            ])?);
        }
        ["key"] => table.key = entry.list().to_vec(),
        ["columns"] => table.columns = entry.list().to_vec(),
        ["types", column @ ..] if !column.is_empty() => {
            let ty = entry.choice(&[
                ("text", Type::Text),
                ("integer", Type::Int),
                ("decimal", Type::Decimal),
                ("double", Type::Double),
                ("boolean", Type::Bool),
                ("date", Type::Date),
                ("timestamp", Type::Timestamp),
                ("timestamptz", Type::Instant),
            ])?;
            let column = column.join(".");
            table.types.retain(|(old, _)| *old != column);
            table.types.push((column, ty));
        }
        ["types"] => {
            let error = Diagnostic::error("`types` is a table of keys, not a value");
            return Err(error.hint("write `types = { COLUMN = \"text\" }`"));
        }
        ["date_format"] => table.date_formats = entry.list().to_vec(),
        ["decimal"] => table.decimal = Some(entry.choice(&[(".", '.'), (",", ',')])?),
        ["null"] => table.nulls = Some(entry.list().to_vec()),
        ["delimiter"] => {
            table.delimiter = Some(match entry.text()?.as_bytes() {
                b"tab" | b"\\t" => b'\t',
                [one] if !b"\"\r\n".contains(one) => *one,
                _ => return Err(Diagnostic::error("`delimiter` takes one ASCII character")),
            });
        }
        ["encoding"] => table.encoding = Some(entry.text()?.to_owned()),
        ["header"] => table.header = Some(entry.flag()?),
        ["skip"] => table.skip = Some(entry.parse("a number of lines", |text| text.parse().ok())?),
        ["totals"] => table.totals = Some(entry.flag()?),
        ["ragged"] => table.ragged = entry.flag()?,
        _ => return Err(unknown_key(key, &format!("table `{name}`"), KEYS)),
    }
    Ok(())
}
