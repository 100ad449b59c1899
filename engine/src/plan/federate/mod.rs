//! Joins whose parts are in different places, decided while the query runs.
//!
//! The parts that are expected to be small are read first, at the same time. Their keys go into
//! the statements of the others ([`run`], [`keys`]). A part that outgrows its estimate is stopped,
//! and asked again once there are keys for it. Then the parts are joined in an order that their
//! real sizes suggest. Every condition is applied in that join, so keys only save work.

mod group;
mod keys;
mod links;
mod order;
mod restrict;
mod run;
mod tuning;

use std::collections::BTreeSet;
use std::fmt;
use std::sync::{Arc, Mutex, OnceLock};

use datafusion::error::Result;
use datafusion::logical_expr::LogicalPlan;
use ontolake_catalog::schema::RelationName;
use ontolake_catalog::value::Type;
use ontolake_sparql::iq::{Block, Expr, Input, SideKind, Var, Vars, vars_of};

use self::links::{Key, Link};
use self::tuning::Tuning;
use super::cut::Cut;
use super::estimate::Estimate;
use super::home::Reads;
use super::node::Node;
use super::{Planner, Remote, Runnable, join};
use crate::leaf::{scoped, stream_table};

/// A block, as blocks that each get their own rows.
struct Split {
    /// Each with the filters that only it reads.
    inner: Vec<Block>,
    sides: Vec<(SideKind, Block, Vec<Expr>)>,
    filters: Vec<Expr>,
    outputs: Vec<(Var, Expr)>,
}

struct Part {
    block: Block,
    /// What its rows hold: the block's outputs, and the keys that are computed from them.
    columns: Vec<(Var, Expr)>,
    /// All its rows, with these columns.
    whole: LogicalPlan,
    /// The same, from the start if it needs no operators, or else once it has been asked for.
    ready: OnceLock<Runnable>,
    estimate: Estimate,
    sources: BTreeSet<Arc<str>>,
    /// `None` in the inner join.
    side: Option<(SideKind, Vec<Expr>)>,
}

pub(super) struct Join {
    label: String,
    vars: Vars,
    pushdown: bool,
    tuning: &'static Tuning,
    /// The inner ones first.
    parts: Vec<Part>,
    /// Columns of inner parts that must be the same.
    classes: Vec<Vec<Key>>,
    links: Vec<Link>,
    filters: Vec<Expr>,
    outputs: Vec<(Var, Expr)>,
    /// Only its first few rows will be read.
    is_limited: bool,
    /// The order that its last run took, and the plan for that.
    latest: Mutex<Option<(Vec<usize>, Runnable)>>,
}

/// Whether a block's `SERVICE` gets its endpoints from a join.
pub(super) fn needs_keys(block: &Block) -> bool {
    let mut relations =
        block.inputs.iter().filter_map(Input::as_scan).map(|scan| &scan.relation.name);
    relations.any(|name| matches!(name, RelationName::Service(clause) if clause.endpoint.is_none()))
        || block.children().any(needs_keys)
}

/// Whether two runs of a block give the same rows.
fn is_repeatable(block: &Block) -> bool {
    let varies = |input: &Input| match input {
        Input::Order { .. } | Input::Rank { .. } => true,
        Input::Scan(scan) => !matches!(scan.relation.name, RelationName::Table(_)),
        _ => false,
    };
    !block.exprs().any(Expr::is_volatile)
        && !block.inputs.iter().any(varies)
        && block.children().all(is_repeatable)
}

impl Split {
    /// With the filters that each inner part was given, over its outputs before they were pruned.
    fn new(cut: &Cut<'_>) -> (Split, Vec<Vec<Expr>>) {
        let mut filters = cut.filters.clone();
        let remotes = cut.remotes.iter().map(|(_, block)| block.clone());
        let mut inner: Vec<Block> =
            remotes.chain(cut.inputs.iter().map(|input| Input::clone(input).into())).collect();
        let mut given = Vec::new();
        for part in &mut inner {
            let vars = part.vars();
            let is_own = |filter: &mut Expr| {
                !join::waits(filter) && !filter.mentions(|var| !vars.contains(&var))
            };
            let own: Vec<Expr> = filters.extract_if(.., is_own).collect();
            own.iter().for_each(|filter| part.restrict(filter));
            given.push(own);
        }
        let sides: Vec<_> = cut
            .sides
            .iter()
            .map(|(side, on)| (side.kind, side.block.clone(), on.clone()))
            .collect();
        let on = sides.iter().flat_map(|(_, _, on)| on);
        let read = vars_of(on.chain(&filters).chain(cut.outputs.iter().map(|(_, expr)| expr)));
        inner.iter_mut().for_each(|part| part.outputs.retain(|(var, _)| read.contains(var)));
        (Split { inner, sides, filters, outputs: cut.outputs.clone() }, given)
    }
}

impl Planner {
    pub(super) fn federate(&mut self, cut: Cut<'_>, is_limited: bool) -> Result<Node> {
        let (mut split, given) = Split::new(&cut);
        let remotes: Vec<Remote> = cut.remotes.into_iter().map(|(remote, _)| remote).collect();
        let (mut remotes, mut inputs) = (remotes.into_iter(), cut.inputs.into_iter());
        let mut nodes = Vec::new();
        for filters in given {
            let node = match (remotes.next(), &mut inputs) {
                (Some(remote), _) => self.leaf(remote)?,
                (None, inputs) => {
                    inputs.next().map_or_else(Node::unit, |it| self.input(it, &filters, false))?
                }
            };
            nodes.push((node.filter(filters)?, self.last_leaf.take()));
        }
        for (_, block, _) in &split.sides {
            nodes.push((self.block(block, false)?, self.last_leaf.take()));
        }

        let found = links::find(&mut split, &mut self.vars);
        let Split { inner, sides, filters, outputs } = split;
        let blocks = inner.into_iter().map(|block| (block, None));
        let blocks =
            blocks.chain(sides.into_iter().map(|(kind, block, on)| (block, Some((kind, on)))));
        let mut parts = Vec::new();
        for (((block, side), (node, leaf)), columns) in blocks.zip(nodes).zip(found.columns) {
            let (estimate, sources) = (Estimate::of(&block), Reads::of(&block).sources);
            sources.iter().for_each(|source| self.scope.expect(source));
            let whole = node.project(&columns)?.plan;
            let ready = Runnable::direct(&whole, leaf.as_ref())?.map(OnceLock::from);
            let ready = ready.unwrap_or_default();
            parts.push(Part { block, columns, whole, ready, estimate, sources, side });
        }

        let vars: Vec<Var> = outputs.iter().map(|(var, _)| *var).collect();
        let join = Arc::new(Join {
            label: format!("join_{}", self.joins.len() + 1),
            vars: self.vars.clone(),
            pushdown: self.pushdown,
            tuning: Tuning::of(&self.scope),
            is_limited: is_limited && parts.iter().all(|part| is_repeatable(&part.block)),
            parts,
            classes: found.classes,
            links: found.links,
            filters,
            outputs,
            latest: Mutex::default(),
        });
        let types: Vec<Type> = vars.iter().map(|var| var.ty).collect();
        let own = join.clone();
        let table = stream_table(crate::plan::general_schema(&types), move |context| {
            scoped(context, |scope, context| run::start(own.clone(), scope, context))
        })?;
        #[cfg(feature = "cluster")]
        let table = match self.spreads && !join.parts.iter().any(|part| needs_keys(&part.block)) {
            true => super::cluster::offer_join(table, join.without_keys()?, &vars)?,
            false => table,
        };
        self.joins.push(join.clone());
        Node::scan(&join.label, table, &vars)
    }
}

impl fmt::Display for Join {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} sends the keys of its small parts to the others:", self.label)?;
        self.parts.iter().try_for_each(|Part { whole, estimate, side, .. }| {
            let role = match side {
                None => "part",
                Some((SideKind::Left, _)) => "optional part",
                Some(_) => "part that rows are tested against",
            };
            let plan = whole.display_indent().to_string().replace('\n', "\n    ");
            write!(f, "\n  {role}, of about {:.0} rows without keys\n    {plan}", estimate.rows)
        })
    }
}

impl Part {
    fn vars(&self) -> Vec<Var> {
        self.columns.iter().map(|(var, _)| *var).collect()
    }

    /// A column's place, and what it is over the block's outputs.
    fn column(&self, var: Var) -> (usize, &Expr) {
        let at = self.columns.iter().position(|(own, _)| *own == var).expect("a key is a column");
        (at, &self.columns[at].1)
    }
}
