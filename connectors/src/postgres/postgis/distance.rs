//! Writes distances on the spheroid, and the conditions by which an index finds near shapes.

use ontolake_catalog::spatial::Kinds;
use ontolake_geometry::{Coord, METRES_PER_DEGREE, Proximity, Target, WIDEST_LONGITUDE};

use super::operand::Operand;
use super::{operands, with_constant};
use crate::sql::spatial::SqlShape;

/// No distance on the globe is greater than this many metres.
const FARTHEST: f64 = 2.1e7;
/// An index keeps its boxes as 32-bit floats, which are all below this.
const OFF_GLOBE: f64 = 1e39;

/// Returns the operands, if PostGIS measures them as we do and never raises. It does raise when an
/// edge of a `geometry` joins two antipodes, and it may miss the nearest point of a multi-point.
pub(super) fn measurable(shapes: &[SqlShape; 2]) -> Option<[Operand<'_>; 2]> {
    let both = operands(shapes)?;
    let is_fit = |it: &Operand<'_>| {
        let is_on_globe = |at: Coord| at.x.abs() <= WIDEST_LONGITUDE && at.y.abs() <= 90.0;
        it.system.is_wgs84()
            && (it.kinds == Kinds::Points
                || it.is_geodetic && matches!(it.kinds, Kinds::Lines | Kinds::Polygons))
            && it.constant().is_none_or(|it| it.as_point().is_some_and(is_on_globe))
    };
    // Without an index that it can use, PostGIS would join two tables by comparing all pairs.
    let is_searchable = both.iter().any(|it| it.constant().is_some() || it.is_geodetic);
    let has_point = both.iter().any(|it| it.kinds == Kinds::Points);
    (both.iter().all(is_fit) && is_searchable && has_point).then_some(both)
}

/// Lists the tests that the points are on the globe, onto which the cast to `geography` would fold
/// them. NaN fails them too.
fn on_globe(both: &[Operand<'_>; 2]) -> Vec<String> {
    let points = both.iter().filter(|it| !it.is_geodetic).filter_map(Operand::coordinates);
    points.map(|[x, y]| format!("abs({x}) <= {WIDEST_LONGITUDE} AND abs({y}) <= 90")).collect()
}

pub(super) fn metres(both: &[Operand<'_>; 2]) -> String {
    let columns = || both.iter().filter(|it| it.constant().is_none());
    let placed = |it: &Operand<'_>| match it.coordinates().filter(|_| !it.is_geodetic) {
        Some([x, y]) => {
            format!("({} OR abs({x}) <= {WIDEST_LONGITUDE} AND abs({y}) <= 90)", it.is_empty())
        }
        None => "TRUE".to_owned(),
    };
    let is_null = Vec::from_iter(
        columns().map(|it| format!("{} IS NULL OR NOT {}", it.stored(), placed(it))),
    );
    format!(
        "CASE WHEN {} THEN NULL WHEN {} THEN 'Infinity' ELSE ST_Distance({}, {}) END",
        is_null.join(" OR "),
        Vec::from_iter(columns().map(Operand::is_empty)).join(" OR "),
        both[0].geography(),
        both[1].geography(),
    )
}

pub(super) fn within(both: &[Operand<'_>; 2], near: Proximity) -> Option<String> {
    let Proximity::Near { bound, unit, is_inclusive } = near else { return None };
    let metres =
        Some(bound * unit.metres()?).filter(|it| *it > 0.0 || is_inclusive && *it == 0.0)?;
    let metres = if is_inclusive { metres } else { metres.next_down() }.min(FARTHEST);
    let mut tests = Vec::new();
    if let Some((column, constant)) = with_constant(both).filter(|(it, _)| !it.is_geodetic) {
        let target = Target { srid: column.system, has_only_points: true, is_first: true };
        tests.push(column.in_boxes(&near.boxes([constant], target)?)?);
    }
    tests.extend(on_globe(both));
    // PostGIS gives a distance of zero for NaN.
    tests.extend(
        both.iter()
            .filter(|it| it.is_geodetic)
            .filter_map(Operand::coordinates)
            .map(|[x, y]| format!("{x} + {y} <> 'NaN'")),
    );
    tests.push(format!("ST_DWithin({}, {}, {metres:e})", both[0].geography(), both[1].geography()));
    Some(format!("({})", tests.join(" AND ")))
}

/// Writes the two conditions of [`Nearest`](crate::sql::spatial::Nearest).
///
/// An index orders by degrees or on a sphere, which is not quite the order on the spheroid. But the
/// farthest of its first `count` rows gives a radius within which the nearest `count` must lie.
pub(super) fn nearest(both: &[Operand<'_>; 2], rows: &str, count: u64) -> Option<[String; 2]> {
    let (column, constant) = with_constant(both)?;
    let (centre, is_empty) = (constant.as_point()?, column.is_empty());
    let point = format!("ST_SetSRID(ST_MakePoint({}, {}), {})", centre.x, centre.y, column.srid?.0);
    let (indexed, point) = match column.is_geodetic {
        true => (column.geography(), format!("CAST({point} AS geography)")),
        false => (column.stored(), point),
    };
    let radius = format!(
        "SELECT max(LEAST(d, {FARTHEST})) + 0.001 AS r FROM (SELECT {} AS d {rows}\n\
         ORDER BY {indexed} <-> {point} LIMIT {count}) nearest",
        metres(both)
    );
    let near = match column.is_geodetic {
        true => format!("ST_DWithin({indexed}, {point}, ({radius}))"),
        false => {
            let highest = format!("{} + h", centre.y.abs());
            let width =
                format!("CASE WHEN {highest} < 90 THEN h / cos(radians({highest})) ELSE 360 END");
            let around = [0.0, -360.0, 360.0].map(|shift| {
                format!("ST_Expand(ST_MakePoint({}, {}), w, h)", centre.x + shift, centre.y)
            });
            // A point off the globe has no distance, and so comes first.
            let (far, x) = (OFF_GLOBE, WIDEST_LONGITUDE);
            let off = [
                [-far, 90.0, far, far],
                [-far, -far, far, -90.0],
                [x, -far, far, far],
                [-far, -far, -x, far],
            ];
            let off =
                off.map(|[a, b, c, d]| format!("ST_MakeEnvelope({a:e}, {b:e}, {c:e}, {d:e})"));
            format!(
                "{indexed} && ANY (CAST((SELECT ARRAY[{}, {}]\nFROM (SELECT h, {width} AS w \
                 FROM (SELECT r / {METRES_PER_DEGREE} AS h FROM ({radius}) radius) height) width) AS geometry[]))",
                around.join(", "),
                off.join(", "),
            )
        }
    };
    let others =
        format!("SELECT count(*) FROM (SELECT 1 {rows} AND NOT {is_empty} LIMIT {count}) others");
    // The last subquery keeps PostgreSQL from starting workers for a scan that it seldom runs.
    Some([
        format!("({near} AND NOT {is_empty})"),
        format!("(({others}) < {count} AND (SELECT {is_empty}))"),
    ])
}
