//! Writes the tests on shapes that PostGIS computes as we do.
//!
//! Relations are sent for columns whose type rules out collections and curves, on which PostGIS
//! raises or differs. Distances are sent for points, and for the type `geography`.

mod distance;
mod operand;

use ontolake_catalog::spatial::{Kinds, Relation, Srid};
use ontolake_catalog::value::Type;
use ontolake_geometry::{Proximity, Rect, Shape, Target, Unit};

use self::operand::Operand;
use crate::sql::scalar::{Bounds, Scalar};
use crate::sql::spatial::{Nearest, SpatialDialect, SqlShape};

/// This finds PostGIS from version 3 on, if its names need no schema before them.
pub(super) const IS_INSTALLED: &str = "
    SELECT EXISTS (SELECT FROM pg_extension e JOIN pg_type t ON t.typnamespace = e.extnamespace
        WHERE extname = 'postgis' AND extversion !~ '^[012][.]' AND typname = 'geometry'
        AND pg_type_is_visible(t.oid))";

pub(super) struct PostGis;

impl SpatialDialect for PostGis {
    fn relation(&self, relation: Relation, shapes: &[SqlShape; 2]) -> Option<Scalar> {
        let both @ [a, b] = &operands(shapes)?;
        let is_fit = |it: &Operand<'_>| {
            it.kinds != Kinds::Any
                && it.constant().is_none_or(|it| it.is_valid() && it.bounds().is_some())
        };
        (a.system.is_like(b.system) && both.iter().all(is_fit)).then_some(())?;
        // Two empty shapes are equal, but an index would not pair them.
        (relation != Relation::Equals || with_constant(both).is_some()).then_some(())?;
        // PostGIS refuses two SRIDs, even where the literals say that they mean the same.
        let srid = both.iter().find(|it| it.constant().is_none())?.srid.unwrap_or(Srid(0));
        let call = |[a, b]: [String; 2]| match relation {
            Relation::Pattern(cells) => {
                format!("ST_Relate({a}, {b}, '{}')", String::from_utf8_lossy(&cells))
            }
            named => format!("ST_{named:?}({a}, {b})"),
        };
        // PostGIS may raise on a shape that is not valid.
        let guarded = |shapes: [String; 2], is_checked: fn(&Operand<'_>) -> bool| {
            let checked = both.iter().zip(&shapes).filter(|(it, _)| is_checked(it));
            let tests = Vec::from_iter(checked.map(|(_, sql)| format!("ST_IsValid({sql}, 0)")));
            match tests.is_empty() {
                true => call(shapes),
                false => format!("CASE WHEN {} THEN {} END", tests.join(" AND "), call(shapes)),
            }
        };
        let exact =
            guarded(both.each_ref().map(|it| it.normalised(srid)), |it| it.constant().is_none());
        let mut result = scalar(exact, Type::Bool, shapes);
        if relation.implies_contact() {
            let stored = both.each_ref().map(|it| it.geometry(srid));
            let mut tests = index_tests(relation, both, srid);
            match (relation, a.kinds, b.kinds) {
                // PostGIS finds a point in any polygon without raising, so the polygon's validity
                // can be a condition of its own, which a join tests only once.
                (Relation::Within | Relation::Intersects, Kinds::Points, Kinds::Polygons)
                | (Relation::Contains | Relation::Intersects, Kinds::Polygons, Kinds::Points)
                    if a.constant().or(b.constant()).is_none() =>
                {
                    let polygon = &stored[usize::from(a.kinds == Kinds::Points)];
                    tests.extend([call(stored.clone()), format!("ST_IsValid({polygon}, 0)")]);
                }
                (Relation::Pattern(_) | Relation::Equals, ..) => tests.push(result.to_string()),
                _ => tests.push(guarded(stored, |it| {
                    it.constant().is_none() && it.kinds != Kinds::Points
                })),
            }
            result.filter = Some(format!("({})", tests.join(" AND ")).into());
        }
        Some(result)
    }

    fn distance(&self, shapes: &[SqlShape; 2], unit: Unit) -> Option<Scalar> {
        let metres = distance::metres(&distance::measurable(shapes)?);
        let sql = match unit.metres()? {
            1.0 => metres,
            divisor => format!("({metres} / CAST({divisor} AS float8))"),
        };
        Some(Scalar { bounds: Bounds::new(11, 20), ..scalar(sql, Type::Double, shapes) })
    }

    fn within_distance(&self, shapes: &[SqlShape; 2], near: Proximity) -> Option<String> {
        distance::within(&distance::measurable(shapes)?, near)
    }

    fn in_boxes(&self, shape: &SqlShape, boxes: &[Rect]) -> Option<Scalar> {
        Some(scalar(Operand::of(shape)?.in_boxes(boxes)?, Type::Bool, std::slice::from_ref(shape)))
    }

    fn nearest(&self, shapes: &[SqlShape; 2], rows: &str, count: u64) -> Option<Nearest> {
        let tests = distance::nearest(&distance::measurable(shapes)?, rows, count)?;
        let [near, empty] = tests.map(|sql| scalar(sql, Type::Bool, shapes));
        Some(Nearest { near, empty })
    }
}

fn operands(shapes: &[SqlShape; 2]) -> Option<[Operand<'_>; 2]> {
    Some([Operand::of(&shapes[0])?, Operand::of(&shapes[1])?])
}

fn scalar(sql: String, ty: Type, shapes: &[SqlShape]) -> Scalar {
    let columns = shapes.iter().flat_map(|shape| match shape {
        SqlShape::Column(column, _) => std::slice::from_ref(column),
        SqlShape::Point(coordinates, _) => coordinates,
        SqlShape::Constant(_) => &[],
    });
    Scalar::over(sql, ty, Bounds::of_type(ty), columns)
}

/// Lists tests that indexes serve, and that the shapes pass if they are in the relation.
fn index_tests(relation: Relation, both: &[Operand<'_>; 2], srid: Srid) -> Vec<String> {
    let [a, b] = both;
    let Some((column, constant)) = with_constant(both) else {
        // The function's own index test applies only where no CASE or cast stands around it.
        let is_hidden = a.srid != Some(srid) || b.srid != Some(srid) || !is_bare(relation, a, b);
        return Vec::from_iter(is_hidden.then(|| format!("{} && {}", a.stored(), b.stored())));
    };
    let is_hidden =
        column.srid != Some(srid) || !column.is_geometry_column() || !is_bare(relation, a, b);
    let target = Target { srid: column.system, has_only_points: false, is_first: true };
    let boxes = Proximity::Related(relation).boxes([constant], target).filter(|_| is_hidden);
    Vec::from_iter(boxes.and_then(|boxes| column.in_boxes(&boxes)))
}

/// Whether the filter for a relation calls its function with no guard around it.
fn is_bare(relation: Relation, a: &Operand<'_>, b: &Operand<'_>) -> bool {
    let needs_no_guard = |it: &&Operand<'_>| it.constant().is_some() || it.kinds == Kinds::Points;
    !matches!(relation, Relation::Pattern(_) | Relation::Equals)
        && [a, b].iter().all(needs_no_guard)
}

/// Returns the operand that is no constant and the other's shape, if one of them is a constant.
fn with_constant<'o, 's>([a, b]: &'o [Operand<'s>; 2]) -> Option<(&'o Operand<'s>, &'s Shape)> {
    b.constant().map(|constant| (a, constant)).or_else(|| Some((b, a.constant()?)))
}
