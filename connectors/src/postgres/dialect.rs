//! Writes SQL for PostgreSQL.
//!
//! Invariant: a text is under the default collation, which is always deterministic, or
//! under "C". So `=` goes by code point, and two collations never conflict.

use ontolake_catalog::op::{
    Aggregate, DIVISION_SCALE, DoubleOp, Field, LONGEST_NUMERAL, Numeral, Op,
};
use ontolake_catalog::schema::{Column, NativePiece};
use ontolake_catalog::spatial::Geometry;
use ontolake_catalog::value::{Type, Value};

use super::postgis::PostGis;
use super::types::NONDETERMINISTIC;
use crate::arrow_types::temporal::Epoch;
use crate::spell;
use crate::sql::bounds::of_double;
use crate::sql::dialect::{
    Capabilities, SqlDialect, is_hex, is_uuid, list, quoted, type_arguments,
};
use crate::sql::regex::Regex;
use crate::sql::scalar::{Bounds, Scalar, Scaled, Stored, UNBOUNDED};
use crate::sql::spatial::SpatialDialect;

/// The most digits of a constant, on either side of the point. A product of several
/// stays within what NUMERIC holds.
const MAX_DIGITS: usize = 1000;

pub(super) struct PostgresDialect {
    /// Whether the encoding is UTF-8. Others lack some texts, and do not sort by code point.
    pub utf8: bool,
    /// Whether NUMERIC has infinities, as it does from version 14.
    pub infinite_numerics: bool,
    pub has_postgis: bool,
}

impl SqlDialect for PostgresDialect {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            has_subqueries: true,
            index_joins: true,
            shares_common_tables: true,
            recurses_once: true,
            computes_with_nan: true,
            overlooks_indexes: true,
            native_epoch: Some(Epoch::Postgres),
            has_values_query: true,
            no_limit: "ALL",
            max_tables: 200,
            max_columns: 1600,
            max_branches: 2000,
            ..Capabilities::BASELINE
        }
    }

    fn column(&self, raw: &str, column: &Column) -> Scalar {
        let native = column.native_type.as_str();
        if column.ty == Type::Text {
            let (sql, stored) = text_column(raw, native, column.collation.as_deref());
            let geometry = match column.geometry {
                Some(Geometry::Wkb(declared)) => Some(declared),
                _ => None,
            };
            return Scalar { geometry, ..Scalar::of_column(sql, column, stored) };
        }
        let sql = match native {
            "real" => format!("CAST(CAST({raw} AS text) AS float8)"),
            "oid" => format!("CAST({raw} AS bigint)"),
            _ => raw.to_owned(),
        };
        let mut scalar = Scalar::of_column(sql, column, Stored::opaque(raw));
        scalar.bounds.always_valid &= column.ty != Type::Double;
        if native == "real" {
            (scalar.bounds.size, scalar.bounds.scale) = (39, 46);
        }
        if let (Type::Decimal, [precision, scale]) = (column.ty, &type_arguments(native)[..]) {
            scalar.bounds.size = u32::try_from(precision - scale).unwrap_or(0);
            scalar.bounds.scale = u32::try_from(*scale).unwrap_or(0);
        }
        scalar
    }

    /// A cast keeps the column's collation. The database's own is always deterministic.
    fn exact_text(&self) -> [String; 2] {
        ["(CAST(".to_owned(), r#" AS text) COLLATE "default")"#.to_owned()]
    }

    fn literal(&self, value: &Value) -> Option<String> {
        let typed = |text: &str| format!("CAST('{text}' AS {})", type_name(value.ty()));
        Some(match value {
            Value::Null(ty) => format!("CAST(NULL AS {})", type_name(*ty)),
            Value::Bool(truth) => truth.to_string().to_uppercase(),
            Value::Int(number) => number.to_string(),
            Value::Double(number) if number.is_finite() => typed(&value.to_string()),
            Value::Double(number) => typed(&spell::double_as_decimal(*number)),
            Value::Spelled(Type::Text, text) => self.text(text)?,
            Value::Spelled(Type::Decimal, text) => match &**text {
                "NaN" => typed(text),
                "Infinity" | "-Infinity" if self.infinite_numerics => typed(text),
                _ if !spell::is_decimal(text) || text.len() > MAX_DIGITS => return None,
                _ if text.contains('.') => text.to_string(),
                _ => format!("{text}.0"),
            },
            Value::Spelled(ty, text) => {
                let known = matches!(&**text, "infinity" | "-infinity")
                    || spell::moment(*ty, text).is_some();
                known.then(|| typed(text))?
            }
        })
    }

    fn as_stored(&self, stored: &Stored, other: &Scalar) -> Option<String> {
        let kind = stored.family.as_deref()?.split(' ').next()?;
        if kind == "uuid" && other.has_few_rows {
            let is_uuid = format!(
                r#"{other} COLLATE "C" ~ '^[0-9a-f]{{8}}(-[0-9a-f]{{4}}){{3}}-[0-9a-f]{{12}}$'"#
            );
            return Some(format!("CASE WHEN {is_uuid} THEN CAST({other} AS uuid) END"));
        }
        let text = other.constant.as_ref()?.as_str()?;
        let fits = match kind {
            "bytea" => return is_hex(text).then(|| format!("decode('{text}', 'hex')")),
            "uuid" => is_uuid(text),
            "text" | "citext" => true,
            padded if padded.starts_with("character(") => {
                type_arguments(padded) == [text.chars().count() as i64]
            }
            _ => false,
        };
        fits.then(|| other.to_string())
    }

    fn ordered(&self, value: &Scalar) -> Option<String> {
        match value.ty {
            Type::Text => self.utf8.then(|| format!("{value} COLLATE \"C\"")),
            _ => Some(value.to_string()),
        }
    }

    /// Before version 14 this declines, since a range of pages is found there by reading them all.
    fn count_pages(&self, schema: &Scalar, name: &Scalar) -> Option<String> {
        self.infinite_numerics.then(|| {
            format!(
                "SELECT pg_relation_size(c.oid) / CAST(current_setting('block_size') AS bigint)\n\
                 FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace\n\
                 WHERE nspname = {schema} AND relname = {name} AND relkind IN ('r', 'm') \
                 AND NOT relhassubclass AND has_table_privilege(c.oid, 'SELECT')"
            )
        })
    }

    fn page_range(&self, start: usize, end: Option<usize>) -> Option<Vec<NativePiece>> {
        let ctid = || NativePiece::Column("ctid".to_owned());
        let mut pieces = vec![ctid(), NativePiece::Sql(format!(" >= '({start},0)'"))];
        if let Some(end) = end {
            let below = NativePiece::Sql(format!(" < '({end},0)'"));
            pieces.extend([NativePiece::Sql(" AND ".to_owned()), ctid(), below]);
        }
        Some(pieces)
    }

    fn skip_scan(&self, table: &str, alias: &str, name: &str) -> Option<String> {
        let least =
            |filter| format!("(SELECT each.{name} FROM {table}{filter} ORDER BY 1 LIMIT 1)");
        let (start, next) = (least(String::new()), least(format!(" WHERE each.{name} > seen.c0")));
        Some(format!(
            "({alias}.{name} = ANY (ARRAY(WITH RECURSIVE seen (c0) AS ({start}\n\
             UNION ALL SELECT {next} FROM seen WHERE seen.c0 IS NOT NULL) SELECT c0 FROM seen)))"
        ))
    }

    /// A NUMERIC with a precision holds no infinity.
    fn is_number_or_nan(&self, value: &Scalar) -> bool {
        value.ty == Type::Decimal && (value.bounds.size != UNBOUNDED || !self.infinite_numerics)
    }

    fn finite_tests(&self, value: &Scalar) -> Option<[String; 2]> {
        let is_moment = matches!(value.ty, Type::Date | Type::Timestamp | Type::Instant);
        (is_moment && value.stored.is_some())
            .then(|| ["-infinity", "infinity"].map(|end| format!("({value} <> '{end}')")))
    }

    /// A LIKE goes first, since it is several times as fast and drops most texts that do not match.
    fn matches(&self, text: &Scalar, regex: &Regex) -> Option<String> {
        let test = format!("({text} ~ {})", self.text(&regex.posix()).filter(|_| self.utf8)?);
        let parts = regex.required_texts();
        if parts.iter().all(|part| part.len() < 2) || text.stored.is_none() {
            return Some(test);
        }
        let pattern = format!("%{}%", list(parts.iter().map(|part| like_escaped(part)), "%"));
        Some(format!("({text} LIKE {} AND {test})", self.text(&pattern)?))
    }

    fn ascii_case(&self, op: &Op, text: &Scalar) -> Option<[String; 2]> {
        let name = if *op == Op::Upper { "upper" } else { "lower" };
        let is_other = format!("(octet_length({text}) <> length({text}))");
        self.utf8.then(|| [format!("{name}({text} COLLATE \"C\")"), is_other])
    }

    fn spatial(&self) -> Option<&dyn SpatialDialect> {
        self.has_postgis.then_some(&PostGis)
    }

    fn fold_case(&self, text: &Scalar) -> String {
        format!("lower({text} COLLATE \"C\")")
    }

    fn function(&self, op: &Op, args: &[Scalar]) -> Option<String> {
        let numeric = |x: &Scalar| match x.ty {
            Type::Int => format!("CAST({x} AS numeric)"),
            _ => x.to_string(),
        };
        Some(match (op, args) {
            // The planner would take `isfinite` to drop two rows of three, and a list is slower.
            (Op::Valid, [a]) if a.ty != Type::Decimal && a.stored.is_some() => {
                format!("({a} <> 'infinity' AND {a} <> '-infinity')")
            }
            (Op::Valid, [a]) if a.ty != Type::Decimal => {
                format!("({a} NOT IN ('infinity', '-infinity'))")
            }
            (Op::Valid, [a]) if self.is_number_or_nan(a) => format!("({a} <> 'NaN')"),
            (Op::Valid, [a]) => format!("({a} NOT IN ('NaN', 'Infinity', '-Infinity'))"),
            (Op::Add, [a, b]) => format!("({} + {b})", numeric(a)),
            (Op::Subtract, [a, b]) => format!("({} - {b})", numeric(a)),
            (Op::Multiply, [a, b]) => format!("({} * {b})", numeric(a)),
            (Op::Divide, _) => self.scaled_result(op, args)?.sql(),
            (Op::Abs, [a]) => format!("abs({})", numeric(a)),
            (Op::Floor, [a]) => format!("floor({})", numeric(a)),
            (Op::Truncate, [a]) => format!("trunc({})", numeric(a)),
            (Op::Double(operation), [a, ..]) => return self.double(*operation, a, args.last()?),
            (Op::Parse(numeral), [a]) if a.constant.is_none() => return self.parse(*numeral, a),
            (Op::ToDecimal, [a]) if a.ty == Type::Int => numeric(a),
            (Op::ToDecimal, [a]) if self.infinite_numerics => return shortest_decimal(a),
            // The cast raises beyond the range of a double.
            (Op::ToDouble, [a]) if a.bounds.fits_double() => {
                format!("CAST({a} AS float8)")
            }
            (Op::ToDouble, [a]) if a.ty == Type::Decimal => nearest_double(a),
            (Op::ToDate, [a]) => format!("CAST({a} AS date)"),
            (Op::Spell, [a]) => return spelling(a),
            (Op::Concat, _) => format!("({})", list(args, " || ")),
            // The planner can estimate LIKE, and find an index for it.
            (Op::Contains | Op::StartsWith | Op::EndsWith, [a, b])
                if let Some(part) = b.constant.as_ref().and_then(Value::as_str) =>
            {
                let any = |is_open| if is_open { "%" } else { "" };
                let (before, after) = (any(*op != Op::StartsWith), any(*op != Op::EndsWith));
                format!("({a} LIKE {})", self.text(&[before, &like_escaped(part), after].concat())?)
            }
            (Op::Contains, [a, b]) => format!("(strpos({a}, {b}) > 0)"),
            (Op::StartsWith, [a, b]) => format!("starts_with({a}, {b})"),
            (Op::EndsWith, [a, b]) => format!("(right({a}, length({b})) = {b})"),
            (Op::Length, [a]) if self.utf8 => format!("length({a})"),
            (Op::Substring, [a, start]) if self.utf8 => format!("substr({a}, {start})"),
            (Op::Substring, [a, start, length])
                if self.utf8 && start.constant == Some(Value::Int(1)) =>
            {
                format!("left({a}, {length})")
            }
            (Op::Substring, [a, start, length]) if self.utf8 => {
                format!("left(substr({a}, {start}), {length})")
            }
            (Op::Slice, [a, start, length @ ..]) if self.utf8 => {
                return slice(a, start, length.first());
            }
            (Op::Before, [a, b]) if self.utf8 => format!("substr({a}, 0, strpos({a}, {b}))"),
            // Where the text lacks the part, the match that is found ends beyond the text.
            (Op::After, [a, b]) if self.utf8 => {
                format!("substr({a}, strpos({a} || {b}, {b}) + length({b}))")
            }
            (Op::Replace { pattern, replacement, flags }, [a]) if self.utf8 => {
                return self.replace(a, &Regex::parse(pattern, flags)?, replacement);
            }
            // Before version 14 the seconds are a double, whose shortest decimal they are.
            (Op::Seconds, [a]) => format!("CAST(EXTRACT(SECOND FROM {a}) AS numeric)"),
            (Op::IntervalSeconds, [a]) if self.infinite_numerics => return interval_seconds(a),
            (Op::Extract(field), [a]) => extract(*field, a),
            (Op::HasScheme, [a]) => format!("({a} COLLATE \"C\" ~ '^[A-Za-z][A-Za-z0-9+.-]*:')"),
            _ => return None,
        })
    }

    fn scaled_result(&self, op: &Op, args: &[Scalar]) -> Option<Scaled> {
        let (Op::Divide, [a, b]) = (op, args) else { return None };
        (i64::from(a.bounds.scale) <= DIVISION_SCALE).then(|| Scaled {
            whole: format!("div({a} * 1e{DIVISION_SCALE}, NULLIF({b}, 0))"),
            factor: format!("1e-{DIVISION_SCALE}"),
        })
    }

    fn aggregate(&self, function: &Aggregate, distinct: &str, arg: &Scalar) -> Option<String> {
        if let Some(Scaled { whole, factor }) = arg.scaled.as_deref().cloned() {
            let whole =
                self.aggregate(function, distinct, &Scalar::new(whole, arg.ty, arg.bounds))?;
            return Some(Scaled { whole, factor }.sql());
        }
        Some(match (function, arg.ty) {
            (Aggregate::Min, Type::Bool) => format!("bool_and({arg})"),
            (Aggregate::Max, Type::Bool) => format!("bool_or({arg})"),
            (Aggregate::Min, _) => format!("MIN({})", self.ordered(arg)?),
            (Aggregate::Max, _) => format!("MAX({})", self.ordered(arg)?),
            (Aggregate::Sum, Type::Int) => format!("CAST(SUM({distinct}{arg}) AS numeric)"),
            (Aggregate::Sum, Type::Decimal) => format!("SUM({distinct}{arg})"),
            (Aggregate::Sum, Type::Double) => sum_of_doubles(distinct, arg),
            (Aggregate::Join(between), Type::Text) => {
                format!("string_agg({distinct}{arg}, {})", self.text(between)?)
            }
            _ => return None,
        })
    }
}

impl PostgresDialect {
    /// Writes an operation on doubles where it cannot overflow or underflow, on which PostgreSQL
    /// raises. An operation with one argument has it as `b` too.
    fn double(&self, operation: DoubleOp, a: &Scalar, b: &Scalar) -> Option<String> {
        let fits = of_double(operation, a.bounds, b.bounds).fits_double();
        // A term this small is lost in rounding beside the greatest double, so no sum overflows.
        let has_small_term = a.bounds.size.min(b.bounds.size) < 290;
        let is_nonzero = matches!(b.constant, Some(Value::Double(x)) if x.is_normal());
        Some(match operation {
            DoubleOp::Add if has_small_term => format!("({a} + {b})"),
            DoubleOp::Subtract if has_small_term => format!("({a} - {b})"),
            DoubleOp::Multiply if fits => format!("({a} * {b})"),
            DoubleOp::Divide if fits && is_nonzero => format!("({a} / {b})"),
            // Before version 14, dividing by an infinity raises too.
            DoubleOp::Divide if fits && b.is_readable() && self.infinite_numerics => {
                format!("COALESCE({a} / NULLIF({b}, 0), {a} * 'Infinity' + {b})")
            }
            DoubleOp::Negate => format!("(- {a})"),
            DoubleOp::Abs => format!("abs({a})"),
            DoubleOp::Ceil => format!("ceil({a})"),
            DoubleOp::Floor => format!("floor({a})"),
            DoubleOp::Round => format!("(floor({a}) + CAST({a} - floor({a}) >= 0.5 AS integer))"),
            DoubleOp::Add | DoubleOp::Subtract | DoubleOp::Multiply | DoubleOp::Divide => {
                return None;
            }
        })
    }

    /// Casts a text to a number. A text of only digits, as most are, needs no regular expression.
    fn parse(&self, numeral: Numeral, a: &Scalar) -> Option<String> {
        let digits = match numeral {
            Numeral::Integer => "[0-9]+",
            Numeral::Decimal => r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)",
            // The cast raises beyond the range of a double.
            Numeral::Double => return None,
        };
        let form = self.text(&format!("^[ \t\n\r]*[+-]?{digits}[ \t\n\r]*$"))?;
        Some(format!(
            "CASE WHEN octet_length({a}) NOT BETWEEN 1 AND {LONGEST_NUMERAL} THEN NULL \
             WHEN ltrim({a}, '0123456789') = '' OR {a} ~ {form} THEN CAST({a} AS numeric) END"
        ))
    }

    fn replace(&self, a: &Scalar, regex: &Regex, replacement: &str) -> Option<String> {
        // Replacements that each lengthen a text could together exceed what a text may hold.
        let is_bounded = replacement.len() <= 1 || a.stored.is_some() && replacement.len() <= 16;
        (is_bounded && !replacement.contains(['$', '\\'])).then_some(())?;
        let replacement = self.text(replacement)?;
        match regex.as_text() {
            Some(part) => Some(format!("replace({a}, {}, {replacement})", self.text(&part)?)),
            None => {
                let pattern = self.text(&regex.posix()).filter(|_| regex.has_one_choice())?;
                Some(format!("regexp_replace({a}, {pattern}, {replacement}, 'g')"))
            }
        }
    }

    /// Writes a string that reads the same whatever `standard_conforming_strings` is.
    fn text(&self, text: &str) -> Option<String> {
        if text.contains('\0') || !(self.utf8 || text.is_ascii()) {
            return None;
        }
        if !text.contains(['\\', '\n', '\r']) {
            return Some(quoted(text, '\''));
        }
        let escaped = text.replace('\\', r"\\").replace('\n', r"\n").replace('\r', r"\r");
        Some(format!("E{}", quoted(&escaped, '\'')))
    }
}

fn like_escaped(text: &str) -> String {
    text.replace('\\', r"\\").replace('%', r"\%").replace('_', r"\_")
}

/// Writes `fn:substring` for whole positions, which it brings within the range of `integer`.
fn slice(text: &Scalar, start: &Scalar, length: Option<&Scalar>) -> Option<String> {
    let is_whole = |it: &Scalar| it.ty != Type::Double && it.bounds.scale == 0;
    // As doubles, two huge positions could be rounded to another small sum.
    let is_exact =
        length.is_none_or(|it| is_whole(it) && it.bounds.size.min(start.bounds.size) < 15);
    (is_whole(start) && is_exact).then_some(())?;
    // LEAST and GREATEST would skip a NULL.
    let within = |least: u8, position: &str| {
        format!("CAST(numeric_smaller(numeric_larger({position}, {least}), 2000000000) AS integer)")
    };
    let start = format!("CAST({start} AS numeric)");
    let head = match length {
        Some(length) => format!("left({text}, {})", within(0, &format!("{start} + {length} - 1"))),
        None => text.to_string(),
    };
    Some(format!("substr({head}, {})", within(1, &start)))
}

fn type_name(ty: Type) -> &'static str {
    match ty {
        Type::Bool => "boolean",
        Type::Int => "bigint",
        Type::Decimal => "numeric",
        Type::Double => "float8",
        Type::Text => "text",
        Type::Date => "date",
        Type::Timestamp => "timestamp",
        Type::Instant => "timestamptz",
    }
}

fn text_column(raw: &str, native: &str, collation: Option<&str>) -> (String, Stored) {
    let deterministic = !collation.is_some_and(|name| name.starts_with(NONDETERMINISTIC));
    let family = |kind: &str, exact| {
        let family = format!("{kind} {}", collation.unwrap_or_default());
        Stored::comparable(raw, family, exact && deterministic)
    };
    let cast = format!("CAST({raw} AS text)");
    let (sql, stored) = match native.split('(').next().unwrap_or_default() {
        "text" => (raw.to_owned(), family("text", true)),
        // A cast to text would drop the padding.
        "character" | "bpchar" => {
            (format!("CAST(bpcharout({raw}) AS text)"), family(native, native.contains('(')))
        }
        "citext" | "interval" => (cast, family(native, false)),
        "uuid" => (cast, family(native, true)),
        "bytea" => (format!("upper(encode({raw}, 'hex'))"), family(native, true)),
        "time with time zone" => (
            format!(r"regexp_replace({cast}, '([+-][0-9][0-9])$', E'\\1:00')"),
            Stored::opaque(raw),
        ),
        "enum" => (cast, family(native, true)),
        _ => (cast, Stored::opaque(raw)),
    };
    (if collation.is_some() { format!("({sql} COLLATE \"C\")") } else { sql }, stored)
}

/// PostgreSQL never prints a decimal that lies halfway between two doubles, so for 1e23
/// it gives 16 digits. Fifteen are tried first.
fn shortest_decimal(a: &Scalar) -> Option<String> {
    let (short, full) =
        (format!("CAST({a} AS numeric)"), format!("CAST(CAST({a} AS text) AS numeric)"));
    (a.ty == Type::Double).then(|| {
        format!(
            "CASE WHEN abs({a}) NOT BETWEEN 1e15 AND 1e300 THEN {full} \
             WHEN CAST({short} AS float8) = {a} THEN {short} ELSE {full} END"
        )
    })
}

fn spelling(a: &Scalar) -> Option<String> {
    let text = format!("CAST({a} AS text)");
    let moment = |text: String| match a.ty {
        Type::Date => text,
        Type::Timestamp => format!("replace({text}, ' ', 'T')"),
        _ => format!("replace(replace({text}, ' ', 'T'), '+00', 'Z')"),
    };
    Some(match a.ty {
        Type::Bool | Type::Int | Type::Text => text,
        Type::Decimal => format!("CAST(trim_scale({a}) AS text)"),
        Type::Double => return None,
        // PostgreSQL prints `0044-03-15 BC` for what we spell `-0043-03-15`.
        Type::Date | Type::Timestamp | Type::Instant => moment(format!(
            "CASE WHEN {text} LIKE '%BC' \
             THEN to_char(EXTRACT(YEAR FROM {a}) + 1, 'FM0000') || substr(left({text}, -3), 5) \
             ELSE {text} END"
        )),
    })
}

/// Casts a decimal to a double without raising: too large is infinite, and too small is zero.
fn nearest_double(a: &Scalar) -> String {
    let two = "CAST(2 AS numeric)";
    format!(
        "CAST(CASE WHEN abs({a}) BETWEEN 1e-300 AND 1e300 THEN CAST({a} AS float8) \
         WHEN abs({a}) >= {two} ^ 1024 - {two} ^ 970 THEN CAST(sign({a}) AS float8) * 'Infinity' \
         WHEN abs({a}) * {two} ^ 1075 <= 1 THEN 0 ELSE CAST({a} AS float8) END AS float8)"
    )
}

/// The seconds are exact from version 14, where EXTRACT gives a NUMERIC.
fn interval_seconds(a: &Scalar) -> Option<String> {
    let is_interval = |family: &String| family.starts_with("interval ");
    let raw = &a.comparable().filter(|it| it.family.as_ref().is_some_and(is_interval))?.sql;
    Some(format!(
        "CASE WHEN EXTRACT(YEAR FROM {raw}) = 0 AND EXTRACT(MONTH FROM {raw}) = 0 \
         THEN EXTRACT(EPOCH FROM {raw}) END"
    ))
}

fn extract(field: Field, a: &Scalar) -> String {
    let name = match field {
        Field::Hour | Field::Minute if a.ty == Type::Date => {
            return format!("CASE WHEN isfinite({a}) THEN 0 END");
        }
        Field::Year => "YEAR",
        Field::Month => "MONTH",
        Field::Day => "DAY",
        Field::Hour => "HOUR",
        Field::Minute => "MINUTE",
    };
    let value = format!("CAST(EXTRACT({name} FROM {a}) AS integer)");
    // Only the year of an infinity is infinite, and not NULL. PostgreSQL has no year 0.
    match field {
        Field::Year => format!(
            "CASE WHEN isfinite({a}) THEN {value} + CAST({a} < '0001-01-01' AS integer) END"
        ),
        _ => value,
    }
}

/// SUM raises where IEEE 754 gives an infinity, so huge terms are added up apart,
/// scaled down by 2⁶⁴.
fn sum_of_doubles(distinct: &str, arg: &Scalar) -> String {
    if Bounds::new(arg.bounds.size.saturating_add(19), 0).fits_double() {
        return format!("SUM({distinct}{arg})");
    }
    let small = format!("SUM({distinct}{arg}) FILTER (WHERE abs({arg}) < 1e270)");
    let huge = format!("SUM({distinct}{arg} / 2 ^ 64) FILTER (WHERE abs({arg}) >= 1e270)");
    format!(
        "CASE WHEN {huge} IS NULL THEN {small} WHEN abs({huge}) >= 2 ^ 960 THEN {huge} * 'Infinity' \
         ELSE {huge} * 2 ^ 64 + COALESCE({small}, 0) END"
    )
}
