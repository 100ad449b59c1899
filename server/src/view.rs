//! Gives each request the graph that its user sees. No route reaches a graph in any other way.

use std::sync::{Arc, PoisonError};

use ontolake_engine::internal::{self, Session, Trace};
use ontolake_engine::{Explanation, Graph, Query, User};

use crate::loader::{LoadedProject, SessionKey};
use crate::running::{Cause, Failure};
use crate::server::State;
use crate::users::Caller;

/// A loaded project, as one user sees it.
pub(crate) struct View {
    pub loaded: Arc<LoadedProject>,
    pub graph: Graph,
    pub user: Arc<User>,
}

impl View {
    pub async fn explain(&self, query: Query) -> Result<Explanation, Failure> {
        let told = |error| Failure::from(error).for_client(&self.graph, &Trace::default().id);
        self.graph.explain(query).await.map_err(told)
    }

    /// Runs a query and reports on the run. Under access rules, that is refused, since the rows
    /// that each operator reads and drops would tell of hidden ones.
    pub async fn analyze(&self, query: Query) -> Result<Explanation, Failure> {
        if internal::has_access_rules(&self.graph) {
            return Err(Failure::new(Cause::Refused, internal::NO_ANALYSIS));
        }
        Ok(self.graph.analyze(query).await?)
    }

    pub fn session(&self) -> Session {
        self.session_with(None)
    }

    /// Returns a session that looks up names without a schema in `search_path`, if there is one.
    pub fn session_with(&self, search_path: Option<Arc<[String]>>) -> Session {
        let mut sessions = self.loaded.sessions.lock().unwrap_or_else(PoisonError::into_inner);
        let key = SessionKey { audience: internal::audience(&self.graph).clone(), search_path };
        let new =
            || internal::remote_session(&self.graph).with_search_path(key.search_path.clone());
        sessions.get_or_insert_ref(&key, new).clone()
    }
}

impl State {
    pub async fn view(&self, caller: &Caller) -> Result<View, Failure> {
        let loaded = self.loader.current().await.map_err(|failure| {
            if !self.keeps_files_private() {
                return failure;
            }
            tracing::error!("cannot load the project\n{}", failure.message);
            Failure::new(failure.cause, "the project does not load; the server's log has the cause")
        })?;
        if !Arc::ptr_eq(&loaded.users, &caller.admitted_by) {
            let message = "the settings of `access` have just changed, so ask again";
            return Err(Failure::new(Cause::Unavailable, message));
        }
        let graph = loaded.graph.as_user(&caller.user).await?;
        Ok(View { loaded, graph, user: caller.user.clone() })
    }

    /// Whether the project tells users apart. Being allowed to query then gives no right to read
    /// or change its files, or to see the messages that quote them.
    pub fn keeps_files_private(&self) -> bool {
        self.access.users().identity.has_users()
            || self.loader.failed_with_rules()
            || self.loader.loaded().is_some_and(|it| internal::has_access_rules(&it.graph))
    }
}
