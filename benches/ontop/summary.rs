//! The figures that the single times add up to.

use crate::common::timing::geometric_mean;

/// An answer of more rows than this is large.
pub const LARGE_ROWS: usize = 10_000;
const MODES: [&str; 3] = ["repeated text", "unseen text", "unseen text, our cache off"];

#[derive(Default)]
pub struct Results {
    pub times: Vec<Times>,
    /// The queries that are not timed, each with its scale.
    pub left_out: Vec<(String, usize)>,
    pub footprints: Vec<Footprint>,
    pub mixes: Vec<(usize, [f64; 2])>,
    pub streams: Option<[[f64; 2]; 2]>,
}

/// One query's medians, in ms.
pub struct Times {
    pub label: String,
    pub scale: usize,
    pub rows: usize,
    /// For each of the modes.
    pub ours: [f64; 3],
    pub its: [f64; 3],
    pub floor: f64,
    pub flight: f64,
}

/// Each figure is ours and then Ontop's.
pub struct Footprint {
    pub workload: &'static str,
    pub start: [f64; 2],
    pub memory: [f64; 2],
}

impl Results {
    pub fn at(&self, scale: usize) -> impl Iterator<Item = &Times> + Clone {
        self.times.iter().filter(move |times| times.scale == scale)
    }
}

pub fn print(results: &Results) {
    println!("\n| Measure | Queries | Geometric mean | Lowest | Highest |\n|---|--:|--:|---|---|");
    for (at, mode) in MODES.iter().enumerate() {
        spread(&format!("Times faster, {mode}"), results.at(1), |it| it.its[at] / it.ours[at]);
    }
    let speed = |it: &Times| it.its[0] / it.ours[0];
    let large = results.at(1).filter(|it| it.rows > LARGE_ROWS);
    spread("Times faster, large answers as JSON", large.clone(), speed);
    spread("Times the floor, large answers over Flight SQL", large, |it| it.flight / it.floor);
    for scale in [10, 100] {
        spread(&format!("Times faster, scaled {scale} times"), results.at(scale), speed);
    }

    println!("\n| Measure | Ours | Ontop | Ratio |\n|---|--:|--:|--:|");
    let pair = |name: String, [ours, its]: [f64; 2]| {
        println!("| {name} | {ours:.0} | {its:.0} | {:.3} |", ours / its);
    };
    for (clients, rates) in &results.mixes {
        pair(format!("BSBM mixes an hour, clients: {clients}"), *rates);
    }
    for Footprint { workload, start, memory } in &results.footprints {
        pair(format!("Start-up, ms, {workload}"), *start);
        pair(format!("Peak memory, MiB, {workload}"), *memory);
    }
    if let Some([[short, long], [small, large]]) = results.streams {
        println!(
            "\nAn answer 10 times larger takes {:.1} times the time ({short:.0} and {long:.0} ms) \
             and {:.2} times the memory ({small:.0} and {large:.0} MiB).",
            long / short,
            large / small
        );
    }
}

fn spread<'a>(name: &str, times: impl Iterator<Item = &'a Times>, ratio: impl Fn(&Times) -> f64) {
    let mut ratios: Vec<(f64, &str)> = times.map(|it| (ratio(it), it.label.as_str())).collect();
    ratios.sort_by(|a, b| a.0.total_cmp(&b.0));
    if let (Some((low, lowest)), Some((high, highest))) = (ratios.first(), ratios.last()) {
        let (count, mean) = (ratios.len(), geometric_mean(ratios.iter().map(|it| it.0)));
        println!("| {name} | {count} | {mean:.2} | {low:.2}, {lowest} | {high:.2}, {highest} |");
    }
}
