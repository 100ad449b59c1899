//! The graph inside an application's own `SessionContext`.

use std::sync::Arc;

use futures::TryStreamExt;
use ontolake::arrow::datatypes::DataType;
use ontolake::datafusion::catalog::MemorySchemaProvider;
use ontolake::datafusion::prelude::{DataFrame, SessionContext, col, lit};
use ontolake::{Answer, Graph, Project, Query, Source};
use oxrdf::{Literal, NamedNode, Term};

use super::{EXAMPLE, obda};
use crate::support::answer::lines;
use crate::support::block_on;

async fn example() -> Graph {
    Graph::open(format!("{EXAMPLE}/ontolake.toml")).await.unwrap()
}

async fn rows(frame: DataFrame) -> Vec<String> {
    lines(&frame.collect().await.unwrap())
}

#[test]
fn a_frame_has_natural_types_keeps_its_order_and_runs_again() {
    block_on(async {
        let (graph, context) = (example().await, SessionContext::new());
        let query = "SELECT ?Name ?born { [] :name ?Name ; :born ?born } ORDER BY DESC(?born)";
        let frame = graph.sparql(&context, query).await.unwrap();
        let types: Vec<_> =
            frame.schema().fields().iter().map(|it| (it.name().as_str(), it.data_type())).collect();
        assert_eq!(types, [("Name", &DataType::Utf8), ("born", &DataType::Date32)]);
        let names = frame.clone().select_columns(&["Name"]).unwrap();
        assert_eq!(
            rows(names.clone()).await,
            ["Sam O'Neill", "Tomasz Wójcik", "Leila Haddad", "Ines Duarte"]
        );
        assert_eq!(rows(names.limit(1, Some(2)).unwrap()).await, ["Tomasz Wójcik", "Leila Haddad"]);
        assert_eq!(frame.clone().count().await.unwrap(), 4);
        assert_eq!(
            rows(frame.filter(col("born").lt(lit("1960-01-01"))).unwrap()).await,
            ["Ines Duarte|1958-04-12"]
        );

        assert_eq!(
            rows(graph.sparql(&context, "ASK { [] a :Nurse }").await.unwrap()).await,
            ["true"]
        );
        let triples = graph.sparql(&context, "CONSTRUCT WHERE { ?s :born ?o }").await.unwrap();
        assert_eq!(
            triples.filter(col("object").lt(lit("1980"))).unwrap().count().await.unwrap(),
            2
        );
        assert!(
            graph
                .sparql(&context, "SELECT nonsense")
                .await
                .unwrap_err()
                .to_string()
                .contains("invalid SPARQL")
        );
    });
}

#[test]
fn registering_adds_to_a_context_and_replaces_nothing_of_the_applications() {
    block_on(async {
        let (graph, context) = (example().await, SessionContext::new());
        context
            .sql("CREATE TABLE floors AS VALUES ('Mei Tanaka', 2), ('Nobody', 3)")
            .await
            .unwrap();
        graph.register(&context).await.unwrap();
        graph.register(&context).await.unwrap();
        for (sql, expected) in [
            (
                "SELECT column2 FROM sparql('SELECT ?n { [] :name ?n }') JOIN floors ON n = column1",
                "2",
            ),
            ("SELECT count(*) FROM ontology.Patient", "5"),
            (
                "SELECT count(DISTINCT x) FROM (SELECT x FROM sparql('SELECT ?x { ?x a :Nurse }') UNION ALL SELECT n FROM sparql('SELECT ?n { [] :name ?n }'))",
                "9",
            ),
            (
                "SELECT max(n) FROM sparql('SELECT * { ?x a :Doctor }') a LEFT JOIN sparql('SELECT * { ?x :name ?n }') b USING (x)",
                "Jonas Lindqvist",
            ),
            ("SELECT tests FROM queries.tests_per_patient WHERE name = 'Ines Duarte'", "3"),
            ("SELECT role FROM clinic.staff JOIN floors ON name = column1", "nurse"),
        ] {
            assert_eq!(rows(context.sql(sql).await.unwrap()).await, [expected], "{sql}");
        }
        let error = context.sql("SELECT * FROM sparql(1)").await.unwrap_err();
        assert!(error.to_string().contains("takes one string"));

        let taken = SessionContext::new();
        taken
            .catalog("datafusion")
            .unwrap()
            .register_schema("queries", Arc::new(MemorySchemaProvider::new()))
            .unwrap();
        assert!(
            graph
                .register(&taken)
                .await
                .unwrap_err()
                .to_string()
                .contains("already has a schema `queries`")
        );
    });
}

#[test]
fn the_applications_tables_are_mapped_and_read_back_through_sql() {
    let work = async {
        let context = SessionContext::new();
        context
            .sql("CREATE TABLE pets (id INT, age INT) AS VALUES (1, 3), (2, 9), (3, NULL)")
            .await
            .unwrap();
        let source = Source::lake("app")
            .table("pets", context.table_provider("pets").await.unwrap())
            .mapping("m");
        let mapping = obda(&[(":{id} :age {age}", "SELECT id, age FROM pets")]);
        Graph::load(Project::new().source(source).text("m", mapping))
            .await
            .unwrap()
            .register(&context)
            .await
            .unwrap();
        context.sql("INSERT INTO pets VALUES (4, 7)").await.unwrap().collect().await.unwrap();
        let sql = "SELECT id, subject FROM sparql('SELECT * { ?pet :age ?age FILTER (?age > 5) }') s \
                   JOIN ontology.age a ON a.subject = s.pet JOIN app.pets p ON p.age = s.age ORDER BY id";
        assert_eq!(rows(context.sql(sql).await.unwrap()).await, ["2|http://e/2", "4|http://e/4"]);
    };
    // With one thread, nothing may wait for work that this thread would have to do.
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(work);
}

#[test]
fn a_bound_variable_has_its_value_wherever_it_stands() {
    block_on(async {
        let facts = "<x:a> <x:p> 1, 2 . <x:b> <x:p> 2 ; <x:q> <x:a> .";
        let graph = Graph::load(Project::new().facts("facts").text("facts", facts)).await.unwrap();
        let ask = async |text: &str, value: Term| {
            let Answer::Solutions(rows) = graph.query(Query::new(text).bind("v", value)).await?
            else {
                unreachable!()
            };
            rows.into_arrow().try_collect::<Vec<_>>().await.map(|batches| lines(&batches).join(" "))
        };
        for (text, expected) in [
            ("SELECT ?s ?v { ?s <x:p> ?v } ORDER BY ?s", "x:a|2 x:b|2"),
            ("SELECT ?v (COUNT(*) AS ?n) { ?s <x:p> ?v } GROUP BY ?v", "2|2"),
            ("SELECT ?v (COUNT(*) AS ?n) { ?s <x:q> ?v } GROUP BY ?v", ""),
            ("SELECT ?s { { SELECT ?s { ?s <x:p> ?o FILTER (?o < ?v && BOUND(?v)) } } }", "x:a"),
            ("SELECT ?v { OPTIONAL { SELECT ?v { ?s <x:q> ?v } } }", "2"),
            ("SELECT ?s { ?s <x:q> ?o FILTER EXISTS { ?s <x:q>/<x:p> ?v } }", "x:b"),
        ] {
            assert_eq!(ask(text, Literal::from(2).into()).await.unwrap(), expected, "{text}");
        }
        assert_eq!(
            ask("SELECT ?s { ?s ?v [] }", NamedNode::new("x:q").unwrap().into()).await.unwrap(),
            "x:b"
        );
        for (text, words) in
            [("SELECT * { ?s ?v ?o }", "only an IRI"), ("SELECT (1 AS ?v) {}", "a value itself")]
        {
            assert!(
                ask(text, Literal::from(2).into()).await.unwrap_err().to_string().contains(words),
                "{text}"
            );
        }
    });
}

#[test]
fn tables_hold_only_named_individuals_whatever_sql_selects() {
    let ontology = "@prefix owl: <http://www.w3.org/2002/07/owl#> . <x:a> a <x:Child> ; <x:parent> <x:b> . <x:c> a <x:Child> .
        <x:parent> a owl:ObjectProperty .
        <x:Child> <http://www.w3.org/2000/01/rdf-schema#subClassOf>
            [ a owl:Restriction ; owl:onProperty <x:parent> ; owl:someValuesFrom owl:Thing ] .";
    let project = Project::new()
        .ontology("o")
        .text("o", ontology)
        .set("reasoning.existential", "true")
        .unwrap();
    block_on(async {
        let (graph, context) = (Graph::load(project).await.unwrap(), SessionContext::new());
        graph.register(&context).await.unwrap();
        for (sql, expected) in [
            ("SELECT count(*) FROM sparql('SELECT ?c { ?c <x:parent> [] }')", "2"),
            ("SELECT subject FROM ontology.parent", "x:a"),
            ("SELECT iri FROM ontology.child JOIN ontology.parent ON subject = iri", "x:a"),
        ] {
            assert_eq!(rows(context.sql(sql).await.unwrap()).await, [expected], "{sql}");
        }
    });
}

#[test]
fn a_mistake_in_a_named_query_shows_at_load() {
    let project =
        Project::new().query("broken", "broken.rq").text("broken.rq", "SELECT * {\n?s nope:p ?o }");
    let message = block_on(Graph::load(project)).unwrap_err().to_string();
    assert!(message.contains("broken.rq:2:4") && message.contains("queries.broken"), "{message}");
}
