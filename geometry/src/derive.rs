//! Derives a shape from one shape or from many, in the plane of their system.

use geo::kernels::{Kernel, Orientation, RobustKernel};
use geo::{
    Centroid, ConcaveHull, ConvexHull, Coord, Geometry, LineString, MultiLineString, MultiPoint,
    Point, Polygon, Rect,
};
use ontolake_catalog::spatial::{Derivation, Srid};
use wkt::Wkt;
use wkt::types::{self as sf, Dimension};

use crate::overlay::dissolved;
use crate::parts::{Parts, sort};
use crate::planar::is_moderate;
use crate::shape::Shape;

/// The polygon that stands for a bounding circle has this many sides.
const CIRCLE_SIDES: u32 = 192;

impl Shape {
    /// Makes one collection of encoded shapes, in the system that has the least code. The result
    /// does not depend on the order of the list.
    pub(crate) fn of_list(list: &str) -> Option<Shape> {
        let mut texts: Vec<&str> = list.split(',').collect();
        texts.sort_unstable();
        let shapes: Vec<Shape> = texts.into_iter().map(Shape::decoded).collect::<Option<_>>()?;
        let srid: Srid = shapes.iter().map(Shape::srid).min()?;
        let member = |it: Shape| Some(if it.srid == srid { it } else { it.transformed(srid)? }.wkt);
        let members = shapes.into_iter().map(member).collect::<Option<_>>()?;
        let all = sf::GeometryCollection::new(members, Dimension::XY);
        Some(Shape::new(srid, Wkt::GeometryCollection(all)))
    }

    pub(crate) fn derived(&self, derivation: Derivation) -> Option<Shape> {
        let parts = self.parts();
        parts.coords().all(is_moderate).then_some(())?;
        let Some(bounds) = self.bounds() else { return Some(Shape::empty(self.srid)) };
        let geometry = match derivation {
            Derivation::Boundary => boundary(&parts),
            Derivation::BoundingCircle => bounding_circle(&parts),
            Derivation::Centroid => parts.into_geometry().centroid()?.into(),
            Derivation::ConcaveHull => match convex_hull(&parts) {
                Geometry::Polygon(_) => vertices(&parts).concave_hull().into(),
                flat => flat,
            },
            Derivation::ConvexHull => convex_hull(&parts),
            Derivation::Envelope => envelope(bounds),
            Derivation::Union => self.is_valid().then(|| dissolved(parts))?.into_geometry(),
        };
        Shape::of_geometry(self.srid, &geometry)
    }
}

fn boundary(parts: &Parts) -> Geometry {
    let points = parts.line_ends().into_iter().map(Point).collect();
    let lines = MultiLineString(parts.rings().cloned().collect());
    Parts { points, lines, ..Parts::default() }.into_geometry()
}

/// A box without a width or a height is a line or a point, since such a polygon is not valid.
fn envelope(bounds: Rect) -> Geometry {
    let (min, max) = (bounds.min(), bounds.max());
    match (min.x == max.x, min.y == max.y) {
        (true, true) => Point(min).into(),
        (true, _) | (_, true) => LineString(vec![min, max]).into(),
        _ => {
            let corners = vec![min, (max.x, min.y).into(), max, (min.x, max.y).into()];
            Polygon::new(LineString(corners), Vec::new()).into()
        }
    }
}

/// Returns the distinct vertices, from west to east.
fn vertices(parts: &Parts) -> MultiPoint {
    let mut coords: Vec<Coord> = parts.coords().collect();
    sort(&mut coords);
    coords.dedup();
    coords.into_iter().map(Point).collect()
}

fn convex_hull(parts: &Parts) -> Geometry {
    let points = vertices(parts);
    match points.0[..] {
        [only] => only.into(),
        [first, .., last]
            if points.iter().all(|it| {
                RobustKernel::orient2d(first.0, last.0, it.0) == Orientation::Collinear
            }) =>
        {
            LineString(vec![first.0, last.0]).into()
        }
        _ => points.convex_hull().into(),
    }
}

#[derive(Clone, Copy)]
struct Circle {
    centre: Coord,
    radius: f64,
}

fn length(vector: Coord) -> f64 {
    vector.x.hypot(vector.y)
}

impl Circle {
    fn lacks(self, point: Coord) -> bool {
        length(point - self.centre) > self.radius * (1.0 + 1e-12)
    }

    fn over(a: Coord, b: Coord) -> Circle {
        Circle { centre: (a + b) / 2.0, radius: length(a - b) / 2.0 }
    }

    fn through(a: Coord, b: Coord, c: Coord) -> Circle {
        let (p, q) = (b - a, c - a);
        let (pp, qq) = (p.x * p.x + p.y * p.y, q.x * q.x + q.y * q.y);
        let offset = Coord { x: q.y * pp - p.y * qq, y: p.x * qq - q.x * pp };
        let offset = offset / (2.0 * (p.x * q.y - p.y * q.x));
        Circle { centre: a + offset, radius: length(offset) }
    }
}

/// Finds the smallest circle around the vertices by Welzl's method, and draws a polygon around it.
fn bounding_circle(parts: &Parts) -> Geometry {
    let mut points: Vec<Coord> = match convex_hull(parts) {
        Geometry::Polygon(hull) => hull.exterior().0[1..].to_vec(),
        Geometry::LineString(line) => line.0,
        point => return point,
    };
    // The method takes linear time only if the points come in no particular order.
    points.sort_by_key(|it| (it.x.to_bits() ^ it.y.to_bits()).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    let mut circle = Circle::over(points[0], points[0]);
    for (i, &a) in points.iter().enumerate() {
        if !circle.lacks(a) {
            continue;
        }
        circle = Circle::over(a, a);
        for (j, &b) in points[..i].iter().enumerate() {
            if circle.lacks(b) {
                let grown = |it: Circle, c: &Coord| match it.lacks(*c) {
                    true => Circle::through(a, b, *c),
                    false => it,
                };
                circle = points[..j].iter().fold(Circle::over(a, b), grown);
            }
        }
    }
    let step = std::f64::consts::TAU / f64::from(CIRCLE_SIDES);
    let reach = circle.radius / (step / 2.0).cos() * (1.0 + 1e-9);
    let corner = |at: u32| {
        let (y, x) = (step * f64::from(at)).sin_cos();
        circle.centre + Coord { x, y } * reach
    };
    Polygon::new((0..CIRCLE_SIDES).map(corner).collect(), Vec::new()).into()
}
