//! Either engine as a process that serves a workload on loopback.

use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use tokio::runtime::{Builder, Runtime};

use super::optional;
use super::support::read;
use super::support::workload::Workload;

/// How long a query may take. The database then cancels a statement of Ontop's.
pub const TIMEOUT: Duration = Duration::from_secs(60);

pub struct Server {
    process: Child,
    pub address: SocketAddr,
    /// Of Flight SQL, which only ours serves.
    pub flight_port: u16,
    /// From the start of the process until it answers a query, in ms.
    pub start_time: f64,
}

impl Server {
    /// `settings` are as `--set` takes them.
    pub fn ours(workload: &Workload, settings: &[&str]) -> Server {
        let mut command = Command::new(env!("CARGO_BIN_EXE_ontolake"));
        let url = format!("{}?sslmode=disable", workload.database.url);
        let flight_port = free_address().port();
        command.args(["endpoint", "--db-url", &url, "--flight-port", &flight_port.to_string()]);
        command.stderr(Stdio::null());
        Server::start(command, workload, settings, flight_port)
    }

    /// The command in `ONTOLAKE_PEER` must take the flags of `ontop endpoint`.
    pub fn ontop(workload: &Workload, settings: &[&str]) -> Option<Server> {
        let mut command = Command::new(optional("ONTOLAKE_PEER")?);
        let url = url::Url::parse(&workload.database.url).unwrap();
        let jdbc = format!(
            "jdbc:postgresql://{}:{}{}?sslmode=disable&options=-c%20jit=off%20-c%20statement_timeout={}",
            url.host_str().unwrap(),
            url.port().unwrap_or(5432),
            url.path(),
            TIMEOUT.as_millis()
        );
        command.args(["--db-url", &jdbc, "--db-user", url.username()]);
        command.args(["--db-password", url.password().unwrap_or("")]).stdout(Stdio::null());
        Some(Server::start(command, workload, settings, 0))
    }

    fn start(mut command: Command, workload: &Workload, settings: &[&str], flight: u16) -> Server {
        let address = free_address();
        command.args(["--port", &address.port().to_string(), "-m"]).arg(&workload.mapping);
        command.args(workload.ontology.iter().flat_map(|path| ["-t".as_ref(), path.as_os_str()]));
        command.args(settings.iter().flat_map(|setting| ["--set", setting]));
        let (caller, started) = (Caller::new(), Instant::now());
        let process = command.spawn().unwrap();
        let mut server = Server { process, address, flight_port: flight, start_time: 0.0 };
        while TcpStream::connect(address).is_err() {
            assert!(server.process.try_wait().unwrap().is_none(), "it did not start: {command:?}");
            std::thread::sleep(Duration::from_millis(2));
        }
        caller.answer(&server, "SELECT ?x { VALUES ?x { 1 } }").unwrap();
        server.start_time = started.elapsed().as_secs_f64() * 1000.0;
        server
    }

    /// The most that it has held in memory, in MiB.
    pub fn peak_memory(&self) -> f64 {
        memory_of(self.process.id(), "VmHWM")
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}

/// A line of a process's status in Linux, in MiB: `VmRSS` for now, and `VmHWM` for the peak.
pub fn memory_of(process: u32, which: &str) -> f64 {
    let status = read(format!("/proc/{process}/status"));
    let size = status.split_once(&format!("{which}:")).unwrap().1.split_whitespace().next();
    size.unwrap().parse::<f64>().unwrap() / 1024.0
}

fn free_address() -> SocketAddr {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap()
}

/// A client that works on the thread that calls it, and keeps its connections.
pub struct Caller {
    http: reqwest::Client,
    runtime: Runtime,
}

impl Caller {
    pub fn new() -> Caller {
        let http = reqwest::Client::builder().no_proxy().tls_built_in_root_certs(false);
        // Shorter than any server's, so that no request meets a connection as it closes.
        let http = http.pool_idle_timeout(Duration::from_secs(10)).timeout(TIMEOUT);
        let runtime = Builder::new_current_thread().enable_all().build().unwrap();
        Caller { http: http.build().unwrap(), runtime }
    }

    pub fn wait<T>(&self, work: impl Future<Output = T>) -> T {
        self.runtime.block_on(work)
    }

    /// SPARQL JSON, or N-Triples for a graph.
    pub fn answer(&self, server: &Server, query: &str) -> Result<Vec<u8>, String> {
        let mut body = Vec::new();
        self.post(server, "sparql", query, |bytes| body.extend_from_slice(bytes)).map(|()| body)
    }

    /// Reads an answer to its last byte.
    pub fn drain(&self, server: &Server, query: &str) {
        self.post(server, "sparql", query, |_| {}).unwrap();
    }

    /// What Ontop would send to the database.
    pub fn sql(&self, ontop: &Server, query: &str) -> Result<String, String> {
        let mut body = Vec::new();
        self.post(ontop, "sql", query, |bytes| body.extend_from_slice(bytes))?;
        String::from_utf8(body).map_err(|error| error.to_string())
    }

    fn post(
        &self,
        server: &Server,
        path: &str,
        query: &str,
        mut take: impl FnMut(&[u8]),
    ) -> Result<(), String> {
        let request = self.http.post(format!("http://{}/{path}", server.address));
        let request = request
            .header("content-type", "application/sparql-query")
            .header("accept", "application/sparql-results+json, application/n-triples")
            .body(query.to_owned());
        let exchange = async {
            let mut response = request.send().await?;
            if !response.status().is_success() {
                return Ok(Err(response.text().await?));
            }
            while let Some(bytes) = response.chunk().await? {
                take(&bytes);
            }
            Ok::<_, reqwest::Error>(Ok(()))
        };
        self.wait(exchange).unwrap_or_else(|error| Err(format!("{error:?}")))
    }
}
