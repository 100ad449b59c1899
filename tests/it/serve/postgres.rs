//! The PostgreSQL protocol. `clients` tries it with psql and the usual drivers.

use std::io::{Read, Write};
use std::net::TcpStream;

use futures::future::join_all;
use ontolake::User;
use tokio_postgres::{Client, Config, NoTls, SimpleQueryMessage};

use super::users::{NOTES, notes, token};
use super::{Endpoint, SHOP};
use crate::support::database::{Database, System};
use crate::support::random::Random;
use crate::support::tokens::{Issuer, TRUST, claims};
use crate::support::{block_on, eventually};

const PORT: [&str; 2] = ["--postgres-port", "0"];
const ENDLESS: &str = "SELECT count(*) FROM range(0, 1000000000000) WHERE value % 7 = 9";

fn told(error: tokio_postgres::Error) -> String {
    error
        .as_db_error()
        .map_or(error.to_string(), |it| format!("{} {}", it.code().code(), it.message()))
}

async fn connect(endpoint: &Endpoint, password: &str) -> Result<Client, String> {
    let mut config: Config = format!("postgres://ada@{}/any", endpoint.postgres()).parse().unwrap();
    let (client, connection) = config.password(password).connect(NoTls).await.map_err(told)?;
    tokio::spawn(connection);
    Ok(client)
}

/// The rows in the text format, with `|` between values and `-` for NULL.
async fn rows(client: &Client, text: &str) -> Result<Vec<String>, String> {
    let line = |message: SimpleQueryMessage| {
        let SimpleQueryMessage::Row(row) = message else { return None };
        Some(Vec::from_iter((0..row.len()).map(|at| row.get(at).unwrap_or("-"))).join("|"))
    };
    Ok(client.simple_query(text).await.map_err(told)?.into_iter().filter_map(line).collect())
}

#[test]
fn users_who_ask_at_once_get_only_their_own_rows_and_tables() {
    let folder = notes(TRUST);
    let endpoint = Endpoint::start(&folder, &PORT);
    let user = async |number: usize| {
        let client = connect(&endpoint, &token(number)).await.unwrap();
        let (own, sees_prices) = (vec![format!("note {number}")], number.is_multiple_of(2));
        for text in [NOTES, "SELECT object FROM ontology.text"] {
            assert_eq!(rows(&client, text).await.unwrap(), own);
            assert_eq!(client.query_one(text, &[]).await.unwrap().get::<_, String>(0), own[0]);
        }
        assert_eq!(rows(&client, "SELECT * FROM ontology.price").await.is_ok(), sees_prices);
        for listing in
            ["SELECT relname FROM pg_class", "SELECT table_name FROM information_schema.columns"]
        {
            assert_eq!(
                rows(&client, listing).await.unwrap().contains(&"price".to_owned()),
                sees_prices
            );
        }
        let failed = rows(&client, "SELECT * FROM ontology.broken").await.unwrap_err();
        assert!(failed.contains("log has the cause") && !failed.contains("note 0"), "{failed}");
    };
    block_on(join_all((0..16).map(user)));
}

#[test]
fn the_password_is_checked_at_the_start_and_for_each_statement() {
    let folder = notes(TRUST);
    let endpoint = Endpoint::start(
        &folder,
        &[&PORT[..], &["--auth-token", "sesame", "--auth-user", "ada"]].concat(),
    );
    block_on(async {
        assert!(connect(&endpoint, "wrong").await.unwrap_err().starts_with("28P01"));
        let forged = Issuer::new(2).token(&User::named("ada"));
        assert!(connect(&endpoint, &forged).await.unwrap_err().starts_with("28P01 the token"));
        assert_eq!(
            rows(&connect(&endpoint, "sesame").await.unwrap(), NOTES).await.unwrap(),
            ["shared"]
        );
    });
    let mut brief = claims(&User::named("ada"));
    brief["exp"] = (jsonwebtoken::get_current_timestamp() + 5).into();
    let client = block_on(connect(&endpoint, &Issuer::new(1).sign(&brief))).unwrap();
    assert_eq!(block_on(rows(&client, "SELECT current_user")).unwrap(), ["ada"]);
    let is_expired = |why: String| why.contains("has expired");
    eventually("the token expires", || block_on(rows(&client, NOTES)).is_err_and(is_expired));
}

#[test]
fn a_query_ends_when_it_is_cancelled_or_its_client_leaves() {
    let endpoint = Endpoint::start(SHOP, &PORT);
    let runs =
        |count| eventually("so many queries run", || endpoint.metric("queries_running") == count);
    let client = block_on(connect(&endpoint, "")).unwrap();
    std::thread::scope(|scope| {
        let query = scope.spawn(|| block_on(rows(&client, ENDLESS)));
        runs(1);
        block_on(client.cancel_token().cancel_query(NoTls)).unwrap();
        assert!(query.join().unwrap().unwrap_err().starts_with("57014"));
    });
    assert_eq!(block_on(rows(&client, "SELECT 1")).unwrap(), ["1"]);

    let mut socket = started(&endpoint);
    socket.write_all(&message(b'Q', format!("{ENDLESS}\0").as_bytes())).unwrap();
    runs(1);
    drop(socket);
    runs(0);
}

#[test]
fn an_idle_connection_does_not_hold_up_a_shutdown() {
    let mut endpoint = Endpoint::start(SHOP, &[&PORT[..], &["--drain", "3600"]].concat());
    let _client = block_on(connect(&endpoint, "")).unwrap();
    endpoint.terminate();
    assert!(endpoint.wait().success());
}

fn message(tag: u8, body: &[u8]) -> Vec<u8> {
    [&[tag][..], &(body.len() as u32 + 4).to_be_bytes(), body].concat()
}

/// A socket on which a session has been asked for.
fn started(endpoint: &Endpoint) -> TcpStream {
    let mut socket = TcpStream::connect(endpoint.postgres()).unwrap();
    socket.write_all(&message(0, b"\0\x03\0\0user\0ada\0\0")[1..]).unwrap();
    socket
}

#[test]
fn broken_messages_get_errors_and_no_panic() {
    let endpoint = Endpoint::start(SHOP, &PORT);
    let parse = b"\0SELECT $1 AS a\0\0\x01\0\0\x06\xa4";
    let bind = b"\0\0\0\x01\0\x01\0\x01\0\0\0\x0a\0\x01\0\0\0\0\0\0\0\x07\0\x01\0\x01";
    let whole: [(u8, &[u8]); 4] =
        [(b'P', parse), (b'B', bind), (b'D', b"P\0"), (b'E', b"\0\0\0\0\0")];
    let (mut random, mut refused) = (Random::new([1, 0, 0, 0]), 0);
    for round in 0..200 {
        let mut bodies = whole.map(|(tag, body)| (tag, body.to_vec()));
        let body = &mut bodies[random.below(4)].1;
        let at = random.below(body.len());
        match round % 2 {
            _ if round == 0 => {}
            0 => body.truncate(at),
            _ => body[at] = random.pick(&[0, 1, 0x7f, 0x80, 0xff]),
        }
        let mut socket = started(&endpoint);
        let messages = bodies.iter().map(|(tag, body)| message(*tag, body));
        socket
            .write_all(&Vec::from_iter(
                messages.chain([message(b'S', b""), message(b'X', b"")]).flatten(),
            ))
            .unwrap();
        let mut reply = Vec::new();
        socket.read_to_end(&mut reply).unwrap();
        let has = |text: &[u8]| reply.windows(text.len()).any(|it| it == text);
        assert!(reply.ends_with(b"Z\0\0\0\x05I") && (round > 0 || has(b"SELECT 1")), "{bodies:?}");
        refused += usize::from(has(b"SERROR"));
    }
    assert!(refused > 100 && !endpoint.log().contains("panicked"), "{refused} {}", endpoint.log());
}

#[test]
fn the_catalog_only_reads_and_is_bounded() {
    let endpoint = Endpoint::start(SHOP, &PORT);
    let client = block_on(connect(&endpoint, "")).unwrap();
    let nested =
        format!("SELECT {}relname{} FROM pg_class", "quote_ident(".repeat(20), ")".repeat(20));
    for (text, words) in [
        ("DELETE FROM pg_class", "read-only"),
        ("WITH gone AS (DELETE FROM pg_class RETURNING *) SELECT * FROM pg_class", "read-only"),
        ("SELECT load_extension(relname) FROM pg_class", "does not know `load_extension(…)`"),
        ("SELECT * FROM pg_catalog.sqlite_master", "has no table"),
        ("SELECT relnme FROM pg_class", "no such column"),
        (&nested, "nest so deep"),
        ("SELECT relname FROM pg_class, generate_series(1, 1000000000)", "catalog cannot answer"),
    ] {
        let refusal = block_on(rows(&client, text)).unwrap_err();
        assert!(refusal.contains(words), "{text}: {refusal}");
    }
    let texts = r#"SELECT 'a''''b', E'c\'', "relname" AS "x""y" FROM pg_class WHERE oid = '"Party"'::regclass"#;
    assert_eq!(block_on(rows(&client, texts)).unwrap(), ["a''b|c'|Party"]);
}

/// PostgreSQL itself reads what we send as text, and must get the value that was meant.
#[test]
#[ignore = "needs PostgreSQL"]
fn postgresql_reads_our_texts_as_the_same_values() {
    let (endpoint, mut database) =
        (Endpoint::start(SHOP, &PORT), Database::scratch(System::Postgres));
    let client = block_on(connect(&endpoint, "")).unwrap();
    database.execute("SET TIME ZONE 'UTC'");
    for (ours, theirs) in [
        ("CAST('-inf' AS double)", "'-Infinity'::float8"),
        ("CAST('NaN' AS real)", "'NaN'::float4"),
        ("CAST('-0.050' AS decimal(9, 3))", "-0.050"),
        ("arrow_cast(-719163, 'Date32')", "date '0001-12-31 BC'"),
        ("arrow_cast(3000000, 'Date32')", "date '1970-01-01' + 3000000"),
        ("TIMESTAMPTZ '2020-01-01 01:02:03.5+02:00'", "timestamptz '2020-01-01 01:02:03.5+02'"),
        ("TIME '01:02:03.000004'", "time '01:02:03.000004'"),
        ("INTERVAL '14 months -3 days -4.5 seconds'", "interval '14 months -3 days -4.5 seconds'"),
        ("INTERVAL '-3 days 4 seconds'", "interval '-3 days +4 seconds'"),
        ("X'00ff'", r"'\x00ff'::bytea"),
        (r#"['', 'NULL', NULL, 'a b', '"\{']"#, r#"ARRAY['', 'NULL', NULL, 'a b', '"\{']"#),
        ("[DATE '2020-02-29', NULL]", "ARRAY[date '2020-02-29', NULL]"),
    ] {
        let text = block_on(rows(&client, &format!("SELECT {ours} AS v"))).unwrap().remove(0);
        let statement = block_on(client.prepare(&format!("SELECT {ours} AS v"))).unwrap();
        let read = format!(
            "CAST({} AS {})",
            System::Postgres.quote(&text),
            statement.columns()[0].type_().name()
        );
        let spelled = database.rows(&format!("SELECT {read}::text, ({theirs})::text")).remove(0);
        assert_eq!(spelled[0], spelled[1], "{ours} gave {text}");
    }
}
