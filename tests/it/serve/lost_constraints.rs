//! A constraint that is dropped just before a query, or while the query waits for its table.

use crate::support::database::{Database, System, on_each_system};
use crate::support::engine::{Engine, refusal};
use crate::support::{eventually, obda, write};

const LOST: [&str; 1] = ["the key on `code` of `item` no longer holds"];
const CODES: &str = "SELECT ?x { ?x a :Coded }";
const MAPPING: [(&str, &str); 4] = [
    (":{label} a :Uncoded", "SELECT label FROM item WHERE code IS NULL"),
    (":{code} a :Coded", "SELECT code FROM item"),
    (":{code} :label {label}", "SELECT code, label FROM item"),
    (":box :size {size}", "SELECT size FROM box"),
];

fn shop(system: System) -> Database {
    let mut database = Database::scratch(system);
    database.execute(
        "CREATE TABLE item (code INTEGER NOT NULL, label INTEGER); CREATE TABLE box (size INTEGER);
         CREATE UNIQUE INDEX one ON item (code); INSERT INTO box VALUES (5);
         INSERT INTO item VALUES (1, 10)",
    );
    database
}

/// A check must not wait for the connection that its own query holds, so there is only one.
fn open(url: &str, settings: &str) -> Engine {
    let folder = tempfile::tempdir().unwrap();
    write(&folder, "m.obda", &obda(&MAPPING));
    let source = format!("url = '{url}'\nmappings = 'm.obda'\nmax_connections = 1");
    Engine::open(&folder, &format!("{settings}\n[sources.shop]\n{source}")).unwrap()
}

fn drop_key(system: System) -> String {
    let table = if system == System::MySql { "ON item" } else { "" };
    format!("DROP INDEX one {table}; INSERT INTO item VALUES (1, 20)")
}

fn the_very_next_query_is_refused(system: System) {
    let proved_empty = "ASK { ?x :label ?a, ?b FILTER(!sameTerm(?a, ?b)) }";
    for (query, settings) in [
        (CODES, ""),
        ("SELECT (COUNT(*) AS ?n) { ?x a :Coded }", ""),
        ("ASK { ?x :label 10, ?other FILTER(?other > 10) }", ""),
        ("SELECT ?x { ?x a :Coded } LIMIT 2", "planner.pushdown = false"),
        ("SELECT ?v { :box :size ?v OPTIONAL { :1 :label ?unused } }", ""),
        (proved_empty, ""),
    ] {
        let mut database = shop(system);
        let engine = open(&database.url, settings);
        // By the third run, the plan is kept and its statement is prepared.
        let before = [(); 3].map(|()| engine.written(query, "csv").unwrap());
        database.execute(&drop_key(system));
        refusal(engine.lines(query), LOST).unwrap_or_else(|why| panic!("{query}: {why}"));
        assert_eq!(engine.lines("SELECT ?v { :box :size ?v }").unwrap(), ["5"]);

        database
            .execute("DELETE FROM item WHERE label = 20; CREATE UNIQUE INDEX one ON item (code)");
        assert_eq!(engine.written(query, "csv").unwrap(), before[0], "{query}");
    }
}

mod the_very_next_query_is_refused {
    use super::the_very_next_query_is_refused as run;
    super::on_each_system!(run);
}

fn a_harmless_change_fails_no_query(system: System) {
    for settings in ["", "planner.pushdown = false"] {
        let mut database = shop(system);
        let engine = open(&database.url, settings);
        for change in [
            "UPDATE item SET label = 11",
            "ALTER TABLE item ADD COLUMN note INTEGER",
            "CREATE INDEX labels ON item (label)",
            if system == System::MySql { "ANALYZE TABLE item" } else { "ANALYZE item" },
        ] {
            assert_eq!(engine.lines(CODES).unwrap(), ["http://e/1"]);
            database.execute(change);
            assert_eq!(engine.lines(CODES).unwrap(), ["http://e/1"], "{change}");
        }
    }
}

mod a_harmless_change_fails_no_query {
    use super::a_harmless_change_fails_no_query as run;
    super::on_each_system!(run);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_mapping_that_a_constraint_proves_empty_is_refused_without_it() {
    let (sparql, sql) =
        ("SELECT (COUNT(*) AS ?n) { [] a :Uncoded }", "SELECT count(*) FROM ontology.\"Uncoded\"");
    for is_sql in [false, true] {
        let mut database = shop(System::Postgres);
        let engine = open(&database.url, "");
        let ask = || if is_sql { engine.sql(sql) } else { engine.lines(sparql) };
        assert_eq!(ask().unwrap(), ["0"]);
        database.execute(
            "ALTER TABLE item ALTER code DROP NOT NULL; INSERT INTO item VALUES (NULL, 3)",
        );
        refusal(ask(), ["the NOT NULL constraint on `code` of `item`"]).unwrap();
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_source_that_is_needless_whatever_its_constraints_is_not_asked() {
    let mut database = shop(System::Postgres);
    let engine = open(&database.url, "");
    database.execute(&drop_key(System::Postgres));
    let query = "SELECT ?x { ?x :label ?label FILTER(?label = 1 && ?label = 2) }";
    assert_eq!(engine.lines(query), Ok(Vec::new()));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_query_that_waits_for_a_migration_is_refused() {
    let mut database = shop(System::Postgres);
    let engine = open(&database.url, "");
    assert_eq!([CODES; 3].map(|query| engine.lines(query).unwrap().len()), [1; 3]);
    database.execute(&format!("BEGIN; {}", drop_key(System::Postgres)));
    std::thread::scope(|scope| {
        let answer = scope.spawn(|| engine.lines(CODES));
        let waiting =
            "SELECT count(*) FROM pg_locks WHERE NOT granted AND relation = 'item'::regclass";
        eventually("the query waits", || database.rows(waiting) != [["0"]]);
        database.execute("COMMIT");
        refusal(answer.join().unwrap(), LOST).unwrap();
    });
}

#[test]
#[ignore = "needs MariaDB"]
fn a_user_who_may_read_only_some_columns_is_refused_too() {
    let mut database = shop(System::MySql);
    let mut url = url::Url::parse(&database.url).unwrap();
    let user = format!("c_{}", &url.path()[1..]);
    database.execute(&format!(
        "CREATE USER {user} IDENTIFIED BY 'reads-only';
         GRANT SELECT (code, label) ON item TO {user}; GRANT SELECT ON box TO {user}"
    ));
    url.set_username(&user).and(url.set_password(Some("reads-only"))).unwrap();
    let engine = open(url.as_str(), "");
    let both = "SELECT ?x { ?x a :Coded . :box :size 5 }";
    let before = engine.lines(both);
    database.execute(&drop_key(System::MySql));
    let after = engine.lines(both);
    database.execute(&format!("DROP USER {user}"));
    assert_eq!(before.unwrap(), ["http://e/1"]);
    refusal(after, LOST).unwrap();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_server_that_refuses_the_stamps_is_checked_whole() {
    let mut database = shop(System::Postgres);
    let mut url = url::Url::parse(&database.url).unwrap();
    let user = format!("unstamped_{}", &url.path()[1..]);
    database.execute(&format!(
        "CREATE USER {user} PASSWORD 'reads-only'; GRANT SELECT ON item, box TO {user};
         GRANT USAGE ON SCHEMA public TO {user}; REVOKE EXECUTE ON FUNCTION concat_ws FROM PUBLIC"
    ));
    url.set_username(&user).and(url.set_password(Some("reads-only"))).unwrap();
    // Without pushdown the query has two statements, and so takes a snapshot.
    let engine = open(url.as_str(), "planner.pushdown = false");
    let both = "SELECT ?x { ?x a :Coded . :box :size 5 }";
    let before = [(); 3].map(|()| engine.lines(both));
    database.execute(&drop_key(System::Postgres));
    let after = engine.lines(both);
    drop(engine);
    database.execute(&format!("DROP OWNED BY {user}; DROP USER {user}"));
    before.into_iter().for_each(|answer| assert_eq!(answer.unwrap(), ["http://e/1"]));
    refusal(after, LOST).unwrap();
}
