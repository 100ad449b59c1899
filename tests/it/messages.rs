//! How warnings reach the user, and what `validate` and `explain` say of a mistake.

use serde_json::Value;
use tempfile::TempDir;

use crate::support::command::run;
use crate::support::endpoint::Remote;
use crate::support::{block_on, write};

const PROJECT: &str =
    "ontology = 'shop.ttl'\n[sources.shop]\nurl = 'sqlite:shop.sql'\nmappings = 'shop.obda'";
const MAPPING: &str = "[PrefixDeclaration]\n: http://x/\n\n[MappingDeclaration] @collection [[
mappingId customers
target :customer/{id} a :Customer ; :name {name} .
source SELECT * FROM customer

mappingId sales
target :sale/{id} :buyer :customer/{customer} ; :soldAt {at} .
source SELECT * FROM sale
]]";
const ONTOLOGY: &str = "PREFIX : <http://x/> PREFIX owl: <http://www.w3.org/2002/07/owl#>
    :Customer a owl:Class . :Vendor a owl:Class . :buyer a owl:ObjectProperty .
    :name a owl:DatatypeProperty . :soldAt a owl:DatatypeProperty .";
const MISSPELT: &str = "SELECT ?n {\n  ?c :nmae ?n }";

fn shop() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let script = "CREATE TABLE customer (id INTEGER PRIMARY KEY, name TEXT);
        CREATE TABLE sale (id INTEGER PRIMARY KEY, customer INTEGER, at TIMESTAMP);
        INSERT INTO customer VALUES (1, 'Moss');
        INSERT INTO sale VALUES (1, 1, '2024-03-09 08:05:00');";
    let files = [("shop.sql", script), ("shop.obda", MAPPING), ("shop.ttl", ONTOLOGY)];
    for (name, text) in files.into_iter().chain([("ontolake.toml", PROJECT)]) {
        write(&folder, name, text);
    }
    folder
}

fn explained(folder: &TempDir, flags: &[&str]) -> (i32, Value) {
    let (status, output, _) = run(folder.path(), &[&["explain", "-f", "json"], flags].concat());
    (status, serde_json::from_str(&output).unwrap())
}

#[test]
fn a_warning_fails_a_command_only_if_it_is_strict() {
    let folder = shop();
    let expected = "\
warning: nothing maps the property `:nmae`
 --> query:2:6
  |
2 |   ?c :nmae ?n }
  |      ^^^^^ did you mean `:name`?

";
    assert_eq!(run(folder.path(), &["query", "-e", MISSPELT]), (0, "n\n".into(), expected.into()));
    let (status, output, messages) = run(folder.path(), &["query", "--strict", "-e", MISSPELT]);
    assert!(status == 1 && output == "n\n" && messages.starts_with(expected), "{messages}");
    let right = MISSPELT.replace("nmae", "name");
    assert_eq!(run(folder.path(), &["query", "--strict", "-e", &right]).0, 0);
}

#[test]
fn each_response_has_at_most_ten_warnings() {
    let folder = shop();
    let remote = Remote::start(&folder, PROJECT);
    let headers = |query: &str| {
        let response = block_on(async { remote.request(query).send().await }).unwrap();
        let values = response.headers().get_all("ontolake-warning").into_iter();
        Vec::from_iter(values.map(|value| value.to_str().unwrap().to_owned()))
    };
    // The second request is answered from the plan cache.
    for _ in 0..2 {
        let expected = "2:6: nothing maps the property `:nmae`; did you mean `:name`?";
        assert_eq!(headers(MISSPELT), [expected.replace(' ', "%20")]);
    }
    let many: String = (0..15).map(|at| format!("?c :é{at}{} ?n . ", "a".repeat(900))).collect();
    let found = headers(&format!("ASK {{ {many} }}"));
    assert!(found.len() == 10 && found.iter().all(|it| it.len() < 400 && it.contains("%C3%A9")));
    assert!(headers("ASK { ?c :name ?n }").is_empty());
}

#[test]
fn explain_says_why_an_answer_is_empty() {
    let folder = shop();
    let reasons = |flags: &[&str]| explained(&folder, flags).1["empty"].to_string();
    let (_, output) = explained(&folder, &["-e", MISSPELT]);
    let warning = &output["warnings"][0];
    assert_eq!([&warning["line"], &warning["column"], &warning["length"]], [2, 6, 5]);
    for (query, reason) in [
        ("ASK { ?v a :Vendor }", "no mapping or fact gives it a triple"),
        ("ASK { ?s :buyer ?c . ?s :name ?n }", "`:sale/{id}` (from mapping `sales`)"),
        ("ASK { ?s :soldAt ?t FILTER (?t > '2024-01-01'^^xsd:date) }", "2024-01-01T00:00:00"),
        ("ASK { ?c :name ?n FILTER (1 > 2) }", "whatever the data"),
    ] {
        assert!(reasons(&["-e", query]).contains(reason), "{}", reasons(&["-e", query]));
    }
    let nobody = "SELECT ?c { ?c :name 'Reed' OPTIONAL { ?c :nmae ?n } }";
    assert_eq!(reasons(&["-e", nobody]), "null");
    assert_eq!(reasons(&["-e", nobody, "--analyze"]), r#"["`shop` sent no row"]"#);
}

#[test]
fn analyze_gives_what_it_has_at_the_time_out() {
    let numbers: String = (0..200).map(|number| format!("{number} ")).collect();
    let values = ["a", "b", "c", "d", "e"].map(|name| format!("VALUES ?{name} {{ {numbers} }}"));
    let query = format!("SELECT * {{ {} }}", values.concat());
    let flags = ["--analyze", "--set", "limits.timeout=2s", "-e", &query];
    let (status, output) = explained(&shop(), &flags);
    assert!(status == 1 && output["timed_out"] == true && output["empty"].is_null(), "{output}");
    assert!(output["operators"].is_array(), "{output}");
}

#[test]
fn validate_finds_slips_in_a_mapping() {
    let folder = shop();
    let validated = |right: &str, wrong: &str| {
        write(&folder, "shop.obda", &MAPPING.replace(right, wrong));
        let (status, _, messages) = run(folder.path(), &["validate", "--strict"]);
        assert_eq!(status, i32::from(messages.contains("warning:")), "{messages}");
        messages
    };
    assert_eq!(validated(":name", "<http://other.example/name>"), "The inputs are valid.\n");
    for (right, wrong, words) in [
        (":Customer", ":Custmer", ["does not declare the class `:Custmer`", "mean `:Customer`?"]),
        (":name", "<https://x/name>", ["the property `<https://x/name>`", "mean `:name`?"]),
        ("r/{customer}", "r/{customer}/", ["`:customer/{customer}/` of mapping `sales`", "{id}`"]),
        (
            ":customer/{c",
            ":Customer/{c",
            ["`:Customer/{customer}` of mapping `sales`", "never joins"],
        ),
    ] {
        let messages = validated(right, wrong);
        assert!(words.iter().all(|word| messages.contains(word)), "{messages}");
    }
    let shape = "[] <http://www.w3.org/ns/shacl#targetClass> :Customer .";
    write(&folder, "shop.ttl", &format!("{ONTOLOGY} {shape}"));
    assert!(validated("]]", "]]").contains("SHACL shapes are not checked"));
}

#[test]
fn an_ontology_alone_adds_to_the_project_and_facts_say_that_they_do_not() {
    let folder = shop();
    let axiom =
        "<http://x/Customer> <http://www.w3.org/2000/01/rdf-schema#subClassOf> <x:Person> .";
    write(&folder, "more.ttl", axiom);
    let ask =
        |flag| run(folder.path(), &["query", flag, "more.ttl", "-e", "ASK { ?c a <x:Person> }"]);
    assert_eq!(ask("-t"), (0, "true\n".into(), String::new()));
    assert!(ask("-a").2.contains("`ontolake.toml` is not read"));
}

#[test]
fn help_lists_the_formats_that_a_command_writes() {
    let folder = shop();
    let lists = |command| {
        let help = run(folder.path(), &[command, "--help"]).1;
        let formats =
            help.split_once("[possible values: table").unwrap().1.split_once(']').unwrap().0;
        ["parquet", "nquads"].map(|format| formats.contains(format))
    };
    assert_eq!(
        ["query", "sql", "materialize"].map(lists),
        [[true, true], [true, false], [false, true]]
    );
}

#[test]
fn unnamed_individuals_cause_no_false_warning() {
    let folder = tempfile::tempdir().unwrap();
    let ontology = "PREFIX : <x:> PREFIX owl: <http://www.w3.org/2002/07/owl#>
        :Employee <http://www.w3.org/2000/01/rdf-schema#subClassOf>
            [ a owl:Restriction ; owl:onProperty :worksFor ; owl:someValuesFrom :Firm ] .
        :ann a :Employee .";
    for facts in ["", ":bob :worksFor :acme ."] {
        write(&folder, "work.ttl", &format!("{ontology} {facts}"));
        let query = "ASK { :ann :worksFor [ a :Firm ] }";
        let flags = ["query", "-t", "work.ttl", "--set", "reasoning.existential=true", "-e", query];
        assert_eq!(run(folder.path(), &flags), (0, "true\n".into(), String::new()));
    }
}
