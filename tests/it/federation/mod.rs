//! Lake tables, joins across sources, and SERVICE.
