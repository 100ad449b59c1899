//! Filters rows and computes columns, a batch at a time.

use std::sync::{Arc, OnceLock};

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use futures::future::ready;
use futures::{StreamExt, TryStreamExt};
use ontolake_sparql::iq::Expr;
use serde::{Deserialize, Serialize};

use super::{Operator, Plan};
use crate::kernels::{Layout, Program};
use crate::runtime::{Batches, batch_of};

#[derive(Serialize, Deserialize)]
pub(crate) struct ComputeExec {
    pub input: Layout,
    pub filters: Vec<Expr>,
    /// There is one for each column of `output`.
    pub exprs: Vec<Expr>,
    pub output: Layout,
    #[serde(skip)]
    compiled: OnceLock<(Arc<Program>, SchemaRef)>,
}

impl ComputeExec {
    pub fn new(input: Layout, filters: Vec<Expr>, exprs: Vec<Expr>, output: Layout) -> ComputeExec {
        ComputeExec { input, filters, exprs, output, compiled: OnceLock::new() }
    }

    /// The first call compiles the expressions, and recurses as deep as they nest.
    pub fn compiled(&self) -> Result<&(Arc<Program>, SchemaRef)> {
        if let Some(compiled) = self.compiled.get() {
            return Ok(compiled);
        }
        let types = self.output.0.iter().map(|(_, ty)| ty.clone());
        let outputs: Vec<_> = self.exprs.iter().cloned().zip(types).collect();
        let program = Program::compile(&self.input, &self.filters, &outputs)?;
        Ok(self.compiled.get_or_init(|| (program.into(), self.output.schema())))
    }
}

impl Operator for ComputeExec {
    fn name(&self) -> &'static str {
        "ComputeExec"
    }

    fn schema(&self, _: &[Plan]) -> SchemaRef {
        self.compiled.get().map_or_else(|| self.output.schema(), |(_, schema)| schema.clone())
    }

    fn execute(
        self: Arc<Self>,
        inputs: &[Plan],
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<Batches> {
        let (program, schema) = self.compiled()?.clone();
        let compute = move |batch: RecordBatch| {
            if batch.num_rows() == 0 {
                return Ok(None);
            }
            let (columns, rows) = program.evaluate(batch.columns(), batch.num_rows())?;
            (rows > 0).then(|| batch_of(&schema, columns, rows)).transpose()
        };
        let rows = inputs[0].execute(partition, context)?;
        Ok(rows.try_filter_map(move |batch| ready(compute(batch))).boxed())
    }
}
