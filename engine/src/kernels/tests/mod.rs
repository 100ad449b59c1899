//! Seeded property tests that hold the kernels to the row-wise reference, in every form.

mod aggregates;
mod conversions;
mod expressions;
mod programs;
mod terms;
mod values;
