//! From IQ to a DataFusion plan whose leaves are SQL statements.
//!
//! Each block is first offered whole to its one source ([`sql`]). Failing that, it is [`cut`]
//! into the largest parts that sources can compute, and the rest runs in Arrow ([`node`]).

mod aggregate;
mod closure;
mod column;
mod cut;
mod expression;
mod function;
mod home;
mod join;
mod node;
mod session;
mod sql;
mod terms;

use std::sync::Arc;

use datafusion::error::{DataFusionError, Result};
use datafusion::logical_expr::LogicalPlan;
use indexmap::{IndexMap, IndexSet};
use ontolake_connectors::sql::Statement;
use ontolake_sparql::Compiled;
use ontolake_sparql::iq::{Block, Input, SortKey, Var, Vars, vars_of};

use self::cut::{Cut, Reach};
use self::home::Home;
use self::node::Node;
pub(crate) use self::session::{physical, task_context};
use self::sql::{Attempt, Obstacle, Writer};
use crate::answer::Column;
use crate::leaf::Scope;

pub(crate) struct Planned {
    /// Its first columns are `columns`, each of a type that casts to text.
    pub logical: LogicalPlan,
    pub columns: Vec<Column>,
    /// Each with its source.
    pub statements: Vec<(Arc<str>, String)>,
    /// What kept operators out of the sources.
    pub obstacles: Vec<String>,
}

/// Without `pushdown`, sources compute only what their mappings leave to them.
pub(crate) fn plan(compiled: &Compiled, scope: &Arc<Scope>, pushdown: bool) -> Result<Planned> {
    let mut planner = Planner::new(scope.clone(), compiled.vars.clone(), pushdown);
    let rows = planner.block(&compiled.iq)?;
    let (logical, columns) = terms::build(rows, &compiled.columns)?;
    let obstacles = planner.obstacles.into_iter().map(|obstacle| obstacle.0).collect();
    Ok(Planned { logical, columns, statements: planner.statements, obstacles })
}

struct Planner {
    scope: Arc<Scope>,
    vars: Vars,
    pushdown: bool,
    statements: Vec<(Arc<str>, String)>,
    obstacles: IndexSet<Obstacle>,
}

/// A statement whose columns are `vars`.
struct Remote {
    source: Arc<str>,
    statement: Statement,
    vars: Vec<Var>,
}

impl Planner {
    fn new(scope: Arc<Scope>, vars: Vars, pushdown: bool) -> Planner {
        Planner { scope, vars, pushdown, statements: Vec::new(), obstacles: IndexSet::new() }
    }

    fn block(&mut self, block: &Block) -> Result<Node> {
        if block.is_empty() {
            return Node::values(&block.vars(), &[], &[]);
        }
        if let Some(remote) = self.whole(block) {
            return self.leaf(remote);
        }
        let cut = self.cut(block)?;
        let remotes = cut.remotes.into_iter().map(|remote| self.leaf(remote));
        let mut parts = remotes.collect::<Result<Vec<_>>>()?;
        for input in cut.inputs {
            parts.push(self.input(input)?);
        }
        let sides =
            cut.sides.into_iter().map(|(side, on)| Ok((side.kind, self.block(&side.block)?, on)));
        let sides = sides.collect::<Result<_>>()?;
        join::all(parts, sides, cut.filters, &cut.outputs, &mut self.vars)
    }

    /// The block as one statement, if one source can compute it.
    fn whole(&mut self, block: &Block) -> Option<Remote> {
        let source = match Home::of_block(block) {
            _ if !self.pushdown => return None,
            Home::Source(source) => source,
            Home::Anywhere => return None,
            Home::Nowhere(obstacle) => return self.noted(Err(obstacle)),
        };
        let statement =
            Writer::new(&self.scope, &source).and_then(|mut writer| writer.statement(block));
        Some(Remote { statement: self.noted(statement)?, source, vars: block.vars() })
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
        match reaches.find_map(|reach| cut(reach).ok()) {
            Some(cut) => Ok(cut),
            None => cut(Reach::Native).map_err(|obstacle| DataFusionError::Execution(obstacle.0)),
        }
    }

    fn leaf(&mut self, Remote { source, statement, vars }: Remote) -> Result<Node> {
        self.statements.push((source.clone(), statement.sql.clone()));
        Node::scan(&source, self.scope.table(&source, statement), &vars)
    }

    /// An input whose outermost operator runs in Arrow.
    fn input(&mut self, input: &Input) -> Result<Node> {
        match input {
            Input::Scan(_) => self.block(&input.clone().into()),
            Input::Values(values) => {
                let places: Vec<usize> = values.columns.iter().map(|(_, place)| *place).collect();
                Node::values(&input.vars(), &places, &values.table.rows)
            }
            Input::Block(block) => self.block(block),
            Input::Union { vars, branches } => self.union(vars, branches),
            Input::Distinct(block) => self.block(block)?.distinct(),
            Input::Group { input, keys, aggregates } => {
                aggregate::group(self.block(input)?, keys, aggregates)
            }
            Input::Order { input, keys, offset, limit } => self.order(input, keys, *offset, *limit),
            Input::Rank { input, partition, keys, rank } => {
                self.block(input)?.rank(partition, keys, *rank)
            }
            Input::Closure(closure) => self.closure(closure),
        }
    }

    /// Each source gets its branches in one statement.
    fn union(&mut self, vars: &[Var], branches: &[Block]) -> Result<Node> {
        let mut by_source: IndexMap<Arc<str>, Vec<(&Block, Remote)>> = IndexMap::new();
        let mut nodes = Vec::new();
        for branch in branches.iter().filter(|branch| !branch.is_empty()) {
            match self.whole(branch) {
                Some(remote) => {
                    by_source.entry(remote.source.clone()).or_default().push((branch, remote))
                }
                None => nodes.push(self.block(branch)?),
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
        self.block(block)?.order(keys, offset, limit)
    }
}
