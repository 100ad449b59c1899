//! Implements lakes: sources whose tables are files or an application's, in DataFusion's SQL.
//!
//! Each query lists a table's files again. Their statistics rule out files and row groups, and the
//! scan applies the filters to the rows that are left.

mod corrections;
mod delta;
pub(crate) mod dialect;
mod drift;
mod dynamic_filter;
mod evolution;
mod file;
mod folder;
mod iceberg;
mod key;
mod open;
pub(crate) mod overflow;
mod parquet;
mod provider;
mod prune;
mod read;
mod row_filter;
mod scan;
#[cfg(feature = "cluster")]
mod serialize;
mod sliding_sum;
mod sql;
pub(crate) mod statistics;
mod store;
mod superset;
mod system;
mod table;
mod text;
pub(crate) mod unnest;

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use async_trait::async_trait;
use datafusion::catalog::TableProvider;
use datafusion::optimizer::OptimizerRule;
use futures::stream::BoxStream;
use indexmap::IndexMap;
use ontolake_catalog::diagnostic::{Diagnostic, listing};
use ontolake_catalog::schema::{Column, Relation, RelationName, Schema, TableName};
use ontolake_sparql::iq::{Expr, Scan};

pub(crate) use self::dynamic_filter::{DynamicFilter, KeySet, TopRows};
pub(crate) use self::provider::Provider;
pub(crate) use self::scan::{LakeScan, Reading};
#[cfg(feature = "cluster")]
pub(crate) use self::serialize::Listed;
use self::sql::Context;
pub(crate) use self::sql::quoted;
pub(crate) use self::table::FileTable;
use crate::runtime::large_stack;
use crate::sources::{Changes, Source, SourceScan, TableOwner};

/// This many of a table's metadata files are fetched at once.
const READS_AT_ONCE: usize = 16;
/// The schema of the tables that no catalog gives a namespace.
const SCHEMA: &str = "public";

type Result<T, E = Diagnostic> = std::result::Result<T, E>;
type Batches = BoxStream<'static, Result<RecordBatch>>;

/// One of `count` readers that divide a table between them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Share {
    pub index: usize,
    pub count: usize,
}

impl Share {
    pub const WHOLE: Share = Share { index: 0, count: 1 };

    pub fn has(self, piece: usize) -> bool {
        piece % self.count == self.index
    }
}

/// An application's own table, and its name.
pub(crate) type Provided = (String, Arc<dyn TableProvider>);

type Rule = Arc<dyn OptimizerRule + Send + Sync>;

/// A table of another source, under a name by which a mapping across sources reads it.
#[derive(Clone)]
pub(crate) struct ForeignTable {
    pub name: TableName,
    pub relation: Arc<Relation>,
    pub provider: Arc<dyn TableProvider>,
}

pub(crate) struct Lake {
    tables: IndexMap<TableName, Arc<dyn TableProvider>>,
    /// In the lake that spans all sources, this maps each schema in lower case to its source.
    sources: HashMap<String, Arc<str>>,
    context: Context,
    warnings: Vec<Diagnostic>,
}

fn fault(message: impl fmt::Display) -> Diagnostic {
    Diagnostic::error(message.to_string())
}

/// Finds the index of the column that a table's `setting` names.
fn position(columns: &[&str], name: &str, setting: &str) -> Result<usize> {
    let exact = columns.iter().position(|own| *own == name);
    exact.or_else(|| columns.iter().position(|own| own.eq_ignore_ascii_case(name))).ok_or_else(
        || {
            fault(format_args!("`{setting}` names `{name}`, which is not one of its columns"))
                .suggest(name, columns.iter().copied())
                .note(format!("its columns are {}", listing(columns)))
        },
    )
}

impl Lake {
    /// Makes the lake whose tables are those of all sources. `rule` pushes SQL down into them.
    pub fn spanning(tables: Vec<ForeignTable>, rule: Rule) -> (Lake, Schema) {
        let mut schema = Schema::new(&system::SYSTEM, Vec::new(), Vec::new());
        let (mut providers, mut sources) = (Vec::new(), HashMap::new());
        for ForeignTable { name, relation, provider } in tables {
            sources.insert(name.schema.to_lowercase(), relation.source.clone());
            schema.foreign.push((name.clone(), relation));
            providers.push((name, provider));
        }
        (Lake { sources, ..Lake::of(providers, Some(rule)) }, schema)
    }

    fn of(tables: Vec<(TableName, Arc<dyn TableProvider>)>, rule: Option<Rule>) -> Lake {
        Lake {
            context: Context::new(tables.clone(), rule),
            tables: tables.into_iter().collect(),
            sources: HashMap::new(),
            warnings: Vec::new(),
        }
    }

    /// Gives the table if it is made of files, and is not an application's own or a database's.
    pub fn files(&self, name: &TableName) -> Option<&FileTable> {
        self.tables.get(name)?.downcast_ref::<Provider>().map(|provider| &provider.table)
    }

    fn file_tables(&self) -> impl Iterator<Item = &FileTable> {
        self.tables.keys().filter_map(|name| self.files(name))
    }

    /// Gives the sources whose tables a scan of this lake reads.
    fn sources_of(&self, scan: &LakeScan) -> Vec<Arc<str>> {
        let schemas = match (&scan.query, &scan.table) {
            _ if self.sources.is_empty() => Vec::new(),
            (Some(sql), _) => self.context.schemas_in(sql),
            (None, table) => table.iter().map(|name| name.schema.to_lowercase()).collect(),
        };
        schemas.iter().filter_map(|schema| self.sources.get(schema).cloned()).collect()
    }
}

#[async_trait]
impl Source for Lake {
    fn scan(&self, scan: &Scan, _: &[Expr]) -> Option<SourceScan> {
        let scan = LakeScan::new(scan, self);
        let sources = self.sources_of(&scan);
        Some(SourceScan::Lake(scan.into(), sources))
    }

    fn reads_files(&self, relation: &Relation) -> bool {
        match &relation.name {
            RelationName::Table(name) => self.files(name).is_some(),
            _ => self.sources.is_empty(),
        }
    }

    fn has_snapshots(&self, relation: &Relation) -> bool {
        match &relation.name {
            RelationName::Table(name) => self.files(name).is_some(),
            _ => self.file_tables().count() == self.tables.len(),
        }
    }

    fn table(&self, name: &TableName, owner: &TableOwner) -> Option<Arc<dyn TableProvider>> {
        let files = self.files(name).map(|table| Provider::owned(table.clone(), owner.clone()));
        files.or_else(|| self.tables.get(name).cloned())
    }

    async fn describe(self: Arc<Self>, sql: String) -> Result<Vec<Column>, String> {
        let columns = async move { self.context.describe(&sql).await };
        large_stack::poll(Box::pin(columns)).await.map_err(|error| error.to_string())?
    }

    fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    async fn changes(&self, _: bool) -> Result<Changes, String> {
        let descriptions = self.changed_columns().await.map_err(|error| error.message)?;
        let is_outdated = !descriptions.is_empty() || self.has_new_column();
        Ok(Changes { is_outdated, descriptions, refusals: Vec::new() })
    }
}
