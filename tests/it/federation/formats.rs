//! Delta and Iceberg tables, which `tests/lake/generate.py` wrote.

use std::path::Path;

use super::obda;
use crate::support::engine::{Engine, refusal};
use crate::support::lake::Bucket;
use crate::support::{entries, read, write};

const TABLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/lake");
const ROWS: &str = "SELECT ?id ?name ?price ?until ?floor ?part {
    ?t :id ?id; :name ?name; :price ?price; :until ?until; :floor ?floor OPTIONAL { ?t :part ?part } }";

fn open(path: &str, options: &str, name: &str) -> Result<Engine, String> {
    let folder = tempfile::tempdir().unwrap();
    let target = format!(
        ":t/{{id}} :id {{id}} ; :name {{{name}}} ; :price {{price}} ; :until {{until}} ; :part {{part}} ; :new {{name}}"
    );
    let floors = (":t/{id} :floor {floor}", "SELECT id, place.floor AS floor FROM t");
    write(&folder, "m.obda", &obda(&[(&target, "SELECT * FROM t"), floors]));
    Engine::open(
        &folder,
        &format!("[sources.lake]\nmappings = 'm.obda'\n{options}tables.t = '{path}'"),
    )
}

fn expected(table: &str) -> Vec<String> {
    let is_changed = !["iceberg_plain", "iceberg_equality"].contains(&table);
    let is_gone = |id: &u32| match table {
        "iceberg_equality" => *id == 1,
        _ => is_changed && (id % 10 == 3 || [8, 40].contains(id)),
    };
    let line = |id: u32| {
        let name = if is_changed && id == 7 { "changed".to_owned() } else { format!("n{id}") };
        let part = if id <= 20 { "a/b c" } else { "" };
        format!("{id},{name},{},9999-12-31T10:00:00Z,{},{part}", f64::from(id) / 4.0, id % 3)
    };
    let mut lines: Vec<String> = (1..=40).filter(|id| !is_gone(id)).map(line).collect();
    lines.sort();
    lines
}

fn check_all(root: &str, options: &str) {
    let tables: Vec<_> = entries(TABLES).into_iter().filter(|path| path.is_dir()).collect();
    assert_eq!(tables.len(), 8);
    for table in tables.iter().map(|path| crate::support::stem(path)) {
        let is_renamed = ["delta_renamed", "iceberg_vectors"].contains(&table);
        let engine =
            open(&format!("{root}{table}"), options, if is_renamed { "label" } else { "name" });
        let engine = engine.unwrap_or_else(|why| panic!("{table}: {why}"));
        let rows = expected(table);
        assert_eq!(engine.lines(ROWS).unwrap(), rows, "{table}");
        let new = engine.lines("SELECT ?n { ?t :new ?n }").unwrap();
        assert_eq!(new.len(), if is_renamed { 0 } else { rows.len() }, "{table}");
        let one = "SELECT ?n { <http://x/t/25> :name ?n }";
        assert_eq!(engine.lines(one).unwrap(), ["n25"], "{table}");
        assert!(engine.analyze(one).unwrap().to_string().contains("bytes from 1 of"), "{table}");
    }
}

#[test]
fn deleted_rows_are_gone_on_disk() {
    check_all(&format!("{TABLES}/"), "");
}

#[test]
#[ignore = "needs S3"]
fn deleted_rows_are_gone_on_s3() {
    let bucket = Bucket::with(TABLES);
    check_all(&bucket.url, &bucket.options());
}

#[test]
fn a_metadata_file_names_a_snapshot() {
    let engine =
        open(&format!("{TABLES}/iceberg_positions/metadata/v1.metadata.json"), "", "name").unwrap();
    assert_eq!(engine.lines(ROWS).unwrap(), expected("iceberg_plain"));
}

fn copy(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for path in entries(from) {
        let target = to.join(path.file_name().unwrap());
        if path.is_dir() { copy(&path, &target) } else { _ = std::fs::copy(path, target).unwrap() }
    }
}

/// Avro's reader would take it for one with fewer entries.
#[test]
fn a_manifest_that_is_cut_short_is_refused() {
    for ending in ["m0.avro", "snap-"] {
        let folder = tempfile::tempdir().unwrap();
        copy(&Path::new(TABLES).join("iceberg_plain"), folder.path());
        for path in entries(folder.path().join("metadata")) {
            let bytes = std::fs::read(&path).unwrap();
            if path.to_str().unwrap().contains(ending) {
                std::fs::write(path, &bytes[..bytes.len() - 20]).unwrap();
            }
        }
        refusal(open(folder.path().to_str().unwrap(), "", "name"), ["cut short"]).unwrap();
    }
}

#[test]
fn a_query_sees_new_commits_and_refuses_what_it_cannot_apply() {
    let folder = tempfile::tempdir().unwrap();
    copy(&Path::new(TABLES).join("delta_renamed"), folder.path());
    let (root, log) = (folder.path().to_str().unwrap(), folder.path().join("_delta_log"));
    let commits = entries(&log).into_iter().filter(|path| path.is_file());
    let later: Vec<_> = commits.skip(1).map(|path| (read(&path), path)).collect();
    later.iter().for_each(|(_, path)| std::fs::remove_file(path).unwrap());
    let engine = open(root, "", "name").unwrap();
    assert_eq!(engine.lines(ROWS).unwrap(), expected("iceberg_plain"));
    later.iter().for_each(|(text, path)| std::fs::write(path, text).unwrap());
    assert_eq!(engine.lines(ROWS).unwrap(), expected("delta_renamed"));

    let feature = r#"{"protocol":{"minReaderVersion":3,"minWriterVersion":7,"readerFeatures":["teleport"],"writerFeatures":["teleport"]}}"#;
    let next = write(&log, &format!("{:020}.json", later.len() + 1), feature);
    refusal(engine.query(ROWS), ["table `t`", "teleport"]).unwrap();
    std::fs::remove_file(next).unwrap();
    for vector in
        entries(&folder).iter().filter(|path| path.extension().is_some_and(|it| it == "bin"))
    {
        std::fs::write(vector, [1; 200]).unwrap();
    }
    refusal(open(root, "", "label"), ["deletion vector is damaged"]).unwrap();
    std::fs::remove_file(&later[0].1).unwrap();
    refusal(open(root, "", "label"), ["_delta_log", "version 1 is missing"]).unwrap();
    refusal(open(TABLES, "", "name"), ["its files belong to the"]).unwrap();
}

#[test]
#[ignore = "needs S3"]
fn no_path_goes_round_a_log() {
    let data = entries(format!("{TABLES}/iceberg_plain/data"));
    let file = data.iter().find(|path| path.extension().is_some_and(|it| it == "parquet")).unwrap();
    for (path, format) in [
        (format!("{TABLES}/delta_vectors/*/*.parquet"), "Delta"),
        (format!("{TABLES}/delta_vectors/part=__HIVE_DEFAULT_PARTITION__"), "Delta"),
        (format!("{TABLES}/delta_v*/**"), "Delta"),
        (format!("{TABLES}/iceberg_positions/**/*.parquet"), "Iceberg"),
        (format!("{TABLES}/iceberg_positions/data"), "Iceberg"),
        (format!("{TABLES}/iceberg_positions/metadata/*.json"), "Iceberg"),
        (file.display().to_string(), "Iceberg"),
    ] {
        let words = format!("belong to the {format} table");
        refusal(open(&path, "", "name"), [&*words]).unwrap_or_else(|why| panic!("{path}: {why}"));
    }
    let bucket = Bucket::with(format!("{TABLES}/iceberg_positions"));
    let refused = open(&format!("{}data/", bucket.url), &bucket.options(), "name");
    refusal(refused, ["belong to the Iceberg table"]).unwrap();
}

#[test]
fn a_dropped_table_is_not_served_once_another_has_its_place() {
    let folder = tempfile::tempdir().unwrap();
    copy(&Path::new(TABLES).join("iceberg_positions"), folder.path());
    let (root, metadata) = (folder.path().to_str().unwrap(), folder.path().join("metadata"));
    _ = std::fs::remove_file(metadata.join("version-hint.text"));
    assert!(open(root, "", "name").is_ok());
    let mut next: serde_json::Value =
        serde_json::from_str(&read(metadata.join("v1.metadata.json"))).unwrap();
    next["table-uuid"] = "00000000-0000-0000-0000-000000000001".into();
    next["last-updated-ms"] = 4_000_000_000_000_i64.into();
    write(&metadata, "00000-next.metadata.json", &next.to_string());
    refusal(open(root, "", "name"), ["UUID", "`catalog`"]).unwrap();
}
