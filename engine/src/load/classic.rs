//! Implements classic mode: fills a store from the sources, and loads the store in their place.

use std::path::PathBuf;
use std::sync::Arc;

use futures::TryStreamExt;
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::project;
use ontolake_sparql::semantic_order;
use tempfile::TempDir;
use tokio::sync::mpsc;

use super::{Loaded, Parts, has_access_rules, knowledge};
use crate::error::{Error, Result};
use crate::project::Project;
use crate::runtime::large_stack;
use crate::sources::store::{self, Folder, Store};

const SOURCE: &str = "store";
const QUADS_AT_ONCE: usize = 4096;

/// Loads the store. It is filled first if it is empty, or if `refreshes` is set.
pub(super) async fn load(mut project: Project, refreshes: bool) -> Result<Loaded> {
    // A store that was filled before the rules were written must not be served either.
    if has_access_rules(&project.declared).await? {
        return Err(refused_rules());
    }
    let reasoning = &project.declared.settings.reasoning;
    let (temporary, path) = match reasoning.store.clone().filter(|_| reasoning.classic) {
        Some(path) => (None, path),
        None if refreshes => {
            let error = Diagnostic::error("the project has no store to refresh");
            return Err(Error::input(
                error.hint("set `reasoning.mode = \"classic\"` and `reasoning.store`"),
            ));
        }
        None => {
            let folder = TempDir::with_prefix("ontolake-store-");
            let folder = folder.map_err(|it| store::failed(&std::env::temp_dir(), it))?;
            let path = folder.path().to_owned();
            (Some(folder), path)
        }
    };
    let folder = Folder::new(path);
    if refreshes {
        project.host.warnings = fill(&project, &folder).await?;
    }
    let opened = loop {
        let reader = folder.clone();
        match large_stack::run(move || reader.open()).await?? {
            Some(opened) => break opened,
            None => project.host.warnings = fill(&project, &folder).await?,
        }
    };
    let (own, mapping) = (&mut project.declared, PathBuf::from("the store's mapping"));
    own.texts.insert(mapping.clone(), opened.manifest.mapping());
    let url = format!("sqlite:{}", opened.path.display());
    own.sources = vec![project::Source::new(SOURCE, url).mapping(mapping)];
    (own.mappings, own.facts, own.settings.cluster, project.host.tables) = Default::default();
    let mut parts = Parts::read(project).await?;
    let database = parts.sources.by_name[SOURCE].clone();
    let store = Store { database, _opened: opened, _temporary: temporary };
    parts.sources.by_name.insert(SOURCE.into(), Arc::new(store));
    parts.assemble().await
}

fn refused_rules() -> Error {
    let error = Diagnostic::error(
        "classic mode has one store for all users, so it cannot apply access rules",
    );
    let note = "the project has `access.restrict`, or calls `ontop_user()` or `ontop_contains_…`";
    Error::input(error.note(note).hint("set `reasoning.mode = \"virtual\"`"))
}

/// Copies the stated triples into the store, and gives the warnings of the sources.
async fn fill(project: &Project, folder: &Folder) -> Result<Vec<String>> {
    let mut axioms = project.declared.clone();
    axioms.facts.clear();
    let order =
        large_stack::run(move || knowledge::read(&axioms).map(|it| semantic_order(&it.ontology)));
    let order = order.await?.map_err(Error::input)?;

    let mut stated = project.clone();
    (stated.declared.ontology, stated.declared.rules, stated.declared.settings.reasoning) =
        Default::default();
    (stated.declared.settings.limits.timeout, stated.declared.queries) = Default::default();
    // The cluster is not used, because to a worker this would be another project.
    stated.declared.settings.cluster = Default::default();
    let Loaded { engine, warnings, .. } = super::load(stated, false).await?;
    if !engine.rules.is_empty() {
        return Err(refused_rules());
    }

    let (sender, receiver) = mpsc::channel(2);
    let (folder, prefixes) = (folder.clone(), engine.prefixes.to_vec());
    let written = large_stack::run(move || {
        folder.replace(|path| store::write(path, order, prefixes, receiver))
    });
    let mut chunks = engine.materialize().try_chunks(QUADS_AT_ONCE).map_err(|error| error.1);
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
    engine.sources.close().await;
    read.and(written?)?;
    Ok(warnings)
}
