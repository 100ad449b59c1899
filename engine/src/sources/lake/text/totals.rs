//! Tells a spreadsheet's rows of totals from its data.
//!
//! Two signs mark such a row: a label such as `Total`, and numbers that are the sums of those
//! above. A last row with both is left out. One sign alone could be chance, so that is refused.

use ontolake_catalog::diagnostic::Diagnostic;

use super::record::Record;
use super::spelling::number;
use crate::sources::lake::{Result, fault};

const WORDS: &str = "total totals subtotal sum summe gesamt gesamtsumme gesamtergebnis \
    zwischensumme ergebnis totale totaal totalt somme suma soma somma summa razem celkem spolu \
    összesen yhteensä toplam итого всего разом 合計 合计 总计 總計 小計 小计 합계";
/// A label such as `North America Total` has at most this many words, and `LABEL_BYTES` bytes.
const LABEL_WORDS: usize = 4;
const LABEL_BYTES: usize = 60;
/// Sums are kept for only this many rows, since they slow the scan. Later, only labels count.
const SUMMED_ROWS: usize = 100_000;
/// The rounding of the cells above may explain a difference of at most this part of their sum.
const ROUNDING: f64 = 0.01;
/// A column is no longer summed once this many of its cells have not been numbers.
const MISSES: usize = 20;

pub(super) struct Totals {
    /// The table's `totals` setting.
    declared: Option<bool>,
    rows: usize,
    /// For each column, its sums with a point and with a comma as the decimal mark.
    columns: Vec<[Sum; 2]>,
    /// The line of the latest row with numbers, if they were the sums and it had no label.
    sums_line: Option<u64>,
}

#[derive(Clone, Copy, Default)]
struct Sum {
    value: f64,
    /// The count of numeric cells. `addends` counts those that are not 0, `misses` the other cells.
    numbers: usize,
    addends: usize,
    misses: usize,
}

/// The outcome of comparing a row's numbers with the sums above them.
#[derive(Default)]
struct Comparison {
    numbers: usize,
    /// The count of numbers that equal their sums but for the rounding of the cells.
    near: usize,
    /// The count of numbers that equal their sums exactly. `addends` is the longest of those sums.
    exact: usize,
    addends: usize,
}

impl Totals {
    pub fn new(declared: Option<bool>, columns: usize) -> Totals {
        Totals { declared, rows: 0, columns: vec![Default::default(); columns], sums_line: None }
    }

    /// Whether the row is one of totals. This must be called for each row in turn.
    pub fn is_total(&mut self, record: &Record, is_last: bool) -> Result<bool> {
        if self.declared == Some(false) {
            return Ok(false);
        }
        let sums = self.add(record);
        if sums.numbers > 0 {
            self.sums_line = None;
        } else if let Some(line) = self.sums_line.filter(|_| is_last) {
            let hint =
                "remove that row or the notes below it, or set the table's `totals` to `false`";
            return Err(ambiguous(line).hint(hint));
        }
        let is_outermost = is_last || self.rows == 1;
        if sums.near == 0 && !is_outermost && self.declared.is_none() {
            return Ok(false);
        }
        let labels: Vec<Label> = record.values().map(|(_, text, _)| Label::of(text)).collect();
        let best = labels.iter().copied().max().unwrap_or(Label::None);
        // Without a label, a row needs more addends, or a gap, not to be chance: 1, 2, 3 is common.
        let least = if record.values().count() < self.columns.len() { 2 } else { 3 };
        let adds_up = sums.exact == sums.numbers
            && sums.addends >= least
            && sums.numbers < self.columns.len();
        if adds_up && best == Label::None {
            self.sums_line = Some(record.line);
        }
        let is_summed = sums.near > 0 && best > Label::None;
        let is_clear = is_summed && (best == Label::Wplaceholder || sums.near == sums.numbers);
        let is_labelled =
            best == Label::Wplaceholder || best == Label::Part && self.rows > SUMMED_ROWS;
        match self.declared {
            Some(_) => Ok(is_summed
                || best == Label::Wplaceholder
                || labels.first() == Some(&Label::Part)
                || is_last && adds_up),
            None if is_last && is_clear => Ok(true),
            None if is_last && adds_up
                || is_summed
                || is_outermost && is_labelled && sums.numbers > 0 =>
            {
                Err(ambiguous(record.line).hint(
                    "set the table's `totals` to `true` to leave such rows out, or to `false`",
                ))
            }
            None => Ok(false),
        }
    }

    /// Compares the row's numbers with the sums so far, and then adds them.
    fn add(&mut self, record: &Record) -> Comparison {
        let (mut all, is_summed) = (Comparison::default(), self.rows < SUMMED_ROWS);
        self.rows += 1;
        if !is_summed {
            all.numbers =
                self.columns.iter().filter(|it| it.iter().any(|it| it.misses < MISSES)).count();
            return all;
        }
        for (column, text, _) in record.values() {
            let (mut is_number, mut is_near, mut is_exact) = (false, false, false);
            for (sum, point) in self.columns[column].iter_mut().zip(['.', ',']) {
                let Some((value, scale)) =
                    (sum.misses < MISSES).then(|| parsed(text, point)).flatten()
                else {
                    sum.misses += 1;
                    continue;
                };
                let gap = (value - sum.value).abs() - 1e-9 * value.abs();
                is_number = true;
                let rounding = 0.5 * sum.numbers as f64 / 10f64.powi(scale);
                is_near |= sum.addends > 0 && gap <= rounding.min(ROUNDING * sum.value.abs());
                if sum.addends > 0 && gap <= 0.0 {
                    (is_exact, all.addends) = (true, all.addends.max(sum.addends));
                }
                sum.value += value;
                sum.numbers += 1;
                sum.addends += usize::from(value != 0.0);
            }
            all.numbers += usize::from(is_number);
            all.near += usize::from(is_near);
            all.exact += usize::from(is_exact);
        }
        all
    }
}

fn ambiguous(line: u64) -> Diagnostic {
    fault(format_args!("line {line} may be a row of totals, or of data"))
}

/// Parses a cell's number, and counts its fractional digits.
fn parsed(text: &str, point: char) -> Option<(f64, i32)> {
    if let Ok(whole) = text.parse::<i64>() {
        return Some((whole as f64, 0));
    }
    let number = number(text.trim(), point)?;
    Some((number.plain.parse().ok()?, number.scale.try_into().ok()?))
}

/// The degree to which a cell's words mean a total.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Label {
    None,
    /// One of a few words means a total, as in `North Total` or in a name.
    Part,
    /// The whole cell means a total, as `Grand Total:` does.
    Wplaceholder,
}

impl Label {
    fn of(cell: &str) -> Label {
        let cell = Some(cell.trim()).filter(|it| it.len() <= LABEL_BYTES);
        let cell = cell.unwrap_or_default().to_lowercase();
        let words = cell.split(|c: char| !c.is_alphanumeric());
        let words = Vec::from_iter(words.filter(|word| !["", "grand"].contains(word)));
        match words.iter().filter(|word| WORDS.split(' ').any(|known| known == **word)).count() {
            0 => Label::None,
            known if known == words.len() => Label::Wplaceholder,
            _ if words.len() <= LABEL_WORDS => Label::Part,
            _ => Label::None,
        }
    }
}
