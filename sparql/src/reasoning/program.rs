//! Compiles the hierarchy into a graph's rules, so that each class and property lists all the rules
//! that give it triples.

use indexmap::{IndexMap, IndexSet};
use ontolake_catalog::diagnostic::{Diagnostic, listing};
use ontolake_catalog::ontology::{Concept, Role};
use oxrdf::NamedNode;
use spargebra::algebra::GraphPattern;

use super::recursion::{Recursion, Solver};
use super::{Fact, Goal, Predicate, Rule, without_implied};
use crate::mapping::Hierarchy;
use crate::pattern::Slot;
use crate::syntax;

#[derive(Debug, Default)]
pub(crate) struct Program {
    /// Invariant: unfolding these rules terminates for the predicates not in `recursive`.
    rules: IndexMap<Predicate, Vec<Rule>>,
    recursive: IndexMap<Predicate, Result<Recursion, Diagnostic>>,
}

/// For each predicate, the predicates that its rules read.
pub(super) struct Dependencies(IndexMap<Predicate, IndexSet<Predicate>>);

impl Dependencies {
    fn new(rules: &IndexMap<Predicate, Vec<Rule>>, hierarchy: &Hierarchy) -> Dependencies {
        let of = |rules: &Vec<Rule>| {
            rules
                .iter()
                .flat_map(|rule| &rule.goals)
                .flat_map(|goal| reads(goal, hierarchy))
                .collect()
        };
        Dependencies(
            rules.iter().map(|(predicate, rules)| (predicate.clone(), of(rules))).collect(),
        )
    }

    /// Finds the predicates that `start` reads, directly or through those that are `open`.
    pub(super) fn of<'a>(
        &'a self,
        start: &Predicate,
        open: impl Fn(&Predicate) -> bool,
    ) -> IndexSet<&'a Predicate> {
        let direct = |predicate: &Predicate| self.0.get(predicate).into_iter().flatten();
        let (mut found, mut next): (IndexSet<&Predicate>, _) = (direct(start).collect(), 0);
        while let Some(predicate) = found.get_index(next).copied() {
            found.extend(direct(predicate).filter(|_| open(predicate)));
            next += 1;
        }
        found
    }
}

/// The predicates that a goal reads, by their canonical names.
pub(super) fn reads(goal: &Goal, hierarchy: &Hierarchy) -> Vec<Predicate> {
    let within = match goal {
        Goal::Holds(fact) => return vec![fact.predicate.clone()],
        Goal::Solves(pattern, _) => syntax::predicates(pattern),
        Goal::Passes(test, _) => syntax::predicates(&GraphPattern::Filter {
            expr: (**test).clone(),
            inner: Box::default(),
        }),
        _ => None,
    };
    within.into_iter().flatten().map(|fact| fact.canonical(hierarchy).predicate).collect()
}

impl Program {
    pub(super) fn new(
        rules: Vec<(Predicate, Rule)>,
        hierarchy: &Hierarchy,
        short: &dyn Fn(&NamedNode) -> String,
    ) -> Program {
        let rules: Vec<(Fact, Rule)> = rules
            .into_iter()
            .map(|(predicate, rule)| {
                (Fact { predicate, args: rule.head.clone() }, tidied(rule, hierarchy))
            })
            .collect();
        let mut saturated = saturate(&rules, hierarchy);
        let mut dependencies = Dependencies::new(&saturated, hierarchy);

        // A predicate above a recursive one reads it whole, and not its rules one by one.
        let through = |(head, rule): &(Fact, Rule)| {
            let head = head.canonical(hierarchy);
            let read = dependencies.of(&head.predicate, |_| true);
            let is_read = |other: &Predicate| {
                let args = vec![Slot::Any; 2];
                read.contains(
                    &Fact { predicate: other.clone(), args }.canonical(hierarchy).predicate,
                )
            };
            let whole = Rule { goals: vec![Goal::Holds(head.clone())], ..rule.clone() };
            let mut parts = saturate(&[(head.clone(), rule.clone())], hierarchy);
            if read.contains(&head.predicate) {
                let mut above = saturate(&[(head, whole)], hierarchy);
                for (predicate, rules) in parts.iter_mut().filter(|(it, _)| !is_read(it)) {
                    *rules = above.swap_remove(predicate).unwrap_or_default();
                }
            }
            parts
        };
        let parts: Vec<_> = rules.iter().flat_map(through).collect();
        saturated.clear();
        parts
            .into_iter()
            .for_each(|(predicate, rules)| saturated.entry(predicate).or_default().extend(rules));
        dependencies = Dependencies::new(&saturated, hierarchy);

        let mut solver = Solver {
            rules: &saturated,
            hierarchy,
            dependencies: &dependencies,
            solved: IndexMap::new(),
        };
        let is_recursive =
            |predicate: &&Predicate| dependencies.of(predicate, |_| true).contains(predicate);
        let mut open: Vec<&Predicate> = saturated.keys().filter(is_recursive).collect();
        while let Some(at) = open.iter().position(|predicate| solver.solve(predicate).is_ok()) {
            open.remove(at);
        }
        let mut refusal = |predicate: &Predicate| {
            let cycle = dependencies.of(predicate, |_| true).into_iter();
            let cycle = cycle.filter(|other| dependencies.of(other, |_| true).contains(predicate));
            let names = cycle.filter_map(|other| match other {
                Predicate::Property(name) | Predicate::Concept(Concept::Class(name)) => {
                    Some(short(name))
                }
                Predicate::Concept(_) => None,
            });
            let error = solver.solve(predicate).err()?;
            Some((
                predicate.clone(),
                Err(error.note(format!("the recursion is through {}", listing(names)))),
            ))
        };
        let refused: Vec<_> = open.into_iter().filter_map(&mut refusal).collect();
        let solved =
            solver.solved.into_iter().map(|(predicate, recursion)| (predicate, Ok(recursion)));
        Program { recursive: solved.chain(refused).collect(), rules: saturated }
    }

    pub(crate) fn predicates(&self) -> impl Iterator<Item = &Predicate> {
        self.rules.keys()
    }

    pub(crate) fn rules(&self, predicate: &Predicate) -> &[Rule] {
        self.rules.get(predicate).map_or(&[], Vec::as_slice)
    }

    /// Returns the recursion, or why it is refused, for a canonical name that depends on itself.
    pub(crate) fn recursion(
        &self,
        predicate: &Predicate,
    ) -> Option<&Result<Recursion, Diagnostic>> {
        self.recursive.get(predicate)
    }

    pub(super) fn refusals(&self) -> impl Iterator<Item = &Diagnostic> {
        let goals = self.rules.values().flatten().flat_map(|rule| &rule.goals);
        let unsupported =
            goals.filter_map(|goal| if let Goal::Refused(why) = goal { Some(why) } else { None });
        unsupported.chain(self.recursive.values().filter_map(|it| it.as_ref().err()))
    }
}

/// Restates a rule over canonical names, and drops the facts that others imply. That also removes
/// recursion which comes only from a domain or range.
pub(super) fn tidied(mut rule: Rule, hierarchy: &Hierarchy) -> Rule {
    let mut facts = Vec::new();
    rule.goals.retain(|goal| {
        let Goal::Holds(fact) = goal else { return true };
        let canonical = fact.canonical(hierarchy);
        // Of a property and its inverse, only one can have literal values.
        facts.push((canonical.args[0] != fact.args[0], canonical));
        false
    });
    let turned = facts.iter().filter(|(turned, _)| *turned).map(|(_, fact)| fact.args[1].clone());
    let mut resources: Vec<Slot> = turned.collect();
    let mut facts = facts.into_iter().map(|(_, fact)| fact).collect();
    resources.extend(without_implied(&mut facts, hierarchy));
    rule.goals.extend(
        facts.into_iter().map(Goal::Holds).chain(resources.into_iter().map(Goal::Resource)),
    );
    rule
}

fn saturate(rules: &[(Fact, Rule)], hierarchy: &Hierarchy) -> IndexMap<Predicate, Vec<Rule>> {
    let mut saturated: IndexMap<Predicate, Vec<Rule>> = IndexMap::new();
    for (head, rule) in rules {
        let facts = rule
            .goals
            .iter()
            .filter_map(|goal| if let Goal::Holds(it) = goal { Some(it) } else { None });
        // A rule need not conclude what its goals imply, unless it just passes a predicate on.
        let is_whole = matches!(&rule.goals[..], [Goal::Holds(only)] if only == head);
        let given: Vec<Fact> =
            facts.filter(|_| !is_whole).flat_map(|it| it.consequences(hierarchy)).collect();
        let mut add = |fact: Fact, more: Option<Goal>| {
            if given.contains(&fact) {
                return;
            }
            let subjects = [&head.args[0], &fact.args[0]].map(|slot| Goal::Resource(slot.clone()));
            let goals = rule.goals.iter().cloned().chain(subjects).chain(more).collect();
            saturated.entry(fact.predicate).or_default().push(Rule {
                head: fact.args,
                goals,
                ..rule.clone()
            });
        };
        let consequences = head.consequences(hierarchy);
        for (property, range) in &hierarchy.typed {
            if let [subject, value] = &head.args[..]
                && consequences.contains(&Fact::link(Role::new(property.clone()), subject, value))
            {
                let typed = Fact::member(Concept::Typed(property.clone(), range.clone()), subject);
                for fact in typed.consequences(hierarchy) {
                    add(fact, Some(Goal::InRange(value.clone(), range.clone())));
                }
            }
        }
        consequences.into_iter().for_each(|fact| add(fact, None));
    }
    saturated
}
