//! What access rules cost when many users repeat a query, and how far the cache grows.

use std::time::Duration;

use ontolake::User;

use crate::common::server::memory_of;
use crate::common::support::database::System;
use crate::common::support::endpoint::Remote;
use crate::common::support::servers::Servers;
use crate::common::support::tokens::{Issuer, TRUST};
use crate::common::support::{block_on, obda, write};
use crate::common::timing::{Effort, medians_within};

const USERS: usize = 1000;
const ROWS_PER_USER: usize = 20;
const QUERIES: [(&str, &str); 3] = [
    ("A user's rows", "SELECT ?id ?text { ?note :id ?id ; :text ?text }"),
    ("A count", "SELECT (COUNT(*) AS ?n) { ?note :text ?text }"),
    (
        "A join, sorted",
        "SELECT ?text ?topic { ?note :text ?text ; :topic/:name ?topic } ORDER BY ?text",
    ),
];

fn ask(endpoint: &Remote, query: &str, token: Option<&str>) -> String {
    let request =
        token.into_iter().fold(endpoint.request(query), |it, token| it.bearer_auth(token));
    block_on(async { request.send().await?.error_for_status()?.text().await }).unwrap()
}

pub fn run(servers: &Servers) {
    let mut database = servers.database(System::Postgres);
    database.execute(&format!(
        "CREATE TABLE topic AS SELECT n AS id, 'topic ' || n AS name, n AS budget FROM generate_series(0, 9) n;
        CREATE TABLE note AS SELECT n AS id, 'user' || n % {USERS} AS owner, 'text ' || n AS body,
            n % 7 AS topic FROM generate_series(1, {USERS} * {ROWS_PER_USER}) n;
        ALTER TABLE topic ADD PRIMARY KEY (id); ALTER TABLE note ADD PRIMARY KEY (id);
        CREATE INDEX ON note (owner); ANALYZE"
    ));
    // Without rules, the mapping selects the rows of one user, so that both do the same work.
    let rules = format!("{TRUST}access.restrict = [{{ terms = [':budget'], roles = ['role0'] }}]");
    let sides =
        [("owner = 'user0'", ""), ("owner = ontop_user() OR ontop_contains_role('admin')", &rules)];
    let issuer = Issuer::new(1);
    let [(plain, _plain_folder), (ruled, _ruled_folder)] = sides.map(|(condition, settings)| {
        let folder = tempfile::tempdir().unwrap();
        let notes = format!("SELECT * FROM note WHERE {condition}");
        let mapping = obda(&[
            (":note{id} :id {id} ; :text {body} ; :topic :topic{topic}", &notes),
            (":topic{id} :name {name} ; :budget {budget}", "SELECT * FROM topic"),
        ]);
        write(&folder, "m.obda", &mapping);
        write(&folder, "keys.json", &issuer.key_set());
        let source = format!(
            "sources.db = {{ url = '{}?sslmode=disable', mappings = 'm.obda' }}",
            database.url
        );
        (Remote::start(&folder, &format!("{source}\n{settings}")), folder)
    });
    let user =
        |number: usize| User::named(format!("user{number}")).role(format!("role{}", number % 5));
    let tokens = Vec::from_iter((0..USERS).map(|number| issuer.token(&user(number))));

    println!("| Query | Without rules, ms | {USERS} users, ms | Ratio |\n|---|--:|--:|--:|");
    for (label, query) in QUERIES {
        let expected = ask(&plain, query, None);
        assert_eq!(ask(&ruled, query, Some(&tokens[0])), expected);
        let pass = |side: usize| {
            for token in &tokens {
                let answer =
                    ask([&plain, &ruled][side], query, Some(token.as_str()).filter(|_| side == 1));
                assert_eq!(answer.lines().count(), expected.lines().count());
            }
        };
        (0..4).for_each(|round| pass(round % 2));
        let effort = Effort { rounds: 9..9, budget: Duration::MAX, patience: Duration::MAX };
        let [without, with] = medians_within(effort, pass).map(|time| time / USERS as f64);
        println!("| {label} | {without:.3} | {with:.3} | {:.2} |", with / without);
    }

    println!("\n| Pairs of a user and a text | Resident MiB |\n|--:|--:|");
    for text in 1..=64_usize {
        let query = format!("{} LIMIT {}", QUERIES[2].1, 100 + text);
        tokens.iter().for_each(|token| _ = ask(&ruled, &query, Some(token)));
        if text.is_power_of_two() {
            println!("| {} | {:.0} |", text * USERS, memory_of(ruled.process.id(), "VmRSS"));
        }
    }
}
