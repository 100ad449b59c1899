//! Fetches the bytes of one version of a Parquet file, as the decoder asks for them.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::ParquetFileReaderFactory;
use datafusion::parquet::arrow::arrow_reader::ArrowReaderOptions;
use datafusion::parquet::arrow::async_reader::AsyncFileReader;
use datafusion::parquet::errors::{ParquetError, Result};
use datafusion::parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader};
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use futures::FutureExt;
use futures::future::BoxFuture;
use object_store::{OBJECT_STORE_COALESCE_DEFAULT, ObjectMeta, coalesce_ranges};
use ontolake_catalog::limits;
use tokio::task::spawn_blocking;

use super::{damaged, pages};
use crate::runtime::cpu::Io;
use crate::runtime::{ScanMetrics, memory};
use crate::sources::lake::store::{LocalFile, Location};

/// A page may take at most `limits.memory` divided by this number.
const PAGE_SHARE: u64 = 4;

#[derive(Clone, Debug)]
pub(super) struct Reader {
    pub location: Location,
    file: ObjectMeta,
    metrics: ScanMetrics,
    io: Io,
    /// The footer, if it has been read already.
    footer: Option<Arc<ParquetMetaData>>,
    /// The byte range and the leaf index of each column chunk that may be read, in file order.
    chunks: Arc<[(Range<u64>, usize)]>,
}

impl Reader {
    /// Makes a reader for the footer and the page index.
    pub fn new(location: &Location, file: &ObjectMeta, metrics: &ScanMetrics) -> Reader {
        let (location, file, metrics) = (location.clone(), file.clone(), metrics.clone());
        Reader { location, file, metrics, io: Io::default(), footer: None, chunks: Arc::default() }
    }

    /// Turns this into a reader for these row groups.
    pub fn of_groups(self, footer: &Arc<ParquetMetaData>, groups: &[usize], io: Io) -> Reader {
        let chunks =
            groups.iter().flat_map(|at| footer.row_group(*at).columns().iter().enumerate());
        let chunks = chunks.map(|(leaf, chunk)| (chunk.byte_range(), leaf));
        let mut chunks =
            Vec::from_iter(chunks.map(|((start, size), leaf)| (start..start + size, leaf)));
        chunks.sort_by_key(|(range, _)| range.start);
        Reader { footer: Some(footer.clone()), chunks: chunks.into(), io, ..self }
    }

    async fn read(&self, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        if !self.location.is_local() {
            let fetch = |range| async {
                self.location.download(&self.file, Some(range)).await?.bytes().await
            };
            let read = coalesce_ranges(ranges, fetch, OBJECT_STORE_COALESCE_DEFAULT);
            return self
                .io
                .future(read)
                .await
                .map_err(|error| ParquetError::External(error.into()));
        }
        let (file, ranges) = (self.file.clone(), ranges.to_vec());
        let read = move || LocalFile::open(&file)?.ranges(&ranges);
        // On the CPU pool, handing the read to another thread would cost more than the read.
        Ok(if self.io.is_on_cpu_pool() {
            read()
        } else {
            spawn_blocking(read).await.map_err(std::io::Error::other)?
        }?)
    }

    /// Refuses a page that would take too much memory, before the decoder allocates it.
    fn check_pages(&self, start: u64, bytes: &[u8]) -> Result<()> {
        let before = &self.chunks[..self.chunks.partition_point(|(range, _)| range.start <= start)];
        let chunk = before.last().filter(|(range, _)| range.contains(&start));
        let Some(((_, leaf), footer)) = chunk.zip(self.footer.as_ref()) else { return Ok(()) };
        let largest = pages::largest(bytes).ok_or_else(damaged)?;
        if largest <= memory::of(&self.location.limits) as u64 / PAGE_SHARE {
            return Ok(());
        }
        let column = footer.file_metadata().schema_descr().column(*leaf).path().string();
        let what = format_args!("a page of column `{column}` expands to {} MiB", largest >> 20);
        Err(ParquetError::General(limits::past("memory", what)))
    }
}

impl AsyncFileReader for Reader {
    fn get_bytes(&mut self, range: Range<u64>) -> BoxFuture<'_, Result<Bytes>> {
        self.get_byte_ranges(vec![range]).map(|read| Ok(read?.pop().unwrap_or_default())).boxed()
    }

    fn get_byte_ranges(&mut self, ranges: Vec<Range<u64>>) -> BoxFuture<'_, Result<Vec<Bytes>>> {
        Box::pin(async move {
            if ranges.iter().any(|range| range.start > range.end || range.end > self.file.size) {
                return Err(damaged());
            }
            self.metrics.bytes(ranges.iter().map(|range| range.end - range.start).sum());
            let read = self.read(&ranges).await?;
            ranges
                .iter()
                .zip(&read)
                .try_for_each(|(range, bytes)| self.check_pages(range.start, bytes))?;
            Ok(read)
        })
    }

    fn get_metadata<'a>(
        &'a mut self,
        _: Option<&'a ArrowReaderOptions>,
    ) -> BoxFuture<'a, Result<Arc<ParquetMetaData>>> {
        let size = self.file.size;
        Box::pin(async move {
            match self.footer.clone() {
                Some(footer) => Ok(footer),
                None => {
                    Ok(Arc::new(ParquetMetaDataReader::new().load_and_finish(self, size).await?))
                }
            }
        })
    }
}

impl ParquetFileReaderFactory for Reader {
    fn create_reader(
        &self,
        _: usize,
        _: PartitionedFile,
        _: Option<usize>,
        _: &ExecutionPlanMetricsSet,
    ) -> datafusion::error::Result<Box<dyn AsyncFileReader + Send>> {
        Ok(Box::new(self.clone()))
    }
}
