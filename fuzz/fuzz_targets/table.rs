//! CSV and JSON Lines, and the numbers and dates in their cells.
//!
//! The readers are compiled from their files, since their crate would bring all of DataFusion.
#![no_main]
#![allow(dead_code, reason = "the rest of that crate is left out")]

#[path = "../../engine/src/sources/lake/text/csv.rs"]
mod csv;
#[path = "../../engine/src/sources/lake/text/json.rs"]
mod json;
#[path = "../../engine/src/sources/lake/text/record.rs"]
mod record;
#[path = "../../engine/src/sources/lake/text/spelling.rs"]
mod spelling;

mod sources {
    pub(crate) use super::lake;
}

pub(crate) mod lake {
    use ontolake_catalog::diagnostic::Diagnostic;

    pub type Result<T, E = Diagnostic> = std::result::Result<T, E>;

    pub fn fault(message: impl std::fmt::Display) -> Diagnostic {
        Diagnostic::error(message.to_string())
    }
}

use std::io::Cursor;

use record::{Record, Records};
use spelling::Order;

fn read(mut records: impl Records, mut record: Record) {
    while let Ok(true) = records.next(&mut record) {
        for (text, _) in (0..record.names.len()).filter_map(|at| record.get(at)) {
            _ = (spelling::number(text, '.'), spelling::number(text, ','), spelling::truth(text));
            _ = [Order::DayFirst, Order::MonthFirst].map(|order| spelling::moment(text, order));
        }
    }
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    let input = || Box::new(Cursor::new(text.to_owned()));
    read(json::JsonLines::new(input()), Record::default());
    let mut record = Record::default();
    if let Ok(rows) = csv::Csv::new(input(), &Default::default(), &mut record) {
        read(rows, record);
    }
});
