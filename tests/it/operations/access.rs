//! Behind a pooler, with few rights, and with secrets to keep.

use std::process::Stdio;

use url::Url;

use crate::support::command::ontolake;
use crate::support::database::{Database, System, on_each_system};
use crate::support::endpoint::Remote;
use crate::support::engine::{Engine, refusal};
use crate::support::numbers::{fill, source, sum};
use crate::support::{block_on, eventually, needed, obda, write};

const TOTAL: &str = "SELECT (SUM(?v) AS ?n) { ?s :a ?v }";

/// The pooler has two connections for each database, and hands them round.
#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn behind_pgbouncer_in_transaction_mode() {
    let pooler = needed("ONTOLAKE_TEST_PGBOUNCER");
    let (mut database, folder) =
        (Database::scratch(System::Postgres), tempfile::tempdir().unwrap());
    database.execute("CREATE SCHEMA own; SET search_path = own");
    fill(&mut database, 100, 1, 0);
    database.execute(
        "CREATE TYPE mood AS ENUM ('glad'); CREATE TYPE size AS ENUM ('big'); CREATE TABLE public.log (n INTEGER)",
    );
    let mut url = Url::parse(&pooler).unwrap();
    url.set_path(Url::parse(&database.url).unwrap().path());
    let mapping = obda(&[
        (":s :mood {m}", "SELECT CAST('glad' AS mood) AS m FROM t LIMIT 1"),
        (":s :size {m}", "SELECT CAST('big' AS size) AS m FROM t LIMIT 1"),
        (
            ":s :time {m}",
            "SELECT CAST(timestamptz '2024-03-09 08:05Z' AS text) AS m FROM t LIMIT 1",
        ),
        (":s :safe {m}", "SELECT current_setting('transaction_read_only') AS m FROM t LIMIT 1"),
        (":s :slow {m}", "SELECT length(pg_sleep(60)::text) AS m FROM t LIMIT 1"),
    ]);
    write(&folder, "m.obda", &mapping);
    let project = source(&folder, "a", &format!("{url}?currentSchema=own"));
    let project = project.replace("'a.obda'", "['a.obda', 'm.obda']");
    // The second start would meet the prepared statements that the first has left.
    let endpoints = [(); 2].map(|()| Remote::start(&folder, &project));
    let client = async |number: usize| {
        let facts = "SELECT ?a ?b ?c ?d { :s :mood ?a ; :size ?b ; :time ?c ; :safe ?d }";
        for _ in 0..4 {
            let endpoint = &endpoints[number % 2];
            assert_eq!(endpoint.csv(TOTAL).await.unwrap(), format!("{}\n", sum(100)));
            assert_eq!(endpoint.csv(facts).await.unwrap(), "glad,big,2024-03-09 08:05:00+00,on\n");
        }
    };
    block_on(futures::future::join_all((0..8).map(client)));

    // A request to cancel gets past a pool that is full.
    let mut running = || {
        let sql = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'";
        database.rows(sql).len()
    };
    let slow = |endpoint: &Remote| {
        let request = endpoint.request("SELECT * { :s :slow ?m }");
        block_on(async { Some(tokio::spawn(request.send())) }).unwrap()
    };
    let requests = endpoints.each_ref().map(slow);
    eventually("both run", || running() == 2);
    requests.iter().for_each(tokio::task::JoinHandle::abort);
    eventually("both are cancelled", || running() == 0);

    // The pooler's other clients find their connections as they were.
    block_on(async {
        let (other, connection) =
            tokio_postgres::connect(url.as_str(), tokio_postgres::NoTls).await.unwrap();
        tokio::spawn(connection);
        for _ in 0..4 {
            let sql =
                "INSERT INTO log SELECT 1 / (1 - LEAST(count(*), 1)) FROM pg_prepared_statements";
            other.batch_execute(sql).await.unwrap();
        }
    });
}

fn only_select(mut database: Database) {
    let folder = tempfile::tempdir().unwrap();
    database.execute(
        "CREATE TABLE t (id INTEGER PRIMARY KEY, v INTEGER, text TEXT); INSERT INTO t VALUES (1, 3, ''), (2, 4, '')",
    );
    let mut url = Url::parse(&database.url).unwrap();
    let user = format!("reader_{}", &url.path()[1..]);
    let password = if database.system == System::MySql { "IDENTIFIED BY" } else { "PASSWORD" };
    // The row of `c` has no parent, which its key allows since it has a NULL.
    database.execute(&format!(
        "CREATE TABLE p (a INTEGER, b INTEGER, PRIMARY KEY (a, b)); INSERT INTO p VALUES (1, 1), (1, 2);
         CREATE TABLE c (id INTEGER PRIMARY KEY, a INTEGER NOT NULL, b INTEGER, FOREIGN KEY (a, b) REFERENCES p (a, b));
         INSERT INTO c VALUES (1, 99, NULL); CREATE TABLE hidden (x INTEGER);
         CREATE USER {user} {password} 'reads-only';
         GRANT SELECT ON t TO {user}; GRANT SELECT (a) ON p TO {user}; GRANT SELECT (id, a) ON c TO {user}"
    ));
    if database.system == System::Postgres {
        database.execute(&format!("GRANT USAGE ON SCHEMA public TO {user}"));
    }
    url.set_username(&user).and(url.set_password(Some("reads-only"))).unwrap();
    let mapping =
        obda(&[(":{a} a :P", "SELECT a FROM p"), (":{id} :in :{a}", "SELECT id, a FROM c")]);
    write(&folder, "m.obda", &mapping);
    let project = source(&folder, "a", url.as_str())
        .replace("'a.obda'", "['a.obda', 'm.obda']\ntrust_foreign_keys = true");
    let answers = Engine::open(&folder, &project).map(|engine| {
        [TOTAL, "SELECT * { ?p a :P }", "SELECT ?c { ?c :in [ a :P ] }"].map(|it| engine.lines(it))
    });
    let metadata = crate::support::command::run(
        folder.path(),
        &["extract-db-metadata", "--db-url", url.as_str()],
    );
    if database.system == System::Postgres {
        database.execute(&format!("DROP OWNED BY {user}"));
    }
    database.execute(&format!("DROP USER {user}"));
    let rows = answers.unwrap().map(|rows| rows.unwrap().join(" "));
    assert_eq!(rows, ["7", "http://e/1", ""]);
    assert_eq!(metadata.0, 0, "{}", metadata.2);
    // Those of `t` and `c`.
    assert!(metadata.1.matches("\"isPrimaryKey\": true").count() <= 2, "{}", metadata.1);
}

#[test]
#[ignore = "needs PostgreSQL, MariaDB and MySQL"]
fn a_user_with_only_select_rights() {
    let databases = [
        Database::scratch(System::Postgres),
        Database::scratch(System::MySql),
        Database::scratch_on_mysql_server(),
    ];
    databases.into_iter().for_each(only_select);
}

fn writes_nothing(system: System) {
    let mut database = Database::scratch(system);
    let folder = tempfile::tempdir().unwrap();
    fill(&mut database, 3, 1, 0);
    let (function, sql) = match system {
        System::Postgres => (
            "CREATE FUNCTION f() RETURNS integer AS 'DELETE FROM t; SELECT 1' LANGUAGE sql",
            "SELECT f() AS n",
        ),
        System::MySql => (
            "CREATE FUNCTION f() RETURNS INTEGER BEGIN DELETE FROM t; RETURN 1; END",
            "SELECT f() AS n",
        ),
        System::Sqlite => ("", "DELETE FROM t RETURNING id AS n"),
    };
    database.execute(function);
    write(&folder, "m.obda", &obda(&[(":s :n {n}", sql)]));
    let engine = Engine::open(
        &folder,
        &format!("[sources.a]\nurl = '{}'\nmappings = 'm.obda'", database.url),
    );
    let word = if system == System::Sqlite { "m.obda" } else { "only" };
    refusal(engine.and_then(|engine| engine.lines("SELECT * { :s :n ?n }")), [word]).unwrap();
    assert_eq!(database.rows("SELECT id FROM t").len(), 3);
}

mod a_mapping_cannot_write {
    use super::{on_each_system, writes_nothing};
    on_each_system!(writes_nothing);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn no_secret_is_in_a_log_a_plan_an_error_or_a_metric() {
    let mut database = Database::scratch(System::Postgres);
    let folder = tempfile::tempdir().unwrap();
    fill(&mut database, 3, 1, 0);
    let password = Url::parse(&database.url).unwrap().password().unwrap().to_owned();
    let project = source(&folder, "a", &database.url)
        + "[cluster]\nworkers = ['http://127.0.0.1:1']\ntoken = 'hunter2'";
    write(&folder, "ontolake.toml", &project);
    let log = std::fs::File::create(folder.path().join("log")).unwrap();
    let mut command = ontolake(folder.path(), &["endpoint", "--port", "0", "--dev"]);
    let mut process =
        command.env("ONTOLAKE_LOG", "trace").stderr(Stdio::from(log)).spawn().unwrap();
    let log = || crate::support::read(folder.path().join("log"));
    let address =
        || Some(log().lines().find_map(|line| line.strip_prefix("Workbench"))?.trim().to_owned());
    eventually("it listens", || address().is_some());
    let client = reqwest::Client::builder().no_proxy().build().unwrap();
    let get = |path: &str| {
        let request = client.get(address().unwrap() + path).query(&[("query", TOTAL)]);
        block_on(async { request.send().await?.text().await }).unwrap()
    };
    let mut said = get("sparql");
    database.execute("DROP TABLE t");
    said.extend(["sparql", "metrics", "health", "workbench/project"].map(get));
    process.kill().and_then(|()| process.wait()).unwrap();
    let wrong = database.url.replace(&password, "hunter2");
    for arguments in [
        vec![],
        vec!["--set", &format!("sources.a.url={wrong}")],
        vec!["--set", "cluster.tokn=hunter2"],
    ] {
        let (_, out, error) = crate::support::command::run(
            folder.path(),
            &[&["explain", "-e", TOTAL], &arguments[..]].concat(),
        );
        said += &(out + &error);
    }
    said += &format!(
        "{:?}{}",
        ontolake::Project::read(folder.path().join("ontolake.toml")).unwrap(),
        log()
    );
    assert!(said.contains("does not exist") && said.contains("authentication failed"), "{said}");
    assert!(!said.contains(&password) && !said.contains("hunter2"), "{said}");
}
