//! What holds for the rows of a FROM clause, as dependencies between numbered slots.

use std::ops::Range;
use std::sync::Arc;

use super::{Output, Shape};
use crate::schema::{Column, Dependency, ForeignKey};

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
    /// One without determinants says that its dependents are constant.
    pub dependencies: Vec<Dependency>,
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
    pub fn scan(&mut self, shape: &Shape) -> (Range<usize>, usize) {
        let start = self.slots.len();
        let identity = start + shape.outputs.len();
        let slot = |it: &Output| Slot {
            origin: it.origin.clone(),
            not_null: it.not_null,
            is_identity: false,
        };
        self.slots.extend(shape.outputs.iter().map(slot));
        self.slots.push(Slot { is_identity: true, ..Slot::default() });
        let shifted = |columns: &[usize]| columns.iter().map(|it| start + it).collect::<Vec<_>>();
        self.determine(vec![identity], (start..identity).collect());
        for key in &shape.keys {
            self.determine(shifted(key), vec![identity]);
        }
        for it in &shape.dependencies {
            self.determine(shifted(&it.determinants), shifted(&it.dependents));
        }
        let moved = |key: &ForeignKey| ForeignKey { columns: shifted(&key.columns), ..key.clone() };
        self.foreign_keys.extend(shape.foreign_keys.iter().map(moved));
        (start..identity, identity)
    }

    pub fn determine(&mut self, determinants: Vec<usize>, dependents: Vec<usize>) {
        self.dependencies.push(Dependency { determinants, dependents });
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
            self.determine(vec![a], vec![b]);
            self.determine(vec![b], vec![a]);
            self.equated.extend([(a, b), (b, a)]);
        }
    }

    /// An outer join adds rows in which all these slots are NULL.
    pub fn pad(&mut self, slots: &Range<usize>) {
        self.slots[slots.clone()].iter_mut().for_each(|slot| slot.not_null = false);
        self.dependencies.retain(|it| {
            !it.determinants.is_empty() || !it.dependents.iter().any(|slot| slots.contains(slot))
        });
    }

    /// For each slot, whether it is the same or NULL in both of any two rows that are the same,
    /// and not NULL, in `given`.
    pub fn closure(&self, given: &[usize]) -> Vec<bool> {
        let mut same = vec![false; self.slots.len()];
        let mut usable: Vec<bool> =
            self.slots.iter().map(|slot| slot.not_null || slot.is_identity).collect();
        given.iter().for_each(|&slot| (same[slot], usable[slot]) = (true, true));
        let mut waiting: Vec<&Dependency> = self.dependencies.iter().collect();
        loop {
            let before = waiting.len();
            waiting.retain(|it| {
                let fires = it.determinants.iter().all(|&slot| same[slot] && usable[slot]);
                it.dependents.iter().filter(|_| fires).for_each(|&slot| same[slot] = true);
                !fires
            });
            if waiting.len() == before {
                return same;
            }
        }
    }
}
