//! Checks the data against the ontology and the declared constraints.

use std::fmt;
use std::sync::Arc;

use futures::TryStreamExt;
use indexmap::{IndexMap, IndexSet};
use ontolake_catalog::diagnostic::{Diagnostic, listing};
use ontolake_catalog::rdf::{Prefixes, abbreviate};
use ontolake_connectors::Probed;
use ontolake_sparql::Check;
use oxrdf::Term;
use oxrdf::vocab::xsd;

use crate::error::{Error, Result};
use crate::graph::Graph;
use crate::query::Prepared;
use crate::runtime::large_stack;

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
    /// Describes the missing keys that make queries slower, each ready to print.
    pub fn advice(&self) -> Vec<String> {
        self.engine.compiler.advice()
    }

    /// Describes which probes each database has passed, each ready to print.
    pub fn probes(&self) -> Vec<String> {
        let sources = &self.engine.sources;
        let databases = sources.names().filter_map(|name| Some((name, sources.database(name)?)));
        let describe = |(name, database): (&Arc<str>, &ontolake_connectors::Source)| {
            let mut text = format!("source `{name}` ({})", sources.schemas[name].system.name);
            if database.probed().is_empty() {
                return text + " needs no probes.";
            }
            for Probed { feature, failure } in database.probed() {
                text += &match failure {
                    None => format!("\n  passed  {feature}"),
                    Some(why) => {
                        format!("\n  failed  {feature}, which ontolake computes itself: {why}")
                    }
                };
            }
            text
        };
        databases.map(describe).collect()
    }

    /// Describes the likely slips in the mappings, each ready to print: a term that the ontology
    /// does not declare, or two templates that are nearly the same and so never join.
    pub fn slips(&self) -> Vec<String> {
        self.engine.compiler.slips().iter().map(ToString::to_string).collect()
    }

    /// Asks the sources for what contradicts the ontology or a declared constraint, and for
    /// IRIs and literals that are not valid. `limits.timeout` applies to each of its queries.
    pub async fn check(&self) -> Result<Vec<Finding>> {
        let engine = self.engine.clone();
        let mut findings = Vec::new();
        for check in large_stack::run(move || engine.compiler.checks()).await? {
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
        let (engine, check, deadline) =
            (self.engine.clone(), check.clone(), self.engine.sources.deadline());
        let prepared = large_stack::try_run(move |cancellation| {
            let compiled = engine.compiler.violations(&check, origins, cancellation);
            Prepared::new(
                &compiled.map_err(Error::input)?.into(),
                engine.start_query(),
                cancellation,
            )
        });
        let answer = deadline.wait(prepared).await??.answer(deadline, Default::default());
        answer.await?.into_solutions().try_collect().await
    }

    fn finding(&self, check: Check, rows: Vec<Vec<Option<Term>>>) -> Finding {
        let prefixes: Prefixes = self.engine.prefixes.iter().cloned().collect();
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
