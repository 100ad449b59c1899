//! The sources' own tables, for plain SQL.
//!
//! A database's table is a block of IQ. Filters, limits and the [`pushdown`] rule grow that block,
//! and the planner of SPARQL then makes its statements and its joins across sources.

mod expression;
mod rule;

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Field, Schema as Fields, SchemaRef};
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{DFSchema, exec_datafusion_err, internal_datafusion_err};
use datafusion::error::Result;
use datafusion::logical_expr::{self as df, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;
use futures::StreamExt;
use ontolake_catalog::schema::{Relation, RelationName, TableName};
use ontolake_connectors::arrow_types;
use ontolake_sparql::iq::{Block, Expr, Input, Scan, Vars};
use ontolake_sparql::optimize;

use self::expression::Columns;
pub(crate) use self::rule::pushdown;
use super::{Planner, Runnable};
use crate::runtime::stack::on_large_stack;
use crate::runtime::{batch_of, extended, streamed};
use crate::sources::{Scope, Sources};

/// Gives the scans of one query their one [`Scope`].
pub(crate) type ScopeOf = Arc<dyn Fn(&dyn Session) -> Option<Arc<Scope>> + Send + Sync>;

pub(crate) struct RawTable {
    pub name: TableName,
    /// The source finds it by its name alone.
    pub is_default: bool,
    pub table: Arc<dyn TableProvider>,
    pub relation: Arc<Relation>,
}

/// The tables and views of one source.
pub(crate) fn tables(sources: &Sources, source: &str, scope_of: &ScopeOf) -> Vec<RawTable> {
    let Some(schema) = sources.schemas.get(source) else { return Vec::new() };
    let named = schema.relations.iter().filter_map(|relation| match &relation.name {
        RelationName::Table(name) => Some((name, relation)),
        _ => None,
    });
    let known: std::collections::HashSet<(&str, &str)> =
        named.clone().map(|(it, _)| (&*it.schema, &*it.name)).collect();
    let table = |(name, relation): (&TableName, &Arc<Relation>)| {
        let home = schema.search_path.iter().find(|schema| known.contains(&(schema, &name.name)));
        let own = sources.lakes.get(source).and_then(|lake| lake.table_in(name, scope_of));
        let table = own.unwrap_or_else(|| Arc::new(BlockTable::of(relation, scope_of.clone())));
        RawTable {
            name: name.clone(),
            is_default: home == Some(&name.schema),
            table,
            relation: relation.clone(),
        }
    };
    named.map(table).collect()
}

/// The rows of a block, with a field for each of its outputs.
#[derive(Clone)]
struct BlockTable {
    block: Block,
    schema: SchemaRef,
    scope_of: ScopeOf,
}

impl fmt::Debug for BlockTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.block, f)
    }
}

impl BlockTable {
    fn of(relation: &Arc<Relation>, scope_of: ScopeOf) -> BlockTable {
        let mut vars = Vars::default();
        let columns = relation.columns.iter().map(|column| (vars.fresh(column.ty), column.clone()));
        let fields = relation.columns.iter().map(|column| {
            Field::new(
                column.name().unwrap_or_default(),
                arrow_types::natural_type(column.ty, column.scale),
                true,
            )
        });
        let block =
            Input::Scan(Scan { relation: relation.clone(), columns: columns.collect() }).into();
        BlockTable { block, schema: Arc::new(Fields::new(fields.collect::<Vec<_>>())), scope_of }
    }

    fn condition(&self, filter: &df::Expr, block: &Block) -> Option<Expr> {
        let schema = DFSchema::try_from(self.schema.clone()).ok()?;
        Columns::new(&schema, &block.vars())
            .expr(&df::expr_rewriter::unnormalize_col(filter.clone()))
    }

    /// The block of a scan, with variables from `vars`.
    fn scanned(
        &self,
        projection: Option<&Vec<usize>>,
        filters: &[df::Expr],
        limit: Option<usize>,
        vars: &mut Vars,
    ) -> Option<Block> {
        let mut block: Block = Input::Block(self.block.copy(vars)).into();
        for filter in filters {
            let condition = self.condition(filter, &block)?;
            block.filters.extend_from_slice(condition.conjuncts());
        }
        if let Some(places) = projection {
            let output =
                |at: &usize| (vars.fresh(block.outputs[*at].0.ty), block.outputs[*at].1.clone());
            block.outputs = places.iter().map(output).collect();
        }
        Some(match limit {
            Some(limit) => Input::Order {
                input: block,
                keys: Vec::new(),
                offset: 0,
                limit: Some(limit as u64),
            }
            .into(),
            None => block,
        })
    }
}

#[async_trait]
impl TableProvider for BlockTable {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&df::Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        let answer = |filter: &&df::Expr| match self.condition(filter, &self.block) {
            Some(_) => TableProviderFilterPushDown::Exact,
            None => TableProviderFilterPushDown::Unsupported,
        };
        Ok(filters.iter().map(answer).collect())
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[df::Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let unusable = || {
            internal_datafusion_err!("a scan lacks its scope, or has a filter that was declined")
        };
        let (scope, mut vars) = ((self.scope_of)(state).ok_or_else(unusable)?, Vars::default());
        let mut block = self.scanned(projection, filters, limit, &mut vars).ok_or_else(unusable)?;
        let schema = match projection {
            Some(places) => Arc::new(self.schema.project(places)?),
            None => self.schema.clone(),
        };
        let mut planner = Planner::new(scope.clone(), vars, scope.sources.pushdown);
        let plan = on_large_stack(move || {
            let columns = Block::passing(block.vars());
            optimize(&mut block, &mut planner.vars);
            planner.scope.admit(&block)?;
            Runnable::new(planner.block(&block, false)?.project(&columns), false)
        });
        let plan = plan.await?;
        streamed(schema.clone(), 1, None, move |_, context| {
            let (schema, planned) = (schema.clone(), plan.plan.clone());
            let natural = move |batch: RecordBatch| {
                let columns = batch.columns().iter().zip(&planned.layout.0);
                let columns =
                    schema.fields().iter().zip(columns).map(|(field, (array, (var, _)))| {
                        let unfit = |why| {
                            exec_datafusion_err!(
                                "SQL cannot hold a value of column `{}`: {why}",
                                field.name()
                            )
                        };
                        arrow_types::natural(array, var.ty, field.data_type()).map_err(unfit)
                    });
                batch_of(&schema, columns.collect::<Result<_>>()?, batch.num_rows())
            };
            plan.run(extended(&context, scope.clone())).map(move |batch| natural(batch?)).boxed()
        })
    }
}
