//! Writes SQL for SQL Server.

use ontolake_catalog::op::Op;
use ontolake_catalog::schema::Column;
use ontolake_catalog::value::{Type, Value};
use oxrdf::vocab::xsd;

use crate::sql::dialect::{Capabilities, SqlDialect, base_type, is_uuid, quoted, type_arguments};
use crate::sql::portable;
use crate::sql::scalar::{Scalar, Stored};

const MAX_TEXT_BYTES: usize = 2000;

pub(super) struct SqlServerDialect;

impl SqlDialect for SqlServerDialect {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            needs_probes: true,
            only_select_project_join: true,
            // Every collation ignores final spaces.
            has_exact_text: false,
            max_tables: 32,
            max_branches: 0,
            ..Capabilities::BASELINE
        }
    }

    fn column(&self, raw: &str, column: &Column) -> Scalar {
        let base = base_type(&column.native_type);
        let sql = match (column.ty, base) {
            (_, "bit") => format!("({raw} = 1)"),
            (_, "money" | "smallmoney") => format!("CAST({raw} AS decimal(19, 4))"),
            (Type::Timestamp, _) => format!("CONVERT(varchar(27), {raw}, 121)"),
            (Type::Instant, _) => {
                format!("CONVERT(varchar(27), CAST(SWITCHOFFSET({raw}, 0) AS datetime2), 121)")
            }
            _ if column.datatype == xsd::HEX_BINARY => {
                format!("CONVERT(varchar(max), CAST({raw} AS varbinary(max)), 2)")
            }
            (Type::Text, _) => format!("CAST({raw} AS nvarchar(max))"),
            _ => raw.to_owned(),
        };
        let stored = match base {
            "uniqueidentifier" => Stored::comparable(raw, base, false),
            _ if column.faithful && column.datatype == xsd::STRING => {
                Stored::comparable(raw, "text", false)
            }
            _ => Stored::opaque(raw),
        };
        let mut scalar = Scalar::of_column(sql, column, stored);
        scalar.bounds.fetch_only = match (column.ty, &type_arguments(&column.native_type)[..]) {
            // Two decimals are compared in a type that holds both, and there may be none.
            (Type::Decimal, &[digits, scale]) => {
                scale.max(digits - scale) > portable::SAFE_DIGITS.into()
            }
            // A timestamp is read as text, whose digits differ from one column to another.
            (ty, _) => ty == Type::Timestamp,
        };
        scalar
    }

    fn exact_text(&self) -> [String; 2] {
        ["(CAST(".to_owned(), " AS nvarchar(4000)) COLLATE Latin1_General_BIN2)".to_owned()]
    }

    fn literal(&self, value: &Value) -> Option<String> {
        match value {
            Value::Bool(truth) => Some(format!("(1 = {})", u8::from(*truth))),
            Value::Int(number) => Some(number.to_string()),
            Value::Spelled(Type::Decimal, text) => {
                portable::safe_decimal(value).map(|_| text.to_string())
            }
            Value::Spelled(Type::Date, _) => portable::literal(value),
            // SQL Server drops a backslash before a line break.
            Value::Spelled(Type::Text, text) if text.len() <= MAX_TEXT_BYTES => {
                (!text.contains(char::is_control)).then(|| format!("N{}", quoted(text, '\'')))
            }
            _ => None,
        }
    }

    fn as_stored(&self, stored: &Stored, other: &Scalar) -> Option<String> {
        let text = other.constant.as_ref()?.as_str()?.to_ascii_lowercase();
        (stored.family.as_deref()? != "uniqueidentifier" || is_uuid(&text))
            .then(|| other.to_string())
    }

    fn function(&self, op: &Op, args: &[Scalar]) -> Option<String> {
        (*op == Op::ToDecimal && args[0].ty == Type::Int).then(|| args[0].to_string())
    }
}
