//! `load.skip_invalid_mappings` and `load.skip_invalid_lenses`.

use crate::support::command::run;
use crate::support::database::{Database, System, on_each_system};
use crate::support::engine::{Engine, Setup, refusal};
use crate::support::{obda, write};

const TABLES: &str = "CREATE TABLE ship (id integer PRIMARY KEY, name varchar(9));
    INSERT INTO ship VALUES (1, 'Fram'), (2, 'Maud');\n";
const ALL: &str = "SELECT ?p (COUNT(*) AS ?n) { ?s ?p ?o } GROUP BY ?p";

fn load(database: &Database, mapping: &str, lenses: &str, keys: &[&str]) -> Result<Engine, String> {
    let folder = tempfile::tempdir().unwrap();
    let lenses = format!("{{'relations': [{lenses}]}}").replace('\'', "\"");
    let source = (database.source("db").mapping(write(&folder, "mapping", mapping))).lenses(write(
        &folder,
        "lenses.json",
        &lenses,
    ));
    let mut setup = Setup { sources: vec![source], ..Setup::default() };
    keys.iter().for_each(|key| setup.set(&format!("load.skip_invalid_{key}"), true));
    Engine::load(setup)
}

#[track_caller]
fn assert_warns(engine: &Engine, causes: &[&str]) {
    let warnings = engine.warnings();
    assert_eq!(warnings.matches("warning: ").count(), causes.len(), "{warnings}");
    causes.iter().for_each(|cause| assert!(warnings.contains(cause), "{cause}\n{warnings}"));
}

on_each_system!(each_skipped_entry_is_a_warning);

fn each_skipped_entry_is_a_warning(system: System) {
    let mut database = Database::scratch(system);
    database.execute(TABLES);
    let mapping = obda(&[
        (":s{id} :name {name} ; :flag {flag}", "SELECT * FROM ship"),
        (":s{id} :port {id}", "SELECT id FROM harbour"),
        (":s{id} :odd {id}", "SELECT id FROM ship WHERE"),
    ]);
    for keys in [&[][..], &["lenses"]] {
        refusal(load(&database, &mapping, "", keys), ["`flag`", "`harbour`"]).unwrap();
    }
    let engine = load(&database, &mapping, "", &["mappings"]).unwrap();
    assert_eq!(engine.lines(ALL).unwrap(), ["http://e/name,2"]);
    assert_warns(&engine, &["no column `flag`", "no table `harbour`", "in mapping `m2`"]);
    let malformed = mapping.replace(":port", "undeclared:port");
    refusal(load(&database, &malformed, "", &["mappings"]), ["not declared"]).unwrap();

    let lenses = "{'name': 'sound', 'type': 'BasicLens', 'baseRelation': 'ship',
          'nonNullConstraints': {'added': ['keel']}},
        {'name': 'broken', 'type': 'BasicLens', 'baseRelation': 'harbour'},
        {'name': 'above', 'type': 'UnionLens', 'unionRelations': ['sound', 'broken']}";
    let mapping = obda(&[
        (":s{id} :name {name}", "SELECT * FROM sound"),
        (":s{id} :port {id}", "SELECT * FROM above"),
    ]);
    refusal(load(&database, &mapping, lenses, &["mappings"]), ["`harbour`"]).unwrap();
    let engine = load(&database, &mapping, lenses, &["lenses"]).unwrap();
    assert_eq!(engine.lines(ALL).unwrap(), ["http://e/name,2"]);
    let causes = ["column `keel`", "table `harbour`", "lens `above` is skipped", "`m1` is skipped"];
    assert_warns(&engine, &causes);
    let hiding = lenses.replace("'sound', 'type'", "'ship', 'type'");
    refusal(load(&database, &mapping, &hiding, &["lenses"]), ["name of a table"]).unwrap();
}

#[test]
fn a_join_with_a_wrong_condition_is_skipped_whole() {
    let mut database = Database::scratch(System::Sqlite);
    database.execute(TABLES);
    let mapping = "PREFIX rr: <http://www.w3.org/ns/r2rml#>
        <x:m> rr:logicalTable [ rr:tableName 'ship' ] ; rr:subjectMap [ rr:template 'x:{id}' ] ;
            rr:predicateObjectMap [ rr:predicate <x:is> ; rr:object 1 ], [ rr:predicate <x:tows> ;
                rr:objectMap [ rr:parentTriplesMap <x:m> ; rr:joinCondition [ rr:child 'tows' ; rr:parent 'id' ] ] ] .";
    let engine = load(&database, mapping, "", &["mappings"]).unwrap();
    assert_eq!(engine.lines(ALL).unwrap(), ["x:is,2"]);
    assert_warns(&engine, &["no column `tows`"]);
}

#[test]
fn ontops_properties_ask_for_it() {
    let mut database = Database::scratch(System::Sqlite);
    database.execute(TABLES);
    let folder = tempfile::tempdir().unwrap();
    write(&folder, "m.obda", &obda(&[(":s{id} :flag {flag}", "SELECT * FROM ship")]));
    write(
        &folder,
        "l.json",
        r#"{"relations": [{"name": "a", "type": "SQLLens", "query": "SELECT"}]}"#,
    );
    let arguments =
        ["validate", "-m", "m.obda", "-l", "l.json", "-p", "p", "--db-url", &database.url];
    for (mappings, lenses) in [(true, true), (true, false), (false, true)] {
        let keys = format!(
            "ontop.ignoreInvalidMappingEntries={mappings}\nontop.ignoreInvalidLensEntries={lenses}"
        );
        write(&folder, "p", &keys);
        let (status, _, messages) = run(folder.path(), &arguments);
        assert_eq!(status == 0, mappings && lenses, "{messages}");
    }
}
