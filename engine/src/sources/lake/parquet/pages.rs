//! Finds the size that pages will have once they are decompressed.
//!
//! The library allocates what a page's header asks for, and does not show us the header. So we
//! walk the headers, which are in Thrift's compact protocol, before it gets the bytes.

/// The fields of a page header that have the page's sizes.
const UNCOMPRESSED_SIZE: i64 = 2;
const COMPRESSED_SIZE: i64 = 3;
const MOST_DEPTH: usize = 16;

/// Returns the size of the largest page among these bytes, which start with a page header. It
/// returns `None` if the bytes are not pages.
pub(super) fn largest(mut bytes: &[u8]) -> Option<u64> {
    let mut largest = 0;
    while !bytes.is_empty() {
        let mut stored = None;
        fields(&mut bytes, 0, &mut |id, number| match id {
            UNCOMPRESSED_SIZE => largest = largest.max(number.unsigned_abs()),
            COMPRESSED_SIZE => stored = usize::try_from(number).ok(),
            _ => {}
        })?;
        bytes = bytes.get(stored?..).unwrap_or_default();
    }
    Some(largest)
}

/// Reads a Thrift struct, and calls `visit` with the id and value of each integer field.
fn fields(bytes: &mut &[u8], depth: usize, visit: &mut dyn FnMut(i64, i64)) -> Option<()> {
    let mut id = 0;
    loop {
        let header = *bytes.split_off_first()?;
        id = match header >> 4 {
            _ if header == 0 => return Some(()),
            0 => signed(bytes)?,
            step => id.checked_add(i64::from(step))?,
        };
        match header & 0x0f {
            // A boolean field has its value in its header.
            1 | 2 => {}
            4..=6 => visit(id, signed(bytes)?),
            kind => skip(bytes, kind, depth)?,
        }
    }
}

fn skip(bytes: &mut &[u8], kind: u8, depth: usize) -> Option<()> {
    let length = match kind {
        1..=3 => 1,
        4..=6 => return unsigned(bytes).map(drop),
        7 => 8,
        8 => usize::try_from(unsigned(bytes)?).ok()?,
        9 | 10 if depth < MOST_DEPTH => {
            let header = *bytes.split_off_first()?;
            let count = if header >> 4 == 15 { unsigned(bytes)? } else { u64::from(header >> 4) };
            return (0..count).try_for_each(|_| skip(bytes, header & 0x0f, depth + 1));
        }
        12 if depth < MOST_DEPTH => return fields(bytes, depth + 1, &mut |_, _| {}),
        _ => return None,
    };
    bytes.split_off(..length).map(drop)
}

fn unsigned(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..64).step_by(7) {
        let byte = *bytes.split_off_first()?;
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}

fn signed(bytes: &mut &[u8]) -> Option<i64> {
    unsigned(bytes).map(|zigzag| (zigzag >> 1).cast_signed() ^ -(zigzag & 1).cast_signed())
}
