//! Finds classes and properties by the words of their names, labels and comments.

use ontolake_catalog::rdf::{local_name, shortest_local_name};
use ontolake_sparql::vocabulary::Entity;
use oxrdf::NamedNode;
use serde_json::{Value, json};

use crate::graph::Graph;

/// Only this many words of a search count.
const MOST_WORDS: usize = 32;
/// Words of this Jaro-Winkler similarity are taken for forms of one word, as "city" and "cities".
const SIMILAR: f64 = 0.82;

/// A class or a property.
#[derive(Clone, Copy)]
pub(super) struct Term<'a> {
    pub iri: &'a NamedNode,
    pub entity: &'a Entity,
    pub is_class: bool,
}

pub(super) fn all_terms(graph: &Graph) -> impl Iterator<Item = Term<'_>> {
    let vocabulary = graph.engine.compiler.vocabulary();
    let term = |is_class| move |(iri, entity)| Term { iri, entity, is_class };
    vocabulary.classes.iter().map(term(true)).chain(vocabulary.properties.iter().map(term(false)))
}

/// Writes an IRI as a query on the graph may have it, with a prefix if it can.
pub(super) fn written(graph: &Graph, iri: &str) -> String {
    let prefixes = graph.engine.prefixes.iter().map(|(name, space)| (&**name, &**space));
    let is_plain = |local: &str| {
        !local.starts_with('-')
            && local.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c))
    };
    let found = shortest_local_name(iri, prefixes, is_plain);
    found.map_or_else(|| format!("<{iri}>"), |(name, local)| format!("{name}:{local}"))
}

impl Term<'_> {
    pub fn summary(self, graph: &Graph) -> Value {
        let mut summary = json!({
            "name": written(graph, self.iri.as_str()),
            "iri": self.iri.as_str(),
            "kind": if self.is_class { "class" } else { "property" },
        });
        for (key, text) in [("label", self.entity.label()), ("comment", self.entity.comment())] {
            text.into_iter().for_each(|text| summary[key] = text.into());
        }
        summary
    }

    /// Rates how well the term fits the words. Its name and label count more than its other texts,
    /// and a short name more than a long one.
    fn score(self, wanted: &[String]) -> f64 {
        let names = [local_name(self.iri.as_str())].into_iter().chain(self.entity.label());
        let names = Vec::from_iter(names.map(words));
        let others = self.entity.annotations.iter().flat_map(|(_, text)| words(text.value()));
        let others = Vec::from_iter(others);
        let of_word = |word: &String| {
            let in_name =
                |name: &Vec<String>| likeness(word, name) * (2.0 + 1.0 / name.len().max(1) as f64);
            names.iter().map(in_name).fold(likeness(word, &others), f64::max)
        };
        wanted.iter().map(of_word).sum()
    }
}

/// Gives the similarity of a word to the nearest of `others`, or 0 if none is near.
fn likeness(word: &str, others: &[String]) -> f64 {
    let each = others.iter().map(|other| strsim::jaro_winkler(word, other));
    each.filter(|it| *it >= SIMILAR).fold(0.0, f64::max).powi(4)
}

/// Cuts a text into words in lower case, also where a capital follows a small letter.
fn words(text: &str) -> Vec<String> {
    let (mut spaced, mut last) = (String::new(), ' ');
    for character in text.chars() {
        spaced.extend((last.is_lowercase() && character.is_uppercase()).then_some(' '));
        spaced.extend(character.to_lowercase());
        last = character;
    }
    let words = spaced.split(|c: char| !c.is_alphanumeric());
    words.filter(|word| !word.is_empty()).map(str::to_owned).collect()
}

/// Lists the terms that fit a text, best first. A text without words fits all of them.
pub(super) fn matching<'a>(graph: &'a Graph, text: &str) -> Vec<Term<'a>> {
    let mut wanted = words(&text[..text.floor_char_boundary(MOST_WORDS * 32)]);
    wanted.truncate(MOST_WORDS);
    let scored = all_terms(graph).map(|term| (term.score(&wanted), term));
    let mut found = Vec::from_iter(scored.filter(|(score, _)| *score > 0.0 || wanted.is_empty()));
    found.sort_by(|a, b| b.0.total_cmp(&a.0));
    found.into_iter().map(|(_, term)| term).collect()
}

/// Describes the first `most` terms that fit a text, and tells how many fit.
pub fn search_terms(graph: &Graph, text: &str, most: usize) -> Value {
    let found = matching(graph, text);
    let terms: Value = found.iter().take(most).map(|term| term.summary(graph)).collect();
    json!({"terms": terms, "total": found.len(), "truncated": found.len() > most})
}
