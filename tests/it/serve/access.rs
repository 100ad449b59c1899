//! Each rule of access, refusing. The routes of `--dev` have theirs in `dev`.

use std::io::ErrorKind;
use std::net::TcpListener;
use std::path::Path;

use arrow_flight::sql::client::FlightSqlServiceClient;
use reqwest::{Certificate, Client, Method};
use tonic::transport::{Channel, ClientTlsConfig};

use super::flight::Flight;
use super::{DOCTORS, DOCTORS_CSV, EXAMPLE, Endpoint, Send, command, example};
use crate::support::{block_on, entries, needed, read, write};

#[test]
fn beyond_loopback_needs_a_credential_and_tls() {
    let endpoint = Endpoint::start(EXAMPLE, &[]);
    assert!(
        endpoint.http.starts_with("http://127.0.0.1:")
            && endpoint.flight.starts_with("grpc://127.0.0.1:")
    );
    for (flags, words) in [
        (&["--host", "0.0.0.0"][..], "needs a token or password, and TLS"),
        (&["--host", "::"], "needs a token or password, and TLS"),
        (&["--host", "0.0.0.0", "--auth-token", "t"], "needs TLS"),
        (
            &["--host", "0.0.0.0", "--tls-cert", "c", "--tls-key", "k"],
            "needs a token or password\n",
        ),
        (&["--auth-token", ""], "not empty"),
        (&["--auth-password", ""], "must not be empty"),
    ] {
        // The missing file would stop it before it listens, should the rule ever fail.
        let (status, message) =
            Endpoint::spawn(command(EXAMPLE, flags).args(["-a", "missing.ttl"])).unwrap_err();
        assert!(status == 2 && message.contains(words), "{flags:?}: {message}");
    }
    assert_eq!(
        Endpoint::spawn(command(EXAMPLE, &[]).env("ONTOLAKE_AUTH_TOKEN", "")).unwrap_err().0,
        2
    );
}

#[test]
fn a_token_or_password_covers_http_and_flight() {
    let folder = example();
    write(&folder, "token", "sesame\n");
    let mut command = command(
        &folder,
        &["--dev", "--enable-download-ontology", "--auth-user", "ada", "--auth-password", "é:1"],
    );
    let endpoint = Endpoint::spawn(command.env("ONTOLAKE_AUTH_TOKEN_FILE", "token")).unwrap();
    let paths = "/ /sparql /metrics /ontology /predefined/x /workbench/project /ontop/portalConfig /dev/mappings";
    for path in paths.split(' ') {
        let reply = endpoint.get(path).answer();
        reply.refused(401, "token or password");
        assert!(reply.header("www-authenticate").starts_with("Basic"));
    }
    endpoint.get("/health").answer().ok();
    let ask = || endpoint.ask(DOCTORS, "text/csv");
    for wrong in [
        ask().bearer_auth("sesam"),
        ask().bearer_auth(""),
        ask().basic_auth("ada", Some("e:1")),
        ask().basic_auth("eve", Some("é:1")),
        ask().basic_auth("sesame", None::<&str>),
    ] {
        wrong.answer().refused(401, "token or password");
    }
    for right in [
        ask().bearer_auth("sesame"),
        ask().basic_auth("ada", Some("é:1")),
        ask().basic_auth("", Some("sesame")),
    ] {
        assert_eq!(right.answer().ok(), DOCTORS_CSV);
    }

    block_on(async {
        let mut flight = Flight::connect(&endpoint).await;
        assert!(flight.rows(DOCTORS).await.unwrap_err().contains("token or password"));
        assert!(
            flight.0.get_catalogs().await.is_err()
                && flight.0.handshake("ada", "wrong").await.is_err()
        );
        flight.0.handshake("ada", "é:1").await.unwrap();
        let (info, _) = flight.start(DOCTORS).await.unwrap();
        flight.0.set_token("sesam".to_owned());
        assert!(flight.0.do_get(info.endpoint[0].ticket.clone().unwrap()).await.is_err());
        flight.0.set_token("sesame".to_owned());
        assert_eq!(flight.rows(DOCTORS).await.unwrap().len(), 2);
    });
    assert!(!endpoint.log().contains("sesame") && !endpoint.log().contains("é:1"));
}

#[test]
#[ignore = "needs the servers' certificate"]
fn tls_is_required_on_the_postgresql_port() {
    let authority = needed("ONTOLAKE_TEST_CA");
    let [chain, key] =
        ["server.crt", "server.key"].map(|name| Path::new(&authority).with_file_name(name));
    let mut command = command(EXAMPLE, &["--postgres-port", "0", "--auth-token", "sesame"]);
    let endpoint =
        Endpoint::spawn(command.arg("--tls-cert").arg(chain).arg("--tls-key").arg(key)).unwrap();
    let address = endpoint.postgres().replace("127.0.0.1", "localhost");
    for (password, mode, said) in [
        ("sesame", "verify-full", "3"),
        ("sesame", "disable", "needs TLS"),
        ("x", "require", "password"),
    ] {
        let url = format!(
            "postgres://ada:{password}@{address}/any?sslmode={mode}&sslrootcert={authority}"
        );
        let mut psql = std::process::Command::new("psql");
        let output = psql.args([&url, "-XAtc", "SELECT count(*) FROM clinician"]).output().unwrap();
        let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(text.contains(said) && output.status.success() == (said == "3"), "{mode}: {text}");
    }
}

#[test]
#[ignore = "needs the servers' certificate"]
fn tls_covers_http_and_flight() {
    let authority = needed("ONTOLAKE_TEST_CA");
    let [chain, key] =
        ["server.crt", "server.key"].map(|name| Path::new(&authority).with_file_name(name));
    let mut endpoint = Endpoint::spawn(
        command(EXAMPLE, &[]).arg("--tls-cert").arg(chain).arg("--tls-key").arg(key),
    )
    .unwrap();
    let plain = endpoint.client.get(endpoint.http.replace("https", "http") + "/health");
    assert!(block_on(plain.send()).is_err());

    // A client that never starts its handshake holds up no other.
    let _silent =
        std::net::TcpStream::connect(endpoint.http.trim_start_matches("https://")).unwrap();
    let authority = read(authority);
    let trusting = Client::builder()
        .no_proxy()
        .add_root_certificate(Certificate::from_pem(authority.as_bytes()).unwrap());
    (endpoint.client, endpoint.http) =
        (trusting.build().unwrap(), endpoint.http.replace("127.0.0.1", "localhost"));
    assert_eq!(endpoint.csv(DOCTORS), DOCTORS_CSV);

    block_on(async {
        let channel =
            |scheme| Channel::from_shared(endpoint.flight.replace("grpc+tls", scheme)).unwrap();
        let mut plain = Flight(FlightSqlServiceClient::new(channel("http").connect_lazy()));
        assert!(plain.rows(DOCTORS).await.is_err());
        let tls = ClientTlsConfig::new()
            .domain_name("localhost")
            .ca_certificate(tonic::transport::Certificate::from_pem(authority));
        let mut secure = Flight(FlightSqlServiceClient::new(
            channel("https").tls_config(tls).unwrap().connect_lazy(),
        ));
        assert_eq!(secure.rows(DOCTORS).await.unwrap().len(), 2);
    });
}

#[test]
fn remote_sql_cannot_write_create_or_read_files() {
    let folder = example();
    write(&folder, "secret.csv", "word\nsesame\n");
    let (endpoint, before) =
        (Endpoint::start(&folder, &["--set", "sources.clinic.expose=true"]), entries(&folder));
    block_on(async {
        let mut flight = Flight::connect(&endpoint).await;
        for statement in [
            "INSERT INTO clinic.staff VALUES (9, 'x', 'y')",
            "UPDATE clinic.staff SET name = 'x'",
            "DELETE FROM ontology.name",
            "DROP TABLE ontology.name",
            "DROP SCHEMA ontology CASCADE",
            "CREATE TABLE t AS SELECT 1",
            "CREATE VIEW v AS SELECT 1",
            "SELECT 1 AS a INTO t",
            "CREATE EXTERNAL TABLE s STORED AS CSV LOCATION 'secret.csv'",
            "COPY (SELECT 1) TO 'out.csv'",
            "EXPLAIN ANALYZE COPY (SELECT 1) TO 'out.csv'",
            "EXPLAIN ANALYZE SELECT 1 AS a INTO t",
            "SET datafusion.execution.batch_size = 1",
            "PREPARE p AS SELECT 1",
            "INSERT DATA { <x:a> <x:b> <x:c> }",
        ] {
            let error = flight.rows(statement).await.unwrap_err();
            assert!(error.contains("read-only"), "{statement}: {error}");
            let error = flight.0.execute_update(statement.to_owned(), None).await.unwrap_err();
            assert!(error.to_string().contains("read-only"), "{statement}: {error}");
        }
        for statement in [
            "SELECT * FROM 'secret.csv'",
            "SELECT * FROM \"./secret.csv\"",
            "SELECT * FROM read_csv('secret.csv')",
        ] {
            let error = flight.rows(statement).await.unwrap_err();
            assert!(error.contains("not found"), "{statement}: {error}");
        }
        assert_eq!(flight.rows("SELECT count(*) FROM ontology.name").await.unwrap(), ["8"]);
    });
    assert_eq!(entries(&folder), before);
}

#[test]
fn a_source_shows_its_own_tables_only_if_it_is_exposed() {
    let endpoint = Endpoint::start(EXAMPLE, &["--set", "sources.lab.expose=true"]);
    block_on(async {
        let mut flight = Flight::connect(&endpoint).await;
        assert_eq!(
            flight.rows("SELECT label FROM lab.assay WHERE code = 'GLU'").await.unwrap(),
            ["glucose"]
        );
        assert!(!flight.tables("assay").await.is_empty());
        for table in ["clinic.staff", "clinic.main.staff", "ontolake.clinic.staff", "staff"] {
            let error = flight.rows(&format!("SELECT * FROM {table}")).await.unwrap_err();
            assert!(error.contains("not found"), "{table}: {error}");
        }
        assert_eq!(flight.tables("staff").await, [""; 0]);
        let columns = "SELECT count(*) FROM information_schema.columns WHERE column_name = 'role'";
        assert_eq!(flight.rows(columns).await.unwrap(), ["0"]);
    });
}

#[test]
fn service_calls_only_what_the_project_allows() {
    let unlisted = TcpListener::bind("127.0.0.1:0").unwrap();
    let listed = Endpoint::start(EXAMPLE, &[]);
    let endpoint =
        Endpoint::start(EXAMPLE, &["--set", &format!("service.allow={}/sparql", listed.http)]);
    let query = |url: &str| {
        format!("SELECT ?name {{ SERVICE <{url}/sparql> {{ [] a :Nurse ; :name ?name }} }}")
    };
    assert_eq!(endpoint.csv(&query(&listed.http)), "name\r\nMei Tanaka\r\n");
    let query = query(&format!("http://{}", unlisted.local_addr().unwrap()));
    for endpoint in [&endpoint, &listed] {
        let reply = endpoint.ask(&query, "text/csv").answer();
        assert!(reply.status >= 400 && reply.text().contains("service.allow"), "{}", reply.text());
        let through_sql = format!("SELECT * FROM sparql('{query}')");
        let error = block_on(async { Flight::connect(endpoint).await.rows(&through_sql).await })
            .unwrap_err();
        assert!(error.contains("service.allow"), "{error}");
    }
    unlisted.set_nonblocking(true).unwrap();
    assert_eq!(unlisted.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
}

#[test]
fn only_the_listed_web_sites_may_read_answers() {
    let allowed = |endpoint: &Endpoint, origin: &str| {
        let asked = endpoint.ask(DOCTORS, "*/*").header("origin", origin).bearer_auth("t").answer();
        let before = endpoint.request(Method::OPTIONS, "/sparql").header("origin", origin);
        let before = before.header("access-control-request-method", "POST").answer();
        [asked, before].map(|reply| reply.header("access-control-allow-origin").to_owned())
    };
    assert_eq!(allowed(&Endpoint::start(EXAMPLE, &[]), "https://a.test"), ["", ""]);
    let endpoint = Endpoint::start(
        EXAMPLE,
        &["--cors-allowed-origins", "https://a.test, https://b.test", "--auth-token", "t"],
    );
    assert_eq!(allowed(&endpoint, "https://b.test"), ["https://b.test"; 2]);
    assert_eq!(allowed(&endpoint, "https://c.test"), ["", ""]);
}
