//! Plans groupings and DISTINCT that are computed locally, in Arrow.

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::logical_expr::AggregateUDF;
use ontolake_catalog::op::Op;
use ontolake_catalog::value::{Type, Value};
use ontolake_connectors::ColumnType;
use ontolake_sparql::iq::{Aggregation, Block, Expr, Var, Vars};

use super::source_plan::{Node, SourcePlan};
use crate::kernels::{self, Layout};

/// A grouping, whose columns are the keys and then the results of the calls.
#[derive(Clone)]
pub(crate) struct Aggregate {
    pub keys: Vec<Var>,
    pub calls: Vec<(Aggregation, Arc<AggregateUDF>)>,
}

const NEGATIVE_ZERO: Expr = Expr::Const(Value::Double(-0.0));

fn is_negative_zero(double: Var) -> Expr {
    Expr::Op(Op::Same, vec![double.into(), NEGATIVE_ZERO])
}

/// Replaces `-0.0` by `0.0`, which has the same value.
pub(super) fn without_negative_zero(double: Var) -> Expr {
    Expr::Op(
        Op::Case,
        vec![is_negative_zero(double), Expr::Const(Value::Double(0.0)), double.into()],
    )
}

impl SourcePlan {
    pub fn distinct(self, vars: &mut Vars) -> Result<SourcePlan> {
        let keys: Vec<Var> = self.layout.0.iter().map(|(var, _)| *var).collect();
        if keys.is_empty() {
            self.order(&[], 0, Some(1), vars)
        } else {
            self.group(&keys, &[], vars)
        }
    }

    pub fn group(
        self,
        keys: &[Var],
        calls: &[(Var, Aggregation)],
        vars: &mut Vars,
    ) -> Result<SourcePlan> {
        if keys.is_empty() && calls.is_empty() {
            return SourcePlan::unit();
        }
        // Distinct counts of one column are plain counts after a grouping, which can spill.
        if let Some((_, Aggregation { argument: Some(counted), .. })) = calls.first()
            && calls.iter().all(|(_, call)| call.distinct && call.argument == Some(*counted))
        {
            let mut finer = keys.to_vec();
            finer.extend(Some(*counted).filter(|counted| !keys.contains(counted)));
            let plain = |(var, call): &(Var, Aggregation)| {
                (*var, Aggregation { distinct: false, ..call.clone() })
            };
            let calls: Vec<_> = calls.iter().map(plain).collect();
            return self.group(&finer, &[], vars)?.group(keys, &calls, vars);
        }
        let (input, all_keys) = self.with_signs_of_zeros(keys, vars);
        let column = |var: &Var| (*var, input.layout.column_type(&(*var).into()));
        let mut layout = Layout(all_keys.iter().map(column).collect());
        let mut functions = Vec::new();
        for (var, call) in calls {
            let argument = call.argument.map(|argument| column(&argument).1);
            let (function, result) = kernels::aggregate(call, argument.as_ref())?;
            functions.push((call.clone(), function));
            layout.0.push((*var, result));
        }
        let results = || calls.iter().map(|(var, _)| *var);
        let mut outputs = Block::passing(keys.iter().copied().chain(results()));
        let doubles = outputs[..keys.len()].iter_mut().filter(|(var, _)| var.ty == Type::Double);
        for ((var, value), sign) in doubles.zip(&all_keys[keys.len()..]) {
            *value = Expr::Op(Op::Case, vec![(*sign).into(), NEGATIVE_ZERO, (*var).into()]);
        }
        let estimate = input.estimate.clone().grouped(keys, results());
        let node = Node::Aggregate(Aggregate { keys: all_keys, calls: functions });
        Ok(SourcePlan { node, inputs: vec![input], layout, estimate }.project(&outputs))
    }

    /// Adds a key after `keys` for each double among them, which tells `-0.0` from `0.0`. They are
    /// different terms, but DataFusion takes them for the same.
    pub(super) fn with_signs_of_zeros(
        self,
        keys: &[Var],
        vars: &mut Vars,
    ) -> (SourcePlan, Vec<Var>) {
        let sign = |double: &Var| {
            (vars.fresh(Type::Bool), is_negative_zero(*double), ColumnType::general(Type::Bool))
        };
        let signs: Vec<_> = keys.iter().filter(|key| key.ty == Type::Double).map(sign).collect();
        let keys = keys.iter().copied().chain(signs.iter().map(|(var, ..)| *var)).collect();
        (self.extend(signs), keys)
    }
}
