//! Whether an answer is DuckDB's.

use std::str::FromStr;

use bigdecimal::BigDecimal;

use crate::engines::Rows;

pub struct Expected {
    /// In order. They go on beyond a LIMIT.
    pub rows: Rows,
    /// How many rows the answer has.
    pub count: usize,
    /// DuckDB's type for each column. It gives quotients and averages as `DOUBLE`.
    pub types: Vec<String>,
    pub sort_columns: Vec<usize>,
}

impl Expected {
    /// Rows that tie in the sort columns may come in any order, and a LIMIT may keep any of them.
    pub fn check(&self, rows: &Rows, tolerance: f64) -> Result<(), String> {
        if rows.len() != self.count {
            return Err(format!("it has {} rows, and should have {}", rows.len(), self.count));
        }
        let agree = |a: &[String], b: &[String], at: usize| {
            is_same(&self.types[at], &a[at], &b[at], tolerance)
        };
        let tie = |a: &Vec<_>, b: &Vec<_>| self.sort_columns.iter().all(|at| agree(a, b, *at));
        let mut rows = rows.iter().zip(1..);
        for tied in self.rows.chunk_by(tie) {
            let mut unmatched: Vec<&Vec<String>> = tied.iter().collect();
            for (row, number) in rows.by_ref().take(tied.len()) {
                let matches = |it: &&Vec<String>| {
                    it.len() == row.len() && (0..row.len()).all(|at| agree(it, row, at))
                };
                let Some(at) = unmatched.iter().position(matches) else {
                    return Err(format!("row {number} is {row:?}, not {:?}", unmatched[0]));
                };
                unmatched.swap_remove(at);
            }
        }
        Ok(())
    }
}

fn is_same(ty: &str, a: &str, b: &str, tolerance: f64) -> bool {
    fn both<T: FromStr>(a: &str, b: &str) -> Option<(T, T)> {
        a.parse().ok().zip(b.parse().ok())
    }
    a == b
        || match ty {
            "VARCHAR" | "DATE" => false,
            "DOUBLE" => {
                both::<f64>(a, b).is_some_and(|(a, b)| (a - b).abs() <= tolerance * a.abs())
            }
            _ => both::<BigDecimal>(a, b).is_some_and(|(a, b)| a == b),
        }
}
