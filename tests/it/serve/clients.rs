//! Other projects' clients, which `.ci/clients` installs. Their checks are in `tests/clients`
//! and `server/workbench/test`.

use std::process::Command;

use super::{EXAMPLE, Endpoint, SHOP};
use crate::support::{entries, needed};

const LOGIN: [&str; 2] = ["ada", "open sesame"];

fn passes(command: &mut Command) {
    let output =
        command.current_dir(env!("CARGO_MANIFEST_DIR")).env("no_proxy", "*").output().unwrap();
    let text = [output.stdout, output.stderr].concat();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&text));
}

fn python(script: &str) -> Command {
    let mut command =
        Command::new(format!("{}/python/bin/python", needed("ONTOLAKE_TEST_CLIENTS")));
    command.arg(format!("tests/clients/{script}"));
    command
}

fn java(source: &str) -> Command {
    let mut command = Command::new("java");
    command.args([
        "--add-opens=java.base/java.nio=ALL-UNNAMED",
        "-Duser.timezone=UTC",
        "-XX:TieredStopAtLevel=1",
    ]);
    command.args([
        "-cp",
        &format!("{}/jars/*", needed("ONTOLAKE_TEST_CLIENTS")),
        &format!("tests/clients/{source}"),
    ]);
    command
}

fn over_http(mut client: Command) {
    let endpoint = Endpoint::start(EXAMPLE, &[]);
    passes(client.arg(format!("{}/sparql", endpoint.http)));
}

fn over_flight(mut client: Command) {
    let endpoint =
        Endpoint::start(EXAMPLE, &["--auth-user", LOGIN[0], "--auth-password", LOGIN[1]]);
    passes(client.arg(&endpoint.flight).args(LOGIN));
}

#[test]
#[ignore = "needs the clients"]
fn rdflib_and_sparqlwrapper() {
    over_http(python("sparql_clients.py"));
}

#[test]
#[ignore = "needs the clients"]
fn rdf4j() {
    over_http(java("Rdf4jClient.java"));
}

#[test]
#[ignore = "needs the clients"]
fn adbc() {
    over_flight(python("adbc_client.py"));
}

#[test]
#[ignore = "needs the clients"]
fn jdbc() {
    over_flight(java("JdbcClient.java"));
}

#[test]
#[ignore = "needs the clients"]
fn psql_psycopg_asyncpg_and_sqlalchemy() {
    let endpoint = Endpoint::start(SHOP, &["--postgres-port", "0", "--auth-token", "sesame"]);
    passes(
        python("postgres_clients.py")
            .arg(format!("postgres://ada:sesame@{}/any", endpoint.postgres())),
    );
}

#[test]
#[ignore = "needs the clients"]
fn postgresqls_jdbc_driver() {
    let endpoint = Endpoint::start(SHOP, &["--postgres-port", "0", "--auth-password", LOGIN[1]]);
    let url = format!("jdbc:postgresql://{}/any", endpoint.postgres());
    passes(java("PostgresJdbcClient.java").args([&url, LOGIN[1]]));
}

#[test]
#[ignore = "needs the clients"]
fn mcp() {
    let endpoint = Endpoint::start(SHOP, &["--mcp", "--auth-token", "sesame"]);
    let url = format!("{}/mcp", endpoint.http);
    passes(python("mcp_client.py").args([env!("CARGO_BIN_EXE_ontolake"), &url, "sesame"]));
}

#[test]
#[ignore = "needs the clients"]
fn chromium() {
    // The same script installs Chromium and the workbench's packages.
    needed("ONTOLAKE_TEST_CLIENTS");
    let files = entries(concat!(env!("CARGO_MANIFEST_DIR"), "/server/workbench/test"));
    let mut node = Command::new("node");
    node.args(["--test", "--test-concurrency=1"]);
    node.args(files.iter().filter(|path| path.to_string_lossy().ends_with(".test.js")));
    passes(node.env("ONTOLAKE", env!("CARGO_BIN_EXE_ontolake")));
}
