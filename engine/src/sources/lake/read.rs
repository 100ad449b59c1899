//! Reads a table of files, in splits that the partitions of a scan take from one queue.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use arrow::array::{ArrayRef, BooleanArray, RecordBatch};
use arrow::compute::BatchCoalescer;
use arrow::datatypes::{DataType, Field, SchemaRef};
use datafusion::error::{DataFusionError, Result as Executed};
use datafusion::execution::TaskContext;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_connectors::{ColumnType, arrow_types};
use tokio::sync::Mutex;

use super::evolution::visible;
use super::file::{DataFile, Snapshot};
use super::parquet::{ProjectedColumn, RowGroups};
use super::prune::PruningPredicate;
use super::row_filter::{RowFilter, passing};
use super::table::{FileTable, about};
use super::{Result, Share, TopRows, fault};
use crate::runtime::cpu::{Io, rebalance};
use crate::runtime::{Batches, ScanMetrics, batch_of};
use crate::sources::QueryContext;

/// This many footers are fetched at once, and as many splits of a remote or a text table are read.
const AT_ONCE: usize = 8;
/// With fewer files than this for each reader, the readers divide them by row groups.
const FILES_FOR_BALANCE: usize = 8;

/// The version of a table that a scan reads.
#[derive(Clone)]
pub(super) enum Version {
    /// The scan reads the version that all scans of this query see.
    OfQuery(Arc<QueryContext>),
    /// The scan reads this version in order to check its key.
    Unchecked(Arc<Snapshot>),
}

/// The columns, the filters and the share of a table that a scan asks for.
pub(super) struct Request {
    pub version: Version,
    /// The index in the table of each column that the scan outputs or filters by.
    pub places: Vec<usize>,
    /// The indices in `places` of the columns that the scan outputs, which `schema` describes.
    pub outputs: Vec<usize>,
    pub schema: SchemaRef,
    /// Whether columns are wanted in the types that kernels take, and not in the table's.
    pub is_imported: bool,
    pub test: PruningPredicate,
    pub filters: Vec<Arc<RowFilter>>,
    /// The bounds of sorts with a limit, each with the scan's column that is its first key.
    pub top_rows: Vec<(usize, TopRows)>,
    pub share: Share,
    pub metrics: ScanMetrics,
    pub context: Arc<TaskContext>,
}

/// The unit of a scan's work: a text file, or some row groups of a Parquet file.
enum Split {
    Text(Arc<DataFile>),
    Parquet(Box<RowGroups>),
}

impl FileTable {
    /// Reads the rows of `request` into `partitions` streams, which take splits as they get free.
    pub(super) fn read(&self, request: Request, partitions: usize) -> Vec<Batches> {
        let request = Arc::new(request);
        let queue = Arc::new(Mutex::new(self.splits(request.clone()).fuse()));
        let is_of_query = matches!(request.version, Version::OfQuery(_));
        let waits = self.0.texts().is_some() || !self.0.location.is_local();
        let partition = |_| {
            let splits = stream::unfold(queue.clone(), move |queue| async move {
                let next = queue.lock().await.next().await;
                if partitions > 1 {
                    rebalance().await;
                }
                next.map(|split| (split, queue))
            });
            let (table, request) = (self.clone(), request.clone());
            let each = splits.map(move |split| {
                match split.and_then(|it| table.read_split(it, &request)) {
                    Ok(rows) => rows,
                    Err(error) => stream::iter([Err(error)]).boxed(),
                }
            });
            let rows = match waits {
                true => each.flatten_unordered(AT_ONCE.div_ceil(partitions)).boxed(),
                false => each.flatten().boxed(),
            };
            let table = self.0.clone();
            let failed = move |error| {
                table.is_suspect.store(true, Ordering::Relaxed);
                // In a key's check, it is the scan that waits for the check that names the table.
                let error = if is_of_query { about(&table.label, error) } else { error };
                DataFusionError::External(error.into())
            };
            rows.map_err(failed).boxed()
        };
        (0..partitions).map(partition).collect()
    }

    /// Lists the splits that may hold rows that pass the request's test.
    fn splits(&self, request: Arc<Request>) -> BoxStream<'static, Result<Split>> {
        let table = self.clone();
        let splits = async move {
            let io = Io::of(&request.context);
            let snapshot = match &request.version {
                Version::OfQuery(query) => {
                    table.checked(query, &request.places, &request.test, &request.context).await?
                }
                Version::Unchecked(snapshot) => snapshot.clone(),
            };
            let files = table.files(&snapshot, &request);
            let divide = move |(file, share): (Arc<DataFile>, Share)| {
                let (table, request) = (table.clone(), request.clone());
                async move {
                    if table.0.texts().is_some() {
                        return Ok::<_, Diagnostic>(vec![Split::Text(file)]);
                    }
                    let groups = table.0.parquet.row_groups(file, &table.0.stored, share, &request);
                    Ok(groups.await?.into_iter().map(|it| Split::Parquet(it.into())).collect())
                }
            };
            let each = stream::iter(files).map(divide).buffered(AT_ONCE);
            Ok::<_, Diagnostic>(
                io.stream(each.map_ok(|splits| stream::iter(splits).map(Ok)).try_flatten().boxed()),
            )
        };
        stream::once(splits).try_flatten().boxed()
    }

    /// Returns the query's snapshot, after checking its key and that it has the columns `places`.
    pub(super) async fn checked(
        &self,
        query: &QueryContext,
        places: &[usize],
        test: &PruningPredicate,
        context: &Arc<TaskContext>,
    ) -> Result<Arc<Snapshot>> {
        let io = Io::of(context);
        let snapshot = io.future(self.0.seen_by(query)).await?;
        io.future(self.0.require_columns(&snapshot, places)).await?;
        self.require_key(&snapshot, test, context).await?;
        Ok(snapshot)
    }

    /// Lists the files that may pass the test, each with the reader's share of its row groups.
    fn files(&self, snapshot: &Snapshot, request: &Request) -> Vec<(Arc<DataFile>, Share)> {
        let (table, Request { test, share, .. }) = (&self.0, request);
        let by_file =
            table.texts().is_some() || snapshot.files.len() >= FILES_FOR_BALANCE * share.count;
        let own = |(at, file): (usize, &Arc<DataFile>)| {
            let index = (share.index + share.count - at % share.count) % share.count;
            let groups = if by_file { Share::WHOLE } else { Share { index, ..*share } };
            let admits = || test.admits(&|at| file.extent(table.stored[at].name()));
            ((!by_file || share.has(at)) && admits()).then(|| (file.clone(), groups))
        };
        let files: Vec<_> = snapshot.files.iter().enumerate().filter_map(own).collect();
        request.metrics.files(files.len(), snapshot.files.len());
        files
    }

    /// Chooses the type to decode a column as, so that texts and short decimals need no copy.
    fn wanted(&self, place: usize, request: &Request) -> ProjectedColumn {
        let stored = &self.0.stored[place];
        let is_declared = visible(stored).data_type() != self.0.schema.field(place).data_type();
        let is_decoded_directly = request.is_imported
            && !is_declared
            && self.0.texts().is_none()
            && matches!(stored.data_type(), DataType::Utf8 | DataType::Decimal128(..=18, 0..));
        let field = match is_decoded_directly {
            true => stored.clone().with_data_type(ColumnType::of_field(stored).data_type),
            false => stored.clone(),
        };
        ProjectedColumn { field, place, is_declared }
    }

    fn read_split(&self, split: Split, request: &Arc<Request>) -> Result<super::Batches> {
        let wanted: Vec<ProjectedColumn> =
            request.places.iter().map(|at| self.wanted(*at, request)).collect();
        let mut filters: Vec<_> =
            request.filters.iter().filter(|filter| !filter.is_useless()).cloned().collect();
        // Each rank is read only once, because other partitions change the ranks meanwhile.
        filters.sort_by_cached_key(|filter| filter.rank().to_bits());
        let pushed = match &split {
            Split::Parquet(groups) => groups.take_filters(&mut filters, &wanted, &request.outputs),
            Split::Text(_) => Vec::new(),
        };
        let mut read = request.outputs.clone();
        read.extend(filters.iter().flat_map(|filter| &filter.columns));
        read.sort_unstable();
        read.dedup();
        let rows = match &split {
            Split::Parquet(groups) => groups.batch_rows(&wanted, request),
            Split::Text(_) => request.context.session_config().batch_size(),
        };
        // The batches of a text file are small only if their rows are long.
        let least =
            if matches!(split, Split::Text(_)) && filters.is_empty() { 0 } else { rows / 2 };
        let batches = match (split, self.0.texts()) {
            (Split::Parquet(groups), _) => groups.read(&wanted, &read, pushed, request)?,
            (Split::Text(file), Some(texts)) => {
                let fields = read.iter().map(|at| wanted[*at].field.clone()).collect();
                let (texts, metrics) = (texts.clone(), request.metrics.clone());
                let rows = stream::once(async move { texts.read(file, fields, metrics) });
                Io::of(&request.context).stream(rows.flatten().boxed())
            }
            (Split::Text(_), None) => return Err(fault("it is no table of texts")),
        };
        let (table, own) = (self.clone(), request.clone());
        let finish = move |batch: RecordBatch| {
            let columns = read.iter().zip(batch.columns());
            let columns = columns.map(|(at, array)| table.finished(array, &wanted[*at], &own));
            let columns = columns.collect::<Result<Vec<ArrayRef>>>()?;
            let column = |at: usize| &columns[read.partition_point(|own| *own < at)];
            let selected = || -> Executed<_> {
                let outputs = own.outputs.iter().map(|at| column(*at).clone()).collect();
                let passed = (!filters.is_empty())
                    .then(|| passing(&filters, column, batch.num_rows()))
                    .transpose()?;
                Ok((batch_of(&own.schema, outputs, batch.num_rows())?, passed.map(Into::into)))
            };
            selected().map_err(fault)
        };
        Ok(coalesced(
            batches.map(move |batch| finish(batch?)).boxed(),
            &request.schema,
            least..rows,
        ))
    }

    /// Converts an array to its column's declared type, and then to the type that the scan wants.
    fn finished(
        &self,
        array: &ArrayRef,
        wanted: &ProjectedColumn,
        request: &Request,
    ) -> Result<ArrayRef> {
        let declared: &Field = self.0.schema.field(wanted.place);
        let array =
            if wanted.is_declared { self.0.cells.convert(array, declared)? } else { array.clone() };
        if !request.is_imported {
            return Ok(array);
        }
        arrow_types::imported(&array)
            .map_err(|why| fault(format_args!("column `{}`: {why}", declared.name())))
    }
}

/// Applies each batch's mask, and gathers the rows into batches whose size is about `rows`.
fn coalesced(
    batches: BoxStream<'static, Result<(RecordBatch, Option<BooleanArray>)>>,
    schema: &SchemaRef,
    rows: std::ops::Range<usize>,
) -> super::Batches {
    let mut coalescer = BatchCoalescer::new(schema.clone(), rows.end)
        .with_biggest_coalesce_batch_size(Some(rows.start));
    let push = move |next: Option<Result<(RecordBatch, Option<BooleanArray>)>>| {
        match next.transpose()? {
            Some((batch, Some(mask))) if mask.false_count() > 0 => {
                coalescer.push_batch_with_filter(batch, &mask).map_err(fault)?;
            }
            Some((batch, _)) => coalescer.push_batch(batch).map_err(fault)?,
            None => coalescer.finish_buffered_batch().map_err(fault)?,
        }
        let full: Vec<_> = std::iter::from_fn(|| coalescer.next_completed_batch()).collect();
        Ok::<_, Diagnostic>(stream::iter(full).map(Ok))
    };
    batches.map(Some).chain(stream::iter([None])).map(push).try_flatten().boxed()
}
