//! Computes one operation on the values of a row.

use geo::{Intersects, Point, Rect};
use ontolake_catalog::spatial::{Relation, Spatial};
use ontolake_catalog::value::Value;

use crate::accessor::members;
use crate::crs::system_named;
use crate::matrix::Matrix;
use crate::shape::Shape;
use crate::unit::Unit;

/// An operation, with those of its shapes that are the same in every row.
#[derive(Debug)]
pub struct Call {
    operation: Spatial,
    constants: [Option<Shape>; 2],
}

impl Call {
    /// `constant` gives the argument at an index, if that is a constant. It is then read and
    /// prepared only once.
    pub fn new<'a>(operation: &Spatial, constant: impl Fn(usize) -> Option<&'a Value>) -> Call {
        let shape = |at: usize| Some(Shape::decoded(constant(at)?.as_str()?)?.reused());
        Call { operation: operation.clone(), constants: [0, 1].map(shape) }
    }

    /// Computes the result for arguments that are not NULL. `None` stands for NULL.
    pub fn apply(&self, args: &[Value]) -> Option<Value> {
        let text = |at: usize| args.get(at)?.as_str();
        let shape = |shape: Shape| Value::text(shape.encoded());
        match self.operation {
            Spatial::ReadWkt => Shape::from_wkt(text(0)?).map(shape),
            Spatial::ReadGeoJson => Shape::from_geo_json(text(0)?).map(shape),
            Spatial::ReadWkb(format) => Shape::from_wkb(text(0)?, format).map(shape),
            Spatial::SpellWkb(format) => {
                let spelled = Shape::from_wkb(text(0)?, format).and_then(|it| it.to_wkt());
                spelled.map(Value::text).or_else(|| args.first().cloned())
            }
            Spatial::Point(srid) => {
                let point = Point::new(number(args.first()?)?, number(args.get(1)?)?);
                Shape::of_geometry(srid, &point.into()).map(shape)
            }
            Spatial::MatrixMatches => {
                let matrix = Matrix(text(0)?.as_bytes().try_into().ok()?);
                Some(Value::Bool(matrix.shows(Relation::of_pattern(text(1)?)?)))
            }
            Spatial::DeriveFromList(derivation) => {
                Shape::of_list(text(0)?)?.derived(derivation).map(shape)
            }
            _ => self.with_shape(0, args, |first| self.on_shape(first, args)),
        }
    }

    fn with_shape<T>(
        &self,
        at: usize,
        args: &[Value],
        work: impl FnOnce(&Shape) -> Option<T>,
    ) -> Option<T> {
        match &self.constants[at] {
            Some(constant) => work(constant),
            None => work(&Shape::decoded(args.get(at)?.as_str()?)?),
        }
    }

    /// Computes the operations whose first argument is a shape.
    fn on_shape(&self, first: &Shape, args: &[Value]) -> Option<Value> {
        let shape = |shape: Shape| Value::text(shape.encoded());
        let unit = || Unit::named(args.last()?.as_str()?);
        let matrix = || self.with_shape(1, args, |second| first.matrix(second));
        Some(match self.operation {
            Spatial::WriteWkt => Value::text(first.to_wkt()?),
            Spatial::WriteGeoJson => Value::text(first.to_geo_json()?),
            Spatial::Relate(relation) => Value::Bool(matrix()?.shows(relation)),
            Spatial::Matrix => Value::text(str::from_utf8(&matrix()?.0).ok()?),
            Spatial::InBoxes => Value::Bool(first.bounds().is_some_and(|it| meets(it, &args[1..]))),
            Spatial::Distance => {
                Value::double(self.with_shape(1, args, |it| first.distance(it, unit()?))?)
            }
            Spatial::Length => Value::double(first.length(unit()?)?),
            Spatial::Perimeter => Value::double(first.perimeter(unit()?)?),
            Spatial::Area => Value::double(first.area(unit()?)?),
            Spatial::Buffer => shape(first.buffer(number(args.get(1)?)?, unit()?)?),
            Spatial::Transform => shape(first.transformed(system_named(args.get(1)?.as_str()?)?)?),
            Spatial::Member => {
                let place = number(args.get(1)?).filter(|it| it.fract() == 0.0 && *it >= 1.0)?;
                shape(Shape::new(
                    first.srid,
                    members(&first.wkt).into_iter().nth(place as usize - 1)?,
                ))
            }
            Spatial::Overlay(operation) => {
                shape(self.with_shape(1, args, |it| first.overlaid(operation, it))?)
            }
            Spatial::Derive(derivation) => shape(first.derived(derivation)?),
            Spatial::Access(accessor) => first.access(accessor)?,
            _ => return None,
        })
    }
}

fn number(value: &Value) -> Option<f64> {
    match value {
        Value::Int(value) => Some(*value as f64),
        Value::Double(value) => Some(*value),
        decimal => decimal.as_str()?.parse().ok(),
    }
}

fn meets(bounds: Rect, sides: &[Value]) -> bool {
    sides.as_chunks::<4>().0.iter().any(|sides| {
        let [west, south, east, north] = sides.each_ref().map(|it| number(it).unwrap_or_default());
        Rect::new((west, south), (east, north)).intersects(&bounds)
    })
}
