//! Joins shapes of two sources through the R-tree, and compares that with testing all pairs.

use super::shapes::{REGIONS, Shapes};
use super::{EPSG, bytes_read, lines, postgis};
use crate::support::engine::Engine;
use crate::support::lake::write_points;
use crate::support::{obda, write};

#[test]
fn each_kind_of_join_gives_what_all_pairs_give() {
    let (folder, mut shapes) = (tempfile::tempdir().unwrap(), Shapes::new(3));
    let mut project = String::new();
    for name in ["left", "right"] {
        let rows = (0..24).map(|id| {
            shapes.origin = REGIONS[[0, 1, 3, 4][id % 4]];
            format!("({id}, '{}')", shapes.any())
        });
        let script = format!(
            "CREATE TABLE shape (id INTEGER PRIMARY KEY, wkt TEXT);
             INSERT INTO shape VALUES {}, (96, 'POINT('), (97, NULL), (98, '<{EPSG}4326> POINT(47 12)'),
                (99, '<{EPSG}32632> POLYGON((6e5 5e6,8e5 5e6,8e5 5.3e6,6e5 5e6))');",
            Vec::from_iter(rows).join(", ")
        );
        write(&folder, &format!("{name}.sql"), &script);
        let target = format!(":{name}{{id}} :id {{id}} ; :{name} {{wkt}}^^geo:wktLiteral");
        write(&folder, &format!("{name}.obda"), &obda(&[(&target, "SELECT * FROM shape")]));
        project +=
            &format!("[sources.{name}]\nurl = 'sqlite:{name}.sql'\nmappings = '{name}.obda'\n");
    }
    let engine = Engine::open(&folder, &project).unwrap();
    for test in [
        "geof:sfIntersects(?a, ?b)",
        "geof:sfWithin(?a, ?b)",
        "geof:sfContains(?b, ?a)",
        "geof:sfEquals(?a, ?b)",
        "geof:relate(?b, ?a, 'F***T****')",
        "geof:metricDistance(?a, ?b) < 80000",
        "1 >= geof:distance(?b, ?a, uom:degree)",
    ] {
        for pattern in [
            "?t :right ?b FILTER(TEST)",
            "OPTIONAL { ?t :right ?b ; :id ?j FILTER(TEST && ?j > ?i) }",
            "FILTER EXISTS { ?t :right ?b FILTER(TEST) }",
            "FILTER NOT EXISTS { ?t :right ?b FILTER(TEST) }",
            "BIND(EXISTS { ?u :right ?b FILTER(TEST) } AS ?t)",
        ] {
            let [indexed, all_pairs] =
                [test.to_owned(), format!("STRLEN(STR({test})) = 4")].map(|it| {
                    format!(
                        "SELECT ?s ?t {{ ?s :left ?a ; :id ?i . {} }}",
                        pattern.replace("TEST", &it)
                    )
                });
            let has_index = |query| engine.analyze(query).unwrap().to_string().contains("R-tree");
            assert!(has_index(&indexed) && !has_index(&all_pairs), "{indexed}");
            let expected = lines(&engine, &all_pairs);
            assert!(!expected.is_empty(), "{indexed}");
            assert_eq!(lines(&engine, &indexed), expected, "{indexed}");
        }
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_box_of_the_small_side_goes_to_the_other_source() {
    let (mut database, folder) = (postgis(), tempfile::tempdir().unwrap());
    database.execute(
        "CREATE TABLE zone (id int PRIMARY KEY, g geometry(Polygon, 4326));
         INSERT INTO zone VALUES (1, ST_MakeEnvelope(2.5, 0.5, 3.5, 2.5, 4326));
         CREATE TABLE tree (id int PRIMARY KEY, g geometry(Point, 4326));
         INSERT INTO tree SELECT n, ST_Point(n / 500.0, 1, 4326) FROM generate_series(1, 50000) n;
         ANALYZE",
    );
    for file in 0..10 {
        let points = (0..5000).map(|at| (file * 5000 + at, [file as f64, at as f64 / 100.0]));
        write_points(
            &folder.path().join(format!("lake/well/{file}.parquet")),
            &Vec::from_iter(points),
            500,
            "",
        );
    }
    write(folder.path().join("lake"), "camp.csv", "id,lon,lat\n1,7.0,1.0\n");
    let entry = |name: &str, literal: &str| {
        (
            format!(":{name}{{id}} :{name} {literal}^^geo:wktLiteral"),
            format!("SELECT * FROM {name}"),
        )
    };
    for (file, entries) in [
        ("db.obda", [entry("zone", "{g}"), entry("tree", "{g}")]),
        ("lake.obda", [entry("well", "{geom}"), entry("camp", "\"POINT({lon} {lat})\"")]),
    ] {
        write(&folder, file, &obda(&entries.each_ref().map(|it| (&*it.0, &*it.1))));
    }
    let project = format!(
        "[sources.db]\nurl = '{}'\nmappings = 'db.obda'\n[sources.lake]\nmappings = 'lake.obda'\n\
         tables = {{ well = 'lake/well', camp = 'lake/camp.csv' }}",
        database.url
    );
    let engine = Engine::open(&folder, &project).unwrap();

    let wells =
        "SELECT (COUNT(*) AS ?n) { ?z :zone ?a . ?w :well ?b FILTER(geof:sfContains(?a, ?b)) }";
    assert_eq!(lines(&engine, wells), ["199"]);
    assert!(bytes_read(&engine, wells) * 50 < bytes_read(&engine, "SELECT * { ?w :well ?b }"));

    let trees = "SELECT ?t { ?c :camp ?a . ?t :tree ?b FILTER(geof:metricDistance(?a, ?b) < 300) }";
    assert_eq!(lines(&engine, trees), ["tree3499", "tree3500", "tree3501"]);
    let shown = engine.analyze(trees).unwrap().to_string();
    assert!(shown.contains("&& ST_MakeEnvelope(6.99"), "{shown}");
}
