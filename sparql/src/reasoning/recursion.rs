//! Turns recursive rules into transitive closures.
//!
//! The other predicates of a cycle are replaced by their rules, until a predicate reads only
//! itself. Each of its rules must then be of one of these forms, where `…` does not read it:
//!
//! ```text
//! A(x)    <- …                          P(x, y) <- …                 base
//! A(y)    <- A(x), …(x, y)              P(x, z) <- P(x, y), …(y, z)  after
//!                                       P(x, z) <- …(x, y), P(y, z)  before
//!                                       P(x, z) <- P(x, y), P(y, z)  transitive
//!                                       P(y, x) <- P(x, y)           symmetric
//! ```
//!
//! The predicate is then `before* base after*`, and that once or more if it is transitive.

use indexmap::IndexMap;
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::ontology::Role;

use super::program::{Dependencies, reads, tidied};
use super::{Fact, Goal, Predicate, Rule, Unifier};
use crate::mapping::Hierarchy;
use crate::pattern::Slot;

const MOST_RULES: usize = 500;
const MOST_GOALS: usize = 100;

/// A recursive predicate's rules, sorted by form. A step's head is its start and its end.
#[derive(Clone, Debug, Default)]
pub(crate) struct Recursion {
    /// The rules that are not recursive, which add to the stated triples.
    pub base: Vec<Rule>,
    pub before: Vec<Rule>,
    pub after: Vec<Rule>,
    /// Set if the predicate is transitive: `true` in every graph, `false` in the default one.
    pub transitive: Option<bool>,
}

pub(super) struct Solver<'a> {
    pub rules: &'a IndexMap<Predicate, Vec<Rule>>,
    pub hierarchy: &'a Hierarchy,
    pub dependencies: &'a Dependencies,
    pub solved: IndexMap<Predicate, Recursion>,
}

impl Solver<'_> {
    pub(super) fn solve(&mut self, predicate: &Predicate) -> Result<(), Diagnostic> {
        let mut rules = self.unfolded(predicate)?;
        let is_symmetric = match predicate {
            Predicate::Concept(_) => false,
            Predicate::Property(property) => {
                let role = Role::new(property.clone());
                self.hierarchy.roles.above([role.clone()]).contains(&role.inverted())
            }
        };
        let turns: Vec<Rule> = rules.extract_if(.., |rule| is_turn(rule, predicate)).collect();
        if let Some(turn) = turns.first().filter(|_| !is_symmetric) {
            // A symmetric predicate needs the mirror image of each rule and of its stated triples.
            let stated = |goal: &Goal| match goal {
                Goal::Holds(fact) => Goal::Stated(fact.clone()),
                other => other.clone(),
            };
            let mirrored = rules.iter().map(|rule| {
                let guards = turn.goals.iter().filter(|goal| matches!(goal, Goal::DefaultGraph));
                let subject = Goal::Resource(rule.head[1].clone());
                let goals = rule.goals.iter().chain(guards).cloned().chain([subject]).collect();
                Rule { head: rule.head.iter().rev().cloned().collect(), goals, ..rule.clone() }
            });
            rules.extend(mirrored.collect::<Vec<_>>());
            rules.push(Rule { goals: turn.goals.iter().map(stated).collect(), ..turn.clone() });
        }
        let mut recursion = Recursion::default();
        for rule in rules {
            if recursion.add(&rule, predicate, is_symmetric || !turns.is_empty()).is_none() {
                let refusal = rule.refusal("is recursive in a way that is not supported");
                return Err(refusal.hint(
                    "a recursive rule must be transitivity, or add one step to one end of a path",
                ));
            }
        }
        self.solved.insert(predicate.clone(), recursion);
        Ok(())
    }

    /// Unfolds the predicate's rules until they are recursive only through the predicate itself.
    fn unfolded(&self, target: &Predicate) -> Result<Vec<Rule>, Diagnostic> {
        let is_open = |predicate: &Predicate| !self.solved.contains_key(predicate);
        let leads_back = |predicate: &Predicate| {
            predicate != target
                && is_open(predicate)
                && self.dependencies.of(predicate, is_open).contains(target)
        };
        let (mut waiting, mut done) = (self.rules[target].clone(), Vec::new());
        for _ in 0..MOST_RULES {
            let Some(mut rule) = waiting.pop() else { return Ok(done) };
            if rule.goals.len() > MOST_GOALS {
                break;
            }
            for goal in rule.goals.iter().filter(|goal| !matches!(goal, Goal::Holds(_))) {
                if reads(goal, self.hierarchy).iter().any(|it| it == target || leads_back(it)) {
                    return Err(rule.refusal(
                        "is recursive through more than triple patterns, which is not supported",
                    ));
                }
            }
            let found = rule.goals.iter().enumerate().find_map(|(at, goal)| match goal {
                Goal::Holds(fact) if leads_back(&fact.predicate) => Some((at, fact.clone())),
                _ => None,
            });
            let Some((at, fact)) = found else {
                done.push(rule);
                continue;
            };
            for inner in &self.rules[&fact.predicate] {
                let mut names = rule.width()..;
                let inner = inner.renamed(|| names.next().unwrap_or_default());
                if let Some(unifier) = Unifier::new(fact.args.iter().zip(&inner.head)) {
                    let mut resolved = rule.clone();
                    resolved.goals.splice(at..=at, inner.goals);
                    resolved.substitute(&unifier);
                    waiting.push(tidied(resolved, self.hierarchy));
                }
            }
            rule.goals[at] = Goal::Stated(fact);
            waiting.push(rule);
        }
        Err(self.rules[target][0]
            .refusal("is part of a recursion within a recursion, which is not supported"))
    }
}

/// Splits the rule's goals into the arguments of those on `predicate`, and the other goals.
fn split<'r>(rule: &'r Rule, predicate: &Predicate) -> (Vec<&'r [Slot]>, Vec<Goal>) {
    let own = |goal: &'r Goal| match goal {
        Goal::Holds(Fact { predicate: own, args }) if own == predicate => Some(&args[..]),
        _ => None,
    };
    let others = rule.goals.iter().filter(|goal| own(goal).is_none());
    (rule.goals.iter().filter_map(own).collect(), others.cloned().collect())
}

/// Whether the goal holds of any subject in the default graph.
fn is_formality(goal: &Goal) -> bool {
    matches!(goal, Goal::Resource(_) | Goal::DefaultGraph)
}

fn are_distinct_variables(slots: &[&Slot]) -> bool {
    slots.iter().enumerate().all(|(at, slot)| slot.name().is_some() && !slots[..at].contains(slot))
}

fn is_turn(rule: &Rule, predicate: &Predicate) -> bool {
    let (own, rest) = split(rule, predicate);
    matches!((&rule.head[..], &own[..]), ([x, y], [[a, b]]) if a == y && b == x && are_distinct_variables(&[x, y]))
        && rest.iter().all(is_formality)
}

impl Recursion {
    /// Files a rule under its form, or returns `None` if it has none of the supported forms.
    fn add(&mut self, rule: &Rule, predicate: &Predicate, is_symmetric: bool) -> Option<()> {
        let (own, rest) = split(rule, predicate);
        let step = |from: &Slot, to: &Slot, kept: Option<&Slot>| {
            let mut goals = rest.clone();
            goals.retain(|goal| !matches!(goal, Goal::Resource(slot) if Some(slot) == kept));
            let is_bound =
                |end: &Slot| end.name().is_none() || goals.iter().any(|goal| goal.binds(end));
            let is_free = |kept: &Slot| {
                kept.name().is_some()
                    && kept != from
                    && kept != to
                    && !goals.iter().any(|goal| goal.mentions(kept))
            };
            (is_bound(from) && is_bound(to) && kept.is_none_or(is_free)).then(|| Rule {
                head: vec![from.clone(), to.clone()],
                goals,
                ..rule.clone()
            })
        };
        let ways = |a, b| [(a, b)].into_iter().chain(is_symmetric.then_some((b, a)));
        match (&rule.head[..], &own[..]) {
            (_, []) => self.base.push(rule.clone()),
            (head, _) if own.contains(&head) => {}
            ([to], [[from]]) => self.after.push(step(from, to, None)?),
            ([x, z], [[a, b]]) => ways(a, b).find_map(|(a, b)| {
                let after =
                    step(b, z, Some(x)).filter(|_| a == x).map(|step| self.after.push(step));
                after.or_else(|| {
                    step(x, a, Some(z)).filter(|_| b == z).map(|step| self.before.push(step))
                })
            })?,
            ([x, z], [[a, b], [c, d]]) if rest.iter().all(is_formality) => {
                let is_path = |(a, b): (&Slot, &Slot), (c, d): (&Slot, &Slot)| {
                    a == x && b == c && d == z && are_distinct_variables(&[x, b, z])
                };
                ways(a, b).find(|&p| ways(c, d).any(|q| is_path(p, q) || is_path(q, p)))?;
                let is_everywhere = !rest.iter().any(|goal| matches!(goal, Goal::DefaultGraph));
                self.transitive = self.transitive.max(Some(is_everywhere));
            }
            _ => return None,
        }
        Some(())
    }
}
