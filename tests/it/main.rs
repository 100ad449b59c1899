//! Every test that runs the whole engine. They share one binary, since each binary links
//! DataFusion. `docs/internals/testing.md` tells how to run one suite or one case.

#[cfg(all(feature = "adbc", target_os = "linux"))]
mod adbc;
mod authoring;
mod cli;
#[cfg(feature = "cluster")]
mod cluster;
mod corpus;
mod datatypes;
mod differential;
mod entities;
mod federation;
mod industrial;
mod lake_formats;
mod lateral;
mod lenses;
mod lookups;
mod messages;
mod ontop;
#[cfg(unix)]
mod operations;
mod reasoning;
mod regression;
mod released;
mod serve;
mod skipping;
mod spatial;
mod support;
mod tutorial;
mod typed_results;
mod unions;
mod users;
