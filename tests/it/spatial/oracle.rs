//! Computes each function in Arrow on random shapes, and lets PostGIS judge the results.

use super::shapes::{REGIONS, Shapes};
use super::{EPSG, lines, postgis, setting, setup};
use crate::support::Report;
use crate::support::database::System;
use crate::support::engine::Engine;

/// These functions say whether our result, a text, agrees with that of PostGIS.
const JUDGES: &str = "
CREATE TABLE shape (id int PRIMARY KEY, region int NOT NULL, wkt text NOT NULL, g geometry);
CREATE TABLE ours (a int, b int, v text);
CREATE FUNCTION same(ours text, theirs anyelement) RETURNS bool
    LANGUAGE sql AS 'SELECT ours IS NOT DISTINCT FROM theirs::text';
CREATE FUNCTION near(ours text, theirs float8, share float8) RETURNS bool
    RETURN ours::float8 IS NOT DISTINCT FROM theirs OR abs(ours::float8 - theirs) <= share * abs(theirs) + 1e-8;
CREATE FUNCTION covered(a geometry, b geometry, degrees float8) RETURNS bool
    RETURN (SELECT coalesce(bool_and(ST_Covers(ST_Buffer(b, degrees), geom)), true)
        FROM ST_Dump(a) WHERE NOT ST_IsEmpty(geom));
CREATE FUNCTION alike(ours text, theirs geometry) RETURNS bool
    RETURN CASE WHEN ours IS NULL OR theirs IS NULL THEN ours IS NULL AND theirs IS NULL
        ELSE covered(ST_GeomFromText(ours, 4326), theirs, 1e-7) AND covered(theirs, ST_GeomFromText(ours, 4326), 1e-7) END;
CREATE FUNCTION simple(g geometry) RETURNS bool RETURN GeometryType(g) <> 'GEOMETRYCOLLECTION';
CREATE FUNCTION valid(a geometry, b geometry) RETURNS bool RETURN ST_IsValid(a, 0) AND ST_IsValid(b, 0);
";

/// Our expression over `?a` and `?b`, the shapes for which PostGIS has an answer, and the condition
/// under which our result `v` agrees with it.
type Check = (String, &'static str, String);

fn relations() -> Vec<Check> {
    let names = "Equals Disjoint Intersects Touches Crosses Within Contains Overlaps Relate";
    let check = |name: &str| {
        let ours = if name == "Relate" { "relate".to_owned() } else { format!("sf{name}") };
        let theirs = format!("same(v, CASE WHEN valid(a, b) THEN ST_{name}(a, b) END)");
        // GEOS gives a closed line a boundary if the other shape is far from it.
        let scope = match name {
            "Relate" => {
                "simple(a) AND simple(b) AND (a && b OR ST_Dimension(a) <> 1 AND ST_Dimension(b) <> 1)"
            }
            _ => "simple(a) AND simple(b)",
        };
        (format!("geof:{ours}(?a, ?b)"), scope, theirs)
    };
    names.split(' ').map(check).collect()
}

fn overlays() -> Vec<Check> {
    let check = |name| {
        let theirs = format!("alike(v, CASE WHEN valid(a, b) THEN ST_{name}(a, b) END)");
        (format!("geof:{name}(?a, ?b)"), "simple(a) AND simple(b)", theirs)
    };
    ["intersection", "union", "difference", "symDifference"].map(check).into()
}

fn of_one_shape() -> Vec<Check> {
    let moved = format!("geof:maxX(geof:transform(?a, <{EPSG}3395>))");
    let checks = [
        ("geof:metricArea(?a)", "ST_IsValid(a, 0)", "near(v, ST_Area(a::geography), 1e-9)"),
        ("geof:metricLength(?a)", "simple(a)", "near(v, ST_Length(a::geography), 1e-9)"),
        (
            "geof:metricPerimeter(?a)",
            "ST_Dimension(a) = 2 AND simple(a)",
            "near(v, ST_Perimeter(a::geography), 1e-9)",
        ),
        ("geof:centroid(?a)", "ST_IsValid(a, 0)", "alike(v, ST_Centroid(a))"),
        ("geof:convexHull(?a)", "ST_IsValid(a, 0)", "alike(v, ST_ConvexHull(a))"),
        ("geof:envelope(?a)", "TRUE", "alike(v, ST_MakeValid(ST_Envelope(a)))"),
        ("geof:boundary(?a)", "simple(a) AND ST_IsValid(a, 0)", "alike(v, ST_Boundary(a))"),
        (
            "geof:boundingCircle(?a)",
            "NOT ST_IsEmpty(a)",
            "near((ST_MinimumBoundingRadius(v)).radius::text, (ST_MinimumBoundingRadius(a)).radius, 1e-3)",
        ),
        (
            "geof:metricArea(geof:metricBuffer(?a, 5000))",
            "ST_IsValid(a, 0) AND a && ST_MakeEnvelope(0, 0, 20, 60)",
            "near(v, ST_Area(ST_Buffer(ST_Segmentize(a::geography, 1e4), 5000)), 1e-2)",
        ),
        ("geof:isSimple(?a)", "ST_IsValid(a, 0)", "same(v, ST_IsSimple(a))"),
        ("geof:isEmpty(?a)", "TRUE", "same(v, ST_IsEmpty(a))"),
        ("geof:dimension(?a)", "TRUE", "same(v, ST_Dimension(a))"),
        ("geof:numGeometries(?a)", "TRUE", "same(v, ST_NumGeometries(a))"),
        ("geof:geometryN(?a, 2)", "ST_IsValid(a, 0)", "alike(v, ST_GeometryN(a, 2))"),
        ("geof:minY(?a)", "TRUE", "near(v, ST_YMin(a), 0)"),
        ("geof:asGeoJSON(?a)", "NOT ST_IsEmpty(a)", "ST_OrderingEquals(ST_GeomFromGeoJSON(v), a)"),
        (
            &moved,
            "ST_YMax(a) < 90 AND ST_YMin(a) > -90 AND ST_XMax(a) < 180",
            "near(v, ST_XMax(ST_Transform(a, 3395)), 1e-9)",
        ),
    ];
    checks.map(|(ours, scope, judge)| (ours.to_owned(), scope, judge.to_owned())).into()
}

/// PostGIS has two algorithms, and a distance must agree with one of them. The first may miss the
/// nearest of several points, and the second goes wrong on an edge without length.
fn distances() -> Vec<Check> {
    let check = |unit, scope, share: f64| {
        let rest = if unit == "metre" { "TRUE)" } else { "FALSE) / 6371008.771415" };
        let judges = ["ST_Distance", "_ST_DistanceUnCached"].map(|name| {
            format!("near(v, coalesce({name}(a::geography, b::geography, {rest}, 'Infinity'), {share:e})")
        });
        (format!("geof:distance(?a, ?b, uom:{unit})"), scope, judges.join(" OR "))
    };
    vec![
        check("radian", "valid(a, b)", 1e-9),
        check("metre", "GeometryType(a) = 'POINT' AND GeometryType(b) = 'POINT'", 1e-9),
        // Of pairs that are about equally near on the sphere, each side may measure another.
        check("metre", "valid(a, b)", 1e-2),
    ]
}

#[test]
#[ignore = "needs PostgreSQL"]
fn arrow_computes_what_postgis_does() {
    let (mut database, folder, mut shapes) =
        (postgis(), tempfile::tempdir().unwrap(), Shapes::new(1));
    let rows = (0..setting("ONTOLAKE_CASES", 150) as usize).map(|id| {
        shapes.origin = REGIONS[id % REGIONS.len()];
        // The shapes on the two sides of the 180th meridian are paired with each other.
        format!("({id}, {}, '{}')", [0, 1, 2, 3, 3, 4][id % REGIONS.len()], shapes.any())
    });
    database.execute(&format!(
        "{JUDGES} INSERT INTO shape VALUES {}; UPDATE shape SET g = ST_GeomFromText(wkt, 4326)",
        Vec::from_iter(rows).join(", ")
    ));
    let target = ":s{id} :id {id} ; :region {region} ; :shape {wkt}^^geo:wktLiteral";
    let engine =
        Engine::load(setup(&folder, &database, &[(target, "SELECT * FROM shape")])).unwrap();
    let mut report = Report::new("spatial/oracle");
    let checks = [relations(), overlays(), distances(), of_one_shape()].concat();
    for (ours, scope, judge) in &checks {
        if !report.wants(ours) {
            continue;
        }
        let second = match ours.contains("?b") {
            true => "[] :id ?j ; :region ?r ; :shape ?b",
            false => "BIND(?i AS ?j)",
        };
        let query = format!(
            "SELECT ?i ?j (ENCODE_FOR_URI(STR({ours})) AS ?v) {{ [] :id ?i ; :region ?r ; :shape ?a . {second} }}"
        );
        let rows = Vec::from_iter(lines(&engine, &query).iter().map(|line| row(line))).join(", ");
        database.execute(&format!("TRUNCATE ours; INSERT INTO ours VALUES {rows}"));
        let verdicts = database.rows(&format!(
            "SELECT CASE WHEN {judge} THEN '' ELSE concat_ws(' | ', ST_AsText(a), ST_AsText(b), v) END
             FROM (SELECT v, x.g AS a, y.g AS b FROM ours, shape x, shape y WHERE x.id = ours.a AND y.id = ours.b) pairs
             WHERE {scope}"
        ));
        let wrong = Vec::from_iter(verdicts.concat().into_iter().filter(|it| !it.is_empty()));
        report.record(
            ours,
            match (verdicts.len(), wrong.len()) {
                (0, _) => Err("no shape was in scope".to_owned()),
                (_, 0) => Ok(()),
                (all, count) => {
                    Err(format!("{count} of {all}:\n{}", wrong[..count.min(6)].join("\n")))
                }
            },
        );
    }
    report.finish(checks.len());
}

/// Turns a line of an answer into a row of the table `ours`.
fn row(line: &str) -> String {
    let (ids, value) = line.rsplit_once(',').unwrap();
    match url::form_urlencoded::parse(value.as_bytes()).next() {
        Some((value, _)) => format!("({ids}, {})", System::Postgres.quote(&value)),
        None => format!("({ids}, NULL)"),
    }
}
