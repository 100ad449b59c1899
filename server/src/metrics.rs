//! Counts of queries, in Prometheus's text format.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use ontolake_engine::internal;

use crate::site::Site;

/// Upper bounds, in seconds.
const BUCKETS: [f64; 12] =
    [0.001, 0.005, 0.01, 0.05, 0.1, 0.25, 0.5, 1.0, 5.0, 10.0, 60.0, f64::INFINITY];

#[derive(Default)]
pub(crate) struct Metrics(Mutex<Counts>);

#[derive(Default)]
struct Counts {
    running: u64,
    /// By protocol and outcome.
    ended: BTreeMap<(&'static str, &'static str), u64>,
    within: [u64; BUCKETS.len()],
    time: Duration,
}

impl Metrics {
    pub fn start(&self) {
        self.counts().running += 1;
    }

    pub fn end(&self, protocol: &'static str, outcome: &'static str, elapsed: Duration) {
        let mut counts = self.counts();
        counts.running -= 1;
        *counts.ended.entry((protocol, outcome)).or_default() += 1;
        counts.time += elapsed;
        for (count, bound) in counts.within.iter_mut().zip(BUCKETS) {
            *count += u64::from(elapsed.as_secs_f64() <= bound);
        }
    }

    pub fn render(&self, site: Option<&Site>) -> String {
        let (hits, misses) = site.map(|it| internal::cache_counts(&it.graph)).unwrap_or_default();
        let usage = site.map(|it| internal::usage(&it.graph)).unwrap_or_default();
        let waiting = site.map_or(0, |site| site.gate.waiting());
        let connections = usage.connections.iter().flat_map(|(source, (busy, idle))| {
            let source = source.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
            [("busy", busy), ("idle", idle)]
                .map(|(state, count)| format!("{{source=\"{source}\",state=\"{state}\"}} {count}"))
        });
        let Counts { running, ended, within, time } = &*self.counts();
        let ended = ended.iter().map(|((protocol, outcome), count)| {
            format!("{{protocol=\"{protocol}\",outcome=\"{outcome}\"}} {count}")
        });
        let buckets = BUCKETS.iter().zip(within).map(|(bound, count)| {
            format!("_bucket{{le=\"{}\"}} {count}", bound.to_string().replace("inf", "+Inf"))
        });
        let totals = [
            format!("_sum {}", time.as_secs_f64()),
            format!("_count {}", within[BUCKETS.len() - 1]),
        ];
        let families: [(&str, &str, &str, Vec<String>); 9] = [
            ("queries_total", "counter", "Queries that have ended.", ended.collect()),
            (
                "queries_running",
                "gauge",
                "Queries that have not ended.",
                vec![format!(" {running}")],
            ),
            (
                "queries_waiting",
                "gauge",
                "Those of them that are in the queue.",
                vec![format!(" {waiting}")],
            ),
            (
                "memory_bytes",
                "gauge",
                "Reserved within limits.memory.",
                vec![format!(" {}", usage.memory)],
            ),
            (
                "disk_bytes",
                "gauge",
                "Temporary files within limits.disk.",
                vec![format!(" {}", usage.disk)],
            ),
            (
                "source_connections",
                "gauge",
                "Pooled connections to databases.",
                connections.collect(),
            ),
            (
                "query_duration_seconds",
                "histogram",
                "From a query's arrival to the end of its answer.",
                buckets.chain(totals).collect(),
            ),
            (
                "translation_cache_hits_total",
                "counter",
                "Translations that were reused.",
                vec![format!(" {hits}")],
            ),
            (
                "translation_cache_misses_total",
                "counter",
                "Translations that were made.",
                vec![format!(" {misses}")],
            ),
        ];
        let mut text = String::new();
        for (name, kind, help, samples) in families {
            let _ = writeln!(text, "# HELP ontolake_{name} {help}\n# TYPE ontolake_{name} {kind}");
            samples.iter().for_each(|sample| text.extend(["ontolake_", name, sample, "\n"]));
        }
        text
    }

    fn counts(&self) -> MutexGuard<'_, Counts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
