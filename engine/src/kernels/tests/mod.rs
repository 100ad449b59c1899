//! Tests the kernels against the row-wise reference in every form, on seeded random input.

mod aggregates;
mod conversions;
mod expressions;
mod programs;
mod terms;
mod values;
