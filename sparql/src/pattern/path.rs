//! Translates property paths (SPARQL 1.1 §18.4).

use spargebra::algebra::PropertyPathExpression as Path;

use super::translate::{Result, Translator};
use super::{Formula, Name, Pattern, Slot};

/// Whether the path leads from a term to itself, also from one that is not in the graph.
fn is_reflexive(path: &Path) -> bool {
    match path {
        Path::ZeroOrMore(_) | Path::ZeroOrOne(_) => true,
        Path::Reverse(inner) | Path::OneOrMore(inner) => is_reflexive(inner),
        Path::Alternative(a, b) => is_reflexive(a) || is_reflexive(b),
        Path::NamedNode(_) | Path::Sequence(..) | Path::NegatedPropertySet(_) => false,
    }
}

/// Strips repetitions from a path. Repeating the result is the same, but for the empty walk.
fn step(path: &Path) -> Path {
    match path {
        Path::ZeroOrMore(inner) | Path::ZeroOrOne(inner) | Path::OneOrMore(inner) => step(inner),
        Path::Reverse(inner) => Path::Reverse(Box::new(step(inner))),
        Path::Alternative(a, b) => Path::Alternative(Box::new(step(a)), Box::new(step(b))),
        Path::NamedNode(_) | Path::Sequence(..) | Path::NegatedPropertySet(_) => path.clone(),
    }
}

impl Translator<'_> {
    /// Translates a path. `beside` are the triple patterns that the result is joined with.
    pub(super) fn path(
        &mut self,
        start: Slot,
        path: &Path,
        end: Slot,
        beside: &[[Slot; 3]],
    ) -> Result<Pattern> {
        let ends = [start.clone(), end.clone()];
        let repeated = |this: &mut Self, inner: &Path| {
            let step = step(inner);
            this.closure(&ends[0], &ends[1], &|this, ends| {
                this.path(ends[0].clone(), &step, ends[1].clone(), &[])
            })
        };
        Ok(match path {
            Path::NamedNode(iri) => {
                self.triple([start, Slot::Constant(iri.clone().into()), end])?
            }
            Path::Reverse(inner) => self.path(end, inner, start, beside)?,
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
                let steps = Pattern::join([
                    self.path(start, first, middle.clone(), &beside)?,
                    self.path(middle.clone(), second, end, &beside)?,
                ]);
                self.with_canonical_names(steps, &[[middle, Slot::Any, Slot::Any]])?
            }
            Path::Alternative(a, b) => Pattern::union([
                self.path(start.clone(), a, end.clone(), beside)?,
                self.path(start, b, end, beside)?,
            ]),
            Path::NegatedPropertySet(excluded) => {
                let predicate = self.fresh();
                let triples = self.triple([start, Slot::Variable(predicate), end])?;
                triples.filter(Formula::none_of(
                    predicate,
                    excluded.iter().map(|iri| iri.clone().into()),
                ))
            }
            Path::ZeroOrOne(inner) => {
                let parts =
                    [self.stay(&start, &end, beside)?, self.path(start, inner, end, beside)?];
                self.set(parts, &ends)
            }
            Path::ZeroOrMore(inner) | Path::OneOrMore(inner) if is_reflexive(path) => {
                let parts = [self.stay(&start, &end, beside)?, repeated(self, inner)?];
                self.set(parts, &ends)
            }
            Path::ZeroOrMore(inner) | Path::OneOrMore(inner) => repeated(self, inner)?,
        })
    }

    /// Translates the walk of length zero, which leads from each node to itself.
    fn stay(&mut self, start: &Slot, end: &Slot, beside: &[[Slot; 3]]) -> Result<Pattern> {
        let pattern = match (start, end) {
            (Slot::Variable(name), Slot::Constant(term))
            | (Slot::Constant(term), Slot::Variable(name)) => {
                let itself = |name| Pattern::UNIT.extend(name, Formula::Constant(term.clone()));
                match self.reasoning.canonical_names {
                    // The constant need not be its individual's canonical name.
                    true => self.across(&[Slot::Variable(*name)], &|this, own| {
                        Ok(this.in_graph(itself(own[0].name().unwrap_or(*name))))
                    })?,
                    false => itself(*name),
                }
            }
            (Slot::Variable(a), Slot::Variable(b)) => {
                // Only the nodes that a neighbouring pattern gives can matter.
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
                    Some((triple.each_ref().map(only), known, other))
                };
                let (nodes, known, other) = match given((*a, *b)).or_else(|| given((*b, *a))) {
                    Some((slots, known, other)) => (self.triple(slots)?, known, other),
                    None => (self.nodes(*a)?, *a, *b),
                };
                if a == b { nodes } else { nodes.extend(other, Formula::Variable(known)) }
            }
            _ if start == end => Pattern::UNIT,
            _ => Pattern::EMPTY,
        };
        Ok(self.in_graph(pattern))
    }
}
