//! Defines the commands and their own flags.

use std::io::IsTerminal;
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueEnum};
use ontolake::{Format, Query, User};

use super::inputs::{Database, Inputs};
use super::{Failure, endpoint, generate, init, mapping, materialize};

/// SPARQL over several databases, through one ontology.
#[derive(Parser)]
#[command(name = "ontolake", version)]
pub(super) struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// Run a SPARQL query
    #[command(after_help = examples(&[
        "query -e 'SELECT * { ?s ?p ?o } LIMIT 10'",
        "query -m shop.obda -t shop.ttl -p shop.properties -q orders.rq -o orders.parquet",
    ]))]
    Query {
        #[command(flatten)]
        text: Text,
        /// How Arrow and Parquet hold a variable whose terms are of several kinds
        #[arg(long, value_enum, default_value = "text")]
        mixed: Mixed,
        #[command(flatten)]
        strictness: Strictness,
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        user: AsUser,
        #[command(flatten)]
        inputs: Inputs,
    },
    /// Run SQL over the ontology's tables, the sources' tables and sparql('…')
    #[command(mut_arg("format", |it| it.value_parser(formats(|it| it.suits(false)))))]
    #[command(after_help = examples(&[
        "sql -e 'SHOW TABLES'",
        "sql -e 'SELECT count(*) FROM ontology.\"Patient\"'",
        "sql -e \"SELECT * FROM sparql('SELECT ?name { ?p :name ?name }') ORDER BY name\"",
    ]))]
    Sql {
        #[command(flatten)]
        text: Text,
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        user: AsUser,
        #[command(flatten)]
        inputs: Inputs,
    },
    /// Serve SPARQL over HTTP and the workbench, and also Flight SQL, the PostgreSQL protocol or MCP
    #[command(after_help = examples(&[
        "endpoint --dev",
        "endpoint --port 8080 --flight-port 8815 --postgres-port 5433 --mcp",
        "endpoint --host 0.0.0.0 --auth-token TOKEN --tls-cert chain.pem --tls-key key.pem",
    ]))]
    Endpoint {
        #[command(flatten)]
        flags: Box<endpoint::Flags>,
        #[command(flatten)]
        inputs: Inputs,
    },
    /// Serve an assistant by the Model Context Protocol, on standard input and output
    #[cfg(feature = "mcp")]
    #[command(after_help = examples(&["mcp --project /srv/shop/ontolake.toml"]))]
    Mcp {
        #[command(flatten)]
        user: AsUser,
        #[command(flatten)]
        inputs: Inputs,
    },
    /// Show a query's algebra, its plan and the SQL for each source
    #[command(after_help = examples(&["explain -q orders.rq --analyze"]))]
    Explain {
        #[command(flatten)]
        text: Text,
        /// Run the query, and show the rows and time of each statement
        #[arg(long)]
        analyze: bool,
        /// How to print it
        #[arg(short, long, value_enum, default_value = "text")]
        format: ExplainFormat,
        #[command(flatten)]
        strictness: Strictness,
        #[command(flatten)]
        user: AsUser,
        #[command(flatten)]
        inputs: Inputs,
    },
    /// Write the whole graph, inferred triples included
    #[command(mut_arg("format", |it| it.value_parser(formats(|it| it.suits(true)))))]
    #[command(after_help = examples(&[
        "materialize -o graph.nq.gz",
        "materialize -m shop.obda -p shop.properties -f turtle --separate-files -o parts",
    ]))]
    Materialize {
        #[command(flatten)]
        flags: materialize::Flags,
        #[command(flatten)]
        user: AsUser,
        #[command(flatten)]
        inputs: Inputs,
    },
    /// Check the ontology, the mappings and the schemas together
    #[command(after_help = examples(&["validate -m shop.obda -t shop.ttl -p shop.properties", "validate --data"]))]
    Validate {
        /// Also ask the sources for data that contradicts the ontology or a declared constraint
        #[arg(long)]
        data: bool,
        /// Also print which of its probes each database has passed
        #[arg(long)]
        sources: bool,
        #[command(flatten)]
        strictness: Strictness,
        #[command(flatten)]
        user: AsUser,
        #[command(flatten)]
        inputs: Inputs,
    },
    /// Read the sources again into the store of classic mode
    Refresh {
        #[command(flatten)]
        inputs: Inputs,
    },
    /// Write a project for some databases or folders of files
    #[command(after_help = examples(&[
        "init postgres://reader@localhost/shop exports/",
        "init --add crm.db --include 'customer*' --exclude '*_old'",
    ]))]
    Init(init::Flags),
    /// Write a database's W3C Direct Mapping, and an ontology for it
    #[command(after_help = examples(&["bootstrap -b http://example.org/ -m shop.obda -t shop.ttl -p shop.properties"]))]
    Bootstrap(generate::Bootstrap),
    /// Write a database's tables and constraints as JSON
    #[command(after_help = examples(&["extract-db-metadata -p shop.properties -o shop.json"]))]
    ExtractDbMetadata {
        /// The file to write [default: standard output]
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
        #[command(flatten)]
        database: Database,
    },
    /// Convert a mapping
    #[command(subcommand, after_help = examples(&["mapping to-r2rml -i shop.obda -p shop.properties", "mapping to-obda -i shop.ttl"]))]
    Mapping(mapping::Conversion),
    /// Print a script that completes commands and flags in a shell
    #[command(after_help = examples(&["completions bash > ~/.local/share/bash-completion/completions/ontolake"]))]
    Completions { shell: clap_complete::Shell },
    /// Run the stages of large queries for a cluster
    #[cfg(feature = "cluster")]
    #[command(after_help = examples(&["worker --port 7001"]))]
    Worker {
        #[command(flatten)]
        flags: super::worker::Flags,
        #[command(flatten)]
        inputs: Inputs,
    },
}

fn examples(commands: &[&str]) -> String {
    commands
        .iter()
        .fold("Examples:".to_owned(), |text, command| format!("{text}\n  ontolake {command}"))
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(super) enum Mixed {
    /// The lexical form
    Text,
    /// Kind, value, datatype and language
    Struct,
}

#[derive(Clone, Copy, ValueEnum)]
pub(super) enum ExplainFormat {
    Text,
    Json,
}

#[derive(Args)]
#[group(required = true, multiple = false)]
pub(super) struct Text {
    /// The file with the query, or `-` for standard input
    #[arg(short, long, value_name = "FILE")]
    query: Option<PathBuf>,
    /// The query itself
    #[arg(short, long, value_name = "TEXT")]
    execute: Option<String>,
}

impl Text {
    pub fn query(self) -> Result<Query, Failure> {
        match self.query {
            Some(path) if path.as_os_str() == "-" => {
                let text = std::io::read_to_string(std::io::stdin());
                text.map(Query::new).map_err(|error| Failure::io("read the query", error))
            }
            Some(path) => Ok(Query::read(path)?),
            None => Ok(Query::new(self.execute.unwrap_or_default())),
        }
    }
}

#[derive(Args)]
#[command(next_help_heading = "User")]
pub(super) struct AsUser {
    /// Show what the user of this name would see
    #[arg(long, value_name = "NAME")]
    as_user: Option<String>,
    /// A role that the user has; may repeat
    #[arg(long, value_name = "NAME")]
    as_role: Vec<String>,
    /// A group that the user is in; may repeat
    #[arg(long, value_name = "NAME")]
    as_group: Vec<String>,
}

impl AsUser {
    pub fn user(self) -> User {
        let user = self.as_user.map(User::named).unwrap_or_default();
        self.as_group.into_iter().fold(self.as_role.into_iter().fold(user, User::role), User::group)
    }
}

#[derive(Args)]
pub(super) struct Strictness {
    /// End with status 1 if there is a warning
    #[arg(long)]
    strict: bool,
}

impl Strictness {
    pub fn judge(&self, warnings: usize) -> Result<(), Failure> {
        if !self.strict || warnings == 0 {
            return Ok(());
        }
        Err(Failure::Failed("error: `--strict` allows no warning".to_owned()))
    }
}

#[derive(Args)]
pub(super) struct Target {
    /// Write to this file, which appears only when it is complete
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// How to write the answer [default: by the file's extension]
    #[arg(short, long, ignore_case = true, value_parser = formats(|_| true))]
    format: Option<Format>,
}

impl Target {
    /// Returns the format that the user asked for, by name or by the output's extension.
    pub fn format(&self, for_graph: bool) -> Option<Format> {
        let extension = self.output.as_ref().and_then(|path| path.extension()?.to_str());
        self.format.or_else(|| Format::from_extension(extension?, for_graph))
    }

    pub fn unless_terminal(&self, format: Format) -> Format {
        if self.output.is_none() && std::io::stdout().is_terminal() {
            Format::Table
        } else {
            format
        }
    }
}

fn formats(is_offered: fn(&Format) -> bool) -> impl TypedValueParser<Value = Format> {
    PossibleValuesParser::new(Format::all().filter(is_offered).map(Format::name))
        .try_map(|name| Format::from_name(&name).ok_or("no such format"))
}
