//! Computes `Sum`, exactly for integers and decimals and in floating point for doubles.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Decimal128Array, Float64Array};
use arrow::buffer::NullBuffer;
use arrow::compute::interleave;
use arrow::datatypes::{
    DataType, Decimal64Type, Decimal128Type, Decimal256Type, Float64Type, Int64Type, i256,
};
use bigdecimal::BigDecimal;
use datafusion::common::internal_datafusion_err;
use datafusion::error::Result;
use hashbrown::HashMap;
use ontolake_catalog::value::{Type, Value};
use ontolake_connectors::ColumnType;
use ontolake_connectors::arrow_types::decimal::{NAN, POWERS_OF_TEN, Unscaled, power_of_ten};
use ontolake_connectors::arrow_types::{Reader, array_of, convert, parsed};
use ontolake_sparql::eval::{exact, spell_decimal};

use super::accumulator::{GroupStates, discard, for_each_valid};
use crate::kernels::datum::test_each;

/// A sum needs at most this many more digits than its values, as no query has 10¹⁹ rows.
const ROW_COUNT_DIGITS: u32 = 19;
/// The greatest scale of the 128-bit totals.
const MOST_SCALE: u32 = 38;

/// Returns the narrowest form that no sum of values of the form `argument` overflows.
pub(super) fn result_type(argument: &ColumnType) -> ColumnType {
    match argument.digits() {
        Some((size, scale)) => ColumnType::decimal(size + ROW_COUNT_DIGITS, scale),
        None => ColumnType::general(Type::Decimal),
    }
}

/// The sums of integers, or of decimals in any form. A group's sum is its total plus its excess.
#[derive(Debug)]
pub(super) struct ExactSum {
    result: ColumnType,
    /// The scale of `totals`. It rises when a batch of spelled values has a greater one.
    scale: u32,
    totals: Vec<i128>,
    has_value: Vec<bool>,
    excess: Excess,
}

/// The amounts that overflow the totals, for the few groups with any. `None` stands for NaN.
#[derive(Debug, Default)]
struct Excess {
    of_group: HashMap<usize, Option<BigDecimal>>,
    /// The bytes of the numbers' digits.
    bytes: usize,
}

impl Excess {
    /// Adds a row's value. It is never inlined, so that the loops which call it stay small.
    #[cold]
    #[inline(never)]
    fn add_row(&mut self, group: usize, reader: &Reader, row: usize) {
        self.add(group, exact(&reader.value(row)));
    }

    #[cold]
    fn add(&mut self, group: usize, value: Option<BigDecimal>) {
        let sum = self.of_group.entry(group).or_insert_with(|| Some(BigDecimal::default()));
        self.bytes -= digit_bytes(sum);
        *sum = sum.take().zip(value).map(|(sum, value)| sum + value);
        self.bytes += digit_bytes(sum);
    }
}

fn digit_bytes(number: &Option<BigDecimal>) -> usize {
    number.as_ref().map_or(0, |it| it.as_bigint_and_scale().0.bits().div_ceil(64) as usize * 8)
}

fn big(digits: i128, scale: u32) -> BigDecimal {
    BigDecimal::new(digits.into(), scale.into())
}

impl ExactSum {
    pub fn new(result: ColumnType) -> ExactSum {
        let (totals, has_value) = (Vec::new(), Vec::new());
        ExactSum { result, scale: 0, totals, has_value, excess: Excess::default() }
    }

    fn raise_scale(&mut self, scale: u32) {
        let factor = POWERS_OF_TEN[(scale - self.scale) as usize];
        for (group, total) in self.totals.iter_mut().enumerate() {
            *total = total.checked_mul(factor).unwrap_or_else(|| {
                self.excess.add(group, Some(big(*total, self.scale)));
                0
            });
        }
        self.scale = scale;
    }

    /// Adds a batch. `unscaled` gives a row's value at the totals' scale, if it is one that fits.
    #[inline]
    fn add(
        &mut self,
        array: &dyn Array,
        reader: &Reader,
        groups: &[usize],
        unscaled: impl Fn(usize) -> Option<i128>,
    ) {
        // A single group is summed in a register, so no row waits for the store of the one before.
        if let ([total], 0, 1..) = (&mut self.totals[..], array.null_count(), array.len())
            && let Some(sum) =
                (0..array.len()).try_fold(*total, |n, row| n.checked_add(unscaled(row)?))
        {
            (*total, self.has_value[0]) = (sum, true);
            return;
        }
        let (totals, has_value) = (&mut self.totals[..], &mut self.has_value[..]);
        for_each_valid(
            array,
            groups,
            #[inline(always)]
            |row, group| {
                has_value[group] = true;
                match unscaled(row).and_then(|value| totals[group].checked_add(value)) {
                    Some(total) => totals[group] = total,
                    None => self.excess.add_row(group, reader, row),
                }
            },
        );
    }

    fn add_native<T: Unscaled>(
        &mut self,
        (array, values): (&dyn Array, &[T]),
        reader: &Reader,
        groups: &[usize],
        factor: i128,
    ) {
        let finite = |row: usize| values[row].widen().to_i128().filter(|_| values[row] != T::NAN);
        match factor {
            1 => self.add(array, reader, groups, finite),
            _ => self.add(array, reader, groups, |row| finite(row)?.checked_mul(factor)),
        }
    }

    fn value(&self, group: usize) -> Value {
        let total = big(self.totals[group], self.scale);
        let spelling = match self.excess.of_group.get(&group) {
            _ if !self.has_value[group] => return Value::Null(Type::Decimal),
            None => spell_decimal(&total),
            Some(Some(excess)) => spell_decimal(&(total + excess)),
            Some(None) => NAN.to_owned(),
        };
        Value::Spelled(Type::Decimal, spelling.into())
    }
}

impl GroupStates for ExactSum {
    fn len(&self) -> usize {
        self.totals.len()
    }

    fn grow(&mut self, groups: usize) -> Result<()> {
        self.totals.resize(groups, 0);
        self.has_value.resize(groups, false);
        Ok(())
    }

    fn update(&mut self, values: &ArrayRef, groups: &[usize]) -> Result<()> {
        let array = parsed(values, Type::Decimal)?;
        let ty = if *array.data_type() == DataType::Int64 { Type::Int } else { Type::Decimal };
        let form = ColumnType { ty, data_type: array.data_type().clone() };
        let scale = form.digits().map(|(_, scale)| scale).filter(|scale| *scale <= MOST_SCALE);
        if let Some(scale) = scale.filter(|scale| *scale > self.scale) {
            self.raise_scale(scale);
        }
        let reader = &Reader::new(ty, &array)?;
        match (array.data_type(), scale.and_then(|scale| power_of_ten(self.scale - scale))) {
            (DataType::Int64, Some(factor)) => {
                let values = &array.as_primitive::<Int64Type>().values()[..];
                match factor {
                    1 => self.add(&array, reader, groups, |row| Some(values[row].into())),
                    _ => self.add(&array, reader, groups, |row| {
                        i128::checked_mul(values[row].into(), factor)
                    }),
                }
            }
            (DataType::Decimal64(..), Some(factor)) => {
                let values = array.as_primitive::<Decimal64Type>().values();
                self.add_native::<i64>((&array, values), reader, groups, factor);
            }
            (DataType::Decimal128(..), Some(factor)) => {
                let values = array.as_primitive::<Decimal128Type>().values();
                self.add_native::<i128>((&array, values), reader, groups, factor);
            }
            (DataType::Decimal256(..), Some(factor)) => {
                let values = array.as_primitive::<Decimal256Type>().values();
                self.add_native::<i256>((&array, values), reader, groups, factor);
            }
            _ => self.add(&array, reader, groups, |_| None),
        }
        Ok(())
    }

    fn results(&self, count: usize) -> Result<ArrayRef> {
        let (totals, limit) = (&self.totals[..count], POWERS_OF_TEN[38].unsigned_abs());
        let mut is_plain: Vec<bool> = totals.iter().map(|it| it.unsigned_abs() < limit).collect();
        for group in self.excess.of_group.keys().filter(|group| **group < count) {
            is_plain[*group] = false;
        }
        let nulls = is_plain.iter().zip(&self.has_value).map(|(is_plain, has)| is_plain & has);
        let plain = Decimal128Array::new(totals.to_vec().into(), Some(nulls.collect()));
        let plain: ArrayRef =
            Arc::new(plain.with_data_type(DataType::Decimal128(38, self.scale as i8)));
        let plain = convert(&plain, &self.result)?;
        // Only the groups with an excess take the slow way.
        let others = (0..count).filter(|group| !is_plain[*group]);
        let others: Vec<Value> = others.map(|group| self.value(group)).collect();
        if others.is_empty() {
            return Ok(plain);
        }
        let others = array_of(&self.result, others.iter())?;
        let mut taken = 0;
        let source = |(group, is_plain): (usize, &bool)| {
            taken += usize::from(!is_plain);
            if *is_plain { (0, group) } else { (1, taken - 1) }
        };
        let sources: Vec<_> = is_plain.iter().enumerate().map(source).collect();
        Ok(interleave(&[&plain, &others], &sources)?)
    }

    fn singleton_states(&self, values: &ArrayRef) -> Result<ArrayRef> {
        Ok(convert(values, &self.result)?)
    }

    fn discard(&mut self, count: usize) {
        discard(&mut self.totals, count);
        discard(&mut self.has_value, count);
        for (group, sum) in std::mem::take(&mut self.excess).of_group {
            if let Some(group) = group.checked_sub(count) {
                self.excess.add(group, sum);
            }
        }
    }

    fn size(&self) -> usize {
        let excess = self.excess.of_group.allocation_size() + self.excess.bytes;
        // A spill copies all totals into the result's form. A wider one than theirs counts too.
        let copy = self.result.data_type.primitive_width().filter(|it| *it > size_of::<i128>());
        let each = size_of::<i128>() + copy.unwrap_or(0);
        self.totals.capacity() * each + self.has_value.capacity() + excess
    }
}

#[derive(Debug, Default)]
pub(super) struct DoubleSum {
    totals: Vec<f64>,
    has_value: Vec<bool>,
}

impl GroupStates for DoubleSum {
    fn len(&self) -> usize {
        self.totals.len()
    }

    fn grow(&mut self, groups: usize) -> Result<()> {
        self.totals.resize(groups, 0.0);
        self.has_value.resize(groups, false);
        Ok(())
    }

    fn update(&mut self, values: &ArrayRef, groups: &[usize]) -> Result<()> {
        let doubles = values.as_primitive_opt::<Float64Type>();
        let doubles = doubles.ok_or_else(|| internal_datafusion_err!("a sum lacks its doubles"))?;
        let doubles = &doubles.values()[..];
        for_each_valid(values, groups, |row, group| {
            self.totals[group] += doubles[row];
            self.has_value[group] = true;
        });
        Ok(())
    }

    fn results(&self, count: usize) -> Result<ArrayRef> {
        // Opposite infinities add up to a NaN with its sign set, and we allow only one NaN.
        let totals = self.totals[..count].iter().map(|it| if it.is_nan() { f64::NAN } else { *it });
        let nulls = NullBuffer::new(test_each(&self.has_value[..count], |has_value| has_value));
        Ok(Arc::new(Float64Array::new(totals.collect(), Some(nulls))))
    }

    fn discard(&mut self, count: usize) {
        discard(&mut self.totals, count);
        discard(&mut self.has_value, count);
    }

    fn size(&self) -> usize {
        self.totals.capacity() * size_of::<f64>() + self.has_value.capacity()
    }
}
