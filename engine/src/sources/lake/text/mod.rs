//! Tables in text files: CSV and JSON Lines, perhaps compressed.
//!
//! Types come from the first rows at load. A later value that does not fit fails its query.

mod cells;
mod csv;
mod decode;
mod guess;
mod json;
mod presence;
mod record;
mod spelling;

use std::collections::{HashMap, HashSet};
use std::io::{BufRead, BufReader};
use std::sync::{Arc, Mutex};

use arrow::array::{RecordBatch, RecordBatchOptions, StringBuilder};
use arrow::datatypes::{Field, Schema};
use encoding_rs::Encoding;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStoreExt};
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::project::{Format, Table};
use ontolake_catalog::value::Type;
use ontolake_connectors::arrow_types;
use tokio::runtime::Handle;
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;

pub(super) use self::cells::Cells;
use self::cells::Syntax;
use self::csv::Csv;
pub(super) use self::decode::{Bounded, unpacked};
use self::decode::{Download, Text};
use self::guess::{Guess, Habits};
use self::json::JsonLines;
use self::presence::Seen;
use self::record::{Counted, Record, Records};
use super::file::{DataFile, Stored};
use super::folder::Found;
use super::store::Location;
use super::{BATCH_ROWS, Batches, Result, fault, position};
use crate::runtime::{Tally, locked};

/// The text from which types are learned. A table that is no larger is kept in memory.
const SAMPLE_BYTES: usize = 16 << 20;
const TOTALS: [&str; 4] = ["total", "totals", "grand total", "sum"];
const BATCH_BYTES: usize = 4 << 20;

#[derive(Debug)]
pub(super) struct Texts {
    location: Location,
    declared: Table,
    encoding: Option<&'static Encoding>,
    cells: Cells,
    columns: Vec<Syntax>,
    pub warnings: Vec<Diagnostic>,
    /// The files that were sampled whole, with their rows once a scan has read them.
    kept: Mutex<HashMap<Path, Kept>>,
    seen: Mutex<HashMap<Path, Seen>>,
}

type Kept = (ObjectMeta, Option<Vec<RecordBatch>>);

impl Texts {
    pub async fn open(
        location: &Location,
        files: &[ObjectMeta],
        declared: &Table,
    ) -> Result<Found> {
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
            columns: Vec::new(),
            warnings: Vec::new(),
            kept: Mutex::default(),
            seen: Mutex::default(),
        };
        let files = files.to_vec();
        let sampled = spawn_blocking(move || {
            let rows = Some(texts.sample(&files)?);
            let fields = texts.columns.iter().map(|syntax| &syntax.field);
            let columns = fields.map(|it| Stored::new(it.name(), it.data_type().clone())).collect();
            Ok(Found { statistics: Vec::new(), texts: Some(Arc::new(texts)), columns, rows })
        });
        sampled.await.map_err(fault)?
    }

    /// Blocks. The flag tells that the file lists all its columns at its start.
    fn records(
        &self,
        file: &ObjectMeta,
        tally: &Tally,
    ) -> Result<(Box<dyn Records>, Record, bool)> {
        let (runtime, path) = (Handle::current(), &file.location);
        let got = runtime.block_on(self.location.store.get(path));
        let chunks = got.map_err(|error| self.location.failed(path, &error))?.into_stream();
        let download =
            Download { chunks, chunk: Default::default(), runtime, tally: tally.clone() };
        let unreadable = |why| self.location.unreadable(path, why);
        let text = Text::new(unpacked(download).map_err(unreadable)?, self.encoding);
        let (text, count) = Bounded::new(text, self.location.limits.decompressed);
        let mut text = BufReader::new(text);
        let is_json = match self.declared.format {
            Some(format) => format == Format::JsonLines,
            None => {
                let start = text.fill_buf().map_err(unreadable)?.trim_ascii_start();
                start.strip_prefix(b"[").unwrap_or(start).trim_ascii_start().starts_with(b"{")
            }
        };
        let (text, mut record) = (Box::new(text), Record::default());
        let records: Box<dyn Records> = match is_json {
            true if !self.declared.columns.is_empty() => {
                return Err(fault("`columns` is not for JSON Lines"));
            }
            true => Box::new(JsonLines::new(text)),
            false => Box::new(
                Csv::new(text, &self.declared, &mut record).map_err(|it| self.within(path, it))?,
            ),
        };
        Ok((Box::new(Counted(records, count)), record, !is_json))
    }

    fn within(&self, path: &Path, mut error: Diagnostic) -> Diagnostic {
        error.message = self.location.unreadable(path, &error.message).message;
        error
    }

    /// Learns the columns, checks the declared key, and estimates the rows.
    fn sample(&mut self, files: &[ObjectMeta]) -> Result<u64> {
        let mut guesses: Vec<Guess> = Vec::new();
        let (mut rows, mut bytes, mut has_free_commas) = (0u64, 0, false);
        let (tally, mut keys) = (Tally::default(), HashSet::new());
        for file in files {
            let (mut records, mut record, _) = self.records(file, &tally)?;
            let (mut places, mut key): (Vec<usize>, Vec<usize>) = Default::default();
            has_free_commas |= record.has_free_commas;
            loop {
                let more =
                    records.next(&mut record).map_err(|it| self.within(&file.location, it))?;
                for name in &record.names[places.len()..] {
                    key.extend(
                        self.declared
                            .key
                            .iter()
                            .filter(|it| it.eq_ignore_ascii_case(name))
                            .map(|_| places.len()),
                    );
                    places.push(
                        guesses.iter().position(|guess| guess.name == *name).unwrap_or_else(|| {
                            guesses.push(Guess::new(name));
                            guesses.len() - 1
                        }),
                    );
                }
                if !more || bytes > SAMPLE_BYTES {
                    break;
                }
                let place =
                    || format!("`{}`, line {}", self.location.show(&file.location), record.line);
                for (at, guess) in places.iter().enumerate() {
                    if let Some((text, written)) = record.get(at) {
                        guesses[*guess].add(text, written, &self.cells, &place);
                    }
                }
                if !key.is_empty() && key.len() == self.declared.key.len() {
                    let cell = |at: &usize| {
                        record.get(*at).map(|it| it.0).filter(|it| !self.cells.is_null(it, true))
                    };
                    let values = key.iter().map(cell).collect::<Option<Vec<_>>>();
                    if let Some(values) = values.filter(|values| !keys.insert(values.join("\0"))) {
                        let error = fault(format_args!(
                            "{}: an earlier row has the `key` `{}` too",
                            place(),
                            values.join(", ")
                        ));
                        return Err(error.hint("a key's columns must tell all rows apart"));
                    }
                }
                (rows, bytes) = (rows + 1, bytes + record.bytes());
            }
            self.remember(file, &record.names, bytes <= SAMPLE_BYTES);
            if bytes > SAMPLE_BYTES {
                break;
            }
            let is_total = |text: &str| {
                TOTALS.iter().any(|it| it.eq_ignore_ascii_case(text.trim_end_matches(':')))
            };
            if record.get(0).is_some_and(|(text, _)| is_total(text)) {
                let place =
                    format!("`{}`, line {}", self.location.show(&file.location), record.line);
                let warning = Diagnostic::warning(format!(
                    "{place}: this looks like a total, and is read as a row"
                ));
                self.warnings.push(warning.hint("remove it, or leave it out in the mappings"));
            }
            locked(&self.kept).insert(file.location.clone(), (file.clone(), None));
        }

        let is_whole = bytes <= SAMPLE_BYTES;
        let habits = Habits::of(&guesses, &self.cells, has_free_commas, is_whole);
        let names: Vec<&str> = guesses.iter().map(|guess| &*guess.name).collect();
        let settle = |(at, guess): (usize, &Guess)| {
            let mut types = self.declared.types.iter();
            let declared = types.find(|(name, _)| position(&names, name, "types").ok() == Some(at));
            let syntax = guess.settle(declared.map(|(_, ty)| *ty), &habits)?;
            let is_text = declared.is_none() && arrow_types::column(&syntax.field).ty == Type::Text;
            self.warnings.extend(guess.doubt().filter(|_| is_text));
            Ok(syntax)
        };
        self.columns = guesses.iter().enumerate().map(settle).collect::<Result<_>>()?;
        let size: u64 = files.iter().map(|file| file.size).sum();
        Ok(if is_whole {
            rows
        } else {
            (rows as f64 * size as f64 / tally.bytes_read().max(1) as f64) as u64
        })
    }

    pub fn read(
        self: &Arc<Self>,
        file: Arc<DataFile>,
        columns: Vec<Field>,
        tally: Tally,
    ) -> Batches {
        let index =
            |field: &Field| self.columns.iter().position(|it| it.field.name() == field.name());
        let mut parsed: Vec<usize> = columns.iter().filter_map(index).collect();
        let kept = locked(&self.kept)
            .get(&file.meta.location)
            .filter(|(meta, _)| *meta == file.meta)
            .cloned();
        let batches = if let Some((_, Some(batches))) = kept {
            stream::iter(batches).map(Ok).boxed()
        } else {
            if kept.is_some() {
                parsed = (0..self.columns.len()).collect();
            }
            let (texts, meta) = (self.clone(), file.meta.clone());
            let (sender, mut receiver) = mpsc::channel(2);
            let parser = spawn_blocking(move || {
                let mut all = kept.map(|_| Vec::new());
                texts.parse(&meta, &parsed, &tally, |batch| {
                    all.iter_mut().for_each(|all| all.push(batch.clone()));
                    sender.blocking_send(Ok(batch)).is_ok() || all.is_some()
                })?;
                if all.is_some() {
                    locked(&texts.kept).insert(meta.location.clone(), (meta, all));
                }
                Ok(())
            });
            let outcome = stream::once(parser)
                .filter_map(async |ended| ended.map_err(fault).flatten().err().map(Err));
            stream::poll_fn(move |cx| receiver.poll_recv(cx)).chain(outcome).boxed()
        };
        let schema = Arc::new(Schema::new(columns));
        let shaped = batches.and_then(move |batch: RecordBatch| {
            let arrays = schema.fields().iter().map(|field| match file.constant(field.name()) {
                Some(value) => value.to_array_of_size(batch.num_rows()).map_err(fault),
                None => batch
                    .column_by_name(field.name())
                    .cloned()
                    .ok_or_else(|| fault("a column was not read")),
            });
            std::future::ready(arrays.collect::<Result<_>>().and_then(|arrays| {
                let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
                RecordBatch::try_new_with_options(schema.clone(), arrays, &options).map_err(fault)
            }))
        });
        shaped.boxed()
    }

    /// Blocks, until the file ends or `take` wants no more.
    fn parse(
        &self,
        file: &ObjectMeta,
        wanted: &[usize],
        tally: &Tally,
        mut take: impl FnMut(RecordBatch) -> bool,
    ) -> Result<()> {
        let (mut records, mut record, is_complete) = self.records(file, tally)?;
        let within = |error| self.within(&file.location, error);
        let columns: Vec<&Syntax> = wanted.iter().map(|at| &self.columns[*at]).collect();
        if let Some(missing) =
            columns.iter().find(|it| is_complete && !record.names.contains(it.field.name()))
        {
            let error = fault(format_args!(
                "it has no column `{}`, which other files have",
                missing.field.name()
            ));
            return Err(within(error.hint("choose the files by a pattern such as `folder/*.csv`")));
        }
        let schema =
            Arc::new(Schema::new(columns.iter().map(|it| it.field.clone()).collect::<Vec<_>>()));
        let mut builders: Vec<_> = columns.iter().map(|_| StringBuilder::new()).collect();
        let (mut places, mut known, mut rows, mut bytes) = (vec![None; columns.len()], 0, 0, 0);
        loop {
            let more = records.next(&mut record).map_err(within)?;
            if known < record.names.len() {
                known = record.names.len();
                places = columns
                    .iter()
                    .map(|it| record.names.iter().position(|name| name == it.field.name()))
                    .collect();
            }
            for at in (0..columns.len()).filter(|_| more) {
                let cell = places[at].and_then(|place| record.get(place));
                self.cells.push(cell, columns[at], &mut builders[at]).map_err(|mut error| {
                    error.message = format!("line {}: {}", record.line, error.message);
                    within(error)
                })?;
            }
            (rows, bytes) = (rows + usize::from(more), bytes + record.bytes());
            if !more || rows == BATCH_ROWS || bytes > BATCH_BYTES {
                let arrays = builders
                    .iter_mut()
                    .zip(&columns)
                    .map(|(texts, it)| arrow_types::cast(&texts.finish(), it.field.data_type()));
                let options = RecordBatchOptions::new().with_row_count(Some(rows));
                let batch = arrays.collect::<Result<_, _>>().and_then(|arrays| {
                    RecordBatch::try_new_with_options(schema.clone(), arrays, &options)
                });
                (rows, bytes) = (0, 0);
                if !take(batch.map_err(fault).map_err(within)?) || !more {
                    return Ok(());
                }
            }
        }
    }
}
