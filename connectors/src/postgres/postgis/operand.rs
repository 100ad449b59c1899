//! Writes one shape in the forms that PostGIS's functions and indexes take.

use ontolake_catalog::spatial::{Kinds, Srid};
use ontolake_catalog::value::Type;
use ontolake_geometry::{Rect, Shape};

use crate::sql::scalar::Scalar;
use crate::sql::spatial::SqlShape;

pub(super) struct Operand<'s> {
    shape: &'s SqlShape,
    /// The shape as it is stored, or as an index on an expression would have it.
    sql: String,
    /// The SRID that `sql` has in every row, if that is known.
    pub srid: Option<Srid>,
    /// The system that the shape's literal has.
    pub system: Srid,
    pub kinds: Kinds,
    /// Whether `sql` has the type `geography`.
    pub is_geodetic: bool,
}

impl<'s> Operand<'s> {
    pub fn of(shape: &'s SqlShape) -> Option<Operand<'s>> {
        let stored = |system: Srid| if system == Srid::CRS84 { Srid::EPSG_4326 } else { system };
        let (sql, srid, system, kinds) = match shape {
            SqlShape::Column(column, format) => {
                let (declared, sql) = (column.geometry?, column.stored.as_ref()?.sql.clone());
                let system = format.srid.filter(|_| !format.is_swapped)?;
                (sql, declared.srid, system, declared.kinds)
            }
            SqlShape::Point([x, y], system) => {
                // A cast raises beyond the range of a double, and an SRID has at most six digits.
                let fits = |it: &Scalar| it.ty != Type::Decimal || it.bounds.fits_double();
                let srid =
                    Some(stored(*system)).filter(|it| it.0 < 900_000 && fits(x) && fits(y))?;
                let sql = format!("ST_SetSRID(ST_MakePoint({x}, {y}), {})", srid.0);
                (sql, Some(srid), *system, Kinds::Points)
            }
            SqlShape::Constant(shape) => (
                format!("CAST('{}' AS geometry)", shape.to_wkb()),
                None,
                shape.srid(),
                shape.kinds(),
            ),
        };
        let is_geodetic = matches!(shape, SqlShape::Column(it, _) if it.geometry?.is_geodetic);
        Some(Operand { shape, sql, srid, system, kinds, is_geodetic })
    }

    pub fn constant(&self) -> Option<&'s Shape> {
        if let SqlShape::Constant(shape) = self.shape { Some(shape) } else { None }
    }

    pub fn is_geometry_column(&self) -> bool {
        matches!(self.shape, SqlShape::Column(..)) && !self.is_geodetic
    }

    /// Writes the shape as a `geometry`, with whatever SRID it has.
    pub fn stored(&self) -> String {
        if self.is_geodetic { format!("CAST({} AS geometry)", self.sql) } else { self.sql.clone() }
    }

    /// Writes the shape as a `geometry` that has this SRID and the same coordinates.
    pub fn geometry(&self, srid: Srid) -> String {
        match self.srid == Some(srid) {
            true => self.stored(),
            false => format!("ST_SetSRID({}, {})", self.stored(), srid.0),
        }
    }

    /// Is like `geometry`, but gives the empty point for one that has NaN as a coordinate.
    pub fn normalised(&self, srid: Srid) -> String {
        let geometry = self.geometry(srid);
        match self.coordinates() {
            Some([x, y]) => {
                let empty = format!("CAST('SRID={};POINT EMPTY' AS geometry)", srid.0);
                format!("CASE WHEN {x} = 'NaN' OR {y} = 'NaN' THEN {empty} ELSE {geometry} END")
            }
            None => geometry,
        }
    }

    /// Writes the shape as a `geography` on WGS 84.
    pub fn geography(&self) -> String {
        match self.is_geodetic && self.srid == Some(Srid::EPSG_4326) {
            true => self.sql.clone(),
            false => format!("CAST({} AS geography)", self.geometry(Srid::EPSG_4326)),
        }
    }

    /// Writes the two coordinates of a point that is no constant. They are NULL if it is empty.
    pub fn coordinates(&self) -> Option<[String; 2]> {
        let has_points = self.kinds == Kinds::Points && self.constant().is_none();
        has_points.then(|| ["ST_X", "ST_Y"].map(|axis| format!("{axis}({})", self.stored())))
    }

    /// Writes a test that a shape which is not NULL is empty.
    pub fn is_empty(&self) -> String {
        match self.coordinates() {
            Some([x, y]) => format!("COALESCE({x} = 'NaN' OR {y} = 'NaN', TRUE)"),
            None => format!("ST_IsEmpty({})", self.stored()),
        }
    }

    /// Writes a test that indexes serve, and that holds where the bounding box meets one of `boxes`.
    pub fn in_boxes(&self, boxes: &[Rect]) -> Option<String> {
        let sql = &self.sql;
        let test = |bounds: &Rect| {
            let [west, south, east, north] = sides(bounds);
            let meets = format!("{sql} && ST_MakeEnvelope({west}, {south}, {east}, {north})");
            match self.shape {
                // An index on either column serves too.
                SqlShape::Point([x, y], _) => Some(format!(
                    "{meets} AND {x} BETWEEN {} AND {} AND {y} BETWEEN {} AND {}",
                    west - MARGIN,
                    east + MARGIN,
                    south - MARGIN,
                    north + MARGIN
                )),
                _ if !self.is_geodetic => Some(meets),
                // An index on `geography` knows only circles on the globe, and arcs.
                _ if self.kinds == Kinds::Points => {
                    let (centre, metres) = Shape::circle_around(*bounds)?;
                    let centre = format!(
                        "ST_SetSRID(ST_MakePoint({}, {}), {})",
                        centre.x, centre.y, self.srid?.0
                    );
                    Some(format!("ST_DWithin({sql}, CAST({centre} AS geography), {metres}, FALSE)"))
                }
                _ => Some(format!(
                    "{} && ST_MakeEnvelope({west}, {south}, {east}, {north})",
                    self.stored()
                )),
            }
        };
        Some(format!("({})", boxes.iter().map(test).collect::<Option<Vec<_>>>()?.join(" OR ")))
    }
}

/// A decimal just outside a box may round to a double on its edge.
const MARGIN: f64 = 1.0 / 1_048_576.0;

fn sides(bounds: &Rect) -> [f64; 4] {
    [bounds.min().x, bounds.min().y, bounds.max().x, bounds.max().y]
}
