//! Classic mode's store on disk.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tempfile::TempDir;

use crate::support::answer::Literals;
use crate::support::command::{ontolake, run};
use crate::support::engine::{Engine, Setup};
use crate::support::{entries, read, write};

const COUNT: [&str; 5] = ["query", "-f", "csv", "-e", "SELECT (COUNT(*) AS ?n) { ?x a :Thing }"];

/// A project whose source counts up to `limit.last`.
fn project(last: u64) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let project = "ontology = 'o.ttl'\nreasoning = { mode = 'classic', store = 'store' }\n\
                   [sources.db]\nurl = 'sqlite:db.sql'\nmappings = 'm.obda'";
    write(&folder, "ontolake.toml", project);
    let below = |class| {
        format!(
            "<http://x/{class}> <http://www.w3.org/2000/01/rdf-schema#subClassOf> <http://x/Thing> .\n"
        )
    };
    let classes = ["C0", "C1", "C2", "C3", "C4", "C5"];
    write(&folder, "o.ttl", &classes.map(below).concat());
    let mapping = "[PrefixDeclaration]\n: http://x/\n\n[MappingDeclaration] @collection [[\n\
                   mappingId m\ntarget :i{n} a :C{kind} , :C{kind}x .\nsource SELECT n, n % 6 AS kind FROM number\n]]";
    write(&folder, "m.obda", mapping);
    fill(folder.path(), last);
    folder
}

fn fill(folder: &Path, last: u64) {
    let rows = format!(
        "WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c WHERE n < {last}) SELECT n FROM c"
    );
    write(
        folder,
        "db.sql",
        &format!("CREATE TABLE number (n INTEGER PRIMARY KEY); INSERT INTO number {rows};"),
    );
}

fn data_files(folder: &Path) -> Vec<PathBuf> {
    let mut files = entries(folder.join("store"));
    files.retain(|path| path.extension().is_some_and(|it| it == "sqlite"));
    files
}

#[track_caller]
fn count(folder: &Path) -> u64 {
    let (status, rows, messages) = run(folder, &COUNT);
    assert_eq!(status, 0, "{messages}");
    rows.lines().nth(1).unwrap().parse().unwrap()
}

#[test]
fn a_store_changes_only_when_it_is_refreshed() {
    let folder = project(12);
    let folder = folder.path();
    assert_eq!(count(folder), 12);
    fill(folder, 20);
    assert_eq!(count(folder), 12);
    assert_eq!(run(folder, &["refresh"]).0, 0);
    assert_eq!((count(folder), data_files(folder).len()), (20, 1));

    fs::remove_file(folder.join("db.sql")).unwrap();
    fs::remove_file(folder.join("m.obda")).unwrap();
    assert_ne!(run(folder, &["refresh"]).0, 0);
    assert_eq!((count(folder), data_files(folder).len()), (20, 1));
}

#[test]
fn a_hierarchy_is_one_range_and_nothing_inferred_is_kept() {
    let folder = project(12);
    let (_, plan, _) = run(folder.path(), &["explain", "-e", "SELECT ?x { ?x a :Thing }"]);
    assert!(plan.contains(">=") && !plan.contains("UNION") && !plan.contains(" OR "), "{plan}");
    write(
        &folder,
        "o.ttl",
        "<http://x/C1> <http://www.w3.org/2000/01/rdf-schema#subClassOf> <http://x/Thing> .",
    );
    assert_eq!(count(folder.path()), 2);
}

#[test]
fn a_killed_refresh_leaves_the_old_store_whole() {
    let folder = project(12);
    let folder = folder.path();
    assert_eq!(count(folder), 12);
    fill(folder, 1_000_000);
    let mut refresh = ontolake(folder, &["refresh"]).spawn().unwrap();
    while data_files(folder).len() < 2 {
        assert!(refresh.try_wait().unwrap().is_none(), "the refresh ended before it was killed");
        std::thread::sleep(Duration::from_millis(5));
    }
    refresh.kill().unwrap();
    assert!(!refresh.wait().unwrap().success());
    assert_eq!(count(folder), 12);

    fill(folder, 7);
    assert_eq!(run(folder, &["refresh"]).0, 0);
    assert_eq!((count(folder), data_files(folder).len()), (7, 1));
}

#[test]
fn a_later_format_or_a_damaged_store_is_refused_and_left_alone() {
    let folder = project(12);
    let (folder, manifest) = (folder.path(), folder.path().join("store/store.json"));
    assert_eq!(count(folder), 12);
    let whole = read(&manifest);
    for (text, cause) in [
        (whole.replace("\"format\": 1", "\"format\": 99"), "format 99"),
        (whole[..40].to_owned(), "EOF"),
    ] {
        fs::write(&manifest, &text).unwrap();
        let (status, _, messages) = run(folder, &COUNT);
        assert!(
            status == 1 && messages.contains("store.json") && messages.contains(cause),
            "{messages}"
        );
        assert_eq!(read(&manifest), text);
    }
}

/// `tests/stores/N` holds `facts.trig` as format N stored it, and is never written again.
#[test]
fn every_format_opens_whole() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stores");
    let facts = Setup { facts: vec![root.join("facts.trig")], ..Setup::default() };
    let expected = Engine::load(facts.clone()).unwrap().materialize().unwrap();
    let mut fresh = facts;
    fresh.set("reasoning.mode", "classic");
    let kept = entries(&root).into_iter().filter(|path| path.is_dir()).map(|store| {
        let mut setup = Setup::default();
        setup.set("reasoning.mode", "classic");
        setup.set("reasoning.store", store.display());
        setup
    });
    let setups: Vec<Setup> = kept.chain([fresh]).collect();
    assert!(setups.len() > 1);
    for setup in setups {
        let graph = Engine::load(setup).unwrap().materialize().unwrap();
        graph.same_as(&expected, Literals::Exact).unwrap();
    }
}
