//! Defines what each operation gives for one row, for both constant folding and execution.

mod calendar;
pub(crate) mod cast;
pub(crate) mod datum;
pub(crate) mod function;
mod interval;
pub(crate) mod lexical;
pub(crate) mod number;
pub(crate) mod order;
mod range;
pub(crate) mod regex;
mod replace;
mod temporal;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use bigdecimal::{BigDecimal, RoundingMode, Zero};
use ontolake_catalog::op::{DoubleOp, Numeral, Op};
use ontolake_catalog::value::{Type, Value};
use ontolake_geometry::Call;
use oxrdf::vocab::xsd;
use serde::{Deserialize, Serialize};

pub(crate) use self::calendar::Calendar;
pub use self::cast::{SPACES, parse_double};
use self::datum::{Datum, LiteralValue};
pub use self::function::Function;
use self::interval::Interval;
use self::lexical::{Conversion, is_well_typed};
use self::number::{Arithmetic, Number, Rank};
pub use self::number::{decimal_digits, parse_decimal, spell_decimal};
pub use self::replace::Replacer;
use crate::iri;
use crate::term::{KindRef, check_tag, decode, language_header, malformed_tag};

/// The most bytes that a computed text may have. Without it, each BIND could double a text.
pub const LONGEST_TEXT: usize = 64 << 20;
/// Constant texts up to this length are concatenated at compile time.
pub(crate) const LONGEST_FOLDED: usize = 1 << 16;

pub fn too_long() -> String {
    format!("the query computes a text of more than {} MiB", LONGEST_TEXT >> 20)
}

/// Compiles the regular expression of [`Op::Matches`], for a caller that uses it on many rows.
pub fn linear_regex(pattern: &str, flags: &str) -> Option<::regex::Regex> {
    regex::linear(pattern, flags).map(std::sync::Arc::unwrap_or_clone)
}

/// An operation that no database computes, apart from `Count`. A NULL argument gives NULL.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Local {
    /// Applies a function to encoded terms. The result is an encoded term, or NULL for an error.
    Function(Function),
    /// Gives the lexical form of an encoded term.
    Lexical,
    /// Gives the effective Boolean value of an encoded term.
    Truth,
    /// Reads an encoded integer or decimal as `Decimal`, and gives NULL for any other term.
    Exact,
    /// Reads an encoded float or double as `Double`, and gives NULL for any other term.
    Floating,
    /// Gives an encoded number's place in the order of promotion, from 0, or NULL for others.
    Rank,
    /// Gives a text that sorts as the encoded term does.
    TermKey,
    /// Gives a text that sorts as the value does.
    ValueKey,
    /// Recovers the value that is spelled after a sort key and its end mark.
    AfterKey(Type),
    /// Converts a `Decimal` that is a sum of counts to `Int`.
    Count,
    /// Gives the IRI-safe form of a text.
    Encode,
    /// Converts a text to a lexical form of another datatype.
    Convert(Conversion),
    /// Gives the seconds of a valid `xsd:dayTimeDuration` as `Decimal`, and otherwise NULL.
    DurationSeconds,
    /// Gives false for an encoded literal that its datatype does not admit, and otherwise true.
    IsWellTyped,
    /// Gives the header of an encoded literal with this language tag, even a malformed one. Spaces
    /// around the tag do not count, and an empty tag gives a simple literal.
    LanguageHeader,
    /// Gives false for an encoded literal with a malformed language tag, and otherwise true.
    HasValidTag,
    /// Passes an encoded term on, but fails the query if its language tag is malformed. It holds
    /// the names of the mappings to blame.
    CheckTag(#[serde(with = "ontolake_catalog::spelled")] Arc<str>),
    IsValidIri,
    RepairIri,
    /// Passes a text on, but fails the query, naming these mappings, if it is no valid IRI.
    CheckIri(#[serde(with = "ontolake_catalog::spelled")] Arc<str>),
    /// Gives a new `Double` in [0, 1) for each row.
    Random,
    /// Gives a new UUID for each row.
    Uuid,
}

impl Local {
    pub fn result_type(&self) -> Type {
        match self {
            Local::Truth | Local::IsWellTyped | Local::IsValidIri | Local::HasValidTag => {
                Type::Bool
            }
            Local::Exact | Local::DurationSeconds => Type::Decimal,
            Local::Convert(_) => Type::Text,
            Local::Floating | Local::Random => Type::Double,
            Local::Rank | Local::Count => Type::Int,
            Local::AfterKey(ty) => *ty,
            Local::LanguageHeader | Local::CheckTag(_) => Type::Text,
            Local::Function(_) | Local::Lexical | Local::TermKey | Local::ValueKey => Type::Text,
            Local::Encode | Local::RepairIri | Local::CheckIri(_) | Local::Uuid => Type::Text,
        }
    }

    pub fn is_volatile(&self) -> bool {
        matches!(self, Local::Random | Local::Uuid)
    }

    /// Whether the operation passes its argument on, and fails the query if that is invalid.
    pub fn is_check(&self) -> bool {
        matches!(self, Local::CheckIri(_) | Local::CheckTag(_))
    }

    /// Whether the operation gives NULL only for a NULL argument.
    pub(crate) fn is_total(&self) -> bool {
        !matches!(
            self,
            Local::Function(_)
                | Local::Truth
                | Local::Exact
                | Local::Floating
                | Local::Rank
                | Local::DurationSeconds
        )
    }

    /// Computes one row. An error is a message for the user, and fails the query.
    pub fn apply(&self, args: &[Value]) -> Result<Value, String> {
        match (self, args) {
            (Local::CheckIri(mappings), [Value::Spelled(_, iri)]) => iri::check(iri, mappings)?,
            (Local::CheckTag(mappings), [Value::Spelled(_, term)]) => check_tag(term, mappings)?,
            _ => {}
        }
        let result = match self {
            _ if args.iter().any(Value::is_null) => None,
            Local::Function(function) => {
                let args: Vec<_> =
                    args.iter().filter_map(Value::as_str).map(Datum::decode).collect();
                function.apply(&args)?.map(Value::text)
            }
            _ => self.on_values(args),
        };
        Ok(result.unwrap_or(Value::Null(self.result_type())))
    }

    fn on_values(&self, args: &[Value]) -> Option<Value> {
        let text = || args.first()?.as_str();
        let number = || Datum::decode(text()?).number().cloned();
        Some(match self {
            Local::Function(_) => return None,
            Local::Lexical => Value::text(decode(text()?).1),
            Local::Truth => Value::Bool(Datum::decode(text()?).truth()?),
            Local::Exact => decimal(&number().filter(|n| n.rank() <= Rank::Decimal)?.to_decimal()?),
            Local::Floating => {
                Value::double(number().filter(|n| n.rank() >= Rank::Float)?.to_double())
            }
            Local::Rank => Value::Int(number()?.rank() as i64),
            Local::TermKey => Value::text(order::term_key(&Datum::decode(text()?))),
            Local::ValueKey => Value::text(order::value_key(args.first()?)),
            Local::AfterKey(ty) => {
                let spelling = text()?.split_once(order::KEY_END)?.1;
                parse(*ty, spelling).unwrap_or_else(|| Value::Spelled(*ty, spelling.into()))
            }
            Local::Count => Value::Int(text()?.parse().ok()?),
            Local::Encode => Value::text(iri::safe(text()?)),
            Local::Convert(conversion) => match conversion.apply(text()?) {
                Some(converted) => Value::text(converted),
                None => args.first()?.clone(),
            },
            Local::DurationSeconds => {
                interval_seconds(text().filter(|it| is_well_typed(xsd::DAY_TIME_DURATION, it))?)?
            }
            Local::IsWellTyped => {
                let (kind, lexical) = decode(text()?);
                Value::Bool(kind.datatype().is_none_or(|it| is_well_typed(it, lexical)))
            }
            Local::LanguageHeader => Value::text(language_header(text()?)),
            Local::HasValidTag => Value::Bool(malformed_tag(text()?).is_none()),
            Local::IsValidIri => Value::Bool(iri::is_valid(text()?)),
            Local::RepairIri => Value::text(iri::repair(text()?)),
            Local::CheckIri(_) | Local::CheckTag(_) => args.first()?.clone(),
            Local::Random => Value::double(rand::random()),
            Local::Uuid => Value::text(uuid::Uuid::new_v4().to_string()),
        })
    }
}

/// Returns the value of type `ty` whose spelling is exactly `text`, if there can be one.
pub(crate) fn parse(ty: Type, text: &str) -> Option<Value> {
    let value = match ty {
        Type::Bool => Value::Bool(text.parse().ok()?),
        Type::Int => Value::Int(text.parse().ok()?),
        Type::Double => Value::double(Number::parse(xsd::DOUBLE, text)?.to_double()),
        Type::Decimal if !matches!(text, "NaN" | "Infinity" | "-Infinity") => {
            decimal(&parse_decimal(text)?)
        }
        Type::Date | Type::Timestamp | Type::Instant if !is_calendar_spelling(ty, text) => {
            return None;
        }
        _ => return Some(Value::Spelled(ty, text.into())),
    };
    (value.to_string() == text).then_some(value)
}

/// Checks only the form of a date or timestamp, since a database may hold `0000-00-00`.
fn is_calendar_spelling(ty: Type, text: &str) -> bool {
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    if unsigned == "infinity" {
        return true;
    }
    let form: String = unsigned.chars().map(|c| if c.is_ascii_digit() { '9' } else { c }).collect();
    let after_year = form.trim_start_matches('9');
    let year_fits = match form.len() - after_year.len() {
        4 => !text.starts_with("-0000"),
        digits => digits > 4 && !unsigned.starts_with('0'),
    };
    let Some(time) = after_year.strip_prefix("-99-99").filter(|_| year_fits) else { return false };
    let time = match ty {
        Type::Date => return time.is_empty(),
        Type::Instant => time.strip_suffix('Z'),
        _ => Some(time),
    };
    time.and_then(|time| time.strip_prefix("T99:99:99")).is_some_and(|fraction| {
        let trimmed = !text.trim_end_matches('Z').ends_with('0');
        !text.contains("T24")
            && (fraction.is_empty()
                || (trimmed && ".999999999".starts_with(fraction) && fraction != "."))
    })
}

pub(crate) fn decimal(value: &BigDecimal) -> Value {
    Value::Spelled(Type::Decimal, spell_decimal(value).into())
}

/// The value of an `Int` or a valid `Decimal`.
pub fn exact(value: &Value) -> Option<BigDecimal> {
    match value {
        Value::Int(value) => Some(BigDecimal::from(*value)),
        other => parse_decimal(other.as_str()?),
    }
}

/// The nearest double to a number of any type.
fn double(value: &Value) -> Option<f64> {
    match value {
        Value::Int(value) => Some(*value as f64),
        Value::Double(value) => Some(*value),
        other => other.as_str()?.parse().ok(),
    }
}

/// Computes [`Op::Double`] for one row. An operation with one argument ignores `b`. A NaN that it
/// returns may have any bit pattern.
#[inline]
pub fn double_op(operation: DoubleOp, a: f64, b: f64) -> f64 {
    match operation {
        DoubleOp::Add => a + b,
        DoubleOp::Subtract => a - b,
        DoubleOp::Multiply => a * b,
        DoubleOp::Divide => a / b,
        DoubleOp::Negate => -a,
        DoubleOp::Abs => a.abs(),
        DoubleOp::Ceil => a.ceil(),
        DoubleOp::Floor => a.floor(),
        DoubleOp::Round => function::round(a),
    }
}

/// Computes [`Op::IntervalSeconds`] for a text.
pub(crate) fn interval_seconds(text: &str) -> Option<Value> {
    Interval::parse(text).filter(|it| it.months.is_zero()).map(|it| decimal(&it.seconds))
}

fn calendar(value: &Value) -> Option<LiteralValue> {
    let datatype = if value.ty() == Type::Date { xsd::DATE } else { xsd::DATE_TIME };
    Some(Datum::new(KindRef::Typed(datatype), value.as_str()?).value)
        .filter(|v| !matches!(v, LiteralValue::Unknown))
}

/// Computes `op` for one row. [`Op::SourceEqual`] has no meaning here and gives NULL. A text longer
/// than [`LONGEST_TEXT`] may be cut short beyond that length, and must fail the query.
pub fn apply(op: &Op, args: &[Value]) -> Value {
    let is = |value: &Value, truth: bool| *value == Value::Bool(truth);
    let result = match op {
        Op::And | Op::Or => {
            let decisive = *op == Op::Or;
            match args.iter().any(|arg| is(arg, decisive)) {
                true => Some(Value::Bool(decisive)),
                false => (!args.iter().any(Value::is_null)).then_some(Value::Bool(!decisive)),
            }
        }
        Op::NotNull => args.first().map(|arg| Value::Bool(!arg.is_null())),
        Op::Case => args
            .chunks_exact(2)
            .find(|arm| is(&arm[0], true))
            .map(|arm| &arm[1])
            .or(args.last())
            .cloned(),
        Op::Coalesce => args.iter().find(|arg| !arg.is_null()).cloned(),
        _ if args.iter().any(Value::is_null) => None,
        _ => strict(op, args),
    };
    result.unwrap_or_else(|| Value::Null(op.result_type(|index| args[index].ty())))
}

fn strict(op: &Op, args: &[Value]) -> Option<Value> {
    let text = |index: usize| args.get(index)?.as_str();
    let arithmetic = |operation: Arithmetic| {
        Some(decimal(&operation.exact(&exact(args.first()?)?, &exact(args.get(1)?)?)?))
    };
    Some(match (op, args) {
        (Op::Not, [Value::Bool(value)]) => Value::Bool(!value),
        (Op::Same | Op::In, [first, rest @ ..]) => Value::Bool(rest.contains(first)),
        (Op::Compare(comparison), [a, b]) => Value::Bool(datum::holds(
            *comparison,
            match (a, b) {
                (Value::Int(a), Value::Int(b)) => Some(a.cmp(b)),
                (Value::Double(a), Value::Double(b)) => a.partial_cmp(b),
                (Value::Spelled(Type::Text, a), Value::Spelled(_, b)) => Some(a.cmp(b)),
                (Value::Spelled(Type::Decimal, _), _) => Some(exact(a)?.cmp(&exact(b)?)),
                _ => Some(order::value_key(a).cmp(&order::value_key(b))),
            },
        )),
        (Op::Valid, [value]) => Value::Bool(match value.ty() {
            Type::Decimal => text(0)?.ends_with(|c: char| c.is_ascii_digit()),
            Type::Date | Type::Timestamp | Type::Instant => calendar(value).is_some(),
            Type::Bool | Type::Int | Type::Double | Type::Text => true,
        }),
        (Op::Add, _) => arithmetic(Arithmetic::Add)?,
        (Op::Subtract, _) => arithmetic(Arithmetic::Subtract)?,
        (Op::Multiply, _) => arithmetic(Arithmetic::Multiply)?,
        (Op::Divide, _) => arithmetic(Arithmetic::Divide)?,
        (Op::Abs, [value]) => decimal(&exact(value)?.abs()),
        (Op::Floor, [value]) => decimal(&function::floor(&exact(value)?)),
        (Op::Truncate, [value]) => decimal(&exact(value)?.with_scale_round(0, RoundingMode::Down)),
        (Op::Double(operation), [first, ..]) => {
            Value::double(double_op(*operation, double(first)?, double(args.last()?)?))
        }
        (Op::Parse(Numeral::Integer), _) => {
            decimal(&cast::parse(text(0)?, xsd::INTEGER)?.to_decimal()?)
        }
        (Op::Parse(Numeral::Decimal), _) => {
            decimal(&cast::parse(text(0)?, xsd::DECIMAL)?.to_decimal()?)
        }
        (Op::Parse(Numeral::Double), _) => Value::double(parse_double(text(0)?)?),
        (Op::ToDecimal, [Value::Double(value)]) => {
            // Adding zero turns a negative zero into a positive one.
            let spelling = (value + 0.0).to_string().replace("inf", "Infinity");
            Value::Spelled(Type::Decimal, spelling.into())
        }
        (Op::ToDecimal, [value]) => Value::Spelled(Type::Decimal, value.to_string().into()),
        (Op::ToDouble, [value]) => Value::double(double(value)?),
        (Op::ToDate, _) => Value::Spelled(Type::Date, text(0)?.split(['T', ' ']).next()?.into()),
        (Op::ToTimestamp, [value]) => {
            let date = calendar(value).and(text(0))?;
            Value::Spelled(Type::Timestamp, format!("{date}T00:00:00").into())
        }
        (Op::Spell, [value]) => Value::text(value.to_string()),
        (Op::Concat, _) => Value::text(args.iter().map(Value::as_str).collect::<Option<String>>()?),
        (Op::Length, _) => Value::Int(i64::try_from(text(0)?.chars().count()).ok()?),
        (Op::Contains, _) => Value::Bool(text(0)?.contains(text(1)?)),
        (Op::StartsWith, _) => Value::Bool(text(0)?.starts_with(text(1)?)),
        (Op::EndsWith, _) => Value::Bool(text(0)?.ends_with(text(1)?)),
        (Op::Substring, [_, Value::Int(start), length @ ..]) => {
            let length =
                if let [Value::Int(length)] = length { *length as f64 } else { f64::INFINITY };
            Value::text(function::substring(text(0)?, *start as f64, length))
        }
        (Op::Slice, [_, start, length @ ..]) => {
            let position = |value: &Value| double(value).map(function::round);
            let length = length.first().map_or(Some(f64::INFINITY), position)?;
            Value::text(function::substring(text(0)?, position(start)?, length))
        }
        (Op::Before, _) => Value::text(text(0)?.split_once(text(1)?).unwrap_or_default().0),
        (Op::After, _) => Value::text(text(0)?.split_once(text(1)?).unwrap_or_default().1),
        (Op::Replace { pattern, replacement, flags }, _) => {
            Value::text(replace::linear_replace([text(0)?, pattern, replacement, flags])?)
        }
        (Op::Upper, _) => Value::text(text(0)?.to_uppercase()),
        (Op::Lower, _) => Value::text(text(0)?.to_lowercase()),
        (Op::Matches { pattern, flags }, _) => {
            Value::Bool(regex::linear(pattern, flags)?.is_match(text(0)?))
        }
        (Op::Extract(field), [value]) => Value::Int(temporal::field(&calendar(value)?, *field)?),
        (Op::Seconds, [value]) => {
            decimal(&parse_decimal(&temporal::seconds(&calendar(value)?)?.to_string())?)
        }
        (Op::IntervalSeconds, _) => interval_seconds(text(0)?)?,
        (Op::HasScheme, _) => Value::Bool(iri::has_scheme(text(0)?)),
        (Op::Spatial(operation), _) => Call::new(operation, |_| None).apply(args)?,
        _ => return None,
    })
}
