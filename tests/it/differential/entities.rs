//! The tables of entities, against the SPARQL that they stand for. The worlds have missing and
//! repeated values, subclasses, and classes that several mappings and sources state.

use std::collections::{BTreeMap, BTreeSet};

use ontolake::arrow::array::{Array, ArrayRef, AsArray, RecordBatch, StringArray};
use ontolake::arrow::compute::cast;
use ontolake::arrow::datatypes::{DataType, Field};
use ontolake::arrow::util::display::array_value_to_string;
use oxrdf::Term;

use super::vocabulary::{CLASSES, NAMESPACE};
use super::world::World;
use super::{number, three_sites};
use crate::support::database::{Database, Elsewhere, System, on_each_system};
use crate::support::engine::Engine;
use crate::support::random::Random;
use crate::support::{Report, say};

const SELECTIONS_PER_CLASS: usize = 4;

on_each_system!(on_one);

fn on_one(system: System) {
    run(system.name(), vec![Database::scratch(system)]);
}

#[test]
fn with_a_lake() {
    let mut sites = vec![Database::scratch(System::Sqlite), Database::scratch(System::Sqlite)];
    sites[1].stands_for = Some(Elsewhere::Lake);
    run("with_a_lake", sites);
}

#[test]
#[ignore = "needs PostgreSQL and MariaDB"]
fn dealt() {
    run("dealt", three_sites());
}

/// How many cells of each kind were compared, and how many statements were refused.
#[derive(Debug, Default)]
struct Seen {
    plain: usize,
    missing: usize,
    repeated: usize,
    refused: usize,
}

fn run(name: &str, mut sites: Vec<Database>) {
    let (seed, worlds) =
        (number("ONTOLAKE_SEED").unwrap_or(1), number("ONTOLAKE_CASES").unwrap_or(5));
    let (mut report, mut seen) =
        (Report::new(format!("differential/entities/{name}")), Seen::default());
    for index in 0..worlds {
        let random = &mut Random::new([seed, name.bytes().map(u64::from).sum(), index, 3]);
        let world = World::new(random, &mut sites);
        let engine = Engine::load(world.setup.clone()).unwrap();
        let outcome = CLASSES.iter().try_for_each(|class| check(&engine, class, random, &mut seen));
        report.record(
            &format!("world {index}"),
            outcome.map_err(|why| format!("{why}\n{}", world.files())),
        );
    }
    say(&format!("differential/entities/{name}: seed {seed}, {seen:?}"));
    report.finish(worlds as usize);
    assert!(seen.plain > 0 && seen.missing > 0 && seen.repeated > 0, "{seen:?}");
}

/// Each instance's values, by the name of their column.
type Instances = Vec<BTreeMap<String, Vec<Term>>>;

fn instances(engine: &Engine, class: &str) -> Result<Instances, String> {
    let query = format!("SELECT ?s ?p ?o {{ ?s a <{NAMESPACE}{class}> ; ?p ?o }}");
    let mut all = BTreeMap::new();
    for row in engine.query(&query)?.rows {
        let [Some(subject), Some(Term::NamedNode(property)), Some(value)] = &row[..] else {
            panic!()
        };
        let new = || BTreeMap::from([("iri".to_owned(), vec![subject.clone()])]);
        let own = all.entry(subject.to_string()).or_insert_with(new);
        if let Some(name) = property.as_str().strip_prefix(NAMESPACE) {
            own.entry(name.to_owned()).or_default().push(value.clone());
        }
    }
    Ok(all.into_values().collect())
}

fn check(engine: &Engine, class: &str, random: &mut Random, seen: &mut Seen) -> Result<(), String> {
    let (instances, table) = (instances(engine, class)?, format!("entities.\"{class}\""));
    let schema = match engine.batches(&format!("SELECT * FROM {table} LIMIT 0")) {
        Err(why) if instances.is_empty() && why.contains("not found") => return Ok(()),
        found => found?.0,
    };
    let stated: BTreeSet<&String> = instances.iter().flat_map(BTreeMap::keys).collect();
    // A property whose IRI only the data spells has neither a table nor a column.
    let has_table =
        |name: &str| engine.batches(&format!("SELECT * FROM \"{name}\" LIMIT 0")).is_ok();
    if let Some(name) = stated.iter().find(|it| schema.index_of(it).is_err() && has_table(it)) {
        return Err(format!("{table} has no column {name}"));
    }
    for selection in 0..SELECTIONS_PER_CLASS {
        let fields = schema.fields().iter().filter(|_| selection == 0 || random.chance(40));
        let fields = Vec::from_iter(
            fields.map(|it| &**it).chain([schema.field(0)]).take(if selection == 0 {
                99
            } else {
                3
            }),
        );
        let names = fields.iter().enumerate().map(|(at, it)| format!("\"{}\" AS c{at}", it.name()));
        let (mut sql, mut kept) = (
            format!("SELECT {} FROM {table}", Vec::from_iter(names).join(", ")),
            instances.clone(),
        );
        let filtered = schema.field(random.below(schema.fields().len()));
        if selection > 1 && !filtered.data_type().is_nested() {
            sql += &format!(" WHERE \"{}\" IS NOT NULL", filtered.name());
            kept.retain(|it| it.contains_key(filtered.name()));
        }
        let limit = (selection % 2 == 1 && random.chance(60)).then(|| 1 + random.below(3));
        sql.extend(limit.map(|limit| format!(" LIMIT {limit}")));
        let found = match engine.batches(&sql) {
            // A value that its column's Arrow type cannot hold fails the statement.
            Err(why) if why.contains("does not fit the Arrow type") => {
                seen.refused += 1;
                continue;
            }
            found => found.map_err(|why| format!("{sql}: {why}"))?.1,
        };
        let row = |instance: &BTreeMap<String, Vec<Term>>| {
            let cell = |field: &&Field| {
                expected(instance.get(field.name()).map_or(&[], |it| it), field, seen)
            };
            Vec::from_iter(fields.iter().map(cell))
        };
        let (mut left, found) = (Vec::from_iter(kept.iter().map(row)), rows(&found));
        let count = left.len().min(limit.unwrap_or(usize::MAX));
        let mut is_expected =
            |row| left.iter().position(|it| it == row).map(|at| left.swap_remove(at)).is_some();
        if found.len() != count || !found.iter().all(&mut is_expected) {
            return Err(format!("{sql}\ngave {found:?}\nand left {left:?}"));
        }
    }
    Ok(())
}

/// The sorted texts of some values. Blank nodes have other labels in each answer.
fn texts(values: &ArrayRef) -> Vec<String> {
    let texts = (0..values.len()).map(|at| array_value_to_string(values, at).unwrap());
    let mut texts =
        Vec::from_iter(texts.map(|it| if it.starts_with("_:") { "_:".to_owned() } else { it }));
    texts.sort();
    texts
}

fn expected(terms: &[Term], field: &Field, seen: &mut Seen) -> Vec<String> {
    let (ty, is_list) = match field.data_type() {
        DataType::List(item) => (item.data_type(), true),
        other => (other, false),
    };
    seen.plain += usize::from(!is_list && field.name() != "iri" && terms.len() == 1);
    seen.missing += usize::from(terms.is_empty());
    seen.repeated += usize::from(terms.len() > 1);
    let lexical = terms.iter().map(|term| match term {
        Term::NamedNode(iri) => iri.as_str(),
        Term::Literal(literal) => literal.value(),
        _ => "_:",
    });
    texts(&cast(&StringArray::from_iter_values(lexical), ty).unwrap())
}

fn rows(batches: &[RecordBatch]) -> Vec<Vec<Vec<String>>> {
    let cell = |column: &ArrayRef, row: usize| match column.as_list_opt::<i32>() {
        Some(lists) if lists.is_null(row) => vec!["a list is never NULL".to_owned()],
        Some(lists) => texts(&lists.value(row)),
        None => texts(&column.slice(row, usize::from(column.is_valid(row)))),
    };
    let row = |batch: &RecordBatch, row| batch.columns().iter().map(|it| cell(it, row)).collect();
    batches.iter().flat_map(|batch| (0..batch.num_rows()).map(move |at| row(batch, at))).collect()
}
