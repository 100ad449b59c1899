//! Costly queries, latency under load, access rules, a join that is ten times `limits.memory`, and
//! a soak. `docs/guide/operations.md` has the method.

mod common;
#[path = "operations/costly.rs"]
mod costly;
#[path = "operations/latency.rs"]
mod latency;
#[path = "operations/target.rs"]
mod target;
#[path = "operations/users.rs"]
mod users;

use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use futures::future::join_all;

use self::common::server::memory_of;
use self::common::support::command::ontolake;
use self::common::support::database::{Database, System};
use self::common::support::endpoint::Remote;
use self::common::support::numbers::{fill, source, sum};
use self::common::support::random::Random;
use self::common::support::servers::Servers;
use self::common::support::{Report, block_on, entries, eventually, write};
use self::common::timing::timed;

const CLIENTS: u64 = 64;
const SOAK_ROWS: usize = 20_000;
const CRASH_INTERVAL: Duration = Duration::from_secs(60);

fn main() {
    let chosen = Report::new("operations");
    if chosen.wants("costly") {
        costly::run();
    }
    if chosen.wants("latency") {
        latency::run();
    }
    let needs_servers = ["users", "memory", "soak"].into_iter().any(|name| chosen.wants(name));
    if !needs_servers || !common::has_postgres() {
        return;
    }
    let servers = Servers::start();
    if chosen.wants("users") {
        users::run(&servers);
    }
    if chosen.wants("memory") {
        memory(&servers);
    }
    if chosen.wants("soak") {
        soak(&servers);
    }
}

/// An endpoint over `a` in PostgreSQL and `b` in MariaDB, with its temporary files in `folder/tmp`.
fn serve(
    servers: &Servers,
    folder: &Path,
    [rows, width, mebibytes]: [usize; 3],
) -> (Remote, [Database; 2]) {
    let mut project = format!("limits.memory = '{mebibytes}MiB'\n");
    let mut databases = [System::Postgres, System::MySql].map(|system| servers.database(system));
    for (database, (name, factor)) in databases.iter_mut().zip([("a", 1), ("b", 2)]) {
        fill(database, rows, factor, width);
        project += &source(folder, name, &format!("{}?sslmode=disable", database.url));
    }
    write(folder, "ontolake.toml", &project);
    std::fs::create_dir(folder.join("tmp")).unwrap();
    let mut command = ontolake(folder, &["endpoint", "--port", "0"]);
    (Remote::spawn(command.env("TMPDIR", folder.join("tmp"))), databases)
}

fn memory(servers: &Servers) {
    let (folder, limit, width) = (tempfile::tempdir().unwrap(), 128, 400);
    let rows = 10 * (limit << 20) / (2 * width);
    let (endpoint, _databases) = serve(servers, folder.path(), [rows, width, limit]);
    let query =
        "SELECT ?a ?b ?x ?y { ?s :a ?a ; :a_text ?x ; :b ?b ; :b_text ?y } ORDER BY DESC(?b) ?x ?y";
    let (answer, time) = timed(|| endpoint.ask(query).unwrap());
    let filler = "x".repeat(width);
    let expected = (1..=rows).rev().map(|id| format!("{id},{},{filler}{id},{filler}{id}", 2 * id));
    assert!(answer.lines().eq(expected));
    let (size, peak) = (answer.len() >> 20, memory_of(endpoint.process.id(), "VmHWM"));
    println!(
        "{rows} rows, {size} MiB, right in {:.0} s, with a limit of {limit} MiB",
        time / 1000.0
    );
    println!("Peak memory {peak:.0} MiB, {:.2} times the limit", peak / limit as f64);
}

/// A query and its rows.
fn case(random: &mut Random) -> (String, String) {
    let (id, most) = (1 + random.below(SOAK_ROWS), 1 + random.below(SOAK_ROWS));
    let descending = |line: fn(usize) -> String| (1..=most).rev().map(line).collect();
    match random.below(10) {
        0 => (
            format!("SELECT ?v {{ ?s :b ?v FILTER (?v <= {}) }} ORDER BY DESC(?v)", 2 * most),
            descending(|id| format!("{}\n", 2 * id)),
        ),
        1 => (
            format!(
                "SELECT ?a {{ ?s :a ?a ; :a_text ?x ; :b_text ?y FILTER (?a <= {most}) }} ORDER BY DESC(?a) ?x ?y"
            ),
            descending(|id| format!("{id}\n")),
        ),
        2 | 3 => (
            format!("SELECT (SUM(?a + ?b) AS ?n) {{ ?s :a ?a ; :b ?b FILTER (?a <= {most}) }}"),
            format!("{}\n", 3 * sum(most)),
        ),
        4..=6 => {
            (format!("SELECT ?v {{ :{id} :a|:b ?v }} ORDER BY ?v"), format!("{id}\n{}\n", 2 * id))
        }
        _ => (format!("SELECT ?v {{ :{id} :a ?v }}"), format!("{id}\n")),
    }
}

#[derive(Debug, Default)]
struct Counts {
    right: AtomicU64,
    wrong: AtomicU64,
    cancelled: AtomicU64,
    failed_at_a_crash: AtomicU64,
    failed_otherwise: AtomicU64,
    crashes: AtomicU64,
}

/// Runs the clients for `time`. The last interval has no crash, so the pools fill again.
fn load(endpoint: &Remote, servers: &Servers, time: Duration, counts: &Counts) {
    // Odd while the servers are down.
    let (is_over, epoch) = (AtomicBool::new(false), AtomicU64::new(0));
    let client = async |number: u64| {
        let random = &mut Random::new([number, time.as_secs(), 0, 0]);
        while !is_over.load(Relaxed) {
            let ((query, expected), before) = (case(random), epoch.load(Relaxed));
            let patience = if random.chance(15) { random.below(500) as u64 } else { 600_000 };
            let answer =
                tokio::time::timeout(Duration::from_millis(patience), endpoint.csv(&query)).await;
            let count = match answer {
                Ok(Ok(rows)) if rows == expected => &counts.right,
                Ok(Ok(_)) => &counts.wrong,
                Ok(Err(_)) if before % 2 == 1 || epoch.load(Relaxed) != before => {
                    &counts.failed_at_a_crash
                }
                Ok(Err(why)) => {
                    println!("{query}: {why}");
                    &counts.failed_otherwise
                }
                Err(_) => &counts.cancelled,
            };
            count.fetch_add(1, Relaxed);
            tokio::time::sleep(Duration::from_millis(random.below(3000) as u64)).await;
        }
    };
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for _ in 1..time.as_secs() / CRASH_INTERVAL.as_secs() {
                std::thread::sleep(CRASH_INTERVAL);
                epoch.fetch_add(1, Relaxed);
                servers.crash();
                epoch.fetch_add(1, Relaxed);
                counts.crashes.fetch_add(1, Relaxed);
            }
            std::thread::sleep(CRASH_INTERVAL);
            is_over.store(true, Relaxed);
        });
        block_on(join_all((0..CLIENTS).map(client)));
    });
}

fn soak(servers: &Servers) {
    let minutes = std::env::var("ONTOLAKE_MINUTES").map_or(20, |it| it.parse().unwrap());
    let folder = tempfile::tempdir().unwrap();
    let (endpoint, _databases) = serve(servers, folder.path(), [SOAK_ROWS, 400, 64]);
    println!(
        "| At rest | Resident MiB | Reserved bytes | Busy connections | Idle connections | Open files | Temporary files |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|");
    for (label, minutes) in [("After warm-up", 2), ("At the end", minutes)] {
        let counts = Counts::default();
        load(&endpoint, servers, Duration::from_secs(60 * minutes), &counts);
        eventually("no query runs", || endpoint.metric("queries_running") == 0);
        std::thread::sleep(Duration::from_secs(15));
        let connections = |state| {
            let of = |source| {
                endpoint
                    .metric(&format!("source_connections{{source=\"{source}\",state=\"{state}\""))
            };
            of("a") + of("b")
        };
        let files = entries(folder.path().join("tmp")).into_iter().flat_map(entries).count();
        let open = entries(format!("/proc/{}/fd", endpoint.process.id())).len();
        let (resident, reserved) =
            (memory_of(endpoint.process.id(), "VmRSS"), endpoint.metric("memory_bytes"));
        let (busy, idle) = (connections("busy"), connections("idle"));
        println!(
            "| {label} | {resident:.0} | {reserved} | {busy} | {idle} | {open} | {files} |\n{counts:?}"
        );
        assert_eq!((counts.wrong.into_inner(), reserved, busy, files), (0, 0, 0, 0));
    }
}
