//! Records what holds for the rows of a FROM clause, as dependencies between numbered slots.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use super::{Output, Properties};
use crate::dependencies::FunctionalDependencies;
use crate::schema::{Column, ForeignKey};

/// A column, a computed value, or the identity of a row of one relation.
#[derive(Clone, Default)]
pub(super) struct Slot {
    /// The stored column that it shows unchanged.
    pub origin: Option<Arc<Column>>,
    pub not_null: bool,
    /// The NULLs that an outer join pads with count as one more row, so an identity
    /// determines its columns in every row.
    is_identity: bool,
}

#[derive(Clone, Default)]
pub(super) struct Facts {
    pub slots: Vec<Slot>,
    pub dependencies: FunctionalDependencies<usize>,
    pub foreign_keys: Vec<ForeignKey>,
    /// Slots that a join equates, where there is a match. They only suggest keys to try.
    pub equated: Vec<(usize, usize)>,
}

impl Facts {
    pub fn computed(&mut self, not_null: bool) -> usize {
        self.slots.push(Slot { not_null, ..Slot::default() });
        self.slots.len() - 1
    }

    /// Adds a relation's columns, and then the identity of its rows.
    pub fn scan(&mut self, properties: &Properties) -> (Range<usize>, usize) {
        let start = self.slots.len();
        let identity = start + properties.outputs.len();
        for Output { origin, not_null, .. } in properties.outputs.iter().cloned() {
            self.slots.push(Slot { origin, not_null, is_identity: false });
        }
        self.slots.push(Slot { is_identity: true, ..Slot::default() });
        let shifted = |columns: &[usize]| columns.iter().map(|it| start + it).collect::<Vec<_>>();
        let keys = properties.keys.iter().map(|key| shifted(key));
        self.dependencies.add_relation(identity, (start..identity).collect(), keys);
        for it in &properties.dependencies {
            self.dependencies.add(shifted(&it.determinants), shifted(&it.dependents));
        }
        let moved = |key: &ForeignKey| ForeignKey { columns: shifted(&key.columns), ..key.clone() };
        self.foreign_keys.extend(properties.foreign_keys.iter().map(moved));
        (start..identity, identity)
    }

    /// The stored column behind a slot, if the database's `=` on it is `Op::Same`.
    pub fn exact(&self, slot: usize) -> Option<&Column> {
        self.slots[slot].origin.as_deref().filter(|column| column.exact_equality)
    }

    /// Whether the database's `=` between two slots is `Op::Same`. One that ignores case
    /// may find several rows for one value of a key.
    pub fn compare_exactly(&self, a: usize, b: usize) -> bool {
        self.exact(a).zip(self.exact(b)).is_some_and(|(a, b)| a.ty == b.ty)
    }

    /// Keeps the rows in which the database's `=` holds between two slots.
    pub fn equate(&mut self, a: usize, b: usize) {
        (self.slots[a].not_null, self.slots[b].not_null) = (true, true);
        if self.compare_exactly(a, b) {
            self.dependencies.add(vec![a], vec![b]);
            self.dependencies.add(vec![b], vec![a]);
            self.equated.extend([(a, b), (b, a)]);
        }
    }

    /// An outer join adds rows in which all these slots are NULL.
    pub fn pad(&mut self, slots: &Range<usize>) {
        self.slots[slots.clone()].iter_mut().for_each(|slot| slot.not_null = false);
        self.dependencies.forget_constants(|slot| slots.contains(slot));
    }

    /// Returns the slots in which two rows are the same or both NULL, whenever they are the same and
    /// not NULL in `given`.
    pub fn closure(&self, given: &[usize]) -> HashSet<usize> {
        let has_value = |at: &usize| {
            self.slots[*at].not_null || self.slots[*at].is_identity || given.contains(at)
        };
        self.dependencies.closure(given.iter().copied(), |slots| slots.iter().all(has_value))
    }
}
