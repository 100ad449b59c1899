//! Defines the conditions that only nearby shapes meet, and the boxes in which those must lie.

use geo::{Coord, Rect};
use ontolake_catalog::spatial::{Relation, Srid};

use crate::crs;
use crate::shape::{Shape, WIDEST_LONGITUDE, covering, is_on_globe};
use crate::sphere::{Cap, coord, vector};
use crate::unit::Unit;

/// One degree of a meridian or of a great circle is nowhere shorter than this.
pub const METRES_PER_DEGREE: f64 = 110_574.0;
/// Every datum puts a place within this many degrees of where WGS 84 does.
const DATUM_SHIFT: f64 = 0.05;
/// A wider box in degrees is not projected, since the projection may bend it too much.
const WIDEST_PROJECTED: f64 = 30.0;
const SAMPLES: u8 = 8;

/// A condition on two shapes that an index can serve.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Proximity {
    /// The relation implies that the shapes meet, unless both are empty.
    Related(Relation),
    /// The distance is below a finite bound, or equal to it if it `is_inclusive`.
    Near { bound: f64, unit: Unit, is_inclusive: bool },
}

/// What is known of the shapes that are searched.
#[derive(Clone, Copy, Debug)]
pub struct Target {
    pub srid: Srid,
    pub has_only_points: bool,
    /// Whether they are the first argument of the condition.
    pub is_first: bool,
}

impl Proximity {
    pub fn holds(self, a: &Shape, b: &Shape) -> bool {
        match self {
            Proximity::Related(relation) => a.matrix(b).is_some_and(|it| it.shows(relation)),
            Proximity::Near { bound, unit, is_inclusive } => {
                a.distance(b, unit).is_some_and(|it| it < bound || is_inclusive && it == bound)
            }
        }
    }

    /// Returns an angle in degrees that is not less than the bound of the distance.
    pub(crate) fn reach(self) -> Option<f64> {
        let Proximity::Near { bound, unit, .. } = self else { return None };
        let degrees = match unit {
            Unit::Length(metres) => bound * metres / METRES_PER_DEGREE,
            Unit::Angle(degrees) => bound * degrees,
            Unit::Area(_) => 0.0,
        };
        Some(degrees.clamp(0.0, 360.0) * (1.0 + 1e-9) + 1e-9)
    }

    /// Returns boxes in the target's system. The bounding box of each target that meets the
    /// condition with one of `shapes` meets one of them. `None` means that there is no such limit.
    pub fn boxes<'a>(
        self,
        shapes: impl IntoIterator<Item = &'a Shape>,
        target: Target,
    ) -> Option<Vec<Rect>> {
        let mut all: Option<Rect> = None;
        for shape in shapes {
            let own = match self.reach() {
                Some(reach) => shape.cap().map(|cap| box_around(cap, reach)),
                // The targets would be moved into the shape's system, which bends their edges.
                None if !target.is_first && !shape.srid.is_like(target.srid) => return None,
                None => match shape.in_system(target.srid, |it| Some(it.bounds())) {
                    Some(None) if self == Proximity::Related(Relation::Equals) => return None,
                    bounds => bounds.flatten(),
                },
            };
            all = all.into_iter().chain(own).reduce(covering);
        }
        match (all, self) {
            (None, _) => Some(Vec::new()),
            (Some(all), Proximity::Related(_)) => Some(vec![all]),
            (Some(all), _) if target.srid.is_wgs84() => Some(in_degrees(all, target)),
            (Some(all), _)
                if crs::is_near_wgs84(target.srid) && all.max().y.max(-all.min().y) < 80.0 =>
            {
                Some(in_degrees(padded(all, DATUM_SHIFT, DATUM_SHIFT), target))
            }
            (Some(all), _) => Some(vec![projected(all, target.srid)?]),
        }
    }
}

impl Shape {
    /// Returns a circle on the globe around the shape, unless it is empty or has no place there.
    pub(crate) fn cap(&self) -> Option<Cap> {
        match self.as_point().filter(|at| self.srid.is_wgs84() && is_on_globe(*at)) {
            Some(point) => Some(Cap { centre: vector(point), angle: 0.0 }),
            None => self.spherical()?.cap,
        }
    }

    /// Returns the centre and the radius in metres of a circle on the globe that holds a box.
    pub fn circle_around(bounds: Rect) -> Option<(Coord, f64)> {
        // No degree is longer than this, and the way along a meridian and a parallel is no shorter
        // than the direct one.
        const LONGEST_DEGREE: f64 = 111_700.0;
        let centre = bounds.center();
        let degrees = (bounds.height() + bounds.width() * centre.y.to_radians().cos()) / 2.0;
        is_on_globe(centre).then_some((centre, degrees * LONGEST_DEGREE + 1.0))
    }
}

fn padded(rect: Rect, x: f64, y: f64) -> Rect {
    Rect::new(rect.min() - Coord { x, y }, rect.max() + Coord { x, y })
}

/// Returns the box of all that is within `reach` degrees of a cap. It may pass the 180th meridian.
fn box_around(cap: Cap, reach: f64) -> Rect {
    let (centre, height) = (coord(cap.centre), cap.angle.to_degrees() + reach);
    let highest = centre.y.abs() + height;
    let width =
        if highest < 90.0 { (height / highest.to_radians().cos()).min(180.0) } else { 180.0 };
    Rect::new(
        (centre.x - width, (centre.y - height).max(-90.0)),
        (centre.x + width, (centre.y + height).min(90.0)),
    )
}

/// Lists the boxes of longitudes and latitudes that stand for a box on the globe.
fn in_degrees(own: Rect, target: Target) -> Vec<Rect> {
    let (mut south, mut north) = (own.min().y, own.max().y);
    let mut boxes = Vec::new();
    if !target.has_only_points {
        // An edge bulges towards the pole, beyond the bounding box of its ends. And a shape that
        // takes the other way around the globe has a box that spans one of these meridians.
        (south, north) = (south.min(0.0), north.max(0.0));
        boxes.extend([-180.0, 0.0, 180.0].map(|x| Rect::new((x, -90.0), (x, 90.0))));
    }
    for shift in [0.0, -360.0, 360.0] {
        let (west, east) = (own.min().x + shift, own.max().x + shift);
        if west <= WIDEST_LONGITUDE && east >= -WIDEST_LONGITUDE {
            let (west, east) = (west.max(-WIDEST_LONGITUDE), east.min(WIDEST_LONGITUDE));
            boxes.push(Rect::new((west, south), (east, north)));
        }
    }
    boxes
}

/// Returns a box in a projected system that holds a box on the globe, with a safe margin.
fn projected(own: Rect, srid: Srid) -> Option<Rect> {
    let metres = crs::metres_per_unit(srid)?;
    (own.width().max(own.height()) <= WIDEST_PROJECTED).then_some(())?;
    let project = crs::transformation(Srid::CRS84, srid)?;
    let sample = |(column, row): (u8, u8)| {
        let offset = Coord { x: own.width() * f64::from(column), y: own.height() * f64::from(row) };
        project(own.min() + offset / f64::from(SAMPLES)).map(|it| Rect::new(it, it))
    };
    let grid = (0..=SAMPLES).flat_map(|column| (0..=SAMPLES).map(move |row| (column, row)));
    let all = grid.map(sample).reduce(|a, b| Some(covering(a?, b?)))??;
    let margin = 0.02 * all.width().max(all.height()) + 100.0 / metres;
    Some(padded(all, margin, margin))
}
