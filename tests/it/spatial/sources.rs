//! Reads shapes from each kind of column and file.

use super::{EPSG, bytes_read, lines, postgis, setup};
use crate::support::command::run;
use crate::support::database::{Database, System};
use crate::support::engine::{Engine, refusal};
use crate::support::lake::write_points;
use crate::support::{obda, write};

const AROUND: &str = "'POLYGON((8 -1,10 -1,10 1,8 1,8 -1))'^^geo:wktLiteral";

#[test]
#[ignore = "needs PostgreSQL"]
fn a_column_of_postgis_gives_literals_that_name_their_system() {
    let (mut database, folder) = (postgis(), tempfile::tempdir().unwrap());
    database.execute(
        "CREATE TABLE place (id int PRIMARY KEY, utm geometry(Point, 32632), mixed geometry, geog geography);
         INSERT INTO place VALUES (1, 'SRID=32632;POINT(500000 0)', 'SRID=3857;POINT(1000000 0)', 'POINT(9 0)'),
             (2, 'SRID=32632;POINT(9 0)', 'POINT(9 0.5)', 'POINT(0 9)'),
             (3, NULL, 'CIRCULARSTRING(0 0,1 1,2 0)', NULL)",
    );
    let target = ":p{id} :utm {utm}^^geo:wktLiteral ; :mixed {mixed}^^geo:wktLiteral ; :geog {geog}^^geo:wktLiteral";
    let setup = setup(&folder, &database, &[(target, "SELECT * FROM place")]);
    for pushdown in [true, false] {
        let engine = Engine::load(setup.with_planner(true, pushdown)).unwrap();
        assert_eq!(
            lines(&engine, "SELECT ?g { :p1 ?p ?g }"),
            [
                format!("<{EPSG}32632> POINT(500000 0)"),
                format!("<{EPSG}3857> POINT(1000000 0)"),
                "POINT(9 0)".to_owned()
            ]
        );
        let within = format!("SELECT ?s ?p {{ ?s ?p ?g FILTER(geof:sfWithin(?g, {AROUND})) }}");
        assert_eq!(lines(&engine, &within), ["p1,geog", "p1,mixed", "p1,utm", "p2,mixed"]);
        assert_eq!(lines(&engine, "SELECT ?s { ?s :geog 'POINT(0 9)'^^geo:wktLiteral }"), ["p2"]);
    }
}

fn geometries_of_mysql(mut database: Database) {
    let folder = tempfile::tempdir().unwrap();
    // The SRID is put before the WKB by hand, since only MySQL would swap the axes of WKT.
    database.execute(
        "CREATE TABLE place (id INT PRIMARY KEY, g GEOMETRY);
         INSERT INTO place VALUES (1, CONCAT(X'E6100000', ST_AsWKB(POINT(9, 0.5)))),
             (2, ST_GeomFromText('LINESTRING(0 9,1 9)')), (3, NULL)",
    );
    let entries = [(":p{id} :shape {shape}^^geo:wktLiteral", "SELECT id, g AS shape FROM place")];
    let engine = Engine::load(setup(&folder, &database, &entries)).unwrap();
    let query = format!("SELECT ?g (geof:sfWithin(?g, {AROUND}) AS ?v) {{ [] :shape ?g }}");
    assert_eq!(lines(&engine, &query), ["\"LINESTRING(0 9,1 9)\",false", "POINT(9 0.5),true"]);
}

#[test]
#[ignore = "needs MariaDB"]
fn on_mysql() {
    geometries_of_mysql(Database::scratch(System::MySql));
}

#[test]
#[ignore = "needs MySQL"]
fn on_mysql_server() {
    geometries_of_mysql(Database::scratch_on_mysql_server());
}

fn lake_of_wells(folder: &tempfile::TempDir) -> Result<Engine, String> {
    write(
        folder,
        "lake.obda",
        &obda(&[(":w{id} :at {geom}^^geo:wktLiteral", "SELECT * FROM well")]),
    );
    Engine::open(folder, "[sources.lake]\ntables.well = 'lake/well'\nmappings = 'lake.obda'")
}

#[test]
fn geo_parquet_is_pruned_by_its_boxes() {
    let folder = tempfile::tempdir().unwrap();
    for file in 0..10 {
        let points = [0, 1, 2].map(|at| (file * 10 + at, [3.0 * file as f64, 5.0 * at as f64]));
        write_points(&folder.path().join(format!("lake/well/{file}.parquet")), &points, 1, "");
    }
    let engine = lake_of_wells(&folder).unwrap();
    for test in [
        format!("geof:sfWithin(?g, {AROUND})"),
        "geof:metricDistance(?g, 'POINT(9.1 0)'^^geo:wktLiteral) < 20000".to_owned(),
    ] {
        let query = format!("SELECT ?w ?g {{ ?w :at ?g FILTER({test}) }}");
        assert_eq!(lines(&engine, &query), ["w30,POINT(9 0)"]);
        assert_eq!(bytes_read(&engine, &query) * 30, bytes_read(&engine, "SELECT * { ?w :at ?g }"));
    }
}

#[test]
fn geo_parquet_has_the_system_that_it_names() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("lake/well/all.parquet");
    write_points(
        &file,
        &[(1, [5e5, 0.0])],
        9,
        r#", "crs": {"id": {"authority": "EPSG", "code": 32632}}"#,
    );
    let query = format!("SELECT ?g {{ ?w :at ?g FILTER(geof:sfWithin(?g, {AROUND})) }}");
    assert_eq!(
        lines(&lake_of_wells(&folder).unwrap(), &query),
        [format!("<{EPSG}32632> POINT(500000 0)")]
    );
    write_points(&file, &[(1, [5e5, 0.0])], 9, r#", "crs": null"#);
    refusal(lake_of_wells(&folder), ["geom", "reference system"]).unwrap();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn init_makes_features_of_the_rows_that_have_shapes() {
    let (mut database, folder) = (postgis(), tempfile::tempdir().unwrap());
    database.execute(
        "CREATE TABLE zone (id int PRIMARY KEY, outline geometry(Polygon, 4326));
         INSERT INTO zone VALUES (1, ST_MakeEnvelope(0, 0, 2, 2, 4326)), (2, NULL)",
    );
    write_points(
        &folder.path().join("lake/well.parquet"),
        &[(7, [1.0, 1.0]), (8, [3.0, 1.0])],
        9,
        "",
    );
    let (status, _, messages) = run(folder.path(), &["init", &database.url, "lake"]);
    assert_eq!(status, 0, "{messages}");
    let query = "SELECT ?id { ?zone a :Zone ; geo:sfContains [ a :Well, geo:Feature ; :id ?id ] }";
    let (_, rows, messages) = run(folder.path(), &["query", "-f", "csv", "-e", query]);
    assert_eq!(rows, "id\n7\n", "{messages}");
}
