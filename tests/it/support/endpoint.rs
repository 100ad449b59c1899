//! `ontolake endpoint` and `ontolake worker`, as processes.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use super::block_on;
use super::command::ontolake;

pub struct Remote {
    pub process: Child,
    /// Or the URL of a worker.
    pub sparql: String,
    pub flight: String,
    #[allow(dead_code, reason = "a benchmark reads it")]
    pub postgres: String,
    pub client: reqwest::Client,
}

impl Remote {
    /// Serves a project file of this text, in `folder`.
    pub fn start(folder: impl AsRef<Path>, project: &str) -> Remote {
        super::write(&folder, "remote.toml", project);
        let flags = ["endpoint", "--port", "0", "--flight-port", "0", "--project", "remote.toml"];
        Remote::spawn(&mut ontolake(folder.as_ref(), &flags))
    }

    /// For the project file `worker.toml` in `folder`.
    pub fn worker(folder: impl AsRef<Path>, flags: &[&str]) -> Remote {
        let own = ["worker", "--port", "0", "--project", "worker.toml"];
        Remote::spawn(ontolake(folder.as_ref(), &own).args(flags))
    }

    pub fn spawn(command: &mut Command) -> Remote {
        let mut process = command.stderr(Stdio::piped()).spawn().unwrap();
        let mut lines =
            BufReader::new(process.stderr.take().unwrap()).lines().map_while(Result::ok);
        let [mut said, mut flight, mut postgres] = [const { String::new() }; 3];
        let sparql = lines.find_map(|line| {
            said += &line;
            flight.extend(line.strip_prefix("Flight SQL").map(str::trim));
            postgres.extend(line.strip_prefix("PostgreSQL").map(str::trim));
            Some(line.strip_prefix("SPARQL").or(line.strip_prefix("Worker"))?.trim().to_owned())
        });
        std::thread::spawn(move || {
            lines
                .skip_while(|line| !line.contains("panicked"))
                .take(2)
                .for_each(|it| super::say(&it));
        });
        let client = reqwest::Client::builder().no_proxy().tls_built_in_root_certs(false);
        let client = client.build().unwrap();
        Remote {
            process,
            sparql: sparql.unwrap_or_else(|| panic!("{said}")),
            flight,
            postgres,
            client,
        }
    }

    pub fn kill(&mut self) {
        _ = self.process.kill().and_then(|()| self.process.wait());
    }

    pub fn request(&self, query: &str) -> reqwest::RequestBuilder {
        let request = self.client.post(&self.sparql).header("accept", "text/csv");
        request.header("content-type", "application/sparql-query").body(query.to_owned())
    }

    /// The rows as CSV, or the status and message, or that the answer broke off.
    pub async fn csv(&self, query: &str) -> Result<String, String> {
        let response =
            self.request(query).send().await.map_err(|it| format!("no answer: {it:?}"))?;
        let status = response.status().as_u16();
        let text = response.text().await.map_err(|_| "it broke off")?.replace('\r', "");
        match (status, text.split_once('\n')) {
            (200, Some((_, rows))) => Ok(rows.to_owned()),
            _ => Err(format!("{status} {text}")),
        }
    }

    pub fn ask(&self, query: &str) -> Result<String, String> {
        block_on(self.csv(query))
    }

    /// The sum of the lines of `/metrics` that start so.
    pub fn metric(&self, name: &str) -> u64 {
        let request = self.client.get(self.sparql.replace("/sparql", "/metrics"));
        let text = block_on(async { request.send().await?.text().await }).unwrap();
        let own = text.lines().filter(|line| line.starts_with(&format!("ontolake_{name}")));
        own.map(|line| line.rsplit(' ').next().unwrap().parse::<u64>().unwrap()).sum()
    }
}

impl Drop for Remote {
    fn drop(&mut self) {
        self.kill();
    }
}

/// Worker processes for a project file of this text, and that text with their `[cluster]`.
pub fn cluster(
    folder: &Path,
    project: &str,
    count: usize,
    flags: &[&str],
) -> (Vec<Remote>, String) {
    super::write(folder, "worker.toml", project);
    let workers: Vec<Remote> = (0..count).map(|_| Remote::worker(folder, flags)).collect();
    let urls: Vec<&String> = workers.iter().map(|worker| &worker.sparql).collect();
    let project = format!("{project}\n[cluster]\nworkers = {urls:?}\ndistribute = 'always'\n");
    (workers, project)
}
