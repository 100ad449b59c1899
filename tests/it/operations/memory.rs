//! Work that is larger than `limits.memory` goes to disk, or fails and leaves the rest alone.

use std::collections::HashSet;

use tempfile::TempDir;

use super::{capped, under};
use crate::support::database::{Database, System};
use crate::support::endpoint::Remote;
use crate::support::engine::refusal;
use crate::support::numbers::{fill, source, sum};
use crate::support::{block_on, eventually, obda, write};

/// Each source has 40 MB of text, and the limit is 8 MiB.
const ROWS: usize = 200_000;
const SORTED: &str = "SELECT ?a ?b { ?s :a ?a ; :a_text ?x ; :b ?b ; :b_text ?y FILTER (?x = ?y) } ORDER BY DESC(?y) ?x";

struct Small {
    folder: TempDir,
    _databases: [Database; 2],
}

impl Small {
    fn new() -> Small {
        let (folder, mut project) =
            (tempfile::tempdir().unwrap(), "limits.memory = '8MiB'\n".to_owned());
        let mut databases = [(); 2].map(|()| Database::scratch(System::Sqlite));
        for (database, (name, factor)) in databases.iter_mut().zip([("a", 1), ("b", 2)]) {
            fill(database, ROWS, factor, 200);
            project += &source(&folder, name, &database.url);
        }
        write(&folder, "next.obda", &obda(&[(":{id} :next :{v}", "SELECT * FROM t")]));
        let project = project
            .replace("'a.obda'", "['a.obda', 'next.obda']")
            .replace("'b.obda'", "['b.obda', 'next.obda']");
        write(&folder, "ontolake.toml", &project);
        Small { folder, _databases: databases }
    }

    fn serve(&self, setup: &str, flags: &[&str]) -> Remote {
        Remote::spawn(under(setup, self.folder.path(), &["endpoint", "--port", "0"]).args(flags))
    }
}

#[test]
fn joins_sorts_and_groups_spill() {
    let small = Small::new();
    let endpoint = small.serve("true", &[]);
    let mut ids: Vec<String> = (1..=ROWS).map(|id| id.to_string()).collect();
    ids.sort_by(|a, b| b.cmp(a));
    let line = |id: &String| format!("{id},{}\n", 2 * id.parse::<usize>().unwrap());
    assert!(endpoint.ask(SORTED).unwrap() == ids.iter().map(line).collect::<String>());
    for (pattern, total) in [
        // The even rows of `a` have a partner.
        (
            "?s :a ?v OPTIONAL { ?t :b ?v ; :b_text ?y } FILTER (!BOUND(?y) || STRLEN(?y) < 9)",
            sum(ROWS) - 2 * sum(ROWS / 2),
        ),
        (
            "?s :a ?v ; :a_text ?x FILTER NOT EXISTS { ?t :b_text ?x ; :b ?w FILTER (?w > 20) }",
            sum(10),
        ),
        ("?s :a ?v ; :a_text ?x FILTER (?v = 1 || !EXISTS { [] :b_text ?x })", 1),
        ("{ SELECT DISTINCT ?x { [] :a_text|:b_text ?x } } BIND (1 AS ?v)", ROWS),
        ("SELECT (COUNT(*) AS ?v) { [] :a_text|:b_text ?x } GROUP BY ?x", 2 * ROWS),
    ] {
        let answer = endpoint.ask(&format!("SELECT (SUM(?v) AS ?n) {{ {pattern} }}"));
        assert_eq!(answer, Ok(format!("{total}\n")), "{pattern}");
    }
    eventually("all is given back", || {
        endpoint.metric("memory_bytes") + endpoint.metric("disk_bytes") == 0
    });
}

#[test]
fn construct_spills_and_gives_each_triple_once() {
    let small = Small::new();
    // The even numbers up to `ROWS` come from both sources.
    let query = "CONSTRUCT { :s :p ?v } { { [] :a ?v } UNION { [] :b ?v } }";
    let arguments = ["query", "-e", query, "-f", "ntriples", "--set", "limits.memory=4MiB"];
    let triples = capped(small.folder.path(), &arguments).unwrap();
    let distinct: HashSet<&str> = triples.lines().collect();
    assert_eq!((triples.lines().count(), distinct.len()), (ROWS * 3 / 2, ROWS * 3 / 2));
}

#[test]
fn a_sort_that_nearly_fits_has_room_to_merge() {
    let small = Small::new();
    let query = "SELECT ?v { ?s :a ?v ; :a_text ?x FILTER (?v <= 50000) } ORDER BY DESC(?v) ?x";
    for limit in [12, 16, 20, 24] {
        let limit = format!("limits.memory={limit}MiB");
        let arguments =
            ["query", "-e", query, "-f", "csv", "--set", "planner.pushdown=false", "--set", &limit];
        let rows = capped(small.folder.path(), &arguments).unwrap();
        assert_eq!((rows.lines().count(), rows.lines().last()), (50_001, Some("1")), "{limit}");
    }
}

#[test]
fn many_sorts_at_once_wait_for_memory() {
    let small = Small::new();
    let settings = ["--set", "planner.pushdown=false", "--set", "limits.memory=32MiB"];
    let endpoint = small.serve("true", &settings);
    let query = "SELECT ?v { ?s :a ?v ; :a_text ?x FILTER (?v <= 50000) } ORDER BY DESC(?v) ?x";
    let expected: String = (1..=50_000).rev().map(|id| format!("{id}\n")).collect();
    for answer in block_on(futures::future::join_all((0..12).map(|_| endpoint.csv(query)))) {
        assert!(answer.unwrap() == expected);
    }
    eventually("all is given back", || endpoint.metric("memory_bytes") == 0);
}

#[test]
fn many_sorted_joins_across_sources_wait_for_memory() {
    let small = Small::new();
    let endpoint = small.serve("true", &["--set", "limits.memory=32MiB"]);
    let query = "SELECT ?v { ?s :a ?v ; :a_text ?x ; :b_text ?y FILTER (?v <= 15000) }
        ORDER BY DESC(?v) ?x ?y";
    let expected: String = (1..=15_000).rev().map(|id| format!("{id}\n")).collect();
    for answer in block_on(futures::future::join_all((0..12).map(|_| endpoint.csv(query)))) {
        assert!(answer.unwrap() == expected);
    }
}

#[test]
fn a_greedy_query_fails_alone() {
    let small = Small::new();
    let endpoint = small.serve("true", &[]);
    let greedy = async |query: &str| refusal(endpoint.csv(query).await, ["limits.memory"]).unwrap();
    let modest = async {
        for id in 1..=30 {
            let query = format!("SELECT DISTINCT ?v {{ :{id} :a|:b ?v }} ORDER BY ?v");
            assert_eq!(endpoint.csv(&query).await, Ok(format!("{id}\n{}\n", 2 * id)));
        }
    };
    block_on(async {
        futures::join!(
            greedy("SELECT (COUNT(*) AS ?n) { ?s :next+ ?o }"),
            greedy("SELECT (GROUP_CONCAT(?x) AS ?all) { [] :a_text|:b_text ?x }"),
            modest,
        )
    });
    eventually("all is given back", || endpoint.metric("memory_bytes") == 0);
}

#[test]
fn a_full_disk() {
    let small = Small::new();
    // No file may be larger than 512 KiB.
    let full = "trap '' XFSZ; ulimit -f 1024";
    let temporary = tempfile::tempdir().unwrap();
    let there = format!("export TMPDIR='{}'", temporary.path().display());
    let files = || {
        let folders = std::fs::read_dir(temporary.path()).unwrap();
        folders.map(|it| std::fs::read_dir(it.unwrap().path()).unwrap().count()).sum::<usize>()
    };
    for (endpoint, word) in [
        (small.serve(&format!("{there}; {full}"), &[]), "temporary files"),
        (small.serve(&there, &["--set", "limits.disk=4MiB"]), "limits.disk"),
    ] {
        refusal(endpoint.ask(SORTED), ["500", word]).unwrap();
        assert_eq!(endpoint.ask("SELECT ?v { :7 :b ?v }").unwrap(), "14\n");
        eventually("the files are gone", || files() == 0);
    }
    let all = ["query", "-e", "SELECT * { ?s :a_text ?x }", "-o"];
    for target in ["out.csv", "/dev/full"] {
        let output = under(full, small.folder.path(), &all).arg(target).output().unwrap();
        assert_eq!(output.status.code(), Some(1));
        assert!(String::from_utf8_lossy(&output.stderr).contains("cannot write the answer"));
    }
    assert!(!small.folder.path().join("out.csv").exists());
}
