//! Chooses a format by the `Accept` header (RFC 9110 §12.5.1).

use axum::http::{HeaderMap, StatusCode, header};
use ontolake_engine::{Answer, Format};

use super::{HttpError, Reply};

pub(super) const PARQUET: &str = "application/vnd.apache.parquet";

pub(super) struct Offer {
    pub format: Format,
    pub media_type: &'static str,
    /// Any media type that contains this word selects the offer, unless another fits better. Ontop
    /// looks only for such words, so its clients send `application/json` and the like.
    word: &'static str,
}

const fn offer(format: Format, media_type: &'static str, word: &'static str) -> Offer {
    Offer { format, media_type, word }
}

/// The formats for SELECT and ASK. The last one is only for ASK.
const RESULTS: &[Offer] = &[
    offer(Format::Json, "application/sparql-results+json", "json"),
    offer(Format::Xml, "application/sparql-results+xml", "xml"),
    offer(Format::Csv, "text/csv", "csv"),
    offer(Format::Tsv, "text/tab-separated-values", "tsv"),
    offer(Format::Arrow, "application/vnd.apache.arrow.file", "arrow.file"),
    offer(Format::Parquet, PARQUET, "parquet"),
    offer(Format::Spreadsheet, "text/vnd.ontolake.spreadsheet", "vnd.ontolake.spreadsheet"),
    offer(Format::Csv, "text/boolean", "text"),
];

pub(super) const GRAPHS: &[Offer] = &[
    offer(Format::Turtle, "text/turtle", "turtle"),
    offer(Format::JsonLd, "application/ld+json", "json"),
    offer(Format::RdfXml, "application/rdf+xml", "xml"),
    offer(Format::NTriples, "application/n-triples", "text/plain"),
    offer(Format::NQuads, "application/n-quads", "nquads"),
    offer(Format::TriG, "application/trig", "trig"),
    offer(Format::Turtle, "text/n3", "n3"),
    offer(Format::RdfJson, "application/rdf+json", "rdf+json"),
];

impl Offer {
    pub fn content_type(&self) -> String {
        match self.format {
            Format::Arrow | Format::Parquet => self.media_type.to_owned(),
            _ => format!("{};charset=UTF-8", self.media_type),
        }
    }
}

pub(super) fn offers(answer: &Answer) -> &'static [Offer] {
    match answer {
        Answer::Graph(_) => GRAPHS,
        Answer::Boolean(_) => RESULTS,
        _ => &RESULTS[..RESULTS.len() - 1],
    }
}

/// Picks the best offer. In a tie, the client's order decides, and then that of `offers`.
pub(super) fn choose<'o>(
    headers: &HeaderMap,
    offers: impl IntoIterator<Item = &'o Offer>,
) -> Reply<&'o Offer> {
    let offers: Vec<&Offer> = offers.into_iter().collect();
    let values =
        headers.get_all(header::ACCEPT).into_iter().filter_map(|value| value.to_str().ok());
    let mut ranges: Vec<(String, u32)> =
        values.flat_map(|value| value.split(',')).filter_map(range).collect();
    if ranges.is_empty() {
        ranges.push(("*/*".to_owned(), 1000));
    }
    let rank = |offer: &Offer| {
        let fits = ranges.iter().enumerate().filter_map(|(place, (range, quality))| {
            Some((closeness(range, offer)?, *quality, usize::MAX - place))
        });
        let (closeness, quality, earliness) = fits.max()?;
        (quality > 0).then_some((quality, closeness, earliness))
    };
    let best = offers
        .iter()
        .rev()
        .filter_map(|offer| Some((rank(offer)?, *offer)))
        .max_by_key(|(rank, _)| *rank);
    best.map(|(_, offer)| offer).ok_or_else(|| {
        let names: Vec<&str> = offers.iter().map(|offer| offer.media_type).collect();
        let message = format!(
            "`Accept` allows no format of this answer\n  = help: use one of {}",
            names.join(", ")
        );
        HttpError::new(StatusCode::NOT_ACCEPTABLE, message)
    })
}

/// Parses a media range, and returns it with its q-value in thousandths.
fn range(text: &str) -> Option<(String, u32)> {
    let mut parts = text.split(';').map(|part| part.trim().to_ascii_lowercase());
    let range = parts.next().filter(|range| !range.is_empty())?;
    let quality =
        parts.find_map(|part| part.strip_prefix("q=")?.parse::<f32>().ok()).unwrap_or(1.0);
    Some((range, (quality.clamp(0.0, 1.0) * 1000.0).round() as u32))
}

fn closeness(range: &str, offer: &Offer) -> Option<u8> {
    let other_syntax =
        ["html", "rdf+json", "x-binary", "-star"].iter().any(|word| range.contains(word));
    match range.strip_suffix('*') {
        _ if range == offer.media_type => Some(3),
        Some("*/" | "") => Some(0),
        Some(family) => offer.media_type.starts_with(family).then_some(1),
        None => (range.contains(offer.word) && !other_syntax).then_some(2),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(accept: &str, offers: &'static [Offer]) -> &'static str {
        let headers = HeaderMap::from_iter([(header::ACCEPT, accept.parse().unwrap())]);
        choose(&headers, offers).map_or("none", |offer| offer.media_type)
    }

    #[test]
    fn quality_comes_first_and_then_closeness() {
        let (json, xml) = (RESULTS[0].media_type, RESULTS[1].media_type);
        for (accept, expected) in [
            ("", json),
            ("*/*", json),
            ("text/*", "text/csv"),
            ("*/*, text/csv", "text/csv"),
            ("TEXT/CSV;q=0.5, application/sparql-results+xml; charset=utf-8; q=0.9", xml),
            ("application/sparql-results+json;q=0, */*", xml),
            ("application/sparql-results+xml, application/sparql-results+json", xml),
            ("application/json", json),
            ("text/html, image/gif, *; q=.2", json),
            ("text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8", xml),
            ("text/turtle", "none"),
            ("text/csv;q=0", "none"),
        ] {
            assert_eq!(chosen(accept, &RESULTS[..7]), expected, "{accept}");
        }
        assert_eq!(chosen("text/plain", RESULTS), "text/boolean");
        assert_eq!(
            chosen("application/sparql-results+xml, application/rdf+xml", GRAPHS),
            "application/rdf+xml"
        );
        assert_eq!(chosen("application/rdf+json", GRAPHS), "application/rdf+json");
        assert_eq!(chosen("application/json", GRAPHS), "application/ld+json");
    }
}
