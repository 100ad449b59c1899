//! Adjusts DataFusion's SQL for lake tables, both in mappings and in `ontolake sql`.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, TimeUnit};
use datafusion::common::{Column, TableReference};
use datafusion::error::Result;
use datafusion::execution::{SessionStateBuilder, SessionStateDefaults};
use datafusion::functions::core::expr_fn::get_field;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::planner::{ExprPlanner, PlannerResult, TypePlanner};
use datafusion::prelude::SessionConfig;
use datafusion::sql::sqlparser::ast::{self, TimezoneInfo};

use super::evolution::is_same_in_any_case;
use super::unnest::json_elements;
use super::{corrections, overflow};

/// Starts a session with DataFusion's default features, our planners and `json_elements`.
pub(crate) fn session(config: SessionConfig) -> SessionStateBuilder {
    let mut planners = SessionStateDefaults::default_expr_planners();
    planners.insert(0, Arc::new(FieldsInAnyCase));
    let mut builder = SessionStateBuilder::new_with_default_features().with_config(config);
    *builder.expr_planners() = Some(planners);
    builder.scalar_functions().get_or_insert_default().push(json_elements().into());
    let builder =
        corrections::rules().into_iter().fold(builder, |it, rule| it.with_analyzer_rule(rule));
    overflow::checked(builder).with_type_planner(Arc::new(ZonedTimestamps))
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
