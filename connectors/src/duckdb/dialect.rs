//! Writes SQL for DuckDB.

use ontolake_catalog::op::{Aggregate, DoubleOp, Op};
use ontolake_catalog::schema::Column;
use ontolake_catalog::value::{Type, Value};
use oxrdf::vocab::xsd;

use crate::arrow_types::temporal::Epoch;
use crate::spell;
use crate::sql::dialect::{Capabilities, SqlDialect};
use crate::sql::portable;
use crate::sql::scalar::{Bounds, Scalar, Stored};

pub(super) struct DuckDbDialect {
    /// The name of the file's catalog. Without it, a schema of the same name is ambiguous.
    pub catalog: String,
}

impl SqlDialect for DuckDbDialect {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            has_subqueries: true,
            native_epoch: Some(Epoch::Unix),
            no_limit: "ALL",
            max_tables: 100,
            max_branches: 200,
            ..Capabilities::BASELINE
        }
    }

    fn catalog(&self) -> &str {
        &self.catalog
    }

    fn column(&self, raw: &str, column: &Column) -> Scalar {
        let sql = match (column.ty, column.native_type.as_str()) {
            (_, "float") => format!("CAST(CAST({raw} AS VARCHAR) AS DOUBLE)"),
            (_, "utinyint" | "usmallint" | "uinteger") => format!("CAST({raw} AS BIGINT)"),
            (_, "ubigint") => format!("CAST({raw} AS DECIMAL(20, 0))"),
            (_, "timestamp_s" | "timestamp_ms") => format!("CAST({raw} AS TIMESTAMP)"),
            (Type::Text, _) if column.datatype == xsd::HEX_BINARY => format!("to_hex({raw})"),
            (Type::Text, _) if column.collation.is_some() => format!("({raw} COLLATE \"binary\")"),
            (Type::Text, _) if !column.exact_equality => format!("CAST({raw} AS VARCHAR)"),
            _ => raw.to_owned(),
        };
        let mut scalar = portable::column(sql, column, Stored::opaque(raw));
        // DuckDB's NaN equals itself, so its doubles can be compared.
        scalar.bounds.fetch_only &= column.ty != Type::Double;
        scalar
    }

    fn literal(&self, value: &Value) -> Option<String> {
        let (text, type_name) = match value {
            Value::Null(Type::Instant) => return Some("CAST(NULL AS TIMESTAMPTZ)".to_owned()),
            Value::Double(number) if number.is_finite() => (value.to_string(), "DOUBLE"),
            Value::Double(number) => (spell::double_as_decimal(*number), "DOUBLE"),
            Value::Spelled(ty @ (Type::Timestamp | Type::Instant), text) => {
                spell::moment(*ty, text)?;
                let type_name = if *ty == Type::Instant { "TIMESTAMPTZ" } else { "TIMESTAMP" };
                (text.replace('T', " "), type_name)
            }
            _ => return portable::literal(value),
        };
        Some(format!("CAST('{text}' AS {type_name})"))
    }

    fn exact_text(&self) -> [String; 2] {
        ["(CAST(".to_owned(), r#" AS VARCHAR) COLLATE "binary")"#.to_owned()]
    }

    fn holds(&self, ty: Type, bounds: Bounds) -> bool {
        portable::holds(ty, bounds)
    }

    fn function(&self, op: &Op, args: &[Scalar]) -> Option<String> {
        match (op, args) {
            (Op::Valid, [a]) if a.ty != Type::Decimal => Some(format!("isfinite({a})")),
            (Op::ToDouble, [a]) if a.ty == Type::Int => Some(format!("CAST({a} AS DOUBLE)")),
            (Op::Double(DoubleOp::Floor), [a]) => Some(format!("floor({a})")),
            _ => portable::function(op, args),
        }
    }

    fn aggregate(&self, function: &Aggregate, distinct: &str, arg: &Scalar) -> Option<String> {
        portable::aggregate(function, distinct, arg)
    }
}
