//! Scans of what speaks no SQL of ours: a lake's tables and queries, and services.
//!
//! A scan is told the filters on it so that it can read less. They are applied above it too.

use std::sync::Arc;
use std::time::Instant;

use arrow::array::RecordBatch;
use arrow::datatypes::{Field, Schema};
use datafusion::catalog::TableProvider;
use datafusion::common::ScalarValue;
use datafusion::datasource::ViewTable;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SessionState, TaskContext};
use datafusion::logical_expr::{self as df, TableProviderFilterPushDown};
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use futures::{StreamExt, TryStreamExt, stream};
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::op::Op;
use ontolake_catalog::schema::{Column, ColumnSql, NativePiece, RelationName, TableName};
use ontolake_catalog::value::{Type, Value};
use ontolake_connectors::arrow_types;
use ontolake_sparql::iq::{Expr, Scan, Var};
use serde::{Deserialize, Serialize};
use tokio::runtime::Handle;

use super::expression::operator;
use super::node::Node;
use super::{Planner, column, on_large_stack};
use crate::lake::{Lake, Share, quoted};
use crate::leaf::{Batches, Scope, Tally, batch_of, scoped, stream_table};
use crate::service;

/// Values of a list that the description of a scan shows.
const SHOWN_VALUES: usize = 10;

impl Planner {
    /// `None` for a scan of a database.
    pub(super) fn outside_sql(&mut self, scan: &Scan, filters: &[Expr]) -> Option<Result<Node>> {
        let vars: Vec<Var> = scan.columns.iter().map(|(var, _)| *var).collect();
        let types: Vec<Type> = vars.iter().map(|var| var.ty).collect();
        let source = scan.relation.source.clone();
        let table = if let RelationName::Service(clause) = &scan.relation.name {
            let call = Arc::new(service::Call::new(clause, scan, filters));
            self.statements.push((source.clone(), call.text()));
            stream_table(crate::plan::general_schema(&types), move |context| {
                scoped(context, |scope, _| call.clone().run(scope))
            })
        } else {
            self.scope.sources.lakes.get(&source)?;
            let filters = if self.pushdown { filters.to_vec() } else { Vec::new() };
            let read = Arc::new(Read::new(scan, filters));
            if let Some(sql) = read.query.as_deref().map(str::to_lowercase) {
                let named =
                    self.scope.sources.keys().filter(|name| sql.contains(&name.to_lowercase()));
                named.for_each(|name| self.scope.expect(name));
            }
            self.statements.push((source.clone(), read.description.clone()));
            let own = read.clone();
            let table = stream_table(crate::plan::general_schema(&types), move |context| {
                scoped(context, |scope, context| own.clone().rows(scope, Share::WHOLE, context))
            });
            #[cfg(feature = "cluster")]
            let table = table.map(|table| self.offer_files(table, scan, read));
            table
        };
        Some(table.and_then(|table| Node::scan(&source, table, &vars)))
    }
}

/// A scan of a lake, as plain data.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Read {
    pub source: String,
    /// If each of its rows gives one of the scan's.
    pub table: Option<TableName>,
    /// The SQL that gives the rows, unless they are just the table's columns `names`.
    query: Option<String>,
    names: Vec<String>,
    pub vars: Vec<Var>,
    pub filters: Vec<Expr>,
    pub description: String,
}

fn sql_of(column: &Column) -> String {
    let piece = |piece: &NativePiece| match piece {
        NativePiece::Sql(sql) => sql.clone(),
        NativePiece::Column(name) => quoted(name),
    };
    match &column.sql {
        ColumnSql::Named(name) => quoted(name),
        ColumnSql::Native(pieces) => pieces.iter().map(piece).collect(),
    }
}

fn select(scan: &Scan, aliased: bool) -> String {
    let column = |(at, (_, column)): (usize, &(Var, Arc<Column>))| match aliased {
        true => format!("{} AS c{at}", sql_of(column)),
        false => sql_of(column),
    };
    let columns: Vec<String> = scan.columns.iter().enumerate().map(column).collect();
    let from = match &scan.relation.name {
        RelationName::Table(table) => quoted(&table.name),
        RelationName::Query(sql) => format!("({sql}\n) q"),
        RelationName::Service(_) => String::new(),
    };
    format!(
        "SELECT {}\nFROM {from}",
        if columns.is_empty() { "1".into() } else { columns.join(", ") }
    )
}

impl Read {
    fn new(scan: &Scan, filters: Vec<Expr>) -> Read {
        let table = match &scan.relation.name {
            RelationName::Table(table) => Some(table.clone()),
            _ => None,
        };
        let names = scan.columns.iter().filter_map(|(_, column)| column.name().map(String::from));
        let names: Vec<String> = names.collect();
        let mut read = Read {
            source: scan.relation.source.to_string(),
            query: (table.is_none() || names.len() < scan.columns.len())
                .then(|| select(scan, true)),
            table,
            names,
            vars: scan.columns.iter().map(|(var, _)| *var).collect(),
            filters,
            description: select(scan, false),
        };
        let field = |(var, column): &(Var, Arc<Column>)| {
            Field::new(sql_of(column), arrow_types::natural_type(var.ty, column.scale), true)
        };
        for test in read.tests(&scan.columns.iter().map(field).collect::<Vec<_>>()) {
            let shown = match test {
                df::Expr::InList(mut list) if list.list.len() > SHOWN_VALUES => {
                    let more = list.list.split_off(SHOWN_VALUES).len();
                    format!("{} or {more} more", df::Expr::InList(list).human_display())
                }
                test => test.human_display().to_string(),
            };
            read.description.extend(["\n-- skips what cannot have ", &shown]);
        }
        read
    }

    /// The filters that can be said of `fields`, which stand for the scan's columns.
    fn tests(&self, fields: &[Field]) -> Vec<df::Expr> {
        let field = |expr: &Expr| {
            let at = self.vars.iter().position(|var| expr.as_var() == Some(*var))?;
            Some(&fields[at])
        };
        self.filters.iter().filter_map(|filter| superset(filter, &field)).collect()
    }

    /// Blocks and recurses.
    fn plan(&self, lake: &Lake, state: &SessionState) -> Result<Arc<dyn ExecutionPlan>> {
        let (table, places): (Arc<dyn TableProvider>, Vec<usize>) = match (&self.query, &self.table)
        {
            (None, Some(name)) if let Some(table) = lake.table(name) => {
                let places = self.names.iter().map(|name| table.schema().index_of(name));
                (table.clone(), places.collect::<Result<_, _>>()?)
            }
            (sql, _) => {
                let plan = lake.context.plan(sql.as_deref().unwrap_or_default())?;
                (Arc::new(ViewTable::new(plan, None)), (0..self.vars.len()).collect())
            }
        };
        let schema: Schema = table.schema().project(&places)?;
        let mut tests =
            self.tests(&schema.fields().iter().map(|it| Field::clone(it)).collect::<Vec<_>>());
        let mut taken =
            table.supports_filters_pushdown(&tests.iter().collect::<Vec<_>>())?.into_iter();
        tests.retain(|_| taken.next() != Some(TableProviderFilterPushDown::Unsupported));
        Handle::current().block_on(table.scan(state, Some(&places), &tests, None))
    }

    /// Those of `share`. Nothing is read before they are asked for.
    pub fn rows(
        self: Arc<Self>,
        scope: Arc<Scope>,
        share: Share,
        context: Arc<TaskContext>,
    ) -> Batches {
        stream::once(async move { self.start(scope, share, context) }).flatten().boxed()
    }

    fn start(
        self: Arc<Self>,
        scope: Arc<Scope>,
        share: Share,
        context: Arc<TaskContext>,
    ) -> Batches {
        let (source, started) = (Arc::<str>::from(&*self.source), Instant::now());
        let tally = scope.tally(source.clone(), self.description.clone());
        let (read, own) = (self.clone(), tally.clone());
        let planned = on_large_stack(move || {
            let lake = &scope.sources.lakes[&*read.source];
            let mut state = lake.context.state().clone();
            state.config_mut().set_extension(scope.clone());
            state.config_mut().set_extension(Arc::new(share));
            state.config_mut().set_extension::<Tally>(Arc::new(own));
            let plan = read.plan(lake, &state)?;
            execute_stream(
                plan,
                Arc::new(TaskContext::from(&state).with_runtime(context.runtime_env())),
            )
        });
        let schema =
            crate::plan::general_schema(&Vec::from_iter(self.vars.iter().map(|var| var.ty)));
        let carry = move |batch: RecordBatch| {
            tally.rows(batch.num_rows(), started.elapsed());
            let columns = batch.columns().iter().take(self.vars.len()).map(arrow_types::imported);
            batch_of(&schema, columns.collect::<Result<_, _>>()?, batch.num_rows())
        };
        let batches = stream::once(planned).try_flatten().map(move |batch| carry(batch?));
        batches.map_err(move |error| blamed(&source, error)).boxed()
    }
}

fn blamed(source: &str, error: DataFusionError) -> DataFusionError {
    match error.find_root() {
        DataFusionError::ResourcesExhausted(_) => error,
        DataFusionError::External(own) if own.is::<Diagnostic>() => error,
        root => DataFusionError::Execution(format!("source `{source}` failed: {}", root.message())),
    }
}

/// A condition on Arrow's own types that is true wherever `filter` is.
fn superset<'f>(filter: &Expr, field: &dyn Fn(&Expr) -> Option<&'f Field>) -> Option<df::Expr> {
    let Expr::Op(op, args) = filter else { return None };
    let each = || args.iter().map(|arg| superset(arg, field));
    match op {
        Op::And => return each().flatten().reduce(df::Expr::and),
        Op::Or if args.len() <= SHOWN_VALUES => {
            return each().collect::<Option<Vec<_>>>()?.into_iter().reduce(df::Expr::or);
        }
        _ => {}
    }
    let (tested, constants, is_swapped) = match &args[..] {
        [Expr::Const(_), tested] => (tested, &args[..1], true),
        [tested, constants @ ..] => (tested, constants, false),
        [] => return None,
    };
    let field = field(tested)?;
    let column = df::ident(field.name());
    if *op == Op::NotNull {
        return Some(column.is_not_null());
    }
    let values: Vec<&Value> = constants.iter().map(Expr::as_const).collect::<Option<_>>()?;
    let values = column::array(tested.ty(), values.into_iter());
    let values = arrow_types::natural(&values, tested.ty(), field.data_type())
        .ok()
        .filter(|_| arrow_types::column(field).exact_equality)?;
    let literal = |at| ScalarValue::try_from_array(&values, at).ok().map(df::lit);
    match op {
        Op::Same => Some(column.eq(literal(0)?)),
        Op::In => {
            Some(column.in_list((0..values.len()).map(literal).collect::<Option<_>>()?, false))
        }
        Op::Compare(how) if is_swapped => {
            Some(df::binary_expr(literal(0)?, operator(*how), column))
        }
        Op::Compare(how) => Some(df::binary_expr(column, operator(*how), literal(0)?)),
        _ => None,
    }
}
