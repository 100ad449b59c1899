//! Divides a pattern by the class of shapes that a variable takes, in one pass over the branches.

use std::collections::{BTreeMap, BTreeSet};

use crate::pattern::{Atom, Group, Name, Pattern, Select, Side};
use crate::shape::{self, Term, TermIndex};

/// The pattern for each class of shapes. A class that is missing has no solution.
type Parts = BTreeMap<usize, Pattern>;

pub(super) struct Partition<'a> {
    name: Name,
    terms: TermIndex<'a>,
    /// The class of each of the terms.
    classes: Vec<usize>,
    count: usize,
}

impl<'a> Partition<'a> {
    /// Classifies the `terms` that `name` can take, or returns `None` if they are one class.
    pub(super) fn new(name: Name, terms: &'a [Term]) -> Option<Self> {
        let classes = shape::classes(terms);
        let last = classes.iter().copied().max().filter(|last| *last > 0)?;
        Some(Partition { name, terms: TermIndex::new(terms), classes, count: last + 1 })
    }

    /// Divides a join of any kind, all of whose inputs bind the variable.
    pub(super) fn of_join(&self, join: &Pattern) -> Option<Vec<Pattern>> {
        let parts = match join {
            Pattern::Side(side) => {
                let mut rights = self.parts(&side.right)?;
                let joined = |(class, left)| {
                    with_inputs(side, left, rights.remove(&class).unwrap_or(Pattern::EMPTY))
                };
                return Some(self.parts(&side.left)?.into_iter().map(joined).collect());
            }
            _ => self.parts(join)?,
        };
        Some(parts.into_values().collect())
    }

    /// Divides a pattern, or returns `None` if every class needs all of it. The atoms that are
    /// divided are those that [`for_each_source`](super::for_each_source) visits.
    fn parts(&self, pattern: &Pattern) -> Option<Parts> {
        let around = |input: &Pattern, wrap: &dyn Fn(Pattern) -> Pattern| {
            Some(self.parts(input)?.into_iter().map(|(class, part)| (class, wrap(part))).collect())
        };
        match pattern {
            Pattern::Atom(atom) => self.of_atom(atom),
            Pattern::Join(inputs) => self.of_inputs(inputs),
            Pattern::Union(branches) => Some(self.of_branches(branches)),
            Pattern::Side(side) => {
                around(&side.left, &|left| with_inputs(side, left, side.right.clone()))
            }
            Pattern::Filter(input, condition) => {
                around(input, &|input| Pattern::Filter(Box::new(input), condition.clone()))
            }
            Pattern::Extend(input, name, value) if *name != self.name => {
                around(input, &|input| input.extend(*name, value.clone()))
            }
            Pattern::Group(group) if group.keys.as_ref()?.contains(&self.name) => {
                around(&group.input, &|input| {
                    let (keys, aggregates) = (group.keys.clone(), group.aggregates.clone());
                    Pattern::Group(Box::new(Group { input, keys, aggregates }))
                })
            }
            Pattern::Select(select) if !select.is_sliced() && select.names.contains(&self.name) => {
                around(&select.input, &|input| {
                    let (order, names) = (select.order.clone(), select.names.clone());
                    Pattern::Select(Box::new(Select {
                        input,
                        order,
                        names,
                        per: Vec::new(),
                        ..**select
                    }))
                })
            }
            _ => None,
        }
    }

    fn of_atom(&self, atom: &Atom) -> Option<Parts> {
        let at = atom.names.iter().position(|own| *own == self.name)?;
        let mut parts: BTreeMap<usize, Vec<_>> = BTreeMap::new();
        for branch in &atom.branches {
            let met = self.terms.overlapping(&branch.terms[at]);
            for class in met.map(|term| self.classes[term]).collect::<BTreeSet<_>>() {
                parts.entry(class).or_default().push(branch.clone());
            }
        }
        let part =
            |branches| Pattern::Atom(Atom { names: atom.names.clone(), branches, set: atom.set });
        Some(parts.into_iter().map(|(class, branches)| (class, part(branches))).collect())
    }

    fn of_inputs(&self, inputs: &[Pattern]) -> Option<Parts> {
        let mut divided: Vec<Option<Parts>> = inputs.iter().map(|it| self.parts(it)).collect();
        let fewest = divided.iter().flatten().min_by_key(|parts| parts.len())?;
        let classes: Vec<usize> = fewest.keys().copied().collect();
        let joined = |class: usize| {
            let own = divided.iter_mut().zip(inputs).map(|(parts, whole)| match parts {
                Some(parts) => parts.remove(&class),
                None => Some(whole.clone()),
            });
            Some((class, Pattern::Join(own.collect::<Option<_>>()?)))
        };
        Some(classes.into_iter().filter_map(joined).collect())
    }

    fn of_branches(&self, branches: &[Pattern]) -> Parts {
        let mut unions: BTreeMap<usize, Vec<Pattern>> = BTreeMap::new();
        for branch in branches {
            let copies = || (0..self.count).map(|class| (class, branch.clone())).collect();
            for (class, part) in self.parts(branch).unwrap_or_else(copies) {
                unions.entry(class).or_default().push(part);
            }
        }
        unions.into_iter().map(|(class, parts)| (class, Pattern::Union(parts))).collect()
    }
}

fn with_inputs(side: &Side, left: Pattern, right: Pattern) -> Pattern {
    left.side(side.kind.clone(), right, side.condition.clone())
}
