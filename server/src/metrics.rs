//! Collects the metrics that `/metrics` gives to Prometheus.

use std::time::Duration;

use ontolake_engine::internal::{self, PoolUsage};
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

use crate::loader::LoadedProject;

pub(crate) const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// The upper bounds of the histogram's buckets, in seconds.
const BUCKETS: [f64; 11] = [0.001, 0.005, 0.01, 0.05, 0.1, 0.25, 0.5, 1.0, 5.0, 10.0, 60.0];

type Labels<V> = [(&'static str, V); 2];

pub(crate) struct Metrics {
    running: Gauge,
    ended: Family<Labels<&'static str>, Counter>,
    durations: Histogram,
}

impl Default for Metrics {
    fn default() -> Metrics {
        Metrics {
            running: Gauge::default(),
            ended: Family::default(),
            durations: Histogram::new(BUCKETS),
        }
    }
}

impl Metrics {
    pub fn start(&self) {
        self.running.inc();
    }

    pub fn end(&self, protocol: &'static str, outcome: &'static str, elapsed: Duration) {
        self.ended.get_or_create(&[("protocol", protocol), ("outcome", outcome)]).inc();
        self.durations.observe(elapsed.as_secs_f64());
        self.running.dec();
    }

    pub fn render(&self, loaded: Option<&LoadedProject>) -> String {
        let cache = loaded.map(|it| internal::cache_counts(&it.graph)).unwrap_or_default();
        let usage = loaded.map(|it| internal::usage(&it.graph)).unwrap_or_default();
        let connections = Family::<Labels<String>, Gauge>::default();
        for PoolUsage { source, busy, idle } in usage.pools {
            // The library writes a label's value as it is.
            let source = source.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
            for (state, count) in [("busy", busy), ("idle", idle)] {
                connections
                    .get_or_create(&[("source", source.clone()), ("state", state.to_owned())])
                    .set(count as i64);
            }
        }
        let gauge = |value: usize| ConstGauge::new(value as i64);
        let waiting = gauge(loaded.map_or(0, |loaded| loaded.queue.waiting()));
        let mut all = Registry::with_prefix("ontolake");
        all.register("queries", "Queries that have ended", self.ended.clone());
        all.register("queries_running", "Queries that have not ended", self.running.clone());
        all.register("queries_waiting", "Those of them that are in the queue", waiting);
        all.register(
            "query_duration_seconds",
            "From a query's arrival to its end",
            self.durations.clone(),
        );
        all.register("memory_bytes", "Reserved within limits.memory", gauge(usage.memory));
        all.register(
            "disk_bytes",
            "Temporary files within limits.disk",
            gauge(usage.disk as usize),
        );
        all.register("source_connections", "Pooled connections to databases", connections);
        all.register(
            "translation_cache_hits",
            "Translations reused",
            ConstCounter::new(cache.hits),
        );
        all.register(
            "translation_cache_misses",
            "Translations made",
            ConstCounter::new(cache.misses),
        );
        let mut text = String::new();
        encode(&mut text, &all).expect("writing to a string does not fail");
        text
    }
}
