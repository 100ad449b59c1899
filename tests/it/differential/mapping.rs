//! Random mappings, and the quads that they give, row by row.
//!
//! The database itself says which rows a source selects, since a mapping's SQL has the
//! database's meaning. The terms are built here, from the values that were inserted.

use oxrdf::vocab::rdf;
use oxrdf::{BlankNode, GraphName, Literal, NamedNode, NamedOrBlankNode, Quad, Term};

use super::constraints::{relation, without_lenses};
use super::row_rules::RowRule;
use super::table::{COLUMNS, Row, Table, column};
use super::vocabulary::{CLASSES, GRAPHS, Kind, NAMESPACE, PROPERTIES};
use crate::support::answer::XSD;
use crate::support::database::{Database, System};
use crate::support::random::Random;

/// Beside `<http://x/a/{id}>`: disjoint, overlapping and ambiguous ways to name a resource.
pub(super) const RESOURCES: [&str; 11] = [
    "<http://x/b/{id}>",
    "<http://x/a/{k}>",
    "<http://x/{kind}/{id}>",
    "<http://x/c/{k}-{s}>",
    "<http://x/a/{id}{n}>",
    "<http://x/d/{id}/{k}>",
    "<http://x/a/{d}>",
    "<{url}>",
    "<http://x/a/1>",
    "_:b{id}",
    "_:b{k}",
];

const CONDITIONS: [&str; 16] = [
    "n = 1",
    "n = 2",
    "n <> 1",
    "n > 0",
    "n BETWEEN 1 AND 3",
    "id IN (1, 2, 3)",
    "id NOT IN (2, 10)",
    "k = 'a'",
    "k <> 'a'",
    "s IS NULL",
    "ref IS NOT NULL",
    "dt <> '9999-12-31'",
    "d >= 1.5",
    "flag",
    "kind LIKE 'a%'",
    "n + 1 > 2",
];

/// A quad before any inference, with the rule and the row that decide who sees it.
#[derive(Clone)]
pub(super) struct Stated {
    pub quad: Quad,
    pub rule: Option<(RowRule, Row)>,
}

impl From<Quad> for Stated {
    fn from(quad: Quad) -> Stated {
        Stated { quad, rule: None }
    }
}

pub(super) struct Mapping {
    pub site: usize,
    pub rule: Option<RowRule>,
    /// Subject, predicate, object and graph, as `.obda` writes them.
    quads: Vec<[String; 4]>,
    /// The tables `x` and `y`, by index.
    tables: Vec<usize>,
    /// The columns that come from `y`.
    from_second: Vec<&'static str>,
    /// What follows FROM, in each branch of a union.
    branches: Vec<String>,
    union: &'static str,
}

impl Mapping {
    pub fn new(random: &mut Random, tables: &[Table], resources: &[&str]) -> Mapping {
        let first = random.below(tables.len());
        let site = tables[first].site;
        let second = Some(random.below(tables.len()))
            .filter(|&it| tables[it].site == site && random.chance(35));
        let mut from = format!("{} x", relation(random, &tables[first]));
        if let Some(second) = second {
            let on = random.pick(&[
                "x.ref = y.id",
                "x.ref = y.id",
                "x.id = y.id",
                "x.k = y.k",
                "x.n = y.d",
                "x.n < y.n",
            ]);
            from += &format!(
                " {} {} y ON {on}",
                random.pick(&["JOIN", "JOIN", "JOIN", "LEFT JOIN"]),
                relation(random, &tables[second])
            );
        }
        let united = random.chance(8);
        let mut branch = || {
            let [a, b] = [(); 2].map(|()| format!("x.{}", random.pick(&CONDITIONS)));
            match random.below(10) {
                0..5 => from.clone(),
                5..8 => format!("{from} WHERE {a}"),
                8 => format!("{from} WHERE {a} AND {b}"),
                _ => format!("{from} WHERE {a} OR NOT ({b})"),
            }
        };
        let mut branches: Vec<String> = (0..=usize::from(united)).map(|_| branch()).collect();
        let names = COLUMNS.iter().map(|column| column.name).skip(1);
        let from_second = names.filter(|_| second.is_some() && random.chance(50)).collect();

        let resource = |random: &mut Random| {
            if random.chance(60) { "<http://x/a/{id}>" } else { random.pick(resources) }
        };
        let subject = resource(random).to_owned();
        let graph = match random.below(12) {
            0 => random.pick(&GRAPHS),
            1 => "<http://x/g/{n}>",
            _ => "",
        };
        let mut quads = Vec::new();
        for _ in 0..1 + random.below(4) {
            let (name, kind, objects) = if random.chance(25) {
                random.pick(&PROPERTIES[..3])
            } else {
                random.pick(&PROPERTIES)
            };
            let link = resource(random).replace("{id}", "{ref}");
            let (predicate, object) = match random.below(20) {
                0..4 => (rdf::TYPE.to_string(), format!("<{NAMESPACE}{}>", random.pick(&CLASSES))),
                4 if random.chance(50) => (rdf::TYPE.to_string(), format!("<{NAMESPACE}{{kind}}>")),
                4 => (format!("<{NAMESPACE}{{kind}}>"), link),
                _ if kind == Kind::Resource => (format!("<{NAMESPACE}{name}>"), link),
                _ => (format!("<{NAMESPACE}{name}>"), random.pick(objects).to_owned()),
            };
            quads.push([subject.clone(), predicate, object, graph.to_owned()]);
        }
        // There, a union turns a BOOLEAN into an integer, which the oracle does not follow.
        if tables[first].system == System::MySql && quads.iter().any(|quad| quad[2] == "{flag}") {
            branches.truncate(1);
        }
        let tables = [first].into_iter().chain(second).collect();
        Mapping {
            site,
            rule: None,
            quads,
            tables,
            from_second,
            branches,
            union: random.pick(&[" UNION ALL ", " UNION "]),
        }
    }

    fn select(&self, columns: &str, condition: Option<&str>) -> String {
        let branch = |from: &String| match (condition, from.split_once(" WHERE ")) {
            (None, _) => format!("SELECT {columns} FROM {from}"),
            (Some(more), None) => format!("SELECT {columns} FROM {from} WHERE {more}"),
            (Some(more), Some((from, own))) => {
                format!("SELECT {columns} FROM {from} WHERE ({own}) AND ({more})")
            }
        };
        Vec::from_iter(self.branches.iter().map(branch)).join(self.union)
    }

    pub fn entry(&self, id: usize, tables: &[Table]) -> String {
        let triple = |[s, p, o, graph]: &[String; 4]| match graph.as_str() {
            "" => format!("{s} {p} {o} ."),
            graph => format!("GRAPH {graph} {{ {s} {p} {o} . }}"),
        };
        let target = self.quads.iter().map(triple).collect::<Vec<_>>().join("\n  ");
        let used =
            COLUMNS.iter().map(|it| it.name).filter(|name| target.contains(&format!("{{{name}}}")));
        let owner =
            |name| format!("{}.{name}", if self.from_second.contains(&name) { "y" } else { "x" });
        // The row numbers keep UNION from choosing between values that a collation equates.
        let numbers =
            ["x.rid", "y.rid AS rid2"].into_iter().take(self.tables.len()).map(String::from);
        let columns: Vec<String> = numbers.chain(used.map(owner)).collect();
        let rule = self.rule.map(|(sql, _)| sql.replace("TABLE", &tables[self.tables[0]].name));
        let source = self.select(&columns.join(", "), rule.as_deref());
        format!("mappingId m{id}\ntarget {target}\nsource {source}\n\n")
    }

    pub fn materialize(&self, tables: &[Table], database: &mut Database) -> Vec<Stated> {
        let numbers = if self.tables.len() == 1 { "x.rid" } else { "x.rid, COALESCE(y.rid, -1)" };
        let mut quads = Vec::new();
        for numbers in database.rows(&without_lenses(&self.select(numbers, None))) {
            let cell = |(at, column): (usize, &super::table::Column)| {
                let side = usize::from(self.from_second.contains(&column.name));
                tables[self.tables[side]].rows[numbers[side].parse::<usize>().ok()?][at]
            };
            let row: Row = COLUMNS.iter().enumerate().map(cell).collect();
            let first = &tables[self.tables[0]].rows[numbers[0].parse::<usize>().unwrap()];
            let stated = |quad| Stated { quad, rule: self.rule.map(|rule| (rule, first.clone())) };
            quads.extend(self.quads.iter().filter_map(|maps| quad(maps, &row)).map(stated));
        }
        quads
    }
}

pub(super) fn quad([subject, predicate, object, graph]: &[String; 4], row: &Row) -> Option<Quad> {
    let iri = |map: &str| Some(NamedNode::try_from(term(map, row)?).unwrap());
    let graph = if graph.is_empty() { GraphName::DefaultGraph } else { iri(graph)?.into() };
    let subject = NamedOrBlankNode::try_from(term(subject, row)?).unwrap();
    Some(Quad::new(subject, iri(predicate)?, term(object, row)?, graph))
}

/// `None` where a placeholder is NULL.
fn term(map: &str, row: &Row) -> Option<Term> {
    if let Some(template) = map.strip_prefix('<') {
        let template = template.trim_end_matches('>');
        let spell = if template == "{url}" { str::to_owned } else { iri_safe };
        return Some(NamedNode::new(fill(template, row, spell)?).unwrap().into());
    }
    if let Some(template) = map.strip_prefix("_:") {
        let label: String =
            fill(template, row, iri_safe)?.bytes().map(|byte| format!("x{byte:x}")).collect();
        return Some(BlankNode::new(label).unwrap().into());
    }
    let (template, suffix) = map.split_at(map.find(['@', '^']).unwrap_or(map.len()));
    let text = fill(template.trim_matches('"'), row, str::to_owned)?;
    let natural = template
        .strip_prefix('{')
        .map_or("string", |name| COLUMNS[column(name.trim_end_matches('}'))].datatype);
    let typed = |text: String, datatype: &str| {
        Literal::new_typed_literal(text, NamedNode::new(datatype).unwrap())
    };
    let literal = match (suffix.strip_prefix("^^xsd:"), natural) {
        (Some("boolean"), "integer") => Literal::from(text == "1"),
        (Some(declared), _) => {
            typed(converted(text, natural, declared), &format!("{XSD}{declared}"))
        }
        _ if suffix.is_empty() => typed(text, &format!("{XSD}{natural}")),
        _ if let Some(tag) = suffix.strip_prefix('@') => {
            Literal::new_language_tagged_literal(text, tag).unwrap()
        }
        _ => typed(text, suffix.trim_matches(['^', '<', '>'])),
    };
    Some(literal.into())
}

/// The lexical form of a value that is declared to have another datatype than its natural one.
fn converted(text: String, natural: &str, declared: &str) -> String {
    match (natural, declared) {
        ("double", "decimal" | "integer") => text.parse::<f64>().unwrap().to_string(),
        ("boolean", "integer") => u8::from(text == "true").to_string(),
        ("dateTime", "date") => text.split_once('T').unwrap().0.to_owned(),
        ("date", "dateTime") => text + "T00:00:00",
        _ => text,
    }
}

fn fill(template: &str, row: &Row, spell: fn(&str) -> String) -> Option<String> {
    let part = |(at, part): (usize, &str)| {
        if at % 2 == 0 { Some(part.to_owned()) } else { row[column(part)].map(spell) }
    };
    template.split(['{', '}']).enumerate().map(part).collect()
}

/// R2RML §7.3.
fn iri_safe(text: &str) -> String {
    let kept = |c: char| !c.is_ascii() || c.is_ascii_alphanumeric() || "-._~".contains(c);
    text.chars()
        .map(|c| if kept(c) { c.to_string() } else { format!("%{:02X}", c as u8) })
        .collect()
}
