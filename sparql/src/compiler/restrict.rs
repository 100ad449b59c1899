//! Takes the classes and properties that a user may not see out of a compiler's inputs.

use ontolake_catalog::definition::TermMap;
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::ontology::{Concept, Hidden, Role};
use ontolake_catalog::rdf::abbreviate;
use oxrdf::vocab::rdf;
use oxrdf::{NamedNode, Term};

use super::{Compiler, Inputs};
use crate::mapping::class_name;
use crate::vocabulary::nearest_name;

impl Inputs {
    /// Copies the inputs without the mappings, facts and axioms of the hidden terms.
    pub fn without(&self, hidden: Hidden) -> Inputs {
        let is_hidden = |map: &TermMap| matches!(map, TermMap::Constant(Term::NamedNode(iri)) if hidden.0.contains(iri));
        let mut inputs = self.clone();
        inputs
            .definitions
            .retain(|it| ![&it.subject, &it.predicate, &it.object].into_iter().any(is_hidden));
        hidden.remove_from(&mut inputs.facts, |quad| quad.as_ref().into());
        inputs.ontology.hide(&hidden);
        Inputs { hidden, ..inputs }
    }
}

impl Compiler {
    pub fn hidden(&self) -> &Hidden {
        &self.inputs.hidden
    }

    /// Refuses to show plans if they may name hidden terms. They do where a mapping takes its
    /// classes or properties from the data, since a filter then has to list those terms.
    pub fn check_plans_shown(&self) -> Result<(), Diagnostic> {
        if self.hidden().0.is_empty() || !self.has_terms_in_data() {
            return Ok(());
        }
        Err(Diagnostic::error("plans are only for users who may see all of this project's terms"))
    }

    fn has_terms_in_data(&self) -> bool {
        [true, false].into_iter().any(|classes| !self.mappings.unnamed(classes).is_empty())
    }

    /// Lists a class or property, and those whose triples are its own under another name: its
    /// subclasses and subproperties, its equivalents and its inverses.
    pub fn terms_below(&self, term: &NamedNode) -> Vec<NamedNode> {
        let hierarchy = &self.mappings.hierarchy;
        let concepts = hierarchy.concepts.below([Concept::Class(term.clone())]);
        let roles = hierarchy.roles.below([Role::new(term.clone())]);
        let properties = roles.iter().map(|role| &role.property).filter(|it| **it != rdf::TYPE);
        concepts.iter().filter_map(class_name).chain(properties).cloned().collect()
    }

    /// Reports a restricted term that the graph does not know, since a misspelt one hides nothing.
    /// That is only a warning if a mapping takes its classes or properties from the data.
    pub fn check_restricted(
        &self,
        term: &NamedNode,
        written: &str,
    ) -> Result<Option<Diagnostic>, Diagnostic> {
        let known = self.vocabulary.classes.keys().chain(self.vocabulary.properties.keys());
        if known.clone().any(|name| name == term) {
            return Ok(None);
        }
        let message = format!("`access.restrict` names `{written}`, which is no class or property");
        let may_be_data = *term != rdf::TYPE && self.has_terms_in_data();
        let prefixes = self.options.prefixes.iter().cloned().collect();
        let nearest = nearest_name(term, known).map(|name| abbreviate(name.as_str(), &prefixes));
        let hint = nearest.map(|name| format!("did you mean `{name}`?"));
        match may_be_data {
            true => Ok(Some(Diagnostic { hint, ..Diagnostic::warning(message) })),
            false => Err(Diagnostic { hint, ..Diagnostic::error(message) }),
        }
    }
}
