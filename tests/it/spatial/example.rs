//! `examples/places`, through the command line.

use std::path::PathBuf;

use crate::support::command::run;

#[test]
fn the_queries_give_the_answers_that_the_manual_shows() {
    let example = PathBuf::from_iter([env!("CARGO_MANIFEST_DIR"), "examples", "places"]);
    for (name, expected) in [
        ("fountains-by-park", "park,fountains\nHarbour Green,1\nMill Park,2\n"),
        ("nearest", "name,metres\nHeron,129\nOld Pump,197\nPond Jet,452\n"),
        ("areas", "park,hectares\nMill Park,41\nHarbour Green,15\n"),
    ] {
        let query = ["query", "-q", &format!("queries/{name}.rq"), "-f", "csv"];
        assert_eq!(run(&example, &query), (0, expected.to_owned(), String::new()), "{name}");
    }
}
