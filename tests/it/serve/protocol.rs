//! `/sparql`, `/health` and `/metrics`.

use std::io::{Cursor, Read};

use ontolake::arrow::ipc::reader::FileReader;
use oxrdfio::{RdfFormat, RdfParser};
use reqwest::Method;

use super::{DOCTORS, DOCTORS_CSV, EXAMPLE, Endpoint, Send, command, eventually, obda};
use crate::support::{block_on, write};

#[test]
fn each_way_to_ask_gives_the_answer() {
    let endpoint = Endpoint::start(EXAMPLE, &[]);
    let query =
        "SELECT ?born { [] :name 'Tomasz Wójcik' ; :born ?born FILTER (1 + 1 = 2 && true) }";
    let post = || endpoint.post("/sparql").header("accept", "text/csv");
    for request in [
        endpoint.ask(query, "text/csv"),
        post().form(&[("query", query), ("default-graph-uri", ""), ("unknown", "1")]),
        post().header("content-type", "application/sparql-query; charset=\"UTF-8\"").body(query),
    ] {
        assert_eq!(request.answer().ok(), "born\r\n1984-11-03\r\n");
    }
    let head = endpoint.request(Method::HEAD, "/sparql?query=SELECT+*+%7B%7D").answer();
    assert_eq!(
        (head.ok().as_str(), head.header("content-type")),
        ("", "application/sparql-results+json;charset=UTF-8")
    );
    assert_eq!(endpoint.get("/health").answer().json()["status"], "ok");
}

#[test]
fn the_format_follows_accept() {
    let endpoint = Endpoint::start(EXAMPLE, &[]);
    for (accept, part) in [
        (
            "application/sparql-results+json",
            r#"{"name":{"type":"literal","value":"Amara Okafor"}}"#,
        ),
        ("application/sparql-results+xml", "<literal>Amara Okafor</literal>"),
        ("text/tab-separated-values", "?name\n\"Amara Okafor\"\n"),
    ] {
        let reply = endpoint.ask(DOCTORS, &format!("text/csv;q=0.5, {accept}")).answer();
        assert!(
            reply.ok().contains(part) && reply.header("content-type").starts_with(accept),
            "{accept}"
        );
    }
    let arrow = endpoint.ask(DOCTORS, "application/vnd.apache.arrow.file").answer();
    let batches = FileReader::try_new(Cursor::new(arrow.body), None).unwrap();
    assert_eq!(batches.map(|batch| batch.unwrap().num_rows()).sum::<usize>(), 2);
    assert_eq!(endpoint.ask("ASK { [] a :Nurse }", "text/boolean").answer().ok().trim(), "true");

    for accept in [
        "text/turtle",
        "application/ld+json",
        "application/rdf+xml",
        "application/n-triples",
        "application/n-quads",
    ] {
        let reply = endpoint.ask("CONSTRUCT WHERE { ?s :born ?o }", accept).answer();
        let format = RdfFormat::from_media_type(reply.header("content-type")).unwrap();
        assert_eq!(format.media_type(), accept);
        assert_eq!(RdfParser::from_format(format).for_slice(&reply.body).flatten().count(), 4);
    }
    endpoint.ask(DOCTORS, "text/turtle").answer().refused(406, "text/csv");
}

#[test]
fn a_dataset_in_the_request_replaces_that_of_the_query() {
    let folder = tempfile::tempdir().unwrap();
    write(&folder, "data.trig", "<x:s> <x:p> 0 . <x:a> { <x:s> <x:p> 1 } <x:b> { <x:s> <x:p> 2 }");
    let endpoint = Endpoint::start(&folder, &["-a", "data.trig"]);
    let query =
        "SELECT ?g ?o FROM <x:b> { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } } ORDER BY ?o";
    let (default, named) = ("default-graph-uri", "named-graph-uri");
    for (dataset, rows) in [
        (&[][..], ",2"),
        (&[(default, "x:a")], ",1"),
        (&[(default, "x:a"), (default, "x:b")], ",1 ,2"),
        (&[(named, "x:a")], "x:a,1"),
        (&[(default, "x:a"), (named, "x:b")], ",1 x:b,2"),
    ] {
        let text = endpoint.ask(query, "text/csv").query(dataset).answer().ok();
        assert_eq!(text.lines().skip(1).collect::<Vec<_>>().join(" "), rows, "{dataset:?}");
    }
    endpoint
        .ask(query, "*/*")
        .query(&[(named, "a b")])
        .answer()
        .refused(400, "`named-graph-uri` is not");
}

#[test]
fn mistakes_and_updates_are_refused_with_their_cause() {
    let endpoint = Endpoint::start(EXAMPLE, &[]);
    let update = "INSERT DATA { :a :b :c }";
    endpoint.ask("SELECT * {\n ?s nope:p ?o }", "*/*").answer().refused(400, "query:2:5");
    endpoint.ask(update, "*/*").answer().refused(400, "read-only");
    endpoint.post("/sparql").form(&[("update", update)]).answer().refused(400, "read-only");
    let direct = endpoint.post("/sparql").header("content-type", "application/sparql-update");
    direct.body(update).answer().refused(400, "read-only");
    endpoint.post("/sparql").answer().refused(400, "no `query`");
    endpoint.get("/sparql?query=ASK%7B%3Fs%20%3Fp%20%22%E9%22%7D").answer().refused(400, "UTF-8");
    endpoint.get("/query").answer().refused(404, "/sparql");
    assert_eq!(endpoint.csv(DOCTORS), DOCTORS_CSV);
}

#[test]
fn without_a_query_the_service_describes_itself() {
    let endpoint = Endpoint::start(EXAMPLE, &[]);
    let text = endpoint.get("/sparql").header("accept", "application/n-triples").answer().ok();
    assert!(text.contains(&format!("#endpoint> <{}/sparql>", endpoint.http)), "{text}");
    assert!(text.contains("#SPARQL11Query>") && !text.contains("Update"), "{text}");
}

#[test]
fn an_answer_is_compressed_on_request() {
    let endpoint = Endpoint::start(EXAMPLE, &[]);
    let query = "SELECT * { ?s ?p ?o } ORDER BY ?s ?p ?o";
    let reply = endpoint.ask(query, "text/csv").header("accept-encoding", "gzip").answer();
    let mut text = String::new();
    flate2::read::GzDecoder::new(&reply.body[..]).read_to_string(&mut text).unwrap();
    assert_eq!((reply.header("content-encoding"), text), ("gzip", endpoint.csv(query)));
}

#[test]
fn queries_are_counted_logged_and_translated_once() {
    let endpoint = Endpoint::start(EXAMPLE, &[]);
    (0..3).for_each(|_| assert_eq!(endpoint.csv(DOCTORS), DOCTORS_CSV));
    let cache = ["translation_cache_hits_total", "translation_cache_misses_total"];
    assert_eq!(cache.map(|name| endpoint.metric(name)), [2, 1]);
    for function in ["NOW()", "RAND()", "UUID()"] {
        let query = format!("SELECT ?x {{ BIND ({function} AS ?x) }}");
        assert_ne!(endpoint.csv(&query), endpoint.csv(&query));
    }
    endpoint.ask("SELEC", "*/*").answer().refused(400, "invalid SPARQL");
    let count = |outcome: &str| {
        endpoint.metric(&format!("queries_total{{protocol=\"http\",outcome=\"{outcome}\"}}"))
    };
    assert_eq!((count("ok"), count("refused"), endpoint.metric("queries_running")), (9, 1, 0));
    assert_eq!(endpoint.metric("query_duration_seconds_bucket{le=\"+Inf\"}"), 10);
    eventually("the refusal is logged", || endpoint.log().contains("outcome=refused"));
    assert!(
        endpoint.log().lines().any(|line| line.contains("outcome=ok") && line.contains(DOCTORS))
    );
}

#[test]
fn a_translation_that_is_large_for_the_memory_limit_is_not_kept() {
    let sums = String::from_iter((0..600).map(|at| format!("(?born + {at} AS ?n{at}) ")));
    let large = format!("SELECT {sums} {{ [] :born ?born }} LIMIT 0");
    for (limit, hits) in [("limits.memory=4MiB", 1), ("limits.memory=1GiB", 2)] {
        let endpoint = Endpoint::start(EXAMPLE, &["--set", limit]);
        [&large, DOCTORS].repeat(2).into_iter().for_each(|query| drop(endpoint.csv(query)));
        assert_eq!(endpoint.metric("translation_cache_hits_total"), hits, "{limit}");
    }
}

#[test]
fn a_failure_part_way_breaks_the_response_off() {
    let folder = tempfile::tempdir().unwrap();
    let rows = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 60000) \
                SELECT i, CASE WHEN i < 60000 THEN 'http://e/' || i ELSE 'http://e/ bad' END FROM n";
    write(
        &folder,
        "t.sql",
        &format!(
            "CREATE TABLE t (id INTEGER PRIMARY KEY, iri TEXT NOT NULL); INSERT INTO t {rows};"
        ),
    );
    write(&folder, "t.obda", &obda(&[(":{id} :link <{iri}>", "SELECT * FROM t")]));
    let endpoint = Endpoint::start(&folder, &["-m", "t.obda", "--db-url", "sqlite:t.sql"]);
    for encoding in ["identity", "gzip"] {
        let request = endpoint
            .ask("SELECT * { ?s :link ?o }", "text/csv")
            .header("accept-encoding", encoding);
        let response = block_on(request.send()).unwrap();
        assert_eq!(response.status(), 200);
        assert!(block_on(response.bytes()).is_err(), "{encoding}");
    }
    endpoint
        .ask("SELECT * { :60000 :link ?o }", "text/csv")
        .answer()
        .refused(500, "terms.invalid_iri");
}

#[test]
fn what_cannot_start_says_why() {
    let running = Endpoint::start(EXAMPLE, &[]);
    let mut taken = std::process::Command::new(env!("CARGO_BIN_EXE_ontolake"));
    taken.current_dir(EXAMPLE).args([
        "endpoint",
        "--port",
        running.http.rsplit(':').next().unwrap(),
    ]);
    for (mut command, status, words) in [
        (taken, 1, "cannot listen on port"),
        (command(EXAMPLE, &["-a", "missing.ttl"]), 1, "cannot read `missing.ttl`"),
        (
            command(EXAMPLE, &["--tls-cert", "lab.sql", "--tls-key", "lab.sql"]),
            1,
            "`lab.sql` as certificates",
        ),
        (command(EXAMPLE, &["--cors-allowed-origins", "example.org"]), 2, "is not an origin"),
    ] {
        let (code, message) = Endpoint::spawn(&mut command).unwrap_err();
        assert!(code == status && message.contains(words), "{code}: {message}");
    }
}
