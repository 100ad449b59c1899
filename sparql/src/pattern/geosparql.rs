//! Translates GeoSPARQL's functions, and its properties for the relations between shapes.

use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::ontology::Role;
use ontolake_catalog::spatial::{Accessor, Derivation, GEO, GEOF, Relation, SetOperation, Spatial};
use ontolake_geometry::{Unit, system_named};
use oxrdf::{NamedNode, Term};

use super::translate::{Result, Translator, unsupported};
use super::{Form, Formula, Pattern, Slot};
use crate::reasoning::Fact;

const AGGREGATES: [(&str, Derivation); 6] = [
    ("aggBoundingBox", Derivation::Envelope),
    ("aggBoundingCircle", Derivation::BoundingCircle),
    ("aggCentroid", Derivation::Centroid),
    ("aggConcaveHull", Derivation::ConcaveHull),
    ("aggConvexHull", Derivation::ConvexHull),
    ("aggUnion", Derivation::Union),
];
/// The datatypes of the formats that are not read.
const OTHER_FORMATS: [&str; 3] = ["gmlLiteral", "kmlLiteral", "dggsLiteral"];

/// What an operation takes as one of its arguments.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Parameter {
    Shape,
    Number,
    Pattern,
    Unit,
    System,
}

pub(crate) fn parameters(operation: &Spatial) -> &'static [Parameter] {
    use Parameter::{Number, Pattern, Shape, System, Unit};
    match operation {
        Spatial::Relate(_) | Spatial::Matrix | Spatial::Overlay(_) => &[Shape, Shape],
        // Its first argument is the matrix of the two shapes.
        Spatial::MatrixMatches => &[Shape, Shape, Pattern],
        Spatial::Distance => &[Shape, Shape, Unit],
        Spatial::Length | Spatial::Perimeter | Spatial::Area => &[Shape, Unit],
        Spatial::Buffer => &[Shape, Number, Unit],
        Spatial::Transform => &[Shape, System],
        Spatial::Member => &[Shape, Number],
        _ => &[Shape],
    }
}

pub(super) fn aggregate_names() -> impl Iterator<Item = String> {
    AGGREGATES.iter().map(|(name, _)| format!("{GEOF}{name}"))
}

pub(crate) fn spatial_aggregate(iri: &NamedNode) -> Option<Derivation> {
    let name = iri.as_str().strip_prefix(GEOF)?;
    AGGREGATES.iter().find(|(own, _)| *own == name).map(|(_, derivation)| *derivation)
}

/// Looks up a relation by the local name of its function and of its property (GeoSPARQL 1.1 §7).
fn relation(name: &str) -> Option<Relation> {
    Some(match name {
        "sfEquals" | "ehEquals" | "rcc8eq" => Relation::Equals,
        "sfDisjoint" | "ehDisjoint" => Relation::Disjoint,
        "sfIntersects" => Relation::Intersects,
        "sfTouches" | "ehMeet" => Relation::Touches,
        "sfCrosses" => Relation::Crosses,
        "sfWithin" => Relation::Within,
        "sfContains" => Relation::Contains,
        "sfOverlaps" => Relation::Overlaps,
        _ => Relation::Pattern(*match name {
            "ehOverlap" => b"T*T***T**",
            "ehCovers" => b"T*TFT*FF*",
            "ehCoveredBy" => b"TFF*TFT**",
            "ehInside" => b"TFF*FFT**",
            "ehContains" => b"T*TFF*FF*",
            "rcc8dc" => b"FFTFFTTTT",
            "rcc8ec" => b"FFTFTTTTT",
            "rcc8po" => b"TTTTTTTTT",
            "rcc8tpp" => b"TFFTTFTTT",
            "rcc8tppi" => b"TTTFTTFFT",
            "rcc8ntpp" => b"TFFTFFTTT",
            "rcc8ntppi" => b"TTTFFTFFT",
            _ => return None,
        }),
    })
}

/// Returns the relation that a property such as `geo:sfWithin` stands for.
pub(crate) fn spatial_relation(property: &NamedNode) -> Option<Relation> {
    relation(property.as_str().strip_prefix(GEO)?)
}

/// Looks up a function by its local name and its number of arguments.
fn operation(name: &str, arity: usize) -> Option<Spatial> {
    Some(match name {
        "relate" if arity == 2 => Spatial::Matrix,
        "relate" => Spatial::MatrixMatches,
        "distance" | "metricDistance" => Spatial::Distance,
        "length" | "metricLength" => Spatial::Length,
        "perimeter" | "metricPerimeter" => Spatial::Perimeter,
        "area" | "metricArea" => Spatial::Area,
        "buffer" | "metricBuffer" => Spatial::Buffer,
        "transform" => Spatial::Transform,
        "geometryN" => Spatial::Member,
        "asWKT" => Spatial::WriteWkt,
        "asGeoJSON" => Spatial::WriteGeoJson,
        "intersection" => Spatial::Overlay(SetOperation::Intersection),
        "union" => Spatial::Overlay(SetOperation::Union),
        "difference" => Spatial::Overlay(SetOperation::Difference),
        "symDifference" => Spatial::Overlay(SetOperation::SymmetricDifference),
        "boundary" => Spatial::Derive(Derivation::Boundary),
        "boundingCircle" => Spatial::Derive(Derivation::BoundingCircle),
        "centroid" => Spatial::Derive(Derivation::Centroid),
        "concaveHull" => Spatial::Derive(Derivation::ConcaveHull),
        "convexHull" => Spatial::Derive(Derivation::ConvexHull),
        "envelope" => Spatial::Derive(Derivation::Envelope),
        _ => return relation(name).map(Spatial::Relate).or(accessor(name).map(Spatial::Access)),
    })
}

/// Whether the function is one of GeoSPARQL's that takes a shape at this position.
pub(crate) fn takes_shape(function: &NamedNode, arity: usize, at: usize) -> bool {
    let operation = function.as_str().strip_prefix(GEOF).and_then(|name| operation(name, arity));
    operation.is_some_and(|it| parameters(&it).get(at) == Some(&Parameter::Shape))
}

fn accessor(name: &str) -> Option<Accessor> {
    Some(match name {
        "coordinateDimension" => Accessor::CoordinateDimension,
        "dimension" => Accessor::Dimension,
        "geometryType" => Accessor::GeometryType,
        "getSRID" => Accessor::System,
        "is3D" => Accessor::Is3D,
        "isEmpty" => Accessor::IsEmpty,
        "isMeasured" => Accessor::IsMeasured,
        "isSimple" => Accessor::IsSimple,
        "maxX" => Accessor::Max(0),
        "maxY" => Accessor::Max(1),
        "maxZ" => Accessor::Max(2),
        "minX" => Accessor::Min(0),
        "minY" => Accessor::Min(1),
        "minZ" => Accessor::Min(2),
        "numGeometries" => Accessor::NumGeometries,
        "spatialDimension" => Accessor::SpatialDimension,
        _ => return None,
    })
}

/// Translates a call of the function that has this local name.
pub(super) fn call(name: &str, mut args: Vec<Formula>) -> Result<Formula> {
    let operation = operation(name, args.len())
        .ok_or_else(|| unsupported(&format!("the function <{GEOF}{name}>")))?;
    let (parameters, is_metric) = (parameters(&operation), name.starts_with("metric"));
    let wanted = parameters.len() - usize::from(is_metric);
    if args.len() != wanted {
        let noun = if wanted == 1 { "argument" } else { "arguments" };
        let message = format!("the function geof:{name} takes {wanted} {noun}, not {}", args.len());
        let error = Diagnostic::error(message);
        return Err(match parameters.get(args.len()) {
            Some(Parameter::Unit) => error.hint("add a unit, such as `uom:metre`"),
            _ => error,
        });
    }
    args.extend(is_metric.then(|| Formula::Constant(NamedNode::new_unchecked(Unit::METRE).into())));
    for (parameter, arg) in parameters.iter().zip(&args) {
        if let Formula::Constant(constant) = arg {
            check_constant(&operation, *parameter, constant)?;
        }
    }
    Ok(Formula::Apply(Form::Spatial(operation), args))
}

/// Refuses by name a unit, a system or a format that is not known.
fn check_constant(operation: &Spatial, parameter: Parameter, constant: &Term) -> Result<()> {
    let (text, datatype) = match constant {
        Term::NamedNode(iri) => (iri.as_str(), None),
        Term::Literal(literal) => (literal.value(), literal.datatype().as_str().strip_prefix(GEO)),
        Term::BlankNode(_) => return Ok(()),
    };
    let fits = |unit: Unit| match operation {
        Spatial::Area => unit.square_metres().is_some(),
        _ => !matches!(unit, Unit::Area(_)),
    };
    match (parameter, datatype) {
        (Parameter::Unit, _) if !Unit::named(text).is_some_and(fits) => {
            Err(unsupported(&format!("the unit <{text}> for this measure"))
                .hint("use `uom:metre` or `uom:kilometre`, which for an area mean their squares"))
        }
        (Parameter::System, _) if system_named(text).is_none() => {
            Err(unsupported(&format!("the reference system <{text}>"))
                .hint("name it as <http://www.opengis.net/def/crs/EPSG/0/3857>"))
        }
        (Parameter::Shape, Some(format)) if OTHER_FORMATS.contains(&format) => {
            Err(unsupported(&format!("geo:{format}")).hint("write the shape as WKT or GeoJSON"))
        }
        _ => Ok(()),
    }
}

impl Translator<'_> {
    /// Builds the cases of the query rewrite rule for a relation (GeoSPARQL 1.1 §13). Each end is a
    /// geometry, or a feature that stands for its default geometry.
    pub(super) fn related(&mut self, relation: Relation, ends: &[Slot]) -> Result<Vec<Pattern>> {
        let mut cases = Vec::new();
        for are_features in [[false, false], [false, true], [true, false], [true, true]] {
            let (mut inputs, mut shapes) = (Vec::new(), Vec::new());
            for (end, is_feature) in ends.iter().zip(are_features) {
                let mut geometry = end.clone();
                if is_feature {
                    geometry = Slot::Variable(self.fresh());
                    let links = ["hasDefaultGeometry", "defaultGeometry"];
                    inputs.push(self.either(links, [end, &geometry])?);
                }
                let shape = Slot::Variable(self.fresh());
                inputs.push(self.either(["asWKT", "asGeoJSON"], [&geometry, &shape])?);
                shapes.push(shape.formula());
            }
            let test = Formula::Apply(Form::Spatial(Spatial::Relate(relation)), shapes);
            cases.push(Pattern::join(inputs).filter(test));
        }
        Ok(cases)
    }

    /// Matches the triples of two of GeoSPARQL's properties.
    fn either(&mut self, names: [&str; 2], [from, to]: [&Slot; 2]) -> Result<Pattern> {
        let role = |name: &str| Role::new(NamedNode::new_unchecked(format!("{GEO}{name}")));
        let [a, b] = names.map(|name| self.fact(&Fact::link(role(name), from, to)));
        Ok(Pattern::union([a?, b?]))
    }
}
