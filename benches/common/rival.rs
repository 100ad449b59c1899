//! Ontop, asked in such a way that one query's failure does not harm the next.

use super::digest::Digest;
use super::server::{Caller, Server, TIMEOUT};
use super::support::workload::Workload;
use super::timing::timed;

pub struct Rival<'a> {
    pub server: Server,
    workload: &'a Workload,
    /// Of the processes before this one, in MiB.
    earlier_peak: f64,
}

impl<'a> Rival<'a> {
    pub fn start(workload: &'a Workload) -> Option<Rival<'a>> {
        Some(Rival { server: Server::ontop(workload, &[])?, workload, earlier_peak: 0.0 })
    }

    /// The answer, or what kept Ontop from giving one; and the time in ms.
    pub fn answer(&mut self, caller: &Caller, query: &str) -> (Result<Digest, &'static str>, f64) {
        let (answer, time) = timed(|| caller.answer(&self.server, query));
        let is_late = time >= TIMEOUT.as_secs_f64() * 1000.0;
        let digest = answer.and_then(|bytes| Digest::parse(&bytes));
        if digest.is_err() {
            // Its pool may now hold a transaction that was aborted.
            self.earlier_peak = self.peak_memory();
            self.server = Server::ontop(self.workload, &[]).unwrap();
        }
        (digest.map_err(|_| if is_late { "times out" } else { "fails" }), time)
    }

    pub fn peak_memory(&self) -> f64 {
        self.earlier_peak.max(self.server.peak_memory())
    }
}
