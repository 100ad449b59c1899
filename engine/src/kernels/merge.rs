//! Merges values that were each computed for some of the rows into one array.

use arrow::array::{Array, ArrayData, ArrayRef, BooleanArray, BooleanBufferBuilder, make_array};
use arrow::buffer::{BooleanBuffer, Buffer};
use arrow::compute::{interleave, nullif};
use arrow::datatypes::{ArrowNativeType, i256};
use datafusion::error::Result;
use ontolake_catalog::value::{Type, Value};

use super::datum::{Datum, booleans, nulls_of};

/// A value that counts only in some rows.
pub(super) struct Branch {
    pub value: Datum,
    pub rows: BooleanBuffer,
    /// Whether the value was computed for those rows alone, and so has no others.
    pub is_narrowed: bool,
}

impl Branch {
    /// Marks those of the branch's rows that are not NULL.
    pub fn valid(&self) -> BooleanBuffer {
        match self.value.array.null_count() {
            0 => self.rows.clone(),
            _ => self.place(&self.value.valid(self.computed_rows())),
        }
    }

    /// Marks those of the branch's rows that have this truth value.
    pub fn rows_that_are(&self, truth: bool) -> Result<BooleanBuffer> {
        Ok(self.place(&self.value.rows_that_are(truth, self.computed_rows())?))
    }

    fn computed_rows(&self) -> usize {
        if self.is_narrowed { self.rows.count_set_bits() } else { self.rows.len() }
    }

    fn place(&self, bits: &BooleanBuffer) -> BooleanBuffer {
        if self.is_narrowed { expand(bits, &self.rows) } else { bits & &self.rows }
    }

    /// Calls `visit` with each of its rows, and the position of that row's value in the array.
    #[inline]
    fn for_each(&self, mut visit: impl FnMut(usize, usize)) {
        let rows = self.rows.set_indices();
        match (self.value.is_scalar, self.is_narrowed) {
            (true, _) => rows.for_each(|row| visit(row, 0)),
            (false, true) => rows.enumerate().for_each(|(at, row)| visit(row, at)),
            (false, false) => rows.for_each(|row| visit(row, row)),
        }
    }
}

/// Puts `bits` at the positions that are set in `selection`, of which there are as many.
pub(super) fn expand(bits: &BooleanBuffer, selection: &BooleanBuffer) -> BooleanBuffer {
    let mut expanded = BooleanBufferBuilder::new(selection.len());
    expanded.append_n(selection.len(), false);
    let bytes = expanded.as_slice_mut();
    for (row, bit) in selection.set_indices().zip(bits) {
        bytes[row / 8] |= u8::from(bit) << (row % 8);
    }
    expanded.finish()
}

/// Merges the branches. A row is NULL unless a branch has a value for it. Branches may share a row
/// only if all but the last of them are NULL there.
pub(super) fn merge(ty: Type, mut branches: Vec<Branch>, rows: usize) -> Result<Datum> {
    branches.retain(|branch| branch.value.array.null_count() < branch.value.array.len());
    let forms = branches.iter().map(|branch| branch.value.column_type());
    let Some(form) = forms.reduce(|all, form| all.common(&form)) else {
        return Datum::constant(&Value::Null(ty));
    };
    let none = BooleanBuffer::new_unset(rows);
    let valid = branches.iter().fold(none.clone(), |valid, branch| &valid | &branch.valid());
    let with_nulls = |array: &dyn Array| nullif(array, &BooleanArray::new(!&valid, None));
    match &branches[..] {
        [only] if only.rows.count_set_bits() == rows => return Ok(only.value.clone()),
        [Branch { value, is_narrowed: false, .. }] if !value.is_scalar => {
            return Ok(Datum::new(ty, with_nulls(&value.array)?));
        }
        _ if ty == Type::Bool => {
            let add = |all, branch: &Branch| branch.rows_that_are(true).map(|own| &all | &own);
            let values = branches.iter().try_fold(none, add)?;
            return Ok(Datum::new(ty, booleans(values, nulls_of(valid))));
        }
        _ => {}
    }
    for branch in &mut branches {
        branch.value = branch.value.convert(&form)?;
    }
    let values = match form.data_type.primitive_width() {
        Some(4) => scatter::<i32>(&branches, rows),
        Some(8) => scatter::<i64>(&branches, rows),
        Some(16) => scatter::<i128>(&branches, rows),
        Some(32) => scatter::<i256>(&branches, rows),
        _ => return Ok(Datum::new(ty, with_nulls(&interleaved(&branches, rows)?)?)),
    };
    let data = ArrayData::builder(form.data_type).len(rows).add_buffer(values);
    Ok(Datum::new(ty, make_array(data.nulls(nulls_of(valid)).build()?)))
}

/// Merges branches whose values have the size of `T`, whatever they mean.
fn scatter<T: ArrowNativeType>(branches: &[Branch], rows: usize) -> Buffer {
    let mut merged = Vec::new();
    for branch in branches {
        let data = branch.value.array.to_data();
        let values = &data.buffer::<T>(0)[..data.len()];
        // The first branch may also fill the rows that are not its own.
        match (merged.is_empty(), branch.value.is_scalar, branch.is_narrowed) {
            (true, true, _) => merged.resize(rows, values[0]),
            (true, false, false) => merged.extend_from_slice(values),
            _ => {
                merged.resize(rows, T::default());
                branch.for_each(|row, at| merged[row] = values[at]);
            }
        }
    }
    Buffer::from_vec(merged)
}

fn interleaved(branches: &[Branch], rows: usize) -> Result<ArrayRef> {
    let mut sources = vec![(0, 0); rows];
    for (index, branch) in branches.iter().enumerate() {
        branch.for_each(|row, at| sources[row] = (index, at));
    }
    let arrays: Vec<&dyn Array> = branches.iter().map(|branch| &*branch.value.array).collect();
    Ok(interleave(&arrays, &sources)?)
}
