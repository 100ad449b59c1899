//! Writes Turtle that is easy to read: triples grouped by subject, with blank nodes inlined.

use std::collections::{BTreeSet, HashMap, HashSet};

use indexmap::IndexMap;
use itertools::Itertools;
use oxrdf::vocab::{rdf, xsd};
use oxrdf::{NamedNode, Term, Triple};
use oxrdfio::{RdfFormat, RdfParser};

use super::{Prefixes, STANDARD_PREFIXES, shortest_local_name};

/// Blank nodes that nest deeper than this get a label.
const MAX_DEPTH: usize = 16;

/// Writes the triples. IRIs that are `base` with a fragment are written relative to it.
pub(crate) fn write(triples: &[Triple], prefixes: &Prefixes, base: Option<&str>) -> String {
    let mut all = prefixes.clone();
    // Other formats allow prefixes that Turtle does not.
    all.retain(|name, iri| {
        let declaration = format!("@prefix {name}: <{iri}> .");
        NamedNode::new(iri.as_str()).is_ok()
            && RdfParser::from_format(RdfFormat::Turtle).for_slice(&declaration).next().is_none()
    });
    for (name, iri) in STANDARD_PREFIXES {
        all.entry(name.to_owned()).or_insert_with(|| iri.to_owned());
    }
    let (pending, mentions, written, used) = Default::default();
    let mut writer = Writer { prefixes: &all, base, pending, mentions, written, used };
    for Triple { subject, predicate, object } in triples {
        writer.pending.entry(subject.clone().into()).or_default().push((predicate, object));
        *writer.mentions.entry(object).or_default() += 1;
    }
    let (roots, inner): (Vec<Term>, Vec<Term>) =
        writer.pending.keys().cloned().partition(|it| !writer.is_inlined(it));
    let mut body = String::new();
    // A blank node that was not inlined by now lies on a cycle, or too deep.
    for subject in roots.iter().chain(&inner) {
        if writer.written.insert(subject.clone()) {
            let name = writer.term(subject, MAX_DEPTH);
            body += &format!("\n{name}\n{} .\n", writer.properties(subject, 1));
        }
    }
    let is_kept = |name: &str| writer.used.contains(name) || prefixes.contains_key(name);
    let declared = all.iter().filter(|(name, _)| is_kept(name));
    declared.map(|(name, iri)| format!("@prefix {name}: <{iri}> .\n")).collect::<String>() + &body
}

struct Writer<'a> {
    prefixes: &'a Prefixes,
    base: Option<&'a str>,
    pending: IndexMap<Term, Vec<(&'a NamedNode, &'a Term)>>,
    mentions: HashMap<&'a Term, usize>,
    written: HashSet<Term>,
    used: BTreeSet<&'a str>,
}

impl Writer<'_> {
    fn is_inlined(&self, term: &Term) -> bool {
        term.is_blank_node() && self.mentions.get(term) == Some(&1)
    }

    fn properties(&mut self, subject: &Term, depth: usize) -> String {
        let pairs = self.pending.get(subject).cloned().unwrap_or_default();
        let line = |(predicate, object): (&NamedNode, &Term)| {
            let is_type = *predicate == rdf::TYPE;
            let verb = if is_type { "a".to_owned() } else { self.iri(predicate.as_str()) };
            format!("{}{verb} {}", "    ".repeat(depth), self.term(object, depth))
        };
        pairs.into_iter().map(line).join(" ;\n")
    }

    fn term(&mut self, term: &Term, depth: usize) -> String {
        match term {
            Term::NamedNode(iri) => self.iri(iri.as_str()),
            Term::Literal(literal) => {
                let escaped = literal.value().replace('\\', "\\\\").replace('\r', "\\r");
                let text = match literal.value().contains('\n') {
                    true => format!("\"\"\"{}\"\"\"", long(&escaped)),
                    false => format!("\"{}\"", escaped.replace('"', "\\\"")),
                };
                match (literal.language(), literal.datatype()) {
                    (Some(tag), _) => format!("{text}@{tag}"),
                    (_, xsd::STRING) => text,
                    (_, datatype) => format!("{text}^^{}", self.iri(datatype.as_str())),
                }
            }
            _ if depth < MAX_DEPTH
                && self.is_inlined(term)
                && self.written.insert(term.clone()) =>
            {
                let inner = self.properties(term, depth + 1);
                let line = inner.trim_start();
                match line.contains('\n') {
                    true => format!("[\n{inner}\n{}]", "    ".repeat(depth)),
                    false => format!("[ {line} ]"),
                }
            }
            _ => term.to_string(),
        }
    }

    fn iri(&mut self, iri: &str) -> String {
        let is_plain = |local: &str| {
            !local.starts_with('-')
                && local.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c))
        };
        let known = self.prefixes.iter().map(|(name, iri)| (name.as_str(), iri.as_str()));
        if let Some((name, local)) = shortest_local_name(iri, known, is_plain) {
            self.used.insert(name);
            return format!("{name}:{local}");
        }
        let relative =
            self.base.and_then(|base| iri.strip_prefix(base)).filter(|it| it.starts_with('#'));
        format!("<{}>", relative.unwrap_or(iri))
    }
}

/// Escapes a long string. Only a quote before another quote or at the end could close it.
fn long(text: &str) -> String {
    let mut marks = text.chars().peekable();
    let mut escaped = String::new();
    while let Some(c) = marks.next() {
        escaped.extend((c == '"' && marks.peek().is_none_or(|next| *next == '"')).then_some('\\'));
        escaped.push(c);
    }
    escaped
}

#[cfg(test)]
mod tests {
    use oxrdf::Graph;
    use oxrdf::graph::CanonicalizationAlgorithm;

    use super::*;
    use crate::diagnostic::SourceFile;

    #[test]
    fn the_graph_stays_the_same() {
        let read = |text: &str| -> Vec<Triple> {
            let document = crate::rdf::parse(&SourceFile::new("g", text), Some("http://x/f"));
            document.unwrap().quads.into_iter().map(Triple::from).collect()
        };
        let deep = format!("{}1{}", "[ <p> ".repeat(20), " ]".repeat(20));
        let triples = read(&format!(
            r#"<#a> a <C> ; <p> [ <q> [] ; <r> 1 ], _:shared, {deep}, 'x\n"""\\"'@en, 'a"\r' .
               <b.> <p> _:shared . _:shared <p> _:loop . _:one <p> _:two . _:two <p> _:one ."#
        ));
        let text = write(
            &triples,
            &Prefixes::from([("x".into(), "http://x/".into())]),
            Some("http://x/f"),
        );
        assert!(text.contains("<#a>\n    a x:C ;") && text.contains("x:q [  ]"), "{text}");
        let [before, after] = [triples, read(&text)].map(|triples| {
            let mut graph = Graph::from_iter(triples);
            graph.canonicalize(CanonicalizationAlgorithm::Unstable);
            graph
        });
        assert_eq!(before, after, "{text}");
    }
}
