//! Makes `+`, `-`, `*` and `sum` on integers fail where the result does not fit. DataFusion's own
//! wrap around.

use std::sync::Arc;

use arrow::compute::kernels::numeric;
use arrow::datatypes::DataType;
use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::DFSchema;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::expr_rewriter::{FunctionRewrite, NamePreserver};
use datafusion::logical_expr::{
    BinaryExpr, ColumnarValue, Expr, ExprSchemable, LogicalPlan, Operator, Projection,
    ScalarFunctionArgs, ScalarUDF, ScalarUDFImpl, Signature, Volatility,
};
use datafusion::optimizer::analyzer::function_rewrite::ApplyFunctionRewrites;
use datafusion::physical_expr_common::datum::apply;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};

use super::sliding_sum;

const OPERATORS: [(Operator, &str); 3] =
    [(Operator::Plus, "+"), (Operator::Minus, "-"), (Operator::Multiply, "*")];

pub(super) fn checked(session: SessionStateBuilder) -> SessionStateBuilder {
    let operators = ApplyFunctionRewrites::new(vec![Arc::new(Rewrite)]);
    session.with_analyzer_rule(Arc::new(operators)).with_query_planner(Arc::new(WideSums))
}

/// Gives the operator that a function stands for, if it is one of those that check for overflow.
pub(crate) fn operator(function: &ScalarUDF) -> Option<Operator> {
    OPERATORS.iter().find(|(_, name)| *name == function.name()).map(|(operator, _)| *operator)
}

/// Turns each of the operators on two integers of one type into a call of [`Checked`].
#[derive(Debug)]
struct Rewrite;

impl FunctionRewrite for Rewrite {
    fn name(&self) -> &str {
        "checked_arithmetic"
    }

    fn rewrite(
        &self,
        expr: Expr,
        schema: &DFSchema,
        _: &ConfigOptions,
    ) -> Result<Transformed<Expr>> {
        Ok(match expr {
            Expr::BinaryExpr(BinaryExpr { left, op, right })
                if let Some(&(operator, name)) = OPERATORS.iter().find(|it| it.0 == op)
                    && let ty = left.get_type(schema)?
                    && ty.is_integer()
                    && ty == right.get_type(schema)? =>
            {
                let signature = Signature::exact(vec![ty; 2], Volatility::Immutable);
                let function = ScalarUDF::new_from_impl(Checked { operator, name, signature });
                Transformed::yes(function.call(vec![*left, *right]))
            }
            other => Transformed::no(other),
        })
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Checked {
    operator: Operator,
    name: &'static str,
    signature: Signature,
}

impl ScalarUDFImpl for Checked {
    fn name(&self) -> &str {
        self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        Ok(types[0].clone())
    }

    fn invoke_with_args(&self, call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        let kernel = match self.operator {
            Operator::Plus => numeric::add,
            Operator::Minus => numeric::sub,
            _ => numeric::mul,
        };
        apply(&call.args[0], &call.args[1], kernel)
    }
}

/// Adds up in a wider type, and casts the sum back. That comes after the optimiser, whose rules
/// hand a plain `sum` over to the sources.
#[derive(Debug)]
struct WideSums;

#[async_trait]
impl QueryPlanner for WideSums {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let plan = plan.clone().transform_up_with_subqueries(with_wide_sums)?.data;
        DefaultPhysicalPlanner::default().create_physical_plan(&plan, session).await
    }
}

fn with_wide_sums(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let input = match &plan {
        LogicalPlan::Aggregate(aggregate) => aggregate.input.schema().clone(),
        LogicalPlan::Window(window) => window.input.schema().clone(),
        _ => return Ok(Transformed::no(plan)),
    };
    let (output, names) = (plan.schema().clone(), NamePreserver::new(&plan));
    let widened = plan.map_expressions(|expr| {
        let name = names.save(&expr);
        Ok(expr.transform_up(|part| wide_sum(part, &input))?.update_data(|expr| name.restore(expr)))
    })?;
    if !widened.transformed {
        return Ok(widened);
    }
    let wide = Arc::new(widened.data.recompute_schema()?);
    let narrowed = output.iter().map(|(table, field)| {
        let column = Expr::from((table, field)).cast_to(field.data_type(), wide.schema())?;
        Ok(column.alias_qualified(table.cloned(), field.name()))
    });
    let projection = Projection::try_new(narrowed.collect::<Result<_>>()?, wide.clone())?;
    Ok(Transformed::yes(LogicalPlan::Projection(projection)))
}

fn wide_sum(mut expr: Expr, input: &DFSchema) -> Result<Transformed<Expr>> {
    if let Expr::WindowFunction(call) = &mut expr
        && call.fun.name() == "sum"
        && call.params.distinct
        && call
            .params
            .args
            .first()
            .is_some_and(|it| matches!(it.get_type(input), Ok(DataType::Int64)))
        && !call.params.window_frame.is_ever_expanding()
    {
        call.fun = sliding_sum::distinct().into();
        return Ok(Transformed::yes(expr));
    }
    let argument = match &mut expr {
        Expr::AggregateFunction(call) if call.func.name() == "sum" => call.params.args.first_mut(),
        Expr::WindowFunction(call) if call.fun.name() == "sum" => call.params.args.first_mut(),
        _ => None,
    };
    let Some(argument) = argument else { return Ok(Transformed::no(expr)) };
    let wider = match argument.get_type(input)? {
        DataType::Int64 | DataType::UInt64 => DataType::Decimal128(20, 0),
        // A sum has ten more digits than its values, but no more than its type can have.
        DataType::Decimal128(digits @ 29.., scale) => DataType::Decimal256(digits, scale),
        _ => return Ok(Transformed::no(expr)),
    };
    *argument = argument.clone().cast_to(&wider, input)?;
    Ok(Transformed::yes(expr))
}
