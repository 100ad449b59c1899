//! Reads the files of a project that belong to no source: ontology, rules and facts.

use ontolake_catalog::diagnostic::Diagnostics;
use ontolake_catalog::ontology::{self, Ontology};
use ontolake_catalog::project::Project;
use ontolake_catalog::rdf;
use ontolake_catalog::rule::{self, Insert};
use oxrdf::Quad;
use tokio::runtime::Handle;

use crate::sources::service::Services;

#[derive(Default)]
pub(crate) struct Knowledge {
    pub ontology: Ontology,
    pub rules: Vec<Insert>,
    pub facts: Vec<Quad>,
    pub warnings: Diagnostics,
}

/// Reads the ontology, the rules and the facts. It blocks the thread.
pub(crate) fn read(project: &Project) -> Result<Knowledge, Diagnostics> {
    let mut errors = Diagnostics::default();
    let [mut axioms, rule_files, fact_files] = [&project.ontology, &project.rules, &project.facts]
        .map(|paths| {
            paths.iter().filter_map(|path| errors.keep(project.file(path))).collect::<Vec<_>>()
        });
    let mut rules = Vec::new();
    for file in rule_files {
        match errors.keep(rule::inserts(&file)) {
            Some(Some(inserts)) => rules.extend(inserts),
            Some(None) => axioms.push(file),
            None => {}
        }
    }
    let web = Services::new(project.settings.imports_allow.clone(), project.settings.limits);
    let fetch = |url: &str| Handle::current().block_on(web.document(url));
    let (ontology, warnings) =
        errors.keep(ontology::read(&axioms, &project.catalogs, &fetch)).unwrap_or_default();
    let base = project.facts_base_iri.as_deref();
    let documents = fact_files.iter().filter_map(|file| errors.keep(rdf::parse(file, base)));
    let facts = documents.flat_map(|document| document.quads).collect();
    errors.or(Knowledge { ontology, rules, facts, warnings })
}
