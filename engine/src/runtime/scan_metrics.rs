//! Records what a query asked of its sources, and how many rows and how much time that took.

use std::fmt::Write;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::locked;

/// The record of one statement, lake scan or call to a service.
#[derive(Clone, Debug, Default)]
pub(crate) struct ScanReport {
    pub source: Arc<str>,
    pub sql: String,
    pub rows: u64,
    pub elapsed: Duration,
    pub worker: Option<String>,
    pub bytes: u64,
    /// The number of files that a scan could not rule out, and the number of all files.
    pub files: (usize, usize),
}

/// One worker's part in a stage of a distributed plan.
#[derive(Clone, Debug)]
pub(crate) struct Stage {
    pub number: usize,
    pub plan: Arc<str>,
    pub worker: String,
    /// The number of rows that the worker passed on.
    pub rows: u64,
}

/// Keeps a [`ScanReport`] up to date. Clones share it.
#[derive(Clone, Debug, Default)]
pub(crate) struct ScanMetrics(Arc<Mutex<ScanReport>>);

impl From<ScanReport> for ScanMetrics {
    fn from(sent: ScanReport) -> ScanMetrics {
        ScanMetrics(Arc::new(Mutex::new(sent)))
    }
}

impl ScanMetrics {
    pub fn new(source: Arc<str>, sql: String) -> ScanMetrics {
        ScanReport { source, sql, ..ScanReport::default() }.into()
    }

    pub fn rows(&self, more: usize, elapsed: Duration) {
        let mut sent = locked(&self.0);
        sent.rows += more as u64;
        sent.elapsed = elapsed;
    }

    pub fn bytes(&self, more: u64) {
        locked(&self.0).bytes += more;
    }

    pub fn files(&self, needed: usize, all: usize) {
        let files = &mut locked(&self.0).files;
        *files = (files.0 + needed, files.1 + all);
    }

    pub fn bytes_read(&self) -> u64 {
        locked(&self.0).bytes
    }

    pub fn so_far(&self) -> ScanReport {
        let mut sent = locked(&self.0).clone();
        if let (needed, all @ 1..) = sent.files {
            _ = write!(sent.sql, "\n-- {} bytes from {needed} of {all} files", sent.bytes);
        }
        sent
    }
}
