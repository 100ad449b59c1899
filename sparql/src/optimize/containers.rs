//! Indexes blocks by the relations that they scan, so containment is not tested for all pairs.
//!
//! A block can contain another only if that one scans, or refers to, each of its relations.

use std::collections::HashMap;

use ontolake_catalog::schema::{RelationName, TableName};

use crate::iq::{Block, Input, Scan};

#[derive(Default)]
pub(super) struct Containers<'a> {
    /// The blocks, each listed under the one of its relations that the fewest blocks scan.
    by_name: HashMap<&'a RelationName, Vec<usize>>,
    /// The same lists, keyed by the name by which a foreign key refers to that relation.
    by_target: HashMap<&'a TableName, Vec<usize>>,
    without_scans: Vec<usize>,
}

fn scans(block: &Block) -> impl Iterator<Item = &Scan> {
    block.inputs.iter().filter_map(Input::as_scan)
}

impl<'a> Containers<'a> {
    /// Indexes the blocks, each with the number by which [`Containers::of`] returns it.
    pub(super) fn new(blocks: impl Iterator<Item = (usize, &'a Block)> + Clone) -> Self {
        let mut counts: HashMap<&RelationName, usize> = HashMap::new();
        for scan in blocks.clone().flat_map(|(_, block)| scans(block)) {
            *counts.entry(&scan.relation.name).or_default() += 1;
        }
        let mut this = Containers::default();
        // Only a plain join of scans is ever found to contain another block.
        let is_plain = |it: &Block| it.sides.is_empty() && scans(it).count() == it.inputs.len();
        for (at, block) in blocks.filter(|(_, block)| is_plain(block)) {
            let relations = scans(block).map(|scan| &scan.relation);
            let Some(rarest) = relations.min_by_key(|relation| counts[&relation.name]) else {
                this.without_scans.push(at);
                continue;
            };
            this.by_name.entry(&rarest.name).or_default().push(at);
            if let Some(name) = rarest.target_name() {
                this.by_target.entry(name).or_default().push(at);
            }
        }
        this
    }

    /// Lists the blocks that may contain `block`. The same one can come more than once.
    pub(super) fn of<'s>(&'s self, block: &'s Block) -> impl Iterator<Item = usize> + 's {
        let reached = scans(block).flat_map(|scan| {
            let keys = scan.relation.foreign_keys.iter();
            let referenced = keys.filter_map(|key| self.by_target.get(&key.target));
            self.by_name.get(&scan.relation.name).into_iter().chain(referenced)
        });
        reached.flatten().chain(&self.without_scans).copied()
    }
}
