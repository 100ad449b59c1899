//! Times queries that start from a few individuals, beside SQL that is written to use the indexes.
//! `docs/performance.md` has the method.

mod common;

use common::floor::Floor;
use common::support::database::{Database, System};
use common::support::engine::Engine;
use common::support::workload::Workload;
use common::support::{obda, write};
use common::timing::{geometric_mean, medians};

const TABLES: &str = "
    CREATE TABLE person (id int PRIMARY KEY, name text, boss int);
    CREATE TABLE firm (id int PRIMARY KEY, name text, owner int);
    CREATE TABLE phone (owner int NOT NULL, no int); CREATE INDEX ON phone (owner);
    CREATE TABLE sale (id int PRIMARY KEY, buyer int NOT NULL);
    INSERT INTO person SELECT n, 'person ' || n, nullif(n / 3, 0) FROM generate_series(1, 300000) n;
    INSERT INTO firm SELECT id + 300000, 'firm ' || id, id FROM person;
    INSERT INTO phone SELECT n / 2, n FROM generate_series(1, 600000) n;
    INSERT INTO sale SELECT n, 5 * n FROM generate_series(1, 100000) n; ANALYZE";
const MAPPING: [(&str, &str); 4] = [
    (":p{id} :name {name} ; :under :p{boss}", "SELECT * FROM person"),
    (":p{id} :name {name} ; :under :p{owner}", "SELECT * FROM firm"),
    (":p{owner} :phone {no}", "SELECT * FROM phone"),
    (":s{id} :number {id} ; :buyer :p{buyer}", "SELECT * FROM sale"),
];
const NAME: &str = "LEFT JOIN LATERAL (SELECT name FROM person WHERE id = buyer
    UNION SELECT name FROM firm WHERE id = buyer) n ON true";
const PHONE: &str =
    "LEFT JOIN LATERAL (SELECT DISTINCT no FROM phone WHERE owner = buyer) p ON true";

/// Each question has a label, its SPARQL and its SQL.
fn questions() -> [(&'static str, String, String); 5] {
    let sales = "?sale :number ?id ; :buyer ?buyer OPTIONAL { ?buyer :name ?name }";
    [
        (
            "The name of one sale's buyer",
            "SELECT ?name { :s5 :buyer/:name ?name }".to_owned(),
            format!("SELECT name FROM sale {NAME} WHERE id = 5"),
        ),
        (
            "The names and phones for 100 sales",
            format!("SELECT ?id ?name ?no {{ {sales} OPTIONAL {{ ?buyer :phone ?no }} FILTER(?id <= 100) }}"),
            format!("SELECT id, name, no FROM sale {NAME} {PHONE} WHERE id <= 100"),
        ),
        (
            "A page of 50 sales with names",
            format!("SELECT ?id ?name {{ {sales} }} ORDER BY ?id LIMIT 50"),
            format!("SELECT id, name FROM sale {NAME} ORDER BY id LIMIT 50"),
        ),
        (
            "The first 50 sales that have a name",
            "SELECT ?id ?name { [] :number ?id ; :buyer/:name ?name } ORDER BY ?id LIMIT 50".to_owned(),
            format!("SELECT id, name FROM sale {NAME} WHERE name IS NOT NULL ORDER BY id LIMIT 50"),
        ),
        (
            "The names along a path",
            "SELECT ?name { :p400000 :under+/:name ?name }".to_owned(),
            format!(
                "WITH RECURSIVE above (buyer) AS (SELECT 400000 UNION SELECT up FROM above, LATERAL (
                     SELECT boss FROM person WHERE id = buyer
                     UNION SELECT owner FROM firm WHERE id = buyer) u (up) WHERE up IS NOT NULL)
                 SELECT name FROM above {NAME} WHERE buyer <> 400000"
            ),
        ),
    ]
}

fn main() {
    if !common::has_postgres() {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let (mapping, root) = (write(&folder, "db.obda", &obda(&MAPPING)), folder.path().to_owned());
    let database = Database::loaded(System::Postgres, "lookups", TABLES);
    let mut workload =
        Workload { name: "lookups", database, mapping, ontology: None, root, queries: "" };
    let engines = ["auto", "never"].map(|when| {
        let mut setup = workload.setup();
        setup.set("planner.lookups", when);
        Engine::load(setup).unwrap()
    });
    let (floor, mut ratios) = (Floor::connect(&workload), Vec::new());
    println!("| Question | By hand, ms | Ours, times that | Not rewritten |\n|---|--:|--:|--:|");
    for (label, pattern, sql) in questions() {
        let query = format!("PREFIX : <http://e/> {pattern}");
        let answer = |at: usize| engines[at].written(&query, "csv").unwrap();
        let expected = workload.database.rows(&sql).into_iter().map(|row| row.join(","));
        let found = Vec::from_iter(answer(0).lines().skip(1).map(str::to_owned));
        let [expected, found] = [expected.collect(), found].map(|mut rows: Vec<String>| {
            rows.sort();
            rows
        });
        assert_eq!(found, expected, "{label}");
        let statement = floor.prepare(&sql);
        // A slow statement empties the processor's caches, so it has a run of its own.
        let [by_hand, ours] = medians(|side| match side {
            0 => floor.fetch(&statement),
            _ => drop(answer(0)),
        });
        let [whole] = medians(|_| drop(answer(1)));
        println!("| {label} | {by_hand:.2} | {:.1} | {:.0} |", ours / by_hand, whole / by_hand);
        ratios.push(ours / by_hand);
    }
    println!("\nGeometric mean: {:.1}", geometric_mean(ratios));
}
