//! Runs `bootstrap` and `extract-db-metadata`, which write files that describe a database.

use std::path::PathBuf;

use clap::Args;
use ontolake_catalog::metadata::{self, Metadata};
use ontolake_engine::internal;

use super::inputs::Database;
use super::output::{Output, save};
use super::{Failure, tell};

impl Database {
    async fn metadata(&self) -> Result<Metadata, Failure> {
        let found = internal::metadata(&self.project(self.source())?, None).await?.pop();
        Ok(found.ok_or_else(|| Failure::usage("there is no database\n  = help: give `--db-url URL`, or `-p FILE` with a `jdbc.url`"))?.1)
    }
}

#[derive(Args)]
pub(super) struct Bootstrap {
    /// What starts every IRI
    #[arg(short, long, value_name = "IRI", value_parser = base_iri)]
    base_iri: String,
    /// The .obda file to write
    #[arg(short, long, value_name = "FILE")]
    mapping: PathBuf,
    /// The ontology to write, in Turtle
    #[arg(short = 't', long, value_name = "FILE")]
    ontology: PathBuf,
    #[command(flatten)]
    database: Database,
}

pub(super) fn base_iri(text: &str) -> Result<String, String> {
    ontolake::oxrdf::NamedNode::new(text).map_err(|why| format!("it is no absolute IRI: {why}"))?;
    if text.contains('#') { Err("it must not contain `#`".to_owned()) } else { Ok(text.to_owned()) }
}

pub(super) async fn bootstrap(flags: Bootstrap) -> Result<(), Failure> {
    let generated = metadata::direct(&flags.database.metadata().await?, &flags.base_iri);
    save(&flags.mapping, &generated.mappings.concat())?;
    save(&flags.ontology, &generated.ontology)?;
    tell(&format!("Wrote {} and {}.", flags.mapping.display(), flags.ontology.display()));
    Ok(())
}

pub(super) async fn extract(database: Database, output: Option<PathBuf>) -> Result<(), Failure> {
    let now = chrono::Utc::now().naive_utc();
    let json = database.metadata().await?.to_json(&now.to_string().replace(' ', "T")[..19]);
    let mut output = Output::open(output.as_deref())?;
    output.writer().write_all(json.as_bytes()).map_err(|error| Failure::io("write", error))?;
    output.finish()
}
