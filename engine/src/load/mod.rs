//! Loads a project into a [`QueryEngine`]: reads the files, asks the sources, and gathers every
//! mistake on the way.

#[cfg(feature = "sqlite")]
mod classic;
mod knowledge;
mod source;

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::path::PathBuf;
use std::sync::Arc;

use futures::future::{BoxFuture, join_all};
use ontolake_catalog::definition::{Definition, TermKind, TermMap};
use ontolake_catalog::diagnostic::{Diagnostic, Diagnostics};
use ontolake_catalog::mapping::Mappings;
use ontolake_catalog::resolve::quote_columns;
use ontolake_catalog::{lexical, ontology, project, rdf};
use ontolake_sparql::{Compiler, Dialects, Inputs, Options};

use self::knowledge::Knowledge;
pub(crate) use self::source::database;
use self::source::{Mapped, load_source, resolve_all, source_files};
use crate::error::{Error, Result};
use crate::project::{Host, Project};
use crate::query::{AccessRules, Cache, Query, QueryEngine};
use crate::runtime::large_stack;
use crate::runtime::memory;
use crate::sources::{Constants, SPANNING, Sources};
use crate::sql;

pub(crate) struct Loaded {
    pub engine: Arc<QueryEngine>,
    /// The warnings about what loading found doubtful or left unused, each ready to print.
    pub warnings: Vec<String>,
    /// The local files that the ontology imports.
    pub imported: Vec<PathBuf>,
}

/// Loads a project. With `refreshes`, classic mode fills its store again from the sources.
///
/// The future is boxed, or it would be checked and compiled again in each crate that awaits it.
pub(crate) fn load(project: Project, refreshes: bool) -> BoxFuture<'static, Result<Loaded>> {
    Box::pin(async move {
        if project.declared.settings.reasoning.classic || refreshes {
            #[cfg(feature = "sqlite")]
            return classic::load(project, refreshes).await;
            #[cfg(not(feature = "sqlite"))]
            return Err(Error::input(Diagnostic::error(
                "classic mode needs a build with the feature `sqlite`",
            )));
        }
        Parts::read(project).await?.assemble().await
    })
}

/// Gives the mapping files of the project's sources, with the quotes that their columns need.
pub(crate) async fn quoted_mappings(project: project::Project) -> Result<Vec<Mappings>> {
    let (project, mut all) = (Arc::new(project), Vec::new());
    for source in &project.sources {
        let mapped = load_source(&project, source, Vec::new(), &HashSet::new()).await;
        let Mapped { mut mappings, schema, described, .. } = mapped.map_err(Error::input)?;
        let quoted = large_stack::run(move || {
            mappings.iter_mut().for_each(|file| quote_columns(file, &schema, &described));
            mappings
        });
        all.extend(quoted.await?);
    }
    Ok(all)
}

/// The files, schemas and mappings of a project, once they have been read.
struct Parts {
    project: Arc<project::Project>,
    host: Host,
    knowledge: Knowledge,
    sources: Sources,
    mapped: Vec<Mapped>,
}

impl Parts {
    async fn read(Project { declared, host }: Project) -> Result<Parts> {
        let project = Arc::new(declared);
        let knowledge = large_stack::run({
            let project = project.clone();
            move || knowledge::read(&project)
        });
        let mut spanning = project::Source::new(SPANNING, "");
        spanning.mappings.clone_from(&project.mappings);
        let spanning = source_files(&project, &spanning).await?;
        let mapped = project.sources.iter().map(|source| {
            let own = host.tables.iter().filter(|(name, _)| *name == source.name);
            load_source(
                &project,
                source,
                own.map(|(_, table)| table.clone()).collect(),
                &spanning.words,
            )
        });
        let (knowledge, mapped) = futures::join!(knowledge, join_all(mapped));

        let (mut errors, mut names) = (Diagnostics::default(), BTreeSet::new());
        for twin in project.sources.iter().filter(|source| !names.insert(&source.name)) {
            errors.push(Diagnostic::error(format!("two sources are called `{}`", twin.name)));
        }
        let knowledge = errors.keep(knowledge?).unwrap_or_default();
        let mut mapped =
            Vec::from_iter(mapped.into_iter().filter_map(|source| errors.keep(source)));
        errors.or(()).map_err(Error::input)?;

        let mut sources = Sources::new(&project.settings, host.confined)?;
        for Mapped { name, source, schema, .. } in &mapped {
            sources.by_name.insert(name.clone(), source.clone());
            sources.schemas.insert(name.clone(), schema.clone());
        }
        if !project.mappings.is_empty() {
            let (lake, schema) = sql::spanning_lake(&sources);
            let resolved = resolve_all(&project, SPANNING.into(), Arc::new(lake), schema, spanning);
            let resolved = mapped.push_mut(resolved.await.map_err(Error::input)?);
            sources.by_name.insert(SPANNING.into(), resolved.source.clone());
        }
        if project.settings.cluster.has_workers() {
            add_cluster(&project, &mut sources)?;
        }
        Ok(Parts { project, host, knowledge, sources, mapped })
    }

    async fn assemble(self) -> Result<Loaded> {
        large_stack::run(move || self.into_engine()).await?
    }

    /// Builds the compiler and the engine. It needs a large stack.
    fn into_engine(self) -> Result<Loaded> {
        let Parts { project, host, knowledge, sources, mapped } = self;
        let Knowledge { ontology, rules, facts, mut warnings } = knowledge;
        let (settings, mut definitions, mut claims) = (&project.settings, Vec::new(), Vec::new());
        let mut prefixes =
            Vec::from(rdf::STANDARD_PREFIXES.map(|(name, iri)| (name.to_owned(), iri.to_owned())));
        let mut dialects = Dialects::new();
        for mut mapped in mapped {
            let constants = Constants { source: mapped.source, system: mapped.schema.system };
            dialects.insert(mapped.name, Arc::new(constants));
            match settings.ontop_lexical {
                Some(true) => lexical::as_ontop(&mut mapped.definitions, mapped.schema.system),
                Some(false) => {}
                None => {
                    warnings.extend(lexical::warning(&mapped.definitions, mapped.schema.system))
                }
            }
            definitions.extend(mapped.definitions);
            claims.extend(mapped.claims);
            prefixes.extend(mapped.mappings.iter().flat_map(|it| it.prefixes.clone()));
            warnings.extend(mapped.warnings);
        }
        prefixes.extend(ontology.prefixes.iter().map(|(name, iri)| (name.clone(), iri.clone())));
        let mut names = BTreeSet::new();
        prefixes.retain(|(name, _)| names.insert(name.clone()));
        if settings.reasoning.classic {
            trust_iris(&mut definitions);
        } else {
            warnings.extend(ontology::check(&ontology, &definitions));
        }

        let options = Options {
            optimize: settings.optimize,
            base_iri: settings.base_iri.clone(),
            invalid_iri: settings.invalid_iri,
            injective: settings.injective.iter().map(|texts| texts.join("{}")).collect(),
            prefixes: prefixes.clone(),
            reasoning: settings.reasoning.clone(),
            describes_incoming: settings.describes_incoming,
            limits: settings.limits,
        };
        let imported = ontology.imported.clone();
        let inputs =
            Inputs { definitions, facts, ontology, rules, claims, dialects, ..Inputs::default() };
        let (rules, more) =
            AccessRules::new(inputs, options, &settings.access).map_err(Error::input)?;
        warnings.extend(more);
        let exposed = project.sources.iter().filter(|source| source.expose);
        let exposed: Arc<[String]> = exposed.map(|source| source.name.clone()).collect();
        if let Some(source) = exposed.first().filter(|_| !rules.is_empty()) {
            let message = format!("`sources.{source}.expose` would go round the access rules");
            return Err(Error::input(Diagnostic::error(message).hint("remove `expose`")));
        }
        let (audience, compiler) = rules.for_no_user()?;
        let engine = QueryEngine {
            queries: named_queries(&project, rules.whole())?.into(),
            compiler,
            audience,
            rules: rules.into(),
            cache: Cache::new(settings.cached_queries, memory::of(&settings.limits)).into(),
            sources: sources.into(),
            prefixes: prefixes.into(),
            exposed,
        };
        let warnings = host.warnings.into_iter().chain(warnings.iter().map(ToString::to_string));
        Ok(Loaded { engine: engine.into(), warnings: warnings.collect(), imported })
    }
}

#[cfg(feature = "cluster")]
fn add_cluster(project: &project::Project, sources: &mut Sources) -> Result<()> {
    let cluster: Arc<dyn crate::planner::Distributor> =
        Arc::new(crate::cluster::Cluster::new(project, sources)?);
    sources.task_context = crate::runtime::extended(&sources.task_context, Arc::new(cluster));
    Ok(())
}

#[cfg(not(feature = "cluster"))]
fn add_cluster(_: &project::Project, _: &mut Sources) -> Result<()> {
    let error = Diagnostic::error("this build has no cluster");
    Err(Error::input(error.hint("build with `--features cluster`")))
}

/// Reads and checks the queries that a project names. It recurses as deep as they nest.
fn named_queries(
    project: &project::Project,
    compiler: &Compiler,
) -> Result<BTreeMap<String, Query>> {
    let mut errors = Diagnostics::default();
    let read = |(name, path): &(String, PathBuf)| {
        let query = Query::of(project.file(path)?);
        compiler
            .compile(&query.file, None)
            .map_err(|error| error.note(format!("in `queries.{name}`")))?;
        Ok::<_, Diagnostic>((name.clone(), query))
    };
    let queries = project.queries.iter().filter_map(|entry| errors.keep(read(entry))).collect();
    errors.or(queries).map_err(Error::input)
}

/// Marks a store's IRIs as valid, since they were checked when they were written.
fn trust_iris(definitions: &mut [Definition]) {
    for Definition { subject, object, graph, .. } in definitions {
        for map in [subject, object].into_iter().chain(graph) {
            if let TermMap::Built { kind: kind @ TermKind::Iri, .. } = map {
                *kind = TermKind::CheckedIri;
            }
        }
    }
}

/// Tells from its files alone whether a project has access rules.
pub(crate) async fn has_access_rules(project: &project::Project) -> Result<bool> {
    let (project, mut spanning) = (Arc::new(project.clone()), project::Source::default());
    spanning.mappings.clone_from(&project.mappings);
    for source in project.sources.iter().chain([&spanning]) {
        if source_files(&project, source).await?.reads_user {
            return Ok(true);
        }
    }
    Ok(!project.settings.access.restrictions.is_empty())
}
