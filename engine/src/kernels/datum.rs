//! Holds the value of an expression for the rows of a batch.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, UInt32Array, new_null_array};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::compute::take;
use datafusion::common::internal_datafusion_err;
use datafusion::error::Result;
use ontolake_catalog::value::{Type, Value};
use ontolake_connectors::ColumnType;
use ontolake_connectors::arrow_types::{Reader, array_of, convert};

use super::layout::constant_type;

#[derive(Clone, Debug)]
pub(super) struct Datum {
    pub ty: Type,
    /// The values, in any form of the type.
    pub array: ArrayRef,
    /// Whether the array has one value that stands for every row.
    pub is_scalar: bool,
}

impl Datum {
    pub fn new(ty: Type, array: ArrayRef) -> Datum {
        Datum { ty, array, is_scalar: false }
    }

    pub fn constant(value: &Value) -> Result<Datum> {
        let array = array_of(&constant_type(value), std::iter::once(value))?;
        Ok(Datum { ty: value.ty(), array, is_scalar: true })
    }

    pub fn with_array(&self, array: ArrayRef) -> Datum {
        Datum { ty: self.ty, array, is_scalar: self.is_scalar }
    }

    pub fn column_type(&self) -> ColumnType {
        ColumnType { ty: self.ty, data_type: self.array.data_type().clone() }
    }

    pub fn convert(&self, to: &ColumnType) -> Result<Datum> {
        Ok(self.with_array(convert(&self.array, to)?))
    }

    pub fn reader(&self) -> Result<Reader<'_>> {
        Ok(Reader::new(self.ty, &self.array)?)
    }

    /// Returns the position of a row's value in the array.
    #[inline]
    pub fn index(&self, row: usize) -> usize {
        if self.is_scalar { 0 } else { row }
    }

    /// Returns the value, if this is a scalar.
    pub fn as_constant(&self) -> Option<Value> {
        self.is_scalar.then(|| Some(self.reader().ok()?.value(0)))?
    }

    /// Returns an array with a value for each row.
    pub fn into_array(self, rows: usize) -> Result<ArrayRef> {
        Ok(match self.is_scalar {
            false => self.array,
            true if self.array.is_null(0) => new_null_array(self.array.data_type(), rows),
            true => take(&self.array, &UInt32Array::from(vec![0; rows]), None)?,
        })
    }

    /// Marks the rows that are not NULL.
    pub fn valid(&self, rows: usize) -> BooleanBuffer {
        match self.array.nulls() {
            None => BooleanBuffer::new_set(rows),
            Some(nulls) => self.for_rows(nulls.inner().clone(), rows),
        }
    }

    /// Marks the rows of a `Bool` that have this truth value, and so are not NULL.
    pub fn rows_that_are(&self, truth: bool, rows: usize) -> Result<BooleanBuffer> {
        let array = self.array.as_boolean_opt();
        let array = array.ok_or_else(|| internal_datafusion_err!("a condition is not Boolean"))?;
        let bits = if truth { array.values().clone() } else { !array.values() };
        let bits = array.nulls().map(|nulls| &bits & nulls.inner()).unwrap_or(bits);
        Ok(self.for_rows(bits, rows))
    }

    fn for_rows(&self, bits: BooleanBuffer, rows: usize) -> BooleanBuffer {
        match self.is_scalar {
            false => bits,
            true if bits.value(0) => BooleanBuffer::new_set(rows),
            true => BooleanBuffer::new_unset(rows),
        }
    }
}

impl arrow::array::Datum for Datum {
    fn get(&self) -> (&dyn Array, bool) {
        (&self.array, self.is_scalar)
    }
}

/// Marks as NULL the rows in which an argument is NULL, given that no scalar is.
pub(super) fn any_null<'a>(args: impl IntoIterator<Item = &'a Datum>) -> Option<NullBuffer> {
    let arrays = args.into_iter().filter(|arg| !arg.is_scalar);
    arrays.fold(None, |nulls, arg| NullBuffer::union(nulls.as_ref(), arg.array.nulls()))
}

pub(super) fn booleans(values: BooleanBuffer, nulls: Option<NullBuffer>) -> ArrayRef {
    Arc::new(BooleanArray::new(values, nulls))
}

/// Makes a validity mask, or none if every row is valid.
pub(super) fn nulls_of(valid: BooleanBuffer) -> Option<NullBuffer> {
    Some(NullBuffer::new(valid)).filter(|nulls| nulls.null_count() > 0)
}

/// Tests each value into a bit. The loop over a whole word has a fixed length and no bounds to
/// check, so it compiles to vector instructions.
#[inline]
pub(super) fn test_each<T: Copy>(values: &[T], test: impl Fn(T) -> bool) -> BooleanBuffer {
    let (words, rest) = values.as_chunks::<64>();
    let word = |values: &[T]| {
        let mut bytes = [0u8; 64];
        bytes.iter_mut().zip(values).for_each(|(byte, value)| *byte = test(*value).into());
        // The product gathers the lowest bit of each of eight bytes in its highest byte.
        let gather = |eight: &[u8; 8]| u64::from_le_bytes(*eight).wrapping_mul(GATHER) >> 56;
        let bytes = bytes.as_chunks::<8>().0.iter().enumerate();
        bytes.fold(0, |word, (at, eight)| word | gather(eight) << (8 * at)).to_le()
    };
    const GATHER: u64 = 0x0102_0408_1020_4080;
    let mut bits = Vec::with_capacity(words.len() + 1);
    bits.extend(words.iter().map(|values| word(values)));
    bits.push(word(rest));
    BooleanBuffer::new(bits.into(), 0, values.len())
}
