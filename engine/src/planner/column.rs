//! Values in Arrow arrays, and out of them.

use std::fmt::Write;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Float64Array, Int64Array, StringArray};
use arrow::datatypes::DataType;
use datafusion::common::{ScalarValue, internal_datafusion_err};
use datafusion::error::Result;
use ontolake_catalog::value::{Type, Value};

pub(super) fn data_type(ty: Type) -> DataType {
    scalar(&Value::Null(ty)).data_type()
}

pub(super) fn scalar(value: &Value) -> ScalarValue {
    match value.ty() {
        Type::Bool => ScalarValue::Boolean(boolean(value)),
        Type::Int => ScalarValue::Int64(int(value)),
        Type::Double => ScalarValue::Float64(double(value)),
        _ => ScalarValue::Utf8(value.as_str().map(str::to_owned)),
    }
}

pub(super) fn array<'a>(ty: Type, values: impl Iterator<Item = &'a Value>) -> ArrayRef {
    match ty {
        Type::Bool => Arc::new(values.map(boolean).collect::<BooleanArray>()),
        Type::Int => Arc::new(values.map(int).collect::<Int64Array>()),
        Type::Double => Arc::new(values.map(double).collect::<Float64Array>()),
        _ => Arc::new(
            values.map(Value::as_str).collect::<Vec<_>>().into_iter().collect::<StringArray>(),
        ),
    }
}

fn boolean(value: &Value) -> Option<bool> {
    if let Value::Bool(value) = value { Some(*value) } else { None }
}

fn int(value: &Value) -> Option<i64> {
    if let Value::Int(value) = value { Some(*value) } else { None }
}

fn double(value: &Value) -> Option<f64> {
    if let Value::Double(value) = value { Some(*value) } else { None }
}

/// An array whose type has been looked at once.
#[derive(Clone, Copy)]
pub(super) enum Reader<'a> {
    Bool(&'a BooleanArray),
    Int(&'a Int64Array),
    Double(&'a Float64Array),
    Spelled(Type, &'a StringArray),
}

impl<'a> Reader<'a> {
    pub fn new(ty: Type, array: &'a dyn Array) -> Result<Reader<'a>> {
        let reader = match ty {
            Type::Bool => array.as_boolean_opt().map(Reader::Bool),
            Type::Int => array.as_primitive_opt().map(Reader::Int),
            Type::Double => array.as_primitive_opt().map(Reader::Double),
            _ => array.as_string_opt().map(|texts| Reader::Spelled(ty, texts)),
        };
        reader.ok_or_else(|| {
            internal_datafusion_err!("{} does not carry {}", array.data_type(), ty.name())
        })
    }

    pub fn all(types: &[Type], arrays: &'a [ArrayRef]) -> Result<Vec<Reader<'a>>> {
        types.iter().zip(arrays).map(|(ty, array)| Reader::new(*ty, array)).collect()
    }

    pub fn is_null(self, row: usize) -> bool {
        match self {
            Reader::Bool(array) => array.is_null(row),
            Reader::Int(array) => array.is_null(row),
            Reader::Double(array) => array.is_null(row),
            Reader::Spelled(_, array) => array.is_null(row),
        }
    }

    pub fn value(self, row: usize) -> Value {
        let (ty, value) = match self {
            Reader::Bool(array) => {
                (Type::Bool, array.is_valid(row).then(|| Value::Bool(array.value(row))))
            }
            Reader::Int(array) => {
                (Type::Int, array.is_valid(row).then(|| Value::Int(array.value(row))))
            }
            Reader::Double(array) => {
                (Type::Double, array.is_valid(row).then(|| Value::double(array.value(row))))
            }
            Reader::Spelled(ty, array) => {
                (ty, array.is_valid(row).then(|| Value::Spelled(ty, array.value(row).into())))
            }
        };
        value.unwrap_or(Value::Null(ty))
    }

    /// Appends the spelling of a value that is not NULL.
    pub fn spell(self, row: usize, out: &mut String) {
        match self {
            Reader::Int(array) => out.push_str(itoa::Buffer::new().format(array.value(row))),
            Reader::Spelled(_, array) => out.push_str(array.value(row)),
            Reader::Bool(_) | Reader::Double(_) => _ = write!(out, "{}", self.value(row)),
        }
    }
}
