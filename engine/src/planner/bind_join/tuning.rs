//! Sets the thresholds at which a bind join changes its strategy.

#[derive(Debug)]
pub(super) struct Tuning {
    /// A part of at most this many rows is not worth keys, or a plan of its own.
    pub few_rows: f64,
    /// A part is not stopped before it has this many rows.
    pub trial_rows: f64,
    /// A part of more rows than this gives no keys, and is streamed.
    pub most_rows: f64,
    /// Beside a scan of files, a part of up to this many rows is read first, to learn its size.
    pub most_held: f64,
    /// Under a LIMIT, this many rows of a large part are joined first, with their keys.
    pub first_rows: usize,
    /// One statement carries at most this many keys.
    pub batch_keys: usize,
    /// A key, or a group, costs about as much as sending this many rows.
    pub key_cost: f64,
    /// A further statement may scan its tables again, so each key must save this many rows.
    pub batch_gain: f64,
}

const USUAL: Tuning = Tuning {
    few_rows: 500.0,
    trial_rows: 10_000.0,
    most_rows: 100_000.0,
    most_held: 1_000_000.0,
    first_rows: 1000,
    batch_keys: 10_000,
    key_cost: 2.0,
    batch_gain: 20.0,
};

/// These tiny thresholds let tests take tables of a few rows through every path.
const ALWAYS: Tuning = Tuning {
    few_rows: 0.0,
    trial_rows: 5.0,
    most_rows: 12.0,
    most_held: 24.0,
    first_rows: 2,
    batch_keys: 3,
    key_cost: -1.0,
    batch_gain: 0.0,
};

impl Tuning {
    pub fn of(query: &crate::sources::QueryContext) -> &'static Tuning {
        if query.sources.settings.always_binds { &ALWAYS } else { &USUAL }
    }
}
