//! Writes mappings in the `.obda` format.

use std::collections::HashSet;

use indexmap::IndexMap;
use itertools::Itertools;
use oxrdf::Term;
use oxrdf::vocab::{rdf, xsd};

use super::{escaped, id, template, unused_name};
use crate::diagnostic::Diagnostic;
use crate::mapping::{self, Form, Kind, LogicalTable, Mappings, Part, QuadSpec, TermSpec};
use crate::rdf::{Prefixes, STANDARD_PREFIXES, shortest_local_name, with_standard};

const INDENT: &str = "            ";
/// R2RML encodes a template that is one column, and puts this before it. `<{column}>` does neither.
const BASE: &str = "http://example.com/base/";

pub(crate) struct Entry {
    pub id: String,
    pub target: String,
    pub source: String,
}

pub(crate) fn file(prefixes: &Prefixes, entries: Vec<Entry>) -> String {
    let declared: String =
        prefixes.iter().map(|(name, iri)| format!("{:11} {iri}\n", format!("{name}:"))).collect();
    let mut ids = HashSet::new();
    let entry = |Entry { id, target, source }: Entry| {
        let id = unused_name(id.split_whitespace().join(" "), &mut ids);
        let target = target.replace('\n', &format!("\n{INDENT}    "));
        format!("mappingId   {id}\ntarget      {target}\nsource      {}\n", indented(&source))
    };
    let entries: Vec<String> = entries.into_iter().map(entry).collect();
    format!(
        "[PrefixDeclaration]\n{declared}\n[MappingDeclaration] @collection [[\n{}]]\n",
        entries.join("\n")
    )
}

/// Iterates over the lines of SQL, each with whether it starts inside a string.
fn lines(sql: &str) -> impl Iterator<Item = (&str, bool)> {
    sql.trim().trim_end_matches(';').trim_end().lines().scan(false, |inside, line| {
        let starts_inside = *inside;
        for (at, c) in line.char_indices() {
            if !*inside && line[at..].starts_with("--") {
                break;
            }
            *inside ^= c == '\'';
        }
        Some((line, starts_inside))
    })
}

/// Indents SQL for an entry, and drops its blank lines, which would end the entry.
fn indented(sql: &str) -> String {
    let line = |(line, inside): (&str, bool)| match inside {
        true => Some(line.to_owned()),
        false => (!line.trim().is_empty()).then(|| format!("{INDENT}{}", line.trim_start())),
    };
    lines(sql).filter_map(line).join("\n").trim_start().to_owned()
}

/// Writes an IRI template for a target, in which each text is followed by its column.
pub(crate) fn iri(texts: &[String], columns: &[String], prefixes: &Prefixes) -> String {
    let holes = columns.iter().map(|it| format!("{{{it}}}")).chain([String::new()]);
    let mut parts = texts.iter().zip(holes).map(|(text, hole)| escaped(text) + &hole);
    abbreviated(&parts.join(""), prefixes)
}

fn abbreviated(template: &str, prefixes: &Prefixes) -> String {
    let is_plain = |local: &str| {
        local.starts_with(|c: char| c.is_ascii_alphanumeric() || "_{".contains(c))
            && local.chars().all(|c| c.is_ascii_alphanumeric() || "_-/{}".contains(c))
    };
    match shortest_local_name(template, with_standard(prefixes), is_plain) {
        Some((name, local)) => format!("{name}:{local}"),
        None => format!("<{}>", template.replace('\\', "\\\\").replace('>', "\\u003E")),
    }
}

pub(super) fn of(mappings: &Mappings) -> Result<String, Diagnostic> {
    let mut prefixes = mappings.prefixes.clone();
    prefixes.retain(|name, iri| STANDARD_PREFIXES.iter().all(|it| it.0 != name || it.1 == iri));
    let mut entries = Vec::new();
    for entry in mappings.entries.iter().filter(|entry| !entry.quads.is_empty()) {
        let (quads, source) = flattened(entry);
        if lines(&source).any(|(line, inside)| {
            inside && line.trim_start().chars().next().is_none_or(|c| c == ';')
        }) {
            let error = Diagnostic::error(
                "`.obda` cannot hold a string with a line that is blank or starts with `;`",
            );
            return Err(error.at(entry.table.span.clone()));
        }
        entries.push(Entry { id: id(&entry.name), target: target(&quads, &prefixes), source });
    }
    Ok(file(&prefixes, entries))
}

/// Returns an entry's quads and one query for them, which takes the place of a join of two.
fn flattened(entry: &mapping::Entry) -> (Vec<QuadSpec>, String) {
    let mut quads = entry.quads.clone();
    let Some(join) = &entry.join else {
        let select = if entry.table.form == Form::Name { "SELECT * FROM " } else { "" };
        return (quads, format!("{select}{}", entry.table.text));
    };
    // A mapping may say `Name` for a query's `"Name"`, and SQL may not.
    let column = |name: &str, of_parent: bool| {
        let (alias, table) =
            if of_parent { ("parent", &join.parent) } else { ("child", &entry.table) };
        let quoted = format!("\"{name}\"");
        let is_quoted = table.form != Form::Name && table.text.contains(&quoted);
        format!("{alias}.{}", if is_quoted { &quoted } else { name })
    };
    let mut aliases: IndexMap<String, String> = IndexMap::new();
    for (own, of_parent) in quads.iter_mut().flat_map(QuadSpec::columns_mut) {
        let (written, number) = (column(&own.name, of_parent), aliases.len() + 1);
        let plain = written.to_lowercase().replace('.', "_");
        let plain = plain.chars().filter(|c| c.is_ascii_alphanumeric() || *c == '_');
        let plain = String::from_iter(plain.take(50));
        let alias =
            if aliases.values().contains(&plain) { format!("{plain}_{number}") } else { plain };
        own.name.clone_from(aliases.entry(written).or_insert(alias));
    }
    let items: Vec<String> =
        aliases.iter().map(|(written, alias)| format!("{written} AS {alias}")).collect();
    let items = if items.is_empty() { "1 AS one".to_owned() } else { items.join(", ") };
    let from = |table: &LogicalTable| match table.form {
        Form::Name => table.text.clone(),
        _ => format!("({}\n)", table.text.trim().trim_end_matches(';')),
    };
    let pairs =
        join.conditions.iter().map(|(a, b)| [column(&a.name, false), column(&b.name, true)]);
    let on = pairs.map(|pair| pair.join(" = ")).join(" AND ");
    let (child, parent) = (from(&entry.table), from(&join.parent));
    (quads, format!("SELECT {items}\nFROM {child} child\nJOIN {parent} parent ON {on}"))
}

fn target(quads: &[QuadSpec], prefixes: &Prefixes) -> String {
    let mut groups: IndexMap<(Option<String>, String), Vec<String>> = IndexMap::new();
    for quad in quads {
        let term = |spec| term(spec, prefixes);
        let is_type = matches!(&quad.predicate, TermSpec::Constant(Term::NamedNode(iri)) if *iri == rdf::TYPE);
        let verb = if is_type { "a".to_owned() } else { term(&quad.predicate) };
        let pairs = groups.entry((quad.graph.as_ref().map(term), term(&quad.subject))).or_default();
        pairs.push(format!("{verb} {}", term(&quad.object)));
    }
    let group = |((graph, subject), pairs): ((Option<String>, String), Vec<String>)| {
        let triples = format!("{subject} {} .", pairs.join(" ;\n"));
        graph.map_or(triples.clone(), |graph| format!("GRAPH {graph} {{ {triples} }}"))
    };
    groups.into_iter().map(group).join("\n")
}

fn term(spec: &TermSpec, prefixes: &Prefixes) -> String {
    let string = |template: String| oxrdf::Literal::from(template).to_string();
    let typed = |datatype: &str| format!("^^{}", abbreviated(datatype, prefixes));
    let (kind, parts) = match spec {
        TermSpec::Constant(Term::Literal(literal)) => {
            let suffix = match (literal.language(), literal.datatype()) {
                (Some(tag), _) => format!("@{tag}"),
                (_, xsd::STRING) => String::new(),
                (_, datatype) => typed(datatype.as_str()),
            };
            return string(escaped(literal.value())) + &suffix;
        }
        TermSpec::Constant(Term::NamedNode(iri)) => return abbreviated(iri.as_str(), prefixes),
        TermSpec::Constant(other) => return other.to_string(),
        TermSpec::Built(kind, parts) => (kind, parts),
    };
    let (tag, parts) = parts.split_at(usize::from(*kind == Kind::TaggedByColumn));
    let text = template(parts);
    let value = if let [Part::Raw(_)] = parts { text.clone() } else { string(text.clone()) };
    match (kind, parts) {
        (Kind::Iri, [Part::Encoded(_)]) => abbreviated(&format!("{BASE}{text}"), prefixes),
        (Kind::Iri, _) => abbreviated(&text, prefixes),
        (Kind::BlankNode, _) => {
            let safe = |c: char| match c.is_ascii_alphanumeric() || "_/%-".contains(c) {
                true => c.to_string(),
                false => format!("\\{c}"),
            };
            let part = |part: &Part| match part {
                Part::Text(text) => text.chars().map(safe).collect(),
                column => template(std::slice::from_ref(column)),
            };
            format!("_:{}", parts.iter().map(part).collect::<String>())
        }
        (Kind::Natural, _) => value,
        (Kind::Typed(datatype), _) => value + &typed(datatype.as_str()),
        (Kind::Tagged(tag), _) => format!("{value}@{tag}"),
        (Kind::TaggedByColumn, _) => format!("{value}@{}", template(tag)),
    }
}
