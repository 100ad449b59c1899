//! Runs random queries over PostGIS columns of each type, once as SQL and once in Arrow.

use super::shapes::{KINDS, REGIONS, Shapes};
use super::{EPSG, lines, postgis, setting, setup};
use crate::support::Report;
use crate::support::engine::Engine;

const RELATIONS: &str = "sfEquals sfDisjoint sfIntersects sfTouches sfCrosses sfWithin sfContains \
    sfOverlaps sfIntersects sfWithin sfContains ehOverlap ehCovers ehCoveredBy ehInside ehContains \
    rcc8dc rcc8ec rcc8po rcc8tpp rcc8ntppi";

/// A table's name, its column's type and the kind of its shapes, or `None` for all kinds.
fn tables() -> Vec<(String, String, Option<&'static str>)> {
    let typed = |kind| (format!("t_{kind}"), format!("geometry({kind}, 4326)"), Some(kind));
    let geodetic = |kind| (format!("geodetic_{kind}"), format!("geography({kind})"), Some(kind));
    let mut tables = Vec::from_iter(KINDS.map(typed));
    tables.extend(["Point", "MultiPoint", "LineString", "Polygon"].map(geodetic));
    tables.push(("untyped".to_owned(), "geometry".to_owned(), None));
    tables
}

/// Writes the script that fills the tables, and the mappings. Each has a property of its own.
fn world(shapes: &mut Shapes) -> (String, Vec<(String, String)>) {
    let (mut script, mut entries) = (String::new(), Vec::new());
    let mut map = |property: &str, literal: &str, source: String| {
        entries.push((format!(":s{{id}} :{property} {literal}^^geo:wktLiteral"), source));
    };
    for (table, ty, kind) in tables() {
        let rows = (0..36).map(|id| {
            shapes.origin = REGIONS[id % REGIONS.len()];
            let kind = kind.unwrap_or_else(|| shapes.random.pick(&KINDS));
            format!("({id}, 'SRID=4326;{}')", shapes.of_kind(kind))
        });
        script += &format!(
            "CREATE TABLE {table} (id int PRIMARY KEY, g {ty}); CREATE INDEX ON {table} USING gist (g);
             INSERT INTO {table} VALUES {}, (99, NULL);",
            Vec::from_iter(rows).join(", ")
        );
        map(&table, "{g}", format!("SELECT id, g FROM {table}"));
    }
    script += "INSERT INTO t_Point VALUES (97, 'SRID=4326;POINT(10 95)'), (98, ST_Point('NaN', 45, 4326));
        CREATE TABLE numbers AS SELECT id, ST_X(g) AS x, ST_Y(g) AS y FROM t_Point;";
    let printed = |kind| format!("SELECT id, ST_AsText(g) AS wkt FROM t_{kind}");
    map("printed_Point", "{wkt}", printed("Point"));
    map("printed_Polygon", "{wkt}", printed("Polygon"));
    map("numbers_Point", "\"POINT({x} {y})\"", "SELECT * FROM numbers".to_owned());
    let swapped = format!("\"<{EPSG}4326> POINT({{y}} {{x}})\"");
    map("swapped_Point", &swapped, "SELECT * FROM numbers".to_owned());
    (script, entries)
}

fn query(shapes: &mut Shapes, properties: &[&str]) -> String {
    shapes.origin = shapes.random.pick(&REGIONS);
    let is_distance = shapes.random.chance(40);
    let mut pick = || match is_distance && shapes.random.chance(80) {
        true => {
            shapes.random.word("t_Point geodetic_Point printed_Point numbers_Point swapped_Point")
        }
        false => shapes.random.pick(properties),
    };
    let (first, second) = (pick(), pick());
    let constant =
        if is_distance && shapes.random.chance(80) { shapes.filled("Point") } else { shapes.any() };
    let random = &mut shapes.random;
    let (other, joined) = match random.chance(35) {
        true => ("?b".to_owned(), format!("?t :{second} ?b")),
        false => (format!("'{constant}'^^geo:wktLiteral"), String::new()),
    };
    let args = if random.chance(50) { format!("?a, {other}") } else { format!("{other}, ?a") };
    let test = match is_distance {
        true => format!(
            "geof:distance({args}, uom:kilometre) {} {}",
            random.word("< <= < >"),
            random.word("0.001 30 90.5 400 9000 30000")
        ),
        false => format!("geof:{}({args})", random.word(RELATIONS)),
    };
    let own = format!("?s :{first} ?a .");
    match random.below(7) {
        // The distance is rounded, since it may differ in its last digits.
        0 | 1 if is_distance && joined.is_empty() => format!(
            "SELECT (ROUND(?d) AS ?m) {{ {own} BIND(geof:metricDistance({args}) AS ?d) }} ORDER BY ?d LIMIT {}",
            random.word("1 3 10 37")
        ),
        0 => format!("SELECT ?s ?t ({test} AS ?v) {{ {own} {joined} }}"),
        1 => format!("SELECT ?s ?t {{ {own} {joined} FILTER(!({test})) }}"),
        2 if !joined.is_empty() => {
            format!("SELECT ?s ?t {{ {own} OPTIONAL {{ {joined} FILTER({test}) }} }}")
        }
        3 if !joined.is_empty() => {
            format!("SELECT ?s {{ {own} FILTER NOT EXISTS {{ {joined} FILTER({test}) }} }}")
        }
        _ => format!("SELECT ?s ?t {{ {own} {joined} FILTER({test}) }}"),
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn postgis_and_arrow_give_the_same_answers() {
    let (mut database, folder, mut shapes) =
        (postgis(), tempfile::tempdir().unwrap(), Shapes::new(2));
    let (script, entries) = world(&mut shapes);
    database.execute(&script);
    let entries = Vec::from_iter(entries.iter().map(|(target, source)| (&**target, &**source)));
    let properties =
        Vec::from_iter(entries.iter().map(|it| it.0.split([' ', ':']).nth(3).unwrap()));
    let setup = setup(&folder, &database, &entries);
    let [pushed, local] =
        [true, false].map(|it| Engine::load(setup.with_planner(true, it)).unwrap());
    let (mut report, mut sent) = (Report::new("spatial/pushdown"), 0);
    let count = setting("ONTOLAKE_CASES", 400) as usize;
    for case in 0..count {
        let query = query(&mut shapes, &properties);
        let sql = pushed.statements(&query).unwrap().join("\n");
        sent += usize::from(sql.replace("ST_AsText", "").contains("ST_"));
        let expected = lines(&local, &query);
        let outcome = pushed.lines(&query).and_then(|found| {
            let found = Vec::from_iter(found.iter().map(|it| it.replace("http://e/", "")));
            let only = |a: &[String], b: &[String]| {
                Vec::from_iter(a.iter().filter(|it| !b.contains(it)).take(5).cloned())
            };
            (found == expected).then_some(()).ok_or_else(|| {
                format!(
                    "only SQL: {:?}, only Arrow: {:?}",
                    only(&found, &expected),
                    only(&expected, &found)
                )
            })
        });
        report.record(&case.to_string(), outcome.map_err(|why| format!("{query}\n{sql}\n{why}")));
    }
    report.finish(count);
    assert!(sent * 2 > count, "only {sent} of {count} queries used PostGIS");
}
