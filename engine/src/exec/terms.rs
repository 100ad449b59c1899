//! Builds RDF terms from their columns, as the last step of a plan.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use futures::StreamExt;
use serde::{Deserialize, Serialize};

use super::{Operator, Plan};
use crate::kernels::TermBuilder;
use crate::runtime::{Batches, batch_of, memory, with_most_size};

/// An operator with a builder for each variable of the answer, by the variable's name.
#[derive(Serialize, Deserialize)]
pub(crate) struct TermsExec(pub Vec<(String, TermBuilder)>);

impl Operator for TermsExec {
    fn name(&self) -> &'static str {
        "TermsExec"
    }

    fn schema(&self, _: &[Plan]) -> SchemaRef {
        let fields = self.0.iter().map(|(name, terms)| Field::new(name, terms.data_type(), true));
        Arc::new(Schema::new(fields.collect::<Vec<_>>()))
    }

    fn execute(
        self: Arc<Self>,
        inputs: &[Plan],
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<Batches> {
        let (schema, this) = (self.schema(inputs), self.clone());
        // A constant, or a text that a join has repeated, is copied for each row from here on.
        let size = move |batch: &RecordBatch| -> usize {
            this.0.iter().map(|(_, terms)| terms.size(batch.columns(), batch.num_rows())).sum()
        };
        let most = memory::batch_bytes(&context.runtime_env());
        let input = with_most_size(inputs[0].execute(partition, context)?.boxed(), most, size);
        let build = move |batch: RecordBatch| {
            let rows = batch.num_rows();
            let columns = self.0.iter().map(|(_, terms)| terms.evaluate(batch.columns(), rows));
            batch_of(&schema, columns.collect::<Result<_>>()?, rows)
        };
        Ok(input.map(move |batch| build(batch?)).boxed())
    }
}
