//! Checks operations on values that are known from the standards or by hand. The suite `spatial`
//! compares them with PostGIS on random shapes.

use ontolake_catalog::spatial::{Accessor, Derivation, Relation, SetOperation, Spatial, UOM, Wkb};
use ontolake_catalog::value::Value;

use crate::Call;

const EPSG: &str = "http://www.opengis.net/def/crs/EPSG/0/";
const SQUARE: &str = "POLYGON((0 0,2 0,2 2,0 2,0 0))";

fn call(operation: Spatial, args: &[Value]) -> Option<Value> {
    Call::new(&operation, |_| None).apply(args)
}

fn read(literal: &str) -> Option<Value> {
    call(Spatial::ReadWkt, &[Value::text(literal)])
}

fn shape(literal: &str) -> Value {
    read(literal).unwrap_or_else(|| panic!("{literal} is malformed"))
}

fn written(shape: Option<Value>) -> Option<String> {
    Some(call(Spatial::WriteWkt, &[shape?])?.as_str()?.to_owned())
}

fn unit(name: &str) -> Value {
    Value::text(format!("{UOM}{name}"))
}

fn related(relation: Relation, a: Value, b: &str) -> Option<bool> {
    call(Spatial::Relate(relation), &[a, shape(b)]).map(|it| it == Value::Bool(true))
}

#[track_caller]
fn assert_near(found: Option<Value>, expected: f64, tolerance: f64) {
    let Some(Value::Double(found)) = found else { panic!("{found:?} is no double") };
    assert!((found - expected).abs() <= tolerance, "{found} is not {expected}");
}

#[test]
fn literals_are_read_as_people_write_them() {
    for (literal, expected) in [
        ("POINT(1.23E1 6.12E1)", "POINT(12.3 61.2)"),
        ("\n  point ( 1  -2 )\t", "POINT(1 -2)"),
        ("<http://www.opengis.net/def/crs/OGC/1.3/CRS84>\nPoint(1 2)", "POINT(1 2)"),
        ("MULTIPOINT(1 2, 3 4)", "MULTIPOINT((1 2),(3 4))"),
        ("POINT Z (1 2 3)", "POINT Z(1 2 3)"),
        ("POINT(NaN NaN)", "POINT EMPTY"),
        ("", "GEOMETRYCOLLECTION EMPTY"),
    ] {
        assert_eq!(written(read(literal)).as_deref(), Some(expected), "{literal}");
    }
}

#[test]
fn malformed_literals_have_no_value() {
    let deep = format!("{}POINT(1 2){}", "GEOMETRYCOLLECTION(".repeat(9999), ")".repeat(9999));
    for literal in [
        "POINT(1)",
        "POINT(1 2",
        "POINT(1 2) POINT(3 4)",
        "POINT(INF 2)",
        "POINT(1e999 2)",
        "LINESTRING(1 2)",
        "POLYGON((0 0,1 0,1 1,0 1))",
        "<http://example.org/mars> POINT(1 2)",
        "CIRCLE(1 2)",
        &deep,
    ] {
        assert_eq!(read(literal), None, "{literal:.40}");
    }
}

#[test]
fn truncated_or_overlong_wkb_has_no_value() {
    let from = |hex: &str| written(call(Spatial::ReadWkb(Wkb::default()), &[Value::text(hex)]));
    let point = "0101000000000000000000F03F0000000000000040";
    assert_eq!(from(point).as_deref(), Some("POINT(1 2)"));
    for end in 1..point.len() {
        assert_eq!(from(&point[..end]), None, "{end}");
    }
    for kind in 2..=7 {
        assert_eq!(from(&format!("010{kind}000000FFFFFFFF")), None, "{kind}");
    }
}

#[test]
fn geo_json_keeps_each_digit() {
    let json = r#"{"type": "LineString", "coordinates": [[0.30000000000000004, 2], [3, 4e0]]}"#;
    let line = call(Spatial::ReadGeoJson, &[Value::text(json)]);
    assert_eq!(written(line.clone()).unwrap(), "LINESTRING(0.30000000000000004 2,3 4)");
    let again = call(Spatial::WriteGeoJson, &[line.clone().unwrap()]).unwrap();
    assert_eq!(call(Spatial::ReadGeoJson, &[again]), line);
}

#[test]
fn epsg_4326_has_the_latitude_first() {
    let literal = format!("<{EPSG}4326> POINT(60 10)");
    assert_eq!(related(Relation::Equals, shape(&literal), "POINT(10 60)"), Some(true));
    assert_eq!(related(Relation::Equals, shape(&literal), "POINT(60 10)"), Some(false));
    assert_eq!(written(read(&literal)), Some(literal));
}

#[test]
fn a_shape_is_moved_between_systems() {
    let moved = |code: u32| {
        call(Spatial::Transform, &[shape("POINT(9 0)"), Value::text(format!("{EPSG}{code}"))])
    };
    let first_axis = |code| call(Spatial::Access(Accessor::Max(0)), &[moved(code).unwrap()]);
    assert_near(first_axis(32632), 500_000.0, 1e-6);
    assert_near(first_axis(3857), 6_378_137.0 * 9.0_f64.to_radians(), 1e-6);
    assert_eq!(moved(9_999_999), None);
    let around = "POLYGON((8 -1,10 -1,10 1,8 1,8 -1))";
    assert_eq!(related(Relation::Within, moved(32632).unwrap(), around), Some(true));
}

#[test]
fn distances_are_on_the_spheroid() {
    let distance = |a, b, name| call(Spatial::Distance, &[shape(a), shape(b), unit(name)]);
    assert_near(distance("POINT(0 0)", "POINT(0 90)", "metre"), 10_001_965.729, 1e-3);
    assert_near(distance("POINT(179.5 0)", "POINT(-179.5 0)", "metre"), 111_319.491, 1e-3);
    assert_near(distance("POINT(0 0)", "POINT(3 0)", "degree"), 3.0, 1e-12);
    let bulging = "POLYGON((-1.5 88.5,1.5 88.5,1.5 89,-1.5 89,-1.5 88.5))";
    assert_near(distance("MULTIPOINT(0 90,-1 86)", bulging, "metre"), 111_655.598, 1e-3);
    assert_near(distance("POINT(1 1)", SQUARE, "metre"), 0.0, 0.0);
    assert_eq!(distance("POINT(1 1)", "POINT EMPTY", "metre"), Some(Value::Double(f64::INFINITY)));
    assert_eq!(distance("POINT(1 1)", "POINT(1 91)", "metre"), None);
}

#[test]
fn a_buffer_goes_over_the_180th_meridian_and_the_pole() {
    let buffer = |at| call(Spatial::Buffer, &[shape(at), Value::Double(2e5), unit("metre")]);
    for (centre, inside, outside) in [
        ("POINT(179.5 0)", "POINT(-179 0)", "POINT(0 0)"),
        ("POINT(0 89.5)", "POINT(170 89.5)", "POINT(170 88)"),
    ] {
        assert_eq!(related(Relation::Contains, buffer(centre).unwrap(), inside), Some(true));
        assert_eq!(related(Relation::Contains, buffer(centre).unwrap(), outside), Some(false));
    }
}

#[test]
fn an_overlay_keeps_lines_and_points() {
    use SetOperation::{Difference, Intersection, Union};
    for (operation, other, expected) in [
        (Intersection, "POLYGON((2 0,4 0,4 2,2 2,2 0))", "LINESTRING(2 0,2 2)"),
        (Intersection, "POLYGON((2 2,4 2,4 4,2 2))", "POINT(2 2)"),
        (Intersection, "LINESTRING(1 1,5 1)", "LINESTRING(1 1,2 1)"),
        (Union, "POLYGON((2 0,4 0,4 2,2 2,2 0))", "POLYGON((0 0,4 0,4 2,0 2,0 0))"),
        (Difference, SQUARE, "POLYGON EMPTY"),
    ] {
        let result = call(Spatial::Overlay(operation), &[shape(SQUARE), shape(other)]);
        let is_expected = related(Relation::Equals, result.clone().unwrap(), expected);
        assert_eq!(is_expected, Some(true), "{:?}", written(result));
    }
}

#[test]
fn an_invalid_shape_has_no_relations_but_has_an_envelope() {
    let bow = shape("POLYGON((0 0,2 2,2 0,0 2,0 0))");
    assert_eq!(related(Relation::Intersects, bow.clone(), "POINT(50 50)"), None);
    assert_eq!(written(call(Spatial::Derive(Derivation::Envelope), &[bow])).unwrap(), SQUARE);
}
