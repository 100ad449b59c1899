//! Defines the kinds of RDF term, and the one-string form of a term whose kind varies by row.
//!
//! An encoded term is a header and then the lexical form. Two terms are the same
//! exactly when their encodings are, so joins and grouping need nothing special.

use std::sync::Arc;

use oxrdf::vocab::{rdf, xsd};
use oxrdf::{NamedNode, NamedNodeRef, TermRef};

/// Everything about a term but its lexical form.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Kind {
    Iri,
    Blank,
    Typed(NamedNode),
    /// A literal with this language tag, which is in lower case.
    Tagged(Arc<str>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KindRef<'a> {
    Iri,
    Blank,
    Typed(NamedNodeRef<'a>),
    Tagged(&'a str),
}

impl Kind {
    pub fn as_ref(&self) -> KindRef<'_> {
        match self {
            Kind::Iri => KindRef::Iri,
            Kind::Blank => KindRef::Blank,
            Kind::Typed(datatype) => KindRef::Typed(datatype.as_ref()),
            Kind::Tagged(tag) => KindRef::Tagged(tag),
        }
    }

    pub(crate) fn typed(datatype: NamedNodeRef<'_>) -> Kind {
        Kind::Typed(datatype.into_owned())
    }
}

impl<'a> KindRef<'a> {
    pub(crate) const STRING: KindRef<'static> = KindRef::Typed(xsd::STRING);

    pub fn into_owned(self) -> Kind {
        match self {
            KindRef::Iri => Kind::Iri,
            KindRef::Blank => Kind::Blank,
            KindRef::Typed(datatype) => Kind::typed(datatype),
            KindRef::Tagged(tag) => Kind::Tagged(tag.into()),
        }
    }

    pub fn datatype(self) -> Option<NamedNodeRef<'a>> {
        match self {
            KindRef::Typed(datatype) => Some(datatype),
            KindRef::Tagged(_) => Some(rdf::LANG_STRING),
            KindRef::Iri | KindRef::Blank => None,
        }
    }

    /// Whether this is a simple or language-tagged literal, as the string functions take.
    pub(crate) fn is_string(self) -> bool {
        self == KindRef::STRING || matches!(self, KindRef::Tagged(_))
    }
}

/// Encodes a term as one string. An empty `lexical` gives just the kind's header.
pub fn encode(kind: KindRef<'_>, lexical: &str) -> String {
    encoded_parts(kind, lexical).concat()
}

/// The header for a language tag from a column, which may be padded, empty or malformed.
pub(crate) fn language_header(tag: &str) -> String {
    match tag.trim_matches(' ').to_ascii_lowercase() {
        tag if tag.is_empty() => encode(KindRef::STRING, ""),
        // A space is escaped, since it would end the header. No valid tag has a space or a `%`.
        tag => encode(KindRef::Tagged(&tag.replace(' ', "%20")), ""),
    }
}

/// The language tag of an encoded term, if it has one that is not well formed.
pub(crate) fn malformed_tag(encoded: &str) -> Option<&str> {
    match decode(encoded).0 {
        KindRef::Tagged(tag) if oxilangtag::LanguageTag::parse(tag).is_err() => Some(tag),
        _ => None,
    }
}

/// Refuses a literal with a malformed tag that `mappings` built, with the message for the user.
pub(crate) fn check_tag(encoded: &str, mappings: &str) -> Result<(), String> {
    malformed_tag(encoded).map_or(Ok(()), |tag| {
        Err(format!(
            "mapping {mappings} gives the invalid language tag `{tag}`. Correct the value, or set \
             `terms.invalid_iri` to \"skip\""
        ))
    })
}

/// The pieces that [`encode`] joins.
pub fn encoded_parts<'a>(kind: KindRef<'a>, lexical: &'a str) -> [&'a str; 4] {
    match kind {
        KindRef::Iri => ["<", "", "", lexical],
        KindRef::Blank => ["_", "", "", lexical],
        KindRef::Typed(xsd::STRING) => ["\"", "", "", lexical],
        // A space can end the header, since neither an IRI nor a language tag holds one.
        KindRef::Typed(datatype) => ["^", datatype.as_str(), " ", lexical],
        KindRef::Tagged(tag) => ["@", tag, " ", lexical],
    }
}

/// Splits what [`encode`] gave into its kind and its lexical form.
pub fn decode(encoded: &str) -> (KindRef<'_>, &str) {
    let rest = encoded.get(1..).unwrap_or_default();
    let labelled = || rest.split_once(' ').unwrap_or((rest, ""));
    match encoded.as_bytes().first() {
        Some(b'<') => (KindRef::Iri, rest),
        Some(b'_') => (KindRef::Blank, rest),
        Some(b'^') => {
            let (datatype, lexical) = labelled();
            (KindRef::Typed(NamedNodeRef::new_unchecked(datatype)), lexical)
        }
        Some(b'@') => {
            let (tag, lexical) = labelled();
            (KindRef::Tagged(tag), lexical)
        }
        _ => (KindRef::STRING, rest),
    }
}

/// Splits a term into its kind and its lexical form.
pub fn split(term: TermRef<'_>) -> (KindRef<'_>, &str) {
    match term {
        TermRef::NamedNode(iri) => (KindRef::Iri, iri.as_str()),
        TermRef::BlankNode(node) => (KindRef::Blank, node.as_str()),
        TermRef::Literal(literal) => match literal.language() {
            Some(tag) => (KindRef::Tagged(tag), literal.value()),
            None => (KindRef::Typed(literal.datatype()), literal.value()),
        },
    }
}
