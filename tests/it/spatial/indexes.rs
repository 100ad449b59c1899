//! Asks PostGIS how it would run the statements for the common spatial queries.

use super::{lines, postgis, setup};
use crate::support::engine::Engine;

#[test]
#[ignore = "needs PostgreSQL"]
fn a_small_polygon_a_distance_and_the_nearest_few_use_the_spatial_index() {
    let (mut database, folder) = (postgis(), tempfile::tempdir().unwrap());
    database.execute(
        "CREATE TABLE place (id int PRIMARY KEY, lon float8, lat float8, geom geometry(Point, 4326), geog geography(Point));
         INSERT INTO place SELECT n, x, y, ST_Point(x, y, 4326), ST_Point(x, y, 4326)
             FROM generate_series(0, 39999) n, LATERAL (SELECT n % 200 / 16.0 AS x, 40 + n / 200 / 16.0 AS y) grid;
         CREATE INDEX spatial_geom ON place USING gist (geom);
         CREATE INDEX spatial_geog ON place USING gist (geog);
         CREATE INDEX spatial_numbers ON place USING gist (ST_SetSRID(ST_MakePoint(lon, lat), 4326));
         ANALYZE place",
    );
    let target = ":p{id} :printed {wkt}^^geo:wktLiteral ; :geom {geom}^^geo:wktLiteral ; \
        :geog {geog}^^geo:wktLiteral ; :numbers \"POINT({lon} {lat})\"^^geo:wktLiteral";
    let source = "SELECT id, lon, lat, geom, geog, ST_AsText(geom) AS wkt FROM place";
    let engine = Engine::load(setup(&folder, &database, &[(target, source)])).unwrap();
    let distance = "geof:distance(?g, 'POINT(5 45)'^^geo:wktLiteral, uom:metre)";
    let polygon = "'POLYGON((4.9 44.97,5.1 44.97,5.1 45.03,4.9 45.03,4.9 44.97))'^^geo:wktLiteral";
    for property in ["printed", "geom", "geog", "numbers"] {
        for rest in [
            format!("FILTER(geof:sfWithin(?g, {polygon})) }}"),
            format!("FILTER({distance} < 6000) }}"),
            format!("FILTER({distance} / 1000 < 6) }}"),
            format!("}} ORDER BY {distance} LIMIT 3"),
        ] {
            let query = format!("SELECT ?p {{ ?p :{property} ?g {rest}");
            assert_eq!(lines(&engine, &query), ["p16079", "p16080", "p16081"], "{query}");
            let [sql] = &engine.statements(&query).unwrap()[..] else { panic!("{query}") };
            let plan = database.rows(&format!("EXPLAIN (ANALYZE, TIMING OFF) {sql}")).concat();
            let is_full_scan =
                |line: &String| line.contains("Seq Scan") && line.contains("rows=40000 loops");
            let plan_text = plan.join("\n");
            assert!(plan_text.contains(" spatial_"), "{query}\n{sql}\n{plan_text}");
            assert!(!plan.iter().any(is_full_scan), "{query}\n{sql}\n{plan_text}");
            assert!(!plan_text.contains("Removed by Filter: 39"), "{query}\n{sql}\n{plan_text}");
        }
    }
}
