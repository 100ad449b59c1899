//! An answer of any size, boiled down so that two can be compared.

use std::hash::{DefaultHasher, Hash, Hasher};

use oxrdf::Term;
use oxrdf::vocab::xsd;
use oxrdfio::{RdfFormat, RdfParser};
use sparesults::{QueryResultsFormat, QueryResultsParser, SliceQueryResultsParserOutput};

use super::support::answer::{Answer, by_value};

/// It is the same for the same rows in any order, with numbers and instants taken by value, and
/// decimals to 12 digits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Digest {
    pub rows: usize,
    sum: u64,
}

impl Digest {
    /// Of SPARQL JSON, or of N-Triples, where a repeated triple counts once.
    pub fn parse(bytes: &[u8]) -> Result<Digest, String> {
        let fault = |error: &dyn std::error::Error| error.to_string();
        if !bytes.starts_with(b"{") {
            let quads = RdfParser::from_format(RdfFormat::NTriples).for_slice(bytes);
            let quads: Vec<_> = quads.collect::<Result<_, _>>().map_err(|it| fault(&it))?;
            return Ok(Digest::of(&Answer::graph(quads).distinct()));
        }
        let parsed = QueryResultsParser::from_format(QueryResultsFormat::Json).for_slice(bytes);
        let rows = match parsed.map_err(|it| fault(&it))? {
            SliceQueryResultsParserOutput::Solutions(rows) => rows,
            SliceQueryResultsParserOutput::Boolean(it) => {
                return Ok(Digest::of(&Answer::boolean(it)));
            }
        };
        let mut digest = Digest::default();
        for row in rows {
            digest.add(row.map_err(|it| fault(&it))?.iter().map(|(name, it)| (name.as_str(), it)));
        }
        Ok(digest)
    }

    pub fn of(answer: &Answer) -> Digest {
        let mut digest = Digest::default();
        for row in &answer.rows {
            let cells = answer.variables.iter().zip(row);
            digest.add(cells.filter_map(|(name, term)| Some((name.as_str(), term.as_ref()?))));
        }
        digest
    }

    fn add<'a>(&mut self, row: impl Iterator<Item = (&'a str, &'a Term)>) {
        let cell = |(name, term): (&str, &Term)| match term {
            Term::BlankNode(_) => hash(name),
            // The last digits of a quotient are the engine's choice.
            Term::Literal(literal)
                if literal.datatype() == xsd::DECIMAL
                    && let Ok(number) = literal.value().parse::<f64>() =>
            {
                hash((name, (number + 0.0).to_bits().wrapping_add(1 << 11) >> 12))
            }
            Term::Literal(literal) => hash((name, by_value(literal))),
            _ => hash((name, term)),
        };
        self.rows += 1;
        self.sum = self.sum.wrapping_add(hash(row.map(cell).fold(0, u64::wrapping_add)));
    }
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}
