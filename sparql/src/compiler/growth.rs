//! Tests how the work of translating grows, and that it stops. Work is counted in allocations.

use std::alloc::{self, GlobalAlloc, Layout};
use std::cell::Cell;

use ontolake_catalog::schema::{Relation, RelationName, Schema, TableName};
use ontolake_catalog::system::System;
use ontolake_catalog::{mapping, resolve};

use super::*;
use crate::CancelOnDrop;
use crate::testing::graph::{compiler, options, solutions};
use crate::testing::schema;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

struct Counting;

type Guard = &'static Cell<Option<CancelOnDrop>>;

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
    /// The guard is dropped at the allocation of this number.
    static CANCEL_AT: Cell<Option<(usize, Guard)>> = const { Cell::new(None) };
}

// SAFETY: the system's allocator does all the allocating.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let number = ALLOCATIONS.replace(ALLOCATIONS.get() + 1);
        if let Some((_, guard)) = CANCEL_AT.get().filter(|(at, _)| *at == number) {
            guard.take();
        }
        unsafe { alloc::System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { alloc::System.dealloc(pointer, layout) }
    }
}

/// Gives the outcome and the number of allocations. The query is cancelled after `most` of them.
fn translate(
    compiler: &Compiler,
    query: &str,
    most: usize,
) -> (Result<Compiled, Diagnostic>, usize) {
    let query = compiler.parse(&SourceFile::new("query", query), None).unwrap();
    let (cancellation, guard) = Cancellation::new();
    let guard = &*Box::leak(Box::new(Cell::new(Some(guard))));
    ALLOCATIONS.set(0);
    CANCEL_AT.set(Some((most, guard)));
    let outcome = compiler.translate(&query, &cancellation);
    CANCEL_AT.set(None);
    (outcome, ALLOCATIONS.get())
}

/// Each of `count` tables has a mapping with this target, in which `#` is the table's number.
fn many_mappings(count: usize, target: &str) -> Compiler {
    let table = |at: usize| {
        let name = TableName { schema: "public".into(), name: format!("t{at}") };
        let columns = schema::table("emp").columns.clone();
        let relation = Relation::new("db".into(), RelationName::Table(name), columns);
        Arc::new(Relation { keys: vec![vec![0]], ..relation })
    };
    let entry = |at: usize| {
        let target = target.replace('#', &at.to_string());
        format!("mappingId m{at}\ntarget {target} .\nsource SELECT * FROM t{at}\n\n")
    };
    let entries: String = (0..count).map(entry).collect();
    let text =
        format!("[PrefixDeclaration]\n: x:\n\n[MappingDeclaration] @collection [[\n{entries}]]");
    let tables = (0..count).map(table).collect();
    let schema = Schema::new(&System::STANDARD, vec!["public".into()], tables);
    let mappings = mapping::parse(&SourceFile::new("m", text));
    let definitions =
        resolve::resolve(&mappings, &schema, "db", &Default::default(), "x:").unwrap();
    Compiler::new(Inputs { definitions, ..Inputs::default() }, options(true)).unwrap().0
}

#[test]
fn work_is_linear_in_the_mappings_of_a_property() {
    for subject in ["<x:t#/{id}>", "<x:{id}/t#>", "<x:t/{id}>"] {
        let object = subject.replace("id", "dept").replace('#', "#u");
        let target = format!("{subject} a :C# ; :a {{age}} ; :b {{name}} ; :c {object}");
        let compilers = [20, 120].map(|count| many_mappings(count, &target));
        for query in [
            "SELECT * { ?s :a ?a ; :b ?b ; :c ?c }",
            "SELECT * { ?s :a ?a OPTIONAL { ?s :b ?b } OPTIONAL { ?s :c ?c } }",
            "SELECT DISTINCT ?s { ?s a ?class ; :a ?a }",
            "SELECT * { ?s ?p ?o } LIMIT 100",
            "SELECT * { ?s :a ?a } ORDER BY ?s LIMIT 5",
            "SELECT * { ?s :a ?a FILTER(CONTAINS(STR(?s), '1')) }",
            "SELECT * { ?s :c+ ?o }",
        ] {
            let [small, large] = compilers.each_ref().map(|compiler| {
                let (outcome, work) = translate(compiler, query, usize::MAX);
                outcome.map(|_| work).unwrap()
            });
            assert!(large < 8 * small, "{query} on {subject} grows from {small} to {large}");
        }
    }
}

#[test]
fn a_translation_stops_soon_and_leaves_the_compiler_whole() {
    let thread = std::thread::Builder::new().stack_size(256 << 20);
    thread.spawn(cancel_each_shape_at_several_points).unwrap().join().unwrap();
}

fn cancel_each_shape_at_several_points() {
    let each = |part: &str| String::from_iter((0..60).map(|at| part.replace('#', &at.to_string())));
    for query in [
        format!("SELECT * {{ {} }}", each("?e :knows ?k# . ?k# :name ?n# . ")),
        format!("SELECT * {{ ?e a :Emp {} }}", each("OPTIONAL { ?e :knows+/:in ?d# } ")),
        format!("SELECT * {{ {} {{ }} }}", each("{ ?e ?p# ?o# } UNION ")),
        format!("SELECT * {{ ?e :age ?v {} }}", each("BIND(?v * # AS ?v#) FILTER(?v# != 7) ")),
        format!("SELECT {} {{ ?e :age ?v }} GROUP BY ?e", each("(AVG(?v + #) AS ?s#) ")),
        format!("ASK {{ FILTER({}'a'{} = '') }}", each("SHA512("), each(")")),
    ] {
        let compiler = compiler(true);
        let expected = translate(&compiler, &query, usize::MAX).0.unwrap().to_string();
        let whole = translate(&compiler, &query, usize::MAX).1;
        for most in (0..8).map(|part| part * whole / 8) {
            let (outcome, work) = translate(&compiler, &query, most);
            assert_eq!(outcome.unwrap_err().message, "the query was cancelled");
            assert!(work - most < whole / 4, "{query}: {work} of {whole}, cancelled at {most}");
        }
        assert_eq!(translate(&compiler, &query, usize::MAX).0.unwrap().to_string(), expected);
    }
}

#[test]
fn work_is_near_linear_in_the_aggregates() {
    let work = |count: usize| {
        let sums: String = (0..count).map(|at| format!("(SUM(?v + {at}) AS ?s{at}) ")).collect();
        let query = format!("SELECT {sums} {{ ?a :home ?d ; :age ?v }}");
        translate(&compiler(true), &query, usize::MAX).1
    };
    // Each aggregate nests the pattern once more, and a test's own stack is small.
    let thread = std::thread::Builder::new().stack_size(64 << 20);
    let [small, large] = thread.spawn(move || [40, 160].map(work)).unwrap().join().unwrap();
    assert!(large < 6 * small, "it grows from {small} to {large}");
}

#[test]
fn a_long_chain_of_binds_gives_each_its_value() {
    let bind = |at: usize| format!("BIND(?v{} + 1 AS ?v{at}) ", at / 2);
    let query = format!(
        "SELECT ?v40 ?v3 {{ VALUES ?v0 {{ 0 9 }} {} }}",
        String::from_iter((1..=40).map(bind))
    );
    let compiled = translate(&compiler(true), &query, usize::MAX).0.unwrap();
    let cells = solutions(&compiled, &Default::default()).into_iter().flatten().flatten();
    let values = Vec::from_iter(cells.map(|cell| crate::term::decode(&cell).1.to_owned()));
    assert_eq!(values, ["6", "2", "15", "11"]);
}

#[test]
fn copies_within_copies_are_refused() {
    let mut compiler = compiler(true);
    std::sync::Arc::make_mut(&mut compiler.options).limits.rewriting = 2_000;
    for level in [
        "GRAPH ?g { SELECT (COUNT(*) AS ?n#) { ?s :name ?o % } }",
        "OPTIONAL { ?s :knows ?o# FILTER EXISTS { ?s :age ?v % } }",
        "OPTIONAL { FILTER EXISTS { % } }",
    ] {
        let around =
            |inner: String, at: usize| level.replace('#', &at.to_string()).replace('%', &inner);
        let query = format!("ASK {{ {} }}", (0..12).fold(String::new(), around));
        let error = translate(&compiler, &query, 10_000_000).0.unwrap_err();
        assert!(error.message.contains("unfolds to more than"), "{level}: {error}");
    }
}
