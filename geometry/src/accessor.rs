//! Reads the properties of one shape.

use geo::line_intersection::{LineIntersection, line_intersection};
use geo::{Coord, Line, LineString, RemoveRepeatedPoints};
use ontolake_catalog::spatial::{Accessor, SF};
use ontolake_catalog::value::Value;
use rstar::RTree;
use rstar::primitives::GeomWithData;
use wkt::Wkt;
use wkt::types::Dimension;

use crate::crs;
use crate::parts::{Parts, sort};
use crate::shape::{Shape, for_each_coord};

/// Returns the name that Simple Features and GeoJSON have for the kind of shape.
pub(crate) fn kind(wkt: &Wkt) -> &'static str {
    match wkt {
        Wkt::Point(_) => "Point",
        Wkt::LineString(_) => "LineString",
        Wkt::Polygon(_) => "Polygon",
        Wkt::MultiPoint(_) => "MultiPoint",
        Wkt::MultiLineString(_) => "MultiLineString",
        Wkt::MultiPolygon(_) => "MultiPolygon",
        Wkt::GeometryCollection(_) => "GeometryCollection",
    }
}

/// Lists the members of a multi-shape or a collection. Any other shape is its own member.
pub(crate) fn members(wkt: &Wkt) -> Vec<Wkt> {
    match wkt {
        Wkt::MultiPoint(all) => all.points().iter().cloned().map(Wkt::Point).collect(),
        Wkt::MultiLineString(all) => {
            all.line_strings().iter().cloned().map(Wkt::LineString).collect()
        }
        Wkt::MultiPolygon(all) => all.polygons().iter().cloned().map(Wkt::Polygon).collect(),
        Wkt::GeometryCollection(all) => all.geometries().to_vec(),
        _ if Parts::of(wkt).dimension().is_none() => Vec::new(),
        _ => vec![wkt.clone()],
    }
}

fn dimension(wkt: &Wkt) -> i64 {
    match wkt {
        Wkt::Point(_) | Wkt::MultiPoint(_) => 0,
        Wkt::LineString(_) | Wkt::MultiLineString(_) => 1,
        Wkt::Polygon(_) | Wkt::MultiPolygon(_) => 2,
        Wkt::GeometryCollection(all) => all.geometries().iter().map(dimension).max().unwrap_or(0),
    }
}

impl Shape {
    pub(crate) fn access(&self, accessor: Accessor) -> Option<Value> {
        let has_z = matches!(self.wkt.dimension(), Dimension::XYZ | Dimension::XYZM);
        let has_m = matches!(self.wkt.dimension(), Dimension::XYM | Dimension::XYZM);
        Some(match accessor {
            Accessor::CoordinateDimension => Value::Int(2 + i64::from(has_z) + i64::from(has_m)),
            Accessor::Dimension => Value::Int(dimension(&self.wkt)),
            Accessor::GeometryType => Value::text(format!("{SF}{}", kind(&self.wkt))),
            Accessor::Is3D => Value::Bool(has_z),
            Accessor::IsEmpty => Value::Bool(self.bounds().is_none()),
            Accessor::IsMeasured => Value::Bool(has_m),
            Accessor::IsSimple => Value::Bool(is_simple(&self.wkt)),
            Accessor::Max(axis) => Value::Double(self.extreme(axis, f64::max)?),
            Accessor::Min(axis) => Value::Double(self.extreme(axis, f64::min)?),
            Accessor::NumGeometries => Value::Int(members(&self.wkt).len().try_into().ok()?),
            Accessor::SpatialDimension => Value::Int(2 + i64::from(has_z)),
            Accessor::System => Value::text(crs::iri(self.srid)),
        })
    }

    fn extreme(&self, axis: u8, choose: fn(f64, f64) -> f64) -> Option<f64> {
        let (is_swapped, mut extreme) = (crs::has_northing_first(self.srid), None);
        for_each_coord(&self.wkt, &mut |it| {
            let own = match (axis, is_swapped) {
                (0, false) | (1, true) => Some(it.x),
                (0 | 1, _) => Some(it.y),
                _ => it.z,
            };
            extreme = extreme.into_iter().chain(own).reduce(choose);
        });
        extreme
    }
}

/// Whether no point repeats, and no line or ring meets itself or another but at their ends.
fn is_simple(wkt: &Wkt) -> bool {
    if let Wkt::GeometryCollection(all) = wkt {
        return all.geometries().iter().all(is_simple);
    }
    let parts = Parts::of(wkt);
    let mut points: Vec<Coord> = parts.points.iter().map(|it| it.0).collect();
    sort(&mut points);
    points.windows(2).all(|pair| pair[0] != pair[1])
        && meet_only_at_ends(&parts.lines.0)
        && parts.rings().all(|ring| meet_only_at_ends(std::slice::from_ref(ring)))
}

fn meet_only_at_ends(lines: &[LineString]) -> bool {
    let lines: Vec<LineString> = lines.iter().map(|it| it.remove_repeated_points()).collect();
    let edges = lines.iter().enumerate().flat_map(|(line, own)| {
        own.lines().enumerate().map(move |(at, edge)| GeomWithData::new(edge, (line, at)))
    });
    let edges: RTree<GeomWithData<Line, (usize, usize)>> = RTree::bulk_load(edges.collect());
    let is_end = |(line, at): (usize, usize), point: Coord| match &lines[line].0[..] {
        [first, .., last] => {
            at == 0 && point == *first || at + 2 == lines[line].0.len() && point == *last
        }
        _ => false,
    };
    let mut pairs = edges.intersection_candidates_with_other_tree(&edges);
    pairs.all(|(a, b)| match line_intersection(*a.geom(), *b.geom()).filter(|_| a.data < b.data) {
        None => true,
        Some(LineIntersection::Collinear { .. }) => false,
        Some(LineIntersection::SinglePoint { intersection, .. }) => {
            let ((p, i), (q, j)) = (a.data, b.data);
            let are_ends = is_end(a.data, intersection) && is_end(b.data, intersection);
            // A closed line has no boundary at which another may touch it.
            let are_open = !lines[p].is_closed() && !lines[q].is_closed();
            if p == q { i + 1 == j || are_ends } else { are_ends && are_open }
        }
    })
}
