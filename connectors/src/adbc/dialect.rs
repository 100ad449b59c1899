//! Writes standard SQL, and the SQL of the warehouses, each of which says where it departs from that.
//!
//! Division is never sent, since every one of these systems rounds a quotient in its own way. Nor
//! is any operation on doubles, whose NaN and negative zero they treat differently.

use std::fmt::Write;

use ontolake_catalog::op::{Aggregate, Field, Op};
use ontolake_catalog::schema::Column;
use ontolake_catalog::value::{Type, Value};

use super::types::{EXACT_IF_CAST, FLOAT, PRINTED};
use crate::arrow_types::temporal::Epoch;
use crate::spell;
use crate::sql::dialect::{Capabilities, SqlDialect, list, quoted};
use crate::sql::portable::{self, MAX_PRECISION};
use crate::sql::scalar::{Bounds, Scalar, Stored};

/// The points on which the SQL of the systems behind ADBC differs.
pub(crate) struct Syntax {
    pub capabilities: Capabilities,
    pub identifier: fn(&str) -> String,
    /// Writes a text constant.
    pub text: fn(&str) -> Option<String>,
    pub text_type: &'static str,
    pub double_type: &'static str,
    pub timestamp_type: &'static str,
    pub instant_type: &'static str,
    /// Names a type that holds decimals of a precision and a scale.
    pub decimal_type: fn(u32, u32) -> String,
    /// If this is set, decimals of any declared precision are exact up to so many places, and a
    /// value of over 38 digits raises an error. If not, the declared digits must add up to 38.
    pub exact_scale: Option<u32>,
    /// Whether a text column may be a CHAR that pads what it is compared with, until it is cast.
    /// Neither its Arrow type nor a probe shows that.
    pub may_pad: bool,
    /// Whether its integers are decimals without places.
    pub has_decimal_integers: bool,
    /// Writes a function of texts or dates.
    pub function: fn(&Op, &[Scalar]) -> Option<String>,
}

impl Syntax {
    pub const STANDARD: Syntax = Syntax {
        capabilities: Capabilities {
            needs_probes: true,
            has_exact_text: false,
            groups_fetched_values: false,
            native_epoch: Some(Epoch::Unix),
            ..Capabilities::BASELINE
        },
        identifier: |name| quoted(name, '"'),
        // Some servers take a backslash for an escape.
        text: |text| (!text.contains(['\\', '\0'])).then(|| quoted(text, '\'')),
        text_type: "VARCHAR",
        double_type: "DOUBLE PRECISION",
        timestamp_type: "TIMESTAMP",
        instant_type: "TIMESTAMP WITH TIME ZONE",
        decimal_type: |precision, scale| format!("DECIMAL({precision}, {scale})"),
        exact_scale: None,
        may_pad: false,
        has_decimal_integers: false,
        function: standard_function,
    };

    fn type_name(&self, ty: Type) -> String {
        let name = match ty {
            Type::Bool => "BOOLEAN",
            Type::Int => "BIGINT",
            Type::Decimal => return (self.decimal_type)(1, 0),
            Type::Double => self.double_type,
            Type::Text => self.text_type,
            Type::Date => "DATE",
            Type::Timestamp => self.timestamp_type,
            Type::Instant => self.instant_type,
        };
        name.to_owned()
    }

    /// Casts a number to a decimal whose declared digits are those of its bounds.
    fn as_decimal(
        &self,
        sql: impl std::fmt::Display,
        Bounds { size, scale, .. }: Bounds,
    ) -> String {
        let precision = size.saturating_add(scale).clamp(1, MAX_PRECISION);
        format!("CAST({sql} AS {})", (self.decimal_type)(precision, scale))
    }
}

impl SqlDialect for &'static Syntax {
    fn capabilities(&self) -> Capabilities {
        self.capabilities
    }

    fn identifier(&self, name: &str) -> String {
        (self.identifier)(name)
    }

    fn column(&self, raw: &str, column: &Column) -> Scalar {
        let sql = match (column.ty, column.native_type.as_str()) {
            (_, PRINTED | EXACT_IF_CAST) => format!("CAST({raw} AS {})", self.text_type),
            // Beside a double in a UNION, a float would get digits that it does not have.
            (_, FLOAT) => {
                format!("CAST(CAST({raw} AS {}) AS {})", self.text_type, self.double_type)
            }
            // A system without boolean values needs a predicate.
            (Type::Bool, _) => format!("(CAST({raw} AS INTEGER) = 1)"),
            _ => raw.to_owned(),
        };
        // Equal texts are equal under any collation, so the server can still narrow a scan.
        let is_exact = column.exact_equality || column.native_type == EXACT_IF_CAST;
        let stored = match column.ty == Type::Text && column.faithful && !is_exact {
            true => Stored::comparable(raw, "text", false),
            false => Stored::opaque(raw),
        };
        let mut scalar = portable::column(sql, column, stored);
        let bounds = &mut scalar.bounds;
        match column.ty {
            Type::Timestamp | Type::Instant => bounds.fetch_only = false,
            Type::Decimal if let Some(most) = self.exact_scale => {
                bounds.fetch_only = bounds.scale > most
            }
            _ => {}
        }
        bounds.fetch_only |= !is_exact;
        scalar
    }

    fn literal(&self, value: &Value) -> Option<String> {
        let text = match value {
            Value::Null(_) => "NULL".to_owned(),
            Value::Bool(truth) => return Some(format!("(1 = {})", u8::from(*truth))),
            Value::Spelled(Type::Text, text) => return (self.text)(text),
            Value::Spelled(Type::Decimal, text) => {
                return Some(self.as_decimal(quoted(text, '\''), portable::safe_decimal(value)?));
            }
            Value::Spelled(ty @ (Type::Timestamp | Type::Instant), text) => {
                spell::moment(*ty, text)?;
                quoted(&text.replace('T', " ").replace('Z', "+00:00"), '\'')
            }
            _ => return portable::literal(value),
        };
        Some(format!("CAST({text} AS {})", self.type_name(value.ty())))
    }

    fn exact_text(&self) -> [String; 2] {
        ["CAST(".to_owned(), format!(" AS {})", self.text_type)]
    }

    fn holds(&self, ty: Type, bounds: Bounds) -> bool {
        match self.exact_scale {
            Some(most) => ty != Type::Decimal || bounds.scale <= most,
            None => portable::holds(ty, bounds),
        }
    }

    fn function(&self, op: &Op, args: &[Scalar]) -> Option<String> {
        let decimal = |number: &Scalar| self.as_decimal(number, number.bounds);
        let digits = |number: &Scalar| number.bounds.size.saturating_add(number.bounds.scale);
        Some(match (op, args) {
            (Op::ToDecimal, [a]) if a.ty == Type::Int => decimal(a),
            (Op::Spell, [a])
                if a.ty == Type::Int || a.ty == Type::Decimal && a.bounds.scale == 0 =>
            {
                format!("CAST({} AS {})", a.bounds.always_valid.then_some(a)?, self.text_type)
            }
            (Op::Add, [a, b]) => format!("({} + {})", decimal(a), decimal(b)),
            (Op::Subtract, [a, b]) => format!("({} - {})", decimal(a), decimal(b)),
            // A product is declared with one digit more than it needs.
            (Op::Multiply, [a, b])
                if self.exact_scale.is_some()
                    || digits(a).saturating_add(digits(b)) < MAX_PRECISION =>
            {
                format!("({} * {})", decimal(a), decimal(b))
            }
            (Op::Concat, _) => format!("({})", list(args, " || ")),
            // Only the systems of PostgreSQL's family have such values.
            (Op::Valid, [a]) => format!(
                "(LOWER(CAST({a} AS {})) NOT IN ('nan', 'infinity', '-infinity'))",
                self.text_type
            ),
            // The session's time zone is not known.
            (Op::Extract(_), [a]) if a.ty == Type::Instant => return None,
            _ => return (self.function)(op, args),
        })
    }

    fn aggregate(&self, function: &Aggregate, distinct: &str, arg: &Scalar) -> Option<String> {
        match (function, arg.ty) {
            _ if arg.bounds.fetch_only || arg.ty == Type::Bool => None,
            (Aggregate::Sum, Type::Int | Type::Decimal) => {
                let widest = Bounds::new(MAX_PRECISION, arg.bounds.scale);
                Some(format!("SUM({distinct}{})", self.as_decimal(arg, widest)))
            }
            _ => portable::aggregate(function, distinct, arg),
        }
    }
}

/// Writes the standard's functions. The year is left out, since systems differ on those before 1.
pub(crate) fn standard_function(op: &Op, args: &[Scalar]) -> Option<String> {
    Some(match (op, args) {
        (Op::Contains, [a, b]) => format!("(POSITION({b} IN {a}) > 0)"),
        (Op::StartsWith, [a, b]) => format!("(POSITION({b} IN {a}) = 1)"),
        (Op::Length, [a]) => format!("CHAR_LENGTH({a})"),
        (Op::Substring, [a, start]) => format!("SUBSTRING({a} FROM {start})"),
        // The sum of the two must fit in 32 bits.
        (Op::Substring, [a, start, length]) if start.bounds.size.max(length.bounds.size) < 10 => {
            format!("SUBSTRING({a} FROM {start} FOR {length})")
        }
        (Op::Extract(Field::Month), [a]) => format!("CAST(EXTRACT(MONTH FROM {a}) AS BIGINT)"),
        (Op::Extract(Field::Day), [a]) => format!("CAST(EXTRACT(DAY FROM {a}) AS BIGINT)"),
        _ => return None,
    })
}

/// Writes the functions that Snowflake, BigQuery and Databricks have alike.
pub(crate) fn named_function(op: &Op, args: &[Scalar]) -> Option<String> {
    Some(match (op, args) {
        (Op::Contains, [a, b]) => format!("CONTAINS({a}, {b})"),
        (Op::StartsWith, [a, b]) => format!("STARTSWITH({a}, {b})"),
        (Op::EndsWith, [a, b]) => format!("ENDSWITH({a}, {b})"),
        (Op::Length, [a]) => format!("LENGTH({a})"),
        (Op::Substring, _) => format!("SUBSTR({})", list(args, ", ")),
        (Op::Extract(Field::Year), [a]) => format!("CAST(EXTRACT(YEAR FROM {a}) AS BIGINT)"),
        _ => return standard_function(op, args),
    })
}

/// Quotes a text for a system that has only backslashes as escapes. A dollar sign is escaped too,
/// since Spark replaces `${name}` before it parses a statement.
pub(crate) fn backslash_escaped(text: &str, quote: char) -> String {
    let mut escaped = String::from(quote);
    for character in text.chars() {
        match character {
            _ if character == '\\' || character == quote => escaped.extend(['\\', character]),
            _ if character == '$' || character.is_control() => {
                _ = write!(escaped, "\\u{:04x}", u32::from(character));
            }
            _ => escaped.push(character),
        }
    }
    escaped + quote.encode_utf8(&mut [0; 4])
}
