//! Runs probes on a connection, and turns off what the server has failed.

use arrow::array::RecordBatch;
use futures::StreamExt;
use futures::stream::poll_fn;
use itertools::Itertools;
use ontolake_catalog::value::Value;
use tokio::sync::mpsc;

use super::{Connection, Sink};
use crate::arrow_types::Reader;
use crate::error::{Failure, Result};
use crate::sql::feature::Feature;
use crate::sql::probe::Probe;
use crate::sql::{Dialect, Statement};

/// What the probes of one feature have shown about a source.
#[derive(Clone, Debug)]
pub struct Probed {
    pub feature: &'static str,
    /// Why the feature is not used, if it is not.
    pub failure: Option<String>,
}

pub(crate) enum Outcome {
    Passed,
    /// The server gave this other value.
    Differs(Value),
    /// The server did not run the probe, for this reason.
    Refused(String),
}

/// Probes a server, and fails if no statement would be safe on it.
pub(crate) async fn probe_server(
    connection: &mut dyn Connection,
    dialect: &mut Dialect,
) -> Result<Vec<Probed>> {
    let probes = dialect.probes();
    let outcomes = run_probes(connection, dialect, &probes).await?;
    let mut report = Vec::new();
    for feature in probes.iter().map(|it| it.feature).unique_by(|it| it.name()) {
        let mut own = probes.iter().zip(&outcomes).filter(|(probe, _)| probe.feature == feature);
        let failure = own.find_map(|(probe, outcome)| match outcome {
            Outcome::Passed => None,
            Outcome::Differs(value) => {
                Some(format!("it gave {} in place of {}", shown(value), shown(&probe.expected)))
            }
            Outcome::Refused(why) => Some(why.lines().next().unwrap_or_default().to_owned()),
        });
        match &failure {
            Some(why) if feature.is_essential() => {
                let what = feature.name();
                return Err(Failure(format!(
                    "it does not read {what} as ontolake writes them: {why}"
                )));
            }
            Some(_) => dialect.turn_off(feature),
            None => {}
        }
        report.push(Probed { feature: feature.name(), failure });
    }
    Ok(report)
}

fn shown(value: &Value) -> String {
    if value.is_null() {
        "NULL".to_owned()
    } else {
        format!("`{}`", value.to_string().escape_debug())
    }
}

/// Runs the probes in one statement. If the server refuses that, each half is tried by itself.
pub(crate) async fn run_probes(
    connection: &mut dyn Connection,
    dialect: &Dialect,
    probes: &[Probe],
) -> Result<Vec<Outcome>> {
    let (mut pending, mut outcomes) = (vec![probes], Vec::new());
    while let Some(part) = pending.pop().filter(|part| !part.is_empty()) {
        let why = match first_row(connection, &dialect.probe_statement(part)).await {
            Ok(values) => {
                outcomes.extend(values.into_iter().zip(part).map(|(value, probe)| {
                    if value == probe.expected { Outcome::Passed } else { Outcome::Differs(value) }
                }));
                continue;
            }
            Err(Failure(why)) => why,
        };
        if part.len() == probes.len() {
            // A server that answers nothing at all, as after a failed login, has failed no probe.
            let (feature, sql, expected) = (Feature::Queries, "1".to_owned(), Value::Int(1));
            first_row(connection, &dialect.probe_statement(&[Probe { feature, sql, expected }]))
                .await?;
        }
        match part.split_at(part.len() / 2) {
            ([], _) => outcomes.push(Outcome::Refused(why)),
            (first, second) => pending.extend([second, first]),
        }
    }
    Ok(outcomes)
}

async fn first_row(connection: &mut dyn Connection, statement: &Statement) -> Result<Vec<Value>> {
    let rows = rows(connection, statement).await?;
    rows.into_iter().next().ok_or_else(|| Failure::new("it gave no row"))
}

/// Runs a statement that has few rows.
pub(crate) async fn rows(
    connection: &mut dyn Connection,
    statement: &Statement,
) -> Result<Vec<Vec<Value>>> {
    let (sender, mut receiver) = mpsc::channel(2);
    let run = async move { connection.run(statement, &Sink::new(sender)).await };
    let batches = poll_fn(|context| receiver.poll_recv(context)).collect::<Vec<RecordBatch>>();
    let (outcome, batches) = futures::join!(run, batches);
    outcome?;
    let mut rows = Vec::new();
    for batch in batches {
        let columns = batch.columns().iter().zip(&statement.types);
        let readers = columns.map(|(array, column)| Reader::new(column.ty, array));
        let readers: Vec<Reader> = readers.collect::<Result<_, _>>().map_err(Failure::new)?;
        rows.extend(
            (0..batch.num_rows()).map(|at| readers.iter().map(|it| it.value(at)).collect()),
        );
    }
    Ok(rows)
}
