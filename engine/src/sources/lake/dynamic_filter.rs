//! Defines the filters that a join or a sort gives to a scan while the query runs.
//!
//! They only save work: the operator that gives one still checks each row.

use std::sync::{Arc, OnceLock};

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{concat, max, min};
use arrow::datatypes::Int64Type;
use datafusion::common::hash_utils::{RandomState, create_hashes};
use datafusion::error::Result;
use datafusion::physical_expr::PhysicalExpr;
use indexmap::IndexSet;
use ontolake_catalog::op::{Comparison, Op};
use ontolake_connectors::arrow_types::Reader;
use ontolake_sparql::iq::{Expr, Var};

/// Up to this many keys are compared one by one with the statistics of files and row groups.
const MOST_LISTED: usize = 1024;
/// A bitmap may always have this many bits, or [`BITS_PER_KEY`] for each key if that is more.
const FREE_BITS: u64 = 1 << 26;
const BITS_PER_KEY: u64 = 32;
/// A Bloom filter of more keys than this would not stay in the processor's cache.
const MOST_HASHED: usize = 1 << 21;

/// A slot that an operator fills before the scans that read it start. Clones share it.
#[derive(Clone, Default)]
pub(crate) struct DynamicFilter(Arc<OnceLock<Restriction>>);

pub(super) enum Restriction {
    Keys(Arc<KeySet>),
    TopRows(TopRows),
}

/// The bound that a sort with a limit tightens as it sees rows.
#[derive(Clone)]
pub(crate) struct TopRows {
    /// An expression whose snapshot is the condition that a row must currently meet.
    pub bound: Arc<dyn PhysicalExpr>,
    /// The name that the first sort key has in `bound`.
    pub key: String,
}

impl DynamicFilter {
    pub fn set_keys(&self, keys: KeySet) {
        _ = self.0.set(Restriction::Keys(keys.into()));
    }

    pub fn set_top_rows(&self, top: TopRows) {
        _ = self.0.set(Restriction::TopRows(top));
    }

    pub(super) fn get(&self) -> Option<&Restriction> {
        self.0.get()
    }
}

/// The values of one key column of a join's build side.
pub(crate) struct KeySet {
    members: Members,
    /// The keys themselves, if they are few.
    listed: Option<ArrayRef>,
    /// The least and the greatest key, if they are integers.
    range: Option<(i64, i64)>,
}

enum Members {
    /// A bitmap with one bit for each integer from `least` on.
    Bitmap {
        least: i64,
        words: Vec<u64>,
    },
    /// A Bloom filter, in which each key's hash sets three bits of one word.
    Bloom(Vec<u64>),
    Unknown,
}

fn hashes(keys: &ArrayRef) -> Result<Vec<u64>> {
    let mut hashes = vec![0; keys.len()];
    create_hashes([keys], &RandomState::with_seed(0), &mut hashes)?;
    Ok(hashes)
}

/// Returns the index of a hash's word and its bits there. `words` must be a power of two.
fn bloom_bits(hash: u64, words: usize) -> (usize, u64) {
    let bits = 1 << (hash & 63) | 1 << (hash >> 6 & 63) | 1 << (hash >> 12 & 63);
    ((hash >> 32) as usize & (words - 1), bits)
}

impl KeySet {
    pub fn new(keys: &[ArrayRef]) -> Result<KeySet> {
        let count: usize = keys.iter().map(|keys| keys.len()).sum();
        let integers = || keys.iter().filter_map(|keys| keys.as_primitive_opt::<Int64Type>());
        let range = integers().filter_map(min).min().zip(integers().filter_map(max).max());
        let members = match range {
            Some((least, most))
                if most.abs_diff(least) < FREE_BITS.max(BITS_PER_KEY * count as u64) =>
            {
                let mut words = vec![0; (most.abs_diff(least) / 64) as usize + 1];
                for key in integers().flatten().flatten() {
                    let bit = key.abs_diff(least);
                    words[(bit / 64) as usize] |= 1 << (bit % 64);
                }
                Members::Bitmap { least, words }
            }
            _ if count <= MOST_HASHED => {
                let mut words = vec![0; (count / 4 + 1).next_power_of_two()];
                for keys in keys {
                    for hash in hashes(keys)? {
                        let (word, bits) = bloom_bits(hash, words.len());
                        words[word] |= bits;
                    }
                }
                Members::Bloom(words)
            }
            _ => Members::Unknown,
        };
        let listed = match count {
            0 => Some(arrow::array::new_empty_array(&arrow::datatypes::DataType::Null)),
            1..=MOST_LISTED => Some(concat(&Vec::from_iter(keys.iter().map(|it| &**it)))?),
            _ => None,
        };
        Ok(KeySet { members, listed, range })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.listed.as_ref().is_some_and(|keys| keys.is_empty())
    }

    /// Marks at least each value that is a key. A NULL may or may not be marked.
    pub(super) fn may_contain(&self, values: &ArrayRef) -> Result<BooleanBuffer> {
        Ok(match (&self.members, values.as_primitive_opt::<Int64Type>()) {
            (Members::Bitmap { least, words }, Some(integers)) => {
                let integers = &integers.values()[..];
                BooleanBuffer::collect_bool(integers.len(), |row| {
                    let bit = integers[row].wrapping_sub(*least) as u64;
                    words.get((bit / 64) as usize).is_some_and(|word| word >> (bit % 64) & 1 == 1)
                })
            }
            (Members::Bloom(words), _) => {
                let hashes = hashes(values)?;
                BooleanBuffer::collect_bool(hashes.len(), |row| {
                    let (word, bits) = bloom_bits(hashes[row], words.len());
                    words[word] & bits == bits
                })
            }
            _ => BooleanBuffer::new_set(values.len()),
        })
    }

    /// Returns a condition that is true for each key, and that statistics can be compared with.
    pub(super) fn condition(&self, column: Var) -> Result<Option<Expr>> {
        if let Some(keys) = &self.listed {
            let reader = Reader::new(column.ty, keys)?;
            let values = (0..keys.len()).map(|row| reader.value(row)).filter(|it| !it.is_null());
            let values = IndexSet::<_>::from_iter(values).into_iter().map(Expr::Const);
            let args: Vec<Expr> = [column.into()].into_iter().chain(values).collect();
            return Ok((args.len() > 1).then_some(Expr::Op(Op::In, args)));
        }
        let bound = |how, value| Expr::op(Op::Compare(how), [column.into(), Expr::int(value)]);
        Ok(self.range.filter(|_| column.ty == Expr::int(0).ty()).map(|(least, most)| {
            Expr::and([
                bound(Comparison::GreaterOrEqual, least),
                bound(Comparison::LessOrEqual, most),
            ])
        }))
    }
}

#[cfg(test)]
mod tests {
    use arrow::array::{Int64Array, StringViewArray};

    use super::*;

    fn kept(keys: ArrayRef, values: ArrayRef) -> Vec<usize> {
        KeySet::new(&[keys]).unwrap().may_contain(&values).unwrap().set_indices().collect()
    }

    #[test]
    fn close_integers_are_told_apart_exactly() {
        let keys = Int64Array::from(vec![Some(-3), None, Some(61), Some(200)]);
        let values = Int64Array::from(vec![i64::MIN, -4, -3, 0, 61, 62, 200, 201, i64::MAX]);
        assert_eq!(kept(Arc::new(keys), Arc::new(values)), [2, 4, 6]);
    }

    #[test]
    fn a_bloom_filter_keeps_every_key_and_few_others() {
        let far =
            |count: i64| Arc::new(Int64Array::from_iter_values((0..count).map(|it| it << 40)));
        let texts = |count| {
            Arc::new(StringViewArray::from_iter_values((0..count).map(|it| format!("key {it:12}"))))
        };
        for found in [kept(far(1000), far(20_000)), kept(texts(1000), texts(20_000))] {
            assert!(found.iter().copied().take(1000).eq(0..1000));
            assert!(found.len() < 2000, "{}", found.len());
        }
    }
}
