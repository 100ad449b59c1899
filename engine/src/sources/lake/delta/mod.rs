//! Reads a Delta table. `delta_kernel` replays its log, and we scan the files that it names.

mod executor;
mod schema;
mod values;

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::AsArray;
use delta_kernel::engine::arrow_data::ArrowEngineData;
use delta_kernel::scan::ScanMetadata;
use delta_kernel::scan::state::{DvInfo, ScanFile};
use delta_kernel::{Engine, KernelError, KernelResult};
use delta_kernel_default_engine::DefaultEngineBuilder;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::ObjectMeta;
use object_store::path::Path;
use ontolake_catalog::diagnostic::Diagnostic;
use percent_encoding::percent_decode_str;
use roaring::RoaringTreemap;
use tokio::sync::Mutex;
use tokio::task::spawn_blocking;

use self::executor::Executor;
use super::file::{DataFile, Snapshot, Stored, logged};
use super::store::Location;
use super::{READS_AT_ONCE, Result, fault};

#[derive(Debug)]
pub(super) struct DeltaTable {
    location: Location,
    last: Mutex<Replayed>,
}

/// The table at one version.
#[derive(Debug, Default)]
struct Replayed {
    version: u64,
    /// The log's files from that version on. While they are the same, so is the table.
    log: Vec<ObjectMeta>,
    snapshot: Arc<Snapshot>,
    /// The files that have a deletion vector, so that the next version need not read it again.
    vectors: HashMap<Path, (DvInfo, Arc<DataFile>)>,
}

/// The columns and files that the kernel found, before their deletion vectors are read.
struct Listed {
    version: u64,
    columns: Vec<Stored>,
    files: Vec<(DataFile, DvInfo)>,
}

impl DeltaTable {
    pub fn new(location: Location) -> DeltaTable {
        DeltaTable { location, last: Mutex::default() }
    }

    pub async fn snapshot(&self) -> Result<Arc<Snapshot>> {
        let known = self.last.lock().await.version;
        let mut log = self.log_from(known).await?;
        let mut last = self.last.lock().await;
        if log.is_empty() || log != last.log {
            let replayed = self.replay(&last).await?;
            let first = self.log_path(replayed.version)?;
            log.retain(|file| file.location > first);
            *last = Replayed { log, ..replayed };
        }
        Ok(last.snapshot.clone())
    }

    /// Returns the common prefix of the paths of a version's commit and checkpoints.
    fn log_path(&self, version: u64) -> Result<Path> {
        self.location.under(&format!("_delta_log/{version:020}"))
    }

    async fn log_from(&self, version: u64) -> Result<Vec<ObjectMeta>> {
        let folder = self.location.under("_delta_log")?;
        let files = self.location.store.list_with_offset(Some(&folder), &self.log_path(version)?);
        let mut files: Vec<ObjectMeta> =
            files.try_collect().await.map_err(|error| self.location.failed(&folder, &error))?;
        files.sort_by(|a, b| a.location.cmp(&b.location));
        Ok(files)
    }

    async fn replay(&self, last: &Replayed) -> Result<Replayed> {
        let engine = DefaultEngineBuilder::new(self.location.store.clone());
        let engine = engine.with_task_executor(Arc::new(Executor::current())).build();
        let engine: Arc<dyn Engine> = Arc::new(engine);
        let (location, own) = (self.location.clone(), engine.clone());
        let listed = spawn_blocking(move || list(&location, &*own)).await;
        let Listed { version, columns, files } = listed.map_err(fault)??;

        let with_deletes = async |(mut file, vector): (DataFile, DvInfo)| {
            let known = last.vectors.get(&file.meta.location).filter(|(old, _)| *old == vector);
            if let Some((_, old)) = known {
                file.deleted = old.deleted.clone();
            } else if vector.has_vector() {
                file.deleted = self.deleted_rows(&file, vector.clone(), engine.clone()).await?;
            }
            Ok::<_, Diagnostic>((vector, Arc::new(file)))
        };
        let files = Vec::from_iter(files.into_iter().map(with_deletes));
        let files: Vec<_> = stream::iter(files).buffered(READS_AT_ONCE).try_collect().await?;
        let vectors = files.iter().filter(|(vector, _)| vector.has_vector());
        let vectors = vectors.map(|it| (it.1.meta.location.clone(), it.clone())).collect();
        let files = files.into_iter().map(|(_, file)| file).collect();
        let snapshot = Arc::new(Snapshot { columns, files, ..Snapshot::default() });
        Ok(Replayed { version, log: Vec::new(), snapshot, vectors })
    }

    async fn deleted_rows(
        &self,
        file: &DataFile,
        vector: DvInfo,
        engine: Arc<dyn Engine>,
    ) -> Result<RoaringTreemap> {
        let root = self.location.url()?;
        let rows = spawn_blocking(move || vector.get_row_indexes(&*engine, &root)).await;
        let rows = rows.map_err(fault)?.map_err(|error| {
            let why = format!("its deletion vector is damaged or gone: {}", reason(&error));
            self.location.unreadable(&file.meta.location, why)
        })?;
        Ok(rows.into_iter().flatten().collect())
    }
}

/// Replays the log and lists the table's files. It blocks the thread.
fn list(location: &Location, engine: &dyn Engine) -> Result<Listed> {
    let failed = |error: KernelError| unreadable_log(location, &error);
    let snapshot =
        delta_kernel::Snapshot::builder_for(location.url()?).build(engine).map_err(failed)?;
    let configuration = snapshot.table_configuration();
    let columns = schema::columns(&snapshot.schema(), configuration.column_mapping_mode());
    let partitions = configuration.logical_partition_columns();
    let scan = snapshot.clone().scan_builder().without_row_transforms().build().map_err(failed)?;
    let mut files = Vec::new();
    for batch in scan.scan_metadata(engine).map_err(failed)? {
        for (file, statistics) in batch.and_then(with_statistics).map_err(failed)? {
            let size = u64::try_from(file.size).unwrap_or(0);
            let mut described = DataFile::new(logged(locate(location, &file.path)?, size));
            described.rows = file.stats.map(|it| it.num_records);
            described.extents = values::extents(statistics.as_deref(), &columns);
            described.constants =
                values::partition(&file.partition_values, partitions, &columns)
                    .map_err(|why| location.unreadable(&described.meta.location, why))?;
            files.push((described, file.dv_info));
        }
    }
    // The kernel lists the newest first, and every machine must divide the files in the same way.
    files.sort_by(|a, b| a.0.meta.location.cmp(&b.0.meta.location));
    Ok(Listed { version: snapshot.version(), columns, files })
}

/// Returns each live file of a batch, with the JSON of its statistics.
fn with_statistics(batch: ScanMetadata) -> KernelResult<Vec<(ScanFile, Option<String>)>> {
    let files = batch.visit_scan_files(Vec::new(), |files: &mut Vec<_>, file| files.push(file))?;
    let rows = ArrowEngineData::try_from_engine_data(batch.scan_files.apply_selection_vector()?)?;
    let texts = |name| rows.record_batch().column_by_name(name)?.as_string_opt::<i32>();
    let pairs = texts("path").zip(texts("stats")).into_iter().flat_map(|(a, b)| a.iter().zip(b));
    let statistics: HashMap<&str, &str> = pairs.filter_map(|(path, json)| path.zip(json)).collect();
    let with_own = |file: ScanFile| {
        let json = statistics.get(&*file.path).map(|json| (*json).to_owned());
        (file, json)
    };
    Ok(files.into_iter().map(with_own).collect())
}

fn locate(location: &Location, uri: &str) -> Result<Path> {
    let path = percent_decode_str(uri).decode_utf8_lossy();
    if uri.contains(":/") || uri.starts_with('/') {
        location.resolve(&path)
    } else {
        location.under(path.trim_start_matches("./"))
    }
}

fn unreadable_log(location: &Location, error: &KernelError) -> Diagnostic {
    let log = location.root.clone().join("_delta_log");
    match error {
        KernelError::Backtraced { source, .. } => unreadable_log(location, source),
        KernelError::ObjectStore(error) => location.failed(&log, error),
        _ => location.unreadable(&log, reason(error)),
    }
}

fn reason(error: &KernelError) -> String {
    match error {
        KernelError::Backtraced { source, .. } => reason(source),
        KernelError::Generic(message) | KernelError::DeletionVector(message) => message.clone(),
        _ => error.to_string(),
    }
}
