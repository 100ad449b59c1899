//! Computes `Min` and `Max` of the forms that DataFusion's own functions do not serve.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray, Float64Array, StringViewArray};
use arrow::datatypes::{DataType, Float64Type};
use datafusion::common::internal_err;
use datafusion::error::Result;
use ontolake_catalog::value::Type;
use ontolake_connectors::arrow_types::Reader;

use super::accumulator::{GroupStates, discard, for_each_valid};
use crate::kernels::sort_key;

/// The extremes of Booleans and doubles, which are kept as integers that sort as they do.
#[derive(Debug)]
pub(super) struct Ranked {
    ty: Type,
    /// This is all ones for `Min`, which keeps the greatest complement of a rank.
    complement: i64,
    /// Each group's greatest rank. An empty one has `i64::MIN`, which no value maps to.
    greatest: Vec<i64>,
}

/// Converts a double's bits to its rank, or back, since negative doubles sort in reverse.
fn flip_negative(bits: i64) -> i64 {
    bits ^ ((bits >> 63) & i64::MAX)
}

impl Ranked {
    pub fn new(ty: Type, is_max: bool) -> Ranked {
        Ranked { ty, complement: if is_max { 0 } else { !0 }, greatest: Vec::new() }
    }

    fn add(&mut self, values: &ArrayRef, groups: &[usize], rank: impl Fn(usize) -> i64) {
        for_each_valid(values, groups, |row, group| {
            self.greatest[group] = self.greatest[group].max(rank(row) ^ self.complement);
        });
    }
}

impl GroupStates for Ranked {
    fn len(&self) -> usize {
        self.greatest.len()
    }

    fn grow(&mut self, groups: usize) -> Result<()> {
        self.greatest.resize(groups, i64::MIN);
        Ok(())
    }

    fn update(&mut self, values: &ArrayRef, groups: &[usize]) -> Result<()> {
        match values.data_type() {
            DataType::Boolean => {
                let truths = values.as_boolean();
                self.add(values, groups, |row| truths.value(row).into());
            }
            DataType::Float64 => {
                let doubles = values.as_primitive::<Float64Type>().values();
                self.add(values, groups, |row| {
                    let double = if doubles[row].is_nan() { f64::NAN } else { doubles[row] };
                    flip_negative(double.to_bits().cast_signed())
                });
            }
            other => return internal_err!("{other} has no ranks"),
        }
        Ok(())
    }

    fn results(&self, count: usize) -> Result<ArrayRef> {
        let ranks = self.greatest[..count].iter();
        let ranks = ranks.map(|it| (*it != i64::MIN).then_some(it ^ self.complement));
        let double = |rank| f64::from_bits(flip_negative(rank).cast_unsigned());
        Ok(match self.ty {
            Type::Bool => Arc::new(ranks.map(|it| Some(it? == 1)).collect::<BooleanArray>()),
            _ => Arc::new(ranks.map(|it| it.map(double)).collect::<Float64Array>()),
        })
    }

    fn discard(&mut self, count: usize) {
        discard(&mut self.greatest, count);
    }

    fn size(&self) -> usize {
        self.greatest.capacity() * size_of::<i64>()
    }
}

/// The extremes of decimals, dates and timestamps that are spelled as text.
#[derive(Debug)]
pub(super) struct Spelled {
    ty: Type,
    is_max: bool,
    /// Each group's sort key, [`KEY_END`] and spelling. An empty group has an empty text.
    best: Vec<String>,
    /// The total capacity of the texts in `best`.
    bytes: usize,
}

/// This ends a sort key. It sorts before whatever else can follow, and no key contains it.
const KEY_END: &str = "\0\0";

impl Spelled {
    pub fn new(ty: Type, is_max: bool) -> Spelled {
        Spelled { ty, is_max, best: Vec::new(), bytes: 0 }
    }
}

impl GroupStates for Spelled {
    fn len(&self) -> usize {
        self.best.len()
    }

    fn grow(&mut self, groups: usize) -> Result<()> {
        self.best.resize(groups, String::new());
        Ok(())
    }

    fn update(&mut self, values: &ArrayRef, groups: &[usize]) -> Result<()> {
        let reader = Reader::new(self.ty, values)?;
        let (mut own, mut scratch) = (String::new(), String::new());
        for_each_valid(values, groups, |row, group| {
            own.clear();
            sort_key::write(self.ty, &reader, row, &mut scratch, &mut own);
            own.push_str(KEY_END);
            reader.spell(row, &mut own);
            let best = &mut self.best[group];
            if best.is_empty() || if self.is_max { own > *best } else { own < *best } {
                self.bytes -= best.capacity();
                best.clone_from(&own);
                self.bytes += best.capacity();
            }
        });
        Ok(())
    }

    fn results(&self, count: usize) -> Result<ArrayRef> {
        let spellings = self.best[..count].iter().map(|best| Some(best.split_once(KEY_END)?.1));
        Ok(Arc::new(spellings.collect::<StringViewArray>()))
    }

    fn discard(&mut self, count: usize) {
        self.bytes -= self.best[..count].iter().map(String::capacity).sum::<usize>();
        discard(&mut self.best, count);
    }

    fn size(&self) -> usize {
        self.best.capacity() * size_of::<String>() + self.bytes
    }
}
