//! Converts terms to the Arrow types that suit their datatypes.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, BooleanArray, Date32Array, Decimal128Array, Float64Array, Int64Array,
    RecordBatch, RecordBatchOptions, StringArray, StructArray, TimestampMicrosecondArray,
    TimestampNanosecondArray,
};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Date32Type, Field, Fields, Schema, SchemaRef, TimeUnit};
use chrono::{DateTime, FixedOffset, NaiveDate, NaiveTime, TimeDelta, Timelike, Utc};
use ontolake_catalog::value::Type;
use ontolake_connectors::arrow_types::decimal::POWERS_OF_TEN;
use ontolake_connectors::{ColumnType, arrow_types};
use ontolake_sparql::term::{Kind, KindRef};

use super::{Batch, Column, blank_label};
use crate::error::{Error, Result};

const PRECISION: u8 = 38;

/// Chooses the columns' Arrow types. With `structs`, a variable of mixed kinds is a struct.
pub(crate) fn schema(columns: &[Column], structs: bool) -> SchemaRef {
    let fields = columns.iter().map(|column| {
        let facts = match &column.kind {
            None => vec![("rdf.kind", "mixed")],
            Some(Kind::Iri) => vec![("rdf.kind", "iri")],
            Some(Kind::Blank) => vec![("rdf.kind", "blank")],
            Some(Kind::Typed(datatype)) => {
                vec![("rdf.kind", "literal"), ("rdf.datatype", datatype.as_str())]
            }
            Some(Kind::Tagged(tag)) => vec![("rdf.kind", "literal"), ("rdf.language", &**tag)],
        };
        let metadata: HashMap<_, _> =
            facts.into_iter().map(|(key, value)| (key.to_owned(), value.to_owned())).collect();
        let ty = match column.kind {
            None if structs => DataType::Struct(term_fields()),
            _ => natural_type(column),
        };
        Field::new(&column.name, ty, true).with_metadata(metadata)
    });
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

fn natural_type(column: &Column) -> DataType {
    let scale = column.scale.or((column.ty == Some(Type::Int)).then_some(0));
    match column.value_type {
        Some(Type::Decimal) if scale.is_some_and(|it| it >= PRECISION.into()) => DataType::Utf8,
        value_type => arrow_types::natural_type(value_type.unwrap_or(Type::Text), scale),
    }
}

fn term_fields() -> Fields {
    let field = |name| Field::new(name, DataType::Utf8, true);
    ["kind", "value", "datatype", "language"].map(field).into_iter().collect()
}

/// Converts a batch. Each field takes the column of its name, whatever that column's kind.
pub(super) fn convert(batch: &Batch, schema: &SchemaRef) -> Result<RecordBatch> {
    let arrays = schema.fields().iter().map(|field| -> Result<ArrayRef> {
        let place = batch.columns.iter().position(|column| column.name == *field.name());
        let place = place
            .ok_or_else(|| Error::execution(format_args!("the answer has no ?{}", field.name())))?;
        natural_column(batch, place, field)
    });
    let options = RecordBatchOptions::new().with_row_count(Some(batch.len()));
    RecordBatch::try_new_with_options(schema.clone(), arrays.collect::<Result<_>>()?, &options)
        .map_err(Error::arrow)
}

/// Gives one column of a batch in the type of `field`. A value that would change is an error.
pub(crate) fn natural_column(batch: &Batch, place: usize, field: &Field) -> Result<ArrayRef> {
    if let Some(array) = without_text(batch, place, field.data_type()) {
        return Ok(array);
    }
    let texts = &lexical_forms(batch, place);
    Ok(match field.data_type() {
        DataType::Boolean => Arc::new(parsed::<_, BooleanArray>(field, texts, boolean)?),
        DataType::Int64 => {
            Arc::new(parsed::<_, Int64Array>(field, texts, |text| text.parse::<i64>().ok())?)
        }
        DataType::Float64 => {
            let is_mixed = batch.columns[place].kind.is_none();
            Arc::new(parsed::<_, Float64Array>(field, texts, |text| double(text, is_mixed))?)
        }
        DataType::Date32 => Arc::new(parsed::<_, Date32Array>(field, texts, |text| {
            date(text).filter(|_| split_zone(text).1 == 0).map(Date32Type::from_naive_date)
        })?),
        DataType::Decimal128(_, scale) => {
            let numbers: Decimal128Array =
                parsed(field, texts, |text| decimal(text, *scale as usize))?;
            Arc::new(numbers.with_data_type(field.data_type().clone()))
        }
        DataType::Timestamp(TimeUnit::Nanosecond, _) => {
            let nanos = |text: &str| moment(text)?.timestamp_nanos_opt();
            let moments: TimestampNanosecondArray = parsed(field, texts, nanos)?;
            Arc::new(moments.with_data_type(field.data_type().clone()))
        }
        DataType::Timestamp(..) => {
            let moments: TimestampMicrosecondArray = parsed(field, texts, microseconds)?;
            Arc::new(moments.with_data_type(field.data_type().clone()))
        }
        DataType::Struct(_) => Arc::new(terms(batch, place, texts)),
        DataType::Utf8 => Arc::new(texts.clone()),
        other => cast(texts, other).map_err(Error::arrow)?,
    })
}

/// Converts native values to the type `to`, if that needs no spelling. It also gives `None` if a
/// value does not fit, which the conversion through text then reports.
fn without_text(batch: &Batch, column: usize, to: &DataType) -> Option<ArrayRef> {
    let (array, ty) = (batch.array(column)?, batch.array_type(column));
    match (ty, to) {
        (Type::Bool, DataType::Boolean)
        | (Type::Int | Type::Decimal, DataType::Int64)
        | (Type::Double, DataType::Float64)
        | (Type::Date, DataType::Date32)
        | (Type::Timestamp, DataType::Timestamp(_, None))
        | (Type::Instant, DataType::Timestamp(_, Some(_)))
        | (Type::Decimal, DataType::Decimal128(..)) => arrow_types::natural(array, ty, to).ok(),
        (Type::Int, DataType::Decimal128(..)) => {
            let form = ColumnType { ty: Type::Decimal, data_type: to.clone() };
            arrow_types::convert(array, &form).ok()
        }
        _ => None,
    }
}

fn lexical_forms(batch: &Batch, column: usize) -> StringArray {
    if !matches!(batch.columns[column].kind, None | Some(Kind::Blank)) {
        return batch.texts(column).clone();
    }
    let lexical = |(kind, text): (KindRef<'_>, &str)| match kind {
        KindRef::Blank => format!("_:{}", blank_label(text)),
        _ => text.to_owned(),
    };
    (0..batch.len()).map(|row| batch.cell(column, row).map(lexical)).collect()
}

fn terms(batch: &Batch, column: usize, texts: &StringArray) -> StructArray {
    let part = |of: fn(KindRef<'_>) -> Option<&str>| -> ArrayRef {
        let parts = (0..batch.len()).map(|row| of(batch.cell(column, row)?.0));
        Arc::new(parts.collect::<StringArray>())
    };
    let kinds = part(|kind| match kind {
        KindRef::Iri => Some("iri"),
        KindRef::Blank => Some("blank"),
        _ => Some("literal"),
    });
    let datatypes = part(|kind| Some(kind.datatype()?.as_str()));
    let languages = part(|kind| if let KindRef::Tagged(tag) = kind { Some(tag) } else { None });
    let parts = vec![kinds, Arc::new(texts.clone()), datatypes, languages];
    StructArray::new(term_fields(), parts, texts.nulls().cloned())
}

fn parsed<T, A: FromIterator<Option<T>>>(
    field: &Field,
    texts: &StringArray,
    parse: impl Fn(&str) -> Option<T>,
) -> Result<A> {
    let misfit = |text: &str| {
        let (name, ty) = (field.name(), field.data_type());
        Error::execution(format_args!(
            "the value `{text}` of ?{name} does not fit the Arrow type {ty}"
        ))
        .hint(format!("select `STR(?{name})` to get it as text"))
    };
    texts
        .iter()
        .map(|text| text.map(|text| parse(text).ok_or_else(|| misfit(text))).transpose())
        .collect()
}

fn boolean(text: &str) -> Option<bool> {
    match text {
        "true" | "1" => Some(true),
        "false" | "0" => Some(false),
        _ => None,
    }
}

/// Parses a double. In a column of mixed kinds, an integer must not lose digits by that.
fn double(text: &str, is_mixed: bool) -> Option<f64> {
    let number: f64 = text.parse().ok()?;
    let is_rounded = is_mixed && text.parse::<i128>().is_ok_and(|whole| whole != number as i128);
    (!is_rounded).then_some(number)
}

fn decimal(text: &str, scale: usize) -> Option<i128> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let fraction =
        Some(fraction.trim_end_matches('0')).filter(|fraction| fraction.len() <= scale)?;
    let digits = whole.strip_prefix(['-', '+']).unwrap_or(whole);
    let number = digits.bytes().chain(fraction.bytes()).try_fold(0u128, |number, digit| {
        number.checked_mul(10)?.checked_add(char::from(digit).to_digit(10)?.into())
    })?;
    let number = number.checked_mul(POWERS_OF_TEN.get(scale - fraction.len())?.unsigned_abs())?;
    let fits = number < POWERS_OF_TEN[usize::from(PRECISION)].unsigned_abs();
    let has_digit = text.bytes().any(|byte| byte.is_ascii_digit());
    (fits && has_digit)
        .then(|| if whole.starts_with('-') { -(number as i128) } else { number as _ })
}

/// Drops a decimal's trailing zeros, so that `7.90` becomes `7.9` and `2.0` becomes `2`.
pub(crate) fn decimal_without_zeros(text: &str) -> &str {
    if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.') } else { text }
}

/// Splits a date or a time from its time zone, which it gives in seconds ahead of UTC.
fn split_zone(text: &str) -> (&str, i64) {
    let offset = || {
        let (rest, zone) = text.split_at_checked(text.len().checked_sub("+00:00".len())?)?;
        let zone: FixedOffset = zone.contains(':').then(|| zone.parse().ok())??;
        Some((rest, zone.local_minus_utc().into()))
    };
    offset().unwrap_or((text.trim_end_matches('Z'), 0))
}

/// Gives the day that is written, whatever the time zone.
fn date(text: &str) -> Option<NaiveDate> {
    let mut fields = split_zone(text).0.rsplitn(3, '-');
    let (day, month, year) = (fields.next()?, fields.next()?, fields.next()?);
    NaiveDate::from_ymd_opt(year.parse().ok()?, month.parse().ok()?, day.parse().ok()?)
}

fn moment(text: &str) -> Option<DateTime<Utc>> {
    let (local, offset) = split_zone(text);
    let (day, time) = local.split_once('T')?;
    let local = date(day)?.and_time(time.parse::<NaiveTime>().ok()?);
    local.and_utc().checked_sub_signed(TimeDelta::try_seconds(offset)?)
}

fn microseconds(text: &str) -> Option<i64> {
    let moment = moment(text).filter(|it| it.nanosecond().is_multiple_of(1000))?;
    Some(moment.timestamp_micros())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_zone_moves_a_timestamp_but_not_a_date() {
        let hour = 3_600_000_000;
        for (text, micros) in
            [("T01:00:00", hour), ("T01:00:00Z", hour), ("T01:00:00-02:00", 3 * hour)]
        {
            assert_eq!(microseconds(&format!("1970-01-01{text}")), Some(micros), "{text}");
        }
        assert_eq!(microseconds("1970-01-01T00:00:00.0000001"), None);
        for text in ["2024-03-09", "2024-03-09Z", "2024-03-09-12:00"] {
            assert_eq!(date(text), NaiveDate::from_ymd_opt(2024, 3, 9), "{text}");
        }
    }

    #[test]
    fn a_decimal_fits_exactly_or_not_at_all() {
        let nines = "9".repeat(36);
        for (text, number) in [("-1.50", -150), ("+.5", 50), ("7", 700), ("-0.010", -1)] {
            assert_eq!(decimal(text, 2), Some(number), "{text}");
        }
        assert_eq!(decimal(&nines, 2), Some(10i128.pow(38) - 100));
        for text in ["", "-", ".", "1.005", "1e3", "--1", "1.-1", "NaN", &format!("1{nines}")] {
            assert_eq!(decimal(text, 2), None, "{text}");
        }
    }
}
