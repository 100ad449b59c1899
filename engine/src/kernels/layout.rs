//! Describes a batch's columns, and finds the form (the Arrow type) of expressions over them.

use std::sync::Arc;

use arrow::datatypes::{Field, Schema, SchemaRef};
use ontolake_catalog::op::{DIVISION_SCALE, Op};
use ontolake_catalog::value::{FINEST_TIME_SCALE, Type, USUAL_TIME_SCALE, Value};
use ontolake_connectors::ColumnType;
use ontolake_connectors::arrow_types::temporal::Epoch;
use ontolake_sparql::iq::{Expr, Var};
use serde::{Deserialize, Serialize};

/// The columns of a batch, in order.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Layout(pub Vec<(Var, ColumnType)>);

impl Layout {
    pub fn position(&self, var: Var) -> Option<usize> {
        self.0.iter().position(|(own, _)| *own == var)
    }

    /// Returns a form that holds every value that the expression can have.
    pub fn column_type(&self, expr: &Expr) -> ColumnType {
        match expr {
            Expr::Var(var) => match self.position(*var) {
                Some(at) => self.0[at].1.clone(),
                None => ColumnType::general(var.ty),
            },
            Expr::Const(value) => constant_type(value),
            Expr::Local(local, _) => ColumnType::general(local.result_type()),
            Expr::Op(op, args) => with_stack(|| {
                let types: Vec<_> = args.iter().map(|arg| self.column_type(arg)).collect();
                result_type(op, args, &types)
            }),
        }
    }

    /// Returns nullable fields that are named after the variables' ids, such as `v7`.
    pub fn schema(&self) -> SchemaRef {
        let field = |(var, column): &(Var, ColumnType)| {
            Field::new(format!("v{}", var.id), column.data_type.clone(), true)
        };
        Arc::new(Schema::new(self.0.iter().map(field).collect::<Vec<_>>()))
    }
}

/// Runs one level of a recursion over an expression, on a new stack if this one is nearly full.
pub(super) fn with_stack<T>(level: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(256 << 10, 2 << 20, level)
}

pub(super) fn constant_type(value: &Value) -> ColumnType {
    ColumnType::of_values(value.ty(), std::iter::once(value))
}

/// Returns the form of an operation's result, where `types` has those of its arguments.
pub(super) fn result_type(op: &Op, args: &[Expr], types: &[ColumnType]) -> ColumnType {
    let ty = op.result_type(|at| types.get(at).or(types.last()).map_or(Type::Text, |it| it.ty));
    let digits = |at: usize| match args.get(at)? {
        Expr::Const(Value::Int(n)) => Some((n.unsigned_abs().checked_ilog10().unwrap_or(0) + 1, 0)),
        _ => types.get(at)?.digits(),
    };
    let common = |forms: &mut dyn Iterator<Item = &ColumnType>| {
        forms.cloned().reduce(|all, form| all.common(&form))
    };
    let decimal = ColumnType::decimal;
    let native = match (op, digits(0), digits(1)) {
        (Op::Case, ..) => common(&mut types.iter().skip(1).step_by(2).chain(types.last())),
        (Op::Coalesce, ..) => common(&mut types.iter()),
        (Op::Add | Op::Subtract, Some(a), Some(b)) => Some(decimal(a.0.max(b.0) + 1, a.1.max(b.1))),
        (Op::Multiply, Some(a), Some(b)) => Some(decimal(a.0 + b.0, a.1 + b.1)),
        (Op::Divide, Some(a), Some(b)) => Some(decimal(a.0 + b.1, a.1.max(DIVISION_SCALE as u32))),
        (Op::Abs | Op::ToDecimal, Some((size, scale)), _) => Some(decimal(size, scale)),
        (Op::Floor, Some((size, scale)), _) => Some(decimal(size + u32::from(scale > 0), 0)),
        (Op::Truncate, Some((size, _)), _) => Some(decimal(size, 0)),
        (Op::Seconds, ..) if types[0].is_spelled() || types[0].is_in_nanoseconds() => {
            Some(decimal(2, FINEST_TIME_SCALE))
        }
        (Op::Seconds, ..) => Some(decimal(2, USUAL_TIME_SCALE)),
        (Op::ToDate, ..) if !types[0].is_spelled() => Some(ColumnType::temporal(ty, Epoch::Unix)),
        _ => None,
    };
    native.unwrap_or_else(|| ColumnType::general(ty))
}
