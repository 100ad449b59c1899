//! Defines what a database with a spatial extension is asked about shapes.

use ontolake_catalog::spatial::{Relation, Srid, Wkb};
use ontolake_geometry::{Proximity, Rect, Shape, Unit};

use super::dialect::list;
use super::{Dialect, Scalar, Select};

/// A shape in a statement. It is no [`Scalar`], since a statement never returns it.
pub enum SqlShape {
    Column(Scalar, Wkb),
    /// A point with this easting and northing.
    Point([Scalar; 2], Srid),
    Constant(Shape),
}

/// The conditions that together pick the rows which can be among the nearest few. No row meets both.
pub struct Nearest {
    /// This holds near the constant and for the rows that have no distance. An index serves it.
    pub near: Scalar,
    /// This holds for the empty shapes, if there are too few others.
    pub empty: Scalar,
}

/// The spatial part of a [`SqlDialect`](super::dialect::SqlDialect). A method declines with `None`.
pub(crate) trait SpatialDialect {
    fn relation(&self, relation: Relation, shapes: &[SqlShape; 2]) -> Option<Scalar>;

    fn distance(&self, shapes: &[SqlShape; 2], unit: Unit) -> Option<Scalar>;

    /// Writes a test that an index serves, and that is true just where the shapes are that near.
    fn within_distance(&self, shapes: &[SqlShape; 2], near: Proximity) -> Option<String>;

    /// Writes a test that is true at least where the shape's bounding box meets one of `boxes`.
    fn in_boxes(&self, shape: &SqlShape, boxes: &[Rect]) -> Option<Scalar>;

    /// `rows` is the FROM and WHERE clauses of a query, in which no shape is NULL.
    fn nearest(&self, shapes: &[SqlShape; 2], rows: &str, count: u64) -> Option<Nearest>;
}

impl Dialect {
    pub fn relation(&self, relation: Relation, shapes: &[SqlShape; 2]) -> Option<Scalar> {
        self.checked(self.system.spatial()?.relation(relation, shapes)?)
    }

    pub fn distance(&self, shapes: &[SqlShape; 2], unit: Unit) -> Option<Scalar> {
        self.checked(self.system.spatial()?.distance(shapes, unit)?)
    }

    /// Gives a comparison of the shapes' distance a form that an index serves, if it has one.
    pub fn indexed(&self, comparison: Scalar, shapes: &[SqlShape; 2], near: Proximity) -> Scalar {
        let filter = self.system.spatial().and_then(|it| it.within_distance(shapes, near));
        Scalar { filter: filter.map(Into::into).or(comparison.filter), ..comparison }
    }

    pub fn in_boxes(&self, shape: &SqlShape, boxes: &[Rect]) -> Option<Scalar> {
        self.checked(self.system.spatial()?.in_boxes(shape, boxes)?)
    }

    /// Finds the conditions for the `count` rows of `select` whose shapes are nearest to each other.
    pub fn nearest(&self, shapes: &[SqlShape; 2], select: &Select, count: u64) -> Option<Nearest> {
        let filter = self.connect(&select.filters, "AND", true)?;
        let from = list(&select.from, ", ");
        let rows = format!("FROM {from}\nWHERE {}", filter.as_filter());
        self.system.spatial()?.nearest(shapes, &rows, count)
    }
}
