//! The meaning of each operation, written out plainly.

use std::cmp::Ordering;

use bigdecimal::{BigDecimal, RoundingMode, Zero};
use ontolake_catalog::op::{Aggregate, Comparison, DoubleOp, Field, Numeral, Op};
use ontolake_catalog::value::{Type, Value};

fn number(value: &Value) -> Option<BigDecimal> {
    value.to_string().parse().ok()
}

fn decimal(number: BigDecimal) -> Value {
    Value::Spelled(Type::Decimal, number.normalized().to_plain_string().into())
}

/// Year, month, day, hour, minute and second; none for an infinity.
fn fields(value: &Value) -> Vec<f64> {
    let text = value.to_string();
    let parts = text.trim_start_matches('-').split(['-', 'T', ' ', ':', 'Z']);
    let mut fields: Vec<f64> = parts.filter_map(|part| part.parse().ok()).collect();
    if text.starts_with('-') {
        fields[0] = -fields[0];
    }
    fields.resize(6, 0.0);
    fields
}

pub fn is_valid(value: &Value) -> bool {
    match value.ty() {
        _ if value.is_null() => true,
        Type::Decimal => number(value).is_some(),
        Type::Date | Type::Timestamp | Type::Instant => {
            fields(value)[1..3].iter().all(|field| *field > 0.0)
        }
        _ => true,
    }
}

pub fn order(a: &Value, b: &Value) -> Ordering {
    let rank = |value: &Value| {
        ["-Infinity", "", "Infinity", "NaN"]
            .iter()
            .position(|s| *s == value.to_string())
            .unwrap_or(1)
    };
    match (a, b) {
        _ if a.is_null() || b.is_null() => b.is_null().cmp(&a.is_null()),
        (Value::Double(a), Value::Double(b)) => a.total_cmp(b),
        _ => match a.ty() {
            Type::Bool | Type::Text => a.to_string().cmp(&b.to_string()),
            Type::Int | Type::Decimal => (rank(a), number(a)).cmp(&(rank(b), number(b))),
            _ => fields(a).partial_cmp(&fields(b)).unwrap(),
        },
    }
}

/// `None` where the result is unspecified.
pub fn apply(op: &Op, args: &[Value]) -> Option<Value> {
    let (a, b) = (&args[0], &args[args.len() - 1]);
    match op {
        Op::NotNull => return Some(Value::Bool(!a.is_null())),
        Op::Coalesce => return Some(if a.is_null() { b } else { a }.clone()),
        Op::Valid => return (!a.is_null()).then(|| Value::Bool(is_valid(a))),
        _ if args.iter().any(Value::is_null) => {
            return Some(Value::Null(op.result_type(|i| args[i].ty())));
        }
        Op::Same | Op::In => return Some(Value::Bool(args[1..].contains(a))),
        Op::Spell => return Some(Value::text(a.to_string())),
        Op::ToDate => {
            return Some(Value::Spelled(Type::Date, a.as_str()?.split(['T', ' ']).next()?.into()));
        }
        _ if !args.iter().all(is_valid) => return None,
        _ => {}
    }
    let (s, t) = (a.to_string(), b.to_string());
    Some(match op {
        Op::Compare(how) if a.ty() == Type::Double && (s == "NaN" || t == "NaN") => {
            Value::Bool(*how == Comparison::NotEqual)
        }
        Op::Compare(how) => Value::Bool(match how {
            Comparison::Equal => order(a, b).is_eq(),
            Comparison::NotEqual => order(a, b).is_ne(),
            Comparison::Less => order(a, b).is_lt(),
            Comparison::LessOrEqual => order(a, b).is_le(),
            Comparison::Greater => order(a, b).is_gt(),
            Comparison::GreaterOrEqual => order(a, b).is_ge(),
        }),
        Op::Add => decimal(number(a)? + number(b)?),
        Op::Subtract => decimal(number(a)? - number(b)?),
        Op::Multiply => decimal(number(a)? * number(b)?),
        Op::Divide if number(b)?.is_zero() => Value::Null(Type::Decimal),
        Op::Divide => {
            let scale = number(a)?.fractional_digit_count().max(18);
            let whole =
                |value, scale| Some(number(value)?.with_scale(scale).into_bigint_and_scale().0);
            decimal(BigDecimal::new(whole(a, 500 + scale)? / whole(b, 500)?, scale))
        }
        Op::Abs => decimal(number(a)?.abs()),
        Op::Floor => decimal(number(a)?.with_scale_round(0, RoundingMode::Floor)),
        Op::Truncate => decimal(number(a)?.with_scale_round(0, RoundingMode::Down)),
        Op::Double(operation) => {
            let (x, y): (f64, f64) = (s.parse().ok()?, t.parse().ok()?);
            Value::double(match operation {
                DoubleOp::Add => x + y,
                DoubleOp::Subtract => x - y,
                DoubleOp::Multiply => x * y,
                DoubleOp::Divide => x / y,
                DoubleOp::Negate => -x,
                DoubleOp::Abs => x.abs(),
                DoubleOp::Ceil => x.ceil(),
                DoubleOp::Floor => x.floor(),
                DoubleOp::Round if x - x.round() == 0.5 => x.round() + 1.0,
                DoubleOp::Round => x.round(),
            })
        }
        Op::Parse(numeral) => {
            let signs = if *numeral == Numeral::Integer { "+-" } else { "+-." };
            let is_plain = s.trim().chars().all(|c| c.is_ascii_digit() || signs.contains(c));
            s.trim().parse().ok().filter(|_| is_plain).map_or(Value::Null(Type::Decimal), decimal)
        }
        Op::ToTimestamp => Value::Spelled(Type::Timestamp, (s + "T00:00:00").into()),
        Op::Seconds => decimal(s.rsplit(':').next()?.trim_end_matches('Z').parse().ok()?),
        Op::Before => Value::text(s.find(&t).map_or("", |at| &s[..at])),
        Op::After => Value::text(s.find(&t).map_or("", |at| &s[at + t.len()..])),
        Op::Slice => {
            let position = |at: usize| args.get(at)?.to_string().parse::<f64>().ok();
            let kept = position(1)?..position(1)? + position(2).unwrap_or(f64::INFINITY);
            let chars = s.chars().zip(1..).filter(|(_, at)| kept.contains(&f64::from(*at)));
            Value::text(chars.map(|(c, _)| c).collect::<String>())
        }
        Op::ToDecimal => number(a)
            .map_or(Value::Spelled(Type::Decimal, s.replace("INF", "Infinity").into()), decimal),
        Op::ToDouble => Value::double(s.parse().ok()?),
        Op::Concat => Value::text(s + &t),
        Op::Length => Value::Int(s.chars().count() as i64),
        Op::Contains => Value::Bool(s.contains(&t)),
        Op::StartsWith => Value::Bool(s.starts_with(&t)),
        Op::EndsWith => Value::Bool(s.ends_with(&t)),
        Op::Substring => {
            let count =
                |i: usize| args.get(i).map_or(usize::MAX, |n| n.to_string().parse().unwrap());
            Value::text(s.chars().skip(count(1) - 1).take(count(2)).collect::<String>())
        }
        Op::Upper => Value::text(s.to_uppercase()),
        Op::Lower => Value::text(s.to_lowercase()),
        Op::Extract(field) => {
            let all = [Field::Year, Field::Month, Field::Day, Field::Hour, Field::Minute];
            Value::Int(fields(a)[all.iter().position(|known| known == field)?] as i64)
        }
        Op::HasScheme => {
            let rest =
                s.trim_start_matches(|c: char| c.is_ascii_alphanumeric() || "+.-".contains(c));
            Value::Bool(s.starts_with(|c: char| c.is_ascii_alphabetic()) && rest.starts_with(':'))
        }
        other => panic!("{other:?} has no reference"),
    })
}

pub fn aggregate(function: &Aggregate, distinct: bool, column: &[Value]) -> Option<Value> {
    let mut values: Vec<Value> = column.iter().filter(|value| !value.is_null()).cloned().collect();
    values.sort_by(order);
    if distinct {
        values.dedup();
    }
    match function {
        Aggregate::Count => Some(Value::Int(values.len() as i64)),
        Aggregate::Min => values.first().cloned(),
        Aggregate::Max => values.last().cloned(),
        Aggregate::Sum if column[0].ty() == Type::Double => Some(Value::double(
            values.iter().map(|value| value.to_string().parse::<f64>().unwrap()).sum(),
        )),
        Aggregate::Sum => values.iter().map(number).sum::<Option<BigDecimal>>().map(decimal),
        Aggregate::Join(between) => {
            Some(Value::text(values.iter().map(Value::to_string).collect::<Vec<_>>().join(between)))
        }
    }
}
