//! Tests the readers of lenses and of constraints files.

use super::*;

fn lenses(text: &str) -> Declarations {
    let mut declarations = Declarations::default();
    declarations.add_lenses(&SourceFile::new("l.json", text));
    declarations
}

/// Each message, with its line and hint.
fn told(diagnostics: &Diagnostics) -> Vec<String> {
    let line = |it: &Diagnostic| {
        let hint = it.hint.as_ref().map(|hint| format!(" ({hint})")).unwrap_or_default();
        format!("{}: {}{hint}", it.span.as_ref().unwrap().position().0, it.message)
    };
    diagnostics.iter().map(line).collect()
}

#[test]
fn mistakes_in_a_lens_file_come_together() {
    let read = lenses(
        r#"{"relations": [
        {"name": ["a"], "type": "SQLens", "query": "SELECT 1"},
        {"name": ["b"], "type": "SQLLens", "qeury": "SELECT 1"},
        {"name": [], "type": "FlattenLens"},
        {"name": "é\"d", "type": "BasicLens", "baseRelation": 7, "columns": null,
         "uniqueConstraints": [],
         "foreignKeys": {"added": [{"from": "x", "to": {"relation": "t", "columns": ["y", "z"]}}]}},
        {"name": "e", "name": "f", "type": "UnionLens", "unionRelations": [["t"]], "makeDistinct": "yes"},
        {"name": "g", "type": "JoinLens", "join": {"relations": ["t", "u"], "columnPrefixes": [""]}},
        true]}"#,
    );
    let expected = [
        "2: unknown type of lens `SQLens` (did you mean `SQLLens`?)",
        "3: unknown key `qeury` (did you mean `query`?)",
        "3: `query` is missing",
        "4: this list is empty",
        "4: `baseRelation` is missing",
        "4: `flattenedColumn` is missing",
        "4: `columns` is missing",
        "5: expected a list, found a number",
        "6: expected an object with `added`, found a list",
        "7: the two sides have different numbers of columns: 1 and 2",
        "8: the key `name` stands twice",
        "8: expected true or false, found a string",
        "9: a join needs one column prefix for each relation",
        "10: expected a lens, which is an object, found true or false",
    ];
    assert_eq!(told(&read.mistakes), expected);
}

#[test]
fn text_that_is_not_json_is_refused_at_its_place() {
    let read = lenses("{\"relations\": [\n {\"name\": \"é\",}\n]}");
    assert_eq!(told(&read.mistakes), ["2: invalid JSON: trailing comma"]);
    let whole =
        r#"{"relations": [{"name": ["é"], "type": "SQLLens", "query": "SELECT '\u00e9'"}]}"#;
    assert!(lenses(whole).mistakes.is_empty());
    for (end, _) in whole.char_indices() {
        assert!(lenses(&whole[..end]).mistakes.to_string().contains("invalid JSON"));
    }
    assert!(lenses(&"[".repeat(100_000)).mistakes.to_string().contains("invalid JSON"));
}

#[test]
fn a_constraints_file_has_keys_and_foreign_keys() {
    let text = "# keys\ns.t: a , \"b:,\"\n\nt:a:u:b\nt:a:u\nt:a,:u:b\nt:a:u:b,c";
    let mut read = Declarations::default();
    read.add_constraints(&SourceFile::new("c", text));
    let [key, reference] = &read.constraints[..] else { panic!("{:?}", read.constraints) };
    let spelled = |it: &SpannedText| it.span.file.text[it.span.range.clone()].to_owned();
    assert_eq!(key.on.names.iter().map(spelled).collect::<Vec<_>>(), ["a", "\"b:,\""]);
    assert!(matches!(&reference.kind, Kind::Within(target) if target.relation.text == "u"));
    let starts =
        |all: &Diagnostics| told(all).iter().map(|it| it[..15].to_owned()).collect::<Vec<_>>();
    assert_eq!(starts(&read.warnings), ["5: this line is"]);
    assert_eq!(starts(&read.mistakes), ["6: a name is mi", "7: the two side"]);
}
