//! Evaluates IQ by nested loops, as the reference for what it means.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use indexmap::{IndexMap, IndexSet};
use ontolake_catalog::op::{Aggregate, Op};
use ontolake_catalog::schema::ColumnSql;
use ontolake_catalog::value::{Type, Value};

use super::schema::Database;
use crate::eval::{self, Local};
use crate::iq::{Aggregation, Block, Closure, Expr, Input, Side, SideKind, SortKey, Var};

pub(crate) type Row = BTreeMap<Var, Value>;

/// Evaluates an expression. A database's own `=` ignores case here, to differ from `Same`.
pub(crate) fn value(expr: &Expr, row: &Row) -> Value {
    let args: Vec<Value> = expr.args().iter().map(|arg| value(arg, row)).collect();
    match expr {
        Expr::Var(var) => row[var].clone(),
        Expr::Const(value) => value.clone(),
        Expr::Op(Op::SourceEqual, _) => {
            let folded = |arg| eval::apply(&Op::Lower, &[eval::apply(&Op::Spell, &[arg])]);
            eval::apply(&Op::Same, &args.into_iter().map(folded).collect::<Vec<_>>())
        }
        Expr::Op(op, _) => eval::apply(op, &args),
        Expr::Local(local, _) => local.apply(&args).unwrap(),
    }
}

pub(crate) fn holds(condition: &Expr, row: &Row) -> bool {
    value(condition, row) == Value::Bool(true)
}

fn joined(a: &Row, b: &Row) -> Row {
    a.iter().chain(b).map(|(var, value)| (*var, value.clone())).collect()
}

pub(crate) fn rows(block: &Block, database: &Database) -> Vec<Row> {
    let mut all = vec![Row::new()];
    for input in &block.inputs {
        let own = input_rows(input, database);
        all = all.iter().flat_map(|a| own.iter().map(|b| joined(a, b))).collect();
        // Filtering early keeps the product small.
        for filter in &block.filters {
            all.retain(|row| filter.mentions(|var| !row.contains_key(&var)) || holds(filter, row));
        }
    }
    for side in &block.sides {
        let own = rows(&side.block, database);
        all = all.into_iter().flat_map(|row| beside(row, side, &own)).collect();
    }
    all.retain(|row| block.filters.iter().all(|filter| holds(filter, row)));
    let project = |row| block.outputs.iter().map(|(var, expr)| (*var, value(expr, row))).collect();
    all.iter().map(project).collect()
}

fn beside(mut row: Row, side: &Side, others: &[Row]) -> Vec<Row> {
    let mut matches: Vec<Row> = others.iter().map(|other| joined(&row, other)).collect();
    matches.retain(|pair| side.on.iter().all(|on| holds(on, pair)));
    match (side.kind, matches.is_empty()) {
        (SideKind::Left, false) => return matches,
        (SideKind::Semi, true) | (SideKind::Anti, false) => return Vec::new(),
        (SideKind::Left, true) => {
            row.extend(side.vars().into_iter().map(|var| (var, Value::Null(var.ty))))
        }
        (SideKind::Mark(mark), none) => _ = row.insert(mark, Value::Bool(!none)),
        (SideKind::Semi, false) | (SideKind::Anti, true) => {}
    }
    vec![row]
}

fn input_rows(input: &Input, database: &Database) -> Vec<Row> {
    let below = || input.blocks().into_iter().flat_map(|block| rows(block, database));
    let read = |table: &[Vec<Value>], columns: &[(Var, usize)]| {
        let row = |row: &Vec<Value>| columns.iter().map(|(v, at)| (*v, row[*at].clone())).collect();
        table.iter().map(row).collect()
    };
    match input {
        Input::Scan(scan) => {
            let place = |sql: &ColumnSql| {
                scan.relation.columns.iter().position(|own| own.sql == *sql).unwrap()
            };
            let columns: Vec<_> = scan.columns.iter().map(|(v, c)| (*v, place(&c.sql))).collect();
            read(&database[&scan.relation.name], &columns)
        }
        Input::Values(values) => read(&values.table.rows, &values.columns),
        Input::Block(_) | Input::Union { .. } => below().collect(),
        Input::Distinct(_) => below().collect::<IndexSet<_>>().into_iter().collect(),
        Input::Group { keys, aggregates, .. } => {
            let mut groups = grouped(below(), keys);
            if keys.is_empty() {
                groups.entry(Row::new()).or_default();
            }
            let summarise = |(mut key, members): (Row, Vec<Row>)| {
                key.extend(
                    aggregates.iter().map(|(v, call)| (*v, aggregate(call, &members, v.ty))),
                );
                key
            };
            groups.into_iter().map(summarise).collect()
        }
        Input::Order { keys, offset, limit, .. } => {
            let rest = sorted(below().collect(), keys).skip(*offset as usize);
            rest.take(limit.map_or(usize::MAX, |limit| limit as usize)).collect()
        }
        Input::Rank { partition, keys, rank, .. } => grouped(below(), partition)
            .into_values()
            .flat_map(|members| sorted(members, keys).zip(1..))
            .map(|(row, place)| joined(&row, &Row::from([(*rank, Value::Int(place))])))
            .collect(),
        Input::Closure(closure) => reachable(closure, database),
    }
}

fn grouped(rows: impl Iterator<Item = Row>, keys: &[Var]) -> IndexMap<Row, Vec<Row>> {
    let mut groups: IndexMap<Row, Vec<Row>> = IndexMap::new();
    for row in rows {
        let key = keys.iter().map(|key| (*key, row[key].clone())).collect();
        groups.entry(key).or_default().push(row);
    }
    groups
}

/// Builds a value's sort key. NULL gives `None`, which sorts first.
fn sort_key(value: &Value) -> Option<String> {
    Local::ValueKey.apply(std::slice::from_ref(value)).unwrap().as_str().map(String::from)
}

fn sorted(mut rows: Vec<Row>, keys: &[SortKey]) -> impl Iterator<Item = Row> + use<> {
    rows.sort_by(|a, b| {
        let by = |key: &SortKey| {
            let order = sort_key(&a[&key.var]).cmp(&sort_key(&b[&key.var]));
            if key.descending { order.reverse() } else { order }
        };
        keys.iter().map(by).fold(Ordering::Equal, Ordering::then)
    });
    rows.into_iter()
}

fn aggregate(call: &Aggregation, rows: &[Row], ty: Type) -> Value {
    let argument = |row: &Row| call.argument.map_or(Value::Int(1), |var| row[&var].clone());
    let mut values: Vec<Value> = rows.iter().map(argument).filter(|v| !v.is_null()).collect();
    values.sort_by_key(sort_key);
    if call.distinct {
        values.dedup();
    }
    let add = |sum: Value, value: Value| match (&sum, &value) {
        (Value::Double(a), Value::Double(b)) => Value::double(a + b),
        _ => eval::apply(&Op::Add, &[sum, value]),
    };
    match &call.function {
        Aggregate::Count => Value::Int(values.len() as i64),
        _ if values.is_empty() => Value::Null(ty),
        Aggregate::Min => values.remove(0),
        Aggregate::Max => values.remove(values.len() - 1),
        Aggregate::Sum
            if ty == Type::Decimal && values.iter().any(|it| eval::exact(it).is_none()) =>
        {
            Value::Spelled(ty, "NaN".into())
        }
        Aggregate::Sum => {
            values.into_iter().fold(eval::parse(ty, "0").unwrap_or(Value::Double(0.0)), add)
        }
        Aggregate::Join(separator) => {
            Value::text(values.iter().map(Value::to_string).collect::<Vec<_>>().join(separator))
        }
    }
}

fn reachable(closure: &Closure, database: &Database) -> Vec<Row> {
    let tuples = |block: &Block| -> Vec<Vec<Value>> {
        let tuple = |row: &Row| block.vars().iter().map(|var| row[var].clone()).collect();
        rows(block, database).iter().map(tuple).collect()
    };
    let (edges, width) = (tuples(&closure.edges), closure.vars.len() / 2);
    assert!(!edges.iter().flatten().any(Value::is_null), "a node holds NULL");
    let seeds = closure.seeds.as_ref().map(tuples);
    let is_seed = |node: &[Value]| seeds.as_ref().is_none_or(|all| all.iter().any(|s| s == node));
    let mut pairs: IndexSet<Vec<Value>> =
        edges.iter().filter(|edge| is_seed(&edge[..width])).cloned().collect();
    let mut next = 0;
    while let Some(pair) = pairs.get_index(next).cloned() {
        let onward = edges.iter().filter(|edge| edge[..width] == pair[width..]);
        pairs.extend(onward.map(|edge| [&pair[..width], &edge[width..]].concat()));
        next += 1;
    }
    pairs.into_iter().map(|pair| closure.vars.iter().copied().zip(pair).collect()).collect()
}
