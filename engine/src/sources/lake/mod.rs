//! Lakes: sources whose tables are files, or an application's own, and whose SQL is DataFusion's.
//!
//! A table of files is listed again by each query. Its statistics rule out files and row groups,
//! and its scan applies the filters to the rows that are left.

mod delta;
mod drift;
mod dynamic_filter;
mod file;
mod folder;
mod iceberg;
mod log;
mod parquet;
mod patient;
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
mod table;
mod text;

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::catalog::TableProvider;
use futures::future::join_all;
use futures::stream::BoxStream;
use ontolake_catalog::diagnostic::{Diagnostic, Diagnostics, listing};
use ontolake_catalog::limits::Limits;
use ontolake_catalog::project;
use ontolake_catalog::schema::{Relation, RelationName, Schema, System, TableName};
use ontolake_connectors::arrow_types;

pub(crate) use self::dynamic_filter::{DynamicFilter, KeySet, TopRows};
pub(crate) use self::scan::{LakeScan, Reading};
#[cfg(feature = "cluster")]
pub(crate) use self::shipped::Listed;
pub(crate) use self::sql::{Context, quoted};
use self::table::{FileTable, about};
use crate::planner::raw;
use crate::sources::{Scope, Sources};

const BATCH_ROWS: usize = 8192;
/// The schema that a lake's tables are in.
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
    tables: Vec<(TableName, Arc<dyn TableProvider>)>,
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

impl Lake {
    pub async fn open(
        declared: &project::Source,
        provided: Vec<Provided>,
        limits: Limits,
    ) -> Result<(Lake, Schema), Diagnostics> {
        let source: Arc<str> = declared.name.as_str().into();
        let label = |table: &str| format!("table `{table}` of source `{source}`");
        let opened = declared
            .tables
            .iter()
            .map(|table| FileTable::open(label(&table.name), table, &declared.options, limits));
        let mut errors = Diagnostics::default();
        let (mut found, mut warnings) = (Vec::new(), Vec::new());
        for (table, opened) in declared.tables.iter().zip(join_all(opened).await) {
            if let Some(files) =
                errors.keep(opened.map_err(|error| about(&label(&table.name), error)))
            {
                let rows = files.rows();
                warnings.extend(files.warnings());
                found.push((
                    table.name.clone(),
                    Arc::new(files) as Arc<dyn TableProvider>,
                    rows,
                    &table.key[..],
                ));
            }
        }
        found.extend(provided.into_iter().map(|(name, table)| {
            let rows = table.statistics().and_then(|it| Some(*it.num_rows.get_value()? as u64));
            (name, table, rows, &[][..])
        }));

        let (mut tables, mut relations) = (Vec::new(), Vec::new());
        for (name, table, rows, key) in found {
            let (schema, label) = (table.schema(), label(&name));
            let names: Vec<&str> =
                schema.fields().iter().map(|field| field.name().as_str()).collect();
            let key = key
                .iter()
                .map(|name| position(&names, name, "key").map_err(|error| about(&label, error)));
            let key: Vec<usize> = errors.keep(key.collect::<Result<_>>()).unwrap_or_default();
            let name = TableName { schema: SCHEMA.to_owned(), name };
            if tables.iter().any(|(known, _)| *known == name) {
                errors.push(fault(format_args!("{label} is declared twice")));
            }
            let known = table.downcast_ref().map_or(&[][..], FileTable::column_statistics);
            let columns = schema.fields().iter().enumerate().map(|(at, field)| {
                let mut column = arrow_types::column(field);
                known.get(at).into_iter().for_each(|known| known.describe(&mut column, rows));
                Arc::new(column)
            });
            relations.push(Arc::new(Relation {
                keys: Vec::from_iter((!key.is_empty()).then_some(key)),
                rows,
                ..Relation::new(
                    source.clone(),
                    RelationName::Table(name.clone()),
                    columns.collect(),
                )
            }));
            tables.push((name, table));
        }
        let schema = Schema::new(System::DataFusion, vec![SCHEMA.to_owned()], relations);
        errors.or((Lake { warnings, ..Lake::of(tables) }, schema))
    }

    /// The lake whose tables are those of all sources, as `source.table` and `source.schema.table`.
    pub fn spanning(sources: &Sources) -> (Lake, Schema) {
        let scope_of: raw::ScopeOf = Arc::new(|state| state.config().get_extension::<Scope>());
        let (mut tables, mut schema) =
            (Vec::new(), Schema::new(System::DataFusion, Vec::new(), Vec::new()));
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
        Lake { context: Context::new(tables.clone()), tables, warnings: Vec::new() }
    }

    fn files(&self, name: &TableName) -> Option<&FileTable> {
        self.table(name)?.downcast_ref()
    }

    /// Whether the table is made of files, and is not an application's own or another source's.
    pub fn has_files(&self, name: &TableName) -> bool {
        self.files(name).is_some()
    }

    pub fn table(&self, name: &TableName) -> Option<&Arc<dyn TableProvider>> {
        self.tables.iter().find(|(known, _)| known == name).map(|(_, table)| table)
    }
}
