//! Makes `+`, `-` and `*` on integers fail where the result does not fit. DataFusion's own
//! operators wrap around.

use std::sync::Arc;

use arrow::compute::kernels::numeric;
use arrow::datatypes::DataType;
use datafusion::common::DFSchema;
use datafusion::common::tree_node::Transformed;
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::logical_expr::expr_rewriter::FunctionRewrite;
use datafusion::logical_expr::{
    BinaryExpr, ColumnarValue, Expr, ExprSchemable, Operator, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature, Volatility,
};
use datafusion::optimizer::analyzer::function_rewrite::ApplyFunctionRewrites;
use datafusion::physical_expr_common::datum::apply;
use datafusion::prelude::SessionContext;

const OPERATORS: [(Operator, &str); 3] =
    [(Operator::Plus, "+"), (Operator::Minus, "-"), (Operator::Multiply, "*")];

pub(super) fn register(context: &SessionContext) {
    context.add_analyzer_rule(Arc::new(ApplyFunctionRewrites::new(vec![Arc::new(Rewrite)])));
}

/// Gives the operator that a function stands for, if it is one of those that check for overflow.
pub(super) fn operator(function: &ScalarUDF) -> Option<Operator> {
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
