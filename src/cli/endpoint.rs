//! The `endpoint` command.

use std::io::{self, IsTerminal};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use ontolake::server::{Error, Options, Server};
use tokio::sync::watch;
use tracing_subscriber::EnvFilter;

use super::inputs::Inputs;
use super::{Failure, environment, tell};

#[derive(Args)]
pub(super) struct Flags {
    /// The address to listen on
    #[arg(long, default_value = "127.0.0.1")]
    host: String,
    /// The port of HTTP; 0 takes any that is free
    #[arg(long, value_name = "N", default_value_t = 8080)]
    port: u16,
    /// Also serve Flight SQL, on this port
    #[arg(long, value_name = "N")]
    flight_port: Option<u16>,
    /// Reload changed files, and let the workbench edit the mappings
    #[arg(long)]
    dev: bool,
    /// Load the project at the first request
    #[arg(long)]
    lazy: bool,
    /// How long running queries get to finish after SIGTERM
    #[arg(long, value_name = "SECONDS", default_value_t = Options::default().drain.as_secs())]
    drain: u64,
    /// The Cache-Control header of a successful answer
    #[arg(long, value_name = "VALUE")]
    cache_control: Option<String>,
    /// Serve no workbench at /
    #[arg(long)]
    disable_portal_page: bool,
    /// Serve the ontology at /ontology
    #[arg(long)]
    enable_download_ontology: bool,
    /// Ontop's portal file: the workbench's title and sample queries
    #[arg(long, value_name = "FILE")]
    portal: Option<PathBuf>,
    /// Ontop's configuration of the queries at /predefined
    #[arg(long, value_name = "FILE", requires = "predefined_queries")]
    predefined_config: Option<PathBuf>,
    /// The texts of those queries
    #[arg(long, value_name = "FILE", requires = "predefined_config")]
    predefined_queries: Option<PathBuf>,
    // Only JSON-LD frames use these contexts, and a frame is refused.
    #[arg(long = "contexts", hide = true)]
    _contexts: Option<PathBuf>,

    /// Require this bearer token [env: ONTOLAKE_AUTH_TOKEN]
    #[arg(long, value_name = "TEXT", help_heading = "Access", allow_hyphen_values = true)]
    auth_token: Option<String>,
    /// Require this password [env: ONTOLAKE_AUTH_PASSWORD]
    #[arg(long, value_name = "TEXT", help_heading = "Access", allow_hyphen_values = true)]
    auth_password: Option<String>,
    /// The user whose password that is [default: ontolake] [env: ONTOLAKE_AUTH_USER]
    #[arg(long, value_name = "NAME", help_heading = "Access", requires = "auth_password")]
    auth_user: Option<String>,
    /// Serve TLS with this chain of certificates, in PEM
    #[arg(long, value_name = "FILE", help_heading = "Access", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM
    #[arg(long, value_name = "FILE", help_heading = "Access", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Listen beyond loopback even without a credential or TLS
    #[arg(long, help_heading = "Access")]
    insecure: bool,
    /// Web sites whose pages may send queries, separated by commas, or *
    #[arg(long, value_name = "ORIGINS", help_heading = "Access", value_delimiter = ',')]
    cors_allowed_origins: Vec<String>,
}

impl Flags {
    fn options(self) -> Options {
        let mut options = Options::default();
        let user = self.auth_user.unwrap_or_else(|| "ontolake".to_owned());
        options.host = self.host;
        options.port = self.port;
        options.flight_port = self.flight_port;
        options.token = self.auth_token;
        options.login = self.auth_password.map(|password| (user, password));
        options.tls = self.tls_cert.zip(self.tls_key);
        options.insecure = self.insecure;
        options.cors_origins = self.cors_allowed_origins;
        options.cors_origins.retain(|origin| !origin.trim().is_empty());
        options.cache_control = self.cache_control;
        options.workbench = !self.disable_portal_page;
        options.download_ontology = self.enable_download_ontology;
        options.portal = self.portal;
        options.predefined = self.predefined_config.zip(self.predefined_queries);
        options.lazy = self.lazy;
        options.dev = self.dev;
        options.drain = Duration::from_secs(self.drain);
        options
    }
}

pub(super) async fn serve(flags: Flags, inputs: Inputs) -> Result<(), Failure> {
    start_log()?;
    inputs.clone().project()?;
    let mut options = flags.options();
    options.watch = inputs.own_files();
    let (has_tls, has_workbench) = (options.tls.is_some(), options.workbench);
    let server = Server::bind(options, move || inputs.clone().project()).await;
    let server = server.map_err(|error| match error {
        Error::Options(_) => Failure::Usage(error.to_string()),
        _ => Failure::Failed(error.to_string()),
    })?;

    let signals = count_signals().map_err(|error| Failure::io("wait for signals", error))?;
    let after = async |count: u32| drop(signals.clone().wait_for(|seen| *seen >= count).await);
    let (http, grpc) = if has_tls { ("https", "grpc+tls") } else { ("http", "grpc") };
    let line = |what: &str, scheme: &str, at: SocketAddr, path: &str| {
        format!("{what:12}{scheme}://{at}{path}")
    };
    let lines = [
        server.flight_address().map(|address| line("Flight SQL", grpc, address, "")),
        has_workbench.then(|| line("Workbench", http, server.http_address(), "/")),
        Some(line("SPARQL", http, server.http_address(), "/sparql")),
    ];
    lines.iter().flatten().for_each(|line| tell(line));
    tokio::select! {
        () = server.run(after(1)) => Ok(()),
        () = after(2) => {
            // Long enough for the requests to cancel to reach the databases.
            tokio::time::sleep(Duration::from_millis(300)).await;
            Err(Failure::Interrupted)
        }
    }
}

fn start_log() -> Result<(), Failure> {
    let filter = EnvFilter::try_new(environment::log_filter())
        .map_err(|why| Failure::usage(format_args!("the level of the log is not valid: {why}")))?;
    let colour =
        io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|it| it.is_empty());
    let log = tracing_subscriber::fmt().with_env_filter(filter).with_writer(io::stderr);
    log.with_ansi(colour).log_internal_errors(false).init();
    Ok(())
}

/// How many times the process was asked to end.
fn count_signals() -> io::Result<watch::Receiver<u32>> {
    #[cfg(unix)]
    let signals = {
        use tokio::signal::unix::{SignalKind, signal};
        [signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]
    };
    #[cfg(windows)]
    let signals = [tokio::signal::windows::ctrl_c()?];
    let (sender, count) = watch::channel(0);
    for mut signal in signals {
        let sender = sender.clone();
        tokio::spawn(async move {
            while signal.recv().await.is_some() {
                sender.send_modify(|count| *count += 1);
            }
        });
    }
    Ok(count)
}
