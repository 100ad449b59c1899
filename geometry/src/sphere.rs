//! Finds the nearest points of two shapes on a sphere, where each edge is an arc of a great circle.
//!
//! As in PostGIS, those points are then measured on the spheroid. Working with unit vectors needs
//! no special case for the poles or the 180th meridian.

use std::f64::consts::{FRAC_PI_2, PI};

use geo::{Coord, LineString};
use rstar::{AABB, PointDistance, RTree, RTreeObject};

use crate::parts::Parts;

pub(crate) type Vector = [f64; 3];

pub(crate) fn vector(Coord { x, y }: Coord) -> Vector {
    let ((sin_x, cos_x), (sin_y, cos_y)) = (x.to_radians().sin_cos(), y.to_radians().sin_cos());
    [cos_y * cos_x, cos_y * sin_x, sin_y]
}

pub(crate) fn coord([x, y, z]: Vector) -> Coord {
    Coord { x: y.atan2(x).to_degrees(), y: z.atan2(x.hypot(y)).to_degrees() }
}

fn dot(a: Vector, b: Vector) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

fn cross(a: Vector, b: Vector) -> Vector {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

fn plus(a: Vector, factor: f64, b: Vector) -> Vector {
    [0, 1, 2].map(|at| a[at] + factor * b[at])
}

fn unit(a: Vector) -> Option<Vector> {
    let length = dot(a, a).sqrt();
    (length > 1e-15).then(|| a.map(|it| it / length))
}

fn chord_squared(a: Vector, b: Vector) -> f64 {
    let difference = plus(a, -1.0, b);
    dot(difference, difference)
}

/// Returns the angle between two unit vectors, in radians.
pub(crate) fn angle(a: Vector, b: Vector) -> f64 {
    let normal = cross(a, b);
    dot(normal, normal).sqrt().atan2(dot(a, b))
}

/// A circle on the sphere that holds a shape.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cap {
    pub centre: Vector,
    /// The radius, in radians.
    pub angle: f64,
}

impl Cap {
    pub fn around(vertices: impl Iterator<Item = Vector> + Clone) -> Option<Cap> {
        let first = vertices.clone().next()?;
        let sum = vertices.clone().fold([0.0; 3], |sum, it| plus(sum, 1.0, it));
        let centre = unit(sum).unwrap_or(first);
        let widest = vertices.map(|it| angle(centre, it)).fold(0.0, f64::max);
        // Only a cap within a hemisphere holds the arcs between its points.
        Some(Cap { centre, angle: if widest < FRAC_PI_2 { widest } else { PI } })
    }
}

/// An edge, or a point as an edge without length.
#[derive(Clone, Copy, Debug)]
struct Arc {
    start: Vector,
    end: Vector,
}

impl Arc {
    /// Subtracting first keeps the normal of a short arc accurate.
    fn normal(&self) -> Option<Vector> {
        unit(cross(self.start, plus(self.end, -1.0, self.start)))
    }

    /// Whether a point of the arc's great circle lies between its ends.
    fn spans(&self, normal: Vector, point: Vector) -> bool {
        dot(cross(self.start, point), normal) >= 0.0 && dot(cross(point, self.end), normal) >= 0.0
    }

    fn nearest_to(&self, point: Vector) -> Vector {
        let foot = self.normal().and_then(|normal| {
            unit(plus(point, -dot(point, normal), normal)).filter(|it| self.spans(normal, *it))
        });
        let is_start = chord_squared(point, self.start) <= chord_squared(point, self.end);
        foot.unwrap_or(if is_start { self.start } else { self.end })
    }

    fn crosses(&self, other: &Arc) -> bool {
        let Some((a, b)) = self.normal().zip(other.normal()) else { return false };
        unit(cross(a, b)).is_some_and(|point| {
            let both = [point, point.map(|it| -it)];
            both.into_iter().any(|it| self.spans(a, it) && other.spans(b, it))
        })
    }
}

impl RTreeObject for Arc {
    type Envelope = AABB<Vector>;

    fn envelope(&self) -> AABB<Vector> {
        // An arc bulges out from its chord by no more than this.
        let bulge = chord_squared(self.start, self.end) / 4.0;
        let least = [0, 1, 2].map(|at| self.start[at].min(self.end[at]) - bulge);
        let most = [0, 1, 2].map(|at| self.start[at].max(self.end[at]) + bulge);
        AABB::from_corners(least, most)
    }
}

impl PointDistance for Arc {
    fn distance_2(&self, point: &Vector) -> f64 {
        chord_squared(*point, self.nearest_to(*point))
    }
}

#[derive(Debug)]
struct Ring {
    vertices: Vec<Vector>,
    /// A direction on the ring's side of the globe.
    centre: Vector,
}

impl Ring {
    /// A ring winds once around each point inside it, and also around that point's antipode.
    fn holds(&self, point: Vector) -> bool {
        let turn = |pair: &[Vector]| {
            let [a, b] = [pair[0], pair[1]].map(|it| cross(point, plus(it, -1.0, point)));
            dot(point, cross(a, b)).atan2(dot(a, b))
        };
        dot(point, self.centre) > 0.0 && self.vertices.windows(2).map(turn).sum::<f64>().abs() > PI
    }
}

#[derive(Debug)]
pub(crate) struct Spherical {
    arcs: RTree<Arc>,
    /// The rings of each polygon, with the outer one first.
    polygons: Vec<Vec<Ring>>,
    /// One vertex of each point, line and polygon.
    samples: Vec<Vector>,
    /// It is `None` if the shape is empty.
    pub cap: Option<Cap>,
}

impl Spherical {
    pub fn new(parts: &Parts) -> Spherical {
        let vectors = |line: &LineString| Vec::from_iter(line.0.iter().copied().map(vector));
        let ring = |ring: &LineString| {
            let vertices = vectors(ring);
            let centre = vertices[1..].iter().fold([0.0; 3], |sum, it| plus(sum, 1.0, *it));
            Ring { vertices, centre }
        };
        let polygons = Vec::from_iter(parts.polygons.iter().map(|polygon| {
            Vec::from_iter([polygon.exterior()].into_iter().chain(polygon.interiors()).map(ring))
        }));
        let points = parts.points.iter().map(|point| vec![vector(point.0); 2]);
        let paths = Vec::from_iter(points.chain(parts.lines.iter().map(vectors)));
        let paths = paths.iter().chain(polygons.iter().flatten().map(|ring| &ring.vertices));
        let arcs = paths.clone().flat_map(|path| path.windows(2));
        Spherical {
            arcs: RTree::bulk_load(arcs.map(|it| Arc { start: it[0], end: it[1] }).collect()),
            samples: paths.clone().map(|path| path[0]).collect(),
            cap: Cap::around(paths.flatten().copied()),
            polygons,
        }
    }

    fn holds_part_of(&self, other: &Spherical) -> bool {
        let holds = |rings: &Vec<Ring>, point: Vector| {
            rings[0].holds(point) && !rings[1..].iter().any(|hole| hole.holds(point))
        };
        self.polygons.iter().any(|rings| other.samples.iter().any(|it| holds(rings, *it)))
    }

    /// Pairs each end of the other shape's arcs with the nearest point of this shape.
    fn pairs_with<'a>(&'a self, other: &'a Spherical) -> impl Iterator<Item = [Vector; 2]> {
        let ends = other.arcs.iter().flat_map(|arc| [arc.start, arc.end]);
        // The library's `nearest_neighbor` would take each box to be tight, which ours are not.
        let nearest = |end: Vector| self.arcs.nearest_neighbor_iter(end).next();
        ends.filter_map(move |end| Some([nearest(end)?.nearest_to(end), end]))
    }

    /// Returns a nearest pair of points, or `None` if a shape is empty. Shapes that meet give one
    /// point twice.
    pub fn nearest(&self, other: &Spherical) -> Option<[Vector; 2]> {
        let (any, _) = self.cap.zip(other.cap)?;
        let mut candidates = self.arcs.intersection_candidates_with_other_tree(&other.arcs);
        if self.holds_part_of(other)
            || other.holds_part_of(self)
            || candidates.any(|(a, b)| a.crosses(b))
        {
            return Some([any.centre; 2]);
        }
        // The nearest point to a single point is found in one search.
        let is_point = |it: &Spherical| it.cap.is_some_and(|cap| cap.angle < 1e-15);
        let forward = self.pairs_with(other).take(if is_point(self) && !is_point(other) {
            0
        } else {
            usize::MAX
        });
        let backward = other.pairs_with(self).take(if is_point(other) { 0 } else { usize::MAX });
        let length = |[a, b]: &[Vector; 2]| chord_squared(*a, *b);
        forward.chain(backward).min_by(|a, b| length(a).total_cmp(&length(b)))
    }
}
