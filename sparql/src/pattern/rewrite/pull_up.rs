//! Lifts FILTER, BIND, OPTIONAL, MINUS and EXISTS above a join, to bring its triples together.
//!
//! ```text
//! Join(Optional(A, B), C)  =>  Optional(Join(A, C), B)
//! ```
//!
//! Precondition: each variable that the lifted operator uses and `C` may bind is certain in `A`.

use crate::Cancellation;
use crate::pattern::{Formula, Names, Pattern};

pub(super) fn pull_up(pattern: &mut Pattern, cancellation: &Cancellation) {
    pattern.children_mut().into_iter().for_each(|child| pull_up(child, cancellation));
    lift(pattern, cancellation);
}

fn lift(pattern: &mut Pattern, cancellation: &Cancellation) {
    if cancellation.is_cancelled() {
        return;
    }
    let Pattern::Join(inputs) = pattern else { return };
    *pattern = Pattern::join(std::mem::take(inputs));
    let Pattern::Join(inputs) = pattern else { return };
    let names: Vec<Names> = inputs.iter().map(Pattern::names).collect();
    let can_lift = |at: &usize| {
        let (below, used) = match &inputs[*at] {
            Pattern::Filter(input, condition) => (&**input, condition.names()),
            Pattern::Extend(_, _, Formula::Fresh(_)) => return false,
            Pattern::Extend(input, name, value) => {
                (&**input, &value.names() | &Names::from([*name]))
            }
            Pattern::Side(side) => (&side.left, &side.right.names() | &side.condition.names()),
            _ => return false,
        };
        let open = &used - &below.certain();
        names.iter().enumerate().all(|(other, names)| other == *at || names.is_disjoint(&open))
    };
    let Some(at) = (0..inputs.len()).rev().find(can_lift) else { return };
    let mut lifted = inputs[at].take();
    if let Some(below) = lifted.children_mut().into_iter().next() {
        inputs[at] = below.take();
        *below = pattern.take();
        lift(below, cancellation);
    }
    *pattern = lifted;
}
