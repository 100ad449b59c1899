//! The SPARQL protocol, Flight SQL and the workbench.
