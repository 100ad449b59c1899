//! Sums up what footers and table logs say of a column's values, for ordering joins.

use datafusion::common::ScalarValue;
use ontolake_catalog::schema::Column;
use ontolake_catalog::value::Type;

use super::prune::ColumnBounds;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct ColumnStatistics {
    /// The least and the greatest value, as [`position`] maps them to numbers.
    pub range: Option<(f64, f64)>,
    /// The estimated number of distinct values.
    pub distinct: Option<f64>,
}

/// Maps a number to itself, a date to days and a timestamp to microseconds.
pub(crate) fn position(value: &ScalarValue) -> Option<f64> {
    use ScalarValue as S;
    let scaled = |digits: f64, scale: &i8| digits / 10_f64.powi((*scale).into());
    Some(match value {
        S::Decimal64(digits, _, scale) => scaled((*digits)? as f64, scale),
        S::Decimal128(digits, _, scale) => scaled((*digits)? as f64, scale),
        S::Date32(days) => (*days)?.into(),
        S::TimestampSecond(time, _) => (*time)? as f64 * 1e6,
        S::TimestampMillisecond(time, _) => (*time)? as f64 * 1e3,
        S::TimestampMicrosecond(time, _) => (*time)? as f64,
        S::TimestampNanosecond(time, _) => (*time)? as f64 / 1e3,
        number if number.data_type().is_numeric() => {
            let double = number.cast_to(&arrow::datatypes::DataType::Float64).ok()?;
            f64::try_from(double).ok().filter(|it| it.is_finite())?
        }
        _ => return None,
    })
}

impl ColumnStatistics {
    /// Computes the range that covers all `extents`, if each of them is known.
    pub fn of(extents: impl Iterator<Item = ColumnBounds>) -> ColumnStatistics {
        let mut range = Some((f64::INFINITY, f64::NEG_INFINITY));
        for extent in extents {
            let Some((least, most)) = range else { break };
            range = match extent {
                ColumnBounds::Unknown | ColumnBounds::Within(_) => None,
                ColumnBounds::Null => range,
                ColumnBounds::Between(a, b) => {
                    position(&a).zip(position(&b)).map(|(a, b)| (least.min(a), most.max(b)))
                }
            };
        }
        ColumnStatistics { range: range.filter(|(least, most)| least <= most), distinct: None }
    }

    /// Records these statistics on the column of a table that has about `rows` rows.
    pub fn describe(self, column: &mut Column, rows: Option<u64>) {
        let is_whole = matches!(column.ty, Type::Int | Type::Date);
        let span = self.range.filter(|_| is_whole).map(|(least, most)| most - least + 1.0);
        let distinct = span.into_iter().chain(self.distinct).reduce(f64::min);
        column.distinct = distinct.map(|it| (it as u64).min(rows.unwrap_or(u64::MAX)).max(1));
        column.range = self.range;
    }
}
