//! Applies Ontop's `a obda:isCanonicalIRIOf b`, which puts `a` in place of `b` in every triple.

use oxrdf::vocab::rdf;

use super::assertion::{Assertion, constant_iri};
use crate::iq::Var;
use crate::shape::{self, Term};

const IS_CANONICAL_IRI_OF: &str = "https://w3id.org/obda/vocabulary#isCanonicalIRIOf";

fn has(assertion: &Assertion, predicate: &str) -> bool {
    constant_iri(&assertion.predicate).is_some_and(|own| own == *predicate)
}

pub(super) fn is_link(assertion: &Assertion) -> bool {
    has(assertion, IS_CANONICAL_IRI_OF)
}

/// A subject or object that a link's object can match is joined with the links, so a row that
/// has no link gives no triple. The links themselves are not in the graph.
pub(super) fn canonicalised(assertions: Vec<Assertion>) -> Vec<Assertion> {
    let (links, rest): (Vec<_>, Vec<_>) = assertions.into_iter().partition(is_link);
    if links.is_empty() {
        return rest;
    }
    let subjects = rest.into_iter().flat_map(|each| replaced(each, |it| &mut it.subject, &links));
    let objects = |each: Assertion| match has(&each, rdf::TYPE.as_str()) {
        true => vec![each],
        false => replaced(each, |it| &mut it.object, &links),
    };
    subjects.flat_map(objects).collect()
}

fn replaced(
    mut assertion: Assertion,
    position: fn(&mut Assertion) -> &mut Term,
    links: &[Assertion],
) -> Vec<Assertion> {
    let own = position(&mut assertion).clone();
    let first_free = assertion.rows.input_vars().last().map_or(0, |var| var.id + 1);
    let joined = |link: &Assertion| {
        let (mut joined, mut link) = (assertion.clone(), link.clone());
        let shift = &mut |var: Var| Var { id: var.id + first_free, ..var };
        link.rows.rename(shift);
        link.nodes_mut().for_each(|term| term.rename(shift));
        joined.rows.inputs.append(&mut link.rows.inputs);
        joined.rows.filters.append(&mut link.rows.filters);
        joined.rows.filters.extend_from_slice(shape::same(&own, &link.object).conjuncts());
        *position(&mut joined) = link.subject;
        joined
    };
    let all: Vec<_> =
        links.iter().filter(|link| shape::overlap(&own, &link.object)).map(joined).collect();
    if all.is_empty() { vec![assertion] } else { all }
}
