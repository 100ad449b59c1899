//! Keeps an issuer's JSON Web Key Set up to date, from a file or a URL.

use std::num::NonZero;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use jsonwebtoken::jwk::{Jwk, PublicKeyUse};
use jsonwebtoken::{Algorithm, AlgorithmFamily, DecodingKey, Header};
use lru::LruCache;
use ontolake_engine::User;
use ontolake_engine::internal::{self, KeySource};
use reqwest::redirect::Policy;
use reqwest::{Client, Url};
use serde::Deserialize;
use serde_json::Value;
use tokio::time::Instant;

use crate::users::Denial;

/// Fetched keys are relied on for this long, so a withdrawn key stops working within it.
const LIFETIME: Duration = Duration::from_secs(60);
/// Two fetches are at least this far apart, however many tokens name unknown keys.
const PAUSE: Duration = Duration::from_secs(1);
const FETCH_TIMEOUT: Duration = Duration::from_secs(10);
const MOST_BYTES: usize = 1 << 20;
const MOST_VERIFIED: NonZero<usize> = NonZero::new(8192).unwrap();

/// Each verified token's user and its time of expiry.
type Verified = LruCache<String, (Arc<User>, u64)>;

pub(super) struct KeySet {
    text: String,
    keys: Vec<Key>,
    /// The tokens that these keys have verified. They are forgotten when the set changes.
    verified: Mutex<Verified>,
}

struct Key {
    id: Option<String>,
    /// The only algorithm that the key may be used with, if it names one.
    algorithm: Option<Algorithm>,
    key: DecodingKey,
}

impl KeySet {
    /// Reads the keys for signatures, and skips the others (RFC 7517 §5). A secret key that is
    /// published at a URL would let anyone sign, so it counts only in a file.
    fn parse(text: String, is_file: bool) -> Result<KeySet, String> {
        #[derive(Deserialize)]
        struct Listed {
            keys: Vec<Value>,
        }
        let listed: Listed = serde_json::from_str(&text).map_err(|why| {
            format!("it is no JSON Web Key Set, at line {}, column {}", why.line(), why.column())
        })?;
        let key = |json: Value| {
            let algorithm = json["alg"].as_str().map(str::parse).transpose().ok()?;
            let jwk: Jwk = serde_json::from_value(json).ok()?;
            let key = DecodingKey::from_jwk(&jwk).ok()?;
            let signs = jwk.common.public_key_use.is_none_or(|it| it == PublicKeyUse::Signature);
            (signs && (is_file || key.family() != AlgorithmFamily::Hmac)).then_some(Key {
                id: jwk.common.key_id,
                algorithm,
                key,
            })
        };
        let keys = Vec::from_iter(listed.keys.into_iter().filter_map(key));
        if keys.is_empty() {
            return Err("it has no key for signatures of a supported kind".to_owned());
        }
        Ok(KeySet { text, keys, verified: Mutex::new(LruCache::new(MOST_VERIFIED)) })
    }

    /// Lists the keys that may have signed a token. The key decides the kind of algorithm, so that
    /// a public key is never taken for a shared secret.
    pub fn fitting(&self, header: &Header) -> impl Iterator<Item = &DecodingKey> {
        let fits = |key: &&Key| {
            (key.id.is_none() || header.kid.is_none() || key.id == header.kid)
                && key.algorithm.is_none_or(|own| own == header.alg)
                && key.key.family().algorithms().contains(&header.alg)
        };
        self.keys.iter().filter(fits).map(|it| &it.key)
    }

    pub fn verified(&self) -> MutexGuard<'_, Verified> {
        self.verified.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(super) struct Keys {
    source: KeySource,
    client: Option<Client>,
    /// The last set that was read, and when its reading began.
    last: Mutex<Option<(Arc<KeySet>, Instant)>>,
    /// Lets one fetch run at a time, and holds when the last one began and ended.
    turn: tokio::sync::Mutex<Option<[Instant; 2]>>,
}

impl Keys {
    pub fn new(source: &KeySource) -> Result<Keys, String> {
        let mut keys = Keys {
            source: source.clone(),
            client: None,
            last: Mutex::default(),
            turn: None.into(),
        };
        match source {
            KeySource::File(path) => _ = keys.read(path)?,
            KeySource::Url(url) => {
                // A redirect could lead to a URL without TLS, and so could a proxy for loopback.
                let client = Client::builder().timeout(FETCH_TIMEOUT).redirect(Policy::none());
                let client = if url.scheme() == "http" { client.no_proxy() } else { client };
                keys.client = Some(client.build().map_err(|why| format!("error: {why}"))?);
            }
        }
        Ok(keys)
    }

    /// Gives keys that may still be relied on. A file is read each time.
    pub async fn current(&self) -> Result<Arc<KeySet>, Denial> {
        let last = self.last().clone();
        match last {
            Some((keys, read)) if self.client.is_some() && read.elapsed() < LIFETIME => Ok(keys),
            _ => self.newest().await,
        }
    }

    /// Gives the keys as the issuer has them now.
    pub async fn newest(&self) -> Result<Arc<KeySet>, Denial> {
        let url = match &self.source {
            KeySource::File(path) => return self.read(path).map_err(unavailable),
            KeySource::Url(url) => url,
        };
        let (asked, mut turn) = (Instant::now(), self.turn.lock().await);
        match *turn {
            // One fetch answers all the requests that were waiting when it began.
            Some([began, _]) if began >= asked => {
                let fetched = self.last().clone().filter(|(_, read)| *read >= began);
                return fetched.map(|(keys, _)| keys).ok_or(Denial::NoKeys);
            }
            Some([_, ended]) => tokio::time::sleep_until(ended + PAUSE).await,
            None => {}
        }
        let began = Instant::now();
        let keys = self.fetch(url).await.and_then(|text| self.keep(text, began));
        *turn = Some([began, Instant::now()]);
        let host = url.host_str().unwrap_or_default();
        keys.map_err(|why| unavailable(format!("cannot use the keys at `{host}`: {why}")))
    }

    async fn fetch(&self, url: &Url) -> Result<String, String> {
        let failed = |why: reqwest::Error| why.without_url().to_string();
        let client = self.client.as_ref().ok_or("there is no client")?;
        let mut response = client.get(url.clone()).send().await.map_err(failed)?;
        if !response.status().is_success() {
            return Err(format!("the server answers with status {}", response.status()));
        }
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(failed)? {
            body.extend(chunk);
            if body.len() > MOST_BYTES {
                return Err("the answer is over 1 MiB long".to_owned());
            }
        }
        String::from_utf8(body).map_err(|why| why.to_string())
    }

    fn read(&self, path: &Path) -> Result<Arc<KeySet>, String> {
        let text = internal::read_text(path).map_err(|error| error.to_string())?;
        self.keep(text, Instant::now())
            .map_err(|why| format!("error: cannot use the keys in `{}`: {why}", path.display()))
    }

    fn keep(&self, text: String, read: Instant) -> Result<Arc<KeySet>, String> {
        let mut last = self.last();
        let keys = match last.as_ref().filter(|(keys, _)| keys.text == text) {
            Some((keys, _)) => keys.clone(),
            None => KeySet::parse(text, self.client.is_none())?.into(),
        };
        Ok(last.insert((keys, read)).0.clone())
    }

    fn last(&self) -> MutexGuard<'_, Option<(Arc<KeySet>, Instant)>> {
        self.last.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Logs the cause, which is not for a client that has shown no right to anything yet.
fn unavailable(cause: String) -> Denial {
    tracing::error!("{cause}");
    Denial::NoKeys
}
