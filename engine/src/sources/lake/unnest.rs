//! Plans `UNNEST` of an earlier table's column in FROM, which DataFusion parses but cannot run, and
//! `WITH ORDINALITY`.

use std::ops::ControlFlow;
use std::sync::Arc;

use arrow::array::{AsArray, ListBuilder, StringBuilder};
use arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, NullHandling, UnnestOptions, plan_err};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{
    ColumnarValue, Expr, Join, JoinType, LogicalPlan, LogicalPlanBuilder, ScalarUDF, Volatility,
    create_udf, lit,
};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast::{
    self, FunctionArg, FunctionArgExpr, Ident, TableAliasColumnDef, TableFactor, VisitMut,
    VisitorMut,
};
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;
use serde_json::value::RawValue;

/// This SQL gives the positions of the elements of `list`.
const POSITIONS: &str = "generate_series(1, CAST(coalesce(array_length(list), 0) AS BIGINT))";

/// Plans a statement as DataFusion does, and also supports these forms of `UNNEST`.
pub(crate) async fn plan(state: &SessionState, mut statement: Statement) -> Result<LogicalPlan> {
    let mut inner = &mut statement;
    while let Statement::Explain(explain) = inner {
        inner = &mut explain.statement;
    }
    if let Statement::Statement(query) = inner {
        _ = VisitMut::visit(&mut **query, &mut OneForm);
    }
    let plan = state.statement_to_plan(statement).await?;
    let plan = plan.transform_up_with_subqueries(|node| match &node {
        LogicalPlan::Join(join) if let Some(lists) = lateral_lists(&join.right) => {
            unnested(join, lists).map(Transformed::yes)
        }
        _ => Ok(Transformed::no(node)),
    });
    let plan = plan.data()?;
    plan.apply_with_subqueries(|node| match node {
        LogicalPlan::Unnest(unnest) if unnest.input.contains_outer_reference() => plan_err!(
            "UNNEST can only take a list of a table that stands before it in the same FROM"
        ),
        _ => Ok(TreeNodeRecursion::Continue),
    })?;
    Ok(plan)
}

/// Writes the forms of `UNNEST` as the one that DataFusion plans. `WITH ORDINALITY` becomes a list
/// of positions beside the list.
struct OneForm;

impl VisitorMut for OneForm {
    type Break = ();

    fn post_visit_table_factor(&mut self, factor: &mut TableFactor) -> ControlFlow<()> {
        if let TableFactor::Function { name, args, alias, with_ordinality, .. } = factor
            && name.to_string().eq_ignore_ascii_case("unnest")
            && let [FunctionArg::Unnamed(FunctionArgExpr::Expr(list))] = &args[..]
        {
            *factor = TableFactor::UNNEST {
                alias: alias.take(),
                array_exprs: vec![list.clone()],
                with_offset: false,
                with_offset_alias: None,
                with_ordinality: *with_ordinality,
            };
        }
        // In `UNNEST(tags) AS tag`, the name is also that of the column.
        if let TableFactor::UNNEST { array_exprs, alias: Some(alias), with_ordinality, .. } = factor
            && array_exprs.len() == 1
            && alias.columns.is_empty()
        {
            let positions = with_ordinality.then(|| Ident::new("ordinality"));
            let names = [alias.name.clone()].into_iter().chain(positions);
            alias.columns.extend(names.map(|name| TableAliasColumnDef { name, data_type: None }));
        }
        let parse = || Parser::new(&GenericDialect).try_with_sql(POSITIONS)?.parse_expr();
        if let TableFactor::UNNEST { array_exprs, with_ordinality: numbers @ true, .. } = factor
            && let [list] = &array_exprs[..]
            && let Ok(mut positions) = parse()
        {
            _ = ast::visit_expressions_mut(&mut positions, |part| {
                if matches!(part, ast::Expr::Identifier(_)) {
                    part.clone_from(list);
                }
                ControlFlow::<()>::Continue(())
            });
            array_exprs.push(positions);
            *numbers = false;
        }
        ControlFlow::Continue(())
    }
}

/// Returns the arguments of a join's right side, if that is a lateral `UNNEST`.
fn lateral_lists(right: &LogicalPlan) -> Option<Vec<Expr>> {
    let mut plan = match right {
        LogicalPlan::SubqueryAlias(alias) => return lateral_lists(&alias.input),
        LogicalPlan::Subquery(lateral) => &*lateral.subquery,
        _ => return None,
    };
    while let LogicalPlan::Projection(names) = plan {
        let is_column = |expr: &Expr| matches!(expr.clone().unalias_nested().data, Expr::Column(_));
        names.expr.iter().all(is_column).then_some(())?;
        plan = &names.input;
    }
    let LogicalPlan::Unnest(unnest) = plan else { return None };
    let LogicalPlan::Projection(lists) = &*unnest.input else { return None };
    let widths = [unnest.list_type_columns.len(), right.schema().fields().len()];
    (matches!(*lists.input, LogicalPlan::EmptyRelation(_)) && widths == [lists.expr.len(); 2])
        .then(|| lists.expr.clone())
}

/// Replaces the join by its left side, with a row for each element of its `lists`.
fn unnested(join: &Join, lists: Vec<Expr>) -> Result<LogicalPlan> {
    let equalities = join.on.iter().map(|(a, b)| a.clone().eq(b.clone()));
    let conditions = equalities.chain(join.filter.clone()).filter(|it| *it != lit(true));
    let condition = conditions.reduce(Expr::and);
    let nulls = match (join.join_type, &condition) {
        (JoinType::Inner, _) => NullHandling::Drop,
        (JoinType::Left, None) => NullHandling::PreserveAndExpandEmpty,
        _ => {
            return plan_err!(
                "UNNEST of a column needs a comma, an inner join, or `LEFT JOIN … ON true`"
            );
        }
    };
    let kept = || join.left.schema().columns().into_iter().map(Expr::Column);
    let taken = join.left.schema().fields().len();
    let names = Vec::from_iter((0..lists.len()).map(|at| format!("unnested {}", taken + at)));
    let local = |(list, name): (Expr, &String)| {
        let list = list.unalias().transform(|part| match part {
            Expr::OuterReferenceColumn(_, column) if join.left.schema().has_column(&column) => {
                Ok(Transformed::yes(Expr::Column(column)))
            }
            other => Ok(Transformed::no(other)),
        });
        Ok(list?.data.alias(name))
    };
    let lists = lists.into_iter().zip(&names).map(local).collect::<Result<Vec<_>>>()?;
    let elements: Vec<Column> = names.iter().map(Column::new_unqualified).collect();
    let named = elements.iter().zip(join.right.schema().iter()).map(|(element, (table, field))| {
        Expr::Column(element.clone()).alias_qualified(table.cloned(), field.name())
    });
    let plan = LogicalPlanBuilder::from(join.left.clone())
        .project(kept().chain(lists))?
        .unnest_columns_with_options(
            elements.clone(),
            UnnestOptions::new().with_null_handling(nulls),
        )?
        .project(kept().chain(named))?;
    condition.into_iter().try_fold(plan, LogicalPlanBuilder::filter)?.build()
}

/// Defines `json_elements(text)`, which gives the elements of a JSON array as a list of texts, with
/// a string's quotes taken off. Any other text gives NULL.
pub(super) fn json_elements() -> ScalarUDF {
    let element = |json: &RawValue| {
        serde_json::from_str::<Option<String>>(json.get())
            .unwrap_or_else(|_| Some(json.get().to_owned()))
    };
    let function = move |arguments: &[ColumnarValue]| {
        let mut lists = ListBuilder::new(StringBuilder::new());
        for text in ColumnarValue::values_to_arrays(arguments)?[0].as_string::<i32>() {
            let array = text.and_then(|text| serde_json::from_str::<Vec<&RawValue>>(text).ok());
            lists.append_option(array.map(|array| array.into_iter().map(element)));
        }
        Ok(ColumnarValue::Array(Arc::new(lists.finish())))
    };
    let (text, list) = (vec![DataType::Utf8], DataType::new_list(DataType::Utf8, true));
    create_udf("json_elements", text, list, Volatility::Immutable, Arc::new(function))
}
