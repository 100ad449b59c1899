//! Loads the graph that is served, and replaces it at a reload.

use std::num::NonZero;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Instant, SystemTime};

use axum::http::HeaderValue;
use lru::LruCache;
use ontolake_engine::internal::{self, Audience, Limits, Session};
use ontolake_engine::{Graph, Project};
use serde_json::{Value, json};
use tokio::sync::Notify;
use tokio_util::task::AbortOnDropHandle;

use crate::access::Access;
use crate::http::Predefined;
use crate::options::Options;
use crate::queue::AdmissionQueue;
use crate::running::{Cause, Failure};
use crate::users::Users;

/// The result of one successful load. A query keeps the one that it started with.
pub(crate) struct LoadedProject {
    pub project: Project,
    pub graph: Graph,
    pub users: Arc<Users>,
    /// The SQL sessions of the audiences that asked last.
    pub sessions: Mutex<LruCache<SessionKey, Session>>,
    pub queue: Arc<AdmissionQueue>,
    pub portal: Value,
    pub cache_control: Option<HeaderValue>,
    pub predefined: Predefined,
    /// The task that checks the sources' schemas for as long as this graph is kept.
    _watcher: AbortOnDropHandle<()>,
}

/// What clients must have in common to share a session for SQL.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct SessionKey {
    pub audience: Audience,
    pub search_path: Option<Arc<[String]>>,
}

const MOST_SESSIONS: NonZero<usize> = NonZero::new(256).unwrap();

type Describe = Box<dyn Fn() -> Result<Project, String> + Send + Sync>;
/// A file's modification time and size, which differ after it was written, made or removed.
type FileVersion = Option<(SystemTime, u64)>;

/// A file as it was just before the last load read it.
#[derive(Clone)]
pub(crate) struct Watched(PathBuf, FileVersion);

impl Watched {
    pub fn has_changed(&self) -> bool {
        stamp(&self.0) != self.1
    }
}

pub(crate) struct ProjectLoader {
    describe: Describe,
    options: Options,
    access: Arc<Access>,
    /// This lock lets only one load run at a time.
    loading: tokio::sync::Mutex<()>,
    status: Mutex<Status>,
    /// Wakes its waiters at the end of each load.
    pub attempted: Notify,
}

#[derive(Clone, Default)]
pub(crate) struct Status {
    /// The last load that succeeded.
    pub loaded: Option<Arc<LoadedProject>>,
    /// The error of the last load, if it failed.
    pub error: Option<String>,
    /// The number of loads so far, not counting those that only repeated a failure.
    pub version: u64,
    /// Whether the last attempt failed on a project that has access rules.
    pub failed_with_rules: bool,
    /// The project as it was last read, which may not have loaded.
    pub project: Project,
    pub files: Vec<Watched>,
    /// When the last load ran.
    pub attempt: Option<Range<Instant>>,
}

impl ProjectLoader {
    pub fn new(options: &Options, access: Arc<Access>, describe: Describe) -> ProjectLoader {
        ProjectLoader {
            describe,
            options: options.clone(),
            access,
            loading: Default::default(),
            status: Mutex::default(),
            attempted: Notify::new(),
        }
    }

    pub fn status(&self) -> MutexGuard<'_, Status> {
        self.status.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn is_loading(&self) -> bool {
        self.loading.try_lock().is_err()
    }

    pub fn loaded(&self) -> Option<Arc<LoadedProject>> {
        self.status().loaded.clone()
    }

    pub fn failed_with_rules(&self) -> bool {
        self.status().failed_with_rules
    }

    /// Returns the project's limits, or the defaults until the project is loaded.
    pub fn limits(&self) -> Limits {
        self.loaded().map_or(Limits::DEFAULT, |loaded| loaded.queue.limits)
    }

    /// Returns the project in service. Until there is one, it reads the project without loading it.
    pub fn project(&self) -> Option<Project> {
        self.loaded().map(|loaded| loaded.project.clone()).or_else(|| (self.describe)().ok())
    }

    /// Returns the graph in service, and loads the project first if that has never succeeded.
    pub async fn current(&self) -> Result<Arc<LoadedProject>, Failure> {
        self.await_reload().await;
        if let Some(loaded) = self.loaded() {
            return Ok(loaded);
        }
        let _turn = self.loading.lock().await;
        match self.loaded() {
            Some(loaded) => Ok(loaded),
            None => self.attempt().await,
        }
    }

    /// Loads the project again. After a failure, the last good graph goes on serving.
    pub async fn reload(&self) -> Result<Arc<LoadedProject>, Failure> {
        let _turn = self.loading.lock().await;
        let earlier = self.status().error.clone();
        let outcome = self.attempt().await;
        match &outcome {
            Ok(_) => tracing::info!("reloaded the project"),
            Err(failure) if earlier.as_ref() == Some(&failure.message) => {}
            Err(failure) => tracing::error!("cannot reload the project\n{}", failure.message),
        }
        outcome
    }

    async fn attempt(&self) -> Result<Arc<LoadedProject>, Failure> {
        let started = Instant::now();
        let Options { watch, portal, predefined, .. } = &self.options;
        let predefined = predefined.iter().flat_map(|(config, queries)| [config, queries]);
        let stamped = |path: &PathBuf| Watched(path.clone(), stamp(path));
        let mut files: Vec<_> = watch.iter().chain(portal).chain(predefined).map(stamped).collect();
        let described = (self.describe)();
        let project = described.clone().unwrap_or_else(|_| self.status().project.clone());
        files.extend(internal::files(&project).iter().map(stamped));
        // The last graph's imports are watched too, since one of them may be what fails this load.
        let imports = |loaded: &LoadedProject| {
            Vec::from_iter(internal::imported_files(&loaded.graph).iter().map(stamped))
        };
        files.extend(self.loaded().as_deref().map(imports).unwrap_or_default());
        let loaded = async { self.load(described?).await.map(Arc::new) }.await;
        files.extend(loaded.as_deref().map(imports).unwrap_or_default());
        let failed_with_rules = loaded.is_err() && internal::declares_access_rules(&project).await;

        let mut status = self.status();
        loaded.iter().for_each(|loaded| self.access.set_users(loaded.users.clone()));
        let is_retry = loaded.as_ref().err().is_some_and(|it| status.error.as_ref() == Some(it))
            && !status.files.iter().any(Watched::has_changed);
        *status = Status {
            loaded: loaded.clone().ok().or(status.loaded.take()),
            error: loaded.clone().err(),
            version: status.version + u64::from(!is_retry),
            failed_with_rules,
            project,
            files,
            attempt: Some(started..Instant::now()),
        };
        self.attempted.notify_waiters();
        loaded.map_err(|message| Failure { cause: Cause::Unavailable, message })
    }

    async fn load(&self, project: Project) -> Result<LoadedProject, String> {
        let mut project = internal::confined(project);
        let users = self.access.users_of(&project).map_err(|error| error.to_string())?;
        let cluster_token = internal::cluster_token(&mut project, self.options.token.clone());
        let graph = Graph::load(project.clone()).await.map_err(|error| error.to_string())?;
        graph.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
        let has_rules = internal::has_access_rules(&graph);
        if has_rules
            && internal::has_workers(&project)
            && cluster_token.is_some()
            && cluster_token == self.options.token
        {
            return Err(
                "error: a worker applies no access rules, so clients must not have its token\n  \
                        = help: set `cluster.token` to another value than the endpoint's token"
                    .to_owned(),
            );
        }
        let portal = self.options.portal.as_deref().map_or(Ok(json!({})), read_toml)?;
        let predefined = match &self.options.predefined {
            Some((config, queries)) => Predefined::read(config, queries, &graph).await?,
            None => Predefined::default(),
        };
        let cache_control =
            self.options.cache_control.as_deref().or(internal::cache_control(&project));
        let header = |value: &str| {
            value
                .parse()
                .map_err(|_| format!("error: {value:?} cannot be the value of `Cache-Control`"))
        };
        let is_personal = has_rules || users.identity.has_users();
        let cache_control =
            cache_control.map(|it| if is_personal { private(it) } else { it.to_owned() });
        let cache_control = cache_control.as_deref().map(header).transpose()?;
        // The queue is kept, so that queries on the old graph still count against the limit.
        let limits = *internal::limits(&graph);
        let queue =
            self.loaded().map(|old| old.queue.clone()).filter(|queue| queue.limits == limits);
        let queue = queue.unwrap_or_else(|| Arc::new(AdmissionQueue::new(limits)));
        let watch = internal::watch_schemas(&graph, self.options.schema_check);
        let _watcher = AbortOnDropHandle::new(tokio::spawn(watch));
        Ok(LoadedProject {
            cache_control,
            queue,
            project,
            graph,
            users,
            sessions: Mutex::new(LruCache::new(MOST_SESSIONS)),
            portal,
            predefined,
            _watcher,
        })
    }
}

/// Changes a value of `Cache-Control`, so that no cache gives one user's answer to another.
fn private(directives: &str) -> String {
    let is_kept = |directive: &&str| {
        let name = directive.split('=').next().unwrap_or_default();
        !["public", "private", "s-maxage"].iter().any(|it| it.eq_ignore_ascii_case(name))
    };
    let kept = directives.split(',').map(str::trim).filter(is_kept);
    Vec::from_iter(["private"].into_iter().chain(kept)).join(", ")
}

fn stamp(path: &Path) -> FileVersion {
    let metadata = std::fs::metadata(path).ok()?;
    Some((metadata.modified().ok()?, metadata.len()))
}

pub(crate) fn read_toml<T: serde::de::DeserializeOwned>(path: &Path) -> Result<T, String> {
    let text = internal::read_text(path).map_err(|error| error.to_string())?;
    toml::from_str(&text).map_err(|why| format!("error: cannot use `{}`: {why}", path.display()))
}
