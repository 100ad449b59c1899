//! How many rows a join across sources moves.

use super::obda;
use crate::support::database::{Database, System};
use crate::support::engine::{Engine, Setup, refusal};
use crate::support::{say, write};

/// 100 customers in one database. In another, `rows` orders of which each customer has ten.
struct Shop {
    engine: Engine,
    rows: u64,
    small: Database,
    _large: Database,
}

/// The numbers from 0 below `rows`, as the column `i` of `n`.
fn numbers(system: System, rows: u64) -> String {
    match system {
        System::Postgres => format!("generate_series(0, {rows} - 1) n (i)"),
        System::MySql => format!("(SELECT seq AS i FROM seq_0_to_{}) n", rows - 1),
        System::Sqlite => {
            format!(
                "(WITH r (i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM r WHERE i + 1 < {rows}) SELECT i FROM r) n"
            )
        }
    }
}

impl Shop {
    fn of(system: System, rows: u64) -> Shop {
        let script = format!(
            "CREATE TABLE orders (id INTEGER NOT NULL, customer INTEGER NOT NULL, shelf INTEGER NOT NULL);
             INSERT INTO orders SELECT i, (i - i % 10) / 10, i % 5 FROM {};
             CREATE UNIQUE INDEX by_id ON orders (id); CREATE INDEX by_customer ON orders (customer);",
            numbers(system, rows)
        );
        Shop::new(Database::loaded(system, "orders", &script), rows)
    }

    fn new(large: Database, rows: u64) -> Shop {
        let mut small = Database::scratch(System::Sqlite);
        small.execute(&format!(
            "CREATE TABLE customers (id INTEGER PRIMARY KEY, name TEXT NOT NULL, link TEXT NOT NULL);
             INSERT INTO customers SELECT k, 'c' || i, 'http://x/customer/' || k
             FROM (SELECT i, CASE WHEN i < 98 THEN i * 7 ELSE -i END AS k FROM {});
             CREATE TABLE shelves (id INTEGER PRIMARY KEY, aisle TEXT NOT NULL);
             INSERT INTO shelves VALUES (0, 'a'), (1, 'a'), (2, 'b'), (3, 'b'), (4, 'b');
             CREATE TABLE returns (id INTEGER PRIMARY KEY, shelf INTEGER NOT NULL);
             INSERT INTO returns SELECT i, i % 2 FROM {};
             CREATE TABLE regulars (id INTEGER PRIMARY KEY);
             INSERT INTO regulars SELECT i FROM {};",
            numbers(System::Sqlite, 100),
            numbers(System::Sqlite, 3000),
            numbers(System::Sqlite, 15_000),
        ));
        let folder = tempfile::tempdir().unwrap();
        let own = obda(&[
            (":customer/{id} :name {name} ; :link <{link}>", "SELECT * FROM customers"),
            (":shelf/{id} :aisle {aisle}", "SELECT * FROM shelves"),
            (":return/{id} :from :shelf/{shelf}", "SELECT * FROM returns"),
            (":order/{id} a :Regular", "SELECT * FROM regulars"),
        ]);
        let theirs = obda(&[(
            ":order/{id} :by :customer/{customer} ; :from :shelf/{shelf} ; :number {id}",
            "SELECT * FROM orders",
        )]);
        let sources = vec![
            small.source("small").mapping(write(&folder, "small", &own)),
            large.source("large").mapping(write(&folder, "large", &theirs)),
        ];
        let engine = Engine::load(Setup { sources, ..Setup::default() }).unwrap();
        Shop { engine, rows, small, _large: large }
    }

    /// The rows that each statement for a source gave.
    fn moved(&self, query: &str, source: &str) -> Vec<u64> {
        let explanation = self.engine.analyze(query).unwrap();
        println!("{}", explanation.to_string().chars().take(6000).collect::<String>());
        explanation
            .source_queries()
            .iter()
            .filter(|it| it.source() == source)
            .map(|it| it.rows().unwrap())
            .collect()
    }

    fn sends_keys(&self) {
        for (pattern, answers) in [
            ("?c :name ?n . ?o :by ?c", 980),
            ("?o :by ?c . ?c :name ?n", 980),
            ("?o :from ?s; :by ?c . ?s :aisle ?a . ?c :name ?n", 980),
            ("?o :by ?c . [] :link ?c", 980),
            ("?c :name ?n OPTIONAL { ?o :by ?c }", 982),
            ("?c :name ?n FILTER EXISTS { ?o :by ?c }", 98),
            ("?c :name ?n FILTER NOT EXISTS { ?o :by ?c }", 2),
            ("?c :name ?n MINUS { ?o :by ?c }", 2),
            ("?c :name ?n BIND (EXISTS { ?o :by ?c } AS ?has)", 100),
            ("?o :by ?c FILTER EXISTS { ?c :name ?n }", 980),
            ("?c :name ?n { SELECT ?c (COUNT(*) AS ?orders) { ?o :by ?c } GROUP BY ?c }", 98),
        ] {
            let query = format!("SELECT * {{ {pattern} }}");
            let moved: u64 = self.moved(&query, "large").iter().sum();
            say(&format!("{moved} of {} rows moved for {pattern}", self.rows));
            assert!((98..=980).contains(&moved), "{pattern}");
            assert_eq!(self.engine.lines(&query).unwrap().len(), answers, "{pattern}");
        }
    }

    fn groups_at_the_source(&self) {
        let query = "SELECT ?s (COUNT(*) AS ?n) { ?x :from ?s } GROUP BY ?s";
        assert_eq!([self.moved(query, "large"), self.moved(query, "small")], [[5], [2]]);
        let each = self.rows / 5;
        let expected = (0..5).map(|shelf| {
            format!("http://x/shelf/{shelf},{}", each + if shelf < 2 { 1500 } else { 0 })
        });
        assert_eq!(self.engine.lines(query).unwrap(), expected.collect::<Vec<_>>());
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_hundred_rows_meet_ten_million() {
    let shop = Shop::of(System::Postgres, 10_000_000);
    shop.sends_keys();
}

#[test]
#[ignore = "needs MariaDB"]
fn on_mysql() {
    let shop = Shop::of(System::MySql, 100_000);
    shop.sends_keys();
    shop.groups_at_the_source();
}

#[test]
fn on_sqlite() {
    let shop = Shop::of(System::Sqlite, 100_000);
    shop.sends_keys();
    shop.groups_at_the_source();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_part_groups_its_rows_below_a_join() {
    let shop = Shop::of(System::Postgres, 400_000);
    shop.groups_at_the_source();
    let query = "SELECT ?a (COUNT(*) AS ?n) (SUM(?i) AS ?sum) (MAX(?i) AS ?last) { ?o :number ?i; :from ?s . ?s :aisle ?a } GROUP BY ?a";
    assert_eq!(shop.moved(query, "large"), [5]);
    let sum = |test: fn(u64) -> bool| (0..shop.rows).filter(|id| test(id % 5)).sum::<u64>();
    let expected = [
        format!("a,160000,{},399996", sum(|shelf| shelf < 2)),
        format!("b,240000,{},399999", sum(|shelf| shelf >= 2)),
    ];
    assert_eq!(shop.engine.lines(query).unwrap(), expected);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn an_unlinked_exists_that_fails_spares_the_other_sources() {
    let shop = Shop::of(System::Postgres, 400_000);
    let query = |aisle| {
        format!(
            "SELECT ?i {{ ?o :number ?i FILTER (?i < 3) FILTER EXISTS {{ ?s :aisle '{aisle}' }} }}"
        )
    };
    assert_eq!(shop.moved(&query("none"), "large").len(), 0);
    assert_eq!(shop.engine.lines(&query("a")).unwrap(), ["0", "1", "2"]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn many_keys_go_in_batches() {
    let shop = Shop::of(System::Postgres, 400_000);
    let query = "SELECT * { ?o a :Regular; :by ?c }";
    assert_eq!(shop.moved(query, "large"), [10_000, 5000]);
    assert_eq!(shop.engine.lines(query).unwrap().len(), 15_000);
}

/// The statistics date from when the table had ten rows, so it is asked for without keys at first.
#[test]
#[ignore = "needs PostgreSQL"]
fn a_part_that_outgrows_its_estimate_is_asked_again() {
    let mut large = Database::scratch(System::Postgres);
    large.execute(
        "CREATE TABLE orders (id INTEGER, customer INTEGER, shelf INTEGER) WITH (autovacuum_enabled = off);
         INSERT INTO orders SELECT i, 0, 0 FROM generate_series(0, 9) i;
         ANALYZE orders;
         INSERT INTO orders SELECT i, i / 10, 0 FROM generate_series(10, 399999) i;",
    );
    let shop = Shop::new(large, 400_000);
    let query = "SELECT * { ?c :name ?n . ?o :by ?c }";
    let moved = shop.moved(query, "large");
    assert!(matches!(moved[..], [10_000..100_000, 980]), "{moved:?}");
    assert_eq!(shop.engine.lines(query).unwrap().len(), 980);
}

#[test]
fn a_plan_that_is_kept_remembers_no_row() {
    let mut shop = Shop::of(System::Sqlite, 10_000);
    let queries = [
        "SELECT ?i { ?c :name 'moving' . ?o :by ?c ; :number ?i } ORDER BY DESC(?i) LIMIT 1",
        "SELECT (MAX(?i) AS ?m) { ?c :name 'moving' OPTIONAL { ?o :by ?c ; :number ?i } }",
        "SELECT (MAX(?i) AS ?m) { ?r :from ?s FILTER (STRENDS(STR(?s), '99')) ?o :number ?i
         FILTER (?i < 10 + 10 * <http://www.w3.org/2001/XMLSchema#integer>(STRAFTER(STR(?r), 'n/9')))
         }",
    ];
    for customer in [505, 404, 303, 202, 606] {
        shop.small.execute(&format!(
            "DELETE FROM customers WHERE name = 'moving'; DELETE FROM returns WHERE shelf = 99;
             INSERT INTO customers VALUES ({customer}, 'moving', 'http://x/');
             INSERT INTO returns VALUES (9{customer}, 99);"
        ));
        for query in queries {
            assert_eq!(shop.engine.lines(query).unwrap(), [format!("{customer}9")], "{query}");
        }
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_limit_stops_both_sources() {
    let shop = Shop::of(System::Postgres, 400_000);
    let query = "SELECT * { ?o a :Regular; :by ?c } LIMIT 5";
    assert_eq!(shop.moved(query, "large"), [1000]);
    assert_eq!(shop.engine.lines(query).unwrap().len(), 5);
    // The first piece is not enough here.
    let query = "SELECT * { ?o a :Regular; :number ?i FILTER (?i >= 990 && ?i < 1010) } LIMIT 500";
    assert_eq!(shop.engine.lines(query).unwrap().len(), 20);
}

#[test]
fn an_empty_part_spares_the_others_and_a_failed_one_is_named() {
    let mut shop = Shop::of(System::Sqlite, 10_000);
    assert_eq!(shop.moved("SELECT * { ?c :name 'nobody' . ?o :by ?c }", "large"), [0u64; 0]);
    shop.small.execute("DROP TABLE customers");
    refusal(
        shop.engine.query("SELECT * { ?c :name ?n . ?o :by ?c }"),
        ["source `small`", "customers"],
    )
    .unwrap();
}
