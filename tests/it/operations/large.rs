//! Below the limits, large generated input works.

use super::capped;
use crate::support::database::{Database, System, on_each_system};
use crate::support::numbers::{fill, source, sum};
use crate::support::write;

on_each_system!(run);

fn run(system: System) {
    let mut database = Database::scratch(system);
    let folder = tempfile::tempdir().unwrap();
    fill(&mut database, 3000, 1, 0);
    let level = |at: usize| {
        format!("<x:C{at}> <http://www.w3.org/2000/01/rdf-schema#subClassOf> <x:C{}> .\n", at + 1)
    };
    let base = "<http://e/a> <http://www.w3.org/2000/01/rdf-schema#domain> <x:C0> .\n";
    write(&folder, "o.ttl", &((0..1000).map(level).collect::<String>() + base));
    write(
        &folder,
        "ontolake.toml",
        &format!("ontology = 'o.ttl'\n{}", source(&folder, "a", &database.url)),
    );
    let total = |pattern: String| {
        write(&folder, "q.rq", &format!("SELECT (SUM(?v) AS ?n) {{ {pattern} }}"));
        let answer = capped(folder.path(), &["query", "-q", "q.rq"]);
        answer.unwrap().trim_start_matches("n\n").trim().parse::<usize>().unwrap()
    };
    let list = |count: usize, item: fn(usize) -> String, between: &str| {
        (1..=count).map(|at| item(2 * at)).collect::<Vec<_>>().join(between)
    };
    let evens = 2 * sum(1500);
    let rows = list(20_000, |id| format!("(:{id} 'n{id}')"), " ");
    assert_eq!(total(format!("VALUES (?s ?name) {{ {rows} }} ?s :a ?v")), evens);
    let branch = |id| format!("{{ :{id} :a ?v ; :a_text ?t FILTER (?t != 'n{id}') }}");
    assert_eq!(total(list(1000, branch, " UNION ")), 2 * sum(1000));
    // PostgreSQL and MySQL take 65,535 parameters, and SQLite half as many.
    assert_eq!(
        total(format!("?s :a ?v FILTER (?v IN ({}))", list(70_000, |v| v.to_string(), ","))),
        evens
    );
    let texts = list(70_000, |v| format!("'{v}'"), ",");
    assert_eq!(total(format!("?s :a ?v ; :a_text ?t FILTER (?t IN ({texts}))")), evens);
    assert_eq!(
        total(format!("?s :a ?v FILTER ({})", list(2000, |v| format!("?v = {v}"), " || "))),
        evens
    );
    assert_eq!(total("?s :a ?v ; a <x:C1000>".to_owned()), sum(3000));
}
