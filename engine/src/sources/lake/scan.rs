//! Scans a lake, and applies filters to the rows.
//!
//! Stored columns of a table of files are read directly. Anything else is a DataFusion plan of its
//! own: a mapping's SQL, its expressions, or an application's table.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use arrow::array::{BooleanArray, RecordBatch};
use arrow::compute::filter_record_batch;
use arrow::datatypes::{DataType, Field, Schema};
use datafusion::catalog::TableProvider;
use datafusion::common::internal_datafusion_err;
use datafusion::datasource::ViewTable;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SessionState, TaskContext};
use datafusion::logical_expr::{self as df, TableProviderFilterPushDown};
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use futures::{StreamExt, TryStreamExt};
use indexmap::IndexMap;
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::op::Op;
use ontolake_catalog::schema::{Column, ColumnSql, NativePiece, RelationName, TableName};
use ontolake_catalog::spatial::Spatial;
use ontolake_catalog::value::Type;
use ontolake_connectors::{ColumnType, arrow_types};
use ontolake_sparql::iq::{Expr, Scan, Var};
use serde::{Deserialize, Serialize};

use super::dynamic_filter::Restriction;
use super::prune::PruningPredicate;
use super::read::{Request, Version};
use super::row_filter::{Check, RowFilter, passing};
use super::superset::superset;
use super::{DynamicFilter, Lake, SCHEMA, Share, quoted};
use crate::error::Error;
use crate::kernels::{Layout, Program};
use crate::runtime::cpu::Io;
use crate::runtime::large_stack;
use crate::runtime::{Batches, ScanMetrics, batch_of, cancellation};
use crate::sources::QueryContext;

/// This many values of a list are shown in the description of a scan.
const SHOWN_VALUES: usize = 10;

/// A scan of a lake. It is plain data, so that it can be sent to a worker.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct LakeScan {
    pub source: String,
    /// The table, if each of its rows gives one of the scan's.
    pub table: Option<TableName>,
    /// The SQL that gives the rows, unless they are just the table's columns `names`.
    pub query: Option<String>,
    names: Vec<String>,
    /// The columns that are read. `outputs` has the indices of those that are output.
    pub columns: Layout,
    outputs: Vec<usize>,
    filters: Vec<Expr>,
    /// The scan as SQL, for its description. `shown` has each column's SQL and declared scale.
    select: String,
    shown: Vec<(String, Option<u32>)>,
    #[serde(skip)]
    checks: OnceLock<Vec<(Vec<usize>, Check)>>,
}

/// The settings for one run of a scan.
pub(crate) struct Reading {
    pub query: Arc<QueryContext>,
    pub share: Share,
    pub partitions: usize,
    pub dynamic_filters: Vec<(Var, DynamicFilter)>,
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
        RelationName::Table(table) if table.schema == SCHEMA => quoted(&table.name),
        RelationName::Table(table) => format!("{}.{}", quoted(&table.schema), quoted(&table.name)),
        RelationName::Query(sql) => format!("({sql}\n) q"),
        RelationName::Service(_) => String::new(),
    };
    format!(
        "SELECT {}\nFROM {from}",
        if columns.is_empty() { "1".into() } else { columns.join(", ") }
    )
}

impl LakeScan {
    pub fn new(scan: &Scan, lake: &Lake) -> LakeScan {
        let table = match &scan.relation.name {
            RelationName::Table(table) => Some(table.clone()),
            _ => None,
        };
        let schema =
            table.as_ref().and_then(|name| lake.tables.get(name)).map(|table| table.schema());
        let column_type = |(var, column): &(Var, Arc<Column>)| {
            let stored = || schema.as_ref()?.field_with_name(column.name()?).ok().cloned();
            let described =
                || Some(Field::new("", column.native_type.parse::<DataType>().ok()?, true));
            let own = stored().or_else(described).map(|field| ColumnType::of_field(&field));
            (*var, own.filter(|own| own.ty == var.ty).unwrap_or(ColumnType::general(var.ty)))
        };
        let names = scan.columns.iter().filter_map(|(_, column)| column.name().map(String::from));
        let names: Vec<String> = names.collect();
        LakeScan {
            source: scan.relation.source.to_string(),
            query: (table.is_none() || names.len() < scan.columns.len())
                .then(|| select(scan, true)),
            table,
            names,
            columns: Layout(scan.columns.iter().map(column_type).collect()),
            outputs: (0..scan.columns.len()).collect(),
            filters: Vec::new(),
            select: select(scan, false),
            shown: scan.columns.iter().map(|(_, it)| (sql_of(it), it.scale)).collect(),
            checks: OnceLock::new(),
        }
    }

    pub fn filters(&self) -> &[Expr] {
        &self.filters
    }

    /// Whether a scan can apply the filter. It sees rows that other filters drop, so the filter
    /// must not be one that can fail the query.
    pub fn takes(filter: &Expr) -> bool {
        filter.mentions(|_| true)
            && !filter.any(&|part| matches!(part, Expr::Local(..) | Expr::Op(Op::Concat, _)))
    }

    pub fn add_filters(&mut self, filters: impl IntoIterator<Item = Expr>) {
        self.filters.extend(filters);
        self.checks = OnceLock::new();
    }

    /// Restricts the scan's output to these of its columns.
    pub fn set_outputs(&mut self, vars: impl IntoIterator<Item = Var>) {
        self.outputs = vars.into_iter().filter_map(|var| self.columns.position(var)).collect();
    }

    pub fn output(&self) -> Layout {
        Layout(self.outputs.iter().map(|at| self.columns.0[*at].clone()).collect())
    }

    /// Describes the scan as SQL, with the conditions by which it can skip data.
    pub fn description(&self) -> String {
        let field = |((sql, scale), (var, _)): (&(String, Option<u32>), &(Var, ColumnType))| {
            Field::new(sql, arrow_types::natural_type(var.ty, *scale), true)
        };
        let fields: Vec<Field> = self.shown.iter().zip(&self.columns.0).map(field).collect();
        let mut description = self.select.clone();
        for test in self.tests(&self.filters, &fields) {
            let shown = match test {
                df::Expr::InList(mut list) if list.list.len() > SHOWN_VALUES => {
                    let more = list.list.split_off(SHOWN_VALUES).len();
                    format!("{} or {more} more", df::Expr::InList(list).human_display())
                }
                test => test.human_display().to_string(),
            };
            description.extend(["\n-- skips what cannot have ", &shown]);
        }
        description
    }

    /// Translates what it can of the filters onto `fields`, which stand for the scan's columns.
    fn tests(&self, filters: &[Expr], fields: &[Field]) -> Vec<df::Expr> {
        let field = |expr: &Expr| Some(&fields[self.columns.position(expr.as_var()?)?]);
        filters.iter().filter_map(|filter| superset(filter, &field)).collect()
    }

    /// Translates the filters on bounding boxes, given each column's index in the table.
    fn boxes(&self, places: &[usize]) -> Vec<PruningPredicate> {
        let test = |filter: &Expr| {
            let (shape, boxes) = filter.as_box_test()?;
            let (Spatial::ReadWkb(_), [column]) = shape.as_spatial()? else { return None };
            let place = places[self.columns.position(column.as_var()?)?];
            let each = boxes.into_iter().map(|bounds| PruningPredicate::Meets(place, bounds));
            Some(PruningPredicate::Any(each.collect()))
        };
        self.filters.iter().filter_map(test).collect()
    }

    /// Compiles the filters ahead of the first run. It recurses as deep as they nest.
    pub fn compile(&self) -> Result<()> {
        self.checks().map(drop)
    }

    /// Compiles the filters once, into one check for each set of columns that they read.
    fn checks(&self) -> Result<&[(Vec<usize>, Check)]> {
        if let Some(checks) = self.checks.get() {
            return Ok(checks);
        }
        let mut groups: IndexMap<Vec<usize>, Vec<Expr>> = IndexMap::new();
        for filter in &self.filters {
            let places = filter.vars().into_iter().filter_map(|var| self.columns.position(var));
            groups.entry(places.collect()).or_default().push(filter.clone());
        }
        let check = |(places, filters): (Vec<usize>, Vec<Expr>)| {
            if filters.iter().all(|it| matches!(it.args_of(&Op::NotNull), Some([Expr::Var(_)]))) {
                return Ok((places, Check::NotNull));
            }
            let layout = Layout(places.iter().map(|at| self.columns.0[*at].clone()).collect());
            Ok((places, Check::Conditions(Program::compile(&layout, &filters, &[])?.into())))
        };
        let checks = groups.into_iter().map(check).collect::<Result<_>>()?;
        Ok(self.checks.get_or_init(|| checks))
    }

    fn row_filter(
        &self,
        columns: Vec<usize>,
        check: Check,
        context: &TaskContext,
    ) -> Arc<RowFilter> {
        let cost = |at: &usize| if self.columns.0[*at].0.ty == Type::Text { 4.0 } else { 1.0 };
        let cost = columns.iter().map(cost).sum();
        RowFilter::new(columns, check, cost, cancellation(context))
    }

    /// Returns at most one stream for each partition. Dynamic filters that are set by now apply.
    pub async fn read(
        self: Arc<Self>,
        reading: Reading,
        context: Arc<TaskContext>,
    ) -> Result<Vec<Batches>> {
        let checks = self.checks()?.iter().cloned();
        let mut filters: Vec<_> =
            checks.map(|(at, check)| self.row_filter(at, check, &context)).collect();
        let (mut conditions, mut top_rows) = (self.filters.clone(), Vec::new());
        for (var, filter) in &reading.dynamic_filters {
            match (self.columns.position(*var), filter.get()) {
                (_, Some(Restriction::Keys(keys))) if keys.is_empty() => return Ok(Vec::new()),
                (Some(at), Some(Restriction::Keys(keys))) => {
                    conditions.extend(keys.condition(*var)?);
                    filters.push(self.row_filter(vec![at], Check::Keys(keys.clone()), &context));
                }
                (Some(at), Some(Restriction::TopRows(top))) => top_rows.push((at, top.clone())),
                _ => {}
            }
        }
        let (source, started) = (Arc::<str>::from(&*self.source), Instant::now());
        let metrics = reading.query.start_scan(source.clone(), self.description());
        let lake = reading.query.sources.lake(&source);
        let lake = lake.ok_or_else(|| internal_datafusion_err!("there is no lake `{source}`"))?;
        let files =
            self.table.as_ref().filter(|_| self.query.is_none()).and_then(|it| lake.files(it));
        let streams = match files {
            Some(table) => {
                let (schema, places) = self.places(&table.0.schema)?;
                let mut tests = self.boxes(&places);
                tests.push(table.test(&self.tests(&conditions, &schema)));
                let request = Request {
                    version: Version::OfQuery(reading.query),
                    places,
                    outputs: self.outputs.clone(),
                    schema: self.output().schema(),
                    is_imported: true,
                    test: PruningPredicate::All(tests),
                    filters,
                    top_rows,
                    share: reading.share,
                    metrics: metrics.clone(),
                    context,
                };
                table.read(request, reading.partitions)
            }
            None => {
                let (scan, metrics) = (self.clone(), metrics.clone());
                let rows = large_stack::poll(Box::pin(async move {
                    let mut state = lake.context.state().clone();
                    let config = state.config_mut();
                    // A mapping's query may number or slice its rows, which needs one order.
                    if scan.table.is_some() {
                        config.options_mut().execution.target_partitions = reading.partitions;
                    }
                    config.set_extension(reading.query);
                    config.set_extension(Arc::new(reading.share));
                    config.set_extension(Arc::new(Io::of(&context)));
                    config.set_extension::<ScanMetrics>(Arc::new(metrics));
                    let own = TaskContext::from(&state).with_runtime(context.runtime_env());
                    execute_stream(scan.plan(&lake, &state, &conditions).await?, own.into())
                }));
                let rows = rows.await?.map_err(|error| blamed(&source, error))?;
                vec![self.imported(rows.boxed(), filters)]
            }
        };
        let counted = |rows: Batches| {
            let (source, metrics) = (source.clone(), metrics.clone());
            let rows = rows.inspect_ok(move |it| metrics.rows(it.num_rows(), started.elapsed()));
            rows.map_err(move |error| blamed(&source, error)).boxed()
        };
        Ok(streams.into_iter().map(counted).collect())
    }

    /// Returns the fields of the scan's columns in a table, and their indices there.
    fn places(&self, table: &Schema) -> Result<(Vec<Field>, Vec<usize>)> {
        let places: Vec<usize> = match self.query {
            None => self.names.iter().map(|name| table.index_of(name)).collect::<Result<_, _>>()?,
            Some(_) => (0..self.columns.0.len()).collect(),
        };
        let fields = table.project(&places)?.fields().iter().map(|it| Field::clone(it)).collect();
        Ok((fields, places))
    }

    /// Plans the scan with DataFusion. It recurses as deep as the mapping's SQL nests.
    async fn plan(
        &self,
        lake: &Lake,
        state: &SessionState,
        conditions: &[Expr],
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let table: Arc<dyn TableProvider> = match (&self.query, &self.table) {
            (None, Some(name)) if let Some(table) = lake.tables.get(name) => table.clone(),
            (sql, _) => Arc::new(ViewTable::new(
                lake.context.plan(sql.as_deref().unwrap_or_default()).await?,
                None,
            )),
        };
        let (fields, places) = self.places(&table.schema())?;
        let mut tests = self.tests(conditions, &fields);
        let mut taken =
            table.supports_filters_pushdown(&tests.iter().collect::<Vec<_>>())?.into_iter();
        tests.retain(|_| taken.next() != Some(TableProviderFilterPushDown::Unsupported));
        table.scan(state, Some(&places), &tests, None).await
    }

    /// Converts batches from a table's own types, applies `filters`, and keeps the outputs.
    fn imported(self: Arc<Self>, rows: Batches, filters: Vec<Arc<RowFilter>>) -> Batches {
        let schema = self.output().schema();
        let import = move |batch: RecordBatch| {
            let columns = self.columns.0.iter().zip(batch.columns());
            let columns = columns
                .map(|((_, ty), array)| arrow_types::convert(&arrow_types::imported(array)?, ty));
            let columns = columns.collect::<Result<Vec<_>, _>>()?;
            let passed = passing(&filters, |at| &columns[at], batch.num_rows())?;
            let outputs = self.outputs.iter().map(|at| columns[*at].clone()).collect();
            let outputs = batch_of(&schema, outputs, batch.num_rows())?;
            Ok(filter_record_batch(&outputs, &BooleanArray::from(passed))?)
        };
        rows.map(move |batch| import(batch?)).boxed()
    }
}

fn blamed(source: &str, error: DataFusionError) -> DataFusionError {
    match error.find_root() {
        DataFusionError::ResourcesExhausted(_) => error,
        DataFusionError::External(own) if own.is::<Diagnostic>() || own.is::<Error>() => error,
        root => DataFusionError::Execution(format!("source `{source}` failed: {}", root.message())),
    }
}
