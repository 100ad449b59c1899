//! Defines the keys of `[limits]`, and the messages for going past them.

use std::fmt;
use std::time::Duration;

use crate::diagnostic::Diagnostic;

/// Each field has the name of its key, and `docs/guide/operations.md` gives the meanings. Sizes are
/// in bytes. Where a key is `none`, the value is one that nothing reaches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    pub timeout: Option<Duration>,
    /// Unless the memory limit is set, it depends on the machine.
    pub memory: Option<usize>,
    pub disk: usize,
    pub query_size: usize,
    pub file_size: usize,
    pub entities: usize,
    pub decompressed: usize,
    pub nesting: usize,
    pub operators: usize,
    pub rewriting: usize,
    pub regex: usize,
    pub queries: usize,
    pub queue: usize,
    pub wait: Duration,
    pub silence: Duration,
    pub idle: Duration,
}

impl Limits {
    pub const DEFAULT: Limits = Limits {
        timeout: None,
        memory: None,
        disk: 100 << 30,
        query_size: 16 << 20,
        file_size: 1 << 30,
        entities: 256 << 20,
        decompressed: 256 << 20,
        nesting: 256,
        operators: 10_000,
        rewriting: 1_000_000,
        regex: 1_000_000,
        queries: 64,
        queue: 1024,
        wait: Duration::from_secs(120),
        silence: Duration::from_secs(3600),
        idle: Duration::from_secs(300),
    };

    /// The most that `nesting` and `operators` can be set to, since they guard the stack.
    pub(crate) const MAX_NESTING: usize = 2000;
    pub(crate) const MAX_OPERATORS: usize = 50_000;
}

impl Default for Limits {
    fn default() -> Limits {
        Limits::DEFAULT
    }
}

/// Makes the error for what went past `limits.KEY`. Its first line names the key, for logs.
pub fn exceeded(key: &str, what: impl fmt::Display) -> Diagnostic {
    Diagnostic::error(past(key, what))
}

/// Gives the message of [`exceeded`] as plain text.
pub fn past(key: &str, what: impl fmt::Display) -> String {
    format!("{what}, which is past `limits.{key}`")
}

/// Writes a size in the largest unit that divides it.
pub fn bytes(size: usize) -> String {
    let units = [(30, "GiB"), (20, "MiB"), (10, "KiB")];
    match units.into_iter().find(|(bits, _)| size > 0 && size.trailing_zeros() >= *bits) {
        Some((bits, unit)) => format!("{} {unit}", size >> bits),
        None => format!("{size} bytes"),
    }
}
