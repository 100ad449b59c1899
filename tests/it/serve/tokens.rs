//! Which JSON Web Tokens a server accepts, and where it gets their keys.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::process::Command;
use std::sync::{Arc, Mutex};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::{Algorithm, EncodingKey, Header, get_current_timestamp};
use ontolake::User;
use serde_json::{Value, json};

use super::flight::Flight;
use super::users::{NOTES, notes, owner};
use super::{Endpoint, Reply, Send, command};
use crate::support::tokens::{Issuer, TRUST, claims};
use crate::support::{block_on, eventually, read, write};

const OWN_NOTE: &str = "text\r\nnote 1\r\n";

fn ask(endpoint: &Endpoint, token: &str) -> Reply {
    endpoint.ask(NOTES, "text/csv").bearer_auth(token).answer()
}

fn good_claims() -> Value {
    claims(&User::named(owner(1)))
}

/// The part of a token that is signed.
fn unsigned(header: Value) -> String {
    [header, good_claims()].map(|part| URL_SAFE_NO_PAD.encode(part.to_string())).join(".")
}

fn signed_with_secret(secret: &[u8], key_id: Option<&str>) -> String {
    let mut header = Header::new(Algorithm::HS256);
    header.kid = key_id.map(String::from);
    jsonwebtoken::encode(&header, &good_claims(), &EncodingKey::from_secret(secret).unwrap())
        .unwrap()
}

#[test]
fn a_bad_token_is_refused_with_its_cause() {
    let (folder, issuer, now) = (notes(TRUST), Issuer::new(1), get_current_timestamp());
    let endpoint = Endpoint::start(&folder, &[]);
    let good = issuer.sign(&good_claims());
    let with = |claim: &str, value: Value| {
        let mut claims = good_claims();
        claims[claim] = value;
        claims.as_object_mut().unwrap().retain(|_, value| !value.is_null());
        issuer.sign(&claims)
    };
    let mut impostor = Issuer::new(2);
    impostor.key_id.clone_from(&issuer.key_id);
    let public = URL_SAFE_NO_PAD.decode(issuer.public_key()["x"].as_str().unwrap()).unwrap();
    let changed = format!(
        "{}.{}",
        with("sub", json!("ada")).rsplit_once('.').unwrap().0,
        good.rsplit_once('.').unwrap().1
    );
    assert_eq!(ask(&endpoint, &good).ok(), OWN_NOTE);
    for (token, cause) in [
        (with("exp", json!(now - 1)), "has expired"),
        (with("exp", Value::Null), "no valid claim `exp`"),
        (with("nbf", json!(now + 600)), "not valid yet"),
        (with("aud", json!("other")), "another audience"),
        (with("aud", Value::Null), "no valid claim `aud`"),
        (with("iss", json!("https://other.test")), "another issuer"),
        (with("sub", Value::Null), "names no user"),
        (with("roles", json!({"hr": true})), "no list of names"),
        (unsigned(json!({"alg": "none"})) + ".", "not a signed JWT"),
        (unsigned(json!({"alg": "EdDSA"})) + ".", "wrong signature"),
        (impostor.sign(&good_claims()), "wrong signature"),
        (changed, "wrong signature"),
        (Issuer::new(2).sign(&good_claims()), "fits none of the issuer's keys"),
        (signed_with_secret(&public, Some(&issuer.key_id)), "fits none"),
        (signed_with_secret(issuer.key_set().as_bytes(), None), "fits none"),
        ("sesame".to_owned(), "missing or wrong"),
    ] {
        let reply = ask(&endpoint, &token);
        reply.refused(401, cause);
        let error = block_on(async {
            let mut flight = Flight::connect(&endpoint).await;
            flight.0.set_token(token.clone());
            flight.rows(NOTES).await.unwrap_err()
        });
        assert!(error.contains("valid authentication") && error.contains(cause), "{error}");
        assert!(!(reply.text() + &error + &endpoint.log()).contains(&token));
    }
    endpoint.ask(NOTES, "*/*").answer().refused(401, "missing or wrong");
    endpoint.get("/").answer().refused(401, "missing or wrong");

    // A browser and most Flight clients can only send a password.
    assert_eq!(
        endpoint.ask(NOTES, "text/csv").basic_auth("ada", Some(&good)).answer().ok(),
        OWN_NOTE
    );
    block_on(async {
        let mut flight = Flight::connect(&endpoint).await;
        flight.0.handshake("ada", &good).await.unwrap();
        assert_eq!(flight.rows(NOTES).await.unwrap(), ["note 1"]);
    });

    let brief = with("exp", json!(get_current_timestamp() + 2));
    eventually("a token that was accepted expires", || ask(&endpoint, &brief).status == 401);
}

#[test]
fn claims_are_found_by_their_paths() {
    let paths = "access.user_claim = 'https://id.test/login'\naccess.groups_claim = 'realm.teams'";
    let folder = notes(&format!("{TRUST}{paths}"));
    let mut claims = claims(&User::named("ada"));
    claims["https://id.test/login"] = owner(1).into();
    claims["realm"] = json!({"teams": [owner(2)]});
    claims["aud"] = json!(["other", "graph"]);
    let reply = ask(&Endpoint::start(&folder, &[]), &Issuer::new(1).sign(&claims));
    assert_eq!(reply.ok(), "text\r\nnote 1\r\nnote 2\r\n");
}

#[test]
#[ignore = "needs OpenSSL"]
fn a_public_rsa_key_is_no_shared_secret() {
    let folder = notes(TRUST);
    let openssl = |arguments: &str| {
        let output = Command::new("openssl")
            .current_dir(&folder)
            .args(arguments.split(' '))
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        output.stdout
    };
    openssl("genrsa -out private.pem 2048");
    let modulus = String::from_utf8(openssl("rsa -in private.pem -noout -modulus")).unwrap();
    let digits = modulus.trim().trim_start_matches("Modulus=");
    let byte = |at: usize| u8::from_str_radix(&digits[2 * at..][..2], 16).unwrap();
    let modulus = URL_SAFE_NO_PAD.encode(Vec::from_iter((0..digits.len() / 2).map(byte)));
    write(
        &folder,
        "keys.json",
        &json!({"keys": [{"kty": "RSA", "n": modulus, "e": "AQAB"}]}).to_string(),
    );
    let endpoint = Endpoint::start(&folder, &[]);
    let message = read(write(&folder, "message", &unsigned(json!({"alg": "RS256"}))));
    let signature = URL_SAFE_NO_PAD.encode(openssl("dgst -sha256 -sign private.pem message"));
    assert_eq!(ask(&endpoint, &format!("{message}.{signature}")).ok(), OWN_NOTE);
    for form in ["-pubout", "-pubout -outform DER", "-RSAPublicKey_out -outform DER"] {
        let public = openssl(&format!("rsa -in private.pem {form}"));
        ask(&endpoint, &signed_with_secret(&public, None)).refused(401, "fits none");
    }
}

#[test]
fn keys_in_a_file_are_rotated_at_once() {
    let folder = notes(TRUST);
    let endpoint = Endpoint::start(&folder, &[]);
    let [old, new] = [1, 2].map(|seed| Issuer::new(seed).sign(&good_claims()));
    assert_eq!([&old, &new].map(|token| ask(&endpoint, token).status), [200, 401]);
    write(&folder, "keys.json", &Issuer::new(2).key_set());
    assert_eq!([&old, &new].map(|token| ask(&endpoint, token).status), [401, 200]);
    write(&folder, "keys.json", "{");
    ask(&endpoint, &new).refused(503, "cannot get the keys");
    let (_, message) = Endpoint::spawn(&mut command(&folder, &[])).unwrap_err();
    assert!(message.contains("keys.json") && message.contains("line 1"), "{message}");
}

/// Serves a text on loopback, or status 500 while there is none. It gives the URL.
fn publish(text: Arc<Mutex<Option<String>>>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/keys", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            BufReader::new(&stream).lines().map_while(Result::ok).find(String::is_empty);
            let body = text.lock().unwrap().clone();
            let (status, body) = body.map_or((500, String::new()), |body| (200, body));
            let _ = write!(stream, "HTTP/1.1 {status} \r\nconnection: close\r\n\r\n{body}");
        }
    });
    url
}

#[test]
fn keys_at_a_url_are_fetched_again_and_nobody_gets_in_without_them() {
    let published = Arc::new(Mutex::new(None));
    let folder = notes(&TRUST.replace("keys.json", &publish(published.clone())));
    let endpoint = Endpoint::start(&folder, &[]);
    let [old, new] = [1, 2].map(|seed| Issuer::new(seed).sign(&good_claims()));
    ask(&endpoint, &old).refused(503, "cannot get the keys");
    endpoint.ask(NOTES, "*/*").answer().refused(401, "missing or wrong");

    let secret = [7; 32];
    let keys =
        [Issuer::new(1).public_key(), json!({"kty": "oct", "k": URL_SAFE_NO_PAD.encode(secret)})];
    *published.lock().unwrap() = Some(json!({"keys": keys}).to_string());
    assert_eq!(ask(&endpoint, &old).ok(), OWN_NOTE);
    ask(&endpoint, &signed_with_secret(&secret, None)).refused(401, "fits none");

    *published.lock().unwrap() = Some(Issuer::new(2).key_set());
    assert_eq!([&new, &old].map(|token| ask(&endpoint, token).status), [200, 401]);
}
