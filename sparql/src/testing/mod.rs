//! Holds the helpers that the crate's tests share.

pub(crate) mod graph;
pub(crate) mod interpret;
pub(crate) mod queries;
pub(crate) mod schema;
pub(crate) mod values;

use rand::Rng;
use rand::rngs::StdRng;

pub(crate) fn pick<T: Clone>(random: &mut StdRng, choices: &[T]) -> T {
    choices[random.random_range(0..choices.len())].clone()
}
