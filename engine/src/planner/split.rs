//! Splits a large union in one database into several statements that run at once.
//!
//! A database gives a statement one process, which also sends all its rows. The choice is made
//! twice: here by the estimates, and at each run by the connections that are free.

use ontolake_catalog::project::When;
use ontolake_connectors::sql::Statement;
use ontolake_sparql::iq::{Block, Input};

use super::Planner;
use super::estimate::Estimate;
use super::source_plan::{Node, SourcePlan};
use crate::sources::database::Split;

const MOST_PIECES: usize = 4;
/// A further connection is worth its round trips from about this many rows.
const LEAST_ROWS: f64 = 50_000.0;

impl Planner {
    /// Plans the block in pieces, or gives `None` if it is better sent as it is.
    pub(super) fn split(&mut self, block: &Block) -> Option<SourcePlan> {
        let is_plain = block.sides.is_empty()
            && block.filters.is_empty()
            && !block.outputs.iter().any(|(_, expr)| expr.is_native());
        match &block.inputs[..] {
            [Input::Distinct(rows)] if is_plain => {
                let rows = self.pieces(rows, |piece| Input::Distinct(piece).into())?;
                Some(rows.distinct(&mut self.vars).ok()?.project(&block.outputs))
            }
            _ => self.pieces(block, |piece| piece),
        }
    }

    /// Plans the rows of `finish(block)`, which may run as `finish` on each piece of the block.
    fn pieces(&mut self, block: &Block, finish: fn(Block) -> Block) -> Option<SourcePlan> {
        let least = match self.query.sources.settings.splits_unions {
            When::Auto => LEAST_ROWS,
            When::Always => 0.0,
            When::Never => return None,
        };
        let shares = partition_branches(branches(block)?, least)?;
        let whole = self.whole(&finish(block.clone()))?;
        let database = self.query.sources.database(&whole.source)?;
        // A table that another statement has locked could make a piece wait for that statement's
        // transaction, behind someone who alters the table.
        if self.is_distributed || !database.shares_snapshots() || self.query.involves(&whole.source)
        {
            return None;
        }
        let piece = |share| self.whole(&finish(with_branches(block, share)));
        let pieces: Vec<_> = shares.into_iter().map(piece).collect::<Option<_>>()?;
        self.query.require_snapshot(&whole.source);
        // Each piece is decoded into the Arrow types of the whole, which hold those of any branch.
        let types = &whole.statement.types;
        let pieces =
            pieces.into_iter().map(|it| Statement { types: types.clone(), ..it.statement });
        let (layout, pieces) = (whole.layout(), pieces.collect());
        let split = Split { source: whole.source, whole: whole.statement, pieces };
        Some(SourcePlan::leaf(Node::SplitSql(split.into()), layout, whole.estimate))
    }
}

/// Returns the branches of the union, if the block only filters and projects one.
fn branches(block: &Block) -> Option<&[Block]> {
    match (&block.inputs[..], &block.sides[..]) {
        ([Input::Union { branches, .. }], []) => Some(branches),
        ([Input::Block(inner)], []) => branches(inner),
        _ => None,
    }
}

/// Returns the block with `own` in the place of its [`branches`].
fn with_branches(block: &Block, own: Vec<Block>) -> Block {
    let input = match &block.inputs[0] {
        Input::Block(inner) => Input::Block(with_branches(inner, own)),
        union => Input::Union { vars: union.vars(), branches: own },
    };
    let (filters, outputs) = (block.filters.clone(), block.outputs.clone());
    Block { inputs: vec![input], sides: Vec::new(), filters, outputs }
}

/// Divides the branches into as many shares of `least` rows as possible, and at least two.
fn partition_branches(branches: &[Block], least: f64) -> Option<Vec<Vec<Block>>> {
    let mut sized: Vec<_> = branches.iter().map(|it| (Estimate::of(it).rows, it)).collect();
    sized.sort_by(|a, b| b.0.total_cmp(&a.0));
    let shares = (2..=MOST_PIECES.min(sized.len())).rev().find_map(|count| {
        let mut shares = vec![(0.0, Vec::new()); count];
        for (rows, branch) in &sized {
            let lightest = shares.iter_mut().min_by(|a, b| f64::total_cmp(&a.0, &b.0))?;
            lightest.0 += rows;
            lightest.1.push(*branch);
        }
        shares.iter().all(|(rows, _)| *rows >= least).then_some(shares)
    })?;
    Some(shares.into_iter().map(|(_, share)| share.into_iter().cloned().collect()).collect())
}
