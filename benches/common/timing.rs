//! Times, in milliseconds.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

/// How long a measurement may go on.
pub struct Effort {
    /// The fewest and the most times that each side runs.
    pub rounds: Range<usize>,
    /// After so long, only the fewest rounds are completed.
    pub budget: Duration,
    /// After so long, no round starts.
    pub patience: Duration,
}

pub const USUAL: Effort = Effort {
    rounds: 3..41,
    budget: Duration::from_millis(1200),
    patience: Duration::from_secs(20),
};

pub fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let started = Instant::now();
    (work(), started.elapsed().as_secs_f64() * 1000.0)
}

/// The median time of `run` for each side. The sides take turns.
pub fn medians<const SIDES: usize>(run: impl FnMut(usize)) -> [f64; SIDES] {
    medians_within(USUAL, run)
}

pub fn medians_within<const SIDES: usize>(
    Effort { rounds, budget, patience }: Effort,
    mut run: impl FnMut(usize),
) -> [f64; SIDES] {
    let (mut times, started) = ([const { Vec::new() }; SIDES], Instant::now());
    for round in 0..rounds.end {
        if started.elapsed() > if round < rounds.start { patience } else { budget } {
            break;
        }
        for (side, times) in times.iter_mut().enumerate() {
            times.push(timed(|| run(side)).1);
        }
    }
    times.map(|mut times| {
        times.sort_by(f64::total_cmp);
        times[times.len() / 2]
    })
}

pub fn geometric_mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let logs: Vec<f64> = values.into_iter().map(f64::ln).collect();
    (logs.iter().sum::<f64>() / logs.len() as f64).exp()
}

/// The query with other names for its variables, so that no cache knows it.
pub fn unseen(query: &str) -> String {
    static COUNT: AtomicUsize = AtomicUsize::new(0);
    query.replace('?', &format!("?v{:x}_", COUNT.fetch_add(1, Ordering::Relaxed)))
}
