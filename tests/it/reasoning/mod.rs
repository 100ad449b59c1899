//! What the files in `tests/regression` cannot show of reasoning.

mod classic;
mod example;
mod imports;
