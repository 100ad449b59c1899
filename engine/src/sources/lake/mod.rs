//! Lakes: sources whose tables are files, or an application's own, and whose SQL is DataFusion's.
//!
//! A table of files is listed again by each query. Its statistics rule out files and row groups,
//! and its scan applies the filters to the rows that are left.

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
mod parquet;
mod provider;
mod prune;
mod read;
mod row_filter;
mod scan;
#[cfg(feature = "cluster")]
mod shipped;
mod sql;
pub(crate) mod statistics;
mod store;
mod superset;
mod system;
mod table;
mod text;
pub(crate) mod unnest;

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::catalog::TableProvider;
use futures::stream::BoxStream;
use indexmap::IndexMap;
use ontolake_catalog::diagnostic::{Diagnostic, listing};
use ontolake_catalog::schema::{Relation, RelationName, Schema, TableName};

pub(crate) use self::dynamic_filter::{DynamicFilter, KeySet, TopRows};
use self::provider::Provider;
use self::read::Version;
pub(crate) use self::scan::{LakeScan, Reading};
#[cfg(feature = "cluster")]
pub(crate) use self::shipped::Listed;
pub(crate) use self::sql::{Context, quoted};
pub(crate) use self::table::FileTable;
use crate::planner::raw::{self, ScopeOf};
use crate::sources::{Scope, Sources};

/// So many files of a table's metadata are fetched at once.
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

#[derive(Debug)]
pub(crate) struct Lake {
    tables: IndexMap<TableName, Arc<dyn TableProvider>>,
    pub context: Context,
    pub warnings: Vec<Diagnostic>,
}

fn fault(message: impl fmt::Display) -> Diagnostic {
    Diagnostic::error(message.to_string())
}

/// The place of the column that a table's `setting` names.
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

/// The scope of the query that a mapping's SQL runs for.
fn scope_of_query() -> ScopeOf {
    Arc::new(|state| state.config().get_extension::<Scope>())
}

fn provider(table: FileTable, scope_of: ScopeOf) -> Arc<dyn TableProvider> {
    Arc::new(Provider {
        table,
        version_of: Arc::new(move |state| scope_of(state).map(Version::OfQuery)),
    })
}

impl Sources {
    /// Those of the relations that are tables of files.
    pub fn file_tables(&self, relations: &[Arc<Relation>]) -> Arc<[FileTable]> {
        let files = |relation: &Arc<Relation>| match &relation.name {
            RelationName::Table(name) => self.lakes.get(&relation.source)?.files(name).cloned(),
            _ => None,
        };
        relations.iter().filter_map(files).collect()
    }
}

impl Lake {
    /// The lake whose tables are those of all sources, as `source.table` and `source.schema.table`.
    pub fn spanning(sources: &Sources) -> (Lake, Schema) {
        let scope_of = scope_of_query();
        let (mut tables, mut schema) =
            (Vec::new(), Schema::new(&system::SYSTEM, Vec::new(), Vec::new()));
        for source in sources.keys() {
            for raw in raw::tables(sources, source, &scope_of) {
                let short = raw.is_default.then(|| source.to_string());
                for qualifier in short.into_iter().chain([format!("{source}.{}", raw.name.schema)])
                {
                    let name = TableName { schema: qualifier, name: raw.name.name.clone() };
                    schema.foreign.push((name.clone(), raw.relation.clone()));
                    tables.push((name, raw.table.clone()));
                }
            }
        }
        (Lake::of(tables), schema)
    }

    fn of(tables: Vec<(TableName, Arc<dyn TableProvider>)>) -> Lake {
        Lake {
            context: Context::new(tables.clone()),
            tables: tables.into_iter().collect(),
            warnings: Vec::new(),
        }
    }

    fn files(&self, name: &TableName) -> Option<&FileTable> {
        self.table(name)?.downcast_ref::<Provider>().map(|provider| &provider.table)
    }

    fn file_tables(&self) -> impl Iterator<Item = &FileTable> {
        self.tables.keys().filter_map(|name| self.files(name))
    }

    /// Whether the table is made of files, and is not an application's own or another source's.
    pub fn has_files(&self, name: &TableName) -> bool {
        self.files(name).is_some()
    }

    pub fn table(&self, name: &TableName) -> Option<&Arc<dyn TableProvider>> {
        self.tables.get(name)
    }

    /// The table for SQL in which `scope_of` tells the queries apart.
    pub fn table_in(&self, name: &TableName, scope_of: &ScopeOf) -> Option<Arc<dyn TableProvider>> {
        let files = self.files(name).map(|table| provider(table.clone(), scope_of.clone()));
        files.or_else(|| self.table(name).cloned())
    }
}
