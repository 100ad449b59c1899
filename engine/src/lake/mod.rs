//! Lake tables as sources.
