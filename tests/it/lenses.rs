//! Lenses and constraints, from their files to answers and SQL.

use std::process::Command;

use ontolake::Source;

use crate::support::database::{Database, System, on_each_system};
use crate::support::elsewhere::duckdb;
use crate::support::engine::{Engine, Setup, refusal};
use crate::support::{entries, obda, read, shared, write};

/// No table has a key.
const TABLES: &str = "
    CREATE TABLE item (sku integer, maker integer, price integer, gone integer);
    CREATE TABLE maker (id integer, town varchar(9), size integer);
    CREATE VIEW stock AS SELECT maker, count(*) AS items, max(price) AS top FROM item GROUP BY maker;
    INSERT INTO item VALUES (1, 7, 10, 1), (1, 7, 12, 0), (2, 7, 5, 0), (3, 8, NULL, 0);
    INSERT INTO maker VALUES (7, 'Oslo', 30), (8, 'Bern', 4);\n";

const LENSES: &str = r#"{"relations": [
    {"name": ["lenses", "cheap"], "type": "BasicLens", "baseRelation": ["lenses", "live"],
     "filterExpression": "price < 10"},
    {"name": ["lenses", "live"], "type": "SQLLens",
     "query": "SELECT sku, maker, price FROM item WHERE gone = 0",
     "uniqueConstraints": {"added": [{"determinants": ["sku"]}]}}]}"#;

const MAPPING: &str = "[PrefixDeclaration]
: http://e/

[MappingDeclaration] @collection [[
target :item/{sku} :price {price} ; :by :maker/{maker} .
source SELECT * FROM lenses.live

target :item/{sku} a :Cheap .
source SELECT sku FROM lenses.cheap

target :maker/{id} :town {town} ; :size {size} .
source SELECT * FROM maker

target :maker/{maker} :items {items} ; :top {top} .
source SELECT * FROM stock

target :maker/{maker} :least {low} ; :live {n} .
source SELECT maker, min(price) AS low, count(*) AS n FROM lenses.live GROUP BY maker
]]";

fn setup(source: Source) -> Setup {
    Setup { sources: vec![source], ..Setup::default() }
}

fn keys_remove_self_joins(system: System) {
    let mut database = Database::scratch(system);
    database.execute(TABLES);
    let folder = tempfile::tempdir().unwrap();
    let source = (database.source("shop").mapping(write(&folder, "m.obda", MAPPING)))
        .lenses(write(&folder, "lenses.json", LENSES))
        .constraints(write(&folder, "keys.txt", "maker:id\n"));
    for (optimize, pushdown) in [(true, true), (true, false), (false, true)] {
        let engine = Engine::load(setup(source.clone()).with_planner(optimize, pushdown)).unwrap();
        for (pattern, table, expected) in [
            ("?i :price ?a ; :by [] BIND(1 AS ?b)", "gone", "5,1 12,1"),
            ("?i a :Cheap ; :price ?a BIND(1 AS ?b)", "gone", "5,1"),
            ("?m :size ?a ; :town ?b", "maker", "4,Bern 30,Oslo"),
            ("?m :items ?a ; :top ?b", "stock", "3,12"),
            ("?m :least ?a ; :live ?b", "gone", "5,2"),
        ] {
            let query = format!("SELECT ?a ?b {{ {pattern} }} ORDER BY ?a");
            let answer = engine.written(&query, "csv").unwrap();
            assert_eq!(answer.lines().skip(1).collect::<Vec<_>>().join(" "), expected, "{query}");
            if optimize && pushdown {
                let sql = engine.statements(&query).unwrap().concat();
                assert_eq!(sql.matches(table).count(), 1, "{query}\n{sql}");
                assert!(!sql.contains("DISTINCT"), "{query}\n{sql}");
            }
        }
    }
}

on_each_system!(keys_remove_self_joins);

#[test]
fn the_flags_and_the_project_file_name_the_same_files() {
    let folder = tempfile::tempdir().unwrap();
    let project = "[sources.shop]\nurl = 'sqlite:db.sql'\nmappings = 'm.obda'\n\
                   lenses = 'l.json'\nconstraints = ['c.txt']\n";
    let files = [("db.sql", TABLES), ("m.obda", MAPPING), ("l.json", LENSES), ("p.toml", project)];
    for (name, text) in files.into_iter().chain([("c.txt", "makr:id")]) {
        write(&folder, name, text);
    }
    for inputs in ["--project p.toml", "-m m.obda -l l.json -c c.txt --db-url sqlite:db.sql"] {
        let mut command = Command::new(env!("CARGO_BIN_EXE_ontolake"));
        command.current_dir(&folder).args(["query", "-e", "SELECT ?i { ?i a :Cheap }"]);
        let output = command.args(inputs.split(' ')).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert_eq!(String::from_utf8_lossy(&output.stdout), "i\r\nhttp://e/item/2\r\n", "{said}");
        assert!(said.contains("c.txt:1:1") && said.contains("did you mean `maker`?"), "{said}");
    }
}

#[test]
fn r2rml_names_and_joins_lenses() {
    let mapping = r#"@prefix rr: <http://www.w3.org/ns/r2rml#> . @prefix : <http://e/> .
        :Live rr:logicalTable [ rr:tableName "lenses.live" ] ;
            rr:subjectMap [ rr:template "http://e/item/{sku}" ] .
        :Cheap rr:logicalTable [ rr:tableName "lenses.cheap" ] ;
            rr:subjectMap [ rr:template "http://e/cheap/{sku}" ] ;
            rr:predicateObjectMap [ rr:predicate :beside ; rr:objectMap [
                rr:parentTriplesMap :Live ; rr:joinCondition [ rr:child "maker" ; rr:parent "maker" ] ] ] ."#;
    let folder = tempfile::tempdir().unwrap();
    let url = format!("sqlite:{}", write(&folder, "db.sql", TABLES).display());
    let source = Source::new("shop", url)
        .mapping(write(&folder, "m.ttl", mapping))
        .lenses(write(&folder, "l.json", LENSES));
    let query = "SELECT ?o { <http://e/cheap/2> ?p ?o } ORDER BY ?o";
    let answer = Engine::load(setup(source)).unwrap().written(query, "csv").unwrap();
    assert_eq!(answer, "o\r\nhttp://e/item/1\r\nhttp://e/item/2\r\n");
}

#[test]
fn a_faulty_lens_is_told_with_the_mistakes_of_other_mappings() {
    let folder = tempfile::tempdir().unwrap();
    let url = format!("sqlite:{}", write(&folder, "db.sql", TABLES).display());
    let source = Source::new("shop", url)
        .mapping(write(&folder, "m.obda", &MAPPING.replace("{town}", "{twon}")))
        .lenses(write(&folder, "l.json", &LENSES.replace("gone", "gonee")));
    let message = Engine::load(setup(source)).err().unwrap();
    assert_eq!(message.matches("-->").count(), 2, "{message}");
    let words = ["l.json:5", "did you mean `gone`?", "m.obda:11", "did you mean `town`?"];
    refusal::<()>(Err(message), words).unwrap();
}

/// `graph.nt` is what Ontop 5.5 makes of the same files.
#[test]
#[ignore = "needs PostgreSQL"]
fn each_type_of_lens_gives_ontops_rows() {
    let mut database = Database::scratch(System::Postgres);
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/lenses");
    database.execute(&read(folder.join("tables.sql")));
    let source = database.source("shop").mapping(folder.join("mapping.obda"));
    let engine = Engine::load(setup(source.lenses(folder.join("lenses.json")))).unwrap();
    let graph = engine.written("CONSTRUCT WHERE { ?s ?p ?o }", "ntriples").unwrap();
    let mut lines: Vec<&str> = graph.lines().collect();
    lines.sort_unstable();
    assert_eq!(lines, read(folder.join("graph.nt")).lines().collect::<Vec<_>>());
}

/// Their database is not published, so reading them ends at its tables.
#[test]
#[ignore = "needs the corpus"]
fn the_lens_files_of_ontops_tutorial_in_the_corpus_are_read() {
    let root = shared("corpus/ontop-tutorial/derived/lenses");
    let (database, files) = (Database::scratch(System::Sqlite), entries(root));
    assert_eq!(files.len(), 9);
    for path in files {
        let outcome = Engine::load(setup(database.source("museum").lenses(&path)));
        let message = outcome.err().unwrap();
        let allowed = " table";
        let mut errors = message.lines().filter(|line| line.starts_with("error"));
        assert!(message.contains(allowed) && errors.all(|it| it.contains(allowed)), "{message}");
    }
}

mod claims {
    super::on_each_system!(check);
    use super::false_claims_are_found as check;
}

fn false_claims_are_found(system: System) {
    let mut database = Database::scratch(system);
    database.execute(&format!("{TABLES} INSERT INTO item VALUES (8, 9, 1, 1);"));
    let lenses = r#"{"relations": [{"name": ["stocked"], "type": "SQLLens",
        "query": "SELECT sku, maker, price FROM item WHERE sku > 0",
        "nonNullConstraints": {"added": ["sku", "price"]},
        "otherFunctionalDependencies": {"added": [
            {"determinants": ["sku"], "dependents": ["maker"]}, {"determinants": ["maker"], "dependents": ["sku"]}]},
        "disjointnessConstraints": {"added": [
            {"from": ["sku"], "to": {"relation": ["maker"], "columns": ["id"]}},
            {"from": ["sku"], "to": {"relation": ["maker"], "columns": ["size"]}}]}}]}"#;
    let folder = tempfile::tempdir().unwrap();
    let source = (database.source("shop").lenses(write(&folder, "lenses.json", lenses)))
        .constraints(write(&folder, "keys.txt", "maker:id\nitem:sku\nitem:maker:maker:id\n"));
    let findings = Engine::load(setup(source)).unwrap().findings().unwrap();
    let lines =
        findings.lines().filter(|line| line.starts_with("error") || line.contains("for example"));
    assert_eq!(
        lines.map(str::trim).collect::<Vec<_>>(),
        [
            "error: (maker) of lens `stocked` is declared to determine (sku), but does not",
            "= note: for example \"7\"^^xsd:integer",
            "error: (sku) of lens `stocked` is declared not to be in (id) of `maker`, but is",
            "= note: for example \"8\"^^xsd:integer",
            "error: (price) of lens `stocked` is declared never to be NULL, but is",
            "error: (sku) of `item` is declared a key, but repeats",
            "= note: for example \"1\"^^xsd:integer",
            "error: (maker) of `item` is declared to be in (id) of `maker`, but is not",
            "= note: for example \"9\"^^xsd:integer",
        ],
        "{findings}"
    );
    assert!(findings.contains("keys.txt:2"), "{findings}");
}

mod flatten {
    super::on_each_system!(check);
    use super::arrays_are_flattened as check;
}

fn arrays_are_flattened(system: System) {
    let mut database = Database::scratch(system);
    let mut cases = vec![("json", r#"[7, "x", [8]]"#, "{}", r#"1,7 2,"""x""" 3,[8]"#)];
    if system == System::Postgres {
        cases.extend([
            ("integer[]", "{7,8}", "{}", "1,7 2,8"),
            ("integer[][]", "{{7},{8}}", "{}", "1,{7} 2,{8}"),
            ("text[][][]", "{{{a}},{{b}}}", "{}", "1,{{a}} 2,{{b}}"),
        ]);
    }
    for (datatype, array, other, expected) in cases {
        database.clear();
        database.execute(&format!("CREATE TABLE t (id integer, a {datatype}); INSERT INTO t VALUES (1, '{array}'), (2, '{other}'), (3, NULL)"));
        let lenses = format!(
            r#"{{"relations": [{{"name": ["elements"], "type": "FlattenLens", "baseRelation": ["t"],
            "flattenedColumn": {{"name": "a", "datatype": "{datatype}"}}, "columns": {{"kept": ["id"], "new": "e", "position": "p"}}}}]}}"#
        );
        let mapping = "[MappingDeclaration] @collection [[\ntarget <x:{id}/{p}> <x:at> {p} ; <x:is> {e} .\nsource SELECT * FROM elements\n]]";
        let folder = tempfile::tempdir().unwrap();
        let source = database
            .source("db")
            .mapping(write(&folder, "m.obda", mapping))
            .lenses(write(&folder, "l.json", &lenses));
        let answer = Engine::load(setup(source))
            .unwrap()
            .written("SELECT ?p ?e { [] <x:at> ?p ; <x:is> ?e } ORDER BY ?p", "csv")
            .unwrap();
        assert_eq!(answer.lines().skip(1).collect::<Vec<_>>().join(" "), expected);
    }
}

/// The lines of the answer for `?s :v ?v`, from one mapping over lenses. In those, `'` stands for
/// a quote of JSON and `~` for a double quote within a string.
fn values(source: Source, lenses: &str, target: &str, sql: &str) -> Vec<String> {
    let folder = tempfile::tempdir().unwrap();
    let json = format!("{{'relations': [{lenses}]}}").replace('\'', "\"").replace('~', "\\\"");
    let source = (source.mapping(write(&folder, "m.obda", &obda(&[(target, sql)]))))
        .lenses(write(&folder, "l.json", &json));
    let engine = Engine::load(setup(source)).unwrap_or_else(|error| panic!("{error}"));
    engine
        .lines("SELECT ?v (DATATYPE(?v) AS ?type) { ?s :v ?v }")
        .unwrap()
        .into_iter()
        .map(|line| line.replace(crate::support::answer::XSD, ""))
        .collect()
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_elements_of_nested_arrays_keep_their_type() {
    let mut database = Database::scratch(System::Postgres);
    database.execute(
        r#"CREATE TABLE t (words text[][], days date[][]);
           INSERT INTO t VALUES ('{{"a b",NULL},{"c,\"d",e}}', '[0:0][1:1]={{2020-02-29}}')"#,
    );
    for (column, element, expected) in [
        ("words", "text", &[r#""c,""d",string"#, "a b,string", "e,string"][..]),
        ("days", "date", &["2020-02-29,date"]),
    ] {
        let lenses = format!(
            "{{'name': 'outer_level', 'baseRelation': 't', 'columns': {{'new': 'part', 'position': 'i'}},
               'flattenedColumn': {{'name': '{column}', 'datatype': '{element}[][]'}}}},
             {{'name': 'inner_level', 'baseRelation': 'outer_level', 'columns': {{'new': 'e', 'kept': ['i']}},
               'flattenedColumn': {{'name': 'part', 'datatype': '{element}[]'}}}}"
        );
        let sql = "SELECT * FROM inner_level WHERE i >= 1";
        assert_eq!(values(database.source("db"), &lenses, ":r{i} :v {e}", sql), expected);
    }
}

#[test]
#[ignore = "needs DuckDB"]
fn duckdbs_lists_are_flattened() {
    let folder = tempfile::tempdir().unwrap();
    let script = "CREATE TABLE t AS FROM (VALUES (1, [[7, 8], []]), (2, NULL)) v (id, a)";
    let url = duckdb(&folder.path().join("db.duckdb"), script);
    let lenses =
        "{'name': 'parts', 'baseRelation': 't', 'columns': {'new': 'part', 'kept': ['id']},
          'flattenedColumn': {'name': 'a', 'datatype': 'INTEGER[][]'}},
        {'name': 'numbers', 'baseRelation': 'parts', 'columns': {'new': 'n', 'position': 'index'},
          'flattenedColumn': {'name': 'part', 'datatype': 'INTEGER[]'}}";
    let found =
        values(Source::new("db", url), lenses, ":r :v {n}, {index}", "SELECT * FROM numbers");
    assert_eq!(found, ["1,integer", "2,integer", "7,integer", "8,integer"]);
}

mod spelling {
    super::on_each_system!(check);
    use super::names_are_spelled_as_in_ontop as check;
}

fn names_are_spelled_as_in_ontop(system: System) {
    let mut database = Database::scratch(system);
    database.execute(TABLES);
    let lenses = "{'name': ['~lenses~', '~Sold~'], 'type': 'JoinLens',
          'join': {'relations': [['~item~'], ['~maker~']], 'columnPrefixes': ['I_', 'M_']},
          'filterExpression': '~I_maker~ = ~M_id~ AND ~I_gone~ = 0',
          'columns': {'added': [{'name': '~Worth~', 'expression': '~I_price~ * ~M_size~'}], 'hidden': ['~I_gone~']},
          'uniqueConstraints': {'added': [{'determinants': ['~I_sku~']}]}},
        {'name': ['lenses', 'best'], 'type': 'SQLLens',
          'query': 'SELECT max(~s~.~Worth~) AS ~Top~ FROM ~lenses~.~Sold~ ~s~'}";
    let found =
        values(database.source("db"), lenses, ":r :v \"{Top}\"", "SELECT * FROM lenses.best");
    assert_eq!(found, ["360,string"]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_distinct_union_takes_types_without_equality_and_names_with_a_catalog() {
    let mut database = Database::scratch(System::Postgres);
    database.execute(
        r#"CREATE TABLE old (id integer, extra json, place point); CREATE TABLE new (LIKE old);
           INSERT INTO old VALUES (1, '{"a":  1}', '(0,0)'), (1, '{"a":  1}', '(0,0)');
           INSERT INTO new VALUES (2, '{"a": 2}', NULL)"#,
    );
    let catalog = database.url.rsplit('/').next().unwrap();
    let lenses = format!(
        "{{'name': 'every', 'type': 'UnionLens', 'makeDistinct': true, 'provenanceColumn': 'origin',
           'unionRelations': [['OLD'], ['{catalog}', 'public', 'new']]}}"
    );
    let sql = "SELECT origin, count(*) AS n, max(extra ->> 'a') AS a FROM every GROUP BY origin";
    let found = values(database.source("db"), &lenses, ":r :v \"{n} {a} {origin}\"", sql);
    assert_eq!(found, ["1 1 old,string".to_owned(), format!("1 2 {catalog}.public.new,string")]);
}
