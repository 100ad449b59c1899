//! Chooses a kernel for an operation, and falls back on the row-wise code where there is none.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::buffer::BooleanBuffer;
use datafusion::common::internal_err;
use datafusion::error::{DataFusionError, Result};
use memchr::memmem::Finder;
use ontolake_catalog::op::{Numeral, Op};
use ontolake_catalog::value::{Type, Value};
use ontolake_connectors::ColumnType;
use ontolake_connectors::arrow_types::{array_of, parsed};
use ontolake_geometry::Call;
use ontolake_sparql::eval::{self, Local, Replacer};
use ontolake_sparql::iri;
use regex::Regex;

use super::datum::{Datum, booleans};
use super::in_list::InList;
use super::{Budget, arithmetic, calendar, compare, doubles, sort_key, text};

/// An operation that needs all its arguments for all rows, with what it can prepare in advance.
#[derive(Debug)]
pub(super) enum Kernel {
    Op(Op),
    Local(Local),
    /// Brings a spelled argument into a native form, in the batches where one holds it.
    Parse,
    /// This and the next three take only the first argument of their operation.
    In(InList),
    Contains(Box<Finder<'static>>),
    Matches(Regex),
    Replace(Box<Replacer>),
    Spatial(Box<Call>),
}

impl Kernel {
    /// Computes the result, which is of type `ty`. There must be at least one row.
    pub fn apply(&self, ty: Type, args: &[Datum], rows: usize, budget: &Budget) -> Result<Datum> {
        let is_volatile = matches!(self, Kernel::Local(local) if local.is_volatile());
        let is_scalar = !is_volatile && args.iter().all(|arg| arg.is_scalar);
        let rows = if is_scalar { 1 } else { rows };
        // A vectorised kernel needs an array among its arguments, and no scalar that is NULL.
        let suits_kernels =
            !is_scalar && !args.iter().any(|arg| arg.is_scalar && arg.array.is_null(0));
        let array = match (self, args) {
            (Kernel::Op(op), _) => {
                match suits_kernels.then(|| vectorised(op, args, rows, budget)) {
                    Some(Ok(Some(array))) => array,
                    Some(Err(error)) => return Err(error),
                    _ => by_row(ty, args, rows, budget, |values| Ok(eval::apply(op, values)))?,
                }
            }
            (Kernel::Local(local), _) => {
                match suits_kernels.then(|| vectorised_local(local, args, budget)) {
                    Some(Ok(Some(array))) => array,
                    Some(Err(error)) => return Err(error),
                    _ => by_row(ty, args, rows, budget, |values| local.apply(values))?,
                }
            }
            (Kernel::Parse, [value]) => parsed(&value.array, ty)?,
            (Kernel::In(list), [value]) => list.test(value)?,
            (Kernel::Contains(part), [value]) => {
                text::test(value, |text| part.find(text.as_bytes()).is_some())?
            }
            (Kernel::Matches(regex), [value]) => text::matches(value, regex, budget)?,
            (Kernel::Replace(replacer), [value]) => text::replace(value, replacer, budget)?,
            (Kernel::Spatial(call), _) => by_row(ty, args, rows, budget, |values| {
                let result =
                    if values.iter().any(Value::is_null) { None } else { call.apply(values) };
                Ok(result.unwrap_or(Value::Null(ty)))
            })?,
            _ => return internal_err!("a kernel of one argument has {}", args.len()),
        };
        Ok(Datum { ty, array, is_scalar })
    }
}

/// Gives `None` where no kernel covers the operation, or the values of this batch.
fn vectorised(op: &Op, args: &[Datum], rows: usize, budget: &Budget) -> Result<Option<ArrayRef>> {
    let are_texts = args.iter().all(|arg| arg.ty == Type::Text);
    Ok(match (op, args) {
        (Op::Not, [a]) => {
            a.array.as_boolean_opt().map(|it| booleans(!it.values(), it.nulls().cloned()))
        }
        (Op::NotNull, [a]) => Some(booleans(a.valid(rows), None)),
        (Op::Same, [a, b]) if a.ty == b.ty => Some(compare::same(a, b)?),
        (Op::Compare(how), [a, b]) if a.ty == b.ty => compare::compare(*how, a, b)?,
        (Op::Valid, [a]) => match a.ty {
            Type::Decimal => arithmetic::is_valid(a),
            Type::Date | Type::Timestamp | Type::Instant => calendar::is_valid(a),
            _ => Some(booleans(BooleanBuffer::new_set(rows), a.array.nulls().cloned())),
        },
        (Op::Add | Op::Subtract | Op::Multiply, [a, b]) => arithmetic::combine(op, a, b),
        (Op::Divide, [a, b]) => arithmetic::divide(a, b),
        (Op::Abs, [a]) => arithmetic::abs(a),
        (Op::Floor | Op::Truncate, [a]) => arithmetic::whole(op, a),
        (Op::Double(operation), _) => doubles::apply(*operation, args),
        (Op::ToDecimal, [a]) if a.ty == Type::Double => doubles::to_decimal(a, budget)?,
        (Op::ToDecimal, [a]) => arithmetic::to_decimal(a),
        (Op::ToDouble, [a]) => arithmetic::to_double(a)?,
        (Op::Extract(field), [a]) => calendar::extract(*field, a),
        (Op::Seconds, [a]) => calendar::seconds(a),
        (Op::ToDate, [a]) => calendar::to_date(a),
        (Op::ToTimestamp, [a]) => calendar::to_timestamp(a),
        (Op::Spell, [a]) if a.array.as_string_view_opt().is_some() => Some(a.array.clone()),
        (Op::Spell, [_]) => Some(text::concat(args, rows, budget)?),
        _ if args.first().is_none_or(|arg| arg.ty != Type::Text) => None,
        (Op::Concat, _) if are_texts => Some(text::concat(args, rows, budget)?),
        (Op::Length, [a]) => Some(text::length(a)?),
        (Op::Contains, [a, b]) if are_texts => Some(text::test_pairs(a, b, |a, b| a.contains(b))?),
        (Op::StartsWith, [a, b]) if are_texts => {
            Some(text::test_pairs(a, b, |a, b| a.starts_with(b))?)
        }
        (Op::EndsWith, [a, b]) if are_texts => Some(text::test_pairs(a, b, |a, b| a.ends_with(b))?),
        (Op::Substring, [a, bounds @ ..]) => text::substring(a, bounds, budget)?,
        (Op::Slice, [a, positions @ ..]) => {
            let double =
                |it: &Datum| Ok(arithmetic::to_double(it)?.map(|array| it.with_array(array)));
            match positions.iter().map(double).collect::<Result<Option<Vec<_>>>>()? {
                Some(positions) => text::slice(a, &positions, rows, budget)?,
                None => None,
            }
        }
        (Op::Before, [a, b]) if are_texts => {
            Some(text::around(a, b, |(before, _)| before, rows, budget)?)
        }
        (Op::After, [a, b]) if are_texts => {
            Some(text::around(a, b, |(_, after)| after, rows, budget)?)
        }
        (Op::Parse(Numeral::Double), [a]) => Some(doubles::parse(a)?),
        (Op::Parse(numeral), [a]) => arithmetic::parse(a, *numeral == Numeral::Decimal),
        (Op::Upper, [a]) => Some(text::map(a, budget, text::push_upper)?),
        (Op::Lower, [a]) => Some(text::map(a, budget, text::push_lower)?),
        (Op::HasScheme, [a]) => Some(text::test(a, iri::has_scheme)?),
        _ => None,
    })
}

fn vectorised_local(local: &Local, args: &[Datum], budget: &Budget) -> Result<Option<ArrayRef>> {
    Ok(match (local, args) {
        (Local::Count, [a]) => arithmetic::to_count(a),
        (Local::ValueKey, [a]) => Some(sort_key::value_keys(a, budget)?),
        (Local::Encode, [a]) if a.ty == Type::Text => Some(text::map(a, budget, iri::push_safe)?),
        (Local::IsValidIri, [a]) if a.ty == Type::Text => Some(text::test(a, iri::is_valid)?),
        (Local::CheckIri(mappings), [a]) if a.ty == Type::Text => {
            let mut iris = text::views(a)?.iter().flatten();
            iris.try_for_each(|it| iri::check(it, mappings)).map_err(DataFusionError::Execution)?;
            Some(a.array.clone())
        }
        _ => None,
    })
}

fn by_row(
    ty: Type,
    args: &[Datum],
    rows: usize,
    budget: &Budget,
    apply: impl Fn(&[Value]) -> Result<Value, String>,
) -> Result<ArrayRef> {
    let readers = args.iter().map(Datum::reader).collect::<Result<Vec<_>>>()?;
    let mut values: Vec<Value> = readers.iter().map(|reader| reader.value(0)).collect();
    let mut results = Vec::with_capacity(rows);
    budget.for_each_row(rows, |row| {
        for ((value, reader), arg) in values.iter_mut().zip(&readers).zip(args) {
            if row > 0 && !arg.is_scalar {
                *value = reader.value(row);
            }
        }
        let result = apply(&values).map_err(DataFusionError::Execution)?;
        budget.spend(result.as_str().map_or(0, str::len))?;
        results.push(result);
        Ok(())
    })?;
    Ok(array_of(&ColumnType::of_values(ty, results.iter()), results.iter())?)
}
