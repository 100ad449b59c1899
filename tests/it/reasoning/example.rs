//! `examples/identity`, through the command line.

use std::path::PathBuf;

use crate::support::command::run;

fn example() -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "examples", "identity"].iter().collect()
}

#[test]
fn one_person_is_found_in_both_databases() {
    let query = ["query", "-q", "queries/sport-and-books.rq", "-f", "csv"];
    let rows = "Emil Varga,sailing,Knots for Beginners\nNoor Rahman,rowing,A History of Rowing\n";
    assert_eq!(run(&example(), &query), (0, format!("name,sport,title\n{rows}"), String::new()));
    let unlinked = [&query[..], &["--set", "reasoning.same_as=false"]].concat();
    assert_eq!(run(&example(), &unlinked).1, "name,sport,title\n");
}

#[test]
fn the_contradiction_between_them_is_found() {
    let (status, _, messages) = run(&example(), &["validate", "--data"]);
    assert_eq!(status, 1);
    for part in
        [":Adult and :Child are disjoint", "member:S-07", "`coaches`", "`juniors`", "`cards`"]
    {
        assert!(messages.contains(part), "{messages}");
    }
    assert_eq!(run(&example(), &["validate"]).0, 0);
    assert_eq!(run(&example(), &["validate", "--data", "--set", "reasoning.same_as=false"]).0, 0);
}
