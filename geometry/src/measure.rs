//! Measures shapes on the WGS 84 spheroid, where each edge is the shortest way between its ends.

use geo::{Coord, Distance, Geodesic, GeodesicArea, Length, LineString, Point, Polygon};

use crate::shape::{Shape, is_on_globe};
use crate::sphere::{angle, coord, vector};
use crate::unit::Unit;

/// Points that are nearer than this angle, some nanometres, differ only by rounding.
const NEGLIGIBLE_ANGLE: f64 = 1e-15;

impl Shape {
    /// An angle is measured on the sphere, so that one degree of the equator is one degree.
    pub(crate) fn distance(&self, other: &Shape, unit: Unit) -> Option<f64> {
        let point = |it: &Shape| it.as_point().filter(|at| it.srid.is_wgs84() && is_on_globe(*at));
        let ends: Option<[Coord; 2]> = match point(self).zip(point(other)) {
            Some(both) => Some(both.into()),
            None => match self.spherical()?.nearest(other.spherical()?) {
                Some([a, b]) if angle(a, b) < NEGLIGIBLE_ANGLE => Some([coord(a); 2]),
                nearest => nearest.map(|both| both.map(coord)),
            },
        };
        Some(match (unit, ends) {
            (Unit::Area(_), _) => return None,
            (_, None) => f64::INFINITY,
            (Unit::Length(metres), Some([a, b])) => Geodesic.distance(Point(a), Point(b)) / metres,
            (Unit::Angle(degrees), Some([a, b])) => {
                angle(vector(a), vector(b)).to_degrees() / degrees
            }
        })
    }

    /// Measures the lines, to which polygons add nothing.
    pub(crate) fn length(&self, unit: Unit) -> Option<f64> {
        total_length(self.on_globe()?.lines.iter(), unit)
    }

    /// Measures the rings, or the lines of a shape that has no polygon.
    pub(crate) fn perimeter(&self, unit: Unit) -> Option<f64> {
        let parts = self.on_globe()?;
        match parts.polygons.0.is_empty() {
            true => total_length(parts.lines.iter(), unit),
            false => total_length(parts.rings(), unit),
        }
    }

    pub(crate) fn area(&self, unit: Unit) -> Option<f64> {
        let inside =
            |ring: &LineString| Polygon::new(ring.clone(), Vec::new()).geodesic_area_signed().abs();
        let own =
            |it: &Polygon| inside(it.exterior()) - it.interiors().iter().map(inside).sum::<f64>();
        // An empty sum of doubles is the negative zero.
        Some(
            (self.on_globe()?.polygons.iter().map(own).sum::<f64>() + 0.0)
                / unit.square_metres()?,
        )
    }
}

fn total_length<'a>(lines: impl Iterator<Item = &'a LineString>, unit: Unit) -> Option<f64> {
    let (own, divisor): (fn(&LineString) -> f64, f64) = match unit {
        Unit::Length(metres) => (|line| Geodesic.length(line), metres),
        Unit::Angle(degrees) => (
            |line| line.lines().map(|it| angle(vector(it.start), vector(it.end))).sum(),
            degrees.to_radians(),
        ),
        Unit::Area(_) => return None,
    };
    Some((lines.map(own).sum::<f64>() + 0.0) / divisor)
}
