//! Decides which source holds the rows of a part of a query.

use std::collections::BTreeSet;
use std::sync::Arc;

use ontolake_catalog::schema::Relation;
use ontolake_sparql::iq::{Block, Input};

use super::sql::Obstacle;
use crate::sources::QueryContext;

/// Constant tables up to this size are written into statements.
const MOST_INLINE_ROWS: usize = 1000;

pub(crate) enum Placement {
    /// The part reads no table, so any source can compute it.
    Anywhere,
    Source(Arc<str>),
    Nowhere(Obstacle),
}

/// The sources and the relations that a part of a query reads.
#[derive(Default)]
pub(super) struct Reads<'b> {
    pub sources: BTreeSet<Arc<str>>,
    relations: Vec<&'b Relation>,
    many_constants: bool,
}

impl<'b> Reads<'b> {
    pub fn of(block: &'b Block) -> Reads<'b> {
        let mut reads = Reads::default();
        reads.block(block);
        reads
    }

    /// Whether the part reads only files of lakes, where dynamic filters do what lists of keys do
    /// in a statement.
    pub fn only_files(&self, query: &QueryContext) -> bool {
        self.relations.iter().all(|relation| query.sources.of(relation).reads_files(relation))
    }

    fn block(&mut self, block: &'b Block) {
        block.inputs.iter().for_each(|input| self.input(input));
        block.sides.iter().for_each(|side| self.block(&side.block));
    }

    fn input(&mut self, input: &'b Input) {
        match input {
            Input::Scan(scan) => {
                self.sources.insert(scan.relation.source.clone());
                self.relations.push(&scan.relation);
            }
            Input::Values(values) => {
                self.many_constants |= values.table.rows.len() > MOST_INLINE_ROWS
            }
            _ => input.blocks().into_iter().for_each(|block| self.block(block)),
        }
    }

    fn placement(self, query: &QueryContext) -> Placement {
        let mut sources = self.sources.into_iter();
        match (sources.next(), sources.next()) {
            (Some(a), Some(b)) => {
                Placement::Nowhere(Obstacle(format!("`{a}` and `{b}` are different sources")))
            }
            (Some(source), None) if query.dialect(&source).is_none() => {
                Placement::Nowhere(Obstacle(format!("`{source}` is no database")))
            }
            _ if self.many_constants => Placement::Nowhere(Obstacle(format!(
                "a table of more than {MOST_INLINE_ROWS} facts or values is not written into SQL"
            ))),
            (Some(source), None) => Placement::Source(source),
            (None, _) => Placement::Anywhere,
        }
    }
}

impl Placement {
    pub fn of_block(block: &Block, query: &QueryContext) -> Placement {
        Reads::of(block).placement(query)
    }

    pub fn of_input(input: &Input, query: &QueryContext) -> Placement {
        let mut reads = Reads::default();
        reads.input(input);
        reads.placement(query)
    }

    pub fn admits(&self, source: &str) -> bool {
        match self {
            Placement::Anywhere => true,
            Placement::Source(own) => **own == *source,
            Placement::Nowhere(_) => false,
        }
    }
}
