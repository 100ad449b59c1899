//! Parses, rescales and spells native decimals, which are integers in units of the last place.

use std::hash::Hash;
use std::sync::LazyLock;

use arrow::array::ArrowNativeTypeOp;
use arrow::datatypes::{Decimal64Type, Decimal128Type, Decimal256Type, DecimalType, i256};

/// The spelling of the one value that is not a number and has a native form.
pub const NAN: &str = "NaN";

pub static POWERS_OF_TEN: [i128; 39] = {
    let (mut powers, mut at) = ([1; 39], 1);
    while at < powers.len() {
        powers[at] = powers[at - 1] * 10;
        at += 1;
    }
    powers
};

static WIDE_POWERS_OF_TEN: LazyLock<[i256; 77]> =
    LazyLock::new(|| std::array::from_fn(|at| i256::from_i128(10).wrapping_pow(at as u32)));

/// The integer of a native decimal.
pub trait Unscaled: ArrowNativeTypeOp + Ord + Hash {
    type Arrow: DecimalType<Native = Self>;
    /// The integer that stands for NaN. It lies beyond every precision that the type is used for.
    const NAN: Self;

    fn widen(self) -> i256;

    /// Narrows an integer by keeping its low bits.
    fn truncate(wide: i256) -> Self;

    /// A number of bits such that no value's magnitude is above two to that power. It reads every
    /// value without a branch, which compiles to vector instructions.
    fn magnitude_bits(values: &[Self]) -> u32;
}

impl Unscaled for i64 {
    type Arrow = Decimal64Type;
    const NAN: i64 = i64::MAX;

    #[inline]
    fn widen(self) -> i256 {
        i256::from_i128(self.into())
    }

    #[inline]
    fn truncate(wide: i256) -> i64 {
        wide.to_parts().0 as i64
    }

    fn magnitude_bits(values: &[i64]) -> u32 {
        // The highest bit that differs from the one below it is where the sign's copies end.
        let changes = values.iter().fold(1, |changes, value| changes | (value ^ (value << 1)));
        63 - changes.leading_zeros()
    }
}

impl Unscaled for i128 {
    type Arrow = Decimal128Type;
    const NAN: i128 = i128::MAX;

    #[inline]
    fn widen(self) -> i256 {
        i256::from_i128(self)
    }

    #[inline]
    fn truncate(wide: i256) -> i128 {
        wide.to_parts().0 as i128
    }

    fn magnitude_bits(values: &[i128]) -> u32 {
        128 - values.iter().fold(0, |bits, value| bits | (value ^ (value >> 127))).leading_zeros()
    }
}

impl Unscaled for i256 {
    type Arrow = Decimal256Type;
    const NAN: i256 = i256::MAX;

    #[inline]
    fn widen(self) -> i256 {
        self
    }

    #[inline]
    fn truncate(wide: i256) -> i256 {
        wide
    }

    fn magnitude_bits(values: &[i256]) -> u32 {
        let (low, high) = values.iter().fold((0, 0), |(lows, highs), value| {
            let (low, high) = value.to_parts();
            (lows | (low ^ (high >> 127) as u128), highs | (high ^ (high >> 127)))
        });
        if high == 0 { 128 - low.leading_zeros() } else { 256 - high.leading_zeros() }
    }
}

/// Counts the decimal digits of two to the power of `bits`. For values that include NaN, this is
/// more than their integer's greatest precision.
pub fn digits_of_bits(bits: u32) -> u32 {
    bits * 30_103 / 100_000 + 1
}

#[inline]
pub fn power_of_ten<T: Unscaled>(exponent: u32) -> Option<T> {
    let power = match POWERS_OF_TEN.get(exponent as usize) {
        Some(power) => power.widen(),
        None => *WIDE_POWERS_OF_TEN.get(exponent as usize)?,
    };
    (exponent <= T::Arrow::MAX_PRECISION.into()).then(|| T::truncate(power))
}

/// Brings a number of scale `from` to the given precision and scale, if that holds it exactly.
#[inline]
pub fn rescale<T: Unscaled>(value: i256, from: i32, precision: u8, scale: i8) -> Option<T> {
    let shift = i32::from(scale) - from;
    let factor = || power_of_ten::<i256>(shift.unsigned_abs());
    let value = match shift {
        _ if shift == 0 || value == i256::ZERO => value,
        1.. => value.checked_mul(factor()?)?,
        _ => factor().filter(|it| value % *it == i256::ZERO).map(|it| value / it)?,
    };
    let limit = power_of_ten::<T>(precision.into())?.widen();
    (value < limit && value > limit.wrapping_neg()).then(|| T::truncate(value))
}

/// The parts of a finite decimal's spelling.
pub struct Digits<'a> {
    pub is_negative: bool,
    /// The digits before the point. There are none for a magnitude below one.
    pub whole: &'a str,
    pub fraction: &'a str,
}

impl Digits<'_> {
    /// Splits a canonical spelling. Any other text gives `None`, including `1.50` and `-0`, which
    /// as spellings are not the same as `1.5` and `0`.
    #[inline]
    pub fn of(text: &str) -> Option<Digits<'_>> {
        let unsigned = text.strip_prefix('-').unwrap_or(text);
        let size = unsigned.bytes().take_while(u8::is_ascii_digit).count();
        let (whole, rest) = unsigned.split_at(size);
        let fraction = match rest.as_bytes() {
            [] => "",
            [b'.', digits @ .., b'1'..=b'9'] if digits.iter().all(u8::is_ascii_digit) => &rest[1..],
            _ => return None,
        };
        let whole = match whole.as_bytes() {
            [b'0'] if text != "-0" => "",
            [b'1'..=b'9', ..] => whole,
            _ => return None,
        };
        Some(Digits { is_negative: unsigned.len() < text.len(), whole, fraction })
    }
}

/// The integer that is spelled as `text` in the given precision and scale, if there is one.
pub fn parse<T: Unscaled>(text: &str, precision: u8, scale: i8) -> Option<T> {
    let Some(Digits { is_negative, whole, fraction }) = Digits::of(text) else {
        return (text == NAN).then_some(T::NAN);
    };
    let scale = usize::try_from(scale).ok()?;
    let padding = scale.checked_sub(fraction.len())?;
    if whole.len() + scale > precision.min(T::Arrow::MAX_PRECISION).into() {
        return None;
    }
    let small = |number: u8| T::truncate(i64::from(number).widen());
    let digits = whole.bytes().chain(fraction.bytes());
    let number = digits
        .fold(T::ZERO, |n, digit| n.mul_wrapping(small(10)).add_wrapping(small(digit - b'0')));
    let number = number.mul_wrapping(power_of_ten(padding as u32)?);
    Some(if is_negative { number.neg_wrapping() } else { number })
}

/// Appends the spelling of a native decimal, which may be NaN.
#[inline]
pub fn write<T: Unscaled>(out: &mut String, value: T, scale: i8) {
    if value == T::NAN { out.push_str(NAN) } else { write_finite(out, value.widen(), scale.into()) }
}

/// Appends the spelling of `value` divided by ten to the power of `scale`.
pub fn write_finite(out: &mut String, value: i256, scale: i32) {
    if value == i256::ZERO {
        return out.push('0');
    }
    if value.is_negative() {
        out.push('-');
    }
    let start = out.len();
    write_magnitude(out, value);
    let Ok(scale @ 1..) = usize::try_from(scale) else {
        return out.extend(std::iter::repeat_n('0', scale.unsigned_abs() as usize));
    };
    let zeros = out.bytes().rev().take(scale).take_while(|digit| *digit == b'0').count();
    out.truncate(out.len() - zeros);
    let (digits, scale) = (out.len() - start, scale - zeros);
    if digits <= scale {
        (digits..=scale).for_each(|_| out.insert(start, '0'));
    }
    if scale > 0 {
        out.insert(out.len() - scale, '.');
    }
}

fn write_magnitude(out: &mut String, value: i256) {
    let mut buffer = itoa::Buffer::new();
    let Some(magnitude) = value.to_i128().map(i128::unsigned_abs) else {
        let split = POWERS_OF_TEN[38].widen();
        write_magnitude(out, value / split);
        let low = buffer.format((value % split).as_i128().unsigned_abs());
        out.extend(std::iter::repeat_n('0', 38 - low.len()));
        return out.push_str(low);
    };
    out.push_str(match u64::try_from(magnitude) {
        Ok(small) => buffer.format(small),
        Err(_) => buffer.format(magnitude),
    });
}
