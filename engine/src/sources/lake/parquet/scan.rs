//! Row groups of one Parquet file, read by DataFusion's scan.
//!
//! We give it the row groups, the deleted rows and the columns' places in the file. It prunes by
//! page indexes and Bloom filters, and decodes the other columns only for the rows that selective
//! filters keep.

use std::sync::Arc;

use arrow::array::{RecordBatch, new_null_array};
use arrow::compute::filter_record_batch;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::parquet::ParquetAccessPlan;
use datafusion::datasource::physical_plan::{
    FileScanConfigBuilder, ParquetFileReaderFactory, ParquetSource,
};
use datafusion::datasource::source::DataSource;
use datafusion::error::{DataFusionError, Result as Executed};
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::parquet::arrow::arrow_reader::{ArrowReaderMetadata, RowSelection};
use datafusion::parquet::arrow::async_reader::AsyncFileReader;
use datafusion::parquet::basic::Type as Physical;
use datafusion::parquet::file::metadata::{ColumnChunkMetaData, RowGroupMetaData};
use datafusion::physical_expr::conjunction_opt;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use futures::StreamExt;

use super::columns::{converted, extent, place};
use super::predicate::FileColumns;
use super::{Parquet, Reader, explained};
use crate::runtime::batch_of;
use crate::runtime::cpu::Io;
use crate::sources::lake::file::DataFile;
use crate::sources::lake::prune::Extent;
use crate::sources::lake::read::Request;
use crate::sources::lake::row_filter::{Check, RowFilter};
use crate::sources::lake::{Batches, Result, Share};

/// Small row groups are read together, up to about so many rows.
const SPLIT_ROWS: i64 = 65_536;

/// A column that a scan asks for.
pub(in crate::sources::lake) struct Wanted {
    /// How files know it, with the type to decode it as.
    pub field: Field,
    /// Its place in the table.
    pub place: usize,
    /// The project declares another type for it, to which it is converted afterwards.
    pub is_declared: bool,
}

pub(in crate::sources::lake) struct RowGroups {
    pub(super) file: Arc<DataFile>,
    pub(super) footer: ArrowReaderMetadata,
    pub(super) groups: Vec<usize>,
    reader: Reader,
}

impl Parquet {
    /// The row groups of `share` that may pass the request's test, in splits. `table` has the
    /// columns that the test's places stand for.
    pub(in crate::sources::lake) async fn row_groups(
        &self,
        file: Arc<DataFile>,
        table: &[Field],
        share: Share,
        request: &Request,
    ) -> Result<Vec<RowGroups>> {
        let mut footer = self.footer(&file.meta, &request.tally).await?;
        let needed = |group: &RowGroupMetaData| {
            request.test.admits(&|at| match file.constant(table[at].name()) {
                Some(value) => Extent::only(value),
                None => extent(&footer, group, &table[at]),
            })
        };
        let (mut splits, mut rows) = (Vec::<Vec<usize>>::new(), SPLIT_ROWS);
        for (at, group) in footer.metadata().row_groups().iter().enumerate() {
            if share.has(at) && needed(group) {
                match splits.last_mut() {
                    Some(split) if rows < SPLIT_ROWS => split.push(at),
                    _ => rows = splits.push_mut(vec![at]).len() as i64 - 1,
                }
                rows = rows.saturating_add(group.num_rows());
            }
        }
        let selects = request.test.has_bounds()
            || !request.top_rows.is_empty()
            || request.filters.iter().any(|filter| !matches!(filter.check, Check::NotNull));
        if selects && !splits.is_empty() {
            footer = self.with_page_index(&file.meta, footer, &request.tally).await?;
        }
        let reader = Reader {
            footer: Some(footer.metadata().clone()),
            io: Io::of(&request.context),
            ..self.reader(&file.meta, &request.tally)
        };
        let split = |groups| RowGroups {
            file: file.clone(),
            footer: footer.clone(),
            groups,
            reader: reader.clone(),
        };
        Ok(splits.into_iter().map(split).collect())
    }
}

impl RowGroups {
    /// The place in the file of a column that is read from it.
    pub(super) fn root(&self, column: &Field) -> Option<usize> {
        place(self.footer.schema(), column).filter(|_| self.file.constant(column.name()).is_none())
    }

    /// The place among the file's leaves of a column that is not nested.
    pub(super) fn leaf(&self, root: usize) -> Option<usize> {
        let schema = self.footer.parquet_schema();
        let own = &schema.root_schema().get_fields()[root];
        let is_flat =
            own.is_primitive() && !self.footer.schema().field(root).data_type().is_nested();
        (0..schema.num_columns()).find(|at| is_flat && schema.get_column_root_idx(*at) == root)
    }

    pub(super) fn chunks(&self, leaf: usize) -> impl Iterator<Item = &ColumnChunkMetaData> {
        self.groups.iter().map(move |at| self.footer.metadata().row_group(*at).column(leaf))
    }

    /// The type that a column of the file is decoded as, which is `wanted` if that takes no cast.
    pub(super) fn decoded_type<'a>(&'a self, root: usize, wanted: &'a DataType) -> &'a DataType {
        use DataType::{Decimal64, Decimal128, Dictionary, LargeUtf8, Utf8, Utf8View};
        let own = self.footer.schema().field(root).data_type();
        let physical =
            || Some(self.footer.parquet_schema().column(self.leaf(root)?).physical_type());
        let is_direct = match (own, wanted) {
            (Utf8 | LargeUtf8, Utf8View) => true,
            (Dictionary(_, values), Utf8View) => **values == Utf8,
            (Decimal128(a, b), Decimal64(c, d)) => {
                (a, b) == (c, d) && matches!(physical(), Some(Physical::INT32 | Physical::INT64))
            }
            _ => false,
        };
        if is_direct { wanted } else { own }
    }

    /// The rows that `pushed` keep and that are not deleted, with the columns of `wanted` that are
    /// at the places `read`. A column that the file lacks is NULL.
    pub fn read(
        self,
        wanted: &[Wanted],
        read: &[usize],
        pushed: Vec<Arc<RowFilter>>,
        request: &Request,
    ) -> Result<Batches> {
        let (location, path) = (self.reader.location.clone(), self.file.meta.location.clone());
        let mut columns: Vec<Field> = read.iter().map(|at| wanted[*at].field.clone()).collect();
        columns.extend(self.file.deleted_values.iter().flat_map(|deleted| deleted.columns.clone()));
        let places: Vec<Option<usize>> = columns.iter().map(|column| self.root(column)).collect();
        let is_lost = |(column, place): &(&Field, &Option<usize>)| {
            place.is_none() && self.file.partitioned.contains(column.name())
        };
        if let Some((column, _)) = columns.iter().zip(&places).find(is_lost) {
            let why = format!(
                "it lacks the partition column `{}`, of a type that is not supported there",
                column.name()
            );
            return Err(location.unreadable(&path, why));
        }
        let mut roots: Vec<usize> = places.iter().flatten().copied().collect();
        roots.sort_unstable();
        roots.dedup();
        let blame = move |error: DataFusionError| {
            let mut cause: &(dyn std::error::Error + 'static) = &error;
            loop {
                match (cause.downcast_ref(), cause.source()) {
                    (Some(own), _) => return explained(&location, &path, own),
                    (_, Some(source)) => cause = source,
                    _ => return location.unreadable(&path, error.find_root().message()),
                }
            }
        };
        let batches = self.scan(wanted, roots.clone(), pushed, request).map_err(&blame)?;

        let (file, width, schema) = (self.file, read.len(), Arc::new(Schema::new(columns)));
        let shape = move |batch: RecordBatch| -> Executed<RecordBatch> {
            let rows = batch.num_rows();
            let arrays = schema.fields().iter().zip(&places).map(|(field, place)| {
                let at = place.and_then(|at| roots.binary_search(&at).ok());
                match (at, file.constant(field.name())) {
                    (Some(at), _) => Ok(converted(batch.column(at), field)?),
                    (_, Some(value)) => Ok(converted(&value.to_array_of_size(rows)?, field)?),
                    _ => Ok(new_null_array(field.data_type(), rows)),
                }
            });
            let mut batch = batch_of(&schema, arrays.collect::<Executed<_>>()?, rows)?;
            let mut start = width;
            for deleted in &file.deleted_values {
                let own = start..start + deleted.columns.len();
                start = own.end;
                batch = filter_record_batch(&batch, &deleted.kept(&batch.columns()[own])?)?;
            }
            Ok(batch)
        };
        Ok(batches.map(move |batch| batch.and_then(&shape).map_err(&blame)).boxed())
    }

    fn scan(
        &self,
        wanted: &[Wanted],
        roots: Vec<usize>,
        pushed: Vec<Arc<RowFilter>>,
        request: &Request,
    ) -> Executed<crate::runtime::Batches> {
        let schema = self.decoded_schema(wanted);
        let columns = FileColumns { groups: self, wanted, schema: &schema };
        let mut predicates = columns.pruning(request, !pushed.is_empty())?;
        let mut source = ParquetSource::new(schema.clone())
            .with_parquet_file_reader_factory(Arc::new(self.reader.clone()))
            .with_pushdown_filters(!pushed.is_empty())
            .with_reorder_filters(false);
        predicates.extend(pushed.into_iter().filter_map(|filter| columns.row_filter(filter)));
        if let Some(predicate) = conjunction_opt(predicates) {
            source = source.with_predicate(predicate);
        }
        let file = PartitionedFile::new_from_meta(self.file.meta.clone())
            .with_arrow_schema(schema)
            .with_extension(self.access_plan());
        // Our reader has the table's own store, so the one named here is not used.
        let scan = FileScanConfigBuilder::new(ObjectStoreUrl::local_filesystem(), Arc::new(source));
        let scan = scan.with_file(file).with_projection_indices(Some(roots))?.build();
        Ok(scan.open(0, request.context.clone())?.boxed())
    }

    fn decoded_schema(&self, wanted: &[Wanted]) -> SchemaRef {
        let mut fields: Vec<_> = self.footer.schema().fields().to_vec();
        for Wanted { field, .. } in wanted {
            if let Some(root) = self.root(field) {
                let data_type = self.decoded_type(root, field.data_type()).clone();
                Arc::make_mut(&mut fields[root]).set_data_type(data_type);
            }
        }
        Arc::new(Schema::new(fields))
    }

    /// The split's row groups, without their deleted rows.
    fn access_plan(&self) -> ParquetAccessPlan {
        let all = self.footer.metadata().row_groups();
        let (mut plan, mut first) = (ParquetAccessPlan::new_none(all.len()), 0);
        for (at, rows) in all.iter().map(|group| group.num_rows() as usize).enumerate() {
            if self.groups.binary_search(&at).is_ok() {
                plan.scan(at);
                let mut deleted = self.file.deleted.iter();
                deleted.advance_to(first as u64);
                let deleted = deleted.map(|it| it as usize - first).take_while(|it| *it < rows);
                let (mut kept, mut start) = (Vec::new(), 0);
                for end in deleted.chain([rows]) {
                    kept.extend((start < end).then_some(start..end));
                    start = end + 1;
                }
                match &kept[..] {
                    [] => plan.skip(at),
                    [whole] if whole.len() == rows => {}
                    _ => plan.scan_selection(
                        at,
                        RowSelection::from_consecutive_ranges(kept.into_iter(), rows),
                    ),
                }
            }
            first += rows;
        }
        plan
    }
}

impl ParquetFileReaderFactory for Reader {
    fn create_reader(
        &self,
        _: usize,
        _: PartitionedFile,
        _: Option<usize>,
        _: &ExecutionPlanMetricsSet,
    ) -> Executed<Box<dyn AsyncFileReader + Send>> {
        Ok(Box::new(self.clone()))
    }
}
