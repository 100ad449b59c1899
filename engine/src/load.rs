//! From a project to a compiler: reads the files, asks the databases, and gathers
//! every mistake on the way.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use futures::future::join_all;
use futures::{StreamExt, stream};
use ontolake_catalog::definition::Definition;
use ontolake_catalog::diagnostic::{Diagnostic, Diagnostics};
use ontolake_catalog::lens::Declarations;
use ontolake_catalog::mapping::{self, Mappings};
use ontolake_catalog::ontology::{self, Ontology};
use ontolake_catalog::project::{self, Project};
use ontolake_catalog::resolve::{Described, Preparation, Prepared, resolve, to_describe};
use ontolake_catalog::schema::Schema;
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
    warnings: Diagnostics,
}

/// The files of one source.
struct SourceFiles {
    mappings: Vec<Mappings>,
    declarations: Declarations,
    /// Every word in them, in lower case.
    words: HashSet<String>,
    unreadable: Diagnostics,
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
        warnings.extend(mapped.warnings);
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

fn read_source_files(source: &project::Source) -> SourceFiles {
    let (mut unreadable, mut words) = (Diagnostics::default(), HashSet::new());
    let [mappings, lenses, constraints] = [&source.mappings, &source.lenses, &source.constraints]
        .map(|paths| {
            paths.iter().filter_map(|path| unreadable.keep(text::read(path))).collect::<Vec<_>>()
        });
    for file in [&mappings, &lenses, &constraints].into_iter().flatten() {
        let text = file.text.to_lowercase();
        // In `FROM\nitem`, the word starts after the escape.
        let escaped = text.split('\\').skip(1).filter_map(|rest| {
            words_of(rest.get(if rest.starts_with('u') { 5 } else { 1 }..)?).next()
        });
        words.extend(words_of(&text).chain(escaped).map(str::to_owned));
    }
    let mut declarations = Declarations::default();
    lenses.iter().for_each(|file| declarations.add_lenses(file));
    constraints.iter().for_each(|file| declarations.add_constraints(file));
    let mappings = mappings.iter().map(mapping::parse).collect();
    SourceFiles { mappings, declarations, words, unreadable }
}

fn words_of(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

async fn load_source(declared: &project::Source, base_iri: &str) -> Result<Mapped, Diagnostics> {
    let files = deep({
        let declared = declared.clone();
        move || read_source_files(&declared)
    });
    let SourceFiles { mut mappings, declarations, words, unreadable: mut errors } =
        files.await.map_err(Error::into_diagnostics)?;
    let options = ontolake_connectors::Options {
        url: declared.url.clone(),
        user: declared.user.clone(),
        password: declared.password.clone(),
        parameters: declared.options.clone(),
        trust_foreign_keys: declared.trust_foreign_keys,
        max_connections: declared.max_connections,
    };
    // Punctuation in a name may be escaped in a mapping, so only its words are looked for.
    let is_used = move |name: &str| words_of(&name.to_lowercase()).all(|word| words.contains(word));
    let reached = async {
        let source = Source::connect(&declared.name, &options).await?;
        Ok::<_, ontolake_connectors::Error>((source.introspect(is_used).await?, source))
    };
    let (schema, source) = match reached.await {
        Ok(reached) => reached,
        Err(error) => {
            errors.extend(declarations.mistakes().clone());
            errors.extend(mappings.iter().flat_map(|mappings| mappings.mistakes().clone()));
            errors.push(Diagnostic::error(error.to_string()));
            return Err(errors);
        }
    };

    let preparation = describe_lenses(&source, schema, declarations).await;
    let preparation = preparation.map_err(Error::into_diagnostics)?;
    let questions = deep(move || {
        let prepared = preparation.finish(&mut mappings);
        let questions: Vec<String> =
            mappings.iter().flat_map(|it| to_describe(it, &prepared.schema)).collect();
        (questions, mappings, prepared)
    });
    let (questions, mappings, Prepared { schema, mistakes, warnings, .. }) =
        questions.await.map_err(Error::into_diagnostics)?;
    errors.extend(mistakes);
    let described = describe(&source, questions).await;

    let base_iri = base_iri.to_owned();
    let resolved = deep(move || {
        let resolved =
            mappings.iter().map(|it| resolve(it, &schema, source.name(), &described, &base_iri));
        let definitions = resolved.filter_map(|result| errors.keep(result)).flatten().collect();
        let prefixes = mappings.into_iter().flat_map(|it| it.prefixes).collect();
        errors.or(Mapped { source, definitions, prefixes, warnings })
    });
    resolved.await.map_err(Error::into_diagnostics)?
}

async fn describe_lenses(
    source: &Source,
    schema: Schema,
    declarations: Declarations,
) -> Result<Preparation> {
    let name = source.name().clone();
    let mut preparation = deep(move || Preparation::new(schema, &name, declarations)).await?;
    let mut described = Described::new();
    loop {
        let questions;
        (questions, preparation) =
            deep(move || (preparation.questions(&described), preparation)).await?;
        if questions.is_empty() {
            return Ok(preparation);
        }
        described = describe(source, questions).await;
    }
}

async fn describe(source: &Source, questions: Vec<String>) -> Described {
    let source = source.clone();
    let answers = stream::iter(BTreeSet::from_iter(questions)).map(move |sql| {
        let source = source.clone();
        async move {
            let columns = source.describe(&sql).await.map_err(|error| error.reason().to_owned());
            (sql, columns)
        }
    });
    answers.buffer_unordered(DESCRIBE_AT_ONCE).collect().await
}
