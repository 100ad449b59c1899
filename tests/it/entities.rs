//! The columns of the tables of entities, and the SQL that they send. `differential::entities`
//! checks their rows.

use ontolake::arrow::datatypes::DataType;

use crate::support::command::run;
use crate::support::database::{Database, System, on_each_system};
use crate::support::engine::Engine;
use crate::support::{obda, write};

const TABLES: &str = "CREATE TABLE customer (id INTEGER PRIMARY KEY, city VARCHAR(9), tier INTEGER, spent INTEGER, mail VARCHAR(9));
    CREATE TABLE phone (customer INTEGER NOT NULL, number VARCHAR(9) NOT NULL, PRIMARY KEY (customer, number));
    CREATE TABLE card (customer INTEGER PRIMARY KEY, number INTEGER);
    CREATE TABLE shop (id INTEGER PRIMARY KEY, city VARCHAR(9), mail VARCHAR(9), fax VARCHAR(9));
    INSERT INTO customer VALUES (1, 'Oslo', 1, 10, 'a'), (2, 'Oslo', 1, 5, NULL), (3, NULL, 2, NULL, NULL);
    INSERT INTO phone VALUES (1, 'y'), (1, 'x');
    INSERT INTO card VALUES (2, 77);
    INSERT INTO shop VALUES (1, 'Rome', 'b', 'c')";

fn project(system: System) -> (tempfile::TempDir, Database, Engine) {
    let (folder, mut database) = (tempfile::tempdir().unwrap(), Database::scratch(system));
    TABLES.split(';').for_each(|statement| database.execute(statement));
    let mapping = obda(&[
        (
            ":c{id} a :Customer ; :city {city} ; :tier {tier} ; :spent {spent} ; :contact {mail}",
            "SELECT * FROM customer",
        ),
        (":c{id} :city {city} ; :iri {id}", "SELECT * FROM customer WHERE tier = 1"),
        (":c{customer} :phone {number}", "SELECT * FROM phone"),
        (":c{customer} :card {number}", "SELECT * FROM card"),
        (":s{id} a :Shop ; :city {city} ; :contact {mail}, {fax}", "SELECT * FROM shop"),
    ]);
    write(&folder, "m.obda", &mapping);
    write(
        &folder,
        "o.ttl",
        "PREFIX : <http://e/> PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#>
        :Customer rdfs:subClassOf :Party . :Shop rdfs:subClassOf :Party .",
    );
    let project =
        format!("ontology = 'o.ttl'\n[sources.db]\nurl = '{}'\nmappings = 'm.obda'", database.url);
    let engine = Engine::open(&folder, &project).unwrap();
    (folder, database, engine)
}

#[test]
fn a_column_is_plain_just_where_keys_prove_one_value_for_that_class() {
    let (_folder, _database, engine) = project(System::Sqlite);
    let columns = |class: &str| {
        let (schema, _) = engine.batches(&format!("SELECT * FROM entities.\"{class}\"")).unwrap();
        let shown = schema.fields().iter().map(|it| match it.data_type() {
            DataType::List(item) => format!("{} [{}]", it.name(), item.data_type()),
            ty => format!("{} {ty}", it.name()),
        });
        Vec::from_iter(shown).join(", ")
    };
    assert_eq!(columns("Shop"), "iri Utf8, city Utf8, contact [Utf8]");
    let customer = "iri Utf8, _iri Int64, card Int64, city Utf8, contact Utf8, phone [Utf8], spent Int64, tier Int64";
    assert_eq!(columns("Customer"), customer);
    assert_eq!(columns("Party"), customer.replace("contact Utf8", "contact [Utf8]"));
}

on_each_system!(statements_reach_the_source);

fn statements_reach_the_source(system: System) {
    let (folder, _database, _engine) = project(system);
    let sql = |text: &str| {
        let (status, output, messages) = run(folder.path(), &["sql", "-f", "csv", "-e", text]);
        assert_eq!(status, 0, "{messages}");
        output.replace('\r', "")
    };
    let sent = |text: &str| {
        let plan = sql(&format!("EXPLAIN {text}"));
        let statements = Vec::from_iter(plan.lines().filter(|line| line.contains(" db=[")));
        assert!(statements.len() == 1 && statements[0].matches(" db=[").count() == 1, "{plan}");
        statements[0].to_owned()
    };
    let report = "SELECT city, tier, sum(spent) AS s FROM entities.customer GROUP BY 1, 2 ORDER BY s DESC NULLS LAST LIMIT 2";
    assert_eq!(sql(report), "city,tier,s\nOslo,1,15\n,2,\n");
    let statement = sent(report);
    assert!(
        statement.matches("customer").count() == 1 && !statement.contains("JOIN"),
        "{statement}"
    );
    assert!(
        ["GROUP BY", "LIMIT"].iter().all(|it| statement.contains(it))
            && !statement.contains("mail"),
        "{statement}"
    );

    let lookup = "SELECT phone, card FROM entities.customer WHERE iri IN ('http://e/c1', 'http://e/c2') ORDER BY iri";
    assert_eq!(sql(lookup), "phone,card\n\"[x, y]\",\n[],77\n");
    assert!(sent(lookup).contains("WHERE") && !sent(lookup).contains("http"), "{}", sent(lookup));
    assert!(sent("SELECT * FROM entities.customer LIMIT 1").contains("LIMIT 1"));
    let joined =
        "SELECT count(*) AS n FROM entities.customer a JOIN entities.party b ON a.city = b.city";
    assert_eq!(sql(joined), "n\n4\n");
    assert!(sent(joined).contains("COUNT("));
    let unnested = "SELECT unnest(phone) AS p, (SELECT max(tier) FROM entities.customer) AS t FROM entities.customer";
    assert_eq!(sql(unnested), "p,t\nx,2\ny,2\n");
}

#[test]
fn a_source_named_entities_keeps_its_tables() {
    let folder = tempfile::tempdir().unwrap();
    write(&folder, "data.sql", TABLES);
    let engine = Engine::open(&folder, "sources.entities.url = 'sqlite:data.sql'").unwrap();
    assert_eq!(engine.sql("SELECT count(*) FROM entities.shop").unwrap(), ["1"]);
}

#[test]
fn a_class_may_have_hundreds_of_properties() {
    let folder = tempfile::tempdir().unwrap();
    let each = |text: &str| String::from_iter((0..300).map(|n| text.replace('#', &n.to_string())));
    let table = format!("CREATE TABLE t (id INTEGER PRIMARY KEY{})", each(", c# INTEGER"));
    write(&folder, "data.sql", &format!("{table}; INSERT INTO t VALUES (1{});", each(", #")));
    write(
        &folder,
        "m.obda",
        &obda(&[(&format!(":{{id}} a :Wide{}", each(" ; :p# {c#}")), "SELECT * FROM t")]),
    );
    let engine =
        Engine::open(&folder, "sources.db = { url = 'sqlite:data.sql', mappings = 'm.obda' }")
            .unwrap();
    let (schema, batches) = engine.batches("SELECT * FROM entities.wide").unwrap();
    assert_eq!((schema.fields().len(), batches[0].num_rows()), (301, 1));
    assert_eq!(engine.sql("SELECT p299 - p7 FROM entities.wide").unwrap(), ["292"]);
}
