//! Writes SQL for a Flight SQL server, of whose functions nothing is known.

use ontolake_catalog::op::{Aggregate, Op};
use ontolake_catalog::schema::Column;
use ontolake_catalog::value::{Type, Value};

use crate::arrow_types::temporal::Epoch;
use crate::sql::dialect::{Capabilities, SqlDialect};
use crate::sql::portable;
use crate::sql::scalar::{Bounds, Scalar, Stored};

pub(super) struct FlightSqlDialect {
    pub catalog: String,
    /// The protocol tells no collation, so texts are compared only if the user vouches for this.
    pub has_binary_collation: bool,
}

impl SqlDialect for FlightSqlDialect {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            needs_probes: true,
            compares_texts: self.has_binary_collation,
            native_epoch: Some(Epoch::Unix),
            ..Capabilities::BASELINE
        }
    }

    fn catalog(&self) -> &str {
        &self.catalog
    }

    fn column(&self, raw: &str, column: &Column) -> Scalar {
        // Equal texts are equal under any collation, so the server can still narrow a scan.
        let narrows = column.ty == Type::Text && column.faithful && !self.has_binary_collation;
        let stored =
            if narrows { Stored::comparable(raw, "text", false) } else { Stored::opaque(raw) };
        let sql = match column.native_type.as_str() {
            "Float32" => format!("CAST(CAST({raw} AS VARCHAR) AS DOUBLE)"),
            _ => raw.to_owned(),
        };
        let mut scalar = portable::column(sql, column, stored);
        scalar.bounds.fetch_only |= !column.exact_equality;
        scalar
    }

    fn literal(&self, value: &Value) -> Option<String> {
        match value {
            Value::Null(Type::Timestamp | Type::Instant) => None,
            // Some servers take a backslash for an escape.
            Value::Spelled(Type::Text, text) if text.contains('\\') => None,
            _ => portable::literal(value),
        }
    }

    fn holds(&self, ty: Type, bounds: Bounds) -> bool {
        portable::holds(ty, bounds)
    }

    fn function(&self, op: &Op, args: &[Scalar]) -> Option<String> {
        portable::function(op, args).filter(|_| *op == Op::ToDecimal)
    }

    fn aggregate(&self, function: &Aggregate, distinct: &str, arg: &Scalar) -> Option<String> {
        portable::aggregate(function, distinct, arg).filter(|_| arg.ty != Type::Bool)
    }
}
