//! A view as a table that DataFusion can scan.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::internal_datafusion_err;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;
use spargebra::algebra::Expression;

use super::exec::ViewExec;
use super::view::View;
use super::{filter, to_datafusion};
use crate::error::{Error, Result};
use crate::graph::Graph;
use crate::project::Query;
use crate::runtime::stack::deep;

#[derive(Clone)]
pub(super) struct ViewTable {
    pub graph: Graph,
    /// No two of its fields have one name.
    pub view: Arc<View>,
}

impl ViewTable {
    /// It recurses as deep as the query nests.
    pub fn of(graph: &Graph, query: &Query) -> Result<ViewTable> {
        Ok(ViewTable { graph: graph.clone(), view: Arc::new(View::of(graph, query)?) })
    }

    /// DataFusion refuses a recursive query whose parts differ in their fields' metadata.
    pub fn without_metadata(mut self) -> ViewTable {
        for slot in &mut Arc::make_mut(&mut self.view).slots {
            Arc::make_mut(&mut slot.field).metadata_mut().clear();
        }
        self
    }

    /// The rows that pass `filters`, with the columns of `projection`. `None` if SPARQL
    /// cannot say one of the filters. It recurses as deep as the query nests.
    pub fn narrowed(&self, projection: Option<&[usize]>, filters: &[Expr]) -> Option<View> {
        let mut view = View::clone(&self.view);
        for filter in filters {
            view.filter(self.condition(filter)?);
        }
        projection.into_iter().for_each(|columns| view.keep(columns));
        Some(view)
    }

    fn condition(&self, filter: &Expr) -> Option<Expression> {
        let slots = self.view.is_select().then_some(&self.view.slots)?;
        filter::condition(filter, &|column| {
            slots.iter().find(|slot| *slot.field.name() == column.name)
        })
    }
}

#[async_trait]
impl TableProvider for ViewTable {
    fn schema(&self) -> SchemaRef {
        self.view.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> datafusion::error::Result<Vec<TableProviderFilterPushDown>> {
        let support = |filter: &&Expr| match self.condition(filter) {
            Some(_) => TableProviderFilterPushDown::Exact,
            None => TableProviderFilterPushDown::Unsupported,
        };
        Ok(filters.iter().map(support).collect())
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> datafusion::error::Result<Arc<dyn ExecutionPlan>> {
        let scope = self.graph.0.scopes.of(state, || self.graph.0.scope());
        let (table, projection, filters) = (self.clone(), projection.cloned(), filters.to_vec());
        let exec = deep(move || {
            let view = table.narrowed(projection.as_deref(), &filters);
            let mut view = view
                .ok_or_else(|| internal_datafusion_err!("an unsupported filter was pushed down"))?;
            view.close(limit);
            let compiled = table.graph.0.compiler.translate(&view.query).map_err(Error::input);
            compiled
                .and_then(|compiled| ViewExec::new(table.graph, &view, compiled, &scope))
                .map_err(to_datafusion)
        });
        Ok(Arc::new(exec.await.map_err(to_datafusion)??))
    }
}

impl fmt::Debug for ViewTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ViewTable").field("schema", &self.view.schema()).finish_non_exhaustive()
    }
}
