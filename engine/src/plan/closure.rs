//! A path's closure where no one source can compute it.
//!
//! From the start nodes, each round asks only for the edges that leave the nodes found in the
//! round before. When that would take too many keys or rounds, all edges are read once.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, UInt64Array};
use arrow::compute::take;
use arrow::datatypes::SchemaRef;
use datafusion::catalog::streaming::StreamingTable;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::PartitionStream;
use futures::{StreamExt, TryStreamExt, stream};
use indexmap::IndexSet;
use ontolake_catalog::op::Op;
use ontolake_catalog::value::{Type, Value};
use ontolake_sparql::iq::{Block, Closure, Expr, Input, Vars};
use ontolake_sparql::optimize;

use super::column::{self, Reader};
use super::home::Reads;
use super::node::Node;
use super::{Planner, Runnable, on_large_stack};
use crate::leaf::Scope;

const MOST_KEYS: usize = 5_000;
const MOST_ROUNDS: usize = 500;
const BATCH_ROWS: usize = 8192;

impl Planner {
    pub(super) fn closure(&mut self, closure: &Closure) -> Result<Node> {
        let sources = Reads::of(&closure.edges).sources;
        sources.iter().for_each(|source| self.scope.expect(source));
        // Its plans run on this machine.
        let spreads = std::mem::take(&mut self.spreads);
        let mut in_order = |block: &Block| {
            self.block(block, false)?.project(&Block::passing(block.vars())).map(|node| node.plan)
        };
        let (seeds, all_edges) =
            (closure.seeds.as_ref().map(&mut in_order).transpose()?, in_order(&closure.edges)?);
        self.spreads = spreads;
        let types: Vec<Type> = closure.vars.iter().map(|var| var.ty).collect();
        let schema = crate::plan::general_schema(&types);
        let search = Search {
            vars: self.vars.clone(),
            edges: (self.pushdown && !sources.is_empty()).then(|| closure.edges.clone()),
            seeds,
            all_edges,
            types,
        };
        let paths = Paths { search: Arc::new(search), schema: schema.clone() };
        Node::scan(
            "closure",
            Arc::new(StreamingTable::try_new(schema, vec![Arc::new(paths)])?),
            &closure.vars,
        )
    }
}

#[derive(Debug)]
struct Paths {
    search: Arc<Search>,
    schema: SchemaRef,
}

impl PartitionStream for Paths {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, context: Arc<TaskContext>) -> SendableRecordBatchStream {
        let (search, schema) = (self.search.clone(), self.schema.clone());
        let batches = stream::once(async move {
            let (graph, starts) = search.explore(&context).await?;
            Ok::<_, DataFusionError>(stream::iter(graph.pairs(starts, &search.types, schema)))
        });
        Box::pin(RecordBatchStreamAdapter::new(self.schema.clone(), batches.try_flatten().boxed()))
    }
}

#[derive(Debug)]
struct Search {
    vars: Vars,
    /// If it is worth asking for some of them.
    edges: Option<Block>,
    seeds: Option<LogicalPlan>,
    all_edges: LogicalPlan,
    /// Of a pair of nodes.
    types: Vec<Type>,
}

impl Search {
    /// What the start nodes reach, and how many they are: they come first.
    async fn explore(self: &Arc<Self>, context: &Arc<TaskContext>) -> Result<(Graph, usize)> {
        let memory = MemoryConsumer::new("edges of a path").register(context.memory_pool());
        let mut graph = Graph { nodes: IndexSet::new(), successors: Vec::new(), memory };
        let width = self.types.len() / 2;
        let mut starts = None;
        let mut explored = 0;
        if let Some(seeds) = &self.seeds {
            self.read(Some(seeds.clone()), Expr::TRUE, context, |node| graph.node(node).map(drop))
                .await?;
            starts = Some(graph.nodes.len());
            for _ in 0..MOST_ROUNDS {
                let frontier = explored..graph.nodes.len();
                let Some(edges) =
                    self.edges.as_ref().filter(|_| (1..=MOST_KEYS).contains(&frontier.len()))
                else {
                    break;
                };
                // A list for each column lets through more than the frontier, which is checked below.
                let list = |(at, var): (usize, _)| {
                    let values: IndexSet<&Value> =
                        frontier.clone().map(|node| &graph.nodes[node][at]).collect();
                    Expr::op(
                        Op::In,
                        [Expr::Var(var)]
                            .into_iter()
                            .chain(values.into_iter().cloned().map(Expr::Const)),
                    )
                };
                let leaving = Expr::and(edges.vars().into_iter().take(width).enumerate().map(list));
                let add = |edge: &[Value]| match graph.nodes.get_index_of(&edge[..width]) {
                    Some(start) if frontier.contains(&start) => graph.edge(start, &edge[width..]),
                    _ => Ok(()),
                };
                self.read(None, leaving, context, add).await?;
                explored = frontier.end;
            }
        }
        if starts.is_none() || explored < graph.nodes.len() {
            let add = |edge: &[Value]| match graph.node(&edge[..width])? {
                start if start >= explored => graph.edge(start, &edge[width..]),
                _ => Ok(()),
            };
            self.read(Some(self.all_edges.clone()), Expr::TRUE, context, add).await?;
        }
        let starts = starts.unwrap_or(graph.nodes.len());
        Ok((graph, starts))
    }

    /// Hands `take` each row of `plan`, or else of the edges for which `condition` is true.
    async fn read(
        self: &Arc<Self>,
        plan: Option<LogicalPlan>,
        condition: Expr,
        context: &Arc<TaskContext>,
        mut take: impl FnMut(&[Value]) -> Result<()>,
    ) -> Result<()> {
        let (search, scope) = (self.clone(), Scope::of(context)?);
        let plan = on_large_stack(move || {
            let plan = plan.map_or_else(|| search.edges_where(&condition, scope), Ok)?;
            Runnable::of(&plan, None)
        });
        let mut batches = plan.await?.run(context.clone());
        while let Some(batch) = batches.try_next().await? {
            let columns = Reader::all(&self.types, batch.columns())?;
            for row in 0..batch.num_rows() {
                take(&columns.iter().map(|column| column.value(row)).collect::<Vec<_>>())?;
            }
        }
        Ok(())
    }

    fn edges_where(&self, condition: &Expr, scope: Arc<Scope>) -> Result<LogicalPlan> {
        let Some(mut edges) = self.edges.clone() else { return Ok(self.all_edges.clone()) };
        let (columns, mut vars) = (Block::passing(edges.vars()), self.vars.clone());
        edges.restrict(condition);
        let mut edges = Input::Distinct(edges).into();
        optimize(&mut edges, &mut vars);
        Ok(Planner::new(scope, vars, true).block(&edges, false)?.project(&columns)?.plan)
    }
}

struct Graph {
    nodes: IndexSet<Box<[Value]>>,
    successors: Vec<Vec<usize>>,
    memory: MemoryReservation,
}

impl Graph {
    fn node(&mut self, node: &[Value]) -> Result<usize> {
        if let Some(known) = self.nodes.get_index_of(node) {
            return Ok(known);
        }
        // Its text is held twice in the end, and the two tables take some room for each entry.
        let texts: usize = node.iter().filter_map(Value::as_str).map(str::len).sum();
        self.memory.try_grow(size_of_val(node) + 2 * texts + 80)?;
        self.successors.push(Vec::new());
        Ok(self.nodes.insert_full(node.into()).0)
    }

    fn edge(&mut self, start: usize, end: &[Value]) -> Result<()> {
        let end = self.node(end)?;
        self.memory.try_grow(2 * size_of::<usize>())?;
        self.successors[start].push(end);
        Ok(())
    }

    /// Each of the first `starts` nodes, with each node that it reaches.
    fn pairs(
        self,
        starts: usize,
        types: &[Type],
        schema: SchemaRef,
    ) -> impl Iterator<Item = Result<RecordBatch>> + use<> {
        let column =
            |(at, ty): (usize, &Type)| column::array(*ty, self.nodes.iter().map(|node| &node[at]));
        let columns: Vec<ArrayRef> =
            types[..types.len() / 2].iter().enumerate().map(column).collect();
        let mut reached_from = vec![usize::MAX; self.nodes.len()];
        let mut pairs = (0..starts).flat_map(move |start| {
            self.reached(start, &mut reached_from)
                .into_iter()
                .map(move |end| (start as u64, end as u64))
        });
        std::iter::from_fn(move || {
            let (starts, ends): (Vec<u64>, Vec<u64>) = pairs.by_ref().take(BATCH_ROWS).unzip();
            (!starts.is_empty()).then(|| {
                let nodes = [starts, ends].map(UInt64Array::from);
                let arrays = nodes
                    .iter()
                    .flat_map(|nodes| columns.iter().map(move |column| take(column, nodes, None)));
                Ok(RecordBatch::try_new(schema.clone(), arrays.collect::<Result<_, _>>()?)?)
            })
        })
    }

    /// `reached_from` holds, for each node, the last start that reached it.
    fn reached(&self, start: usize, reached_from: &mut [usize]) -> Vec<usize> {
        let (mut reached, mut waiting) = (Vec::new(), vec![start]);
        while let Some(node) = waiting.pop() {
            for &next in &self.successors[node] {
                if std::mem::replace(&mut reached_from[next], start) != start {
                    reached.push(next);
                    waiting.push(next);
                }
            }
        }
        reached
    }
}
