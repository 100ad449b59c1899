//! Tests each aggregate against a row-wise definition, through all of DataFusion's interfaces.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, new_null_array};
use arrow::datatypes::{Field, Schema};
use bigdecimal::BigDecimal;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use datafusion::physical_expr::aggregate::{AggregateExprBuilder, AggregateFunctionExpr};
use datafusion::physical_expr::expressions::Column;
use ontolake_catalog::op::Aggregate;
use ontolake_catalog::value::{Type, Value};
use ontolake_connectors::ColumnType;
use ontolake_sparql::eval::{Local, exact, spell_decimal};
use ontolake_sparql::iq::Aggregation;

use super::values::{Random, read};
use crate::kernels::{aggregate, decode_aggregate, encode_aggregate};

struct Case {
    call: Aggregation,
    argument: ColumnType,
    result: ColumnType,
    function: AggregateFunctionExpr,
}

impl Case {
    fn new(random: &mut Random) -> Case {
        let any = random.pick(&Type::ALL);
        let (function, ty) = match random.below(10) {
            0..=2 => (Aggregate::Count, any),
            3..=5 => (random.pick(&[Aggregate::Min, Aggregate::Max]), any),
            6 => (Aggregate::Join("|".into()), Type::Text),
            7 => (Aggregate::Sum, random.pick(&[Type::Int, Type::Double])),
            _ => (Aggregate::Sum, Type::Decimal),
        };
        let distinct = function == Aggregate::Count && !random.one_in(5);
        let (call, argument) =
            (Aggregation { function, distinct, argument: None }, random.form(ty));
        let (udf, result) = aggregate(&call, Some(&argument)).unwrap();
        if let Some(bytes) = encode_aggregate(&udf) {
            assert_eq!(decode_aggregate(&bytes).unwrap(), udf);
        }
        let schema = Schema::new(vec![Field::new("x", argument.data_type.clone(), true)]);
        let builder = AggregateExprBuilder::new(udf, vec![Arc::new(Column::new("x", 0))]);
        let function = builder.schema(schema.into()).alias("y").build().unwrap();
        assert_eq!(*function.field().data_type(), result.data_type);
        Case { call, argument, result, function }
    }

    fn check(&self, actual: &Value, values: &[Value]) {
        let values: Vec<&Value> = values.iter().filter(|value| !value.is_null()).collect();
        let key = |value: &&&Value| {
            let key = Local::ValueKey.apply(&[Value::clone(value)]).unwrap().to_string();
            // Between two values with one key, such as the zeros, the spelling decides.
            (key, value.to_string())
        };
        let expected = match &self.call.function {
            Aggregate::Count if self.call.distinct => {
                Value::Int(HashSet::<_>::from_iter(&values).len() as i64)
            }
            Aggregate::Count => Value::Int(values.len() as i64),
            _ if values.is_empty() => Value::Null(self.result.ty),
            Aggregate::Min => Value::clone(values.iter().min_by_key(key).unwrap()),
            Aggregate::Max => Value::clone(values.iter().max_by_key(key).unwrap()),
            Aggregate::Sum if self.argument.ty == Type::Double => {
                let double =
                    |it: &Value| if let Value::Double(x) = it { *x } else { panic!("{it}") };
                // With a huge value, the order of the additions decides.
                if values.iter().any(|it| (1e9..=f64::MAX).contains(&double(it).abs())) {
                    return;
                }
                let sum = values.iter().fold(0.0, |sum, value| sum + double(value));
                if sum.abs() < 1e-300 {
                    return assert!(double(actual).abs() < 1e-300);
                }
                Value::double(sum)
            }
            Aggregate::Sum => {
                let sum: Option<BigDecimal> = values.iter().map(|value| exact(value)).sum();
                Value::Spelled(
                    Type::Decimal,
                    sum.map_or("NaN".into(), |it| spell_decimal(&it).into()),
                )
            }
            Aggregate::Join(separator) => {
                let mut parts: Vec<_> = actual.as_str().unwrap().split(&**separator).collect();
                let mut texts: Vec<_> = values.iter().filter_map(|value| value.as_str()).collect();
                parts.sort_unstable();
                texts.sort_unstable();
                return assert_eq!(parts, texts);
            }
        };
        assert_eq!(*actual, expected, "{:?} of {:?}: {values:?}", self.call, self.argument);
    }

    /// Makes an accumulator. DataFusion makes no group without a row, so each starts with a NULL.
    fn accumulator(&self, groups: usize) -> Box<dyn GroupsAccumulator> {
        let mut accumulator = self.function.create_groups_accumulator().unwrap();
        let nulls = new_null_array(&self.argument.data_type, groups);
        accumulator.update_batch(&[nulls], &Vec::from_iter(0..groups), None, groups).unwrap();
        accumulator
    }

    fn check_state(&self, state: &[ArrayRef]) {
        let fields = self.function.state_fields().unwrap();
        assert!(fields.iter().map(|it| it.data_type()).eq(state.iter().map(|it| it.data_type())));
    }
}

#[test]
fn groups_agree_with_the_reference() {
    for seed in 0..1000 {
        let mut random = Random::new(seed);
        let case = Case::new(&mut random);
        let count = random.pick(&[1, 4, 9]);
        let mut members = vec![Vec::new(); count];
        let mut whole = case.accumulator(count);
        for _ in 0..3 {
            let rows = random.pick(&[0, 3, 12, 25]);
            let (array, values) = random.column(&case.argument, rows);
            let groups: Vec<usize> = (0..rows).map(|_| random.below(count)).collect();
            let is_filtered = random.one_in(4);
            let kept: Vec<bool> = (0..rows).map(|_| !is_filtered || random.one_in(2)).collect();
            for row in (0..rows).filter(|row| kept[*row]) {
                members[groups[row]].push(values[row].clone());
            }
            let (arrays, filter) = ([array], is_filtered.then(|| BooleanArray::from(kept)));
            let mut partial = case.accumulator(count);
            match random.below(3) {
                0 => whole.update_batch(&arrays, &groups, filter.as_ref(), count).unwrap(),
                1 => {
                    let state = partial.convert_to_state(&arrays, filter.as_ref()).unwrap();
                    case.check_state(&state);
                    whole.merge_batch(&state, &groups, count).unwrap();
                }
                _ => {
                    partial.update_batch(&arrays, &groups, filter.as_ref(), count).unwrap();
                    let first = random.below(count);
                    for (emit, groups) in
                        [(EmitTo::First(first), 0..first), (EmitTo::All, first..count)]
                    {
                        let state = partial.state(emit).unwrap();
                        case.check_state(&state);
                        whole.merge_batch(&state, &Vec::from_iter(groups), count).unwrap();
                    }
                }
            }
        }
        // After the first groups have left, the rest go on under new numbers.
        let first = random.below(count);
        let mut results = read(&case.result, &whole.evaluate(EmitTo::First(first)).unwrap());
        let (array, values) = random.column(&case.argument, 5);
        whole.update_batch(&[array], &[0; 5], None, count - first).unwrap();
        members[first].extend(values);
        results.extend(read(&case.result, &whole.evaluate(EmitTo::All).unwrap()));
        assert_eq!(results.len(), count);
        results.iter().zip(&members).for_each(|(result, values)| case.check(result, values));
    }
}

#[test]
fn one_group_agrees_with_the_reference() {
    for seed in 0..600 {
        let mut random = Random::new(seed);
        let case = Case::new(&mut random);
        let (mut whole, mut members) = (case.function.create_accumulator().unwrap(), Vec::new());
        for _ in 0..random.below(4) {
            let rows = random.pick(&[0, 3, 25]);
            let (array, values) = random.column(&case.argument, rows);
            members.extend(values);
            if random.one_in(2) {
                whole.update_batch(&[array]).unwrap();
                continue;
            }
            let mut partial = case.function.create_accumulator().unwrap();
            partial.update_batch(&[array]).unwrap();
            let state =
                Vec::from_iter(partial.state().unwrap().iter().map(|it| it.to_array().unwrap()));
            case.check_state(&state);
            whole.merge_batch(&state).unwrap();
        }
        let result = whole.evaluate().unwrap().to_array().unwrap();
        case.check(&read(&case.result, &result)[0], &members);
    }
}

#[test]
fn the_size_follows_what_is_held() {
    for seed in 0..100 {
        let mut random = Random::new(seed);
        let case = Case::new(&mut random);
        if encode_aggregate(case.function.fun()).is_none() {
            continue;
        }
        let mut groups = case.function.create_groups_accumulator().unwrap();
        let (empty, (array, _)) = (groups.size(), random.column(&case.argument, 200));
        groups.update_batch(&[array], &Vec::from_iter(0..200), None, 200).unwrap();
        assert!(groups.size() >= empty + 200 * 8);
        groups.state(EmitTo::All).unwrap();
        assert_eq!(groups.size(), empty, "{:?}", case.call);
    }
}
