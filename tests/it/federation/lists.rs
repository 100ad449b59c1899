//! SQL over lake tables: lists, and names in any letter case.

use std::sync::Arc;

use ontolake::arrow::array::{
    ArrayRef, Int64Array, ListArray, ListBuilder, MapBuilder, StringBuilder, StructArray,
};
use ontolake::arrow::datatypes::Int64Type;
use tempfile::TempDir;

use super::{obda, sql};
use crate::support::engine::{Engine, refusal};
use crate::support::lake::write_parquet;
use crate::support::write;

/// The same rows as Parquet and as JSON Lines.
fn scores() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let lists = [Some(vec![Some(7), Some(5)]), Some(Vec::new()), None, Some(vec![Some(9)])];
    let columns: Vec<(_, ArrayRef)> = vec![
        ("id", Arc::new(Int64Array::from_iter_values(1..=4))),
        ("score", Arc::new(ListArray::from_iter_primitive::<Int64Type, _, _>(lists))),
    ];
    write_parquet(&folder.path().join("t.parquet"), columns, 10);
    let lines = "{'id':1,'score':[7,'5']}\n{'id':2,'score':[]}\n{'id':3}\n{'id':4,'score':[9]}";
    write(&folder, "t.jsonl", &lines.replace('\'', "\""));
    folder
}

#[test]
fn unnest_reads_a_column_of_an_earlier_table() {
    let folder = scores();
    let rows = |text: &str| sql(&folder, "tables.t = 't.parquet'", text);
    for (text, expected) in [
        ("SELECT id, unnest(score) FROM lake.t", &["1,5", "1,7", "4,9"][..]),
        ("SELECT id, u.score FROM lake.t, UNNEST(t.score) u (score)", &["1,5", "1,7", "4,9"]),
        (
            "SELECT id, s, n FROM lake.t CROSS JOIN UNNEST(score) WITH ORDINALITY u (s, n)",
            &["1,5,2", "1,7,1", "4,9,1"],
        ),
        ("SELECT id, s FROM lake.t JOIN UNNEST(score) u (s) ON s > 5", &["1,7", "4,9"]),
        (
            "SELECT id, s FROM lake.t LEFT JOIN UNNEST(score) u (s) ON true",
            &["1,5", "1,7", "2,", "3,", "4,9"],
        ),
        ("SELECT id, s FROM lake.t CROSS JOIN LATERAL UNNEST(score) s", &["1,5", "1,7", "4,9"]),
        ("SELECT id, score[2] FROM lake.t WHERE array_has(score, 7)", &["1,5"]),
    ] {
        assert_eq!(rows(text).unwrap(), expected, "{text}");
    }
    let refused = rows("SELECT id FROM lake.t LEFT JOIN UNNEST(score) u (s) ON s > 5");
    refusal(refused, ["UNNEST", "ON true"]).unwrap();
    let refused = rows("SELECT id FROM lake.t WHERE EXISTS (SELECT 1 FROM UNNEST(score) u (s))");
    refusal(refused, ["UNNEST", "the same FROM"]).unwrap();
}

#[test]
fn a_lens_flattens_a_list_or_a_json_array() {
    let folder = scores();
    let lens = r#"{"relations": [{"name": ["lenses", "each"], "type": "FlattenLens", "baseRelation": ["t"],
        "flattenedColumn": {"name": "score"}, "columns": {"kept": ["id"], "new": "one", "position": "n"}}]}"#;
    write(&folder, "lenses.json", lens);
    write(&folder, "m.obda", &obda(&[(":t/{id}/{n} :is {one}", "SELECT * FROM lenses.each")]));
    for file in ["t.parquet", "t.jsonl"] {
        let project = format!(
            "[sources.lake]\nmappings = 'm.obda'\nlenses = 'lenses.json'\ntables.t = '{file}'"
        );
        let rows = Engine::open(&folder, &project).unwrap().lines("SELECT ?t ?s { ?t :is ?s }");
        assert_eq!(rows.unwrap(), ["http://x/t/1/1,7", "http://x/t/1/2,5", "http://x/t/4/1,9"]);
    }
}

#[test]
fn a_name_without_quotes_matches_in_any_case() {
    let folder = tempfile::tempdir().unwrap();
    write(&folder, "a.csv", "ID,Name,Twin,TWIN\n1,b,x,y\n2,a,x,y\n");
    write(&folder, "b.csv", "ID,rank\n1,9\n");
    let rows = |text: &str| sql(&folder, "tables = { a = 'a.csv', b = 'b.csv' }", text);
    for (text, expected) in [
        ("SELECT id, NAME FROM lake.a WHERE a.Id = 2", "2,a"),
        (
            "SELECT name, count(id) FROM lake.a GROUP BY name HAVING max(id) > 1 ORDER BY name",
            "a,1",
        ),
        ("SELECT name, RANK FROM lake.a JOIN lake.b USING (id)", "b,9"),
        ("SELECT name, rank FROM lake.a JOIN lake.b ON a.id = b.id", "b,9"),
        ("SELECT name FROM lake.a WHERE EXISTS (SELECT 1 FROM lake.b WHERE a.id = b.id)", "b"),
        // An alias goes before a column in another case.
        ("SELECT name AS id FROM lake.a WHERE id > 0 ORDER BY id LIMIT 1", "a"),
    ] {
        assert_eq!(rows(text).unwrap(), [expected], "{text}");
    }
    refusal(rows("SELECT twin FROM lake.a"), ["twin"]).unwrap();
    refusal(rows("SELECT \"id\" FROM lake.a"), ["id"]).unwrap();
}

#[test]
fn inner_names_match_in_any_case_unless_only_that_tells_them_apart() {
    let folder = tempfile::tempdir().unwrap();
    let number = |value| Arc::new(Int64Array::from(vec![value])) as ArrayRef;
    let place =
        StructArray::try_from(vec![("a", number(1)), ("A", number(2)), ("Floor", number(3))]);
    let mut notes = MapBuilder::new(None, StringBuilder::new(), StringBuilder::new());
    notes.keys().extend([Some("key"), Some("Key")]);
    notes.values().extend([Some("lower"), Some("upper")]);
    notes.append(true).unwrap();
    let columns: Vec<(_, ArrayRef)> =
        vec![("place", Arc::new(place.unwrap())), ("notes", Arc::new(notes.finish()))];
    write_parquet(&folder.path().join("t"), columns, 10);
    for (value, expected) in [
        ("place.a", "1"),
        ("place.\"A\"", "2"),
        ("place.floor", "3"),
        ("place.\"Floor\"", "3"),
        ("notes.\"Key\"", "upper"),
    ] {
        let rows = sql(&folder, "tables.t = 't'", &format!("SELECT {value} FROM lake.t"));
        assert_eq!(rows.unwrap(), [expected], "{value}");
        write(&folder, "m.obda", &obda(&[(":it :is {v}", &format!("SELECT {value} v FROM t"))]));
        let engine = Engine::open(&folder, "[sources.lake]\nmappings = 'm.obda'\ntables.t = 't'");
        assert_eq!(
            engine.unwrap().lines("SELECT ?v { :it :is ?v }").unwrap(),
            [expected],
            "{value}"
        );
    }
}

#[test]
fn different_lists_have_different_texts() {
    let folder = tempfile::tempdir().unwrap();
    let mut lists = ListBuilder::new(StringBuilder::new());
    lists.extend(
        [&[][..], &[None], &[Some("")], &[Some("NULL")], &[Some("a, b")], &[Some("a"), Some("b")]]
            .map(|list| Some(list.iter().copied())),
    );
    write_parquet(&folder.path().join("t"), vec![("tags", Arc::new(lists.finish()))], 10);
    write(&folder, "m.obda", &obda(&[(":it :has {tags}", "SELECT tags FROM t")]));
    let engine = Engine::open(&folder, "[sources.lake]\nmappings = 'm.obda'\ntables.t = 't'");
    assert_eq!(engine.unwrap().lines("SELECT (COUNT(*) AS ?n) { :it :has [] }").unwrap(), ["6"]);
}
