//! Nothing crosses between the users of one server.

use std::sync::Arc;

use arrow_flight::CancelFlightInfoRequest;
use futures::future::join_all;
use ontolake::User;
use ontolake::arrow::array::{ArrayRef, Int64Array, RecordBatch};
use tempfile::TempDir;

use super::flight::Flight;
use super::{Endpoint, Send, command};
use crate::support::tokens::{Issuer, TRUST};
use crate::support::{block_on, eventually, obda, write};

const CLIENTS: usize = 32;
pub(super) const NOTES: &str = "SELECT ?text { ?note :text ?text } ORDER BY ?text";

/// The name of the user who owns the note of this number.
pub(super) fn owner(number: usize) -> String {
    format!("o'{number},\"x\"")
}

/// A project in which each user has one note, and a role sees the notes' prices.
pub(super) fn notes(settings: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let row =
        |id| format!("({id}, '{}', 'note {id}', {})", owner(id).replace('\'', "''"), 7000 + id);
    let rows = Vec::from_iter((0..CLIENTS).map(row)).join(", ");
    let table = "CREATE TABLE note (id INTEGER PRIMARY KEY, owner TEXT, body TEXT, cents INTEGER)";
    write(
        &folder,
        "data.sql",
        &format!("{table}; INSERT INTO note VALUES {rows}, (99, 'ada', 'shared', 1);"),
    );
    let mapping = obda(&[
        (
            ":{id} :text {body} ; :price {cents}",
            "SELECT * FROM note WHERE owner = ontop_user() OR ontop_contains_group(owner)",
        ),
        (":{id} :broken <{body}>", "SELECT id, body FROM note"),
    ]);
    write(&folder, "m.obda", &mapping);
    write(
        &folder,
        "ontology.ttl",
        "<http://e/price> a <http://www.w3.org/2002/07/owl#DatatypeProperty> .",
    );
    write(&folder, "keys.json", &Issuer::new(1).key_set());
    let project = "ontology = 'ontology.ttl'\nsources.db = { url = 'sqlite:data.sql', mappings = 'm.obda' }\n\
                   access.restrict = [{ terms = [':price'], roles = [\"it's, me\"] }]\n";
    write(&folder, "ontolake.toml", &format!("{project}{settings}"));
    folder
}

/// Every other user may see prices.
pub(super) fn token(number: usize) -> String {
    let role = if number.is_multiple_of(2) { "it's, me" } else { "it's" };
    Issuer::new(1).token(&User::named(owner(number)).role(role).role(" me"))
}

async fn flight(endpoint: &Endpoint, number: usize) -> Flight {
    let mut flight = Flight::connect(endpoint).await;
    flight.0.set_token(token(number));
    flight
}

#[test]
fn clients_who_ask_the_same_texts_at_once_get_only_their_own_rows() {
    let folder = notes(TRUST);
    let endpoint = Endpoint::start(&folder, &[]);
    let sparql = "SELECT ?text ?price { ?note :text ?text OPTIONAL { ?note :price ?price } }";
    let sql = "SELECT object FROM ontology.text";
    let client = async |number: usize| {
        let (token, mut flight) = (token(number), flight(&endpoint, number).await);
        let text = format!("note {number}");
        let price = number.is_multiple_of(2).then(|| (7000 + number).to_string());
        for _ in 0..5 {
            let http = endpoint.ask(sparql, "text/csv").bearer_auth(&token);
            let http = async { http.send().await?.text().await };
            let (csv, rows) = futures::join!(http, flight.rows(sparql));
            assert_eq!(
                csv.unwrap(),
                format!("text,price\r\n{text},{}\r\n", price.as_deref().unwrap_or(""))
            );
            assert_eq!(rows.unwrap(), [format!("{text}|{}", price.as_deref().unwrap_or("-"))]);
            assert_eq!(flight.rows(sql).await.unwrap(), [text.as_str()]);
            let prices = flight.rows("SELECT object FROM ontology.price").await;
            assert_eq!(prices.ok(), price.clone().map(|it| vec![it]));
        }
    };
    block_on(join_all((0..CLIENTS).map(client)));
    let metrics = endpoint.get("/metrics").bearer_auth(token(0)).answer().ok();
    let hits =
        metrics.lines().find_map(|it| it.strip_prefix("ontolake_translation_cache_hits_total "));
    assert!(hits.unwrap().parse::<usize>().unwrap() >= 8 * CLIENTS);
}

#[test]
fn a_ticket_or_prepared_statement_works_only_for_its_user() {
    let folder = notes(TRUST);
    let endpoint = Endpoint::start(&folder, &[]);
    block_on(async {
        let (mut own, mut other) = (flight(&endpoint, 0).await, flight(&endpoint, 2).await);
        let info = own.0.execute(NOTES.to_owned(), None).await.unwrap();
        assert!(other.read(info.clone()).await.unwrap_err().contains("not found"));
        let mut canceller = arrow_flight::FlightClient::new_from_inner(other.0.inner().clone());
        canceller.add_header("authorization", &format!("Bearer {}", token(2))).unwrap();
        let cancelled =
            canceller.cancel_flight_info(CancelFlightInfoRequest::new(info.clone())).await;
        assert!(cancelled.unwrap_err().to_string().contains("not found"));
        assert_eq!(own.read(info).await.unwrap(), ["note 0"]);

        let text = "SELECT object FROM ontology.price WHERE object > ?";
        let mut statement = own.0.prepare(text.to_owned(), None).await.unwrap();
        let value: ArrayRef = Arc::new(Int64Array::from(vec![0]));
        statement.set_parameters(RecordBatch::try_from_iter([("0", value)]).unwrap()).unwrap();
        let info = statement.execute().await.unwrap();
        let command = info.flight_descriptor.clone().unwrap();
        let run_by_other = canceller.get_flight_info(command).await;
        assert!(run_by_other.unwrap_err().to_string().contains("not found"));
        assert_eq!(own.read(info).await.unwrap(), ["7000"]);
    });
}

#[test]
fn no_route_tells_of_hidden_terms_or_rows() {
    let folder = notes(TRUST);
    let flags = ["--dev", "--enable-download-ontology", "--cache-control", "public, max-age=9"];
    let endpoint = Endpoint::start(&folder, &flags);
    let get = |path: &str, query: &str, number: usize| {
        let request = match path.starts_with("/workbench/explain") {
            true => endpoint.post(path).form(&[("query", query)]),
            false => endpoint.get(path).query(&[("query", query)]),
        };
        request.bearer_auth(token(number)).answer()
    };
    let all = "SELECT * { ?s ?p ?o FILTER (?p != :broken) }";
    for path in
        ["/sparql", "/workbench/project", "/workbench/explain", "/ontop/reformulate", "/ontology"]
    {
        let tells =
            |number| ["price", "cents"].map(|word| get(path, all, number).text().contains(word));
        assert!(tells(0).contains(&true) && tells(1) == [false; 2], "{path}");
    }
    assert_eq!(get("/workbench/project", "", 1).json()["user"], owner(1));
    get("/dev/mappings", "", 0).refused(403, "access rules");
    get("/workbench/explain?analyze=true", NOTES, 0).refused(400, "does not analyse");
    let reply = get("/sparql", NOTES, 0);
    assert!(
        reply.header("cache-control").contains("private")
            && !reply.header("cache-control").contains("public")
    );
    assert!(reply.header("vary").contains("Authorization"));

    // The message for an invalid IRI quotes its row.
    let failed = get("/sparql", "SELECT * { ?s :broken ?v }", 1);
    failed.refused(500, "the server's log has the cause");
    assert!(!failed.text().contains("note 0"));
    eventually("the log has the cause", || endpoint.log().contains("note 0"));
    block_on(async {
        let mut flight = flight(&endpoint, 1).await;
        let error = flight.rows("SELECT * FROM ontology.broken").await.unwrap_err();
        assert!(error.contains("has the cause") && !error.contains("note 0"), "{error}");
        let error = flight.rows("EXPLAIN ANALYZE SELECT * FROM ontology.text").await.unwrap_err();
        assert!(error.contains("does not analyse"), "{error}");
        assert_eq!(flight.tables("price").await, [""; 0]);
        flight.0.set_token(token(0));
        assert_eq!(flight.tables("price").await.len(), 1);
    });
}

#[test]
fn a_project_with_rules_that_fails_to_load_keeps_its_files_private() {
    let folder = notes("queries.x = 'missing.rq'");
    let endpoint = Endpoint::start(&folder, &["--dev", "--lazy"]);
    endpoint.ask(NOTES, "text/csv").answer().refused(503, "the server's log has the cause");
    endpoint.get("/dev/mappings").answer().refused(403, "access rules");
}

#[test]
fn a_flight_handshake_gives_a_proxys_user_no_way_round_the_proxy() {
    let folder = notes("access.trusted_proxies = ['127.0.0.1']");
    let endpoint = Endpoint::start(&folder, &["--auth-token", "sesame"]);
    let works_alone = |proxied: Option<&str>| {
        let token = block_on(async {
            let mut flight = Flight::connect(&endpoint).await;
            proxied.into_iter().for_each(|name| flight.0.set_header("x-user", name));
            flight.0.handshake("any", "sesame").await.unwrap()
        });
        let request = endpoint.ask(NOTES, "text/csv").bearer_auth(str::from_utf8(&token).unwrap());
        block_on(request.send()).unwrap().status().is_success()
    };
    assert!(works_alone(None) && !works_alone(Some("ben")));
}

#[test]
fn one_user_cannot_push_out_the_statements_of_another() {
    let folder = notes(TRUST);
    let endpoint = Endpoint::start(&folder, &[]);
    block_on(async {
        let (mut own, mut other) = (flight(&endpoint, 0).await, flight(&endpoint, 2).await);
        let info = own.0.execute(NOTES.to_owned(), None).await.unwrap();
        let long = format!("ASK {{}} #{}", "x".repeat(900_000));
        let first = other.0.execute(long.clone(), None).await.unwrap();
        for _ in 0..40 {
            other.0.execute(long.clone(), None).await.unwrap();
        }
        assert!(other.read(first).await.unwrap_err().contains("not found"));
        assert_eq!(own.read(info).await.unwrap(), ["note 0"]);
    });
}

#[test]
fn ontops_headers_count_only_from_a_trusted_proxy() {
    let as_proxy = |endpoint: &Endpoint| {
        let request = endpoint.ask(NOTES, "text/csv").header("x-user", owner(3));
        request.header("X-Groups", "a,ada").header("x-groups", "b")
    };
    let believed = "text\r\nnote 3\r\nshared\r\n";
    for (settings, expected) in [
        ("", "text\r\n"),
        ("access.trusted_proxies = ['192.0.2.0/24']", "text\r\n"),
        ("access.trusted_proxies = ['192.0.2.1', '127.0.0.0/8']", believed),
    ] {
        let folder = notes(settings);
        assert_eq!(as_proxy(&Endpoint::start(&folder, &[])).answer().ok(), expected, "{settings}");
    }

    let folder = notes(&format!("{TRUST}access.trusted_proxies = ['127.0.0.1']"));
    let endpoint = Endpoint::start(&folder, &["--auth-token", "sesame", "--auth-user", "ada"]);
    as_proxy(&endpoint).answer().refused(401, "token or password");
    assert_eq!(as_proxy(&endpoint).bearer_auth("sesame").answer().ok(), believed);
    assert_eq!(as_proxy(&endpoint).bearer_auth(token(4)).answer().ok(), "text\r\nnote 4\r\n");
    let with_both = as_proxy(&endpoint).bearer_auth("sesame").bearer_auth(token(4));
    assert_eq!(with_both.answer().ok(), "text\r\nnote 4\r\n");
    let shared = endpoint.ask(NOTES, "text/csv").bearer_auth("sesame");
    assert_eq!(shared.answer().ok(), "text\r\nshared\r\n");

    write(&folder, "p", "jdbc.url=jdbc:sqlite:data.sql\nontop.authorization=true");
    let endpoint = Endpoint::start(&folder, &["-p", "p", "-m", "m.obda"]);
    assert_eq!(as_proxy(&endpoint).answer().ok(), believed);
    assert!(endpoint.log().contains("count only from loopback"), "{}", endpoint.log());
}

/// A worker believes the user that a task names, so no user may have the workers' token.
#[test]
#[cfg(feature = "cluster")]
fn the_workers_token_must_not_be_the_endpoints() {
    let folder = notes("cluster.workers = ['http://127.0.0.1:1']");
    let (_, message) =
        Endpoint::spawn(&mut command(&folder, &["--auth-token", "t", "--set", "cluster.token=t"]))
            .unwrap_err();
    assert!(message.contains("cluster.token"), "{message}");
}
