//! Puts a graph's schemas, function and rule into a `SessionContext`.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use async_trait::async_trait;
use datafusion::catalog::{
    CatalogProvider, SchemaProvider, TableFunctionArgs, TableFunctionImpl, TableProvider,
};
use datafusion::common::plan_err;
use datafusion::logical_expr::TableType;
use datafusion::prelude::SessionContext;
use ontolake_catalog::diagnostic::{Diagnostic, Diagnostics};
use ontolake_sparql::Compiler;

use super::join::MergeViews;
use super::names::{Named, table_names};
use super::table::ViewTable;
use super::{from_datafusion, to_datafusion};
use crate::error::{Error, Result};
use crate::graph::Graph;
use crate::planner::raw::{self, RawTable};
use crate::project::{Project, Query};
use crate::runtime::stack::{deep, deep_blocking};

pub(super) const QUERIES: &str = "queries";

pub(crate) type NamedQueries = BTreeMap<String, Query>;

/// Reads and checks the queries that a project names. It recurses as deep as they nest.
pub(crate) fn read_queries(project: &Project, compiler: &Compiler) -> Result<NamedQueries> {
    let mut errors = Diagnostics::default();
    let read = |(name, path): &(String, PathBuf)| {
        let query = Query::of(project.0.file(path)?);
        compiler
            .compile(&query.file, None)
            .map_err(|error| error.note(format!("in `queries.{name}`")))?;
        Ok::<_, Diagnostic>((name.clone(), query))
    };
    let queries = project.0.queries.iter().filter_map(|entry| errors.keep(read(entry))).collect();
    errors.or(queries).map_err(Error::input)
}

/// `shows` tells by a source's name whether its own tables may be read.
pub(super) fn register(
    graph: &Graph,
    context: &SessionContext,
    shows: impl Fn(&str) -> bool,
) -> Result<()> {
    let of_term = |Named { iri, is_class }| match is_class {
        true => Query::new(format!("SELECT ?iri {{ ?iri a {iri} }}")),
        false => Query::new(format!("SELECT ?subject ?object {{ ?subject {iri} ?object }}")),
    };
    let terms = table_names(graph.0.compiler.vocabulary(), &graph.0.prefixes);
    let terms = terms.into_iter().map(|(name, term)| (name, of_term(term)));
    let mut schemas = BTreeMap::from([
        ("ontology".to_owned(), views(graph, terms)),
        (QUERIES.to_owned(), views(graph, graph.0.queries.clone())),
    ]);
    let home = context.copied_config().options().catalog.default_catalog.clone();
    let mut catalogs = BTreeMap::new();
    let scope_of: raw::ScopeOf = {
        let graph = graph.clone();
        Arc::new(move |state| Some(graph.0.scopes.of(state, || graph.0.scope())))
    };
    for source in graph.0.sources.keys().filter(|source| shows(source)) {
        let (mut all, mut bare) = (BTreeMap::<String, Tables>::new(), Tables::default());
        for RawTable { name, is_default, table, .. } in
            raw::tables(&graph.0.sources, source, &scope_of)
        {
            bare.0.extend(is_default.then(|| (name.name.clone(), Table::Raw(table.clone()))));
            all.entry(name.schema).or_default().0.insert(name.name, Table::Raw(table));
        }
        // A source with the name of one of our schemas, or of the catalog, keeps its other form.
        schemas.entry(source.to_string()).or_insert(bare);
        all.remove("");
        catalogs.extend((**source != home).then(|| (source.to_string(), all)));
    }

    let refusal = |what: String| Error::input(Diagnostic::error(format!("the context {what}")));
    let catalog =
        context.catalog(&home).ok_or_else(|| refusal(format!("has no catalog `{home}`")))?;
    let is_ours = |name: &String| catalog.schema(name).is_none_or(|schema| schema.is::<Tables>());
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
    context.register_udtf("sparql", Arc::new(SparqlFunction(graph.clone())));
    for rule in [Arc::new(MergeViews), raw::pushdown()] {
        context.remove_optimizer_rule(rule.name());
        context.add_optimizer_rule(rule);
    }
    Ok(())
}

fn views(graph: &Graph, queries: impl IntoIterator<Item = (String, Query)>) -> Tables {
    let view = |query| Table::View(graph.clone(), query, OnceLock::new());
    Tables(queries.into_iter().map(|(name, query)| (name, view(query))).collect())
}

/// SQL puts a name without quotes in lower case, so that finds the one entry that it can mean.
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

#[derive(Debug, Default)]
struct Tables(BTreeMap<String, Table>);

#[derive(Debug)]
enum Table {
    /// It is compiled when it is first asked for.
    View(Graph, Query, OnceLock<Arc<ViewTable>>),
    Raw(Arc<dyn TableProvider>),
}

#[async_trait]
impl SchemaProvider for Tables {
    fn table_names(&self) -> Vec<String> {
        self.0.keys().cloned().collect()
    }

    async fn table(&self, name: &str) -> datafusion::error::Result<Option<Arc<dyn TableProvider>>> {
        Ok(match find(&self.0, name) {
            None => None,
            Some(Table::Raw(table)) => Some(table.clone()),
            Some(Table::View(.., known)) if let Some(table) = known.get() => Some(table.clone()),
            Some(Table::View(graph, query, known)) => {
                let (graph, query) = (graph.clone(), query.clone());
                let table =
                    deep(move || ViewTable::of(&graph, &query).map(ViewTable::without_metadata))
                        .await
                        .flatten()
                        .map_err(to_datafusion)?;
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

#[derive(Debug)]
struct SparqlFunction(Graph);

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
        let table = deep_blocking(|| ViewTable::of(&self.0, &Query::new(text))).flatten();
        Ok(Arc::new(table.map_err(to_datafusion)?))
    }
}
