//! Cuts a block that no source can compute whole into statements and a remainder.
//!
//! Inputs of one source go into one statement where equalities link them: a product is
//! smaller before it is multiplied out. Sides and filters then join the statement that holds
//! all that they read.

use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};
use ontolake_catalog::op::Op;
use ontolake_catalog::schema::ColumnSql;
use ontolake_sparql::iq::{Block, Classes, Expr, Input, Side, Substitution, Var, Vars, vars_of};

use super::SourceStatement;
use super::estimate::Estimate;
use super::placement::{Placement, Reads};
use super::sql::{Attempt, Obstacle, Rows, Writer, read_after};
use crate::sources::QueryContext;

/// A join is left out of a statement if each side has more than this many rows for each key, and it
/// gives more than `MANY_PAIRS` rows.
const MANY_REPEATS: f64 = 20.0;
const MANY_PAIRS: f64 = 1e6;

/// The amount of a block that is pushed down to the sources.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum PushdownLevel {
    /// Each statement gets up to this many inputs and sides.
    Inputs(usize),
    /// Statements get only scans, and what their mappings left in the source's own SQL.
    Native,
}

/// A block as the product of `remotes` and `inputs`, followed by sides, filters and outputs.
pub(super) struct Cut<'b> {
    /// The statements, each with the block that it computes.
    pub remotes: Vec<(SourceStatement, Block)>,
    pub inputs: Vec<&'b Input>,
    /// The sides that no statement took, each with its condition.
    pub sides: Vec<(&'b Side, Vec<Expr>)>,
    pub filters: Vec<Expr>,
    pub outputs: Vec<(Var, Expr)>,
}

/// A statement that is being put together.
struct Part {
    source: Arc<str>,
    rows: Rows,
    /// The same rows in IQ, without outputs.
    block: Block,
    size: usize,
    /// Whether it has a mapping's own expression, which may fail on rows that the mapping drops.
    native: bool,
    /// Whether the rows have a condition that the block lacks.
    is_narrowed: bool,
    /// The columns that the statement computes for the remainder.
    computed: Vec<(Var, Expr)>,
}

struct Cutter<'a> {
    reach: PushdownLevel,
    query: &'a QueryContext,
    writers: IndexMap<Arc<str>, Writer<'a>>,
    parts: Vec<Part>,
    /// The classes of input variables that the filters make equal.
    classes: Vec<Vec<Var>>,
    obstacles: &'a mut IndexSet<Obstacle>,
}

pub(super) fn cut<'b>(
    block: &'b Block,
    reach: PushdownLevel,
    query: &QueryContext,
    vars: &mut Vars,
    obstacles: &mut IndexSet<Obstacle>,
) -> Attempt<Cut<'b>> {
    let (classes, mut filters) = classes(block);
    let mut cutter =
        Cutter { reach, query, writers: IndexMap::new(), parts: Vec::new(), classes, obstacles };
    let mut inputs = Vec::new();
    for input in &block.inputs {
        if !cutter.start(input)? {
            inputs.push(input);
        }
    }
    block.exprs().try_for_each(|expr| cutter.link_native(expr))?;
    let mut sides: Vec<_> = block.sides.iter().enumerate().collect();
    if reach != PushdownLevel::Native {
        cutter.link(&filters, Reads::of(block).sources.len() > 1)?;
        inputs.retain(|input| !cutter.add_constants(input));
        sides.retain(|(at, _)| !cutter.add_side(block, *at));
    }
    if reach != PushdownLevel::Native {
        filters.iter().for_each(|filter| cutter.spread(filter));
    }
    filters.extend(cutter.equalities());
    filters.retain(|filter| !cutter.add_filter(filter));

    let mut local = |expr: &Expr| cutter.without_native(expr, vars);
    let sides = sides
        .into_iter()
        .map(|(_, side)| Ok((side, side.on.iter().map(&mut local).collect::<Attempt<_>>()?)));
    let sides: Vec<(&Side, Vec<Expr>)> = sides.collect::<Attempt<_>>()?;
    let filters: Vec<Expr> = filters.iter().map(&mut local).collect::<Attempt<_>>()?;
    let outputs = block
        .outputs
        .iter()
        .map(|(var, expr)| Ok((*var, local(expr)?)))
        .collect::<Attempt<Vec<_>>>()?;

    let on = sides.iter().flat_map(|(_, on)| on);
    let read = vars_of(on.chain(&filters).chain(outputs.iter().map(|(_, expr)| expr)));
    let remotes = cutter.parts.into_iter().map(|part| {
        let Part { source, rows, block, computed, is_narrowed, .. } = part;
        let columns =
            [Block::passing(read.iter().copied().filter(|var| rows.has(*var))), computed].concat();
        let writer = &mut cutter.writers[&source];
        let rows = writer.project(rows, &columns)?;
        let block = Block { outputs: columns, ..block };
        let restricted = if is_narrowed { None } else { writer.restricted(&block) };
        let statement = restricted.map_or_else(|| writer.finish(rows), Ok)?;
        Ok((SourceStatement::new(source, statement, &block), block))
    });
    Ok(Cut { remotes: remotes.collect::<Attempt<_>>()?, inputs, sides, filters, outputs })
}

/// Returns the classes of equal input variables, and the filters that say something else.
fn classes(block: &Block) -> (Vec<Vec<Var>>, Vec<Expr>) {
    let own = block.input_vars();
    let links = |filter: &Expr| matches!(filter.args_of(&Op::Same), Some([Expr::Var(a), Expr::Var(b)]) if a != b && own.contains(a) && own.contains(b));
    let (equalities, rest): (Vec<Expr>, Vec<Expr>) = block.filters.iter().cloned().partition(links);
    let leaders = Classes::of(&equalities);
    let mut classes: IndexMap<Expr, Vec<Var>> = IndexMap::new();
    vars_of(&equalities)
        .into_iter()
        .for_each(|var| classes.entry(leaders.leader_of(var)).or_default().push(var));
    (classes.into_values().collect(), rest)
}

impl<'a> Cutter<'a> {
    fn noted<T>(&mut self, attempt: Attempt<T>) -> Option<T> {
        attempt.map_err(|obstacle| self.obstacles.insert(obstacle)).ok()
    }

    /// Makes the input a part, if its source can compute it.
    fn start(&mut self, input: &Input) -> Attempt<bool> {
        let Placement::Source(source) = Placement::of_input(input, self.query) else {
            return Ok(false);
        };
        if self.reach == PushdownLevel::Native && input.as_scan().is_none() {
            return Ok(false);
        }
        let writer =
            self.writers.entry(source.clone()).or_insert(Writer::new(self.query, &source)?);
        let rows = writer.input(input);
        let Some(rows) = self.noted(rows) else { return Ok(false) };
        let mut columns = input.as_scan().into_iter().flat_map(|scan| &scan.columns);
        let native = columns.any(|(_, column)| matches!(column.sql, ColumnSql::Native(_)));
        let block = Block { inputs: vec![input.clone()], ..Block::default() };
        let (is_narrowed, computed) = (false, Vec::new());
        self.parts.push(Part { source, rows, block, size: 1, native, is_narrowed, computed });
        Ok(true)
    }

    /// Finds the part that has all of the expression's variables, unless it has no variables.
    fn holder(&self, expr: &Expr) -> Option<usize> {
        self.parts
            .iter()
            .position(|part| part.rows.covers(expr))
            .filter(|_| expr.mentions(|_| true))
    }

    fn has_room(&self, size: usize) -> bool {
        matches!(self.reach, PushdownLevel::Inputs(most) if size <= most)
    }

    fn merge(&mut self, a: usize, b: usize) -> Attempt<()> {
        let other = self.parts.remove(a.max(b));
        let part = &mut self.parts[a.min(b)];
        part.rows =
            self.writers[&part.source].product(std::mem::take(&mut part.rows), other.rows)?;
        part.block.inputs.extend(other.block.inputs);
        part.size += other.size;
        part.native |= other.native;
        Ok(())
    }

    fn link_native(&mut self, expr: &Expr) -> Attempt<()> {
        match expr.args_of(&Op::SourceEqual) {
            Some([a, b]) => match (self.holder(a), self.holder(b)) {
                (Some(a), Some(b)) if a != b && self.parts[a].source == self.parts[b].source => {
                    self.merge(a, b)
                }
                _ => Ok(()),
            },
            _ => expr.args().iter().try_for_each(|arg| self.link_native(arg)),
        }
    }

    /// Whether both parts have many rows for each value of `key`, so that their join would be far
    /// larger than they are.
    fn multiplies(&self, key: &Expr, parts: [&Part; 2]) -> bool {
        let class =
            self.classes.iter().find(|class| key.as_var().is_some_and(|it| class.contains(&it)));
        let Some(class) = class else { return false };
        let [a, b] = parts.map(|part| {
            let repeats = |input: &Input| {
                let key = input.vars().into_iter().find(|var| class.contains(var))?;
                let estimate = Estimate::of_input(input);
                Some((estimate.rows / estimate.values(&key.into()), estimate.rows))
            };
            part.block
                .inputs
                .iter()
                .filter_map(repeats)
                .fold((1.0, 1.0), |a, b| if a < b { b } else { a })
        });
        a.0.min(b.0) > MANY_REPEATS && a.0 * b.1 > MANY_PAIRS
    }

    /// Merges the parts that equalities link. `is_spread` tells that the block reads other sources
    /// too, which may well leave few of the rows that one source would send.
    fn link(&mut self, filters: &[Expr], is_spread: bool) -> Attempt<()> {
        let pairs = self.classes.iter().flat_map(|class| {
            class
                .iter()
                .enumerate()
                .flat_map(|(at, a)| class[..at].iter().map(|b| Expr::from(*a).same((*b).into())))
        });
        for equality in pairs.chain(filters.iter().cloned()).collect::<Vec<_>>() {
            let Some([x, y]) = equality.args_of(&Op::Same) else { continue };
            let (Some(a), Some(b)) = (self.holder(x), self.holder(y)) else { continue };
            let (left, right) = (&self.parts[a], &self.parts[b]);
            if a == b || left.source != right.source || !self.has_room(left.size + right.size) {
                continue;
            }
            if is_spread && self.multiplies(x, [left, right]) {
                continue;
            }
            let writer = &mut self.writers[&left.source];
            let joins = writer.can_join((&left.rows, x), (&right.rows, y))
                && writer
                    .product(left.rows.clone(), right.rows.clone())
                    .and_then(|mut rows| writer.filter(&mut rows, &equality))
                    .is_ok();
            if joins {
                self.merge(a, b)?;
            }
        }
        Ok(())
    }

    /// Writes a small constant table into a statement that it is joined with.
    fn add_constants(&mut self, input: &Input) -> bool {
        let vars = input.vars();
        let classes =
            self.classes.iter().filter(|class| class.iter().any(|var| vars.contains(var)));
        let Some(at) = classes.flatten().find_map(|var| self.holder(&(*var).into())) else {
            return false;
        };
        let is_added = matches!(Placement::of_input(input, self.query), Placement::Anywhere)
            && self.grow(at, |writer, rows| {
                writer.input(input).and_then(|constants| writer.product(rows, constants))
            });
        self.parts[at].block.inputs.extend(is_added.then(|| input.clone()));
        is_added
    }

    fn add_side(&mut self, block: &Block, at: usize) -> bool {
        let side = &block.sides[at];
        let (placement, own) = (Placement::of_block(&side.block, self.query), side.block.vars());
        let found = self
            .parts
            .iter()
            .enumerate()
            .filter(|(_, part)| placement.admits(&part.source))
            .find_map(|(index, part)| {
                let equals = self.equals_in(part);
                let on: Vec<Expr> = side.on.iter().map(|on| on.substitute(&equals)).collect();
                vars_of(&on)
                    .iter()
                    .all(|var| own.contains(var) || part.rows.has(*var))
                    .then_some((index, on))
            });
        found.is_some_and(|(index, on)| {
            let is_added = self
                .grow(index, |writer, rows| writer.side(rows, side, &on, &read_after(block, at)));
            self.parts[index].block.sides.extend(is_added.then(|| Side { on, ..side.clone() }));
            is_added
        })
    }

    fn grow(
        &mut self,
        at: usize,
        add: impl FnOnce(&mut Writer<'a>, Rows) -> Attempt<Rows>,
    ) -> bool {
        if !self.has_room(self.parts[at].size + 1) {
            return false;
        }
        let grown = add(&mut self.writers[&self.parts[at].source], self.parts[at].rows.clone());
        let Some(rows) = self.noted(grown) else { return false };
        self.parts[at].rows = rows;
        self.parts[at].size += 1;
        true
    }

    /// Maps each variable outside the part to an equal one inside it, where there is one.
    fn equals_in(&self, part: &Part) -> Substitution {
        let pairs = self.classes.iter().filter_map(|class| {
            let inside = *class.iter().find(|var| part.rows.has(**var))?;
            Some(
                class
                    .iter()
                    .filter(|var| !part.rows.has(**var))
                    .map(move |var| (*var, inside.into())),
            )
        });
        pairs.flatten().collect()
    }

    /// Turns the classes into filters, of which as few as possible reach across parts.
    fn equalities(&self) -> Vec<Expr> {
        let mut equalities = Vec::new();
        for class in &self.classes {
            for (at, var) in class.iter().map(|var| Expr::from(*var)).enumerate().skip(1) {
                let holder = self.holder(&var);
                let neighbour = class[..at]
                    .iter()
                    .find(|other| holder.is_some_and(|part| self.parts[part].rows.has(**other)));
                equalities.push(Expr::from(*neighbour.unwrap_or(&class[0])).same(var));
            }
        }
        equalities
    }

    /// Gives a filter on one column to the other statements that have a column of its class.
    fn spread(&mut self, filter: &Expr) {
        let [var] = Vec::from_iter(filter.vars())[..] else { return };
        if filter.is_native() || filter.args_of(&Op::NotNull).is_some() {
            return;
        }
        for at in 0..self.parts.len() {
            let equals = self.equals_in(&self.parts[at]);
            let (part, own) = (&mut self.parts[at], filter.substitute(&equals));
            if equals.contains_key(&var)
                && self.writers[&part.source].filter(&mut part.rows, &own).is_ok()
            {
                part.block.filters.push(own);
            }
        }
    }

    /// Adds the filter to the statement that has its columns, and tells if it applies in full.
    fn add_filter(&mut self, filter: &Expr) -> bool {
        let Some(at) = self.holder(filter) else { return false };
        let part = &mut self.parts[at];
        if self.reach == PushdownLevel::Native && !part.native && !filter.is_native() {
            return false;
        }
        let writer = &mut self.writers[&part.source];
        let added = writer.filter(&mut part.rows, filter);
        match added {
            Ok(()) => part.block.filters.push(filter.clone()),
            Err(_) => part.is_narrowed |= writer.narrow(&mut part.rows, filter),
        }
        self.noted(added).is_some()
    }

    /// Replaces each database-specific comparison by a column that its statement computes.
    fn without_native(&mut self, expr: &Expr, vars: &mut Vars) -> Attempt<Expr> {
        if !expr.is_native() {
            return Ok(expr.clone());
        }
        if expr.args_of(&Op::SourceEqual).is_some() {
            let at = self.holder(expr).ok_or_else(|| {
                Obstacle(format!("no source can compute a mapping's join {expr}"))
            })?;
            return Ok(self.parts[at]
                .computed
                .push_mut((vars.fresh(expr.ty()), expr.clone()))
                .0
                .into());
        }
        let args = expr
            .args()
            .iter()
            .map(|arg| self.without_native(arg, vars))
            .collect::<Attempt<Vec<_>>>()?;
        let mut args = args.into_iter();
        Ok(expr.map_args(|arg| args.next().unwrap_or_else(|| arg.clone())))
    }
}
