//! Computes the intersection, union and differences of two shapes.
//!
//! The library overlays only polygons. Lines and points, which may also be all that two polygons
//! share, come from [`noding`](crate::noding).

use std::collections::HashSet;

use geo::coordinate_position::CoordPos;
use geo::orient::Direction;
use geo::{Coord, CoordsIter, Intersects, Line, LineString, MultiPolygon, Orient, Point, Polygon};
use i_overlay::core::fill_rule::FillRule;
use i_overlay::core::overlay_rule::OverlayRule;
use i_overlay::core::solver::Solver;
use i_overlay::float::overlay::{FloatOverlay, OverlayOptions};
use ontolake_catalog::spatial::SetOperation;
use rstar::{AABB, RTree};

use crate::noding::{Noding, Piece, key, node};
use crate::parts::Parts;
use crate::planar::{edge_index, position};
use crate::shape::Shape;

/// The library rounds coordinates by less than this share of the largest one.
const ROUNDING: f64 = 4.0 * f64::EPSILON;

impl Shape {
    /// Overlays two shapes in the system of this one, or gives `None` if either is not valid.
    pub(crate) fn overlaid(&self, operation: SetOperation, other: &Shape) -> Option<Shape> {
        other.in_system(self.srid, |other| {
            (self.is_valid() && other.is_valid()).then_some(())?;
            let result = overlay(operation, self.parts(), other.parts());
            Shape::of_geometry(self.srid, &result.into_geometry())
        })
    }
}

/// Returns the union of the parts, which must each be valid.
pub(crate) fn dissolved(parts: Parts) -> Parts {
    overlay(SetOperation::Union, parts, Parts::default())
}

/// Overlays polygons. Those of one side may overlap each other.
pub(crate) fn areas(operation: SetOperation, a: &MultiPolygon, b: &MultiPolygon) -> MultiPolygon {
    let rule = match operation {
        SetOperation::Intersection => OverlayRule::Intersect,
        SetOperation::Union => OverlayRule::Union,
        SetOperation::Difference => OverlayRule::Difference,
        SetOperation::SymmetricDifference => OverlayRule::Xor,
    };
    let [subject, clip] = [a, b].map(|side| {
        let side = Parts::from(side.orient(Direction::Default));
        let path = |ring: &LineString| Vec::from_iter(ring.0[1..].iter().map(|it| [it.x, it.y]));
        Vec::from_iter(side.rings().filter(|ring| !ring.0.is_empty()).map(path))
    });
    if subject.is_empty() && clip.is_empty() {
        return MultiPolygon(Vec::new());
    }
    let (options, solver) = (OverlayOptions::ogc(), Solver::default());
    let mut overlay =
        FloatOverlay::<[f64; 2], i64>::from_subj_and_clip_custom(&subject, &clip, options, solver);
    let coords = || a.coords_iter().chain(b.coords_iter());
    let tolerance = ROUNDING * coords().map(|it| it.x.abs().max(it.y.abs())).fold(0.0, f64::max);
    let [xs, ys] = [|it: Coord| it.x, |it: Coord| it.y].map(|ordinate| {
        let mut all: Vec<f64> = coords().map(ordinate).collect();
        all.sort_by(f64::total_cmp);
        all
    });
    let coord = |[x, y]: [f64; 2]| (snapped(x, &xs, tolerance), snapped(y, &ys, tolerance));
    let polygon = |rings: Vec<Vec<[f64; 2]>>| {
        let mut rings = rings.into_iter().map(|ring| ring.into_iter().map(coord).collect());
        Some(Polygon::new(rings.next()?, rings.collect()))
    };
    overlay.overlay(rule, FillRule::NonZero).into_iter().filter_map(polygon).collect()
}

/// Undoes the library's rounding, so that a vertex of an input is exactly a vertex of the result.
fn snapped(value: f64, originals: &[f64], tolerance: f64) -> f64 {
    let at = originals.partition_point(|it| *it < value);
    let near = originals[at.saturating_sub(1)..originals.len().min(at + 1)].iter().copied();
    let nearest = near.min_by(|a, b| (a - value).abs().total_cmp(&(b - value).abs()));
    nearest.filter(|it| (it - value).abs() <= tolerance).unwrap_or(value)
}

/// One of the two shapes, with indexes of what it covers.
struct Operand {
    parts: Parts,
    rings: RTree<Line>,
    lines: RTree<Line>,
    points: HashSet<[u64; 2]>,
}

impl Operand {
    fn new(mut parts: Parts) -> Operand {
        if parts.polygons.0.len() > 1 {
            parts.polygons = areas(SetOperation::Union, &parts.polygons, &MultiPolygon(Vec::new()));
        }
        parts.polygons = parts.polygons.orient(Direction::Default);
        let lines = RTree::bulk_load(parts.lines.iter().flat_map(LineString::lines).collect());
        let points = parts.points.iter().map(|it| key(it.0)).collect();
        Operand { rings: edge_index(&parts), lines, points, parts }
    }

    fn has_on_line_or_area(&self, point: Coord) -> bool {
        let mut near = self.lines.locate_in_envelope_intersecting(AABB::from_point(point.into()));
        near.any(|line| line.intersects(&point))
            || position(&self.rings, point) != CoordPos::Outside
    }

    fn has(&self, point: Coord) -> bool {
        self.points.contains(&key(point)) || self.has_on_line_or_area(point)
    }
}

/// What each of the two shapes has at a piece of an edge.
struct Cover {
    is_interior: [bool; 2],
    is_area: [bool; 2],
    is_covered: [bool; 2],
}

impl Cover {
    fn of(piece: &Piece, operands: &[Operand; 2]) -> Cover {
        let middle = (piece.line.start + piece.line.end) / 2.0;
        let is_interior = [0, 1].map(|at| {
            piece.ring[at].is_none() && position(&operands[at].rings, middle) != CoordPos::Outside
        });
        let is_area = [0, 1].map(|at| is_interior[at] || piece.ring[at].is_some());
        Cover {
            is_interior,
            is_area,
            is_covered: [0, 1].map(|at| is_area[at] || piece.is_line[at]),
        }
    }

    /// Whether the piece is a line of the result, and not just a part of its polygons.
    fn keeps(&self, operation: SetOperation, piece: &Piece) -> bool {
        let Cover { is_interior, is_area, is_covered } = self;
        let is_alone = |at: usize| piece.is_line[at] && !is_area[at] && !is_covered[1 - at];
        match operation {
            SetOperation::Intersection => {
                // Rings that run the same way have their polygons on the same side.
                let share_area = *is_area == [true; 2]
                    && (is_interior.contains(&true) || piece.ring[0] == piece.ring[1]);
                *is_covered == [true; 2] && !share_area
            }
            SetOperation::Union => *is_area == [false; 2],
            SetOperation::Difference => is_alone(0),
            SetOperation::SymmetricDifference => is_alone(0) || is_alone(1),
        }
    }
}

fn overlay(operation: SetOperation, a: Parts, b: Parts) -> Parts {
    let operands = [a, b].map(Operand::new);
    let [a, b] = &operands;
    let mut result = Parts::from(areas(operation, &a.parts.polygons, &b.parts.polygons));
    let has_lines = operands.iter().any(|it| !it.parts.lines.0.is_empty());
    let Noding { pieces, contacts } = match has_lines || operation == SetOperation::Intersection {
        true => node([&a.parts, &b.parts]),
        false => Noding { pieces: Vec::new(), contacts: Vec::new() },
    };
    // These are the points that the result already has, as ends of what both shapes cover.
    let mut taken = HashSet::new();
    for piece in pieces {
        let (cover, Line { start, end }) = (Cover::of(&piece, &operands), piece.line);
        if cover.is_covered == [true; 2] {
            taken.extend([key(start), key(end)]);
        }
        match result.lines.0.last_mut() {
            _ if !cover.keeps(operation, &piece) => {}
            Some(line) if line.0.last() == Some(&start) => line.0.push(end),
            _ => result.lines.0.push(LineString(vec![start, end])),
        }
    }
    let is_kept = |point: &Coord| {
        let [in_a, in_b] = [a.has(*point), b.has(*point)];
        let [below_a, below_b] = [a.has_on_line_or_area(*point), b.has_on_line_or_area(*point)];
        match operation {
            SetOperation::Intersection => in_a && in_b && !(below_a && below_b),
            SetOperation::Union => !below_a && !below_b,
            SetOperation::Difference => in_a && !below_a && !in_b,
            SetOperation::SymmetricDifference => in_a != in_b && !below_a && !below_b,
        }
    };
    let own = a.parts.points.iter().chain(&b.parts.points).map(|it| it.0).filter(is_kept);
    let contacts = contacts.into_iter().filter(|_| operation == SetOperation::Intersection);
    result.points = own.chain(contacts).filter(|it| taken.insert(key(*it))).map(Point).collect();
    result
}
