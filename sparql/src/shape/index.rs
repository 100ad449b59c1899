//! Finds the terms that can be the same as a given one, without comparing it with all of them.
//!
//! Two terms overlap only if the text before the first placeholder of one begins that of the other, and
//! likewise for the texts after their last placeholders. So sorting by either text brings them together.

use std::collections::BTreeSet;

use indexmap::IndexMap;

use super::segment::edge_text;
use super::{Term, overlap};
use crate::term;

/// Up to this many terms, comparing with each is faster than sorting them.
const MOST_UNSORTED: usize = 8;

pub(crate) struct TermIndex<'a> {
    terms: Vec<&'a Term>,
    /// The terms sorted by their leading and by their trailing text, unless they are few.
    sorted: Option<[Prefixes; 2]>,
}

/// A key, and the position of its term.
type Keyed = (Vec<u8>, usize);

struct Prefixes {
    keys: Vec<Keyed>,
    lengths: BTreeSet<usize>,
}

impl<'a> TermIndex<'a> {
    pub(crate) fn new(terms: impl IntoIterator<Item = &'a Term>) -> Self {
        let terms: Vec<&Term> = terms.into_iter().collect();
        let sorted = (terms.len() > MOST_UNSORTED).then(|| {
            let (heads, tails) = terms.iter().map(|term| keys(term).into()).unzip();
            [heads, tails].map(Prefixes::new)
        });
        TermIndex { terms, sorted }
    }

    /// Whether any of the terms can be the same as `term`.
    pub(crate) fn meets(&self, term: &Term) -> bool {
        self.overlapping(term).next().is_some()
    }

    /// The positions of the terms that can be the same as `term`, in no particular order.
    pub(crate) fn overlapping(&self, term: &Term) -> impl Iterator<Item = usize> {
        self.candidates(term).filter(move |at| overlap(term, self.terms[*at]))
    }

    fn candidates(&self, term: &Term) -> impl Iterator<Item = usize> {
        let count = |runs: &Vec<&[Keyed]>| runs.iter().map(|run| run.len()).sum::<usize>();
        let runs = self.sorted.as_ref().map(|[heads, tails]| {
            let [head, tail] = keys(term);
            std::cmp::min_by_key(heads.related(&head), tails.related(&tail), count)
        });
        let unsorted = if runs.is_none() { self.terms.len() } else { 0 };
        runs.into_iter().flatten().flatten().map(|(_, at)| *at).chain(0..unsorted)
    }
}

/// Builds the term's two sort keys: its kind, followed by its leading text or by its trailing text
/// backwards. Both are empty if the kind varies.
fn keys(term: &Term) -> [Vec<u8>; 2] {
    let Some(kind) = &term.kind else { return Default::default() };
    let kind = term::encode(kind.as_ref(), "");
    [
        kind.bytes().chain(edge_text(term.parts.first()).bytes()).collect(),
        kind.bytes().chain(edge_text(term.parts.last()).bytes().rev()).collect(),
    ]
}

impl Prefixes {
    fn new(keys: Vec<Vec<u8>>) -> Prefixes {
        let lengths = keys.iter().map(Vec::len).collect();
        let mut keys: Vec<Keyed> = keys.into_iter().zip(0..).collect();
        keys.sort_unstable();
        Prefixes { keys, lengths }
    }

    /// Finds the runs of keys that are a prefix of `key`, or that have it as a prefix.
    fn related(&self, key: &[u8]) -> Vec<&[Keyed]> {
        let run = |start: &[u8], belongs: fn(&[u8], &[u8]) -> bool| {
            let rest = &self.keys[self.keys.partition_point(|(own, _)| **own < *start)..];
            &rest[..rest.partition_point(|(own, _)| belongs(own, start))]
        };
        let shorter = self.lengths.range(..key.len()).map(|end| run(&key[..*end], <[u8]>::eq));
        shorter.chain([run(key, <[u8]>::starts_with)]).collect()
    }
}

/// Gives one term for each shape, with the notes that hold for all terms of that shape.
pub(crate) fn distinct<'a>(terms: impl Iterator<Item = &'a Term>) -> Vec<Term> {
    let mut found = IndexMap::new();
    for term in terms {
        found
            .entry(term.shape())
            .and_modify(|known: &mut Term| known.notes.merge(&term.notes))
            .or_insert_with(|| term.clone());
    }
    found.into_values().collect()
}

/// Numbers the terms so that those with different numbers are never the same.
/// Terms of one shape get one number, and the numbers count from 0 in order of appearance.
pub(crate) fn classes<'a>(terms: impl IntoIterator<Item = &'a Term>) -> Vec<usize> {
    let terms: Vec<&Term> = terms.into_iter().collect();
    if terms.iter().all(|term| term.has_shape_of(terms[0])) {
        return vec![0; terms.len()];
    }
    let mut shapes = IndexMap::new();
    let index_of = |term: &Term| {
        let entry = shapes.entry(term.shape());
        let index = entry.index();
        entry
            .and_modify(|known: &mut Term| known.notes.merge(&term.notes))
            .or_insert_with(|| term.clone());
        index
    };
    let indexes: Vec<usize> = terms.into_iter().map(index_of).collect();
    let labels = components(&TermIndex::new(shapes.values()));
    indexes.into_iter().map(|index| labels[index]).collect()
}

/// For each term, the number of its connected component in the graph of overlaps.
fn components(index: &TermIndex<'_>) -> Vec<usize> {
    let terms = &index.terms;
    let mut labels: Vec<Option<usize>> = vec![None; terms.len()];
    let (mut next, mut unlabelled) = (0, terms.len());
    for start in 0..terms.len() {
        if labels[start].is_some() {
            continue;
        }
        labels[start] = Some(next);
        unlabelled -= 1;
        let mut waiting = vec![start];
        while let Some(at) = waiting.pop().filter(|_| unlabelled > 0) {
            for other in index.candidates(terms[at]) {
                if labels[other].is_none() && overlap(terms[at], terms[other]) {
                    labels[other] = Some(next);
                    unlabelled -= 1;
                    waiting.push(other);
                }
            }
        }
        next += 1;
    }
    labels.into_iter().flatten().collect()
}

#[cfg(test)]
mod tests {
    use ontolake_catalog::value::Type;

    use super::*;
    use crate::iq::{Expr, Vars};
    use crate::shape::{Part, Spelling, tidy};
    use crate::term::Kind;

    #[test]
    fn the_index_finds_what_comparing_all_pairs_finds() {
        let placeholder = Expr::from(Vars::default().fresh(Type::Text));
        let texts = ["", "a", "a/", "ab", "a/b", "b", "é"].map(|text| Part::Text(text.into()));
        let mut terms = vec![Term::dynamic(placeholder.clone())];
        for kind in [Kind::Iri, Kind::Blank] {
            for head in &texts {
                terms.push(Term::new(Some(kind.clone()), vec![head.clone()]));
                for tail in &texts {
                    let middle = Part::Placeholder(placeholder.clone(), Spelling::Encoded);
                    let parts = tidy([head.clone(), middle, tail.clone()]);
                    terms.push(Term::new(Some(kind.clone()), parts));
                }
            }
        }
        let index = TermIndex::new(&terms);
        for term in &terms {
            let expected = (0..terms.len()).filter(|at| overlap(term, &terms[*at]));
            let mut found = Vec::from_iter(index.overlapping(term));
            found.sort_unstable();
            assert_eq!(found, Vec::from_iter(expected), "{term:?}");
        }
    }
}
