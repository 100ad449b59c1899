//! Turns property chains, SWRL and SPARQL's INSERT into [`Rule`]s.

use std::sync::Arc;

use indexmap::IndexSet;
use ontolake_catalog::diagnostic::{Diagnostic, Diagnostics, SourceFile, Span};
use ontolake_catalog::ontology::{Ontology, Role};
use ontolake_catalog::rule::{Argument, Atom, Insert, Swrl};
use oxrdf::{Term, Variable};
use spargebra::GraphUpdateOperation;
use spargebra::algebra::{Expression, Function, GraphPattern};
use spargebra::term::{GraphNamePattern, TermPattern, TriplePattern};

use super::rule::Scope;
use super::{Fact, Goal, Predicate, Rule, short};
use crate::compiler::Options;
use crate::parse::parse_update;
use crate::pattern::Slot;
use crate::syntax;

/// Reads each rule with the predicate that it concludes, and collects the files' mistakes.
pub(super) fn rules(
    ontology: &Ontology,
    inserts: &[Insert],
    options: &Options,
) -> (Vec<(Predicate, Rule)>, Diagnostics) {
    let mut errors = Diagnostics::default();
    let mut rules: Vec<_> =
        ontology.chains.iter().map(|(all, role)| chain(all, role, ontology)).collect();
    rules.extend(ontology.rules.iter().flat_map(swrl));
    rules.extend(inserts.iter().filter_map(|it| errors.keep(insert(it, options))).flatten());
    (rules, errors)
}

pub(super) fn chain_name(chain: &[Role], role: &Role, ontology: &Ontology) -> String {
    let what =
        if chain == [role.clone(), role.clone()] { "transitivity" } else { "property chain" };
    format!("the {what} of {}", short(&role.property, ontology))
}

fn chain(chain: &[Role], role: &Role, ontology: &Ontology) -> (Predicate, Rule) {
    let link = |role: &Role, from, to| {
        Fact::link(role.clone(), &Slot::Variable(from), &Slot::Variable(to))
    };
    let goals =
        chain.iter().enumerate().map(|(at, role)| Goal::Holds(link(role, at, at + 1))).collect();
    let Fact { predicate, args } = link(role, 0, chain.len());
    let name = chain_name(chain, role, ontology).into();
    (predicate, Rule { name, span: None, head: args, goals })
}

fn swrl(rule: &Swrl) -> Vec<(Predicate, Rule)> {
    let blank =
        Rule { name: rule.name.as_str().into(), span: None, head: Vec::new(), goals: Vec::new() };
    let head: Vec<TriplePattern> = rule.head.iter().filter_map(triple).collect();
    let rules = swrl_body(&rule.body).and_then(|body| match rule.head.len() == head.len() {
        true => conclusions(&head, &body, &blank),
        false => Err("concludes what is no class or property atom, which is not supported".into()),
    });
    rules.unwrap_or_else(|why| {
        let goals = vec![Goal::Refused(blank.refusal(&why))];
        let mut variables = Variables::default();
        let facts = head.iter().filter_map(|triple| variables.fact(triple));
        facts
            .map(|it| (it.predicate, Rule { head: it.args, goals: goals.clone(), ..blank.clone() }))
            .collect()
    })
}

fn term(argument: &Argument) -> TermPattern {
    match argument {
        Argument::Variable(name) => Variable::new_unchecked(name).into(),
        Argument::Constant(term) => term.clone().into(),
    }
}

fn triple(atom: &Atom) -> Option<TriplePattern> {
    let Atom::Triple(subject, property, object) = atom else { return None };
    Some(TriplePattern {
        subject: term(subject),
        predicate: property.clone().into(),
        object: term(object),
    })
}

/// Translates a SWRL body. Built-ins come in any order, and compute an unbound first argument.
fn swrl_body(atoms: &[Atom]) -> Result<GraphPattern, String> {
    let mut body = GraphPattern::Bgp { patterns: atoms.iter().filter_map(triple).collect() };
    let mut waiting = Vec::new();
    for atom in atoms {
        match atom {
            Atom::Triple(..) => {}
            Atom::BuiltIn(name, arguments) => waiting.push((name, arguments)),
            Atom::Other(what) => return Err(format!("has {what}, which is not supported")),
        }
    }
    while let Some((first, _)) = waiting.first().copied() {
        let bound = in_scope(&body);
        let value = |argument: &Argument| match term(argument) {
            TermPattern::Variable(variable) => bound.contains(&variable).then(|| variable.into()),
            TermPattern::NamedNode(iri) => Some(iri.into()),
            TermPattern::Literal(literal) => Some(literal.into()),
            TermPattern::BlankNode(_) => None,
        };
        let values = |arguments: &[Argument]| {
            arguments.iter().map(value).collect::<Option<Vec<Expression>>>()
        };
        let ready = waiting.iter().enumerate().find_map(|(at, (name, arguments))| {
            let (own, rest) = arguments.split_first()?;
            let (rest, inner) = (values(rest)?, Box::new(body.clone()));
            Some((
                at,
                match (value(own), term(own)) {
                    (Some(own), _) => GraphPattern::Filter { expr: test(name, own, rest)?, inner },
                    (None, TermPattern::Variable(variable)) => {
                        GraphPattern::Extend { inner, variable, expression: computed(name, rest)? }
                    }
                    _ => return None,
                },
            ))
        });
        let why =
            || format!("has swrlb:{first}, which is not supported, or not with these arguments");
        let (at, extended) = ready.ok_or_else(why)?;
        body = extended;
        waiting.remove(at);
    }
    Ok(body)
}

fn test(name: &str, first: Expression, rest: Vec<Expression>) -> Option<Expression> {
    use Expression as E;
    let (a, b) = (Box::new(first.clone()), || {
        Some(Box::new(rest.first().filter(|_| rest.len() == 1)?.clone()))
    });
    let call = |function| Some(E::FunctionCall(function, vec![first.clone(), *b()?]));
    Some(match name {
        "notEqual" => E::Not(E::Equal(a, b()?).into()),
        "lessThan" => E::Less(a, b()?),
        "lessThanOrEqual" => E::LessOrEqual(a, b()?),
        "greaterThan" => E::Greater(a, b()?),
        "greaterThanOrEqual" => E::GreaterOrEqual(a, b()?),
        "contains" => call(Function::Contains)?,
        "startsWith" => call(Function::StrStarts)?,
        "endsWith" => call(Function::StrEnds)?,
        "matches" => call(Function::Regex)?,
        _ => E::Equal(a, computed(name, rest.clone())?.into()),
    })
}

/// Builds the expression for a built-in's first argument from its other arguments.
fn computed(name: &str, mut rest: Vec<Expression>) -> Option<Expression> {
    let operator = match (name, rest.len()) {
        ("equal", 1) => return rest.pop(),
        ("stringConcat", _) => return Some(Expression::FunctionCall(Function::Concat, rest)),
        ("add", 1..) => Expression::Add,
        ("multiply", 1..) => Expression::Multiply,
        ("subtract", 2) => Expression::Subtract,
        ("divide", 2) => Expression::Divide,
        _ => return None,
    };
    rest.into_iter().reduce(|a, b| operator(a.into(), b.into()))
}

fn insert(insert: &Insert, options: &Options) -> Result<Vec<(Predicate, Rule)>, Diagnostic> {
    let name = format!("the rule at {}:{}", insert.span.file.name, insert.span.position().0).into();
    let span = Some(insert.span.clone());
    let blank = Rule { name, span, head: Vec::new(), goals: vec![Goal::DefaultGraph] };
    let (file, limits) = (SourceFile::new("rule", &insert.text), &insert.span.file.limits);
    let update = parse_update(&file, &options.prefixes, limits).map_err(|mut error| {
        // A rule in TOML is a string with escapes, so a place in it is not a place in the file.
        if let Some((line, column)) = error.span.as_ref().map(Span::position) {
            error.notes.insert(0, format!("at line {line}, column {column} of the rule"));
        }
        error.at(insert.span.clone())
    })?;
    let mut rules = Vec::new();
    for operation in update.operations {
        let (insert, body) = match operation {
            GraphUpdateOperation::DeleteInsert { delete, insert, using: None, pattern }
                if delete.is_empty()
                    && insert
                        .iter()
                        .all(|quad| quad.graph_name == GraphNamePattern::DefaultGraph) =>
            {
                (insert, pattern)
            }
            _ => {
                return Err(
                    blank.refusal("must be `INSERT { … } WHERE { … }`, into the default graph")
                );
            }
        };
        let head = insert.into_iter().map(|quad| TriplePattern {
            subject: quad.subject,
            predicate: quad.predicate,
            object: quad.object,
        });
        let head: Vec<TriplePattern> = head.collect();
        rules.extend(conclusions(&head, &body, &blank).map_err(|why| blank.refusal(&why))?);
    }
    Ok(rules)
}

fn in_scope(pattern: &GraphPattern) -> IndexSet<Variable> {
    let mut variables = IndexSet::new();
    pattern.on_in_scope_variable(|variable| _ = variables.insert(variable.clone()));
    variables
}

/// Builds one rule for each triple of the head.
fn conclusions(
    head: &[TriplePattern],
    body: &GraphPattern,
    blank: &Rule,
) -> Result<Vec<(Predicate, Rule)>, String> {
    const OPEN: &str =
        "has a variable or a negated set for a property or class, which is not supported";
    syntax::predicates(body).ok_or(OPEN)?;
    let (mut variables, bound) = (Variables::default(), in_scope(body));
    let (mut tests, mut parts, mut rest) = (Vec::new(), Vec::new(), body);
    while let GraphPattern::Filter { expr, inner } = rest {
        tests.push(Goal::Passes(
            Arc::new(expr.clone()),
            variables.scope(syntax::variables_of(expr).intersection(&bound)),
        ));
        rest = inner;
    }
    let is_conjunctive = variables.conjuncts(rest, &mut parts).is_some();
    let conclusion = |triple: &TriplePattern| {
        let mut needed = IndexSet::new();
        for term in [&triple.subject, &triple.object] {
            match term {
                TermPattern::BlankNode(_) => {
                    return Err("concludes a blank node, which is not supported".into());
                }
                TermPattern::Variable(variable) if !bound.contains(variable) => {
                    return Err(format!(
                        "concludes something of {}, to which it gives no value",
                        variable.as_str()
                    ));
                }
                TermPattern::Variable(variable) => _ = needed.insert(variable.clone()),
                _ => {}
            }
        }
        let Fact { predicate, args } = variables.fact(triple).ok_or(OPEN)?;
        let own = match is_conjunctive {
            true => [&parts[..], &tests].concat(),
            false => vec![Goal::Solves(Arc::new(body.clone()), variables.scope(&needed))],
        };
        Ok((
            predicate,
            Rule { head: args, goals: [&blank.goals[..], &own].concat(), ..blank.clone() },
        ))
    };
    head.iter().map(conclusion).collect()
}

/// A numbering of a rule's variables and blank nodes.
#[derive(Default)]
struct Variables(IndexSet<TermPattern>);

impl Variables {
    fn slot(&mut self, term: &TermPattern) -> Slot {
        match term {
            TermPattern::NamedNode(iri) => Slot::Constant(Term::from(iri.clone())),
            TermPattern::Literal(literal) => Slot::Constant(Term::from(literal.clone())),
            _ => Slot::Variable(self.0.insert_full(term.clone()).0),
        }
    }

    fn fact(&mut self, triple: &TriplePattern) -> Option<Fact> {
        let terms = [&triple.subject, &triple.predicate.clone().into(), &triple.object];
        Fact::of(&terms.map(|term| self.slot(term)))
    }

    fn scope<'a>(&mut self, variables: impl IntoIterator<Item = &'a Variable>) -> Scope {
        variables.into_iter().map(|it| (it.clone(), self.slot(&it.clone().into()))).collect()
    }

    /// Adds the pattern's goals, if it only joins triples and paths without blank nodes at an end.
    fn conjuncts(&mut self, pattern: &GraphPattern, goals: &mut Vec<Goal>) -> Option<()> {
        match pattern {
            GraphPattern::Bgp { patterns } => patterns
                .iter()
                .try_for_each(|it| self.fact(it).map(|fact| goals.push(Goal::Holds(fact)))),
            GraphPattern::Join { left, right } => {
                self.conjuncts(left, goals)?;
                self.conjuncts(right, goals)
            }
            GraphPattern::Path { subject, object, .. }
                if ![subject, object]
                    .iter()
                    .any(|end| matches!(end, TermPattern::BlankNode(_))) =>
            {
                goals.push(Goal::Solves(Arc::new(pattern.clone()), self.scope(&in_scope(pattern))));
                Some(())
            }
            _ => None,
        }
    }
}
