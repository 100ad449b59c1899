//! Names the units of measure, from the OGC's vocabulary and from QUDT.

use ontolake_catalog::spatial::UOM;

const QUDT: &str = "http://qudt.org/vocab/unit/";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unit {
    /// A length of this many metres.
    Length(f64),
    /// An area of this many square metres.
    Area(f64),
    /// An angle of this many degrees.
    Angle(f64),
}

impl Unit {
    pub const METRE: &str = "http://www.opengis.net/def/uom/OGC/1.0/metre";

    pub fn named(iri: &str) -> Option<Unit> {
        Some(match iri.strip_prefix(UOM).or_else(|| iri.strip_prefix(QUDT))? {
            "metre" | "meter" | "M" => Unit::Length(1.0),
            "kilometre" | "kilometer" | "KiloM" => Unit::Length(1000.0),
            "centimetre" | "centimeter" | "CentiM" => Unit::Length(0.01),
            "millimetre" | "millimeter" | "MilliM" => Unit::Length(0.001),
            "foot" | "FT" => Unit::Length(0.3048),
            "yard" | "YD" => Unit::Length(0.9144),
            "mile" | "statuteMile" | "MI" => Unit::Length(1609.344),
            "nauticalMile" | "MI_N" => Unit::Length(1852.0),
            "squareMetre" | "squareMeter" | "M2" => Unit::Area(1.0),
            "squareKilometre" | "squareKilometer" | "KiloM2" => Unit::Area(1e6),
            "hectare" | "HA" => Unit::Area(1e4),
            "acre" | "AC" => Unit::Area(4_046.856_422_4),
            "degree" | "DEG" => Unit::Angle(1.0),
            "radian" | "RAD" => Unit::Angle(1.0_f64.to_degrees()),
            _ => return None,
        })
    }

    pub fn metres(self) -> Option<f64> {
        match self {
            Unit::Length(metres) => Some(metres),
            _ => None,
        }
    }

    /// A unit of length stands for its square where an area is asked for.
    pub fn square_metres(self) -> Option<f64> {
        match self {
            Unit::Length(metres) => Some(metres * metres),
            Unit::Area(square_metres) => Some(square_metres),
            Unit::Angle(_) => None,
        }
    }
}
