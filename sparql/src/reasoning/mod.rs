//! Prepares the reasoning beyond T-mappings: rules, `owl:sameAs` and unnamed individuals.
//!
//! This is what is worked out at load. `pattern::derive` and `pattern::existential` use it
//! on a query.

mod fact;
mod program;
mod read;
mod recursion;
mod rule;
mod tree_witness;
mod witness;

use ontolake_catalog::diagnostic::{Diagnostic, Diagnostics};
use ontolake_catalog::ontology::{Ontology, Role};
use ontolake_catalog::rdf::abbreviate;
use oxrdf::{NamedNode, Term};

pub(crate) use self::fact::{Fact, Predicate, without_implied};
pub(crate) use self::program::Program;
pub(crate) use self::recursion::Recursion;
pub(crate) use self::rule::{Goal, Rule, Unifier};
pub(crate) use self::tree_witness::{TreeWitness, tree_witnesses};
pub(crate) use self::witness::{Witness, Witnesses};
use crate::compiler::{Inputs, Options};
use crate::mapping::{Mappings, SAME_AS, class_name};
use crate::pattern::Slot;

#[derive(Debug)]
pub(crate) struct Reasoning {
    pub program: Program,
    /// Whether `reasoning.same_as` is on and the graph has some `owl:sameAs` link.
    pub links: bool,
    /// Whether a query's variables take only the canonical one of the names that links connect.
    pub canonical_names: bool,
    /// The ontology's unnamed individuals, if queries may match them.
    pub witnesses: Option<Witnesses>,
    /// The transitive properties that reach unnamed individuals, each with the error to give.
    pub open_ended: Vec<(NamedNode, Diagnostic)>,
}

impl Reasoning {
    /// Prepares the rules and gives warnings. It adds the names that they conclude to `mappings`.
    pub(crate) fn new(
        mappings: &mut Mappings,
        Inputs { ontology, rules: inserts, hidden, .. }: &Inputs,
        options: &Options,
    ) -> Result<(Reasoning, Diagnostics), Diagnostics> {
        let (mut rules, mut errors) = read::rules(ontology, inserts, options);
        rules.retain(|(concluded, _)| match concluded {
            Predicate::Property(name) => !hidden.0.contains(name),
            Predicate::Concept(concept) => !hidden.is_in_concept(concept),
        });
        let is_hidden = |slot: &Slot| matches!(slot, Slot::Constant(Term::NamedNode(iri)) if hidden.0.contains(iri));
        rules.retain(|(_, rule)| !rule.head.iter().any(is_hidden));
        let program = Program::new(rules, &mappings.hierarchy, &|name| short(name, ontology));
        for predicate in program.predicates() {
            match predicate {
                Predicate::Property(name) => mappings.declare(name, false),
                Predicate::Concept(concept) => {
                    class_name(concept).into_iter().for_each(|name| mappings.declare(name, true))
                }
            }
        }
        let mut warnings = Diagnostics::default();
        // An ontology may be somebody else's, so only the queries that need its rule fail.
        for refusal in program.refusals() {
            match refusal.span {
                Some(_) => errors.push(refusal.clone()),
                None => warnings.push(
                    Diagnostic {
                        notes: refusal.notes.clone(),
                        ..Diagnostic::warning(&refusal.message)
                    }
                    .note("a query that needs what it concludes is refused"),
                ),
            }
        }

        let settings = &options.reasoning;
        if let Some(rule) = program.rules(&Predicate::Property(SAME_AS.into())).first()
            && settings.same_as
        {
            let why = "concludes owl:sameAs, which is not supported with `reasoning.same_as`";
            errors.push(rule.refusal(why).hint("state the links in a mapping"));
        }
        if !settings.same_as && !ontology.links.is_empty() {
            let warning = Diagnostic::warning("the ontology's owl:sameAs is not used");
            warnings.push(warning.hint("set `reasoning.same_as`"));
        }
        let links = settings.same_as && !mappings.below_property(&SAME_AS.into()).is_empty();
        let mut this = Reasoning {
            program,
            links,
            canonical_names: links && settings.canonical_names,
            witnesses: settings.existential.then(|| Witnesses::new(ontology, &mappings.hierarchy)),
            open_ended: Vec::new(),
        };
        for (chain, role) in &ontology.chains {
            errors.keep(this.admit(chain, role, ontology));
        }
        errors.or((this, warnings))
    }

    /// Refuses a chain that could lose answers because only named individuals are followed.
    fn admit(
        &mut self,
        chain: &[Role],
        role: &Role,
        ontology: &Ontology,
    ) -> Result<(), Diagnostic> {
        let Some(witnesses) =
            self.witnesses.as_ref().filter(|it| chain.iter().any(|role| it.touch(role)))
        else {
            return Ok(());
        };
        let is_transitive = chain.len() == 2 && chain.iter().all(|own| own == role);
        let refusal = Diagnostic::error(format!(
            "{} is not supported with `reasoning.existential`, since it reaches unnamed individuals",
            read::chain_name(chain, role, ontology)
        ));
        // Without a way back, no path between named individuals leads through an unnamed one.
        if !is_transitive || witnesses.lead_back(role) {
            return Err(refusal);
        }
        let refusal =
            refusal.hint("select the variables at its ends, so that they match named individuals");
        self.open_ended.push((role.property.clone(), refusal));
        Ok(())
    }
}

/// Abbreviates a name with the ontology's prefixes, as its author writes it.
pub(crate) fn short(name: &NamedNode, ontology: &Ontology) -> String {
    abbreviate(name.as_str(), &ontology.prefixes)
}
