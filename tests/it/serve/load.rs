//! Many clients at once, clients that leave or stall, and shutdown.

use std::time::Duration;

use futures::TryStreamExt;
use futures::future::join_all;
use tempfile::TempDir;

use super::flight::Flight;
use super::{Endpoint, Send, eventually, obda};
use crate::support::database::{Database, System};
use crate::support::{block_on, say, write};

const ROWS: u64 = 2000;

/// Each database is a source named after its system, with its mapping.
fn project(sources: &[(&Database, String)], connections: usize) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let source = |(database, mapping): &(&Database, String)| {
        let (name, url) = (database.system.name(), &database.url);
        write(&folder, &format!("{name}.obda"), mapping);
        format!(
            "[sources.{name}]\nurl = '{url}'\nmappings = '{name}.obda'\nmax_connections = {connections}\n"
        )
    };
    write(&folder, "ontolake.toml", &sources.iter().map(source).collect::<String>());
    folder
}

/// The table `t`, in which `v` is `id` times `factor`.
fn numbers(system: System, factor: u64) -> Database {
    let mut database = Database::scratch(system);
    let rows: Vec<String> = (1..=ROWS).map(|id| format!("({id}, {})", id * factor)).collect();
    database.execute("CREATE TABLE t (id INTEGER PRIMARY KEY, v INTEGER NOT NULL)");
    database.execute(&format!("INSERT INTO t VALUES {}", rows.join(",")));
    database
}

#[test]
#[ignore = "needs PostgreSQL and MariaDB"]
fn sixty_four_clients_share_three_pools_of_four() {
    let systems = [(System::Postgres, 1), (System::MySql, 10), (System::Sqlite, 100)];
    let databases = systems.map(|(system, factor)| numbers(system, factor));
    let mapped = |(database, property)| {
        (database, obda(&[(&format!(":{{id}} :{property} {{v}}"), "SELECT * FROM t")]))
    };
    let folder = project(&databases.iter().zip(["a", "b", "c"]).map(mapped).collect::<Vec<_>>(), 4);
    let endpoint = Endpoint::start(&folder, &[]);

    let client = async |number: u64| {
        let mut flight = Flight::connect(&endpoint).await;
        // Clients name the sources in different orders, and each has an answer of its own.
        let mut order = ["a", "b", "c"];
        order.rotate_left(number as usize % 3);
        let ([x, y, z], most) = (order, ROWS - number);
        let total = 111 * most * (most + 1) / 2;
        let join = format!(
            "SELECT (SUM(?a + ?b + ?c) AS ?n) {{ ?s :{x} ?{x} ; :{y} ?{y} ; :{z} ?{z} FILTER (?a <= {most}) }}"
        );
        let union = format!("SELECT ?v {{ :{most} :{x}|:{y}|:{z} ?v }} ORDER BY ?v");
        // No source can join on these keys, so the query has a scan for each table.
        let sql = format!(
            "SELECT sum(a.object + b.object + c.object) FROM ontology.{x} JOIN ontology.{y} \
             ON lower({x}.subject) = {y}.subject JOIN ontology.{z} ON lower({y}.subject) = {z}.subject WHERE a.object <= {most}"
        );
        let http = async |query: &str| {
            endpoint.ask(query, "text/csv").send().await.unwrap().text().await.unwrap()
        };
        assert_eq!(http(&join).await, format!("n\r\n{total}\r\n"));
        assert_eq!(flight.rows(&sql).await.unwrap(), [total.to_string()]);
        assert_eq!(http(&union).await, format!("v\r\n{most}\r\n{most}0\r\n{most}00\r\n"));
    };
    block_on(async {
        tokio::time::timeout(Duration::from_secs(300), join_all((0..64).map(client))).await.unwrap()
    });
    let ok = |protocol: &str| {
        endpoint.metric(&format!("queries_total{{protocol=\"{protocol}\",outcome=\"ok\"}}"))
    };
    assert_eq!((ok("http"), ok("flight")), (128, 64));
}

/// A database in which `:slow` takes a minute, `:brief` two seconds, and `:many` has no end in sight.
struct Slow {
    database: Database,
    endpoint: Endpoint,
    _folder: TempDir,
}

const SLOW: &str = "SELECT * { ?s :slow ?o }";

impl Slow {
    fn start(system: System, flags: &[&str]) -> Slow {
        let database = numbers(system, 1);
        let sleep = |seconds: u32| match system {
            System::Postgres => {
                format!("SELECT id, length(pg_sleep({seconds})::text) AS v FROM t WHERE id = 1")
            }
            _ => format!("SELECT id, SLEEP({seconds}) AS v FROM t WHERE id = 1"),
        };
        let mapping = obda(&[
            (":{id} :slow {v}", &sleep(60)),
            (":{id} :brief {v}", &sleep(2)),
            (":{id} :v {v}", "SELECT * FROM t"),
        ]);
        let folder = project(&[(&database, mapping)], 1);
        Slow { endpoint: Endpoint::start(&folder, flags), database, _folder: folder }
    }

    /// The endpoint's statements that the database is working on.
    fn running(&mut self) -> usize {
        let sql = match self.database.system {
            System::Postgres => {
                "SELECT pid FROM pg_stat_activity WHERE datname = current_database() \
                 AND state = 'active' AND pid <> pg_backend_pid() AND backend_type = 'client backend'"
            }
            _ => {
                "SELECT CONCAT(id) FROM information_schema.processlist \
                 WHERE db = DATABASE() AND info IS NOT NULL AND id <> CONNECTION_ID()"
            }
        };
        self.database.rows(sql).len()
    }

    fn wait_for(&mut self, statements: usize) -> Duration {
        eventually(&format!("{statements} statements run"), || self.running() == statements)
    }

    fn spawn(&self, query: &str) -> tokio::task::JoinHandle<reqwest::Result<reqwest::Response>> {
        let request = self.endpoint.ask(query, "text/csv");
        block_on(async { Some(tokio::spawn(request.send())) }).unwrap()
    }
}

/// Eight thousand million rows.
const MANY: &str = "SELECT * { ?a :v ?x . ?b :v ?y . ?c :v ?z }";

/// Each statement would run for a minute or more, so one that ends was cancelled.
fn a_client_that_leaves_cancels_its_statement(system: System) {
    let mut slow = Slow::start(system, &[]);
    let mut times = Vec::new();

    let waiting = slow.spawn(SLOW);
    slow.wait_for(1);
    waiting.abort();
    times.push(("HTTP, waiting", slow.wait_for(0)));

    let mut reading = block_on(slow.spawn(MANY)).unwrap().unwrap();
    assert!(block_on(reading.chunk()).unwrap().is_some() && slow.running() == 1);
    drop(reading);
    times.push(("HTTP, reading", slow.wait_for(0)));

    let mut flight = block_on(Flight::connect(&slow.endpoint));
    let (_, stream) = block_on(flight.start(SLOW)).unwrap();
    slow.wait_for(1);
    drop(stream);
    times.push(("Flight, dropped", slow.wait_for(0)));

    let (info, stream) = block_on(flight.start("SELECT * FROM ontology.slow")).unwrap();
    slow.wait_for(1);
    block_on(flight.cancel(info));
    times.push(("Flight, cancelled", slow.wait_for(0)));
    assert!(
        block_on(stream.try_collect::<Vec<_>>()).unwrap_err().to_string().contains("cancelled")
    );

    // The pool's one connection is free again.
    assert_eq!(slow.endpoint.csv("SELECT ?v { :7 :v ?v }"), "v\r\n7\r\n");
    assert_eq!(slow.endpoint.metric("queries_total{protocol=\"http\",outcome=\"cancelled\"}"), 2);
    say(&format!("{} ended abandoned statements after {times:.0?}", system.name()));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn leaving_postgres() {
    a_client_that_leaves_cancels_its_statement(System::Postgres);
}

#[test]
#[ignore = "needs MariaDB"]
fn leaving_mysql() {
    a_client_that_leaves_cancels_its_statement(System::MySql);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_time_limit_holds_for_a_slow_source_and_for_a_client_that_stops_reading() {
    let mut slow = Slow::start(System::Postgres, &["--set", "limits.timeout=3s"]);
    slow.endpoint.ask(SLOW, "*/*").answer().refused(500, "limits.timeout");
    let stalled = block_on(slow.spawn(MANY)).unwrap().unwrap();
    slow.wait_for(0);
    assert!(block_on(stalled.bytes()).is_err());
    assert_eq!(slow.endpoint.metric("queries_total{protocol=\"http\",outcome=\"timeout\"}"), 2);
}

#[test]
#[cfg(unix)]
#[ignore = "needs PostgreSQL"]
fn sigterm_lets_a_running_query_finish() {
    let mut slow = Slow::start(System::Postgres, &[]);
    let _idle = block_on(Flight::connect(&slow.endpoint));
    let running = slow.spawn("SELECT ?s { ?s :brief ?o FILTER (?o = 0) }");
    slow.wait_for(1);
    slow.endpoint.terminate();
    let address = slow.endpoint.http.trim_start_matches("http://");
    eventually("the port is closed", || std::net::TcpStream::connect(address).is_err());
    assert_eq!(
        block_on(block_on(running).unwrap().unwrap().text()).unwrap(),
        "s\r\nhttp://e/1\r\n"
    );
    assert_eq!(slow.endpoint.wait().code(), Some(0));
}

#[test]
#[cfg(unix)]
#[ignore = "needs PostgreSQL"]
fn a_query_that_outlasts_the_drain_is_cancelled() {
    let mut slow = Slow::start(System::Postgres, &["--drain", "1"]);
    let running = slow.spawn(SLOW);
    slow.wait_for(1);
    slow.endpoint.terminate();
    assert_eq!(block_on(running).unwrap().unwrap().status(), 503);
    assert_eq!(slow.endpoint.wait().code(), Some(0));
    slow.wait_for(0);
}
