//! Relates valid shapes in the plane.
//!
//! The library builds a graph of both shapes for each pair. That is avoided where their bounding
//! boxes are apart, and where a point or a small shape is far from the edges of a polygon.

use std::sync::OnceLock;

use geo::coordinate_position::CoordPos;
use geo::kernels::{Kernel, Orientation, RobustKernel};
use geo::{
    Coord, CoordinatePosition, CoordsIter, Geometry, Intersects, Line, Point, Rect, Relate,
    Validation,
};
use rstar::{AABB, RTree};

use crate::matrix::Matrix;
use crate::overlay;
use crate::parts::Parts;
use crate::shape::Shape;

/// A polygon with fewer vertices is searched faster without an index.
const LEAST_INDEXED: usize = 48;
/// Beyond this, products of coordinates could overflow.
const LARGEST_COORDINATE: f64 = 1e100;

#[derive(Debug)]
pub(crate) struct Planar {
    geometry: Geometry,
    bounds: Option<Rect>,
    /// The dimensions of the interior and of the boundary, as cells of a matrix.
    interior: u8,
    boundary: u8,
    /// The edges of polygons that are worth an index.
    edges: Option<OnceLock<RTree<Line>>>,
}

impl Planar {
    /// Returns `None` if the shape is not valid. A collection stands for the union of its members.
    pub fn new(shape: &Shape) -> Option<Planar> {
        if let Some(coord) = shape.as_point() {
            return is_moderate(coord).then(|| Planar::of_point(coord));
        }
        let mut parts = shape.parts();
        let are_valid = parts.coords().all(is_moderate)
            && parts.lines.is_valid()
            && match shape.is_collection() {
                true => parts.polygons.iter().all(Validation::is_valid),
                false => parts.polygons.is_valid(),
            };
        are_valid.then_some(())?;
        if shape.is_collection() {
            parts = overlay::dissolved(parts);
        }
        let (interior, boundary) = match parts.dimension() {
            None => (b'F', b'F'),
            Some(0) => (b'0', b'F'),
            Some(1) => (b'1', if parts.line_ends().is_empty() { b'F' } else { b'0' }),
            Some(_) => (b'2', b'1'),
        };
        let is_indexed = shape.is_reused && parts.polygons.coords_count() >= LEAST_INDEXED;
        let (geometry, edges) = (parts.into_geometry(), is_indexed.then(OnceLock::new));
        Some(Planar { geometry, bounds: shape.bounds(), interior, boundary, edges })
    }

    fn of_point(coord: Coord) -> Planar {
        let (geometry, bounds) = (Point(coord).into(), Some(Rect::new(coord, coord)));
        Planar { geometry, bounds, interior: b'0', boundary: b'F', edges: None }
    }

    pub fn relate(&self, other: &Planar) -> Matrix {
        if !self.bounds.zip(other.bounds).is_some_and(|(a, b)| a.intersects(&b)) {
            return self.apart_from(other);
        }
        let quick = self.against_area(other);
        let quick = quick.or_else(|| other.against_area(self).map(Matrix::transposed));
        quick.unwrap_or_else(|| self.geometry.relate(&other.geometry).into())
    }

    fn apart_from(&self, other: &Planar) -> Matrix {
        let (a, b) = (self, other);
        Matrix([b'F', b'F', a.interior, b'F', b'F', a.boundary, b.interior, b.boundary, b'2'])
    }

    /// Gives the matrix if `area` is polygonal, and all of this shape has one position in it.
    fn against_area(&self, area: &Planar) -> Option<Matrix> {
        if !matches!(area.geometry, Geometry::Polygon(_) | Geometry::MultiPolygon(_)) {
            return None;
        }
        let (bounds, edges) = (self.bounds?, area.edges());
        if !matches!(self.geometry, Geometry::Point(_)) {
            let own = AABB::from_corners(bounds.min().into(), bounds.max().into());
            edges?.locate_in_envelope_intersecting(own).next().is_none().then_some(())?;
        }
        let position = match edges {
            Some(edges) => position(edges, bounds.min()),
            None => area.geometry.coordinate_position(&bounds.min()),
        };
        Some(match position {
            CoordPos::Inside => {
                Matrix([self.interior, b'F', b'F', self.boundary, b'F', b'F', b'2', b'1', b'2'])
            }
            CoordPos::OnBoundary => Matrix(*b"F0FFFF212"),
            CoordPos::Outside => self.apart_from(area),
        })
    }

    fn edges(&self) -> Option<&RTree<Line>> {
        Some(self.edges.as_ref()?.get_or_init(|| {
            let polygons = match &self.geometry {
                Geometry::Polygon(polygon) => polygon.clone().into(),
                Geometry::MultiPolygon(polygons) => polygons.clone(),
                _ => return RTree::new(),
            };
            edge_index(&Parts::from(polygons))
        }))
    }
}

pub(crate) fn is_moderate(Coord { x, y }: Coord) -> bool {
    x.abs().max(y.abs()) <= LARGEST_COORDINATE
}

/// Makes an index of the edges of the polygons.
pub(crate) fn edge_index(parts: &Parts) -> RTree<Line> {
    RTree::bulk_load(parts.rings().flat_map(|ring| ring.lines()).collect())
}

/// Finds a point's position among valid polygons, by the edges that a ray to the east crosses.
pub(crate) fn position(edges: &RTree<Line>, point: Coord) -> CoordPos {
    let ray = AABB::from_corners(Point(point), Point::new(f64::MAX, point.y));
    let mut is_inside = false;
    for edge in edges.locate_in_envelope_intersecting(ray) {
        if edge.intersects(&point) {
            return CoordPos::OnBoundary;
        }
        let Line { start, end } = *edge;
        let (low, high) = if start.y < end.y { (start, end) } else { (end, start) };
        let is_ahead = RobustKernel::orient2d(low, high, point) == Orientation::CounterClockwise;
        is_inside ^= point.y < high.y && is_ahead;
    }
    if is_inside { CoordPos::Inside } else { CoordPos::Outside }
}

impl Shape {
    /// Relates two shapes in the system of this one, or gives `None` if either is not valid.
    pub(crate) fn matrix(&self, other: &Shape) -> Option<Matrix> {
        other.in_system(self.srid, |other| Some(self.planar()?.relate(other.planar()?)))
    }
}
