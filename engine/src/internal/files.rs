//! Lists and reads the files of a project.

use std::path::{Path, PathBuf};

use ontolake_catalog::{rdf, text};

use crate::error::{Error, Result};
use crate::project::Project;

/// Lists the files that describe the graph. The sources' data files are not among them.
pub fn files(project: &Project) -> Vec<PathBuf> {
    let declared = &project.declared;
    let of_sources =
        declared.sources.iter().flat_map(|source| source.lenses.iter().chain(&source.constraints));
    let queries = declared.queries.iter().map(|(_, path)| path);
    let others = declared
        .ontology
        .iter()
        .chain(&declared.catalogs)
        .chain(&declared.rules)
        .chain(&declared.facts)
        .chain(of_sources)
        .chain(queries);
    others.cloned().chain(mapping_files(project)).collect()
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
