//! Reads the text of a query or a rule with spargebra.

mod cost;
mod diagnose;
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
use ontolake_catalog::spatial::SPATIAL_PREFIXES;
use oxiri::Iri;
use spargebra::{GraphUpdateOperation, Query, SparqlParser, SparqlSyntaxError, Update};

use self::cost::may_be_aggregate;
use self::diagnose::{Text, Unit};
pub(crate) use self::lexer::{Kind, Token, lex, tokens};
pub use self::limits::check_size;
pub(crate) use self::respell::ARGUMENTS;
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
    let input = Input::new(file, Unit::Query, base, prefixes, limits)?;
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
    let input = Input::new(file, Unit::Update, None, prefixes, limits)?;
    let mut update = input.parse(SparqlParser::parse_update)?;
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
    unit: Unit,
    respelled: Edited,
    parser: SparqlParser,
    has_base: bool,
    prefixes: &'a [(String, String)],
}

impl<'a> Input<'a> {
    fn new(
        file: &'a Arc<SourceFile>,
        unit: Unit,
        base: Option<&str>,
        prefixes: &'a [(String, String)],
        limits: &Limits,
    ) -> Result<Input<'a>, Diagnostic> {
        check_size(&file.text, limits)?;
        limits::check_nesting(file, limits)?;
        cost::check_cost(file, limits)?;
        let aggregates = SetFunction::extensions();
        let mut parser =
            aggregates.fold(SparqlParser::new(), SparqlParser::with_custom_aggregate_function);
        if let Some(base) = base {
            parser = parser.with_base_iri(base).map_err(|cause| {
                Diagnostic::error(format!("invalid base IRI <{base}>: {cause}"))
            })?;
        }
        let used: HashSet<&str> =
            tokens(&file.text).filter_map(|(_, token)| Some(token.split_once(':')?.0)).collect();
        let used = Vec::from_iter(known_prefixes(prefixes, |name| used.contains(name)));
        for (name, iri) in &used {
            parser = parser.clone().with_prefix(*name, *iri).unwrap_or(parser);
        }
        let base = base.map(|base| Iri::parse_unchecked(base.to_owned()));
        let has_base = base.is_some();
        let respelled = respell(&file.text, base, &used);
        Ok(Input { file, unit, respelled, parser, has_base, prefixes })
    }

    fn parse<T>(
        &self,
        rule: fn(SparqlParser, &str) -> Result<T, SparqlSyntaxError>,
    ) -> Result<T, Diagnostic> {
        let (file, text) = (self.file, &self.respelled.text);
        let parsed = rule(self.parser.clone(), text).map_err(|error| {
            let prefixes = known_prefixes(self.prefixes, |_| true).map(|(name, _)| name).collect();
            let text = Text { file, unit: self.unit, prefixes, has_base: self.has_base };
            text.diagnose(&self.respelled, &error.to_string())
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

/// Lists the wanted prefixes that need no declaration, each with its IRI. One whose IRI is invalid
/// is left out, and so is reported where a text uses it.
fn known_prefixes(
    prefixes: &[(String, String)],
    is_wanted: impl Fn(&str) -> bool,
) -> impl Iterator<Item = (&str, &str)> {
    let own = prefixes.iter().map(|(name, iri)| (name.trim_end_matches(':'), &**iri));
    SPATIAL_PREFIXES
        .into_iter()
        .chain(own)
        .chain(STANDARD_PREFIXES)
        .filter(move |(name, iri)| is_wanted(name) && Iri::parse(*iri).is_ok())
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
