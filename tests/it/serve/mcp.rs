//! The route `/mcp`. `tests/clients/mcp_client.py` tries its tools with the official client.

use std::io::Write;
use std::process::Stdio;

use reqwest::RequestBuilder;
use serde_json::{Value, json};

use super::users::{NOTES, notes, owner, token};
use super::{Endpoint, SHOP, Send};
use crate::support::command::ontolake;
use crate::support::tokens::TRUST;
use crate::support::{block_on, eventually};

fn message(tool: &str, arguments: &Value) -> Value {
    json!({"jsonrpc": "2.0", "id": 2, "method": "tools/call", "params": {"name": tool, "arguments": arguments}})
}

fn call(endpoint: &Endpoint, tool: &str, arguments: &Value) -> RequestBuilder {
    let request = endpoint.post("/mcp").header("accept", "application/json, text/event-stream");
    request.json(&message(tool, arguments))
}

#[test]
fn each_user_gets_their_own_rows_and_terms() {
    let folder = notes(TRUST);
    let endpoint = Endpoint::start(&folder, &["--mcp"]);
    let ask = |number, tool, arguments: Value| {
        call(&endpoint, tool, &arguments).bearer_auth(token(number)).answer().json()["result"]
            .clone()
    };
    for number in [0, 1] {
        let rows = &ask(number, "query", json!({"query": NOTES}))["structuredContent"]["rows"];
        assert_eq!(*rows, json!([[format!("note {number}")]]));
        let term = &ask(number, "describe_term", json!({"term": ":text"}))["structuredContent"];
        assert_eq!(term["samples"], json!([format!("\"note {number}\"")]));
    }
    for (tool, arguments, secret) in [
        ("search_terms", json!({}), ":price"),
        ("describe_term", json!({"term": "prices"}), ":price"),
        ("describe_term", json!({"term": ":price"}), "700"),
        ("explain", json!({"query": "SELECT * { ?s ?p ?o }"}), "cents"),
    ] {
        let tells = |number| ask(number, tool, arguments.clone()).to_string().contains(secret);
        assert!(tells(0) && !tells(1), "{tool} {arguments}");
    }
    let failed = ask(1, "describe_term", json!({"term": ":broken"})).to_string();
    assert!(failed.contains("log has the cause") && !failed.contains("note 0"), "{failed}");
    call(&endpoint, "search_terms", &json!({})).answer().refused(401, "token");
}

#[test]
fn it_is_off_by_default_and_closed_to_other_sites() {
    call(&Endpoint::start(SHOP, &[]), "search_terms", &json!({}))
        .answer()
        .refused(404, "no such route");
    let endpoint =
        Endpoint::start(SHOP, &["--mcp", "--cors-allowed-origins", "https://own.example"]);
    let status = |header, value| {
        call(&endpoint, "search_terms", &json!({})).header(header, value).answer().status
    };
    assert_eq!(status("origin", "https://own.example"), 200);
    assert_eq!(
        (status("origin", "https://other.example"), status("host", "other.example")),
        (403, 403)
    );
}

#[test]
fn a_client_that_leaves_ends_its_query() {
    let endpoint = Endpoint::start(SHOP, &["--mcp"]);
    let endless =
        json!({"query": "SELECT count(*) FROM range(0, 1000000000000) WHERE value % 7 = 9"});
    let request = call(&endpoint, "query", &endless).send();
    let client = block_on(async { Some(tokio::spawn(request)) }).unwrap();
    eventually("it runs", || endpoint.metric("queries_running") == 1);
    client.abort();
    eventually("it ends", || endpoint.metric("queries_running") == 0);
}

#[test]
fn on_standard_output_there_is_only_the_protocol() {
    let folder = notes("");
    crate::support::write(&folder, "p", "jdbc.url=jdbc:sqlite:data.sql\nontop.queryLogging=true");
    let mut command =
        ontolake(folder.path(), &["mcp", "-p", "p", "-m", "m.obda", "--as-user", &owner(3)]);
    let mut process = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let client = json!({"protocolVersion": "2025-06-18", "capabilities": {}, "clientInfo": {"name": "test", "version": "0"}});
    let start = json!({"jsonrpc": "2.0", "id": 1, "method": "initialize", "params": client});
    let started = json!({"jsonrpc": "2.0", "method": "notifications/initialized"});
    let query = message("query", &json!({"query": NOTES}));
    writeln!(process.stdin.take().unwrap(), "{start}\n{started}\n{query}").unwrap();
    let output = process.wait_with_output().unwrap();
    let (said, logged) =
        (String::from_utf8(output.stdout).unwrap(), String::from_utf8(output.stderr).unwrap());
    let replies =
        Vec::from_iter(said.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()));
    assert!(
        output.status.success() && replies.len() == 2 && logged.contains("query:all"),
        "{said}{logged}"
    );
    assert_eq!(replies[1]["result"]["structuredContent"]["rows"], json!([["note 3"]]));
}
