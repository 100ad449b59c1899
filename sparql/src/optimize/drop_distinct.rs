//! Drops a DISTINCT that does nothing.
//!
//! One of these must hold:
//! 1. Duplicates make no difference where it stands.
//! 2. Keys show that its input has none.
//!
//! A DISTINCT of no columns is `LIMIT 1`, and a grouping without aggregates is a DISTINCT.

use super::Context;
use crate::iq::{Block, Input, facts};

pub(super) fn apply(block: &mut Block, context: &mut Context<'_>) -> bool {
    for input in &mut block.inputs {
        *input = match input {
            Input::Distinct(inner) if context.set || facts::is_unique(inner) => {
                Input::Block(std::mem::take(inner))
            }
            Input::Distinct(inner) if inner.outputs.is_empty() => Input::Order {
                input: std::mem::take(inner),
                keys: Vec::new(),
                offset: 0,
                limit: Some(1),
            },
            Input::Group { input, keys, aggregates }
                if aggregates.is_empty() && !keys.is_empty() =>
            {
                input.outputs.retain(|(var, _)| keys.contains(var));
                Input::Distinct(std::mem::take(input))
            }
            Input::Group { aggregates, .. } if aggregates.is_empty() => {
                Input::Block(Block::default())
            }
            _ => continue,
        };
        return true;
    }
    false
}
