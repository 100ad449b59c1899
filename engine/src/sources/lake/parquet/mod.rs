//! Reads the footers and the rows of a table's Parquet files.

mod footer;
mod geometry;
mod pages;
mod predicate;
mod reader;
mod scan;
mod schema;
mod statistics;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use arrow::array::RecordBatch;
use arrow::datatypes::{Field, Schema};
use datafusion::parquet::arrow::async_reader::AsyncFileReader;
use datafusion::parquet::arrow::{ParquetRecordBatchStreamBuilder, ProjectionMask};
use datafusion::parquet::errors::ParquetError;
use datafusion::parquet::file::metadata::{PageIndexPolicy, ParquetMetaDataReader};
use futures::StreamExt;
use futures::future::try_join_all;
use object_store::ObjectMeta;
use object_store::path::Path;
use ontolake_catalog::diagnostic::Diagnostic;

use self::footer::Footer;
use self::reader::Reader;
pub(super) use self::scan::{ProjectedColumn, RowGroups};
pub(super) use self::statistics::statistics;
use super::evolution::{converted, place, visible};
use super::file::is_logged;
use super::store::Location;
use super::{Batches, READS_AT_ONCE, Result};
use crate::runtime::cpu::Io;
use crate::runtime::{ScanMetrics, locked};

const MOST_FOOTERS: usize = 4096;

/// A reader for the Parquet files of one table, which caches their footers.
#[derive(Debug)]
pub(super) struct Parquet {
    location: Location,
    footers: Mutex<HashMap<Path, (ObjectMeta, Footer)>>,
}

impl Parquet {
    pub fn new(location: Location) -> Parquet {
        Parquet { location, footers: Mutex::default() }
    }

    pub async fn footer(&self, file: &ObjectMeta, metrics: &ScanMetrics) -> Result<Footer> {
        if let Some((known, footer)) = locked(&self.footers).get(&file.location)
            && known == file
        {
            return Ok(footer.clone());
        }
        let read = async |file: ObjectMeta| {
            let metadata = Reader::new(&self.location, &file, metrics).get_metadata(None).await?;
            Footer::new(Arc::unwrap_or_clone(metadata), file)
        };
        let mut footer = read(file.clone()).await;
        // A log's record of the size is wrong once a tool has rewritten the file.
        if footer.is_err() && is_logged(file) {
            footer = read(self.location.about(&file.location).await?).await;
        }
        let footer = footer.map_err(|error| explained(&self.location, &file.location, &error))?;
        Ok(self.remember(file, footer))
    }

    /// Whether a file that has been read has a column whose name passes the test.
    pub fn has_seen(&self, is_wanted: impl Fn(&str) -> bool) -> bool {
        let has = |footer: &Footer| footer.schema().fields().iter().any(|it| is_wanted(it.name()));
        locked(&self.footers).values().any(|(_, footer)| has(footer))
    }

    /// Whether any of the files has the column. A cached footer usually shows that.
    pub async fn has_column(&self, files: &[&ObjectMeta], column: &Field) -> Result<bool> {
        let has = |footer: &Footer| place(footer.schema().fields(), column).is_some();
        let is_known = |file: &&ObjectMeta| {
            let footers = locked(&self.footers);
            footers.get(&file.location).is_some_and(|(known, footer)| known == *file && has(footer))
        };
        if files.iter().any(is_known) {
            return Ok(true);
        }
        let metrics = ScanMetrics::default();
        for some in files.chunks(READS_AT_ONCE) {
            let footers = Vec::from_iter(some.iter().map(|file| self.footer(file, &metrics)));
            if try_join_all(footers).await?.iter().any(has) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Adds the file's page index to the footer, if it has one, so that no split reads it again.
    async fn with_page_index(
        &self,
        file: &ObjectMeta,
        footer: Footer,
        metrics: &ScanMetrics,
    ) -> Result<Footer> {
        let mut chunks = footer.metadata().row_groups().iter().flat_map(|group| group.columns());
        if footer.metadata().offset_index().is_some()
            || !chunks.any(|chunk| chunk.offset_index_offset().is_some())
        {
            return Ok(footer);
        }
        let indexed = async {
            let mut index = ParquetMetaDataReader::new_with_metadata((**footer.metadata()).clone())
                .with_page_index_policy(PageIndexPolicy::Optional);
            index.load_page_index(&mut Reader::new(&self.location, &footer.file, metrics)).await?;
            footer.with_metadata(index.finish()?)
        };
        let indexed =
            indexed.await.map_err(|error| explained(&self.location, &file.location, &error))?;
        Ok(self.remember(file, indexed))
    }

    fn remember(&self, file: &ObjectMeta, footer: Footer) -> Footer {
        let mut footers = locked(&self.footers);
        if footers.len() >= MOST_FOOTERS {
            footers.clear();
        }
        footers.insert(file.location.clone(), (file.clone(), footer.clone()));
        footer
    }

    /// Reads these columns from all rows of a file, and fails if the file lacks one.
    pub async fn columns(&self, file: &ObjectMeta, columns: &[Field]) -> Result<Batches> {
        let (metrics, location, path) =
            (ScanMetrics::default(), self.location.clone(), file.location.clone());
        let footer = self.footer(file, &metrics).await?;
        let root = |column: &Field| {
            let lacks = || {
                location.unreadable(&path, format_args!("it lacks the column `{}`", column.name()))
            };
            place(footer.schema().fields(), column).ok_or_else(lacks)
        };
        let roots = columns.iter().map(root).collect::<Result<Vec<_>>>()?;
        let groups = Vec::from_iter(0..footer.metadata().num_row_groups());
        let reader = Reader::new(&location, &footer.file, &metrics).of_groups(
            footer.metadata(),
            &groups,
            Io::default(),
        );
        let builder = ParquetRecordBatchStreamBuilder::new_with_metadata(reader, (*footer).clone());
        let builder =
            builder.with_projection(ProjectionMask::roots(footer.parquet_schema(), roots.clone()));
        let batches = builder.build().map_err(|error| explained(&location, &path, &error))?;

        // The decoder gives the columns in the file's order.
        let mut decoded = roots.clone();
        decoded.sort_unstable();
        decoded.dedup();
        let schema = Arc::new(Schema::new(Vec::from_iter(columns.iter().map(visible))));
        let columns = columns.to_vec();
        let shape = move |batch: Result<RecordBatch, ParquetError>| {
            let batch = batch.map_err(|error| explained(&location, &path, &error))?;
            let arrays =
                roots.iter().map(|root| batch.column(decoded.partition_point(|it| it < root)));
            let arrays = arrays.zip(&columns).map(|(array, column)| converted(array, column));
            let arrays =
                arrays.collect::<Result<_, _>>().map_err(|why| location.unreadable(&path, why))?;
            RecordBatch::try_new(schema.clone(), arrays)
                .map_err(|why| location.unreadable(&path, why))
        };
        Ok(batches.map(shape).boxed())
    }
}

fn damaged() -> ParquetError {
    ParquetError::General("it is damaged or cut short".to_owned())
}

fn explained(location: &Location, path: &Path, error: &ParquetError) -> Diagnostic {
    match error {
        ParquetError::External(inner) if let Some(inner) = inner.downcast_ref() => {
            location.failed(path, inner)
        }
        ParquetError::External(inner) => match inner.downcast_ref::<std::io::Error>() {
            Some(own) if own.kind() == std::io::ErrorKind::NotFound => {
                location.unreadable(path, "no such file")
            }
            _ => location.unreadable(path, inner),
        },
        ParquetError::General(why) => location.unreadable(path, why),
        _ => location.unreadable(path, error),
    }
}
