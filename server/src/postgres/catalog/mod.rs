//! Answers queries on `pg_catalog` and `information_schema`, by which tools find tables and columns.
//!
//! Those queries are full of correlated subqueries and loose types, which DataFusion does not plan.
//! So each runs on a small SQLite [`database`] in memory, after we [`translate`] it. That database
//! has only the names that the user may see, and no data.

mod database;
mod functions;
mod simplify;
mod translate;

use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::sync::Arc;

use ontolake_engine::arrow::array::RecordBatch;
use ontolake_engine::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use ontolake_engine::datafusion::common::ScalarValue;
use ontolake_engine::internal::{CATALOG, Session, with_large_stack};
use postgres_types::Type;
use sqlparser::ast::{Expr, ObjectName, Query, TableFactor, Visit, Visitor};
use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::parser::Parser;
use sqlparser::tokenizer::{Token, TokenWithSpan};
use tokio_util::sync::CancellationToken;

use self::database::{Contents, Table};
use super::error::{Error, LIMIT_EXCEEDED, MISTAKE, NOT_SUPPORTED, Result};
use super::settings::Settings;
use crate::running::{Cause, Failure};

const SCHEMAS: [&str; 2] = ["pg_catalog", "information_schema"];
const MOST_TOKENS: usize = 20_000;

pub(super) struct CatalogQuery {
    /// The query as the client wrote it, for the log.
    pub text: String,
    /// The query in SQLite's dialect.
    sql: String,
    pub parameters: Vec<Type>,
    pub schema: SchemaRef,
    /// Finding the columns of all tables takes a while, so it is done only if they are read.
    reads_columns: bool,
}

impl CatalogQuery {
    /// Gives `None` for a query that is not about the catalog alone. It needs a large stack.
    pub fn parse(tokens: &[TokenWithSpan]) -> Result<Option<CatalogQuery>> {
        let is_telling = |it: &TokenWithSpan| {
            let Token::Word(word) = &it.token else { return false };
            let name = word.value.to_lowercase();
            name.starts_with("pg_")
                || SCHEMAS.contains(&&*name)
                || functions::is_postgres_only(&name)
        };
        if !tokens.iter().any(is_telling) {
            return Ok(None);
        }
        if tokens.len() > MOST_TOKENS {
            let names_catalog = tokens.iter().any(|it| SCHEMAS.contains(&&*it.token.to_string()));
            let why = "a query on the catalog may have 20,000 tokens";
            return if names_catalog { Err(Error::new(LIMIT_EXCEEDED, why)) } else { Ok(None) };
        }
        let mut parser =
            Parser::new(&PostgreSqlDialect {}).with_tokens_with_locations(tokens.to_vec());
        // The engine reports what does not parse, and refuses what is no query.
        let parsed = parser.parse_query().ok().filter(|_| parser.peek_token().token == Token::EOF);
        let Some(mut query) = parsed else { return Ok(None) };
        let mut mentions = Mentions::default();
        _ = query.visit(&mut mentions);
        let is_foreign = |name: &String| !mentions.defined.contains(name);
        if mentions.others.iter().any(is_foreign)
            || mentions.tables.is_empty() && !mentions.calls_postgres
        {
            return Ok(None);
        }
        let text = query.to_string();
        let types = simplify::simplify(&mut query);
        let translated = translate::translate(&mut query, &types)?;
        let names = database::column_names(&translated.sql).map_err(|why| {
            Error::new(
                if why.contains("no such") { MISTAKE } else { NOT_SUPPORTED },
                unanswered(&why),
            )
        })?;
        let fields = types.of_answer(names).into_iter();
        let fields = fields.map(|(name, ty): (String, DataType)| Field::new(name, ty, true));
        let reads_columns = ["pg_attribute", "columns", "pg_description", "relnatts"]
            .iter()
            .any(|it| translated.sql.contains(it));
        let (sql, parameters) = (translated.sql, translated.parameters);
        let schema = Schema::new(Vec::from_iter(fields)).into();
        Ok(Some(CatalogQuery { text, sql, parameters, schema, reads_columns }))
    }

    pub async fn run(
        self: Arc<Self>,
        session: &Session,
        settings: &Settings,
        values: &[ScalarValue],
    ) -> Result<RecordBatch, Failure> {
        // PostgreSQL has one database for a connection, so the catalogs of sources are left out.
        let own = session.schemas()?.into_iter().filter(|(catalog, _)| catalog == CATALOG);
        let schemas =
            own.map(|(_, name)| name).filter(|name| !SCHEMAS.contains(&&**name)).collect();
        let mut tables = Vec::new();
        for info in session.tables()?.into_iter().filter(|it| it.catalog == CATALOG) {
            // A table whose query does not compile is still listed, and fails when it is read.
            let columns = if self.reads_columns { session.columns(&info).await.ok() } else { None };
            tables.push(Table { info, columns: columns.unwrap_or_else(|| Schema::empty().into()) });
        }
        let contents = Contents { schemas, tables, settings: settings.clone() };
        let (values, stop) = (values.to_vec(), CancellationToken::new());
        let _stop_on_drop = stop.clone().drop_guard();
        let rows = move || database::query(&contents, &self.sql, &values, &self.schema, stop);
        with_large_stack(rows).await?.map_err(|why| Failure::new(Cause::Refused, unanswered(&why)))
    }
}

fn unanswered(why: &str) -> String {
    format!("ontolake's catalog cannot answer this query: {why}")
}

/// Gives the last part of a name, in lower case.
fn bare_name(name: &ObjectName) -> String {
    name.0.last().and_then(|it| it.as_ident()).map(|it| it.value.to_lowercase()).unwrap_or_default()
}

/// The tables and functions that a query names.
#[derive(Default)]
struct Mentions {
    /// The tables of the catalog, and the others.
    tables: BTreeSet<String>,
    others: BTreeSet<String>,
    /// The names that WITH defines.
    defined: BTreeSet<String>,
    calls_postgres: bool,
}

impl Visitor for Mentions {
    type Break = ();

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<()> {
        let tables = query.with.iter().flat_map(|with| &with.cte_tables);
        self.defined.extend(tables.map(|it| it.alias.name.value.to_lowercase()));
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, factor: &TableFactor) -> ControlFlow<()> {
        if let TableFactor::Table { name, args, .. } = factor {
            let (bare, schema) = (bare_name(name), name.0.iter().nth_back(1));
            let schema = schema.and_then(|it| it.as_ident()).map(|it| it.value.to_lowercase());
            match schema {
                Some(schema) if SCHEMAS.contains(&&*schema) => _ = self.tables.insert(bare),
                None if bare.starts_with("pg_")
                    && (args.is_some() || database::has_table(&bare)) =>
                {
                    self.tables.insert(bare);
                }
                None if args.is_some() && bare == "generate_series" => {}
                _ => _ = self.others.insert(name.to_string().trim_matches('"').to_lowercase()),
            }
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expr: &Expr) -> ControlFlow<()> {
        self.calls_postgres |= match expr {
            Expr::Function(call) => functions::is_postgres_only(&bare_name(&call.name)),
            Expr::Identifier(name) => name.value.eq_ignore_ascii_case("current_schema"),
            _ => false,
        };
        ControlFlow::Continue(())
    }
}
