//! Each query of a workload, checked and then timed in both engines.

use std::time::{Duration, Instant};

use crate::common::digest::Digest;
use crate::common::floor::Floor;
use crate::common::rival::Rival;
use crate::common::server::{Caller, Server, TIMEOUT};
use crate::common::support::engine::Engine;
use crate::common::support::workload::Workload;
use crate::common::timing::{medians, unseen};
use crate::flight::Flight;
use crate::summary::{Footprint, LARGE_ROWS, Results, Times};

/// The JVM compiles its hot code during so many rounds over the queries, or so much time.
const WARM_UP: (usize, Duration) = (30, Duration::from_secs(25));
/// A query that takes longer than this many ms is left out of the warm-up.
const LONGEST_WARM_UP: f64 = 1000.0;

pub fn print_head() {
    println!(
        "| Query | Rows | Ours, ms | Ontop | Ours, unseen | Cache off | Ontop, unseen | Floor | Flight |\n|---|{}",
        "--:|".repeat(8)
    );
}

pub fn measure(
    workload: &Workload,
    scale: usize,
    wants: impl Fn(&str) -> bool,
    results: &mut Results,
) {
    let (ours, caller) = (Server::ours(workload, &[]), Caller::new());
    let uncached = Server::ours(workload, &["planner.cache=0"]);
    let mut ontop = Rival::start(workload);
    let start_times = ontop.as_ref().map(|ontop| [ours.start_time, ontop.server.start_time]);

    let mut checked = Vec::new();
    for (name, query) in workload.queries().into_iter().filter(|(name, _)| wants(name)) {
        let label = format!("{} {name}", workload.name);
        let mut verdict = || {
            if results.is_beyond_ontop(&label, scale) {
                return Err("is not asked, as it failed or would time out".to_owned());
            }
            let answer = Digest::parse(&caller.answer(&ours, &query).unwrap()).unwrap();
            // Only the original size has expected answers. At the others, the engines must agree.
            assert!(scale > 1 || answer == Digest::of(&workload.answer(&name)), "{label}");
            match ontop.as_mut().map(|ontop| ontop.answer(&caller, &query)) {
                None => Ok((answer.rows, 0.0)),
                Some((Ok(its), time)) if its == answer => Ok((answer.rows, time)),
                Some((Ok(its), _)) => {
                    Err(format!("differs: {} rows for {}", its.rows, answer.rows))
                }
                Some((Err(fault), _)) => Err(fault.to_owned()),
            }
        };
        match verdict() {
            Ok((rows, time)) => checked.push((label, query, rows, time)),
            Err(fault) => {
                println!("| {label} x{scale} | | | {fault} | | | | | |");
                results.left_out.push((label, scale));
            }
        }
    }

    let its = ontop.as_ref().map(|ontop| &ontop.server);
    let quick: Vec<_> = checked.iter().filter(|(.., time)| *time < LONGEST_WARM_UP).collect();
    let started = Instant::now();
    for (_, query, ..) in quick.iter().cycle().take(WARM_UP.0 * quick.len()) {
        if let Some(its) = its.filter(|_| started.elapsed() < WARM_UP.1) {
            caller.drain(its, &unseen(query));
        }
    }

    let (engine, floor) = (Engine::load(workload.setup()).unwrap(), Floor::connect(workload));
    let mut flight = Flight::connect(&ours);
    for (label, query, rows, _) in checked {
        let statements = engine.statements(&query).unwrap();
        let statements: Vec<_> = statements.iter().map(|sql| floor.prepare(sql)).collect();
        let ask_ontop = |query: &str| its.into_iter().for_each(|its| caller.drain(its, query));
        // The larger sizes are there for the rows, so only repeated text is timed at those.
        let [repeated, its_repeated, unseen, uncached, its_unseen] = medians(|side| match side {
            0 => caller.drain(&ours, &query),
            1 => ask_ontop(&query),
            _ if scale > 1 => {}
            2 => caller.drain(&ours, &unseen(&query)),
            3 => caller.drain(&uncached, &unseen(&query)),
            _ => ask_ontop(&unseen(&query)),
        });
        let [floor, flight] = medians(|side| match side {
            0 => statements.iter().for_each(|statement| floor.fetch(statement)),
            _ if rows > LARGE_ROWS => assert_eq!(flight.rows(&query), rows),
            _ => {}
        });
        let cells = [
            (repeated, true),
            (its_repeated, its.is_some()),
            (unseen, scale == 1),
            (uncached, scale == 1),
            (its_unseen, scale == 1 && its.is_some()),
            (floor, true),
            (flight, rows > LARGE_ROWS),
        ];
        let cells = cells.map(|(time, shown)| if shown { format!("{time:.2}") } else { "".into() });
        println!("| {label} x{scale} | {rows} | {} |", cells.join(" | "));
        let (ours, its) = ([repeated, unseen, uncached], [its_repeated, its_unseen, its_unseen]);
        results.times.push(Times { label, scale, rows, ours, its, floor, flight });
    }
    if let (Some(ontop), Some(start), 1) = (&ontop, start_times, scale) {
        let memory = [ours.peak_memory(), ontop.peak_memory()];
        results.footprints.push(Footprint { workload: workload.name, start, memory });
    }
}

impl Results {
    /// Whether Ontop gave no right answer at a smaller size, or would now take too long.
    fn is_beyond_ontop(&self, label: &str, scale: usize) -> bool {
        let earlier = self.times.iter().rfind(|times| times.label == label);
        let expected = earlier.map(|times| times.its[0] * (scale / times.scale) as f64);
        self.left_out.iter().any(|(own, _)| own == label)
            || expected.is_some_and(|time| time > TIMEOUT.as_secs_f64() * 1000.0)
    }
}
