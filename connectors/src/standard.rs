//! Standard SQL, for DuckDB, Trino and servers of Flight SQL.
//!
//! These have decimals of at most 38 digits and raise on overflow, so arithmetic is declined.

use std::collections::BTreeMap;
use std::sync::Arc;

use ontolake_catalog::op::{Aggregate, DoubleOp, Field, Op};
use ontolake_catalog::schema::{
    Column, Printed, Relation, RelationName, Schema, System, TableName,
};
use ontolake_catalog::value::{FINEST_TIME_SCALE, Type, USUAL_TIME_SCALE, Value};
use oxrdf::vocab::xsd;

use crate::arrow_types::temporal::Epoch;
use crate::spell;
use crate::sql::rules::{Capabilities, Rules, ValuesSyntax, list, quoted, type_arguments};
use crate::sql::scalar::{Bounds, Scalar, Stored};

/// The default of `query.max-length`.
const TRINO_LENGTH: usize = 1_000_000;
const MOST_DIGITS: u32 = 38;
/// On either side of the point, so that any two decimals have a common type.
pub(crate) const SAFE_DIGITS: u32 = 19;
/// Trino refuses a plan of over 150 by default, and is slow long before.
const TRINO_STAGES: usize = 60;

const WARY: Capabilities = Capabilities {
    hash_joins: true,
    decorrelates_exists: true,
    has_subqueries: false,
    null_sorts_first: false,
    strict_grouping: true,
    values: ValuesSyntax::Union,
    no_limit: "9223372036854775807",
    offset_first: false,
    max_tables: 16,
    max_columns: 1000,
    max_branches: 32,
};
const DUCKDB: Capabilities = Capabilities {
    has_subqueries: true,
    no_limit: "ALL",
    max_tables: 100,
    max_branches: 200,
    ..WARY
};
const TRINO: Capabilities = Capabilities { no_limit: "ALL", offset_first: true, ..WARY };

#[derive(PartialEq, Eq)]
pub(crate) enum Standard {
    /// With its catalog.
    DuckDb(String),
    /// An instant is written as a timestamp in UTC.
    Trino,
    /// Nothing is known of the server's functions. Nor does the protocol tell a column's collation,
    /// so it compares texts only if the user says that it does so by code point.
    FlightSql { catalog: String, has_binary_collation: bool },
}

/// A column of a type that DuckDB or Trino has this name for.
pub(crate) fn column(name: &str, native: &str, is_finite: bool) -> Column {
    let native = native.to_ascii_lowercase();
    let is_zoned = native.ends_with("with time zone");
    let base = if native.ends_with(']') {
        ""
    } else {
        native.split(['(', ' ']).next().unwrap_or_default()
    };
    let digits = type_arguments(&native);
    let (ty, exact) = match base {
        "boolean" => (Type::Bool, true),
        "tinyint" | "smallint" | "integer" | "bigint" | "utinyint" | "usmallint" | "uinteger" => {
            (Type::Int, true)
        }
        "decimal" | "ubigint" | "hugeint" => (Type::Decimal, true),
        "real" | "float" | "double" => (Type::Double, false),
        "date" => (Type::Date, true),
        "timestamp" | "timestamp_s" | "timestamp_ms" | "timestamp_ns" => {
            let exact = base != "timestamp_ns" && digits.iter().all(|digits| *digits <= 6);
            (if is_zoned { Type::Instant } else { Type::Timestamp }, exact)
        }
        _ => (Type::Text, base == "varchar"),
    };
    let mut column = Column::new(name, ty);
    match base {
        "ubigint" | "hugeint" => column.datatype = xsd::INTEGER,
        "time" if !is_zoned => column.datatype = xsd::TIME,
        "blob" | "varbinary" => column.datatype = xsd::HEX_BINARY,
        "interval" => column.printed = Some(Printed::Interval),
        "bit" => column.printed = Some(Printed::Bits),
        "uuid" => column.printed = Some(Printed::Uuid),
        "char" if digits != [1] => column.printed = Some(Printed::Padded),
        _ => {}
    }
    let scale = match ty {
        Type::Decimal => Some(digits.get(1).and_then(|it| u32::try_from(*it).ok()).unwrap_or(0)),
        Type::Timestamp | Type::Instant => (!exact).then_some(FINEST_TIME_SCALE),
        _ => None,
    };
    let always_valid = is_finite || column.always_valid || ty == Type::Decimal;
    Column {
        exact_equality: exact,
        faithful: exact,
        always_valid,
        scale,
        native_type: native,
        ..column
    }
}

pub(crate) type Tables = BTreeMap<TableName, Relation>;

pub(crate) fn table<'t>(
    tables: &'t mut Tables,
    source: &Arc<str>,
    schema: &str,
    name: &str,
) -> &'t mut Relation {
    let name = TableName { schema: schema.to_owned(), name: name.to_owned() };
    tables
        .entry(name.clone())
        .or_insert_with(|| Relation::new(source.clone(), RelationName::Table(name), Vec::new()))
}

pub(crate) fn schema(tables: Tables, default: Option<String>) -> Schema {
    Schema::new(
        System::Standard,
        Vec::from_iter(default),
        tables.into_values().map(Arc::new).collect(),
    )
}

impl Standard {
    fn is_duckdb(&self) -> bool {
        matches!(self, Standard::DuckDb(_))
    }

    fn is_known(&self) -> bool {
        !matches!(self, Standard::FlightSql { .. })
    }

    fn type_name(&self, ty: Type) -> &'static str {
        match ty {
            Type::Bool => "BOOLEAN",
            Type::Int => "BIGINT",
            Type::Decimal => "DECIMAL(1, 0)",
            Type::Double => "DOUBLE",
            Type::Text => "VARCHAR",
            Type::Date => "DATE",
            Type::Instant if self.is_duckdb() => "TIMESTAMPTZ",
            Type::Timestamp | Type::Instant => "TIMESTAMP",
        }
    }

    /// A column in a type that the driver decodes, and whose equality is that of its spelling.
    fn read(&self, raw: &str, column: &Column) -> String {
        let (native, is_trino) = (column.native_type.as_str(), *self == Standard::Trino);
        let text = format!("CAST({raw} AS VARCHAR)");
        match column.ty {
            Type::Double if is_trino && native == "real" => {
                format!("CAST(format('%s', {raw}) AS DOUBLE)")
            }
            Type::Double if ["float", "Float32"].contains(&native) => {
                format!("CAST({text} AS DOUBLE)")
            }
            _ if !self.is_known() => raw.to_owned(),
            Type::Int if native.starts_with('u') => format!("CAST({raw} AS BIGINT)"),
            Type::Decimal if native == "ubigint" => format!("CAST({raw} AS DECIMAL(20, 0))"),
            Type::Timestamp if native == "timestamp_ns" => raw.to_owned(),
            Type::Timestamp if native.starts_with("timestamp_") => {
                format!("CAST({raw} AS TIMESTAMP)")
            }
            Type::Timestamp if !column.exact_equality => format!("CAST({raw} AS TIMESTAMP(9))"),
            Type::Instant if is_trino => {
                let scale = column.scale.unwrap_or(USUAL_TIME_SCALE);
                format!("CAST({raw} AT TIME ZONE 'UTC' AS TIMESTAMP({scale}))")
            }
            Type::Text if column.datatype == xsd::HEX_BINARY => format!("to_hex({raw})"),
            Type::Text if column.datatype == xsd::TIME && is_trino => {
                format!(r"regexp_replace({text}, '\.0*$|(\.\d*[1-9])0+$', '$1')")
            }
            Type::Text if column.collation.is_some() => format!("({raw} COLLATE \"binary\")"),
            Type::Text
                if is_trino
                    && ["array", "map", "row", "json"].iter().any(|it| native.starts_with(it)) =>
            {
                format!("json_format(CAST({raw} AS JSON))")
            }
            Type::Text if !column.exact_equality => text,
            _ => raw.to_owned(),
        }
    }
}

impl Rules for Standard {
    fn capabilities(&self) -> &Capabilities {
        match self {
            Standard::DuckDb(_) => &DUCKDB,
            Standard::Trino => &TRINO,
            Standard::FlightSql { .. } => &WARY,
        }
    }

    fn native_epoch(&self) -> Option<Epoch> {
        matches!(self, Standard::DuckDb(_) | Standard::FlightSql { .. }).then_some(Epoch::Unix)
    }

    fn identifier(&self, name: &str) -> String {
        quoted(name, '"')
    }

    fn catalog(&self) -> &str {
        if let Standard::FlightSql { catalog, .. } | Standard::DuckDb(catalog) = self {
            catalog
        } else {
            ""
        }
    }

    fn column(&self, raw: &str, column: &Column) -> Scalar {
        // Equal texts are equal under any collation, so the server can still narrow a scan.
        let stored = if column.ty == Type::Text && column.faithful && !self.compares_texts() {
            Stored::comparable(raw, "text", false)
        } else {
            Stored::opaque(raw)
        };
        let mut scalar = Scalar::of_column(self.read(raw, column), column, stored);
        let bounds = &mut scalar.bounds;
        match column.ty {
            // The functions that we write for timestamps count in microseconds.
            Type::Timestamp | Type::Instant if let Some(scale) = column.scale => {
                (bounds.scale, bounds.single) = (scale, true);
            }
            // Only DuckDB is known to take NaN for equal to itself.
            Type::Double => (bounds.regular, bounds.single) = (false, !self.is_duckdb()),
            Type::Decimal => {
                let digits = type_arguments(&column.native_type)
                    .first()
                    .and_then(|it| u32::try_from(*it).ok());
                bounds.scale = column.scale.unwrap_or(0);
                bounds.size = digits.unwrap_or(MOST_DIGITS).saturating_sub(bounds.scale);
                // A negative scale stands for zeros before the point.
                if let [_, zeros @ ..0] = type_arguments(&column.native_type)[..] {
                    bounds.size = bounds.size.saturating_add(zeros.unsigned_abs() as u32);
                }
                bounds.single = bounds.size.max(bounds.scale) > SAFE_DIGITS;
            }
            _ => bounds.single = !self.is_known() && !column.exact_equality,
        }
        scalar
    }

    fn literal(&self, value: &Value) -> Option<String> {
        let typed = |text: &str| format!("CAST('{text}' AS {})", self.type_name(value.ty()));
        Some(match value {
            Value::Null(Type::Timestamp | Type::Instant) if !self.is_known() => return None,
            Value::Null(ty) => format!("CAST(NULL AS {})", self.type_name(*ty)),
            Value::Bool(truth) => truth.to_string().to_uppercase(),
            Value::Int(i64::MIN) => typed(&value.to_string()),
            Value::Int(number) => number.to_string(),
            Value::Double(_) if !self.is_duckdb() => return None,
            Value::Double(number) if number.is_finite() => typed(&value.to_string()),
            Value::Double(number) => typed(&spell::double_as_decimal(*number)),
            // Some servers take a backslash for an escape.
            Value::Spelled(Type::Text, text)
                if text.contains('\0') || !self.is_known() && text.contains('\\') =>
            {
                return None;
            }
            Value::Spelled(Type::Text, text) => quoted(text, '\''),
            Value::Spelled(Type::Decimal, text) => {
                let Bounds { size, scale, regular, .. } = Bounds::of_value(value);
                (regular && size.max(scale) <= SAFE_DIGITS)
                    .then(|| format!("CAST('{text}' AS DECIMAL({}, {scale}))", size + scale))?
            }
            Value::Spelled(Type::Date, text) => {
                spell::moment(Type::Date, text).map(|_| typed(text))?
            }
            Value::Spelled(ty, text) => {
                let text = spell::moment(*ty, text).map(|_| text.replace('T', " "))?;
                match self {
                    Standard::DuckDb(_) => typed(&text),
                    Standard::Trino => format!("TIMESTAMP '{}'", text.trim_end_matches('Z')),
                    Standard::FlightSql { .. } => return None,
                }
            }
        })
    }

    fn compares_texts(&self) -> bool {
        !matches!(self, Standard::FlightSql { has_binary_collation: false, .. })
    }

    fn as_stored(&self, _: &Stored, other: &Scalar) -> Option<String> {
        other.constant.is_some().then(|| other.to_string())
    }

    fn ordered(&self, value: &Scalar) -> Option<String> {
        (!value.bounds.single).then(|| value.to_string())
    }

    fn holds(&self, ty: Type, bounds: Bounds) -> bool {
        ty != Type::Decimal || bounds.size.saturating_add(bounds.scale) <= MOST_DIGITS
    }

    /// Each table may cost Trino a stage to scan and one to join, and each of the rest one.
    fn runs(&self, sql: &str) -> bool {
        let stages =
            [("\".\"", 2), ("DISTINCT", 1), ("GROUP BY", 1), ("UNION", 1), ("ORDER BY", 1)];
        let stages =
            || stages.iter().map(|(word, each)| each * sql.matches(word).count()).sum::<usize>();
        *self != Standard::Trino || sql.len() <= TRINO_LENGTH && stages() <= TRINO_STAGES
    }

    fn fold_case(&self, text: &Scalar) -> String {
        format!("lower({text})")
    }

    fn function(&self, op: &Op, args: &[Scalar]) -> Option<String> {
        Some(match (op, args) {
            (Op::ToDecimal, [a]) if a.ty == Type::Int => format!("CAST({a} AS DECIMAL(19, 0))"),
            _ if !self.is_known() => return None,
            (Op::Valid, [a]) if self.is_duckdb() && a.ty != Type::Decimal => {
                format!("isfinite({a})")
            }
            (Op::ToDouble, [a]) if a.ty == Type::Int && self.is_duckdb() => {
                format!("CAST({a} AS DOUBLE)")
            }
            (Op::Double(DoubleOp::Floor), [a]) if self.is_duckdb() => format!("floor({a})"),
            (Op::Spell, [a]) if matches!(a.ty, Type::Int | Type::Bool) => {
                format!("CAST({a} AS VARCHAR)")
            }
            (Op::Concat, _) => format!("({})", list(args, " || ")),
            (Op::Contains, [a, b]) => format!("(strpos({a}, {b}) > 0)"),
            (Op::StartsWith, [a, b]) => format!("starts_with({a}, {b})"),
            (Op::Length, [a]) => format!("length({a})"),
            (Op::Substring, _) => format!("substr({})", list(args, ", ")),
            (Op::Extract(field @ (Field::Year | Field::Month | Field::Day)), [a])
                if a.ty != Type::Instant =>
            {
                format!("{}({a})", format!("{field:?}").to_lowercase())
            }
            _ => return None,
        })
    }

    fn aggregate(&self, function: &Aggregate, distinct: &str, arg: &Scalar) -> Option<String> {
        Some(match (function, arg.ty) {
            _ if arg.bounds.single || arg.ty == Type::Bool && !self.is_known() => return None,
            (Aggregate::Min, _) => format!("MIN({arg})"),
            (Aggregate::Max, _) => format!("MAX({arg})"),
            (Aggregate::Sum, Type::Int | Type::Decimal) => {
                format!(
                    "SUM({distinct}CAST({arg} AS DECIMAL({MOST_DIGITS}, {})))",
                    arg.bounds.scale
                )
            }
            _ => return None,
        })
    }
}
