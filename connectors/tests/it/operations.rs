//! Whatever a dialect does not decline has its stated meaning, on awkward values.

use ontolake_catalog::op::{Aggregate, Comparison, DoubleOp, Field, Numeral, Op};
use ontolake_catalog::value::{Type, Value};
use ontolake_connectors::sql::{From, Scalar, Select};

use crate::harness::{Database, System, hostile, on_each_system, printed};
use crate::reference;

fn is_number(ty: Type) -> bool {
    matches!(ty, Type::Int | Type::Decimal)
}

fn unary(ty: Type) -> Vec<Op> {
    let mut ops = vec![Op::NotNull, Op::Valid, Op::Spell];
    ops.extend(match ty {
        Type::Bool => vec![],
        Type::Int => vec![Op::Abs, Op::Floor, Op::ToDouble, Op::ToDecimal],
        Type::Decimal => vec![Op::Abs, Op::Floor, Op::Truncate, Op::ToDouble],
        Type::Double => vec![Op::ToDecimal],
        Type::Text => vec![Op::Length, Op::Upper, Op::Lower, Op::HasScheme],
        _ => [Field::Year, Field::Month, Field::Day, Field::Hour, Field::Minute]
            .map(Op::Extract)
            .to_vec(),
    });
    use DoubleOp::{Abs, Ceil, Floor, Negate, Round};
    ops.extend(match ty {
        Type::Double => [Negate, Abs, Ceil, Floor, Round].map(Op::Double).to_vec(),
        Type::Text => [Numeral::Integer, Numeral::Decimal].map(Op::Parse).to_vec(),
        Type::Date => vec![Op::ToTimestamp],
        Type::Timestamp | Type::Instant => vec![Op::ToDate, Op::Seconds],
        Type::Bool | Type::Int | Type::Decimal => vec![],
    });
    ops
}

fn binary(a: Type, b: Type) -> Vec<Op> {
    use Comparison::*;
    let mut ops = Vec::new();
    if a == b {
        ops.extend([Op::Same, Op::Coalesce]);
        ops.extend([Equal, NotEqual, Less, LessOrEqual, Greater, GreaterOrEqual].map(Op::Compare));
    }
    if is_number(a) && is_number(b) {
        ops.extend([Op::Add, Op::Subtract, Op::Multiply, Op::Divide]);
    }
    if (a, b) == (Type::Text, Type::Text) {
        ops.extend([Op::Concat, Op::Contains, Op::StartsWith, Op::EndsWith, Op::Before, Op::After]);
    }
    if a == Type::Text && is_number(b) {
        ops.push(Op::Slice);
    }
    if (a, b) == (Type::Double, Type::Double) {
        use DoubleOp::{Add, Divide, Multiply, Subtract};
        ops.extend([Add, Subtract, Multiply, Divide].map(Op::Double));
    }
    ops
}

/// Checks each of `ops` on `args`, as a column and, for `Same`, as a filter.
/// Gives the number that were not declined.
async fn check(db: &Database, from: &[From], ops: Vec<Op>, args: &[Scalar]) -> usize {
    let dialect = db.source.dialect();
    // What may be a negative zero can be read only with a zero added.
    let readable = |call: Scalar| match call.is_readable() {
        true => Some(call),
        false => {
            dialect.call(&Op::Double(DoubleOp::Add), &[call, dialect.literal(&Value::Double(0.0))?])
        }
    };
    let calls = ops.iter().filter_map(|op| Some((op, readable(dialect.call(op, args)?)?)));
    let calls: Vec<_> = calls.collect();
    if calls.is_empty() {
        return 0;
    }
    let columns = args.iter().chain(calls.iter().map(|(_, call)| call)).cloned().collect();
    let select = Select { columns, from: from.to_vec(), ..Select::default() };
    let mut rows = db.select(select.clone()).await;
    for row in &rows {
        let (values, results) = row.split_at(args.len());
        for ((op, call), result) in calls.iter().zip(results) {
            let Some(expected) = reference::apply(op, values) else { continue };
            let expected =
                if let Value::Double(x) = expected { Value::double(x + 0.0) } else { expected };
            assert_eq!(*result, expected, "{:?}: {op:?} of {values:?} as {call}", db.system);
        }
    }
    if let (Op::Same | Op::In, call) = &calls[0] {
        rows.retain(|row| row[args.len()] == Value::Bool(true));
        let found = db.select(Select { filters: vec![call.clone()], ..select }).await;
        assert_eq!(printed(&found), printed(&rows), "{:?}: WHERE {call}", db.system);
    }
    calls.len()
}

async fn values(db: &Database, from: &From, column: &Scalar) -> Vec<Value> {
    let select =
        Select { columns: vec![column.clone()], from: vec![from.clone()], ..Select::default() };
    db.select(select).await.concat()
}

on_each_system!(on_columns);

async fn on_columns(system: System) {
    let db = hostile(system, "on_columns").await;
    let ((x, left), (y, right)) = (db.scan("t", "x"), db.scan("t", "y"));
    let from = [x, y];
    let mut checked = 0;
    for a in &left {
        checked += check(&db, &from[..1], unary(a.ty()), std::slice::from_ref(a)).await;
        for b in &right {
            checked += check(&db, &from, binary(a.ty(), b.ty()), &[a.clone(), b.clone()]).await;
        }
    }
    assert!(checked > 500, "{system:?} declines too much: {checked}");
}

on_each_system!(on_constants);

async fn on_constants(system: System) {
    let db = hostile(system, "on_constants").await;
    let dialect = db.source.dialect();
    let (table, columns) = db.scan("t", "x");
    let from = [table];
    let mut all: Vec<Value> =
        ["", "?", ":a", "' OR ''='", "\\'", "a\0", "00FF", "00ff"].map(Value::text).to_vec();
    for column in &columns {
        all.extend(values(&db, &from[0], column).await);
    }
    all.sort_by_key(|value| (value.ty(), value.to_string()));
    all.dedup();
    let constants: Vec<Scalar> = all.iter().filter_map(|value| dialect.literal(value)).collect();
    all.retain(|value| dialect.literal(value).is_some());
    assert_eq!(
        db.select(Select { columns: constants.clone(), ..Select::default() }).await,
        [all.clone()]
    );

    for (i, a) in constants.iter().enumerate() {
        check(&db, &[], unary(a.ty()), std::slice::from_ref(a)).await;
        for b in constants.iter().skip(i).take(3) {
            check(&db, &[], binary(a.ty(), b.ty()), &[a.clone(), b.clone()]).await;
        }
        for b in &columns {
            let args = if i % 2 == 0 { [a.clone(), b.clone()] } else { [b.clone(), a.clone()] };
            check(&db, &from, binary(args[0].ty(), args[1].ty()), &args).await;
        }
    }
    for column in &columns {
        let alike = all
            .iter()
            .zip(&constants)
            .filter(|(value, _)| value.ty() == column.ty() && !value.is_null());
        let args: Vec<_> =
            [column].into_iter().chain(alike.map(|(_, c)| c).step_by(2)).cloned().collect();
        check(&db, &from, vec![Op::In], &args).await;
    }
    let int = |n| dialect.literal(&Value::Int(n)).unwrap();
    for range in
        [vec![int(2)], vec![int(1), int(0)], vec![int(2), int(1)], vec![int(0x7fff_ffff); 2]]
    {
        assert_eq!(
            check(&db, &from, vec![Op::Substring], &[&columns[..1], &range].concat()).await,
            1
        );
    }
}

on_each_system!(aggregates);

async fn aggregates(system: System) {
    let db = hostile(system, "aggregates").await;
    let (table, columns) = db.scan("t", "x");
    for column in &columns {
        let all = values(&db, &table, column).await;
        let mut functions = vec![Aggregate::Count, Aggregate::Min, Aggregate::Max];
        match column.ty() {
            Type::Int | Type::Decimal | Type::Double => functions.push(Aggregate::Sum),
            Type::Text => functions.push(Aggregate::Join("'~".into())),
            _ => {}
        }
        for (function, distinct) in functions.iter().flat_map(|f| [(f, false), (f, true)]) {
            let call = db.source.dialect().aggregate(function, distinct, Some(column));
            let (Some(call), Some(expected)) =
                (call, reference::aggregate(function, distinct, &all))
            else {
                continue;
            };
            let (columns, from) = (vec![call.clone()], vec![table.clone()]);
            let mut found = db
                .select(Select { columns, from, group_by: Some(vec![]), ..Select::default() })
                .await;
            if let Aggregate::Join(between) = function {
                let parts: Vec<_> =
                    found[0][0].to_string().split(&**between).map(Value::text).collect();
                found[0][0] = reference::aggregate(function, false, &parts).unwrap();
            }
            assert_eq!(found, [[expected]], "{system:?}: {call}");
        }
    }
}

on_each_system!(plain_patterns);

async fn plain_patterns(system: System) {
    let db = hostile(system, "patterns").await;
    let dialect = db.source.dialect();
    let (table, columns) = db.scan("t", "x");
    let text = &columns[1..2];
    let matching = async |filter: Option<Scalar>| {
        let (columns, from) = (text.to_vec(), vec![table.clone()]);
        printed(
            &db.select(Select {
                columns,
                from,
                filters: vec![filter.unwrap()],
                ..Select::default()
            })
            .await,
        )
    };
    let op =
        |pattern: &str, flags: &str| Op::Matches { pattern: pattern.into(), flags: flags.into() };
    assert_eq!(matching(dialect.call(&op("^a$", ""), text)).await, ["a"]);
    assert_eq!(matching(dialect.call(&op(r"\+1", ""), text)).await, ["x+1:y"]);
    assert!(dialect.call(&op("É", "i"), text).is_none());
    assert_eq!(matching(dialect.superset(&op("B", "i"), text)).await, ["B", "a\nb:", "ab"]);
}
