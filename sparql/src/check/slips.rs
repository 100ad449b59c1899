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
use crate::vocabulary::{Vocabulary, nearest_name};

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

    /// An ontology is taken to be partial on purpose where it has no term of a namespace, or no
    /// class or no property at all.
    fn undeclared_terms(&self, prefixes: &Prefixes) -> Vec<Diagnostic> {
        let (known, all) = (Vocabulary::of_ontology(&self.inputs.ontology), self.vocabulary());
        let mut namespaces: BTreeSet<&str> =
            known.classes.keys().chain(known.properties.keys()).map(namespace).collect();
        STANDARD_PREFIXES.iter().for_each(|(_, iri)| _ = namespaces.remove(iri));
        let mut warnings = Vec::new();
        let kinds = [
            ("class", &all.classes, &known.classes),
            ("property", &all.properties, &known.properties),
        ];
        for (what, entities, declared) in kinds.into_iter().filter(|kind| !kind.2.is_empty()) {
            for (name, entity) in entities.iter().filter(|(name, _)| !declared.contains_key(*name))
            {
                let Some(origin) = entity.origins.first() else { continue };
                if nearest(namespace(name), namespaces.iter().copied()).is_none() {
                    continue;
                }
                let shown = |name: &NamedNode| abbreviate(name.as_str(), prefixes);
                let near = nearest_name(name, declared.keys());
                let message = format!("the ontology does not declare the {what} `{}`", shown(name));
                let hint = near.map(|near| format!("did you mean `{}`?", shown(near)));
                let warning = Diagnostic { hint, ..Diagnostic::warning(message) };
                warnings.push(warning.at(origin.span.narrow(local_name(name.as_str()))));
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
