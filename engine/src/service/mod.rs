//! SERVICE: other SPARQL endpoints as sources.
