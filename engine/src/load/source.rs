//! Loads one source: reads its files, asks for its schema, and resolves the mappings against it.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use futures::{StreamExt, stream};
use ontolake_catalog::definition::Definition;
use ontolake_catalog::diagnostic::{Diagnostic, Diagnostics};
use ontolake_catalog::lens::Declarations;
use ontolake_catalog::limits::Limits;
use ontolake_catalog::mapping::{self, Mappings};
use ontolake_catalog::project::{self, Project};
use ontolake_catalog::resolve::{
    Described, Preparation, Prepared, add_files, files_to_describe, for_any_user, resolve,
    resolve_valid, to_describe,
};
use ontolake_catalog::schema::{Claim, Schema};
use ontolake_catalog::user::Reads;

use crate::error::{Error, Result};
use crate::runtime::large_stack;
use crate::sources::database::Database;
use crate::sources::lake::{Lake, Provided};
use crate::sources::offline::Offline;
use crate::sources::{Constants, Source};

/// One source is asked to describe this many queries at a time.
const DESCRIBE_AT_ONCE: usize = 4;

/// A source whose mappings have been resolved.
pub(super) struct Mapped {
    pub name: Arc<str>,
    pub source: Arc<dyn Source>,
    pub schema: Schema,
    pub mappings: Vec<Mappings>,
    pub described: Described,
    pub definitions: Vec<Definition>,
    pub claims: Vec<Claim>,
    pub warnings: Diagnostics,
}

/// The files of one source.
#[derive(Default)]
pub(super) struct SourceFiles {
    mappings: Vec<Mappings>,
    declarations: Declarations,
    /// Every word in the files, in lower case.
    pub words: HashSet<String>,
    /// Whether one of the files seems to call `ontop_user()` or its like.
    pub reads_user: bool,
    unreadable: Diagnostics,
}

pub(super) async fn source_files(
    project: &Arc<Project>,
    source: &project::Source,
) -> Result<SourceFiles> {
    if [&source.mappings, &source.lenses, &source.constraints].into_iter().all(Vec::is_empty) {
        return Ok(SourceFiles::default());
    }
    let (project, source) = (project.clone(), source.clone());
    large_stack::run(move || read_source_files(&project, &source)).await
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
    let reads_user = mappings.iter().chain(&lenses).any(|it| Reads::of(&it.text) != Reads::Nothing);
    let mappings = mappings.iter().map(mapping::parse).collect();
    SourceFiles { mappings, declarations, words, reads_user, unreadable }
}

fn words_of(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

/// Whether `words` has all the words of a name, whose punctuation a mapping may have escaped.
fn is_named(name: &str, words: &HashSet<String>) -> bool {
    words_of(&name.to_lowercase()).all(|word| words.contains(word))
}

/// Loads a source. `words` are those of the mappings across sources.
pub(super) async fn load_source(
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
            opened.map(|(lake, schema)| (Arc::new(lake) as Arc<dyn Source>, schema))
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
            Ok((Arc::new(Offline(listed.system)) as Arc<dyn Source>, listed))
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
) -> Result<ontolake_connectors::Source, ontolake_connectors::Error> {
    let options = ontolake_connectors::Options {
        url: declared.url.clone(),
        driver: declared.driver.clone(),
        user: declared.user.clone(),
        password: declared.password.clone(),
        parameters: declared.options.clone(),
        trust_foreign_keys: declared.trust_foreign_keys,
        max_connections: declared.max_connections,
        limits,
    };
    ontolake_connectors::Source::connect(&declared.name, &options).await
}

async fn connect(
    declared: &project::Source,
    words: HashSet<String>,
    limits: Limits,
) -> Result<(Arc<dyn Source>, Schema), ontolake_connectors::Error> {
    // A source that is exposed or has no mappings is there for SQL, which may read any table.
    let uses_all = declared.expose || words.is_empty();
    let is_used = move |name: &str| uses_all || is_named(name, &words);
    let source = database(declared, limits).await?;
    let schema = source.introspect(is_used).await?;
    Ok((Arc::new(Database(source)), schema))
}

pub(super) async fn resolve_all(
    project: &Project,
    name: Arc<str>,
    source: Arc<dyn Source>,
    schema: Schema,
    files: SourceFiles,
) -> Result<Mapped, Diagnostics> {
    let constants = Arc::new(Constants { source: source.clone(), system: schema.system });
    let (files, schema) =
        describe_files(&constants, &name, files, schema).await.map_err(Error::into_diagnostics)?;
    let SourceFiles { mut mappings, declarations, unreadable: mut errors, .. } = files;
    let preparation = describe_lenses(&constants, name.clone(), schema, declarations).await;
    let preparation = preparation.map_err(Error::into_diagnostics)?;
    let questions = large_stack::run(move || {
        let prepared = preparation.finish(&mut mappings);
        let questions: Vec<String> =
            mappings.iter().flat_map(|it| to_describe(it, &prepared.schema)).collect();
        (questions, mappings, prepared)
    });
    let (questions, mappings, Prepared { schema, claims, mistakes, mut warnings, .. }) =
        questions.await.map_err(Error::into_diagnostics)?;
    errors.extend(mistakes);
    warnings.extend(source.warnings().iter().cloned());
    let skips = project.settings.skip_invalid_mappings;
    let described =
        describe(&constants, questions, skips).await.map_err(Error::into_diagnostics)?;

    let base_iri = project.settings.base_iri.clone();
    let resolved = large_stack::run(move || {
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
        errors.or(Mapped {
            name,
            source,
            schema,
            mappings,
            described,
            definitions,
            claims,
            warnings,
        })
    });
    resolved.await.map_err(Error::into_diagnostics)?
}

/// Adds to the schema the files that the mappings and lenses read by their paths.
async fn describe_files(
    source: &Arc<Constants>,
    name: &str,
    files: SourceFiles,
    schema: Schema,
) -> Result<(SourceFiles, Schema)> {
    if !schema.system.names.has_file_tables {
        return Ok((files, schema));
    }
    let listed = large_stack::run(move || {
        (files_to_describe(&files.mappings, &files.declarations, &schema), files, schema)
    });
    let (paths, files, mut schema) = listed.await?;
    let described = describe_once(source, paths.iter().map(|it| it.1.clone()).collect()).await?;
    add_files(&mut schema, name, paths, &described);
    Ok((files, schema))
}

async fn describe_lenses(
    source: &Arc<Constants>,
    name: Arc<str>,
    schema: Schema,
    declarations: Declarations,
) -> Result<Preparation> {
    let skips = declarations.skip_invalid;
    let mut preparation =
        large_stack::run(move || Preparation::new(schema, &name, declarations)).await?;
    let mut described = Described::new();
    loop {
        let questions;
        (questions, preparation) =
            large_stack::run(move || (preparation.questions(&described), preparation)).await?;
        if questions.is_empty() {
            return Ok(preparation);
        }
        described = describe(source, questions, skips).await?;
    }
}

/// Asks a source for the columns of queries. With `skips`, a refusal costs only a warning, so a
/// lost connection must not pass for one. We then ask again, and check the connection.
async fn describe(
    source: &Arc<Constants>,
    questions: Vec<String>,
    skips: bool,
) -> Result<Described> {
    let mut described = describe_once(source, questions).await?;
    let refused = described.iter().filter(|(_, answer)| answer.is_err());
    let refused: Vec<String> = refused.map(|(sql, _)| sql.clone()).collect();
    if let Some(database) = source.source.database()
        && skips
        && !refused.is_empty()
    {
        described.extend(describe_once(source, refused).await?);
        let failed = |error: ontolake_connectors::Error| Diagnostic::error(error.to_string());
        database.session(false).await.map_err(failed).map_err(Error::input)?;
    }
    Ok(described)
}

async fn describe_once(constants: &Arc<Constants>, questions: Vec<String>) -> Result<Described> {
    let (source, constants) = (constants.source.clone(), constants.clone());
    let sendable = large_stack::run(move || {
        let sendable = |sql: String| (for_any_user(&sql, &*constants), sql);
        Vec::from_iter(BTreeSet::from_iter(questions).into_iter().map(sendable))
    });
    let answers = stream::iter(sendable.await?).map(move |(sent, sql)| {
        let source = source.clone();
        async move { (sql, source.describe(sent).await) }
    });
    Ok(answers.buffer_unordered(DESCRIBE_AT_ONCE).collect().await)
}
