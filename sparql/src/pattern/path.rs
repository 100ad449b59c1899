//! Property paths (SPARQL 1.1 §18.4).

use spargebra::algebra::PropertyPathExpression as Path;

use super::translate::Translator;
use super::{Closure, Formula, Name, Pattern, Slot};

/// Whether the path leads from a term to itself, also from one that is not in the graph.
fn is_reflexive(path: &Path) -> bool {
    match path {
        Path::ZeroOrMore(_) | Path::ZeroOrOne(_) => true,
        Path::Reverse(inner) | Path::OneOrMore(inner) => is_reflexive(inner),
        Path::Alternative(a, b) => is_reflexive(a) || is_reflexive(b),
        Path::NamedNode(_) | Path::Sequence(..) | Path::NegatedPropertySet(_) => false,
    }
}

/// A path whose repetition is that of `path`, apart from the empty walk.
fn step(path: &Path) -> Path {
    match path {
        Path::ZeroOrMore(inner) | Path::ZeroOrOne(inner) | Path::OneOrMore(inner) => step(inner),
        Path::Reverse(inner) => Path::Reverse(Box::new(step(inner))),
        Path::Alternative(a, b) => Path::Alternative(Box::new(step(a)), Box::new(step(b))),
        Path::NamedNode(_) | Path::Sequence(..) | Path::NegatedPropertySet(_) => path.clone(),
    }
}

impl Translator<'_> {
    /// `beside` are triple patterns that the result is joined with.
    pub(super) fn path(
        &mut self,
        start: Slot,
        path: &Path,
        end: Slot,
        beside: &[[Slot; 3]],
    ) -> Pattern {
        let mut ends: Vec<Name> =
            [start.name(), end.name(), self.graph.name].into_iter().flatten().collect();
        ends.dedup();
        match path {
            Path::NamedNode(iri) => {
                Pattern::Atom(self.triple([start, Slot::Constant(iri.clone().into()), end]))
            }
            Path::Reverse(inner) => self.path(end, inner, start, beside),
            Path::Sequence(first, second) => {
                let middle = Slot::Variable(self.fresh());
                let linked = |start: &Slot, path: &Path, end: &Slot| match path {
                    Path::NamedNode(iri) => {
                        Some([start.clone(), Slot::Constant(iri.clone().into()), end.clone()])
                    }
                    _ => None,
                };
                let links = [linked(&start, first, &middle), linked(&middle, second, &end)];
                let beside: Vec<[Slot; 3]> =
                    links.into_iter().flatten().chain(beside.iter().cloned()).collect();
                Pattern::join([
                    self.path(start, first, middle.clone(), &beside),
                    self.path(middle, second, end, &beside),
                ])
            }
            Path::Alternative(a, b) => Pattern::union([
                self.path(start.clone(), a, end.clone(), beside),
                self.path(start, b, end, beside),
            ]),
            Path::NegatedPropertySet(excluded) => {
                let predicate = self.fresh();
                let triples = Pattern::Atom(self.triple([start, Slot::Variable(predicate), end]));
                triples.filter(Formula::none_of(
                    predicate,
                    excluded.iter().map(|iri| iri.clone().into()),
                ))
            }
            Path::ZeroOrOne(inner) => Pattern::union([
                self.stay(&start, &end, beside),
                self.path(start, inner, end, beside),
            ])
            .distinct(ends),
            Path::ZeroOrMore(inner) | Path::OneOrMore(inner) if is_reflexive(path) => {
                Pattern::union([
                    self.stay(&start, &end, beside),
                    self.closure(start, step(inner), end),
                ])
                .distinct(ends)
            }
            Path::ZeroOrMore(inner) | Path::OneOrMore(inner) => {
                self.closure(start, step(inner), end)
            }
        }
    }

    /// The walk of length zero.
    fn stay(&mut self, start: &Slot, end: &Slot, beside: &[[Slot; 3]]) -> Pattern {
        let pattern = match (start, end) {
            (Slot::Variable(name), Slot::Constant(term))
            | (Slot::Constant(term), Slot::Variable(name)) => {
                Pattern::UNIT.extend(*name, Formula::Constant(term.clone()))
            }
            (Slot::Variable(a), Slot::Variable(b)) => {
                // Of all the graph's nodes, only those that a neighbouring pattern gives can matter.
                let given = |(known, other): (Name, Name)| {
                    let triple = beside
                        .iter()
                        .find(|[s, _, o]| s.name() == Some(known) || o.name() == Some(known))?;
                    let only = |slot: &Slot| {
                        if slot.name().is_none_or(|name| name == known) {
                            slot.clone()
                        } else {
                            Slot::Any
                        }
                    };
                    Some((Pattern::Atom(self.triple(triple.each_ref().map(only))), known, other))
                };
                let (nodes, known, other) = given((*a, *b))
                    .or_else(|| given((*b, *a)))
                    .unwrap_or_else(|| (self.nodes(*a), *a, *b));
                if a == b { nodes } else { nodes.extend(other, Formula::Variable(known)) }
            }
            _ if start == end => Pattern::UNIT,
            _ => Pattern::EMPTY,
        };
        self.in_graph(pattern)
    }

    /// One or more steps.
    fn closure(&mut self, start: Slot, step: Path, end: Slot) -> Pattern {
        if let (Slot::Variable(_), Slot::Constant(_)) = (&start, &end) {
            return self.closure(end, Path::Reverse(Box::new(step)), start);
        }
        let from = start.name().unwrap_or_else(|| self.fresh());
        let to = end.name().filter(|name| *name != from).unwrap_or_else(|| self.fresh());
        let edges = self.path(Slot::Variable(from), &step, Slot::Variable(to), &[]);
        let seeds = match start {
            Slot::Constant(term) => Some(Pattern::UNIT.extend(from, Formula::Constant(term))),
            _ => None,
        };
        let closure = Pattern::Closure(Box::new(Closure {
            edges,
            start: from,
            end: to,
            graph: self.graph.name,
            seeds,
        }));
        closure.filter(match end {
            Slot::Constant(term) => Formula::Variable(to).same_term(Formula::Constant(term)),
            _ if end.name() == Some(from) => {
                Formula::Variable(to).same_term(Formula::Variable(from))
            }
            _ => Formula::TRUE,
        })
    }
}
