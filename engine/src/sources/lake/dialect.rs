//! Adjusts DataFusion's SQL for lake tables, both in mappings and in `ontolake sql`.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, TimeUnit};
use datafusion::common::tree_node::Transformed;
use datafusion::common::{Column, DFSchema, ScalarValue, TableReference};
use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::execution::{SessionStateBuilder, SessionStateDefaults};
use datafusion::functions::core::expr_fn::{get_field, greatest};
use datafusion::logical_expr::expr_rewriter::FunctionRewrite;
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, TypePlanner};
use datafusion::logical_expr::{Expr, ExprSchemable};
use datafusion::optimizer::analyzer::function_rewrite::ApplyFunctionRewrites;
use datafusion::prelude::SessionConfig;
use datafusion::sql::sqlparser::ast::{self, TimezoneInfo};

use super::evolution::is_same_in_any_case;
use super::unnest::json_elements;

/// Starts a session with DataFusion's default features, our planners and `json_elements`.
pub(crate) fn session(config: SessionConfig) -> SessionStateBuilder {
    let mut planners = SessionStateDefaults::default_expr_planners();
    planners.insert(0, Arc::new(FieldsInAnyCase));
    let mut builder = SessionStateBuilder::new_with_default_features().with_config(config);
    *builder.expr_planners() = Some(planners);
    builder.scalar_functions().get_or_insert_default().push(json_elements().into());
    let rewrites = ApplyFunctionRewrites::new(vec![Arc::new(FineTimestamps)]);
    builder.with_type_planner(Arc::new(ZonedTimestamps)).with_analyzer_rule(Arc::new(rewrites))
}

/// Lets `place.floor` find the field `Floor`, if no other is spelled like that.
#[derive(Debug)]
struct FieldsInAnyCase;

impl ExprPlanner for FieldsInAnyCase {
    fn plan_compound_identifier(
        &self,
        column: &Field,
        table: Option<&TableReference>,
        names: &[String],
    ) -> Result<PlannerResult<Vec<Expr>>> {
        let (mut value, mut outer) = (Expr::Column(Column::from((table, column))), Some(column));
        for name in names {
            outer = outer.and_then(|outer| inner_field(outer, name));
            value = get_field(value, outer.map_or(name, Field::name).as_str());
        }
        Ok(PlannerResult::Planned(value))
    }
}

fn inner_field<'a>(outer: &'a Field, name: &str) -> Option<&'a Field> {
    let DataType::Struct(fields) = outer.data_type() else { return None };
    let alike = Vec::from_iter(fields.iter().filter(|own| is_same_in_any_case(own.name(), name)));
    let is_meant = |own: &&FieldRef| alike.len() == 1 || own.name() == name;
    alike.iter().copied().find(is_meant).map(|own| &**own)
}

/// Gives `TIMESTAMPTZ` the zone UTC. In DataFusion it has none, so a value would take the zone of
/// the column that it meets. DataFusion's setting for this would also change `to_timestamp`.
#[derive(Debug)]
struct ZonedTimestamps;

impl TypePlanner for ZonedTimestamps {
    fn plan_type_field(&self, written: &ast::DataType) -> Result<Option<FieldRef>> {
        let ast::DataType::Timestamp(digits, TimezoneInfo::Tz | TimezoneInfo::WithTimeZone) =
            written
        else {
            return Ok(None);
        };
        let unit = match digits {
            Some(0) => TimeUnit::Second,
            Some(3) => TimeUnit::Millisecond,
            Some(6) => TimeUnit::Microsecond,
            Some(9) | None => TimeUnit::Nanosecond,
            Some(_) => return Ok(None),
        };
        Ok(Some(Field::new("", DataType::Timestamp(unit, Some("+00:00".into())), true).into()))
    }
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
