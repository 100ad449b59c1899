//! Models the unnamed individuals that existential axioms promise.
//!
//! All that one axiom promises are alike, so the endless canonical model is this finite graph,
//! unravelled below each named individual.

use indexmap::{IndexMap, IndexSet};
use ontolake_catalog::ontology::{Concept, EntityKind, Ontology, Role, SuperConcept};

use crate::mapping::Hierarchy;

#[derive(Debug)]
pub(crate) struct Witness {
    /// The concepts of which each member has such an unnamed child.
    pub parents: Vec<Concept>,
    /// The roles that lead from the parent to the unnamed individual.
    pub roles: IndexSet<Role>,
    pub concepts: IndexSet<Concept>,
    pub children: Vec<usize>,
    pub is_literal: bool,
}

#[derive(Debug)]
pub(crate) struct Witnesses {
    pub all: Vec<Witness>,
    /// The roles that lead from each individual to itself.
    pub loops: IndexSet<Role>,
}

impl Witnesses {
    pub(crate) fn new(ontology: &Ontology, hierarchy: &Hierarchy) -> Witnesses {
        let reflexive = hierarchy.reflexive.iter().cloned().map(Role::new);
        let loops = hierarchy.roles.above(reflexive.flat_map(|role| [role.inverted(), role]));
        let is_existential = |concept: &&SuperConcept| matches!(concept, SuperConcept::Some { .. });
        let mut promised: IndexMap<&SuperConcept, Vec<Concept>> = IndexMap::new();
        let mut by_parent: IndexMap<&Concept, Vec<usize>> = IndexMap::new();
        for (below, above) in ontology.class_inclusions.iter().filter(|(_, it)| is_existential(&it))
        {
            let entry = promised.entry(above);
            by_parent.entry(below).or_default().push(entry.index());
            entry.or_default().push(below.clone());
        }

        let mut all = Vec::new();
        while let Some((&SuperConcept::Some { role, filler }, parents)) =
            promised.get_index(all.len())
        {
            let is_literal = ontology.declares(&role.property, EntityKind::DataProperty)
                || filler.iter().any(|part| matches!(part, SuperConcept::Datatype(_)));
            let own = loops.iter().cloned().chain([role.inverted()]).map(Concept::Some);
            let own = own.chain(filler.iter().flat_map(|part| hierarchy.implied(part)));
            let concepts = hierarchy.concepts.above(own.filter(|_| !is_literal));
            let mut children: IndexSet<usize> = concepts
                .iter()
                .filter_map(|concept| by_parent.get(concept))
                .flatten()
                .copied()
                .collect();
            let (parents, roles) = (parents.clone(), hierarchy.roles.above([role.clone()]));
            for nested in filler.iter().filter(is_existential) {
                let entry = promised.entry(nested);
                children.insert(entry.index());
                entry.or_default();
            }
            all.push(Witness {
                parents,
                roles,
                concepts,
                children: Vec::from_iter(children),
                is_literal,
            });
        }
        Witnesses { all, loops }
    }

    /// Adds to `found` all the witnesses that have one of them as a descendant.
    pub(crate) fn with_ancestors(&self, mut found: IndexSet<usize>) -> IndexSet<usize> {
        loop {
            let is_parent =
                |at: &usize| self.all[*at].children.iter().any(|child| found.contains(child));
            let parents: Vec<usize> = (0..self.all.len()).filter(is_parent).collect();
            let before = found.len();
            found.extend(parents);
            if found.len() == before {
                return found;
            }
        }
    }

    /// The concepts whose members have one of the witnesses in `of` as a child.
    pub(crate) fn parents(&self, of: &IndexSet<usize>) -> Vec<Concept> {
        let mut concepts: Vec<Concept> =
            of.iter().flat_map(|at| self.all[*at].parents.clone()).collect();
        concepts.sort();
        concepts.dedup();
        concepts
    }

    /// Whether the role has an unnamed individual at either end.
    pub(super) fn touch(&self, role: &Role) -> bool {
        let leads = |it: &Witness| it.roles.contains(role) || it.roles.contains(&role.inverted());
        self.all.iter().any(|it| leads(it) || self.loops.contains(role))
    }

    /// Whether the role leads to some unnamed individual, and back from it.
    pub(super) fn lead_back(&self, role: &Role) -> bool {
        self.all.iter().any(|it| it.roles.contains(role) && it.roles.contains(&role.inverted()))
    }
}
