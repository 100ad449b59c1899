//! Finds the relations that a query no longer reads, but whose constraints it may rely on.
//!
//! A key can prove an OPTIONAL needless, or a whole query empty. The answer is then right only
//! while that key holds, so the engine must verify it although it reads no row of the table.

use std::collections::BTreeSet;
use std::sync::Arc;

use indexmap::IndexMap;
use ontolake_catalog::schema::{Relation, RelationName};

use super::optimize;
use crate::Cancellation;
use crate::iq::{Block, Input, Vars};

/// Lists the relations of `original` that `optimized` lacks.
pub(crate) fn removed(original: &Block, optimized: &Block) -> Vec<Arc<Relation>> {
    let read = by_name(optimized);
    by_name(original)
        .into_iter()
        .filter(|(name, _)| !read.contains_key(name))
        .map(|it| it.1)
        .collect()
}

/// Lists the relations that were removed from `original`, or `earlier` from its mappings.
///
/// A source that the query would skip even without constraints is left out, so that the query
/// neither waits for it nor fails when it is down.
pub(crate) fn relied_on(
    mut original: Block,
    earlier: Vec<Arc<Relation>>,
    optimized: &Block,
    vars: &mut Vars,
    cancellation: &Cancellation,
) -> Vec<Arc<Relation>> {
    let mut unread = [removed(&original, optimized), earlier].concat();
    let skipped = &original.sources() - &optimized.sources();
    if !skipped.is_empty() {
        forget_constraints(&mut original, &skipped);
        optimize(&mut original, vars, cancellation);
        let needless = &skipped - &original.sources();
        unread.retain(|relation| !needless.contains(&relation.source));
    }
    unread
}

fn by_name(block: &Block) -> IndexMap<(Arc<str>, RelationName), Arc<Relation>> {
    let relations = block.all_scans().into_iter().map(|scan| &scan.relation);
    relations.map(|it| ((it.source.clone(), it.name.clone()), it.clone())).collect()
}

fn forget_constraints(block: &mut Block, sources: &BTreeSet<Arc<str>>) {
    block.sides.iter_mut().for_each(|side| forget_constraints(&mut side.block, sources));
    for input in &mut block.inputs {
        input.blocks_mut().into_iter().for_each(|block| forget_constraints(block, sources));
        if let Input::Scan(scan) = input
            && sources.contains(&scan.relation.source)
        {
            scan.relation = Arc::new(scan.relation.without_constraints());
            scan.columns.iter_mut().for_each(|(_, column)| Arc::make_mut(column).nullable = true);
        }
    }
}
