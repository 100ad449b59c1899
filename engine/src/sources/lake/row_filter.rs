//! Applies a scan's conditions to its rows, and learns their selectivity as it reads.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use arrow::array::{ArrayRef, BooleanArray, BooleanBufferBuilder};
use arrow::buffer::BooleanBuffer;
use arrow::compute::FilterBuilder;
use datafusion::error::Result;
use ontolake_sparql::Cancellation;

use super::KeySet;
use crate::kernels::{Budget, Program};

/// A filter's selectivity is known once it has seen this many rows.
const SAMPLE_ROWS: u64 = 4096;
/// A dynamic filter that keeps more than this share costs more than it saves.
const USELESS: f64 = 0.75;
/// Once fewer than one row in this many is left, later filters look only at the rows left.
const SPARSE: usize = 8;

#[derive(Clone)]
pub(super) enum Check {
    /// The one column is not NULL. Statistics often prove that, and it need not then be read.
    NotNull,
    Conditions(Arc<Program>),
    Keys(Arc<KeySet>),
}

pub(super) struct RowFilter {
    /// The indices of the filter's arguments among the scan's columns.
    pub columns: Vec<usize>,
    pub check: Check,
    /// The work for one row, as a multiple of that of comparing a number.
    cost: f64,
    cancellation: Cancellation,
    seen: AtomicU64,
    kept: AtomicU64,
    /// The number of runs of neighbouring rows that the filter has kept.
    runs: AtomicU64,
}

impl RowFilter {
    pub fn new(
        columns: Vec<usize>,
        check: Check,
        cost: f64,
        cancellation: Cancellation,
    ) -> Arc<RowFilter> {
        Arc::new(RowFilter {
            columns,
            check,
            cost,
            cancellation,
            seen: 0.into(),
            kept: 0.into(),
            runs: 0.into(),
        })
    }

    /// Returns the share of rows that the filter has kept so far, once it has seen enough.
    pub fn selectivity(&self) -> Option<f64> {
        let (seen, kept) = (self.seen.load(Ordering::Relaxed), self.kept.load(Ordering::Relaxed));
        (seen >= SAMPLE_ROWS).then(|| kept as f64 / seen as f64)
    }

    /// Returns the number of rows that the filter has seen for each run that it has kept.
    pub fn rows_per_run(&self) -> u64 {
        self.seen.load(Ordering::Relaxed) / self.runs.load(Ordering::Relaxed).max(1)
    }

    /// Whether the filter is a dynamic one that drops too few rows. No other may be left out.
    pub fn is_useless(&self) -> bool {
        let is_sure = self.seen.load(Ordering::Relaxed) >= 32 * SAMPLE_ROWS;
        matches!(self.check, Check::Keys(_)) && is_sure && self.selectivity() > Some(USELESS)
    }

    /// Returns the cost for each row that the filter drops. The cheapest filters run first.
    pub fn rank(&self) -> f64 {
        self.cost / (1.001 - self.selectivity().unwrap_or(0.5))
    }

    /// Marks the rows that pass. `arguments` are the filter's own columns.
    pub fn evaluate(&self, arguments: &[ArrayRef], rows: usize) -> Result<BooleanBuffer> {
        let passed = match &self.check {
            Check::NotNull => arguments[0]
                .logical_nulls()
                .map_or_else(|| BooleanBuffer::new_set(rows), |valid| valid.into_inner()),
            Check::Conditions(program) => {
                let budget = Budget::new(self.cancellation.clone());
                program.mask(arguments, rows, &budget)?.into_parts().0
            }
            Check::Keys(keys) => keys.may_contain(&arguments[0])?,
        };
        self.seen.fetch_add(rows as u64, Ordering::Relaxed);
        self.kept.fetch_add(passed.count_set_bits() as u64, Ordering::Relaxed);
        let (mut runs, mut before) = (0, 0);
        for word in passed.bit_chunks().iter_padded() {
            runs += (word & !(word << 1 | before)).count_ones();
            before = word >> 63;
        }
        self.runs.fetch_add(runs.into(), Ordering::Relaxed);
        Ok(passed)
    }
}

/// Marks the rows that pass all `filters`. `column` gives a column of the scan by its index.
pub(super) fn passing<'a>(
    filters: &[Arc<RowFilter>],
    column: impl Fn(usize) -> &'a ArrayRef,
    rows: usize,
) -> Result<BooleanBuffer> {
    let mut passed = BooleanBuffer::new_set(rows);
    for filter in filters {
        let (left, arguments) =
            (passed.count_set_bits(), filter.columns.iter().map(|at| column(*at)));
        if left == 0 {
            break;
        }
        if left * SPARSE > rows {
            passed = &passed & &filter.evaluate(&Vec::from_iter(arguments.cloned()), rows)?;
            continue;
        }
        let selection = FilterBuilder::new(&BooleanArray::from(passed.clone())).build();
        let arguments = arguments.map(|it| selection.filter(it)).collect::<Result<Vec<_>, _>>()?;
        let own = filter.evaluate(&arguments, left)?;
        let mut both = BooleanBufferBuilder::new(rows);
        both.append_n(rows, false);
        passed.set_indices().zip(&own).for_each(|(row, stays)| both.set_bit(row, stays));
        passed = both.finish();
    }
    Ok(passed)
}
