//! Reads and writes the lexical form of a `geo:wktLiteral` (GeoSPARQL 1.1 §10.8.1).

use ontolake_catalog::spatial::Srid;
use wkt::Wkt;

use super::DEEPEST;
use crate::crs;
use crate::shape::{Shape, swapped};

/// Splits a literal into its system and its WKT, or gives `None` for a system that is not known.
pub fn split_system(literal: &str) -> Option<(Srid, &str)> {
    let literal = literal.trim_start();
    let Some(named) = literal.strip_prefix('<') else { return Some((Srid::CRS84, literal)) };
    let (iri, text) = named.split_once('>')?;
    Some((crs::system_named(iri)?, text.trim_start()))
}

impl Shape {
    pub fn from_wkt(literal: &str) -> Option<Shape> {
        let (srid, text) = split_system(literal)?;
        let text = text.trim_end();
        if text.is_empty() {
            return Some(Shape::empty(srid));
        }
        let text = if is_missing_position(text) { "POINT EMPTY" } else { text };
        let wkt: Wkt = is_one_shape(text).then(|| text.parse().ok())??;
        Shape::copied(srid, &wkt, if crs::has_northing_first(srid) { &swapped } else { &Some })
    }

    pub(crate) fn to_wkt(&self) -> Option<String> {
        let text = match crs::has_northing_first(self.srid) {
            true => Shape::copied(self.srid, &self.wkt, &swapped)?.wkt.to_string(),
            false => self.wkt.to_string(),
        };
        Some(match self.srid {
            Srid::CRS84 => text,
            srid => format!("<{}> {text}", crs::iri(srid)),
        })
    }
}

/// Whether the text is a point with NaN for one of its two coordinates, as in `POINT(NaN NaN)`.
fn is_missing_position(text: &str) -> bool {
    let Some((kind, rest)) = text.split_once('(').filter(|_| text.contains("NaN")) else {
        return false;
    };
    let numbers = Vec::from_iter(rest.strip_suffix(')').unwrap_or_default().split_whitespace());
    kind.trim_end().eq_ignore_ascii_case("POINT") && matches!(numbers[..], ["NaN", _] | [_, "NaN"])
}

/// Whether the text ends with its first shape. The library ignores whatever follows that.
fn is_one_shape(text: &str) -> bool {
    let (head, body) = text.split_at(text.find('(').unwrap_or(text.len()));
    let mut words = head.split_whitespace().skip_while(|it| !it.eq_ignore_ascii_case("EMPTY"));
    if words.next().is_some() {
        return words.next().is_none() && body.is_empty();
    }
    let mut depth = 0_usize;
    for (at, byte) in body.bytes().enumerate() {
        match byte {
            b'(' if depth == DEEPEST => return false,
            b'(' => depth += 1,
            b')' if depth == 1 => return at + 1 == body.len(),
            b')' => depth -= 1,
            _ => {}
        }
    }
    false
}
