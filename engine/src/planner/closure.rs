//! Plans the transitive closure of a path where no single source can compute it.

use std::sync::Arc;

use arrow::array::ArrayRef;
use datafusion::error::{DataFusionError, Result};
use datafusion::execution::TaskContext;
use futures::{StreamExt, TryStreamExt, stream};
use indexmap::IndexSet;
use ontolake_catalog::op::Op;
use ontolake_connectors::ColumnType;
use ontolake_connectors::arrow_types::Reader;
use ontolake_sparql::iq::{Block, Closure, Expr, Input, Var, Vars};
use ontolake_sparql::{Cancellation, optimize};

use super::Planner;
use super::estimate::Estimate;
use super::physical::Execution;
use super::placement::Reads;
use super::source_plan::{Node, SourcePlan};
use crate::exec::{self, Edges};
use crate::kernels::Layout;
use crate::runtime::Batches;
use crate::runtime::large_stack;
use crate::sources::QueryContext;

/// A database finds each round's edges by an index, so it may be asked this many times.
const MOST_ROUNDS: usize = 500;
/// Each round may read all of a lake's files, so one round is allowed per this many rows.
const ROWS_PER_FILE_ROUND: f64 = 1e6;
const MOST_FILE_ROUNDS: usize = 8;

pub(crate) struct Search {
    seeds: Option<SourcePlan>,
    all_edges: SourcePlan,
    /// The same edges in IQ, from which each round makes a plan of its own.
    edges: Block,
    vars: Vars,
    most_rounds: usize,
}

impl Planner {
    pub(super) fn closure(&mut self, closure: &Closure) -> Result<SourcePlan> {
        let reads = Reads::of(&closure.edges);
        reads.sources.iter().for_each(|source| self.query.require_snapshot(source));
        // The plans of a closure run on this machine, even in a cluster.
        let is_distributed = std::mem::take(&mut self.is_distributed);
        let seeds = closure.seeds.as_ref().map(|seeds| self.block(seeds, false)).transpose()?;
        let edges = self.block(&closure.edges, false)?;
        self.is_distributed = is_distributed;

        // A node has the same Arrow types wherever it stands.
        let (width, edge_vars) = (closure.vars.len() / 2, closure.edges.vars());
        let seed_vars = closure.seeds.iter().flat_map(Block::vars).collect::<Vec<_>>();
        let of = |plan: &SourcePlan, var: Var| plan.layout.column_type(&var.into());
        let common = |at: usize| {
            let ends = of(&edges, edge_vars[at]).common(&of(&edges, edge_vars[width + at]));
            seeds.iter().fold(ends, |ends, seeds| ends.common(&of(seeds, seed_vars[at])))
        };
        let types: Vec<ColumnType> = (0..width).map(common).collect();
        let layout = |vars: &[Var]| {
            Layout(vars.iter().copied().zip(types.iter().cloned().cycle()).collect())
        };

        let most_rounds = match () {
            () if !self.pushdown || reads.sources.is_empty() => 0,
            () if reads.only_files(&self.query) => {
                MOST_FILE_ROUNDS.min((edges.estimate.rows / ROWS_PER_FILE_ROUND) as usize)
            }
            () => MOST_ROUNDS,
        };
        let search = Search {
            seeds: seeds.map(|seeds| seeds.conformed(&layout(&seed_vars))),
            all_edges: edges.conformed(&layout(&edge_vars)),
            edges: closure.edges.clone(),
            vars: self.vars.clone(),
            most_rounds,
        };
        let estimate = Estimate::of_input(&Input::Closure(closure.clone().into()));
        Ok(SourcePlan::leaf(Node::Closure(search.into()), layout(&closure.vars), estimate))
    }
}

impl Search {
    pub fn plans(&self) -> impl Iterator<Item = &SourcePlan> {
        self.seeds.iter().chain([&self.all_edges])
    }

    /// Runs the search. `layout` has the columns of a pair of nodes.
    pub fn run(
        self: Arc<Self>,
        layout: &Layout,
        execution: Execution,
        context: Arc<TaskContext>,
    ) -> Batches {
        let seeds = self.seeds.as_ref().map(|seeds| execution.rows(seeds, context.clone()));
        let edges = Rounds { search: self, execution, context: context.clone() };
        exec::closure(layout.schema(), seeds, edges, &context)
    }

    /// Plans the edges that leave `nodes`, and perhaps some more. It needs a large stack.
    fn edges_leaving(
        &self,
        nodes: &[ArrayRef],
        query: Arc<QueryContext>,
        cancellation: &Cancellation,
    ) -> Result<SourcePlan> {
        let list = |(var, nodes): (Var, &ArrayRef)| {
            let reader = Reader::new(var.ty, nodes)?;
            let values: IndexSet<_> = (0..nodes.len()).map(|row| reader.value(row)).collect();
            Ok(Expr::op(
                Op::In,
                [var.into()].into_iter().chain(values.into_iter().map(Expr::Const)),
            ))
        };
        let lists =
            self.edges.vars().into_iter().zip(nodes).map(list).collect::<Result<Vec<_>>>()?;
        let (mut edges, mut vars) = (self.edges.clone(), self.vars.clone());
        edges.restrict(&Expr::and(lists));
        let mut edges = Input::Distinct(edges).into();
        optimize(&mut edges, &mut vars, cancellation);
        let plan = Planner::new(query, vars, cancellation).block(&edges, false)?;
        let plan = plan.conformed(&self.all_edges.layout);
        plan.compile().map(|()| plan)
    }
}

struct Rounds {
    search: Arc<Search>,
    execution: Execution,
    context: Arc<TaskContext>,
}

impl Edges for Rounds {
    fn most_rounds(&self) -> usize {
        self.search.most_rounds
    }

    fn all(&self) -> Batches {
        self.execution.rows(&self.search.all_edges, self.context.clone())
    }

    fn leaving(&self, nodes: Vec<ArrayRef>) -> Batches {
        let (search, context) = (self.search.clone(), self.context.clone());
        // The rounds are not measured, since hundreds of them would drown the rest of a profile.
        let execution = self.execution.unmeasured();
        let rows = large_stack::try_run(move |cancellation| {
            let plan = search.edges_leaving(&nodes, QueryContext::of(&context)?, cancellation)?;
            Ok::<_, DataFusionError>(execution.rows(&plan, context))
        });
        stream::once(rows).try_flatten().boxed()
    }
}
