//! What the parameters of a URL do to a connection.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::path::Path;
use std::sync::{Arc, mpsc};

use ontolake_catalog::value::Type;
use ontolake_connectors::sql::Statement;
use ontolake_connectors::{ColumnType, Error, Options, Source};
use oxrdf::vocab::xsd;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::access::{DIGITS, integers};
use crate::harness::{Database, System, connect, execute, on_each_system, printed, rows, server};

const MYSQL_SERVERS: [&str; 2] = ["ONTOLAKE_TEST_MYSQL", "ONTOLAKE_TEST_MYSQL_SERVER"];

async fn text(source: &Source, sql: &str) -> Result<String, Error> {
    let statement = Statement { sql: sql.to_owned(), types: vec![ColumnType::general(Type::Text)] };
    Ok(printed(&rows(&source.session(false).await?, &statement).await?).join(" "))
}

async fn text_at(url: &str, sql: &str) -> String {
    text(&connect(url).await.unwrap(), sql).await.unwrap()
}

async fn assert_refused(url: &str, words: &str) {
    let message = connect(url).await.unwrap_err().to_string();
    assert!(message.contains(words), "{url}: {message}");
}

async fn with_script(url: &str, script: &str) -> Result<Source, Error> {
    let parameters = vec![("initScript".to_owned(), script.to_owned())];
    Source::connect("db", &Options { url: url.to_owned(), parameters, ..Options::default() }).await
}

/// The test server logs in by SCRAM, and offers TLS.
#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn postgres_logs_in_only_as_the_url_allows() {
    let url = server("ONTOLAKE_TEST_POSTGRES");
    for mode in ["disable", "require"] {
        for methods in ["scram-sha-256", "md5,scram-sha-256", "!password,!none"] {
            let url = format!("{url}?sslmode={mode}&require_auth={methods}");
            assert_eq!(text_at(&url, "SELECT 'in'").await, "in");
        }
        for methods in ["md5", "none", "!scram-sha-256"] {
            let url = format!("{url}?sslmode={mode}&require_auth={methods}");
            assert_refused(&url, "`scram-sha-256`, which `require_auth` rules out").await;
        }
    }
    assert_eq!(text_at(&format!("{url}?channel_binding=require"), "SELECT 'in'").await, "in");
    assert_refused(&format!("{url}?channelBinding=require&sslmode=disable"), "channel binding")
        .await;
    let version = "SELECT version FROM pg_stat_ssl WHERE pid = pg_backend_pid()";
    assert_eq!(
        text_at(&format!("{url}?ssl_max_protocol_version=TLSv1.2"), version).await,
        "TLSv1.2"
    );
    let name = "SELECT current_setting('application_name')";
    assert_eq!(text_at(&format!("{url}?ApplicationName=atlas"), name).await, "atlas");
}

#[tokio::test]
async fn a_server_that_asks_for_the_password_itself_does_not_get_it() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let place = listener.local_addr().unwrap();
    let heard = std::thread::spawn(move || {
        let (mut client, mut heard) = (listener.accept().unwrap().0, Vec::new());
        client.read_exact(&mut [0; 8]).unwrap();
        // It declines TLS, and asks for the password in clear text.
        client.write_all(b"NR\0\0\0\x08\0\0\0\x03").unwrap();
        let _ = client.read_to_end(&mut heard);
        String::from_utf8_lossy(&heard).into_owned()
    });
    let url = format!("postgres://ann:hunter2@{place}/x?require_auth=scram-sha-256");
    assert_refused(&url, "`password`, which `require_auth` rules out").await;
    let heard = heard.join().unwrap();
    assert!(heard.contains("ann") && !heard.contains("hunter2"), "{heard}");
}

#[tokio::test]
#[ignore = "needs PostgreSQL and MariaDB"]
async fn the_first_host_that_suits_is_taken() {
    // It takes connections and never answers.
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let silent = silent.local_addr().unwrap();
    for url in ["ONTOLAKE_TEST_POSTGRES", "ONTOLAKE_TEST_MYSQL"].map(server) {
        let both = url.replace('@', &format!("@{silent},")) + "?connect_timeout=2";
        assert_eq!(text_at(&both, "SELECT 'in'").await, "in");
        assert_eq!(text_at(&format!("jdbc:{both}"), "SELECT 'in'").await, "in");
        let wrong = format!("{both}&dbname=absent");
        assert_refused(&wrong, &format!("{silent}: no answer within 2s; 127.0.0.1:")).await;
    }
    let url = server("ONTOLAKE_TEST_POSTGRES");
    for wish in [
        "target_session_attrs=read-write",
        "target_session_attrs=prefer-standby",
        "targetServerType=primary",
    ] {
        assert_eq!(text_at(&format!("{url}?{wish}"), "SELECT 'in'").await, "in");
    }
    assert_refused(&format!("{url}?target_session_attrs=standby"), "not a standby").await;
    assert_refused(&format!("{url}?targetServerType=secondary"), "not read-only").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and MariaDB"]
async fn unix_sockets() {
    for (variable, parameter, path, peer, local) in [
        (
            "ONTOLAKE_TEST_POSTGRES",
            "host",
            "SELECT current_setting('unix_socket_directories')",
            "SELECT coalesce(host(inet_client_addr()), 'socket')",
            "socket",
        ),
        (
            "ONTOLAKE_TEST_MYSQL",
            "socket",
            "SELECT @@socket",
            "SELECT host FROM information_schema.processlist WHERE id = CONNECTION_ID()",
            "localhost",
        ),
    ] {
        let url = server(variable);
        let path = text_at(&url, path).await;
        for url in [
            format!("{}?{parameter}={path}", url.replace("127.0.0.1", "")),
            url.replace("127.0.0.1", &path.replace('/', "%2F")),
        ] {
            assert_eq!(text_at(&url, peer).await, local);
        }
    }
}

/// The certificate names `localhost`, and the URLs name 127.0.0.1.
#[tokio::test]
#[ignore = "needs MariaDB, MySQL and the servers' certificate"]
async fn mysql_checks_the_server_as_far_as_the_url_says() {
    let authority = server("ONTOLAKE_TEST_CA");
    for url in MYSQL_SERVERS.map(server) {
        // A user who is new to MySQL gets the long form of its login, and then the short one.
        execute(
            &url,
            "DROP USER IF EXISTS tunnelled;\nCREATE USER tunnelled IDENTIFIED BY 'made-up'",
        )
        .await;
        let as_new = format!("{url}?dbname=&user=tunnelled&ssl-ca={authority}");
        for _ in 0..2 {
            let long =
                text_at(&format!("{as_new}&password=made-up"), "SELECT REPEAT('x', 3000000)").await;
            assert_eq!(long.len(), 3_000_000);
        }
        assert_refused(&format!("{as_new}&password=wrong"), "Access denied").await;
        execute(&url, "DROP USER tunnelled").await;
        assert_refused(
            &format!("{url}?ssl-ca={authority}&ssl-verify-server-cert"),
            "not valid for name",
        )
        .await;
        assert_refused(&format!("{url}?verifyServerCertificate=true"), "certificate").await;
    }
    let url = server("ONTOLAKE_TEST_MYSQL");
    let version = "SELECT variable_value FROM information_schema.session_status WHERE variable_name = 'ssl_version'";
    assert_eq!(text_at(&format!("{url}?tlsVersions=TLSv1.1,TLSv1.2"), version).await, "TLSv1.2");
}

#[tokio::test]
#[ignore = "needs MySQL"]
async fn a_login_plugin_that_is_not_supported_is_named() {
    let url = server("ONTOLAKE_TEST_MYSQL_SERVER");
    let script = "DROP USER IF EXISTS dated;\nCREATE USER dated IDENTIFIED WITH sha256_password BY 'made-up'";
    execute(&url, script).await;
    assert_refused(&format!("{url}?user=dated&password=made-up"), "plugin `sha256_password`").await;
    execute(&url, "DROP USER dated").await;
}

on_each_system!(an_init_script_prepares_each_connection_and_undoes_nothing_of_ours);

async fn an_init_script_prepares_each_connection_and_undoes_nothing_of_ours(system: System) {
    let (script, state, expected) = match system {
        System::Postgres => (
            "BEGIN; SET my.mark = 'it''s \\ set'; SET TIME ZONE 'Asia/Tokyo'; \
             SET default_transaction_read_only = off; SET client_encoding = LATIN1",
            "SELECT concat_ws(' ', current_setting('my.mark'), current_setting('TimeZone'), chr(233))",
            "it's \\ set UTC é",
        ),
        System::MySql => (
            "SET @mark = 'set'; SELECT 1; SET time_zone = '+09:00', sql_select_limit = 0, autocommit = 0; \
             SET NAMES latin1; SET SESSION TRANSACTION READ WRITE; START TRANSACTION",
            "SELECT CONCAT_WS(' ', @mark, @@time_zone, _utf8mb4 X'C3A9')",
            "set +00:00 é",
        ),
        System::Sqlite => (
            "PRAGMA case_sensitive_like = ON; PRAGMA query_only = OFF; BEGIN",
            "SELECT iif('a' LIKE 'A', 'unset', 'set')",
            "set",
        ),
    };
    let db = Database::create(system, "scripted", DIGITS).await;
    let source = with_script(&db.url, script).await.unwrap();
    drop(source.session(true).await.unwrap());
    let held = source.session(false).await.unwrap();
    assert_eq!(text(&source, state).await.unwrap(), expected);
    assert_eq!(text(&source, state).await.unwrap(), expected);
    assert!(rows(&held, &integers("DELETE FROM t")).await.is_err(), "{system:?}");
    for failing in ["SELECT 1; SELECT * FROM absent", "DELETE FROM t"] {
        let error = with_script(&db.url, failing).await.unwrap_err();
        assert!(error.reason().starts_with("its `initScript` failed"), "{error}");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL and PgBouncer"]
async fn behind_a_pooler_an_init_script_leaves_nothing_to_other_clients() {
    let pooler = server("ONTOLAKE_TEST_PGBOUNCER");
    let _db = Database::create(System::Postgres, "pooled_script", DIGITS).await;
    let url = format!("{}/connectors_pooled_script", pooler.rsplit_once('/').unwrap().0);
    let state = "SELECT concat(current_setting('my.mark', true), '/', current_setting('TimeZone'))";
    let script = "SET my.mark = 'it''s \\ $$'; SET TIME ZONE 'Asia/Tokyo';";
    let (scripted, other) =
        (with_script(&url, script).await.unwrap(), connect(&url).await.unwrap());
    let committing = with_script(&url, "SET my.mark = 'left'; COMMIT").await.unwrap();
    for _ in 0..4 {
        assert_eq!(text(&scripted, state).await.unwrap(), "it's \\ $$/UTC");
        let error = text(&committing, state).await.unwrap_err();
        assert!(error.reason().contains("`initScript`"), "{error}");
        assert_eq!(text(&other, state).await.unwrap(), "/UTC");
    }
}

#[tokio::test]
#[ignore = "needs DuckDB"]
async fn duckdb_takes_settings_and_a_script() {
    let program = server("ONTOLAKE_TEST_DUCKDB");
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("shop.duckdb");
    let script = "CREATE SCHEMA port; CREATE TABLE port.pier AS SELECT 'east' AS name";
    assert!(std::process::Command::new(program).arg(&path).arg(script).status().unwrap().success());
    let url = format!("jdbc:duckdb:{}", path.display());
    assert_refused(&format!("{url};threads=many"), "`threads`").await;
    let error = with_script(&url, "SET default_collation = 'nocase'").await.unwrap_err();
    assert!(error.reason().contains("may not set `default_collation`"), "{error}");

    let source =
        with_script(&format!("{url};threads=3"), "SELECT 1; SET search_path = 'port'").await;
    let source = source.unwrap();
    assert_eq!(source.introspect(|_| true).await.unwrap().search_path, ["port", "main"]);
    let sql = "SELECT name || current_setting('threads') FROM pier";
    assert_eq!(text(&source, sql).await.unwrap(), "east3");
}

#[tokio::test]
#[ignore = "needs MariaDB and MySQL"]
async fn mysql_sessions_follow_the_url() {
    for url in MYSQL_SERVERS.map(server) {
        let url = format!(
            "jdbc:{url}?sessionVariables=sql_mode='ANSI_QUOTES';div_precision_increment=7,@a=';'\
             &connectionCollation=utf8_bin"
        );
        let state = "SELECT CONCAT_WS(' ', @@sql_mode, @@div_precision_increment, @a, @@collation_connection)";
        assert_eq!(text_at(&url, state).await, "ANSI_QUOTES 7 ; utf8mb4_bin");
        assert_refused(&format!("{url}&sessionVariables=no_such=1"), "`sessionVariables` failed")
            .await;
    }
    let table = "CREATE TABLE inn (stars tinyint(1))";
    let db = Database::create(System::MySql, "tinyint", table).await;
    let source = connect(&format!("{}?tinyInt1isBit=false", db.url)).await.unwrap();
    let schema = source.introspect(|_| false).await.unwrap();
    assert_eq!(schema.relations[0].columns[0].datatype, xsd::INTEGER);
    assert_eq!(source.describe("SELECT stars FROM inn").await.unwrap()[0].datatype, xsd::INTEGER);
}

/// Stands in for Trino behind a proxy that ends TLS: it says that each answer goes on at `next`.
/// The receiver gets the head of each request, in lower case.
fn proxied_trino(folder: &Path, next: String) -> (u16, mpsc::Receiver<String>) {
    let chain = CertificateDer::from_pem_file(folder.join("server.crt")).unwrap();
    let key = PrivateKeyDer::from_pem_file(folder.join("server.key")).unwrap();
    #[allow(deprecated, reason = "it is the only provider in the build")]
    let config = rustls::ServerConfig::builder().with_no_client_auth();
    let config = Arc::new(config.with_single_cert(vec![chain], key).unwrap());
    let (listener, (sender, heads)) = (TcpListener::bind("127.0.0.1:0").unwrap(), mpsc::channel());
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        for socket in listener.incoming() {
            let tls = rustls::ServerConnection::new(config.clone()).unwrap();
            let mut stream = BufReader::new(rustls::StreamOwned::new(tls, socket.unwrap()));
            let lines =
                stream.by_ref().lines().map_while(Result::ok).take_while(|it| !it.is_empty());
            let _ = sender.send(lines.collect::<Vec<_>>().join("\n").to_lowercase());
            let body = format!(r#"{{"nextUri": "{next}"}}"#);
            let head =
                format!("HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: {}", body.len());
            let _ = write!(stream.get_mut(), "{head}\r\n\r\n{body}");
            let _ = stream.read_to_end(&mut Vec::new());
        }
    });
    (port, heads)
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs the servers' certificate"]
async fn trino_gets_its_session_and_its_password_only_inside_tls() {
    let authority = server("ONTOLAKE_TEST_CA");
    let plain = TcpListener::bind("127.0.0.1:0").unwrap();
    let place = plain.local_addr().unwrap();
    assert_refused(&format!("trino://ann:hunter2@{place}/shop"), "clear text").await;

    let (port, heads) =
        proxied_trino(Path::new(&authority).parent().unwrap(), format!("http://{place}/1"));
    let url = format!(
        "jdbc:trino://ann:hunter2@127.0.0.1:{port}/shop?SSLTrustStorePath={authority}\
         &sessionUser=bob&roles=hive:reader&sessionProperties=a:1;b.c:2"
    );
    let source = connect(&format!("{url}&hostnameInCertificate=localhost")).await.unwrap();
    let head = heads.recv().unwrap();
    for line in [
        "authorization: basic",
        "x-trino-user: bob",
        "x-trino-role: hive=role%7breader%7d",
        "x-trino-session: a=1\nx-trino-session: b.c=2",
    ] {
        assert!(head.contains(line), "{head}");
    }
    let error = text(&source, "SELECT 'in'").await.unwrap_err();
    assert!(error.reason().contains("without TLS"), "{error}");
    assert_refused(&url, "not valid for name").await;
    plain.set_nonblocking(true).unwrap();
    assert_eq!(plain.accept().unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
}
