//! The warnings that the public benchmarks' queries get, and the errors for slips in them.

use ontolake::{Graph, Project, Query};

use super::bsbm::with_constants;
use crate::support::database::System;
use crate::support::engine::Engine;
use crate::support::random::Random;
use crate::support::workload::Workload;
use crate::support::{block_on, entries, read, say, shared};

/// The queries that have a mistake, each with the start of what its warnings say.
const MISTAKEN: &[(&str, &str)] = &[
    ("gtfs/q10", "`\"00:30:00\"` is no valid xsd:duration"),
    ("gtfs/q10", "`?departureTime` is an xsd:string and"),
    ("bsbm/Q3", "`?date` is an xsd:dateTime and"),
    ("bsbm/Q8", "nothing binds `?id`"),
    ("bsbm/Q9", "nothing binds `?id`"),
    ("bsbm/Q10", "nothing binds `?id`"),
];

fn explore_queries() -> Vec<(String, String)> {
    let text = |number| read(shared(&format!("corpus/bsbm/queries/explore/query{number}.txt")));
    (1..=12).map(|number| (format!("explore{number}"), with_constants(&text(number)))).collect()
}

#[test]
#[ignore = "needs the corpus and PostgreSQL"]
fn only_the_mistaken_queries_get_warnings() {
    let mut found = Vec::new();
    for workload in
        [Workload::lubm(System::Postgres), Workload::gtfs(), Workload::npd(), Workload::bsbm()]
    {
        let engine = Engine::load(workload.setup()).unwrap();
        let more = if workload.name == "bsbm" { explore_queries() } else { Vec::new() };
        for (name, query) in workload.queries().into_iter().chain(more) {
            for warning in engine.explain(&query).unwrap().warnings() {
                found.push((format!("{}/{name}", workload.name), warning.message()));
            }
        }
    }
    let is = |(name, message): &(String, String), (own, start): &(&str, &str)| {
        name == own && message.starts_with(start)
    };
    let unknown = Vec::from_iter(found.iter().filter(|it| !MISTAKEN.iter().any(|own| is(it, own))));
    assert!(unknown.is_empty(), "{unknown:#?}");
    let missed = Vec::from_iter(MISTAKEN.iter().filter(|own| !found.iter().any(|it| is(it, own))));
    assert!(missed.is_empty(), "{missed:#?}");
}

fn query_texts() -> Vec<String> {
    let folders =
        ["lubm/ontop-test", "gtfs/queries/original", "npd/queries", "bsbm/queries/optional"];
    let files = folders.into_iter().flat_map(|it| entries(shared(&format!("corpus/{it}"))));
    let files =
        files.filter(|path| path.extension().is_some_and(|it| it == "rq" || it == "sparql"));
    let tpch = read(shared("corpus/tpch/queries.txt"));
    let tpch = tpch.split("\n## ").skip(1).map(|entry| {
        let sparql = entry.split_once('\n').unwrap().1.split_once("\n----\n").unwrap().0;
        format!("PREFIX : <x:>\n{sparql}\n")
    });
    let all = files.map(read).chain(tpch).chain(explore_queries().into_iter().map(|it| it.1));
    // Comments go, so that a slip is always in the query itself.
    let code = |line: &str| format!("{}\n", if line.trim().starts_with('#') { "" } else { line });
    all.map(|text| text.lines().map(code).collect()).collect()
}

/// Finds the ranges of the words, strings and punctuation of a query.
fn tokens(text: &str) -> Vec<std::ops::Range<usize>> {
    let (mut tokens, mut at) = (Vec::new(), 0);
    while let Some(start) = text[at..].find(|c: char| !c.is_whitespace()).map(|it| at + it) {
        let (rest, is_word) = (&text[start..], |c: char| c.is_alphanumeric() || "?:_-".contains(c));
        let closed =
            |end: char| rest[1..].find([end, '\n']).filter(|it| rest[1 + it..].starts_with(end));
        let length = match rest.chars().next().unwrap() {
            quote @ ('"' | '\'') => closed(quote).map(|it| it + 2),
            '<' if rest.starts_with("<http") => closed('>').map(|it| it + 2),
            first if is_word(first) => rest.find(|c| !is_word(c)),
            _ => None,
        };
        at = start + length.unwrap_or(rest.ceil_char_boundary(1));
        tokens.push(start..at);
    }
    tokens
}

/// Follows a message's advice, if it is an edit. `place` is the range that the message marks.
fn mended(text: &str, place: std::ops::Range<usize>, message: &str) -> Option<String> {
    let quoted = |start: &str| Some(message.split_once(start)?.1.split_once('`')?.0);
    let (range, new) = if let Some(word) = quoted("did you mean `").filter(|it| !it.ends_with(':'))
    {
        (place, word)
    } else if let Some(word) = quoted("put `") {
        (place.end..place.end, word)
    } else if message.contains("` is missing") {
        (place.start..place.start, quoted("SPARQL: `")?)
    } else {
        (place, message.contains("remove it").then_some("")?)
    };
    Some(format!("{} {new} {}", &text[..range.start], &text[range.end..]))
}

#[test]
#[ignore = "needs the corpus"]
fn a_slip_is_reported_on_its_line_with_a_true_hint() {
    let graph = block_on(Graph::load(Project::new())).unwrap();
    let refusal = |text: &str| {
        let error = block_on(graph.explain(Query::new(text))).err()?.to_string();
        error.contains("--> query:").then_some(error)
    };
    let texts = Vec::from_iter(query_texts().into_iter().filter(|text| refusal(text).is_none()));
    assert!(texts.len() > 100, "{}", texts.len());
    let (mut random, mut slips, mut placed, mut mends) = (Random::new([0; 4]), 0, 0, 0);
    while slips < 200 {
        let text = random.pick(&texts);
        let all = tokens(&text);
        let at = random.below(all.len());
        let (range, mut slip) = (all[at].clone(), text.clone());
        let own = &text[range.clone()];
        let letter = own.floor_char_boundary(random.below(own.len()));
        let new = match random.below(4) {
            0 => String::new(),
            1 => format!("{own} {own}"),
            2 => own.char_indices().filter(|it| it.0 != letter).map(|it| it.1).collect(),
            _ => format!(" {} ", &text[random.pick(&all)]),
        };
        slip.replace_range(range.clone(), &new);
        let Some(message) = refusal(&slip) else { continue };
        slips += 1;
        let mut position = message.split_once("--> query:").unwrap().1.split([':', '\n']);
        let [line, column] = [(); 2].map(|()| position.next().unwrap().parse::<usize>().unwrap());
        let line_of = |offset: usize| text[..offset].matches('\n').count() + 1;
        let next = all.get(at + 1).unwrap_or(&range);
        placed += usize::from([range.start, next.start].map(line_of).contains(&line));
        let start = ontolake_catalog::edit::offset_of(&slip, line, column);
        let marks = message.lines().find(|it| it.trim_start_matches([' ', '|']).starts_with('^'));
        let length = marks.unwrap().trim_start_matches([' ', '|']).split(' ').next().unwrap().len();
        if let Some(mended) = mended(&slip, start..slip.len().min(start + length), &message) {
            mends += 1;
            assert_eq!(refusal(&mended), None, "after following\n{message}");
        }
    }
    say(&format!(
        "slips: {placed} of {slips} are placed on their line; {mends} hints were followed"
    ));
    assert!(placed >= 180 && mends > 20);
}
