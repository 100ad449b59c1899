//! ontolake and Ontop, side by side as endpoints. `docs/performance.md` has the method.

mod chart;
#[path = "../common/mod.rs"]
mod common;
mod flight;
mod mix;
mod queries;
mod stream;
mod summary;

use self::common::scaled;
use self::common::support::Report;
use self::common::support::workload::Workload;
use self::summary::Results;

fn main() {
    let (chosen, mut results) = (Report::new("ontop"), Results::default());
    queries::print_head();
    for (name, scales) in [("lubm", &[1, 10, 100][..]), ("gtfs", &[1, 10, 100]), ("npd", &[1])] {
        for &scale in scales {
            let label = format!("{name} x{scale} ");
            let load = || match name {
                "lubm" => scaled::lubm(scale),
                "gtfs" => scaled::gtfs(scale),
                _ => Workload::npd(),
            };
            let is_named = std::env::var("ONTOLAKE_ONLY").is_ok_and(|only| only.contains(&label));
            if (is_named || chosen.wants(&label)) && common::has_workloads() {
                let workload = load();
                let wants = |query: &str| chosen.wants(&format!("{label}{query} "));
                queries::measure(&workload, scale, wants, &mut results);
            }
        }
    }
    if chosen.wants("bsbm") {
        results.mixes = mix::measure();
    }
    if chosen.wants("stream") {
        results.streams = stream::measure();
    }
    summary::print(&results);
    let path = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("ontop.svg");
    std::fs::write(&path, chart::svg(&results)).unwrap();
    println!("\nThe chart is in {}", path.display());
}
