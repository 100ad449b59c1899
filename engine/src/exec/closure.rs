//! Computes the transitive closure of a path where no single source can.
//!
//! From the start nodes, each round asks only for the edges that leave the nodes found in the round
//! before. When that would take too many keys or rounds, all edges are read once.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array};
use arrow::compute::{concat, take_arrays};
use arrow::datatypes::SchemaRef;
use datafusion::common::resources_datafusion_err;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::physical_plan::aggregates::group_values::{GroupValues, new_group_values};
use datafusion::physical_plan::aggregates::order::GroupOrdering;
use futures::{StreamExt, TryStreamExt, stream};

use crate::runtime::{Batches, batch_of, compacted, size};

const MOST_KEYS: usize = 5_000;
const BATCH_ROWS: usize = 8192;

/// The source of a closure's edges. An edge has the columns of its start, then those of its end.
pub(crate) trait Edges: Send + Sync + 'static {
    /// Returns the number of rounds after which it is cheaper to read all edges.
    fn most_rounds(&self) -> usize;

    fn all(&self) -> Batches;

    /// Returns at least the edges that leave `nodes`.
    fn leaving(&self, nodes: Vec<ArrayRef>) -> Batches;
}

/// Pairs each seed with each node that it reaches. Without seeds, every node is one.
pub(crate) fn closure(
    schema: SchemaRef,
    seeds: Option<Batches>,
    edges: impl Edges,
    context: &TaskContext,
) -> Batches {
    let memory = MemoryConsumer::new("edges of a path").register(context.memory_pool());
    let pairs = async move {
        let mut graph = Graph::new(&schema, memory)?;
        let starts = graph.explore(seeds, &edges).await?;
        Ok::<_, DataFusionError>(stream::iter(graph.pairs(starts, schema)?))
    };
    stream::once(pairs).try_flatten().boxed()
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Unreached,
    /// The node's edges are being read.
    Frontier,
    /// The node has been reached, and its edges are yet to be asked for.
    Waiting,
    Explored,
}

struct Graph {
    /// The schema of a node.
    schema: SchemaRef,
    /// This table gives each node a number.
    numbers: Box<dyn GroupValues>,
    /// The nodes in the order of their numbers. `node_bytes` is the memory that they take.
    nodes: Vec<RecordBatch>,
    node_bytes: usize,
    states: Vec<State>,
    edges: Vec<(u32, u32)>,
    memory: MemoryReservation,
}

impl Graph {
    fn new(pair: &SchemaRef, memory: MemoryReservation) -> Result<Graph> {
        let schema = Arc::new(pair.project(&Vec::from_iter(0..pair.fields().len() / 2))?);
        Ok(Graph {
            numbers: new_group_values(schema.clone(), &GroupOrdering::None)?,
            nodes: vec![RecordBatch::new_empty(schema.clone())],
            schema,
            node_bytes: 0,
            states: Vec::new(),
            edges: Vec::new(),
            memory,
        })
    }

    /// Reads what the start nodes reach, and returns their count. They have the first numbers.
    async fn explore(&mut self, seeds: Option<Batches>, edges: &impl Edges) -> Result<usize> {
        let Some(mut seeds) = seeds else {
            self.read(edges.all(), |_| true).await?;
            return Ok(self.states.len());
        };
        while let Some(batch) = seeds.try_next().await? {
            self.number(batch.columns())?;
        }
        self.states.fill(State::Waiting);
        let starts = self.states.len();
        let mut frontier: Vec<u32> = (0..starts as u32).collect();
        for _ in 0..edges.most_rounds() {
            if !(1..=MOST_KEYS).contains(&frontier.len()) {
                break;
            }
            frontier.iter().for_each(|node| self.states[*node as usize] = State::Frontier);
            let nodes = take_arrays(&self.columns()?, &UInt32Array::from(frontier.clone()), None)?;
            let known = self.edges.len();
            self.read(edges.leaving(nodes), |start| start == State::Frontier).await?;
            frontier.drain(..).for_each(|node| self.states[node as usize] = State::Explored);
            for (_, end) in &self.edges[known..] {
                if self.states[*end as usize] == State::Unreached {
                    self.states[*end as usize] = State::Waiting;
                    frontier.push(*end);
                }
            }
        }
        if !frontier.is_empty() {
            self.read(edges.all(), |start| start != State::Explored).await?;
        }
        Ok(starts)
    }

    /// Keeps the edges whose start is in a state that is `wanted`.
    async fn read(&mut self, mut edges: Batches, wanted: fn(State) -> bool) -> Result<()> {
        while let Some(batch) = edges.try_next().await? {
            let (starts, ends) = batch.columns().split_at(self.schema.fields().len());
            let pairs = self.number(starts)?.into_iter().zip(self.number(ends)?);
            let pairs = pairs.filter(|(start, _)| wanted(self.states[*start]));
            self.edges.extend(pairs.map(|(start, end)| (start as u32, end as u32)));
            self.reserve()?;
        }
        Ok(())
    }

    /// Returns the number of each node, and gives a new number to a node that is new.
    fn number(&mut self, nodes: &[ArrayRef]) -> Result<Vec<usize>> {
        let (known, mut numbers) = (self.states.len(), Vec::new());
        self.numbers.intern(nodes, &mut numbers)?;
        let count = self.numbers.len();
        u32::try_from(count).map_err(|_| resources_datafusion_err!("a path has {count} nodes"))?;
        if count > known {
            let mut places = vec![0; count - known];
            for (row, number) in numbers.iter().enumerate().filter(|(_, it)| **it >= known) {
                places[number - known] = row as u32;
            }
            let new = take_arrays(nodes, &UInt32Array::from(places), None)?;
            let new = compacted(&batch_of(&self.schema, new, count - known)?)?;
            self.node_bytes += size(&new);
            self.nodes.push(new);
            self.states.resize(count, State::Unreached);
            self.reserve()?;
        }
        Ok(numbers)
    }

    /// Reserves memory, also for the final copy of the nodes and the search's three numbers each.
    fn reserve(&self) -> Result<()> {
        let edges = self.edges.capacity() * size_of::<(u32, u32)>();
        let search = 3 * size_of::<usize>() * self.states.len();
        self.memory.try_resize(self.numbers.size() + 2 * self.node_bytes + edges + search)
    }

    fn columns(&mut self) -> Result<Vec<ArrayRef>> {
        let column = |at: usize| {
            concat(&self.nodes.iter().map(|it| &**it.column(at)).collect::<Vec<&dyn Array>>())
        };
        let columns = (0..self.schema.fields().len()).map(column).collect::<Result<Vec<_>, _>>()?;
        self.nodes = vec![batch_of(&self.schema, columns.clone(), self.states.len())?];
        Ok(columns)
    }

    /// Pairs each of the first `starts` nodes with each node that it reaches.
    fn pairs(
        mut self,
        starts: usize,
        schema: SchemaRef,
    ) -> Result<impl Iterator<Item = Result<RecordBatch>> + use<>> {
        let columns = self.columns()?;
        let mut search = Search::new(self.edges, self.states.len(), starts as u32);
        let memory = self.memory;
        Ok(std::iter::from_fn(move || {
            let _reserved = &memory;
            let (starts, ends): (Vec<u32>, Vec<u32>) = search.by_ref().take(BATCH_ROWS).unzip();
            let rows = starts.len();
            (rows > 0).then(|| {
                let [starts, ends] =
                    [starts, ends].map(|it| take_arrays(&columns, &UInt32Array::from(it), None));
                batch_of(&schema, [starts?, ends?].concat(), rows)
            })
        }))
    }
}

/// A depth-first search from each start in turn, which gives each pair as it finds it.
struct Search {
    /// The edges are sorted, and those of node `n` are `edges[offsets[n]..offsets[n + 1]]`.
    edges: Vec<(u32, u32)>,
    offsets: Vec<usize>,
    starts: std::ops::Range<u32>,
    start: u32,
    /// For each node, the last start that reached it.
    reached_from: Vec<u32>,
    /// The nodes that have been reached and not yet returned.
    stack: Vec<u32>,
}

impl Search {
    fn new(mut edges: Vec<(u32, u32)>, nodes: usize, starts: u32) -> Search {
        edges.sort_unstable();
        edges.dedup();
        let mut offsets = vec![0; nodes + 1];
        edges.iter().for_each(|(start, _)| offsets[*start as usize + 1] += 1);
        (0..nodes).for_each(|node| offsets[node + 1] += offsets[node]);
        let reached_from = vec![u32::MAX; nodes];
        Search { edges, offsets, starts: 0..starts, start: 0, reached_from, stack: Vec::new() }
    }

    fn expand(&mut self, node: u32) {
        let own = self.offsets[node as usize]..self.offsets[node as usize + 1];
        for (_, next) in &self.edges[own] {
            if std::mem::replace(&mut self.reached_from[*next as usize], self.start) != self.start {
                self.stack.push(*next);
            }
        }
    }
}

impl Iterator for Search {
    type Item = (u32, u32);

    fn next(&mut self) -> Option<(u32, u32)> {
        loop {
            if let Some(node) = self.stack.pop() {
                self.expand(node);
                return Some((self.start, node));
            }
            self.start = self.starts.next()?;
            self.expand(self.start);
        }
    }
}
