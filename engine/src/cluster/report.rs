//! Carries what workers read and passed on from their metrics to `explain --analyze`.

use std::sync::Arc;
use std::time::Duration;

use datafusion::physical_plan::displayable;
use datafusion::physical_plan::metrics::{
    Count, ExecutionPlanMetricsSet, MetricBuilder, MetricsSet,
};
use indexmap::IndexMap;

use super::Plan;
use crate::runtime::{ScanReport, Stage, locked};
use crate::sources::QueryContext;

const ROWS: &str = "source_rows";
const MICROS: &str = "source_micros";

/// The rows and the time of one partition's scan or statement.
pub(super) struct Counts([Count; 2]);

impl Counts {
    pub fn new(metrics: &ExecutionPlanMetricsSet, source: &str, sql: &str) -> Counts {
        Counts([ROWS, MICROS].map(|name| {
            let metric = MetricBuilder::new(metrics).with_new_label("source", source.to_owned());
            metric.with_new_label("sql", sql.to_owned()).global_counter(name)
        }))
    }

    pub fn add(&self, more: usize, elapsed: Duration) {
        let Counts([rows, micros]) = self;
        rows.add(more);
        micros.add((elapsed.as_micros() as usize).saturating_sub(micros.value()));
    }
}

/// Records the metrics of one task in its query.
pub(super) struct Reporter(Arc<QueryContext>, Stage);

impl Reporter {
    pub fn new(query: Arc<QueryContext>, number: usize, plan: &Plan, worker: &str) -> Reporter {
        let plan = displayable(&**plan).indent(false).to_string().into();
        Reporter(query, Stage { number, plan, worker: worker.to_owned(), rows: 0 })
    }

    /// Records the metrics of the task's operators, each of which comes before its inputs.
    pub fn report(&self, operators: &[MetricsSet]) {
        let Reporter(query, stage) = self;
        let rows = operators.iter().find_map(MetricsSet::output_rows);
        let mut read = 0;
        for operator in operators {
            let mut reads: IndexMap<[&str; 2], ScanReport> = IndexMap::new();
            for metric in operator.iter() {
                let label =
                    |name| Some(metric.labels().iter().find(|it| it.name() == name)?.value());
                let (Some(source), Some(sql)) = (label("source"), label("sql")) else { continue };
                let (sent, value) = (reads.entry([source, sql]).or_default(), metric.value());
                match value.name() {
                    ROWS => sent.rows += value.as_usize() as u64,
                    _ => {
                        sent.elapsed =
                            sent.elapsed.max(Duration::from_micros(value.as_usize() as u64))
                    }
                }
            }
            for ([source, sql], sent) in reads {
                read += sent.rows;
                let worker = Some(stage.worker.clone());
                query.report(ScanReport {
                    source: source.into(),
                    sql: sql.to_owned(),
                    worker,
                    ..sent
                });
            }
        }
        locked(&query.stages)
            .push(Stage { rows: rows.map_or(read, |rows| rows as u64), ..stage.clone() });
    }
}
