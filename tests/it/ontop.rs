//! Ontop's tutorial, its properties and the flags of its `materialize`, through the command line.

use std::io::Read;
use std::path::Path;
use std::process::Command;

use ontolake::oxrdf::Term;
use serde_json::Value;

use crate::support::database::{Database, System};
use crate::support::manifest::{quads, text_of};
use crate::support::{entries, read, shared, write};

/// What Ontop 5.5.0 answers on PostgreSQL 15, as [`digest`]s.
const TUTORIAL: [(&str, (usize, u32)); 13] = [
    ("researchers", (12, 0x13564c0f)),
    ("prof_course", (15, 0x1dc4f94b)),
    ("supervisedBy_professor", (0, 0)),
    ("persons", (30, 0xac85cb37)),
    ("facultyMembers", (22, 0x235cbc18)),
    ("fullProfessor_names", (3, 0x05e50b30)),
    ("teachers", (19, 0xcdf7dda6)),
    ("teacher_names", (19, 0x967b895c)),
    ("courses", (17, 0x34873795)),
    ("person_names", (30, 0x34bcdc98)),
    ("teaching_different_institutions", (0, 0)),
    ("teaching_different_institutions-2", (2, 0x7d3027db)),
    ("institutions", (2, 0x9a27ef13)),
];
const TUTORIAL_GRAPH: (usize, u32) = (296, 0x064a5ad2);

/// The number of rows, and the CRC-32 of their sorted lines.
fn digest(rows: impl Iterator<Item = String>) -> (usize, u32) {
    let (mut rows, mut crc) = (Vec::from_iter(rows), flate2::Crc::new());
    rows.sort();
    crc.update(rows.join("\n").as_bytes());
    (rows.len(), crc.sum())
}

/// Checks the status, and gives the output and the messages.
#[track_caller]
fn run(folder: impl AsRef<Path>, arguments: &[&str], status: i32) -> (Vec<u8>, String) {
    let output = Command::new(env!("CARGO_BIN_EXE_ontolake"))
        .current_dir(folder)
        .args(arguments)
        .output()
        .unwrap();
    let messages = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(status), "{messages}");
    (output.stdout, messages)
}

fn words(line: &str) -> Vec<&str> {
    line.split(' ').collect()
}

#[test]
#[ignore = "needs the corpus and PostgreSQL"]
fn the_tutorial_in_the_corpus_gives_ontops_rows_and_triples() {
    let root = shared("corpus/ontop-tutorial");
    let mut database = Database::scratch(System::Postgres);
    database.execute(&read(root.join("basic/dataset-no-ssn.sql")));
    let (folder, input) = (tempfile::tempdir().unwrap(), root.join("endpoint/input"));
    let graph = folder.path().join("graph.rdf");
    let inputs = ["-t", "university-complete.ttl", "--db-url", &database.url, "-m"];

    let collection = read(input.join("university-complete.q"));
    let queries =
        collection.split("[QueryItem=\"").skip(1).map(|item| item.split_once("\"]").unwrap());
    let answer = |(name, query)| {
        let arguments =
            [&["query", "-f", "json", "-e", query][..], &inputs, &["university-complete.obda"]];
        let answer: Value = serde_json::from_slice(&run(&input, &arguments.concat(), 0).0).unwrap();
        let mut names: Vec<&str> =
            answer["head"]["vars"].as_array().unwrap().iter().flat_map(Value::as_str).collect();
        names.sort();
        let line = |row: &Value| {
            names
                .iter()
                .map(|it| row[it]["value"].as_str().unwrap_or(""))
                .collect::<Vec<_>>()
                .join("|")
        };
        (name, digest(answer["results"]["bindings"].as_array().unwrap().iter().map(line)))
    };
    assert_eq!(queries.map(answer).collect::<Vec<_>>(), TUTORIAL);

    run(
        &input,
        &[
            &["materialize", "-o", graph.to_str().unwrap()][..],
            &inputs,
            &["university-complete.obda"],
        ]
        .concat(),
        0,
    );
    let line = |quad: ontolake::oxrdf::Quad| {
        [Term::from(quad.subject), quad.predicate.into(), quad.object]
            .each_ref()
            .map(text_of)
            .join("|")
    };
    assert_eq!(digest(quads(&graph).into_iter().map(line)), TUTORIAL_GRAPH);
}

#[test]
fn each_property_is_honoured_or_named() {
    let folder = tempfile::tempdir().unwrap();
    let quiet = "jdbc.name=x\njdbc.driver=y\nontop.sameAs=false\nontop.cardinalityMode=strict\nontop.http.cache.maxAge=5\n";
    write(&folder, "quiet", quiet);
    write(
        &folder,
        "loud",
        &format!("{quiet}ontop.cardinalityMode=LOOSE\njdbc.fetchSize=9\nontop.smaeAs=true"),
    );
    assert_eq!(run(&folder, &words("validate -p quiet"), 0).1, "The inputs are valid.\n");
    let (_, messages) = run(&folder, &words("validate -p loud"), 0);
    assert!(messages.contains("`ontop.cardinalityMode` at loud:6 is not honoured"), "{messages}");
    assert!(messages.contains("have no effect: `jdbc.fetchSize`, `ontop.smaeAs`\n"), "{messages}");
}

fn gunzip(bytes: &[u8]) -> std::io::Result<String> {
    std::io::read_to_string(flate2::read::GzDecoder::new(bytes))
}

#[test]
fn materialize_compresses() {
    let (folder, triple) = (tempfile::tempdir().unwrap(), "<x:s> <x:p> \"o\" .\n");
    write(&folder, "facts", triple);
    let file = |name: &str| std::fs::read(folder.path().join(name)).unwrap();
    let (_, messages) = run(
        &folder,
        &words("materialize -a facts -f ntriples --compression gzip --no-streaming -o a.txt"),
        0,
    );
    assert!(messages.starts_with("Wrote 1 triple to `a.nt.gz`"), "{messages}");
    run(&folder, &words("materialize -a facts -o b.nq.gz"), 0);
    let (piped, _) = run(&folder, &words("materialize -a facts -f nquads --compression gzip"), 0);
    assert_eq!(
        [file("a.nt.gz"), file("b.nq.gz"), piped].map(|bytes| gunzip(&bytes).unwrap()),
        [triple; 3]
    );

    run(&folder, &words("materialize -a facts --compression zip -o c.nt"), 0);
    let (mut archive, mut text) =
        (zip::ZipArchive::new(std::io::Cursor::new(file("c.nt.zip"))).unwrap(), String::new());
    archive.by_name("c.nt").unwrap().read_to_string(&mut text).unwrap();
    assert_eq!(text, triple);

    // A named graph fails in N-Triples, after the first property has been written.
    write(&folder, "named", "<x:s> <x:a> 1 . <x:g> { <x:s> <x:b> 2 }");
    assert!(
        gunzip(&run(&folder, &words("materialize -a named -f ntriples --compression gzip"), 1).0)
            .is_err()
    );
    run(&folder, &words("materialize -a named -f ntriples --separate-files -o parts"), 1);
    assert!(entries(folder.path().join("parts")).is_empty());
}

#[test]
fn materialize_writes_a_file_for_each_term() {
    let folder = tempfile::tempdir().unwrap();
    write(&folder, "facts", "<x:s> a <x:A>, <x:B> ; <x:p-q> 1, 2 ; <x:p_q> 3 . <x:t> a <x:A> .");
    write(&folder, "t.sql", "CREATE TABLE t (p TEXT); INSERT INTO t VALUES ('u'), ('v'), ('p-q');");
    let mapping = "[MappingDeclaration] @collection [[\nmappingId m\ntarget <x:s> <x:{p}> <x:o> .\nsource SELECT p FROM t\n]]";
    write(&folder, "m", mapping);
    run(
        &folder,
        &words(
            "materialize -a facts -m m --db-url sqlite:t.sql -f ntriples --separate-files -o parts",
        ),
        0,
    );
    let summary = |path: std::path::PathBuf| {
        format!("{} {}", path.file_name().unwrap().display(), quads(&path).len())
    };
    let files: Vec<String> =
        entries(folder.path().join("parts")).into_iter().map(summary).collect();
    assert_eq!(
        files,
        ["other_0.nt 2", "x_AC_0.nt 2", "x_BC_0.nt 1", "x_p_qP_0.nt 3", "x_p_qP_1.nt 1"]
    );
}

#[test]
fn a_graph_can_be_rdf_json_and_describe_can_give_incoming_triples() {
    let folder = tempfile::tempdir().unwrap();
    write(&folder, "facts.ttl", "<x:a> <x:p> <x:b>, 'é\"', 'x'@en, 1 . <x:c> <x:q> <x:a> .");
    write(&folder, "p", "ontop.includeFixedObjectPositionInDescribe=true");
    let describe = |flags: &str| {
        let command = format!("query -a facts.ttl -f rdfjson {flags}-e DESCRIBE<x:a>");
        serde_json::from_slice::<serde_json::Value>(&run(&folder, &words(&command), 0).0).unwrap()
    };
    let outgoing = describe("");
    let objects = outgoing["x:a"]["x:p"].as_array().unwrap();
    let expected = serde_json::json!([
        {"type": "uri", "value": "x:b"},
        {"type": "literal", "value": "é\""},
        {"type": "literal", "value": "x", "lang": "en"},
        {"type": "literal", "value": "1", "datatype": "http://www.w3.org/2001/XMLSchema#integer"},
    ]);
    assert!(
        objects.len() == 4 && expected.as_array().unwrap().iter().all(|it| objects.contains(it)),
        "{outgoing}"
    );
    assert!(outgoing["x:c"].is_null());
    assert_eq!(describe("-p p ")["x:c"]["x:q"][0]["value"], "x:a");
}

#[test]
#[ignore = "needs DuckDB"]
fn duckdb_reads_a_file_by_its_path() {
    let folder = tempfile::tempdir().unwrap();
    write(&folder, "sales.csv", "id,item,cents\n1,tea,250\n2,jam,400\n");
    let mapping = crate::support::obda(&[
        (":{id} :item {item}", "SELECT id, item FROM 'sales.csv'"),
        (":{id} :cents {cents}", "SELECT s.id, s.cents FROM \"sales.csv\" s WHERE s.cents > 300"),
    ]);
    write(&folder, "m.obda", &mapping);
    let inputs = words("-m m.obda --db-url jdbc:duckdb: -e SELECT?i?c{[]:item?i;:cents?c}");
    assert_eq!(
        run(&folder, &[&["query", "-f", "csv"], &inputs[..]].concat(), 0).0,
        b"i,c\r\njam,400\r\n"
    );
    write(&folder, "m.obda", &mapping.replace("sales.csv", "seals.csv"));
    let (_, message) = run(&folder, &[&["query"], &inputs[..]].concat(), 1);
    assert!(message.contains("seals.csv") && message.contains("m.obda"), "{message}");
}
