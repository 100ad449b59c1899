//! Reads and writes shapes, with one file for each format.

mod binary;
mod json;
mod text;

pub use self::text::split_system;

/// Collections may nest this deep. The libraries' readers recurse, and have no limit of their own.
const DEEPEST: usize = 64;
