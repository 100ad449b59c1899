//! Defines the Arrow types in which values travel.
//!
//! A [`Type`](ontolake_catalog::value::Type) has one or more *forms*, and an array's `DataType`
//! says which of them it is in.
//!
//! | Type | Native forms | Spelled form |
//! |---|---|---|
//! | `Bool`, `Int`, `Double`, `Text` | `Boolean`, `Int64`, `Float64`, `Utf8View` | |
//! | `Decimal` | `Decimal64`, `Decimal128`, `Decimal256` | `Utf8View` |
//! | `Date` | `Date32` | `Utf8View` |
//! | `Timestamp`, `Instant` | `Timestamp` in microseconds or nanoseconds; `Int64` microseconds since 2000 | `Utf8View` |
//!
//! The greatest integer of a native decimal stands for NaN. The greatest and least integers of a
//! native date, or of a timestamp in microseconds, stand for `infinity` and `-infinity`. So in every
//! native form, Arrow's equality is `Op::Same` and Arrow's order is that of `Aggregate::Min`. The
//! spelled form holds whatever a database may: any precision, infinite decimals and `0000-00-00`.

mod builder;
mod column_type;
mod convert;
pub mod decimal;
mod import;
mod natural;
mod reader;
pub mod temporal;

pub use self::builder::array_of;
pub(crate) use self::builder::{Builder, Cell};
pub use self::column_type::{ColumnType, arrow_schema};
pub use self::convert::{cast, convert, parsed, spelled};
pub(crate) use self::import::canonical;
pub use self::import::{GEOMETRY, column, imported};
pub use self::natural::{natural, natural_type};
pub use self::reader::Reader;
