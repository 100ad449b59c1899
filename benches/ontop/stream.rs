//! How time and memory grow with the size of a streamed answer.

use crate::common::scaled;
use crate::common::server::{Caller, Server};
use crate::common::timing::medians;

/// The time in ms and the peak memory in MiB of all GTFS shapes, at two sizes, each in a process
/// of its own.
pub fn measure() -> Option<[[f64; 2]; 2]> {
    let workloads = crate::common::has_workloads().then(|| [10, 100].map(scaled::gtfs))?;
    let (_, query) = workloads[0].queries().into_iter().find(|(name, _)| name == "q1")?;
    let (servers, caller) = (workloads.each_ref().map(|it| Server::ours(it, &[])), Caller::new());
    let times = medians(|side| caller.drain(&servers[side], &query));
    Some([times, servers.each_ref().map(Server::peak_memory)])
}
