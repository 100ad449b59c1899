//! A row for each comparison with another engine: a dot for each query, and a mark at their mean.

use std::fmt::Write;

use crate::measure::{Ratios, Results};

const LEFT: f64 = 300.0;
const WIDTH: f64 = 400.0;
const TOP: usize = 48;
const STEP: usize = 44;

pub fn svg(results: &[Results]) -> String {
    let rows = results.iter().flat_map(|part| &part.ratios);
    let rows: Vec<&Ratios> =
        rows.filter(|it| it.is_against_rival && !it.values.is_empty()).collect();
    // The axis is logarithmic, from one power of two to another.
    let powers = || rows.iter().flat_map(|row| &row.values).map(|(_, ratio)| ratio.log2());
    let (low, high) = (powers().fold(-1.0, f64::min).floor(), powers().fold(1.0, f64::max).ceil());
    let x = |ratio: f64| LEFT + WIDTH * (ratio.log2() - low) / (high - low);
    let bottom = TOP + STEP * rows.len();
    let mut svg = format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='730' height='{}' font-family='sans-serif' font-size='14'>\n\
         <rect width='100%' height='100%' fill='#fff'/>\n\
         <text x='16' y='26'><tspan font-weight='bold'>Our time over theirs.</tspan> \
         A dot is a query, and the mark their geometric mean. Left is faster.</text>\n",
        bottom + 28
    );
    for power in low as i32..=high as i32 {
        let ratio = 2_f64.powi(power);
        let colour = if power == 0 { "#222" } else { "#ddd" };
        let label = if power < 0 { format!("1/{}", 1.0 / ratio) } else { ratio.to_string() };
        _ = writeln!(
            svg,
            "<path d='M{0:.0} {TOP}V{bottom}' stroke='{colour}' stroke-dasharray='3'/>\
             <text x='{0:.0}' y='{1}' text-anchor='middle'>{label}</text>",
            x(ratio),
            bottom + 16
        );
    }
    for (at, row) in rows.iter().enumerate() {
        let (middle, mean) = (TOP + STEP * at + 28, row.mean());
        let (end, line) = (LEFT - 16.0, middle + 5);
        _ = writeln!(svg, "<text x='{end}' y='{line}' text-anchor='end'>{}</text>", row.measure);
        for (name, ratio) in &row.values {
            _ = writeln!(
                svg,
                "<circle cx='{:.0}' cy='{middle}' r='4' fill='#2a7f9e' opacity='.5'>\
                 <title>{name}: {ratio:.2}</title></circle>",
                x(*ratio)
            );
        }
        _ = writeln!(
            svg,
            "<path d='M{0:.0} {1}v20' stroke='#c2410c' stroke-width='3'/>\
             <text x='{0:.0}' y='{2}' text-anchor='middle' fill='#c2410c'>{mean:.2}</text>",
            x(mean),
            middle - 10,
            middle - 14
        );
    }
    svg + "</svg>\n"
}
