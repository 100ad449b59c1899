//! Reads an Iceberg table. Apache's crate reads its metadata, manifest lists and manifests, and we
//! scan the files that they name.

pub(super) mod catalog;
mod deletes;
mod manifest;
mod metadata;
mod newest;
mod schema;

use std::collections::HashMap;
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use iceberg::spec::{DataContentType, DataFileFormat, Transform};
use tokio::sync::Mutex;

use self::catalog::{CatalogTable, Loaded};
use self::deletes::Deletes;
use self::manifest::Entry;
use self::metadata::Metadata;
use self::newest::Newest;
use super::file::{DataFile, Snapshot, Stored, logged};
use super::prune::ColumnBounds;
use super::store::Location;
use super::{READS_AT_ONCE, Result};

#[derive(Debug)]
pub(super) struct IcebergTable {
    location: Location,
    /// The catalog entry that names the current metadata. Without one, `location` is searched.
    pub catalog: Option<Arc<CatalogTable>>,
    last: Mutex<Planned>,
}

/// The table at one version.
#[derive(Debug, Default)]
struct Planned {
    version: String,
    snapshot: Arc<Snapshot>,
    /// The live entries of each manifest. Most of them are in the next version too.
    manifests: HashMap<String, Arc<[Entry]>>,
}

impl IcebergTable {
    pub fn new(location: Location, catalog: Option<Arc<CatalogTable>>) -> IcebergTable {
        IcebergTable { location, catalog, last: Mutex::default() }
    }

    /// Returns the columns that the catalog's answer gives, without reading any file.
    pub fn columns(&self, loaded: &Loaded) -> Result<Vec<Stored>> {
        Ok(Metadata::of_catalog(&self.location, loaded.metadata.get())?.columns)
    }

    pub async fn snapshot_of(&self, loaded: &Loaded) -> Result<Arc<Snapshot>> {
        let metadata = async { Metadata::of_catalog(&self.location, loaded.metadata.get()) };
        self.at(loaded.version(), metadata).await
    }

    pub async fn snapshot(&self) -> Result<Arc<Snapshot>> {
        match &self.catalog {
            Some(table) => self.snapshot_of(&table.load().await?).await,
            None => {
                let newest = Newest::find(&self.location).await?;
                self.at(&newest.version(), newest.read(&self.location)).await
            }
        }
    }

    async fn at(
        &self,
        version: &str,
        metadata: impl Future<Output = Result<Metadata>>,
    ) -> Result<Arc<Snapshot>> {
        let mut last = self.last.lock().await;
        if last.version != version {
            *last = Planned { version: version.to_owned(), ..plan(metadata.await?, &last).await? };
        }
        Ok(last.snapshot.clone())
    }
}

async fn plan(metadata: Metadata, last: &Planned) -> Result<Planned> {
    let listed = manifest::list(&metadata).await?;
    let live = async |manifest: &manifest::Listed| match last.manifests.get(&manifest.url) {
        Some(known) if last.snapshot.columns == metadata.columns => Ok(known.clone()),
        _ => manifest::entries(&metadata, manifest).await,
    };
    let manifests = stream::iter(Vec::from_iter(listed.iter().map(live))).buffered(READS_AT_ONCE);
    let manifests: Vec<Arc<[Entry]>> = manifests.try_collect().await?;
    let (data, deletes): (Vec<&Entry>, _) = (manifests.iter().flat_map(|entries| entries.iter()))
        .partition(|entry| entry.file.content_type() == DataContentType::Data);
    let deletes = Deletes::read(&metadata, deletes).await?;
    let file = |entry: &Entry| Ok(Arc::new(deletes.applied(entry, described(&metadata, entry)?)));
    let files = data.into_iter().map(file).collect::<Result<_>>()?;
    let snapshot = Snapshot { columns: metadata.columns.clone(), files, ..Snapshot::default() };
    let manifests = listed.into_iter().map(|it| it.url).zip(manifests.iter().cloned());
    Ok(Planned {
        version: String::new(),
        snapshot: snapshot.into(),
        manifests: manifests.collect(),
    })
}

/// Returns the entry's file, which must be Parquet.
fn parquet_file(metadata: &Metadata, entry: &Entry) -> Result<DataFile> {
    let path = metadata.locate(entry.file.file_path())?;
    match entry.file.file_format() {
        DataFileFormat::Parquet => Ok(DataFile::new(logged(path, entry.file.file_size_in_bytes()))),
        other => Err(metadata.location.unreadable(&path, format_args!("{other} is not supported"))),
    }
}

/// Describes a data file with its partition values and its bounds.
fn described(metadata: &Metadata, entry: &Entry) -> Result<DataFile> {
    let mut file = parquet_file(metadata, entry)?;
    file.rows = Some(entry.file.record_count());
    let spec = metadata.partition_spec(entry.spec)?;
    for (own, column) in metadata.fields().iter().zip(&metadata.columns) {
        let name = column.field.name();
        // A file that was taken over from Hive does not hold its partition columns.
        let mut parts = spec.fields().iter().zip(entry.file.partition().iter());
        match parts.find(|(it, _)| it.transform == Transform::Identity && it.source_id == own.id) {
            Some((_, value)) => {
                let value = schema::partition_value(value, own, column.field.data_type());
                let why = || format!("its manifest has no valid value for the column `{name}`");
                let misfit = || metadata.location.unreadable(&file.meta.location, why());
                file.constants.push((name.clone(), value.ok_or_else(misfit)?));
            }
            None => {
                let [least, most] = [entry.file.lower_bounds(), entry.file.upper_bounds()]
                    .map(|all| schema::bound(all.get(&own.id)?, own, column.field.data_type()));
                file.extents.extend(
                    least.is_some().then(|| (name.clone(), ColumnBounds::between(least, most))),
                );
            }
        }
    }
    Ok(file)
}
