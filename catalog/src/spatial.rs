//! Defines the operations on shapes, and the columns that hold shapes.
//!
//! Between two operations a shape is a `Text`: its reference system and its well-known binary (WKB)
//! in hexadecimal. Its first coordinate is then always the longitude or the easting, whatever order
//! its literal has. The crate `ontolake-geometry` computes each operation.

use std::sync::Arc;

use oxrdf::NamedNodeRef;
use serde::{Deserialize, Serialize};

use crate::schema::Column;
use crate::value::Type;

pub const GEO: &str = "http://www.opengis.net/ont/geosparql#";
pub const GEOF: &str = "http://www.opengis.net/def/function/geosparql/";
pub const SF: &str = "http://www.opengis.net/ont/sf#";
pub const UOM: &str = "http://www.opengis.net/def/uom/OGC/1.0/";

/// These prefixes need no declaration, and a declaration may give them another meaning.
pub const SPATIAL_PREFIXES: [(&str, &str); 4] =
    [("geo", GEO), ("geof", GEOF), ("sf", SF), ("uom", UOM)];

pub const WKT_LITERAL: NamedNodeRef<'_> =
    NamedNodeRef::new_unchecked("http://www.opengis.net/ont/geosparql#wktLiteral");
pub const GEO_JSON_LITERAL: NamedNodeRef<'_> =
    NamedNodeRef::new_unchecked("http://www.opengis.net/ont/geosparql#geoJSONLiteral");

/// A coordinate reference system, by its EPSG code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Srid(pub u32);

impl Srid {
    /// Longitude and latitude on WGS 84, in that order. It has no EPSG code.
    pub const CRS84: Srid = Srid(0);
    /// The same as CRS84, but its literals have the latitude first.
    pub const EPSG_4326: Srid = Srid(4326);

    /// The system of a stored shape. Databases and files keep 4326 with the longitude first.
    pub fn as_stored(self) -> Srid {
        if self == Srid::EPSG_4326 { Srid::CRS84 } else { self }
    }

    /// Whether the two differ at most in the order in which their literals have the axes.
    pub fn is_like(self, other: Srid) -> bool {
        self.as_stored() == other.as_stored()
    }

    pub fn is_wgs84(self) -> bool {
        self.is_like(Srid::CRS84)
    }
}

/// An operation on shapes. Each gives NULL for a malformed argument.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Spatial {
    /// Reads the lexical form of a `geo:wktLiteral`.
    ReadWkt,
    ReadGeoJson,
    /// Reads a column's WKB, which is in hexadecimal.
    ReadWkb(Wkb),
    /// Makes a point of an easting and a northing of any numeric type. NaN gives the empty point.
    Point(Srid),
    WriteWkt,
    WriteGeoJson,
    /// Writes a column's WKB as WKT, or else passes the text on as it is.
    SpellWkb(Wkb),
    /// Tests two valid shapes, in the plane of the first one's system.
    Relate(Relation),
    /// Gives the DE-9IM matrix of two valid shapes, as nine characters.
    Matrix,
    /// Tests a matrix against a pattern.
    MatrixMatches,
    /// Tests that a shape's bounding box meets one of the boxes that follow it. Each box is four
    /// constant doubles: west, south, east and north.
    InBoxes,
    /// Takes two shapes and a unit's IRI. The distance to an empty shape is infinite.
    Distance,
    /// This and the next two take a shape and a unit's IRI.
    Length,
    Perimeter,
    Area,
    /// Takes a shape, a double and a unit's IRI.
    Buffer,
    /// Takes a shape and a system's IRI.
    Transform,
    /// Takes a collection and a double, which counts its members from 1.
    Member,
    Overlay(SetOperation),
    Derive(Derivation),
    /// Derives one shape from a list of shapes with commas between them.
    DeriveFromList(Derivation),
    Access(Accessor),
}

/// The way in which a column's WKB is read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Wkb {
    /// The system of every shape. Without it, each value names its own, or is in CRS84.
    pub srid: Option<Srid>,
    /// Whether the northing is stored before the easting.
    pub is_swapped: bool,
    /// Whether four bytes with the SRID stand before the WKB.
    pub has_srid_first: bool,
    pub has_only_points: bool,
}

/// A topological relation, as Simple Features Access defines it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Relation {
    /// The shapes cover the same points, which is also true of two empty shapes.
    Equals,
    Disjoint,
    Intersects,
    Touches,
    Crosses,
    Within,
    Contains,
    Overlaps,
    /// The DE-9IM matrix matches this pattern of `T`, `F`, `*`, `0`, `1` and `2`.
    Pattern([u8; 9]),
}

impl Relation {
    pub fn of_pattern(pattern: &str) -> Option<Relation> {
        let cells: [u8; 9] = pattern.to_ascii_uppercase().as_bytes().try_into().ok()?;
        cells.iter().all(|cell| b"TF*012".contains(cell)).then_some(Relation::Pattern(cells))
    }

    /// Whether shapes that are not empty must share a point to be in this relation.
    pub fn implies_contact(self) -> bool {
        match self {
            Relation::Disjoint => false,
            Relation::Pattern(cells) => [0, 1, 3, 4].iter().any(|at| !b"F*".contains(&cells[*at])),
            _ => true,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum SetOperation {
    Intersection,
    Union,
    Difference,
    SymmetricDifference,
}

/// A shape that is made from another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Derivation {
    Boundary,
    BoundingCircle,
    Centroid,
    ConcaveHull,
    ConvexHull,
    Envelope,
    /// The union of a collection's members.
    Union,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Accessor {
    CoordinateDimension,
    Dimension,
    /// Gives the IRI of the shape's class in Simple Features.
    GeometryType,
    Is3D,
    IsEmpty,
    IsMeasured,
    IsSimple,
    /// Gives the greatest coordinate on an axis. The axes are numbered from 0, in the order in
    /// which the shape's literal has them.
    Max(u8),
    Min(u8),
    NumGeometries,
    SpatialDimension,
    /// Gives the IRI of the shape's system.
    System,
}

impl Spatial {
    pub fn result_type(&self) -> Type {
        use Accessor as A;
        match self {
            Spatial::Relate(_) | Spatial::MatrixMatches | Spatial::InBoxes => Type::Bool,
            Spatial::Distance | Spatial::Length | Spatial::Perimeter | Spatial::Area => {
                Type::Double
            }
            Spatial::Access(A::Is3D | A::IsEmpty | A::IsMeasured | A::IsSimple) => Type::Bool,
            Spatial::Access(A::Max(_) | A::Min(_)) => Type::Double,
            Spatial::Access(A::GeometryType | A::System) => Type::Text,
            Spatial::Access(_) => Type::Int,
            _ => Type::Text,
        }
    }

    /// Whether the result is NULL only where an argument is.
    pub fn is_total(&self) -> bool {
        matches!(self, Spatial::WriteWkt | Spatial::SpellWkb(_))
    }
}

/// The shapes that a column of type `Text` stands for.
#[derive(Clone, Debug)]
pub enum Geometry {
    /// The column's text is WKB in hexadecimal.
    Wkb(GeometryType),
    /// The column's text is the WKT that the database prints for this other column.
    Printed(Arc<Column>),
    /// The connector reads the column as WKT. The SQL function `to_wkb` gives WKB in hexadecimal.
    Converted { declared: GeometryType, to_wkb: &'static str },
    /// The column's text is WKB, in a system that has no EPSG code.
    InUnknownSystem,
}

/// What a column's declared type says of its shapes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct GeometryType {
    /// The SRID of every shape, if the type fixes it.
    pub srid: Option<Srid>,
    pub kinds: Kinds,
    /// Whether the database takes edges to be arcs on the globe, as for the type `geography`.
    pub is_geodetic: bool,
    pub has_srid_first: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Kinds {
    Points,
    /// Each shape is a polygon or several.
    Polygons,
    /// Each shape is a line or several.
    Lines,
    MultiPoints,
    /// There may be collections and curves too.
    #[default]
    Any,
}

impl GeometryType {
    /// Gives the way to read the shapes as the column has them.
    pub fn wkb(self) -> Wkb {
        Wkb {
            srid: self.srid.map(Srid::as_stored),
            is_swapped: false,
            has_srid_first: self.has_srid_first,
            has_only_points: self.kinds == Kinds::Points,
        }
    }
}
