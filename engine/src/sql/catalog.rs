//! Registers a graph's schemas, its `sparql` function and its rule in a `SessionContext`.

use std::collections::{BTreeMap, HashSet};
use std::fmt;
use std::sync::{Arc, OnceLock};

use async_trait::async_trait;
use datafusion::catalog::{
    CatalogProvider, SchemaProvider, TableFunctionArgs, TableFunctionImpl, TableProvider,
};
use datafusion::common::plan_err;
use datafusion::logical_expr::TableType;
use datafusion::prelude::SessionContext;
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::schema::{Relation, RelationName, Schema, TableName};
use ontolake_sparql::Cancellation;
use oxrdf::NamedNode;

use super::names::{Named, entity_names, table_names};
use super::rule::{self, Pushdown};
use super::{EntityTable, IqTable, from_datafusion};
use crate::error::{Error, Result};
use crate::query::{Query, QueryEngine};
use crate::runtime::large_stack;
use crate::sources::lake::{ForeignTable, Lake};
use crate::sources::{Sources, TableOwner};

pub(super) const ENTITIES: &str = "entities";
pub(super) const ONTOLOGY: &str = "ontology";
pub(super) const QUERIES: &str = "queries";

/// One of a source's own tables or views.
struct SourceTable {
    table: ForeignTable,
    /// Whether the source's search path finds the table without a schema name.
    is_default: bool,
}

fn source_tables(sources: &Sources, source: &str, owner: &TableOwner) -> Vec<SourceTable> {
    let Schema { relations, search_path, .. } = &sources.schemas[source];
    let named = relations.iter().filter_map(|relation| match &relation.name {
        RelationName::Table(name) => Some((name, relation)),
        _ => None,
    });
    let known: HashSet<(&str, &str)> =
        named.clone().map(|(it, _)| (&*it.schema, &*it.name)).collect();
    let table = |(name, relation): (&TableName, &Arc<Relation>)| {
        let first = search_path.iter().find(|schema| known.contains(&(schema, &name.name)));
        let own = sources.by_name[source].table(name, owner);
        let provider =
            own.unwrap_or_else(|| Arc::new(IqTable::of_relation(owner.clone(), relation)));
        let table = ForeignTable { name: name.clone(), relation: relation.clone(), provider };
        SourceTable { table, is_default: first == Some(&name.schema) }
    };
    named.map(table).collect()
}

/// Makes the lake in which mappings across sources read `source.table` or `source.schema.table`.
pub(crate) fn spanning_lake(sources: &Sources) -> (Lake, Schema) {
    let mut tables = Vec::new();
    for source in sources.names() {
        for SourceTable { table, is_default } in
            source_tables(sources, source, &TableOwner::Mapping)
        {
            let short = is_default.then(|| source.to_string());
            for schema in short.into_iter().chain([format!("{source}.{}", table.name.schema)]) {
                let name = TableName { schema, name: table.name.name.clone() };
                tables.push(ForeignTable { name, ..table.clone() });
            }
        }
    }
    Lake::spanning(tables, Arc::new(Pushdown))
}

/// Registers the graph in `context`. `shows` tells which sources' own tables may be read. None
/// may if the project has access rules, since those tables would go round them.
pub(crate) fn register(
    engine: &Arc<QueryEngine>,
    context: &SessionContext,
    shows: impl Fn(&str) -> bool,
) -> Result<()> {
    let of_term = |Named { iri, is_class }| match is_class {
        true => Query::new(format!("SELECT ?iri {{ ?iri a {iri} }}")),
        false => Query::new(format!("SELECT ?subject ?object {{ ?subject {iri} ?object }}")),
    };
    let terms = table_names(engine.compiler.vocabulary(), &engine.prefixes);
    let terms = terms.into_iter().map(|(name, term)| (name, of_term(term)));
    let mut schemas = BTreeMap::from([
        (ONTOLOGY.to_owned(), query_tables(engine, terms)),
        (QUERIES.to_owned(), query_tables(engine, (*engine.queries).clone())),
    ]);
    let home = context.copied_config().options().catalog.default_catalog.clone();
    let mut catalogs = BTreeMap::new();
    let owner = TableOwner::Graph(engine.sources.clone());
    for source in engine.sources.names().filter(|source| engine.rules.is_empty() && shows(source)) {
        let (mut all, mut bare) = (BTreeMap::<String, Tables>::new(), Tables::default());
        for SourceTable { table, is_default } in source_tables(&engine.sources, source, &owner) {
            let ForeignTable { name, provider, .. } = table;
            bare.0.extend(is_default.then(|| (name.name.clone(), Table::Source(provider.clone()))));
            all.entry(name.schema).or_default().0.insert(name.name, Table::Source(provider));
        }
        // A source whose name is taken as a schema or as a catalog is reachable only as the other.
        schemas.entry(source.to_string()).or_insert(bare);
        all.remove("");
        catalogs.extend((**source != home).then(|| (source.to_string(), all)));
    }

    let refusal = |what: String| Error::input(Diagnostic::error(format!("the context {what}")));
    let catalog =
        context.catalog(&home).ok_or_else(|| refusal(format!("has no catalog `{home}`")))?;
    let is_ours = |name: &String| catalog.schema(name).is_none_or(|schema| schema.is::<Tables>());
    // A source or an application keeps its own schema of this name.
    if is_ours(&ENTITIES.to_owned()) {
        schemas.entry(ENTITIES.to_owned()).or_insert_with(|| entity_tables(engine));
    }
    if let Some(name) = schemas.keys().find(|name| !is_ours(name)) {
        return Err(refusal(format!("already has a schema `{name}`")));
    }
    if let Some(name) =
        catalogs.keys().find(|name| context.catalog(name).is_some_and(|it| !it.is::<Schemas>()))
    {
        return Err(refusal(format!("already has a catalog `{name}`")));
    }
    for (name, schema) in schemas {
        catalog.register_schema(&name, Arc::new(schema)).map_err(from_datafusion)?;
    }
    for (name, schemas) in catalogs {
        let schemas = schemas.into_iter().map(|(name, schema)| (name, Arc::new(schema)));
        context.register_catalog(name, Arc::new(Schemas(schemas.collect())));
    }
    context.register_udtf("sparql", Arc::new(SparqlFunction(engine.clone())));
    rule::install(context);
    Ok(())
}

fn query_tables(
    engine: &Arc<QueryEngine>,
    queries: impl IntoIterator<Item = (String, Query)>,
) -> Tables {
    let table = |query| Table::Query(engine.clone(), query, OnceLock::new());
    Tables(queries.into_iter().map(|(name, query)| (name, table(query))).collect())
}

fn entity_tables(engine: &Arc<QueryEngine>) -> Tables {
    let classes = entity_names(engine.compiler.vocabulary(), &engine.prefixes);
    let table = |class: Named| Table::Entities(engine.clone(), class.iri, OnceLock::new());
    Tables(classes.into_iter().map(|(name, class)| (name, table(class))).collect())
}

/// Finds an entry by name. SQL lowercases unquoted names, so a unique match in any case counts.
fn find<'m, T>(entries: &'m BTreeMap<String, T>, name: &str) -> Option<&'m T> {
    entries.get(name).or_else(|| {
        let mut alike = entries.iter().filter(|(own, _)| own.to_ascii_lowercase() == name);
        alike.next().filter(|_| alike.next().is_none()).map(|(_, entry)| entry)
    })
}

#[derive(Debug)]
struct Schemas(BTreeMap<String, Arc<Tables>>);

impl CatalogProvider for Schemas {
    fn schema_names(&self) -> Vec<String> {
        self.0.keys().cloned().collect()
    }

    fn schema(&self, name: &str) -> Option<Arc<dyn SchemaProvider>> {
        Some(find(&self.0, name)?.clone())
    }
}

#[derive(Default)]
struct Tables(BTreeMap<String, Table>);

impl fmt::Debug for Tables {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.0.keys()).finish()
    }
}

enum Table {
    /// The answer to a SPARQL query, which is translated when the table is first asked for.
    Query(Arc<QueryEngine>, Query, OnceLock<Arc<IqTable>>),
    /// The instances of a class, whose columns are found when the table is first asked for.
    Entities(Arc<QueryEngine>, NamedNode, OnceLock<Arc<EntityTable>>),
    Source(Arc<dyn TableProvider>),
}

#[async_trait]
impl SchemaProvider for Tables {
    fn table_names(&self) -> Vec<String> {
        self.0.keys().cloned().collect()
    }

    async fn table(&self, name: &str) -> datafusion::error::Result<Option<Arc<dyn TableProvider>>> {
        Ok(match find(&self.0, name) {
            None => None,
            Some(Table::Source(table)) => Some(table.clone()),
            Some(Table::Query(.., known)) if let Some(table) = known.get() => Some(table.clone()),
            Some(Table::Query(engine, query, known)) => {
                let (engine, query) = (engine.clone(), query.clone());
                let table = large_stack::try_run(move |it| IqTable::of_query(&engine, &query, it));
                let table = table.await?.without_metadata();
                Some(known.get_or_init(|| Arc::new(table)).clone())
            }
            Some(Table::Entities(.., known)) if let Some(table) = known.get() => {
                Some(table.clone())
            }
            Some(Table::Entities(engine, class, known)) => {
                let (engine, class) = (engine.clone(), class.clone());
                let table = large_stack::try_run(move |it| EntityTable::new(&engine, &class, it));
                let table = table.await?;
                Some(known.get_or_init(|| Arc::new(table)).clone())
            }
        })
    }

    async fn table_type(&self, name: &str) -> datafusion::error::Result<Option<TableType>> {
        Ok(self.table_exist(name).then_some(TableType::Base))
    }

    fn table_exist(&self, name: &str) -> bool {
        find(&self.0, name).is_some()
    }
}

struct SparqlFunction(Arc<QueryEngine>);

impl fmt::Debug for SparqlFunction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("sparql")
    }
}

impl TableFunctionImpl for SparqlFunction {
    fn call_with_args(
        &self,
        call: TableFunctionArgs,
    ) -> datafusion::error::Result<Arc<dyn TableProvider>> {
        let text = if let [only] = call.exprs() {
            only.as_literal().and_then(|it| it.try_as_str()?)
        } else {
            None
        };
        let Some(text) = text else {
            return plan_err!("sparql() takes one string: the text of a query");
        };
        // DataFusion calls a table function synchronously, and offers no way to cancel it.
        let table = large_stack::grow(|| -> Result<IqTable> {
            let query = Query::new(text);
            let mut table = IqTable::of_query(&self.0, &query, &Cancellation::default())?;
            table.warnings = self.0.warnings(&query)?;
            Ok(table)
        });
        Ok(Arc::new(table?))
    }
}
