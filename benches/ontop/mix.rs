//! The Berlin benchmark's explore mix, with random constants.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use crate::common::digest::Digest;
use crate::common::rival::Rival;
use crate::common::server::{Caller, Server};
use crate::common::support::answer::XSD;
use crate::common::support::random::Random;
use crate::common::support::workload::{BSBM_INSTANCES, Workload};
use crate::common::support::{read, shared};

const CLIENTS: [usize; 2] = [1, 8];
const CHECKED_MIXES: u64 = 3;
const WARM_UP: Duration = Duration::from_secs(40);
/// Each engine has so many turns of this length.
const TURNS: (usize, Duration) = (3, Duration::from_secs(4));

/// For each number of clients: mixes an hour, ours and Ontop's.
pub fn measure() -> Vec<(usize, [f64; 2])> {
    if !crate::common::has_workloads() {
        return Vec::new();
    }
    let workload = Workload::bsbm_of(include_str!("products.sql"));
    let root = shared("corpus/bsbm/queries/explore");
    let Some(mut ontop) = Rival::start(&workload) else { return Vec::new() };
    let template =
        |number: &str| (number.to_owned(), read(root.join(format!("query{number}.txt"))));
    let mut mix: Vec<_> =
        read(root.join("querymix.txt")).split_whitespace().map(template).collect();

    let (ours, caller, mut faulty) = (Server::ours(&workload, &[]), Caller::new(), BTreeSet::new());
    let mut rows = 0;
    for seed in 0..CHECKED_MIXES {
        let mut random = Random::new([seed; 4]);
        for (number, template) in &mix {
            let query = with_constants(template, &mut random);
            let answer = Digest::parse(&caller.answer(&ours, &query).unwrap()).unwrap();
            rows += answer.rows;
            if !faulty.contains(number) && ontop.answer(&caller, &query).0 != Ok(answer) {
                println!("\nBSBM {number} is left out, as the engines differ on\n{query}");
                faulty.insert(number.clone());
            }
        }
    }
    mix.retain(|(number, _)| !faulty.contains(number));
    println!("\nA BSBM mix has {} queries and {} rows.", mix.len(), rows as u64 / CHECKED_MIXES);

    let mut seed = CHECKED_MIXES;
    let mut rate = |server: &Server, clients: usize, time: Duration| {
        seed += 1;
        mixes_an_hour(server, &mix, seed, clients, time)
    };
    rate(&ontop.server, 2, WARM_UP);
    let measure = |clients| {
        let turn = |_| [&ours, &ontop.server].map(|server| rate(server, clients, TURNS.1));
        let mut turns: Vec<[f64; 2]> = (0..TURNS.0).map(turn).collect();
        let median = |side: usize| {
            turns.sort_by(|a, b| a[side].total_cmp(&b[side]));
            turns[TURNS.0 / 2][side]
        };
        (clients, [0, 1].map(median))
    };
    CLIENTS.map(measure).into()
}

/// Each client runs whole mixes, and starts none after `time`.
fn mixes_an_hour(
    server: &Server,
    mix: &[(String, String)],
    seed: u64,
    clients: usize,
    time: Duration,
) -> f64 {
    let started = Instant::now();
    let client = |number: usize| {
        let (caller, mut random) = (Caller::new(), Random::new([seed, number as u64, 0, 0]));
        let mut mixes = 0;
        while started.elapsed() < time {
            for (_, template) in mix {
                caller.drain(server, &with_constants(template, &mut random));
            }
            mixes += 1;
        }
        mixes
    };
    let mixes: u32 = std::thread::scope(|scope| {
        let threads: Vec<_> = (0..clients).map(|it| scope.spawn(move || client(it))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).sum()
    });
    f64::from(mixes) * 3600.0 / started.elapsed().as_secs_f64()
}

/// The ranges are those of `products.sql`.
fn with_constants(template: &str, random: &mut Random) -> String {
    let kind = random.below(200);
    let mut instance = |path: &str, first: usize, count: usize| {
        format!("<{BSBM_INSTANCES}{path}{}>", first + 1 + random.below(count))
    };
    let constants = [
        ("%ProductXYZ%", instance("dataFromProducer/Product", 0, 10_000)),
        ("%OfferXYZ%", instance("dataFromVendor/Offer", 0, 200_000)),
        ("%ReviewXYZ%", instance("dataFromRatingSite/Review", 0, 100_000)),
        ("%ProductType%", instance("ProductType", kind, 1)),
        ("%ProductFeature1%", instance("ProductFeature", kind * 50, 50)),
        ("%ProductFeature2%", instance("ProductFeature", kind * 50, 50)),
        ("%ProductFeature3%", instance("ProductFeature", kind * 50, 50)),
        ("%currentDate%", format!("\"2008-06-20T00:00:00\"^^<{XSD}dateTime>")),
        ("%x%", (1 + random.below(500)).to_string()),
        ("%y%", (1 + random.below(500)).to_string()),
    ];
    constants.iter().fold(template.to_owned(), |text, (name, value)| text.replace(name, value))
}
