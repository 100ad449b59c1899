//! From a project to a compiler: reads the files, asks the databases, and gathers
//! every mistake on the way.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;

use futures::future::join_all;
use futures::{StreamExt, stream};
use ontolake_catalog::definition::Definition;
use ontolake_catalog::diagnostic::{Diagnostic, Diagnostics};
use ontolake_catalog::mapping::{self, Mappings};
use ontolake_catalog::ontology::{self, Ontology};
use ontolake_catalog::project::{self, Project};
use ontolake_catalog::resolve::{Described, resolve, to_describe};
use ontolake_catalog::{rdf, text};
use ontolake_connectors::Source;
use ontolake_sparql::{Compiler, Options};
use oxrdf::Quad;

use crate::error::{Error, Result};
use crate::leaf::Sources;
use crate::stack::deep;

/// Queries that one source is asked to describe at a time.
const DESCRIBE_AT_ONCE: usize = 4;

type Prefixes = Vec<(String, String)>;

pub(crate) struct Loaded {
    pub compiler: Compiler,
    pub sources: Sources,
    /// No name stands twice.
    pub prefixes: Prefixes,
    pub warnings: Diagnostics,
}

#[derive(Default)]
struct Files {
    ontology: Ontology,
    facts: Vec<Quad>,
    warnings: Diagnostics,
}

struct Mapped {
    source: Source,
    definitions: Vec<Definition>,
    prefixes: Prefixes,
}

pub(crate) async fn load(project: Project) -> Result<Loaded> {
    let project = Arc::new(project);
    let files = deep({
        let project = project.clone();
        move || read_files(&project)
    });
    let sources =
        project.sources.iter().map(|source| load_source(source, &project.settings.base_iri));
    let (files, sources) = futures::join!(files, join_all(sources));

    let mut errors = Diagnostics::default();
    let mut names = BTreeSet::new();
    for twin in project.sources.iter().filter(|source| !names.insert(&source.name)) {
        errors.push(Diagnostic::error(format!("two sources are called `{}`", twin.name)));
    }
    let files = errors.keep(files?).unwrap_or_default();
    let mapped: Vec<Mapped> =
        sources.into_iter().filter_map(|source| errors.keep(source)).collect();
    errors.or(()).map_err(Error::input)?;
    deep(move || assemble(&project, files, mapped)).await
}

fn assemble(project: &Project, files: Files, mapped: Vec<Mapped>) -> Loaded {
    let Files { ontology, facts, mut warnings } = files;
    let (mut sources, mut definitions, mut prefixes) = (Sources::new(), Vec::new(), Vec::new());
    for mapped in mapped {
        sources.insert(mapped.source.name().clone(), mapped.source);
        definitions.extend(mapped.definitions);
        prefixes.extend(mapped.prefixes);
    }
    prefixes.extend(ontology.prefixes.iter().map(|(name, iri)| (name.clone(), iri.clone())));
    prefixes
        .splice(..0, rdf::STANDARD_PREFIXES.map(|(name, iri)| (name.to_owned(), iri.to_owned())));
    let mut names = BTreeSet::new();
    prefixes.retain(|(name, _)| names.insert(name.clone()));
    warnings.extend(ontology::check(&ontology, &definitions));

    let settings = &project.settings;
    let options = Options {
        optimize: settings.optimize,
        base_iri: settings.base_iri.clone(),
        invalid_iri: settings.invalid_iri,
        injective: settings.injective.iter().map(|texts| texts.join("{}")).collect(),
        prefixes: prefixes.clone(),
    };
    Loaded {
        compiler: Compiler::new(&definitions, &facts, &ontology, options),
        sources,
        prefixes,
        warnings,
    }
}

fn read_files(project: &Project) -> Result<Files, Diagnostics> {
    let mut errors = Diagnostics::default();
    let (ontology, warnings) = errors.keep(ontology::read(&project.ontology)).unwrap_or_default();
    let base = project.facts_base_iri.as_deref();
    let documents = project.facts.iter().filter_map(|path| errors.keep(rdf::read(path, base)));
    let facts = documents.flat_map(|document| document.quads).collect();
    errors.or(Files { ontology, facts, warnings })
}

/// The mappings of each file, all their text in lower case, and what is wrong with them.
fn read_mappings(paths: &[PathBuf]) -> (Vec<Mappings>, String, Diagnostics) {
    let mut errors = Diagnostics::default();
    let files: Vec<_> = paths.iter().filter_map(|path| errors.keep(text::read(path))).collect();
    let text = files.iter().map(|file| file.text.to_lowercase()).collect();
    (files.iter().map(mapping::parse).collect(), text, errors)
}

async fn load_source(declared: &project::Source, base_iri: &str) -> Result<Mapped, Diagnostics> {
    let paths = declared.mappings.clone();
    let (mappings, text, mut errors) =
        deep(move || read_mappings(&paths)).await.map_err(Error::into_diagnostics)?;
    let options = ontolake_connectors::Options {
        url: declared.url.clone(),
        user: declared.user.clone(),
        password: declared.password.clone(),
        parameters: declared.options.clone(),
        trust_foreign_keys: declared.trust_foreign_keys,
        max_connections: declared.max_connections,
    };
    // Punctuation in a name may be escaped in a mapping, so only its words are looked for.
    let is_used = move |name: &str| {
        name.to_lowercase()
            .split(|c: char| !c.is_ascii_alphanumeric() && c != '_')
            .all(|word| text.contains(word))
    };
    let reached = async {
        let source = Source::connect(&declared.name, &options).await?;
        Ok::<_, ontolake_connectors::Error>((source.introspect(is_used).await?, source))
    };
    let (schema, source) = match reached.await {
        Ok(reached) => reached,
        Err(error) => {
            errors.extend(mappings.iter().flat_map(|mappings| mappings.mistakes().clone()));
            errors.push(Diagnostic::error(error.to_string()));
            return Err(errors);
        }
    };

    let questions = deep(move || {
        let questions: BTreeSet<String> =
            mappings.iter().flat_map(|it| to_describe(it, &schema)).collect();
        (questions, mappings, schema)
    });
    let (questions, mappings, schema) = questions.await.map_err(Error::into_diagnostics)?;
    let answers = stream::iter(questions).map(|sql| describe(source.clone(), sql));
    let described: Described = answers.buffer_unordered(DESCRIBE_AT_ONCE).collect().await;

    let base_iri = base_iri.to_owned();
    let resolved = deep(move || {
        let resolved =
            mappings.iter().map(|it| resolve(it, &schema, source.name(), &described, &base_iri));
        let definitions = resolved.filter_map(|result| errors.keep(result)).flatten().collect();
        let prefixes = mappings.into_iter().flat_map(|it| it.prefixes).collect();
        errors.or(Mapped { source, definitions, prefixes })
    });
    resolved.await.map_err(Error::into_diagnostics)?
}

async fn describe(
    source: Source,
    sql: String,
) -> (String, Result<Vec<ontolake_catalog::schema::Column>, String>) {
    let columns = source.describe(&sql).await.map_err(|error| error.reason().to_owned());
    (sql, columns)
}
