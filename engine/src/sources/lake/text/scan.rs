//! Reads the rows of one text file as typed batches.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringBuilder};
use arrow::datatypes::{Field, Schema, SchemaRef};
use futures::{StreamExt, stream};
use object_store::ObjectMeta;
use ontolake_connectors::arrow_types;
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;

use super::Texts;
use super::cells::Syntax;
use super::record::Written;
use crate::runtime::{ScanMetrics, batch_of, locked};
use crate::sources::lake::file::DataFile;
use crate::sources::lake::{Batches, Result, fault};

const BATCH_ROWS: usize = 8192;
const BATCH_BYTES: usize = 4 << 20;

/// The columns that scans have parsed of one version of a small file. A file's batches end at the
/// same rows, whichever of its columns are read.
#[derive(Debug)]
pub(super) struct ColumnCache {
    file: ObjectMeta,
    /// The number of rows in each batch, once the file has been read.
    batches: Option<Vec<usize>>,
    columns: HashMap<String, Vec<ArrayRef>>,
}

impl ColumnCache {
    pub fn new(file: &ObjectMeta) -> ColumnCache {
        ColumnCache { file: file.clone(), batches: None, columns: HashMap::new() }
    }

    fn get(&self, schema: &SchemaRef) -> Option<Vec<RecordBatch>> {
        let columns = schema.fields().iter().map(|field| self.columns.get(field.name()));
        let columns = columns.collect::<Option<Vec<_>>>()?;
        let batch = |(at, rows): (usize, &usize)| {
            batch_of(schema, columns.iter().map(|arrays| arrays[at].clone()).collect(), *rows).ok()
        };
        self.batches.as_ref()?.iter().enumerate().map(batch).collect()
    }

    fn add(&mut self, schema: &Schema, batches: &[RecordBatch]) {
        self.batches = Some(batches.iter().map(RecordBatch::num_rows).collect());
        for (at, field) in schema.fields().iter().enumerate() {
            let arrays = batches.iter().map(|batch| batch.column(at).clone()).collect();
            self.columns.insert(field.name().clone(), arrays);
        }
    }
}

impl Texts {
    pub fn read(
        self: &Arc<Self>,
        file: Arc<DataFile>,
        columns: Vec<Field>,
        metrics: ScanMetrics,
    ) -> Batches {
        let parsed = columns.iter().filter(|field| file.constant(field.name()).is_none());
        let batches = self.batches(
            file.clone(),
            Arc::new(Schema::new(Vec::from_iter(parsed.cloned()))),
            metrics,
        );
        let schema = Arc::new(Schema::new(columns));
        let with_constants = move |batch: Result<RecordBatch>| {
            let batch = batch?;
            let mut parsed = batch.columns().iter().cloned();
            let arrays =
                schema.fields().iter().filter_map(|field| match file.constant(field.name()) {
                    Some(value) => Some(value.to_array_of_size(batch.num_rows())),
                    None => parsed.next().map(Ok),
                });
            arrays
                .collect::<Result<_, _>>()
                .and_then(|it| batch_of(&schema, it, batch.num_rows()))
                .map_err(fault)
        };
        batches.map(with_constants).boxed()
    }

    fn batches(
        self: &Arc<Self>,
        file: Arc<DataFile>,
        schema: SchemaRef,
        metrics: ScanMetrics,
    ) -> Batches {
        let kept = locked(&self.kept);
        let kept = kept.get(&file.meta.location).filter(|kept| kept.file == file.meta);
        if let Some(batches) = kept.and_then(|kept| kept.get(&schema)) {
            return stream::iter(batches).map(Ok).boxed();
        }
        let (texts, mut all) = (self.clone(), kept.map(|_| Vec::new()));
        let (sender, mut receiver) = mpsc::channel(2);
        let parser = spawn_blocking(move || {
            texts.parse(&file, &schema, &metrics, |batch| {
                all.iter_mut().for_each(|all| all.push(batch.clone()));
                sender.blocking_send(Ok(batch)).is_ok() || all.is_some()
            })?;
            if let Some((kept, all)) = locked(&texts.kept).get_mut(&file.meta.location).zip(all) {
                kept.add(&schema, &all);
            }
            Ok(())
        });
        let outcome = stream::once(parser)
            .filter_map(async |ended| ended.map_err(fault).flatten().err().map(Err));
        stream::poll_fn(move |cx| receiver.poll_recv(cx)).chain(outcome).boxed()
    }

    /// Parses a file, and blocks until it ends or `take` wants no more batches.
    fn parse(
        &self,
        file: &DataFile,
        schema: &SchemaRef,
        metrics: &ScanMetrics,
        mut take: impl FnMut(RecordBatch) -> bool,
    ) -> Result<()> {
        let (mut records, mut record, lists_columns) = self.records(&file.meta, metrics)?;
        let within = |error| self.within(&file.meta.location, error);
        let column = |field: &Arc<Field>| {
            // A partition column that this file's path lacks is looked for in the file.
            let syntax = self.columns.get(field.name()).cloned();
            let syntax = syntax.unwrap_or_else(|| self.cells.plain_syntax(field));
            Column {
                place: None,
                fallback: file.fallback(field.name()),
                syntax,
                texts: StringBuilder::new(),
            }
        };
        let mut columns: Vec<Column<'_>> = schema.fields().iter().map(column).collect();
        let wanted: HashMap<&str, usize> =
            schema.fields().iter().map(|it| it.name().as_str()).zip(0..).collect();
        let is_missing = |column: &&Column<'_>| {
            let name = column.syntax.field.name();
            let is_held = self.columns.contains_key(name) && column.fallback.is_none();
            lists_columns && is_held && !record.names.contains(name)
        };
        if let Some(missing) = columns.iter().find(is_missing) {
            let name = missing.syntax.field.name();
            let error = fault(format_args!("it has no column `{name}`, which other files have"));
            return Err(within(error.hint("choose the files by a pattern such as `folder/*.csv`")));
        }
        let (mut known, mut rows, mut bytes) = (0, 0, 0);
        loop {
            let has_row = records.next(&mut record).map_err(within)?;
            for (place, name) in record.names.iter().enumerate().skip(known) {
                wanted.get(&**name).into_iter().for_each(|at| columns[*at].place = Some(place));
            }
            known = record.names.len();
            for Column { place, fallback, syntax, texts } in columns.iter_mut().filter(|_| has_row)
            {
                let cell = place.and_then(|place| record.get(place));
                let cell = cell.or(fallback
                    .filter(|_| place.is_none() || !lists_columns)
                    .zip(Some(Written::Cell)));
                self.cells.push(cell, syntax, texts).map_err(|mut error| {
                    error.message = format!("line {}: {}", record.line, error.message);
                    within(error)
                })?;
            }
            (rows, bytes) = (rows + usize::from(has_row), bytes + record.bytes());
            if !has_row {
                self.remember(&file.meta, &record.names, true);
            }
            if !has_row || rows == BATCH_ROWS || bytes > BATCH_BYTES {
                let arrays = columns
                    .iter_mut()
                    .map(|it| arrow_types::cast(&it.texts.finish(), it.syntax.field.data_type()));
                let arrays = arrays.collect::<Result<_, _>>().map_err(fault).map_err(within)?;
                let batch = batch_of(schema, arrays, rows).map_err(fault).map_err(within)?;
                (rows, bytes) = (0, 0);
                if !take(batch) || !has_row {
                    return Ok(());
                }
            }
        }
    }
}

/// A column that is being read.
struct Column<'f> {
    /// The column's index in the file's rows, once the file has shown it.
    place: Option<usize>,
    /// The value that the file's path gives for the column.
    fallback: Option<&'f str>,
    syntax: Syntax,
    /// The column's values in the current batch, spelled so that Arrow can parse them.
    texts: StringBuilder,
}
