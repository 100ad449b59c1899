//! Any operation of IQ as a DataFusion function, with the meaning that `eval` gives it.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, StringBuilder};
use arrow::compute::is_not_null;
use arrow::compute::kernels::zip::zip;
use arrow::datatypes::DataType;
use datafusion::error::{DataFusionError, Result};
use datafusion::logical_expr::{
    self as df, ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use ontolake_catalog::op::Op;
use ontolake_catalog::value::{Type, Value};
use ontolake_sparql::eval::{self, Local};
use ontolake_sparql::iq::Expr;
use ontolake_sparql::iri;

use super::column::{self, Reader};
use super::expression::lower;

#[derive(Debug, PartialEq, Eq, Hash)]
enum Operation {
    Op(Op),
    Local(Local),
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Function {
    name: String,
    operation: Operation,
    arguments: Vec<Type>,
    result: Type,
    signature: Signature,
}

pub(super) fn call(expr: &Expr) -> df::Expr {
    let operation = match expr {
        Expr::Op(op, _) => Operation::Op(op.clone()),
        Expr::Local(local, _) => Operation::Local(local.clone()),
        Expr::Var(_) | Expr::Const(_) => return lower(expr),
    };
    let arguments: Vec<Type> = expr.args().iter().map(Expr::ty).collect();
    let signature = match &operation {
        Operation::Local(local) if local.is_volatile() => {
            signature(&arguments, Volatility::Volatile)
        }
        _ => signature(&arguments, Volatility::Immutable),
    };
    let function =
        Function { name: expr.name(), operation, arguments, result: expr.ty(), signature };
    ScalarUDF::new_from_impl(function).call(expr.args().iter().map(lower).collect())
}

pub(super) fn signature(arguments: &[Type], volatility: Volatility) -> Signature {
    match arguments {
        [] => Signature::nullary(volatility),
        _ => {
            Signature::exact(arguments.iter().copied().map(column::data_type).collect(), volatility)
        }
    }
}

impl ScalarUDFImpl for Function {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(column::data_type(self.result))
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let rows = call.number_rows;
        let result = match &self.operation {
            Operation::Op(Op::Coalesce) => coalesce(call.args, rows)?,
            Operation::Op(Op::Concat | Op::Spell) => {
                self.texts(call.args, rows, String::push_str)?
            }
            Operation::Local(Local::Encode) => self.texts(call.args, rows, iri::push_safe)?,
            Operation::Op(op) => self.by_row(call.args, rows, |args| Ok(eval::apply(op, args)))?,
            Operation::Local(local) => self.by_row(call.args, rows, |args| local.apply(args))?,
        };
        Ok(ColumnarValue::Array(result))
    }
}

/// A constant stays one row long.
fn arrays(args: Vec<ColumnarValue>) -> Result<Vec<ArrayRef>> {
    let array = |arg| match arg {
        ColumnarValue::Array(array) => Ok(array),
        ColumnarValue::Scalar(constant) => constant.to_array(),
    };
    args.into_iter().map(array).collect()
}

impl Function {
    fn by_row(
        &self,
        args: Vec<ColumnarValue>,
        rows: usize,
        apply: impl Fn(&[Value]) -> Result<Value, String>,
    ) -> Result<ArrayRef> {
        let arrays = arrays(args)?;
        let readers = Reader::all(&self.arguments, &arrays)?;
        let mut values: Vec<Value> = self.arguments.iter().map(|ty| Value::Null(*ty)).collect();
        let results = (0..rows).map(|row| {
            for ((value, reader), array) in values.iter_mut().zip(&readers).zip(&arrays) {
                if row < array.len() {
                    *value = reader.value(row);
                }
            }
            apply(&values).map_err(DataFusionError::Execution)
        });
        Ok(column::array(self.result, results.collect::<Result<Vec<_>>>()?.iter()))
    }

    /// The arguments' spellings, each added by `push`.
    fn texts(
        &self,
        args: Vec<ColumnarValue>,
        rows: usize,
        push: impl Fn(&mut String, &str),
    ) -> Result<ArrayRef> {
        let arrays = arrays(args)?;
        let readers = Reader::all(&self.arguments, &arrays)?;
        let mut texts = StringBuilder::with_capacity(rows, 0);
        let mut text = String::new();
        for row in 0..rows {
            text.clear();
            let complete = readers.iter().zip(&arrays).all(|(reader, array)| {
                let row = row.min(array.len() - 1);
                match reader {
                    _ if reader.is_null(row) => return false,
                    Reader::Spelled(_, array) => push(&mut text, array.value(row)),
                    _ => reader.spell(row, &mut text),
                }
                true
            });
            texts.append_option(complete.then_some(&text));
        }
        Ok(Arc::new(texts.finish()))
    }
}

fn coalesce(args: Vec<ColumnarValue>, rows: usize) -> Result<ArrayRef> {
    let mut args = args.into_iter().map(|arg| arg.into_array(rows));
    let mut result =
        args.next().ok_or_else(|| DataFusionError::Internal("COALESCE of nothing".into()))??;
    while result.null_count() > 0
        && let Some(next) = args.next()
    {
        result = zip(&is_not_null(&result)?, &result, &next?)?;
    }
    Ok(result)
}
