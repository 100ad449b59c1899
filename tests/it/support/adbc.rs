//! ADBC drivers, and `fakesnow` as a stand-in for Snowflake.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::sync::Once;

use ontolake::Source;
use serde_json::{Value, json};

use super::endpoint::Remote;
use super::engine::{Engine, Setup};
use super::{block_on, needed};

/// The path of a driver's library.
pub fn adbc_driver(name: &str) -> String {
    // A process has one C++ runtime. DuckDB brings a newer one than the system's, which the drivers
    // would load, so it comes first.
    static DUCKDB: Once = Once::new();
    if std::env::var_os("ONTOLAKE_DUCKDB_LIBRARY").is_some() {
        let setup = Setup { sources: vec![Source::new("db", "duckdb:")], ..Setup::default() };
        DUCKDB.call_once(|| drop(Engine::load(setup).unwrap()));
    }
    format!("{}/drivers/libadbc_driver_{name}.so", needed("ONTOLAKE_TEST_CLIENTS"))
}

/// Starts `fakesnow` on loopback. Its URL is in the field `sparql`.
pub fn fakesnow() -> Remote {
    // Without this, Snowflake's driver would ask the clouds' metadata addresses where it runs.
    assert_eq!(needed("SNOWFLAKE_DISABLE_PLATFORM_DETECTION"), "true");
    let python = format!("{}/python/bin/python", needed("ONTOLAKE_TEST_CLIENTS"));
    let server = [
        "-m",
        "uvicorn",
        "--host",
        "127.0.0.1",
        "--port",
        "0",
        "--no-access-log",
        "fakesnow.server:app",
    ];
    let mut process = Command::new(python).args(server).stderr(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(process.stderr.take().unwrap()).lines().map_while(Result::ok);
    let url = lines
        .find_map(|line| Some(line.split(' ').find(|it| it.starts_with("http://"))?.to_owned()));
    std::thread::spawn(move || lines.for_each(drop));
    let client = reqwest::Client::builder().no_proxy().build().unwrap();
    let (sparql, [flight, postgres]) = (url.expect("fakesnow starts"), Default::default());
    Remote { process, sparql, flight, postgres, client }
}

/// Fills a database on `fakesnow`, and gives a source that reads it through Snowflake's driver.
pub fn snowflake(server: &Remote, name: &str, script: &str) -> Source {
    let post = |path: &str, token: &str, body: Value| -> Value {
        let request =
            server.client.post(format!("{}/{path}", server.sparql)).body(body.to_string());
        let request = request.header("authorization", format!("Snowflake Token=\"{token}\""));
        let text = block_on(async { request.send().await?.text().await }).unwrap();
        let answer: Value = serde_json::from_str(&text).unwrap();
        assert_eq!(answer["success"], true, "{answer}");
        answer
    };
    let path = format!("session/v1/login-request?databaseName={name}&schemaName=public");
    let login = post(&path, "", json!({"data": {"SESSION_PARAMETERS": {}}}));
    for statement in script.split(";\n").filter(|it| !it.trim().is_empty()) {
        post(
            "queries/v1/query-request",
            login["data"]["token"].as_str().unwrap(),
            json!({"sqlText": statement}),
        );
    }
    let place = server.sparql.trim_start_matches("http://");
    let url = format!("snowflake://reader:sesame@{place}/{name}/public?account=test&ssl=off");
    Source::new(name, url).driver(adbc_driver("snowflake"))
}
