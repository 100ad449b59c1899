//! Defines a shape in its reference system, with the forms of it that are worked out on demand.

use std::sync::OnceLock;

use geo::{Coord, Geometry, Rect};
use geo_traits::{
    CoordTrait, Dimensions, GeometryCollectionTrait, GeometryTrait, GeometryType, LineStringTrait,
    MultiLineStringTrait, MultiPointTrait, MultiPolygonTrait, PointTrait, PolygonTrait,
};
use ontolake_catalog::spatial::{Kinds, Srid};
use wkt::Wkt;
use wkt::types::{self as sf, Dimension};

use crate::crs;
use crate::parts::Parts;
use crate::planar::Planar;
use crate::sphere::Spherical;

/// A longitude up to this size is on the globe, since some data counts from 0 to 360.
pub const WIDEST_LONGITUDE: f64 = 360.0;

/// Invariant: coordinates are finite and have the easting first, a line has at least two, and a
/// ring is closed and has at least four.
#[derive(Debug)]
pub struct Shape {
    pub(crate) srid: Srid,
    pub(crate) wkt: Wkt,
    /// Whether it takes part in many operations, so that an index of its edges pays.
    pub(crate) is_reused: bool,
    planar: OnceLock<Option<Box<Planar>>>,
    spherical: OnceLock<Option<Box<Spherical>>>,
    /// The shape in the first other system that it was asked for in.
    moved: OnceLock<Option<Box<Shape>>>,
}

impl Shape {
    pub(crate) fn new(srid: Srid, wkt: Wkt) -> Shape {
        let (planar, spherical, moved) = Default::default();
        Shape { srid, wkt, is_reused: false, planar, spherical, moved }
    }

    pub(crate) fn empty(srid: Srid) -> Shape {
        Shape::new(srid, Wkt::GeometryCollection(sf::GeometryCollection::empty(Dimension::XY)))
    }

    /// Copies a geometry of any library and changes each coordinate, unless it is malformed.
    pub(crate) fn copied(
        srid: Srid,
        geometry: &impl GeometryTrait<T = f64>,
        change: &dyn Fn(Coord) -> Option<Coord>,
    ) -> Option<Shape> {
        Some(Shape::new(srid, Copier { change }.geometry(geometry)?))
    }

    pub(crate) fn of_geometry(srid: Srid, geometry: &Geometry) -> Option<Shape> {
        Shape::copied(srid, geometry, &Some)
    }

    /// Marks the shape as one that many others will be tested against.
    pub fn reused(self) -> Shape {
        Shape { is_reused: true, ..self }
    }

    pub fn srid(&self) -> Srid {
        self.srid
    }

    pub fn kinds(&self) -> Kinds {
        match self.wkt {
            Wkt::Point(_) => Kinds::Points,
            Wkt::MultiPoint(_) => Kinds::MultiPoints,
            Wkt::LineString(_) | Wkt::MultiLineString(_) => Kinds::Lines,
            Wkt::Polygon(_) | Wkt::MultiPolygon(_) => Kinds::Polygons,
            Wkt::GeometryCollection(_) => Kinds::Any,
        }
    }

    pub(crate) fn is_collection(&self) -> bool {
        matches!(self.wkt, Wkt::GeometryCollection(_))
    }

    pub fn is_valid(&self) -> bool {
        self.planar().is_some()
    }

    /// Returns the coordinate of a point that is not empty.
    pub fn as_point(&self) -> Option<Coord> {
        let Wkt::Point(point) = &self.wkt else { return None };
        point.coord().map(|it| (it.x, it.y).into())
    }

    /// Returns the bounding box, which an empty shape lacks.
    pub fn bounds(&self) -> Option<Rect> {
        let mut bounds: Option<Rect> = None;
        for_each_coord(&self.wkt, &mut |it| {
            let own = Rect::new((it.x, it.y), (it.x, it.y));
            bounds = Some(bounds.map_or(own, |all| covering(all, own)));
        });
        bounds
    }

    pub(crate) fn parts(&self) -> Parts {
        Parts::of(&self.wkt)
    }

    /// Returns the shape in its own plane, or `None` if it is not valid.
    pub(crate) fn planar(&self) -> Option<&Planar> {
        self.planar.get_or_init(|| Planar::new(self).map(Box::new)).as_deref()
    }

    /// Returns the shape on the globe, or `None` if it cannot be placed there.
    pub(crate) fn spherical(&self) -> Option<&Spherical> {
        self.spherical.get_or_init(|| Some(Box::new(Spherical::new(&self.on_globe()?)))).as_deref()
    }

    /// Returns the parts in longitude and latitude. An edge of a projected shape is straight in its
    /// projection, and so is first cut into short pieces.
    pub(crate) fn on_globe(&self) -> Option<Parts> {
        const PIECE_METRES: f64 = 5000.0;
        const MOST_PIECES: f64 = 1000.0;
        let mut parts = self.parts();
        if !self.srid.is_wgs84() {
            if let Some((metres, bounds)) = crs::metres_per_unit(self.srid).zip(self.bounds()) {
                let diagonal = bounds.width().hypot(bounds.height());
                diagonal.is_finite().then_some(())?;
                parts = parts.densified((PIECE_METRES / metres).max(diagonal / MOST_PIECES));
            }
            parts = parts.changed(crs::transformation(self.srid, Srid::CRS84)?)?;
        }
        let is_on_globe = parts.coords().all(is_on_globe);
        is_on_globe.then_some(parts)
    }

    /// Moves each vertex into another system. Heights and measures stay as they are.
    pub fn transformed(&self, to: Srid) -> Option<Shape> {
        match self.srid.is_like(to) {
            true => Some(Shape::new(to, self.wkt.clone())),
            false => Shape::copied(to, &self.wkt, &crs::transformation(self.srid, to)?),
        }
    }

    /// Calls `work` with the shape as it is in another system.
    pub(crate) fn in_system<T>(
        &self,
        srid: Srid,
        work: impl FnOnce(&Shape) -> Option<T>,
    ) -> Option<T> {
        if self.srid.is_like(srid) {
            return work(self);
        }
        let moved =
            || Some(Box::new(Shape { is_reused: self.is_reused, ..self.transformed(srid)? }));
        match self.moved.get_or_init(moved) {
            Some(kept) if kept.srid.is_like(srid) => work(kept),
            _ => work(&self.transformed(srid)?),
        }
    }
}

pub(crate) fn is_on_globe(Coord { x, y }: Coord) -> bool {
    x.abs() <= WIDEST_LONGITUDE && y.abs() <= 90.0
}

pub(crate) fn swapped(Coord { x, y }: Coord) -> Option<Coord> {
    Some(Coord { x: y, y: x })
}

/// Returns the smallest box that holds both.
pub(crate) fn covering(a: Rect, b: Rect) -> Rect {
    Rect::new(
        (a.min().x.min(b.min().x), a.min().y.min(b.min().y)),
        (a.max().x.max(b.max().x), a.max().y.max(b.max().y)),
    )
}

pub(crate) fn for_each_coord(wkt: &Wkt, visit: &mut dyn FnMut(&sf::Coord)) {
    let mut lines = |lines: &[sf::LineString]| {
        lines.iter().flat_map(sf::LineString::coords).for_each(&mut *visit);
    };
    match wkt {
        Wkt::LineString(line) => lines(std::slice::from_ref(line)),
        Wkt::Polygon(polygon) => lines(polygon.rings()),
        Wkt::MultiLineString(all) => lines(all.line_strings()),
        Wkt::MultiPolygon(all) => all.polygons().iter().for_each(|it| lines(it.rings())),
        Wkt::Point(point) => point.coord().into_iter().for_each(visit),
        Wkt::MultiPoint(all) => all.points().iter().filter_map(sf::Point::coord).for_each(visit),
        Wkt::GeometryCollection(all) => {
            all.geometries().iter().for_each(|it| for_each_coord(it, visit))
        }
    }
}

/// Copies geometries, and checks the invariant of [`Shape`] on the way. It drops the empty members
/// of a multi-shape, which not every format can hold.
struct Copier<'a> {
    change: &'a dyn Fn(Coord) -> Option<Coord>,
}

impl Copier<'_> {
    fn geometry(&self, geometry: &impl GeometryTrait<T = f64>) -> Option<Wkt> {
        let axes = match geometry.dim() {
            Dimensions::Xyz => Dimension::XYZ,
            Dimensions::Xym => Dimension::XYM,
            Dimensions::Xyzm => Dimension::XYZM,
            _ => Dimension::XY,
        };
        Some(match geometry.as_type() {
            GeometryType::Point(it) => Wkt::Point(self.point(it, axes)?),
            GeometryType::LineString(it) => Wkt::LineString(self.line(it, axes)?),
            GeometryType::Polygon(it) => Wkt::Polygon(self.polygon(it, axes)?),
            GeometryType::MultiPoint(all) => {
                let each = all.points().map(|it| self.point(&it, axes));
                let each = filled(each, |it| it.coord().is_none())?;
                Wkt::MultiPoint(sf::MultiPoint::new(each, axes))
            }
            GeometryType::MultiLineString(all) => {
                let each = all.line_strings().map(|it| self.line(&it, axes));
                let each = filled(each, |it| it.coords().is_empty())?;
                Wkt::MultiLineString(sf::MultiLineString::new(each, axes))
            }
            GeometryType::MultiPolygon(all) => {
                let each = all.polygons().map(|it| self.polygon(&it, axes));
                let each = filled(each, |it| it.rings().is_empty())?;
                Wkt::MultiPolygon(sf::MultiPolygon::new(each, axes))
            }
            GeometryType::GeometryCollection(all) => {
                let each = all.geometries().map(|it| self.geometry(&it)).collect::<Option<_>>()?;
                Wkt::GeometryCollection(sf::GeometryCollection::new(each, axes))
            }
            _ => return None,
        })
    }

    fn coord(&self, coord: &impl CoordTrait<T = f64>, axes: Dimension) -> Option<sf::Coord> {
        let Coord { x, y } = (self.change)((coord.x(), coord.y()).into())?;
        // Adding zero turns a negative zero into a positive one.
        let ordinate = |value: f64| value.is_finite().then_some(value + 0.0);
        let nth = |at: usize| ordinate(coord.nth(at)?);
        let (z, m) = match axes {
            Dimension::XY => (None, None),
            Dimension::XYZ => (Some(nth(2)?), None),
            Dimension::XYM => (None, Some(nth(2)?)),
            Dimension::XYZM => (Some(nth(2)?), Some(nth(3)?)),
        };
        Some(sf::Coord { x: ordinate(x)?, y: ordinate(y)?, z, m })
    }

    /// WKB and most tools write a missing position as NaN.
    fn point(&self, point: &impl PointTrait<T = f64>, axes: Dimension) -> Option<sf::Point> {
        match point.coord().filter(|it| !it.x().is_nan() && !it.y().is_nan()) {
            Some(coord) => Some(sf::Point::new(Some(self.coord(&coord, axes)?), axes)),
            None => Some(sf::Point::empty(axes)),
        }
    }

    fn line(
        &self,
        line: &impl LineStringTrait<T = f64>,
        axes: Dimension,
    ) -> Option<sf::LineString> {
        let coords: Vec<_> =
            line.coords().map(|it| self.coord(&it, axes)).collect::<Option<_>>()?;
        (coords.len() != 1).then(|| sf::LineString::new(coords, axes))
    }

    fn polygon(
        &self,
        polygon: &impl PolygonTrait<T = f64>,
        axes: Dimension,
    ) -> Option<sf::Polygon> {
        let rings = polygon.exterior().into_iter().chain(polygon.interiors());
        let rings: Vec<_> = rings.map(|it| self.line(&it, axes)).collect::<Option<_>>()?;
        if rings.iter().all(|ring| ring.coords().is_empty()) {
            return Some(sf::Polygon::empty(axes));
        }
        let is_ring = |ring: &sf::LineString| matches!(ring.coords(), [a, _, _, .., z] if (a.x, a.y) == (z.x, z.y));
        rings.iter().all(is_ring).then(|| sf::Polygon::new(rings, axes))
    }
}

fn filled<T>(each: impl Iterator<Item = Option<T>>, is_empty: fn(&T) -> bool) -> Option<Vec<T>> {
    each.filter(|it| !it.as_ref().is_some_and(is_empty)).collect()
}
