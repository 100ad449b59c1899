//! A bar for each workload: how many times faster than Ontop it runs.

use std::fmt::Write;

use crate::common::timing::geometric_mean;
use crate::summary::Results;

const LEFT: f64 = 210.0;
const LONGEST: f64 = 380.0;
const STEP: usize = 26;

pub fn svg(results: &Results) -> String {
    let mut bars = Vec::new();
    for (scale, mode, note) in [(1, 0, ""), (1, 1, ", unseen text"), (100, 0, " × 100")] {
        let times: Vec<_> = results.at(scale).collect();
        for own in times.chunk_by(|a, b| a.workload == b.workload) {
            let speed = geometric_mean(own.iter().map(|it| it.its[mode] / it.ours[mode]));
            bars.push((format!("{}{note}", own[0].workload.to_uppercase()), speed));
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
