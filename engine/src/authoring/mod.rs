//! Serves the author of a project with the sources' metadata, checks of the data, and previews.

mod check;
mod metadata;
mod preview;
mod search;
mod term;
mod vocabulary;

pub use self::check::Finding;
pub use self::metadata::{metadata, offline, to_r2rml};
pub use self::preview::preview;
pub use self::search::search_terms;
pub use self::term::describe_term;
pub use self::vocabulary::describe;
