//! Holds a query as its user gives it: the text, the base IRI, the dataset and the bindings.

use std::path::Path;
use std::sync::Arc;

use ontolake_catalog::diagnostic::SourceFile;
use ontolake_catalog::text;
use ontolake_sparql::{Compiler, syntax};
use oxrdf::{NamedNode, Term};
use spargebra::algebra::QueryDataset;

use super::trace::Trace;
use crate::error::{Error, Result};

/// The text of a SPARQL query. A string converts into one.
#[derive(Clone, Debug)]
pub struct Query {
    pub(crate) file: Arc<SourceFile>,
    pub(crate) context: Context,
    pub(crate) structs: bool,
    pub(crate) trace: Option<Arc<Trace>>,
}

/// All that decides a query's meaning besides its text.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Context {
    pub base_iri: Option<String>,
    /// The default graphs and the named ones.
    pub dataset: Option<(Vec<NamedNode>, Vec<NamedNode>)>,
    pub bindings: Vec<(String, Term)>,
}

impl Query {
    pub fn new(text: impl Into<String>) -> Query {
        Query::of(SourceFile::new("query", text))
    }

    pub(crate) fn of(file: Arc<SourceFile>) -> Query {
        Query { file, context: Context::default(), structs: false, trace: None }
    }

    /// Reads a query from a file. Error messages then name that file.
    pub fn read(path: impl AsRef<Path>) -> Result<Query> {
        text::read(path).map(Query::of).map_err(Error::input)
    }

    /// Sets the base of relative IRIs, for a query that declares none.
    pub fn base_iri(mut self, iri: impl Into<String>) -> Query {
        self.context.base_iri = Some(iri.into());
        self
    }

    /// Sets the dataset, in place of the query's `FROM` and `FROM NAMED` clauses.
    pub fn dataset(
        mut self,
        default_graphs: impl IntoIterator<Item = NamedNode>,
        named_graphs: impl IntoIterator<Item = NamedNode>,
    ) -> Query {
        self.context.dataset =
            Some((default_graphs.into_iter().collect(), named_graphs.into_iter().collect()));
        self
    }

    /// Puts an IRI or a literal wherever `variable` stands, so no text needs escaping. Give the
    /// name without its `?` or `$`.
    pub fn bind(mut self, variable: impl Into<String>, value: impl Into<Term>) -> Query {
        let variable = variable.into();
        self.context.bindings.retain(|(name, _)| *name != variable);
        self.context.bindings.push((variable, value.into()));
        self
    }

    /// Makes Arrow give a variable of mixed kinds as a struct of `kind`, `value`, `datatype` and
    /// `language`, and not as its lexical form alone.
    pub fn mixed_as_struct(mut self, enabled: bool) -> Query {
        self.structs = enabled;
        self
    }

    /// Parses the query and applies its dataset and bindings. It recurses as deep as it nests.
    pub(crate) fn parse(&self, compiler: &Compiler) -> Result<spargebra::Query> {
        use spargebra::Query::{Ask, Construct, Describe, Select};
        let Context { base_iri, dataset: given, bindings } = &self.context;
        let mut query = compiler.parse(&self.file, base_iri.as_deref()).map_err(Error::input)?;
        if let Some((default, named)) = given.clone() {
            let (Select { dataset, .. }
            | Construct { dataset, .. }
            | Describe { dataset, .. }
            | Ask { dataset, .. }) = &mut query;
            *dataset = Some(QueryDataset { default, named: Some(named) });
        }
        for (name, value) in bindings {
            syntax::bind(&mut query, name, value).map_err(Error::input)?;
        }
        Ok(query)
    }
}

impl From<&str> for Query {
    fn from(text: &str) -> Query {
        Query::new(text)
    }
}

impl From<&String> for Query {
    fn from(text: &String) -> Query {
        Query::new(text)
    }
}

impl From<String> for Query {
    fn from(text: String) -> Query {
        Query::new(text)
    }
}
