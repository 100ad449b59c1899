//! Classifies the ontology, to find everything above or below a class or property.

use std::hash::Hash;

use indexmap::{IndexMap, IndexSet};
use ontolake_catalog::ontology::datatype::is_within;
use ontolake_catalog::ontology::{Concept, Ontology, Role, SuperConcept};
use oxrdf::NamedNode;

/// A graph of direct inclusions. Reachability in it is all that OWL 2 QL needs.
#[derive(Debug)]
pub(crate) struct Order<T> {
    down: IndexMap<T, Vec<T>>,
    up: IndexMap<T, Vec<T>>,
}

impl<T: Clone + Ord + Hash> Order<T> {
    fn new() -> Self {
        Order { down: IndexMap::new(), up: IndexMap::new() }
    }

    fn add(&mut self, below: T, above: T) {
        self.down.entry(above.clone()).or_default().push(below.clone());
        self.up.entry(below).or_default().push(above);
    }

    /// Returns the starts, and then everything below them.
    pub(crate) fn below(&self, starts: impl IntoIterator<Item = T>) -> IndexSet<T> {
        reachable(&self.down, starts)
    }

    /// Returns the starts, and then everything above them.
    pub(crate) fn above(&self, starts: impl IntoIterator<Item = T>) -> IndexSet<T> {
        reachable(&self.up, starts)
    }

    /// Returns the item and all that are equivalent to it, in sorted order.
    pub(crate) fn equivalents(&self, item: &T) -> Vec<T> {
        let mut found = Vec::from_iter(self.above([item.clone()]));
        if found.len() > 1 {
            let below = self.below([item.clone()]);
            found.retain(|other| below.contains(other));
            found.sort();
        }
        found
    }

    /// Lists the items depth first, so that in a tree an item's descendants follow it directly.
    fn in_preorder(&self) -> IndexSet<&T> {
        let mut waiting: Vec<&T> = self.down.keys().collect();
        waiting.sort_by_key(|item| std::cmp::Reverse((self.up.contains_key(*item), *item)));
        let mut order = IndexSet::new();
        while let Some(item) = waiting.pop() {
            if order.insert(item) {
                waiting.extend(self.down.get(item).into_iter().flatten());
            }
        }
        order
    }
}

fn reachable<T: Clone + Eq + Hash>(
    edges: &IndexMap<T, Vec<T>>,
    starts: impl IntoIterator<Item = T>,
) -> IndexSet<T> {
    let mut found = IndexSet::from_iter(starts);
    let mut next = 0;
    while let Some(onward) = found.get_index(next).map(|node| edges.get(node)) {
        found.extend(onward.into_iter().flatten().cloned());
        next += 1;
    }
    found
}

#[derive(Debug)]
pub(crate) struct Hierarchy {
    pub concepts: Order<Concept>,
    pub roles: Order<Role>,
    pub reflexive: Vec<NamedNode>,
    /// The property and datatype of each [`Concept::Typed`] that an axiom is about.
    pub typed: IndexSet<(NamedNode, NamedNode)>,
    data_ranges: Vec<(NamedNode, NamedNode)>,
}

impl Hierarchy {
    pub(crate) fn new(ontology: &Ontology) -> Hierarchy {
        let typed = ontology.class_inclusions.iter().filter_map(|(below, _)| match below {
            Concept::Typed(property, datatype) => Some((property.clone(), datatype.clone())),
            _ => None,
        });
        let mut this = Hierarchy {
            concepts: Order::new(),
            roles: Order::new(),
            reflexive: ontology.reflexive.clone(),
            typed: typed.collect(),
            data_ranges: ontology.data_ranges.clone(),
        };
        ontology.property_inclusions.iter().for_each(|(a, b)| this.include(a, b));
        for (below, above) in &ontology.class_inclusions {
            for above in this.implied(above) {
                this.concepts.add(below.clone(), above);
            }
        }
        this
    }

    pub(crate) fn include(&mut self, below: &Role, above: &Role) {
        for (below, above) in [(below.clone(), above.clone()), (below.inverted(), above.inverted())]
        {
            self.concepts.add(Concept::Some(below.clone()), Concept::Some(above.clone()));
            self.roles.add(below, above);
        }
    }

    /// The concepts that hold of whatever is in `concept`, before any inclusion between concepts.
    pub(crate) fn implied(&self, concept: &SuperConcept) -> Vec<Concept> {
        let (role, filler) = match concept {
            SuperConcept::Class(class) => return vec![Concept::Class(class.clone())],
            SuperConcept::Datatype(_) => return Vec::new(),
            SuperConcept::Some { role, filler } => (role, filler),
        };
        let mut implied = vec![Concept::Some(role.clone())];
        if !self.typed.is_empty() {
            let roles = self.roles.above([role.clone()]);
            let has = |property: &NamedNode| roles.contains(&Role::new(property.clone()));
            let ranges = self.data_ranges.iter().filter(|(of, _)| has(of)).map(|(_, range)| range);
            let own = filler.iter().filter_map(|part| match part {
                SuperConcept::Datatype(datatype) => Some(datatype),
                _ => None,
            });
            let known: Vec<&NamedNode> = ranges.chain(own).collect();
            let holds = |(property, range): &&(NamedNode, NamedNode)| {
                has(property) && known.iter().any(|own| is_within(own.as_ref(), range.as_ref()))
            };
            let typed = self.typed.iter().filter(holds).cloned();
            implied.extend(typed.map(|(property, range)| Concept::Typed(property, range)));
        }
        implied
    }

    /// The classes that have some concept below them.
    pub(super) fn classes(&self) -> impl Iterator<Item = &NamedNode> {
        self.concepts.down.keys().filter_map(class_name)
    }

    /// Lists each [`Concept::One`] that an axiom is about.
    pub(crate) fn individuals(&self) -> impl Iterator<Item = &Concept> {
        self.concepts.up.keys().filter(|concept| matches!(concept, Concept::One(_)))
    }

    /// The properties that may have triples by inference alone.
    pub(super) fn properties(&self) -> impl Iterator<Item = &NamedNode> {
        self.roles.down.keys().map(|role| &role.property).chain(&self.reflexive)
    }

    /// Picks the one class that stands for all that are equivalent to `class`.
    pub(crate) fn canonical_class(&self, class: &NamedNode) -> NamedNode {
        let equivalents = self.concepts.equivalents(&Concept::Class(class.clone()));
        equivalents.iter().find_map(class_name).unwrap_or(class).clone()
    }
}

pub(crate) fn class_name(concept: &Concept) -> Option<&NamedNode> {
    match concept {
        Concept::Class(class) => Some(class),
        _ => None,
    }
}

/// The ontology's classes and properties in the order of a semantic index: where a hierarchy is
/// a tree, the names below any name are consecutive.
pub fn semantic_order(ontology: &Ontology) -> Vec<NamedNode> {
    let hierarchy = Hierarchy::new(ontology);
    let classes = hierarchy.concepts.in_preorder().into_iter().filter_map(class_name);
    let roles = hierarchy.roles.in_preorder().into_iter().filter(|role| !role.inverse);
    classes.chain(roles.map(|role| &role.property)).cloned().collect()
}
