//! The hosts that a request may name, and the time that it gets for its headers.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use arrow_flight::sql::client::FlightSqlServiceClient;
use tonic::transport::Channel;

use super::{DOCTORS, DOCTORS_CSV, EXAMPLE, Endpoint, Send, command};
use crate::support::block_on;

/// All that the endpoint says to these bytes, until it closes the connection.
fn exchange(url: &str, bytes: &[u8]) -> String {
    let mut socket = TcpStream::connect(url.split_once("://").unwrap().1).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
    socket.write_all(bytes).unwrap();
    let mut said = Vec::new();
    socket.read_to_end(&mut said).expect("the connection is still open");
    String::from_utf8_lossy(&said).into_owned()
}

fn status(endpoint: &Endpoint, path: &str, host: &str) -> u16 {
    endpoint.get(path).header("host", host).bearer_auth("t").answer().status
}

#[test]
fn without_a_credential_every_route_refuses_a_foreign_host() {
    let endpoint = Endpoint::start(EXAMPLE, &["--allowed-hosts", "graph.test, other.test:443"]);
    for path in ["/sparql", "/", "/workbench/project", "/metrics", "/health"] {
        for host in
            ["localhost", "LOCALHOST:1", "10.1.2.3:8080", "[::1]:1", "graph.test.", "other.test"]
        {
            assert_eq!(status(&endpoint, path, host), 200, "{path} at {host}");
        }
        for host in
            ["evil.test", "localhost.evil.test", "a.graph.test", "evil.test@localhost", "a b"]
        {
            assert_eq!(status(&endpoint, path, host), 403, "{path} at {host}");
        }
    }
    for (request, code) in [
        ("GET /health HTTP/1.0", "200"),
        ("GET http://evil.test/health HTTP/1.0\r\nHost: localhost", "403"),
        ("GET http://localhost/health HTTP/1.0\r\nHost: evil.test", "403"),
    ] {
        let said = exchange(&endpoint.http, format!("{request}\r\n\r\n").as_bytes());
        assert_eq!(said.split(' ').nth(1), Some(code), "{request}: {said}");
    }
    // HTTP/2 names the host in `:authority`.
    let catalogs = |origin: &'static str| {
        let channel = Channel::from_shared(endpoint.flight.replace("grpc", "http")).unwrap();
        let channel = channel.origin(origin.parse().unwrap());
        block_on(async { FlightSqlServiceClient::new(channel.connect_lazy()).get_catalogs().await })
    };
    assert_eq!(catalogs("http://graph.test").unwrap().endpoint.len(), 1);
    assert!(catalogs("http://evil.test").unwrap_err().to_string().contains("--allowed-hosts"));
}

#[test]
fn a_credential_or_a_star_allows_any_host() {
    for flags in [["--auth-token", "t"], ["--allowed-hosts", "*"]] {
        assert_eq!(status(&Endpoint::start(EXAMPLE, &flags), "/sparql", "any.test"), 200);
    }
    let wrong =
        Endpoint::spawn(command(EXAMPLE, &[]).env("ONTOLAKE_ALLOWED_HOSTS", "https://a.test"));
    let (code, message) = wrong.unwrap_err();
    assert!(code == 2 && message.contains("is not a host name"), "{message}");
}

#[test]
fn a_connection_whose_headers_never_end_is_closed() {
    let endpoint = Endpoint::start(EXAMPLE, &["--header-timeout", "2"]);
    let unfinished = "GET /health HTTP/1.1\r\nHost: localhost\r\n";
    let second = format!("{unfinished}\r\n{unfinished}");
    // The preface of HTTP/2, empty settings, and the start of a frame of headers.
    let in_http_2 =
        b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0\0\0\x20\x01\x04\0\0\0\x01";
    let cases: [(&str, &[u8], usize); 5] = [
        (&endpoint.http, b"", 0),
        (&endpoint.http, b"PRI * HT", 0),
        (&endpoint.http, unfinished.as_bytes(), 0),
        (&endpoint.http, second.as_bytes(), 1),
        (&endpoint.flight, in_http_2, 0),
    ];
    std::thread::scope(|scope| {
        for (url, bytes, answers) in cases {
            scope
                .spawn(move || assert_eq!(exchange(url, bytes).matches("200 OK").count(), answers));
        }
    });
    assert_eq!(endpoint.csv(DOCTORS), DOCTORS_CSV);
}
