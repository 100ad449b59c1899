//! Ontop as a server on loopback, started by the command in `ONTOLAKE_PEER`.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use super::support::needed;
use super::support::workload::Workload;

/// The database cancels a statement of Ontop's after this time.
pub const TIMEOUT: Duration = Duration::from_secs(60);

pub struct Peer {
    process: Child,
    address: SocketAddr,
    /// From the start of the process until it listens.
    pub start_time: Duration,
}

impl Peer {
    pub fn start(workload: &Workload) -> Option<Peer> {
        let mut command = Command::new(needed("ONTOLAKE_PEER")?);
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let url = url::Url::parse(&workload.database.url).unwrap();
        let jdbc = format!(
            "jdbc:postgresql://{}:{}{}?sslmode=disable&options=-c%20jit=off%20-c%20statement_timeout={}",
            url.host_str().unwrap(),
            url.port().unwrap_or(5432),
            url.path(),
            TIMEOUT.as_millis()
        );
        command.args(["--port", &address.port().to_string(), "--db-url", &jdbc]);
        command.args(["--db-user", url.username(), "--db-password", url.password().unwrap_or("")]);
        command.arg("-m").arg(&workload.mapping);
        if let Some(ontology) = &workload.ontology {
            command.arg("-t").arg(ontology);
        }
        let started = Instant::now();
        let mut peer =
            Peer { process: command.spawn().unwrap(), address, start_time: Duration::ZERO };
        while TcpStream::connect(address).is_err() {
            assert!(peer.process.try_wait().unwrap().is_none(), "Ontop did not start");
            std::thread::sleep(Duration::from_millis(20));
        }
        peer.start_time = started.elapsed();
        Some(peer)
    }

    /// The answer as SPARQL JSON.
    pub fn query(&self, query: &str) -> Result<String, String> {
        self.post("/sparql", query)
    }

    pub fn sql(&self, query: &str) -> Result<String, String> {
        self.post("/sql", query)
    }

    fn post(&self, path: &str, body: &str) -> Result<String, String> {
        let exchange = || {
            let mut stream = TcpStream::connect(self.address)?;
            let request =
                format!("POST {path} HTTP/1.0\r\nContent-Length: {}\r\n\r\n{body}", body.len());
            stream.write_all(request.as_bytes())?;
            let mut response = String::new();
            stream.read_to_string(&mut response).map(|_| response)
        };
        let response = exchange().map_err(|error| error.to_string())?;
        match response.split_once("\r\n\r\n") {
            Some((head, body)) if head.split(' ').nth(1) == Some("200") => Ok(body.to_owned()),
            Some((_, body)) => Err(body.to_owned()),
            None => Err("no response".into()),
        }
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}
