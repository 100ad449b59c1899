//! Builds the transitive closure that paths, recursive rules and `owl:sameAs` share.

use super::derive::Build;
use super::translate::{Result, Translator};
use super::{Closure, Formula, Name, Pattern, Slot};
use crate::shape::{Term, TermIndex};

/// Up to this length, joins are cheaper than recursion.
const LONGEST_UNROLLED: usize = 3;

impl<'a> Translator<'a> {
    /// Builds the closure from `start` to `end`. `edge` makes the pattern of a single edge.
    pub(super) fn closure(
        &mut self,
        start: &Slot,
        end: &Slot,
        edge: Build<'_, 'a>,
    ) -> Result<Pattern> {
        if let (Slot::Variable(_), Slot::Constant(_)) = (start, end) {
            return self.closure(end, start, &|this, ends| {
                edge(this, &[ends[1].clone(), ends[0].clone()])
            });
        }
        let from = start.name().unwrap_or_else(|| self.fresh());
        let to = end.name().filter(|name| *name != from).unwrap_or_else(|| self.fresh());
        let edges = edge(self, &[from, to].map(Slot::Variable))?;
        if let Some(longest) = longest_walk(&edges, from, to).filter(|_| self.mappings.minimise) {
            return self.unrolled(start, end, longest, edge);
        }
        let seeds = match start {
            Slot::Constant(_) => Some(Pattern::UNIT.extend(from, start.formula())),
            _ => None,
        };
        let closure =
            Closure { edges, start: from, end: to, graph: self.graph.name, seeds, is_links: false };
        let is_free = end.name() == Some(to) || *end == Slot::Any;
        let arrives =
            if is_free { Formula::TRUE } else { Formula::Variable(to).same_term(end.formula()) };
        Ok(Pattern::Closure(Box::new(closure)).filter(arrives))
    }

    fn unrolled(
        &mut self,
        start: &Slot,
        end: &Slot,
        longest: usize,
        edge: Build<'_, 'a>,
    ) -> Result<Pattern> {
        let mut walks = Vec::new();
        for length in 1..=longest {
            let between: Vec<Slot> = (1..length).map(|_| Slot::Variable(self.fresh())).collect();
            let nodes = [vec![start.clone()], between, vec![end.clone()]].concat();
            walks.push(Pattern::join(
                nodes.windows(2).map(|ends| edge(self, ends)).collect::<Result<Vec<_>>>()?,
            ));
        }
        Ok(self.set(walks, &[start.clone(), end.clone()]))
    }
}

impl Pattern {
    /// Notes that this closure follows `owl:sameAs`.
    pub(super) fn mark_links(&mut self) {
        match self {
            Pattern::Closure(closure) => closure.is_links = true,
            Pattern::Filter(input, _) => input.mark_links(),
            _ => {}
        }
    }
}

/// Bounds the length of a walk, if the templates alone show that it is short. An example is a walk
/// from a team to its department, and from there to its firm.
fn longest_walk(edges: &Pattern, from: Name, to: Name) -> Option<usize> {
    let Pattern::Atom(atom) = edges else { return None };
    let [from, to] = [from, to].map(|name| atom.names.iter().position(|own| *own == name));
    let (from, to) = from.zip(to)?;
    let all: Vec<(&Term, &Term)> =
        atom.branches.iter().map(|it| (&it.terms[from], &it.terms[to])).collect();
    let mut last = all.clone();
    (0..=LONGEST_UNROLLED).find(|_| {
        let has_ended = last.is_empty();
        let ends = TermIndex::new(last.iter().map(|(_, end)| *end));
        last = all.iter().copied().filter(|(start, _)| ends.meets(start)).collect();
        has_ended
    })
}
