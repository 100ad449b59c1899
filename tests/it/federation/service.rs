//! SERVICE, against endpoints on loopback.

use std::io::{Read, Write};
use std::net::TcpListener;

use tempfile::TempDir;

use super::obda;
use crate::support::endpoint::Remote;
use crate::support::engine::{Engine, refusal};
use crate::support::{block_on, write};

/// 2,000 things with a size, and a blank node.
fn catalogue(folder: &TempDir) -> Remote {
    let facts: String = (0..2000)
        .map(|id| format!("<http://x/thing/{id}> <http://x/size> {} .\n", id * 2))
        .collect();
    write(folder, "catalogue.ttl", &(facts + "_:b <http://x/label> 'a \\'b\\'\\n'@en ."));
    Remote::start(folder, "facts = 'catalogue.ttl'")
}

/// Answers every request with these bytes, as a server that is at fault or has moved does.
fn answering(response: String) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/sparql", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            _ = client.read(&mut [0; 1 << 16]).and_then(|_| client.write_all(response.as_bytes()));
            _ = client
                .shutdown(std::net::Shutdown::Write)
                .and_then(|()| client.read_to_end(&mut Vec::new()));
        }
    });
    url
}

#[test]
fn a_join_sends_its_keys_as_values() {
    let folder = tempfile::tempdir().unwrap();
    let remote = catalogue(&folder);
    let stock: String = (1700..2100).map(|id| format!("{id}\n")).collect();
    write(&folder, "stock.csv", &format!("id\n{stock}"));
    write(&folder, "m.obda", &obda(&[(":thing/{id} a :Stocked", "SELECT id FROM stock")]));
    let engine =
        Engine::open(&folder, "[sources.lake]\nmappings = 'm.obda'\ntables.stock = 'stock.csv'")
            .unwrap();
    for (pattern, expected) in [
        ("?t a :Stocked . SERVICE <URL> { ?t :size ?s }", "300,1109700"),
        ("SERVICE <URL> { ?t :size ?s } ?t a :Stocked", "300,1109700"),
        ("?t a :Stocked . SERVICE SILENT <URL> { ?t :size ?s }", "300,1109700"),
        ("?t a :Stocked OPTIONAL { SERVICE <URL> { ?t :size ?s } } FILTER (!BOUND(?s))", "100,"),
        (
            "?t a :Stocked OPTIONAL { SERVICE SILENT <URL> { ?t :size ?s } } FILTER (!BOUND(?s))",
            "100,",
        ),
        ("?t a :Stocked FILTER NOT EXISTS { SERVICE <URL> { ?t :size [] } }", "100,"),
        ("?t a :Stocked VALUES ?e { <URL> } SERVICE ?e { ?t :size ?s }", "300,1109700"),
    ] {
        let query = format!(
            "SELECT (COUNT(*) AS ?n) (SUM(?s) AS ?sum) {{ {} }}",
            pattern.replace("URL", &remote.sparql)
        );
        assert_eq!(engine.lines(&query).unwrap(), [expected], "{pattern}");
        let explanation = engine.analyze(&query).unwrap();
        let calls =
            explanation.source_queries().iter().filter(|it| it.source().contains(&remote.sparql));
        let rows: Vec<u64> = calls.map(|it| it.rows().unwrap()).collect();
        assert_eq!((rows.len(), rows.iter().sum()), (2, 300), "{pattern}");
    }
    let url = &remote.sparql;
    let shared = format!(
        "ASK {{ SERVICE <{url}> {{ ?b :label 'a \\'b\\'\\n'@en }} SERVICE <{url}> {{ ?b :label ?l }} }}"
    );
    assert_eq!(engine.written(&shared, "csv").unwrap().trim(), "false");
    let hostile = format!(
        "SELECT (isBlank(?b) AS ?is) {{ VALUES ?l {{ 'a \\'b\\'\\n'@en '\" }} #' }} SERVICE <{url}> {{ ?b :label ?l }} }}"
    );
    assert_eq!(engine.lines(&hostile).unwrap(), ["true"]);
    let grouped = format!(
        "SELECT ?n {{ SERVICE <{url}> {{ SELECT (COUNT(*) AS ?n) {{ ?t :size ?s FILTER (?s < 10) }} }} }}"
    );
    assert_eq!(engine.lines(&grouped).unwrap(), ["5"]);
    let above = |pattern: String| {
        engine.lines(&format!(
            "SELECT ?v {{ VALUES ?v {{ 0 99999 }} FILTER EXISTS {{ {pattern} }} }}"
        ))
    };
    let inside = above(format!("SERVICE <{url}> {{ ?t :size ?s FILTER (?s > ?v) }}"));
    refusal(inside, ["EXISTS", "?v", "out of the SERVICE"]).unwrap();
    let outside = above(format!("SERVICE <{url}> {{ ?t :size ?s }} FILTER (?s > ?v)"));
    assert_eq!(outside.unwrap(), ["0"]);
    refusal(engine.query("SELECT * { SERVICE ?e { ?s ?p ?o } }"), ["SERVICE ?e", "no endpoints"])
        .unwrap();
}

#[test]
fn a_failure_is_named_or_with_silent_is_one_empty_solution() {
    let folder = tempfile::tempdir().unwrap();
    let engine = Engine::open(&folder, "").unwrap();
    let ok = |media: &str, body: &str| {
        format!("HTTP/1.1 200 OK\r\nContent-Type: {media}\r\nConnection: close\r\n\r\n{body}")
    };
    let start = r#"{"head":{"vars":["s"]},"results":{"bindings":[{"s":{"type":"uri","value":"http://x/1"}},"#;
    for (response, word) in [
        ("HTTP/1.1 503 Busy\r\nContent-Length: 5\r\n\r\nlater".to_owned(), "503"),
        (ok("text/html", "<p>"), "text/html"),
        (ok("application/sparql-results+json", start), "not valid"),
        (
            ok(
                "application/sparql-results+xml",
                r#"<sparql><head><variable name="s"/></head><results><result><binding name="s"><uri>x:1</uri></binding></result>"#,
            ),
            "not valid",
        ),
        (
            "HTTP/1.1 307 Moved\r\nLocation: /sparql\r\nConnection: close\r\n\r\n".to_owned(),
            "too often",
        ),
        (String::new(), "failed"),
    ] {
        let url = answering(response);
        refusal(
            engine.query(&format!("SELECT * {{ SERVICE <{url}> {{ ?s a [] }} }}")),
            [&*url, word],
        )
        .unwrap();
        let silent =
            format!("SELECT ?a ?s {{ VALUES ?a {{ 1 2 }} SERVICE SILENT <{url}> {{ ?s a [] }} }}");
        assert_eq!(engine.lines(&silent).unwrap(), ["1,", "2,"]);
    }
}

#[test]
fn an_endpoint_calls_only_what_is_allowed() {
    let (folder, other) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let (allowed, unlisted) = (catalogue(&folder), catalogue(&other));
    let moved = |to: &str| {
        answering(format!("HTTP/1.1 307 Moved\r\nLocation: {to}\r\nConnection: close\r\n\r\n"))
    };
    let (inwards, outwards) = (moved(&allowed.sparql), moved(&unlisted.sparql));
    let guarded = Remote::start(
        &folder,
        &format!("service.allow = ['{}', '{inwards}', '{outwards}']", allowed.sparql),
    );
    let client = reqwest::Client::builder().no_proxy().build().unwrap();
    let ask = |endpoint: &Remote, service: &str| {
        let query =
            format!("SELECT ?s {{ {service} {{ <http://x/thing/21> <http://x/size> ?s }} }}");
        let request =
            client.post(&endpoint.sparql).header("Accept", "text/csv").form(&[("query", query)]);
        block_on(async { request.send().await?.text().await }).unwrap()
    };
    for url in [&allowed.sparql, &inwards] {
        assert_eq!(ask(&guarded, &format!("SERVICE <{url}>")), "s\r\n42\r\n");
    }
    let near = ["x", "/../health", "/..%2Fhealth"].map(|end| allowed.sparql.clone() + end);
    for url in near.iter().chain([&unlisted.sparql, &outwards]) {
        for service in
            [format!("SERVICE SILENT <{url}>"), format!("VALUES ?e {{ <{url}> }} SERVICE ?e")]
        {
            assert!(ask(&guarded, &service).contains("`service.allow`"), "{service}");
        }
    }
    assert!(ask(&unlisted, &format!("SERVICE <{}>", allowed.sparql)).contains("`service.allow`"));
    // The library is not confined.
    let query = format!(
        "SELECT ?s {{ SERVICE <{outwards}> {{ <http://x/thing/21> <http://x/size> ?s }} }}"
    );
    assert_eq!(Engine::open(&folder, "").unwrap().lines(&query).unwrap(), ["42"]);
}
