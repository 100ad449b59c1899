//! Writes SQL for Trino. An instant is written as a timestamp in UTC.

use ontolake_catalog::op::{Aggregate, Op};
use ontolake_catalog::schema::Column;
use ontolake_catalog::value::{Type, USUAL_TIME_SCALE, Value};
use oxrdf::vocab::xsd;

use crate::spell;
use crate::sql::dialect::{Capabilities, SqlDialect, base_type};
use crate::sql::portable;
use crate::sql::scalar::{Bounds, Scalar, Stored};

/// The default of Trino's `query.max-length`.
const MAX_LENGTH: usize = 1_000_000;
/// Trino refuses a plan of over 150 stages by default, and is slow long before that.
const MAX_STAGES: usize = 60;
/// The stages that each mention of these may cost. A table needs one to scan and one to join.
const STAGES: [(&str, usize); 5] =
    [("\".\"", 2), ("DISTINCT", 1), ("GROUP BY", 1), ("UNION", 1), ("ORDER BY", 1)];

pub(super) struct TrinoDialect;

impl SqlDialect for TrinoDialect {
    fn capabilities(&self) -> Capabilities {
        Capabilities { no_limit: "ALL", offset_first: true, ..Capabilities::BASELINE }
    }

    fn column(&self, raw: &str, column: &Column) -> Scalar {
        let text = format!("CAST({raw} AS VARCHAR)");
        let sql = match (column.ty, base_type(&column.native_type)) {
            (_, "real") => format!("CAST(format('%s', {raw}) AS DOUBLE)"),
            (Type::Timestamp, _) if !column.exact_equality => {
                format!("CAST({raw} AS TIMESTAMP(9))")
            }
            (Type::Instant, _) => {
                let scale = column.scale.unwrap_or(USUAL_TIME_SCALE);
                format!("CAST({raw} AT TIME ZONE 'UTC' AS TIMESTAMP({scale}))")
            }
            (_, "varbinary") => format!("to_hex({raw})"),
            _ if column.datatype == xsd::TIME => {
                format!(r"regexp_replace({text}, '\.0*$|(\.\d*[1-9])0+$', '$1')")
            }
            (_, "array" | "map" | "row" | "json") => format!("json_format(CAST({raw} AS JSON))"),
            (Type::Text, _) if !column.exact_equality => text,
            _ => raw.to_owned(),
        };
        portable::column(sql, column, Stored::opaque(raw))
    }

    fn literal(&self, value: &Value) -> Option<String> {
        let Value::Spelled(ty @ (Type::Timestamp | Type::Instant), text) = value else {
            return portable::literal(value);
        };
        spell::moment(*ty, text)?;
        Some(format!("TIMESTAMP '{}'", text.trim_end_matches('Z').replace('T', " ")))
    }

    fn holds(&self, ty: Type, bounds: Bounds) -> bool {
        portable::holds(ty, bounds)
    }

    fn runs(&self, sql: &str) -> bool {
        let stages = STAGES.iter().map(|(word, each)| each * sql.matches(word).count());
        sql.len() <= MAX_LENGTH && stages.sum::<usize>() <= MAX_STAGES
    }

    fn function(&self, op: &Op, args: &[Scalar]) -> Option<String> {
        portable::function(op, args)
    }

    fn aggregate(&self, function: &Aggregate, distinct: &str, arg: &Scalar) -> Option<String> {
        portable::aggregate(function, distinct, arg)
    }
}
