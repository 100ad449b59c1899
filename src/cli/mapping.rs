//! Runs the `mapping` commands, which convert a mapping from one format to another.

use std::path::{Path, PathBuf};

use clap::Subcommand;
use ontolake::Source;
use ontolake_catalog::{mapping, text};
use ontolake_engine::internal;

use super::inputs::Database;
use super::output::{save, unless_present};
use super::{Failure, tell};

#[derive(Subcommand)]
pub(super) enum Conversion {
    /// Convert .obda to R2RML
    #[command(name = "to-r2rml")]
    ToR2rml {
        /// The mapping
        #[arg(short, long, value_name = "FILE")]
        input: PathBuf,
        /// The file to write [default: the input, with .ttl]
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
        /// The tables, in place of the database
        #[arg(short, long, value_name = "FILE")]
        db_metadata: Option<PathBuf>,
        /// Lenses that the mapping reads
        #[arg(short, long, short_alias = 'v', alias = "ontop-views", value_name = "FILE")]
        lenses: Vec<PathBuf>,
        /// Go on without the database, which tells the columns that need quotes
        #[arg(long)]
        force: bool,
        #[arg(short = 't', long = "ontology", hide = true)]
        _ontology: Option<PathBuf>,
        #[command(flatten)]
        database: Database,
    },
    /// Convert R2RML to .obda
    ToObda {
        /// The mapping
        #[arg(short, long, value_name = "FILE")]
        input: PathBuf,
        /// The file to write [default: the input, with .obda]
        #[arg(short, long, value_name = "FILE")]
        output: Option<PathBuf>,
    },
    /// Rewrite R2RML as Turtle with its blank nodes inlined
    #[command(name = "pretty-r2rml")]
    PrettyR2rml {
        /// The mapping
        #[arg(short, long, value_name = "FILE")]
        input: PathBuf,
        /// The file to write
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
    },
    /// Move the connection of an Ontop 1 mapping into a .properties file, and alias qualified columns
    #[command(name = "v1-to-v3")]
    V1ToV3 {
        /// The mapping
        #[arg(short, long, value_name = "FILE")]
        mapping: PathBuf,
        /// The file to write
        #[arg(short, long, value_name = "FILE", required_unless_present = "overwrite")]
        output: Option<PathBuf>,
        /// Write over the mapping
        #[arg(long)]
        overwrite: bool,
        /// Select `*` where a query only lists columns of one table
        #[arg(long)]
        simplify_projection: bool,
    },
}

fn failed(error: impl ToString) -> Failure {
    Failure::Failed(error.to_string())
}

/// Chooses the output file. A file that the user did not name is never replaced.
fn target(output: Option<PathBuf>, input: &Path, extension: &str) -> Result<PathBuf, Failure> {
    output.map_or_else(|| unless_present(input.with_extension(extension), "name it with `-o`"), Ok)
}

pub(super) async fn convert(conversion: Conversion) -> Result<(), Failure> {
    let read = |path: &Path| text::read(path).map_err(failed);
    let (path, text) = match conversion {
        Conversion::ToR2rml { input, output, db_metadata, lenses, force, database, .. } => {
            let path = target(output, &input, "ttl")?;
            if database.is_given() || db_metadata.is_some() {
                let source = lenses.iter().fold(database.source().mapping(&input), Source::lenses);
                let project =
                    database.project(db_metadata.iter().fold(source, Source::metadata))?;
                (path, internal::to_r2rml(project).await?)
            } else if force {
                (path, mapping::parse(&read(&input)?).to_r2rml().map_err(failed)?)
            } else {
                return Err(Failure::usage(
                    "only the database tells which columns need quotes\n  = help: give `-p`, `--db-url` or `-d`, or go on with `--force`",
                ));
            }
        }
        Conversion::ToObda { input, output } => (
            target(output, &input, "obda")?,
            mapping::parse(&read(&input)?).to_obda().map_err(failed)?,
        ),
        Conversion::PrettyR2rml { input, output } => {
            (output, mapping::prettified(&read(&input)?).map_err(failed)?)
        }
        Conversion::V1ToV3 { mapping, output, overwrite, simplify_projection } => {
            let upgraded =
                mapping::upgrade(&read(&mapping)?, simplify_projection).map_err(failed)?;
            let path = output.unwrap_or(mapping);
            if let Some(properties) = upgraded.properties {
                let beside = path.with_extension("properties");
                let beside =
                    if overwrite { beside } else { unless_present(beside, "give `--overwrite`")? };
                save(&beside, &properties)?;
                tell(&format!("Wrote {}.", beside.display()));
            }
            (path, upgraded.mapping)
        }
    };
    save(&path, &text)?;
    tell(&format!("Wrote {}.", path.display()));
    Ok(())
}
