//! The log of queries in Ontop's form, and `obdaf:queryId()`.

use std::fs::File;

use serde_json::{Value, json};
use tempfile::TempDir;

use super::flight::Flight;
use super::users::{NOTES, notes, owner, token};
use super::{Endpoint, Send, command};
use crate::support::tokens::TRUST;
use crate::support::{block_on, eventually, read, write};

fn logging(folder: &TempDir, flags: &[&str]) -> Endpoint {
    let log = File::create(folder.path().join("log")).unwrap();
    Endpoint::spawn(command(folder, flags).stdout(log)).unwrap()
}

/// Waits until the log has this many lines.
fn lines(folder: &TempDir, count: usize) -> Vec<Value> {
    let text = || read(folder.path().join("log"));
    eventually("the log is written", || text().matches('\n').count() == count);
    text().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn each_query_gets_a_line_that_names_its_user() {
    let folder = notes(&format!("{TRUST}query_log = {{ enabled = true, user = true }}"));
    let endpoint = logging(&folder, &[]);
    let ask = |query: &str| endpoint.ask(query, "text/csv").bearer_auth(token(1)).answer();
    for (count, was_cached) in [(1, false), (2, true)] {
        ask(NOTES).ok();
        let line = lines(&folder, count).pop().unwrap();
        assert_eq!([&line["message"], &line["application"]], ["query:all", "ontolake"]);
        let expected = json!({
            "sparqlQuery": NOTES, "user": owner(1), "roles": [" me", "it's"], "resultCount": 1,
            "reformulationCacheHit": was_cached, "propertiesUsedInQuery": ["http://e/text"],
        });
        for (key, value) in expected.as_object().unwrap() {
            assert_eq!(line["payload"][key], *value, "{line}");
        }
        assert!(line["payload"]["tables"][0].as_str().unwrap().contains("note"), "{line}");
    }
    ask("SELEC");
    assert_eq!(lines(&folder, 3)[2]["message"], "query:exception-reformulation");
    ask("SELECT * { ?s :broken ?v }");
    assert_eq!(lines(&folder, 4)[3]["message"], "query:exception-evaluation");
    for count in [5, 6] {
        let id = ask("SELECT (<https://w3id.org/obda/functions#queryId>() AS ?id) {}").ok();
        assert_eq!(
            lines(&folder, count)[count - 1]["payload"]["queryId"],
            id.lines().nth(1).unwrap()
        );
    }
    block_on(async {
        let mut flight = Flight::connect(&endpoint).await;
        flight.0.set_token(token(2));
        flight.rows("SELECT * FROM ontology.text").await.unwrap();
    });
    let payload = &lines(&folder, 7)[6]["payload"];
    assert_eq!((&payload["user"], &payload["resultCount"]), (&json!(owner(2)), &json!(1)));
    // The plain log names the user too.
    eventually("the user is logged", || endpoint.log().contains("user=\"o'2,"));
}

#[test]
fn ontops_properties_choose_the_lines_and_their_fields() {
    let folder = notes("");
    let switches = [
        "",
        ".decomposition",
        ".includeReformulatedQuery",
        ".extractQueryTemplate",
        ".includeHttpHeader.Client-App",
    ];
    let switches = String::from_iter(switches.map(|key| format!("ontop.queryLogging{key}=true\n")));
    let rest = "ontop.queryLogging.includeSparqlQuery=false\nontop.applicationName=notes\n\
                ontop.authorization=true\njdbc.url=jdbc:sqlite:data.sql";
    write(&folder, "p", &(switches + rest));
    let endpoint = logging(&folder, &["-p", "p", "-m", "m.obda"]);
    for text in ["shared", "other"] {
        let request = endpoint.ask(&format!("ASK {{ ?s :text '{text}' }}"), "*/*");
        request.header("x-user", "ada").header("client-app", "report").answer().ok();
        lines(&folder, if text == "shared" { 3 } else { 6 });
    }
    let lines = lines(&folder, 6);
    let messages = Vec::from_iter(lines[..3].iter().map(|line| &line["message"]));
    assert_eq!(
        messages,
        ["query:reformulated", "query:result-set-unblocked", "query:last-result-fetched"]
    );
    let [first, second] = [0, 3].map(|at| &lines[at]["payload"]);
    assert_eq!(lines[0]["application"], "notes");
    assert_eq!(first["httpHeaders"], json!({"client-app": "report"}));
    assert!(first["sparqlQuery"].is_null() && first["user"].is_null(), "{first}");
    assert!(first["reformulatedQuery"].as_str().unwrap().contains("'shared'"), "{first}");
    let [first, second] = [first, second].map(|it| &it["extractedQueryTemplate"]);
    assert!(
        first["hash"] == second["hash"] && first["parameters"] != second["parameters"],
        "{first}"
    );
}
