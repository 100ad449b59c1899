//! Clients that are too many, too slow or too old.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use tempfile::TempDir;

use crate::support::database::{Database, System};
use crate::support::endpoint::Remote;
use crate::support::engine::refusal;
use crate::support::numbers::{fill, source};
use crate::support::{block_on, eventually};

const ROWS: usize = 20_000;
const ALL: &str = "SELECT ?text { ?s :a_text ?text }";
const ONE: &str = "SELECT ?v { :7 :a ?v }";

fn serve(limits: &str) -> (Remote, Database, TempDir) {
    let (mut database, folder) =
        (Database::scratch(System::Postgres), tempfile::tempdir().unwrap());
    fill(&mut database, ROWS, 1, 2000);
    let project = format!("{}[limits]\n{limits}", source(&folder, "a", &database.url));
    (Remote::start(&folder, &project), database, folder)
}

#[test]
#[ignore = "needs PostgreSQL"]
fn one_that_never_reads_is_dropped_and_a_slow_one_is_not() {
    let (endpoint, ..) = &serve("idle = '2s'");
    let stalled = block_on(endpoint.request(ALL).send()).unwrap();
    eventually("it is dropped", || endpoint.metric("queries_total") == 1);
    eventually("its connection is free", || {
        endpoint.metric("source_connections{source=\"a\",state=\"busy\"}") == 0
    });
    assert!(block_on(stalled.bytes()).is_err());

    let (mut slow, mut lines, mut pauses) = (block_on(endpoint.request(ALL).send()).unwrap(), 0, 0);
    while let Some(chunk) = block_on(slow.chunk()).unwrap() {
        lines += chunk.iter().filter(|byte| **byte == b'\n').count();
        if lines > pauses * ROWS / 12 {
            std::thread::sleep(Duration::from_millis(250));
            pauses += 1;
        }
    }
    assert_eq!(lines, ROWS + 1);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn queries_wait_in_a_queue_that_has_an_end() {
    let (endpoint, ..) = &serve("queries = 1\nqueue = 1\nwait = '5s'");
    let holder = block_on(endpoint.request(ALL).send()).unwrap();
    std::thread::scope(|scope| {
        let waiter = scope.spawn(|| endpoint.ask(ONE));
        eventually("one waits", || endpoint.metric("queries_waiting") == 1);
        refusal(endpoint.ask(ONE), ["503", "limits.queue"]).unwrap();
        refusal(waiter.join().unwrap(), ["503", "limits.wait"]).unwrap();
        let waiter = scope.spawn(|| endpoint.ask(ONE));
        eventually("another waits", || endpoint.metric("queries_waiting") == 1);
        drop(holder);
        assert_eq!(waiter.join().unwrap().unwrap(), "7\n");
    });
    assert_eq!(endpoint.metric("queries_total{protocol=\"http\",outcome=\"busy\"}"), 2);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_long_request_is_refused() {
    let (endpoint, ..) = &serve("query_size = '1KiB'");
    for length in [2000, 100_000] {
        let query = format!("{ONE}{}", " ".repeat(length));
        refusal(endpoint.ask(&query), ["413", "limits.query_size"]).unwrap();
    }
    assert_eq!(endpoint.ask(ONE).unwrap(), "7\n");
}

/// There the end of the connection is the end of the answer.
#[test]
#[ignore = "needs PostgreSQL"]
fn over_http_1_0_an_answer_is_whole_or_an_error() {
    let (endpoint, mut database, _folder) = serve("");
    let ask = |query: &str| {
        let address = url::Url::parse(&endpoint.sparql).unwrap().socket_addrs(|| None).unwrap();
        let (mut stream, mut reply) = (TcpStream::connect(&*address).unwrap(), String::new());
        let head =
            "POST /sparql HTTP/1.0\r\nAccept: text/csv\r\nContent-Type: application/sparql-query";
        write!(stream, "{head}\r\nContent-Length: {}\r\n\r\n{query}", query.len()).unwrap();
        stream.read_to_string(&mut reply).unwrap();
        reply
    };
    let query = r#"SELECT ?t { ?s :a_text ?t FILTER (!REGEX(?t, "^(a+)+\\1$")) }"#;
    let whole = ask(query);
    assert!(whole.starts_with("HTTP/1.0 200") && whole.contains("content-length"));
    assert_eq!(whole.split_once("\r\n\r\n").unwrap().1.lines().count(), ROWS + 1);
    database.execute(&format!("INSERT INTO t VALUES (1000000, 0, '{:a<60}b')", ""));
    let failed = ask(query);
    assert!(failed.starts_with("HTTP/1.0 500") && failed.contains("limits.regex"), "{failed:.300}");
}

#[test]
fn stalled_readers_give_their_connections_to_those_who_wait() {
    let (mut database, folder) = (Database::scratch(System::Sqlite), tempfile::tempdir().unwrap());
    fill(&mut database, ROWS, 1, 2000);
    let source = source(&folder, "a", &database.url);
    let project = format!("{source}max_connections = 1\n[limits]\nmemory = '16MiB'");
    let endpoint = Remote::start(&folder, &project);
    let stalled = [(); 3].map(|()| block_on(endpoint.request(ALL).send()).unwrap());
    assert_eq!(endpoint.ask(ONE).unwrap(), "7\n");
    for response in stalled {
        assert_eq!(block_on(response.text()).unwrap().lines().count(), ROWS + 1);
    }
    eventually("all is given back", || {
        endpoint.metric("memory_bytes") + endpoint.metric("disk_bytes") == 0
    });
}
