//! Adapts our one implementation of each aggregate to both of DataFusion's accumulator traits.

use std::fmt::Debug;

use arrow::array::{Array, ArrayRef, BooleanArray};
use arrow::compute::nullif;
use datafusion::common::{ScalarValue, internal_err};
use datafusion::error::Result;
use datafusion::logical_expr::{Accumulator, EmitTo, GroupsAccumulator};

/// The state of one aggregate for groups that are numbered from 0.
///
/// By default a partial state is like a result, and merges as any value does.
pub(super) trait GroupStates: Debug + Send + Sync {
    fn len(&self) -> usize;

    /// Adds empty groups until there are `groups`, which is not less than `len`.
    fn grow(&mut self, groups: usize) -> Result<()>;

    /// Adds each value to the group at the same position of `groups`.
    fn update(&mut self, values: &ArrayRef, groups: &[usize]) -> Result<()>;

    fn merge(&mut self, states: &ArrayRef, groups: &[usize]) -> Result<()> {
        self.update(states, groups)
    }

    /// Returns the results of the first `count` groups.
    fn results(&self, count: usize) -> Result<ArrayRef>;

    fn states(&self, count: usize) -> Result<ArrayRef> {
        self.results(count)
    }

    /// Returns, for each value, the state of a group that has only that value.
    fn singleton_states(&self, values: &ArrayRef) -> Result<ArrayRef> {
        Ok(values.clone())
    }

    /// Drops the first `count` groups, and renumbers the rest. Dropping all frees their memory.
    fn discard(&mut self, count: usize);

    /// Returns the number of bytes that the states have allocated.
    fn size(&self) -> usize;
}

/// Drops the first `count` items, and the allocation with the last of them.
pub(super) fn discard<T>(items: &mut Vec<T>, count: usize) {
    if count == items.len() { *items = Vec::new() } else { drop(items.drain(..count)) }
}

/// Calls `visit` with each row that is not NULL, and its group.
#[inline]
pub(super) fn for_each_valid(
    array: &dyn Array,
    groups: &[usize],
    mut visit: impl FnMut(usize, usize),
) {
    match array.nulls().filter(|nulls| nulls.null_count() > 0) {
        None => groups.iter().enumerate().for_each(|(row, group)| visit(row, *group)),
        Some(nulls) => nulls.valid_indices().for_each(|row| visit(row, groups[row])),
    }
}

#[derive(Debug)]
pub(super) struct Adapter(pub Box<dyn GroupStates>);

/// Returns the one column, with NULL in the rows that the filter does not keep.
fn filtered(columns: &[ArrayRef], filter: Option<&BooleanArray>) -> Result<ArrayRef> {
    let [column] = columns else { return internal_err!("an aggregate takes one column") };
    let Some(filter) = filter else { return Ok(column.clone()) };
    let kept = filter.nulls().map_or(filter.values().clone(), |it| it.inner() & filter.values());
    Ok(nullif(column, &BooleanArray::new(!&kept, None))?)
}

impl Adapter {
    fn with_groups(&mut self, groups: usize) -> Result<&mut dyn GroupStates> {
        self.0.grow(groups.max(self.0.len()))?;
        Ok(&mut *self.0)
    }

    fn emit(
        &mut self,
        emit_to: EmitTo,
        read: impl FnOnce(&dyn GroupStates, usize) -> Result<ArrayRef>,
    ) -> Result<ArrayRef> {
        let count = if let EmitTo::First(count) = emit_to { count } else { self.0.len() };
        let array = read(self.with_groups(count)?, count)?;
        self.0.discard(count);
        Ok(array)
    }
}

impl GroupsAccumulator for Adapter {
    fn update_batch(
        &mut self,
        values: &[ArrayRef],
        groups: &[usize],
        filter: Option<&BooleanArray>,
        total: usize,
    ) -> Result<()> {
        self.with_groups(total)?.update(&filtered(values, filter)?, groups)
    }

    fn merge_batch(&mut self, states: &[ArrayRef], groups: &[usize], total: usize) -> Result<()> {
        self.with_groups(total)?.merge(&filtered(states, None)?, groups)
    }

    fn evaluate(&mut self, emit_to: EmitTo) -> Result<ArrayRef> {
        self.emit(emit_to, |groups, count| groups.results(count))
    }

    fn state(&mut self, emit_to: EmitTo) -> Result<Vec<ArrayRef>> {
        Ok(vec![self.emit(emit_to, |groups, count| groups.states(count))?])
    }

    fn convert_to_state(
        &self,
        values: &[ArrayRef],
        filter: Option<&BooleanArray>,
    ) -> Result<Vec<ArrayRef>> {
        Ok(vec![self.0.singleton_states(&filtered(values, filter)?)?])
    }

    fn size(&self) -> usize {
        size_of_val(&*self.0) + self.0.size()
    }
}

/// With no keys, all rows are in group 0.
impl Accumulator for Adapter {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let values = filtered(values, None)?;
        self.with_groups(1)?.update(&values, &vec![0; values.len()])
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        let states = filtered(states, None)?;
        self.with_groups(1)?.merge(&states, &vec![0; states.len()])
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        ScalarValue::try_from_array(&self.with_groups(1)?.results(1)?, 0)
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![ScalarValue::try_from_array(&self.with_groups(1)?.states(1)?, 0)?])
    }

    fn size(&self) -> usize {
        GroupsAccumulator::size(self)
    }
}
