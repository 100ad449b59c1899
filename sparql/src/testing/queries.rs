//! Generates random queries on the tests' graph, each with one right multiset of solutions.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::pick;

/// Lists what a capital letter after `%` can stand for, and how many first choices do not nest.
fn choices(symbol: char) -> (usize, &'static [&'static str]) {
    match symbol {
        'Q' => (
            0,
            &[
                "SELECT ?a ?b ?c ?v ?w { %P }",
                "SELECT ?a ?b ?c ?v ?w { %P %P }",
                "SELECT ?a ?v { %P %P }",
                "SELECT DISTINCT %N %L { %P %P }",
                "SELECT DISTINCT %N { %P %P }",
                "SELECT ?a (%A AS ?w) { %P } GROUP BY ?a",
                "SELECT (%A AS ?w) { %P }",
            ],
        ),
        'P' => (
            2,
            &[
                "%T .",
                "%T . %T .",
                "%P %P",
                "%P OPTIONAL { %P }",
                "%P OPTIONAL { %P FILTER(%C) }",
                "{ %P OPTIONAL { %P } }",
                "{ %P } UNION { %P }",
                "%P MINUS { %P }",
                "{ %P FILTER(%C) }",
                "%P FILTER(%C)",
                "{ SELECT %N (%E AS ?w) { %U } }",
                "{ SELECT DISTINCT %N { %P } }",
                "{ SELECT ?b (COUNT(*) AS ?w) { %U } GROUP BY ?b }",
                "{ SELECT ?a { %P } ORDER BY DESC(?a) LIMIT 2 }",
                "%P VALUES (%N %L) { (:e/1 1) (:d/2 UNDEF) (UNDEF 'a') (:boss 2) }",
                "GRAPH ?c { %T }",
                "GRAPH ?g { %G }",
                "GRAPH <x:g/1> { %G }",
                "%T . :e/1 %R %N .",
                "%N %R :e/2 .",
                "%N ?p %L .",
                "{ %P { SELECT (%E AS ?x) (COALESCE(?b, ?a) AS ?c) { %U } } }",
                "{ SELECT ?v (COUNT(DISTINCT ?a) AS ?w) { %U } GROUP BY ?v HAVING (COUNT(*) > 1) }",
                "%N %R %N .",
            ],
        ),
        'G' => (
            3,
            &[
                "?a :name ?v",
                "?a :knows ?b OPTIONAL { ?b :name ?v }",
                "?a :knows+ ?b",
                "{ %G } UNION { %G }",
                "{ %G } MINUS { %G }",
                "{ %G } FILTER NOT EXISTS { ?b :knows ?a }",
            ],
        ),
        'U' => {
            (1, &["?a :age ?v", "?a :in ?b OPTIONAL { ?b :name ?v }", "?b :knows ?a ; :name ?v"])
        }
        'T' => (
            12,
            &[
                "%N :name %L",
                "%N :age %L",
                "?a :age ?v",
                "?a :in ?b",
                "%N :home %N",
                "%N :knows %N",
                "%N a :Emp",
                "%N a :Dept",
                "%N a %N",
                ":e/1 ?c %L",
                "%N :in :d/1",
                "%N :age 1",
            ],
        ),
        'R' => (
            7,
            &[
                "!(:name|:age)",
                "(:knows/:knows)+",
                ":knows+",
                ":knows*",
                ":knows?",
                "(:knows|^:in)+",
                ":knows/:in",
            ],
        ),
        'C' => (
            8,
            &[
                "BOUND(%L)",
                "!BOUND(%N)",
                "%L > 1",
                "%L = %L",
                "%N != %N",
                "%N NOT IN (:e/1, :d/2)",
                "%N = :e/1",
                "sameTerm(%L, 'a')",
                "%C || %C",
                "%C && %C",
                "!(%C)",
                "%E = %E",
                "EXISTS { %P }",
                "EXISTS { OPTIONAL { %T } FILTER(%C) } && NOT EXISTS { %T OPTIONAL { %T } }",
                "IF(IF(IF(%C, ?v > 1, %C), %C, true), false, true) = true",
                "NOT EXISTS { %T FILTER(%C) }",
                "NOT EXISTS { %T }",
            ],
        ),
        'E' => (
            5,
            &[
                "?v",
                "?v + 1",
                "STR(?a)",
                "2",
                "isIRI(?b)",
                "COALESCE(%E, %E)",
                "IF(?v > 1, %E, %E)",
                "CONCAT(STR(%E), 'x')",
            ],
        ),
        'A' => (
            7,
            &[
                "COUNT(*)",
                "COUNT(DISTINCT *)",
                "COUNT(?v)",
                "COUNT(DISTINCT ?b)",
                "SUM(?v)",
                "SUM(DISTINCT ?v)",
                "MAX(?b)",
                "MIN(?v)",
                "AVG(?v)",
            ],
        ),
        'N' => (6, &["?a", "?a", "?a", "?b", "?b", "?c"]),
        _ => (3, &["?v", "?v", "?x"]),
    }
}

fn expand(symbol: char, depth: usize, random: &mut StdRng) -> String {
    let (leaves, all) = choices(symbol);
    let mut pieces = pick(random, if depth == 0 { &all[..leaves] } else { all }).split('%');
    let mut text = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        text += &expand(char::from(piece.as_bytes()[0]), depth.saturating_sub(1), random);
        text += &piece[1..];
    }
    text
}

pub(crate) fn random_query(seed: u64) -> String {
    let random = &mut StdRng::seed_from_u64(seed);
    let text = expand('Q', random.random_range(1..4), random);
    text.replace(":e/", ":e\\/").replace(":d/", ":d\\/")
}
