//! Seeded costly queries of many shapes, under a time-out of 1 s and a memory limit of 64 MiB.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use crate::common::server::memory_of;
use crate::common::support::block_on;
use crate::common::support::random::Random;
use crate::common::timing::timed;
use crate::target::Statement::{Sparql, Sql};
use crate::target::{Statement, Target};

const LIMIT_MIB: usize = 64;
const SLOWEST_MS: f64 = 2000.0;
/// No query starts after so long, and none is waited for longer than `PATIENCE`.
const BUDGET: Duration = Duration::from_secs(45);
const PATIENCE: Duration = Duration::from_secs(5);

fn nested(open: &str, inner: &str, close: &str, depth: usize) -> String {
    [open.repeat(depth), inner.to_owned(), close.repeat(depth)].concat()
}

fn count(pattern: &str) -> Statement {
    Sparql(format!("SELECT (COUNT(*) AS ?n) {{ {pattern} }}"))
}

/// One query of each shape, with its name.
fn shapes(random: &mut Random) -> Vec<(&'static str, Statement)> {
    let (depth, many) = (8 + random.below(12), 500 + random.below(1500));
    let (long, huge) =
        ("x".repeat(50_000 + random.below(300_000)), 1_u64 << (20 + random.below(10)));
    let pattern = format!(r"CONCAT('\\w{{3,{depth}}}!', ?x)");
    let replaces = nested("REPLACE(", "?x", ", 'x', 'xxx')", depth);
    let stars = nested("(", ":next", ")*/:next", depth);
    let sums: String = (0..many).map(|at| format!("(SUM(?v * {at}) AS ?n{at}) ")).collect();
    let square = |at: usize| format!("BIND (?v{at} * ?v{at} AS ?v{}) ", at + 1);
    let squares: String = (0..depth).map(square).collect();
    let coalesces = nested("coalesce(nullif(", "object", ", 1), 2)", depth / 2);
    let twice =
        |at: usize| format!(", t{} AS (SELECT n FROM t{at} UNION ALL SELECT n FROM t{at})", at + 1);
    let tables: String = (0..depth).map(twice).collect();
    let of_texts = |value: String| Sql(format!("SELECT max({value}) FROM ontology.a_text"));
    let texts = "?s :a_text ?x";
    vec![
        ("a pattern for each row", count(&format!("{texts} FILTER REGEX('abc', {pattern}, 'i')"))),
        ("a pattern for each pair", count(&format!("{texts} . ?t :b_text ?y FILTER REGEX(?y, {pattern})"))),
        ("nested REPLACE", count(&format!("{texts} FILTER (MD5({replaces}) = '')"))),
        ("a product", count("?s :a ?v . ?t :b ?w . ?u :a ?z FILTER (?v + ?w + ?z < 0)")),
        ("a skewed join", count("?s :a ?v . ?t :b ?w FILTER (FLOOR(?v / 1000000) = FLOOR(?w / 1000000) && ?v > 3 * ?w + 50000)")),
        ("a closure", count("?s :next+ ?o")),
        ("nested stars", count(&format!("?s {stars} ?o"))),
        ("many aggregates", Sparql(format!("SELECT {sums} {{ ?s :a|:b ?v }} GROUP BY ?s"))),
        ("growing numbers", count(&format!("?s :a|:b ?v0 {squares} FILTER (?v{depth} < 0)"))),
        ("a long separator", Sparql(format!("SELECT (GROUP_CONCAT(?x; separator='{long}') AS ?m) {{ ?s :a_text|:b_text ?x }}"))),
        ("a long constant", Sparql(format!("SELECT ?s ?y {{ {texts} BIND ('{long}' AS ?y) }}"))),
        ("long computed texts", Sparql(format!("SELECT (SHA512(CONCAT(?x, '{long}')) AS ?y) {{ {texts} }}"))),
        ("a long template", Sparql(format!("CONSTRUCT {{ ?s :p '{long}' }} {{ {texts} }}"))),
        ("a large CONSTRUCT", Sparql("CONSTRUCT { ?s :p ?t } { ?s :a ?v . ?t :b ?w }".to_owned())),
        ("a sorted product", Sparql(format!("SELECT * {{ {texts} . ?t :b_text ?y }} ORDER BY ?y ?x"))),
        ("SQL: nested coalesce", Sql(format!("SELECT {coalesces} FROM ontology.a"))),
        ("SQL: doubling WITH", Sql(format!("WITH t0 AS (SELECT 1 AS n){tables} SELECT count(*) FROM t{depth}"))),
        ("SQL: repeat", of_texts(format!("length(repeat(object, {huge}))"))),
        ("SQL: lpad", of_texts(format!("length(lpad(object, {huge}))"))),
        ("SQL: range", of_texts(format!("cardinality(range(length(object), {huge}))"))),
        ("SQL: array_repeat", of_texts(format!("cardinality(array_repeat(object, {huge}))"))),
        ("SQL: a long constant", Sql(format!("SELECT object, '{long}' AS x FROM ontology.a"))),
        ("SQL: a pattern for each row", of_texts(r"regexp_like('abc', '\w{3,20}' || object, 'i')".to_owned())),
        ("SQL: a product", Sql("SELECT max(a.object * b.object) FROM ontology.a a, ontology.b b".to_owned())),
        ("SQL: a nested loop", Sql("SELECT count(*) FROM ontology.a a, ontology.b b WHERE a.object + b.object < 0".to_owned())),
        ("SQL: endless recursion", Sql("WITH RECURSIVE t AS (SELECT 1 AS n UNION ALL SELECT n + 1 FROM t) SELECT max(n) FROM t".to_owned())),
    ]
}

/// The limit that ended a query, or else the start of its message.
fn cause(message: &str) -> String {
    match message.split_once("`limits.").and_then(|(_, rest)| rest.split_once('`')) {
        Some((key, _)) => format!("`limits.{key}`"),
        None => message.lines().next().unwrap_or_default().chars().take(100).collect(),
    }
}

pub fn run() {
    let seed: u64 = std::env::var("ONTOLAKE_SEED").map_or(1, |it| it.parse().unwrap());
    let target = Target::start(&format!("limits.timeout = '1s'\nlimits.memory = '{LIMIT_MIB}MiB'"));
    let (random, started) = (&mut Random::new([seed, 0, 0, 0]), Instant::now());
    let peak = || memory_of(target.endpoint.process.id(), "VmHWM");
    let bound = (2 * LIMIT_MIB + 100) as f64;
    let (mut outcomes, mut slow) = (BTreeMap::<String, usize>::new(), 0);
    let mut left: Vec<(&str, Statement)> = Vec::new();
    while started.elapsed() < BUDGET {
        if left.is_empty() {
            left = shapes(random);
        }
        let at = random.below(left.len());
        let (name, statement) = left.swap_remove(at);
        let before = peak();
        let asked = async { tokio::time::timeout(PATIENCE, target.drain(&statement)).await };
        let (outcome, time) = timed(|| block_on(asked));
        let outcome = match outcome {
            Ok(Ok(())) => "an answer".to_owned(),
            Ok(Err(message)) => cause(&message),
            Err(_) => "no end".to_owned(),
        };
        if time > SLOWEST_MS {
            slow += 1;
            println!("Slow: {name} took {time:.0} ms, with {outcome}");
        }
        if peak() > before.max(bound) {
            println!("Large: {name} took the peak to {:.0} MiB", peak());
        }
        *outcomes.entry(outcome).or_default() += 1;
    }
    println!("| Ended with | Queries |\n|---|--:|");
    for (outcome, count) in &outcomes {
        println!("| {outcome} | {count} |");
    }
    std::thread::sleep(Duration::from_secs(1));
    let before = target.processor_seconds();
    std::thread::sleep(Duration::from_secs(3));
    let used = target.processor_seconds() - before;
    println!("Seed {seed}: {slow} of {} queries took over 2 s", outcomes.values().sum::<usize>());
    println!("Peak memory {:.0} MiB, against a bound of {bound} MiB", peak());
    let verdict = if used < 0.1 { "has stopped rising" } else { "still rises" };
    println!("Processor time {verdict}: {used:.2} s in 3 s at rest");
}
