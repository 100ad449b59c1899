//! Reads the text of a query or a rule with spargebra.

mod cost;
mod error;
mod grouping;
mod lexer;
mod limits;
mod respell;
#[cfg(test)]
mod tests;
#[cfg(test)]
mod variation;

use std::collections::HashSet;
use std::sync::Arc;

use indexmap::IndexSet;
use ontolake_catalog::diagnostic::{Diagnostic, SourceFile};
use ontolake_catalog::edit::Edited;
use ontolake_catalog::limits::Limits;
use ontolake_catalog::rdf::STANDARD_PREFIXES;
use oxiri::Iri;
use spargebra::{GraphUpdateOperation, Query, SparqlParser, SparqlSyntaxError, Update};

pub(crate) use self::lexer::tokens;
use self::lexer::{Kind, lex};
pub use self::limits::check_size;
use self::respell::{respell, restore, restore_variable};
use crate::pattern::SetFunction;
use crate::syntax::pattern_of;
use crate::syntax::walk::{self, Node};

/// Parses a query, in which `prefixes` need no declaration.
pub(crate) fn parse(
    file: &Arc<SourceFile>,
    base: Option<&str>,
    prefixes: &[(String, String)],
    limits: &Limits,
) -> Result<Query, Diagnostic> {
    let input = Input::new(file, base, prefixes, limits)?;
    let mut query = input.parse(SparqlParser::parse_query).map_err(|error| {
        match lex(&file.text).find(|token| token.is("INSERT") || token.is("DELETE")) {
            Some(token) => {
                let message =
                    format!("`{}` is SPARQL Update, and the graph is read-only", token.text);
                Diagnostic::error(message).at(file.span(token.range))
            }
            None => error,
        }
    })?;
    restore(pattern_of(&mut query))?;
    if let Query::Construct { template, .. } = &mut query {
        template.iter_mut().for_each(|triple| walk::triple(triple, &mut restore_template));
    }
    Ok(query)
}

/// Parses the INSERT operations of a rule, as [`parse`] does a query.
pub(crate) fn parse_update(
    file: &Arc<SourceFile>,
    prefixes: &[(String, String)],
    limits: &Limits,
) -> Result<Update, Diagnostic> {
    let mut update = Input::new(file, None, prefixes, limits)?.parse(SparqlParser::parse_update)?;
    for operation in &mut update.operations {
        if let GraphUpdateOperation::DeleteInsert { insert, pattern, .. } = operation {
            restore(pattern)?;
            for term in insert.iter_mut().flat_map(|quad| [&mut quad.subject, &mut quad.object]) {
                walk::term(term, &mut restore_template);
            }
        }
    }
    Ok(update)
}

fn restore_template(node: Node<'_>) {
    if let Node::Variable(variable) = node {
        restore_variable(variable);
    }
}

/// A text that keeps to the limits, ready for spargebra.
struct Input<'a> {
    file: &'a Arc<SourceFile>,
    respelled: Edited,
    parser: SparqlParser,
    /// The prefixes that the text uses and need not declare.
    prefixes: Vec<(&'a str, &'a str)>,
}

impl<'a> Input<'a> {
    fn new(
        file: &'a Arc<SourceFile>,
        base: Option<&str>,
        prefixes: &'a [(String, String)],
        limits: &Limits,
    ) -> Result<Input<'a>, Diagnostic> {
        check_size(&file.text, limits)?;
        limits::check_nesting(file, limits)?;
        cost::check_cost(file, limits)?;
        let aggregates = SetFunction::extensions().map(|(iri, _)| iri);
        let mut parser =
            aggregates.fold(SparqlParser::new(), SparqlParser::with_custom_aggregate_function);
        if let Some(base) = base {
            parser = parser.with_base_iri(base).map_err(|cause| {
                Diagnostic::error(format!("invalid base IRI <{base}>: {cause}"))
            })?;
        }
        let used: HashSet<&str> =
            tokens(&file.text).filter_map(|(_, token)| Some(token.split_once(':')?.0)).collect();
        let prefixes = prefixes.iter().map(|(name, iri)| (name.trim_end_matches(':'), &**iri));
        // A prefix whose IRI is invalid is left undeclared, and reported where the text uses it.
        let prefixes: Vec<(&str, &str)> = (prefixes.chain(STANDARD_PREFIXES))
            .filter(|(name, iri)| used.contains(name) && Iri::parse(*iri).is_ok())
            .collect();
        for (name, iri) in &prefixes {
            parser = parser.clone().with_prefix(*name, *iri).unwrap_or(parser);
        }
        let base = base.map(|base| Iri::parse_unchecked(base.to_owned()));
        Ok(Input { file, respelled: respell(&file.text, base, &prefixes), parser, prefixes })
    }

    fn parse<T>(
        &self,
        rule: fn(SparqlParser, &str) -> Result<T, SparqlSyntaxError>,
    ) -> Result<T, Diagnostic> {
        let (file, text) = (self.file, &self.respelled.text);
        let parsed = rule(self.parser.clone(), text).map_err(|error| {
            error::explain(file, &self.respelled, &error.to_string(), &self.prefixes)
        })?;
        // The longest token wins (§19.8), but the parser also reads `<?a&&?b>` as operators.
        let doubtful = lex(text).find(|token| token.kind == Kind::Iri && token.text.contains("&&"));
        if let Some(range) = doubtful.map(|token| token.range) {
            let plain = [&text[..range.start], "<x:y>", &text[range.end..]].concat();
            if rule(self.parser.clone(), &plain).is_err() {
                let [start, end] =
                    [range.start, range.end].map(|at| self.respelled.original_offset(at));
                let error = Diagnostic::error("invalid SPARQL: an IRI cannot stand here");
                return Err(error.at(file.span(start..end)).hint("put a space after `<`"));
            }
        }
        Ok(parsed)
    }
}

/// Lists the variables of `SELECT *` in the order of first mention, as users expect.
pub(crate) fn order_of_mention(text: &str) -> Option<IndexSet<&str>> {
    let mut words = tokens(text)
        .map(|(_, word)| word)
        .skip_while(|word| !word.eq_ignore_ascii_case("SELECT"))
        .skip(1)
        .peekable();
    words.next_if(|word| {
        word.eq_ignore_ascii_case("DISTINCT") || word.eq_ignore_ascii_case("REDUCED")
    });
    (words.next()? == "*").then(|| words.filter_map(|word| word.strip_prefix(['?', '$'])).collect())
}
