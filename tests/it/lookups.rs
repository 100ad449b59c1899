//! A query that needs few rows of a union, a DISTINCT or a grouping does not compute it whole.

use std::collections::BTreeSet;

use tempfile::TempDir;

use crate::support::database::{Database, System, on_each_system};
use crate::support::engine::Engine;
use crate::support::{obda, write};

const ROWS: usize = 5000;
const SALES: &str = "?sale :number ?number ; :buyer ?buyer";
const LIST: &str = "?sale :number ?number ; :buyer ?buyer OPTIONAL { ?buyer :name ?name }";

fn shop(system: System) -> (Database, TempDir) {
    let (mut database, folder) = (Database::scratch(system), tempfile::tempdir().unwrap());
    database.execute(
        "CREATE TABLE person (id INTEGER PRIMARY KEY, name VARCHAR(9), city INTEGER);
         CREATE TABLE firm (id INTEGER PRIMARY KEY, name VARCHAR(20));
         CREATE TABLE phone (owner INTEGER NOT NULL, no INTEGER); CREATE INDEX own ON phone (owner);
         CREATE TABLE sale (id INTEGER PRIMARY KEY, buyer INTEGER NOT NULL)",
    );
    // Some names are NULL, some buyers are both a person and a firm, and each phone stands twice.
    let name = |n: usize| if n.is_multiple_of(3) { "NULL".to_owned() } else { format!("'n{n}'") };
    let rows: [(&str, &dyn Fn(usize) -> String); 4] = [
        ("person", &|n| format!("({n}, {}, {})", name(n), ROWS - n)),
        ("firm", &|n| format!("({}, {})", 2 * n, name(2 * n))),
        ("phone", &|n| format!("({}, {})", n / 4, n / 2)),
        ("sale", &|n| format!("({n}, {})", n + 2)),
    ];
    for (table, row) in rows {
        let values = Vec::from_iter((0..ROWS).map(row)).join(", ");
        let keyword = if system == System::MySql { "TABLE" } else { "" };
        database
            .execute(&format!("INSERT INTO {table} VALUES {values}; ANALYZE {keyword} {table}"));
    }
    let entries = [
        (":p{id} :name {name} ; :near :p{city}", "SELECT * FROM person"),
        (":p{id} :name {name}", "SELECT * FROM firm"),
        (":p{id} :leads :p{city}", "SELECT * FROM person WHERE id < 3"),
        (":p{id} :leads :p{buyer}", "SELECT * FROM sale WHERE id > 4990"),
        (":p{id} a :Named", "SELECT id FROM person WHERE name IS NOT NULL"),
        (":p{id} a :Named", "SELECT id FROM firm WHERE name IS NOT NULL"),
        (":p{owner} :phone {no}", "SELECT * FROM phone"),
        (":s{id} :number {id} ; :buyer :p{buyer}", "SELECT * FROM sale"),
    ];
    write(&folder, "m.obda", &obda(&entries));
    (database, folder)
}

fn open(folder: &TempDir, database: &Database, setting: &str) -> Engine {
    let source = format!("sources.s = {{ url = '{}', mappings = 'm.obda' }}", database.url);
    Engine::open(folder, &format!("{source}\n{setting}")).unwrap()
}

/// Counts the subqueries in conditions, of which each copy of a magic set is one.
fn semi_joins(engine: &Engine, query: &str) -> usize {
    let sql = engine.statements(query).unwrap().concat();
    sql.matches("EXISTS (").count() + sql.matches(" IN (\n").count()
}

on_each_system!(few_rows_restrict_each_branch);

fn few_rows_restrict_each_branch(system: System) {
    let (database, folder) = shop(system);
    let [usual, whole] =
        ["", "planner.lookups = 'never'"].map(|setting| open(&folder, &database, setting));
    let counted = "{ SELECT ?buyer (COUNT(*) AS ?n) { ?buyer :phone [] } GROUP BY ?buyer }";
    let first_phone = "{ SELECT * { ?buyer :phone ?phone } ORDER BY ?phone LIMIT 1 }";
    let page = "{ SELECT * { ?sale :number ?number ; :buyer ?buyer } ORDER BY ?number LIMIT 4 }";
    for (pattern, rows, copies) in [
        (":s2 :buyer ?buyer . ?buyer :name ?name".to_owned(), 1, 2),
        (":s4 :buyer ?buyer OPTIONAL { ?buyer :name ?name }".to_owned(), 1, 2),
        (":s2 :buyer ?buyer OPTIONAL { ?buyer :phone ?phone }".to_owned(), 2, 1),
        (":s4 :buyer ?buyer FILTER NOT EXISTS { ?buyer a :Named }".to_owned(), 1, 2),
        (
            ":s2 :buyer ?buyer . ?buyer :near ?other OPTIONAL { ?other :name ?name }".to_owned(),
            1,
            2,
        ),
        ("VALUES ?buyer { :p1 :p2 :p3 } OPTIONAL { ?buyer :name ?name }".to_owned(), 3, 2),
        (format!("VALUES ?buyer {{ :p1 :p2 }} OPTIONAL {counted}"), 2, 1),
        (format!("{SALES} FILTER(?number IN (1, 3)) OPTIONAL {{ ?buyer :phone ?phone }}"), 4, 1),
        (format!("{page} OPTIONAL {{ ?buyer :name ?name }}"), 4, 2),
        (format!("{{ SELECT * {{ {LIST} }} ORDER BY ?number LIMIT 4 }}"), 4, 2),
        (
            "{ SELECT ?buyer { ?sale :buyer ?buyer } ORDER BY ?buyer LIMIT 4 } OPTIONAL { ?buyer :name ?name }".to_owned(),
            4,
            2,
        ),
        (format!(":s2 :buyer ?buyer LATERAL {first_phone}"), 1, 1),
        // Too many rows come in.
        ("?person :near ?other OPTIONAL { ?person :name ?name }".to_owned(), ROWS, 0),
    ] {
        let query = format!("SELECT * {{ {pattern} }}");
        let answer = usual.lines(&query).unwrap();
        assert_eq!(answer.len(), rows, "{pattern}");
        assert_eq!(answer, whole.lines(&query).unwrap(), "{pattern}");
        assert_eq!(semi_joins(&usual, &query) - semi_joins(&whole, &query), copies, "{pattern}");
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn under_rules_on_rows_no_plan_tells_of_the_range_of_a_column() {
    let (database, folder) = shop(System::Postgres);
    let query =
        format!("SELECT * {{ {SALES} FILTER(?number < 9) OPTIONAL {{ ?buyer :phone ?phone }} }}");
    assert_eq!(semi_joins(&open(&folder, &database, ""), &query), 1);
    let entries = [
        (":p{owner} :phone {no}", "SELECT * FROM phone"),
        (":s{id} :number {id} ; :buyer :p{buyer}", "SELECT * FROM sale WHERE ontop_user() IS NULL"),
    ];
    write(&folder, "m.obda", &obda(&entries));
    assert_eq!(semi_joins(&open(&folder, &database, ""), &query), 0);
}

#[test]
fn sqlite_computes_a_magic_set_once_and_indexes_its_matches() {
    let numbers = Vec::from_iter((1..50).map(|n| (7 * n).to_string())).join(", ");
    let (mut database, folder) = shop(System::Sqlite);
    let engine = open(&folder, &database, "");
    for rest in
        [". ?buyer :name ?x", "OPTIONAL { ?buyer :name ?x }", "OPTIONAL { ?buyer :phone ?x }"]
    {
        let query = format!("SELECT * {{ {SALES} {rest} FILTER(?number IN ({numbers})) }}");
        assert!(semi_joins(&engine, &query) > 0, "{rest}");
        let sql = engine.statements(&query).unwrap().concat();
        let plan = database.rows(&format!("EXPLAIN QUERY PLAN {sql}")).concat().join("\n");
        assert!(plan.contains("MATERIALIZE ontolake_c") && plan.contains("AUTOMATIC"), "{plan}");
    }
}

#[test]
fn sqlite_indexes_a_subquery_that_has_a_semi_join() {
    let (mut database, folder) = shop(System::Sqlite);
    let engine = open(&folder, &database, "planner.lookups = 'never'");
    for rest in [
        "?buyer :phone ?x FILTER EXISTS { [] :buyer ?buyer }",
        "SELECT DISTINCT ?buyer ?x { ?buyer :phone ?x ; a :Named }",
        "?buyer :near ?x . ?x :near ?y FILTER EXISTS { ?x :phone [] }",
    ] {
        let query = format!("SELECT * {{ {SALES} OPTIONAL {{ {rest} }} }}");
        let sql = engine.statements(&query).unwrap().concat();
        let plan = database.rows(&format!("EXPLAIN QUERY PLAN {sql}")).concat();
        let joins = Vec::from_iter(plan.iter().filter(|step| step.ends_with("LEFT-JOIN")));
        assert!(matches!(joins[..], [only] if only.starts_with("SEARCH")), "{plan:?}");
    }
}

mod limits {
    use super::a_limit_stops_the_join_of_each_branch as run;
    super::on_each_system!(run);
}

fn a_limit_stops_the_join_of_each_branch(system: System) {
    let (database, folder) = shop(system);
    let [usual, whole] =
        ["", "planner.lookups = 'never'"].map(|setting| open(&folder, &database, setting));
    let limits = |engine: &Engine, query: &str| {
        engine.statements(query).unwrap().concat().matches("LIMIT 11").count()
    };
    let named = format!("{SALES} . ?buyer :name ?name");
    let twice = "?person :near ?other ; :name ?name . ?other :name ?theirs";
    for (select, pattern, order, copies) in [
        ("*", &*named, "ORDER BY ?number", 2),
        ("*", &named, "ORDER BY DESC(?name) ?number", 2),
        ("*", &named, "", 2),
        ("?name", "?person :near ?other . ?other :name ?name", "ORDER BY ?name", 2),
        ("DISTINCT ?sale ?buyer ?name", &named, "ORDER BY ?name ?sale", 2),
        (
            "?number ?name",
            &format!("{named} OPTIONAL {{ ?buyer :near ?other }}"),
            "ORDER BY ?number",
            2,
        ),
        ("*", twice, "ORDER BY ?name ?theirs", 4),
        // A branch would have duplicates, and so need all its rows.
        ("*", &format!("{named} ; :phone ?phone"), "ORDER BY ?number ?phone", 0),
    ] {
        let all = format!("SELECT {select} {{ {pattern} }} {order}");
        let query = format!("{all} LIMIT 9 OFFSET 2");
        let answer = usual.lines(&query).unwrap();
        if order.is_empty() {
            let all = whole.lines(&all).unwrap();
            assert!(answer.iter().all(|row| all.contains(row)), "{query}");
            assert_eq!(BTreeSet::from_iter(answer).len(), 9, "{query}");
        } else {
            let [ours, expected] = [&usual, &whole].map(|it| it.written(&query, "csv").unwrap());
            assert_eq!(ours, expected, "{query}");
        }
        assert_eq!(limits(&usual, &query) - limits(&whole, &query), copies, "{query}");
    }
}

#[test]
fn a_limit_keeps_the_rows_that_differ_only_in_what_is_not_selected() {
    let (mut database, folder) = shop(System::Sqlite);
    database.execute("UPDATE sale SET buyer = 10 WHERE id < 3");
    let engine = open(&folder, &database, "");
    let query = "SELECT ?name { [] :buyer [ :name ?name ] } ORDER BY ?name LIMIT 5";
    assert_eq!(engine.statements(query).unwrap().concat().matches("LIMIT ").count(), 3);
    assert_eq!(engine.lines(query).unwrap(), ["n10", "n10", "n10", "n10", "n100"]);
}

mod paths {
    use super::each_mapping_of_a_path_is_joined_by_itself as run;
    super::on_each_system!(run);
}

fn each_mapping_of_a_path_is_joined_by_itself(system: System) {
    let (database, folder) = shop(system);
    let (engine, query) = (open(&folder, &database, ""), "SELECT ?end { :p2 :leads+ ?end }");
    assert_eq!(engine.lines(query).unwrap(), ["http://e/p4998", "http://e/p5000"]);
    let sql = engine.statements(query).unwrap().concat();
    assert!(sql.contains("RECURSIVE") && !sql.contains("UNION ALL"), "{sql}");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_page_and_its_uuids_are_found_by_their_indexes() {
    let (mut database, folder) =
        (Database::scratch(System::Postgres), tempfile::tempdir().unwrap());
    database.execute(
        "CREATE TABLE tag (id uuid, label text); CREATE INDEX ids ON tag (id);
         CREATE TABLE post (id int PRIMARY KEY, tag text, day int); CREATE INDEX days ON post (day);
         INSERT INTO tag SELECT CAST(md5(n || '') AS uuid), n FROM generate_series(1, 9000) n;
         INSERT INTO post SELECT CAST(label AS int), id, CAST(label AS int) FROM tag;
         UPDATE post SET tag = upper(tag) WHERE id = 8999; UPDATE post SET tag = 'x' WHERE id = 8998;
         UPDATE post SET day = NULL WHERE id = 8997; ANALYZE",
    );
    let entries = [
        (":t{id} :label {label}", "SELECT * FROM tag"),
        (":p{id} :tag :t{tag} ; :day {day}", "SELECT * FROM post"),
    ];
    write(&folder, "m.obda", &obda(&entries));
    let engine = open(&folder, &database, "");
    let query = "SELECT ?day ?label { [] :day ?day ; :tag ?tag OPTIONAL { ?tag :label ?label } }
                 ORDER BY DESC(?day) LIMIT 4";
    let answer = engine.written(query, "csv").unwrap().replace("\r\n", " ");
    assert_eq!(answer, "day,label 9000,9000 8999, 8998, 8996,8996 ");
    let others = "SELECT ?label { :p8998 :tag ?tag OPTIONAL { ?tag :label ?own }
                  ?other :label '1', ?label FILTER(?other != ?tag) }";
    assert_eq!(engine.lines(others).unwrap(), ["1"]);
    let plan = database.rows(&format!("EXPLAIN {}", engine.statements(query).unwrap().concat()));
    let plan = plan.concat().join("\n");
    assert!(plan.contains("Backward using days") && plan.contains(" ids "), "{plan}");
}
