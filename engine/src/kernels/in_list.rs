//! Computes `In`, with its constants gathered into a set once.

use std::hash::Hash;

use arrow::array::{Array, ArrayRef, AsArray, StringViewArray};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::{ArrowNativeType, i256};
use datafusion::error::Result;
use hashbrown::HashSet;
use ontolake_catalog::value::{Type, Value};
use ontolake_connectors::ColumnType;
use ontolake_connectors::arrow_types::array_of;

use super::compare::INLINE_BYTES;
use super::datum::{Datum, booleans, test_each};

/// Up to this many constants, a pass for each is faster than hashing every row.
const FEW: usize = 4;

#[derive(Debug)]
pub(super) struct InList {
    /// The form of the tested expression, and so of the constants.
    form: ColumnType,
    constants: Constants,
}

/// The set of constants. Native values are compared by their bits.
#[derive(Debug)]
enum Constants {
    Bool {
        has_false: bool,
        has_true: bool,
    },
    Bits32(HashSet<i32>),
    Bits64(HashSet<i64>),
    Bits128(HashSet<i128>),
    Bits256(HashSet<i256>),
    /// Texts that are short enough to lie inside a view are compared by their views.
    Texts {
        short: HashSet<u128>,
        long: HashSet<Box<str>>,
    },
}

impl InList {
    pub fn new<'a>(form: &ColumnType, values: impl Iterator<Item = &'a Value>) -> Result<InList> {
        // A constant that the form cannot hold is none of its values.
        let fits = |value: &&Value| {
            value.ty() == form.ty
                && (*form == ColumnType::general(form.ty)
                    || array_of(form, [*value].into_iter()).is_ok())
        };
        let array = array_of(form, values.filter(fits))?;
        fn set<T: ArrowNativeType + Eq + Hash>(array: &dyn Array) -> HashSet<T> {
            array.to_data().buffer::<T>(0)[..array.len()].iter().copied().collect()
        }
        let constants = match form.data_type.primitive_width() {
            Some(4) => Constants::Bits32(set(&array)),
            Some(8) => Constants::Bits64(set(&array)),
            Some(16) => Constants::Bits128(set(&array)),
            Some(_) => Constants::Bits256(set(&array)),
            None if form.ty == Type::Bool => {
                let truths = array.as_boolean().true_count();
                Constants::Bool { has_false: truths < array.len(), has_true: truths > 0 }
            }
            None => {
                let texts = array.as_string_view();
                let long = texts.iter().flatten().filter(|text| text.len() > INLINE_BYTES);
                Constants::Texts {
                    short: texts.views().iter().copied().filter(|view| is_inline(*view)).collect(),
                    long: long.map(Box::from).collect(),
                }
            }
        };
        Ok(InList { form: form.clone(), constants })
    }

    pub fn test(&self, value: &Datum) -> Result<ArrayRef> {
        fn native<T: ArrowNativeType + Eq + Hash>(
            array: &dyn Array,
            set: &HashSet<T>,
        ) -> BooleanBuffer {
            contained(&array.to_data().buffer::<T>(0)[..array.len()], set)
        }
        let array = value.convert(&self.form)?.array;
        let bits = match &self.constants {
            Constants::Bool { has_false, has_true } => {
                let truths = array.as_boolean().values();
                let is_listed = |at| if truths.value(at) { *has_true } else { *has_false };
                BooleanBuffer::collect_bool(truths.len(), is_listed)
            }
            Constants::Bits32(set) => native(&array, set),
            Constants::Bits64(set) => native(&array, set),
            Constants::Bits128(set) => native(&array, set),
            Constants::Bits256(set) => native(&array, set),
            Constants::Texts { short, long } => texts(array.as_string_view(), short, long),
        };
        Ok(booleans(bits, array.nulls().cloned()))
    }
}

fn is_inline(view: u128) -> bool {
    view as u32 as usize <= INLINE_BYTES
}

fn contained<T: Copy + Eq + Hash>(values: &[T], set: &HashSet<T>) -> BooleanBuffer {
    if set.len() > FEW {
        return test_each(values, |value| set.contains(&value));
    }
    let passes = set.iter().map(|constant| test_each(values, |value| value == *constant));
    passes.reduce(|a, b| &a | &b).unwrap_or_else(|| BooleanBuffer::new_unset(values.len()))
}

fn texts(
    texts: &StringViewArray,
    short: &HashSet<u128>,
    long: &HashSet<Box<str>>,
) -> BooleanBuffer {
    let views = texts.views();
    let found = contained(views, short);
    if long.is_empty() {
        return found;
    }
    let is_listed = |at: usize| !is_inline(views[at]) && long.contains(texts.value(at));
    &found | &BooleanBuffer::collect_bool(texts.len(), is_listed)
}
