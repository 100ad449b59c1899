//! The commands and their own flags.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueEnum};
use ontolake::{Format, Query};

use super::Failure;
use super::inputs::Inputs;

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
    Query {
        #[command(flatten)]
        text: Text,
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        inputs: Inputs,
    },
    /// Show a query's algebra, its plan and the SQL for each source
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
        inputs: Inputs,
    },
    /// Write the whole graph, inferred triples included
    Materialize {
        #[command(flatten)]
        target: Target,
        #[command(flatten)]
        inputs: Inputs,
    },
    /// Check the ontology, the mappings and the schemas together
    Validate {
        #[arg(long, hide = true)]
        data: bool,
        #[command(flatten)]
        inputs: Inputs,
    },
    #[command(hide = true)]
    Sql(Unread),
    #[command(hide = true)]
    Endpoint(Unread),
    #[command(hide = true)]
    Worker(Unread),
    #[command(hide = true)]
    Bootstrap(Unread),
    #[command(hide = true)]
    ExtractDbMetadata(Unread),
    #[command(hide = true)]
    Mapping(Unread),
}

/// The arguments of a command that is known only so that it can be refused by name.
#[derive(Args)]
#[command(disable_help_flag = true)]
pub(super) struct Unread {
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    _rest: Vec<OsString>,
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
pub(super) struct Target {
    /// Write to this file, which appears only when it is complete
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// How to write the answer [default: by the file's extension]
    #[arg(short, long, ignore_case = true, value_parser = formats())]
    pub format: Option<Format>,
}

fn formats() -> impl TypedValueParser<Value = Format> {
    PossibleValuesParser::new(Format::all().map(Format::name))
        .try_map(|name| Format::from_name(&name).ok_or("no such format"))
}
