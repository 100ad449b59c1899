//! Finds tree witnesses, which are the parts of a pattern that unnamed individuals can match.
//!
//! The unnamed individuals below a named one form a tree. So a match gives each variable a
//! depth, neighbours differ by one, and two parents of one variable are the same individual.
//! The search tries depths; what is left to test is whether a tree fits into the model.

use std::collections::BTreeMap;

use indexmap::{IndexMap, IndexSet};
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::limits::{Limits, exceeded};
use ontolake_catalog::ontology::Role;

use super::{Fact, Predicate, Witnesses};
use crate::Cancellation;
use crate::pattern::{Name, Names, Slot};

/// A search step counts as this many definitions towards `limits.rewriting`. Only loops in the
/// ontology make many steps.
const STEP: usize = 20;

#[derive(Debug)]
pub(crate) struct TreeWitness {
    /// The variables that match unnamed individuals. The witness covers the facts with any.
    pub interior: Names,
    /// The other terms of those facts, which all match the one named individual above them.
    pub roots: Vec<Slot>,
    /// The witnesses at the top of the match.
    pub tops: IndexSet<usize>,
}

/// The depth of each variable: from 1 for the interior, and 0 for a root.
type Depths = BTreeMap<Name, usize>;

/// Finds all tree witnesses of `facts`. Only the variables in `open` may be unnamed.
pub(crate) fn tree_witnesses(
    facts: &[Fact],
    open: &Names,
    witnesses: &Witnesses,
    limits: &Limits,
    cancellation: &Cancellation,
) -> Result<Vec<TreeWitness>, Diagnostic> {
    let steps_left = limits.rewriting / STEP;
    let mut search =
        Search { facts, open, witnesses, steps_left, cancellation, found: IndexMap::new() };
    for &top in open {
        search.extend(&Depths::from([(top, 1)]))?;
    }
    let witness = |(interior, tops): (Names, IndexSet<usize>)| {
        let is_inside = |slot: &Slot| slot.name().is_some_and(|name| interior.contains(&name));
        let mut roots: Vec<Slot> = Vec::new();
        for slot in
            facts.iter().filter(|fact| fact.args.iter().any(is_inside)).flat_map(|fact| &fact.args)
        {
            roots.extend((!is_inside(slot) && !roots.contains(slot)).then(|| slot.clone()));
        }
        TreeWitness { interior, roots, tops }
    };
    Ok(search.found.into_iter().map(witness).collect())
}

struct Search<'a> {
    facts: &'a [Fact],
    open: &'a Names,
    witnesses: &'a Witnesses,
    steps_left: usize,
    cancellation: &'a Cancellation,
    found: IndexMap<Names, IndexSet<usize>>,
}

/// A fact between two terms that have depths. Its role leads from the shallower to the deeper.
struct Edge {
    role: Role,
    /// The parent's variable, or `None` for the root.
    from: Option<Name>,
    to: Name,
}

impl Search<'_> {
    fn extend(&mut self, depths: &Depths) -> Result<(), Diagnostic> {
        if self.steps_left == 0 {
            let error =
                exceeded("rewriting", "a pattern can match unnamed individuals in too many ways");
            return Err(
                error.hint("select some of its variables, or turn `reasoning.existential` off")
            );
        }
        self.steps_left -= 1;
        self.cancellation.check()?;
        let Some(tops) = self.tops(depths).filter(|tops| !tops.is_empty()) else { return Ok(()) };
        let next = self.facts.iter().find_map(|fact| {
            let depth =
                fact.names().find_map(|name| depths.get(&name).filter(|depth| **depth > 0))?;
            Some((
                fact.names().find(|name| self.open.contains(name) && !depths.contains_key(name))?,
                *depth,
            ))
        });
        let Some((name, beside)) = next else {
            let interior = depths.iter().filter(|(_, depth)| **depth > 0).map(|(name, _)| *name);
            self.found.entry(interior.collect()).or_default().extend(tops);
            return Ok(());
        };
        (beside - 1..=beside + 1).try_for_each(|depth| {
            let mut depths = depths.clone();
            depths.insert(name, depth);
            self.extend(&depths)
        })
    }

    /// The witnesses below which the facts among the terms that have depths hold.
    fn tops(&self, depths: &Depths) -> Option<IndexSet<usize>> {
        let depth = |slot: &Slot| match slot.name().filter(|name| self.open.contains(name)) {
            Some(name) => depths.get(&name).copied(),
            None => Some(0),
        };
        let (mut edges, mut same) = (Vec::new(), Vec::new());
        for fact in self.facts {
            let (Predicate::Property(property), [a, b]) = (&fact.predicate, &fact.args[..]) else {
                continue;
            };
            let role = Role::new(property.clone());
            match depth(a).zip(depth(b)) {
                None | Some((0, 0)) => {}
                Some((x, y)) if x == y && self.witnesses.loops.contains(&role) => {
                    same.push((a.name()?, b.name()?))
                }
                Some((x, y)) if x + 1 == y => {
                    edges.push(Edge { role, from: a.name().filter(|_| x > 0), to: b.name()? })
                }
                Some((x, y)) if y + 1 == x => {
                    edges.push(Edge {
                        role: role.inverted(),
                        from: b.name().filter(|_| y > 0),
                        to: a.name()?,
                    });
                }
                Some(_) => return None,
            }
        }

        // Variables that must be one individual get one node.
        let mut nodes: BTreeMap<Name, Name> = depths.keys().map(|name| (*name, *name)).collect();
        loop {
            let siblings = edges.iter().flat_map(|a| edges.iter().map(move |b| (a, b)));
            let parents = siblings
                .filter(|(a, b)| nodes[&a.to] == nodes[&b.to])
                .filter_map(|(a, b)| a.from.zip(b.from));
            let mut pairs =
                same.iter().copied().chain(parents).map(|(a, b)| (nodes[&a], nodes[&b]));
            let Some((kept, merged)) = pairs.find(|(a, b)| a != b) else { break };
            nodes.values_mut().filter(|node| **node == merged).for_each(|node| *node = kept);
        }

        let mut deepest_first: Vec<Name> =
            nodes.values().copied().filter(|node| depths[node] > 0).collect();
        deepest_first.sort_by_key(|node| (std::cmp::Reverse(depths[node]), *node));
        deepest_first.dedup();
        let mut fitting: BTreeMap<Name, IndexSet<usize>> = BTreeMap::new();
        for &node in &deepest_first {
            let is_here = |name: Name| nodes.get(&name) == Some(&node);
            let concepts: Vec<_> = (self.facts.iter())
                .filter_map(|fact| match &fact.predicate {
                    Predicate::Concept(concept) if fact.names().any(is_here) => Some(concept),
                    _ => None,
                })
                .collect();
            let has_loop = same.iter().any(|(name, _)| is_here(*name));
            let fits = |at: &usize| {
                let witness = &self.witnesses.all[*at];
                let has_child = |edge: &Edge| {
                    witness.children.iter().any(|it| fitting[&nodes[&edge.to]].contains(it))
                };
                edges
                    .iter()
                    .filter(|edge| is_here(edge.to))
                    .all(|edge| witness.roles.contains(&edge.role))
                    && concepts.iter().all(|concept| witness.concepts.contains(*concept))
                    && !(has_loop && witness.is_literal)
                    && edges.iter().filter(|edge| edge.from.is_some_and(is_here)).all(has_child)
            };
            let found = (0..self.witnesses.all.len()).filter(fits).collect();
            fitting.insert(node, found);
        }
        fitting.remove(deepest_first.last()?)
    }
}
