//! Pairs a type with the Arrow form in which a column holds it.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef, TimeUnit};
use ontolake_catalog::value::{Type, Value};
use serde::{Deserialize, Serialize};

use super::decimal::{self, Digits};
use super::temporal::{self, Epoch};

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ColumnType {
    pub ty: Type,
    #[serde(with = "as_text")]
    pub data_type: DataType,
}

impl ColumnType {
    /// The form that holds every value of the type.
    pub fn general(ty: Type) -> ColumnType {
        let data_type = match ty {
            Type::Bool => DataType::Boolean,
            Type::Int => DataType::Int64,
            Type::Double => DataType::Float64,
            _ => DataType::Utf8View,
        };
        ColumnType { ty, data_type }
    }

    /// The narrowest form for decimals of `size` digits before the point and `scale` after it.
    pub fn decimal(size: u32, scale: u32) -> ColumnType {
        let data_type = match size.saturating_add(scale).max(1) {
            precision @ ..=18 => DataType::Decimal64(precision as u8, scale as i8),
            precision @ 19..=38 => DataType::Decimal128(precision as u8, scale as i8),
            precision @ 39..=76 => DataType::Decimal256(precision as u8, scale as i8),
            _ => DataType::Utf8View,
        };
        ColumnType { ty: Type::Decimal, data_type }
    }

    /// The native form of a date or timestamp, where a timestamp counts from `epoch`.
    /// Any other type gets its general form.
    pub fn temporal(ty: Type, epoch: Epoch) -> ColumnType {
        let data_type = match (ty, epoch) {
            (Type::Date, _) => DataType::Date32,
            (Type::Timestamp | Type::Instant, Epoch::Postgres) => DataType::Int64,
            (Type::Timestamp, _) => DataType::Timestamp(TimeUnit::Microsecond, None),
            (Type::Instant, _) => DataType::Timestamp(TimeUnit::Microsecond, Some("+00:00".into())),
            _ => return ColumnType::general(ty),
        };
        ColumnType { ty, data_type }
    }

    /// The form of a timestamp in nanoseconds, which holds only the years 1678 to 2261.
    pub fn nanoseconds(ty: Type) -> ColumnType {
        let zone = (ty == Type::Instant).then(|| "+00:00".into());
        ColumnType { ty, data_type: DataType::Timestamp(TimeUnit::Nanosecond, zone) }
    }

    /// The form that [`imported`](super::imported) gives to the field's arrays.
    pub fn of_field(field: &Field) -> ColumnType {
        ColumnType::of_data_type(field.data_type())
    }

    pub(super) fn of_data_type(data_type: &DataType) -> ColumnType {
        use DataType::*;
        match data_type {
            Dictionary(_, values) => ColumnType::of_data_type(values),
            Boolean => ColumnType::general(Type::Bool),
            UInt64 => ColumnType::decimal(20, 0),
            _ if data_type.is_integer() => ColumnType::general(Type::Int),
            _ if data_type.is_floating() => ColumnType::general(Type::Double),
            Decimal32(p, s) | Decimal64(p, s) | Decimal128(p, s) | Decimal256(p, s) => {
                let size = (i32::from(*p) - i32::from(*s)).max(0);
                ColumnType::decimal(size.unsigned_abs(), (*s).max(0).unsigned_abs().into())
            }
            Date32 | Date64 => ColumnType::temporal(Type::Date, Epoch::Unix),
            Timestamp(TimeUnit::Nanosecond, None) => ColumnType::nanoseconds(Type::Timestamp),
            Timestamp(TimeUnit::Nanosecond, Some(_)) => ColumnType::nanoseconds(Type::Instant),
            Timestamp(_, None) => ColumnType::temporal(Type::Timestamp, Epoch::Unix),
            Timestamp(_, Some(_)) => ColumnType::temporal(Type::Instant, Epoch::Unix),
            _ => ColumnType::general(Type::Text),
        }
    }

    /// The narrowest form that holds all the values, which is native if one does.
    pub fn of_values<'a>(ty: Type, values: impl Iterator<Item = &'a Value>) -> ColumnType {
        ColumnType::of_spellings(ty, values.filter_map(Value::as_str))
    }

    pub(super) fn of_spellings<'a>(ty: Type, mut texts: impl Iterator<Item = &'a str>) -> Self {
        let native = match ty {
            Type::Decimal => texts
                .filter(|text| *text != decimal::NAN)
                .try_fold((0, 0), |(size, scale), text| {
                    let Digits { whole, fraction, .. } = Digits::of(text)?;
                    Some((whole.len().max(size), fraction.len().max(scale)))
                })
                .and_then(|(size, scale)| {
                    Some(ColumnType::decimal(size.try_into().ok()?, scale.try_into().ok()?))
                }),
            Type::Date => texts
                .all(|text| temporal::parse_date(text).is_some())
                .then(|| ColumnType::temporal(ty, Epoch::Unix)),
            Type::Timestamp | Type::Instant => texts
                .try_fold(Epoch::Unix, |least, text| {
                    let holds =
                        |epoch: &Epoch| temporal::parse_timestamp(text, ty, *epoch).is_some();
                    [least, Epoch::Postgres].into_iter().find(holds)
                })
                .map(|epoch| ColumnType::temporal(ty, epoch)),
            _ => None,
        };
        native.unwrap_or_else(|| ColumnType::general(ty))
    }

    /// A form that holds the values of both, which must be of one type.
    pub fn common(&self, other: &ColumnType) -> ColumnType {
        if self == other {
            return self.clone();
        }
        if [self, other].iter().any(|form| form.is_spelled() || form.is_in_nanoseconds()) {
            return ColumnType::general(self.ty);
        }
        match (self.ty, self.digits(), other.digits()) {
            (Type::Decimal, Some(a), Some(b)) => ColumnType::decimal(a.0.max(b.0), a.1.max(b.1)),
            _ => ColumnType::temporal(self.ty, Epoch::Postgres),
        }
    }

    /// Whether this holds decimals, dates or timestamps as text, which does not sort by value.
    pub fn is_spelled(&self) -> bool {
        self.ty != Type::Text && self.data_type == DataType::Utf8View
    }

    pub fn is_in_nanoseconds(&self) -> bool {
        matches!(self.data_type, DataType::Timestamp(TimeUnit::Nanosecond, _))
    }

    /// Returns the most digits before and after the point, for an `Int` or a native decimal.
    pub fn digits(&self) -> Option<(u32, u32)> {
        match self.data_type {
            DataType::Int64 if self.ty == Type::Int => Some((19, 0)),
            DataType::Decimal64(p, s) | DataType::Decimal128(p, s) | DataType::Decimal256(p, s) => {
                let scale = u32::try_from(s).ok()?;
                Some((u32::from(p).saturating_sub(scale), scale))
            }
            _ => None,
        }
    }
}

/// The schema of a statement's batches: nullable columns `c0`, `c1` and so on.
pub fn arrow_schema(types: &[ColumnType]) -> SchemaRef {
    let field = |(i, column): (usize, &ColumnType)| {
        Field::new(format!("c{i}"), column.data_type.clone(), true)
    };
    Arc::new(Schema::new(types.iter().enumerate().map(field).collect::<Vec<_>>()))
}

mod as_text {
    use arrow::datatypes::DataType;
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(data_type: &DataType, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(data_type)
    }

    pub fn deserialize<'a, D: Deserializer<'a>>(input: D) -> Result<DataType, D::Error> {
        String::deserialize(input)?.parse().map_err(D::Error::custom)
    }
}
