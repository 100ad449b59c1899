//! Runs a statement in pieces, each on a connection of its own and all in one snapshot.

use std::sync::Arc;

use datafusion::error::DataFusionError;
use datafusion::execution::TaskContext;
use futures::{StreamExt, TryStreamExt, stream};
use ontolake_connectors::sql::Statement;

use super::{HeldConnection, statement_reader};
use crate::runtime::Batches;
use crate::runtime::cpu::Io;
use crate::sources::QueryContext;

pub(crate) struct Split {
    pub source: Arc<str>,
    pub whole: Statement,
    pub pieces: Vec<Statement>,
}

impl Split {
    /// Runs the pieces on spare connections. If too few are free, it runs the statement whole.
    ///
    /// The query's own connection reads no piece. Its locks would last as long as the query, and
    /// another piece might wait for them behind someone who alters a table.
    pub fn read(self: Arc<Self>, query: Arc<QueryContext>, context: Arc<TaskContext>) -> Batches {
        let io = Io::of(&context);
        let batches = async move {
            let Split { source, whole, pieces } = &*self;
            let snapshot = query.share(source).await?;
            let spare = match query.sources.database(source) {
                Some(database) => database.spare(pieces.len(), snapshot).await,
                None => None,
            };
            let Some(sessions) = spare else {
                return Ok(query.read(source.clone(), whole.clone(), context));
            };
            let each = sessions.into_iter().zip(pieces).map(|(session, piece)| {
                let metrics = query.start_scan(source.clone(), piece.sql.clone());
                statement_reader::start(
                    HeldConnection::new(session),
                    piece.clone(),
                    metrics,
                    context.clone(),
                )
            });
            Ok::<_, DataFusionError>(stream::select_all(each).boxed())
        };
        io.stream(stream::once(batches).try_flatten().boxed())
    }
}
