//! One part of the benchmark: a few engines that take turns at each question.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use crate::common::timing::{geometric_mean, timed};
use crate::duckdb::DuckDb;
use crate::engines::Engine;
use crate::questions::Question;

/// Our name in a part that has other engines.
pub const OURS: &str = "ontolake";

pub struct Part {
    pub title: &'static str,
    pub contenders: Vec<Contender>,
    pub comparisons: Vec<Comparison>,
}

pub struct Contender {
    name: &'static str,
    engine: Box<dyn Engine>,
    /// It gives the expected answers, from the same data.
    oracle: DuckDb,
}

/// The time of one contender over that of another. Lower is better for us.
pub struct Comparison {
    pub measure: &'static str,
    pub dividend: usize,
    pub divisor: usize,
}

pub struct Results {
    pub ratios: Vec<Ratios>,
    /// What went wrong, a line for each engine and question.
    pub failures: Vec<String>,
}

/// A comparison's value for each question that both engines answered rightly.
pub struct Ratios {
    pub measure: &'static str,
    /// Whether the divisor is another engine's time, and not our own under other conditions.
    pub is_against_rival: bool,
    pub values: Vec<(String, f64)>,
}

impl Ratios {
    pub fn mean(&self) -> f64 {
        geometric_mean(self.values.iter().map(|(_, ratio)| *ratio))
    }

    pub fn worst(&self) -> Option<&(String, f64)> {
        self.values.iter().max_by(|a, b| a.1.total_cmp(&b.1))
    }
}

impl Contender {
    pub fn new(
        name: &'static str,
        engine: impl Engine + 'static,
        files: &Path,
        duckdb: &str,
    ) -> Contender {
        Contender { name, engine: Box::new(engine), oracle: DuckDb::new(duckdb, files) }
    }

    /// The warm-up run, whose answer is checked. It gives its time.
    fn check(&mut self, question: &Question) -> Result<f64, String> {
        let expected = self.oracle.expected(question)?;
        let (rows, time) = timed(|| caught(|| self.engine.rows(question)));
        let verdict = expected.check(&rows?, self.engine.tolerance());
        verdict.map(|()| time).map_err(|why| format!("the answer is wrong: {why}"))
    }
}

/// A panic fails one question, and not the whole run.
fn caught<T>(work: impl FnOnce() -> Result<T, String>) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err("it panicked".into()))
}

impl Part {
    /// Prints a table as it goes.
    pub fn measure(mut self, questions: &[Question], runs: usize) -> Results {
        self.print_head();
        let ratios = self.comparisons.iter().map(|it| Ratios {
            measure: it.measure,
            is_against_rival: self.contenders[it.dividend].name == OURS,
            values: Vec::new(),
        });
        let mut results = Results { ratios: ratios.collect(), failures: Vec::new() };
        let mut all = vec![Vec::new(); self.contenders.len()];
        for question in questions {
            let times = self.medians(question, runs);
            let mut cells = vec![question.name.clone()];
            for ((time, contender), all) in times.iter().zip(&self.contenders).zip(&mut all) {
                cells.push(time.as_ref().map_or("failed".into(), |time| format!("{time:.0}")));
                match time {
                    Ok(time) => all.push(*time),
                    Err(why) => results.failures.push(format!(
                        "{}: {}, {}: {why}",
                        self.title, question.name, contender.name
                    )),
                }
            }
            for (comparison, ratios) in self.comparisons.iter().zip(&mut results.ratios) {
                cells.push(match (&times[comparison.dividend], &times[comparison.divisor]) {
                    (Ok(dividend), Ok(divisor)) => {
                        ratios.values.push((question.name.clone(), dividend / divisor));
                        format!("{:.2}", dividend / divisor)
                    }
                    _ => String::new(),
                });
            }
            println!("| {} |", cells.join(" | "));
        }
        let times = all.into_iter().map(|times| format!("{:.0}", geometric_mean(times)));
        let ratios = results.ratios.iter().map(|ratios| format!("{:.2}", ratios.mean()));
        println!("| Geometric mean | {} |", times.chain(ratios).collect::<Vec<_>>().join(" | "));
        results
    }

    fn print_head(&self) {
        let name = |at: usize| self.contenders[at].name;
        let times = self.contenders.iter().map(|it| format!("{}, ms", it.name));
        let ratio = |it: &Comparison| format!("{} / {}", name(it.dividend), name(it.divisor));
        let heads: Vec<String> = times.chain(self.comparisons.iter().map(ratio)).collect();
        println!("\n### {}\n\n| Query | {} |", self.title, heads.join(" | "));
        println!("|---|{}", "--:|".repeat(heads.len()));
    }

    /// Each contender's median time. Without timed runs, it is the time of the warm-up.
    fn medians(&mut self, question: &Question, runs: usize) -> Vec<Result<f64, String>> {
        let mut outcomes: Vec<_> =
            self.contenders.iter_mut().map(|it| it.check(question)).collect();
        let mut times = vec![Vec::new(); outcomes.len()];
        for _ in 0..runs {
            for (at, contender) in self.contenders.iter_mut().enumerate() {
                if outcomes[at].is_ok() {
                    match timed(|| caught(|| contender.engine.run(question))) {
                        (Ok(()), time) => times[at].push(time),
                        (Err(why), _) => outcomes[at] = Err(why),
                    }
                }
            }
        }
        let median = |(outcome, mut times): (Result<f64, String>, Vec<f64>)| {
            times.sort_by(f64::total_cmp);
            outcome.map(|warm_up| times.get(times.len() / 2).copied().unwrap_or(warm_up))
        };
        outcomes.into_iter().zip(times).map(median).collect()
    }
}
