//! Writes SQL for MySQL and MariaDB.
//!
//! Invariant: a text is utf8mb4 under the binary collation that does not pad.

use ontolake_catalog::op::{Aggregate, DoubleOp, Field, Op};
use ontolake_catalog::schema::Column;
use ontolake_catalog::value::{Type, Value};

use super::types::{Kind, classify};
use crate::spell;
use crate::sql::dialect::{Capabilities, SqlDialect, is_hex, list, quoted, type_arguments};
use crate::sql::scalar::{Bounds, Scalar, Stored};

/// The [`Stored::family`] of integers that stand for decimals. A text's family is its collation.
const INTEGER: &str = "integer";

/// This ends the type name of a date or timestamp column whose zero value is read as NULL.
pub(super) const ZERO_IS_NULL: &str = " zero is null";

/// How many bytes of a key a sort looks at on our connections, which is enough for a TEXT column.
pub(super) const MAX_SORT_LENGTH: u64 = 1 << 18;
/// The most bytes that all keys of a sort may have together.
const MAX_SORT_ROW: u64 = 1 << 20;
/// A sort fails unless its buffer holds 15 of the longest rows.
pub(super) const SORT_BUFFER: u64 = 20 * MAX_SORT_ROW;
/// CONCAT gives NULL for a result longer than `max_allowed_packet`.
const MAX_CONCAT: u64 = 1 << 20;

pub(super) struct MySqlDialect {
    /// The binary collation that does not pad, which the two systems name differently.
    pub binary: &'static str,
}

impl SqlDialect for MySqlDialect {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            hash_joins: false,
            decorrelates_exists: false,
            has_subqueries: true,
            index_joins: true,
            null_sorts_first: true,
            strict_grouping: false,
            moves_conditions_by_name: true,
            max_tables: 61,
            max_branches: 2000,
            ..Capabilities::BASELINE
        }
    }

    fn identifier(&self, name: &str) -> String {
        quoted(name, '`')
    }

    fn column(&self, raw: &str, column: &Column) -> Scalar {
        let native = column.native_type.as_str();
        let (kind, size) = classify(native);
        let (sql, stored) = match (column.ty, kind) {
            (Type::Text, _) => self.text_column(raw, kind, column),
            (Type::Bool, _) => (format!("({raw} <> 0)"), Stored::opaque(raw)),
            // A double with declared digits is compared only to that many.
            (_, Kind::Double) if native.contains('(') => {
                (format!("({raw} + 0e0)"), Stored::opaque(raw))
            }
            _ if native.ends_with(ZERO_IS_NULL) => {
                let is_zero = format!("CAST({raw} AS CHAR) LIKE '0000-00-00%'");
                (format!("IF({is_zero}, NULL, {raw})"), Stored::opaque(raw))
            }
            (_, Kind::Bit) => (format!("({raw} + 0)"), Stored::opaque(raw)),
            _ => (raw.to_owned(), Stored::opaque(raw)),
        };
        let mut scalar = Scalar::of_column(sql, column, stored);
        match column.ty {
            Type::Bool => scalar.filter = Some(raw.into()),
            Type::Double => scalar.bounds.fetch_only = kind == Kind::Float,
            Type::Decimal | Type::Text => {
                scalar.bounds.size = size;
                scalar.bounds.scale = column.scale.unwrap_or(0);
            }
            _ => {}
        }
        scalar
    }

    fn exact_text(&self) -> [String; 2] {
        ["(CONVERT(".to_owned(), format!(" USING utf8mb4) COLLATE {})", self.binary)]
    }

    fn literal(&self, value: &Value) -> Option<String> {
        Some(match value {
            Value::Null(Type::Bool | Type::Int) => "CAST(NULL AS SIGNED)".to_owned(),
            Value::Null(Type::Decimal) => "CAST(NULL AS DECIMAL(1))".to_owned(),
            Value::Null(Type::Double) => "(NULL + 0e0)".to_owned(),
            Value::Null(Type::Text) => self.as_text("NULL"),
            Value::Null(Type::Date) => "CAST(NULL AS DATE)".to_owned(),
            Value::Null(Type::Timestamp | Type::Instant) => "CAST(NULL AS DATETIME)".to_owned(),
            Value::Bool(truth) => truth.to_string().to_uppercase(),
            Value::Int(number) => number.to_string(),
            Value::Double(number) => number.is_finite().then(|| value.to_string())?,
            Value::Spelled(Type::Text, text) => text_literal(text),
            Value::Spelled(Type::Decimal, text) if !spell::is_decimal(text) => return None,
            Value::Spelled(Type::Decimal, text) if text.contains('.') => text.to_string(),
            // MariaDB counts a digit too few in a subquery's integer constant, so that beside a
            // decimal in CASE or UNION, 10 becomes 9.
            Value::Spelled(Type::Decimal, text) => {
                format!("CAST({text} AS DECIMAL({}))", Bounds::of_value(value).size)
            }
            Value::Spelled(ty, text) => {
                spell::moment(*ty, text)?;
                let keyword = if *ty == Type::Date { "DATE" } else { "TIMESTAMP" };
                format!("{keyword} '{}'", text.trim_end_matches('Z').replace('T', " "))
            }
        })
    }

    fn standalone_text(&self, literal: &str) -> String {
        format!("{literal} COLLATE {}", self.binary)
    }

    fn as_stored(&self, stored: &Stored, other: &Scalar) -> Option<String> {
        let constant = other.constant.as_ref().and_then(Value::as_str);
        let collation = stored.family.as_deref()?;
        if collation == INTEGER {
            return Some(other.to_string());
        }
        if collation == "binary" {
            return constant.filter(|text| is_hex(text)).map(|hex| format!("X'{hex}'"));
        }
        let charset = collation.split('_').next()?;
        // A constant that the column's character set lacks would raise.
        let plain = |text: &str| charset == "utf8mb4" || text.is_ascii() && charset != "swe7";
        Some(match constant {
            Some(text) if plain(text) => other.to_string(),
            _ => format!("CONVERT({other} USING {charset}) COLLATE {collation}"),
        })
    }

    fn ordered(&self, value: &Scalar) -> Option<String> {
        Some(value.to_string())
    }

    fn sorts_whole(&self, keys: &[&Scalar]) -> bool {
        let sized = keys.iter().filter(|key| key.ty != Type::Double);
        let lengths = sized.map(|key| 4 * u64::from(key.bounds.size));
        lengths.clone().all(|length| length <= MAX_SORT_LENGTH)
            && lengths.sum::<u64>() <= MAX_SORT_ROW
    }

    fn holds(&self, ty: Type, bounds: Bounds) -> bool {
        ty != Type::Decimal || bounds.scale <= 30 && bounds.size.saturating_add(bounds.scale) <= 65
    }

    fn not_null(&self, sql: &str, ty: Type) -> String {
        match ty {
            // Under NOT this becomes IS NULL, which is true of a zero date in a bare column.
            // MySQL takes COALESCE of one for NULL too.
            Type::Date | Type::Timestamp | Type::Instant => {
                format!("(CAST({sql} AS CHAR) IS NOT NULL)")
            }
            _ => format!("({sql} IS NOT NULL)"),
        }
    }

    fn fold_case(&self, text: &Scalar) -> String {
        format!("LOWER({text})")
    }

    fn function(&self, op: &Op, args: &[Scalar]) -> Option<String> {
        let length: u64 = args.iter().map(|arg| u64::from(arg.bounds.size)).sum();
        Some(match (op, args) {
            (Op::Valid, [a]) if a.ty != Type::Decimal => in_calendar(a),
            (Op::Add, [a, b]) => format!("({} + {b})", decimal(a)),
            (Op::Subtract, [a, b]) => format!("({} - {b})", decimal(a)),
            (Op::Multiply, [a, b]) => format!("({} * {b})", decimal(a)),
            (Op::Abs, [a]) => format!("ABS({})", decimal(a)),
            (Op::Floor, [a]) => format!("FLOOR({})", decimal(a)),
            (Op::Truncate, [a]) => format!("TRUNCATE({}, 0)", decimal(a)),
            (Op::Double(DoubleOp::Abs), [a]) => format!("ABS({a})"),
            (Op::Double(DoubleOp::Floor), [a]) => format!("FLOOR({a})"),
            (Op::Double(DoubleOp::Negate), [a]) => format!("(0e0 - {a})"),
            (Op::ToDecimal, [a]) if a.ty == Type::Int => decimal(a),
            (Op::ToDouble, [a]) => format!("({a} + 0e0)"),
            (Op::Spell, [a]) => self.as_text(&spelling(a)?),
            (Op::Concat, _) if length <= MAX_CONCAT => format!("CONCAT({})", list(args, ", ")),
            (Op::Length, [a]) => format!("CHAR_LENGTH({a})"),
            (Op::Contains, [a, b]) => {
                format!("(INSTR(CAST({a} AS BINARY), CAST({b} AS BINARY)) > 0)")
            }
            (Op::StartsWith, [a, b]) => format!("(LEFT({a}, CHAR_LENGTH({b})) = {b})"),
            (Op::EndsWith, [a, b]) => format!("(RIGHT({a}, CHAR_LENGTH({b})) = {b})"),
            (Op::Substring, _) => format!("SUBSTRING({})", list(args, ", ")),
            (Op::Extract(Field::Year), [a]) => format!("YEAR({a})"),
            (Op::Extract(Field::Month), [a]) => format!("MONTH({a})"),
            (Op::Extract(Field::Day), [a]) => format!("DAYOFMONTH({a})"),
            (Op::Extract(Field::Hour), [a]) => format!("HOUR({a})"),
            (Op::Extract(Field::Minute), [a]) => format!("MINUTE({a})"),
            (Op::HasScheme, [a]) => format!("({a} REGEXP '(?-m)^[A-Za-z][A-Za-z0-9+.-]*:')"),
            _ => return None,
        })
    }

    /// Integers and decimals compare exactly, so an integer's index still serves after a cast.
    fn stored_result(&self, op: &Op, args: &[Scalar]) -> Option<Stored> {
        let (Op::ToDecimal, [a @ Scalar { ty: Type::Int, constant: None, .. }]) = (op, args) else {
            return None;
        };
        Some(Stored { ordered: true, ..Stored::comparable(&a.sql, INTEGER, true) })
    }

    fn aggregate(&self, function: &Aggregate, distinct: &str, arg: &Scalar) -> Option<String> {
        match (function, arg.ty) {
            (Aggregate::Min, _) => Some(format!("MIN({arg})")),
            (Aggregate::Max, _) => Some(format!("MAX({arg})")),
            (Aggregate::Sum, Type::Int | Type::Decimal) => Some(format!("SUM({distinct}{arg})")),
            _ => None,
        }
    }
}

impl MySqlDialect {
    fn as_text(&self, sql: &str) -> String {
        format!("CONVERT({sql} USING utf8mb4) COLLATE {}", self.binary)
    }

    fn text_column(&self, raw: &str, kind: Kind, column: &Column) -> (String, Stored) {
        let native = column.native_type.as_str();
        let spelled = match (kind, column.collation.as_deref()) {
            (Kind::Text, Some(collation))
                if collation == self.binary && !native.starts_with("char") =>
            {
                return (raw.to_owned(), Stored::opaque(raw));
            }
            (Kind::Text, Some(collation)) => {
                let converted = !collation.starts_with("utf8mb4_");
                let sql = if converted { self.as_text(raw) } else { self.standalone_text(raw) };
                return (sql, Stored::comparable(raw, collation, false));
            }
            (Kind::Binary, _) => {
                let hex = self.as_text(&format!("HEX({raw})"));
                return (hex, Stored::comparable(raw, "binary", true));
            }
            (Kind::Bit, _) => {
                format!("LPAD(BIN({raw}), {}, '0')", type_arguments(native).first().unwrap_or(&64))
            }
            (Kind::Time, _) => without_zeros(&format!("CAST({raw} AS TIME(6))")),
            (Kind::Geometry, _) => format!("ST_AsText({raw})"),
            _ => raw.to_owned(),
        };
        (self.as_text(&spelled), Stored::opaque(raw))
    }
}

/// Writes a string that reads the same with and without NO_BACKSLASH_ESCAPES.
fn text_literal(text: &str) -> String {
    if text.contains(|c: char| c == '\\' || c.is_control()) || text.contains("*/") {
        format!("_utf8mb4 X'{}'", hex::encode_upper(text))
    } else {
        quoted(text, '\'')
    }
}

/// Casts a whole number to DECIMAL, since it may be held as an integer, which overflows.
fn decimal(a: &Scalar) -> String {
    match a.bounds.scale {
        0 => format!("CAST({a} AS DECIMAL({}))", a.bounds.size.clamp(1, 65)),
        _ => a.to_string(),
    }
}

fn in_calendar(a: &Scalar) -> String {
    format!("((DAYOFMONTH({a}) BETWEEN 1 AND DAYOFMONTH(LAST_DAY({a}))) IS TRUE)")
}

/// Strips the zeros that end the fraction of `sql`, which must have a point.
fn without_zeros(sql: &str) -> String {
    format!("TRIM(TRAILING '.' FROM TRIM(TRAILING '0' FROM {sql}))")
}

fn spelling(a: &Scalar) -> Option<String> {
    Some(match a.ty {
        Type::Bool => format!("CASE {a} WHEN TRUE THEN 'true' WHEN FALSE THEN 'false' END"),
        // Adding zero drops the padding of ZEROFILL.
        Type::Int => format!("{a} + 0"),
        Type::Decimal if a.bounds.scale == 0 => decimal(a),
        Type::Decimal => without_zeros(&format!("CAST({a} AS DECIMAL(65, {}))", a.bounds.scale)),
        Type::Double => return None,
        Type::Text | Type::Date => a.to_string(),
        Type::Timestamp | Type::Instant => {
            let printed = without_zeros(&format!("CAST({a} AS DATETIME(6))"));
            let zone = if a.ty == Type::Instant { "Z" } else { "" };
            let valid = in_calendar(a);
            format!("IF({valid}, CONCAT(REPLACE({printed}, ' ', 'T'), '{zone}'), {printed})")
        }
    })
}

/// Keeps the driver from looking for parameters in `sql`. It would take `:name` for one even in a
/// string after `'\\'`. But it takes `/**/` for a comment that is not closed, and stops there.
pub(super) fn verbatim(sql: &str) -> String {
    if sql.contains("*/") { sql.to_owned() } else { format!("/**/{sql}") }
}
