//! Offers the aggregates of IQ as DataFusion's aggregate functions.

mod accumulator;
mod distinct;
mod extreme;
mod join;
mod sum;

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::{internal_datafusion_err, internal_err};
use datafusion::error::Result;
use datafusion::functions_aggregate::count::count_udaf;
use datafusion::functions_aggregate::min_max::{max_udaf, min_udaf};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, GroupsAccumulator, Signature, Volatility,
};
use ontolake_catalog::op::Aggregate;
use ontolake_catalog::value::Type;
use ontolake_connectors::ColumnType;
use ontolake_sparql::iq::Aggregation;

use self::accumulator::{Adapter, GroupStates};

/// Returns the function for a call, and the form of its result. The function takes one column of
/// the form `argument`, or any column without NULL for a count of rows. It does its own
/// deduplication, so DataFusion must not be told that the call is distinct.
pub fn aggregate(
    call: &Aggregation,
    argument: Option<&ColumnType>,
) -> Result<(Arc<AggregateUDF>, ColumnType)> {
    let (function, argument) = match (&call.function, argument) {
        (Aggregate::Count, _) if !call.distinct => {
            return Ok((count_udaf(), ColumnType::general(Type::Int)));
        }
        (Aggregate::Min, Some(form)) if has_arrow_order(form) => {
            return Ok((min_udaf(), form.clone()));
        }
        (Aggregate::Max, Some(form)) if has_arrow_order(form) => {
            return Ok((max_udaf(), form.clone()));
        }
        (Aggregate::Sum | Aggregate::Join(_), _) if call.distinct => {
            return internal_err!("{:?} cannot be distinct", call.function);
        }
        (function, Some(form)) => (function, form),
        (function, None) => return internal_err!("{function:?} lacks its argument"),
    };
    let function = Function::new(function.clone(), argument.clone())?;
    let result = function.result.clone();
    Ok((Arc::new(AggregateUDF::new_from_impl(function)), result))
}

/// Serialises one of our aggregates, and gives `None` for a function of DataFusion's own.
pub fn encode_aggregate(udf: &AggregateUDF) -> Option<Vec<u8>> {
    let Function { aggregate, argument, .. } = udf.inner().downcast_ref()?;
    serde_json::to_vec(&(aggregate, argument)).ok()
}

pub fn decode_aggregate(bytes: &[u8]) -> Result<Arc<AggregateUDF>> {
    let (aggregate, argument) = serde_json::from_slice(bytes)
        .map_err(|error| internal_datafusion_err!("an aggregate cannot be decoded: {error}"))?;
    Ok(Arc::new(AggregateUDF::new_from_impl(Function::new(aggregate, argument)?)))
}

/// Whether DataFusion's `min` and `max` serve. In groups, they misplace NaN and the infinite
/// doubles, and are slow on Booleans.
fn has_arrow_order(form: &ColumnType) -> bool {
    !form.is_spelled() && !matches!(form.ty, Type::Bool | Type::Double)
}

/// An aggregate that DataFusion does not have. Here, `Count` is always distinct.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Function {
    aggregate: Aggregate,
    argument: ColumnType,
    result: ColumnType,
    signature: Signature,
}

impl Function {
    fn new(aggregate: Aggregate, argument: ColumnType) -> Result<Function> {
        let result = match (&aggregate, argument.ty) {
            (Aggregate::Count, _) => ColumnType::general(Type::Int),
            (Aggregate::Sum, Type::Int | Type::Decimal) => sum::result_type(&argument),
            (Aggregate::Sum, Type::Double) | (Aggregate::Join(_), Type::Text) => argument.clone(),
            (Aggregate::Min | Aggregate::Max, _) if !has_arrow_order(&argument) => argument.clone(),
            (_, ty) => return internal_err!("{aggregate:?} does not take {}", ty.name()),
        };
        let signature = Signature::any(1, Volatility::Immutable);
        Ok(Function { aggregate, argument, result, signature })
    }

    fn adapter(&self) -> Box<Adapter> {
        let (ty, is_max) = (self.argument.ty, self.aggregate == Aggregate::Max);
        let states: Box<dyn GroupStates> = match &self.aggregate {
            Aggregate::Count => distinct::count(&self.argument),
            Aggregate::Sum if ty == Type::Double => Box::new(sum::DoubleSum::default()),
            Aggregate::Sum => Box::new(sum::ExactSum::new(self.result.clone())),
            Aggregate::Join(separator) => Box::new(join::Join::new(separator.clone())),
            _ if self.argument.is_spelled() => Box::new(extreme::Spelled::new(ty, is_max)),
            _ => Box::new(extreme::Ranked::new(ty, is_max)),
        };
        Box::new(Adapter(states))
    }
}

impl AggregateUDFImpl for Function {
    fn name(&self) -> &str {
        match self.aggregate {
            Aggregate::Count => "count_distinct",
            Aggregate::Sum => "exact_sum",
            Aggregate::Min => "min_by_value",
            Aggregate::Max => "max_by_value",
            Aggregate::Join(_) => "join",
        }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.result.data_type.clone())
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let data_type = match self.aggregate {
            Aggregate::Count => DataType::LargeBinary,
            _ => self.result.data_type.clone(),
        };
        Ok(vec![Field::new(format!("{}[partial]", args.name), data_type, true).into()])
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        AggregateOrderSensitivity::Insensitive
    }

    fn accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        Ok(self.adapter())
    }

    fn groups_accumulator_supported(&self, _: AccumulatorArgs) -> bool {
        true
    }

    fn create_groups_accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn GroupsAccumulator>> {
        Ok(self.adapter())
    }
}
