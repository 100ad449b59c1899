//! Checks of the data against the ontology and the declared constraints.

use std::fmt;

use futures::TryStreamExt;
use indexmap::{IndexMap, IndexSet};
use ontolake_catalog::diagnostic::{Diagnostic, listing};
use ontolake_catalog::rdf::{Prefixes, abbreviate};
use ontolake_sparql::{Check, Form};
use oxrdf::Term;
use oxrdf::vocab::xsd;

use crate::error::{Error, Result};
use crate::graph::Graph;
use crate::prepared::Prepared;
use crate::results::Answer;
use crate::runtime::stack::deep;

const SHOWN_EXAMPLES: usize = 3;

/// An axiom or declared constraint that the data contradicts.
///
/// It prints as the command line shows it: with examples, and the mappings that gave them.
#[derive(Clone, Debug)]
pub struct Finding(Diagnostic);

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Graph {
    /// The missing keys that make queries slower, each ready to print.
    pub fn advice(&self) -> Vec<String> {
        self.0.compiler.advice()
    }

    /// Asks the sources for what contradicts the ontology or a declared constraint, and for
    /// IRIs and literals that are not valid. `limits.timeout` applies to each of its queries.
    pub async fn check(&self) -> Result<Vec<Finding>> {
        let graph = self.0.clone();
        let mut findings = Vec::new();
        for check in deep(move || graph.compiler.checks()).await? {
            let mut rows = self.violations(&check, false).await?;
            if rows.is_empty() {
                continue;
            }
            if check.has_origins() {
                rows = self.violations(&check, true).await?;
            }
            findings.push(self.finding(check, rows));
        }
        Ok(findings)
    }

    async fn violations(&self, check: &Check, origins: bool) -> Result<Vec<Vec<Option<Term>>>> {
        let check = check.clone();
        let answer = self.answer(move |graph| {
            let compiled = graph.compiler.violations(&check, origins).map_err(Error::input)?;
            Ok((Prepared::new(&graph.plan(&compiled, &graph.scope())?), Form::Select))
        });
        match answer.await? {
            Answer::Solutions(rows) => rows.try_collect().await,
            _ => unreachable!("a SELECT has solutions"),
        }
    }

    fn finding(&self, check: Check, rows: Vec<Vec<Option<Term>>>) -> Finding {
        let prefixes: Prefixes = self.0.prefixes.iter().cloned().collect();
        let shown = |term: Term| match term {
            Term::NamedNode(iri) => abbreviate(iri.as_str(), &prefixes),
            Term::Literal(literal)
                if literal.language().is_none() && literal.datatype() != xsd::STRING =>
            {
                format!(
                    "{:?}^^{}",
                    literal.value(),
                    abbreviate(literal.datatype().as_str(), &prefixes)
                )
            }
            other => other.to_string(),
        };
        // The same terms in another order are the same example.
        let mut examples: IndexMap<Vec<String>, (String, IndexSet<String>)> = IndexMap::new();
        for mut row in rows {
            let origin = row.pop_if(|_| check.has_origins()).flatten();
            let mut terms: Vec<String> = row.into_iter().flatten().map(shown).collect();
            let text = terms.join(", ");
            terms.sort();
            let (least, origins) = examples.entry(terms).or_insert((text.clone(), IndexSet::new()));
            *least = text.min(least.clone());
            if let Some(Term::Literal(origin)) = origin {
                origins.insert(origin.value().to_owned());
            }
        }
        examples.sort_keys();
        let mut diagnostic = Diagnostic { span: check.span, ..Diagnostic::error(check.fault) };
        for (text, mut origins) in
            examples.into_values().filter(|it| !it.0.is_empty()).take(SHOWN_EXAMPLES)
        {
            origins.sort();
            let from = if origins.is_empty() {
                String::new()
            } else {
                format!("; from {}", listing(origins))
            };
            diagnostic = diagnostic.note(format!("for example {text}{from}"));
        }
        Finding(diagnostic)
    }
}
