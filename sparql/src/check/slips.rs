//! Finds likely slips in the mappings, for `validate` to report.

use std::collections::BTreeSet;

use indexmap::IndexMap;
use ontolake_catalog::diagnostic::{Diagnostic, Span, nearest};
use ontolake_catalog::rdf::{Prefixes, STANDARD_PREFIXES, abbreviate, local_name};
use oxrdf::NamedNode;

use crate::compiler::Compiler;
use crate::mapping::{Assertion, Origin, constant_iri};
use crate::shape::{Part, Term, overlap};
use crate::term::Kind;
use crate::vocabulary::nearest_name;

/// One spelling of a template, with its first use and the number of its uses.
struct Spelling<'a> {
    term: &'a Term,
    assertion: &'a Assertion,
    uses: usize,
}

fn namespace(name: &NamedNode) -> &str {
    name.as_str().strip_suffix(local_name(name.as_str())).unwrap_or_default()
}

impl Compiler {
    /// Warns of mapped terms that the ontology lacks, and of templates that are nearly the same.
    pub fn slips(&self) -> Vec<Diagnostic> {
        let prefixes = self.options.prefixes.iter().cloned().collect();
        [self.undeclared_terms(&prefixes), self.nearly_equal_templates(&prefixes)].concat()
    }

    /// A term of a vocabulary that the ontology does not cover at all is taken to be meant so.
    fn undeclared_terms(&self, prefixes: &Prefixes) -> Vec<Diagnostic> {
        let (ontology, hierarchy) = (&self.inputs.ontology, &self.mappings.hierarchy);
        let known: BTreeSet<&NamedNode> = (ontology.declarations.iter().map(|(name, _)| name))
            .chain(ontology.data_ranges.iter().map(|(name, _)| name))
            .chain(hierarchy.classes().chain(hierarchy.properties()))
            .collect();
        let mut namespaces: BTreeSet<&str> = known.iter().map(|name| namespace(name)).collect();
        STANDARD_PREFIXES.iter().for_each(|(_, iri)| _ = namespaces.remove(iri));
        let vocabulary = self.vocabulary();
        let mut warnings = Vec::new();
        for (what, entities) in
            [("class", &vocabulary.classes), ("property", &vocabulary.properties)]
        {
            let declared = Vec::from_iter(entities.keys().filter(|name| known.contains(name)));
            for (name, entity) in entities.iter().filter(|(name, _)| !known.contains(name)) {
                let Some(origin) = entity.origins.first() else { continue };
                if nearest(namespace(name), namespaces.iter().copied()).is_none() {
                    continue;
                }
                let shown = |name: &NamedNode| abbreviate(name.as_str(), prefixes);
                let near = nearest_name(name, declared.iter().copied());
                let message = format!("the ontology does not declare the {what} `{}`", shown(name));
                let hint = near.map(|near| format!("did you mean `{}`?", shown(near)));
                let warning = Diagnostic { hint, ..Diagnostic::warning(message) };
                let place = origin.span.narrow(local_name(name.as_str()));
                warnings.push(warning.at(place).note(format!("in mapping {}", origin.mapping)));
            }
        }
        warnings
    }

    /// Finds where `mapping` states the assertion, if its class or property is a constant.
    fn span_of(&self, assertion: &Assertion, mapping: &str) -> Option<Span> {
        let vocabulary = self.vocabulary();
        let property = vocabulary.properties.get(&constant_iri(&assertion.predicate)?);
        let entity = property.or_else(|| vocabulary.classes.get(&constant_iri(&assertion.object)?));
        Some(entity?.origins.iter().find(|it| *it.mapping == *mapping)?.span.clone())
    }

    fn nearly_equal_templates(&self, prefixes: &Prefixes) -> Vec<Diagnostic> {
        let mut alike: IndexMap<String, IndexMap<String, Spelling<'_>>> = IndexMap::new();
        for assertion in self.mappings.stated().filter(|it| matches!(it.origin, Origin::Mapping(_)))
        {
            let is_template = |term: &&Term| {
                term.kind == Some(Kind::Iri)
                    && term.parts.len() > 1
                    && term.constant_text().is_none()
            };
            for term in [&assertion.subject, &assertion.object].into_iter().filter(is_template) {
                let part = |part: &'_ Part| match part {
                    Part::Text(text) => text.to_string(),
                    Part::Placeholder(..) => "{}".to_owned(),
                };
                let exact: String = term.parts.iter().map(part).collect();
                let loose = exact.to_lowercase().replace(['/', '#'], "");
                let first = Spelling { term, assertion, uses: 0 };
                alike.entry(loose).or_default().entry(exact).or_insert(first).uses += 1;
            }
        }
        let shown = |it: &Spelling<'_>| abbreviate(&it.assertion.template(it.term), prefixes);
        let mut warnings = Vec::new();
        for spellings in alike.values() {
            let Some(usual) = spellings.values().rev().max_by_key(|it| it.uses) else { continue };
            for odd in spellings.values().filter(|it| !overlap(it.term, usual.term)) {
                let Origin::Mapping(mapping) = &odd.assertion.origin else { continue };
                let message = format!(
                    "the template `{}` of mapping {mapping} never joins with `{}` of {}",
                    shown(odd),
                    shown(usual),
                    usual.assertion.origin,
                );
                let span = self.span_of(odd.assertion, mapping);
                let warning = Diagnostic { span, ..Diagnostic::warning(message) };
                warnings.push(warning.note("they differ only in letter case, a `/` or a `#`"));
            }
        }
        warnings
    }
}
