//! Holds the storage credentials that a catalog vends, and renews them before they expire.

use std::fmt::Debug;
use std::sync::Arc;

use async_trait::async_trait;
use chrono::{DateTime, TimeDelta, Utc};
use object_store::CredentialProvider;
use object_store::aws::AwsCredential;
use object_store::azure::AzureCredential;
use object_store::gcp::GcpCredential;

use super::{CatalogTable, Properties};
use crate::runtime::locked;
use crate::sources::lake::store::Credentials;

/// Credentials are renewed this long before they expire, but not before half of their life.
const MARGIN: TimeDelta = TimeDelta::minutes(1);
/// Credentials without an expiry are assumed to last this long. S3's last 15 minutes or more.
const ASSUMED_LIFE: TimeDelta = TimeDelta::minutes(5);

/// The storage properties that a catalog gave for a table, under Iceberg's names for them.
#[derive(Default)]
pub(super) struct Grant {
    properties: Properties,
    renewal: DateTime<Utc>,
}

impl Grant {
    pub fn new(properties: Properties) -> Grant {
        let is_expiry = |key: &str| key.contains("-expires-at") || key == "expiration-time";
        let expiries = properties.iter().filter(|(key, _)| is_expiry(key));
        let expiry =
            expiries.filter_map(|(_, it)| DateTime::from_timestamp_millis(it.parse().ok()?));
        let now = Utc::now();
        let life = expiry.min().map_or(ASSUMED_LIFE, |expiry| expiry - now);
        Grant { properties, renewal: now + (life - MARGIN).max(life / 2) }
    }

    fn get(&self, key: &str) -> Option<String> {
        self.properties.get(key).cloned()
    }

    /// Returns the options for the object store in which `root` lies.
    pub fn options(&self, root: &str) -> Vec<(String, String)> {
        let names =
            [("client.region", "region"), ("s3.region", "region"), ("s3.endpoint", "endpoint")];
        let own = names.into_iter().filter(|_| root.starts_with("s3"));
        own.filter_map(|(key, option)| Some((option.to_owned(), self.get(key)?))).collect()
    }

    /// Returns a provider for each kind of credentials that this grant has.
    pub fn credentials(&self, table: &Arc<CatalogTable>) -> Credentials {
        Credentials {
            s3: self.provider(table, Grant::s3),
            google: self.provider(table, Grant::google),
            azure: self.provider(table, Grant::azure),
        }
    }

    fn provider<C: Debug + Send + Sync + 'static>(
        &self,
        table: &Arc<CatalogTable>,
        read: fn(&Grant) -> Option<C>,
    ) -> Option<Arc<dyn CredentialProvider<Credential = C>>> {
        read(self)?;
        Some(Arc::new(Vended { table: table.clone(), read }))
    }

    fn s3(&self) -> Option<AwsCredential> {
        Some(AwsCredential {
            key_id: self.get("s3.access-key-id")?,
            secret_key: self.get("s3.secret-access-key")?,
            token: self.get("s3.session-token"),
        })
    }

    fn google(&self) -> Option<GcpCredential> {
        Some(GcpCredential { bearer: self.get("gcs.oauth2.token")? })
    }

    fn azure(&self) -> Option<AzureCredential> {
        let (_, token) =
            self.properties.iter().find(|(key, _)| key.starts_with("adls.sas-token."))?;
        let pairs = url::form_urlencoded::parse(token.trim_start_matches('?').as_bytes());
        Some(AzureCredential::SASToken(pairs.into_owned().collect()))
    }
}

#[derive(Debug)]
struct Vended<C> {
    table: Arc<CatalogTable>,
    read: fn(&Grant) -> Option<C>,
}

#[async_trait]
impl<C: Debug + Send + Sync> CredentialProvider for Vended<C> {
    type Credential = C;

    async fn get_credential(&self) -> object_store::Result<Arc<C>> {
        let failed = |why: String| object_store::Error::Generic { store: "", source: why.into() };
        let renewal = locked(&self.table.grant).renewal;
        if renewal <= Utc::now() {
            self.table.load().await.map_err(|error| failed(error.message))?;
        }
        let credential = (self.read)(&locked(&self.table.grant));
        credential
            .map(Arc::new)
            .ok_or_else(|| failed("its catalog gives no credentials any more".into()))
    }
}
