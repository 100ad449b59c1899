//! Chooses the IRIs that a generated mapping gives to tables, columns and rows.

use std::collections::HashSet;

use super::{Metadata, Reference, Table};

pub(super) trait Naming {
    fn class(&self, table: &Table) -> String;
    /// Returns a column's property, or `None` for a column that gives no triple of its own.
    fn value(&self, table: &Table, column: &str) -> Option<String>;
    fn link(&self, table: &Table, reference: &Reference) -> String;
    /// Returns the text before each column of a row's IRI, or `None` if the row is a blank node.
    fn row(&self, table: &Table, columns: &[String]) -> Option<Vec<String>>;
    /// Returns what follows a row's IRI in that of its geometry, if a geometry is a node of its own.
    fn geometry(&self, _column: &str) -> Option<String> {
        None
    }
    /// Returns the text that starts the label of a row's blank node.
    fn row_label(&self, table: &Table) -> String;
    /// Whether the table's rows are only links between two others.
    fn is_junction(&self, table: &Table) -> bool;
}

/// The names of the W3C Direct Mapping: <https://www.w3.org/TR/rdb-direct-mapping/>.
pub(super) struct Direct<'a> {
    pub base: &'a str,
}

/// Percent-encodes a text into R2RML's IRI-safe form.
fn encoded(text: &str) -> String {
    let safe = |c: char| match c.is_ascii_alphanumeric() || "-._~".contains(c) || c >= '\u{a0}' {
        true => c.to_string(),
        false => c.to_string().bytes().map(|byte| format!("%{byte:02X}")).collect(),
    };
    text.chars().map(safe).collect()
}

fn label(name: &str) -> String {
    encoded(name).replace('~', "%7E")
}

fn full_name(table: &Table) -> String {
    let schema = if table.is_visible { String::new() } else { format!("{}.", table.name.schema) };
    schema + &table.name.name
}

impl Naming for Direct<'_> {
    fn class(&self, table: &Table) -> String {
        format!("{}{}", self.base, encoded(&full_name(table)))
    }

    fn value(&self, table: &Table, column: &str) -> Option<String> {
        Some(format!("{}#{}", self.class(table), encoded(column)))
    }

    fn link(&self, table: &Table, reference: &Reference) -> String {
        let columns: Vec<String> = reference.columns.iter().map(|it| encoded(it)).collect();
        format!("{}#ref-{}", self.class(table), columns.join(";"))
    }

    fn row(&self, table: &Table, columns: &[String]) -> Option<Vec<String>> {
        let start = |at| if at == 0 { self.class(table) + "/" } else { ";".into() };
        let before = |(at, column): (usize, &String)| format!("{}{}=", start(at), encoded(column));
        table.primary_key().map(|_| columns.iter().enumerate().map(before).collect())
    }

    fn row_label(&self, table: &Table) -> String {
        label(&full_name(table))
    }

    fn is_junction(&self, _: &Table) -> bool {
        false
    }
}

/// Names as a person would give them. Tables and columns of one name share a class or property.
pub(super) struct Readable<'a> {
    pub vocabulary: &'a str,
    pub data: &'a str,
    pub source: &'a str,
    /// The local names of the data properties of all sources, which no link may take.
    pub values: &'a HashSet<String>,
}

impl Readable<'_> {
    pub fn value_names(metadata: &Metadata) -> impl Iterator<Item = String> {
        metadata.tables.iter().flat_map(|table| {
            let own = table.columns.iter().filter(|it| !is_only_link(table, &it.name));
            own.map(|it| camel(&words(&it.name), false))
        })
    }
}

fn is_only_link(table: &Table, column: &str) -> bool {
    table.references.iter().any(|it| it.columns == [column])
}

/// Splits a name into words in lower case, such as `http`, `status`, `code` for `HTTPStatus_code`.
pub(super) fn words(name: &str) -> Vec<String> {
    let mut words: Vec<String> = Vec::new();
    for part in name.split(|c: char| !c.is_alphanumeric()).filter(|it| !it.is_empty()) {
        let letters: Vec<char> = part.chars().collect();
        for (at, c) in letters.iter().enumerate() {
            let is_lower = |at: usize| letters.get(at).is_some_and(|c| c.is_lowercase());
            if at == 0 || c.is_uppercase() && (is_lower(at - 1) || is_lower(at + 1)) {
                words.push(String::new());
            }
            words.last_mut().into_iter().for_each(|word| word.extend(c.to_lowercase()));
        }
    }
    if words.is_empty() { vec!["value".to_owned()] } else { words }
}

fn camel(words: &[String], upper_first: bool) -> String {
    let capital = |(at, word): (usize, &String)| -> String {
        let (first, rest) = word.split_at(word.ceil_char_boundary(1));
        if at > 0 || upper_first { first.to_uppercase() + rest } else { word.clone() }
    };
    words.iter().enumerate().map(capital).collect()
}

impl Naming for Readable<'_> {
    fn geometry(&self, column: &str) -> Option<String> {
        Some(format!("/{}", encoded(column)))
    }

    fn class(&self, table: &Table) -> String {
        format!("{}{}", self.vocabulary, camel(&words(&full_name(table)), true))
    }

    fn value(&self, table: &Table, column: &str) -> Option<String> {
        (!is_only_link(table, column))
            .then(|| format!("{}{}", self.vocabulary, camel(&words(column), false)))
    }

    fn link(&self, _: &Table, reference: &Reference) -> String {
        let mut parts = match &reference.columns[..] {
            [column] => words(column),
            _ => Vec::new(),
        };
        parts.pop_if(|last| ["id", "key", "fk"].contains(&last.as_str()));
        if parts.is_empty() {
            parts = words(&reference.target.name);
        }
        while self.values.contains(&camel(&parts, false)) {
            parts.insert(0, "has".to_owned());
        }
        format!("{}{}", self.vocabulary, camel(&parts, false))
    }

    fn row(&self, table: &Table, columns: &[String]) -> Option<Vec<String>> {
        let first =
            format!("{}{}/{}/", self.data, encoded(self.source), encoded(&full_name(table)));
        let before = |at| if at == 0 { first.clone() } else { "/".into() };
        table.identity().map(|_| (0..columns.len()).map(before).collect())
    }

    fn row_label(&self, table: &Table) -> String {
        format!("{}/{}", label(self.source), label(&full_name(table)))
    }

    fn is_junction(&self, table: &Table) -> bool {
        let is_linked = |column: &super::Column| {
            table.references.iter().any(|it| it.columns.contains(&column.name))
        };
        table.references.len() == 2
            && table.columns.iter().all(is_linked)
            && table.identity().is_none_or(|key| key.len() == table.columns.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_fall_into_words() {
        for (name, property) in [
            ("HTTPStatus_code", "httpStatusCode"),
            ("ARTIST_ID", "artistId"),
            ("unit price (€)", "unitPrice"),
            ("Größe", "größe"),
            ("%", "value"),
        ] {
            assert_eq!(camel(&words(name), false), property);
        }
    }
}
