//! Times two ways in, on a million customers: a report on a table of entities over the PostgreSQL
//! protocol, and a frame of pandas.
//!
//! `docs/performance.md` has the method. `ONTOLAKE_ONLY` may name `report` or `pandas`.

mod common;

use std::path::Path;
use std::process::Command;

use common::server::{Caller, Server};
use common::support::command::ontolake;
use common::support::database::{Database, System};
use common::support::endpoint::Remote;
use common::support::workload::Workload;
use common::support::{Report, obda, write};
use common::timing::medians;
use tokio_postgres::{NoTls, SimpleQueryMessage};

const CUSTOMERS: &str = "CREATE TABLE customer (
        id int PRIMARY KEY, name text NOT NULL, city text, tier int, spent numeric(10, 2), born date);
    INSERT INTO customer SELECT n, 'customer ' || n, nullif('city ' || n % 100, 'city 0'), n % 5,
        (n % 100000) / 100.0, date '1950-01-01' + n % 20000 FROM generate_series(1, 1000000) n;";
const REPORT: &str =
    "SELECT city, tier, sum(spent) FROM {} GROUP BY city, tier ORDER BY city, tier";

fn main() {
    if !common::has_postgres() {
        return;
    }
    let (folder, parts) = (tempfile::tempdir().unwrap(), Report::new("clients"));
    let target = ":customer{id} a :Customer ; :name {name} ; :city {city} ; :tier {tier} ; :spent {spent} ; :born {born}";
    let mapping = write(&folder, "db.obda", &obda(&[(target, "SELECT * FROM customer")]));
    let (database, root) =
        (Database::loaded(System::Postgres, "clients", CUSTOMERS), folder.path().to_owned());
    let workload =
        Workload { name: "clients", database, mapping, ontology: None, root, queries: "" };
    let url = format!("{}?sslmode=disable", workload.database.url);
    if parts.wants("report") {
        report(&url, folder.path());
    }
    if parts.wants("pandas")
        && let Some(python) = common::optional("ONTOLAKE_PYTHON")
        && let Some(ontop) = Server::ontop(&workload, &[])
    {
        let mut script = Command::new(python);
        script
            .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/benches/frames.py"))
            .arg(&workload.mapping);
        script.args([url, format!("http://{}/sparql", ontop.address)]).env("no_proxy", "*");
        assert!(script.status().unwrap().success());
    }
}

fn report(url: &str, folder: &Path) {
    let flags =
        ["endpoint", "--port", "0", "--postgres-port", "0", "-m", "db.obda", "--db-url", url];
    let (endpoint, caller) = (Remote::spawn(&mut ontolake(folder, &flags)), Caller::new());
    let clients = [url.to_owned(), format!("{}?user=any", endpoint.postgres)].map(|url| {
        let (client, connection) = caller.wait(tokio_postgres::connect(&url, NoTls)).unwrap();
        caller.wait(async { drop(tokio::spawn(connection)) });
        caller.wait(client.batch_execute("SET jit = off")).unwrap();
        client
    });
    let rows = |side: usize| {
        let text = REPORT.replace("{}", ["customer", "entities.customer"][side]);
        let row = |message| {
            let SimpleQueryMessage::Row(row) = message else { return None };
            Some([0, 1, 2].map(|at| row.get(at).map(str::to_owned)))
        };
        let messages = caller.wait(clients[side].simple_query(&text)).unwrap();
        Vec::from_iter(messages.into_iter().filter_map(row))
    };
    let [mut by_hand, mut ours] = [0, 1].map(rows);
    // The database may sort texts by another collation.
    by_hand.sort();
    ours.sort();
    assert_eq!(ours, by_hand);
    let [by_hand, ours] = medians(|side| drop(rows(side)));
    println!(
        "The report takes {by_hand:.0} ms by hand, and {ours:.0} ms on the entities: {:.2}.",
        ours / by_hand
    );
}
