//! Plans a mapping's SQL in DataFusion's dialect, with names that match in any letter case.
//!
//! Each name is registered in lower case, and the text is read in lower case too. Only names that
//! differ from a sibling in nothing but case keep their case, and then need quotes.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, OnceLock};

use arrow::datatypes::DataType;
use datafusion::catalog::TableProvider;
use datafusion::catalog::{CatalogProvider, MemoryCatalogProvider, MemorySchemaProvider};
use datafusion::common::{Column as Name, TableReference, plan_err};
use datafusion::datasource::{ViewTable, provider_as_source};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder};
use datafusion::prelude::SessionConfig;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::{Token, Tokenizer};
use ontolake_catalog::schema::{Column, TableName};
use ontolake_connectors::arrow_types;

use super::evolution::has_twin;
use super::{Rule, SCHEMA, dialect, unnest};

const CATALOG: &str = "ontolake lake";

pub(crate) fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

pub(crate) struct Context {
    tables: Vec<(TableName, Arc<dyn TableProvider>)>,
    /// The names that keep their letter case.
    exact: HashSet<String>,
    /// The names of map columns, in lower case. A quoted key after one keeps its letter case.
    maps: HashSet<String>,
    rule: Option<Rule>,
    state: OnceLock<SessionState>,
}

impl Context {
    pub(super) fn new(
        tables: Vec<(TableName, Arc<dyn TableProvider>)>,
        rule: Option<Rule>,
    ) -> Context {
        let mut siblings: HashMap<(usize, &str, String), HashSet<String>> = HashMap::new();
        for (at, (name, table)) in tables.iter().enumerate() {
            let schema = table.schema();
            let columns = schema.fields().iter().map(|field| (at + 1, field.name()));
            for (owner, own) in columns.chain([(0, &name.name)]) {
                siblings
                    .entry((owner, &name.schema, own.to_lowercase()))
                    .or_default()
                    .insert(own.clone());
            }
        }
        let mut exact: HashSet<String> =
            siblings.into_values().filter(|names| names.len() > 1).flatten().collect();
        let mut maps = HashSet::new();
        let mut nested = Vec::from_iter(tables.iter().flat_map(|it| it.1.schema().fields.to_vec()));
        while let Some(field) = nested.pop() {
            match field.data_type() {
                DataType::Struct(inner) => {
                    let twins = inner.iter().filter(|it| has_twin(inner, it));
                    exact.extend(twins.map(|twin| twin.name().clone()));
                    nested.extend(inner.iter().cloned());
                }
                DataType::List(element) => nested.push(element.clone()),
                DataType::Map(..) => _ = maps.insert(field.name().to_lowercase()),
                _ => {}
            }
        }
        Context { tables, exact, maps, rule, state: OnceLock::new() }
    }

    fn folded(&self, name: &str, is_quoted: bool) -> String {
        if is_quoted && self.exact.contains(name) { name.to_owned() } else { name.to_lowercase() }
    }

    pub fn state(&self) -> &SessionState {
        self.state.get_or_init(|| {
            let mut config = SessionConfig::new()
                .with_target_partitions(1)
                .with_default_catalog_and_schema(CATALOG, SCHEMA);
            config.options_mut().sql_parser.parse_float_as_decimal = true;
            // This DataFusion rule fails on a struct's field below a view that renames columns.
            config.options_mut().optimizer.enable_leaf_expression_pushdown = false;
            let rules = self.rule.iter().cloned();
            let state =
                rules.fold(dialect::session(config), |it, rule| it.with_optimizer_rule(rule));
            let state = state.build();
            // If the folded names of two tables still collide, the first table is the one found.
            self.tables.iter().for_each(|(name, table)| _ = self.register(&state, name, table));
            state
        })
    }

    fn register(
        &self,
        state: &SessionState,
        name: &TableName,
        table: &Arc<dyn TableProvider>,
    ) -> Result<()> {
        let label = TableReference::bare(&*name.name);
        let scan = LogicalPlanBuilder::scan(label, provider_as_source(table.clone()), None)?;
        let folded =
            |column: Name| Expr::Column(column.clone()).alias(self.folded(&column.name, true));
        let columns: Vec<Expr> = scan.schema().columns().into_iter().map(folded).collect();
        let view = Arc::new(ViewTable::new(scan.project(columns)?.build()?, None));

        // A schema `a.b` may be written as two names, or as one in quotes.
        let (qualifier, catalogs) = (name.schema.to_lowercase(), state.catalog_list());
        for (catalog, schema) in
            qualifier.split_once('.').into_iter().chain([(CATALOG, &*qualifier)])
        {
            let catalog = catalogs.catalog(catalog).unwrap_or_else(|| {
                let new: Arc<dyn CatalogProvider> = Arc::new(MemoryCatalogProvider::new());
                catalogs.register_catalog(catalog.to_owned(), new.clone());
                new
            });
            if catalog.schema(schema).is_none() {
                catalog.register_schema(schema, Arc::new(MemorySchemaProvider::new()))?;
            }
            if let Some(schema) = catalog.schema(schema) {
                schema.register_table(self.folded(&name.name, true), view.clone())?;
            }
        }
        Ok(())
    }

    fn parse(&self, sql: &str) -> Result<Statement> {
        let dialect = GenericDialect;
        let tokens = Tokenizer::new(&dialect, sql).tokenize_with_location();
        let mut tokens = tokens.or_else(|why| plan_err!("{why}"))?;
        for at in 0..tokens.len() {
            let is_key = matches!(&tokens[..at], [.., map, dot] if dot.token == Token::Period
                && matches!(&map.token, Token::Word(map) if self.maps.contains(&map.value)));
            if let Token::Word(word) = &mut tokens[at].token
                && !(is_key && word.quote_style.is_some())
            {
                word.value = self.folded(&word.value, word.quote_style.is_some());
            }
        }
        let statements =
            Parser::new(&dialect).with_tokens_with_locations(tokens).parse_statements();
        match <[_; 1]>::try_from(statements.or_else(|why| plan_err!("{why}"))?) {
            Ok([query @ ast::Statement::Query(_)]) => Ok(Statement::Statement(Box::new(query))),
            _ => plan_err!("it is not one query"),
        }
    }

    /// Gives the schema of each table that a query reads, in lower case. It needs a large stack.
    pub fn schemas_in(&self, sql: &str) -> Vec<String> {
        let tables = self.parse(sql).and_then(|it| self.state().resolve_table_references(&it));
        let schema = |table: &TableReference| {
            Vec::from_iter(table.catalog().into_iter().chain(table.schema()))
                .join(".")
                .to_lowercase()
        };
        tables.iter().flatten().map(schema).collect()
    }

    /// Plans a query that only reads. It needs a large stack.
    pub async fn plan(&self, sql: &str) -> Result<LogicalPlan> {
        match unnest::plan(self.state(), self.parse(sql)?).await? {
            // `SELECT … INTO` parses as a query too, but it writes.
            LogicalPlan::Ddl(_) | LogicalPlan::Dml(_) => plan_err!("it does not only read"),
            plan => Ok(plan),
        }
    }

    /// Gives the columns of a query, or the reason why it is refused. It needs a large stack.
    pub async fn describe(&self, sql: &str) -> Result<Vec<Column>, String> {
        let state = self.state();
        // Types are final only once they are coerced.
        let plan = self.plan(sql).await.and_then(|plan| {
            state.analyzer().execute_and_check(plan, state.config_options(), |_, _| {})
        });
        let plan = plan.map_err(|error| error.find_root().message().into_owned())?;
        Ok(plan.schema().fields().iter().map(|field| arrow_types::column(field)).collect())
    }
}
