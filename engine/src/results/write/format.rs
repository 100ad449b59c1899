//! Lists the formats of answers, with their names and extensions.

use std::fmt;

/// A way to write an [`Answer`](crate::Answer).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// Aligned columns for people to read. Its layout may change.
    Table,
    /// SPARQL 1.1 results as CSV.
    Csv,
    /// SPARQL 1.1 results as TSV.
    Tsv,
    /// SPARQL 1.1 results as JSON.
    Json,
    /// SPARQL results as XML.
    Xml,
    /// A Parquet file, with the columns of [`ArrowBatches`](crate::ArrowBatches).
    Parquet,
    /// An Arrow IPC file, with the columns of [`ArrowBatches`](crate::ArrowBatches).
    Arrow,
    Turtle,
    NTriples,
    NQuads,
    TriG,
    RdfXml,
    JsonLd,
    /// CSV that is safe to open in a spreadsheet: a `'` goes before text that would be a formula.
    Spreadsheet,
    /// RDF/JSON, for which the whole graph is held in memory.
    RdfJson,
}

const FORMATS: [(Format, &str, &[&str]); 15] = [
    (Format::Table, "table", &[]),
    (Format::Csv, "csv", &["csv"]),
    (Format::Spreadsheet, "spreadsheet", &[]),
    (Format::Tsv, "tsv", &["tsv"]),
    (Format::Json, "json", &["json", "srj"]),
    (Format::Xml, "xml", &["xml", "srx"]),
    (Format::Parquet, "parquet", &["parquet"]),
    (Format::Arrow, "arrow", &["arrow", "feather"]),
    (Format::Turtle, "turtle", &["ttl"]),
    (Format::NTriples, "ntriples", &["nt"]),
    (Format::NQuads, "nquads", &["nq"]),
    (Format::TriG, "trig", &["trig"]),
    (Format::RdfXml, "rdfxml", &["rdf", "owl", "xml"]),
    (Format::JsonLd, "jsonld", &["jsonld", "json"]),
    (Format::RdfJson, "rdfjson", &["rj"]),
];

impl Format {
    pub fn all() -> impl Iterator<Item = Format> {
        FORMATS.iter().map(|(format, ..)| *format)
    }

    /// Returns the format's name on the command line.
    pub fn name(self) -> &'static str {
        FORMATS.iter().find(|(format, ..)| *format == self).map_or("", |(_, name, _)| name)
    }

    pub fn from_name(name: &str) -> Option<Format> {
        Format::all().find(|format| format.name().eq_ignore_ascii_case(name))
    }

    /// Finds the format that a file's extension stands for. `json` and `xml` each stand for one of
    /// results and one of graphs, and `for_graph` chooses.
    pub fn from_extension(extension: &str, for_graph: bool) -> Option<Format> {
        let extension = extension.to_ascii_lowercase();
        let named =
            FORMATS.iter().filter(|(.., extensions)| extensions.contains(&extension.as_str()));
        named.map(|(format, ..)| *format).max_by_key(|format| format.suits(for_graph))
    }

    /// Whether a graph, or else the answer to SELECT or ASK, can be written in this format.
    pub fn suits(self, graph: bool) -> bool {
        match self {
            Format::Table => true,
            Format::Csv
            | Format::Spreadsheet
            | Format::Tsv
            | Format::Json
            | Format::Xml
            | Format::Parquet
            | Format::Arrow => !graph,
            _ => graph,
        }
    }
}

/// Returns the format's usual file extension, without its dot.
pub fn extension(format: Format) -> &'static str {
    FORMATS
        .iter()
        .find(|(own, ..)| *own == format)
        .and_then(|(.., all)| all.first())
        .unwrap_or(&"txt")
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
