//! Opens the tables that a source declares, those of its catalog, and an application's own.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::catalog::TableProvider;
use futures::future::join_all;
use futures::{StreamExt, stream};
use ontolake_catalog::diagnostic::{Diagnostic, Diagnostics};
use ontolake_catalog::limits::Limits;
use ontolake_catalog::project::{self, Table};
use ontolake_catalog::schema::{Relation, RelationName, Schema, TableName};
use ontolake_connectors::arrow_types;

use super::iceberg::catalog::{Catalog, CatalogTable};
use super::table::{FileTable, about};
use super::{Lake, Provided, Provider, READS_AT_ONCE, Result, SCHEMA, fault};
use crate::sources::TableOwner;

/// Each table of a catalog costs a request. If a catalog has more tables than this, only those that
/// the mappings name are loaded.
const SMALL_CATALOG: usize = 500;

/// Tells whether the mappings name a table. It is `None` if SQL may read any table.
pub(crate) type IsMapped<'a> = Option<&'a (dyn Fn(&str) -> bool + Sync)>;

impl Lake {
    pub async fn open(
        declared: &project::Source,
        provided: Vec<Provided>,
        is_mapped: IsMapped<'_>,
        limits: Limits,
    ) -> Result<(Lake, Schema), Diagnostics> {
        let opener = Opener { declared, is_mapped, limits };
        let (mut errors, mut warnings) = (Diagnostics::default(), Vec::new());
        let listed = opener
            .listed()
            .await
            .map_err(|it| about(&format!("source `{}`", declared.name), it))?;
        let is_listed = |table: &&Table| listed.iter().any(|own| is_about(table, &own.name()));
        let own = Vec::from_iter(
            declared.tables.iter().filter(|it| !is_listed(it)).map(|it| opener.own(it)),
        );
        let mut files: Vec<_> =
            join_all(own).await.into_iter().filter_map(|it| errors.keep(it)).collect();

        let opened = Vec::from_iter(listed.iter().map(|table| opener.in_catalog(table)));
        let opened: Vec<_> = stream::iter(opened).buffered(READS_AT_ONCE).collect().await;
        for (table, opened) in listed.iter().zip(opened) {
            match opened {
                Err(error) if !opener.is_needed(&table.name()) => {
                    warnings.push(error.tolerated("the table is left out"));
                }
                opened => files.extend(errors.keep(opened).map(|it| (table.name(), it))),
            }
        }
        warnings.extend(files.iter().flat_map(|(_, table)| table.warnings()));

        let files = files
            .into_iter()
            .map(|(name, table)| (name, Provider::owned(table, TableOwner::Mapping)));
        let provided = provided.into_iter().map(|(name, table)| (in_default_schema(&name), table));
        let (tables, mut names) = (Vec::from_iter(files.chain(provided)), HashSet::new());
        for (name, _) in tables.iter().filter(|(name, _)| !names.insert(name)) {
            errors.push(fault(format_args!("{} is declared twice", opener.label(name))));
        }
        let source: Arc<str> = declared.name.as_str().into();
        let relations = tables.iter().map(|(name, table)| relation(&source, name, table)).collect();
        let schema = Schema::new(&super::system::SYSTEM, vec![SCHEMA.to_owned()], relations);
        errors.or((Lake { warnings, ..Lake::of(tables, None) }, schema))
    }
}

struct Opener<'a> {
    declared: &'a project::Source,
    is_mapped: IsMapped<'a>,
    limits: Limits,
}

impl Opener<'_> {
    fn label(&self, name: &TableName) -> String {
        let namespace =
            if name.schema == SCHEMA { String::new() } else { format!("{}.", name.schema) };
        format!("table `{namespace}{}` of source `{}`", name.name, self.declared.name)
    }

    fn settings(&self, name: &TableName) -> Option<&Table> {
        self.declared.tables.iter().find(|table| is_about(table, name))
    }

    /// Whether the project names this table of the catalog.
    fn is_needed(&self, name: &TableName) -> bool {
        let is_mapped = self.is_mapped.is_some_and(|it| it(&name.schema) && it(&name.name));
        is_mapped || self.settings(name).is_some()
    }

    /// Lists the tables of the catalog that are to be loaded.
    async fn listed(&self) -> Result<Vec<Arc<CatalogTable>>> {
        let Some(catalog) = &self.declared.catalog else { return Ok(Vec::new()) };
        let catalog = Catalog::connect(catalog, &self.declared.options, self.limits).await?;
        let mut tables = catalog.tables().await?;
        if tables.len() > SMALL_CATALOG && self.is_mapped.is_some() && !self.declared.expose {
            tables.retain(|table| self.is_needed(&table.name()));
        }
        Ok(tables)
    }

    async fn own(&self, table: &Table) -> Result<(TableName, FileTable)> {
        let name = in_default_schema(&table.name);
        let label = self.label(&name);
        let opened = match table.path.is_empty() && self.declared.catalog.is_some() {
            true => Err(fault("it has no `path`, and the catalog has no such table")),
            false => {
                FileTable::open(label.clone(), table, &self.declared.options, self.limits).await
            }
        };
        opened.map(|table| (name, table)).map_err(|error| about(&label, error))
    }

    async fn in_catalog(&self, table: &Arc<CatalogTable>) -> Result<FileTable, Diagnostic> {
        let name = table.name();
        let mut settings = self.settings(&name).cloned().unwrap_or_default();
        settings.name = format!("{}.{}", name.schema, name.name);
        let (label, is_needed) = (self.label(&name), self.is_needed(&name));
        let opened =
            FileTable::in_catalog(label.clone(), table.clone(), &settings, is_needed).await;
        opened.map_err(|error| about(&label, error))
    }
}

fn in_default_schema(name: &str) -> TableName {
    TableName { schema: SCHEMA.to_owned(), name: name.to_owned() }
}

/// Whether these settings, which have no path, are those of a catalog's table.
fn is_about(settings: &Table, name: &TableName) -> bool {
    settings.path.is_empty() && settings.name == format!("{}.{}", name.schema, name.name)
}

fn relation(source: &Arc<str>, name: &TableName, table: &Arc<dyn TableProvider>) -> Arc<Relation> {
    let files = table.downcast_ref::<Provider>().map(|provider| &provider.table);
    let provided_rows = || Some(*table.statistics()?.num_rows.get_value()? as u64);
    let rows = files.map_or_else(provided_rows, FileTable::rows);
    let known = files.map_or(&[][..], FileTable::column_statistics);
    let schema = table.schema();
    let columns = schema.fields().iter().enumerate().map(|(at, field)| {
        let mut column = arrow_types::column(field);
        known.get(at).into_iter().for_each(|known| known.describe(&mut column, rows));
        Arc::new(column)
    });
    let keys = Vec::from_iter(files.map(|table| table.0.key.clone()).filter(|key| !key.is_empty()));
    let bare = Relation::new(source.clone(), RelationName::Table(name.clone()), columns.collect());
    Arc::new(Relation { keys, rows, ..bare })
}
