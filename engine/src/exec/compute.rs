//! Filters rows and computes columns, a batch at a time.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use futures::future::ready;
use futures::{StreamExt, TryStreamExt, stream};
use ontolake_sparql::Cancellation;
use ontolake_sparql::iq::Expr;
use serde::{Deserialize, Serialize};

use super::{Operator, Plan};
use crate::kernels::{Budget, Layout, Program};
use crate::runtime::cpu::{self, Io};
use crate::runtime::{Batches, batch_of, cancellation, cooperative, memory};

#[derive(Serialize, Deserialize)]
pub(crate) struct ComputeExec {
    pub input: Layout,
    pub filters: Vec<Expr>,
    /// The expression for each column of `output`.
    pub exprs: Vec<Expr>,
    pub output: Layout,
    #[serde(skip)]
    compiled: OnceLock<(Arc<Program>, SchemaRef)>,
}

impl ComputeExec {
    pub fn new(input: Layout, filters: Vec<Expr>, exprs: Vec<Expr>, output: Layout) -> ComputeExec {
        ComputeExec { input, filters, exprs, output, compiled: OnceLock::new() }
    }

    /// Returns the compiled expressions. The first call recurses as deep as they nest.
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
        let runtime = context.runtime_env();
        // Intermediate texts count too, so the budget has room for a few batches.
        let batch_room = 4 * memory::batch_bytes(&runtime);
        // A text is copied as it grows, and once more into its array.
        let row_room = batch_room.max(memory::limit(&runtime) / 3);
        let computation = Computation {
            step: Arc::new(Step {
                program,
                schema,
                batch_room,
                row_room,
                cancellation: cancellation(&context),
            }),
            rest: None,
            place: if Io::of(&context).is_on_cpu_pool() { Place::Here } else { Place::HereIfBrief },
            input: inputs[0].execute(partition, context)?.boxed(),
        };
        let batches = cooperative(stream::try_unfold(computation, Computation::next).boxed());
        Ok(batches.try_filter(|batch| ready(batch.num_rows() > 0)).boxed())
    }
}

struct Step {
    program: Arc<Program>,
    schema: SchemaRef,
    /// The bytes of text that may be computed for several rows. `row_room` is for a single row.
    batch_room: usize,
    row_room: usize,
    cancellation: Cancellation,
}

impl Step {
    /// Computes as many of the first `rows` rows as there is room for, and returns their number.
    fn apply(
        &self,
        batch: &RecordBatch,
        mut rows: usize,
        deadline: Option<Instant>,
    ) -> Result<(RecordBatch, usize)> {
        loop {
            let slice = (rows < batch.num_rows()).then(|| batch.slice(0, rows));
            let columns = slice.as_ref().unwrap_or(batch).columns();
            let room = if rows > 1 { self.batch_room } else { self.row_room };
            let budget = Budget::new(self.cancellation.clone());
            let budget = budget.with_text_bytes(room).with_deadline(deadline);
            match self.program.evaluate(columns, rows, &budget) {
                Ok((columns, kept)) => return Ok((batch_of(&self.schema, columns, kept)?, rows)),
                Err(DataFusionError::ResourcesExhausted(_)) if rows > 1 => rows = rows.div_ceil(4),
                Err(error) => return Err(error),
            }
        }
    }
}

/// The thread on which the next batch is computed.
#[derive(Clone, Copy)]
enum Place {
    Here,
    /// This thread serves sockets, so a batch that turns out slow starts again on the CPU pool.
    HereIfBrief,
    Pool,
}

/// One partition of a [`ComputeExec`], while it runs.
struct Computation {
    step: Arc<Step>,
    place: Place,
    input: Batches,
    /// The rest of a batch that computes too much, and the rows to take from it at once.
    rest: Option<(RecordBatch, usize)>,
}

impl Computation {
    async fn next(mut self) -> Result<Option<(RecordBatch, Computation)>> {
        let (batch, most) = match self.rest.take() {
            Some(rest) => rest,
            None => match self.input.try_next().await? {
                // Thousands of expressions would fill the memory with the values of one batch.
                Some(batch) => {
                    (batch, (self.step.batch_room / self.step.program.row_bytes()).max(1))
                }
                None => return Ok(None),
            },
        };
        let rows = most.min(batch.num_rows());
        let done = match self.place {
            Place::Here => Some(self.step.apply(&batch, rows, None)),
            Place::HereIfBrief => {
                let deadline = Instant::now() + cpu::BRIEF;
                let outcome = self.step.apply(&batch, rows, Some(deadline));
                (outcome.is_ok() || Instant::now() < deadline).then_some(outcome)
            }
            Place::Pool => None,
        };
        let (output, taken) = match done {
            Some(output) => output?,
            None => {
                self.place = Place::Pool;
                let (step, batch) = (self.step.clone(), batch.clone());
                cpu::run(async move { step.apply(&batch, rows, None) }).await??
            }
        };
        let left = batch.num_rows() - taken;
        self.rest = (left > 0).then(|| (batch.slice(taken, left), taken));
        Ok(Some((output, self)))
    }
}
