//! Tables that change under a running endpoint.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::parquet::arrow::ArrowWriter;
use serde_json::Value;
use tempfile::TempDir;

use super::{Endpoint, Send};
use crate::support::database::{Database, System, on_each_system};
use crate::support::{eventually, obda, write};

const NAMES: &str = "SELECT ?v { ?x :name ?v }";
const SIZES: &str = "SELECT ?v { ?x :size ?v }";
const CODES: &str = "SELECT ?x { ?x a :Coded }";

struct Served {
    endpoint: Endpoint,
    folder: TempDir,
}

impl Served {
    /// `source` has the keys of the one source, but for its mapping.
    fn start(folder: TempDir, source: &str, mapping: &[(&str, &str)], flags: &[&str]) -> Served {
        write(&folder, "m.obda", &obda(mapping));
        write(&folder, "ontolake.toml", &format!("[sources.shop]\nmappings = 'm.obda'\n{source}"));
        let endpoint = Endpoint::start(&folder, &[&["--auth-token", "t"], flags].concat());
        Served { endpoint, folder }
    }

    fn over(database: &Database, mapping: &[(&str, &str)], interval: &str) -> Served {
        let (folder, source) = (tempfile::tempdir().unwrap(), format!("url = '{}'", database.url));
        Served::start(folder, &source, mapping, &["--schema-check", interval])
    }

    /// The sorted rows between spaces, or the message of a failure.
    fn ask(&self, query: &str) -> String {
        let reply = self.endpoint.ask(query, "text/csv").bearer_auth("t").answer();
        let text = reply.text().replace("http://e/", "");
        let mut rows = Vec::from_iter(text.lines().skip(1));
        rows.sort();
        if reply.status == 200 { rows.join(" ") } else { text }
    }

    #[track_caller]
    fn assert_fails(&self, query: &str, words: &str) {
        let answer = self.ask(query);
        assert!(answer.starts_with("error") && answer.contains(words), "{answer}");
    }

    fn health(&self, token: &str) -> Value {
        self.endpoint.get("/health").bearer_auth(token).answer().json()
    }

    #[track_caller]
    fn await_problem(&self, words: &str) {
        eventually(words, || self.health("t")["problems"].to_string().contains(words));
    }

    fn map(&self, mapping: &[(&str, &str)]) {
        write(&self.folder, "m.obda", &obda(mapping));
    }

    /// From now on, each load fails.
    fn spoil(&self) {
        self.map(&[(":a :b {c}", "SELECT c FROM absent")]);
    }
}

fn a_renamed_column(system: System) {
    let mut database = Database::scratch(system);
    database.execute(
        "CREATE TABLE item (id INTEGER PRIMARY KEY, caption VARCHAR(9) NOT NULL UNIQUE, size INTEGER);
         INSERT INTO item VALUES (1, 'pen', 5)",
    );
    let sizes = (":{id} :size {size}", "SELECT id, size FROM item");
    // Only the failure of a query sets a check off.
    let served =
        Served::over(&database, &[(":{id} :name {caption}", "SELECT * FROM item"), sizes], "0");
    assert_eq!([NAMES, SIZES].map(|query| served.ask(query)), ["pen", "5"]);

    database.execute("ALTER TABLE item RENAME COLUMN caption TO title");
    for _ in 0..2 {
        served.assert_fails(NAMES, "column `caption` of `item` is gone");
        assert_eq!(served.ask(SIZES), "5");
    }
    served.await_problem("m.obda");
    assert_eq!(served.health("wrong"), serde_json::json!({"status": "degraded"}));

    served.map(&[(":{id} :name {title}", "SELECT * FROM item"), sizes]);
    eventually("the new mapping loads", || served.ask(NAMES) == "pen");
    assert_eq!(served.health("t"), serde_json::json!({"status": "ok"}));
}

mod a_renamed_column {
    use super::a_renamed_column as run;
    super::on_each_system!(run);
}

fn a_dropped_key(system: System) {
    let mut database = Database::scratch(system);
    database.execute(
        "CREATE TABLE item (code INTEGER NOT NULL); CREATE UNIQUE INDEX one ON item (code);
         CREATE VIEW shown AS SELECT code FROM item; CREATE TABLE box (size INTEGER);
         INSERT INTO item VALUES (1); INSERT INTO box VALUES (5)",
    );
    let mapping = [
        (":{code} a :Coded", "SELECT code FROM shown"),
        (":box :size {size}", "SELECT size FROM box"),
    ];
    let served = Served::over(&database, &mapping, "1");
    // So that the plan is kept.
    assert_eq!([CODES, CODES].map(|query| served.ask(query)), ["1", "1"]);

    served.spoil();
    database.execute(if system == System::MySql {
        "DROP INDEX one ON item"
    } else {
        "DROP INDEX one"
    });
    database.execute("INSERT INTO item VALUES (1)");
    served.await_problem("absent");
    served.assert_fails(CODES, "the key on `code` of `item` no longer holds");
    assert_eq!(served.ask(SIZES), "5");

    served.map(&mapping);
    eventually("it loads without the key", || served.health("t")["status"] == "ok");
    assert_eq!(served.ask(CODES), "1");
}

mod a_dropped_key {
    use super::a_dropped_key as run;
    super::on_each_system!(run);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_database_that_cannot_be_checked_is_not_queried() {
    let mut database = Database::scratch(System::Postgres);
    let mut url = url::Url::parse(&database.url).unwrap();
    let user = format!("unchecked_{}", &url.path()[1..]);
    database.execute(&format!(
        "CREATE TABLE item (code INTEGER PRIMARY KEY); INSERT INTO item VALUES (1);
         CREATE USER {user} PASSWORD 'reads-only'; GRANT SELECT ON item TO {user};
         GRANT USAGE ON SCHEMA public TO {user}"
    ));
    url.set_username(&user).and(url.set_password(Some("reads-only"))).unwrap();
    let (source, mapping) =
        (format!("url = '{url}'"), [(":{code} a :Coded", "SELECT code FROM item")]);
    let served =
        Served::start(tempfile::tempdir().unwrap(), &source, &mapping, &["--schema-check", "1"]);
    assert_eq!(served.ask(CODES), "1");

    database.execute("REVOKE SELECT ON pg_catalog.pg_index FROM PUBLIC");
    served.await_problem("pg_index");
    let refused = served.ask(CODES);
    database.execute("GRANT SELECT ON pg_catalog.pg_index TO PUBLIC");
    let answered = served.ask(CODES);
    drop(served);
    database.execute(&format!("DROP OWNED BY {user}; DROP USER {user}"));
    assert!(refused.contains("source `shop`") && refused.contains("pg_index"), "{refused}");
    assert_eq!(answered, "1");
}

fn a_column_of_another_type(system: System) {
    let mut database = Database::scratch(system);
    database.execute("CREATE TABLE item (size INTEGER); INSERT INTO item VALUES (5)");
    let served = Served::over(&database, &[(":a :size {size}", "SELECT size FROM item")], "0");
    database.execute(match system {
        System::Postgres => "ALTER TABLE item ALTER size TYPE text",
        System::MySql => "ALTER TABLE item MODIFY size TEXT",
        System::Sqlite => "",
    });
    database.execute("UPDATE item SET size = 'big'");
    served.assert_fails(SIZES, "column `size` of `item` has changed its type");
    eventually("it loads again", || served.ask(SIZES) == "big");
}

mod a_column_of_another_type {
    use super::a_column_of_another_type as run;
    super::on_each_system!(run);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn each_thing_that_a_plan_relies_on_is_watched() {
    let mut database = Database::scratch(System::Postgres);
    database.execute(
        "CREATE TABLE team (id int PRIMARY KEY); INSERT INTO team VALUES (1);
         CREATE TABLE person (id int PRIMARY KEY, team int NOT NULL CONSTRAINT member REFERENCES team);
         INSERT INTO person VALUES (1, 1); CREATE VIEW adult AS SELECT id FROM person WHERE id > 0",
    );
    let mapping = [
        (":t{id} a :Team", "SELECT id FROM team"),
        (":p{id} :in :t{team}", "SELECT id, team FROM person"),
        (":p{id} a :Adult", "SELECT id FROM adult"),
    ];
    let served = Served::over(&database, &mapping, "1");
    for (change, problem, query, answer) in [
        (
            "ALTER TABLE person DROP CONSTRAINT member; INSERT INTO person VALUES (2, 9)",
            "the foreign key on `team` of `person`",
            "SELECT ?p { ?p :in [ a :Team ] }",
            "p1",
        ),
        (
            "ALTER TABLE person ALTER team DROP NOT NULL; INSERT INTO person VALUES (3, NULL)",
            "the NOT NULL constraint on `team`",
            "SELECT ?p { ?p :in [] }",
            "p1 p2",
        ),
        (
            "CREATE OR REPLACE VIEW adult AS SELECT id FROM person WHERE id > 2",
            "`adult` has another definition",
            "SELECT ?p { ?p a :Adult }",
            "p3",
        ),
    ] {
        served.spoil();
        database.execute(change);
        served.await_problem("absent");
        served.assert_fails(query, problem);
        served.map(&mapping);
        eventually("it loads again", || served.health("t")["status"] == "ok");
        assert_eq!(served.ask(query), answer);
    }
}

#[test]
fn a_load_that_lacks_a_table_is_tried_again() {
    let mut database = Database::scratch(System::Sqlite);
    database.execute("CREATE TABLE item (size INTEGER); INSERT INTO item VALUES (5)");
    let served = Served::over(&database, &[(":a :size {size}", "SELECT size FROM item")], "1");
    database.execute("DROP TABLE item");
    served.await_problem("m.obda");
    served.assert_fails(SIZES, "`item` is gone");
    database.execute("CREATE TABLE item (size REAL); INSERT INTO item VALUES (0.5)");
    eventually("it loads again", || served.ask(SIZES) == "5.0E-1");
}

/// Writes one row, whose `size` is `big` and whose other column holds `pen`.
fn lake_file(folder: &TempDir, format: &str, stem: &str, column: &str) {
    let partition = if format == "hive" { format!("{column}=pen") } else { String::new() };
    let place = folder.path().join("item").join(partition);
    std::fs::create_dir_all(&place).unwrap();
    match format {
        "parquet" => {
            let cell = |text: &str| Arc::new(StringArray::from(vec![text])) as ArrayRef;
            let row =
                RecordBatch::try_from_iter([("size", cell("big")), (column, cell("pen"))]).unwrap();
            let file = std::fs::File::create(place.join(stem)).unwrap();
            let mut writer = ArrowWriter::try_new(file, row.schema(), None).unwrap();
            writer.write(&row).and_then(|()| writer.close()).unwrap();
        }
        "jsonl" => _ = write(place, stem, &format!(r#"{{"size": "big", "{column}": "pen"}}"#)),
        "csv" => _ = write(place, stem, &format!("size,{column}\nbig,pen\n")),
        _ => _ = write(place, stem, r#"{"size": "big"}"#),
    }
}

#[test]
fn a_lake_column_that_has_gone_from_every_file() {
    for format in ["parquet", "jsonl", "csv", "hive"] {
        let folder = tempfile::tempdir().unwrap();
        lake_file(&folder, format, "old", "caption");
        let table = if format == "csv" { "{ path = 'item', header = true }" } else { "'item'" };
        let sizes = (":a :size {size}", "SELECT size FROM item");
        let mapping = [(":a :name {caption}", "SELECT * FROM item"), sizes];
        let served = Served::start(folder, &format!("tables.item = {table}"), &mapping, &[]);
        // A file of these formats may lack a column that another has.
        if format != "csv" {
            lake_file(&served.folder, format, "young", "title");
        }
        assert_eq!(served.ask(NAMES), "pen", "{format}");

        std::fs::remove_dir_all(served.folder.path().join("item")).unwrap();
        lake_file(&served.folder, format, "young", "title");
        served.assert_fails(NAMES, "`caption` is in none of its files");
        served.assert_fails("ASK { :a :name 'pen' }", "`caption`");
        assert_eq!(served.ask(SIZES), "big");
        served.await_problem("column `caption` of `item` is gone");
        served.map(&[(":a :name {title}", "SELECT * FROM item"), sizes]);
        eventually("the new mapping loads", || served.ask(NAMES) == "pen");
    }
}
