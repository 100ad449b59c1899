//! Random shapes as WKT. Their vertices are on a small grid, so that shapes often touch.

use crate::support::random::Random;

pub const KINDS: [&str; 7] = [
    "Point",
    "LineString",
    "Polygon",
    "MultiPoint",
    "MultiLineString",
    "MultiPolygon",
    "GeometryCollection",
];

/// The south-western corners of the grids: in Europe, at each pole, on each side of the 180th
/// meridian, and across it as in data that counts longitudes up to 360.
pub const REGIONS: [[f64; 2]; 6] =
    [[10.0, 45.0], [-2.0, 86.0], [100.0, -90.0], [176.0, -2.0], [-180.0, -2.0], [178.0, 30.0]];

/// A grid has this many steps of half a degree on each axis.
const STEPS: usize = 8;

pub struct Shapes {
    pub random: Random,
    pub origin: [f64; 2],
}

impl Shapes {
    pub fn new(purpose: u64) -> Shapes {
        let seed = super::setting("ONTOLAKE_SEED", 1);
        Shapes { random: Random::new([seed, purpose, 0, 0]), origin: REGIONS[0] }
    }

    /// Some of the shapes are empty, and some are not valid.
    pub fn of_kind(&mut self, kind: &str) -> String {
        if self.random.chance(7) { format!("{kind} EMPTY") } else { self.filled(kind) }
    }

    pub fn any(&mut self) -> String {
        let kind = self.random.pick(&KINDS);
        self.of_kind(kind)
    }

    pub fn filled(&mut self, kind: &str) -> String {
        format!("{kind}{}", self.body(kind))
    }

    fn body(&mut self, kind: &str) -> String {
        let count = 2 + self.random.below(2);
        let members = match kind {
            "Point" => self.vertices(1),
            "LineString" => self.vertices(count),
            "Polygon" => self.rings(),
            "GeometryCollection" => Vec::from_iter((0..count).map(|_| {
                let kind = self.random.pick(&KINDS[..3]);
                self.filled(kind)
            })),
            multi => vec![self.body(&multi[5..]), self.body(&multi[5..])],
        };
        format!("({})", members.join(","))
    }

    fn vertex(&self, [column, row]: [usize; 2]) -> String {
        format!("{} {}", self.origin[0] + column as f64 / 2.0, self.origin[1] + row as f64 / 2.0)
    }

    fn vertices(&mut self, count: usize) -> Vec<String> {
        Vec::from_iter((0..count).map(|_| {
            let place = [(); 2].map(|()| self.random.below(STEPS + 1));
            self.vertex(place)
        }))
    }

    /// Gives a box that may have a hole, or a ring of any vertices, which may cross itself.
    fn rings(&mut self) -> Vec<String> {
        let ring = |vertices: &[String]| format!("({},{})", vertices.join(","), vertices[0]);
        if self.random.chance(35) {
            let count = 3 + self.random.below(2);
            return vec![ring(&self.vertices(count))];
        }
        let [west, south] = [(); 2].map(|()| self.random.below(STEPS - 1));
        let [east, north] = [west, south].map(|it| it + 1 + self.random.below(STEPS - it));
        let has_hole = (east - west).min(north - south) >= 3 && self.random.chance(70);
        let inset = |by: usize| {
            let [w, s, e, n] = [west + by, south + by, east - by, north - by];
            ring(&[[w, s], [e, s], [e, n], [w, n]].map(|it| self.vertex(it)))
        };
        (0..=usize::from(has_hole)).map(inset).collect()
    }
}
