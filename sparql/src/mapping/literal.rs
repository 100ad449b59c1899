//! Builds the literal that one column gives under the datatype that a mapping declares for it.
//!
//! R2RML keeps the column's spelling and only replaces the datatype, which would make `8.0E0` an
//! ill-typed integer. So a value is converted wherever its meaning is clear. A mapping is refused
//! if no value of the column could fit, and any other value that does not fit stays a term.
//! `docs/reference/datatypes.md` has the whole table.

use std::sync::Arc;

use indexmap::IndexSet;
use ontolake_catalog::definition::{Definition, Operand, Piece, TermKind, TermMap};
use ontolake_catalog::diagnostic::{Diagnostic, Diagnostics};
use ontolake_catalog::op::{Comparison, Field, Op};
use ontolake_catalog::schema::{Column, Printed};
use ontolake_catalog::spatial::{Geometry, GeometryType, Spatial, WKT_LITERAL};
use ontolake_catalog::value::{Type, USUAL_TIME_SCALE, Value};
use oxrdf::NamedNodeRef;
use oxrdf::vocab::xsd;

use crate::eval::datum::Family;
use crate::eval::lexical::{CalendarType, Conversion, is_restricted};
use crate::eval::number::Rank;
use crate::eval::{self, Local};
use crate::iq::Expr;
use crate::shape::{MIDNIGHT, Part, Spelling, Term};
use crate::term::{Kind, KindRef};

/// The texts in which databases and their users store a truth value, besides XSD's own.
const TRUE_WORDS: [&str; 6] = ["t", "T", "True", "TRUE", "y", "Y"];
const FALSE_WORDS: [&str; 6] = ["f", "F", "False", "FALSE", "n", "N"];

/// Refuses each mapping that declares a datatype which no value of its column could have.
pub(crate) fn check_datatypes(definitions: &[Definition]) -> Result<(), Diagnostics> {
    let (mut errors, mut reported) = (Diagnostics::default(), IndexSet::new());
    for Definition { mapping, span, object, .. } in definitions {
        let TermMap::Built { kind: TermKind::Typed(datatype), pieces } = object else { continue };
        let [Piece::Raw(operand)] = &pieces[..] else { continue };
        let column = column_of(&operand_for(operand, datatype.as_ref()));
        if parts(&column, Expr::null(column.ty), datatype.as_ref()).is_some() {
            continue;
        }
        let declared = short_name(datatype.as_ref());
        let message = if *datatype == WKT_LITERAL {
            format!(
                "mapping {mapping} declares {} as geo:wktLiteral, but its reference system has no EPSG code",
                name_of(&column)
            )
        } else {
            format!(
                "mapping {mapping} declares {} as {declared}, but it holds {}, which is never an {declared}",
                name_of(&column),
                content_of(&column),
            )
        };
        if reported.insert(message.clone()) {
            let hint = "convert the column in the mapping's SQL, or declare another datatype";
            errors.push(Diagnostic::error(message).at(span.clone()).hint(hint));
        }
    }
    errors.or(())
}

fn short_name(datatype: NamedNodeRef<'_>) -> String {
    format!("xsd:{}", datatype.as_str().rsplit('#').next().unwrap_or_default())
}

pub(super) fn name_of(column: &Column) -> String {
    let name = column.name().filter(|name| !name.is_empty());
    name.map_or("an expression".to_owned(), |name| format!("column `{name}`"))
}

fn content_of(column: &Column) -> String {
    match column.printed {
        Some(Printed::Money) => "money".to_owned(),
        Some(Printed::Interval) => "an interval".to_owned(),
        Some(Printed::Bits) => "a string of bits".to_owned(),
        Some(Printed::Uuid) => "a UUID".to_owned(),
        Some(Printed::Padded) | None => format!("an {}", short_name(column.datatype)),
    }
}

/// Casts money to a number in the database, which alone knows the locale that it prints in.
pub(super) fn operand_for(operand: &Operand, datatype: NamedNodeRef<'_>) -> Operand {
    match operand {
        Operand::Column { relation, column }
            if column.printed == Some(Printed::Money) && Rank::of(datatype).is_some() =>
        {
            let amount = column.wrapped("CAST(", " AS numeric)", Type::Decimal);
            let column = Arc::new(Column { always_valid: true, ..amount });
            Operand::Column { relation: *relation, column }
        }
        // The database would print the shape without its system, and perhaps the latitude first.
        Operand::Column { relation, column }
            if let (Some(Geometry::Converted { declared, to_wkb }), WKT_LITERAL) =
                (&column.geometry, datatype) =>
        {
            let stored = column.wrapped(&format!("{to_wkb}("), ")", Type::Text);
            let column = Arc::new(Column { geometry: Some(Geometry::Wkb(*declared)), ..stored });
            Operand::Column { relation: *relation, column }
        }
        _ => operand.clone(),
    }
}

/// Returns the operand's column. A constant counts as a column of its type.
pub(super) fn column_of(operand: &Operand) -> Arc<Column> {
    match operand {
        Operand::Column { column, .. } => column.clone(),
        Operand::Constant(value) => Arc::new(Column::new("", value.ty())),
    }
}

/// Builds the literal for `value`, which is the column's value and is not NULL.
pub(super) fn literal(column: &Column, value: Expr, datatype: NamedNodeRef<'_>) -> Term {
    let is_stored = value.as_const().is_none();
    let parts = parts(column, value.clone(), datatype).unwrap_or(vec![Part::raw(value)]);
    let mut term = Term::new(Some(Kind::typed(datatype)), parts);
    let is_whole = matches!(column.ty, Type::Int | Type::Bool) || column.scale == Some(0);
    term.notes.scale = match column.ty {
        Type::Date | Type::Timestamp | Type::Instant => column.scale.max(Some(USUAL_TIME_SCALE)),
        _ if is_whole => Some(0),
        _ => column.scale,
    };
    term.notes.stored = is_stored;
    term.notes.well_typed = column.always_valid
        && match (column.ty, datatype) {
            (Type::Bool | Type::Int | Type::Decimal, xsd::INTEGER) => is_whole,
            (Type::Bool | Type::Int | Type::Decimal, xsd::DECIMAL | xsd::DOUBLE) => true,
            (Type::Date | Type::Timestamp | Type::Instant, xsd::DATE | xsd::DATE_TIME) => true,
            _ => false,
        };
    term
}

/// Builds the lexical form, or returns `None` if no value of the column fits the datatype.
fn parts(column: &Column, value: Expr, datatype: NamedNodeRef<'_>) -> Option<Vec<Part>> {
    let suffixed = |suffix: &str| Some(vec![Part::raw(value.clone()), Part::Text(suffix.into())]);
    let placeholder = match (column.ty, datatype) {
        (Type::Int, xsd::BOOLEAN) => {
            return Some(vec![Part::Placeholder(value, Spelling::Boolean)]);
        }
        (Type::Text, WKT_LITERAL) => from_geometry(column, value)?,
        _ if datatype == column.datatype || !is_restricted(datatype) => value,
        // The column stays as it is, so joins and constants still use its index.
        (Type::Date, xsd::DATE_TIME) => return suffixed(MIDNIGHT),
        (Type::Date, xsd::DATE_TIME_STAMP) => return suffixed(&format!("{MIDNIGHT}Z")),
        (Type::Timestamp, xsd::DATE_TIME_STAMP) => return suffixed("Z"),
        (Type::Bool, _) => {
            Rank::of(datatype)?;
            Expr::case([(value, Expr::int(1))], Expr::int(0))
        }
        (Type::Int | Type::Decimal | Type::Double, _) => from_number(value, datatype)?,
        (Type::Date | Type::Timestamp | Type::Instant, _) => from_calendar(value, datatype)?,
        (Type::Text, _) => from_printed(column, value, datatype)?,
    };
    Some(vec![Part::raw(placeholder)])
}

/// Spells a column of WKB as WKT. Any other text is taken to be WKT already.
fn from_geometry(column: &Column, value: Expr) -> Option<Expr> {
    let declared = match column.geometry {
        Some(Geometry::InUnknownSystem) => return None,
        Some(Geometry::Wkb(declared)) => declared,
        None if column.datatype == xsd::HEX_BINARY => GeometryType::default(),
        _ => return Some(value),
    };
    Some(Expr::spatial(Spatial::SpellWkb(declared.wkb()), [value]))
}

fn convert(conversion: Conversion, value: Expr) -> Expr {
    Expr::local(Local::Convert(conversion), [spell(value)])
}

fn spell(value: Expr) -> Expr {
    Expr::op(Op::Spell, [value])
}

fn from_number(value: Expr, datatype: NamedNodeRef<'_>) -> Option<Expr> {
    let exact = match value.ty() {
        Type::Double => Expr::op(Op::ToDecimal, [value.clone()]),
        _ => value.clone(),
    };
    Some(match (Rank::of(datatype), datatype) {
        (Some(Rank::Float | Rank::Double), _) => value,
        (Some(Rank::Integer | Rank::Decimal), _) => exact,
        (_, xsd::BOOLEAN) => {
            let arm = |number: &str, word| {
                let number = Expr::Const(Value::Spelled(Type::Decimal, number.into()));
                (exact.clone().same(number), Expr::text(word))
            };
            Expr::case([arm("1", "true"), arm("0", "false")], spell(exact.clone()))
        }
        (_, xsd::G_YEAR) if exact.ty() == Type::Int => four_digit_year(exact),
        (_, xsd::G_YEAR) => {
            let is_whole = Expr::op(Op::Floor, [exact.clone()]).same(exact.clone());
            let is_year = Expr::and([Expr::op(Op::Valid, [exact.clone()]), is_whole]);
            Expr::case([(is_year, four_digit_year(exact.clone()))], spell(exact))
        }
        (_, xsd::DATE) if exact.ty() == Type::Int => eight_digit_date(exact),
        (_, xsd::G_MONTH | xsd::G_DAY) => {
            convert(Conversion::Calendar(CalendarType::of(datatype)?), exact)
        }
        _ => return None,
    })
}

/// Reads a number such as 20240309 as a date, as warehouses and CSV files often keep them.
fn eight_digit_date(number: Expr) -> Expr {
    let digits = spell(number.clone());
    let is = |how, bound| Expr::op(Op::Compare(how), [number.clone(), Expr::int(bound)]);
    let fits = [is(Comparison::GreaterOrEqual, 10_000_000), is(Comparison::Less, 100_000_000)];
    let [year, month, day] =
        [(1, 4), (5, 2), (7, 2)].map(|(start, length)| substring(&digits, start, length));
    let date = Expr::op(Op::Concat, [year, Expr::text("-"), month, Expr::text("-"), day]);
    Expr::case([(Expr::and(fits), date)], digits)
}

fn substring(text: &Expr, start: i64, length: i64) -> Expr {
    Expr::op(Op::Substring, [text.clone(), Expr::int(start), Expr::int(length)])
}

/// Pads a year to at least four digits after its sign.
fn four_digit_year(year: Expr) -> Expr {
    let padded = |(below, sign, zeros): (&str, &str, &str)| {
        let digits =
            Expr::op(Op::Substring, [spell(year.clone()), Expr::int(1 + sign.len() as i64)]);
        let below = eval::parse(year.ty(), below).map_or(Expr::null(year.ty()), Expr::Const);
        let is_below = Expr::op(Op::Compare(Comparison::Less), [year.clone(), below]);
        (is_below, Expr::op(Op::Concat, [Expr::text(&[sign, zeros].concat()), digits]))
    };
    let before = [("-999", "-", ""), ("-99", "-", "0"), ("-9", "-", "00"), ("0", "-", "000")];
    let after = [("10", "", "000"), ("100", "", "00"), ("1000", "", "0")];
    Expr::case(before.into_iter().chain(after).map(padded), spell(year.clone()))
}

fn from_calendar(value: Expr, datatype: NamedNodeRef<'_>) -> Option<Expr> {
    Some(match (value.ty(), datatype) {
        (Type::Date, xsd::DATE) | (_, xsd::DATE_TIME | xsd::DATE_TIME_STAMP) => value,
        (Type::Date, xsd::TIME) => return None,
        (_, xsd::DATE) => Expr::op(Op::ToDate, [value]),
        (_, xsd::G_YEAR) => {
            let year = four_digit_year(Expr::op(Op::Extract(Field::Year), [value.clone()]));
            let year = year.when(Expr::op(Op::Valid, [value.clone()]));
            Expr::op(Op::Coalesce, [year, spell(value)])
        }
        _ => convert(Conversion::Calendar(CalendarType::of(datatype)?), value),
    })
}

/// Converts a `Text` column, which may hold values of another type that the database printed.
fn from_printed(column: &Column, text: Expr, datatype: NamedNodeRef<'_>) -> Option<Expr> {
    let family = Family::of(KindRef::Typed(datatype));
    Some(match (column.printed, column.datatype) {
        (Some(Printed::Interval), _) | (_, xsd::TIME) => match datatype {
            xsd::DURATION | xsd::DAY_TIME_DURATION => convert(Conversion::Duration, text),
            xsd::YEAR_MONTH_DURATION if column.printed.is_some() => {
                convert(Conversion::YearMonthDuration, text)
            }
            // An interval below a day is printed as a time of day.
            xsd::TIME => text,
            _ => return None,
        },
        (_, xsd::HEX_BINARY) if datatype == xsd::BASE_64_BINARY => {
            convert(Conversion::Base64, text)
        }
        (_, xsd::G_YEAR) if family == Family::Number => text,
        (Some(Printed::Bits), _) if family == Family::Number => convert(Conversion::Bits, text),
        (Some(Printed::Bits), _) if family == Family::Bool => {
            let number = convert(Conversion::Bits, text);
            let arm = |digit, word| (number.clone().same(Expr::text(digit)), Expr::text(word));
            Expr::case([arm("1", "true"), arm("0", "false")], number.clone())
        }
        (Some(Printed::Money | Printed::Bits | Printed::Uuid), _)
        | (_, xsd::HEX_BINARY | xsd::G_YEAR) => return None,
        (Some(Printed::Padded), _) => from_text(convert(Conversion::Trim, text), datatype),
        (None, _) => from_text(text, datatype),
    })
}

/// Converts a text. One that is already a lexical form of the datatype stays as it is.
fn from_text(text: Expr, datatype: NamedNodeRef<'_>) -> Expr {
    let part = |start, length| substring(&text, start, length);
    match (datatype, CalendarType::of(datatype)) {
        (xsd::BOOLEAN, _) => {
            let arm = |words: &[&str], word| (text.clone().one_of(words), Expr::text(word));
            Expr::case([arm(&TRUE_WORDS, "true"), arm(&FALSE_WORDS, "false")], text.clone())
        }
        (xsd::DATE, _) => {
            let has_time = [part(11, 1).one_of(&["T", " "]), part(8, 1).one_of(&["-"])];
            Expr::case([(Expr::and(has_time), part(1, 10))], text.clone())
        }
        (_, Some(to)) => convert(Conversion::Calendar(to), text),
        _ => text,
    }
}
