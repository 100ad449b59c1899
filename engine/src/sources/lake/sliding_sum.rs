//! Computes `sum(DISTINCT …)` of integers over a sliding window, and fails if it does not fit.
//!
//! Other sums are computed in a wider type. DataFusion has this one only for 64-bit integers.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray};
use arrow::datatypes::{DataType, Int64Type};
use datafusion::common::{ScalarValue, exec_datafusion_err, internal_err};
use datafusion::error::Result;
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{Accumulator, AggregateUDF, Volatility, create_udaf};

pub(super) fn distinct() -> Arc<AggregateUDF> {
    let (inputs, output) = (vec![DataType::Int64], DataType::Int64.into());
    let start =
        Arc::new(
            |_: AccumulatorArgs<'_>| Ok(Box::<DistinctSum>::default() as Box<dyn Accumulator>),
        );
    create_udaf("sum", inputs, output, Volatility::Immutable, start, Arc::default()).into()
}

#[derive(Debug, Default)]
struct DistinctSum {
    /// How often each value is in the window.
    counts: HashMap<i64, usize>,
    sum: i128,
}

impl Accumulator for DistinctSum {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        for value in values[0].as_primitive::<Int64Type>().iter().flatten() {
            let count = self.counts.entry(value).or_default();
            self.sum += if *count == 0 { value.into() } else { 0 };
            *count += 1;
        }
        Ok(())
    }

    fn retract_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        for value in values[0].as_primitive::<Int64Type>().iter().flatten() {
            match self.counts.remove(&value) {
                Some(count @ 2..) => drop(self.counts.insert(value, count - 1)),
                _ => self.sum -= i128::from(value),
            }
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        let overflow = |_| exec_datafusion_err!("overflow: the sum {} does not fit", self.sum);
        let sum = i64::try_from(self.sum).map_err(overflow)?;
        Ok(ScalarValue::Int64((!self.counts.is_empty()).then_some(sum)))
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.counts.capacity() * size_of::<(i64, usize)>()
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        internal_err!("a window has no partial sums")
    }

    fn merge_batch(&mut self, _: &[ArrayRef]) -> Result<()> {
        internal_err!("a window has no partial sums")
    }
}
