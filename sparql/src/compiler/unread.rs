//! Finds the relations that a query no longer reads, but whose constraints it may rely on.
//!
//! A key can prove an OPTIONAL needless, or a whole query empty. The answer is then right only
//! while that key holds, so the engine must verify it although it reads no row of the table.

use std::collections::BTreeSet;
use std::sync::Arc;

use indexmap::IndexMap;
use ontolake_catalog::schema::{Relation, RelationName};

use crate::iq::{Block, Input, Vars};
use crate::{Cancellation, optimize};

/// Lists the relations of `original` that `optimized` lacks.
///
/// A source that the query would skip even without constraints is left out, so that the query
/// neither waits for it nor fails when it is down.
pub(super) fn relations(
    mut original: Block,
    optimized: &Block,
    vars: &mut Vars,
    cancellation: &Cancellation,
) -> Vec<Arc<Relation>> {
    let mut unread = by_name(&original);
    let read = by_name(optimized);
    unread.retain(|name, _| !read.contains_key(name));
    let mut skipped = BTreeSet::from_iter(unread.keys().map(|(source, _)| source.clone()));
    read.keys().for_each(|(source, _)| _ = skipped.remove(source));
    if !skipped.is_empty() {
        forget_constraints(&mut original, &skipped);
        optimize::optimize(&mut original, vars, cancellation);
        let needed = by_name(&original);
        unread.retain(|name, _| !skipped.contains(&name.0) || needed.contains_key(name));
    }
    unread.into_values().collect()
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
