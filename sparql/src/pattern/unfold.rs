//! Unfolds a triple pattern into the T-mapping entries that can match it.

use std::sync::Arc;

use indexmap::IndexMap;
use oxrdf::NamedNode;
use spargebra::term::GroundTerm;

use super::translate::{Result, Translator};
use super::{Atom, Branch, Form, Formula, Name, Pattern};
use crate::iq::Expr;
use crate::mapping::{Entry, constants};
use crate::shape::{self, Term};

/// A position of a triple pattern.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Slot {
    Variable(Name),
    Constant(oxrdf::Term),
    /// A wildcard, which matches anything and binds nothing.
    Any,
}

impl Slot {
    pub(crate) fn name(&self) -> Option<Name> {
        match self {
            Slot::Variable(name) => Some(*name),
            _ => None,
        }
    }

    pub(crate) fn formula(&self) -> Formula {
        match self {
            Slot::Variable(name) => Formula::Variable(*name),
            Slot::Constant(term) => Formula::Constant(term.clone()),
            Slot::Any => Formula::Apply(Form::Coalesce, Vec::new()),
        }
    }

    pub(crate) fn iri(&self) -> Option<&NamedNode> {
        match self {
            Slot::Constant(oxrdf::Term::NamedNode(iri)) => Some(iri),
            _ => None,
        }
    }
}

/// The graph in which patterns are matched.
#[derive(Clone, Debug)]
pub(crate) struct Graph {
    /// Inside GRAPH, the variable that every solution binds to the graph's name.
    pub name: Option<Name>,
    /// The named graphs to choose from. `None` means all of them inside GRAPH, and outside it the
    /// graph of the triples that have no graph name.
    pub among: Option<Vec<NamedNode>>,
}

impl Graph {
    /// Whether this is the graph of the triples that have no graph name.
    pub(super) fn is_default(&self) -> bool {
        self.name.is_none() && self.among.is_none()
    }
}

impl Translator<'_> {
    pub(crate) fn atom(&self, entries: Vec<Arc<Entry>>, slots: [Slot; 3]) -> Atom {
        self.unfolded.update(|count| count + entries.len().max(1));
        let mut names: Vec<Name> = Vec::new();
        for name in slots.iter().filter_map(Slot::name).chain(self.graph.name) {
            if !names.contains(&name) {
                names.push(name);
            }
        }
        let constant = |slot: &Slot| {
            if let Slot::Constant(term) = slot { Some(Term::constant(term.as_ref())) } else { None }
        };
        let constants = slots.each_ref().map(constant);
        let graphs: Option<Vec<Term>> = self
            .graph
            .among
            .as_ref()
            .map(|among| among.iter().map(|iri| Term::constant(iri.into())).collect());
        let is_named = !self.graph.is_default();

        let branch = |entry: Arc<Entry>| {
            let mut bound: IndexMap<Name, &Term> = IndexMap::new();
            let mut filters = Vec::new();
            for ((slot, constant), term) in slots.iter().zip(&constants).zip(&entry.terms) {
                let earlier = slot.name().and_then(|name| bound.insert(name, term));
                filters.extend(constant.as_ref().or(earlier).map(|other| shape::same(term, other)));
            }
            if let Some(graph) = entry.terms.get(3) {
                filters.extend(
                    graphs
                        .as_ref()
                        .map(|among| Expr::or(among.iter().map(|iri| shape::same(graph, iri)))),
                );
                let term = if let Some([only]) = graphs.as_deref() { only } else { graph };
                bound.extend(self.graph.name.map(|name| (name, term)));
            }
            let terms = bound.into_values().cloned().collect();
            let filters = Expr::and(filters);
            (filters != Expr::FALSE).then(|| Branch {
                terms,
                filters: filters.conjuncts().to_vec(),
                entry,
            })
        };
        let branches = entries
            .into_iter()
            .filter(|entry| (entry.terms.len() > 3) == is_named)
            .filter_map(branch)
            .collect();
        Atom { names, branches, set: true }
    }

    /// Binds `name` to each subject and object of the active graph.
    pub(super) fn nodes(&mut self, name: Name) -> Result<Pattern> {
        let node = Slot::Variable(name);
        let subjects = self.triple([node.clone(), Slot::Any, Slot::Any])?;
        Ok(match (subjects, self.triple([Slot::Any, Slot::Any, node.clone()])?) {
            (Pattern::Atom(mut subjects), Pattern::Atom(objects)) => {
                subjects.branches.extend(objects.branches);
                Pattern::Atom(subjects)
            }
            (subjects, objects) => self.set([subjects, objects], &[node]),
        })
    }

    /// Inside GRAPH, makes every solution of `pattern` name its graph.
    pub(super) fn in_graph(&self, pattern: Pattern) -> Pattern {
        match self.graph.name {
            Some(name) if !pattern.certain().contains(&name) => Pattern::join([
                pattern,
                Pattern::Atom(
                    self.atom(self.mappings.entries(None, None), [const { Slot::Any }; 3]),
                ),
            ]),
            _ => pattern,
        }
    }

    pub(super) fn values(&self, names: &[Name], rows: &[Vec<Option<GroundTerm>>]) -> Pattern {
        let mut by_names: IndexMap<Vec<Name>, Vec<Vec<Term>>> = IndexMap::new();
        for row in rows {
            let cells = names
                .iter()
                .zip(row)
                .filter_map(|(name, cell)| Some((*name, oxrdf::Term::from(cell.clone()?))));
            let (bound, terms) = cells
                .map(|(name, term)| (name, self.mappings.templates.shape(term.as_ref())))
                .unzip();
            by_names.entry(bound).or_default().push(terms);
        }
        let branch = |member| {
            let entry = Entry::new(vec![member], false);
            Branch { terms: entry.terms.clone(), filters: Vec::new(), entry }
        };
        let atom = |(names, rows)| Atom {
            names,
            branches: constants::tabulate(rows).into_iter().map(branch).collect(),
            set: false,
        };
        Pattern::union(by_names.into_iter().map(atom).map(Pattern::Atom))
    }
}
