//! A table of files, as DataFusion scans it.

use std::sync::{Arc, Mutex};

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::{Field, Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::error::{DataFusionError, Result as Planned};
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;
use futures::{StreamExt, TryStreamExt, stream};
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::limits::Limits;
use ontolake_catalog::project::{Format, Table};
use ontolake_connectors::arrow_types;

use super::file::{DataFile, Snapshot, Stored};
use super::folder::Folder;
use super::parquet::{Parquet, Request};
use super::prune::Test;
use super::store::Location;
use super::text::{Cells, Texts};
use super::{Batches, Result, Share, delta, fault, iceberg, position};
use crate::leaf::{Scope, Tally, locked, streamed};

const FILES_AT_ONCE: usize = 8;
/// With fewer files than this for each reader, they are divided by row groups.
const FILES_FOR_BALANCE: usize = 8;

#[derive(Clone, Debug)]
pub(super) struct FileTable(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    /// How messages name the table.
    label: String,
    location: Location,
    listing: Listing,
    parquet: Parquet,
    /// The reader of files that are not Parquet.
    texts: Option<Arc<Texts>>,
    /// The columns as files have them, and as the table does.
    stored: Vec<Field>,
    schema: SchemaRef,
    cells: Cells,
    rows: Option<u64>,
}

#[derive(Debug)]
enum Listing {
    Folder(Folder),
    /// With the last snapshot that was read.
    Log(Format, Mutex<Arc<Snapshot>>),
}

impl FileTable {
    pub async fn open(
        label: String,
        declared: &Table,
        options: &[(String, String)],
        limits: Limits,
    ) -> Result<FileTable> {
        if declared.path.is_empty() {
            return Err(fault("it has no `path`"));
        }
        let location = Location::new(&declared.path, options, limits)?;
        let (parquet, cells) = (Parquet::new(location.clone()), Cells::new(declared)?);
        let (listing, texts, mut columns, rows) = match log_format(&location, declared).await? {
            Some(format) => {
                let snapshot = read_log(format, &location, &parquet, Arc::default()).await?;
                let live =
                    |file: &Arc<DataFile>| Some(file.rows?.saturating_sub(file.deleted.len()));
                let (columns, rows) =
                    (snapshot.columns.clone(), snapshot.files.iter().map(live).sum());
                (Listing::Log(format, snapshot.into()), None, columns, rows)
            }
            None => {
                let (folder, found) = Folder::open(&location, &parquet, declared).await?;
                (Listing::Folder(folder), found.texts, found.columns, found.rows)
            }
        };
        if texts.is_none() && !declared.columns.is_empty() {
            if declared.columns.len() > columns.len() {
                let (named, held) = (declared.columns.len(), columns.len());
                return Err(fault(format_args!("`columns` has {named} names for {held} columns")));
            }
            columns
                .iter_mut()
                .zip(&declared.columns)
                .for_each(|(it, name)| it.name.clone_from(name));
        }
        let mut fields: Vec<Field> = columns
            .iter()
            .map(|it| Field::new(&it.name, it.field.data_type().clone(), true))
            .collect();
        for (name, ty) in &declared.types {
            let at = position(&Vec::from_iter(columns.iter().map(|it| &*it.name)), name, "types")?;
            if arrow_types::column(&fields[at]).ty != *ty {
                fields[at].set_data_type(arrow_types::natural_type(*ty, None));
            }
        }
        if let Some(twin) = (1..fields.len())
            .find(|at| fields[..*at].iter().any(|it| it.name() == fields[*at].name()))
        {
            let error = fault(format_args!("two columns are called `{}`", fields[twin].name()));
            return Err(error.hint("name the columns in `columns`"));
        }
        let stored = columns.into_iter().map(|Stored { field, .. }| field).collect();
        let schema = Arc::new(Schema::new(fields));
        Ok(FileTable(Arc::new(Inner {
            label,
            location,
            listing,
            parquet,
            texts,
            stored,
            schema,
            cells,
            rows,
        })))
    }

    pub fn warnings(&self) -> impl Iterator<Item = Diagnostic> {
        self.0
            .texts
            .iter()
            .flat_map(|texts| &texts.warnings)
            .map(|it| about(&self.0.label, it.clone()))
    }

    /// An estimate.
    pub fn rows(&self) -> Option<u64> {
        self.0.rows
    }
}

#[cfg(feature = "cluster")]
impl FileTable {
    /// The files that a query sees.
    pub async fn seen_by(&self, scope: &Scope) -> Result<Arc<Snapshot>> {
        let label = &self.0.label;
        scope.once(label, self.0.snapshot()).await.map_err(|error| about(label, error))
    }

    /// Makes a query see what `snapshot` gives, unless it has seen the table already.
    pub async fn show(
        &self,
        scope: &Scope,
        snapshot: impl FnOnce() -> Result<Snapshot>,
    ) -> Result<()> {
        scope.once(&self.0.label, async { snapshot().map(Arc::new) }).await.map(drop)
    }

    /// What two machines must agree on to read the same rows.
    pub fn identity(&self) -> String {
        let Inner { location, schema, .. } = &*self.0;
        format!("{} {schema}", location.show(&location.root))
    }
}

/// Delta or Iceberg, if the table is one of these.
async fn log_format(location: &Location, declared: &Table) -> Result<Option<Format>> {
    let is_log = |format: &Format| matches!(format, Format::Delta | Format::Iceberg);
    if declared.format.is_some() || declared.path.contains('*') {
        return Ok(declared.format.filter(is_log));
    }
    if location.file().await?.is_some() {
        return Ok(declared.path.ends_with(".metadata.json").then_some(Format::Iceberg));
    }
    let folders = location.folders().await?;
    let has = |name: &str| folders.iter().any(|folder| folder == name);
    if has("_delta_log") {
        return Ok(Some(Format::Delta));
    }
    Ok((has("metadata") && iceberg::newest(location).await?.is_some()).then_some(Format::Iceberg))
}

async fn read_log(
    format: Format,
    location: &Location,
    parquet: &Parquet,
    known: Arc<Snapshot>,
) -> Result<Arc<Snapshot>> {
    let newer = match format {
        Format::Delta => delta::snapshot(location, parquet, &known.version).await?,
        _ => iceberg::snapshot(location, parquet, &known.version).await?,
    };
    Ok(newer.map_or(known, Arc::new))
}

impl Inner {
    async fn snapshot(&self) -> Result<Arc<Snapshot>> {
        let (format, last) = match &self.listing {
            Listing::Folder(folder) => return Ok(Arc::new(folder.snapshot(&self.location).await?)),
            Listing::Log(format, last) => (format, last),
        };
        let known = locked(last).clone();
        let snapshot = read_log(*format, &self.location, &self.parquet, known).await?;
        let is_gone = |at: &usize| snapshot.columns.iter().all(|it| it.field != self.stored[*at]);
        if let Some(at) = (0..self.stored.len()).find(is_gone) {
            let name = self.schema.field(at).name();
            let error = fault(format_args!("its column `{name}` has changed since it was loaded"));
            return Err(error.hint("load the project again"));
        }
        *locked(last) = snapshot.clone();
        Ok(snapshot)
    }

    /// The files that may hold rows that pass `test`, each with the reader's share of its row
    /// groups. A query sees one snapshot.
    async fn files(
        &self,
        test: &Test,
        share: Share,
        scope: Option<Arc<Scope>>,
        tally: &Tally,
    ) -> Result<Vec<(Arc<DataFile>, Share)>> {
        let snapshot = match scope {
            Some(scope) => scope.once(&self.label, self.snapshot()).await?,
            None => self.snapshot().await?,
        };
        let by_file =
            self.texts.is_some() || snapshot.files.len() >= FILES_FOR_BALANCE * share.count;
        let own = |(at, file): (usize, &Arc<DataFile>)| {
            let index = (share.index + share.count - at % share.count) % share.count;
            let groups = if by_file { Share::WHOLE } else { Share { index, ..share } };
            let admits = || test.admits(&|at| file.extent(self.stored[at].name()));
            ((!by_file || share.has(at)) && admits()).then(|| (file.clone(), groups))
        };
        let files: Vec<_> = snapshot.files.iter().enumerate().filter_map(own).collect();
        tally.files(files.len(), snapshot.files.len());
        Ok(files)
    }

    async fn read(
        &self,
        (file, share): (Arc<DataFile>, Share),
        places: &[usize],
        test: &Test,
        tally: Tally,
    ) -> Result<Batches> {
        let columns = places.iter().map(|at| self.stored[*at].clone()).collect();
        match &self.texts {
            Some(texts) => Ok(texts.read(file, columns, tally)),
            None => {
                self.parquet
                    .read(file, Request { columns, test: Some((test, &self.stored)), share, tally })
                    .await
            }
        }
    }

    /// The batch in the declared names and types.
    fn declared(&self, batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
        let arrays = batch.columns().iter().zip(schema.fields());
        let arrays =
            arrays.map(|(array, field)| self.cells.convert(array, field)).collect::<Result<_>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        RecordBatch::try_new_with_options(schema.clone(), arrays, &options).map_err(fault)
    }
}

pub(super) fn about(label: &str, mut error: Diagnostic) -> Diagnostic {
    error.message = format!("{label}: {}", error.message);
    error
}

#[async_trait]
impl TableProvider for FileTable {
    fn schema(&self) -> SchemaRef {
        self.0.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Planned<Vec<TableProviderFilterPushDown>> {
        Ok(vec![TableProviderFilterPushDown::Inexact; filters.len()])
    }

    async fn scan(
        &self,
        _state: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Planned<Arc<dyn ExecutionPlan>> {
        let table = self.0.clone();
        let places = projection.cloned().unwrap_or_else(|| (0..table.stored.len()).collect());
        let schema = Arc::new(table.schema.project(&places)?);
        // A constant has the type of what files hold, or it does not count.
        let named = table.schema.fields().iter().zip(&table.stored);
        let named: Vec<Field> =
            named.map(|(own, stored)| stored.clone().with_name(own.name())).collect();
        let asked = Arc::new((places, Test::of(filters, &Schema::new(named))));
        streamed(schema.clone(), limit, move |context| {
            let (table, asked, schema) = (table.clone(), asked.clone(), schema.clone());
            let config = context.session_config();
            let tally =
                config.get_extension::<Tally>().map_or_else(Tally::default, Arc::unwrap_or_clone);
            let (scope, label) = (config.get_extension::<Scope>(), table.label.clone());
            let share = config.get_extension::<Share>().map_or(Share::WHOLE, |share| *share);
            let batches = stream::once(async move {
                let files = table.files(&asked.1, share, scope, &tally).await?;
                let each = stream::iter(files).map(move |file| {
                    let (table, asked, schema) = (table.clone(), asked.clone(), schema.clone());
                    let tally = tally.clone();
                    let batches = stream::once(async move {
                        let batches = table.read(file, &asked.0, &asked.1, tally).await?;
                        Ok::<_, Diagnostic>(
                            batches.map(move |batch| table.declared(&batch?, &schema)),
                        )
                    });
                    batches.try_flatten().boxed()
                });
                Ok::<_, Diagnostic>(each.flatten_unordered(FILES_AT_ONCE))
            });
            batches
                .try_flatten()
                .map_err(move |error| DataFusionError::External(about(&label, error).into()))
                .boxed()
        })
    }
}
