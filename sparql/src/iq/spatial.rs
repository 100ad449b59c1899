//! Simplifies the operations on shapes, and finds the conditions on them that an index can serve.
//!
//! ```text
//! read_wkt(write_wkt(?0))                                  =>  ?0
//! read_wkt(concat("POINT(", spell(?1), " ", spell(?2), ")"))  =>  point(?1, ?2)
//! ```

use ontolake_catalog::op::{Comparison, DoubleOp, Op};
use ontolake_catalog::spatial::{Relation, Spatial, Srid, Wkb};
use ontolake_catalog::value::{Type, Value};
use ontolake_geometry::{Proximity, Rect, Shape, Target, Unit, has_northing_first, split_system};

use super::Expr;
use crate::eval;

impl Expr {
    pub fn spatial(operation: Spatial, args: impl IntoIterator<Item = Expr>) -> Expr {
        Expr::op(Op::Spatial(operation), args)
    }

    /// Returns the outermost operation and its arguments, if it is one on shapes.
    pub fn as_spatial(&self) -> Option<(&Spatial, &[Expr])> {
        if let Expr::Op(Op::Spatial(operation), args) = self {
            Some((operation, args))
        } else {
            None
        }
    }

    fn as_text(&self) -> Option<&str> {
        self.as_const()?.as_str()
    }

    pub fn as_constant_shape(&self) -> Option<Shape> {
        Shape::decoded(self.as_text()?)
    }

    /// Takes [`Spatial::InBoxes`] apart into its shape and its boxes.
    pub fn as_box_test(&self) -> Option<(&Expr, Vec<Rect>)> {
        let (shape, sides) = self.args_of(&Op::Spatial(Spatial::InBoxes))?.split_first()?;
        let side =
            |expr: &Expr| if let Expr::Const(Value::Double(it)) = expr { Some(*it) } else { None };
        let sides: Vec<f64> = sides.iter().map(side).collect::<Option<_>>()?;
        let boxes = sides.as_chunks().0.iter().map(|&[w, s, e, n]| Rect::new((w, s), (e, n)));
        Some((shape, boxes.collect()))
    }

    pub fn as_constant_unit(&self) -> Option<Unit> {
        Unit::named(self.as_text()?)
    }
}

pub(super) fn simplified(operation: &Spatial, args: &[Expr]) -> Option<Expr> {
    match (operation, args) {
        (Spatial::ReadWkt, [text]) => match text.as_spatial() {
            Some((Spatial::WriteWkt, [shape])) => Some(shape.clone()),
            Some((Spatial::SpellWkb(format), stored)) => {
                Some(Expr::spatial(Spatial::ReadWkb(*format), stored.to_vec()))
            }
            _ => point(text.args_of(&Op::Concat)?),
        },
        (Spatial::MatrixMatches, [matrix, pattern]) => {
            let relation = Relation::of_pattern(pattern.as_text()?)?;
            let shapes = matrix.args_of(&Op::Spatial(Spatial::Matrix))?;
            Some(Expr::spatial(Spatial::Relate(relation), shapes.to_vec()))
        }
        // The second shape is moved into the system of the first, which need be done only once.
        (Spatial::Relate(_) | Spatial::Matrix, [first, second @ Expr::Const(_)]) => {
            let (srid, shape) = (system(first)?, second.as_constant_shape()?);
            let moved = (!shape.srid().is_like(srid)).then(|| shape.transformed(srid))?;
            let moved = moved.map_or(Expr::null(Type::Text), |it| Expr::text(&it.encoded()));
            Some(Expr::spatial(operation.clone(), [first.clone(), moved]))
        }
        _ => None,
    }
}

/// Recognises the pieces of a template such as `POINT({lon} {lat})` over numbers.
fn point(pieces: &[Expr]) -> Option<Expr> {
    let [start, first, between, second, end] = pieces else { return None };
    let (srid, start) = split_system(start.as_text()?)?;
    let (kind, rest) = start.split_once('(')?;
    let is_point = kind.trim_end().eq_ignore_ascii_case("POINT")
        && [rest, between.as_text()?].iter().all(|it| it.bytes().all(|byte| byte == b' '))
        && end.as_text()?.trim_matches(' ') == ")";
    let number = |piece: &Expr| {
        let value = piece.args_of(&Op::Spell)?.first()?;
        matches!(value.ty(), Type::Int | Type::Decimal | Type::Double).then(|| value.clone())
    };
    let (first, second) = (number(first)?, number(second)?);
    let axes = if has_northing_first(srid) { [second, first] } else { [first, second] };
    is_point.then(|| Expr::spatial(Spatial::Point(srid), axes))
}

/// Returns the system that the shape has in every row, if that is known.
fn system(shape: &Expr) -> Option<Srid> {
    match shape.as_spatial()? {
        (Spatial::Point(srid), _) => Some(*srid),
        (Spatial::ReadWkb(format), _) => format.srid,
        _ => None,
    }
}

/// A condition that is true just where two shapes are in some [`Proximity`].
#[derive(Clone, Debug)]
pub struct SpatialCondition {
    pub proximity: Proximity,
    pub shapes: [Expr; 2],
}

impl SpatialCondition {
    pub fn of(condition: &Expr) -> Option<SpatialCondition> {
        use Comparison::{Greater, GreaterOrEqual, Less, LessOrEqual};
        let Expr::Op(op, args) = condition else { return None };
        let (proximity, a, b) = match (op, &args[..]) {
            (Op::Spatial(Spatial::Relate(relation)), [a, b]) if relation.implies_contact() => {
                (Proximity::Related(*relation), a, b)
            }
            (Op::Compare(how @ (Less | LessOrEqual)), [distance, Expr::Const(bound)])
            | (Op::Compare(how @ (Greater | GreaterOrEqual)), [Expr::Const(bound), distance]) => {
                let ([a, b], unit) = as_distance(distance)?;
                let &Value::Double(bound) = bound else { return None };
                let bound = Some(bound).filter(|it| it.is_finite())?;
                let is_inclusive = matches!(how, LessOrEqual | GreaterOrEqual);
                (Proximity::Near { bound, unit, is_inclusive }, a, b)
            }
            _ => return None,
        };
        Some(SpatialCondition { proximity, shapes: [a.clone(), b.clone()] })
    }

    /// Builds a test of the shape `at` alone, which is true wherever the condition holds with one of
    /// `others` in the other place. A source can apply it without knowing what a shape is.
    pub fn prefilter<'s>(
        &self,
        at: usize,
        others: impl IntoIterator<Item = &'s Shape>,
    ) -> Option<Expr> {
        let shape = &self.shapes[at];
        let (reading, args) = shape.as_spatial()?;
        let has_only_points = !matches!(reading, Spatial::ReadWkb(it) if !it.has_only_points);
        let target = Target { srid: system(shape)?, has_only_points, is_first: at == 0 };
        let boxes = self.proximity.boxes(others, target)?;
        Some(match (reading, args) {
            _ if boxes.is_empty() => Expr::FALSE,
            (Spatial::ReadWkb(format), _) => {
                let stored = Spatial::ReadWkb(Wkb { is_swapped: false, ..*format });
                let sides = boxes.iter().flat_map(|it| match (it.min(), it.max()) {
                    (min, max) if format.is_swapped => [min.y, min.x, max.y, max.x],
                    (min, max) => [min.x, min.y, max.x, max.y],
                });
                let sides = sides.map(|side| Expr::Const(Value::Double(side)));
                let stored = Expr::spatial(stored, args.to_vec());
                Expr::spatial(Spatial::InBoxes, [stored].into_iter().chain(sides))
            }
            (_, [x, y]) => {
                Expr::or(boxes.iter().map(|it| in_box(x, y, it)).collect::<Option<Vec<_>>>()?)
            }
            _ => return None,
        })
    }

    /// Builds the [prefilter](SpatialCondition::prefilter), if one of the shapes is a constant.
    pub fn constant_prefilter(&self) -> Option<Expr> {
        (0..2).find_map(|at| self.prefilter(at, [&self.shapes[1 - at].as_constant_shape()?]))
    }
}

/// Takes a distance apart. One in metres that is divided by 1,000 is one in kilometres.
fn as_distance(expr: &Expr) -> Option<([&Expr; 2], Unit)> {
    if let Some([metres, Expr::Const(Value::Double(divisor))]) =
        expr.args_of(&Op::Double(DoubleOp::Divide))
    {
        let (shapes, unit) = as_distance(metres)?;
        let is_unit = unit == Unit::Length(1.0) && divisor.is_normal() && *divisor > 0.0;
        return is_unit.then_some((shapes, Unit::Length(*divisor)));
    }
    let (Spatial::Distance, [a, b, unit]) = expr.as_spatial()? else { return None };
    Some(([a, b], unit.as_constant_unit()?))
}

fn in_box(x: &Expr, y: &Expr, bounds: &Rect) -> Option<Expr> {
    let (min, max) = (bounds.min(), bounds.max());
    Some(Expr::and([between(x, min.x, max.x)?, between(y, min.y, max.y)?]))
}

/// Compares a number with constants of its own type, so that an index on it applies.
fn between(number: &Expr, least: f64, most: f64) -> Option<Expr> {
    /// A decimal bound is rounded to this many digits, after it is moved out by as much.
    const DIGITS: usize = 6;
    let bound = |value: f64, outward: f64| match number.ty() {
        Type::Double => Some(Value::Double(value)),
        Type::Int => Some(Value::Int((value + outward) as i64)),
        _ => {
            let moved = value + outward * (value.abs() * 1e-12).max(0.1_f64.powi(DIGITS as i32));
            Some(eval::decimal(&eval::parse_decimal(&format!("{moved:.DIGITS$}"))?))
        }
    };
    let test = |how, bound| Expr::op(Op::Compare(how), [number.clone(), Expr::Const(bound)]);
    Some(Expr::and([
        test(Comparison::GreaterOrEqual, bound(least, -1.0)?),
        test(Comparison::LessOrEqual, bound(most, 1.0)?),
    ]))
}
