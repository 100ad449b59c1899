//! Works out when expressions are NULL.

use ontolake_catalog::op::Op;

use super::{Expr, Var, VarSet};

/// Whether the operation gives NULL whenever an argument is NULL.
pub(crate) fn is_strict(op: &Op) -> bool {
    !matches!(op, Op::And | Op::Or | Op::NotNull | Op::Case | Op::Coalesce | Op::Valid)
}

/// Whether the outermost operation gives NULL exactly when an argument is NULL.
pub(crate) fn is_total(expr: &Expr) -> bool {
    match expr {
        Expr::Var(_) | Expr::Const(_) => false,
        Expr::Local(local, _) => local.is_total(),
        // These operations may give anything, even NULL, for a value that is not valid.
        Expr::Op(
            Op::Add | Op::Subtract | Op::Multiply | Op::Abs | Op::Floor | Op::Extract(_),
            _,
        ) => false,
        Expr::Op(Op::Divide | Op::Truncate | Op::ToDouble | Op::Compare(_), _) => false,
        Expr::Op(Op::IntervalSeconds | Op::ToTimestamp | Op::Seconds | Op::Slice, _) => false,
        Expr::Op(Op::Parse(_), _) => false,
        Expr::Op(Op::Spatial(operation), _) => operation.is_total(),
        Expr::Op(op, _) => is_strict(op),
    }
}

/// Whether `expr` is never NULL, given that the variables which pass `known` never are.
pub(crate) fn never_null(expr: &Expr, known: &impl Fn(Var) -> bool) -> bool {
    let holds = |arg: &Expr| never_null(arg, known);
    match expr {
        Expr::Var(var) => known(*var),
        Expr::Const(value) => !value.is_null(),
        Expr::Op(Op::NotNull, _) => true,
        Expr::Op(Op::Coalesce, args) => args.iter().any(holds),
        Expr::Op(Op::Case, args) => args.iter().skip(1).step_by(2).chain(args.last()).all(holds),
        Expr::Op(Op::And | Op::Or, args) => args.iter().all(holds),
        _ => is_total(expr) && expr.args().iter().all(holds),
    }
}

/// Whether `value` is NULL wherever its part `needed` is NULL.
pub(crate) fn needs(value: &Expr, needed: &Expr) -> bool {
    let passes_null = !matches!(value, Expr::Op(op, _) if !is_strict(op));
    value == needed || (passes_null && value.args().iter().any(|arg| needs(arg, needed)))
}

/// Adds the variables that cannot be NULL where `expr` is not NULL.
pub(crate) fn add_needed(expr: &Expr, out: &mut VarSet) {
    match expr {
        Expr::Var(var) => _ = out.insert(*var),
        Expr::Op(Op::Case, args) if args.len() == 3 && args[2].is_null() => {
            add_rejected(&args[0], out);
            add_needed(&args[1], out);
        }
        Expr::Op(op, _) if !is_strict(op) => {}
        _ => expr.args().iter().for_each(|arg| add_needed(arg, out)),
    }
}

/// Adds the variables that are not NULL where `condition` is true.
pub(crate) fn add_rejected(condition: &Expr, out: &mut VarSet) {
    match condition {
        Expr::Op(Op::And, args) => args.iter().for_each(|arg| add_rejected(arg, out)),
        Expr::Op(Op::Or, args) => {
            let each = args.iter().map(|arg| rejected([arg]));
            out.extend(each.reduce(|a, b| &a & &b).unwrap_or_default());
        }
        Expr::Op(Op::NotNull, args) => add_needed(&args[0], out),
        _ => add_needed(condition, out),
    }
}

pub(crate) fn rejected<'a>(conditions: impl IntoIterator<Item = &'a Expr>) -> VarSet {
    let mut out = VarSet::new();
    conditions.into_iter().for_each(|condition| add_rejected(condition, &mut out));
    out
}
