//! The endpoint, as a process that clients reach over loopback; and the graph as tables.

mod access;
mod clients;
mod dev;
mod drift;
mod flight;
mod hosts;
mod library;
mod load;
mod locations;
mod lost_constraints;
#[cfg(feature = "mcp")]
mod mcp;
mod ontop;
#[cfg(feature = "postgres-protocol")]
mod postgres;
mod protocol;
mod query_log;
mod tables;
mod tokens;
mod users;
mod w3c;

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};

use reqwest::header::HeaderMap;
use reqwest::{Client, Method, RequestBuilder};
use tempfile::TempDir;

use crate::support::{block_on, entries, eventually, obda};

const EXAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/clinic");
const SHOP: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/clients/shop");
const DOCTORS: &str = "SELECT ?name { [] a :Doctor ; :name ?name } ORDER BY ?name";
const DOCTORS_CSV: &str = "name\r\nAmara Okafor\r\nJonas Lindqvist\r\n";

/// A copy of the example, which a test may change.
fn example() -> TempDir {
    let copy = tempfile::tempdir().unwrap();
    for folder in ["", "queries"] {
        std::fs::create_dir_all(copy.path().join(folder)).unwrap();
        for file in entries(Path::new(EXAMPLE).join(folder)).iter().filter(|path| path.is_file()) {
            std::fs::copy(file, copy.path().join(folder).join(file.file_name().unwrap())).unwrap();
        }
    }
    copy
}

fn command(folder: impl AsRef<Path>, flags: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_ontolake"));
    command.current_dir(folder).args(["endpoint", "--port", "0", "--flight-port", "0"]).args(flags);
    command
}

#[derive(Debug)]
struct Endpoint {
    process: Child,
    /// Without a path.
    http: String,
    flight: String,
    client: Client,
    log: Arc<Mutex<String>>,
}

impl Endpoint {
    #[track_caller]
    fn start(folder: impl AsRef<Path>, flags: &[&str]) -> Endpoint {
        Endpoint::spawn(&mut command(folder, flags)).unwrap()
    }

    /// The error has the exit status and the message.
    fn spawn(command: &mut Command) -> Result<Endpoint, (i32, String)> {
        let mut process = command.stderr(Stdio::piped()).spawn().unwrap();
        let mut lines =
            BufReader::new(process.stderr.take().unwrap()).lines().map_while(Result::ok);
        let (mut said, mut flight) = (String::new(), String::new());
        let http = lines.find_map(|line| {
            said += &format!("{line}\n");
            flight.extend(line.strip_prefix("Flight SQL").map(str::trim));
            Some(line.strip_prefix("SPARQL")?.trim().strip_suffix("/sparql")?.to_owned())
        });
        let Some(http) = http else { return Err((process.wait().unwrap().code().unwrap(), said)) };
        let log = Arc::new(Mutex::new(said));
        let shared = log.clone();
        std::thread::spawn(move || {
            lines.for_each(|line| *shared.lock().unwrap() += &(line + "\n"))
        });
        Ok(Endpoint {
            process,
            http,
            flight,
            client: Client::builder().no_proxy().build().unwrap(),
            log,
        })
    }

    /// The address that `--postgres-port` has got.
    fn postgres(&self) -> String {
        let log = self.log();
        let line = log.lines().find(|line| line.starts_with("PostgreSQL")).unwrap();
        line.split_once("://").unwrap().1.to_owned()
    }

    fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.client.request(method, format!("{}{path}", self.http))
    }

    fn get(&self, path: &str) -> RequestBuilder {
        self.request(Method::GET, path)
    }

    fn post(&self, path: &str) -> RequestBuilder {
        self.request(Method::POST, path)
    }

    fn ask(&self, query: &str, accept: &str) -> RequestBuilder {
        self.get("/sparql").query(&[("query", query)]).header("accept", accept)
    }

    #[track_caller]
    fn csv(&self, query: &str) -> String {
        self.ask(query, "text/csv").answer().ok()
    }

    /// The value of a line of `/metrics`.
    fn metric(&self, name: &str) -> u64 {
        let text = self.get("/metrics").answer().ok();
        text.lines()
            .find_map(|line| {
                line.strip_prefix("ontolake_")?.strip_prefix(name)?.trim().parse().ok()
            })
            .unwrap_or(0)
    }

    fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    fn terminate(&self) {
        let kill = format!("kill -TERM {}", self.process.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    fn wait(&mut self) -> ExitStatus {
        eventually("the endpoint ends", || self.process.try_wait().unwrap().is_some());
        self.process.wait().unwrap()
    }
}

impl Drop for Endpoint {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

struct Reply {
    status: u16,
    headers: HeaderMap,
    body: Vec<u8>,
}

trait Send {
    fn answer(self) -> Reply;
}

impl Send for RequestBuilder {
    fn answer(self) -> Reply {
        block_on(async {
            let response = self.send().await.unwrap();
            let (status, headers) = (response.status().as_u16(), response.headers().clone());
            Reply { status, headers, body: response.bytes().await.unwrap().into() }
        })
    }
}

impl Reply {
    fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    #[track_caller]
    fn ok(&self) -> String {
        assert_eq!(self.status, 200, "{}", self.text());
        self.text()
    }

    #[track_caller]
    fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    #[track_caller]
    fn refused(&self, status: u16, words: &str) {
        assert!(
            self.status == status && self.text().contains(words),
            "{}: {}",
            self.status,
            self.text()
        );
    }
}
