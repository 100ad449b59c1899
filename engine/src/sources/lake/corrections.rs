//! Rewrites that keep DataFusion's optimiser from giving wrong rows. They run after type coercion.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, DFSchema, ScalarValue};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::functions::core::expr_fn::greatest;
use datafusion::logical_expr::expr_rewriter::{FunctionRewrite, NamePreserver};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, Projection, SubqueryAlias};
use datafusion::optimizer::AnalyzerRule;
use datafusion::optimizer::analyzer::function_rewrite::ApplyFunctionRewrites;

pub(super) fn rules() -> [Arc<dyn AnalyzerRule + Send + Sync>; 2] {
    [
        Arc::new(ApplyFunctionRewrites::new(vec![Arc::new(FineTimestamps)])),
        Arc::new(ShadowedColumns),
    ]
}

/// DataFusion drops a projection that is written like the one below it, so that
/// `SELECT x + 1 AS x FROM (SELECT x + 1 AS x FROM …)` adds 1 only once. This rewrite gives the
/// input of such a projection an alias, which keeps the two apart.
#[derive(Debug)]
struct ShadowedColumns;

impl AnalyzerRule for ShadowedColumns {
    fn name(&self) -> &str {
        "shadowed_columns"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let rewritten = plan.transform_up_with_subqueries(|node| match node {
            LogicalPlan::Projection(projection) if shadows_its_input(&projection) => {
                with_aliased_input(projection).map(Transformed::yes)
            }
            other => Ok(Transformed::no(other)),
        });
        rewritten.data()
    }
}

/// Whether it computes a column from a column of the same name, or of one that it also computes.
fn shadows_its_input(projection: &Projection) -> bool {
    let outputs = projection.schema.columns().into_iter().zip(&projection.expr);
    let computed = Vec::from_iter(
        outputs.filter(|(own, expr)| (*expr).clone().unalias().try_as_col() != Some(own)),
    );
    let is_computed = |read: &&Column| computed.iter().any(|(own, _)| own == *read);
    // A subquery's references to the input could not be renamed with it.
    let has_subquery = |expr: &Expr| {
        expr.exists(|it| {
            Ok(matches!(it, Expr::ScalarSubquery(_) | Expr::Exists(_) | Expr::InSubquery(_)))
        })
    };
    computed.iter().any(|(_, expr)| expr.column_refs().iter().any(is_computed))
        && !projection.expr.iter().any(|expr| has_subquery(expr).unwrap_or(true))
}

fn with_aliased_input(Projection { expr, input, .. }: Projection) -> Result<LogicalPlan> {
    let aliased = LogicalPlan::SubqueryAlias(SubqueryAlias::try_new(input.clone(), "input")?);
    let (columns, names) = (aliased.schema().columns(), NamePreserver::new_for_projection());
    let renamed = |expr: Expr| {
        let name = names.save(&expr);
        let renamed = expr.transform(|part| match part {
            Expr::Column(own) => {
                Ok(Transformed::yes(columns[input.schema().index_of_column(&own)?].clone().into()))
            }
            other => Ok(Transformed::no(other)),
        });
        Ok(name.restore(renamed.data()?))
    };
    let exprs = expr.into_iter().map(renamed).collect::<Result<_>>()?;
    Projection::try_new(exprs, aliased.into()).map(LogicalPlan::Projection)
}

/// DataFusion compares a timestamp with a finer constant by cutting the constant, so that
/// `10:00:00 >= 10:00:00.0005` is true of a column in milliseconds. It does so by removing the
/// column's cast, which this rewrite hides in a function for such constants.
#[derive(Debug)]
struct FineTimestamps;

impl FunctionRewrite for FineTimestamps {
    fn name(&self) -> &str {
        "fine_timestamps"
    }

    fn rewrite(
        &self,
        mut expr: Expr,
        schema: &DFSchema,
        _: &ConfigOptions,
    ) -> Result<Transformed<Expr>> {
        let operands: Vec<&mut Expr> = match &mut expr {
            Expr::BinaryExpr(it) => vec![&mut it.left, &mut it.right],
            Expr::Between(it) => vec![&mut it.expr, &mut it.low, &mut it.high],
            Expr::InList(it) => [&mut *it.expr].into_iter().chain(&mut it.list).collect(),
            _ => Vec::new(),
        };
        let constants = Vec::from_iter(operands.iter().filter_map(|operand| timestamp(operand)));
        let mut is_changed = false;
        for operand in operands.into_iter().filter(|_| !constants.is_empty()) {
            if let Expr::Cast(cast) = &*operand
                && let own @ DataType::Timestamp(..) = cast.expr.get_type(schema)?
                && !constants.iter().all(|constant| fits(constant, &own))
            {
                (*operand, is_changed) = (greatest(vec![operand.clone()]), true);
            }
        }
        Ok(Transformed::new_transformed(expr, is_changed))
    }
}

/// Gives the value of a constant timestamp.
fn timestamp(expr: &Expr) -> Option<ScalarValue> {
    fn constant(expr: &Expr) -> Option<ScalarValue> {
        match expr {
            Expr::Cast(cast) => constant(&cast.expr)?.cast_to(cast.field.data_type()).ok(),
            _ => expr.as_literal().cloned(),
        }
    }
    constant(expr).filter(|value| matches!(value.data_type(), DataType::Timestamp(..)))
}

fn fits(value: &ScalarValue, ty: &DataType) -> bool {
    value
        .cast_to(ty)
        .and_then(|cut| cut.cast_to(&value.data_type()))
        .is_ok_and(|back| back == *value)
}
