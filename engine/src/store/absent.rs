//! Classic mode in a build without SQLite.

use ontolake_catalog::definition::Definition;
use ontolake_catalog::diagnostic::Diagnostic;

use crate::error::{Error, Result};
use crate::graph::Graph;
use crate::project::Project;

pub(crate) enum Hold {}

fn refusal() -> Error {
    Error::input(Diagnostic::error("classic mode needs a build with the feature `sqlite`"))
}

impl Graph {
    /// Fails: classic mode needs the feature `sqlite`.
    pub async fn refresh(_: Project) -> Result<Graph> {
        Err(refusal())
    }
}

pub(crate) async fn substitute(_: &mut Project) -> Result<Hold> {
    Err(refusal())
}

pub(crate) fn trust_iris(_: &mut [Definition]) {}
