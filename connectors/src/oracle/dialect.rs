//! Writes SQL for Oracle.

use ontolake_catalog::op::Op;
use ontolake_catalog::schema::Column;
use ontolake_catalog::value::{Type, Value};
use oxrdf::vocab::xsd;

use crate::spell;
use crate::sql::dialect::{Capabilities, SqlDialect, base_type, is_hex, quoted};
use crate::sql::portable;
use crate::sql::scalar::{Scalar, Stored};

/// This is half of what a literal holds, since a national character set takes two bytes for each.
const MAX_TEXT_BYTES: usize = 2000;

pub(super) struct OracleDialect;

impl SqlDialect for OracleDialect {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            needs_probes: true,
            only_select_project_join: true,
            // A session's settings may make any comparison ignore letter case.
            has_exact_text: false,
            one_row: " FROM dual",
            max_tables: 32,
            max_branches: 0,
            ..Capabilities::BASELINE
        }
    }

    fn column(&self, raw: &str, column: &Column) -> Scalar {
        let base = base_type(&column.native_type);
        let sql = match base {
            "boolean" => format!("({raw} = TRUE)"),
            "json" => format!("JSON_SERIALIZE({raw} RETURNING CLOB)"),
            _ if column.ty == Type::Instant => format!("SYS_EXTRACT_UTC({raw})"),
            _ => raw.to_owned(),
        };
        let stored = match base {
            "raw" => Stored::comparable(raw, base, false),
            _ if column.faithful && column.datatype == xsd::STRING => {
                Stored::comparable(raw, "text", false)
            }
            _ => Stored::opaque(raw),
        };
        Scalar::of_column(sql, column, stored)
    }

    fn exact_text(&self) -> [String; 2] {
        ["CAST(".to_owned(), " AS VARCHAR2(4000))".to_owned()]
    }

    fn literal(&self, value: &Value) -> Option<String> {
        match value {
            Value::Bool(truth) => Some(format!("(1 = {})", u8::from(*truth))),
            Value::Int(number) => Some(number.to_string()),
            Value::Spelled(Type::Decimal, text) => {
                portable::safe_decimal(value).map(|_| text.to_string())
            }
            // Before 1583, Oracle's calendar is the Julian one, and has a gap.
            Value::Spelled(Type::Timestamp, text) => {
                spell::moment(Type::Timestamp, text)?;
                (&**text >= "1583").then(|| format!("TIMESTAMP '{}'", text.replace('T', " ")))
            }
            // An empty text is NULL, and a statement is converted to the database's character set.
            Value::Spelled(Type::Text, text) if (1..=MAX_TEXT_BYTES).contains(&text.len()) => {
                (text.is_ascii() && !text.contains(char::is_control)).then(|| quoted(text, '\''))
            }
            _ => None,
        }
    }

    fn as_stored(&self, stored: &Stored, other: &Scalar) -> Option<String> {
        let text = other.constant.as_ref()?.as_str()?;
        match stored.family.as_deref()? {
            "raw" => is_hex(text).then(|| format!("HEXTORAW({other})")),
            _ => Some(other.to_string()),
        }
    }

    fn function(&self, op: &Op, args: &[Scalar]) -> Option<String> {
        (*op == Op::ToDecimal && args[0].ty == Type::Int).then(|| args[0].to_string())
    }
}
