//! From a project to a compiler: reads the files, asks the databases, and gathers
//! every mistake on the way.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use futures::future::join_all;
use futures::{StreamExt, stream};
use ontolake_catalog::definition::Definition;
use ontolake_catalog::diagnostic::{Diagnostic, Diagnostics};
use ontolake_catalog::lens::Declarations;
use ontolake_catalog::limits::Limits;
use ontolake_catalog::mapping::{self, Mappings};
use ontolake_catalog::project::{self, Project};
use ontolake_catalog::rdf;
use ontolake_catalog::resolve::{
    Described, Preparation, Prepared, quote_columns, resolve, resolve_valid, to_describe,
};
use ontolake_catalog::schema::{Claim, Schema};
use ontolake_catalog::system::System;
use ontolake_catalog::{lexical, metadata, ontology};
use ontolake_connectors::Source;
use ontolake_sparql::{Compiler, Inputs, Options};

use crate::error::{Error, Result};
use crate::knowledge::{self, Knowledge};
use crate::runtime::stack::deep;
use crate::sources::lake::{Lake, Provided};
use crate::sources::service::Services;
use crate::sources::{SPANNING, Sources};
use crate::store;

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

/// What runs the SQL of some mappings.
#[derive(Clone)]
enum Reached {
    Database(Source),
    Lake(Arc<Lake>),
    /// Nothing: there is only a metadata file.
    Offline(&'static System),
}

struct Mapped {
    name: Arc<str>,
    reached: Reached,
    schema: Schema,
    mappings: Vec<Mappings>,
    described: Described,
    definitions: Vec<Definition>,
    claims: Vec<Claim>,
    prefixes: Prefixes,
    warnings: Diagnostics,
}

/// The files of one source.
#[derive(Default)]
struct SourceFiles {
    mappings: Vec<Mappings>,
    declarations: Declarations,
    /// Every word in them, in lower case.
    words: HashSet<String>,
    unreadable: Diagnostics,
}

/// The mapping files of the project's sources, with the quotes that their columns need.
pub(crate) async fn quoted_mappings(project: Project) -> Result<Vec<Mappings>> {
    let (project, mut all) = (Arc::new(project), Vec::new());
    for source in &project.sources {
        let Mapped { mut mappings, schema, described, .. } =
            load_source(&project, source, Vec::new(), &HashSet::new())
                .await
                .map_err(Error::input)?;
        let quoted = deep(move || {
            mappings.iter_mut().for_each(|file| quote_columns(file, &schema, &described));
            mappings
        });
        all.extend(quoted.await?);
    }
    Ok(all)
}

/// `provided` are an application's own tables, each with the name of its source: a lake.
pub(crate) async fn load_with(
    project: Project,
    provided: Vec<(String, Provided)>,
) -> Result<Loaded> {
    let project = Arc::new(project);
    let files = deep({
        let project = project.clone();
        move || knowledge::read(&project)
    });
    let mut spanning = project::Source::new(SPANNING, "");
    spanning.mappings.clone_from(&project.mappings);
    let spanning = source_files(&project, &spanning).await?;
    let sources = project.sources.iter().map(|source| {
        let own = provided.iter().filter(|(name, _)| *name == source.name);
        load_source(
            &project,
            source,
            own.map(|(_, table)| table.clone()).collect(),
            &spanning.words,
        )
    });
    let (files, sources) = futures::join!(files, join_all(sources));

    let mut errors = Diagnostics::default();
    let mut names = BTreeSet::new();
    for twin in project.sources.iter().filter(|source| !names.insert(&source.name)) {
        errors.push(Diagnostic::error(format!("two sources are called `{}`", twin.name)));
    }
    let files = errors.keep(files?).unwrap_or_default();
    let mut mapped: Vec<Mapped> =
        sources.into_iter().filter_map(|source| errors.keep(source)).collect();
    errors.or(()).map_err(Error::input)?;

    let mut sources = Sources {
        services: Services::new(project.settings.service_allow.clone(), project.settings.limits),
        pushdown: project.settings.pushdown,
        always_binds: project.settings.always_binds,
        splits_unions: project.settings.splits_unions,
        partitions: project.settings.partitions,
        ..Sources::default()
    };
    for Mapped { name, reached, schema, .. } in &mapped {
        match reached.clone() {
            Reached::Database(source) => _ = sources.databases.insert(name.clone(), source),
            Reached::Lake(lake) => _ = sources.lakes.insert(name.clone(), lake),
            Reached::Offline(_) => {}
        }
        sources.schemas.insert(name.clone(), schema.clone());
    }
    if !project.mappings.is_empty() {
        let (lake, schema) = Lake::spanning(&sources);
        let lake = Arc::new(lake);
        sources.lakes.insert(SPANNING.into(), lake.clone());
        let resolved =
            resolve_all(&project, SPANNING.into(), Reached::Lake(lake), schema, spanning);
        mapped.push(resolved.await.map_err(Error::input)?);
    }
    if project.settings.cluster.has_workers() {
        #[cfg(feature = "cluster")]
        {
            sources.cluster = Some(crate::cluster::Cluster::new(&project, &sources)?);
        }
        #[cfg(not(feature = "cluster"))]
        return Err(Error::input(
            Diagnostic::error("this build has no cluster").hint("build with `--features cluster`"),
        ));
    }
    deep(move || assemble(&project, files, mapped, sources)).await?
}

fn assemble(
    project: &Project,
    files: Knowledge,
    mapped: Vec<Mapped>,
    sources: Sources,
) -> Result<Loaded> {
    let Knowledge { ontology, rules, facts, mut warnings } = files;
    let (mut definitions, mut claims, mut prefixes) = (Vec::new(), Vec::new(), Vec::new());
    for mut mapped in mapped {
        match project.settings.ontop_lexical {
            Some(true) => lexical::as_ontop(&mut mapped.definitions, mapped.schema.system),
            Some(false) => {}
            None => warnings.extend(lexical::warning(&mapped.definitions, mapped.schema.system)),
        }
        definitions.extend(mapped.definitions);
        claims.extend(mapped.claims);
        prefixes.extend(mapped.prefixes);
        warnings.extend(mapped.warnings);
    }
    prefixes.extend(ontology.prefixes.iter().map(|(name, iri)| (name.clone(), iri.clone())));
    prefixes
        .splice(..0, rdf::STANDARD_PREFIXES.map(|(name, iri)| (name.to_owned(), iri.to_owned())));
    let mut names = BTreeSet::new();
    prefixes.retain(|(name, _)| names.insert(name.clone()));
    if project.settings.reasoning.classic {
        store::trust_iris(&mut definitions);
    } else {
        warnings.extend(ontology::check(&ontology, &definitions));
    }

    let settings = &project.settings;
    let options = Options {
        optimize: settings.optimize,
        base_iri: settings.base_iri.clone(),
        invalid_iri: settings.invalid_iri,
        injective: settings.injective.iter().map(|texts| texts.join("{}")).collect(),
        prefixes: prefixes.clone(),
        reasoning: settings.reasoning.clone(),
        limits: settings.limits,
    };
    let inputs = Inputs { definitions, facts, ontology, rules, claims };
    let (compiler, more) = Compiler::new(inputs, options).map_err(Error::input)?;
    warnings.extend(more);
    Ok(Loaded { compiler, sources, prefixes, warnings })
}

async fn source_files(project: &Arc<Project>, source: &project::Source) -> Result<SourceFiles> {
    if [&source.mappings, &source.lenses, &source.constraints].into_iter().all(Vec::is_empty) {
        return Ok(SourceFiles::default());
    }
    let (project, source) = (project.clone(), source.clone());
    deep(move || read_source_files(&project, &source)).await
}

fn read_source_files(project: &Project, source: &project::Source) -> SourceFiles {
    let (mut unreadable, mut words) = (Diagnostics::default(), HashSet::new());
    let [mappings, lenses, constraints] = [&source.mappings, &source.lenses, &source.constraints]
        .map(|paths| {
            paths.iter().filter_map(|path| unreadable.keep(project.file(path))).collect::<Vec<_>>()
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
    declarations.skip_invalid = project.settings.skip_invalid_lenses;
    lenses.iter().for_each(|file| declarations.add_lenses(file));
    constraints.iter().for_each(|file| declarations.add_constraints(file));
    let mappings = mappings.iter().map(mapping::parse).collect();
    SourceFiles { mappings, declarations, words, unreadable }
}

fn words_of(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

/// Punctuation in a name may be escaped in a mapping, so only its words are looked for.
fn is_named(name: &str, words: &HashSet<String>) -> bool {
    words_of(&name.to_lowercase()).all(|word| words.contains(word))
}

/// `words` are those of the mappings across sources.
async fn load_source(
    project: &Arc<Project>,
    declared: &project::Source,
    provided: Vec<Provided>,
    words: &HashSet<String>,
) -> Result<Mapped, Diagnostics> {
    let files = source_files(project, declared).await.map_err(Error::into_diagnostics)?;
    let has_tables = declared.is_lake() || !provided.is_empty();
    let words = &files.words | words;
    let read = |path| {
        Schema::from_metadata(
            &project.file(path)?,
            &declared.name,
            ontolake_connectors::system_of_ontop,
        )
    };
    let listed = declared.metadata.as_deref().map(read).transpose()?;
    let reached = match (has_tables, declared.url.is_empty()) {
        (true, true) => {
            let is_mapped = |name: &str| is_named(name, &words);
            let is_mapped = (!words.is_empty()).then_some(&is_mapped as _);
            let opened = Lake::open(declared, provided, is_mapped, project.settings.limits).await;
            opened.map(|(lake, schema)| (Reached::Lake(Arc::new(lake)), schema))
        }
        (true, false) => {
            let error = Diagnostic::error(format!(
                "source `{}` has both a `url` and `tables` or a `catalog`",
                declared.name
            ));
            Err(error.hint("give the tables a source of their own").into())
        }
        (false, _) => {
            let reached = connect(declared, words, project.settings.limits).await;
            reached.map_err(|error| Diagnostic::error(error.to_string()).into())
        }
    };
    let reached = match (reached, listed) {
        (Ok((reached, mut schema)), Some(listed)) => {
            schema.constrain_as(&listed);
            Ok((reached, schema))
        }
        (Err(_), Some(listed)) if project.settings.offline => {
            Ok((Reached::Offline(listed.system), listed))
        }
        (reached, _) => reached,
    };
    match reached {
        Ok((reached, schema)) => {
            // The user vouches for these keys, so `validate --data` checks them.
            let trusted = schema.foreign_key_claims(|table| {
                declared.trust_foreign_keys && is_named(table, &files.words)
            });
            let name = declared.name.as_str().into();
            let mut mapped = resolve_all(project, name, reached, schema, files).await?;
            mapped.claims.extend(trusted);
            Ok(mapped)
        }
        Err(failures) => {
            let mut errors = files.unreadable;
            errors.extend(files.declarations.mistakes().clone());
            errors.extend(files.mappings.iter().flat_map(|mappings| mappings.mistakes().clone()));
            errors.extend(failures);
            Err(errors)
        }
    }
}

pub(crate) async fn database(
    declared: &project::Source,
    limits: Limits,
) -> Result<Source, ontolake_connectors::Error> {
    let options = ontolake_connectors::Options {
        url: declared.url.clone(),
        user: declared.user.clone(),
        password: declared.password.clone(),
        parameters: declared.options.clone(),
        trust_foreign_keys: declared.trust_foreign_keys,
        max_connections: declared.max_connections,
        limits,
    };
    Source::connect(&declared.name, &options).await
}

async fn connect(
    declared: &project::Source,
    words: HashSet<String>,
    limits: Limits,
) -> Result<(Reached, Schema), ontolake_connectors::Error> {
    // Such a source is there for plain SQL, which may read any table.
    let uses_all = declared.expose || words.is_empty();
    let is_used = move |name: &str| uses_all || is_named(name, &words);
    let source = database(declared, limits).await?;
    let schema = source.introspect(is_used).await?;
    Ok((Reached::Database(source), schema))
}

async fn resolve_all(
    project: &Project,
    name: Arc<str>,
    reached: Reached,
    schema: Schema,
    files: SourceFiles,
) -> Result<Mapped, Diagnostics> {
    let SourceFiles { mut mappings, declarations, unreadable: mut errors, .. } = files;
    let preparation = describe_lenses(&reached, name.clone(), schema, declarations).await;
    let preparation = preparation.map_err(Error::into_diagnostics)?;
    let questions = deep(move || {
        let prepared = preparation.finish(&mut mappings);
        let questions: Vec<String> =
            mappings.iter().flat_map(|it| to_describe(it, &prepared.schema)).collect();
        (questions, mappings, prepared)
    });
    let (questions, mappings, Prepared { schema, claims, mistakes, mut warnings, .. }) =
        questions.await.map_err(Error::into_diagnostics)?;
    errors.extend(mistakes);
    if let Reached::Lake(lake) = &reached {
        warnings.extend(lake.warnings.iter().cloned());
    }
    let skips = project.settings.skip_invalid_mappings;
    let described = describe(&reached, questions, skips).await.map_err(Error::into_diagnostics)?;

    let base_iri = project.settings.base_iri.clone();
    let resolved = deep(move || {
        let mut definitions = Vec::new();
        for file in &mappings {
            if skips && file.mistakes().is_empty() {
                let (valid, invalid) = resolve_valid(file, &schema, &name, &described, &base_iri);
                definitions.extend(valid);
                let note = "the triples that need it are skipped";
                warnings.extend(invalid.into_iter().map(|error| error.tolerated(note)));
            } else {
                let resolved = resolve(file, &schema, &name, &described, &base_iri);
                definitions.extend(errors.keep(resolved).unwrap_or_default());
            }
        }
        let prefixes = mappings.iter().flat_map(|it| it.prefixes.clone()).collect();
        errors.or(Mapped {
            name,
            reached,
            schema,
            mappings,
            described,
            definitions,
            claims,
            prefixes,
            warnings,
        })
    });
    resolved.await.map_err(Error::into_diagnostics)?
}

async fn describe_lenses(
    source: &Reached,
    name: Arc<str>,
    schema: Schema,
    declarations: Declarations,
) -> Result<Preparation> {
    let skips = declarations.skip_invalid;
    let mut preparation = deep(move || Preparation::new(schema, &name, declarations)).await?;
    let mut described = Described::new();
    loop {
        let questions;
        (questions, preparation) =
            deep(move || (preparation.questions(&described), preparation)).await?;
        if questions.is_empty() {
            return Ok(preparation);
        }
        described = describe(source, questions, skips).await?;
    }
}

/// With `skips`, a refused query costs only a warning, so a lost connection must not pass for a
/// refusal. Such a query is asked again, and the database must still be there afterwards.
async fn describe(source: &Reached, questions: Vec<String>, skips: bool) -> Result<Described> {
    let mut described = describe_once(source, questions).await;
    let refused = described.iter().filter(|(_, answer)| answer.is_err());
    let refused: Vec<String> = refused.map(|(sql, _)| sql.clone()).collect();
    if let Reached::Database(database) = source
        && skips
        && !refused.is_empty()
    {
        described.extend(describe_once(source, refused).await);
        let failed = |error: ontolake_connectors::Error| Diagnostic::error(error.to_string());
        database.session(false).await.map_err(failed).map_err(Error::input)?;
    }
    Ok(described)
}

async fn describe_once(source: &Reached, questions: Vec<String>) -> Described {
    let source = source.clone();
    let answers = stream::iter(BTreeSet::from_iter(questions)).map(move |sql| {
        let source = source.clone();
        async move {
            let columns = match source {
                Reached::Database(source) => {
                    source.describe(&sql).await.map_err(|error| error.reason().to_owned())
                }
                Reached::Offline(system) => metadata::describe(&sql, system),
                Reached::Lake(lake) => {
                    let sql = sql.clone();
                    deep(move || lake.context.describe(&sql))
                        .await
                        .map_err(|error| error.to_string())
                        .flatten()
                }
            };
            (sql, columns)
        }
    });
    answers.buffer_unordered(DESCRIBE_AT_ONCE).collect().await
}
