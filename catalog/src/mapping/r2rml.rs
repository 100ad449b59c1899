//! Reads R2RML (<https://www.w3.org/TR/r2rml/>) in any RDF syntax.

use std::sync::Arc;

use indexmap::IndexMap;
use itertools::Itertools;
use oxrdf::vocab::{rdf, xsd};
use oxrdf::{Literal, NamedNode, Term};

use super::{ColumnRef, Entry, Form, Join, Kind, LogicalTable, Mappings, Part, QuadSpec, TermSpec};
use crate::diagnostic::{Diagnostic, Diagnostics, SourceFile, Span};
use crate::rdf::{Document, abbreviate, file_url};

pub(super) const RR: &str = "http://www.w3.org/ns/r2rml#";
const PROPERTIES: &str = "child class column constant datatype graph graphMap inverseExpression \
    joinCondition language logicalTable object objectMap parent parentTriplesMap predicate \
    predicateMap predicateObjectMap sqlQuery sqlVersion subject subjectMap tableName template termType";

/// RML's namespaces, of which only `languageMap` and its `reference` are read.
pub(super) const RML: [&str; 2] = ["http://semweb.mmlab.be/ns/rml#", "http://w3id.org/rml/"];

/// This property makes a blank node's template percent-encode its values, as in `.obda`. That keeps
/// `a/b` and `c` apart from `a` and `b/c` under the template `{x}/{y}`.
pub(super) const IRI_SAFE: &str = "urn:ontolake:iriSafe";

type Parsed<T> = Result<T, Diagnostic>;

pub(super) fn parse(file: &Arc<SourceFile>, mappings: &mut Mappings) {
    let Some(document) = mappings.mistakes.keep(crate::rdf::parse(file, None)) else { return };
    let mut reader = Reader { file, document: &document, nodes: IndexMap::new() };
    for (quad, &end) in document.quads.iter().zip(&document.ends) {
        let (iri, own) = (quad.predicate.as_str(), quad.predicate.as_str().strip_prefix(RR));
        let name = match (own, RML.iter().find_map(|namespace| iri.strip_prefix(namespace))) {
            (Some(name), _) | (_, Some(name @ ("languageMap" | "reference"))) => name,
            _ if iri == IRI_SAFE => "iriSafe",
            _ if quad.predicate == rdf::TYPE && in_rr(&quad.object) == Some("TriplesMap") => "",
            _ => continue,
        };
        let fact = Statement { name, value: &quad.object, end };
        if own.is_some() && !PROPERTIES.split(' ').any(|known| known == name) {
            let error = Diagnostic::error(format!("R2RML has no property `rr:{name}`"));
            mappings.mistakes.push(error.at(reader.key(fact)).suggest(name, PROPERTIES.split(' ')));
        }
        let facts = reader.nodes.entry(quad.subject.clone().into()).or_default();
        if !facts.iter().any(|old| old.name == name && old.value == fact.value) {
            facts.push(fact);
        }
    }
    let mut found = false;
    for (node, facts) in &reader.nodes {
        let of_map = ["", "logicalTable", "subjectMap", "subject", "predicateObjectMap"];
        let Some(&fact) = facts.iter().find(|fact| of_map.contains(&fact.name)) else { continue };
        found = true;
        let map = Node { facts, from: fact, what: "triples map" };
        let name: Arc<str> = reader.name(node, fact).into();
        let mut errors = Diagnostics::default();
        let entries = reader.triples_map(map, &name, &mut errors);
        mappings.entries.extend(entries.into_iter().flatten());
        mappings.mistakes.extend(errors.into_iter().map(|e| e.note(format!("in mapping {name}"))));
    }
    if !found {
        let error = Diagnostic::error(format!("`{}` holds no mapping", file.name));
        let note = format!("it has neither a `[MappingDeclaration]` nor a triples map of <{RR}>");
        mappings.mistakes.push(error.note(note));
    }
    for (name, namespace) in &document.prefixes {
        mappings.prefixes.entry(name.clone()).or_insert_with(|| namespace.clone());
    }
}

fn in_rr(term: &Term) -> Option<&str> {
    match term {
        Term::NamedNode(name) => name.as_str().strip_prefix(RR),
        _ => None,
    }
}

/// One R2RML property of a node. The empty name stands for `a rr:TriplesMap`.
#[derive(Clone, Copy)]
struct Statement<'a> {
    name: &'a str,
    value: &'a Term,
    /// The statement is written before this offset in the file.
    end: usize,
}

#[derive(Clone, Copy)]
struct Node<'a> {
    facts: &'a [Statement<'a>],
    /// The statement that a message about the node as a whole points at.
    from: Statement<'a>,
    what: &'static str,
}

impl<'a> Node<'a> {
    fn all(self, names: &[&str]) -> Vec<Statement<'a>> {
        self.facts.iter().filter(|fact| names.contains(&fact.name)).copied().collect()
    }
}

struct Reader<'a> {
    file: &'a Arc<SourceFile>,
    document: &'a Document,
    nodes: IndexMap<Term, Vec<Statement<'a>>>,
}

impl Reader<'_> {
    fn name(&self, node: &Term, fact: Statement) -> String {
        let Term::NamedNode(iri) = node else { return format!("at {}", self.key(fact)) };
        match iri.as_str().strip_prefix(&file_url(&self.file.name)) {
            Some(relative) => format!("<{relative}>"),
            None => abbreviate(iri.as_str(), &self.document.prefixes),
        }
    }

    /// Searches for where a statement's property is written, since RDF parsers keep no positions.
    fn key(&self, fact: Statement) -> Span {
        let name = if fact.name.is_empty() { "TriplesMap" } else { fact.name };
        let text = &self.file.text[..self.file.text.floor_char_boundary(fact.end)];
        let is_key = |at: &usize| {
            text[..*at].ends_with([':', '#', '<', '"'])
                && !text[at + name.len()..].starts_with(char::is_alphanumeric)
        };
        let at = text.rmatch_indices(name).map(|(at, _)| at).find(is_key);
        self.file
            .span(at.map_or(text.len().saturating_sub(1)..text.len(), |at| at..at + name.len()))
    }

    /// Finds where a statement's string is written, or else its property.
    fn place(&self, fact: Statement) -> Span {
        let Term::Literal(literal) = fact.value else { return self.key(fact) };
        let text = &self.file.text[..self.file.text.floor_char_boundary(fact.end)];
        let from =
            text.floor_char_boundary(text.len().saturating_sub(2 * literal.value().len() + 500));
        let quoted = literal.to_string();
        let find = |written: &str| {
            Some(from + text[from..].rfind(written)?).map(|at| at..at + written.len())
        };
        let found =
            find(&quoted).map(|it| it.start + 1..it.end - 1).or_else(|| find(literal.value()));
        found.map_or_else(|| self.key(fact), |range| self.file.span(range))
    }

    fn node<'a>(&'a self, from: Statement<'a>, what: &'static str) -> Node<'a> {
        Node { facts: self.nodes.get(from.value).map_or(&[], Vec::as_slice), from, what }
    }

    fn error(&self, fact: Statement, message: impl Into<String>) -> Diagnostic {
        Diagnostic::error(message).at(self.key(fact))
    }

    fn lacks(&self, node: Node, names: &[&str]) -> Diagnostic {
        self.error(node.from, format!("this {} has no {}", node.what, alternatives(names)))
    }

    fn optional<'a>(&self, node: Node<'a>, names: &[&str]) -> Parsed<Option<Statement<'a>>> {
        let facts = node.all(names);
        let Some(second) = facts.get(1) else { return Ok(facts.first().copied()) };
        let message = format!("this {} may have only one {}", node.what, alternatives(names));
        Err(self.error(*second, message))
    }

    fn one<'a>(&self, node: Node<'a>, names: &[&str]) -> Parsed<Statement<'a>> {
        self.optional(node, names)?.ok_or_else(|| self.lacks(node, names))
    }

    fn string<'a>(&self, fact: Statement<'a>) -> Parsed<&'a str> {
        match fact.value {
            Term::Literal(literal) => Ok(literal.value()),
            _ => Err(self.error(fact, format!("`rr:{}` takes a string", fact.name))),
        }
    }

    fn iri(&self, fact: Statement) -> Parsed<NamedNode> {
        NamedNode::try_from(fact.value.clone())
            .map_err(|_| self.error(fact, format!("`rr:{}` takes an IRI here", fact.name)))
    }

    fn column(&self, fact: Statement) -> Parsed<ColumnRef> {
        Ok(ColumnRef::new(self.string(fact)?, &self.place(fact)))
    }

    fn table(&self, map: Node) -> Parsed<LogicalTable> {
        let table = self.node(self.one(map, &["logicalTable"])?, "logical table");
        let fact = self.one(table, &["tableName", "sqlQuery"])?;
        let form = if fact.name == "tableName" { Form::Name } else { Form::Query };
        Ok(LogicalTable { form, text: self.string(fact)?.to_owned(), span: self.place(fact) })
    }

    /// Returns the entry for the map's own rows and one for each join, or `None` after an error.
    fn triples_map(
        &self,
        map: Node,
        name: &Arc<str>,
        errors: &mut Diagnostics,
    ) -> Option<Vec<Entry>> {
        let table = errors.keep(self.table(map));
        let fact = errors.keep(self.one(map, &["subjectMap", "subject"]))?;
        let (subject, table) = (errors.keep(self.term(fact))?, table?);
        let subject_map = self.node(fact, "subject map");
        let entry = |join, quads| Entry { name: name.clone(), table: table.clone(), join, quads };
        let terms = |facts: Vec<Statement>, errors: &mut Diagnostics| -> Vec<TermSpec> {
            facts.into_iter().filter_map(|fact| errors.keep(self.term(fact))).collect()
        };
        let quads = |predicates: &[TermSpec], object: TermSpec, graphs: &[TermSpec], span: Span| {
            let named = |graph: &TermSpec| match graph {
                TermSpec::Constant(term) if in_rr(term) == Some("defaultGraph") => None,
                graph => Some(graph.clone()),
            };
            let default = graphs.is_empty().then_some(None);
            let mut quads = Vec::new();
            for graph in graphs.iter().map(named).chain(default) {
                quads.extend(predicates.iter().map(|predicate| QuadSpec {
                    span: span.clone(),
                    subject: subject.clone(),
                    predicate: predicate.clone(),
                    object: object.clone(),
                    graph: graph.clone(),
                }));
            }
            quads
        };

        let graphs = terms(subject_map.all(&["graphMap", "graph"]), errors);
        let (mut own, mut entries) = (Vec::new(), Vec::new());
        for fact in subject_map.all(&["class"]) {
            let Some(class) = errors.keep(self.iri(fact)) else { continue };
            let predicate = [TermSpec::Constant(rdf::TYPE.into_owned().into())];
            let object = TermSpec::Constant(class.into());
            own.extend(quads(&predicate, object, &graphs, self.key(fact)));
        }
        for fact in map.all(&["predicateObjectMap"]) {
            let pair = self.node(fact, "predicate-object map");
            let [predicates, objects] = [["predicateMap", "predicate"], ["objectMap", "object"]]
                .map(|names| {
                    let facts = pair.all(&names);
                    errors.extend(facts.is_empty().then(|| self.lacks(pair, &names)));
                    facts
                });
            let predicates = terms(predicates, errors);
            let graphs = [graphs.clone(), terms(pair.all(&["graphMap", "graph"]), errors)].concat();
            for fact in objects {
                let Some((object, join)) = errors.keep(self.object(fact, &table)) else { continue };
                let quads = quads(&predicates, object, &graphs, self.key(fact));
                match join {
                    Some(_) => entries.push(entry(join, quads)),
                    None => own.extend(quads),
                }
            }
        }
        entries.insert(0, entry(None, own));
        Some(entries)
    }

    /// Reads an object map or a referencing object map (R2RML §8).
    fn object(&self, fact: Statement, child: &LogicalTable) -> Parsed<(TermSpec, Option<Join>)> {
        let node = self.node(fact, "object map");
        if fact.name == "object" || node.all(&["parentTriplesMap", "joinCondition"]).is_empty() {
            return Ok((self.term(fact)?, None));
        }
        self.optional(node, &["parentTriplesMap", "constant", "column", "template"])?;
        let reference = self.one(node, &["parentTriplesMap"])?;
        let map = self.node(reference, "parent triples map");
        if map.facts.is_empty() {
            let name = self.name(reference.value, reference);
            return Err(self.error(reference, format!("there is no triples map {name}")));
        }
        let (parent, object) =
            (self.table(map)?, self.term(self.one(map, &["subjectMap", "subject"])?)?);
        let condition = |fact| {
            let node = self.node(fact, "join condition");
            let column = |name| self.column(self.one(node, &[name])?);
            Ok((column("child")?, column("parent")?))
        };
        let conditions = node.all(&["joinCondition"]).into_iter().map(condition);
        let conditions: Vec<_> = conditions.collect::<Parsed<_>>()?;
        if !conditions.is_empty() {
            Ok((object, Some(Join { parent, conditions })))
        } else if parent.text.trim() == child.text.trim() {
            Ok((object, None))
        } else {
            let message = "a parent with another logical table needs an `rr:joinCondition`";
            Err(self.error(reference, message))
        }
    }

    /// Reads the term map of `rr:objectMap` and the like, or of a shortcut like `rr:object` (§7).
    fn term(&self, fact: Statement) -> Parsed<TermSpec> {
        let is_object = fact.name.starts_with("object");
        let constant = |fact: Statement| match fact.value {
            Term::Literal(_) if is_object => Ok(TermSpec::Constant(fact.value.clone())),
            _ => Ok(TermSpec::Constant(self.iri(fact)?.into())),
        };
        let Some(position) = fact.name.strip_suffix("Map") else { return constant(fact) };
        let node = self.node(fact, "term map");
        let source = self.one(node, &["constant", "column", "template"])?;
        let label = self.optional(node, &["language", "datatype", "languageMap"])?;
        let declared = self.optional(node, &["termType"])?;
        let mut parts = Vec::new();
        let literal = match label {
            Some(f) if f.name == "languageMap" => Some(self.language_map(f, &mut parts)?),
            Some(f) if f.name == "language" => {
                Some(super::language(self.string(f)?, &self.place(f))?)
            }
            Some(f) => Some(super::datatype(self.iri(f)?, &self.key(f))?),
            None => None,
        };
        let is_literal = match source.name {
            "constant" => source.value.is_literal(),
            name => name == "column" || label.is_some(),
        };
        let default = if is_object && is_literal { "Literal" } else { "IRI" };
        let kind = match (declared.map_or(Some(default), |fact| in_rr(fact.value)), position) {
            (Some("IRI"), _) => Kind::Iri,
            (Some("BlankNode"), "subject" | "object") => Kind::BlankNode,
            (Some("Literal"), "object") if source.name == "column" => {
                literal.unwrap_or(Kind::Natural)
            }
            (Some("Literal"), "object") => literal.unwrap_or(Kind::Typed(xsd::STRING.into())),
            _ => {
                let allowed = match position {
                    "subject" => alternatives(&["IRI", "BlankNode"]),
                    "object" => alternatives(&["IRI", "BlankNode", "Literal"]),
                    _ => alternatives(&["IRI"]),
                };
                let message = format!("the term type of this {position} map must be {allowed}");
                return Err(self.error(declared.unwrap_or(fact), message));
            }
        };
        if let (Some(label), Kind::Iri | Kind::BlankNode) = (label, &kind) {
            return Err(self
                .error(label, format!("only a literal can have {}", alternatives(&[label.name]))));
        }
        let is_true = |fact: &Statement| *fact.value == Literal::from(true).into();
        let is_encoded = kind == Kind::Iri
            || kind == Kind::BlankNode && node.all(&["iriSafe"]).iter().any(is_true);
        parts.extend(match source.name {
            "constant" if label.is_none() => return constant(source),
            "constant" => vec![Part::Text(self.string(source)?.to_owned())],
            "column" => vec![Part::Raw(self.column(source)?)],
            _ => {
                let column = if is_encoded { Part::Encoded } else { Part::Raw };
                super::parts(self.string(source)?, &self.place(source), column)?
            }
        });
        Ok(TermSpec::Built(kind, parts))
    }

    /// Reads the kind of literal that `rml:languageMap` gives. A column of tags goes into `parts`.
    fn language_map(&self, fact: Statement, parts: &mut Vec<Part>) -> Parsed<Kind> {
        let source =
            self.one(self.node(fact, "language map"), &["column", "reference", "constant"])?;
        if source.name == "constant" {
            return super::language(self.string(source)?, &self.place(source));
        }
        parts.push(Part::Raw(self.column(source)?));
        Ok(Kind::TaggedByColumn)
    }
}

fn alternatives(names: &[&str]) -> String {
    let prefixed = |name: &&str| match *name {
        "languageMap" | "reference" => format!("`rml:{name}`"),
        _ => format!("`rr:{name}`"),
    };
    names.iter().map(prefixed).join(" or ")
}
