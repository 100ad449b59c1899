//! Checks a table's declared key, once for each version of its files.
//!
//! The optimiser relies on a key to drop DISTINCT and self-joins, so a key that the data breaks
//! would give wrong answers.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use arrow::array::RecordBatch;
use arrow::util::display::array_value_to_string;
use datafusion::error::{DataFusionError, Result as Executed};
use datafusion::execution::TaskContext;
use datafusion::functions_aggregate::expr_fn::count;
use datafusion::logical_expr::{Expr, ident, lit};
use datafusion::prelude::{SessionConfig, SessionContext};
use futures::{StreamExt, TryStreamExt, stream};
use ontolake_catalog::diagnostic::{Diagnostic, listing};
use sha2::{Digest, Sha256};

use super::file::Snapshot;
use super::provider::Provider;
use super::provider::Reader;
use super::prune::PruningPredicate;
use super::table::{FileTable, Inner, about};
use super::{Result, fault};
use crate::runtime::cpu::{self, Io, on_pool};
use crate::runtime::{Batches, memory};
use crate::sources::QueryContext;

/// The verdict on files of at least this size is also kept on disk, for the next process.
const LARGE_BYTES: u64 = 16 << 20;
/// Checking the key for one look-up costs about as much as checking this many rows.
const LOOK_UP_ROWS: u64 = 100_000;
const FREE_LOOK_UPS: u64 = 4;
/// The name of the count, which no column is likely to have.
const ROWS: &str = "\0rows";

impl FileTable {
    /// Checks the whole key, for a query whose plan relies on it without reading the table.
    pub(crate) async fn require_whole_key(&self, context: &Arc<TaskContext>) -> Executed<()> {
        let (query, any_row) = (QueryContext::of(context)?, PruningPredicate::All(Vec::new()));
        let checked = self.checked(&query, &[], &any_row, context).await;
        checked.map(drop).map_err(|it| DataFusionError::External(about(&self.0.label, it).into()))
    }

    /// Refuses a scan of this snapshot if the key does not hold. `test` is the scan's filter.
    pub(super) async fn require_key(
        &self,
        snapshot: &Arc<Snapshot>,
        test: &PruningPredicate,
        context: &Arc<TaskContext>,
    ) -> Result<()> {
        if self.0.key.is_empty() {
            return Ok(());
        }
        let repeated = match self.looked_up(snapshot, test) {
            Some(values) => self.repeated_value(snapshot, values, context).await?,
            None => snapshot
                .repeated_key
                .get_or_try_init(|| self.verdict(snapshot, context))
                .await?
                .clone(),
        };
        let Some(value) = repeated else { return Ok(()) };
        let columns = listing(&self.0.declared.key);
        let error =
            fault(format_args!("its `key` {columns} does not hold: several rows have `{value}`"));
        Err(error.hint(
            "a key's columns must tell all rows apart; correct the data, or remove the `key`",
        ))
    }

    /// Returns a filter for the key values that a look-up is confined to. Only those are checked,
    /// to avoid reading the whole table, until such checks have cost as much as a full one would.
    fn looked_up(&self, snapshot: &Snapshot, test: &PruningPredicate) -> Option<Expr> {
        (!snapshot.repeated_key.initialized()).then_some(())?;
        let values = test.conjuncts().into_iter().find_map(|test| match test {
            PruningPredicate::Among(at, values) if self.0.key.contains(at) => {
                let values = values.iter().cloned().map(lit).collect();
                Some(ident(self.0.schema.field(*at).name()).in_list(values, false))
            }
            _ => None,
        })?;
        let earlier = snapshot.look_ups.fetch_add(1, Ordering::Relaxed);
        (earlier < FREE_LOOK_UPS + self.rows().unwrap_or(0) / LOOK_UP_ROWS).then_some(values)
    }

    /// Checks the whole table, and returns a value of the key that several rows have, if any.
    async fn verdict(
        &self,
        snapshot: &Arc<Snapshot>,
        context: &Arc<TaskContext>,
    ) -> Result<Option<String>> {
        let record = self.record(snapshot);
        if record.as_ref().is_some_and(|path| path.exists()) {
            return Ok(None);
        }
        let repeated = self.repeated_value(snapshot, lit(true), context).await?;
        // A failure to write is harmless, since the next process then only checks again.
        if let Some((path, folder)) = record.as_ref().and_then(|it| Some((it, it.parent()?)))
            && repeated.is_none()
        {
            _ = std::fs::create_dir_all(folder).and_then(|()| std::fs::write(path, ""));
        }
        Ok(repeated)
    }

    async fn repeated_value(
        &self,
        snapshot: &Arc<Snapshot>,
        among: Expr,
        context: &Arc<TaskContext>,
    ) -> Result<Option<String>> {
        let (table, snapshot) = (self.clone(), snapshot.clone());
        let mut rows = on_pool(context.clone(), |context| {
            stream::once(table.repeated_rows(snapshot, among, context)).try_flatten().boxed()
        });
        while let Some(batch) = rows.try_next().await.map_err(unchecked)? {
            if batch.num_rows() > 0 {
                return self.first_value(&batch).map(Some);
            }
        }
        Ok(None)
    }

    /// Finds a value of the key that several rows have. A value with a NULL equals no other.
    async fn repeated_rows(
        self,
        snapshot: Arc<Snapshot>,
        among: Expr,
        context: Arc<TaskContext>,
    ) -> Executed<Batches> {
        let key: Vec<Expr> =
            self.0.key.iter().map(|at| ident(self.0.schema.field(*at).name())).collect();
        let is_whole = key.iter().cloned().map(Expr::is_not_null).fold(among, Expr::and);
        let partitions = if self.rows() > Some(1 << 16) { cpu::threads() } else { 1 };
        let config = SessionConfig::new().with_target_partitions(partitions);
        let config = config.with_extension(Arc::new(Io::of(&context)));
        let runtime = context.runtime_env();
        let session = SessionContext::new_with_config_rt(memory::fitted(config, &runtime), runtime);
        let provider = Provider { table: self, reader: Reader::KeyCheck(snapshot) };
        let rows = session.read_table(Arc::new(provider))?.filter(is_whole)?;
        let counts = rows.aggregate(key, vec![count(lit(1)).alias(ROWS)])?;
        Ok(counts
            .filter(ident(ROWS).gt(lit(1)))?
            .limit(0, Some(1))?
            .execute_stream()
            .await?
            .boxed())
    }

    fn first_value(&self, batch: &RecordBatch) -> Result<String> {
        let values =
            batch.columns()[..self.0.key.len()].iter().map(|it| array_value_to_string(it, 0));
        Ok(values.collect::<Result<Vec<_>, _>>().map_err(fault)?.join(", "))
    }

    /// Returns the path of the empty cache file that records that the key holds in this version.
    fn record(&self, snapshot: &Snapshot) -> Option<PathBuf> {
        let Inner { location, declared, stored, .. } = &*self.0;
        let bytes = snapshot.files.iter().fold(0, |sum: u64, it| sum.saturating_add(it.meta.size));
        // Without a tag or a time, a web server's file cannot be told from its next version.
        let is_known =
            !snapshot.columns.is_empty() || snapshot.files.iter().all(|it| it.meta.e_tag.is_some());
        (bytes >= LARGE_BYTES && is_known).then_some(())?;
        let mut digest = Sha256::new();
        let (version, root) = (env!("CARGO_PKG_VERSION"), location.show(&location.root));
        digest.update(format!("{version} {root} {declared:?}"));
        for field in self.0.key.iter().map(|at| &stored[*at]) {
            let identity = std::collections::BTreeMap::from_iter(field.metadata());
            digest.update(format!("{} {} {identity:?}", field.name(), field.data_type()));
        }
        for file in &snapshot.files {
            let mut deleted = Vec::new();
            file.deleted.serialize_into(&mut deleted).ok()?;
            digest.update(format!("{:?} {:?} {}", file.meta, file.constants, deleted.len()));
            digest.update(deleted);
            file.deleted_values.iter().for_each(|it| digest.update(it.file.as_bytes()));
        }
        let cache =
            std::env::var_os("XDG_CACHE_HOME").filter(|it| !it.is_empty()).map(PathBuf::from);
        let cache = cache.or_else(|| Some(std::env::home_dir()?.join(".cache")))?;
        Some(cache.join("ontolake/keys").join(hex::encode(digest.finalize())))
    }
}

/// Explains why the key could not be checked.
fn unchecked(error: DataFusionError) -> Diagnostic {
    match error.find_root() {
        DataFusionError::External(own) if let Some(own) = own.downcast_ref() => Clone::clone(own),
        root => fault(format_args!("cannot check its `key`: {}", root.message())),
    }
}
