//! Explains how a query is answered, as text or as JSON.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use itertools::Itertools;
use serde_json::{Value, json};

use super::Warning;
use crate::runtime::{OperatorMetrics, Stage};

/// A query's algebra, plan and SQL. It prints as text, whose layout may change.
#[derive(Clone, Debug)]
pub struct Explanation {
    pub(crate) translation: Duration,
    /// The part of `translation` that went into finding the warnings.
    pub(crate) warning_time: Duration,
    pub(crate) iq: String,
    pub(crate) plan: String,
    pub(crate) source_queries: Vec<SourceQuery>,
    /// The reasons why some operators could not be pushed down to the sources.
    pub(crate) obstacles: Vec<String>,
    /// The roots of the plans that ran on this machine.
    pub(crate) operators: Vec<Arc<OperatorMetrics>>,
    pub(crate) stages: Vec<Stage>,
    pub(crate) outcome: Outcome,
    pub(crate) warnings: Vec<Warning>,
    /// Whether the compiler found that the query has no solution on any data.
    pub(crate) is_proved_empty: bool,
    pub(crate) timed_out: bool,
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

    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// Whether the query was stopped at `limits.timeout`, so that the figures are those up to then.
    pub fn timed_out(&self) -> bool {
        self.timed_out
    }

    /// Says why the query has no solution, if that is proved or was seen when it ran.
    fn reasons_for_emptiness(&self) -> Vec<String> {
        if !self.is_proved_empty && (self.timed_out || self.outcome.is_none_or(|it| it.0 > 0)) {
            return Vec::new();
        }
        let placed = |it: &Warning| format!("{}:{}: {}", it.line(), it.column(), it.message());
        let mut reasons =
            Vec::from_iter(self.warnings.iter().filter(|it| it.can_empty).map(placed));
        if self.is_proved_empty && reasons.is_empty() {
            let cause = "whatever the data, no solution fits the mappings and passes the filters";
            reasons.push(cause.to_owned());
        } else if !self.is_proved_empty {
            let silent = self.source_queries.iter().filter(|query| query.rows() == Some(0));
            reasons.extend(silent.map(|query| format!("`{}` sent no row", query.source)).unique());
            let drops_all = |operator: &OperatorMetrics| {
                let inputs = operator.inputs();
                operator.rows() == 0 && !inputs.is_empty() && inputs.iter().all(|it| it.rows() > 0)
            };
            let last = self.operators().map(|(_, it)| it).filter(|it| drops_all(it));
            reasons.extend(last.map(|it| format!("no row got past {}", it.description)));
        }
        reasons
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
        let warnings = self.warnings.iter().map(|it| {
            let (line, column, length) = (it.line(), it.column(), it.length());
            json!({"message": it.message(), "line": line, "column": column, "length": length})
        });
        let mut object = json!({
            "translation_ms": milliseconds(self.translation),
            "warnings_ms": milliseconds(self.warning_time),
            "iq": self.iq,
            "plan": self.plan,
            "source_queries": queries.collect::<Vec<_>>(),
            "not_pushed": self.obstacles,
            "warnings": warnings.collect::<Vec<_>>(),
        });
        if let reasons @ [_, ..] = &self.reasons_for_emptiness()[..] {
            object["empty"] = reasons.into();
        }
        if self.timed_out {
            object["timed_out"] = true.into();
        }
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
            outcome.map(|(count, time)| format!("{} in {} ms", rows(count), milliseconds(time)))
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
            parts.iter().try_for_each(|it| writeln!(f, "-- {}: {}", it.worker, rows(it.rows)))?;
            writeln!(f, "{}\n", parts[0].plan.trim_end())?;
        }
        for query in &self.source_queries {
            let place = query.worker().map(|worker| format!(" on {worker}")).unwrap_or_default();
            let outcome =
                measured(query.outcome).map(|text| format!(": {text}")).unwrap_or_default();
            // The keys that a join sends while it runs can fill pages.
            let sql = query.outcome.map_or(query.sql.clone(), |_| with_short_lists(&query.sql));
            writeln!(f, "-- SQL for {}{place}{outcome}\n{sql}\n", query.source)?;
        }
        if !self.obstacles.is_empty() {
            writeln!(
                f,
                "-- Some work is done here and not in SQL, because\n{}\n",
                self.obstacles.join("\n")
            )?;
        }
        if let reasons @ [_, ..] = &self.reasons_for_emptiness()[..] {
            writeln!(f, "-- The answer is empty, because\n{}\n", reasons.join("\n"))?;
        }
        if self.timed_out {
            writeln!(f, "-- The query was stopped at its time-out, so all figures are partial\n")?;
        }
        write!(f, "-- Translated in {} ms", milliseconds(self.translation))?;
        measured(self.outcome).map_or(Ok(()), |text| write!(f, "; {text}"))
    }
}

fn milliseconds(time: Duration) -> f64 {
    time.as_micros() as f64 / 1000.0
}

fn rows(count: u64) -> String {
    format!("{count} row{}", if count == 1 { "" } else { "s" })
}

/// Cuts each long list after IN down to its first items.
fn with_short_lists(sql: &str) -> String {
    const SHOWN: usize = 5;
    let (mut short, mut rest) = (String::new(), sql);
    while let Some((before, list)) = rest.split_once(" IN (") {
        short += before;
        short += " IN (";
        let (mut depth, mut in_string, mut commas) = (0, false, Vec::new());
        let end = list.char_indices().find(|&(at, c)| {
            match c {
                '\'' => in_string = !in_string,
                _ if in_string => {}
                '(' => depth += 1,
                ')' => depth -= 1,
                ',' if depth == 0 => commas.push(at),
                _ => {}
            }
            depth < 0
        });
        rest = list;
        let is_subquery = ["SELECT", "WITH"].iter().any(|it| list.trim_start().starts_with(it));
        if let Some((end, _)) = end
            && commas.len() >= 2 * SHOWN
            && !is_subquery
        {
            short +=
                &format!("{}, … {} more", &list[..commas[SHOWN - 1]], commas.len() + 1 - SHOWN);
            rest = &list[end..];
        }
    }
    short + rest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_long_lists_are_shortened() {
        let keys = (1..=20).map(|key| format!("'é,{key})'")).join(", ");
        let sql = format!("a IN (1, 2) AND b IN (SELECT {keys} WHERE c IN ({keys})) AND d");
        let short = "'é,1)', 'é,2)', 'é,3)', 'é,4)', 'é,5)', … 15 more";
        let expected = format!("a IN (1, 2) AND b IN (SELECT {keys} WHERE c IN ({short})) AND d");
        assert_eq!(with_short_lists(&sql), expected);
    }
}
