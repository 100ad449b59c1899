//! An issuer of JSON Web Tokens, with a key that a number decides.

use jsonwebtoken::jwk::Jwk;
use jsonwebtoken::{Algorithm, EncodingKey, Header, get_current_timestamp};
use ontolake::User;
use serde_json::{Value, json};

/// The setting of a project that trusts the keys in its file `keys.json`.
pub const TRUST: &str =
    "access.jwt = { issuer = 'https://id.test', audience = 'graph', jwks = 'keys.json' }\n";

pub struct Issuer {
    pub key_id: String,
    key: EncodingKey,
}

impl Issuer {
    pub fn new(seed: u8) -> Issuer {
        // This is how PKCS #8 starts an Ed25519 key (RFC 8410 §10.3).
        let start = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";
        let key = EncodingKey::from_ed_der(&[&start[..], &[seed; 32]].concat());
        Issuer { key_id: format!("key{seed}"), key }
    }

    /// The public key, which names no algorithm.
    pub fn public_key(&self) -> Value {
        let mut key = Jwk::from_encoding_key(&self.key, Algorithm::EdDSA).unwrap();
        (key.common.key_id, key.common.key_algorithm) = (Some(self.key_id.clone()), None);
        json!(key)
    }

    pub fn key_set(&self) -> String {
        json!({"keys": [self.public_key()]}).to_string()
    }

    pub fn sign(&self, claims: &Value) -> String {
        let mut header = Header::new(Algorithm::EdDSA);
        header.kid = Some(self.key_id.clone());
        jsonwebtoken::encode(&header, claims, &self.key).unwrap()
    }

    pub fn token(&self, user: &User) -> String {
        self.sign(&claims(user))
    }
}

/// Claims that a project with [`TRUST`] accepts for an hour.
pub fn claims(user: &User) -> Value {
    json!({
        "iss": "https://id.test",
        "aud": "graph",
        "exp": get_current_timestamp() + 3600,
        "sub": user.name,
        "roles": user.roles,
        "groups": user.groups,
    })
}
