//! Finds the workers of a project, and which of them answer.

use std::time::Duration;

use datafusion::common::exec_err;
use datafusion::error::Result;
use datafusion_distributed::{ChannelResolver, GetWorkerInfoRequest};
use futures::future::join_all;
use ontolake_catalog::project::{self, Project};
use sha2::{Digest, Sha256};
use tokio::time::timeout;
use url::Url;

use super::channel::{Channels, shown};
use crate::error::Error;
use crate::sources::Sources;

const TIMEOUT: Duration = Duration::from_secs(3);
/// This text stands between the identity and the thread count that a worker reports.
pub(super) const THREADS: &str = ", threads ";

pub(crate) struct Cluster {
    settings: project::Cluster,
    pub(super) channels: Channels,
    /// The version and a digest of the project, which every machine must have alike.
    pub(super) identity: String,
}

impl Cluster {
    pub fn new(project: &Project, sources: &Sources) -> Result<Cluster, Error> {
        let mut digest = Sha256::new();
        let mut add = |text: &str| digest.update(format!("{} {text}", text.len()));
        for source in &project.sources {
            add(&source.name);
            source.tables.iter().for_each(|it| add(&format!("{:?}", it.without_path())));
        }
        for lake in sources.by_name.keys().filter_map(|name| sources.lake(name)) {
            lake.identity().for_each(|table| add(&table));
        }
        let of_sources = project.sources.iter().flat_map(|it| it.mappings.iter().chain(&it.lenses));
        for path in project.mappings.iter().chain(of_sources).chain(&project.ontology) {
            add(&project.file(path).map_err(Error::input)?.text);
        }
        let digest = hex::encode(&digest.finalize()[..8]);
        let settings = project.settings.cluster.clone();
        Ok(Cluster {
            channels: Channels::new(&settings).map_err(Error::input)?,
            settings,
            identity: format!("version {}, project {digest}", env!("CARGO_PKG_VERSION")),
        })
    }

    pub(super) fn is_forced(&self) -> bool {
        self.settings.always
    }

    async fn listed(&self) -> Vec<Url> {
        let mut urls = self.settings.workers.clone();
        if let Some(name) = &self.settings.dns {
            let host = name.host_str().unwrap_or_default().trim_matches(['[', ']']);
            let found = tokio::net::lookup_host((host, name.port_or_known_default().unwrap_or(0)));
            match timeout(TIMEOUT, found).await.unwrap_or_else(|late| Err(late.into())) {
                Ok(found) => urls.extend(
                    found.filter_map(|it| format!("{}://{it}", name.scheme()).parse().ok()),
                ),
                Err(why) => tracing::warn!("cannot find the workers at `{host}`: {why}"),
            }
        }
        urls.sort();
        urls.dedup();
        urls
    }

    /// Lists the workers that answer, and the fewest threads of any. A foreign one is an error.
    pub(super) async fn answering(&self) -> Result<(Vec<Url>, Option<usize>)> {
        let ask = async |url: &Url| {
            let mut client = self.channels.get_worker_client_for_url(url).await?;
            let late =
                |_| exec_err!("worker `{}` failed: no answer within {TIMEOUT:?}", shown(url));
            timeout(TIMEOUT, client.get_worker_info(GetWorkerInfoRequest {}))
                .await
                .unwrap_or_else(late)
        };
        let listed = self.listed().await;
        let answers = join_all(listed.iter().map(ask)).await;
        let (mut workers, mut threads) = (Vec::new(), Vec::new());
        for (url, answer) in listed.into_iter().zip(answers) {
            let told = match answer {
                Ok(told) => told.version,
                Err(error)
                    if ["token", "certificate"].iter().any(|it| error.to_string().contains(it)) =>
                {
                    return Err(error);
                }
                Err(error) => {
                    tracing::warn!("a query runs without a worker: {}", error.message());
                    continue;
                }
            };
            let (identity, count) = told.split_once(THREADS).unwrap_or((&told, ""));
            if identity != self.identity {
                return exec_err!(
                    "worker `{}` {}",
                    shown(&url),
                    mismatch(identity, &self.identity)
                );
            }
            workers.push(url);
            threads.push(count.parse().unwrap_or(1));
        }
        Ok((workers, threads.into_iter().min()))
    }
}

pub(super) fn mismatch(worker: &str, coordinator: &str) -> String {
    format!(
        "refuses a plan of another project or version: it has {worker}, and the plan is for {coordinator}"
    )
}
