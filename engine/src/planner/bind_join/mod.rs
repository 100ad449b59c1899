//! Plans and runs bind joins, which send the keys of one source's rows to another source.
//!
//! The parts that are expected to be small are read first, at the same time. Their keys go into the
//! statements of the others ([`run`], [`keys`]). A part that outgrows its estimate is stopped, and
//! asked again once there are keys for it. Then the parts are joined in an order that their real
//! sizes suggest. Every condition is applied in that join, so keys only save work.
//!
//! A part in a lake's files is read early only if its keys are of use to a statement. Otherwise it
//! is scanned in that last join, by every core and under the join's dynamic filters.

mod boxes;
mod group;
mod keys;
mod links;
mod restrict;
mod run;
mod tuning;

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use datafusion::error::Result;
use ontolake_catalog::schema::RelationName;
use ontolake_connectors::ColumnType;
use ontolake_sparql::iq::{Block, Expr, Input, SideKind, SpatialCondition, Var, Vars, vars_of};

use self::links::{Key, Link, SpatialLink};
pub(super) use self::run::start;
use self::tuning::Tuning;
use super::cut::Cut;
use super::estimate::Estimate;
use super::placement::Reads;
use super::source_plan::{Node, SourcePlan};
use super::{Planner, SourceStatement, join, join_order};
use crate::kernels::Layout;

/// A block, split into smaller blocks whose rows are each fetched separately.
struct Split {
    /// The parts of the inner join, each with the filters that read only that part.
    inner: Vec<Block>,
    sides: Vec<(SideKind, Block, Vec<Expr>)>,
    filters: Vec<Expr>,
    outputs: Vec<(Var, Expr)>,
}

struct Part {
    block: Block,
    /// The part's columns: the block's outputs, and the keys that are computed from them.
    columns: Vec<(Var, Expr)>,
    /// The plan that gives all the part's rows, with these columns.
    whole: SourcePlan,
    estimate: Estimate,
    sources: BTreeSet<Arc<str>>,
    /// Whether the part reads files of lakes, and nothing else.
    is_files: bool,
    /// The kind of join and its condition, or `None` if the part is in the inner join.
    side: Option<(SideKind, Vec<Expr>)>,
}

pub(crate) struct Join {
    vars: Vars,
    pushdown: bool,
    tuning: &'static Tuning,
    /// The parts, with those of the inner join first.
    parts: Vec<Part>,
    /// The classes of columns of inner parts that must be equal.
    classes: Vec<Vec<Key>>,
    links: Vec<Link>,
    spatial: Vec<SpatialLink>,
    filters: Vec<Expr>,
    outputs: Vec<(Var, Expr)>,
    layout: Layout,
    /// Whether only the join's first few rows will be read.
    pub is_limited: bool,
    /// The plan that joined the parts in its last run, and the sizes that they had.
    latest: Mutex<Option<(Vec<run::Size>, Arc<SourcePlan>)>>,
}

/// Whether a block's `SERVICE` gets its endpoints from a join.
pub(super) fn needs_keys(block: &Block) -> bool {
    let mut relations =
        block.inputs.iter().filter_map(Input::as_scan).map(|scan| &scan.relation.name);
    relations.any(|name| matches!(name, RelationName::Service(clause) if clause.endpoint.is_none()))
        || block.children().any(needs_keys)
}

/// Whether one of a block's joins is on shapes that are near each other.
pub(super) fn joins_shapes(block: &Block) -> bool {
    let conditions = block.filters.iter().chain(block.sides.iter().flat_map(|side| &side.on));
    let mut spatial = conditions.filter_map(SpatialCondition::of);
    spatial.any(|it| it.shapes.iter().all(|shape| shape.as_const().is_none()))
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
    /// Splits a cut. It also returns the filters that each inner part got, over its old outputs.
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
    pub(super) fn bind_join(
        &mut self,
        cut: Cut<'_>,
        estimate: Estimate,
        is_limited: bool,
    ) -> Result<SourcePlan> {
        let (mut split, given) = Split::new(&cut);
        let remotes: Vec<SourceStatement> =
            cut.remotes.into_iter().map(|(remote, _)| remote).collect();
        let (mut remotes, mut inputs) = (remotes.into_iter(), cut.inputs.into_iter());
        let mut plans = Vec::new();
        for filters in given {
            let plan = match (remotes.next(), &mut inputs) {
                (Some(remote), _) => self.leaf(remote),
                (None, inputs) => inputs
                    .next()
                    .map_or_else(SourcePlan::unit, |it| self.input(it, &filters, false))?,
            };
            plans.push(plan.filter(filters));
        }
        for (_, block, _) in &split.sides {
            plans.push(self.block(block, false)?);
        }

        let found = links::find(&mut split, &mut self.vars);
        let Split { inner, sides, filters, outputs } = split;
        let blocks = inner.into_iter().map(|block| (block, None));
        let blocks =
            blocks.chain(sides.into_iter().map(|(kind, block, on)| (block, Some((kind, on)))));
        let mut parts = Vec::new();
        for (((block, side), plan), columns) in blocks.zip(plans).zip(found.columns) {
            let (estimate, reads) = (Estimate::of(&block), Reads::of(&block));
            let is_files = !reads.sources.is_empty() && reads.only_files(&self.query);
            let (whole, sources) = (plan.project(&columns), reads.sources);
            sources.iter().for_each(|source| self.query.require_snapshot(source));
            parts.push(Part { block, columns, whole, estimate, sources, is_files, side });
        }

        let mut all = Layout(parts.iter().flat_map(|part| part.whole.layout.0.clone()).collect());
        for part in &parts {
            if let Some((SideKind::Mark(mark), _)) = part.side {
                all.0.push((mark, ColumnType::general(mark.ty)));
            }
        }
        let layout = Layout(outputs.iter().map(|(var, it)| (*var, all.column_type(it))).collect());
        let join = Join {
            vars: self.vars.clone(),
            pushdown: self.pushdown,
            tuning: Tuning::of(&self.query),
            is_limited: is_limited && parts.iter().all(|part| is_repeatable(&part.block)),
            parts,
            classes: found.classes,
            links: found.links,
            spatial: found.spatial,
            filters,
            outputs,
            layout: layout.clone(),
            latest: Mutex::default(),
        };
        Ok(SourcePlan::leaf(Node::BindJoin(join.into()), layout, estimate))
    }
}

impl Join {
    /// Lists the pairs of a part that gives keys or a box, and the part that takes them.
    fn edges(&self) -> impl Iterator<Item = (usize, usize)> {
        let keys = self.links.iter().map(|link| (link.from.part, link.to.part));
        keys.chain(self.spatial.iter().map(|link| (link.from.part, link.to)))
    }

    /// Returns the plan of each part, as it is without keys.
    pub fn plans(&self) -> impl Iterator<Item = &SourcePlan> {
        self.parts.iter().map(|part| &part.whole)
    }

    /// Returns the expressions that the join computes over its parts.
    #[cfg(feature = "cluster")]
    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        let on = self.parts.iter().flat_map(|part| &part.side).flat_map(|(_, on)| on);
        on.chain(&self.filters).chain(self.outputs.iter().map(|(_, expr)| expr))
    }

    /// Plans a plain join of the parts, unless one needs keys. It needs a large stack.
    #[cfg(feature = "cluster")]
    pub fn without_keys(&self) -> Result<Option<SourcePlan>> {
        let is_possible = !self.parts.iter().any(|part| needs_keys(&part.block));
        is_possible.then(|| self.assembled(self.plans().cloned().collect())).transpose()
    }

    /// Joins `plans`, which give the rows of the parts. It needs a large stack.
    fn assembled(&self, plans: Vec<SourcePlan>) -> Result<SourcePlan> {
        let (mut inner, mut sides) = (Vec::new(), Vec::new());
        for (part, plan) in self.parts.iter().zip(plans) {
            match part.side.clone() {
                None => inner.push(plan),
                Some((kind, on)) => sides.push((kind, plan, on)),
            }
        }
        let equalities = self.classes.iter().flat_map(|class| {
            class[1..].iter().map(|key| Expr::from(class[0].var).same(key.var.into()))
        });
        let filters = equalities.chain(self.filters.iter().cloned()).collect();
        let all = join_order::all(inner, sides, filters, &self.outputs, &mut self.vars.clone())?;
        Ok(all.conformed(&self.layout))
    }
}

impl Part {
    /// Returns a column's index, and its definition over the block's outputs.
    fn column(&self, var: Var) -> (usize, &Expr) {
        let at = self.columns.iter().position(|(own, _)| *own == var).expect("a key is a column");
        (at, &self.columns[at].1)
    }
}
