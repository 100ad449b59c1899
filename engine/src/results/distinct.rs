//! Leaves out the triples that have been given before, within `limits.memory`.
//!
//! While there is room, each new triple is remembered and given at once. After that, those that
//! are not remembered are partitioned into files by their hash, and each file is later read in the
//! same way.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use arrow::array::{ArrayBuilder, ArrayRef, AsArray, RecordBatch, StringBuilder};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::physical_plan::spill::spill_pool::SpillPoolSink;
use futures::{StreamExt, TryStreamExt, stream};
use hashbrown::HashSet;

use crate::runtime::{Batches, batch_of, spill};

const FILES: usize = 16;
/// This many triples are remembered however little room there is, so each pass gets further.
const FEWEST_REMEMBERED: usize = 1024;

/// A triple's hash. Among 10¹² triples, the chance that any two of these agree is below 10⁻¹⁴.
type Fingerprint = [u64; 2];

/// Encoded triples, on their way into a batch.
#[derive(Default)]
pub(super) struct Triples([StringBuilder; 3]);

impl Triples {
    pub fn push(&mut self, triple: [&str; 3]) {
        self.0.iter_mut().zip(triple).for_each(|(builder, term)| builder.append_value(term));
    }

    pub fn finish(&mut self) -> Result<RecordBatch> {
        let rows = self.0[0].len();
        let columns = self.0.iter_mut().map(|builder| Arc::new(builder.finish()) as ArrayRef);
        batch_of(&schema(), columns.collect(), rows)
    }
}

fn schema() -> SchemaRef {
    let field = |name: &str| Field::new(name, DataType::Utf8, false);
    Arc::new(Schema::new(vec![field("subject"), field("predicate"), field("object")]))
}

struct File {
    unwritten: Triples,
    sink: SpillPoolSink,
    rows: Batches,
}

pub(super) struct Distinct {
    hashers: [RandomState; 2],
    seen: HashSet<Fingerprint>,
    memory: MemoryReservation,
    /// The spill files. There are none until memory runs out, and then `seen` no longer changes.
    files: Vec<File>,
    context: Arc<TaskContext>,
}

impl Distinct {
    pub fn new(context: Arc<TaskContext>) -> Distinct {
        let consumer = MemoryConsumer::new("the triples of CONSTRUCT").with_can_spill(true);
        let memory = consumer.register(context.memory_pool());
        let (hashers, seen) = (Default::default(), HashSet::new());
        Distinct { hashers, seen, memory, files: Vec::new(), context }
    }

    pub fn fingerprint(&self, triple: [&str; 3]) -> [u64; 2] {
        self.hashers.each_ref().map(|hasher| hasher.hash_one(triple))
    }

    /// Whether to output the triple now. If not, it is a repeat or comes in [`Distinct::rest`].
    pub fn admits(&mut self, triple: [&str; 3]) -> bool {
        let fingerprint = self.fingerprint(triple);
        if self.files.is_empty() && self.has_room() {
            return self.seen.insert(fingerprint);
        }
        if self.files.is_empty() {
            let file = |_| {
                let (sink, rows) = spill::files(&self.context, schema());
                File { unwritten: Triples::default(), sink, rows }
            };
            self.files = (0..FILES).map(file).collect();
        }
        if !self.seen.contains(&fingerprint) {
            self.files[fingerprint[0] as usize % FILES].unwritten.push(triple);
        }
        false
    }

    /// Whether `seen` can take another triple. A full table is copied into one of twice its size.
    fn has_room(&self) -> bool {
        let count = self.seen.len();
        count < self.seen.capacity().max(FEWEST_REMEMBERED)
            || self.memory.try_resize(3 * count * size_of::<Fingerprint>()).is_ok()
    }

    /// Writes the triples that have been put off. Call it after each batch.
    pub fn flush(&mut self) -> Result<()> {
        for file in self.files.iter_mut().filter(|file| !file.unwritten.0[0].is_empty()) {
            file.sink.push_batch(&file.unwritten.finish()?)?;
        }
        Ok(())
    }

    /// Returns the triples that have been put off, each once.
    pub fn rest(self) -> Batches {
        let Distinct { files, context, .. } = self;
        // A file's rows end when its sink is dropped.
        let parts: Vec<Batches> = files.into_iter().map(|file| file.rows).collect();
        let parts = parts.into_iter().map(|rows| Distinct::new(context.clone()).of(rows));
        stream::iter(parts.collect::<Vec<Batches>>()).flatten().boxed()
    }

    fn of(self, rows: Batches) -> Batches {
        let pass = Pass { distinct: self, rows };
        stream::try_unfold(Some(pass), Pass::next).try_flatten().boxed()
    }
}

/// One pass over the triples of one spill file.
struct Pass {
    distinct: Distinct,
    rows: Batches,
}

impl Pass {
    async fn next(pass: Option<Pass>) -> Result<Option<(Batches, Option<Pass>)>> {
        let Some(mut pass) = pass else { return Ok(None) };
        let Some(batch) = pass.rows.try_next().await? else {
            return Ok(Some((pass.distinct.rest(), None)));
        };
        let mut triples = Triples::default();
        let columns = [0, 1, 2].map(|at| batch.column(at).as_string::<i32>());
        for row in 0..batch.num_rows() {
            let triple = columns.map(|column| column.value(row));
            if pass.distinct.admits(triple) {
                triples.push(triple);
            }
        }
        pass.distinct.flush()?;
        Ok(Some((stream::iter([triples.finish()]).boxed(), Some(pass))))
    }
}
