//! Imports from a web server on loopback.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::mpsc::{Receiver, channel};

use crate::support::command::run;
use crate::support::write;

/// Serves one ontology at `/ours/a`, and tells each path that is asked for.
fn serve() -> (String, Receiver<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (url, (sender, paths)) = (format!("http://{}", listener.local_addr().unwrap()), channel());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let lines = BufReader::new(&stream).lines().map(Result::unwrap);
            let head: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
            let path = head[0].split(' ').nth(1).unwrap();
            let status = if path == "/ours/a" { "200 OK" } else { "404 Not Found" };
            sender.send(path.to_owned()).unwrap();
            let body = "<x:A> <http://www.w3.org/2000/01/rdf-schema#subClassOf> <x:B> .";
            write!(stream, "HTTP/1.0 {status}\r\nContent-Type: text/turtle\r\n\r\n{body}").unwrap();
        }
    });
    (url, paths)
}

#[test]
fn only_what_is_allowed_is_fetched() {
    let (folder, (url, paths)) = (tempfile::tempdir().unwrap(), serve());
    let ask = |import: &str, allowed: &str| {
        let imports = format!("<x:o> <http://www.w3.org/2002/07/owl#imports> <{url}{import}> .");
        write(&folder, "own.ttl", &format!("{imports} <x:a> a <x:A> ."));
        let project = format!("ontology = 'own.ttl'\nimports.allow = ['{url}{allowed}']");
        write(&folder, "ontolake.toml", &project);
        run(folder.path(), &["query", "-f", "csv", "-e", "SELECT ?x { ?x a <x:B> }"])
    };
    let (status, rows, messages) = ask("/ours/a", "/theirs/");
    assert_eq!((status, rows.as_str(), paths.try_recv().ok()), (0, "x\n", None));
    assert!(messages.contains(&format!("<{url}/ours/a> is not loaded")), "{messages}");

    assert_eq!(ask("/ours/a", "/ours/"), (0, "x\nx:a\n".to_owned(), String::new()));

    let (status, _, messages) = ask("/ours/gone", "/ours/");
    assert!(
        status == 1 && messages.contains("/ours/gone") && messages.contains("404"),
        "{messages}"
    );
}
