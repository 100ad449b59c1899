//! Writes graphs in the formats of RDF.

use arrow::array::Array;
use futures::{StreamExt, TryStreamExt};
use oxrdfio::{JsonLdProfileSet, RdfFormat, RdfSerializer};

use super::results::write_rows;
use super::{Batches, Format, Out, term};
use crate::error::{Error, Result};
use crate::results::Batch;

pub(super) async fn write(
    batches: Batches,
    format: Format,
    prefixes: &[(String, String)],
    out: Out<'_>,
) -> Result<()> {
    let mut batches = batches.map(move |batch| checked(batch?, format)).boxed();
    let syntax = match format {
        Format::Turtle => RdfFormat::Turtle,
        Format::TriG => RdfFormat::TriG,
        Format::RdfXml => RdfFormat::RdfXml,
        Format::JsonLd => RdfFormat::JsonLd { profile: JsonLdProfileSet::empty() },
        _ => return write_rows(String::new(), batches, out, line).await,
    };
    let mut serializer = RdfSerializer::from_format(syntax);
    // In JSON-LD, a prefix would change the meaning of an IRI whose scheme has its name.
    for (name, iri) in
        prefixes.iter().filter(|(name, _)| format != Format::JsonLd && is_plain(name))
    {
        serializer = serializer.clone().with_prefix(name, iri).unwrap_or(serializer);
    }
    let mut writer = serializer.for_writer(out);
    while let Some(batch) = batches.try_next().await? {
        for row in 0..batch.len() {
            writer.serialize_quad(&batch.quad(row)?).map_err(Error::output)?;
        }
    }
    let out = writer.finish().map_err(Error::output)?;
    if matches!(format, Format::RdfXml | Format::JsonLd) {
        writeln!(out).map_err(Error::output)?;
    }
    Ok(())
}

/// Whether both Turtle and XML allow a prefix of this name.
fn is_plain(name: &str) -> bool {
    name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_')
        && name.chars().next().is_none_or(|c| c.is_ascii_alphabetic())
        && !name.starts_with("xml")
}

pub(super) fn checked(batch: Batch, format: Format) -> Result<Batch> {
    let named_graphs = batch.array(3).is_some_and(|graphs| graphs.null_count() < graphs.len());
    if named_graphs
        && matches!(format, Format::Turtle | Format::NTriples | Format::RdfXml | Format::RdfJson)
    {
        let error = Error::execution(format_args!(
            "the data has named graphs, which `{format}` cannot hold"
        ));
        return Err(error.hint("use `nquads`, `trig` or `jsonld`"));
    }
    if format == Format::RdfXml {
        term::check_for_xml(&batch)?;
    }
    Ok(batch)
}

fn line(text: &mut String, batch: &Batch, row: usize) {
    for cell in batch.row(row).flatten() {
        term::full(text, cell);
        text.push(' ');
    }
    text.push_str(".\n");
}
