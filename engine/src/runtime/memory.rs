//! Enforces `limits.memory` and `limits.disk`, which all of a graph's queries share.

use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use datafusion::common::resources_datafusion_err;
use datafusion::error::Result;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryLimit, MemoryPool, MemoryReservation};
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};
use datafusion::prelude::SessionConfig;
use ontolake_catalog::limits::Limits;
use ontolake_connectors::CELL_BYTES;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// A machine that does not report its memory is assumed to have this much.
const FALLBACK: usize = 8 << 30;

/// The names of DataFusion's sorts, as consumers of memory, begin with this.
const SORT: &str = "ExternalSorter";
/// That of a sort's merge, which soon frees what the sort holds, begins with this.
const MERGE: &str = "ExternalSorterMerge";

/// A memory pool in which no operator gets all that is left, so that others still find room.
///
/// An operator that can spill may hold half of what the others leave, and one that cannot three
/// quarters. A large sort may hold a quarter, since it needs as much again to merge its rows for a
/// spill. The last eighth of the limit is only for operators that need little, and for such merges.
#[derive(Debug)]
struct Pool {
    limit: usize,
    used: AtomicUsize,
}

/// Returns the largest reservation that counts as little.
fn small_reservation(limit: usize) -> usize {
    limit / 64
}

impl MemoryPool for Pool {
    fn name(&self) -> &str {
        "limits.memory"
    }

    fn grow(&self, _: &MemoryReservation, more: usize) {
        self.used.fetch_add(more, Ordering::Relaxed);
    }

    fn shrink(&self, _: &MemoryReservation, less: usize) {
        self.used.fetch_sub(less, Ordering::Relaxed);
    }

    fn try_grow(&self, reservation: &MemoryReservation, more: usize) -> Result<()> {
        let (consumer, wanted) = (reservation.consumer(), reservation.size().saturating_add(more));
        let is_large = reservation.size() > self.limit / 8;
        let grown = self.used.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |used| {
            let left = self.limit.saturating_sub(used.saturating_sub(reservation.size()));
            let quarters = match consumer.can_spill() {
                true if is_large && consumer.name().starts_with(SORT) => 1,
                true => 2,
                false => 3,
            };
            let kept = if consumer.name().starts_with(MERGE) { 0 } else { self.limit / 8 };
            let share = left.saturating_sub(kept) / 4 * quarters;
            (wanted <= share.max(small_reservation(self.limit).min(left)) || more == 0)
                .then(|| used + more)
        });
        grown.map(drop).map_err(|used| {
            let (name, limit) = (consumer.name(), self.limit);
            resources_datafusion_err!(
                "{name} asked for {wanted} bytes, with {used} of {limit} in use"
            )
        })
    }

    fn reserved(&self) -> usize {
        self.used.load(Ordering::Relaxed)
    }

    fn memory_limit(&self) -> MemoryLimit {
        MemoryLimit::Finite(self.limit)
    }
}

impl fmt::Display for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// The permit of the one query that may take more memory while memory is short. Each partition may
/// take half of what the others leave, so a second query would get too little to spill.
pub(crate) struct Admission {
    place: Arc<Semaphore>,
    wait: Duration,
}

impl Admission {
    pub fn new(limits: &Limits) -> Admission {
        Admission { place: Arc::new(Semaphore::new(1)), wait: limits.wait }
    }

    /// Waits for the permit, or gives `None` after `limits.wait`. The query then goes on without.
    pub async fn enter(&self) -> Option<OwnedSemaphorePermit> {
        tokio::time::timeout(self.wait, self.place.clone().acquire_owned()).await.ok()?.ok()
    }
}

/// Returns `limits.memory`, or half of the machine's memory where that is not set.
pub(crate) fn of(limits: &Limits) -> usize {
    static MACHINE: LazyLock<usize> = LazyLock::new(of_machine);
    limits.memory.unwrap_or_else(|| *MACHINE / 2)
}

pub(crate) fn runtime(limits: &Limits) -> Result<Arc<RuntimeEnv>> {
    let limit = of(limits);
    RuntimeEnvBuilder::new()
        .with_memory_pool(Arc::new(Pool { limit, used: AtomicUsize::new(0) }))
        .with_max_temp_directory_size(limits.disk as u64)
        .build_arc()
}

pub(crate) fn limit(runtime: &RuntimeEnv) -> usize {
    match runtime.memory_pool.memory_limit() {
        MemoryLimit::Finite(limit) => limit,
        _ => usize::MAX,
    }
}

/// Gives the bytes that an operator may keep even while memory is short.
pub(crate) fn free_share(runtime: &RuntimeEnv) -> usize {
    limit(runtime) / 512
}

/// Returns the bytes that a batch should have at most, unless it is a single row.
pub(crate) fn batch_bytes(runtime: &RuntimeEnv) -> usize {
    small_reservation(limit(runtime)).clamp(1 << 20, 16 << 20)
}

/// Scales DataFusion's batch size and sort reservation to the memory limit.
pub(crate) fn fitted(mut config: SessionConfig, runtime: &RuntimeEnv) -> SessionConfig {
    let (limit, execution) = (limit(runtime), &mut config.options_mut().execution);
    // Each sort takes this much at its start, however few its rows.
    execution.sort_spill_reservation_bytes = (small_reservation(limit) / 4).min(10 << 20);
    config.with_batch_size((limit >> 16).clamp(256, 8192))
}

/// Lowers the batch size of a plan with so many columns that its batches would be too large.
pub(crate) fn for_columns(context: Arc<TaskContext>, columns: usize) -> Arc<TaskContext> {
    let rows = (batch_bytes(&context.runtime_env()) / (columns.max(1) * CELL_BYTES)).max(64);
    match context.session_config() {
        config if rows < config.batch_size() => {
            super::configured(&context, config.clone().with_batch_size(rows))
        }
        _ => context,
    }
}

/// Returns the memory of the machine, or that of its container if that is less.
fn of_machine() -> usize {
    let number = |path: &str, label: &str| {
        let text = std::fs::read_to_string(path).ok()?;
        text.strip_prefix(label)?.split_whitespace().next()?.parse::<usize>().ok()
    };
    let total = number("/proc/meminfo", "MemTotal:").map(|kib| kib << 10);
    let caps = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"];
    caps.iter().filter_map(|path| number(path, "")).fold(total.unwrap_or(FALLBACK), usize::min)
}

#[cfg(test)]
mod tests {
    use datafusion::execution::memory_pool::MemoryConsumer;

    use super::*;

    #[test]
    fn only_a_plan_of_many_columns_gets_smaller_batches() {
        let limits = Limits { memory: Some(1 << 30), ..Limits::DEFAULT };
        let context = crate::runtime::task_context(&limits).unwrap();
        let rows = |columns| for_columns(context.clone(), columns).session_config().batch_size();
        assert_eq!([0, 100, 1024, 100_000].map(rows), [8192, 8192, 1024, 64]);
    }

    #[test]
    fn greedy_operators_leave_room_for_a_modest_one() {
        let pool = &runtime(&Limits { memory: Some(6400), ..Limits::DEFAULT }).unwrap().memory_pool;
        let grab = |can_spill| {
            let own = MemoryConsumer::new("greedy").with_can_spill(can_spill).register(pool);
            own.try_grow(100).unwrap();
            while own.try_grow(1).is_ok() {}
            own
        };
        let greedy = [grab(false), grab(true), grab(false), grab(false), grab(false)];
        assert_eq!((greedy[0].size(), greedy[1].size()), (4200, 700));
        assert!(pool.reserved() < 5800);
        drop(greedy);
        assert_eq!(pool.reserved(), 0);
    }
}
