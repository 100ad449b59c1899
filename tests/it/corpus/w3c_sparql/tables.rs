//! Puts an RDF dataset into tables, and writes the mapping that gives it back.
//!
//! There is a table for each SQL type. A literal goes into the one that spells it as it is
//! spelled, and otherwise into the table of text. Column `part` tells which mapping reads a row.

use std::path::Path;

use ontolake::Source;
use oxrdf::{Literal, Quad, Term};

use crate::support::answer::XSD;
use crate::support::database::{Database, System};
use crate::support::write;

/// Each table, with the type of its object column in SQLite, PostgreSQL and MySQL.
const TABLES: [(&str, [&str; 3]); 8] = [
    ("texts", ["TEXT", "TEXT", "VARCHAR(500)"]),
    ("integers", ["INTEGER", "BIGINT", "BIGINT"]),
    ("decimals", ["DECIMAL(24,12)", "NUMERIC", "DECIMAL(24,12)"]),
    ("doubles", ["DOUBLE", "DOUBLE PRECISION", "DOUBLE"]),
    ("booleans", ["BOOLEAN", "BOOLEAN", "BOOLEAN"]),
    ("dates", ["DATE", "DATE", "DATE"]),
    ("timestamps", ["DATETIME", "TIMESTAMP", "DATETIME(6)"]),
    ("instants", ["TEXT", "TIMESTAMPTZ", "TIMESTAMP(6) NULL"]),
];

pub(super) struct Tables {
    database: Database,
    /// Literals other than strings that went into a typed column.
    pub typed: usize,
    /// Those that only text can spell.
    pub spelled: usize,
}

impl Tables {
    pub fn new(mut database: Database) -> Tables {
        let system = database.system as usize;
        for (table, types) in TABLES {
            let (text, object) = (TABLES[0].1[system], types[system]);
            database.execute(&format!(
                "CREATE TABLE {table} (part INTEGER NOT NULL, s {text} NOT NULL, o {object})"
            ));
        }
        if database.system == System::MySql {
            database.execute("SET time_zone = '+00:00'");
        }
        Tables { database, typed: 0, spelled: 0 }
    }

    pub fn fill(&mut self, dataset: &[Quad], folder: &Path) -> Source {
        let mut script = TABLES.map(|(table, _)| format!("DELETE FROM {table};\n")).concat();
        let mut parts: Vec<(String, &str)> = Vec::new();
        for quad in dataset {
            let (subject, _, s) = self.cell(&quad.subject.clone().into(), "s");
            let (object, table, o) = self.cell(&quad.object, "o");
            let mut target = format!("{subject} {} {object} .", quad.predicate);
            if !quad.graph_name.is_default_graph() {
                target = format!("GRAPH {} {{ {target} }}", quad.graph_name);
            }
            let part = (target, table);
            let number = parts.iter().position(|known| *known == part).unwrap_or_else(|| {
                parts.push(part);
                parts.len() - 1
            });
            script += &format!("INSERT INTO {table} VALUES ({number}, {s}, {o});\n");
        }
        self.database.execute(&format!("BEGIN; {script} COMMIT"));
        let entry = |(number, (target, table)): (usize, &(String, &str))| {
            format!(
                "mappingId {number}\ntarget {target}\nsource SELECT s, o FROM {table} WHERE part = {number}\n\n"
            )
        };
        let entries: String = parts.iter().enumerate().map(entry).collect();
        let mapping = format!("[MappingDeclaration] @collection [[\n{entries}]]\n");
        self.database.source("tables").mapping(write(folder, "mapping.obda", &mapping))
    }

    /// A term's term map over `column`, its table, and its value in SQL.
    fn cell(&mut self, term: &Term, column: &str) -> (String, &'static str, String) {
        let system = self.database.system;
        let (map, text) = match term {
            Term::NamedNode(iri) => {
                let namespace = iri
                    .as_str()
                    .trim_end_matches(|c: char| c.is_ascii_alphanumeric() || "-_".contains(c));
                (format!("<{namespace}{{{column}}}>"), &iri.as_str()[namespace.len()..])
            }
            Term::BlankNode(node) => (format!("_:{{{column}}}"), node.as_str()),
            Term::Literal(literal) if let Some(tag) = literal.language() => {
                (format!("{{{column}}}@{tag}"), literal.value())
            }
            Term::Literal(literal) => {
                let map = format!("{{{column}}}^^{}", literal.datatype());
                if let Some((table, value)) = typed(literal, system) {
                    self.typed += 1;
                    return (map, table, value);
                }
                self.spelled += usize::from(literal.datatype() != oxrdf::vocab::xsd::STRING);
                (map, literal.value())
            }
        };
        (map, "texts", system.quote(text))
    }
}

/// The table whose type spells a literal as it is spelled, and its value there.
fn typed(literal: &Literal, system: System) -> Option<(&'static str, String)> {
    let text = literal.value();
    let shaped = |shape: &str| {
        text.len() == shape.len()
            && text
                .chars()
                .zip(shape.chars())
                .all(|(c, s)| if s == '9' { c.is_ascii_digit() } else { c == s })
    };
    let instant = || text.parse::<oxsdatatypes::DateTime>().is_ok_and(|it| it.to_string() == text);
    let stamp = || {
        format!(
            "'{}'",
            text.replace('T', " ")
                .replace('Z', if system == System::Postgres { "+00" } else { "" })
        )
    };
    Some(match literal.datatype().as_str().strip_prefix(XSD)? {
        "string" => return None,
        "boolean" if text == "true" || text == "false" => ("booleans", text.to_owned()),
        "date" if shaped("9999-99-99") && text.parse::<oxsdatatypes::Date>().is_ok() => {
            ("dates", format!("'{text}'"))
        }
        "dateTime" if shaped("9999-99-99T99:99:99") && instant() => ("timestamps", stamp()),
        "dateTime" if shaped("9999-99-99T99:99:99Z") && instant() && system != System::Sqlite => {
            ("instants", stamp())
        }
        "boolean" => return None,
        _ if text.parse::<i64>().is_ok_and(|it| it.to_string() == text) => {
            ("integers", text.to_owned())
        }
        _ if text.len() <= 12
            && text.parse::<oxsdatatypes::Decimal>().is_ok_and(|it| it.to_string() == text) =>
        {
            ("decimals", text.to_owned())
        }
        "double" | "float" => {
            let number: f64 = text.parse().ok()?;
            let canonical = format!("{:E}", number + 0.0);
            let canonical =
                if canonical.contains('.') { canonical } else { canonical.replace('E', ".0E") };
            (number.is_finite() && canonical == text).then(|| ("doubles", text.to_owned()))?
        }
        _ => return None,
    })
}
