//! Lists and reads the files of a project.

use std::path::{Path, PathBuf};

use ontolake_catalog::{rdf, text};

use crate::error::{Error, Result};
use crate::graph::Graph;
use crate::project::Project;

/// Lists the files that the project names and that are read only at a load. Databases and the files
/// of lakes are not among them, since queries read those.
pub fn files(project: &Project) -> Vec<PathBuf> {
    let declared = &project.declared;
    let sources = || declared.sources.iter();
    let of_sources = sources()
        .flat_map(|source| source.lenses.iter().chain(&source.constraints).chain(&source.metadata));
    let scripts = sources().filter_map(|source| ontolake_connectors::sqlite_script(&source.url));
    let queries = declared.queries.iter().map(|(_, path)| path);
    let others = declared
        .ontology
        .iter()
        .chain(&declared.catalogs)
        .chain(&declared.rules)
        .chain(&declared.facts)
        .chain(of_sources)
        .chain(queries);
    others.cloned().chain(mapping_files(project)).chain(scripts).collect()
}

/// Lists the local files that a graph's ontology imports, which only a load finds.
pub fn imported_files(graph: &Graph) -> &[PathBuf] {
    &graph.imported
}

pub fn mapping_files(Project { declared: project, .. }: &Project) -> Vec<PathBuf> {
    let mut paths = indexmap::IndexSet::new();
    paths.extend(
        project.sources.iter().flat_map(|source| &source.mappings).chain(&project.mappings),
    );
    paths.into_iter().cloned().collect()
}

/// Reads a file in any of the encodings that inputs may have.
pub fn read_text(path: &Path) -> Result<String> {
    Ok(text::read(path).map_err(Error::input)?.text.clone())
}

/// Returns the ontology's text: one file as it is, or several as N-Triples.
pub fn ontology_text(Project { declared: project, .. }: &Project) -> Result<Option<String>> {
    let files = project.ontology.iter().map(|path| project.file(path));
    let files = files.collect::<Result<Vec<_>, _>>().map_err(Error::input)?;
    if files.len() <= 1 {
        return Ok(files.first().map(|file| file.text.clone()));
    }
    let mut lines = String::new();
    for file in &files {
        let quads = rdf::parse(file, None).map_err(Error::input)?.quads;
        lines.extend(quads.into_iter().map(|quad| format!("{} .\n", oxrdf::Triple::from(quad))));
    }
    Ok(Some(lines))
}
