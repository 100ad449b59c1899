//! `mapping …` and metadata files.

use super::done;
use crate::support::answer::Literals;
use crate::support::command::run;
use crate::support::database::{Database, System};
use crate::support::engine::{Engine, Setup};
use crate::support::workload::Workload;
use crate::support::{read, write};

const MAPPING: &str = "[MappingDeclaration] @collection [[\nmappingId m\n\
    target <x:item/{Id}> <x:price> {price} ; <x:code> {code} ; <x:band> <x:{price}> .\nsource SELECT *, upper(note) AS code FROM item\n]]";

#[test]
#[ignore = "needs PostgreSQL"]
fn a_metadata_file_stands_in_for_the_database() {
    let mut database = Database::scratch(System::Postgres);
    database
        .execute(r#"CREATE TABLE item ("Id" integer PRIMARY KEY, price numeric(5, 2), note text)"#);
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    write(folder, "m.obda", MAPPING);
    done(folder, &["extract-db-metadata", "--db-url", &database.url, "-o", "db.json"]);
    let json: serde_json::Value = serde_json::from_str(&read(folder.join("db.json"))).unwrap();
    assert_eq!(json["relations"][0]["uniqueConstraints"][0]["determinants"][0], "\"Id\"");

    let (status, _, messages) = run(folder, &["validate", "-m", "m.obda", "-d", "db.json"]);
    assert!(
        status == 0
            && messages.contains("<x:{price}> in `m`")
            && messages.contains("terms.lexical"),
        "{messages}"
    );
    write(folder, "wrong.obda", &MAPPING.replace("{price}", "{prize}"));
    let (status, _, messages) = run(folder, &["validate", "-m", "wrong.obda", "-d", "db.json"]);
    assert!(status == 1 && messages.contains("did you mean `price`"), "{messages}");
    assert_eq!(run(folder, &["query", "-m", "m.obda", "-d", "db.json", "-e", "ASK {}"]).0, 1);

    let convert = ["mapping", "to-r2rml", "-i", "m.obda", "-d", "db.json"];
    assert_eq!(run(folder, &convert[..4]).0, 2);
    done(folder, &convert);
    assert!(read(folder.join("m.ttl")).contains(r#""x:item/{\"Id\"}""#));
    assert_eq!(run(folder, &convert).0, 1);
}

#[test]
fn a_metadata_file_adds_keys() {
    let mut database = Database::scratch(System::Sqlite);
    database.execute("CREATE TABLE item (Id INTEGER, price INTEGER, note TEXT)");
    let folder = tempfile::tempdir().unwrap();
    let source = database.source("db").mapping(write(&folder, "m.obda", MAPPING));
    let json = r#"{"relations": [{"name": "item", "columns": [{"name": "Id", "isNullable": false}],
        "uniqueConstraints": [{"determinants": "Id"}]}]}"#;
    for (source, distinct) in
        [(source.clone(), true), (source.metadata(write(&folder, "db.json", json)), false)]
    {
        let engine = Engine::load(Setup { sources: vec![source], ..Setup::default() }).unwrap();
        assert_eq!(
            engine.statements("SELECT * { ?s <x:price> ?o }").unwrap()[0].contains("DISTINCT"),
            distinct
        );
    }
}

#[test]
#[ignore = "needs the corpus and PostgreSQL"]
fn bsbm_of_the_corpus_goes_to_r2rml_and_back() {
    let workload = Workload::bsbm();
    let (folder, original) = (tempfile::tempdir().unwrap(), workload.mapping.to_str().unwrap());
    let folder = folder.path();
    done(
        folder,
        &["mapping", "to-r2rml", "-i", original, "-o", "m.ttl", "--db-url", &workload.database.url],
    );
    done(folder, &["mapping", "pretty-r2rml", "-i", "m.ttl", "-o", "pretty.ttl"]);
    done(folder, &["mapping", "to-obda", "-i", "pretty.ttl", "-o", "back.obda"]);
    let [expected, graphs @ ..] =
        [workload.mapping.clone(), folder.join("m.ttl"), folder.join("back.obda")].map(|mapping| {
            let sources = vec![workload.database.source("db").mapping(mapping)];
            Engine::load(Setup { sources, ..Setup::default() }).unwrap().materialize().unwrap()
        });
    assert!(expected.rows.len() > 1000);
    graphs.iter().for_each(|graph| graph.same_as(&expected, Literals::Exact).unwrap());
}
