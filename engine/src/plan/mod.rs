//! From IQ to a DataFusion plan whose leaves are SQL statements.
//!
//! Each block is first offered whole to its one source ([`sql`]). Failing that, it is [`cut`]
//! into the largest parts that sources can compute, which [`federate`] joins, and the rest runs
//! in Arrow ([`node`]).

mod aggregate;
mod barrier;
mod closure;
#[cfg(feature = "cluster")]
pub(crate) mod cluster;
mod column;
mod cut;
mod direct;
mod estimate;
mod expression;
mod federate;
mod function;
mod home;
mod join;
mod node;
mod pace;
pub(crate) mod raw;
mod runnable;
mod scan;
mod session;
mod spilling_join;
mod split;
mod sql;
mod terms;

use std::sync::Arc;

use datafusion::error::{DataFusionError, Result};
use datafusion::logical_expr::LogicalPlan;
use indexmap::{IndexMap, IndexSet};
use ontolake_connectors::sql::Statement;
use ontolake_sparql::Compiled;
use ontolake_sparql::iq::{Block, Expr, Input, SortKey, Var, Vars, vars_of};

use self::cut::{Cut, Reach};
use self::direct::Leaf;
use self::home::{Home, Reads};
use self::node::Node;
pub(crate) use self::runnable::Runnable;
pub(crate) use self::session::task_context;
use self::sql::{Attempt, Obstacle, Writer};
use crate::leaf::Scope;
use crate::results::Column;
use crate::stack::deep;

pub(crate) struct Planned {
    /// Its first columns are `columns`, each of a type that casts to text.
    logical: LogicalPlan,
    pub columns: Vec<Column>,
    /// Each with its source.
    pub statements: Vec<(Arc<str>, String)>,
    /// What kept operators out of the sources.
    pub obstacles: Vec<String>,
    /// What is behind the scans that stand for joins across sources.
    joins: Vec<Arc<federate::Join>>,
    pub scope: Arc<Scope>,
    /// It is for the workers of a cluster.
    spreads: bool,
    last_leaf: Option<Leaf>,
}

impl Planned {
    /// It blocks and recurses.
    pub fn runnable(&self) -> Result<Runnable> {
        #[cfg(feature = "cluster")]
        if self.spreads {
            return Ok(Runnable::Spread(self.logical.clone().into()));
        }
        Runnable::of(&self.logical, self.last_leaf.as_ref())
    }

    /// The plan, for people.
    pub fn text(&self) -> String {
        let joins = self.joins.iter().rev().map(|join| format!("\n\n{join}"));
        let place = self.spreads.then(|| "\n\nIt runs on the workers of the cluster.".to_owned());
        [self.logical.display_indent().to_string()].into_iter().chain(joins).chain(place).collect()
    }
}

/// For planning that is done while a query runs.
async fn on_large_stack<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    deep(work).await.map_err(|error| DataFusionError::Execution(error.to_string()))?
}

/// Without `pushdown`, sources compute only what their mappings leave to them.
pub(crate) fn plan(compiled: &Compiled, scope: &Arc<Scope>, pushdown: bool) -> Result<Planned> {
    let mut planner = Planner::new(scope.clone(), compiled.vars.clone(), pushdown);
    #[cfg(feature = "cluster")]
    planner.consider_cluster(&compiled.iq);
    let (slim, outputs) = without_copies(&compiled.iq);
    let rows = planner.split(&slim).unwrap_or_else(|| planner.block(&slim, false));
    let rows = rows?.project(&outputs)?;
    let (logical, columns) = terms::build(rows, &compiled.columns)?;
    let is_lake = |(source, _): &(Arc<str>, String)| scope.sources.lakes.contains_key(source);
    let spreads =
        planner.spreads && (planner.statements.len() > 1 || planner.statements.iter().any(is_lake));
    if spreads {
        planner.statements.iter().for_each(|(source, _)| scope.expect(source));
    }
    let obstacles = planner.obstacles.into_iter().map(|obstacle| obstacle.0).collect();
    Ok(Planned {
        logical,
        columns,
        statements: planner.statements,
        obstacles,
        joins: planner.joins,
        scope: planner.scope,
        spreads,
        last_leaf: planner.last_leaf,
    })
}

/// Whether a slice may well be met by the first rows of a join.
fn is_soon_met(keys: &[SortKey], offset: u64, limit: Option<u64>) -> bool {
    keys.is_empty() && limit.is_some_and(|limit| offset.saturating_add(limit) <= 1000)
}

pub(crate) fn reads_only(compiled: &Compiled, source: &str) -> bool {
    Reads::of(&compiled.iq).sources.iter().all(|own| **own == *source)
}

/// The block without its constant and repeated outputs, which no source need send; and all its
/// outputs, over those that are left.
fn without_copies(block: &Block) -> (Block, Vec<(Var, Expr)>) {
    let mut first: IndexMap<&Expr, Var> = IndexMap::new();
    let outputs = block.outputs.iter().map(|(var, expr)| match expr {
        Expr::Const(_) => (*var, expr.clone()),
        _ if expr.is_volatile() => (*var, (*var).into()),
        _ => (*var, (*first.entry(expr).or_insert(*var)).into()),
    });
    let (outputs, mut slim): (Vec<_>, _) = (outputs.collect(), block.clone());
    slim.outputs.retain(|(var, _)| outputs.contains(&(*var, (*var).into())));
    (slim, outputs)
}

struct Planner {
    scope: Arc<Scope>,
    vars: Vars,
    pushdown: bool,
    /// Leaves are offered to the workers of a cluster.
    spreads: bool,
    statements: Vec<(Arc<str>, String)>,
    obstacles: IndexSet<Obstacle>,
    joins: Vec<Arc<federate::Join>>,
    last_leaf: Option<Leaf>,
}

/// A statement whose columns are `vars`.
struct Remote {
    source: Arc<str>,
    statement: Statement,
    vars: Vec<Var>,
    /// What it computes, if a cluster may split it.
    block: Option<Block>,
}

impl Planner {
    fn new(scope: Arc<Scope>, vars: Vars, pushdown: bool) -> Planner {
        Planner {
            scope,
            vars,
            pushdown,
            spreads: false,
            statements: Vec::new(),
            obstacles: IndexSet::new(),
            joins: Vec::new(),
            last_leaf: None,
        }
    }

    /// `is_limited` tells that only the first few rows will be read.
    fn block(&mut self, block: &Block, is_limited: bool) -> Result<Node> {
        if block.is_empty() {
            return Node::values(&block.vars(), &[], &[]);
        }
        if let Some(remote) = self.whole(block) {
            return self.leaf(remote);
        }
        let cut = self.cut(block)?;
        let is_join = cut.remotes.len() + cut.inputs.len() + cut.sides.len() > 1;
        if is_join
            && (self.pushdown && !Reads::of(block).sources.is_empty()
                || federate::needs_keys(block))
        {
            return self.federate(cut, is_limited);
        }
        let remotes = cut.remotes.into_iter().map(|(remote, _)| self.leaf(remote));
        let mut parts = remotes.collect::<Result<Vec<_>>>()?;
        for input in cut.inputs {
            parts.push(self.input(input, &cut.filters, is_limited)?);
        }
        let sides = cut
            .sides
            .into_iter()
            .map(|(side, on)| Ok((side.kind, self.block(&side.block, false)?, on)));
        let sides = sides.collect::<Result<_>>()?;
        join::all(parts, sides, cut.filters, &cut.outputs, &mut self.vars)
    }

    /// The block as one statement, if one source can compute it.
    fn whole(&mut self, block: &Block) -> Option<Remote> {
        let source = match Home::of_block(block, &self.scope) {
            _ if !self.pushdown => return None,
            Home::Source(source) => source,
            Home::Anywhere => return None,
            Home::Nowhere(obstacle) => return self.noted(Err(obstacle)),
        };
        let statement =
            Writer::new(&self.scope, &source).and_then(|mut writer| writer.statement(block));
        let (statement, vars) = (self.noted(statement)?, block.vars());
        Some(Remote { statement, source, vars, block: self.spreads.then(|| block.clone()) })
    }

    fn noted<T>(&mut self, attempt: Attempt<T>) -> Option<T> {
        attempt.map_err(|obstacle| self.obstacles.insert(obstacle)).ok()
    }

    fn cut<'b>(&mut self, block: &'b Block) -> Result<Cut<'b>> {
        let mut cut =
            |reach| cut::cut(block, reach, &self.scope, &mut self.vars, &mut self.obstacles);
        // A source's limits on a statement show only when it is written.
        let mut reaches =
            [usize::MAX, 16, 1].map(Reach::Inputs).into_iter().filter(|_| self.pushdown);
        let mut cut = match reaches.find_map(|reach| cut(reach).ok()) {
            Some(cut) => cut,
            None => {
                cut(Reach::Native).map_err(|obstacle| DataFusionError::Execution(obstacle.0))?
            }
        };
        for (remote, block) in cut.remotes.iter_mut().filter(|_| self.spreads) {
            remote.block = Some(block.clone());
        }
        Ok(cut)
    }

    fn leaf(&mut self, remote: Remote) -> Result<Node> {
        let Remote { source, statement, vars, .. } = remote;
        self.statements.push((source.clone(), statement.sql.clone()));
        let table = self.scope.table(&source, statement.clone())?;
        #[cfg(feature = "cluster")]
        let table = self.offer_statement(table, &source, remote.block);
        let node = Node::scan(&source, table.clone(), &vars);
        self.last_leaf = Some(Leaf { source, statement, table });
        node
    }

    /// An input whose outermost operator runs in Arrow. The caller applies `filters` to it.
    fn input(&mut self, input: &Input, filters: &[Expr], is_limited: bool) -> Result<Node> {
        match input {
            Input::Scan(scan) => self
                .outside_sql(scan, filters)
                .unwrap_or_else(|| self.block(&input.clone().into(), false)),
            Input::Values(values) => {
                let places: Vec<usize> = values.columns.iter().map(|(_, place)| *place).collect();
                Node::values(&input.vars(), &places, &values.table.rows)
            }
            Input::Block(block) => self.block(block, is_limited),
            Input::Union { vars, branches } => self.union(vars, branches, is_limited),
            Input::Distinct(block) => self.block(block, is_limited)?.distinct(),
            Input::Group { input, keys, aggregates } => self.group(input, keys, aggregates),
            Input::Order { input, keys, offset, limit } => self.order(input, keys, *offset, *limit),
            Input::Rank { input, partition, keys, rank } => {
                self.block(input, false)?.rank(partition, keys, *rank)
            }
            Input::Closure(closure) => self.closure(closure),
        }
    }

    /// Each source gets its branches in one statement.
    fn union(&mut self, vars: &[Var], branches: &[Block], is_limited: bool) -> Result<Node> {
        let mut by_source: IndexMap<Arc<str>, Vec<(&Block, Remote)>> = IndexMap::new();
        let mut nodes = Vec::new();
        for branch in branches.iter().filter(|branch| !branch.is_empty()) {
            match self.whole(branch) {
                Some(remote) => {
                    by_source.entry(remote.source.clone()).or_default().push((branch, remote))
                }
                None => nodes.push(self.block(branch, is_limited)?),
            }
        }
        for own in by_source.into_values() {
            let (branches, apart): (Vec<Block>, Vec<Remote>) =
                own.into_iter().map(|(branch, remote)| (branch.clone(), remote)).unzip();
            let together = self.whole(&Input::Union { vars: vars.to_vec(), branches }.into());
            for remote in together.map_or(apart, |remote| vec![remote]) {
                nodes.push(self.leaf(remote)?);
            }
        }
        Node::union(vars, nodes)
    }

    /// What is computed but not sorted by can wait until after the source has sorted and sliced.
    fn order(
        &mut self,
        block: &Block,
        keys: &[SortKey],
        offset: u64,
        limit: Option<u64>,
    ) -> Result<Node> {
        let is_key = |var: Var| keys.iter().any(|key| key.var == var);
        let (early, late): (Vec<_>, Vec<_>) =
            block.outputs.iter().cloned().partition(|(var, _)| is_key(*var));
        if late.iter().any(|(_, expr)| !expr.args().is_empty())
            && !late.iter().any(|(_, expr)| expr.is_native())
        {
            let read =
                vars_of(late.iter().map(|(_, expr)| expr)).into_iter().filter(|var| !is_key(*var));
            let sorted = Block::passing(early.iter().map(|(var, _)| *var));
            let input = Block { outputs: [early, Block::passing(read)].concat(), ..block.clone() };
            if let Some(remote) =
                self.whole(&Input::Order { input, keys: keys.to_vec(), offset, limit }.into())
            {
                return self.leaf(remote)?.project(&[sorted, late].concat());
            }
        }
        self.block(block, is_soon_met(keys, offset, limit))?.order(keys, offset, limit)
    }
}

pub(crate) fn general_schema(
    types: &[ontolake_catalog::value::Type],
) -> arrow::datatypes::SchemaRef {
    let types = types.iter().copied().map(ontolake_connectors::ColumnType::general);
    ontolake_connectors::arrow_schema(&types.collect::<Vec<_>>())
}
