//! SQL over the ontology's tables. Each query must give what DataFusion alone gives over copies
//! of the tables in memory, and what can reach the source must reach it.

use std::sync::Arc;

use ontolake::datafusion::catalog::MemorySchemaProvider;
use ontolake::datafusion::datasource::MemTable;
use ontolake::datafusion::prelude::{SessionConfig, SessionContext};
use ontolake::{Graph, Project};

use super::obda;
use crate::support::answer::lines;
use crate::support::database::{Database, System, on_each_system};
use crate::support::{Report, block_on};

on_each_system!(run);

const ROWS: &str = "INSERT INTO p VALUES
    (1, 'Ann', 30, 1.50, 0.5, '2020-01-01', '2020-01-01 10:00:00', NULL),
    (2, 'ann', 41, 2.00, -1.5, '2021-06-30', '2021-06-30 00:00:00.25', 1),
    (3, 'B_b%', NULL, NULL, NULL, NULL, NULL, 1),
    (4, 'Ann ', 30, 30.00, 30, '2020-01-01', '2019-12-31 23:59:59', 3),
    (10, 'Éva', -7, 0.25, 1e10, '1999-12-31', '2020-01-01 10:00:00', 99),
    (11, NULL, 2, 2.00, 2, '2022-02-02', NULL, 10)";

const FACTS: &str = "@prefix : <http://e/> . @prefix xsd: <http://www.w3.org/2001/XMLSchema#> .
    :1 :misc :2, 'http://e/2', 'Ann', 'Ann'@en, 30, [ :label 'x'@en ] ; :label 'Ann'@en ; :odd 'NaN'^^xsd:double .
    :2 :odd 1e0 ; :label 'b'@en . :3 :odd 'INF'^^xsd:double .";

const ONTOLOGY: &str =
    "@prefix : <http://e/> . @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
    :boss rdfs:range :Boss . :Boss rdfs:subClassOf :Agent . :Person rdfs:subClassOf :Agent .
    :Unmapped a <http://www.w3.org/2002/07/owl#Class> .";

/// After `=>`: how many scans of the graph are left, and `sql` if the one scan is one statement
/// with no filter, join or grouping above it. With `top`, that statement has the limit too.
const CASES: &str = r#"
SELECT * FROM "Agent" => sql
SELECT count(*) FROM "Person" => sql
SELECT * FROM "Unmapped" WHERE iri <> 'x:a' => 1
SELECT * FROM name WHERE subject = 'http://e/10' => sql
SELECT * FROM name WHERE subject = 'http://e/010' OR subject = 'no iri' => 1
SELECT * FROM name WHERE subject NOT IN ('http://e/1', 'http://e/2', 'x:y', 'http://e/3') => sql
SELECT * FROM name WHERE subject < 'http://e/2' => 1
SELECT * FROM name WHERE object = 'Ann' => sql
SELECT * FROM name WHERE object <> 'Ann' AND object >= 'B' => sql
SELECT * FROM name WHERE object LIKE 'A%' OR object LIKE '%va' => sql
SELECT * FROM name WHERE object NOT LIKE '%n%' => sql
SELECT * FROM name WHERE object LIKE '_nn' OR object LIKE '%\%' OR object ILIKE 'éva' => 1
SELECT * FROM name WHERE object IN ('ann', NULL) OR object NOT IN ('Ann', NULL) => 1
SELECT * FROM age WHERE object BETWEEN 2 AND 30 => sql
SELECT * FROM age WHERE object > 29.5 => sql
SELECT * FROM age WHERE 30 > object OR object = '41' => sql
SELECT * FROM age WHERE object / 4 = 7 => sql
SELECT * FROM price WHERE object = 2 OR object < 0.3 => sql
SELECT * FROM ratio WHERE object >= 0.5 AND object <> 30 => sql
SELECT * FROM odd WHERE object > 1 => 1
SELECT * FROM odd WHERE NOT object <= 1 OR object = 'NaN'::double => 1
SELECT * FROM odd a JOIN odd b ON a.object = b.object => 2
SELECT * FROM born WHERE object >= '2020-01-01' AND object <> DATE '2022-02-02' => sql
SELECT * FROM seen WHERE object > '2020-01-01 10:00:00' => sql
SELECT * FROM seen WHERE object = TIMESTAMP '2021-06-30 00:00:00.25' => sql
SELECT * FROM misc WHERE object = 'http://e/2' OR object = 'Ann' OR object = '30' => 1
SELECT * FROM misc WHERE object <> 'Ann' => 1
SELECT * FROM label WHERE object = 'Ann' OR subject <> 'http://e/2' => 1
SELECT count(*) FROM (SELECT * FROM name WHERE object <> 'ann' LIMIT 2) => 1
SELECT * FROM "Boss" b JOIN name n ON n.subject = b.iri JOIN age a ON a.subject = b.iri => sql
SELECT n.object, m.object FROM boss b, name n, name m WHERE n.subject = b.subject AND m.subject = b.object => sql
SELECT * FROM name JOIN age USING (subject) WHERE age.object > 0 AND name.object LIKE 'A%' => sql
SELECT count(*) FROM name JOIN age USING (subject) => sql
SELECT a.object FROM age a JOIN age b ON a.object = b.object AND a.subject <> b.subject => sql
SELECT * FROM age a JOIN price p ON a.object = p.object => sql
SELECT * FROM name a JOIN name b ON a.object = b.object => sql
SELECT * FROM boss a JOIN boss b ON a.object = b.object AND a.object = b.subject => 1
SELECT * FROM "Person" p LEFT JOIN age a ON a.subject = p.iri AND a.object > 2 => sql
SELECT * FROM "Person" p LEFT JOIN age a ON a.subject = p.iri WHERE a.subject IS NULL => sql
SELECT * FROM name n LEFT JOIN age a ON a.subject = n.subject AND n.object = 'Ann' => sql
SELECT * FROM age a RIGHT JOIN name n ON a.subject = n.subject => sql
SELECT * FROM "Person" p LEFT JOIN boss b ON b.subject = p.iri LEFT JOIN name n ON n.subject = b.object => 1
SELECT * FROM age a FULL JOIN name n ON a.subject = n.subject => 2
SELECT * FROM name WHERE subject IN (SELECT object FROM boss) => sql
SELECT * FROM name WHERE subject NOT IN (SELECT object FROM boss) => sql
SELECT * FROM name n WHERE NOT EXISTS (SELECT 1 FROM age a WHERE a.subject = n.subject AND a.object > 2) => sql
SELECT * FROM name WHERE subject NOT IN (SELECT boss FROM queries.staff) => 2
SELECT * FROM queries.staff s WHERE NOT EXISTS (SELECT 1 FROM age a WHERE a.subject = s.boss) => sql
SELECT * FROM queries.staff a JOIN queries.staff b ON a.boss = b.boss => sql
SELECT * FROM queries.staff a JOIN queries.staff b ON a.boss IS NOT DISTINCT FROM b.boss => 2
SELECT * FROM queries.staff WHERE boss IS NULL OR NOT (boss = 'http://e/1' OR age > 2) => sql
SELECT * FROM queries.oldest o JOIN name n ON n.subject = o.who WHERE o.age < 41 => 1
SELECT * FROM queries.teams t JOIN name n ON n.subject = t.boss WHERE size > 1 => sql
SELECT * FROM misc m JOIN name n ON m.object = n.subject => 2
SELECT count(*) FROM misc m JOIN label l ON m.object = l.subject => 2
SELECT count(*) FROM name a, name b => 2
SELECT * FROM name n WHERE (SELECT max(object) FROM age) > (SELECT count(*) FROM boss b WHERE b.object = n.subject) => 2
SELECT n.object, count(*) FROM name n GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 3 => top
SELECT object, count(*) FROM boss GROUP BY 1 ORDER BY 2 DESC LIMIT 1 => top
SELECT * FROM age ORDER BY object DESC, subject LIMIT 3 => top
SELECT * FROM queries.staff ORDER BY age, who LIMIT 2 OFFSET 1 => top
SELECT * FROM queries.staff ORDER BY age DESC NULLS LAST, who DESC LIMIT 4 => top
SELECT DISTINCT object FROM boss => sql
SELECT boss, count(age), count(boss), min(age), max(age), sum(age) FROM queries.staff GROUP BY boss => sql
SELECT object, count(*) FROM age GROUP BY object HAVING count(*) > 1 => sql
SELECT count(DISTINCT subject), count(DISTINCT object) FROM boss => sql
SELECT count(*), sum(object), avg(object) FROM age WHERE object > 100 => 1
SELECT avg(object) FROM age => 1
SELECT sum(object), avg(object), min(object) FROM price => 1
SELECT avg(object), sum(object * 2 - 1) FROM ratio => 1
SELECT min(object), max(object) FROM born => sql
SELECT b.object, sum(a.object * 2 + 1) FROM boss b JOIN age a USING (subject) GROUP BY 1 => sql
SELECT extract(year FROM object), count(*) FROM born GROUP BY 1 => sql
SELECT CAST(object AS DATE), max(date_part('hour', object)) FROM seen GROUP BY 1 => 1
SELECT upper(object), count(*) FROM name GROUP BY 1 => 1
SELECT * FROM name WHERE length(object) = 3 AND substr(object, 2, 1) = 'n' => sql
SELECT * FROM name WHERE object || '!' = 'Ann!' OR concat(subject, object) LIKE '%2ann' => sql
SELECT * FROM age WHERE abs(-object) < 10 AND object / -2 = 3 => sql
SELECT * FROM price WHERE object / 7 > 0.2857 => 1
SELECT * FROM queries.staff WHERE coalesce(age, 0) + 1 < 4 => sql
SELECT object, count(*) FROM misc GROUP BY 1 => 1
SELECT subject, count(object) FROM label GROUP BY 1 => 1
SELECT max(object), count(*) FROM odd => 1
SELECT o, count(*) FROM (SELECT object o FROM age UNION ALL SELECT age FROM queries.staff) GROUP BY o => sql
SELECT p.iri, k.kind FROM "Person" p LEFT JOIN queries.old k ON k.who = p.iri => sql
SELECT kind, count(*) FROM queries.old GROUP BY kind => sql
SELECT kind, count(*) FROM queries.old WHERE who = 'http://e/3' GROUP BY kind => sql
SELECT n.object, p.age FROM name n JOIN db.p ON p.name = n.object WHERE p.id > 1 => sql
WITH RECURSIVE up AS (SELECT 'http://e/4' AS who UNION ALL SELECT b.object FROM up JOIN boss b ON b.subject = who) SELECT * FROM up => 1
"#;

fn run(system: System) {
    let mut database = Database::scratch(system);
    let moment = if system == System::MySql { "DATETIME(6)" } else { "TIMESTAMP" };
    database.execute(&format!(
        "CREATE TABLE p (id INTEGER PRIMARY KEY, name VARCHAR(20), age INTEGER, price DECIMAL(8, 2), \
         ratio DOUBLE PRECISION, born DATE, seen {moment}, boss INTEGER); {ROWS}"
    ));
    let target = ":{id} a :Person ; :name {name} ; :age {age} ; :price {price} ; :ratio {ratio} ; :born {born} ; \
                  :seen {seen} ; :boss :{boss}";
    let mut project = Project::new()
        .source(database.source("db").mapping("m"))
        .text("m", obda(&[(target, "SELECT * FROM p")]));
    project = project.facts("f").text("f", FACTS).ontology("o").text("o", ONTOLOGY);
    for (name, query) in [
        (
            "staff",
            "SELECT * { ?who a :Person OPTIONAL { ?who :boss ?boss } OPTIONAL { ?who :age ?age } }",
        ),
        ("oldest", "SELECT * { ?who :age ?age } ORDER BY DESC(?age) ?who LIMIT 2"),
        ("old", "SELECT ?who (:Old AS ?kind) { ?who :age ?age FILTER (?age > 20) }"),
        ("teams", "SELECT ?boss (COUNT(*) AS ?size) { [] :boss ?boss } GROUP BY ?boss"),
    ] {
        project = project.query(name, name).text(name, query);
    }
    // With one connection, scans that did not share it would wait for each other.
    let project = project
        .set("sources.db.max_connections", "1")
        .unwrap()
        .set("limits.timeout", "60s")
        .unwrap();

    let mut report = Report::new(format!("tables on {}", system.name()));
    block_on(async {
        let graph = Graph::load(project).await.unwrap();
        let (context, oracle) = contexts(&graph).await;
        for (sql, expected) in CASES.lines().filter_map(|line| line.split_once(" => ")) {
            report.record(sql, check(&context, &oracle, sql, expected).await);
        }
        graph.close().await;
    });
    report.finish(89);
}

/// One with the graph, and one with copies of its tables.
async fn contexts(graph: &Graph) -> (SessionContext, SessionContext) {
    let config = SessionConfig::new()
        .with_default_catalog_and_schema("datafusion", "ontology")
        .with_target_partitions(3);
    let [context, oracle] = [(); 2].map(|()| SessionContext::new_with_config(config.clone()));
    let [own, copies] = [&context, &oracle].map(|context| context.catalog("datafusion").unwrap());
    own.deregister_schema("ontology", false).unwrap();
    graph.register(&context).await.unwrap();
    for schema in ["ontology", "queries", "db"] {
        copies.register_schema(schema, Arc::new(MemorySchemaProvider::new())).unwrap();
        for name in own.schema(schema).unwrap().table_names() {
            let name = format!("{schema}.\"{name}\"");
            let frame = context.table(&name).await.unwrap();
            let copy = MemTable::try_new(
                frame.schema().inner().clone(),
                vec![frame.collect().await.unwrap()],
            );
            oracle.register_table(&name, Arc::new(copy.unwrap())).unwrap();
        }
    }
    (context, oracle)
}

async fn check(
    context: &SessionContext,
    oracle: &SessionContext,
    sql: &str,
    expected: &str,
) -> Result<(), String> {
    let rows = async |context: &SessionContext, sql: &str| {
        let batches = async { context.sql(sql).await?.collect().await }.await;
        let mut rows = lines(&batches.map_err(|error| error.to_string())?);
        rows.sort();
        Ok::<_, String>(rows)
    };
    let (found, right) = (rows(context, sql).await?, rows(oracle, sql).await?);
    let plan = rows(context, &format!("EXPLAIN {sql}")).await?.pop().unwrap();
    let scans = plan.matches("SparqlExec").count();
    let is_planned = match expected {
        "sql" | "top" => {
            scans == 1
                && (expected == "sql" || plan.contains("LIMIT"))
                && !plan.contains("AggregateExec")
                && plan.matches("db=[").count() == 1
                && !plan.contains("FilterExec")
                && !plan.contains("JoinExec")
        }
        count => scans.to_string() == count,
    };
    (found == right && is_planned)
        .then_some(())
        .ok_or_else(|| format!("{found:?}\nbut should be {right:?}\n{plan}"))
}
