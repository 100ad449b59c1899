//! Converts between a decimal's text and the binary form of `numeric`.
//!
//! That form is a count of digits, the power of the first, a sign and a scale, and then the digits,
//! which are in base 10,000.

use bytes::{Buf, BufMut, Bytes};

use super::error::{BAD_VALUE, Error, Result};

const NEGATIVE: u16 = 0x4000;

/// Writes a number that is spelled without an exponent.
pub(super) fn write(text: &str, out: &mut Vec<u8>) {
    let digits = text.trim_start_matches('-');
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let (before, after) = (whole.len().next_multiple_of(4), fraction.len().next_multiple_of(4));
    let padded = format!("{whole:0>before$}{fraction:0<after$}");
    let group = |chunk: &[u8]| chunk.iter().fold(0, |sum, it| sum * 10 + u16::from(it - b'0'));
    let groups = Vec::from_iter(padded.as_bytes().chunks(4).map(group));
    let first = groups.iter().position(|it| *it != 0).unwrap_or(0);
    let end = groups.iter().rposition(|it| *it != 0).map_or(0, |last| last + 1);
    out.put_u16((end - first) as u16);
    out.put_i16(if end == 0 { 0 } else { (before / 4) as i16 - 1 - first as i16 });
    out.put_u16(if text.starts_with('-') { NEGATIVE } else { 0 });
    out.put_u16(fraction.len() as u16);
    groups[first..end].iter().for_each(|group| out.put_u16(*group));
}

pub(super) fn read(mut bytes: Bytes) -> Result<String> {
    let (count, power) = (bytes.try_get_u16()?, i32::from(bytes.try_get_i16()?));
    let (sign, scale) = (bytes.try_get_u16()?, usize::from(bytes.try_get_u16()?));
    let groups = (0..count).map(|_| bytes.try_get_u16()).collect::<Result<Vec<_>, _>>()?;
    if sign & !NEGATIVE != 0 || groups.iter().any(|group| *group > 9999) {
        return Err(Error::new(BAD_VALUE, "it is not a finite number"));
    }
    let digits = |own: i32| {
        let group = usize::try_from(power - own).ok().and_then(|at| groups.get(at));
        format!("{:04}", group.unwrap_or(&0))
    };
    let whole: String = (0..=power.max(0)).rev().map(digits).collect();
    let fraction: String = (1..=scale.div_ceil(4) as i32).map(|own| digits(-own)).collect();
    Ok(format!("{}{whole}.{}", if sign == 0 { "" } else { "-" }, &fraction[..scale]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_have_the_digits_that_postgresql_sends() {
        for (text, words, back) in [
            ("0.00", vec![0, 0, 0, 2], "0000.00"),
            ("-12345.678", vec![3, 1, 0x4000, 3, 1, 2345, 6780], "-00012345.678"),
            ("0.00001", vec![1, 0xfffe, 0, 5, 1000], "0000.00001"),
            ("100000000", vec![1, 2, 0, 0, 1], "000100000000."),
        ] {
            let mut bytes = Vec::new();
            write(text, &mut bytes);
            assert_eq!(
                bytes,
                Vec::from_iter(words.into_iter().flat_map(u16::to_be_bytes)),
                "{text}"
            );
            assert_eq!(read(bytes.into()).unwrap(), back);
        }
    }
}
