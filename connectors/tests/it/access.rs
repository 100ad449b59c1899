//! Connecting, snapshots, cancelling, and what the messages say.

use std::time::{Duration, Instant};

use futures::StreamExt;
use ontolake_catalog::value::Type;
use ontolake_connectors::ColumnType;
use ontolake_connectors::sql::Statement;
use ontolake_connectors::{Options, Source};
use tokio::time::timeout;

use crate::harness::{Database, System, connect, execute, on_each_system, printed, rows, server};

pub const DIGITS: &str = "CREATE TABLE t (d integer);
INSERT INTO t VALUES (0), (1), (2), (3), (4), (5), (6), (7), (8), (9)";

pub fn integers(sql: impl Into<String>) -> Statement {
    Statement { sql: sql.into(), types: vec![ColumnType::general(Type::Int)] }
}

fn product(tables: usize) -> String {
    (0..tables).map(|i| format!("t t{i}")).collect::<Vec<_>>().join(", ")
}

on_each_system!(a_snapshot_outlasts_writes_and_cancelled_statements);

async fn a_snapshot_outlasts_writes_and_cancelled_statements(system: System) {
    let wal = if system == System::Sqlite { "PRAGMA journal_mode = WAL;" } else { "" };
    let db = Database::create(system, "snapshot", &format!("{wal}{DIGITS}")).await;
    let session = db.source.session(true).await.unwrap();
    execute(&db.url, "DELETE FROM t WHERE d > 0").await;

    let started = Instant::now();
    let mut endless = session.query(integers(format!("SELECT t0.d FROM {}", product(12))));
    assert!(endless.next().await.unwrap().unwrap().num_rows() > 0);
    drop(endless);
    let mut silent = session.query(integers(format!("SELECT COUNT(t0.d) FROM {}", product(12))));
    assert!(timeout(Duration::from_millis(200), silent.next()).await.is_err());
    drop(silent);
    let count = integers("SELECT COUNT(*) FROM t");
    assert_eq!(printed(&rows(&session, &count).await.unwrap()), ["10"], "{system:?}");
    assert!(started.elapsed() < Duration::from_secs(60));

    let later = db.source.session(false).await.unwrap();
    assert_eq!(printed(&rows(&later, &count).await.unwrap()), ["1"]);
}

on_each_system!(a_dropped_statement_frees_its_connection);

async fn a_dropped_statement_frees_its_connection(system: System) {
    let db = Database::create(system, "dropped", DIGITS).await;
    let options = Options { url: db.url.clone(), max_connections: Some(1), ..Options::default() };
    let source = Source::connect("db", &options).await.unwrap();
    let endless = integers(format!("SELECT COUNT(t0.d) FROM {}", product(12)));
    let mut batches = source.session(false).await.unwrap().query(endless);
    assert!(timeout(Duration::from_millis(200), batches.next()).await.is_err());
    drop(batches);
    let session = timeout(Duration::from_secs(30), source.session(false)).await.unwrap().unwrap();
    let many = integers(format!("SELECT t0.d FROM {} WHERE t0.d < 2", product(5)));
    assert_eq!(rows(&session, &many).await.unwrap().len(), 20_000);
}

on_each_system!(sessions_cannot_write);

async fn sessions_cannot_write(system: System) {
    let db = Database::create(system, "read_only", DIGITS).await;
    let session = db.source.session(false).await.unwrap();
    let error = rows(&session, &integers("DELETE FROM t")).await.unwrap_err();
    assert!(error.reason().to_lowercase().replace(['-', ' '], "").contains("readonly"), "{error}");
}

#[tokio::test]
async fn failures_name_the_place_and_not_the_password() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let place = silent.local_addr().unwrap();
    for scheme in ["postgres", "mysql"] {
        let error = connect(&format!("{scheme}://me:hunter2@{place}/x?connect_timeout=1"))
            .await
            .unwrap_err();
        assert_eq!(
            error.to_string(),
            format!("cannot connect to source `db` at {place}: no answer within 1s")
        );
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL and MariaDB"]
async fn a_refused_login_names_the_place_and_not_the_password() {
    for url in ["ONTOLAKE_TEST_POSTGRES", "ONTOLAKE_TEST_MYSQL"].map(server) {
        let options = Options { url, password: Some("hunter2".to_owned()), ..Options::default() };
        let message = Source::connect("db", &options).await.unwrap_err().to_string();
        assert!(message.contains("at 127.0.0.1:") && !message.contains("hunter2"), "{message}");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL, MariaDB and the servers' certificate"]
async fn tls_modes() {
    let authority = server("ONTOLAKE_TEST_CA");
    for (variable, encrypted) in [
        (
            "ONTOLAKE_TEST_POSTGRES",
            "SELECT COUNT(*) FROM pg_stat_ssl WHERE pid = pg_backend_pid() AND ssl",
        ),
        (
            "ONTOLAKE_TEST_MYSQL",
            "SELECT variable_value <> '' FROM information_schema.session_status WHERE variable_name = 'ssl_cipher'",
        ),
    ] {
        let url = server(variable);
        let named = url.replace("127.0.0.1", "localhost");
        for (url, expected) in [
            (url.clone(), "1"),
            (format!("{url}?sslmode=disable"), "0"),
            (format!("{url}?sslmode=require"), "1"),
            (format!("{url}?sslmode=verify-ca&sslrootcert={authority}"), "1"),
            (format!("{named}?sslmode=verify-full&sslrootcert={authority}"), "1"),
        ] {
            let session = connect(&url).await.unwrap().session(false).await.unwrap();
            assert_eq!(
                printed(&rows(&session, &integers(encrypted)).await.unwrap()),
                [expected],
                "{url}"
            );
        }
        assert!(
            connect(&format!("{url}?sslmode=verify-full&sslrootcert={authority}")).await.is_err()
        );
        assert!(connect(&format!("{named}?sslmode=verify-ca")).await.is_err());
    }
}

#[tokio::test]
async fn sqlite_notices_values_of_another_type() {
    let db = Database::create(System::Sqlite, "changed", DIGITS).await;
    let count =
        async || rows(&db.source.session(false).await?, &integers("SELECT COUNT(*) FROM t")).await;
    execute(&db.url, "INSERT INTO t VALUES (10)").await;
    assert_eq!(printed(&count().await.unwrap()), ["11"]);
    execute(&db.url, "INSERT INTO t VALUES ('eleven')").await;
    let error = count().await.unwrap_err();
    assert!(error.reason().starts_with("the file has changed: column `d` of `t`"), "{error}");
}

#[tokio::test]
async fn sqlite_files() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("data");
    let url = format!("sqlite:{}", path.display());
    assert!(connect(&url).await.unwrap_err().to_string().contains(path.to_str().unwrap()));
    assert!(!path.exists());

    std::fs::write(&path, DIGITS).unwrap();
    let session = connect(&url).await.unwrap().session(false).await.unwrap();
    assert_eq!(printed(&rows(&session, &integers("SELECT SUM(d) FROM t")).await.unwrap()), ["45"]);

    std::fs::write(&path, format!("{DIGITS};\nINSERT INFO t")).unwrap();
    assert!(connect(&url).await.unwrap_err().reason().contains("at line 3"));
    let other = folder.path().join("other");
    std::fs::write(&path, format!("ATTACH '{}' AS other", other.display())).unwrap();
    assert!(connect(&url).await.is_err() && !other.exists());
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_repeated_statement_is_prepared_and_follows_its_table() {
    let db = Database::create(System::Postgres, "prepared", DIGITS).await;
    let options = Options { url: db.url.clone(), max_connections: Some(1), ..Options::default() };
    let source = Source::connect("db", &options).await.unwrap();
    let ask = async |sql: &str, snapshot| {
        let session = source.session(snapshot).await.unwrap();
        printed(&rows(&session, &integers(sql)).await.unwrap())
    };
    let last = "SELECT max(d) FROM t";
    let runs =
        format!("SELECT generic_plans FROM pg_prepared_statements WHERE statement = '{last}'");
    for _ in 0..3 {
        assert_eq!(ask(last, false).await, ["9"]);
    }
    assert_eq!(ask(&runs, false).await, ["2"]);
    for (step, ty, snapshot) in [(10, "bigint", false), (11, "smallint", true)] {
        execute(&db.url, &format!("ALTER TABLE t ALTER d TYPE {ty} USING d + 1")).await;
        for _ in 0..2 {
            assert_eq!(ask(last, snapshot).await, [step.to_string()]);
        }
    }
}
