//! Answers SPARQL over data where it lives.
//!
//! An ontology and mappings describe several databases as one RDF dataset. A query becomes
//! SQL for each database, and no triple is stored.
//!
//! ```
//! use futures::TryStreamExt;
//! use ontolake::{Answer, Graph};
//!
//! # #[tokio::main]
//! # async fn main() -> Result<(), ontolake::Error> {
//! let graph = Graph::open("examples/clinic/ontolake.toml").await?;
//! let query = "SELECT ?name { ?doctor a :Clinician ; :name ?name }";
//! if let Answer::Solutions(mut rows) = graph.query(query).await? {
//!     while let Some(row) = rows.try_next().await? {
//!         println!("{:?}", row[0]);
//!     }
//! }
//! # Ok(())
//! # }
//! ```
//!
//! A [`Project`] can also be built without a project file:
//!
//! ```
//! use ontolake::{Format, Graph, Project, Source};
//!
//! # #[tokio::main]
//! # async fn main() -> Result<(), ontolake::Error> {
//! let lab = Source::new("lab", "sqlite:examples/clinic/lab.sql").mapping("examples/clinic/lab.ttl");
//! let project = Project::new().source(lab).ontology("examples/clinic/ontology.ttl");
//! let graph = Graph::load(project.set("limits.timeout", "60s")?).await?;
//!
//! let mut csv = Vec::new();
//! graph.query("ASK { ?test a :BloodTest }").await?.write(Format::Csv, &mut csv).await?;
//! assert_eq!(csv, b"true\n");
//! # Ok(())
//! # }
//! ```
//!
//! In an application's own `SessionContext`, the graph is frames and tables:
//!
//! ```
//! use ontolake::datafusion::prelude::SessionContext;
//! use ontolake::{Graph, Project};
//!
//! # #[tokio::main]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let project = Project::new().facts("pets").text("pets", "<x:rex> <x:age> 3 . <x:tom> <x:age> 9 .");
//! let (graph, context) = (Graph::load(project).await?, SessionContext::new());
//! assert_eq!(graph.sparql(&context, "SELECT * { ?pet <x:age> ?age }").await?.count().await?, 2);
//!
//! graph.register(&context).await?;
//! assert_eq!(context.sql("SELECT * FROM ontology.age WHERE object > 5").await?.count().await?, 1);
//! # Ok(())
//! # }
//! ```
//!
//! Terms are those of [`oxrdf`], batches those of [`arrow`], and frames those of [`datafusion`].
//! All three crates are re-exported.

pub use ontolake_engine::{
    Answer, ArrowBatches, Error, ErrorKind, Explanation, Finding, Format, Graph, Project, Quads,
    Query, Solutions, Source, SourceQuery, User, Warning, arrow, datafusion, oxrdf,
};

/// The endpoint with all its protocols and the workbench, inside an application.
///
/// ```
/// use ontolake::Project;
/// use ontolake::server::{Options, Server};
///
/// # #[tokio::main]
/// # async fn main() -> Result<(), ontolake::server::Error> {
/// let mut options = Options::default();
/// options.port = 0;
/// let server = Server::bind(options, || Project::read("examples/clinic/ontolake.toml")).await?;
/// println!("http://{}/sparql", server.http_address());
/// let shutdown = tokio::time::sleep(std::time::Duration::from_millis(10));
/// server.run(shutdown).await;
/// # Ok(())
/// # }
/// ```
#[cfg(feature = "server")]
pub mod server {
    #[cfg(feature = "mcp")]
    pub use ontolake_server::serve_mcp;
    pub use ontolake_server::{Error, Options, Server};
}
