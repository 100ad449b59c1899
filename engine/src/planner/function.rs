//! Any operation of IQ as a DataFusion function, with the meaning that `eval` gives it.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, StringBuilder};
use arrow::compute::is_not_null;
use arrow::compute::kernels::zip::zip;
use arrow::datatypes::DataType;
use datafusion::common::exec_err;
use datafusion::error::{DataFusionError, Result};
use datafusion::logical_expr::{
    self as df, ColumnarValue, ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use ontolake_catalog::op::Op;
use ontolake_catalog::value::{Type, Value};
use ontolake_sparql::eval::{self, Local};
use ontolake_sparql::iq::Expr;
use ontolake_sparql::iri;
use serde::{Deserialize, Serialize};

use super::column::{self, Reader};
use super::expression::lower;

#[derive(Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) enum Operation {
    Op(Op),
    Local(Local),
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Function {
    name: String,
    pub operation: Operation,
    pub arguments: Vec<Type>,
    result: Type,
    signature: Signature,
}

pub(super) fn call(expr: &Expr) -> df::Expr {
    let operation = match expr {
        Expr::Op(op, _) => Operation::Op(op.clone()),
        Expr::Local(local, _) => Operation::Local(local.clone()),
        Expr::Var(_) | Expr::Const(_) => return lower(expr),
    };
    let arguments = expr.args().iter().map(Expr::ty).collect();
    function(expr.name(), operation, arguments).call(expr.args().iter().map(lower).collect())
}

pub(super) fn function(name: String, operation: Operation, arguments: Vec<Type>) -> ScalarUDF {
    let (result, is_volatile) = match &operation {
        Operation::Op(op) => (op.result_type(|at| arguments[at]), false),
        Operation::Local(local) => (local.result_type(), local.is_volatile()),
    };
    let volatility = if is_volatile { Volatility::Volatile } else { Volatility::Immutable };
    let signature = signature(&arguments, volatility);
    ScalarUDF::new_from_impl(Function { name, operation, arguments, result, signature })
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

/// Adds a result to the `bytes` of its batch, which Arrow's offsets must be able to count.
fn count(text: &str, bytes: &mut usize) -> Result<()> {
    *bytes += text.len();
    match () {
        () if text.len() > eval::LONGEST_TEXT => exec_err!("{}", eval::too_long()),
        () if *bytes > 1 << 30 => {
            exec_err!("the query computes over 1 GiB of text for one batch of rows")
        }
        () => Ok(()),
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
        let mut bytes = 0;
        let results = (0..rows).map(|row| {
            for ((value, reader), array) in values.iter_mut().zip(&readers).zip(&arrays) {
                if row < array.len() {
                    *value = reader.value(row);
                }
            }
            let result = apply(&values).map_err(DataFusionError::Execution)?;
            count(result.as_str().unwrap_or_default(), &mut bytes).map(|()| result)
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
        let (mut text, mut bytes) = (String::new(), 0);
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
            count(&text, &mut bytes)?;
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
