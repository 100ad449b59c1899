//! Holds snapshots of the messages for syntax errors. `UPDATE_EXPECT=1` rewrites them.

use expect_test::expect_file;
use ontolake_catalog::limits::Limits;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::*;
use crate::parse::parse;

/// It uses every rule of the grammar that the checker has.
const VALID: &str = r#"BASE <x://h/> PREFIX p: <p#>
SELECT DISTINCT ?a (COUNT(DISTINCT *) AS ?n) (GROUP_CONCAT(?b ; SEPARATOR = ', ') AS ?all) ?k
FROM <g> FROM NAMED p:g
WHERE {
  ?a a :C ; :p ?b , "x\n"@en , """y
  """^^xsd:string , -1.5 , true ; ; ^:q/(:r|!(:s|^a))* [ :t ( 1 _:b () ) ] .
  [ :u [] ] . ( ?a ) :v+ +1 .
  OPTIONAL { ?a ?p ?c FILTER NOT EXISTS { ?c :w? ?a } } .
  { ?a :x 1 } UNION { SELECT * { ?a :y ?d } LIMIT 1 } MINUS { ?a :z 2 }
  GRAPH ?g { ?a :p ?e } SERVICE SILENT <s> { } LATERAL { ?a :p ?f }
  BIND(IF(!BOUND(?c) || ?b NOT IN (1, 2) && -?b * 2 <= 3, NOW(), xsd:date(?b)) AS ?h)
  VALUES ?i { :a 1 UNDEF } VALUES (?j ?l) { (:a 'b') }
  FILTER REGEX(?b, "a\\d") FILTER (?b IN ())
}
GROUP BY ?a (STR(?b) AS ?k) LANG(?b) HAVING (PERCENTILE(?b, 0.9) > MEDIAN(DISTINCT ?b))
ORDER BY DESC(?n) ?a (?k) OFFSET 1 LIMIT 2 VALUES ?m { 1 }"#;

const MISTAKES: &[&str] = &[
    "SELECT ?n {\n  ?c a :Customer\n  ?c :name ?n\n}",
    "SELECT ?n {\n  ?c a :Customer\n     :name ?n\n}",
    "SELECT ?n {\n  ?c :name ?n\nORDER BY ?n",
    "SELECT ?n {\n  OPTIONAL { ?c :name ?n .\n}\n",
    "SELECT ?n {\n  ?c :age ?n FILTER (?n > (5 + 1)\n}",
    "SELECT ?n { ?c :age ?n FILTER (?n > 5)) }",
    "SELECT ?n { ?c :age ?n FILTR (?n > 5) }",
    "SELECT ?n { ?c :age ?n } LIMT 10",
    "SELCT ?n { ?c :age ?n }",
    "SELECT ?n { ?c A :Customer }",
    "SELECT ?n { ?c :age ?n FILTER (STRLN(?n) > 5) }",
    "SELECT ?n { ?c :age ?n FILTER (?n > 5 AND ?n < 9) }",
    "SELECT ?n { ?c :age ?n FILTER (?n == 5) }",
    "SELECT ?n { ?c :age ?n FILTER (?n 5) }",
    "SELECT ?n { ?c :age . }",
    "SELECT ?n { ?c rdsf:label ?n }",
    "SELECT ?n { ?c foaf:name ?n }",
    "SELECT ?c ?n (COUNT(*) AS ?all) { ?c :name ?n }\nGROUP BY ?c",
    "SELECT * { ?c :name ?n } GROUP BY ?c",
    "SELECT (SUM(?n) AS ?n) { ?c :age ?n } GROUP BY ?n",
    "SELECT ?n { ?c :age ?n BIND (1 AS ?n) }",
    "SELECT COUNT(*) { ?c :age ?n }",
    "SELECT (COUNT(*) ?n) { ?c :age [] }",
    "SELECT ?c, ?n { ?c :age ?n }",
    "SELECT ?c { ?c :age ?n FILTER (COUNT(?n) > 1) }",
    "SELECT ?n { ?c :age ?n } ORDER BY ?n DESC",
    "SELECT ?n { ?c :age ?n } LIMIT 1 ORDER BY ?n",
    "SELECT ?n { ?c :name ?n FILTER CONTAINS(?n) }",
    "SELECT ?n { ?c :name ?n FILTER REGEX(?n, '\\d') }",
    "SELECT ?n { ?c :name \"Ann .\n ?c :city \"Bern\" }",
    "SELECT ?n { :patient/101 :name ?n }",
    "SELECT ?n { <http://e/a b> :name ?n }",
    "SELECT ?n { <ann> :name ?n }",
    "SELECT ?n { VALUES (?c ?n) { (1 2) (3) } }",
    "SELECT (STDEV(?n) AS ?s) { ?c :age ?n }",
    "SELECT ?n { ?c :age ?n LATERAL { BIND (1 AS ?n) } }",
    "SELECT ?n { { _:a :p 1 } { _:a :p ?n } }",
];

fn message(text: &str) -> Option<Diagnostic> {
    let prefixes = [(String::new(), "x:".to_owned())];
    parse(&SourceFile::new("q.rq", text), None, &prefixes, &Limits::DEFAULT).err()
}

fn is_accepted(text: &str) -> bool {
    let file = SourceFile::new("q.rq", text);
    let text = Text { file: &file, unit: Unit::Query, prefixes: vec!["", "xsd"], has_base: false };
    matches!(Checker::new(&text, &joined_tokens(&file.text)).run(), Ok(None))
}

#[test]
fn each_mistake_is_named_at_its_place() {
    let messages = MISTAKES.iter().map(|text| format!("{}\n", message(text).expect(text)));
    expect_file!["messages.txt"].assert_eq(&Vec::from_iter(messages).join("\n"));
}

#[test]
fn the_checker_accepts_each_form() {
    for text in [
        VALID,
        "CONSTRUCT { ?a :p [ :q 1 ] . } FROM :g { ?a :r ?b }",
        "CONSTRUCT WHERE { ?a :p ?b }",
        "DESCRIBE :a ?b",
        "DESCRIBE * { ?a :p ?b }",
        "ASK { ?a :p ?b } GROUP BY ?a HAVING (COUNT(*) > 1)",
    ] {
        assert_eq!(message(text), None, "{text}");
        assert!(is_accepted(text), "{text}");
    }
}

/// Removing, doubling or replacing a token must never leave a refusal without its place.
#[test]
fn the_checker_finds_what_the_parser_refuses() {
    let (tokens, mut random) = (joined_tokens(VALID), StdRng::seed_from_u64(1));
    let mut refused = 0;
    for _ in 0..300 {
        let [token, other] = [(); 2].map(|()| &tokens[random.random_range(0..tokens.len())]);
        let new = ["".into(), format!("{0} {0}", token.text), format!(" {} ", other.text)];
        let mut text = VALID.to_owned();
        text.replace_range(token.range.clone(), &new[random.random_range(0..3)]);
        if let Some(error) = message(&text) {
            refused += 1;
            assert!(error.span.is_some() && !error.message.contains("cannot be read"), "{text}");
        }
    }
    assert!(refused > 200, "{refused}");
}
