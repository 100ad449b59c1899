//! A view's plan as one leaf of another plan.
//!
//! The outer plan's optimiser cannot look inside, where it would undo what the plan relies
//! on: one partition, and the order of a sorted statement.

use std::fmt;
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties,
};
use futures::{StreamExt, TryStreamExt, stream};
use ontolake_sparql::{Compiled, Form};

use super::to_datafusion;
use super::view::View;
use crate::graph::Graph;
use crate::planner::Planned;
use crate::prepared::Prepared;
use crate::runtime::cpu::Io;
use crate::sources::Scope;

pub(super) struct ViewExec {
    graph: Graph,
    planned: Arc<Planned>,
    form: Form,
    by_variable: SchemaRef,
    properties: Arc<PlanProperties>,
}

impl ViewExec {
    pub fn new(
        graph: Graph,
        view: &View,
        compiled: Compiled,
        scope: &Arc<Scope>,
    ) -> crate::error::Result<ViewExec> {
        let properties = PlanProperties::new(
            EquivalenceProperties::new(view.schema()),
            Partitioning::UnknownPartitioning(1),
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        Ok(ViewExec {
            planned: Arc::new(graph.0.plan(&compiled, scope)?),
            graph,
            form: compiled.form,
            by_variable: view.schema_by_variable(),
            properties: Arc::new(properties),
        })
    }
}

impl ExecutionPlan for ViewExec {
    fn name(&self) -> &str {
        "SparqlExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::new()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        _: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    /// Each call makes the operators anew, since a recursive query calls it many times.
    fn execute(&self, _: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let (graph, planned, form) = (self.graph.clone(), self.planned.clone(), self.form.clone());
        let (by_variable, schema) = (self.by_variable.clone(), self.schema());
        let batches = stream::once(async move {
            let answer = graph.answer(move |_| Ok((Prepared::new(&planned), form))).await;
            answer.map(|answer| answer.into_solutions().into_arrow_as(by_variable))
        });
        let batches = batches.try_flatten().map(move |batch| {
            let batch = batch.map_err(to_datafusion)?;
            let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
            Ok::<_, DataFusionError>(RecordBatch::try_new_with_options(
                schema.clone(),
                batch.columns().to_vec(),
                &options,
            )?)
        });
        let batches = Io::of(&context).stream(batches.boxed());
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}

impl DisplayAs for ViewExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:", self.name())?;
        self.planned.work.plan.statements().iter().try_for_each(|(source, sql)| {
            write!(f, " {source}=[{}]", sql.lines().map(str::trim).collect::<Vec<_>>().join(" "))
        })
    }
}

impl fmt::Debug for ViewExec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}
