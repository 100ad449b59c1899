//! Serves the author of a project with the sources' metadata, checks of the data, and previews.

mod check;
mod metadata;
mod preview;
mod vocabulary;

pub use self::check::Finding;
pub use self::metadata::{metadata, offline, to_r2rml};
pub use self::preview::preview;
pub use self::vocabulary::describe;
