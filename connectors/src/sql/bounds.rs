//! Derives the bounds of an operation's result from those of its arguments.

use ontolake_catalog::op::{DIVISION_SCALE, DoubleOp, LONGEST_NUMERAL, Numeral, Op};
use ontolake_catalog::value::Type;

use super::scalar::{Bounds, Scalar, UNBOUNDED};

/// A sum of doubles is a multiple of the last place of its least term, so many digits further down.
pub(super) const DOUBLE_DIGITS: u32 = 17;

/// Returns the bounds of the result of `op`, whose type is `ty`.
pub(crate) fn of_result(op: &Op, args: &[Scalar], ty: Type) -> Bounds {
    let (Some(first), Some(last)) = (args.first(), args.last()) else { return Bounds::of_type(ty) };
    let (Bounds { size, scale, .. }, other) = (first.bounds, last.bounds);
    let always_valid = first.bounds.always_valid && other.always_valid;
    match op {
        Op::Add | Op::Subtract => {
            let size = size.max(other.size).saturating_add(1);
            Bounds { always_valid, ..Bounds::new(size, scale.max(other.scale)) }
        }
        Op::Multiply => {
            let size = size.saturating_add(other.size);
            Bounds { always_valid, ..Bounds::new(size, scale.saturating_add(other.scale)) }
        }
        Op::Divide => {
            Bounds::new(size.saturating_add(other.scale), scale.max(DIVISION_SCALE as u32))
        }
        Op::Double(operation) => of_double(*operation, first.bounds, other),
        Op::ToDecimal if first.ty == Type::Double => {
            Bounds { always_valid: false, ..Bounds::of_type(ty) }
        }
        Op::ToDouble => {
            let bounds = Bounds::new(size, scale);
            Bounds { negative_zero: !Bounds::new(0, scale).fits_double(), ..bounds }
        }
        Op::Parse(_) if ty == Type::Decimal => {
            let digits = size.min(LONGEST_NUMERAL as u32);
            let is_whole = *op == Op::Parse(Numeral::Integer);
            Bounds::new(digits, if is_whole { 0 } else { digits })
        }
        Op::Abs | Op::ToDecimal => Bounds::new(size, scale),
        Op::Substring | Op::Slice | Op::Before | Op::After => Bounds::new(size, 0),
        Op::Floor => Bounds::new(size.saturating_add(1), 0),
        Op::Truncate => Bounds::new(size, 0),
        Op::Seconds => Bounds::new(2, 6),
        Op::Length | Op::Extract(_) => Bounds::new(10, 0),
        Op::Concat => {
            Bounds::new(args.iter().fold(0, |n, arg| n.saturating_add(arg.bounds.size)), 0)
        }
        Op::Spell => Bounds::new(size.saturating_add(scale).saturating_add(32), 0),
        Op::Upper | Op::Lower => Bounds::new(UNBOUNDED, 0),
        _ => Bounds::of_type(ty),
    }
}

/// Returns the bounds of an operation on doubles. One with a single argument has it as `b` too.
pub(crate) fn of_double(operation: DoubleOp, a: Bounds, b: Bounds) -> Bounds {
    let plus = u32::saturating_add;
    let (size, scale) = match operation {
        DoubleOp::Add | DoubleOp::Subtract => {
            (plus(a.size.max(b.size), 1), plus(a.scale.max(b.scale), DOUBLE_DIGITS))
        }
        DoubleOp::Multiply => (plus(a.size, b.size), plus(a.scale, b.scale)),
        DoubleOp::Divide => (plus(a.size, b.scale), plus(a.scale, b.size)),
        DoubleOp::Negate | DoubleOp::Abs => (a.size, a.scale),
        DoubleOp::Ceil | DoubleOp::Floor | DoubleOp::Round => (plus(a.size, 1), 0),
    };
    let negative_zero = match operation {
        DoubleOp::Add => a.negative_zero && b.negative_zero,
        DoubleOp::Subtract | DoubleOp::Floor => a.negative_zero,
        DoubleOp::Abs => false,
        _ => true,
    };
    // Two infinities, or a zero and an infinity, can give NaN.
    use DoubleOp::{Add, Divide, Multiply, Subtract};
    let is_binary = matches!(operation, Add | Subtract | Multiply | Divide);
    Bounds { always_valid: a.always_valid && !is_binary, negative_zero, ..Bounds::new(size, scale) }
}
