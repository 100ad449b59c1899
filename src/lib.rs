//! SPARQL over data where it lives.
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
//! Terms are those of [`oxrdf`] and batches those of [`arrow`]. Both crates are re-exported.

pub use ontolake_engine::{
    Answer, ArrowBatches, Error, ErrorKind, Explanation, Format, Graph, Project, Quads, Query,
    Solutions, Source, SourceQuery, arrow, oxrdf,
};
