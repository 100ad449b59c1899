//! Loads an ontology's files and all that they import (OWL 2 Syntax, §3.4).

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use oxrdf::{Quad, Term};
use roxmltree::Node;
use url::Url;

use super::reader::{builtin, class_of};
use super::syntax;
use crate::diagnostic::{Diagnostic, Diagnostics, SourceFile};
use crate::limits::Limits;
use crate::rdf::{Document, file_url};
use crate::{text, xml};

/// A function that gives the bytes at a URL or an error, or `None` if the URL may not be fetched.
pub type Fetch<'a> = &'a dyn Fn(&str) -> Option<Result<Vec<u8>, String>>;

/// The catalog that Protégé keeps beside an ontology.
const BESIDE: &str = "catalog-v001.xml";
const MAX_DOCUMENTS: usize = 1000;

struct Loaded {
    file: Arc<SourceFile>,
    document: Document,
    is_remote: bool,
}

/// An ontology's documents, with all that they import.
pub(super) struct Closure {
    pub documents: Vec<Document>,
    /// The local files that were imported.
    pub imported: Vec<PathBuf>,
    /// A warning for each import that is not loaded.
    pub not_loaded: Vec<Diagnostic>,
}

/// Loads the files and their imports.
pub(super) fn closure(
    files: &[Arc<SourceFile>],
    catalogs: &[PathBuf],
    fetch: Fetch<'_>,
) -> Result<Closure, Diagnostics> {
    let mut errors = Diagnostics::default();
    let mut loaded: Vec<Loaded> = Vec::new();
    let mut known = HashSet::new();
    for file in files.iter().filter(|file| known.insert(file_url(&file.name))) {
        let Some(document) = errors.keep(syntax::parse(file, None)) else { continue };
        loaded.push(Loaded { file: file.clone(), document, is_remote: false });
    }
    let imports_any = loaded.iter().any(|it| imports(&it.document).next().is_some());
    let beside = files.iter().map(|file| Path::new(&file.name).with_file_name(BESIDE));
    let beside = beside.filter(|path| imports_any && path.is_file());
    let entries =
        catalogs.iter().cloned().chain(beside).filter_map(|path| errors.keep(catalog(&path)));
    let entries: Vec<Entry> = entries.flatten().collect();

    known.extend(loaded.iter().flat_map(|it| names(&it.document)));
    let (named, mut next, mut missing) = (loaded.len(), 0, Vec::new());
    while let Some(importer) = loaded.get(next) {
        let (name, is_remote) = (importer.file.name.clone(), importer.is_remote);
        let limits = importer.file.limits;
        for iri in imports(&importer.document).collect::<Vec<_>>() {
            let listed = entries.iter().find_map(|entry| entry.locate(&iri));
            let url = listed.clone().unwrap_or_else(|| iri.clone());
            if known.contains(&iri) || known.contains(&url) {
                continue;
            }
            // What comes from the network must not make us read the user's files.
            match open(&url, !is_remote || listed.is_some(), fetch, limits) {
                None => missing.push(iri),
                Some(opened) => {
                    let opened =
                        opened.map_err(|error| error.note(format!("`{name}` imports <{iri}>")));
                    known.extend([iri, url]);
                    known.extend(opened.iter().flat_map(|it| names(&it.document)));
                    loaded.extend(errors.keep(opened));
                }
            }
        }
        if loaded.len() > MAX_DOCUMENTS {
            let message = format!("more than {MAX_DOCUMENTS} ontologies are imported");
            return Err(Diagnostic::error(message).into());
        }
        next += 1;
    }
    missing.retain(|iri| known.insert(iri.clone()));
    let local = loaded[named..].iter().filter(|it| !it.is_remote);
    let imported = local.map(|it| PathBuf::from(&it.file.name)).collect();
    let documents = loaded.into_iter().map(|it| it.document).collect();
    let not_loaded = missing.iter().map(|iri| not_loaded(iri)).collect();
    errors.or(Closure { documents, imported, not_loaded })
}

fn not_loaded(iri: &str) -> Diagnostic {
    let remedy = if iri.starts_with("http") { ", or let `imports.allow` fetch it" } else { "" };
    Diagnostic::warning(format!("the imported ontology <{iri}> is not loaded"))
        .hint(format!("list a copy among the ontology files or in an XML catalog{remedy}"))
}

fn iri(term: Term) -> Option<String> {
    oxrdf::NamedNode::try_from(term).ok().map(oxrdf::NamedNode::into_string)
}

fn imports(document: &Document) -> impl Iterator<Item = String> {
    let triples = document.quads.iter().filter(|quad| builtin(&quad.predicate) == Some("imports"));
    triples.filter_map(|quad| iri(quad.object.clone()))
}

/// The IRIs by which a document says that it may be imported.
fn names(document: &Document) -> impl Iterator<Item = String> {
    let name = |quad: &Quad| match (builtin(&quad.predicate), class_of(quad)) {
        (Some("versionIRI"), _) => iri(quad.object.clone()),
        (_, Some("Ontology")) => iri(quad.subject.clone().into()),
        _ => None,
    };
    document.quads.iter().filter_map(name)
}

fn open(
    url: &str,
    may_be_local: bool,
    fetch: Fetch<'_>,
    limits: Limits,
) -> Option<Result<Loaded, Diagnostic>> {
    let local = Url::parse(url).ok().filter(|url| url.scheme() == "file");
    let file = match &local {
        Some(url) => text::read_within(&url.to_file_path().ok().filter(|_| may_be_local)?, limits),
        None => fetch(url)?
            .map_err(|why| Diagnostic::error(format!("cannot fetch <{url}>: {why}")))
            .and_then(|bytes| text::decode(url, bytes, limits)),
    };
    let is_remote = local.is_none();
    Some(file.and_then(|file| {
        Ok(Loaded { document: syntax::parse(&file, is_remote.then_some(url))?, file, is_remote })
    }))
}

struct Entry {
    name: String,
    target: String,
    /// Whether `name` is only how IRIs begin, and `target` replaces that part.
    is_prefix: bool,
}

impl Entry {
    fn locate(&self, iri: &str) -> Option<String> {
        let rest = iri.strip_prefix(&self.name).filter(|rest| self.is_prefix || rest.is_empty())?;
        Some([&self.target, rest].concat())
    }
}

/// Reads a catalog's `uri` and `rewriteURI` entries (XML Catalogs 1.1, §6.5).
fn catalog(path: &Path) -> Result<Vec<Entry>, Diagnostic> {
    let file = text::read(path)?;
    xml::parse(&file, |tree| {
        let (mut bases, mut entries) = (HashMap::new(), Vec::new());
        bases.extend(Url::parse(&file_url(&file.name)).map(|url| (tree.document.root().id(), url)));
        for element in tree.document.descendants().filter(Node::is_element) {
            let Some(outer) = element.parent().and_then(|it| bases.get(&it.id())) else { continue };
            let own = xml::reserved(element, "base").and_then(|base| outer.join(base).ok());
            let base = own.unwrap_or_else(|| outer.clone());
            let is_prefix = element.tag_name().name() == "rewriteURI";
            let [name, target] =
                if is_prefix { ["uriStartString", "rewritePrefix"] } else { ["name", "uri"] }
                    .map(|name| element.attribute(name));
            if let Some((name, target)) = name.zip(target.and_then(|it| base.join(it).ok())) {
                entries.push(Entry { name: name.to_owned(), target: target.into(), is_prefix });
            }
            bases.insert(element.id(), base);
        }
        Ok(entries)
    })
}
