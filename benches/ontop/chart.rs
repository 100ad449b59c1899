//! A bar for each headline figure: how many times faster than Ontop we are.

use std::fmt::Write;

use crate::common::timing::geometric_mean;
use crate::summary::{LARGE_ROWS, Results};

const LEFT: f64 = 210.0;
const LONGEST: f64 = 380.0;
const STEP: usize = 26;

pub fn svg(results: &Results) -> String {
    let mut bars = Vec::new();
    for (name, scale, mode, least_rows) in [
        ("Repeated queries", 1, 0, 0),
        ("Unseen queries", 1, 1, 0),
        ("Large answers", 1, 0, LARGE_ROWS + 1),
        ("Data × 10", 10, 0, 0),
        ("Data × 100", 100, 0, 0),
    ] {
        let times = results.at(scale).filter(|it| it.rows >= least_rows);
        let speeds: Vec<f64> = times.map(|it| it.its[mode] / it.ours[mode]).collect();
        if !speeds.is_empty() {
            bars.push((name.to_owned(), geometric_mean(speeds)));
        }
    }
    for (clients, [ours, its]) in &results.mixes {
        let plural = if *clients == 1 { "" } else { "s" };
        bars.push((format!("BSBM, {clients} client{plural}"), ours / its));
    }
    let unit = LONGEST / bars.iter().map(|(_, speed)| *speed).fold(1.0, f64::max);
    let bottom = 44 + STEP * bars.len();
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='660' height='{}' font-family='sans-serif' font-size='14'>\n\
         <rect width='100%' height='100%' fill='#fff'/>\n\
         <text x='16' y='26' font-weight='bold'>Times faster than Ontop</text>\n",
        bottom + 28
    );
    for (at, (name, speed)) in bars.iter().enumerate() {
        let (top, width) = (44 + STEP * at, speed * unit);
        let (line, end) = (top + 14, LEFT + width + 6.0);
        _ = writeln!(
            svg,
            "<text x='{}' y='{line}' text-anchor='end'>{name}</text>\
             <rect x='{LEFT}' y='{top}' width='{width:.0}' height='18' fill='#2a7f9e'/>\
             <text x='{end:.0}' y='{line}'>{speed:.1}</text>",
            LEFT - 8.0
        );
    }
    let (ontop, caption) = (LEFT + unit, bottom + 16);
    svg + &format!(
        "<path d='M{ontop:.0} 38V{bottom}' stroke='#222' stroke-dasharray='3'/>\
         <text x='{ontop:.0}' y='{caption}' text-anchor='middle'>Ontop</text>\n</svg>\n"
    )
}
