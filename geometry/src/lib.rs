//! Computes GeoSPARQL's operations on shapes, one row at a time.
//!
//! Relations and set operations are planar, in the reference system of their first argument.
//! Measures are on the WGS 84 spheroid, in whatever system a shape is. The algorithms are those of
//! `geo` and its family, and no system library is needed.
//!
//! This crate knows no SPARQL, SQL or Arrow. It is internal to ontolake.

mod accessor;
mod buffer;
mod call;
mod crs;
mod derive;
mod format;
mod index;
mod matrix;
mod measure;
mod noding;
mod overlay;
mod parts;
mod planar;
mod proximity;
mod shape;
mod sphere;
#[cfg(test)]
mod tests;
mod unit;

pub use geo::{Coord, Rect};

pub use self::call::Call;
pub use self::crs::{has_northing_first, system_named};
pub use self::format::split_system;
pub use self::index::Index;
pub use self::proximity::{METRES_PER_DEGREE, Proximity, Target};
pub use self::shape::{Shape, WIDEST_LONGITUDE};
pub use self::unit::Unit;
