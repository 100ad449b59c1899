//! Defines SWRL rules, and reads files of SPARQL rules.

use std::sync::Arc;

use oxrdf::{NamedNode, Term};
use toml::de::{DeTable, DeValue};

use crate::diagnostic::{Diagnostic, SourceFile, Span};

#[derive(Clone, Debug)]
pub struct Swrl {
    /// The name that messages use for the rule.
    pub name: String,
    pub body: Vec<Atom>,
    pub head: Vec<Atom>,
}

#[derive(Clone, Debug)]
pub enum Atom {
    /// A property atom, or a class atom with the property `rdf:type`.
    Triple(Argument, NamedNode, Argument),
    /// A built-in function, by its local name in `swrlb:`.
    BuiltIn(String, Vec<Argument>),
    /// An atom that is not supported, described in words.
    Other(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Argument {
    Variable(String),
    Constant(Term),
}

/// The text of `INSERT … WHERE` operations, and where it stands.
#[derive(Clone, Debug)]
pub struct Insert {
    pub text: String,
    pub span: Span,
}

/// Reads the rules of a file in Ontop's TOML, or in plain SPARQL. It returns `None` for any other
/// file, which may be RDF that holds SWRL.
pub fn inserts(file: &Arc<SourceFile>) -> Result<Option<Vec<Insert>>, Diagnostic> {
    let mut lines =
        file.text.lines().map(str::trim).filter(|it| !it.is_empty() && !it.starts_with('#'));
    let is_key =
        |key: &str| key.trim().trim_matches('"').chars().all(|c| c.is_alphanumeric() || c == '_');
    let first = lines.clone().next().and_then(|line| line.split_once('='));
    if first.is_some_and(|(key, _)| is_key(key)) {
        return listed(file).map(Some);
    }
    let inserts = |line: &str| {
        let words = line.split(|c: char| c.is_whitespace() || "{>".contains(c));
        words.take_while(|it| !it.contains(['"', '\''])).any(|it| it.eq_ignore_ascii_case("insert"))
    };
    let is_sparql = lines.any(inserts) && crate::rdf::parse(file, None).is_err();
    Ok(is_sparql
        .then(|| vec![Insert { text: file.text.clone(), span: file.span(0..file.text.len()) }]))
}

fn listed(file: &Arc<SourceFile>) -> Result<Vec<Insert>, Diagnostic> {
    let table = DeTable::parse(&file.text).map_err(|error| {
        Diagnostic::error(format!("invalid TOML: {}", error.message()))
            .at(file.span(error.span().unwrap_or(0..0)))
    })?;
    let Some(rules) = table.get_ref().get("rules") else {
        let error = Diagnostic::error(format!("`{}` has no key `rules`", file.name));
        return Err(error.hint("write `rules = [\"\"\"INSERT { … } WHERE { … }\"\"\"]`"));
    };
    let items = match rules.get_ref() {
        DeValue::Array(items) => items.iter().collect(),
        _ => vec![rules],
    };
    let insert = |item: &toml::Spanned<DeValue<'_>>| match item.get_ref() {
        DeValue::String(text) => {
            Ok(Insert { text: text.to_string(), span: file.span(item.span()) })
        }
        _ => Err(Diagnostic::error("a rule must be a string").at(file.span(item.span()))),
    };
    items.into_iter().map(insert).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn texts(text: &str) -> Result<Option<Vec<String>>, String> {
        let inserts =
            inserts(&SourceFile::new("rules", text)).map_err(|error| error.to_string())?;
        Ok(inserts.map(|all| all.into_iter().map(|insert| insert.text).collect()))
    }

    #[test]
    fn the_format_is_told_from_the_content() {
        assert_eq!(texts("# Two.\nrules = ['a', \"\"\"b\"\"\"]").unwrap().unwrap(), ["a", "b"]);
        let plain = "PREFIX : <x:a=b>\ninsert{ ?a a :A } WHERE { ?a a :B }";
        assert_eq!(texts(plain).unwrap().unwrap(), [plain]);
        assert_eq!(texts("<x:r> <x:says> '''\n insert it''' ."), Ok(None));
        assert!(texts("rule = ['a']").unwrap_err().contains("no key `rules`"));
        assert!(texts("rules = [\n1]").unwrap_err().contains("rules:2:1"));
    }
}
