//! Takes a shape apart into its points, lines and polygons, in two dimensions.

use geo::{
    Coord, CoordsIter, Densify, Euclidean, Geometry, GeometryCollection, LineString, MapCoords,
    MultiLineString, MultiPoint, MultiPolygon, Point, Polygon,
};
use wkt::Wkt;
use wkt::types as sf;

/// Invariant: no part is empty.
#[derive(Clone, Debug)]
pub(crate) struct Parts {
    pub points: MultiPoint,
    pub lines: MultiLineString,
    pub polygons: MultiPolygon,
}

impl Default for Parts {
    fn default() -> Parts {
        let (points, lines) = (MultiPoint(Vec::new()), MultiLineString(Vec::new()));
        Parts { points, lines, polygons: MultiPolygon(Vec::new()) }
    }
}

impl From<MultiPolygon> for Parts {
    fn from(polygons: MultiPolygon) -> Parts {
        Parts { polygons, ..Parts::default() }
    }
}

fn line(line: &sf::LineString) -> LineString {
    line.coords().iter().map(|it| (it.x, it.y)).collect()
}

impl Parts {
    pub fn of(wkt: &Wkt) -> Parts {
        let mut parts = Parts::default();
        parts.add(wkt);
        parts
    }

    pub fn add(&mut self, wkt: &Wkt) {
        let point = |it: &sf::Point| it.coord().map(|it| Point::new(it.x, it.y));
        let polygon = |it: &sf::Polygon| {
            let (outer, holes) = it.rings().split_first()?;
            Some(Polygon::new(line(outer), holes.iter().map(line).collect()))
        };
        match wkt {
            Wkt::Point(it) => self.points.0.extend(point(it)),
            Wkt::LineString(it) if it.coords().is_empty() => {}
            Wkt::LineString(it) => self.lines.0.push(line(it)),
            Wkt::Polygon(it) => self.polygons.0.extend(polygon(it)),
            Wkt::MultiPoint(all) => self.points.0.extend(all.points().iter().filter_map(point)),
            Wkt::MultiLineString(all) => self.lines.0.extend(all.line_strings().iter().map(line)),
            Wkt::MultiPolygon(all) => {
                self.polygons.0.extend(all.polygons().iter().filter_map(polygon))
            }
            Wkt::GeometryCollection(all) => all.geometries().iter().for_each(|it| self.add(it)),
        }
    }

    /// Returns 0 for points, 1 for lines and 2 for polygons, whichever is greatest.
    pub fn dimension(&self) -> Option<u8> {
        let counts = [self.points.0.len(), self.lines.0.len(), self.polygons.0.len()];
        (0..3).rfind(|dimension| counts[usize::from(*dimension)] > 0)
    }

    pub fn coords(&self) -> impl Iterator<Item = Coord> {
        let lines = self.lines.coords_iter();
        self.points.coords_iter().chain(lines).chain(self.polygons.coords_iter())
    }

    pub fn rings(&self) -> impl Iterator<Item = &LineString> {
        self.polygons.iter().flat_map(|it| [it.exterior()].into_iter().chain(it.interiors()))
    }

    /// Returns the boundary of the lines: the points at which an odd number of them end.
    pub fn line_ends(&self) -> Vec<Coord> {
        let ends = self.lines.iter().flat_map(|line| [line.0.first(), line.0.last()]);
        let mut ends: Vec<Coord> = ends.flatten().copied().collect();
        sort(&mut ends);
        ends.chunk_by(|a, b| a == b).filter(|run| run.len() % 2 == 1).map(|run| run[0]).collect()
    }

    pub fn changed(&self, change: impl Fn(Coord) -> Option<Coord>) -> Option<Parts> {
        let change = &|coord| change(coord).ok_or(());
        Some(Parts {
            points: self.points.try_map_coords(change).ok()?,
            lines: self.lines.try_map_coords(change).ok()?,
            polygons: self.polygons.try_map_coords(change).ok()?,
        })
    }

    /// Cuts each edge into pieces of at most this length.
    pub fn densified(self, length: f64) -> Parts {
        let lines = Euclidean.densify(&self.lines, length);
        Parts { lines, polygons: Euclidean.densify(&self.polygons, length), ..self }
    }

    /// Puts the parts together as the simplest kind of geometry that holds them.
    pub fn into_geometry(self) -> Geometry {
        let Parts { points, lines, polygons } = self;
        match (points.0.len(), lines.0.len(), polygons.0.len()) {
            (2.., 0, 0) => points.into(),
            (0, 2.., 0) => lines.into(),
            (0, 0, 2..) => polygons.into(),
            _ => {
                let mut all: Vec<Geometry> = points.into_iter().map(Geometry::from).collect();
                all.extend(lines.into_iter().map(Geometry::from));
                all.extend(polygons.into_iter().map(Geometry::from));
                match all.len() {
                    1 => all.remove(0),
                    _ => Geometry::GeometryCollection(GeometryCollection(all)),
                }
            }
        }
    }
}

pub(crate) fn sort(coords: &mut [Coord]) {
    coords.sort_by(|a, b| a.x.total_cmp(&b.x).then(a.y.total_cmp(&b.y)));
}
