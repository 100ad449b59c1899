//! From `init` to an answer.

use std::path::Path;

use super::done;
use crate::support::answer::XSD;
use crate::support::command::run;
use crate::support::database::{Database, System, on_each_system};
use crate::support::{read, shared, write};

fn rows(folder: &Path, query: &str) -> Vec<String> {
    done(folder, &["query", "-f", "csv", "-e", query]).lines().skip(1).map(String::from).collect()
}

/// Runs the query that `init` suggests.
fn init(folder: &Path, sources: &[&str]) -> Vec<String> {
    let command = done(folder, &[&["init"], sources].concat());
    rows(folder, command.strip_prefix("ontolake query -e '").unwrap().strip_suffix("'\n").unwrap())
}

on_each_system!(awkward_tables);

fn awkward_tables(system: System) {
    let mut database = Database::scratch(system);
    let script = r#"
        CREATE TABLE author (id INTEGER PRIMARY KEY, "Full Name" VARCHAR(20) NOT NULL, code INTEGER UNIQUE, "a.b{c}" INTEGER);
        CREATE TABLE book (isbn VARCHAR(9) PRIMARY KEY, author VARCHAR(9), editor_id INTEGER, FOREIGN KEY (editor_id) REFERENCES author (code));
        CREATE TABLE wrote (book_id VARCHAR(9), author_id INTEGER, PRIMARY KEY (book_id, author_id),
            FOREIGN KEY (book_id) REFERENCES book (isbn), FOREIGN KEY (author_id) REFERENCES author (id));
        CREATE TABLE "sale log" (book_id VARCHAR(9), note VARCHAR(9), FOREIGN KEY (book_id) REFERENCES book (isbn));
        INSERT INTO author VALUES (1, 'Ann', 70, 5), (2, 'Bo', NULL, NULL);
        INSERT INTO book VALUES ('x/1', 'anon', 70);
        INSERT INTO wrote VALUES ('x/1', 2);
        INSERT INTO "sale log" VALUES ('x/1', 'a'), ('x/1', 'a'), (NULL, 'A');"#;
    database.execute(&if system == System::MySql {
        script.replace('"', "`")
    } else {
        script.to_owned()
    });
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    assert_eq!(init(folder, &[&database.url]).len(), 2);
    assert_eq!(
        rows(folder, "SELECT ?n ?v { [] a :Book ; :editor [ :fullName ?n ; :aBC ?v ] }"),
        ["Ann,5"]
    );
    assert_eq!(
        rows(folder, "SELECT ?n { ?a :fullName ?n { ?a :book [] } UNION { [] :hasAuthor ?a } }"),
        ["Bo"]
    );
    assert_eq!(
        rows(folder, "SELECT ?note { ?s a :SaleLog ; :note ?note ; :book/:isbn [] }"),
        ["a", "a"]
    );

    write(folder, "ontology.ttl", "# Mine.");
    let (status, _, messages) = run(folder, &["init", &database.url]);
    assert!(status == 1 && messages.contains("--overwrite"), "{messages}");
    assert_eq!(read(folder.join("ontology.ttl")), "# Mine.");
}

#[test]
fn a_folder_of_files() {
    let folder = tempfile::tempdir().unwrap();
    let (folder, files) = (folder.path(), folder.path().join("my exports"));
    std::fs::create_dir(&files).unwrap();
    write(&files, "customers.csv", "id,name\n1,Ann\n2,Bo\n");
    write(&files, "Order lines.csv", "id,customer_id,total\n7,2,5\n7,2,5\n");
    write(&files, "notes.txt", "Not a table.");
    assert_eq!(init(folder, &["my exports"]).len(), 2);
    let query = "SELECT ?name (SUM(?total) AS ?sum) { [] a :OrderLines ; :total ?total ; :customer/:name ?name } GROUP BY ?name";
    assert_eq!(rows(folder, query), ["Bo,10"]);
    let project = read(folder.join("ontolake.toml"));
    assert!(project.contains("tables.customers.key = [\"id\"]"), "{project}");
    assert!(!project.contains("order_lines.key"), "{project}");
    done(folder, &["init", "--overwrite", "my exports", "--include", "order lines"]);
    assert_eq!(
        rows(folder, "SELECT DISTINCT ?c { [] a ?c }"),
        ["http://example.org/ontology#OrderLines"]
    );
}

const SHOP: &str = "CREATE TABLE customer (id INTEGER PRIMARY KEY, name TEXT, born DATE);
    CREATE TABLE customer_old (id INTEGER PRIMARY KEY);
    CREATE TABLE sale (id INTEGER PRIMARY KEY, customer_id INTEGER REFERENCES customer);
    CREATE TABLE spatial_ref_sys (srid INTEGER PRIMARY KEY);
    INSERT INTO customer VALUES (1, 'Ann', '1990-01-01'); INSERT INTO sale VALUES (5, 1);";

#[test]
fn tables_are_chosen_by_their_names() {
    let folder = tempfile::tempdir().unwrap();
    write(&folder, "shop.sql", SHOP);
    let mapped = |flags: &[&str]| {
        done(folder.path(), &[&["init", "--overwrite", "shop.sql"], flags].concat());
        let mapping = read(folder.path().join("shop.obda"));
        let ids = mapping.lines().filter_map(|line| line.strip_prefix("mappingId"));
        Vec::from_iter(ids.map(str::trim)).join(" ")
    };
    assert_eq!(mapped(&[]), "customer customer_old sale sale.customer_id");
    assert_eq!(mapped(&["--exclude", "CUST*"]), "sale");
    assert_eq!(
        mapped(&["--include", "c*,main.spatial*", "--exclude", "*_old"]),
        "customer spatial_ref_sys"
    );
    let (status, _, messages) =
        run(folder.path(), &["init", "--overwrite", "shop.sql", "--include", "x"]);
    assert!(status == 1 && messages.contains("no table"), "{messages}");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_tables_of_an_extension_are_left_out() {
    let mut database = Database::scratch(System::Postgres);
    database.execute(
        "CREATE TABLE kept (id int PRIMARY KEY); CREATE TABLE inner_state (id int);
        ALTER EXTENSION plpgsql ADD TABLE inner_state",
    );
    let folder = tempfile::tempdir().unwrap();
    done(folder.path(), &["init", &database.url]);
    database.execute("ALTER EXTENSION plpgsql DROP TABLE inner_state");
    let ontology = read(folder.path().join("ontology.ttl"));
    assert!(ontology.contains(":Kept") && !ontology.contains(":InnerState"), "{ontology}");
}

#[test]
fn a_property_gets_a_domain_only_if_one_class_has_it() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    write(folder, "shop.sql", SHOP);
    init(folder, &["shop.sql"]);
    let query =
        "SELECT ?p ?domain ?range { ?p rdfs:range ?range OPTIONAL { ?p rdfs:domain ?domain } }
        ORDER BY ?p";
    let output = done(folder, &["query", "-a", "ontology.ttl", "-f", "csv", "-e", query]);
    let output = output.replace("http://example.org/ontology#", "").replace(XSD, "");
    let expected = "born,Customer,date customer,Sale,Customer id,,integer name,Customer,string";
    assert_eq!(Vec::from_iter(output.lines().skip(1)).join(" "), expected);
    assert_eq!(rows(folder, "SELECT ?id { [] a :Sale ; :id ?id }"), ["5"]);
    done(folder, &["validate", "--strict", "--data"]);
}

#[test]
fn a_source_is_added_to_a_project_that_can_then_be_moved() {
    let folder = tempfile::tempdir().unwrap();
    let (old, new) = (folder.path().join("old"), folder.path().join("new"));
    std::fs::create_dir(&old).unwrap();
    let shop = write(&old, "shop.sql", SHOP);
    write(&old, "vendors.csv", "id,name\n1,Vic\n");
    done(&old, &["init", shop.to_str().unwrap(), "-o", "graph"]);
    let project = format!("# Mine.\n{}", read(old.join("graph/ontolake.toml")));
    write(&old, "graph/ontolake.toml", &project);
    done(&old, &["init", "--add", "vendors.csv", "-o", "graph"]);
    write(&old, "graph/more.ttl", "# Mine too.");
    write(&old, "more.csv", "id\n1\n");
    done(&old, &["init", "--add", "more.csv", "-o", "graph"]);
    assert_eq!(read(old.join("graph/more.ttl")), "# Mine too.");

    std::fs::rename(&old, &new).unwrap();
    let graph = new.join("graph");
    assert!(read(graph.join("ontolake.toml")).starts_with("# Mine.\n"));
    assert_eq!(rows(&graph, "SELECT ?n { [] a vendors:Vendors ; vendors:name ?n }"), ["Vic"]);
    assert_eq!(rows(&graph, "SELECT ?n { ?c a :Customer OPTIONAL { ?c :name ?n } }"), ["Ann"]);
    done(&graph, &["validate", "--strict"]);
}

#[test]
#[ignore = "needs the corpus, PostgreSQL and MariaDB"]
fn chinook_of_the_corpus() {
    let root = shared("corpus/chinook");
    for (system, name) in
        [(System::Postgres, "PostgreSql"), (System::MySql, "MySql"), (System::Sqlite, "Sqlite")]
    {
        let script = read(root.join(format!("Chinook_{name}.sql")));
        let script = &script[script.find("CREATE TABLE").unwrap()..];
        let database = Database::loaded(system, "chinook", script);
        let folder = tempfile::tempdir().unwrap();
        assert_eq!(init(folder.path(), &[&database.url]).len(), 10);
        let query = "SELECT (COUNT(*) AS ?n) { [] a :Track ; :album/:artist/:name 'AC/DC' }";
        assert_eq!(rows(folder.path(), query), ["18"]);
    }
}
