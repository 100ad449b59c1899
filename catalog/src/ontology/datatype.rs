//! Tells which datatypes' value spaces contain or overlap each other (OWL 2 Syntax, §4).

use oxrdf::NamedNodeRef;
use oxrdf::vocab::{rdf, rdfs};

use crate::rdf::{OWL, RDF, XSD};

fn builtin(datatype: NamedNodeRef<'_>) -> Option<&str> {
    [XSD, RDF, OWL].iter().find_map(|namespace| datatype.as_str().strip_prefix(namespace))
}

fn parent(name: &str) -> Option<&'static str> {
    Some(match name {
        "byte" => "short",
        "short" => "int",
        "int" => "long",
        "unsignedByte" => "unsignedShort",
        "unsignedShort" => "unsignedInt",
        "unsignedInt" => "unsignedLong",
        "unsignedLong" | "positiveInteger" => "nonNegativeInteger",
        "negativeInteger" => "nonPositiveInteger",
        "long" | "nonNegativeInteger" | "nonPositiveInteger" => "integer",
        "integer" => "decimal",
        "decimal" => "rational",
        "rational" => "real",
        "NCName" => "Name",
        "Name" | "NMTOKEN" | "language" => "token",
        "token" => "normalizedString",
        "normalizedString" => "string",
        "string" | "langString" => "PlainLiteral",
        "dateTimeStamp" => "dateTime",
        "dayTimeDuration" | "yearMonthDuration" => "duration",
        _ => return None,
    })
}

fn lineage(datatype: NamedNodeRef<'_>) -> impl Iterator<Item = &str> {
    std::iter::successors(builtin(datatype), |name| parent(name))
}

/// Whether each value of `datatype` lies in `range`.
pub fn is_within(datatype: NamedNodeRef<'_>, range: NamedNodeRef<'_>) -> bool {
    datatype == range
        || range == rdfs::LITERAL
        || lineage(datatype).any(|name| Some(name) == builtin(range))
}

/// Whether the range is one whose values are known.
pub fn is_judged(range: NamedNodeRef<'_>) -> bool {
    builtin(range).is_some() || range == rdfs::LITERAL
}

/// Whether some value of `datatype` may lie in `range`.
pub fn may_fit(datatype: NamedNodeRef<'_>, range: NamedNodeRef<'_>) -> bool {
    let is_tagged = |name| name == rdf::LANG_STRING;
    !is_judged(range)
        || datatype == rdfs::LITERAL
        || is_within(datatype, range)
        || is_within(range, datatype)
        || (!is_tagged(datatype) && !is_tagged(range))
            && lineage(datatype).last() == lineage(range).last()
}
