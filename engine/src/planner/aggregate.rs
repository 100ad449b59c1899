//! Grouping in Arrow, with exact sums.

use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::{DataType, Field, FieldRef};
use bigdecimal::BigDecimal;
use datafusion::common::ScalarValue;
use datafusion::error::Result;
use datafusion::functions_aggregate::expr_fn::{count, count_distinct, max, min};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{
    self as df, Accumulator, AggregateUDF, AggregateUDFImpl, LogicalPlan, Signature, Volatility,
};
use ontolake_catalog::op::Aggregate;
use ontolake_catalog::value::{Type, Value};
use ontolake_sparql::eval::{Local, exact, spell_decimal};
use ontolake_sparql::iq::{Aggregation, Expr, Var};

use super::column::{self, Reader};
use super::expression::lower;
use super::function::signature;
use super::node::Node;

pub(super) fn group(input: Node, keys: &[Var], aggregates: &[(Var, Aggregation)]) -> Result<Node> {
    if keys.is_empty() && aggregates.is_empty() {
        return Node::unit();
    }
    let mut outputs: Vec<(Var, Expr)> = keys.iter().map(|key| (*key, (*key).into())).collect();
    let mut calls = Vec::new();
    for (var, call) in aggregates {
        let argument = call.argument.map_or(Expr::int(1), Expr::from);
        let mut result = Expr::from(*var);
        let call = match &call.function {
            Aggregate::Count if call.distinct => count_distinct(lower(&argument)),
            Aggregate::Count => count(lower(&argument)),
            extreme @ (Aggregate::Min | Aggregate::Max) => {
                let mut argument = argument;
                if !matches!(var.ty, Type::Int | Type::Text) {
                    argument = argument.clone().after_key(Expr::local(Local::ValueKey, [argument]));
                    result = Expr::local(
                        Local::AfterKey(var.ty),
                        [Var { ty: Type::Text, ..*var }.into()],
                    );
                }
                if *extreme == Aggregate::Min {
                    min(lower(&argument))
                } else {
                    max(lower(&argument))
                }
            }
            function @ (Aggregate::Sum | Aggregate::Join(_)) => {
                fold(function.clone(), argument.ty()).call(vec![lower(&argument)])
            }
        };
        calls.push(call.alias(super::expression::name(*var)));
        outputs.push((*var, result));
    }
    let keys = keys.iter().map(|key| lower(&(*key).into())).collect();
    let plan = LogicalPlan::Aggregate(df::Aggregate::try_new(Arc::new(input.plan), keys, calls)?);
    Node::select(plan, outputs.iter().map(|(var, expr)| (*var, lower(expr))).collect())
}

/// `Sum` or `Join`, of arguments of type `ty`. A partial result is like a whole one.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct Fold {
    pub function: Aggregate,
    pub ty: Type,
    signature: Signature,
}

pub(super) fn fold(function: Aggregate, ty: Type) -> AggregateUDF {
    AggregateUDF::new_from_impl(Fold {
        function,
        ty,
        signature: signature(&[ty], Volatility::Immutable),
    })
}

impl Fold {
    fn result(&self) -> Type {
        self.function.result_type(Some(self.ty))
    }
}

impl AggregateUDFImpl for Fold {
    fn name(&self) -> &str {
        if self.function == Aggregate::Sum { "exact_sum" } else { "join" }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(column::data_type(self.result()))
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        Ok(vec![
            Field::new(format!("{}[so far]", args.name), column::data_type(self.result()), true)
                .into(),
        ])
    }

    fn accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        let total = match &self.function {
            Aggregate::Join(separator) => Total::Text(String::new(), separator.clone()),
            _ if self.ty == Type::Double => Total::Double(0.0),
            _ => Total::Exact(0, BigDecimal::default()),
        };
        Ok(Box::new(Folded { argument: self.ty, result: self.result(), total, any: false }))
    }
}

#[derive(Debug)]
enum Total {
    /// Of the integers, and of the rest.
    Exact(i128, BigDecimal),
    /// Of decimals, of which one was no number.
    Invalid,
    Double(f64),
    /// With the separator.
    Text(String, Arc<str>),
}

#[derive(Debug)]
struct Folded {
    argument: Type,
    result: Type,
    total: Total,
    any: bool,
}

impl Folded {
    fn add(&mut self, ty: Type, array: &ArrayRef) -> Result<()> {
        let reader = Reader::new(ty, array)?;
        for value in (0..array.len()).map(|row| reader.value(row)).filter(|value| !value.is_null())
        {
            match (&mut self.total, &value) {
                (Total::Exact(integers, _), Value::Int(value)) => *integers += i128::from(*value),
                (Total::Exact(_, rest), _) => match exact(&value) {
                    Some(value) => *rest += value,
                    None => self.total = Total::Invalid,
                },
                (Total::Double(total), Value::Double(value)) => *total += value,
                (Total::Text(text, separator), Value::Spelled(_, more)) => {
                    text.extend([if self.any { separator } else { "" }, more]);
                }
                _ => continue,
            }
            self.any = true;
        }
        Ok(())
    }
}

impl Accumulator for Folded {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        values.iter().try_for_each(|array| self.add(self.argument, array))
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        states.iter().try_for_each(|array| self.add(self.result, array))
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        Ok(column::scalar(&match &self.total {
            _ if !self.any => Value::Null(self.result),
            Total::Exact(integers, rest) => Value::Spelled(
                Type::Decimal,
                spell_decimal(&(rest + BigDecimal::from(*integers))).into(),
            ),
            Total::Invalid => Value::Spelled(Type::Decimal, "NaN".into()),
            Total::Double(total) => Value::double(*total),
            Total::Text(text, _) => Value::text(text.as_str()),
        }))
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        Ok(vec![self.evaluate()?])
    }

    fn size(&self) -> usize {
        size_of_val(self) + if let Total::Text(text, _) = &self.total { text.capacity() } else { 0 }
    }
}
