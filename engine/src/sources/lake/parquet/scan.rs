//! Reads row groups of one Parquet file through DataFusion's scan.
//!
//! We give it the row groups, the deleted rows and the columns' indices in the file. It prunes by
//! page indexes and Bloom filters, and decodes the other columns only for the rows that selective
//! filters keep.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringArray};
use arrow::compute::filter_record_batch;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::parquet::ParquetAccessPlan;
use datafusion::datasource::physical_plan::{FileScanConfigBuilder, ParquetSource};
use datafusion::datasource::source::DataSource;
use datafusion::error::{DataFusionError, Result as Executed};
use datafusion::execution::object_store::ObjectStoreUrl;
use datafusion::parquet::arrow::arrow_reader::RowSelection;
use datafusion::parquet::basic::Type as Physical;
use datafusion::parquet::file::metadata::{ColumnChunkMetaData, RowGroupMetaData};
use datafusion::physical_expr::conjunction_opt;
use futures::StreamExt;

use super::geometry::{common_note, note_of};
use super::predicate::FileColumns;
use super::statistics::extent;
use super::{Footer, Parquet, Reader, explained};
use crate::runtime::batch_of;
use crate::runtime::cpu::Io;
use crate::runtime::memory;
use crate::sources::lake::evolution::{absent, converted, place, visible};
use crate::sources::lake::file::DataFile;
use crate::sources::lake::prune::ColumnBounds;
use crate::sources::lake::read::Request;
use crate::sources::lake::row_filter::{Check, RowFilter};
use crate::sources::lake::{Batches, Result, Share};

/// Small row groups are read together, up to about this many rows.
const SPLIT_ROWS: i64 = 65_536;
/// A batch has fewer rows if they would take more than this many bytes, or more than
/// `limits.memory` divided by `BATCH_SHARE`.
const BATCH_BYTES: usize = 16 << 20;
const BATCH_SHARE: usize = 32;

/// A column that a scan asks for.
pub(in crate::sources::lake) struct ProjectedColumn {
    /// The field by which files know the column, with the type to decode it as.
    pub field: Field,
    /// The column's index in the table.
    pub place: usize,
    /// Whether the project declares another type, to which the column is converted afterwards.
    pub is_declared: bool,
}

pub(in crate::sources::lake) struct RowGroups {
    pub(super) file: Arc<DataFile>,
    pub(super) footer: Footer,
    pub(super) groups: Vec<usize>,
    reader: Reader,
}

impl Parquet {
    /// Returns the row groups of `share` that may pass the request's test, grouped into splits.
    /// `table` has the columns that the test's indices stand for.
    pub(in crate::sources::lake) async fn row_groups(
        &self,
        file: Arc<DataFile>,
        table: &[Field],
        share: Share,
        request: &Request,
    ) -> Result<Vec<RowGroups>> {
        let mut footer = self.footer(&file.meta, &request.metrics).await?;
        for column in request.places.iter().map(|at| &table[*at]) {
            let own = footer.shapes.get(column.name()).map(|it| &*it.note);
            if own.is_some_and(|own| {
                note_of(column).is_some_and(|it| common_note(it, own) != Some(it))
            }) {
                let why = format_args!(
                    "its column `{}` has another reference system or other kinds of shapes than the table's",
                    column.name()
                );
                return Err(self.location.unreadable(&file.meta.location, why));
            }
        }
        let needed = |group: &RowGroupMetaData| {
            request.test.admits(&|at| match file.constant(table[at].name()) {
                Some(value) => ColumnBounds::only(value),
                None if file.fallback(table[at].name()).is_some() => ColumnBounds::Unknown,
                None => extent(&footer, group, &table[at]),
            })
        };
        let (mut splits, mut rows) = (Vec::<Vec<usize>>::new(), SPLIT_ROWS);
        for (at, group) in footer.metadata().row_groups().iter().enumerate() {
            if share.has(at) && needed(group) {
                match splits.last_mut() {
                    Some(split) if rows < SPLIT_ROWS => split.push(at),
                    _ => {
                        splits.push(vec![at]);
                        rows = 0;
                    }
                }
                rows = rows.saturating_add(group.num_rows());
            }
        }
        let selects = request.test.has_bounds()
            || !request.top_rows.is_empty()
            || request.filters.iter().any(|filter| !matches!(filter.check, Check::NotNull));
        if selects && !splits.is_empty() {
            footer = self.with_page_index(&file.meta, footer, &request.metrics).await?;
        }
        let reader = Reader::new(&self.location, &footer.file, &request.metrics);
        let split = |groups: Vec<usize>| RowGroups {
            file: file.clone(),
            footer: footer.clone(),
            reader: reader.clone().of_groups(footer.metadata(), &groups, Io::of(&request.context)),
            groups,
        };
        Ok(splits.into_iter().map(split).collect())
    }
}

impl RowGroups {
    /// Returns the column's index in the file, if the column is read from the file.
    pub(super) fn root(&self, column: &Field) -> Option<usize> {
        place(self.footer.schema().fields(), column)
            .filter(|_| self.file.constant(column.name()).is_none())
    }

    /// Returns the index among the file's leaves of a column that is not nested.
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

    /// Returns the type that a column is decoded as, which is `wanted` if that takes no cast.
    pub(super) fn decoded_type<'a>(&'a self, root: usize, wanted: &'a DataType) -> &'a DataType {
        use DataType::{Decimal64, Decimal128, Utf8, Utf8View};
        let own = self.footer.schema().field(root).data_type();
        let physical =
            || Some(self.footer.parquet_schema().column(self.leaf(root)?).physical_type());
        let is_direct = match (own, wanted) {
            (Utf8, Utf8View) => true,
            (Decimal128(a, b), Decimal64(c, d)) => {
                (a, b) == (c, d) && matches!(physical(), Some(Physical::INT32 | Physical::INT64))
            }
            _ => false,
        };
        if is_direct { wanted } else { own }
    }

    /// Returns the number of rows that a batch of these columns may have.
    pub fn batch_rows(&self, wanted: &[ProjectedColumn], request: &Request) -> usize {
        let roots: Vec<usize> = wanted.iter().filter_map(|it| self.root(&it.field)).collect();
        let schema = self.footer.parquet_schema();
        let leaves =
            (0..schema.num_columns()).filter(|at| roots.contains(&schema.get_column_root_idx(*at)));
        let size = |it: &ColumnChunkMetaData| {
            it.uncompressed_size().max(it.unencoded_byte_array_data_bytes().unwrap_or(0))
        };
        let bytes: f64 = leaves.flat_map(|leaf| self.chunks(leaf)).map(|it| size(it) as f64).sum();
        let rows: f64 = self
            .groups
            .iter()
            .map(|at| self.footer.metadata().row_group(*at).num_rows() as f64)
            .sum();
        let room = BATCH_BYTES.min(memory::of(&self.reader.location.limits) / BATCH_SHARE);
        let fitting = (room as f64 * rows / bytes.max(1.0)) as usize;
        fitting.clamp(1, request.context.session_config().batch_size())
    }

    /// Reads the rows that pass `pushed` and are not deleted. It returns the columns of `wanted`
    /// whose indices are in `read`.
    pub fn read(
        self,
        wanted: &[ProjectedColumn],
        read: &[usize],
        pushed: Vec<Arc<RowFilter>>,
        request: &Request,
    ) -> Result<Batches> {
        let (location, path) = (self.reader.location.clone(), self.file.meta.location.clone());
        let mut columns: Vec<Field> = read.iter().map(|at| wanted[*at].field.clone()).collect();
        columns.extend(self.file.deleted_values.iter().flat_map(|deleted| deleted.columns.clone()));
        let places: Vec<Option<usize>> = columns.iter().map(|column| self.root(column)).collect();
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

        let schema = Arc::new(Schema::new(Vec::from_iter(columns.iter().map(visible))));
        let (file, width) = (self.file, read.len());
        let shape = move |batch: RecordBatch| -> Executed<RecordBatch> {
            let rows = batch.num_rows();
            let arrays = columns.iter().zip(&places).map(|(field, place)| {
                let at = place.and_then(|at| roots.binary_search(&at).ok());
                let array = match (at, file.constant(field.name()), file.fallback(field.name())) {
                    (Some(at), ..) => converted(batch.column(at), field),
                    (_, Some(value), _) => converted(&value.to_array_of_size(rows)?, field),
                    (.., Some(text)) => converted(
                        &(Arc::new(StringArray::new_repeated(text, rows)) as ArrayRef),
                        field,
                    ),
                    _ => absent(field, rows),
                };
                array.map_err(DataFusionError::Execution)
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
        wanted: &[ProjectedColumn],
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
        let file = PartitionedFile::new_from_meta(self.footer.file.clone())
            .with_arrow_schema(schema)
            .with_extension(self.access_plan());
        // Our reader has the table's own store, so the one named here is not used.
        let scan = FileScanConfigBuilder::new(ObjectStoreUrl::local_filesystem(), Arc::new(source));
        let scan = scan.with_file(file).with_projection_indices(Some(roots))?;
        let scan = scan.with_batch_size(Some(self.batch_rows(wanted, request))).build();
        Ok(scan.open(0, request.context.clone())?.boxed())
    }

    fn decoded_schema(&self, wanted: &[ProjectedColumn]) -> SchemaRef {
        let mut fields: Vec<_> = self.footer.schema().fields().to_vec();
        for ProjectedColumn { field, .. } in wanted {
            if let Some(root) = self.root(field) {
                let data_type = self.decoded_type(root, field.data_type()).clone();
                Arc::make_mut(&mut fields[root]).set_data_type(data_type);
            }
        }
        Arc::new(Schema::new(fields))
    }

    /// Selects the split's row groups, without their deleted rows.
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
