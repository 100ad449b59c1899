//! Defines a rule with one conclusion, whatever syntax it came in.

use std::collections::HashMap;
use std::sync::Arc;

use ontolake_catalog::diagnostic::{Diagnostic, Span};
use oxrdf::{NamedNode, Variable};
use spargebra::algebra::{Expression, GraphPattern};

use super::Fact;
use crate::pattern::{Name, Slot};

/// A rule. Its variables are local to it, and are renamed at each use.
#[derive(Clone, Debug)]
pub(crate) struct Rule {
    /// The name by which messages refer to the rule.
    pub name: Arc<str>,
    /// The rule's place, if it comes from a file of rules and not from the ontology.
    pub span: Option<Span>,
    /// The arguments of the rule's conclusion.
    pub head: Vec<Slot>,
    pub goals: Vec<Goal>,
}

/// The rule's slot for each variable of an embedded piece of SPARQL.
pub(crate) type Scope = Vec<(Variable, Slot)>;

#[derive(Clone, Debug)]
pub(crate) enum Goal {
    Holds(Fact),
    /// The fact is stated, and so holds without any rule.
    Stated(Fact),
    /// The pattern has a solution that binds all the variables of the scope.
    Solves(Arc<GraphPattern>, Scope),
    Passes(Arc<Expression>, Scope),
    /// The term is no literal.
    Resource(Slot),
    InRange(Slot, NamedNode),
    /// The query reads the graph of the triples that have no graph name.
    DefaultGraph,
    Refused(Diagnostic),
}

impl Goal {
    fn slots_mut(&mut self) -> Vec<&mut Slot> {
        match self {
            Goal::Holds(fact) | Goal::Stated(fact) => fact.args.iter_mut().collect(),
            Goal::Solves(_, scope) | Goal::Passes(_, scope) => {
                scope.iter_mut().map(|(_, slot)| slot).collect()
            }
            Goal::Resource(slot) | Goal::InRange(slot, _) => vec![slot],
            Goal::DefaultGraph | Goal::Refused(_) => Vec::new(),
        }
    }

    pub(super) fn mentions(&self, slot: &Slot) -> bool {
        self.clone().slots_mut().iter().any(|own| *own == slot)
    }

    /// Whether the goal gives values to the variable in `slot`.
    pub(super) fn binds(&self, slot: &Slot) -> bool {
        matches!(self, Goal::Holds(_) | Goal::Stated(_) | Goal::Solves(..)) && self.mentions(slot)
    }
}

impl Rule {
    pub(super) fn refusal(&self, why: &str) -> Diagnostic {
        Diagnostic { span: self.span.clone(), ..Diagnostic::error(format!("{} {why}", self.name)) }
    }

    fn slots_mut(&mut self) -> impl Iterator<Item = &mut Slot> {
        self.head.iter_mut().chain(self.goals.iter_mut().flat_map(Goal::slots_mut))
    }

    /// Returns a number above the names of all the rule's variables.
    pub(super) fn width(&mut self) -> Name {
        self.slots_mut().filter_map(|slot| slot.name()).max().map_or(0, |name| name + 1)
    }

    pub(crate) fn renamed(&self, mut fresh: impl FnMut() -> Name) -> Rule {
        let (mut copy, mut names) = (self.clone(), HashMap::new());
        for slot in copy.slots_mut() {
            if let Slot::Variable(name) = slot {
                *name = *names.entry(*name).or_insert_with(&mut fresh);
            }
        }
        copy
    }

    pub(crate) fn substitute(&mut self, unifier: &Unifier) {
        self.slots_mut().for_each(|slot| *slot = unifier.of(slot));
    }
}

/// A substitution that makes pairs of terms the same. Of two variables, the earlier one stays.
#[derive(Debug, Default)]
pub(crate) struct Unifier(HashMap<Name, Slot>);

impl Unifier {
    /// Unifies each pair, or returns `None` if two constants differ.
    pub(crate) fn new<'a>(
        pairs: impl IntoIterator<Item = (&'a Slot, &'a Slot)>,
    ) -> Option<Unifier> {
        let mut this = Unifier::default();
        for (a, b) in pairs {
            let (name, value) = match (this.of(a), this.of(b)) {
                (Slot::Any, _) | (_, Slot::Any) => continue,
                (a, b) if a == b => continue,
                (Slot::Variable(a), Slot::Variable(b)) => (a.max(b), Slot::Variable(a.min(b))),
                (Slot::Variable(name), constant) | (constant, Slot::Variable(name)) => {
                    (name, constant)
                }
                _ => return None,
            };
            this.0.insert(name, value);
        }
        Some(this)
    }

    pub(crate) fn of(&self, slot: &Slot) -> Slot {
        slot.name()
            .and_then(|name| self.0.get(&name))
            .map_or_else(|| slot.clone(), |to| self.of(to))
    }
}
