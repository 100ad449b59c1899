//! Reads tables from text files: CSV and JSON Lines, perhaps compressed.
//!
//! The columns are those of all files, and their types come from the first rows. A value that does
//! not fit fails the query that reads it.

mod cells;
mod csv;
mod decode;
mod guess;
mod json;
mod presence;
mod record;
mod sample;
mod scan;
mod spelling;
mod totals;

use std::collections::HashMap;
use std::io::{BufRead, BufReader};
use std::sync::{Arc, Mutex};

use encoding_rs::Encoding;
use indexmap::IndexMap;
use object_store::ObjectMeta;
use object_store::path::Path;
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::project::{Format, Table};
use tokio::task::spawn_blocking;

pub(super) use self::cells::Cells;
use self::cells::Syntax;
use self::csv::Csv;
pub(super) use self::decode::{Bounded, unpacked};
use self::decode::{Download, Text};
use self::json::JsonLines;
use self::presence::Seen;
use self::record::{Counted, Record, Records};
use self::scan::ColumnCache;
use super::file::{Found, Stored};
use super::store::Location;
use super::{Result, fault};
use crate::runtime::ScanMetrics;

#[derive(Debug)]
pub(super) struct Texts {
    location: Location,
    declared: Table,
    encoding: Option<&'static Encoding>,
    cells: Cells,
    columns: IndexMap<String, Syntax>,
    pub warnings: Vec<Diagnostic>,
    /// The files that were sampled whole, which stay in memory.
    kept: Mutex<HashMap<Path, ColumnCache>>,
    seen: Mutex<HashMap<Path, Seen>>,
}

impl Texts {
    pub async fn open(
        location: &Location,
        files: &[ObjectMeta],
        declared: &Table,
    ) -> Result<(Arc<Texts>, Found)> {
        let encoding = declared.encoding.as_ref().map(|label| {
            let unknown =
                || fault(format_args!("`{label}` is not an `encoding` that ontolake knows"));
            Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(unknown)
        });
        let mut texts = Texts {
            location: location.clone(),
            declared: declared.clone(),
            encoding: encoding.transpose()?,
            cells: Cells::new(declared)?,
            columns: IndexMap::new(),
            warnings: Vec::new(),
            kept: Mutex::default(),
            seen: Mutex::default(),
        };
        let files = files.to_vec();
        let sampled = spawn_blocking(move || {
            let rows = Some(texts.sample(&files)?);
            let columns = texts.columns.values().map(|it| Stored::of(it.field.clone())).collect();
            Ok((Arc::new(texts), Found { statistics: Vec::new(), columns, rows }))
        });
        sampled.await.map_err(fault)?
    }

    /// Opens a file, and blocks. The flag tells whether the file lists all its columns at once.
    fn records(
        &self,
        file: &ObjectMeta,
        metrics: &ScanMetrics,
    ) -> Result<(Box<dyn Records>, Record, bool)> {
        let (download, path) = (Download::start(&self.location, file, metrics)?, &file.location);
        let unreadable = |why| self.location.unreadable(path, why);
        let text = Text::new(unpacked(download).map_err(unreadable)?, self.encoding);
        let (text, count) = Bounded::new(text, &self.location.limits);
        let mut text = BufReader::new(text);
        let is_json = match self.declared.format {
            Some(format) => format == Format::JsonLines,
            None if is_named_as_json_lines(path) => true,
            None => {
                let start = text.fill_buf().map_err(unreadable)?.trim_ascii_start();
                start.strip_prefix(b"[").unwrap_or(start).trim_ascii_start().starts_with(b"{")
            }
        };
        let (text, mut record) = (Box::new(text), Record::default());
        let records: Box<dyn Records> = match is_json {
            true => Box::new(JsonLines::new(text, &self.declared.columns, &mut record)),
            false => Box::new(
                Csv::new(text, &self.declared, &mut record).map_err(|it| self.within(path, it))?,
            ),
        };
        Ok((
            Box::new(Counted(records, count)),
            record,
            !is_json || !self.declared.columns.is_empty(),
        ))
    }

    fn within(&self, path: &Path, mut error: Diagnostic) -> Diagnostic {
        error.message = self.location.unreadable(path, &error.message).message;
        error
    }
}

fn is_named_as_json_lines(path: &Path) -> bool {
    let mut endings = path.filename().unwrap_or_default().split('.').skip(1);
    endings.any(|ending| ["jsonl", "ndjson"].iter().any(|it| ending.eq_ignore_ascii_case(it)))
}
