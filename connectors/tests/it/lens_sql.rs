//! The SQL of lenses, and what is skipped. No database is asked here.

use std::sync::Arc;

use ontolake_catalog::diagnostic::SourceFile;
use ontolake_catalog::lens::Declarations;
use ontolake_catalog::mapping;
use ontolake_catalog::resolve::{Described, Preparation, Prepared, resolve_valid};
use ontolake_catalog::schema::{Column, Relation, RelationName, Schema, TableName};
use ontolake_catalog::value::Type;
use ontolake_connectors::system_of_scheme;

/// With the table `t(id, kind)`. In `lenses`, `'` is a quote of JSON and `~` one within a string.
fn preparation(system: &str, lenses: &str, skip_invalid: bool) -> Preparation {
    let columns = ["id", "kind"].map(|name| Arc::new(Column::new(name, Type::Text))).into();
    let name = RelationName::Table(TableName { schema: "s".into(), name: "t".into() });
    let table = Arc::new(Relation::new("db".into(), name, columns));
    let json = format!("{{'relations': [{lenses}]}}").replace('\'', "\"").replace('~', "\\\"");
    let mut declarations = Declarations::default();
    declarations.skip_invalid = skip_invalid;
    declarations.add_lenses(&SourceFile::new("lenses", json));
    let system = system_of_scheme(system).unwrap();
    Preparation::new(Schema::new(system, vec!["s".into()], vec![table]), "db", declarations)
}

#[test]
fn names_are_spelled_as_in_ontop() {
    let join =
        "'type': 'JoinLens', 'join': {'relations': ['t', 't'], 'columnPrefixes': ['A_', 'B_']}";
    for (system, lens, expected) in [
        ("postgres", join, r#"SELECT "A_id", "A_kind", "B_id", "B_kind" FROM"#),
        (
            "mysql",
            &format!("{join}, 'filterExpression': '~A_id~ = ~B_id~ AND ~A_kind~ = ~red~'"),
            r#"WHERE `A_id` = `B_id` AND `A_kind` = "red""#,
        ),
        (
            "mysql",
            "'type': 'SQLLens', 'query': ' SELECT max(~u~.~ID~) AS ~Top~ FROM ~s~.~t~ ~u~'",
            "SELECT max(`u`.`ID`) AS `Top` FROM `s`.`t` `u`",
        ),
        (
            "postgres",
            "'type': 'UnionLens', 'unionRelations': [['DB', 's', 'T'], 't'], 'provenanceColumn': 'p'",
            r#"'db.s.t' AS "p" FROM "db"."s"."t" UNION ALL"#,
        ),
    ] {
        let mut preparation = preparation(system, &format!("{{'name': 'l', {lens}}}"), false);
        let sql = preparation.questions(&Described::new()).concat();
        assert!(sql.contains(expected), "{sql}\n{}", preparation.finish(&mut []).mistakes);
    }
}

#[test]
fn what_reads_a_skipped_lens_is_skipped_with_it() {
    let lenses = "{'name': 'broken', 'type': 'BasicLens', 'baseRelation': 'none'},
        {'name': 'above', 'type': 'BasicLens', 'baseRelation': 'broken'}";
    let mut preparation = preparation("postgres", lenses, true);
    assert!(preparation.questions(&Described::new()).is_empty());
    let text = "[MappingDeclaration] @collection [[\n\
        mappingId a\ntarget <x:{id}> a <x:A> .\nsource SELECT * FROM above\n\n\
        mappingId b\ntarget <x:{id}> <x:p> {kind}, {none} .\nsource SELECT * FROM t\n]]";
    let mut mappings = [mapping::parse(&SourceFile::new("m", text))];
    let Prepared { schema, mistakes, warnings, .. } = preparation.finish(&mut mappings);
    assert!(mistakes.is_empty(), "{mistakes}");
    let expected = [
        "source `db` has no table `none`",
        "lens `above` is skipped: it reads the invalid lens `broken`",
        "mapping `a` is skipped: it reads the invalid lens `above`",
    ];
    assert_eq!(Vec::from_iter(warnings.iter().map(|it| &it.message)), expected);
    let (valid, invalid) = resolve_valid(&mappings[0], &schema, "db", &Described::new(), "x:");
    assert_eq!((valid.len(), invalid.0.len()), (1, 1));
}
