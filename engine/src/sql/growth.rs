//! Counts the memory of SQL functions whose result can be far larger than their arguments.
//!
//! DataFusion does not count what a function allocates. So the size of the result is worked out
//! from the arguments and reserved first, and a call fails if `limits.memory` has no room for it.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::compute::cast;
use arrow::compute::kernels::concat_elements::concat_elements_dyn;
use arrow::datatypes::{
    DataType, FieldRef, Int64Type, IntervalMonthDayNano, IntervalMonthDayNanoType, TimeUnit,
};
use datafusion::common::DFSchema;
use datafusion::common::tree_node::Transformed;
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryPool};
use datafusion::logical_expr::expr_rewriter::FunctionRewrite;
use datafusion::logical_expr::{
    BinaryExpr, ColumnarValue, Documentation, Expr, ExprSchemable, Operator, ReturnFieldArgs,
    ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use datafusion::optimizer::analyzer::function_rewrite::ApplyFunctionRewrites;
use datafusion::prelude::SessionContext;

use crate::runtime::view_bytes;

/// A result of at most this size is not counted, just as batches between operators are not.
const UNCOUNTED_BYTES: f64 = 1_048_576.0;
const DAY_NANOSECONDS: f64 = 86_400e9;

/// Estimates the bytes that a call allocates. An argument with one value stands for every row.
type Estimate = fn(&[ArrayRef]) -> Result<f64>;

const ESTIMATES: [(&str, Estimate); 12] = [
    ("concat", concatenated),
    ("concat_ws", separated),
    ("repeat", repeated_text),
    ("lpad", padded),
    ("rpad", padded),
    ("replace", replaced),
    ("regexp_replace", replaced_everywhere),
    ("array_repeat", repeated_element),
    ("array_resize", resized),
    ("array_to_string", joined),
    ("range", series),
    ("generate_series", series),
];

/// Replaces each DataFusion function whose result can grow by one that reserves memory first.
pub(super) fn register(context: &SessionContext) {
    let (state, runtime) = (context.state(), context.runtime_env());
    for (name, estimate) in ESTIMATES {
        if let Some(function) = state.scalar_functions().get(name) {
            let (inner, pool) = (function.inner().clone(), runtime.memory_pool.clone());
            context.register_udf(ScalarUDF::new_from_impl(Counted { inner, estimate, pool }));
        }
    }
    let inner = Arc::new(Concatenation(Signature::any(2, Volatility::Immutable)));
    let counted = Counted { inner, estimate: concatenated, pool: runtime.memory_pool.clone() };
    let rewrite = Arc::new(CountedOperator(Arc::new(ScalarUDF::new_from_impl(counted))));
    context.add_analyzer_rule(Arc::new(ApplyFunctionRewrites::new(vec![rewrite])));
}

/// Turns `||` on texts into a call of this counted function.
#[derive(Debug)]
struct CountedOperator(Arc<ScalarUDF>);

impl FunctionRewrite for CountedOperator {
    fn name(&self) -> &str {
        "counted_concatenation"
    }

    fn rewrite(
        &self,
        expr: Expr,
        schema: &DFSchema,
        _: &ConfigOptions,
    ) -> Result<Transformed<Expr>> {
        Ok(match expr {
            Expr::BinaryExpr(BinaryExpr { left, op: Operator::StringConcat, right })
                if left.get_type(schema)?.is_string() =>
            {
                Transformed::yes(self.0.call(vec![*left, *right]))
            }
            other => Transformed::no(other),
        })
    }
}

/// Joins two texts of one type, and gives NULL if either is NULL.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Concatenation(Signature);

impl ScalarUDFImpl for Concatenation {
    fn name(&self) -> &str {
        "||"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        Ok(types[0].clone())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let texts = ColumnarValue::values_to_arrays(&call.args)?;
        Ok(concat_elements_dyn(&texts[0], &texts[1])?.into())
    }
}

#[derive(Debug)]
struct Counted {
    inner: Arc<dyn ScalarUDFImpl>,
    estimate: Estimate,
    pool: Arc<dyn MemoryPool>,
}

impl ScalarUDFImpl for Counted {
    fn name(&self) -> &str {
        self.inner.name()
    }

    fn aliases(&self) -> &[String] {
        self.inner.aliases()
    }

    fn signature(&self) -> &Signature {
        self.inner.signature()
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        self.inner.coerce_types(types)
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        self.inner.return_type(types)
    }

    fn return_field_from_args(&self, args: ReturnFieldArgs) -> Result<FieldRef> {
        self.inner.return_field_from_args(args)
    }

    fn is_strict(&self) -> bool {
        self.inner.is_strict()
    }

    fn documentation(&self) -> Option<&Documentation> {
        self.inner.documentation()
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let arrays = call.args.iter().map(|arg| match arg {
            ColumnarValue::Array(array) => Ok(array.clone()),
            ColumnarValue::Scalar(value) => value.to_array(),
        });
        let bytes = (self.estimate)(&arrays.collect::<Result<Vec<ArrayRef>>>()?)?;
        if bytes <= UNCOUNTED_BYTES {
            return self.inner.invoke_with_args(call);
        }
        let memory = MemoryConsumer::new(format!("`{}`", self.name())).register(&self.pool);
        memory.try_grow(bytes as usize)?;
        self.inner.invoke_with_args(call)
    }
}

impl PartialEq for Counted {
    fn eq(&self, other: &Counted) -> bool {
        self.name() == other.name()
    }
}

impl Eq for Counted {}

impl Hash for Counted {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name().hash(state);
    }
}

/// Sums `bytes` over all rows. A negative value counts as 0, and so does the NaN of a NULL.
fn total(args: &[ArrayRef], bytes: impl Fn(usize) -> f64) -> f64 {
    let rows = args.iter().map(|arg| arg.len()).find(|rows| *rows != 1).unwrap_or(1);
    (0..rows).map(|row| bytes(row).max(0.0)).sum()
}

/// Returns an argument's value in a row. The argument may have one value for all rows.
fn at<T: Copy>(values: &[T], row: usize) -> T {
    values[if values.len() == 1 { 0 } else { row }]
}

/// Returns integers as they are, dates, times and intervals in nanoseconds, and NULL as NaN.
fn numbers(array: &ArrayRef) -> Result<Vec<f64>> {
    if let Some(intervals) = array.as_primitive_opt::<IntervalMonthDayNanoType>() {
        let length = |it: IntervalMonthDayNano| {
            let days = 30.0 * f64::from(it.months) + f64::from(it.days);
            days * DAY_NANOSECONDS + it.nanoseconds as f64
        };
        return Ok(intervals.iter().map(|it| it.map_or(f64::NAN, length)).collect());
    }
    let unit = match array.data_type() {
        DataType::Date32 => DAY_NANOSECONDS,
        DataType::Timestamp(TimeUnit::Second, _) => 1e9,
        DataType::Date64 | DataType::Timestamp(TimeUnit::Millisecond, _) => 1e6,
        DataType::Timestamp(TimeUnit::Microsecond, _) => 1e3,
        _ => 1.0,
    };
    let integers = cast(array, &DataType::Int64)?;
    let integers = integers.as_primitive::<Int64Type>();
    Ok(integers.iter().map(|it| it.map_or(f64::NAN, |it| it as f64 * unit)).collect())
}

/// Returns the length of each text in bytes, and NaN for NULL.
fn lengths(array: &ArrayRef) -> Result<Vec<f64>> {
    let texts = cast(array, &DataType::Utf8View)?;
    let texts = texts.as_string_view();
    Ok(texts.iter().map(|text| text.map_or(f64::NAN, |text| text.len() as f64)).collect())
}

/// Returns the mean size in bytes of the array's values, whatever their type.
fn width(array: &ArrayRef) -> f64 {
    let bytes = array.to_data().get_slice_memory_size().unwrap_or(0) + view_bytes(array);
    (bytes as f64 / array.len().max(1) as f64).max(1.0)
}

fn concatenated(args: &[ArrayRef]) -> Result<f64> {
    let widths = Vec::from_iter(args.iter().map(width));
    Ok(total(args, |_| widths.iter().sum()))
}

fn separated(args: &[ArrayRef]) -> Result<f64> {
    let separators = args.first().map_or(0.0, width) * args.len() as f64;
    Ok(concatenated(args)? + total(args, |_| separators))
}

fn repeated_text(args: &[ArrayRef]) -> Result<f64> {
    let [text, count] = args else { return Ok(0.0) };
    let (text, count) = (lengths(text)?, numbers(count)?);
    Ok(total(args, |row| at(&text, row) * at(&count, row)))
}

fn padded(args: &[ArrayRef]) -> Result<f64> {
    let [_, length, ..] = args else { return Ok(0.0) };
    let length = numbers(length)?;
    Ok(total(args, |row| at(&length, row)))
}

fn replaced(args: &[ArrayRef]) -> Result<f64> {
    let [text, from, to] = args else { return Ok(0.0) };
    let (text, from) = (cast(text, &DataType::Utf8View)?, cast(from, &DataType::Utf8View)?);
    let texts: Vec<&str> = text.as_string_view().iter().map(Option::unwrap_or_default).collect();
    let parts: Vec<&str> = from.as_string_view().iter().map(Option::unwrap_or_default).collect();
    let to = lengths(to)?;
    Ok(total(args, |row| {
        let part = at(&parts, row);
        let gain = at(&to, row) - part.len() as f64;
        if gain > 0.0 { gain * at(&texts, row).matches(part).count() as f64 } else { 0.0 }
    }))
}

/// Estimates `regexp_replace`. With flags, a pattern may match before each character.
fn replaced_everywhere(args: &[ArrayRef]) -> Result<f64> {
    let [text, _, to, flags @ ..] = args else { return Ok(0.0) };
    let (text, to) = (lengths(text)?, lengths(to)?);
    let matches = |row: usize| if flags.is_empty() { 1.0 } else { at(&text, row) + 1.0 };
    Ok(total(args, |row| matches(row) * at(&to, row)))
}

fn repeated_element(args: &[ArrayRef]) -> Result<f64> {
    let [element, count] = args else { return Ok(0.0) };
    // DataFusion first allocates an index of eight bytes for each element.
    let (width, count) = (width(element) + 8.0, numbers(count)?);
    Ok(total(args, |row| width * at(&count, row)))
}

fn resized(args: &[ArrayRef]) -> Result<f64> {
    let [_, length, filler @ ..] = args else { return Ok(0.0) };
    let (width, length) = (filler.first().map_or(0.0, width) + 8.0, numbers(length)?);
    Ok(total(args, |row| width * at(&length, row)))
}

fn joined(args: &[ArrayRef]) -> Result<f64> {
    let [lists, separator, ..] = args else { return Ok(0.0) };
    let Some(lists) = lists.as_list_opt::<i32>() else { return Ok(0.0) };
    let elements: Vec<usize> = lists.offsets().lengths().collect();
    let separator = lengths(separator)?;
    Ok(total(args, |row| at(&elements, row) as f64 * at(&separator, row)))
}

fn series(args: &[ArrayRef]) -> Result<f64> {
    let values = args.iter().map(numbers).collect::<Result<Vec<_>>>()?;
    let count = |row: usize| match &values[..] {
        [stop] => at(stop, row),
        [start, stop] => at(stop, row) - at(start, row),
        // The function itself refuses a step of 0.
        [start, stop, step] if at(step, row) != 0.0 => {
            (at(stop, row) - at(start, row)) / at(step, row)
        }
        _ => 0.0,
    };
    Ok(total(args, |row| 8.0 * count(row)))
}
