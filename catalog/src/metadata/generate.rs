//! Generates a mapping and an ontology that show tables as they are.

use std::collections::HashSet;

use indexmap::{IndexMap, IndexSet};
use itertools::Itertools;
use oxrdf::vocab::{rdf, rdfs};
use oxrdf::{Literal, NamedNode, NamedNodeRef, Triple};

use super::naming::{Direct, Naming, Readable, words};
use super::{Metadata, Reference, Table};
use crate::mapping::write::obda;
use crate::rdf::{OWL, Prefixes, turtle};
use crate::spatial::WKT_LITERAL;
use crate::system::System;

/// The properties that state a domain and a range. Two domains in RDFS would mean that each subject
/// is in both classes, so a property of several tables gets an annotation, which implies nothing.
const ENDS: [(NamedNodeRef<'static>, NamedNodeRef<'static>); 2] = [
    (rdfs::DOMAIN, NamedNodeRef::new_unchecked("https://schema.org/domainIncludes")),
    (rdfs::RANGE, NamedNodeRef::new_unchecked("https://schema.org/rangeIncludes")),
];

#[derive(Debug)]
pub struct Generated {
    /// One mapping in `.obda` for each source.
    pub mappings: Vec<String>,
    /// The ontology in Turtle.
    pub ontology: String,
    pub query: Option<String>,
}

/// Generates the W3C Direct Mapping. `base` is an IRI without `#`.
pub fn direct(metadata: &Metadata, base: &str) -> Generated {
    let base = if base.ends_with('/') { base.to_owned() } else { format!("{base}/") };
    let (mut all, prefixes) = (Vocabulary::default(), Prefixes::new());
    let naming = &Direct { base: &base };
    let mapping = Writer { metadata, naming, prefixes: &prefixes, all: &mut all }.mapping();
    // The Direct Mapping names a property after its table, and needs no domain or range.
    all.names.values_mut().for_each(|entity| entity.ends = Default::default());
    Generated { mappings: vec![mapping], ontology: all.ontology(&base, &prefixes), query: None }
}

/// Generates mappings with readable names, for sources that each come with their own name. The
/// classes and properties have a namespace that depends on `prefix`, which may be empty.
pub fn readable(sources: &[(String, Metadata)], base: &str, prefix: &str) -> Generated {
    let base = base.trim_end_matches(['/', '#']);
    let vocabulary = format!("{}#", format!("{base}/ontology/{prefix}").trim_end_matches('/'));
    let data = format!("{base}/data/");
    let prefixes = Prefixes::from([
        (prefix.to_owned(), vocabulary.clone()),
        ("data".to_owned(), data.clone()),
    ]);
    let values: HashSet<String> =
        sources.iter().flat_map(|(_, it)| Readable::value_names(it)).collect();
    let mut all = Vocabulary::default();
    let mapping = |(name, metadata): &(String, Metadata)| {
        let naming =
            &Readable { vocabulary: &vocabulary, data: &data, source: name, values: &values };
        Writer { metadata, naming, prefixes: &prefixes, all: &mut all }.mapping()
    };
    let mappings = sources.iter().map(mapping).collect();
    let query = all.example.as_ref().map(|(class, properties)| {
        let local = |iri: &String| iri[vocabulary.len()..].to_owned();
        let pair = |name| format!(" ; {prefix}:{name} ?{name}");
        let pairs: String = properties.iter().take(3).map(local).map(pair).collect();
        // A project that is added to may use the prefix for something else.
        let declared =
            if prefix.is_empty() { "" } else { &format!("PREFIX {prefix}: <{vocabulary}> ") };
        format!("{declared}SELECT * {{ ?row a {prefix}:{}{pairs} }} LIMIT 10", local(class))
    });
    let ontology = all.ontology(vocabulary.trim_end_matches('#'), &prefixes);
    Generated { mappings, ontology, query }
}

/// Writes what makes a row a feature of GeoSPARQL, given the node and the literal of each of its
/// geometries. The first is the default one.
fn feature(geometries: &[(String, String)]) -> String {
    let Some((first, _)) = geometries.first() else { return String::new() };
    let nodes = geometries.iter().map(|(node, _)| node).join(", ");
    let own =
        |(node, value): &(String, String)| format!(" .\n{node} a geo:Geometry ; geo:asWKT {value}");
    let each: String = geometries.iter().map(own).collect();
    format!(" ;\na geo:Feature ;\ngeo:hasGeometry {nodes} ;\ngeo:hasDefaultGeometry {first}{each}")
}

/// A class or property of the ontology.
struct Entity {
    /// Its class in OWL.
    kind: &'static str,
    label: String,
    /// The classes of a property's subjects, and the classes or datatypes of its values.
    ends: [IndexSet<String>; 2],
}

#[derive(Default)]
struct Vocabulary {
    names: IndexMap<String, Entity>,
    /// The first class, with those of its data properties that are most likely to have values.
    example: Option<(String, Vec<String>)>,
}

impl Vocabulary {
    fn ontology(&self, iri: &str, prefixes: &Prefixes) -> String {
        let (node, owl) = (NamedNode::new_unchecked, |name| format!("{OWL}{name}"));
        let mut triples = vec![Triple::new(node(iri.to_owned()), rdf::TYPE, node(owl("Ontology")))];
        let mut annotations = IndexSet::new();
        for (iri, Entity { kind, label, ends }) in &self.names {
            triples.push(Triple::new(node(iri.clone()), rdf::TYPE, node(owl(kind))));
            let label = Literal::from(label.as_str());
            triples.push(Triple::new(node(iri.clone()), rdfs::LABEL, label));
            for (end, (axiom, annotation)) in ends.iter().zip(ENDS) {
                let property = if end.len() == 1 { axiom } else { annotation };
                annotations.extend((end.len() > 1).then_some(annotation));
                let triple =
                    |it: &String| Triple::new(node(iri.clone()), property, node(it.clone()));
                triples.extend(end.iter().map(triple));
            }
        }
        let declared = |it| Triple::new(it, rdf::TYPE, node(owl("AnnotationProperty")));
        triples.extend(annotations.into_iter().map(declared));
        turtle::write(&triples, prefixes, None)
    }
}

struct Writer<'a> {
    metadata: &'a Metadata,
    naming: &'a dyn Naming,
    prefixes: &'a Prefixes,
    all: &'a mut Vocabulary,
}

#[derive(Default)]
struct Items(IndexMap<String, String>);

impl Items {
    /// Adds a column under a plain name of its own, and returns that name for a placeholder.
    fn add(&mut self, system: &'static System, table: &str, column: &str) -> String {
        let written = format!("{table}{}", system.quote(column));
        if let Some((name, _)) = self.0.iter().find(|(_, known)| **known == written) {
            return name.clone();
        }
        let mut name = table.replace('.', "_") + &words(column).join("_");
        name.truncate(name.floor_char_boundary(50));
        while self.0.contains_key(&name) {
            name.push('_');
        }
        self.0.insert(name.clone(), written);
        name
    }

    fn select(&self, system: &'static System) -> String {
        let item = |(name, written): (&String, &String)| match system.quote(name) {
            name if name == *written => name,
            name => format!("{written} AS {name}"),
        };
        format!("SELECT {}", self.0.iter().map(item).join(", "))
    }
}

impl<'a> Writer<'a> {
    fn mapping(mut self) -> String {
        let mut entries = Vec::new();
        for table in &self.metadata.tables {
            let links: Vec<_> = (table.references.iter())
                .filter_map(|it| Some((it, self.metadata.table(&it.target)?)))
                .collect();
            let mut references = self.metadata.tables.iter().flat_map(|it| &it.references);
            let is_target = references.any(|it| it.target == table.name);
            match links[..] {
                [from, to] if self.naming.is_junction(table) && !is_target => {
                    entries.push(self.link(table, Some(from), to))
                }
                _ => {
                    entries.push(self.rows(table));
                    entries.extend(links.iter().map(|to| self.link(table, None, *to)));
                }
            }
        }
        obda::file(self.prefixes, entries)
    }

    /// Adds a name to the ontology, with one more class or datatype at each of its `ends`, and
    /// returns it as the mapping writes it.
    fn name(
        &mut self,
        iri: String,
        kind: &'static str,
        label: &str,
        ends: [Option<String>; 2],
    ) -> String {
        let written = obda::iri(std::slice::from_ref(&iri), &[], self.prefixes);
        let new = Entity { kind, label: words(label).join(" "), ends: Default::default() };
        let entity = self.all.names.entry(iri).or_insert(new);
        entity.ends.iter_mut().zip(ends).for_each(|(known, new)| known.extend(new));
        written
    }

    fn table_name(&self, table: &Table) -> String {
        let schema = (!table.is_visible).then_some(&table.name.schema);
        let parts = schema.into_iter().chain([&table.name.name]);
        parts.map(|part| self.metadata.system.quote(part)).join(".")
    }

    /// Returns what stands for the table in FROM, and the columns that tell its rows apart.
    fn relation(&self, table: &Table) -> (String, Vec<String>) {
        let (system, name) = (self.metadata.system, self.table_name(table));
        if let Some(key) = table.identity() {
            return (name, key.to_vec());
        }
        // Only rows that are wholly the same may trade numbers.
        let mut order =
            table.columns.iter().map(|it| (system.total_order)(&system.quote(&it.name)));
        let mut number = "row_number".to_owned();
        while table.columns.iter().any(|it| it.name.eq_ignore_ascii_case(&number)) {
            number.push('_');
        }
        let (order, alias) = (order.join(", "), system.quote(&number));
        let columns: String =
            table.columns.iter().map(|it| format!(", {}", system.quote(&it.name))).collect();
        let numbered = format!("ROW_NUMBER() OVER (ORDER BY {order}) AS {alias}");
        (format!("(SELECT {numbered}{columns} FROM {name})"), vec![number])
    }

    /// Returns the term for a row of the table called `alias`, and the table's item in FROM.
    fn node(&self, table: &Table, alias: &str, items: &mut Items) -> (String, String) {
        let (from, key) = self.relation(table);
        let columns: Vec<String> =
            key.iter().map(|it| items.add(self.metadata.system, alias, it)).collect();
        let term = match self.naming.row(table, &key) {
            Some(texts) => obda::iri(&texts, &columns, self.prefixes),
            None => format!("_:{}/{{{}}}", self.naming.row_label(table), columns.join("}/{")),
        };
        (term, from)
    }

    fn rows(&mut self, table: &Table) -> obda::Entry {
        let (system, mut items) = (self.metadata.system, Items::default());
        let (subject, from) = self.node(table, "", &mut items);
        let class = self.naming.class(table);
        let written = self.name(class.clone(), "Class", &table.name.name, [None, None]);
        let mut target = format!("{subject} a {written}");
        let (mut filled, mut geometries) = (Vec::new(), Vec::new());
        for column in &table.columns {
            let Some(property) = self.naming.value(table, &column.name) else { continue };
            if !column.nullable || filled.is_empty() {
                filled.push(property.clone());
            }
            let datatype = column.datatype.unwrap_or(rdfs::LITERAL).as_str().to_owned();
            let ends = [Some(class.clone()), Some(datatype)];
            let property = self.name(property, "DatatypeProperty", &column.name, ends);
            let mut value = format!("{{{}}}", items.add(system, "", &column.name));
            if column.datatype == Some(WKT_LITERAL) {
                value += "^^geo:wktLiteral";
                let node = self.geometry_node(table, &column.name, &mut items);
                geometries.extend(node.map(|node| (node, value.clone())));
            }
            target += &format!(" ;\n{property} {value}");
        }
        target += &feature(&geometries);
        self.all.example.get_or_insert((class, filled));
        let alias = if table.identity().is_some() { "" } else { " numbered" };
        obda::Entry {
            id: table.name.name.clone(),
            target: target + " .",
            source: format!("{}\nFROM {from}{alias}", items.select(system)),
        }
    }

    /// Returns the term for the shape that a row has in a column, if the naming gives it one.
    fn geometry_node(&self, table: &Table, column: &str, items: &mut Items) -> Option<String> {
        let (_, key) = self.relation(table);
        let mut texts = self.naming.row(table, &key)?;
        texts.push(self.naming.geometry(column)?);
        let columns = Vec::from_iter(key.iter().map(|it| items.add(self.metadata.system, "", it)));
        Some(obda::iri(&texts, &columns, self.prefixes))
    }

    /// Writes the entry that links a row, or the target of `from`, with the target of `to`.
    fn link(
        &mut self,
        table: &'a Table,
        from: Option<(&Reference, &Table)>,
        to: (&Reference, &Table),
    ) -> obda::Entry {
        let (system, mut items) = (self.metadata.system, Items::default());
        let (own, mut joins) = match from {
            Some(_) => (None, format!("FROM {} own", self.table_name(table))),
            None => {
                let (term, relation) = self.node(table, "own.", &mut items);
                (Some(term), format!("FROM {relation} own"))
            }
        };
        let mut join = |alias: &str, (reference, target): (&Reference, &Table)| {
            let (term, relation) = self.node(target, &format!("{alias}."), &mut items);
            let pairs = reference.columns.iter().zip(&reference.target_columns);
            let mut on = pairs
                .map(|(a, b)| format!("{alias}.{} = own.{}", system.quote(b), system.quote(a)));
            joins += &format!("\nJOIN {relation} {alias} ON {}", on.join(" AND "));
            term
        };
        let subject = from.map(|from| join("subject", from)).or(own).unwrap_or_default();
        let object = join("other", to);
        let property = self.naming.link(table, to.0);
        let label = property.rsplit('#').next().unwrap_or_default().to_owned();
        let ends = [from.map_or(table, |from| from.1), to.1].map(|it| Some(self.naming.class(it)));
        let property = self.name(property, "ObjectProperty", &label, ends);
        obda::Entry {
            id: format!("{}.{}", table.name.name, to.0.columns.join(".")),
            target: format!("{subject} {property} {object} ."),
            source: format!("{}\n{joins}", items.select(system)),
        }
    }
}
