//! Simplifies a single operation, keeping its value on every row, NULL included.

use indexmap::{IndexMap, IndexSet};
use ontolake_catalog::op::{Comparison, Op};
use ontolake_catalog::value::{Type, Value};

use super::converted::on_original;
use super::nulls::{is_strict, is_total, needs, never_null};
use super::{Expr, spatial};
use crate::eval::lexical::Conversion;
use crate::eval::{self, Local};
use crate::iri;

fn constants(args: &[Expr]) -> Option<Vec<Value>> {
    if !args.iter().all(|arg| arg.as_const().is_some()) {
        return None;
    }
    Some(args.iter().filter_map(Expr::as_const).cloned().collect())
}

pub(super) fn local(local: Local, mut args: Vec<Expr>) -> Expr {
    if args.iter().any(Expr::is_null) {
        return Expr::null(local.result_type());
    }
    // A check that fails on its constant is not folded, since no row may ever reach it.
    if !local.is_volatile()
        && let Some(Ok(value)) = constants(&args).map(|values| local.apply(&values))
    {
        return Expr::Const(value);
    }
    match (&local, &args[..]) {
        (Local::Encode, [Expr::Op(Op::Spell, value)])
            if !matches!(value[0].ty(), Type::Timestamp | Type::Instant) =>
        {
            args.remove(0)
        }
        (Local::DurationSeconds, [Expr::Local(Local::Convert(Conversion::Duration), text)]) => {
            Expr::op(Op::IntervalSeconds, text.clone())
        }
        _ => Expr::Local(local, args),
    }
}

pub(super) fn op(op: Op, mut args: Vec<Expr>) -> Expr {
    if let Some(values) = constants(&args).filter(|_| !matches!(op, Op::SourceEqual | Op::Concat)) {
        let value = eval::apply(&op, &values);
        // A text that is too long is not folded, so that it fails the query only if it is needed.
        if value.as_str().is_none_or(|text| text.len() <= eval::LONGEST_TEXT) {
            return Expr::Const(value);
        }
    }
    if is_strict(&op) && args.iter().any(Expr::is_null) {
        return Expr::null(op.result_type(|index| args[index].ty()));
    }
    if let Some(rewritten) = on_original(&op, &args) {
        return rewritten;
    }
    match (&op, &args[..]) {
        (Op::And | Op::Or, _) => connective(op, args),
        (Op::Case, _) => case(args),
        (Op::Coalesce, _) => coalesce(args),
        (Op::Concat, _) => concat(args),
        (Op::Spatial(operation), _) => {
            spatial::simplified(operation, &args).unwrap_or(Expr::Op(op, args))
        }
        (Op::Not, [Expr::Op(Op::Not, inner)]) => inner[0].clone(),
        (Op::NotNull, [arg]) => not_null(arg).unwrap_or(Expr::Op(op, args)),
        (Op::Same, [Expr::Const(_), _]) => args.remove(1).same(args.remove(0)),
        (Op::Same, [a, b]) => same(a, b).unwrap_or(Expr::Op(op, args)),
        (Op::In, [_, _]) => Expr::op(Op::Same, args),
        (Op::Compare(Comparison::Equal), [a, _]) if a.ty() != Type::Double => {
            Expr::op(Op::Same, args)
        }
        (Op::Compare(Comparison::NotEqual), [a, _]) if a.ty() != Type::Double => {
            Expr::op(Op::Same, args).negated()
        }
        (Op::Spell, [arg]) if arg.ty() == Type::Text => args.remove(0),
        (Op::ToDecimal, [arg]) if arg.ty() == Type::Decimal => args.remove(0),
        (Op::ToDouble, [arg]) if arg.ty() == Type::Double => args.remove(0),
        (Op::Valid, [arg])
            if matches!(arg.ty(), Type::Bool | Type::Int | Type::Double | Type::Text) =>
        {
            Expr::TRUE
        }
        _ => Expr::Op(op, args),
    }
}

fn connective(op: Op, args: Vec<Expr>) -> Expr {
    let decisive = Expr::Const(Value::Bool(op == Op::Or));
    let neutral = Expr::Const(Value::Bool(op != Op::Or));
    let mut flat = Vec::with_capacity(args.len());
    for arg in args {
        match arg {
            Expr::Op(inner, args) if inner == op => flat.extend(args),
            _ if arg == decisive => return decisive,
            _ if arg == neutral => {}
            _ => flat.push(arg),
        }
    }
    let mut args = without_repeats(flat);
    if op == Op::Or && args.len() > 1 {
        if let Some(factored) = factor(&args) {
            return factored;
        }
        args = merge_lists(args);
    }
    match args.len() {
        0 => neutral,
        1 => args.remove(0),
        _ => Expr::Op(op, args),
    }
}

/// Keeps the first of equal expressions. A few are compared, which is faster than hashing.
fn without_repeats(mut all: Vec<Expr>) -> Vec<Expr> {
    const MOST_COMPARED: usize = 16;
    if all.len() > MOST_COMPARED {
        return all.into_iter().collect::<IndexSet<_>>().into_iter().collect();
    }
    for at in (1..all.len()).rev() {
        if all[..at].contains(&all[at]) {
            all.remove(at);
        }
    }
    all
}

/// Turns `(a AND b) OR (a AND c)` into `a AND (b OR c)`, which exposes `a` to joins and indexes.
fn factor(disjuncts: &[Expr]) -> Option<Expr> {
    let is_common =
        |conjunct: &&Expr| disjuncts[1..].iter().all(|other| other.conjuncts().contains(conjunct));
    let common: Vec<Expr> = disjuncts[0].conjuncts().iter().filter(is_common).cloned().collect();
    if common.is_empty() {
        return None;
    }
    let rest = |disjunct: &Expr| {
        Expr::and(disjunct.conjuncts().iter().filter(|c| !common.contains(c)).cloned())
    };
    let rest = Expr::or(disjuncts.iter().map(rest));
    Some(Expr::and(common.into_iter().chain([rest])))
}

/// Splits `x = 1` or `x IN (1, 2)` into the tested expression and the constants.
pub(crate) fn as_list(expr: &Expr) -> Option<(&Expr, &[Expr])> {
    match expr {
        Expr::Op(Op::Same | Op::In, args) if args[1].as_const().is_some() => args.split_first(),
        _ => None,
    }
}

/// Turns `x = 1 OR x = 2` into `x IN (1, 2)`.
fn merge_lists(disjuncts: Vec<Expr>) -> Vec<Expr> {
    if disjuncts.iter().all(|disjunct| as_list(disjunct).is_none()) {
        return disjuncts;
    }
    let mut lists: IndexMap<&Expr, IndexSet<&Expr>> = IndexMap::new();
    let mut others = Vec::new();
    for disjunct in &disjuncts {
        match as_list(disjunct) {
            Some((tested, values)) => lists.entry(tested).or_default().extend(values),
            None => others.push(disjunct.clone()),
        }
    }
    let list = |(tested, values): (&Expr, IndexSet<&Expr>)| {
        Expr::Op(
            if values.len() == 1 { Op::Same } else { Op::In },
            [tested].into_iter().chain(values).cloned().collect(),
        )
    };
    lists.into_iter().map(list).chain(others).collect()
}

fn case(mut args: Vec<Expr>) -> Expr {
    let mut otherwise = args.pop().unwrap_or(Expr::null(Type::Bool));
    // Neighbouring arms with the same value become one arm.
    let mut runs: Vec<(Vec<Expr>, Expr)> = Vec::new();
    let mut args = args.into_iter();
    while let (Some(condition), Some(value)) = (args.next(), args.next()) {
        match runs.last_mut() {
            _ if condition == Expr::TRUE => {
                otherwise = value;
                break;
            }
            _ if condition.as_const().is_some() => {}
            Some((earlier, same)) if *same == value => earlier.push(condition),
            _ => runs.push((vec![condition], value)),
        }
    }
    let mut arms = Vec::from_iter(runs.into_iter().map(|(tests, value)| (any_of(tests), value)));
    while arms.pop_if(|(_, value)| *value == otherwise).is_some() {}
    match &arms[..] {
        [] => otherwise,
        // The value is NULL anyway where the condition fails.
        [(condition, value)] if otherwise.is_null() && is_null_unless(value, condition) => {
            value.clone()
        }
        [(condition, value)] if *condition == value.clone().not_null() => {
            coalesce(vec![value.clone(), otherwise])
        }
        _ => Expr::Op(
            Op::Case,
            arms.into_iter().flat_map(<[Expr; 2]>::from).chain([otherwise]).collect(),
        ),
    }
}

/// Joins tests with OR. One by one, common factors are found, but that takes quadratic time.
fn any_of(tests: Vec<Expr>) -> Expr {
    const MOST_JOINED_SINGLY: usize = 32;
    if tests.len() > MOST_JOINED_SINGLY {
        return Expr::or(tests);
    }
    tests.into_iter().reduce(|all, test| Expr::or([all, test])).unwrap_or(Expr::FALSE)
}

fn is_null_unless(value: &Expr, condition: &Expr) -> bool {
    condition
        .conjuncts()
        .iter()
        .all(|test| test.args_of(&Op::NotNull).is_some_and(|arg| needs(value, &arg[0])))
}

fn coalesce(args: Vec<Expr>) -> Expr {
    let ty = args[0].ty();
    let mut flat = IndexSet::new();
    for arg in args {
        let is_last = never_null(&arg, &|_| false);
        match arg {
            Expr::Op(Op::Coalesce, inner) => flat.extend(inner),
            _ if arg.is_null() => {}
            _ => _ = flat.insert(arg),
        }
        if is_last {
            break;
        }
    }
    match flat.len() {
        0 | 1 => flat.pop().unwrap_or(Expr::null(ty)),
        _ => Expr::Op(Op::Coalesce, flat.into_iter().collect()),
    }
}

fn concat(args: Vec<Expr>) -> Expr {
    let mut flat: Vec<Expr> = Vec::new();
    for piece in
        args.iter().flat_map(|arg| arg.args_of(&Op::Concat).unwrap_or(std::slice::from_ref(arg)))
    {
        match (flat.last_mut(), piece.as_const().and_then(Value::as_str)) {
            (_, Some("")) => {}
            (Some(Expr::Const(Value::Spelled(_, before))), Some(text))
                if before.len() + text.len() <= eval::LONGEST_FOLDED =>
            {
                *before = [before, text].concat().into()
            }
            _ => flat.push(piece.clone()),
        }
    }
    match flat.len() {
        0 => Expr::text(""),
        1 => flat.remove(0),
        _ => Expr::Op(Op::Concat, flat),
    }
}

fn not_null(arg: &Expr) -> Option<Expr> {
    let each = || arg.args().iter().cloned().map(Expr::not_null);
    match arg {
        _ if never_null(arg, &|_| false) => Some(Expr::TRUE),
        Expr::Op(Op::Coalesce, _) => Some(Expr::or(each())),
        _ if is_total(arg) => Some(Expr::and(each())),
        _ => None,
    }
}

/// Whether `op` only converts a value of type `ty`, and keeps its spelling. `ToDecimal` does not
/// for a `Double`, whose two zeros give the same decimal.
pub(super) fn keeps_spelling(op: &Op, ty: Type) -> bool {
    *op == Op::Spell || (*op == Op::ToDecimal && ty != Type::Double)
}

/// Rewrites an equality of computed values as an equality of the columns behind them.
fn same(a: &Expr, b: &Expr) -> Option<Expr> {
    let never = || Expr::FALSE.when(a.clone().not_null());
    match (a, b) {
        (Expr::Op(op, x), Expr::Op(other, y))
            if op == other && keeps_spelling(op, x[0].ty()) && x[0].ty() == y[0].ty() =>
        {
            Some(x[0].clone().same(y[0].clone()))
        }
        (Expr::Local(Local::Encode, x), Expr::Local(Local::Encode, y)) => {
            Some(x[0].clone().same(y[0].clone()))
        }
        (Expr::Op(op, x), Expr::Const(Value::Spelled(_, text)))
            if keeps_spelling(op, x[0].ty()) =>
        {
            Some(
                eval::parse(x[0].ty(), text)
                    .map_or_else(never, |value| x[0].clone().same(Expr::Const(value))),
            )
        }
        (Expr::Local(Local::Encode, x), Expr::Const(Value::Spelled(_, text))) => Some(
            iri::from_safe(text).map_or_else(never, |text| x[0].clone().same(Expr::text(&text))),
        ),
        (Expr::Op(Op::Concat, x), Expr::Op(Op::Concat, y)) => {
            let is_shared = |(p, q): &(&Expr, &Expr)| p == q && p.as_const().is_some();
            let head = x.iter().zip(y).take_while(is_shared).count();
            let tail =
                x[head..].iter().rev().zip(y[head..].iter().rev()).take_while(is_shared).count();
            let middle =
                |pieces: &[Expr]| Expr::op(Op::Concat, pieces[head..pieces.len() - tail].to_vec());
            (head + tail > 0).then(|| middle(x).same(middle(y)))
        }
        _ => None,
    }
}
