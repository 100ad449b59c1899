//! Verifies scopes and types, so that a faulty rewrite is caught where it happens.

use ontolake_catalog::op::Op;
use ontolake_catalog::value::Type;

use super::{Block, Expr, Input, Var, VarSet};

pub(crate) fn tree(block: &Block) -> Result<(), String> {
    shallow(block)?;
    block.children().try_for_each(tree)
}

/// Checks only the block itself, against the outputs of its children.
pub(crate) fn shallow(block: &Block) -> Result<(), String> {
    let mut scope = VarSet::new();
    for input in &block.inputs {
        define(&mut scope, input.vars())?;
        own_parts(input)?;
    }
    for side in &block.sides {
        let mut joined = scope.clone();
        define(&mut joined, side.block.vars())?;
        side.on.iter().try_for_each(|on| typed(on, Type::Bool, &joined))?;
        define(&mut scope, side.vars())?;
    }
    block.filters.iter().try_for_each(|filter| typed(filter, Type::Bool, &scope))?;
    block.outputs.iter().try_for_each(|(var, expr)| typed(expr, var.ty, &scope))?;
    define(&mut VarSet::new(), block.vars())
}

fn define(scope: &mut VarSet, vars: Vec<Var>) -> Result<(), String> {
    vars.into_iter()
        .try_for_each(|var| require(scope.insert(var), || format!("{var} is defined twice")))
}

fn require(holds: bool, fault: impl FnOnce() -> String) -> Result<(), String> {
    if holds { Ok(()) } else { Err(fault()) }
}

fn own_parts(input: &Input) -> Result<(), String> {
    let (below, used): (&Block, Vec<Var>) = match input {
        Input::Union { vars, branches } => {
            return require(branches.iter().all(|branch| branch.vars() == *vars), || {
                "a union's branches differ".into()
            });
        }
        Input::Group { input, keys, aggregates } => (
            input,
            keys.iter()
                .copied()
                .chain(aggregates.iter().filter_map(|(_, call)| call.argument))
                .collect(),
        ),
        Input::Order { input, keys, .. } => (input, keys.iter().map(|key| key.var).collect()),
        Input::Rank { input, partition, keys, .. } => {
            (input, partition.iter().copied().chain(keys.iter().map(|key| key.var)).collect())
        }
        _ => return Ok(()),
    };
    let available = below.vars();
    used.iter()
        .try_for_each(|var| require(available.contains(var), || format!("{var} is not in scope")))
}

fn typed(expr: &Expr, ty: Type, scope: &VarSet) -> Result<(), String> {
    require(expr.ty() == ty, || format!("{expr} is not of type {}", ty.name()))?;
    require(expr.as_var().is_none_or(|var| scope.contains(&var)), || {
        format!("{expr} is not in scope")
    })?;
    let args = expr.args();
    args.iter().enumerate().try_for_each(|(index, arg)| {
        let wanted = match expr {
            Expr::Op(Op::And | Op::Or | Op::Not, _) => Type::Bool,
            Expr::Op(Op::Case, _) if index % 2 == 0 && index + 1 < args.len() => Type::Bool,
            Expr::Op(Op::Case | Op::Coalesce | Op::Concat, _) => ty,
            Expr::Op(Op::Same | Op::In | Op::Compare(_), _) => args[0].ty(),
            _ => arg.ty(),
        };
        typed(arg, wanted, scope)
    })
}
