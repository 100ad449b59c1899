//! Times GeoSPARQL on a million points: three searches in PostGIS beside hand-written SQL and
//! Ontop, and a join of Parquet with PostGIS beside the same join inside PostGIS.
//!
//! `docs/performance.md` has the method. `ONTOLAKE_ONLY` may name `searches` or `join`.

mod common;

use std::path::Path;
use std::time::Duration;

use common::floor::Floor;
use common::server::{Caller, Server};
use common::support::database::{Database, System};
use common::support::engine::Engine;
use common::support::lake::write_points;
use common::support::workload::Workload;
use common::support::{Report, obda, write};
use common::timing::{Effort, USUAL, medians, medians_within};

const POINTS: i64 = 1_000_000;
/// Multiples of these two numbers spread points evenly over a square.
const STEPS: [f64; 2] = [0.754_877_666_246_692_7, 0.569_840_290_998_053_2];
const PREFIXES: &str = "PREFIX : <http://e/> PREFIX geo: <http://www.opengis.net/ont/geosparql#>
    PREFIX geof: <http://www.opengis.net/def/function/geosparql/>
    PREFIX uom: <http://www.opengis.net/def/uom/OGC/1.0/>";
const LITERAL: &str = "^^<http://www.opengis.net/ont/geosparql#wktLiteral>";

/// The points lie in ten degrees by ten. The zones are discs of 64 sides that cover most of that.
fn database() -> Database {
    let [a, b] = STEPS;
    let script = format!(
        "CREATE EXTENSION postgis;
         CREATE TABLE place (id int PRIMARY KEY, geom geometry(Point, 4326) NOT NULL);
         INSERT INTO place SELECT n, ST_Point(5 + 10 * (x - floor(x)), 45 + 10 * (y - floor(y)), 4326)
             FROM generate_series(1, {POINTS}) n, LATERAL (SELECT n * {a}::float8 AS x, n * {b}::float8 AS y) steps;
         CREATE INDEX place_geom ON place USING gist (geom);
         CREATE TABLE zone (id int PRIMARY KEY, geom geometry(Polygon, 4326) NOT NULL);
         INSERT INTO zone SELECT id, ST_Buffer(geom, 0.17, 16) FROM place WHERE id <= 1000;
         CREATE INDEX zone_geom ON zone USING gist (geom);"
    );
    Database::loaded(System::Postgres, "spatial", &script)
}

fn main() {
    if !common::has_postgres() {
        return;
    }
    let (folder, parts) = (tempfile::tempdir().unwrap(), Report::new("spatial"));
    let entry = |name: &str| {
        let source = format!("SELECT id, ST_AsText(geom) AS wkt FROM {name}");
        (format!(":{name}{{id}} :{name} {{wkt}}{LITERAL}"), source)
    };
    let entries = [entry("place"), entry("zone")];
    let mapping = write(&folder, "db.obda", &obda(&entries.each_ref().map(|it| (&*it.0, &*it.1))));
    let (database, root) = (database(), folder.path().to_owned());
    let mut workload =
        Workload { name: "spatial", database, mapping, ontology: None, root, queries: "" };
    if parts.wants("searches") {
        searches(&mut workload, folder.path());
    }
    if parts.wants("join") {
        join(&mut workload, folder.path());
    }
}

fn project(workload: &Workload) -> String {
    format!(
        "[sources.db]\nurl = '{}?sslmode=disable'\nmappings = 'db.obda'\n",
        workload.database.url
    )
}

fn searches(workload: &mut Workload, folder: &Path) {
    let polygon = "POLYGON((10 50,10.3 50,10.4 50.2,10.1 50.3,10 50))";
    let distance = "geof:distance(?g, 'POINT(10 50)'^^geo:wktLiteral, uom:metre)";
    let centre = "ST_Point(10, 50, 4326)";
    let searches = [
        (
            "small polygon",
            format!("FILTER(geof:sfWithin(?g, '{polygon}'^^geo:wktLiteral)) }}"),
            format!("SELECT id FROM place WHERE ST_Within(geom, 'SRID=4326;{polygon}')"),
        ),
        (
            "distance",
            format!("FILTER({distance} < 10000) }}"),
            format!(
                "SELECT id FROM place WHERE geom && ST_Expand({centre}, 0.14, 0.09)
                 AND ST_DWithin(geom::geography, {centre}::geography, 10000)"
            ),
        ),
        (
            "nearest ten",
            format!("}} ORDER BY {distance} LIMIT 10"),
            format!(
                "SELECT id FROM (SELECT * FROM place ORDER BY geom <-> {centre} LIMIT 50) near
                 ORDER BY ST_Distance(geom::geography, {centre}::geography) LIMIT 10"
            ),
        ),
    ];
    let (ours, ontop) = (Server::ours(workload, &[]), Server::ontop(workload, &[]));
    let (engine, floor) =
        (Engine::open(folder, &project(workload)).unwrap(), Floor::connect(workload));
    let caller = Caller::new();
    println!(
        "| Search | Rows | Index | By hand, ms | Our statement, ms | Library, ms | Ratio | Over HTTP, ms | Ratio | Ontop, ms |"
    );
    for (name, rest, by_hand) in searches {
        let query = format!("{PREFIXES} SELECT ?p {{ ?p :place ?g {rest}");
        let mut expected = workload.database.rows(&by_hand).concat();
        expected.sort();
        let found = engine.lines(&query).unwrap();
        assert_eq!(
            Vec::from_iter(found.iter().map(|it| it.replace("http://e/place", ""))),
            expected
        );
        let sql = engine.statements(&query).unwrap().remove(0);
        let plan = workload.database.rows(&format!("EXPLAIN {sql}")).concat().concat();
        // Times of under a millisecond need many samples.
        let effort = Effort { rounds: 3..1001, budget: Duration::from_secs(5), ..USUAL };
        let [hand, statement, library, served] = medians_within(effort, |side| match side {
            0 => floor.fetch(&*by_hand),
            1 => floor.fetch(&*sql),
            2 => drop(engine.written(&query, "json").unwrap()),
            _ => caller.drain(&ours, &query),
        });
        let peer =
            ontop.as_ref().map_or("-".to_owned(), |ontop| match caller.answer(ontop, &query) {
                Ok(_) => format!("{:.1}", medians::<1>(|_| caller.drain(ontop, &query))[0]),
                Err(why) => format!("fails: {why:.80}"),
            });
        println!(
            "| {name} | {} | {} | {hand:.2} | {statement:.2} | {library:.2} | {:.2} | {served:.2} | {:.2} | {peer} |",
            found.len(),
            plan.contains("place_geom"),
            library / hand,
            served / hand
        );
    }
}

fn join(workload: &mut Workload, folder: &Path) {
    let point = |n: i64| {
        let [x, y] = STEPS.map(|step| 10.0 * (n as f64 * step).fract());
        (n, [5.0 + x, 45.0 + y])
    };
    for file in 0..10 {
        let points = Vec::from_iter((file * POINTS + 1..=(file + 1) * POINTS).map(point));
        for table in ["many", "few"].into_iter().take(if file == 0 { 2 } else { 1 }) {
            write_points(
                &folder.join(format!("lake/{table}/{file}.parquet")),
                &points,
                122_880,
                "",
            );
        }
    }
    let targets = ["few", "many"].map(|name| format!(":{name}{{id}} :{name} {{geom}}{LITERAL}"));
    let entries = [(&*targets[0], "SELECT * FROM few"), (&*targets[1], "SELECT * FROM many")];
    write(folder, "lake.obda", &obda(&entries));
    let lake = "[sources.lake]\nmappings = 'lake.obda'\n\
        tables.few = { path = 'lake/few', key = ['id'] }\n\
        tables.many = { path = 'lake/many', key = ['id'] }";
    let engine = Engine::open(folder, &(project(workload) + lake)).unwrap();
    let counted = |table: &str| {
        let pattern = format!("?z :zone ?a . ?p :{table} ?b FILTER(geof:sfContains(?a, ?b))");
        engine.lines(&format!("SELECT ?z (COUNT(*) AS ?n) {{ {pattern} }} GROUP BY ?z")).unwrap()
    };
    let by_hand = "SELECT 'http://e/zone' || z.id || ',' || count(*) FROM zone z
        JOIN place p ON ST_Contains(z.geom, p.geom) GROUP BY z.id";
    let mut expected = workload.database.rows(by_hand).concat();
    expected.sort();
    assert_eq!(counted("few"), expected);
    let floor = Floor::connect(workload);
    let [inside, few, many] = medians(|side| match side {
        0 => floor.fetch(by_hand),
        1 => drop(counted("few")),
        _ => drop(counted("many")),
    });
    println!(
        "\nThe join takes {inside:.0} ms inside PostGIS, and {few:.0} ms from Parquet: {:.2}.",
        few / inside
    );
    println!("Ten times the points take {many:.0} ms: {:.1} times as long.", many / few);
}
