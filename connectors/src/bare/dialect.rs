//! SQL for SQL Server and Oracle.

use ontolake_catalog::op::{Aggregate, Op};
use ontolake_catalog::schema::Column;
use ontolake_catalog::value::{Type, Value};
use oxrdf::vocab::xsd;

use super::{Bare, base};
use crate::spell;
use crate::sql::rules::{
    Capabilities, Rules, ValuesSyntax, is_hex, is_uuid, quoted, type_arguments,
};
use crate::sql::scalar::{Bounds, Scalar, Stored};
use crate::standard::SAFE_DIGITS;

const CAPABILITIES: Capabilities = Capabilities {
    hash_joins: true,
    decorrelates_exists: true,
    has_subqueries: false,
    null_sorts_first: false,
    strict_grouping: true,
    values: ValuesSyntax::Union,
    no_limit: "",
    offset_first: false,
    max_tables: 32,
    max_columns: 1000,
    max_branches: 0,
};

/// Half of what Oracle's literals hold, since a national character set takes two bytes for each.
const LONGEST_TEXT: usize = 2000;

impl Bare {
    /// A column in a form that the driver decodes without loss.
    fn read(self, raw: &str, column: &Column) -> String {
        use Bare::{Oracle, SqlServer};
        match (self, column.ty, base(&column.native_type)) {
            (SqlServer, _, "bit") => format!("({raw} = 1)"),
            (SqlServer, _, "money" | "smallmoney") => format!("CAST({raw} AS decimal(19, 4))"),
            (SqlServer, Type::Timestamp, _) => format!("CONVERT(varchar(27), {raw}, 121)"),
            (SqlServer, Type::Instant, _) => {
                format!("CONVERT(varchar(27), CAST(SWITCHOFFSET({raw}, 0) AS datetime2), 121)")
            }
            (SqlServer, ..) if column.datatype == xsd::HEX_BINARY => {
                format!("CONVERT(varchar(max), CAST({raw} AS varbinary(max)), 2)")
            }
            (SqlServer, Type::Text, _) => format!("CAST({raw} AS nvarchar(max))"),
            (Oracle, _, "boolean") => format!("({raw} = TRUE)"),
            (Oracle, _, "json") => format!("JSON_SERIALIZE({raw} RETURNING CLOB)"),
            (Oracle, Type::Instant, _) => format!("SYS_EXTRACT_UTC({raw})"),
            _ => raw.to_owned(),
        }
    }
}

impl Rules for Bare {
    fn capabilities(&self) -> &Capabilities {
        &CAPABILITIES
    }

    fn is_bare(&self) -> bool {
        true
    }

    fn identifier(&self, name: &str) -> String {
        quoted(name, '"')
    }

    fn column(&self, raw: &str, column: &Column) -> Scalar {
        let stored = match base(&column.native_type) {
            family @ ("uniqueidentifier" | "raw") => Stored::comparable(raw, family, false),
            _ if column.faithful && column.datatype == xsd::STRING => {
                Stored::comparable(raw, "text", false)
            }
            _ => Stored::opaque(raw),
        };
        let mut scalar = Scalar::of_column(self.read(raw, column), column, stored);
        // SQL Server compares two decimals in a type that holds both, and may have none.
        if let (Bare::SqlServer, Type::Decimal, &[digits, scale]) =
            (self, column.ty, &type_arguments(&column.native_type)[..])
        {
            scalar.bounds.single = scale.max(digits - scale) > SAFE_DIGITS.into();
        }
        // SQL Server gives a timestamp as text, whose digits differ from one column to another.
        scalar.bounds.single |= *self == Bare::SqlServer && column.ty == Type::Timestamp;
        scalar
    }

    fn literal(&self, value: &Value) -> Option<String> {
        match (self, value) {
            (_, Value::Bool(truth)) => Some(format!("(1 = {})", u8::from(*truth))),
            (_, Value::Int(number)) => Some(number.to_string()),
            (_, Value::Spelled(Type::Decimal, text)) => {
                let Bounds { size, scale, regular, .. } = Bounds::of_value(value);
                (regular && size.max(scale) <= SAFE_DIGITS).then(|| text.to_string())
            }
            (Bare::SqlServer, Value::Spelled(Type::Date, text)) => {
                spell::moment(Type::Date, text).map(|_| format!("CAST('{text}' AS date)"))
            }
            // Oracle's calendar is Julian before, and has a gap.
            (Bare::Oracle, Value::Spelled(Type::Timestamp, text)) => {
                spell::moment(Type::Timestamp, text)?;
                (&**text >= "1583").then(|| format!("TIMESTAMP '{}'", text.replace('T', " ")))
            }
            // SQL Server drops a backslash before a line break.
            (_, Value::Spelled(Type::Text, text))
                if text.len() > LONGEST_TEXT || text.contains(char::is_control) =>
            {
                None
            }
            (Bare::SqlServer, Value::Spelled(Type::Text, text)) => {
                Some(format!("N{}", quoted(text, '\'')))
            }
            // An empty text is NULL, and a statement is converted to the database's character set.
            (Bare::Oracle, Value::Spelled(Type::Text, text)) => {
                (!text.is_empty() && text.is_ascii()).then(|| quoted(text, '\''))
            }
            _ => None,
        }
    }

    fn as_stored(&self, stored: &Stored, other: &Scalar) -> Option<String> {
        let text = other.constant.as_ref()?.as_str()?;
        match stored.family.as_deref()? {
            "raw" => is_hex(text).then(|| format!("HEXTORAW({other})")),
            "uniqueidentifier" => is_uuid(&text.to_ascii_lowercase()).then(|| other.to_string()),
            _ => Some(other.to_string()),
        }
    }

    fn ordered(&self, value: &Scalar) -> Option<String> {
        Some(value.to_string())
    }

    fn not_null(&self, sql: &str, ty: Type) -> String {
        match ty {
            Type::Bool => format!("(CASE WHEN {sql} OR NOT {sql} THEN 1 ELSE 0 END = 1)"),
            _ => format!("({sql} IS NOT NULL)"),
        }
    }

    fn fold_case(&self, text: &Scalar) -> String {
        format!("LOWER({text})")
    }

    fn function(&self, op: &Op, args: &[Scalar]) -> Option<String> {
        match (op, args) {
            (Op::ToDecimal, [a]) if a.ty == Type::Int => Some(a.to_string()),
            _ => None,
        }
    }

    fn aggregate(&self, _: &Aggregate, _: &str, _: &Scalar) -> Option<String> {
        None
    }
}
