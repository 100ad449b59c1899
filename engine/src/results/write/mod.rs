//! Writes answers in each of the formats.
//!
//! Nothing is written before the first rows have come, so a query that fails at once leaves no
//! output.

mod chunks;
mod columnar;
mod format;
mod json;
mod rdf;
mod rdf_json;
mod results;
mod sql;
mod table;
mod term;

use std::io::Write;

use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use ontolake_catalog::diagnostic::Diagnostic;

pub use self::chunks::chunks;
pub use self::format::{Format, extension};
pub(crate) use self::sql::as_literals;
pub use self::sql::{texts_of, write_batches};
use crate::error::{Error, ErrorKind, Result};
use crate::results::{Answer, Batch, Quads, Solutions, schema};

/// Output is passed on in pieces of about this size.
pub const CHUNK_BYTES: usize = 1 << 16;

type Batches = BoxStream<'static, Result<Batch>>;

impl Answer {
    /// Writes the whole answer and flushes `out`, which needs no buffer of its own.
    ///
    /// Writes block the calling task. After an error, what was written is incomplete.
    pub async fn write(self, format: Format, mut out: impl Write + Send) -> Result<()> {
        let is_graph = matches!(self, Answer::Graph(_));
        if !format.suits(is_graph) {
            let what = if is_graph { "a graph" } else { "the answer to SELECT or ASK" };
            let names: Vec<_> =
                Format::all().filter(|format| format.suits(is_graph)).map(Format::name).collect();
            let error = Diagnostic::error(format!("{what} cannot be written as `{format}`"));
            return Err(Error::new(
                ErrorKind::Format,
                error.hint(format!("use one of {}", names.join(", "))),
            ));
        }
        let mut buffered =
            std::io::BufWriter::with_capacity(CHUNK_BYTES, &mut out as &mut (dyn Write + Send));
        match self {
            Answer::Solutions(solutions) => {
                write_solutions(solutions, format, &mut buffered).await?
            }
            Answer::Graph(quads) => write_graph(quads, format, &mut buffered).await?,
            Answer::Boolean(_) if matches!(format, Format::Arrow | Format::Parquet) => {
                write_solutions(self.into_solutions(), format, &mut buffered).await?;
            }
            Answer::Boolean(truth) => {
                results::write_boolean(truth, format, &mut buffered).map_err(Error::output)?
            }
        }
        buffered.flush().map_err(Error::output)
    }
}

/// The output to which a writer writes.
type Out<'a> = &'a mut (dyn Write + Send);

async fn write_solutions(solutions: Solutions, format: Format, out: Out<'_>) -> Result<()> {
    let names = solutions.variables().to_vec();
    let batches = started(solutions.rows.into_batches()).await?;
    match format {
        Format::Arrow | Format::Parquet => {
            let schema = schema(&solutions.columns, solutions.structs);
            let batches = Solutions::new(solutions.columns, batches).into_arrow_as(schema);
            columnar::write(batches.schema(), batches.boxed(), format, out).await
        }
        Format::Table => table::write(&names, batches, out).await,
        Format::Xml => results::write_xml(&names, batches, out).await,
        Format::Json => json::write(&names, batches, out).await,
        _ => results::write_separated(&names, batches, format, out).await,
    }
}

async fn write_graph(quads: Quads, format: Format, out: Out<'_>) -> Result<()> {
    let batches = started(quads.rows.into_batches()).await?;
    match format {
        Format::Table => {
            table::write(&["subject", "predicate", "object"].map(String::from), batches, out).await
        }
        Format::RdfJson => rdf_json::write(batches, &quads.memory, out).await,
        _ => rdf::write(batches, format, &quads.prefixes, out).await,
    }
}

async fn started<T: Send + 'static>(
    mut batches: BoxStream<'static, Result<T>>,
) -> Result<BoxStream<'static, Result<T>>> {
    let first = batches.try_next().await?;
    Ok(stream::iter(first.map(Ok)).chain(batches).boxed())
}
