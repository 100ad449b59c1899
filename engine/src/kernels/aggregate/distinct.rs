//! Counts distinct values, with one hash table of (group, value) for all groups.
//!
//! Values of one form are the same exactly when their bytes are. A partial state is a group's
//! values end to end, each after its length if they vary in length.

use std::fmt::Debug;
use std::hash::BuildHasher;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int64Array, LargeBinaryArray};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::DataType;
use datafusion::common::{exec_err, internal_datafusion_err};
use datafusion::error::Result;
use hashbrown::hash_table::Entry;
use hashbrown::{DefaultHashBuilder, HashSet, HashTable};
use ontolake_connectors::ColumnType;
use ontolake_connectors::arrow_types::convert;

use super::accumulator::{GroupStates, discard};

pub(super) fn count(form: &ColumnType) -> Box<dyn GroupStates> {
    fn with<P: Pairs + 'static>(form: &ColumnType) -> Box<dyn GroupStates> {
        Box::new(DistinctCount { form: form.clone(), pairs: P::default(), counts: Vec::new() })
    }
    match form.data_type.primitive_width() {
        Some(4) => with::<Fixed<4>>(form),
        Some(8) => with::<Fixed<8>>(form),
        Some(16) => with::<Fixed<16>>(form),
        Some(32) => with::<Fixed<32>>(form),
        _ if form.data_type == DataType::Boolean => with::<Fixed<1>>(form),
        _ => with::<Variable>(form),
    }
}

/// A set of pairs of a group and a value's bytes.
trait Pairs: Debug + Default + Send + Sync {
    /// The length of every value, if all have the same length.
    const WIDTH: Option<usize>;

    /// Adds the pair, and tells whether it is new.
    fn insert(&mut self, group: u32, value: &[u8]) -> bool;

    fn iter(&self) -> impl Iterator<Item = (u32, &[u8])>;

    fn size(&self) -> usize;
}

#[derive(Debug, Default)]
struct Fixed<const N: usize>(HashSet<(u32, [u8; N])>);

impl<const N: usize> Pairs for Fixed<N> {
    const WIDTH: Option<usize> = Some(N);

    #[inline]
    fn insert(&mut self, group: u32, value: &[u8]) -> bool {
        value.try_into().is_ok_and(|value| self.0.insert((group, value)))
    }

    fn iter(&self) -> impl Iterator<Item = (u32, &[u8])> {
        self.0.iter().map(|(group, value)| (*group, &value[..]))
    }

    fn size(&self) -> usize {
        self.0.allocation_size()
    }
}

#[derive(Debug, Default)]
struct Variable {
    table: HashTable<Slot>,
    /// The values of all the pairs, end to end.
    bytes: Vec<u8>,
    hasher: DefaultHashBuilder,
}

#[derive(Debug)]
struct Slot {
    group: u32,
    length: u32,
    start: usize,
}

impl Slot {
    fn pair<'a>(&self, bytes: &'a [u8]) -> (u32, &'a [u8]) {
        (self.group, &bytes[self.start..][..self.length as usize])
    }
}

impl Pairs for Variable {
    const WIDTH: Option<usize> = None;

    #[inline]
    fn insert(&mut self, group: u32, value: &[u8]) -> bool {
        let Variable { table, bytes, hasher } = self;
        let entry = table.entry(
            hasher.hash_one((group, value)),
            |slot| slot.pair(bytes) == (group, value),
            |slot| hasher.hash_one(slot.pair(bytes)),
        );
        let Entry::Vacant(entry) = entry else { return false };
        entry.insert(Slot { group, length: value.len() as u32, start: bytes.len() });
        bytes.extend_from_slice(value);
        true
    }

    fn iter(&self) -> impl Iterator<Item = (u32, &[u8])> {
        self.table.iter().map(|slot| slot.pair(&self.bytes))
    }

    fn size(&self) -> usize {
        self.table.allocation_size() + self.bytes.capacity()
    }
}

#[derive(Debug)]
struct DistinctCount<P> {
    form: ColumnType,
    pairs: P,
    counts: Vec<i64>,
}

impl<P: Pairs> DistinctCount<P> {
    /// Calls `visit` with each row that is not NULL, and the bytes of its value.
    #[inline]
    fn for_each_value(array: &ArrayRef, mut visit: impl FnMut(usize, &[u8])) {
        let rows = (0..array.len()).filter({
            let nulls = array.nulls();
            move |row| nulls.is_none_or(|nulls| nulls.is_valid(*row))
        });
        match (P::WIDTH, array.as_boolean_opt()) {
            (_, Some(truths)) => rows.for_each(|row| visit(row, &[truths.value(row).into()])),
            (Some(width), _) => {
                let data = array.to_data();
                let bytes = &data.buffers()[0][data.offset() * width..];
                rows.for_each(|row| visit(row, &bytes[row * width..][..width]));
            }
            (None, _) => {
                let texts = array.as_string_view();
                rows.for_each(|row| visit(row, texts.value(row).as_bytes()));
            }
        }
    }

    #[inline]
    fn add(&mut self, group: usize, value: &[u8]) {
        self.counts[group] += i64::from(self.pairs.insert(group as u32, value));
    }

    /// Encodes the states of `count` groups. `each` visits their pairs, to size and to copy them.
    fn encode(count: usize, each: impl Fn(&mut dyn FnMut(usize, &[u8]))) -> ArrayRef {
        let prefix = if P::WIDTH.is_some() { 0 } else { size_of::<u32>() };
        let mut lengths = vec![0; count];
        each(&mut |group, value| lengths[group] += prefix + value.len());
        let offsets = OffsetBuffer::<i64>::from_lengths(lengths);
        let mut next: Vec<usize> = offsets.iter().map(|offset| *offset as usize).collect();
        let mut bytes = vec![0u8; next[count]];
        each(&mut |group, value| {
            for part in [&(value.len() as u32).to_le_bytes()[..prefix], value] {
                bytes[next[group]..][..part.len()].copy_from_slice(part);
                next[group] += part.len();
            }
        });
        Arc::new(LargeBinaryArray::new(offsets, bytes.into(), None))
    }

    /// Splits a state into its first value and the rest.
    fn decode(state: &[u8]) -> Option<(&[u8], &[u8])> {
        let (length, state) = match P::WIDTH {
            Some(width) => (width, state),
            None => {
                state.split_first_chunk().map(|(n, rest)| (u32::from_le_bytes(*n) as _, rest))?
            }
        };
        state.split_at_checked(length)
    }
}

impl<P: Pairs> GroupStates for DistinctCount<P> {
    fn len(&self) -> usize {
        self.counts.len()
    }

    fn grow(&mut self, groups: usize) -> Result<()> {
        if u32::try_from(groups).is_err() {
            return exec_err!("COUNT(DISTINCT) has more than {} groups in memory", u32::MAX);
        }
        self.counts.resize(groups, 0);
        Ok(())
    }

    fn update(&mut self, values: &ArrayRef, groups: &[usize]) -> Result<()> {
        let values = convert(values, &self.form)?;
        Self::for_each_value(&values, |row, value| self.add(groups[row], value));
        Ok(())
    }

    fn merge(&mut self, states: &ArrayRef, groups: &[usize]) -> Result<()> {
        let malformed = || internal_datafusion_err!("the state of a distinct count is malformed");
        for (state, group) in
            states.as_binary_opt::<i64>().ok_or_else(malformed)?.iter().zip(groups)
        {
            let mut state = state.unwrap_or_default();
            while !state.is_empty() {
                let (value, rest) = Self::decode(state).ok_or_else(malformed)?;
                self.add(*group, value);
                state = rest;
            }
        }
        Ok(())
    }

    fn results(&self, count: usize) -> Result<ArrayRef> {
        Ok(Arc::new(Int64Array::from(self.counts[..count].to_vec())))
    }

    fn states(&self, count: usize) -> Result<ArrayRef> {
        Ok(Self::encode(count, |visit| {
            let pairs = self.pairs.iter().map(|(group, value)| (group as usize, value));
            pairs
                .filter(|(group, _)| *group < count)
                .for_each(|(group, value)| visit(group, value));
        }))
    }

    fn singleton_states(&self, values: &ArrayRef) -> Result<ArrayRef> {
        let values = convert(values, &self.form)?;
        Ok(Self::encode(values.len(), |visit| Self::for_each_value(&values, visit)))
    }

    fn discard(&mut self, count: usize) {
        discard(&mut self.counts, count);
        let pairs = std::mem::take(&mut self.pairs);
        if !self.counts.is_empty() {
            for (group, value) in pairs.iter().filter(|(group, _)| *group as usize >= count) {
                self.pairs.insert(group - count as u32, value);
            }
        }
    }

    fn size(&self) -> usize {
        self.pairs.size() + self.counts.capacity() * size_of::<i64>()
    }
}
