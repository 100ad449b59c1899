//! Turns IQ into a [`SourcePlan`], and that into operators.
//!
//! Each block is first offered whole to its one source ([`sql`]). Failing that, it is [`cut`] into
//! the largest parts that sources can compute. Parts in databases and services are joined by a
//! [`bind_join`], and the rest in an order that the estimates give ([`join_order`]).

mod aggregate;
mod bind_join;
mod closure;
mod cut;
mod display;
mod dynamic_filters;
pub(crate) mod estimate;
mod implied_filters;
mod join;
mod join_order;
pub(crate) mod physical;
pub(crate) mod placement;
mod runnable;
mod shared;
mod sort;
pub(crate) mod source_plan;
mod spatial_join;
mod split;
pub(crate) mod sql;
mod unbound_keys;

use std::sync::Arc;

use datafusion::error::{DataFusionError, Result};
use indexmap::{IndexMap, IndexSet};
use ontolake_connectors::ColumnType;
use ontolake_connectors::sql::Statement;
use ontolake_sparql::iq::{Block, Expr, Input, Scan, SortKey, Var, Vars, vars_of};
use ontolake_sparql::{Cancellation, Compiled};

use self::cut::{Cut, PushdownLevel};
use self::estimate::Estimate;
use self::implied_filters::{bounding_boxes, implied_filters};
use self::placement::{Placement, Reads};
use self::runnable::Unread;
pub(crate) use self::runnable::{Distributor, Runnable};
use self::shared::Repeated;
use self::source_plan::{Node, ScanNode, SourcePlan};
use self::sql::{Attempt, Obstacle, Writer};
use crate::kernels::Layout;
use crate::sources::{QueryContext, SourceScan};

pub(crate) struct Planned {
    /// The plan, which has a column for each of the query's.
    pub work: Runnable,
    /// The reasons why some operators could not be pushed down to the sources.
    pub obstacles: Vec<String>,
}

/// Plans a query, and announces to `query` what it will read. With a `distributor`, a large query
/// is planned for the workers of a cluster. It needs a large stack.
pub(crate) fn plan(
    compiled: &Compiled,
    query: &Arc<QueryContext>,
    distributor: Option<Arc<dyn Distributor>>,
    cancellation: &Cancellation,
) -> Result<Planned> {
    query.admit(compiled)?;
    let mut planner = Planner::new(query.clone(), compiled.vars.clone(), cancellation);
    planner.is_distributed = distributor.as_ref().is_some_and(|it| it.wants(&compiled.iq, query));
    let (slim, outputs) = without_copies(&compiled.iq);
    planner.repeated = Repeated::of(&slim);
    let rows = planner.split(&slim).map_or_else(|| planner.block(&slim, false), Ok)?;
    let plan = rows.project(&outputs).terms(&compiled.columns)?;
    let statements = if planner.is_distributed { plan.statements() } else { Vec::new() };
    let is_lake = |(source, _): &(Arc<str>, String)| query.sources.lake(source).is_some();
    let distributor =
        distributor.filter(|_| statements.len() > 1 || statements.iter().any(is_lake));
    if distributor.is_some() {
        statements.iter().for_each(|(source, _)| query.require_snapshot(source));
    }
    Ok(Planned {
        work: Runnable::new(plan, distributor, Unread::announced(&compiled.unread, query))?,
        obstacles: planner.obstacles.into_iter().map(|obstacle| obstacle.0).collect(),
    })
}

/// Whether a LIMIT is likely to be met by the first rows of a join.
pub(crate) fn is_soon_met(keys: &[SortKey], offset: u64, limit: Option<u64>) -> bool {
    keys.is_empty() && limit.is_some_and(|limit| offset.saturating_add(limit) <= 1000)
}

pub(crate) fn reads_only(compiled: &Compiled, source: &str) -> bool {
    Reads::of(&compiled.iq).sources.iter().all(|own| **own == *source)
}

/// Removes a block's constant and repeated outputs, which no source need send. It also returns the
/// definitions of all the outputs over those that are left.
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
    query: Arc<QueryContext>,
    vars: Vars,
    cancellation: Cancellation,
    /// Whether work is pushed down. If not, sources compute only what their mappings say.
    pushdown: bool,
    /// Whether the plan's leaves are offered to the workers of a cluster.
    is_distributed: bool,
    obstacles: IndexSet<Obstacle>,
    repeated: Repeated,
}

/// A statement whose columns are `vars`.
pub(crate) struct SourceStatement {
    pub source: Arc<str>,
    pub statement: Statement,
    vars: Vec<Var>,
    estimate: Estimate,
    /// The block that it computes and an unused variable, if a cluster may split the statement.
    pub block: Option<(Block, Var)>,
}

impl SourceStatement {
    fn new(source: Arc<str>, statement: Statement, block: &Block) -> SourceStatement {
        SourceStatement {
            source,
            statement,
            vars: block.vars(),
            estimate: Estimate::of(block),
            block: None,
        }
    }

    fn layout(&self) -> Layout {
        Layout(self.vars.iter().copied().zip(self.statement.types.iter().cloned()).collect())
    }
}

impl Planner {
    fn new(query: Arc<QueryContext>, vars: Vars, cancellation: &Cancellation) -> Planner {
        let (obstacles, repeated) = Default::default();
        let (pushdown, cancellation) = (query.sources.settings.pushdown, cancellation.clone());
        Planner { query, vars, cancellation, pushdown, is_distributed: false, obstacles, repeated }
    }

    /// Plans a block. `is_limited` tells that only its first few rows will be read.
    fn block(&mut self, block: &Block, is_limited: bool) -> Result<SourcePlan> {
        self.cancellation.check().map_err(|error| DataFusionError::External(error.into()))?;
        if block.is_empty() {
            return SourcePlan::empty(&block.vars());
        }
        if let Some(remote) = self.whole(block) {
            return Ok(self.leaf(remote));
        }
        let implied = if self.pushdown { implied_filters(block) } else { Vec::new() };
        let boxes = if self.pushdown { bounding_boxes(block) } else { Vec::new() };
        let filtered = (!implied.is_empty() || !boxes.is_empty()).then(|| Block {
            filters: [boxes, block.filters.clone(), implied].concat(),
            ..block.clone()
        });
        let block = filtered.as_ref().unwrap_or(block);
        let cut = self.cut(block)?;
        let is_join = cut.remotes.len() + cut.inputs.len() + cut.sides.len() > 1;
        // Dynamic filters do for files what keys do for a statement, but they carry no boxes.
        let gains_by_keys =
            || !Reads::of(block).only_files(&self.query) || bind_join::joins_shapes(block);
        if is_join && (self.pushdown && gains_by_keys() || bind_join::needs_keys(block)) {
            return self.bind_join(cut, Estimate::of(block), is_limited);
        }
        let mut parts: Vec<_> = cut.remotes.into_iter().map(|(it, _)| self.leaf(it)).collect();
        for input in cut.inputs {
            parts.push(self.input(input, &cut.filters, is_limited)?);
        }
        let sides = cut
            .sides
            .into_iter()
            .map(|(side, on)| Ok((side.kind, self.block(&side.block, false)?, on)));
        let sides = sides.collect::<Result<_>>()?;
        join_order::all(parts, sides, cut.filters, &cut.outputs, &mut self.vars)
    }

    /// Writes the block as one statement, if one source can compute it.
    fn whole(&mut self, block: &Block) -> Option<SourceStatement> {
        let source = match Placement::of_block(block, &self.query) {
            _ if !self.pushdown => return None,
            Placement::Source(source) => source,
            Placement::Anywhere => return None,
            Placement::Nowhere(obstacle) => return self.noted(Err(obstacle)),
        };
        let statement =
            Writer::new(&self.query, &source).and_then(|mut writer| writer.statement(block));
        let mut remote = SourceStatement::new(source, self.noted(statement)?, block);
        self.offer(&mut remote, block);
        Some(remote)
    }

    /// Lets a cluster split the statement, which computes `block`.
    fn offer(&mut self, remote: &mut SourceStatement, block: &Block) {
        remote.block =
            self.is_distributed.then(|| (block.clone(), self.vars.fresh(Expr::TRUE.ty())));
    }

    fn noted<T>(&mut self, attempt: Attempt<T>) -> Option<T> {
        attempt.map_err(|obstacle| self.obstacles.insert(obstacle)).ok()
    }

    fn cut<'b>(&mut self, block: &'b Block) -> Result<Cut<'b>> {
        let mut cut =
            |reach| cut::cut(block, reach, &self.query, &mut self.vars, &mut self.obstacles);
        // A source's size limits show only when a statement is written, so smaller ones follow.
        let mut reaches =
            [usize::MAX, 16, 1].map(PushdownLevel::Inputs).into_iter().filter(|_| self.pushdown);
        let mut cut = match reaches.find_map(|reach| cut(reach).ok()) {
            Some(cut) => cut,
            None => cut(PushdownLevel::Native)
                .map_err(|obstacle| DataFusionError::Execution(obstacle.0))?,
        };
        cut.remotes.iter_mut().for_each(|(remote, block)| self.offer(remote, block));
        Ok(cut)
    }

    fn leaf(&mut self, remote: SourceStatement) -> SourcePlan {
        self.query.require_connection(&remote.source);
        let (layout, estimate) = (remote.layout(), remote.estimate.clone());
        SourcePlan::leaf(Node::Sql(remote.into()), layout, estimate)
    }

    /// Plans an input whose outermost operator runs locally. The caller applies `filters` to it.
    fn input(&mut self, input: &Input, filters: &[Expr], is_limited: bool) -> Result<SourcePlan> {
        match input {
            Input::Scan(scan) => self.scan(scan, filters),
            Input::Values(values) => {
                let places: Vec<usize> = values.columns.iter().map(|(_, place)| *place).collect();
                SourcePlan::values(&input.vars(), &places, &values.table.rows)
            }
            Input::Block(block) => self.block(block, is_limited),
            Input::Union { vars, branches } => self.union(vars, branches, is_limited),
            Input::Distinct(block) => self.block(block, is_limited)?.distinct(&mut self.vars),
            Input::Group { input: rows, keys, aggregates } => {
                self.shared(input, |planner| planner.group(rows, keys, aggregates))
            }
            Input::Order { input, keys, offset, limit } => self.order(input, keys, *offset, *limit),
            Input::Rank { input, partition, keys, rank } => {
                Ok(self.block(input, false)?.rank(partition, keys, *rank, &mut self.vars))
            }
            Input::Closure(closure) => self.closure(closure),
        }
    }

    fn scan(&mut self, scan: &Scan, filters: &[Expr]) -> Result<SourcePlan> {
        let input = Input::Scan(scan.clone());
        let (source, estimate) =
            (self.query.sources.of(&scan.relation), Estimate::of_input(&input));
        match source.scan(scan, filters) {
            None => self.block(&input.into(), false),
            Some(SourceScan::Service(call)) => {
                let columns =
                    scan.columns.iter().map(|(var, _)| (*var, ColumnType::general(var.ty)));
                let node = Node::Service(scan.relation.source.clone(), call.into());
                Ok(SourcePlan::leaf(node, Layout(columns.collect()), estimate))
            }
            Some(SourceScan::Lake(read, sources)) => {
                sources.iter().for_each(|source| self.query.require_any_table(source));
                let layout = read.output();
                let node = ScanNode {
                    scan: read.into(),
                    table_rows: estimate.rows,
                    takes_filters: self.pushdown,
                    dynamic_filters: Vec::new(),
                };
                Ok(SourcePlan::leaf(Node::LakeScan(node), layout, estimate))
            }
        }
    }

    /// Plans a union, in which each source gets all its branches in one statement.
    fn union(&mut self, vars: &[Var], branches: &[Block], is_limited: bool) -> Result<SourcePlan> {
        let mut by_source: IndexMap<Arc<str>, Vec<(&Block, SourceStatement)>> = IndexMap::new();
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
            let (branches, apart): (Vec<Block>, Vec<SourceStatement>) =
                own.into_iter().map(|(branch, remote)| (branch.clone(), remote)).unzip();
            let together = self.whole(&Input::Union { vars: vars.to_vec(), branches }.into());
            for remote in together.map_or(apart, |remote| vec![remote]) {
                nodes.push(self.leaf(remote));
            }
        }
        SourcePlan::union(vars, nodes)
    }

    /// Plans a sort. Columns that are no sort keys can be computed after the source has sorted.
    fn order(
        &mut self,
        block: &Block,
        keys: &[SortKey],
        offset: u64,
        limit: Option<u64>,
    ) -> Result<SourcePlan> {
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
                return Ok(self.leaf(remote).project(&[sorted, late].concat()));
            }
        }
        self.block(block, is_soon_met(keys, offset, limit))?.order(
            keys,
            offset,
            limit,
            &mut self.vars,
        )
    }
}
