//! Converts texts to typed arrays, once it is known how a column is written.

use std::borrow::Cow;

use arrow::array::{Array, ArrayRef, AsArray, StringBuilder};
use arrow::datatypes::{DataType, Field, TimeUnit};
use chrono::Timelike;
use chrono::format::StrftimeItems;
use datafusion::common::ScalarValue;
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::project::Table;
use ontolake_connectors::arrow_types;

use super::record::Written;
use super::spelling::{Moment, Number, Order, formatted, is_special, moment, number, truth};
use crate::sources::lake::{Result, evolution, fault};

/// These texts stand for NULL in a column that is not text.
const MARKERS: [&str; 10] = ["", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "None", "\\N", "-"];
/// A spreadsheet shows these for a formula that has no value. They stand for NULL too.
pub(super) const FORMULA_ERRORS: [&str; 6] =
    ["#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"];

/// A table's settings for reading its values: date formats, NULL markers and decimal mark.
#[derive(Clone, Debug)]
pub(in crate::sources::lake) struct Cells {
    formats: Vec<String>,
    nulls: Option<Vec<String>>,
    pub(super) point: Option<char>,
}

/// The way in which one column's values are written.
#[derive(Clone, Debug)]
pub(super) struct Syntax {
    pub field: Field,
    pub point: char,
    /// The order of day and month. Without it, a date that depends on the order is refused.
    pub order: Option<Order>,
    /// The currency sign or the `%` that the column's numbers have.
    pub unit: Option<char>,
}

impl Cells {
    pub fn new(declared: &Table) -> Result<Cells> {
        if let Some(format) =
            declared.date_formats.iter().find(|it| StrftimeItems::new(it).parse().is_err())
        {
            let error = fault(format_args!("`{format}` is no valid `date_format`"));
            return Err(error.hint("write one such as `%d/%m/%Y` or `%Y%m%d %H:%M:%S`"));
        }
        let (formats, nulls) = (declared.date_formats.clone(), declared.nulls.clone());
        Ok(Cells { formats, nulls, point: declared.decimal })
    }

    pub(super) fn is_null(&self, text: &str, as_text: bool) -> bool {
        match &self.nulls {
            Some(nulls) => nulls.iter().any(|null| null == text) || !as_text && text.is_empty(),
            None if as_text => false,
            None => text.len() <= 4 && MARKERS.contains(&text) || FORMULA_ERRORS.contains(&text),
        }
    }

    /// Parses a date or a time in one of the table's declared formats.
    pub(super) fn formatted(&self, text: &str) -> Option<Moment> {
        self.formats.iter().find_map(|format| formatted(text, format))
    }

    fn moment(&self, text: &str, order: Option<Order>) -> Option<Moment> {
        let free = || match order {
            Some(order) => moment(text, order),
            None => moment(text, Order::DayFirst)
                .filter(|it| moment(text, Order::MonthFirst) == Some(*it)),
        };
        let compact = || formatted(text, "%Y%m%d").filter(|_| text.len() == 8);
        self.formatted(text).or_else(free).or_else(compact).filter(|moment| !moment.is_vague)
    }

    /// Respells the text so that Arrow can parse it, if it is a value of the column.
    fn plain<'t>(&self, text: &'t str, written: Written, syntax: &Syntax) -> Option<Cow<'t, str>> {
        let point = if written == Written::Bare { '.' } else { syntax.point };
        let number = || number(text, point).filter(|number| has_unit(number, syntax.unit));
        Some(match syntax.field.data_type() {
            DataType::Boolean if matches!(text, "0" | "1") => text.into(),
            DataType::Boolean => truth(text).map(|_| text)?.into(),
            DataType::Int64 if text.parse::<i64>().is_ok() => text.into(),
            DataType::Int64 => {
                let plain = number()?.plain;
                let (whole, fraction) = plain.split_once('.').unwrap_or((&plain, ""));
                whole
                    .parse::<i64>()
                    .ok()
                    .filter(|_| fraction.bytes().all(|b| b == b'0'))?
                    .to_string()
                    .into()
            }
            DataType::Float64 if is_special(text) => text.into(),
            DataType::Float64 => number()?.plain.into(),
            DataType::Decimal128(precision, scale) => {
                let (number, scale) = (number()?, usize::try_from(*scale).ok()?);
                let fits = number.scale <= scale && number.whole + scale <= usize::from(*precision);
                (fits && !number.has_exponent).then_some(number.plain)?.into()
            }
            data_type => {
                let Moment { at, has_zone, .. } = self.moment(text, syntax.order)?;
                match data_type {
                    DataType::Date32 if at == at.date().into() && !has_zone => {
                        at.date().to_string()
                    }
                    DataType::Timestamp(unit, zone) if zone.is_some() || !has_zone => {
                        let fits = match unit {
                            TimeUnit::Nanosecond => at.and_utc().timestamp_nanos_opt().is_some(),
                            _ => at.nanosecond().is_multiple_of(1000),
                        };
                        fits.then(|| format!("{at:?}"))?
                    }
                    _ => return None,
                }
                .into()
            }
        })
    }

    pub(super) fn push(
        &self,
        cell: Option<(&str, Written)>,
        syntax: &Syntax,
        texts: &mut StringBuilder,
    ) -> Result<()> {
        let as_text = *syntax.field.data_type() == DataType::Utf8;
        let cell = cell.map(|(text, written)| (if as_text { text } else { text.trim() }, written));
        match cell.filter(|(text, _)| !self.is_null(text, as_text)) {
            None => texts.append_null(),
            Some((text, _)) if as_text => texts.append_value(text),
            Some((text, written)) => {
                texts.append_value(
                    self.plain(text, written, syntax).ok_or_else(|| misfit(text, &syntax.field))?,
                );
            }
        }
        Ok(())
    }

    /// Returns the syntax of a column whose values were not sampled.
    pub(super) fn plain_syntax(&self, field: &Field) -> Syntax {
        Syntax { field: field.clone(), point: self.point.unwrap_or('.'), order: None, unit: None }
    }

    /// Converts the array to the type that its column is declared to have.
    pub fn convert(&self, array: &ArrayRef, field: &Field) -> Result<ArrayRef> {
        if array.data_type() == field.data_type() {
            return Ok(array.clone());
        }
        let written =
            if *array.data_type() == DataType::Utf8 { Written::Cell } else { Written::Bare };
        let texts = evolution::texts(array).map_err(fault)?;
        let syntax = self.plain_syntax(field);
        let mut plain = StringBuilder::new();
        for text in texts.as_string::<i32>() {
            self.push(text.map(|text| (text, written)), &syntax, &mut plain)?;
        }
        arrow_types::cast(&plain.finish(), field.data_type()).map_err(fault)
    }

    /// Parses the value in a partition's folder name.
    pub fn scalar(&self, text: Option<&str>, field: &Field) -> Result<ScalarValue> {
        let text = ScalarValue::from(text).to_array().map_err(fault)?;
        ScalarValue::try_from_array(&self.convert(&text, field)?, 0).map_err(fault)
    }
}

/// Whether the number belongs in a column of this unit. An amount may lack its currency sign, but
/// `12` among percentages may mean 12 % or 1200 %.
pub(super) fn has_unit(number: &Number, unit: Option<char>) -> bool {
    let is_zero = || !number.plain.contains(|c: char| matches!(c, '1'..='9'));
    number.unit == unit || number.unit.is_none() && (unit != Some('%') || is_zero())
}

fn misfit(text: &str, field: &Field) -> Diagnostic {
    let (name, text) = (field.name(), &text[..text.floor_char_boundary(60)]);
    let (kind, setting) = match field.data_type() {
        DataType::Boolean => ("a boolean".to_owned(), "null"),
        DataType::Int64 => ("an integer".to_owned(), "null"),
        DataType::Float64 => ("a number".to_owned(), "decimal"),
        DataType::Decimal128(_, scale) => {
            (format!("a decimal of up to {scale} fractional digits"), "decimal")
        }
        DataType::Date32 => ("a date".to_owned(), "date_format"),
        DataType::Timestamp(TimeUnit::Nanosecond, _) => {
            ("a timestamp of the years 1678 to 2261, as nanoseconds need".to_owned(), "null")
        }
        _ => ("a timestamp in whole microseconds".to_owned(), "date_format"),
    };
    fault(format_args!("column `{name}` has `{text}`, which is not {kind}")).hint(match setting {
        "null" => format!("set the table's `types.{name}` or `null`"),
        _ => format!("set the table's `types.{name}`, `null` or `{setting}`"),
    })
}
