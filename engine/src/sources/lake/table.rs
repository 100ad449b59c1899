//! A table of files, as DataFusion scans it.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

use arrow::datatypes::{Field, Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::error::Result as Planned;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;
use futures::{StreamExt, stream};
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::limits::Limits;
use ontolake_catalog::project::{Format, Table};
use ontolake_connectors::arrow_types;

use super::file::{DataFile, Snapshot, Stored};
use super::folder::{Folder, Found};
use super::parquet::Parquet;
use super::prune::Test;
use super::read::Request;
use super::statistics::ColumnStatistics;
use super::store::Location;
use super::text::{Cells, Texts};
use super::{Result, Share, delta, fault, iceberg, position};
use crate::runtime::{Tally, locked, streamed};
#[cfg(feature = "cluster")]
use crate::sources::Scope;

#[derive(Clone, Debug)]
pub(super) struct FileTable(pub Arc<Inner>);

#[derive(Debug)]
pub(super) struct Inner {
    /// How messages name the table.
    pub label: String,
    pub location: Location,
    pub declared: Table,
    pub listing: Listing,
    pub parquet: Parquet,
    /// The reader of files that are not Parquet.
    pub texts: Option<Arc<Texts>>,
    /// The columns as files have them, and as the table does.
    pub stored: Vec<Field>,
    pub schema: SchemaRef,
    pub cells: Cells,
    rows: Option<u64>,
    statistics: Vec<ColumnStatistics>,
    /// A scan has failed, perhaps because the columns have changed.
    pub is_suspect: AtomicBool,
}

#[derive(Debug)]
pub(super) enum Listing {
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
        FileTable::at(label, Location::new(&declared.path, options, limits)?, declared).await
    }

    pub async fn at(label: String, location: Location, declared: &Table) -> Result<FileTable> {
        let (parquet, cells) = (Parquet::new(location.clone()), Cells::new(declared)?);
        let (listing, found) = match log_format(&location, declared).await? {
            Some(format) => {
                let snapshot = read_log(format, &location, &parquet, Arc::default()).await?;
                let live =
                    |file: &Arc<DataFile>| Some(file.rows?.saturating_sub(file.deleted.len()));
                let (columns, rows) =
                    (snapshot.columns.clone(), snapshot.files.iter().map(live).sum());
                let of_column = |column: &Stored| {
                    ColumnStatistics::of(
                        snapshot.files.iter().map(|it| it.extent(column.field.name())),
                    )
                };
                let statistics = snapshot.columns.iter().map(of_column).collect();
                (
                    Listing::Log(format, snapshot.into()),
                    Found { texts: None, columns, rows, statistics },
                )
            }
            None => {
                let (folder, found) = Folder::open(&location, &parquet, declared).await?;
                (Listing::Folder(folder), found)
            }
        };
        let Found { texts, mut columns, rows, mut statistics } = found;
        statistics.resize(columns.len(), ColumnStatistics::default());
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
                statistics[at].range = None;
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
            declared: declared.clone(),
            listing,
            parquet,
            texts,
            stored,
            schema,
            cells,
            rows,
            statistics,
            is_suspect: AtomicBool::new(false),
        })))
    }

    pub fn warnings(&self) -> impl Iterator<Item = Diagnostic> {
        self.0
            .texts
            .iter()
            .flat_map(|texts| &texts.warnings)
            .map(|it| about(&self.0.label, it.clone()))
    }

    /// What `filters` on the table's columns say of its files.
    pub fn test(&self, filters: &[Expr]) -> Test {
        // A constant has the type of what files hold, or it does not count.
        let named = self.0.schema.fields().iter().zip(&self.0.stored);
        let named = named.map(|(own, stored)| stored.clone().with_name(own.name()));
        Test::of(filters, &Schema::new(named.collect::<Vec<_>>()))
    }

    pub fn column_statistics(&self) -> &[ColumnStatistics] {
        &self.0.statistics
    }

    /// The estimated number of rows.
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
    pub async fn snapshot(&self) -> Result<Arc<Snapshot>> {
        let (format, last) = match &self.listing {
            Listing::Folder(folder) => return Ok(Arc::new(folder.snapshot(&self.location).await?)),
            Listing::Log(format, last) => (format, last),
        };
        let known = locked(last).clone();
        let snapshot = read_log(*format, &self.location, &self.parquet, known).await?;
        *locked(last) = snapshot.clone();
        Ok(snapshot)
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
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Planned<Arc<dyn ExecutionPlan>> {
        let (table, partitions) = (self.clone(), state.config().target_partitions());
        let places = projection.cloned().unwrap_or_else(|| (0..self.0.stored.len()).collect());
        let (schema, filters) = (Arc::new(self.0.schema.project(&places)?), filters.to_vec());
        streamed(schema.clone(), partitions, limit, move |partition, context| {
            let config = context.session_config();
            let whole = config.get_extension::<Share>().map_or(Share::WHOLE, |share| *share);
            let index = whole.index + whole.count * partition;
            let request = Request {
                places: places.clone(),
                outputs: (0..places.len()).collect(),
                schema: schema.clone(),
                is_imported: false,
                test: table.test(&filters),
                filters: Vec::new(),
                top_rows: Vec::new(),
                share: Share { index, count: whole.count * partitions },
                tally: config.get_extension().map_or_else(Tally::default, Arc::unwrap_or_clone),
                context,
            };
            stream::iter(table.read(request, 1)).flatten().boxed()
        })
    }
}
