//! Reads and writes well-known binary (WKB), in hexadecimal.

use ontolake_catalog::spatial::{Srid, Wkb};
use wkb::writer::{WriteOptions, geometry_wkb_size, write_geometry};

use super::DEEPEST;
use crate::shape::{Shape, swapped};

/// In the extended WKB of PostGIS, this bit of the type says that an SRID follows.
const HAS_SRID: u32 = 0x2000_0000;
const COLLECTION: u32 = 7;

impl Shape {
    /// Reads a column's value.
    pub(crate) fn from_wkb(text: &str, format: Wkb) -> Option<Shape> {
        let bytes = bytes_of(text)?;
        let (own, bytes) = match format.has_srid_first {
            true => after_srid(&bytes)?,
            false if number(&bytes, 1).is_some_and(|ty| ty & HAS_SRID != 0) => {
                (Srid(number(&bytes, 5)?), &bytes[..])
            }
            false => (Srid::CRS84, &bytes[..]),
        };
        read(format.srid.unwrap_or(own.as_stored()), bytes, format.is_swapped)
    }

    /// Reads what [`Shape::encoded`] gave.
    pub fn decoded(text: &str) -> Option<Shape> {
        let bytes = bytes_of(text)?;
        let (srid, bytes) = after_srid(&bytes)?;
        read(srid, bytes, false)
    }

    /// Gives the form in which a shape passes between operations: its SRID, and then its WKB.
    pub fn encoded(&self) -> String {
        hex::encode(self.wkb_after(&self.srid.0.to_le_bytes()))
    }

    /// Gives plain WKB, without the system.
    pub fn to_wkb(&self) -> String {
        hex::encode(self.wkb_after(&[]))
    }

    fn wkb_after(&self, start: &[u8]) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(start.len() + geometry_wkb_size(&self.wkt));
        bytes.extend_from_slice(start);
        // Writing to memory cannot fail.
        _ = write_geometry(&mut bytes, &self.wkt, &WriteOptions::default());
        bytes
    }
}

fn bytes_of(text: &str) -> Option<Vec<u8>> {
    let mut bytes = vec![0; text.len() / 2];
    hex::decode_to_slice(text, &mut bytes).ok().map(|()| bytes)
}

fn after_srid(bytes: &[u8]) -> Option<(Srid, &[u8])> {
    bytes.split_first_chunk().map(|(srid, rest)| (Srid(u32::from_le_bytes(*srid)), rest))
}

/// Reads the number at an offset of a geometry, whose first byte gives the byte order.
fn number(bytes: &[u8], offset: usize) -> Option<u32> {
    let digits = *bytes.get(offset..)?.first_chunk()?;
    match bytes[0] {
        0 => Some(u32::from_be_bytes(digits)),
        1 => Some(u32::from_le_bytes(digits)),
        _ => None,
    }
}

fn read(srid: Srid, bytes: &[u8], is_swapped: bool) -> Option<Shape> {
    if bytes.is_empty() {
        return Some(Shape::empty(srid));
    }
    if is_collection(bytes) && bytes.windows(5).filter(|it| is_collection(it)).count() > DEEPEST {
        return None;
    }
    let geometry = wkb::reader::read_wkb(bytes).ok()?;
    Shape::copied(srid, &geometry, if is_swapped { &swapped } else { &Some })
}

/// Whether the bytes begin as a collection does. The library reads the kind from three bits.
fn is_collection(bytes: &[u8]) -> bool {
    number(bytes, 1).is_some_and(|ty| ty & COLLECTION == COLLECTION && ty & 0x1FFF_FFFF < 4000)
}
