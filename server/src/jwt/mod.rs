//! Verifies a JSON Web Token, and reads its user from its claims.

mod keys;

use std::collections::BTreeSet;
use std::sync::Arc;

use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::{Header, Validation, get_current_timestamp};
use ontolake_engine::User;
use ontolake_engine::internal::{Identity, Jwt};
use serde_json::Value;

use self::keys::{KeySet, Keys};
use crate::users::Denial;

/// The issuer's clock may be this many seconds ahead of ours. A token still ends at its `exp`.
const CLOCK_SKEW: u64 = 30;
const MALFORMED: &str = "is not a signed JWT";

pub(crate) struct Verifier {
    identity: Identity,
    jwt: Jwt,
    keys: Keys,
}

enum Rejection {
    /// No key of the set verifies the token. A newer set may have one.
    Signature(&'static str),
    Invalid(String),
}

impl Verifier {
    /// Makes the verifier for a project that has `access.jwt`. It refuses an unusable file of keys.
    pub fn new(identity: &Identity) -> Result<Option<Verifier>, String> {
        let Some(jwt @ Jwt { keys: Some(source), .. }) = &identity.jwt else { return Ok(None) };
        Ok(Some(Verifier {
            identity: identity.clone(),
            jwt: jwt.clone(),
            keys: Keys::new(source)?,
        }))
    }

    pub async fn verify(&self, token: &str) -> Result<Arc<User>, Denial> {
        let mut outcome = self.verify_with(&*self.keys.current().await?, token);
        if let Err(Rejection::Signature(_)) = outcome {
            outcome = self.verify_with(&*self.keys.newest().await?, token);
        }
        outcome.map_err(|rejection| {
            Denial::Unauthenticated(match rejection {
                Rejection::Signature(why) => format!("the token {why}"),
                Rejection::Invalid(why) => format!("the token {why}"),
            })
        })
    }

    fn verify_with(&self, keys: &KeySet, token: &str) -> Result<Arc<User>, Rejection> {
        let known = keys.verified().get(token).cloned();
        if let Some((user, _)) = known.filter(|(_, expiry)| get_current_timestamp() < *expiry) {
            return Ok(user);
        }
        let header = jsonwebtoken::decode_header(token);
        let header = header.map_err(|_| Rejection::Invalid(MALFORMED.to_owned()))?;
        let claims = self.claims(keys, token, &header)?;
        let user = Arc::new(self.user(&claims).map_err(Rejection::Invalid)?);
        let expiry = claims["exp"].as_u64().unwrap_or_default();
        keys.verified().put(token.to_owned(), (user.clone(), expiry));
        Ok(user)
    }

    fn claims(&self, keys: &KeySet, token: &str, header: &Header) -> Result<Value, Rejection> {
        let mut validation = Validation::new(header.alg);
        validation.set_required_spec_claims(&["exp", "iss", "aud"]);
        validation.set_issuer(&[&self.jwt.issuer]);
        validation.set_audience(&[&self.jwt.audience]);
        validation.validate_nbf = true;
        validation.leeway = CLOCK_SKEW;
        validation.reject_tokens_expiring_in_less_than = CLOCK_SKEW + 1;
        let mut why = "has a key id or an algorithm that fits none of the issuer's keys";
        for key in keys.fitting(header) {
            let error = match jsonwebtoken::decode(token, key, &validation) {
                Ok(verified) => return Ok(verified.claims),
                Err(error) => error.into_kind(),
            };
            return Err(Rejection::Invalid(match error {
                ErrorKind::ExpiredSignature => "has expired".to_owned(),
                ErrorKind::ImmatureSignature => "is not valid yet".to_owned(),
                ErrorKind::InvalidIssuer => "is from another issuer".to_owned(),
                ErrorKind::InvalidAudience => "is for another audience".to_owned(),
                ErrorKind::MissingRequiredClaim(name) | ErrorKind::InvalidClaimFormat(name) => {
                    format!("has no valid claim `{name}`")
                }
                ErrorKind::InvalidToken | ErrorKind::Json(_) => MALFORMED.to_owned(),
                _ => {
                    why = "has a wrong signature";
                    continue;
                }
            }));
        }
        Err(Rejection::Signature(why))
    }

    fn user(&self, claims: &Value) -> Result<User, String> {
        let Identity { user_claim, roles_claim, groups_claim, .. } = &self.identity;
        let name = claim(claims, user_claim).and_then(text).filter(|name| !name.is_empty());
        let mut user = User::named(name.ok_or_else(|| format!("names no user in `{user_claim}`"))?);
        let list = |path: &str| -> Result<BTreeSet<String>, String> {
            let names = match claim(claims, path) {
                None | Some(Value::Null) => Some(BTreeSet::new()),
                Some(Value::Array(items)) => items.iter().map(text).collect(),
                Some(one) => text(one).map(|name| [name].into()),
            };
            names.ok_or_else(|| format!("has no list of names in `{path}`"))
        };
        (user.roles, user.groups) = (list(roles_claim)?, list(groups_claim)?);
        Ok(user)
    }
}

/// Finds a claim. A dot goes into an object, unless it is part of a name, as it is in a URL.
fn claim<'c>(claims: &'c Value, path: &str) -> Option<&'c Value> {
    let inner = |(at, _): (usize, &str)| claim(claims.get(&path[..at])?, &path[at + 1..]);
    claims.get(path).or_else(|| path.match_indices('.').find_map(inner))
}

fn text(value: &Value) -> Option<String> {
    value.as_str().map(str::to_owned).or_else(|| value.as_i64().map(|number| number.to_string()))
}
