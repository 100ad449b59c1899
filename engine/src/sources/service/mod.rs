//! Runs SERVICE clauses on other SPARQL endpoints, with the keys of a join as VALUES.

mod client;

use std::sync::Arc;
use std::time::Instant;

use arrow::array::{ArrayRef, RecordBatch, StringViewBuilder};
use datafusion::error::{DataFusionError, Result};
use futures::{StreamExt, TryStreamExt, stream};
use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::op::Op;
use ontolake_catalog::schema::{RelationName, Service};
use ontolake_catalog::value::Type;
use ontolake_connectors::{ColumnType, arrow_schema};
use ontolake_sparql::iq::{Expr, Scan, Var};
use ontolake_sparql::term::{KindRef, decode, encode, split};
use oxrdf::{Literal, NamedNode, Term};
use sparesults::QuerySolution;

pub(crate) use self::client::Services;
use self::client::{Failure, shown};
use crate::runtime::{Batches, batch_of};
use crate::sources::{QueryContext, Source, SourceScan};

/// One request carries at most this many keys.
const BATCH_KEYS: usize = 250;
const REQUESTS_AT_ONCE: usize = 2;
const BATCH_ROWS: usize = 1024;

/// One SERVICE clause, and what the rest of its query needs of it.
pub(crate) struct Call {
    clause: Arc<Service>,
    /// The name by which the query refers to the endpoint.
    label: Arc<str>,
    /// The variable of each column. The column that holds the endpoint has an empty name.
    columns: Vec<String>,
    /// The endpoints to call, or `None` if a variable names them and nothing binds it.
    endpoints: Option<Vec<String>>,
    /// A variable, and the only values of it that matter, in SPARQL's syntax.
    keys: Option<(String, Vec<String>)>,
}

/// Returns the only encoded terms that a filter allows in a column, where the column is bound.
fn allowed(filter: &Expr, column: Var) -> Option<Vec<&str>> {
    let unbound = Expr::from(column).not_null().negated();
    match filter {
        Expr::Op(Op::Same | Op::In, args) if args[0].as_var() == Some(column) => {
            args[1..].iter().map(|value| value.as_const()?.as_str()).collect()
        }
        Expr::Op(Op::And, args) => args.iter().find_map(|arg| allowed(arg, column)),
        Expr::Op(Op::Or, args) => {
            Some(args.iter().map(|arg| allowed(arg, column)).collect::<Option<Vec<_>>>()?.concat())
        }
        _ => (*filter == unbound).then(Vec::new),
    }
}

/// Writes a term in SPARQL, unless it is a blank node or an invalid IRI, which no endpoint has.
fn written(encoded: &str) -> Option<String> {
    let term: Term = match decode(encoded) {
        (KindRef::Iri, iri) => NamedNode::new(iri).ok()?.into(),
        (KindRef::Blank, _) => return None,
        (KindRef::Typed(datatype), text) => {
            Literal::new_typed_literal(text, NamedNode::new(datatype.as_str()).ok()?).into()
        }
        (KindRef::Tagged(tag), text) => {
            Literal::new_language_tagged_literal(text, tag).ok()?.into()
        }
    };
    Some(term.to_string())
}

impl Source for Services {
    fn scan(&self, scan: &Scan, filters: &[Expr]) -> Option<SourceScan> {
        let RelationName::Service(clause) = &scan.relation.name else { return None };
        Some(SourceScan::Service(Call::new(clause, scan, filters)))
    }
}

impl Call {
    fn new(clause: &Arc<Service>, scan: &Scan, filters: &[Expr]) -> Call {
        let columns: Vec<String> =
            scan.columns.iter().map(|(_, it)| it.name().unwrap_or_default().to_owned()).collect();
        let lists = scan.columns.iter().zip(&columns).filter_map(|((var, _), name)| {
            let mut list =
                filters.iter().filter_map(|filter| allowed(filter, *var)).min_by_key(Vec::len)?;
            list.sort_unstable();
            list.dedup();
            Some((name, list))
        });
        let (endpoints, keys): (Vec<_>, Vec<_>) = lists.partition(|(name, _)| name.is_empty());
        let named = |(_, list): &(_, Vec<&str>)| list.iter().map(|it| (*it).to_owned()).collect();
        let constant = clause.endpoint.as_ref().map(|iri| vec![encode(KindRef::Iri, iri)]);
        // VALUES would bind a variable that the pattern leaves unbound.
        let keys = keys.into_iter().filter(|(name, _)| clause.certain.contains(name));
        let keys = keys.max_by_key(|(_, list)| list.len());
        Call {
            clause: clause.clone(),
            label: scan.relation.source.clone(),
            endpoints: constant.or(endpoints.first().map(named)),
            keys: keys
                .map(|(name, list)| (name.clone(), list.into_iter().filter_map(written).collect())),
            columns,
        }
    }

    fn query(&self, keys: Option<(&str, &[String])>) -> String {
        let wanted: String =
            self.columns.iter().filter(|it| !it.is_empty()).map(|it| format!("?{it} ")).collect();
        let wanted = if wanted.is_empty() { "* " } else { &wanted };
        let values =
            keys.map(|(name, values)| format!("VALUES ?{name} {{ {} }} ", values.join(" ")));
        format!(
            "SELECT {wanted}WHERE {{ {}{{ {} }} }}",
            values.unwrap_or_default(),
            self.clause.pattern
        )
    }

    /// Returns the query's text, as if all keys went into one request.
    pub fn text(&self) -> String {
        self.query(self.keys.as_ref().map(|(name, values)| (&**name, &values[..])))
    }

    fn queries(&self) -> Vec<String> {
        match &self.keys {
            Some((name, values)) if !values.is_empty() => {
                values.chunks(BATCH_KEYS).map(|values| self.query(Some((name, values)))).collect()
            }
            // Without keys no request is needed, unless it is silent, where a failure gives a row.
            Some(_) if !self.clause.silent => Vec::new(),
            _ => vec![self.text()],
        }
    }

    pub fn run(self: Arc<Self>, query: Arc<QueryContext>) -> Batches {
        let Some(endpoints) = self.endpoints.clone() else {
            let error = Diagnostic::error(format!("{} has no endpoints to call", self.label)).hint(
                "bind the variable in every solution of a pattern that is joined with the clause",
            );
            return stream::iter([Err(DataFusionError::External(error.into()))]).boxed();
        };
        stream::iter(endpoints)
            .flat_map(move |endpoint| self.clone().at(endpoint, query.clone()))
            .boxed()
    }

    /// Runs the call at one endpoint, which is given as an encoded term.
    fn at(self: Arc<Self>, endpoint: String, query: Arc<QueryContext>) -> Batches {
        let (call, place) = (self.clone(), endpoint.clone());
        let requests = stream::iter(self.queries())
            .map(move |text| call.clone().request(place.clone(), text, query.clone()));
        let batches = requests.flatten_unordered(REQUESTS_AT_ONCE);
        let url = decode(&endpoint).1.to_owned();
        let failed = move |failure: Failure| DataFusionError::External(failure.about(&url).into());
        if !self.clause.silent {
            return batches.map_err(failed).boxed();
        }
        // A silent call is read in full first, since a failure at any point must leave no rows.
        let all = stream::once(async move {
            match batches.try_collect::<Vec<_>>().await {
                Ok(batches) => Ok(batches),
                Err(refusal @ Failure::Refused(_)) => Err(failed(refusal)),
                Err(_) => {
                    self.batch(&endpoint, &[None], "").map(|batch| vec![batch]).map_err(failed)
                }
            }
        });
        all.map_ok(|batches| stream::iter(batches).map(Ok)).try_flatten().boxed()
    }

    fn request(
        self: Arc<Self>,
        endpoint: String,
        text: String,
        query: Arc<QueryContext>,
    ) -> stream::BoxStream<'static, Result<RecordBatch, Failure>> {
        let batches = stream::once(async move {
            let (KindRef::Iri, url) = decode(&endpoint) else {
                return Err(Failure::new("it is no IRI"));
            };
            let (metrics, started) = (
                query.start_scan(format!("SERVICE <{}>", shown(url)).into(), text.clone()),
                Instant::now(),
            );
            let solutions =
                query.sources.services.select(url, text, query.sources.is_confined).await?;
            // A blank node's label means something only within one answer.
            let labels = format!("s{:016x}_", rand::random::<u64>());
            Ok(solutions.map_ok(Some).try_ready_chunks(BATCH_ROWS).map(move |solutions| {
                let solutions = solutions.map_err(|error| error.1)?;
                metrics.rows(solutions.len(), started.elapsed());
                self.batch(&endpoint, &solutions, &labels)
            }))
        });
        batches.try_flatten().boxed()
    }

    /// Encodes solutions as a batch. `None` is the empty solution that a silent failure gives.
    fn batch(
        &self,
        endpoint: &str,
        solutions: &[Option<QuerySolution>],
        labels: &str,
    ) -> Result<RecordBatch, Failure> {
        let mut columns: Vec<ArrayRef> = Vec::new();
        for name in &self.columns {
            let mut terms = StringViewBuilder::new();
            for solution in solutions {
                match solution
                    .as_ref()
                    .map(|it| it.get(name.as_str()).map(|term| split(term.as_ref())))
                {
                    _ if name.is_empty() => terms.append_value(endpoint),
                    Some(Some((KindRef::Blank, label))) => {
                        terms.append_value(encode(KindRef::Blank, &[labels, label].concat()))
                    }
                    Some(Some((kind, lexical))) => terms.append_value(encode(kind, lexical)),
                    Some(None) if self.clause.certain.contains(name) => {
                        return Err(Failure::new(format_args!(
                            "its answer leaves ?{name} unbound"
                        )));
                    }
                    _ => terms.append_null(),
                }
            }
            columns.push(Arc::new(terms.finish()));
        }
        batch_of(
            &arrow_schema(&vec![ColumnType::general(Type::Text); columns.len()]),
            columns,
            solutions.len(),
        )
        .map_err(Failure::new)
    }
}
