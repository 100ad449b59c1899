//! A mapping with its SQL, in each dialect; then, each after a NUL, lenses, constraints and metadata.
#![no_main]

use std::sync::Arc;

use ontolake_catalog::diagnostic::SourceFile;
use ontolake_catalog::lens::Declarations;
use ontolake_catalog::resolve::{Described, Preparation, resolve, to_describe};
use ontolake_catalog::schema::{Column, Relation, RelationName, Schema, TableName};
use ontolake_catalog::system::System;
use ontolake_catalog::value::Type;
use ontolake_catalog::{mapping, metadata};
use ontolake_connectors::{system_of_ontop, system_of_scheme};

fn schema(system: &'static System) -> Schema {
    let table = |name: &str| {
        let columns = [("id", Type::Int), ("name", Type::Text), ("day", Type::Date)];
        let columns = columns.map(|(name, ty)| Arc::new(Column::new(name, ty))).into();
        let name = RelationName::Table(TableName { schema: "s".into(), name: name.into() });
        Arc::new(Relation { keys: vec![vec![0]], ..Relation::new("db".into(), name, columns) })
    };
    Schema::new(system, vec!["s".into()], vec![table("t"), table("u")])
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    let schemes = ["postgres", "mysql", "sqlite", "duckdb", "oracle", "sqlserver"];
    let system = system_of_scheme(schemes[text.len() % schemes.len()]).unwrap();
    let mut parts = text.split('\0');
    let [own, lenses, constraints, listed] =
        [(); 4].map(|()| SourceFile::new("f", parts.next().unwrap_or("")));
    let describe = |questions: Vec<String>| -> Described {
        questions.into_iter().map(|sql| (sql.clone(), metadata::describe(&sql, system))).collect()
    };
    _ = Schema::from_metadata(&listed, "db", system_of_ontop).map_err(|error| error.to_string());
    let mut declared = Declarations::default();
    declared.add_lenses(&lenses);
    declared.add_constraints(&constraints);
    let (mut preparation, mut described) =
        (Preparation::new(schema(system), "db", declared), Described::new());
    while let questions = preparation.questions(&described)
        && !questions.is_empty()
    {
        described = describe(questions);
    }
    let mut mappings = [mapping::parse(&own)];
    _ = (mappings[0].to_obda(), mappings[0].to_r2rml());
    let prepared = preparation.finish(&mut mappings);
    _ = prepared.mistakes.to_string();
    let described = describe(to_describe(&mappings[0], &prepared.schema));
    _ = resolve(&mappings[0], &prepared.schema, "db", &described, "x:")
        .map_err(|it| it.to_string());
});
