//! Builds queries that find where the data contradicts the ontology or a declared constraint.

mod advice;
mod axioms;
mod claims;
mod slips;
mod terms;

use std::sync::Arc;

use ontolake_catalog::diagnostic::Span;
use ontolake_catalog::ontology::Role;
use ontolake_catalog::schema::Claim;
use oxrdf::Literal;

use self::terms::Defect;
use crate::Cancellation;
use crate::compiler::{Compiled, Compiler, Form};
use crate::mapping::{Assertion, Entry, SAME_AS};
use crate::pattern::translate::{Result, Translator};
use crate::pattern::{Formula, Name, Names, Pattern, Select, SideKind, Slot};
use crate::reasoning::{Fact, Predicate};
use crate::shape::Term;

/// How many violations of one check are looked at.
const EXAMPLES: u64 = 6;
/// The checks' own variables are numbered up to this name.
const LAST_NAME: Name = 3;

/// One thing that must hold of the data.
#[derive(Clone, Debug)]
pub struct Check {
    /// The message to show if the check fails.
    pub fault: String,
    pub span: Option<Span>,
    violation: Violation,
}

#[derive(Clone, Debug)]
enum Violation {
    /// A violation is a solution of the facts for which the formula is true.
    Facts(Vec<Fact>, Formula),
    /// This is like `Facts`, but variables 2 and 3 must also not be linked by `owl:sameAs`.
    Unlinked(Vec<Fact>, Formula),
    /// A violation is a term with this defect that the named mapping gives.
    InvalidTerm(Defect, Arc<str>),
    Claim(Claim),
}

impl Check {
    /// Whether [`Compiler::violations`] can tell where the examples come from.
    pub fn has_origins(&self) -> bool {
        matches!(self.violation, Violation::Facts(..) | Violation::Unlinked(..))
    }
}

impl Compiler {
    /// Lists all checks. Declared constraints come first, since the other checks rely on them.
    pub fn checks(&self) -> Vec<Check> {
        let axioms = axioms::checks(&self.inputs.ontology, &self.mappings.hierarchy);
        let terms = terms::checks(&self.mappings);
        self.inputs.claims.iter().map(claims::check).chain(terms).chain(axioms).collect()
    }

    /// Compiles a query for a few examples that fail the check. With `origins`, each comes once for
    /// each mapping or rule that gave a part of it, which a last column names.
    pub fn violations(
        &self,
        check: &Check,
        origins: bool,
        cancellation: &Cancellation,
    ) -> Result<Compiled> {
        let mut translator = self.translator(None, None, cancellation);
        while translator.fresh() < LAST_NAME {}
        let (pattern, names): (Pattern, Names) = match &check.violation {
            Violation::Claim(claim) => {
                let rows = claims::violations(claim, &mut translator);
                (rows.clone(), rows.names())
            }
            Violation::InvalidTerm(defect, mapping) => {
                terms::violations(*defect, mapping, &self.mappings, &translator)
            }
            Violation::Facts(facts, test) | Violation::Unlinked(facts, test) => {
                let parts =
                    facts.iter().map(|fact| translator.fact(fact)).collect::<Result<Vec<_>>>()?;
                let mut pattern = Pattern::join(parts).filter(test.clone());
                if let Violation::Unlinked(..) = check.violation {
                    let link = Fact::link(
                        Role::new(SAME_AS.into()),
                        &Slot::Variable(2),
                        &Slot::Variable(3),
                    );
                    pattern = pattern.side(
                        SideKind::Minus(vec![2]),
                        translator.fact(&link)?,
                        Formula::TRUE,
                    );
                }
                (pattern, facts.iter().flat_map(Fact::names).collect())
            }
        };
        let mut names = Vec::from_iter(names);
        let mut select =
            Select { limit: Some(EXAMPLES), ..Select::new(pattern, names.clone(), false) };
        if origins
            && let Violation::Facts(facts, _) | Violation::Unlinked(facts, _) = &check.violation
        {
            // The examples are sorted, so that each copy of the query takes the same ones.
            select.order = names.iter().map(|name| (Formula::Variable(*name), false)).collect();
            let origin = *names.push_mut(translator.fresh());
            let mut pattern = Vec::new();
            for fact in self.with_links(facts) {
                let sources = self.origins(&fact, origin, &mut translator)?;
                let examples = Pattern::Select(Box::new(select.clone()));
                pattern.push(examples.side(SideKind::Optional, sources, Formula::TRUE));
            }
            select = Select::new(Pattern::union(pattern), names.clone(), true);
        }
        let columns: Vec<(String, Name)> =
            names.iter().map(|name| (name.to_string(), *name)).collect();
        // An invalid term has a check of its own, and must not stop this one.
        let (mut compiled, _) =
            self.lower_with(Form::Select, &mut select, &columns, cancellation, |_, rows| {
                rows.block()
            })?;
        for (_, term) in compiled.columns.iter_mut().flat_map(|it| &mut it.binding.shapes) {
            term.notes.suspects.clear();
            term.notes.boolean_columns.clear();
        }
        self.optimized(compiled, cancellation)
    }

    /// Adds to `facts` the `owl:sameAs` links from their first subject, if links are in use.
    fn with_links(&self, facts: &[Fact]) -> Vec<Fact> {
        let links = facts.first().filter(|_| self.reasoning.links).map(|fact| Fact {
            predicate: Predicate::Property(SAME_AS.into()),
            args: vec![fact.args[0].clone(), Slot::Any],
        });
        facts.iter().cloned().chain(links).collect()
    }

    /// Gives the fact's solutions, with `origin` bound to the mapping or rule behind each.
    fn origins(
        &self,
        fact: &Fact,
        origin: Name,
        translator: &mut Translator<'_>,
    ) -> Result<Pattern> {
        let label = |text: &str| oxrdf::Term::from(Literal::new_simple_literal(text));
        let assertions = match &fact.predicate {
            Predicate::Concept(concept) => {
                self.mappings.below_concepts(std::slice::from_ref(concept))
            }
            Predicate::Property(property) => self.mappings.below_property(property),
        };
        let labelled = |each: Assertion| {
            let predicate = Term::constant(label(&each.origin.to_string()).as_ref());
            Assertion {
                object: if fact.args.len() > 1 { each.object } else { predicate.clone() },
                predicate,
                ..each
            }
        };
        let entries = Entry::all(assertions.into_iter().map(labelled), false);
        let mut parts = translator.branches(&fact.args, &|this, args| {
            let slots = [
                args[0].clone(),
                Slot::Variable(origin),
                args.get(1).cloned().unwrap_or(Slot::Any),
            ];
            Ok(Pattern::Atom(this.atom(entries.clone(), slots)))
        })?;
        for rule in self.reasoning.program.rules(&fact.predicate) {
            let concluded = translator.across(&fact.args, &|this, args| {
                this.concluded(std::slice::from_ref(rule), args)
            })?;
            parts.push(concluded.extend(origin, Formula::Constant(label(&rule.name))));
        }
        Ok(translator.set(parts, &[&fact.args[..], &[Slot::Variable(origin)]].concat()))
    }
}
