//! Builds the client of an object store, from a source's options and the environment.

use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey as S3Key, AwsCredentialProvider};
use object_store::azure::{AzureConfigKey, AzureCredentialProvider, MicrosoftAzureBuilder};
use object_store::gcp::{GcpCredentialProvider, GoogleCloudStorageBuilder, GoogleConfigKey};
use object_store::http::HttpBuilder;
use object_store::{ClientConfigKey, ClientOptions, ObjectStore, RetryConfig};

use super::idle_timeout::IdleTimeout;
use crate::sources::lake::{Result, fault};

const RETRIES: usize = 3;

/// The credentials that a catalog hands out. They take precedence over any others.
#[derive(Default)]
pub(in crate::sources::lake) struct Credentials {
    pub s3: Option<AwsCredentialProvider>,
    pub google: Option<GcpCredentialProvider>,
    pub azure: Option<AzureCredentialProvider>,
}

/// Builds the client for a scheme. Of two `options` with one meaning, the later one counts.
pub(super) fn store(
    scheme: &str,
    origin: &str,
    options: &[(String, String)],
    credentials: Credentials,
    silence: Duration,
) -> Result<Arc<dyn ObjectStore>> {
    // A source's tables may lie in several stores, so each passes over the options of the others.
    let is_known = |key: &str| {
        S3Key::from_str(key).is_ok()
            || GoogleConfigKey::from_str(key).is_ok()
            || AzureConfigKey::from_str(key).is_ok()
    };
    if let Some((key, _)) = options.iter().find(|(key, _)| !is_known(key)) {
        return Err(fault(format_args!("no object store has an option `{key}`")));
    }
    let (retry, idle_timeout) =
        (RetryConfig { max_retries: RETRIES, ..RetryConfig::default() }, IdleTimeout(silence));
    Ok(match scheme {
        "s3" | "s3a" | "s3n" => {
            let own: Vec<(S3Key, String)> = parsed(options).collect();
            let inherited = s3_environment(&own).into_iter();
            let builder = inherited.fold(AmazonS3Builder::new(), |it, (k, v)| it.with_config(k, v));
            let builder = builder.with_url(origin.replacen("s3n:", "s3:", 1)).with_allow_http(true);
            let builder = own.into_iter().fold(builder, |it, (k, v)| it.with_config(k, v));
            let builder =
                credentials.s3.into_iter().fold(builder, AmazonS3Builder::with_credentials);
            Arc::new(
                builder
                    .with_retry(retry)
                    .with_http_connector(idle_timeout)
                    .build()
                    .map_err(fault)?,
            )
        }
        "gs" => {
            let builder = GoogleCloudStorageBuilder::from_env().with_url(origin);
            let builder = parsed(options).fold(builder, |it, (k, v)| it.with_config(k, v));
            let builder =
                credentials.google.into_iter().fold(builder, |it, own| it.with_credentials(own));
            Arc::new(
                builder
                    .with_retry(retry)
                    .with_http_connector(idle_timeout)
                    .build()
                    .map_err(fault)?,
            )
        }
        "az" | "abfs" | "abfss" => {
            let builder = MicrosoftAzureBuilder::from_env().with_url(origin);
            let builder = parsed(options).fold(builder, |it, (k, v)| it.with_config(k, v));
            let builder =
                credentials.azure.into_iter().fold(builder, |it, own| it.with_credentials(own));
            Arc::new(
                builder
                    .with_retry(retry)
                    .with_http_connector(idle_timeout)
                    .build()
                    .map_err(fault)?,
            )
        }
        "http" | "https" => {
            let client = ClientOptions::new().with_allow_http(true);
            let client =
                parsed::<ClientConfigKey>(options).fold(client, |it, (k, v)| it.with_config(k, v));
            let builder = HttpBuilder::new().with_url(origin).with_client_options(client);
            Arc::new(
                builder
                    .with_retry(retry)
                    .with_http_connector(idle_timeout)
                    .build()
                    .map_err(fault)?,
            )
        }
        other => {
            let error = fault(format_args!("`{other}://` is not a store that ontolake knows"));
            return Err(error.note("it knows file, s3, gs, az, abfss, http and https"));
        }
    })
}

/// Keeps the options whose keys one kind of store knows.
fn parsed<K: FromStr>(options: &[(String, String)]) -> impl Iterator<Item = (K, String)> {
    options.iter().filter_map(|(key, value)| Some((key.parse().ok()?, value.clone())))
}

/// Reads the `AWS_…` variables, except those that would mix with `own` keys or endpoint.
fn s3_environment(own: &[(S3Key, String)]) -> Vec<(S3Key, String)> {
    let has = |wanted: S3Key| own.iter().any(|(key, _)| *key == wanted);
    let variable = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
        let name = name.into_string().ok().filter(|name| name.starts_with("AWS_"))?;
        Some((name.to_ascii_lowercase().parse().ok()?, value.into_string().ok()?))
    };
    let applies = |(key, _): &(S3Key, String)| match key {
        S3Key::AccessKeyId | S3Key::SecretAccessKey | S3Key::Token | S3Key::SkipSignature => {
            !has(S3Key::AccessKeyId)
        }
        S3Key::S3Endpoint => !has(S3Key::Endpoint),
        _ => true,
    };
    std::env::vars_os().filter_map(variable).filter(applies).collect()
}
