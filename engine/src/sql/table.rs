//! Offers rows that are defined in IQ as a table that DataFusion can scan.

use std::fmt;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::{Field, Schema, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{DFSchema, exec_datafusion_err, internal_datafusion_err};
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use futures::{StreamExt, TryStreamExt, stream};
use ontolake_catalog::schema::Relation;
use ontolake_connectors::arrow_types;
use ontolake_sparql::iq::{self, Input, Scan, Vars};
use ontolake_sparql::{Cancellation, Compiled, Form, syntax};

use super::expression::Columns;
use super::rows::{Column, Rows};
use crate::error::Error;
use crate::exec::{Operator, Plan};
use crate::query::{Prepared, Query, QueryEngine, Warning};
use crate::results::{self, Batch};
use crate::runtime::cpu::Io;
use crate::runtime::{Batches, batch_of, large_stack};
use crate::sources::TableOwner;

#[derive(Clone)]
pub(crate) struct IqTable {
    pub(super) owner: TableOwner,
    /// The table's fields, whose names are all different.
    schema: SchemaRef,
    /// For ASK and CONSTRUCT, these are the solutions from which the table's rows are made.
    rows: Arc<Rows>,
    form: Form,
    /// The rows do not read these relations, but may rely on their constraints.
    pub(super) unread: Vec<Arc<Relation>>,
    /// This is set for a query that calls `NOW()` or its like, which is translated again for each scan.
    timed: Option<(Arc<QueryEngine>, Arc<spargebra::Query>)>,
    /// The warnings about a query that the statement itself holds, in `sparql('…')`.
    pub(super) warnings: Vec<Warning>,
}

fn rows_of(compiled: Compiled) -> Rows {
    Rows { block: compiled.iq, columns: compiled.columns.into_iter().map(Column::Term).collect() }
}

impl IqTable {
    pub(super) fn new(owner: TableOwner, schema: Schema, rows: Rows) -> IqTable {
        let (schema, rows) = (schema.into(), rows.into());
        let (unread, timed, warnings) = Default::default();
        IqTable { owner, schema, rows, form: Form::Select, unread, timed, warnings }
    }

    /// Makes the table of a SPARQL query's answer. It recurses as deep as the query nests.
    pub fn of_query(
        engine: &Arc<QueryEngine>,
        query: &Query,
        cancellation: &Cancellation,
    ) -> Result<IqTable, Error> {
        let mut parsed = query.parse(&engine.compiler)?;
        let compiled =
            engine.compiler.translate_unoptimized(&parsed, cancellation).map_err(Error::input)?;
        Ok(IqTable {
            owner: TableOwner::Graph(engine.sources.clone()),
            schema: results::schema(&results::table_columns(&compiled), query.structs),
            form: compiled.form.clone(),
            unread: compiled.unread.clone(),
            rows: rows_of(compiled).into(),
            timed: syntax::differs_by_run(&mut parsed).then(|| (engine.clone(), parsed.into())),
            warnings: Vec::new(),
        })
    }

    /// Makes the table of a database's own table or view.
    pub(super) fn of_relation(owner: TableOwner, relation: &Arc<Relation>) -> IqTable {
        let mut vars = Vars::default();
        let columns = relation.columns.iter().map(|column| (vars.fresh(column.ty), column.clone()));
        let scan = Input::Scan(Scan { relation: relation.clone(), columns: columns.collect() });
        let fields = relation.columns.iter().map(|column| {
            let data_type = arrow_types::natural_type(column.ty, column.scale);
            Field::new(column.name().unwrap_or_default(), data_type, true)
        });
        let columns = scan.vars().into_iter().map(Column::Value).collect();
        IqTable::new(
            owner,
            Schema::new(Vec::from_iter(fields)),
            Rows { block: scan.into(), columns },
        )
    }

    /// Drops the fields' metadata. DataFusion refuses a recursive query whose parts differ in it.
    pub(super) fn without_metadata(self) -> IqTable {
        let bare = self.schema.fields().iter().map(|it| Field::clone(it).with_metadata([].into()));
        let schema = Schema::new(Vec::from_iter(bare));
        self.with_schema(schema)
    }

    /// Gives the columns other names or types, into which their terms are converted.
    pub(super) fn with_schema(self, schema: Schema) -> IqTable {
        IqTable { schema: schema.into(), ..self }
    }

    /// Whether the table is that of a SELECT. Only then can SQL above it be translated into IQ.
    pub(super) fn is_select(&self) -> bool {
        matches!(self.form, Form::Select)
    }

    fn condition(&self, filter: &Expr, columns: &[Column]) -> Option<iq::Expr> {
        let schema = DFSchema::try_from(self.schema.clone()).ok().filter(|_| self.is_select())?;
        Columns::new(&schema, columns).condition(&unnormalize_col(filter.clone()), true)
    }

    /// Returns the rows of a scan, with variables from `vars`, unless a filter cannot be
    /// translated. It recurses as deep as the IQ nests.
    pub(super) fn scanned(
        &self,
        projection: Option<&[usize]>,
        filters: &[Expr],
        limit: Option<usize>,
        vars: &mut Vars,
    ) -> Option<Rows> {
        let mut rows = match &self.timed {
            Some((engine, query)) => {
                let compiled =
                    engine.compiler.translate_unoptimized(query, &Cancellation::default());
                rows_of(compiled.ok()?).copy(vars)
            }
            None => self.rows.copy(vars),
        };
        if !filters.is_empty() {
            rows = rows.nested();
        }
        for filter in filters {
            let condition = self.condition(filter, &rows.columns)?;
            rows.block.filters.extend_from_slice(condition.conjuncts());
        }
        if self.is_select() {
            projection.into_iter().for_each(|places| rows.project(places));
            limit.into_iter().for_each(|most| rows.limit(most as u64));
        }
        Some(rows)
    }
}

#[async_trait]
impl TableProvider for IqTable {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        let support = |filter: &&Expr| match self.condition(filter, &self.rows.columns) {
            Some(_) => TableProviderFilterPushDown::Exact,
            None => TableProviderFilterPushDown::Unsupported,
        };
        Ok(filters.iter().map(support).collect())
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Plan> {
        let query = self.owner.query(session)?;
        let (table, projection, filters) = (self.clone(), projection.cloned(), filters.to_vec());
        let schema = projection
            .as_ref()
            .map_or(Ok(self.schema()), |places| self.schema.project(places).map(Arc::new))?;
        let exec = large_stack::try_run(move |cancellation| -> Result<SparqlExec> {
            let mut vars = Vars::default();
            let rows = table.scanned(projection.as_deref(), &filters, limit, &mut vars);
            let Rows { block, columns } = rows
                .ok_or_else(|| internal_datafusion_err!("a filter was pushed that was declined"))?;
            let outputs = columns.iter().map(Column::output).collect();
            let compiled = Compiled::new(table.form.clone(), block, outputs, vars);
            let compiled = Compiled { unread: table.unread.clone(), ..compiled };
            let compiled = Arc::new(compiled.optimized(cancellation).map_err(Error::input)?);
            let prepared = match table.owner {
                TableOwner::Mapping => Prepared::nested(&compiled, query, cancellation)?,
                _ => Prepared::new(&compiled, query, cancellation)?,
            };
            Ok(SparqlExec { prepared, schema, columns: table.is_select().then_some(columns) })
        });
        Ok(exec.await?.over(Vec::new()))
    }
}

impl fmt::Debug for IqTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IqTable").field("schema", &self.schema).finish_non_exhaustive()
    }
}

/// Runs a plan of ours as one leaf of a DataFusion plan. DataFusion's optimiser cannot look inside,
/// where it would undo what the plan relies on, such as the order of a sorted statement.
struct SparqlExec {
    prepared: Prepared,
    schema: SchemaRef,
    /// The column behind each field, or `None` if the query is an ASK or a CONSTRUCT.
    columns: Option<Vec<Column>>,
}

impl Operator for SparqlExec {
    fn name(&self) -> &'static str {
        "SparqlExec"
    }

    fn details(&self) -> String {
        let shown = |(source, sql): (Arc<str>, String)| {
            format!(" {source}=[{}]", Vec::from_iter(sql.lines().map(str::trim)).join(" "))
        };
        [":".to_owned()]
            .into_iter()
            .chain(self.prepared.statements().into_iter().map(shown))
            .collect()
    }

    fn schema(&self, _: &[Plan]) -> SchemaRef {
        self.schema.clone()
    }

    /// Each call runs the plan anew, since a recursive query calls it many times.
    fn execute(
        self: Arc<Self>,
        _: &[Plan],
        _: usize,
        context: Arc<TaskContext>,
    ) -> Result<Batches> {
        let (prepared, deadline) = (self.prepared.clone(), self.prepared.deadline());
        let batches = if self.columns.is_some() {
            deadline
                .watch(prepared.record_batches())
                .map(move |batch| self.natural(&batch?))
                .boxed()
        } else {
            let answer = stream::once(prepared.answer(deadline, Default::default()));
            let rows =
                answer.map_ok(move |it| it.into_solutions().into_arrow_as(self.schema.clone()));
            rows.try_flatten().map_err(DataFusionError::from).boxed()
        };
        Ok(Io::of(&context).stream(batches))
    }
}

impl SparqlExec {
    /// Gives the plan's columns in the types that SQL expects.
    fn natural(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        let convert = |(at, column): (usize, &Column)| -> Result<ArrayRef> {
            let field = self.schema.field(at);
            match column {
                Column::Value(var) => {
                    arrow_types::natural(batch.column(at), var.ty, field.data_type()).map_err(
                        |why| {
                            exec_datafusion_err!(
                                "SQL cannot hold a value of column `{}`: {why}",
                                field.name()
                            )
                        },
                    )
                }
                Column::Term(term) => {
                    let terms =
                        Batch::new([results::Column::of(term)].into(), &batch.project(&[at])?)?;
                    Ok(results::natural_column(&terms, 0, &field.clone().with_name(&term.name))?)
                }
            }
        };
        let arrays = self.columns.iter().flatten().enumerate().map(convert);
        batch_of(&self.schema, arrays.collect::<Result<_>>()?, batch.num_rows())
    }
}
