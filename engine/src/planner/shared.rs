//! Computes a grouped subquery only once where it stands several times in a query.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use arrow::array::RecordBatch;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::runtime_env::RuntimeEnv;
use futures::{StreamExt, TryStreamExt, stream};
use ontolake_sparql::iq::{Block, Input, Var};
use tokio::sync::OnceCell;

use super::Planner;
use super::placement::Reads;
use super::source_plan::{Id, Node, SourcePlan};
use crate::exec::admitted;
use crate::runtime::{Batches, compacted, locked, memory, size};

/// The groupings that a query has more than once, by their signatures. Once one has been planned,
/// it comes with its plan and its variables.
#[derive(Default)]
pub(super) struct Repeated(HashMap<String, Option<(SourcePlan, Vec<Var>)>>);

impl Repeated {
    pub fn of(query: &Block) -> Repeated {
        fn collect<'b>(block: &'b Block, found: &mut Vec<&'b Input>) {
            found.extend(block.inputs.iter().filter(|input| matches!(input, Input::Group { .. })));
            block.children().for_each(|child| collect(child, found));
        }
        let (mut groups, mut counts) = (Vec::new(), HashMap::<String, usize>::new());
        collect(query, &mut groups);
        if groups.len() > 1 {
            let signatures = groups.into_iter().filter_map(Input::signature);
            signatures.for_each(|signature| *counts.entry(signature).or_default() += 1);
        }
        Repeated(
            counts.into_iter().filter(|(_, count)| *count > 1).map(|(it, _)| (it, None)).collect(),
        )
    }
}

impl Planner {
    /// Calls `plan`, or reuses its result if the same input has been planned before.
    pub(super) fn shared(
        &mut self,
        input: &Input,
        plan: impl FnOnce(&mut Planner) -> Result<SourcePlan>,
    ) -> Result<SourcePlan> {
        let signature = (!self.repeated.0.is_empty()).then(|| input.signature()).flatten();
        let Some(signature) = signature.filter(|own| self.repeated.0.contains_key(own)) else {
            return plan(self);
        };
        if let Some(Some((first, vars))) = self.repeated.0.get(&signature) {
            let renamed = input.vars().into_iter().zip(vars.iter().map(|var| (*var).into()));
            return Ok(first.clone().project(&renamed.collect::<Vec<_>>()));
        }
        // The subquery runs again if its rows do not fit in memory, so it needs a snapshot.
        let sources = input.blocks().into_iter().flat_map(|block| Reads::of(block).sources);
        sources.for_each(|source| self.query.require_snapshot(&source));
        let first = plan(self)?.under(Node::Shared(Id::new()));
        self.repeated.0.insert(signature, Some((first.clone(), input.vars())));
        Ok(first)
    }
}

/// Rows that are held in memory, under a reservation.
pub(super) struct BufferedRows {
    pub batches: Vec<RecordBatch>,
    pub rows: usize,
    pub memory: MemoryReservation,
    runtime: Arc<RuntimeEnv>,
}

impl BufferedRows {
    /// Makes an empty buffer. `name` says what the rows are, in a message about memory.
    pub fn new(name: &str, context: &TaskContext) -> BufferedRows {
        let memory = MemoryConsumer::new(name).with_can_spill(true).register(context.memory_pool());
        BufferedRows { batches: Vec::new(), rows: 0, memory, runtime: context.runtime_env() }
    }

    /// Adds a batch if there is room, and tells whether there was. A query can do without these
    /// rows, so the second half of the memory is left to the operators that cannot.
    pub fn push(&mut self, batch: &RecordBatch) -> Result<bool> {
        let batch = compacted(batch)?;
        let (bytes, limit) = (size(&batch), memory::limit(&self.runtime));
        let is_spare = self.runtime.memory_pool.reserved() + bytes <= limit / 2
            || self.memory.size() + bytes <= memory::free_share(&self.runtime);
        let fits = is_spare && self.memory.try_grow(bytes).is_ok();
        if fits {
            self.rows += batch.num_rows();
            self.batches.push(batch);
        }
        Ok(fits)
    }

    /// Streams the rows. The memory stays reserved until the last batch has been taken.
    pub fn replayed(self: Arc<Self>) -> Batches {
        stream::iter(0..self.batches.len()).map(move |at| Ok(self.batches[at].clone())).boxed()
    }
}

/// The rows of a run's shared nodes. `None` stands for rows that did not fit in memory.
#[derive(Default)]
pub(super) struct SharedRows(Mutex<HashMap<Id, Arc<Computed>>>);

type Computed = OnceCell<Option<Arc<BufferedRows>>>;

impl SharedRows {
    /// Returns a node's rows. The first reader calls `compute`, and so do all if they do not fit.
    pub fn rows(
        &self,
        id: Id,
        context: Arc<TaskContext>,
        compute: impl Fn(Arc<TaskContext>) -> Batches + Send + Sync + 'static,
    ) -> Batches {
        let cell = locked(&self.0).entry(id).or_default().clone();
        let rows = async move {
            let hold = || async {
                let mut held = BufferedRows::new("a repeated subquery", &context);
                let mut rows = admitted(compute(context.clone()), &context);
                while let Some(batch) = rows.try_next().await? {
                    if !held.push(&batch)? {
                        return Ok(None);
                    }
                }
                Result::<_>::Ok(Some(Arc::new(held)))
            };
            let held = cell.get_or_try_init(hold).await?.clone();
            Result::<_>::Ok(held.map_or_else(|| compute(context), BufferedRows::replayed))
        };
        stream::once(rows).try_flatten().boxed()
    }
}
