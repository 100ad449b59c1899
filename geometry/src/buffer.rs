//! Computes the area within a distance of a shape.
//!
//! A length is laid out in an azimuthal equidistant projection around each part of the shape. An
//! angle is laid out in the plane of longitude and latitude.

use geo::buffer::{BufferStyle, LineCap, LineJoin};
use geo::{
    Bearing, Buffer, Coord, Densify, Destination, Distance, Euclidean, Geodesic, LineString,
    MultiPolygon, Point, Polygon, Rect, Translate,
};
use ontolake_catalog::spatial::{SetOperation, Srid};

use crate::overlay::areas;
use crate::parts::Parts;
use crate::shape::Shape;
use crate::sphere::{Cap, coord, vector};
use crate::unit::Unit;

/// A quarter of a circle is drawn as eight edges.
const ARC_STEP: f64 = std::f64::consts::PI / 16.0;
/// A buffer may reach this many metres from the centre of a part, which is a quarter of the globe.
const FARTHEST: f64 = 1e7;
/// A longer edge is cut up, since it is not straight in both planes.
const LONGEST_EDGE_METRES: f64 = 100_000.0;

impl Shape {
    pub(crate) fn buffer(&self, radius: f64, unit: Unit) -> Option<Shape> {
        (radius.is_finite() && self.is_valid()).then_some(())?;
        let parts = self.on_globe()?;
        let polygons = match unit {
            Unit::Length(metres) => {
                let each = singly(parts).map(|part| around(&part, radius * metres));
                let all = each.collect::<Option<Vec<_>>>()?.into_iter().flatten().collect();
                dissolved(all)
            }
            Unit::Angle(degrees) if (radius * degrees).abs() <= 360.0 => {
                in_plane(parts, radius * degrees)
            }
            Unit::Angle(_) | Unit::Area(_) => return None,
        };
        let geometry = Parts::from(polygons).into_geometry();
        Shape::of_geometry(Srid::CRS84, &geometry)?.transformed(self.srid)
    }
}

fn singly(Parts { points, lines, polygons }: Parts) -> impl Iterator<Item = Parts> {
    let points = points.into_iter().map(|it| Parts { points: it.into(), ..Parts::default() });
    let lines = lines.into_iter().map(|it| Parts { lines: it.into(), ..Parts::default() });
    points.chain(lines).chain(polygons.into_iter().map(|it| MultiPolygon::from(it).into()))
}

fn dissolved(polygons: MultiPolygon) -> MultiPolygon {
    match polygons.0.len() {
        0 | 1 => polygons,
        _ => areas(SetOperation::Union, &polygons, &MultiPolygon(Vec::new())),
    }
}

fn in_plane(parts: Parts, radius: f64) -> MultiPolygon {
    if radius == 0.0 {
        return dissolved(parts.polygons);
    }
    let style = BufferStyle::new(radius).line_cap(LineCap::Round(ARC_STEP));
    parts.into_geometry().buffer_with_style(style.line_join(LineJoin::Round(ARC_STEP)))
}

/// Buffers one point, line or polygon by a number of metres.
fn around(part: &Parts, metres: f64) -> Option<MultiPolygon> {
    let vertices = Vec::from_iter(part.coords().map(vector));
    let centre = Point(coord(Cap::around(vertices.iter().copied())?.centre));
    let projected = part.changed(|at| {
        let distance = Geodesic.distance(centre, Point(at));
        let (x, y) = Geodesic.bearing(centre, Point(at)).to_radians().sin_cos();
        (distance + metres.abs() <= FARTHEST).then(|| Coord { x, y } * distance)
    })?;
    let buffer = Euclidean.densify(&in_plane(projected, metres), LONGEST_EDGE_METRES);
    let area = |ring: &LineString| {
        let back = |Coord { x, y }: Coord| {
            Geodesic.destination(centre, x.atan2(y).to_degrees(), x.hypot(y))
        };
        within_meridians(ring.0.iter().map(|it| back(*it).0).collect(), centre.y())
    };
    let polygon = |it: &Polygon| match it.interiors() {
        [] => area(it.exterior()),
        holes => {
            let holes = holes.iter().flat_map(area).collect();
            areas(SetOperation::Difference, &area(it.exterior()), &holes)
        }
    };
    Some(buffer.iter().flat_map(polygon).collect())
}

/// Makes polygons between the longitudes -180 and 180 of a ring that may cross that meridian, or go
/// around the pole on the side of `latitude`.
fn within_meridians(mut ring: Vec<Coord>, latitude: f64) -> MultiPolygon {
    for at in 1..ring.len() {
        ring[at].x -= 360.0 * ((ring[at].x - ring[at - 1].x) / 360.0).round();
    }
    if let [first, .., last] = ring[..]
        && (last.x - first.x).abs() > 180.0
    {
        ring.extend([last.x, first.x].map(|x| Coord { x, y: 90.0_f64.copysign(latitude) }));
    }
    let is_within = ring.iter().all(|it| it.x.abs() <= 180.0);
    let polygon = Polygon::new(LineString(ring), Vec::new());
    if is_within {
        return polygon.into();
    }
    let copies = [-360.0, 0.0, 360.0].iter().map(|shift| polygon.translate(*shift, 0.0)).collect();
    let globe = Rect::new((-180.0, -90.0), (180.0, 90.0)).to_polygon().into();
    areas(SetOperation::Intersection, &copies, &globe)
}
