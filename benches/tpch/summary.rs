//! The figures that the single times add up to.

use crate::measure::Results;

pub fn print(results: &[Results]) {
    println!("\n### Summary\n");
    println!("| Our time | Queries | Geometric mean | Its inverse | Worst query |");
    println!("|---|--:|--:|--:|---|");
    for ratios in results.iter().flat_map(|part| &part.ratios) {
        if let Some((name, worst)) = ratios.worst() {
            let (measure, count, mean) = (ratios.measure, ratios.values.len(), ratios.mean());
            println!(
                "| {measure} | {count} | {mean:.2} | {:.2} | {worst:.2}, {name} |",
                1.0 / mean
            );
        }
    }
    for failure in results.iter().flat_map(|part| &part.failures) {
        println!("\nFAILED {failure}");
    }
}
