//! Writes SQL for SQLite, with the functions that our connections add.
//!
//! Invariants: a text is under the BINARY collation and has no numeric affinity. A decimal
//! is its spelling. A timestamp is its spelling, and an instant its spelling without the
//! `Z`, so that both sort as text. NaN is the text `NaN`, which sorts after every number.

use ontolake_catalog::op::{Aggregate, DoubleOp, Field, Op};
use ontolake_catalog::schema::Column;
use ontolake_catalog::value::{Type, Value};

use super::types::{Storage, is_plain_number};
use crate::spell;
use crate::sql::dialect::{Capabilities, SqlDialect, is_hex, list, quoted};
use crate::sql::scalar::{Scalar, Stored};

pub(super) struct SqliteDialect {
    /// Whether the file is in UTF-8. In UTF-16, bytes are not in code point order.
    pub utf8: bool,
}

impl SqlDialect for SqliteDialect {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            hash_joins: false,
            decorrelates_exists: false,
            has_subqueries: true,
            index_joins: true,
            shares_common_tables: true,
            overestimated_table: Some("(SELECT 1 FROM sqlite_master WHERE 0 LIMIT 2000)"),
            null_sorts_first: true,
            strict_grouping: false,
            has_values_query: true,
            no_limit: "-1",
            max_tables: 64,
            // SQLite allows 500, and one may read the overestimated table.
            max_branches: 499,
            ..Capabilities::BASELINE
        }
    }

    fn column(&self, raw: &str, column: &Column) -> Scalar {
        let opaque = |sql: String| (sql, Stored::opaque(raw));
        let (sql, stored) = match Storage::named(&column.native_type) {
            _ if column.ty == Type::Bool => opaque(format!("(NOT NOT {raw})")),
            Storage::Boolean | Storage::Integer | Storage::Real => opaque(raw.to_owned()),
            Storage::Date | Storage::IsoTimestamp => opaque(raw.to_owned()),
            Storage::Text if column.exact_equality => opaque(raw.to_owned()),
            // The plus sign takes away the affinity.
            Storage::Text => {
                (format!("(+{raw} COLLATE BINARY)"), Stored::comparable(raw, "text", false))
            }
            Storage::Number => (format!("ontolake_decimal({raw})"), number(raw)),
            Storage::Blob => (
                format!("CASE WHEN {raw} IS NOT NULL THEN hex({raw}) END"),
                Stored::comparable(raw, "blob", true),
            ),
            Storage::SpacedTimestamp => {
                let stored =
                    Stored { ordered: self.utf8, ..Stored::comparable(raw, "spaced", true) };
                (format!("replace({raw}, ' ', 'T')"), stored)
            }
            Storage::Timestamp | Storage::Instant => opaque(format!("ontolake_timestamp({raw})")),
            Storage::Mixed => {
                let datatype = column.datatype.as_str().rsplit('#').next().unwrap_or_default();
                opaque(format!("ontolake_spell({raw}, '{datatype}')"))
            }
        };
        // A collation inside a mapping's expression would spread to every expression around it.
        let spreads = raw.to_ascii_uppercase().contains("COLLATE");
        let sql = if spreads { format!("({sql} COLLATE BINARY)") } else { sql };
        let filter = (column.ty == Type::Bool && !spreads).then(|| raw.into());
        let stored = if spreads { Stored::opaque(raw) } else { stored };
        Scalar { filter, ..Scalar::of_column(sql, column, stored) }
    }

    fn exact_text(&self) -> [String; 2] {
        ["(CAST(".to_owned(), " AS TEXT) COLLATE BINARY)".to_owned()]
    }

    fn any_text(&self) -> Option<[String; 2]> {
        Some(["(CAST(".to_owned(), " AS TEXT) COLLATE ontolake_any)".to_owned()])
    }

    fn literal(&self, value: &Value) -> Option<String> {
        Some(match value {
            Value::Null(_) => "NULL".to_owned(),
            Value::Bool(truth) => u8::from(*truth).to_string(),
            Value::Int(number) => number.to_string(),
            Value::Double(number) => double(*number),
            Value::Spelled(Type::Text | Type::Decimal, text) => self.text(text)?,
            Value::Spelled(ty, text) => {
                spell::moment(*ty, text)?;
                quoted(text.trim_end_matches('Z'), '\'')
            }
        })
    }

    fn as_stored(&self, stored: &Stored, other: &Scalar) -> Option<String> {
        let constant = other.constant.as_ref().and_then(Value::as_str);
        match stored.family.as_deref()? {
            "text" => Some(other.to_string()),
            "blob" => constant.filter(|text| is_hex(text)).map(|hex| format!("X'{hex}'")),
            "spaced" => constant.map(|_| other.sql.replace('T', " ")),
            _ => {
                let text = constant?;
                let same = |x: &f64| is_plain_number(*x) && spell::double_as_decimal(*x) == text;
                let integer = text.parse::<i64>().map(|n| n.to_string()).ok();
                integer.or_else(|| text.parse().ok().filter(same).map(double))
            }
        }
    }

    fn ordered(&self, value: &Scalar) -> Option<String> {
        match value.ty {
            Type::Decimal => Some(format!("ontolake_order({value})")),
            Type::Text if !self.utf8 => None,
            _ => Some(value.to_string()),
        }
    }

    fn function(&self, op: &Op, args: &[Scalar]) -> Option<String> {
        let call = |name: &str| format!("ontolake_{name}({})", list(args, ", "));
        Some(match (op, args) {
            (Op::Valid, [a]) if a.ty == Type::Decimal => {
                format!("({a} NOT IN ('NaN', 'Infinity', '-Infinity'))")
            }
            (Op::Add, _) => call("add"),
            (Op::Subtract, _) => call("subtract"),
            (Op::Multiply, _) => call("multiply"),
            (Op::Divide, _) => call("divide"),
            (Op::Abs, _) => call("abs"),
            (Op::Floor, _) => call("floor"),
            (Op::Truncate, _) => call("truncate"),
            (Op::Double(DoubleOp::Divide), [_, b]) if !b.is_readable() => return None,
            (Op::Double(operation), _) => call(&format!("double_{operation:?}").to_lowercase()),
            (Op::ToDate, [a]) => format!("substr({a}, 1, 10)"),
            (Op::ToTimestamp, [a]) => format!("({a} || 'T00:00:00')"),
            (Op::ToDecimal, _) => call("decimal"),
            (Op::ToDouble, _) => call("double"),
            (Op::Spell, [a]) => match a.ty {
                Type::Bool => format!("CASE {a} WHEN 1 THEN 'true' WHEN 0 THEN 'false' END"),
                Type::Double => format!("ontolake_spell({a}, 'double')"),
                Type::Instant => format!("({a} || 'Z')"),
                _ => format!("({a} || '')"),
            },
            (Op::Concat, _) => format!("({})", list(args, " || ")),
            (Op::Contains, [a, b]) => format!("(instr({a}, {b}) > 0)"),
            (Op::StartsWith, [a, b]) => format!("(instr({a}, {b}) = 1)"),
            (Op::EndsWith, _) => call("ends_with"),
            // The built-in functions stop at a NUL, and know the case of ASCII only.
            (Op::Length, _) => call("length"),
            (Op::Substring, _) => call("substring"),
            (Op::Before, _) => call("before"),
            (Op::After, _) => call("after"),
            (Op::Upper, _) => call("upper"),
            (Op::Lower, _) => call("lower"),
            (Op::HasScheme, _) => call("has_scheme"),
            (Op::Extract(field), [a]) => {
                let (start, length) = match field {
                    Field::Year => (1, 4),
                    Field::Month => (6, 2),
                    Field::Day => (9, 2),
                    Field::Hour => (12, 2),
                    Field::Minute => (15, 2),
                };
                format!("CAST(substr({a}, {start}, {length}) AS INTEGER)")
            }
            _ => return None,
        })
    }

    fn stored_result(&self, op: &Op, args: &[Scalar]) -> Option<Stored> {
        match (op, args) {
            (Op::ToDecimal, [a]) if a.ty == Type::Int && a.constant.is_none() => {
                Some(number(&a.sql))
            }
            _ => None,
        }
    }

    fn aggregate(&self, function: &Aggregate, distinct: &str, arg: &Scalar) -> Option<String> {
        let extreme = if *function == Aggregate::Min { "MIN" } else { "MAX" };
        Some(match (function, arg.ty) {
            (Aggregate::Min | Aggregate::Max, Type::Decimal) => {
                format!("ontolake_decimal({extreme}({}))", arg.comparable()?.sql)
            }
            (Aggregate::Min | Aggregate::Max, _) => format!("{extreme}({})", self.ordered(arg)?),
            (Aggregate::Sum, Type::Double) => format!("ontolake_total({distinct}{arg})"),
            (Aggregate::Sum, _) => format!("ontolake_sum({distinct}{arg})"),
            // SQLite would build the text in our process, where `limits.memory` cannot count it.
            (Aggregate::Join(_) | Aggregate::Count, _) => return None,
        })
    }
}

impl SqliteDialect {
    fn text(&self, text: &str) -> Option<String> {
        // On the way to UTF-16, SQLite replaces U+FFFE and U+FFFF.
        let lost = text.contains('\0') || !self.utf8 && text.contains(['\u{fffe}', '\u{ffff}']);
        (!lost).then(|| quoted(text, '\''))
    }
}

fn number(sql: &str) -> Stored {
    Stored { ordered: true, ..Stored::comparable(sql, "number", true) }
}

/// Writes a double exactly. SQLite's own reading of a number may be off in the last place.
fn double(value: f64) -> String {
    if value.is_nan() {
        "'NaN'".to_owned()
    } else if value.abs() < 1e9 && (value * 16.0).fract() == 0.0 {
        format!("{value:?}")
    } else {
        format!("ontolake_double('{value:?}')")
    }
}
