//! Classic mode: the stated triples, copied into a local store that stands in for the sources.
//!
//! A store is a folder with a manifest and the SQLite file that it names. Its tables are read
//! through generated mappings, so the ontology applies at query time and nothing inferred is kept.

mod folder;
mod layout;
mod writer;

use std::path::PathBuf;

use futures::future::BoxFuture;
use futures::{FutureExt, TryStreamExt};
use ontolake_catalog::definition::{Definition, TermKind, TermMap};
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::project::{self, Reasoning};
use ontolake_sparql::semantic_order;
use tempfile::TempDir;
use tokio::sync::mpsc;

use self::folder::{Folder, Opened};
use crate::error::{Error, Result};
use crate::graph::Graph;
use crate::knowledge;
use crate::project::Project;
use crate::runtime::stack::deep;

const SOURCE: &str = "store";
const QUADS_AT_ONCE: usize = 4096;

/// Keeps a store's file from being deleted while a graph reads it.
#[derive(Debug)]
pub(crate) struct Hold {
    _opened: Opened,
    _temporary: Option<TempDir>,
}

impl Graph {
    /// Reads the sources and facts of a project in classic mode into its store again, and opens that.
    ///
    /// The new store replaces the old at one stroke. Graphs that have the old one open keep it.
    pub async fn refresh(mut project: Project) -> Result<Graph> {
        let Reasoning { classic: true, store: Some(path), .. } = &project.0.settings.reasoning
        else {
            let error = Diagnostic::error("the project has no store to refresh");
            return Err(Error::input(
                error.hint("set `reasoning.mode = \"classic\"` and `reasoning.store`"),
            ));
        };
        let folder = Folder::new(path.clone());
        project.1.warnings = fill(&project, &folder).boxed().await?;
        Graph::load(project).await
    }
}

/// Makes the store the project's one source. A store that is empty is filled first, which may give warnings.
pub(crate) fn substitute(project: &mut Project) -> BoxFuture<'_, Result<Hold>> {
    Box::pin(open(project))
}

async fn open(project: &mut Project) -> Result<Hold> {
    let (temporary, path) = match project.0.settings.reasoning.store.clone() {
        Some(path) => (None, path),
        None => {
            let folder = TempDir::with_prefix("ontolake-store-")
                .map_err(|it| folder::failed(&std::env::temp_dir(), it))?;
            let path = folder.path().to_owned();
            (Some(folder), path)
        }
    };
    let folder = Folder::new(path);
    let opened = loop {
        let reader = folder.clone();
        match deep(move || reader.open()).await?? {
            Some(opened) => break opened,
            None => project.1.warnings = fill(project, &folder).await?,
        }
    };
    let (own, mapping) = (&mut project.0, PathBuf::from("the store's mapping"));
    own.texts.insert(mapping.clone(), opened.manifest.mapping());
    own.sources = vec![
        project::Source::new(SOURCE, format!("sqlite:{}", opened.path.display())).mapping(mapping),
    ];
    (own.mappings, own.facts, own.settings.cluster, project.1.tables) = Default::default();
    Ok(Hold { _opened: opened, _temporary: temporary })
}

/// A store's IRIs were checked when they were written.
pub(crate) fn trust_iris(definitions: &mut [Definition]) {
    for Definition { subject, object, graph, .. } in definitions {
        for map in [subject, object].into_iter().chain(graph) {
            if let TermMap::Built { kind: kind @ TermKind::Iri, .. } = map {
                *kind = TermKind::CheckedIri;
            }
        }
    }
}

/// Gives the warnings of the sources.
async fn fill(project: &Project, folder: &Folder) -> Result<Vec<String>> {
    let mut axioms = project.0.clone();
    axioms.facts.clear();
    let order = deep(move || knowledge::read(&axioms).map(|it| semantic_order(&it.ontology)));
    let order = order.await?.map_err(Error::input)?;

    let mut stated = project.clone();
    (stated.0.ontology, stated.0.rules, stated.0.settings.reasoning) = Default::default();
    (stated.0.settings.limits.timeout, stated.0.queries) = Default::default();
    // To a worker, this would be another project.
    stated.0.settings.cluster = Default::default();
    let graph = Box::pin(Graph::load(stated)).await?;

    let (sender, receiver) = mpsc::channel(2);
    let (folder, prefixes) = (folder.clone(), graph.0.prefixes.to_vec());
    let written =
        deep(move || folder.replace(|path| writer::write(path, order, prefixes, receiver)));
    let mut chunks = graph.materialize().try_chunks(QUADS_AT_ONCE).map_err(|error| error.1);
    let read = async move {
        // The writer commits only when it is told that no quad is missing.
        while let Some(quads) = chunks.try_next().await? {
            if sender.send(Some(quads)).await.is_err() {
                return Ok(());
            }
        }
        _ = sender.send(None).await;
        Ok::<_, Error>(())
    };
    let (read, written) = futures::join!(read, written);
    graph.close().await;
    read.and(written?)?;
    Ok(graph.warnings().to_vec())
}
