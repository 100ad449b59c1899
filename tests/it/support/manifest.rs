//! The RDF files in which W3C suites list their tests and some of their results.

use std::path::{Path, PathBuf};

use oxrdf::{Quad, Term};
use oxrdfio::{RdfFormat, RdfParser};
use url::Url;

pub fn url_of(path: &Path) -> String {
    Url::from_file_path(path).unwrap().into()
}

/// An IRI or a literal's text.
pub fn text_of(term: &Term) -> &str {
    match term {
        Term::NamedNode(iri) => iri.as_str(),
        Term::Literal(literal) => literal.value(),
        other => panic!("{other} has no text"),
    }
}

pub fn path_of(term: &Term) -> PathBuf {
    Url::parse(text_of(term)).unwrap().to_file_path().unwrap()
}

/// The part of an IRI after its last `#` or `/`.
pub fn local_name(iri: &str) -> &str {
    iri.rsplit(['#', '/']).next().unwrap()
}

pub fn quads(path: &Path) -> Vec<Quad> {
    let format = RdfFormat::from_extension(path.extension().unwrap().to_str().unwrap()).unwrap();
    let parser = RdfParser::from_format(format).rename_blank_nodes().with_base_iri(url_of(path));
    let quads: Result<_, _> = parser.unwrap().for_slice(&super::read(path)).collect();
    quads.unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}

/// Properties and classes go by their local names, which do not collide in these files.
pub struct Manifest(pub Vec<Quad>);

impl Manifest {
    pub fn all(&self, subject: &Term, property: &str) -> Vec<&Term> {
        let matches = |quad: &&Quad| {
            subject.as_ref() == quad.subject.as_ref().into()
                && local_name(quad.predicate.as_str()) == property
        };
        self.0.iter().filter(matches).map(|quad| &quad.object).collect()
    }

    pub fn get(&self, subject: &Term, property: &str) -> Option<&Term> {
        self.all(subject, property).first().copied()
    }

    pub fn one(&self, subject: &Term, property: &str) -> &Term {
        self.get(subject, property).unwrap_or_else(|| panic!("{subject} has no {property}"))
    }

    pub fn instances(&self, class: &str) -> Vec<Term> {
        let matches = |quad: &&Quad| {
            quad.predicate == oxrdf::vocab::rdf::TYPE
                && matches!(&quad.object, Term::NamedNode(iri) if local_name(iri.as_str()) == class)
        };
        self.0.iter().filter(matches).map(|quad| quad.subject.clone().into()).collect()
    }

    pub fn list<'a>(&'a self, head: &'a Term) -> Vec<&'a Term> {
        let cells = std::iter::successors(Some(head), |cell| self.get(cell, "rest"));
        cells.filter_map(|cell| self.get(cell, "first")).collect()
    }
}
