//! Reasons about keys and functional dependencies.
//!
//! Both derivations of keys build on this: the one over a mapping's SQL in `resolve::infer`, and
//! the one over the compiler's algebra. Each only says which dependencies its operators give.
//!
//! The identity of a row is an item like any column. So a key is a set of columns that determines
//! that identity, and keys need no rules of their own.

use std::collections::HashSet;
use std::hash::Hash;

/// A set of functional dependencies between items of the type `T`.
#[derive(Clone, Debug)]
pub struct FunctionalDependencies<T> {
    /// Each dependency is its determinants and its dependents.
    all: Vec<(Vec<T>, Vec<T>)>,
}

impl<T> Default for FunctionalDependencies<T> {
    fn default() -> Self {
        FunctionalDependencies { all: Vec::new() }
    }
}

impl<T: Copy + Eq + Hash> FunctionalDependencies<T> {
    /// Adds a dependency. One without determinants says that its dependents are constant.
    pub fn add(&mut self, determinants: Vec<T>, dependents: Vec<T>) {
        self.all.push((determinants, dependents));
    }

    /// Adds a relation: the identity `row` determines its columns, and each key determines `row`.
    pub fn add_relation(&mut self, row: T, columns: Vec<T>, keys: impl Iterator<Item = Vec<T>>) {
        self.add(vec![row], columns);
        self.all.extend(keys.map(|key| (key, vec![row])));
    }

    /// Returns the number of dependencies so far, for [`Self::add_determinants_since`].
    pub fn mark(&self) -> usize {
        self.all.len()
    }

    /// Makes the dependencies added since `mark` hold only among rows that agree on `items` too.
    pub fn add_determinants_since(&mut self, mark: usize, items: &[T]) {
        self.all[mark..].iter_mut().for_each(|(determinants, _)| determinants.extend(items));
    }

    /// Forgets that the items which an outer join pads with NULL are constant.
    pub fn forget_constants(&mut self, is_padded: impl Fn(&T) -> bool) {
        self.all.retain(|(from, to)| !from.is_empty() || !to.iter().any(&is_padded));
    }

    pub fn determinants(&self) -> impl Iterator<Item = &Vec<T>> {
        self.all.iter().map(|(determinants, _)| determinants)
    }

    /// Returns `given` and all the items that it determines.
    ///
    /// A dependency applies only if `applies` accepts its determinants. That is where a caller
    /// rules out those that may be NULL, since a unique column may hold NULL many times.
    pub fn closure(
        &self,
        given: impl IntoIterator<Item = T>,
        applies: impl Fn(&[T]) -> bool,
    ) -> HashSet<T> {
        let mut reached = HashSet::from_iter(given);
        let mut waiting = Vec::from_iter(&self.all);
        loop {
            let before = waiting.len();
            waiting.retain(|(from, to)| {
                let fires = from.iter().all(|item| reached.contains(item)) && applies(from);
                if fires {
                    reached.extend(to);
                }
                !fires
            });
            if waiting.len() == before {
                return reached;
            }
        }
    }
}

/// Drops from `key` each of the `spare` items, in their order, that it is still a key without.
pub fn minimal_key<T: Copy + Eq>(
    key: Vec<T>,
    spare: impl Iterator<Item = T>,
    is_key: impl Fn(&[T]) -> bool,
) -> Vec<T> {
    spare.fold(key, |key, spare| {
        let smaller = Vec::from_iter(key.iter().copied().filter(|item| *item != spare));
        if is_key(&smaller) { smaller } else { key }
    })
}
