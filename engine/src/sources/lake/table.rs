//! Opens a table of files, and holds its columns and the version of it that a query reads.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::logical_expr::Expr;
use futures::future::try_join_all;
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::limits::Limits;
use ontolake_catalog::project::{Format, Table};
use ontolake_connectors::arrow_types;

use super::delta::DeltaTable;
use super::evolution::visible;
use super::file::{DataFile, Found, Snapshot, Stored};
use super::folder::Folder;
use super::iceberg::IcebergTable;
use super::iceberg::catalog::CatalogTable;
use super::parquet::{Parquet, statistics};
use super::prune::PruningPredicate;
use super::statistics::ColumnStatistics;
use super::store::{Location, is_iceberg_metadata};
use super::text::{Cells, Texts};
use super::{Result, fault, position};
use crate::runtime::ScanMetrics;
use crate::sources::QueryContext;

/// The footers of a Delta or Iceberg table of at most this many files are read at load. They tell
/// how many distinct values a column has, which the table's log does not.
const FEW_FILES: usize = 16;

#[derive(Clone, Debug)]
pub(crate) struct FileTable(pub(super) Arc<Inner>);

#[derive(Debug)]
pub(super) struct Inner {
    /// The words by which messages name the table.
    pub label: String,
    pub location: Location,
    pub declared: Table,
    pub listing: Listing,
    pub parquet: Parquet,
    /// The columns as files have them. `schema` has them as queries see them.
    pub stored: Vec<Field>,
    pub schema: SchemaRef,
    /// The indices of the columns of the table's declared key.
    pub key: Vec<usize>,
    pub cells: Cells,
    rows: Option<u64>,
    statistics: Vec<ColumnStatistics>,
    /// Whether a scan has failed, perhaps because the columns have changed.
    pub is_suspect: AtomicBool,
    /// Whether the table's log has had a column that it did not have at load.
    pub has_grown: AtomicBool,
}

/// The way in which a table's files are listed.
#[derive(Debug)]
pub(super) enum Listing {
    Folder(Folder),
    Delta(DeltaTable),
    Iceberg(IcebergTable),
}

impl Listing {
    async fn snapshot(&self, location: &Location) -> Result<Arc<Snapshot>> {
        match self {
            Listing::Folder(folder) => folder.snapshot(location).await,
            Listing::Delta(table) => table.snapshot().await,
            Listing::Iceberg(table) => table.snapshot().await,
        }
    }
}

impl FileTable {
    pub(super) async fn open(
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

    pub(super) async fn at(
        label: String,
        location: Location,
        declared: &Table,
    ) -> Result<FileTable> {
        let parquet = Parquet::new(location.clone());
        let listing = match log_format(&location, declared).await? {
            Some(Format::Delta) => Listing::Delta(DeltaTable::new(location.clone())),
            Some(_) => Listing::Iceberg(IcebergTable::new(location.clone(), None)),
            None => {
                let (folder, found) = Folder::open(&location, &parquet, declared).await?;
                return FileTable::new(
                    label,
                    location,
                    declared,
                    Listing::Folder(folder),
                    parquet,
                    found,
                );
            }
        };
        let found = described(&*listing.snapshot(&location).await?, &parquet).await;
        FileTable::new(label, location, declared, listing, parquet, found)
    }

    /// Opens a catalog's table. Unless it `is_mapped`, its manifests wait for its first query.
    pub(super) async fn in_catalog(
        label: String,
        table: Arc<CatalogTable>,
        declared: &Table,
        is_mapped: bool,
    ) -> Result<FileTable> {
        let loaded = table.load().await?;
        let location = table.location(&loaded)?;
        let (table, parquet) =
            (IcebergTable::new(location.clone(), Some(table)), Parquet::new(location.clone()));
        let found = match is_mapped {
            true => described(&*table.snapshot_of(&loaded).await?, &parquet).await,
            false => Found { columns: table.columns(&loaded)?, rows: None, statistics: Vec::new() },
        };
        FileTable::new(label, location, declared, Listing::Iceberg(table), parquet, found)
    }

    fn new(
        label: String,
        location: Location,
        declared: &Table,
        listing: Listing,
        parquet: Parquet,
        Found { mut columns, rows, mut statistics }: Found,
    ) -> Result<FileTable> {
        let is_text = matches!(&listing, Listing::Folder(folder) if folder.texts.is_some());
        statistics.resize(columns.len(), ColumnStatistics::default());
        if !is_text && !declared.columns.is_empty() {
            if declared.columns.len() > columns.len() {
                let (named, held) = (declared.columns.len(), columns.len());
                return Err(fault(format_args!("`columns` has {named} names for {held} columns")));
            }
            columns
                .iter_mut()
                .zip(&declared.columns)
                .for_each(|(it, name)| it.name.clone_from(name));
        }
        let mut fields =
            Vec::from_iter(columns.iter().map(|it| visible(&it.field).with_name(&it.name)));
        let names = Vec::from_iter(columns.iter().map(|it| &*it.name));
        let key =
            declared.key.iter().map(|name| position(&names, name, "key")).collect::<Result<_>>()?;
        for (name, ty) in &declared.types {
            let at = position(&names, name, "types")?;
            if arrow_types::column(&fields[at]).ty != *ty {
                fields[at].set_data_type(arrow_types::natural_type(*ty, None));
                statistics[at].range = None;
            }
        }
        let mut seen = std::collections::HashSet::new();
        if let Some(twin) = names.iter().find(|name| !seen.insert(**name)) {
            let error = fault(format_args!("two columns are called `{twin}`"));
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
            stored,
            schema,
            key,
            cells: Cells::new(declared)?,
            rows,
            statistics,
            is_suspect: AtomicBool::new(false),
            has_grown: AtomicBool::new(false),
        })))
    }

    pub(super) fn warnings(&self) -> impl Iterator<Item = Diagnostic> {
        let all = self.0.texts().into_iter().flat_map(|texts| &texts.warnings);
        all.map(|it| about(&self.0.label, it.clone()))
    }

    /// Turns `filters` on the table's columns into a test for its files and row groups.
    pub(super) fn test(&self, filters: &[Expr]) -> PruningPredicate {
        // A constant is used only if it has the type that the files hold.
        let named = self.0.schema.fields().iter().zip(&self.0.stored);
        let named = named.map(|(own, stored)| stored.clone().with_name(own.name()));
        PruningPredicate::of(filters, &Schema::new(named.collect::<Vec<_>>()))
    }

    pub(super) fn column_statistics(&self) -> &[ColumnStatistics] {
        &self.0.statistics
    }

    /// Returns the estimated number of rows.
    pub(super) fn rows(&self) -> Option<u64> {
        self.0.rows
    }
}

impl Inner {
    /// Returns the reader of the table's files, unless they are Parquet.
    pub fn texts(&self) -> Option<&Arc<Texts>> {
        match &self.listing {
            Listing::Folder(folder) => folder.texts.as_ref(),
            _ => None,
        }
    }

    /// Returns the version of the table that a query sees, which is the newest when it first asks.
    pub async fn seen_by(&self, query: &QueryContext) -> Result<Arc<Snapshot>> {
        query.once(&self.label, self.listing.snapshot(&self.location)).await
    }
}

/// Returns the table's format if it is Delta or Iceberg.
async fn log_format(location: &Location, declared: &Table) -> Result<Option<Format>> {
    let is_log = |format: &Format| matches!(format, Format::Delta | Format::Iceberg);
    if declared.path.contains('*') && declared.format.as_ref().is_some_and(is_log) {
        return Err(fault("the `path` of a Delta or Iceberg table is its folder, and no pattern"));
    }
    if declared.format.is_some() || declared.path.contains('*') {
        return Ok(declared.format.filter(is_log));
    }
    if location.file().await?.is_some() {
        return Ok(is_iceberg_metadata(&declared.path).then_some(Format::Iceberg));
    }
    Ok(match location.table_format(&location.root).await {
        Some("Delta") => Some(Format::Delta),
        Some("Iceberg") => Some(Format::Iceberg),
        _ => None,
    })
}

/// Gathers the columns and the statistics of a table with a log.
async fn described(snapshot: &Snapshot, parquet: &Parquet) -> Found {
    let (files, metrics) = (&snapshot.files, ScanMetrics::default());
    let sample = files.iter().filter(|_| files.len() <= FEW_FILES);
    let footers =
        try_join_all(Vec::from_iter(sample.map(|file| parquet.footer(&file.meta, &metrics))));
    // A file that cannot be read fails only the queries that need it.
    let footers = footers.await.unwrap_or_default();
    let of_column = |Stored { field, .. }: &Stored| {
        let logged = ColumnStatistics::of(files.iter().map(|file| file.extent(field.name())));
        let written = statistics(&footers, field);
        ColumnStatistics { range: logged.range.or(written.range), ..written }
    };
    let live = |file: &Arc<DataFile>| Some(file.rows?.saturating_sub(file.deleted.len()));
    let rows = files.iter().map(live).try_fold(0u64, |sum, rows| Some(sum.saturating_add(rows?)));
    let statistics = snapshot.columns.iter().map(of_column).collect();
    Found { columns: snapshot.columns.clone(), rows, statistics }
}

pub(super) fn about(label: &str, mut error: Diagnostic) -> Diagnostic {
    error.message = format!("{label}: {}", error.message);
    error
}
