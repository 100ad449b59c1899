//! Builds a query for the violations of each of the ontology's constraints.

use indexmap::IndexSet;
use ontolake_catalog::ontology::datatype::is_judged;
use ontolake_catalog::ontology::{Concept, Constraint, Ontology, Role};
use ontolake_catalog::op::Comparison;
use oxrdf::Literal;

use super::{Check, Violation};
use crate::eval::Function;
use crate::mapping::{Hierarchy, SAME_AS};
use crate::pattern::{Form, Formula, Slot};
use crate::reasoning::{Fact, Witness, Witnesses, short};

const X: &Slot = &Slot::Variable(1);
const Y: &Slot = &Slot::Variable(2);
const Z: &Slot = &Slot::Variable(3);

fn check(fault: String, facts: Vec<Fact>, test: Formula) -> Check {
    Check { fault, span: None, violation: Violation::Facts(facts, test) }
}

pub(super) fn checks(ontology: &Ontology, hierarchy: &Hierarchy) -> Vec<Check> {
    let (words, witnesses) = (Words(ontology), Witnesses::new(ontology, hierarchy));
    let mut checks = Vec::new();
    for constraint in &ontology.constraints {
        let axiom = words.constraint(constraint);
        let fault = format!("the data contradicts that {axiom}");
        checks.push(Check { fault, span: None, violation: violation(constraint) });

        // An individual also violates the axiom if an unnamed value that it must have does.
        let all = witnesses.all.iter().enumerate();
        let impossible = all.filter(|(_, it)| violates(it, constraint)).map(|(at, _)| at).collect();
        for parent in witnesses.parents(&witnesses.with_ancestors(impossible)) {
            let fault = format!(
                "{} must have a value that contradicts that {axiom}",
                words.concept(&parent)
            );
            checks.push(check(fault, vec![Fact::member(parent, X)], Formula::TRUE));
        }
    }
    let ranges: IndexSet<_> =
        ontology.data_ranges.iter().filter(|(_, it)| is_judged(it.as_ref())).collect();
    for (property, range) in ranges {
        let (name, range_name) = (short(property, ontology), short(range, ontology));
        checks.push(check(
            format!("the data contradicts that {name} has the range {range_name}"),
            vec![Fact::link(Role::new(property.clone()), X, Y)],
            Formula::call(Function::InRange(range.clone()), vec![Y.formula()]).negated(),
        ));
    }
    checks
}

fn violation(constraint: &Constraint) -> Violation {
    let link = |role: &Role, from, to| Fact::link(role.clone(), from, to);
    let facts = match constraint {
        Constraint::Disjoint(a, b) if a == b => vec![Fact::member(a.clone(), X)],
        Constraint::Disjoint(a, b) => vec![Fact::member(a.clone(), X), Fact::member(b.clone(), X)],
        Constraint::DisjointRoles(a, b) => vec![link(a, X, Y), link(b, X, Y)],
        Constraint::Asymmetric(role) => vec![link(role, X, Y), link(role, Y, X)],
        Constraint::Irreflexive(role) => vec![link(role, X, X)],
        Constraint::Functional(role) => {
            let equal =
                Formula::call(Function::Compare(Comparison::Equal), vec![Y.formula(), Z.formula()]);
            let equal = Formula::Apply(
                Form::Coalesce,
                vec![equal, Formula::Constant(Literal::from(false).into())],
            );
            let differ = [Y.formula().same_term(Z.formula()).negated(), equal.negated()];
            return Violation::Unlinked(
                vec![link(role, X, Y), link(role, X, Z)],
                Formula::connect(Form::And, differ),
            );
        }
        Constraint::Different(names) => {
            let is_listed =
                |name| Formula::none_of(name, names.iter().cloned().map(Into::into)).negated();
            let tests = [is_listed(1), is_listed(2), X.formula().same_term(Y.formula()).negated()];
            return Violation::Facts(
                vec![link(&Role::new(SAME_AS.into()), X, Y)],
                Formula::connect(Form::And, tests),
            );
        }
    };
    Violation::Facts(facts, Formula::TRUE)
}

fn violates(witness: &Witness, constraint: &Constraint) -> bool {
    let both = |a: &Role, b: &Role| witness.roles.contains(a) && witness.roles.contains(b);
    match constraint {
        Constraint::Disjoint(a, b) => witness.concepts.contains(a) && witness.concepts.contains(b),
        Constraint::DisjointRoles(a, b) => both(a, b) || both(&a.inverted(), &b.inverted()),
        Constraint::Asymmetric(role) => both(role, &role.inverted()),
        Constraint::Irreflexive(_) | Constraint::Functional(_) | Constraint::Different(_) => false,
    }
}

struct Words<'a>(&'a Ontology);

impl Words<'_> {
    fn role(&self, role: &Role) -> String {
        let name = short(&role.property, self.0);
        if role.inverse { format!("the inverse of {name}") } else { name }
    }

    fn concept(&self, concept: &Concept) -> String {
        match concept {
            Concept::Class(name) | Concept::One(name) => short(name, self.0),
            Concept::Some(role) if role.inverse => {
                format!("a value of {}", short(&role.property, self.0))
            }
            Concept::Some(role) => format!("what has {}", self.role(role)),
            Concept::Typed(property, range) => {
                format!("what has a {} in {}", short(property, self.0), short(range, self.0))
            }
        }
    }

    fn constraint(&self, constraint: &Constraint) -> String {
        match constraint {
            Constraint::Disjoint(a, b) if a == b => format!("{} is empty", self.concept(a)),
            Constraint::Disjoint(a, b @ Concept::One(_)) => {
                format!("{} is not in {}", self.concept(b), self.concept(a))
            }
            Constraint::Disjoint(a, b) => {
                format!("{} and {} are disjoint", self.concept(a), self.concept(b))
            }
            Constraint::DisjointRoles(a, b) => {
                format!("{} and {} are disjoint", self.role(a), self.role(b))
            }
            Constraint::Asymmetric(role) => format!("{} is asymmetric", self.role(role)),
            Constraint::Irreflexive(role) => format!("{} is irreflexive", self.role(role)),
            Constraint::Functional(role) if role.inverse => {
                format!("{} is inverse functional", short(&role.property, self.0))
            }
            Constraint::Functional(role) => format!("{} is functional", self.role(role)),
            Constraint::Different(names) => {
                let names = names.iter().map(|name| short(name, self.0));
                format!("{} are different", ontolake_catalog::diagnostic::listing(names))
            }
        }
    }
}
