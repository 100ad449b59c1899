//! Explains how a query is answered, as text or as JSON.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};

use crate::runtime::{OperatorMetrics, Stage};

/// A query's algebra, plan and SQL. It prints as text, whose layout may change.
#[derive(Clone, Debug)]
pub struct Explanation {
    pub(crate) translation: Duration,
    pub(crate) iq: String,
    pub(crate) plan: String,
    pub(crate) source_queries: Vec<SourceQuery>,
    /// The reasons why some operators could not be pushed down to the sources.
    pub(crate) obstacles: Vec<String>,
    /// The roots of the plans that ran on this machine.
    pub(crate) operators: Vec<Arc<OperatorMetrics>>,
    pub(crate) stages: Vec<Stage>,
    pub(crate) outcome: Outcome,
}

/// A statement for one source.
#[derive(Clone, Debug)]
pub struct SourceQuery {
    pub(crate) source: Arc<str>,
    pub(crate) sql: String,
    pub(crate) worker: Option<String>,
    pub(crate) outcome: Outcome,
}

/// The number of rows and the time taken, once the query has run.
type Outcome = Option<(u64, Duration)>;

impl Explanation {
    /// Returns the time that it took to turn the query's text into its plan.
    pub fn translation_time(&self) -> Duration {
        self.translation
    }

    /// Returns the statements that are planned or, after [`Graph::analyze`](crate::Graph::analyze),
    /// were sent. A query that is known to be empty has none.
    pub fn source_queries(&self) -> &[SourceQuery] {
        &self.source_queries
    }

    /// Returns the explanation as JSON, as `explain -f json` prints it.
    pub fn to_json(&self) -> String {
        let with_outcome = |mut object: Value, outcome: Outcome| {
            if let Some((rows, elapsed)) = outcome {
                object["rows"] = rows.into();
                object["elapsed_ms"] = milliseconds(elapsed).into();
            }
            object
        };
        let queries = self.source_queries.iter().map(|query| {
            let mut object = json!({"source": query.source(), "sql": query.sql});
            query.worker().into_iter().for_each(|worker| object["worker"] = worker.into());
            with_outcome(object, query.outcome)
        });
        let mut object = json!({
            "translation_ms": milliseconds(self.translation),
            "iq": self.iq,
            "plan": self.plan,
            "source_queries": queries.collect::<Vec<_>>(),
            "not_pushed": self.obstacles,
        });
        if !self.operators.is_empty() {
            let operator = |(depth, operator): (usize, Arc<OperatorMetrics>)| {
                let object = json!({
                    "operator": operator.description,
                    "depth": depth,
                    "estimated_rows": operator.estimated_rows.round(),
                });
                with_outcome(object, Some((operator.rows(), operator.elapsed())))
            };
            object["operators"] = self.operators().map(operator).collect();
        }
        if !self.stages.is_empty() {
            let stage = |parts: &[Stage]| {
                let workers = parts.iter().map(|it| json!({"worker": it.worker, "rows": it.rows}));
                let workers: Vec<Value> = workers.collect();
                json!({"stage": parts[0].number, "plan": *parts[0].plan, "workers": workers})
            };
            object["stages"] = self.stages().map(stage).collect();
        }
        format!("{:#}", with_outcome(object, self.outcome))
    }

    /// Lists each operator that ran, with its depth and before its inputs.
    fn operators(&self) -> impl Iterator<Item = (usize, Arc<OperatorMetrics>)> {
        let mut waiting: Vec<_> = self.operators.iter().rev().map(|it| (0, it.clone())).collect();
        std::iter::from_fn(move || {
            let (depth, next) = waiting.pop()?;
            waiting.extend(next.inputs().into_iter().rev().map(|input| (depth + 1, input)));
            Some((depth, next))
        })
    }

    fn stages(&self) -> impl Iterator<Item = &[Stage]> {
        self.stages.chunk_by(|a, b| (a.number, &a.plan) == (b.number, &b.plan))
    }
}

impl SourceQuery {
    /// Returns the source's name in the project.
    pub fn source(&self) -> &str {
        &self.source
    }

    pub fn sql(&self) -> &str {
        &self.sql
    }

    /// Returns the URL of the cluster's worker that sent the statement, if a worker did.
    pub fn worker(&self) -> Option<&str> {
        self.worker.as_deref()
    }

    /// Returns the number of rows that the source sent, if the query ran.
    pub fn rows(&self) -> Option<u64> {
        self.outcome.map(|(rows, _)| rows)
    }

    /// Returns the time from when the connection was free to the last row, if the query ran.
    pub fn elapsed(&self) -> Option<Duration> {
        self.outcome.map(|(_, elapsed)| elapsed)
    }
}

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let measured = |outcome: Outcome| {
            outcome.map(|(rows, elapsed)| {
                format!(
                    "{rows} row{} in {} ms",
                    if rows == 1 { "" } else { "s" },
                    milliseconds(elapsed)
                )
            })
        };
        writeln!(f, "-- Algebra\n{}\n\n-- Plan", self.iq.trim_end())?;
        if self.operators.is_empty() {
            writeln!(f, "{}", self.plan.trim_end())?;
        }
        for (depth, operator) in self.operators() {
            let outcome = measured(Some((operator.rows(), operator.elapsed()))).unwrap_or_default();
            let OperatorMetrics { description, estimated_rows, .. } = &*operator;
            let indent = "  ".repeat(depth);
            writeln!(f, "{indent}{description} ({outcome}; about {estimated_rows:.0} expected)")?;
        }
        writeln!(f)?;
        for parts in self.stages() {
            writeln!(f, "-- Stage {}", parts[0].number)?;
            parts.iter().try_for_each(|it| writeln!(f, "-- {}: {} rows", it.worker, it.rows))?;
            writeln!(f, "{}\n", parts[0].plan.trim_end())?;
        }
        for query in &self.source_queries {
            let place = query.worker().map(|worker| format!(" on {worker}")).unwrap_or_default();
            let outcome =
                measured(query.outcome).map(|text| format!(": {text}")).unwrap_or_default();
            writeln!(f, "-- SQL for {}{place}{outcome}\n{}\n", query.source, query.sql)?;
        }
        if !self.obstacles.is_empty() {
            writeln!(
                f,
                "-- Some work is done here and not in SQL, because\n{}\n",
                self.obstacles.join("\n")
            )?;
        }
        write!(f, "-- Translated in {} ms", milliseconds(self.translation))?;
        measured(self.outcome).map_or(Ok(()), |text| write!(f, "; {text}"))
    }
}

fn milliseconds(time: Duration) -> f64 {
    time.as_micros() as f64 / 1000.0
}
