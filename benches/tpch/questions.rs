//! The questions, each in SPARQL and in SQL.

use std::path::Path;

use crate::common::support::read;

pub struct Question {
    pub name: String,
    /// It leaves the prefix `:` to the mapping.
    pub sparql: String,
    pub sql: String,
}

impl Question {
    /// The SQL without its LIMIT, and the number of rows that this allows.
    pub fn unlimited(&self) -> (&str, Option<usize>) {
        let split = self.sql.rsplit_once(" LIMIT ");
        let split = split.and_then(|(sql, limit)| Some((sql, Some(limit.parse().ok()?))));
        split.unwrap_or((&self.sql, None))
    }

    /// The columns by which the answer is sorted, from 0.
    pub fn sort_columns(&self) -> Vec<usize> {
        let keys = self.unlimited().0.rsplit_once("ORDER BY").map(|(_, keys)| keys.split(','));
        let column = |key: &str| {
            let position = key.split_whitespace().next().and_then(|it| it.parse::<usize>().ok());
            position.unwrap_or_else(|| panic!("{} must sort by position", self.name)) - 1
        };
        keys.into_iter().flatten().map(column).collect()
    }
}

/// Those of the corpus, and then our own.
pub fn read_all(corpus: &Path) -> Vec<Question> {
    let texts = [read(corpus.join("queries.txt")), include_str!("queries.txt").to_owned()];
    let question = |entry: &str| {
        let (name, rest) = entry.split_once('\n').unwrap();
        let (sparql, sql) = rest.split_once("\n----\n").unwrap();
        let sparql = format!("PREFIX xsd: <http://www.w3.org/2001/XMLSchema#>\n{sparql}\n");
        Question { name: name.to_owned(), sparql, sql: sql.trim().to_owned() }
    };
    texts.iter().flat_map(|text| text.split("\n## ").skip(1)).map(question).collect()
}

/// Those that `ONTOLAKE_QUERIES` lets run.
pub fn chosen(mut questions: Vec<Question>) -> Result<Vec<Question>, String> {
    if let Ok(names) = std::env::var("ONTOLAKE_QUERIES") {
        questions.retain(|question| names.split(',').any(|name| question.name.starts_with(name)));
        if questions.is_empty() {
            return Err(format!("ONTOLAKE_QUERIES names no question: {names}"));
        }
    }
    Ok(questions)
}
