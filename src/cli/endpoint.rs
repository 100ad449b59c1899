//! Runs the `endpoint` and `mcp` commands.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::{ArgGroup, Args};
use ontolake::server::{Options, Server};
use ontolake_engine::internal::{memory_limit, prefer_short_queries};

use super::inputs::Inputs;
use super::listen::{Access, Signals, start_log};
use super::{Failure, tell};
use crate::allocator;

#[derive(Args)]
#[command(group(ArgGroup::new("credential").args(["auth_password", "auth_token"]).multiple(true)))]
pub(super) struct Flags {
    /// The port of HTTP; 0 takes any that is free
    #[arg(long, value_name = "N", default_value_t = 8080)]
    port: u16,
    /// Also serve Flight SQL, on this port
    #[arg(long, value_name = "N")]
    flight_port: Option<u16>,
    /// Also serve the PostgreSQL protocol, on this port
    #[arg(long, value_name = "N")]
    postgres_port: Option<u16>,
    /// Also serve the Model Context Protocol, at /mcp
    #[arg(long)]
    mcp: bool,
    /// Reload changed files, and let the workbench edit the mappings
    #[arg(long)]
    dev: bool,
    /// Load the project at the first request
    #[arg(long)]
    lazy: bool,
    /// How often to ask the sources whether their tables have changed; 0 asks only after a query has failed
    #[arg(long, value_name = "SECONDS", default_value_t = Options::default().schema_check.unwrap_or_default().as_secs())]
    schema_check: u64,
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

    #[command(flatten)]
    access: Access,
    /// Require this password [env: ONTOLAKE_AUTH_PASSWORD]
    #[arg(long, value_name = "TEXT", help_heading = "Access", allow_hyphen_values = true)]
    auth_password: Option<String>,
    /// The user for whom the password or token stands [default: ontolake] [env: ONTOLAKE_AUTH_USER]
    #[arg(long, value_name = "NAME", help_heading = "Access", requires = "credential")]
    auth_user: Option<String>,
    /// Web sites whose pages may send queries, separated by commas, or *
    #[arg(long, value_name = "ORIGINS", help_heading = "Access", value_delimiter = ',')]
    cors_allowed_origins: Vec<String>,
}

impl Flags {
    fn options(self) -> Options {
        let mut options = self.access.options();
        options.token_user = self.auth_user.unwrap_or(options.token_user);
        options.port = self.port;
        options.flight_port = self.flight_port;
        options.postgres_port = self.postgres_port;
        options.mcp = self.mcp;
        options.login = self.auth_password.map(|password| (options.token_user.clone(), password));
        options.cors_origins = self.cors_allowed_origins;
        options.cors_origins.retain(|origin| !origin.trim().is_empty());
        options.cache_control = self.cache_control;
        options.workbench = !self.disable_portal_page;
        options.download_ontology = self.enable_download_ontology;
        options.portal = self.portal;
        options.predefined = self.predefined_config.zip(self.predefined_queries);
        options.lazy = self.lazy;
        options.schema_check =
            Some(Duration::from_secs(self.schema_check)).filter(|it| !it.is_zero());
        options.dev = self.dev;
        options
    }
}

pub(super) async fn serve(flags: Flags, inputs: Inputs) -> Result<(), Failure> {
    start_log()?;
    allocator::fit_to(memory_limit(&inputs.clone().project()?));
    prefer_short_queries();
    let mut options = flags.options();
    options.watch = inputs.own_files();
    let (has_tls, has_workbench, has_mcp) = (options.tls.is_some(), options.workbench, options.mcp);
    let server = Server::bind(options, move || inputs.clone().project()).await;
    let (server, signals) = (server?, Signals::count()?);
    let (http, grpc) = if has_tls { ("https", "grpc+tls") } else { ("http", "grpc") };
    let line = |what: &str, scheme: &str, at: SocketAddr, path: &str| {
        format!("{what:12}{scheme}://{at}{path}")
    };
    let lines = [
        server.flight_address().map(|address| line("Flight SQL", grpc, address, "")),
        server.postgres_address().map(|address| line("PostgreSQL", "postgres", address, "")),
        has_mcp.then(|| line("MCP", http, server.http_address(), "/mcp")),
        has_workbench.then(|| line("Workbench", http, server.http_address(), "/")),
        Some(line("SPARQL", http, server.http_address(), "/sparql")),
    ];
    lines.iter().flatten().for_each(|line| tell(line));
    signals.serve(server.run(signals.after(1))).await
}

#[cfg(feature = "mcp")]
pub(super) async fn serve_mcp(inputs: Inputs, user: ontolake::User) -> Result<(), Failure> {
    start_log()?;
    inputs.clone().project()?;
    let (signals, project) = (Signals::count()?, move || inputs.clone().project());
    Ok(ontolake::server::serve_mcp(project, user, signals.after(1)).await?)
}
