//! Reads and writes the lexical form of a `geo:geoJSONLiteral`, which is a geometry of RFC 7946.

use ontolake_catalog::spatial::Srid;
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use wkt::Wkt;
use wkt::types::{self as sf, Dimension};

use super::DEEPEST;
use crate::shape::Shape;

#[derive(Deserialize)]
struct Object<'a> {
    #[serde(rename = "type")]
    kind: String,
    #[serde(borrow)]
    coordinates: Option<&'a RawValue>,
    #[serde(borrow, default)]
    geometries: Vec<Object<'a>>,
}

/// The numbers stay text, because serde_json may read a double one unit off in its last place.
type Position<'a> = Vec<&'a RawValue>;

impl Shape {
    pub fn from_geo_json(literal: &str) -> Option<Shape> {
        if literal.trim().is_empty() {
            return Some(Shape::empty(Srid::CRS84));
        }
        Shape::copied(Srid::CRS84, &read(&serde_json::from_str(literal).ok()?, 0)?, &Some)
    }

    /// Writes the shape in CRS84, the only system of GeoJSON, and without its measures.
    pub(crate) fn to_geo_json(&self) -> Option<String> {
        self.in_system(Srid::CRS84, |shape| Some(written(&shape.wkt).to_string()))
    }
}

fn read(object: &Object<'_>, depth: usize) -> Option<Wkt> {
    if object.kind == "GeometryCollection" && depth < DEEPEST {
        let members = object.geometries.iter().map(|it| read(it, depth + 1));
        let members: Vec<Wkt> = members.collect::<Option<_>>()?;
        let axes = members.first().map_or(Dimension::XY, Wkt::dimension);
        return Some(Wkt::GeometryCollection(sf::GeometryCollection::new(members, axes)));
    }
    let text = object.coordinates?.get();
    let first = text.split(']').next().unwrap_or_default();
    let axes = if first.matches(',').count() >= 2 { Dimension::XYZ } else { Dimension::XY };
    let coord = |position: &Position<'_>| {
        let number = |at: usize| position.get(at)?.get().parse::<f64>().ok();
        let z = if axes == Dimension::XYZ { Some(number(2)?) } else { None };
        Some(sf::Coord { x: number(0)?, y: number(1)?, z, m: None })
    };
    let point = |it: &Position<'_>| match it.is_empty() {
        true => Some(sf::Point::empty(axes)),
        false => coord(it).map(sf::Point::from_coord),
    };
    let line = |it: &Vec<Position<'_>>| Some(sf::LineString::new(each(it, coord)?, axes));
    let polygon = |it: &Vec<Vec<Position<'_>>>| Some(sf::Polygon::new(each(it, line)?, axes));
    Some(match &*object.kind {
        "Point" => Wkt::Point(point(&list(text)?)?),
        "LineString" => Wkt::LineString(line(&list(text)?)?),
        "Polygon" => Wkt::Polygon(polygon(&list(text)?)?),
        "MultiPoint" => Wkt::MultiPoint(sf::MultiPoint::new(each(&list(text)?, point)?, axes)),
        "MultiLineString" => {
            Wkt::MultiLineString(sf::MultiLineString::new(each(&list(text)?, line)?, axes))
        }
        "MultiPolygon" => {
            Wkt::MultiPolygon(sf::MultiPolygon::new(each(&list(text)?, polygon)?, axes))
        }
        _ => return None,
    })
}

fn list<'a, T: Deserialize<'a>>(text: &'a str) -> Option<Vec<T>> {
    serde_json::from_str(text).ok()
}

fn each<T, U>(items: &[T], read: impl Fn(&T) -> Option<U>) -> Option<Vec<U>> {
    items.iter().map(read).collect()
}

fn written(wkt: &Wkt) -> Value {
    let coord = |it: &sf::Coord| Value::from_iter([it.x, it.y].into_iter().chain(it.z));
    let point = |it: &sf::Point| it.coord().map_or(json!([]), coord);
    let line = |it: &sf::LineString| Value::from_iter(it.coords().iter().map(coord));
    let polygon = |it: &sf::Polygon| Value::from_iter(it.rings().iter().map(line));
    let coordinates = match wkt {
        Wkt::Point(it) => point(it),
        Wkt::LineString(it) => line(it),
        Wkt::Polygon(it) => polygon(it),
        Wkt::MultiPoint(all) => all.points().iter().map(point).collect(),
        Wkt::MultiLineString(all) => all.line_strings().iter().map(line).collect(),
        Wkt::MultiPolygon(all) => all.polygons().iter().map(polygon).collect(),
        Wkt::GeometryCollection(all) => {
            let members = Value::from_iter(all.geometries().iter().map(written));
            return json!({ "type": "GeometryCollection", "geometries": members });
        }
    };
    json!({ "type": crate::accessor::kind(wkt), "coordinates": coordinates })
}
