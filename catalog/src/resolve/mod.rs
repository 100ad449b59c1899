//! Resolves mappings as written into [`Definition`]s, against the schema of their source.
//!
//! Some types only the database knows, and this crate reaches none. So the loader calls
//! [`to_describe`], has the database describe each text, and passes the answers to [`resolve`].
//! Before that, a [`Preparation`] adds the lenses and constraints to the schema.

mod bind;
mod branch;
mod condition;
mod files;
mod infer;
mod lenses;
pub(crate) mod names;
mod references;
mod row_expression;
mod syntax;
mod terms;
mod user_calls;
mod user_name;

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use itertools::Itertools;

pub use self::bind::Described;
use self::bind::{Binder, Context, Opaque};
use self::branch::Branch;
pub use self::files::{add_files, files_to_describe};
use self::infer::{Inference, Revised};
pub use self::lenses::{Preparation, Prepared};
use self::references::{References, without_lenses};
use self::syntax::SqlText;
use self::terms::Scope;
pub use self::user_calls::{for_any_user, pieces_for_user, query_for_user};
use crate::definition::{Condition, Definition};
use crate::diagnostic::{Diagnostic, Diagnostics};
use crate::mapping::{Entry, Form, Join, LogicalTable, Mappings, QuadSpec};
use crate::schema::{Relation, RelationName, Schema};

/// Lists the queries whose columns [`resolve`] needs. They have no `;`, and may end in a comment.
pub fn to_describe(mappings: &Mappings, schema: &Schema) -> Vec<String> {
    let mut resolver = Resolver::new(Context::new(schema, "", None), "");
    mappings.entries.iter().for_each(|entry| resolver.entry(entry));
    resolver.context.asked.into_inner().into_iter().collect()
}

/// Returns the definitions of a source's mappings, or all of their mistakes.
pub fn resolve(
    mappings: &Mappings,
    schema: &Schema,
    source: &str,
    described: &Described,
    base_iri: &str,
) -> Result<Vec<Definition>, Diagnostics> {
    let (definitions, invalid) = resolve_valid(mappings, schema, source, described, base_iri);
    let mut errors = mappings.mistakes.clone();
    errors.extend(invalid);
    errors.sort();
    errors.or(definitions)
}

/// The definitions that can be resolved, and the mistakes of the others. A wrong placeholder
/// costs the triples that use it, and a wrong query costs all of its entry.
pub fn resolve_valid(
    mappings: &Mappings,
    schema: &Schema,
    source: &str,
    described: &Described,
    base_iri: &str,
) -> (Vec<Definition>, Diagnostics) {
    let mut resolver = Resolver::new(Context::new(schema, source, Some(described)), base_iri);
    mappings.entries.iter().for_each(|entry| resolver.entry(entry));
    (resolver.definitions, resolver.errors)
}

/// Quotes each placeholder that names its column only by its exact spelling, which R2RML does not allow.
pub fn quote_columns(mappings: &mut Mappings, schema: &Schema, described: &Described) {
    let mut resolver = Resolver::new(Context::new(schema, "", Some(described)), "");
    for entry in mappings.entries.iter_mut().filter(|entry| entry.join.is_none()) {
        let Ok(branches) = resolver.table(&entry.table, false) else { continue };
        let (names, outputs) =
            (&resolver.context.names, branches.iter().take(1).flat_map(|it| &it.outputs));
        let has = |name: &str| outputs.clone().any(|output| names.same_column(&output.name, name));
        for (column, _) in entry.quads.iter_mut().flat_map(QuadSpec::columns_mut) {
            let name = names.identifier(&column.name);
            if !has(&names.fold(&name)) && has(&name.value) {
                column.name = names.quote(&name.value);
            }
        }
    }
}

struct Resolver<'a> {
    context: Context<'a>,
    base_iri: &'a str,
    /// The queries that have been bound, by their SQL and whether they are to stay opaque.
    bound: HashMap<(String, bool), Rc<[Branch]>>,
    opaque: HashMap<String, Arc<Relation>>,
    definitions: Vec<Definition>,
    errors: Diagnostics,
}

impl<'a> Resolver<'a> {
    fn new(context: Context<'a>, base_iri: &'a str) -> Self {
        let (bound, opaque, definitions, errors) = Default::default();
        Resolver { context, base_iri, bound, opaque, definitions, errors }
    }

    fn entry(&mut self, entry: &Entry) {
        let mut errors = Diagnostics::default();
        let branches = match &entry.join {
            None => errors
                .keep(self.table(&entry.table, false))
                .map(|branches| branches.iter().map(|branch| (branch.clone(), None)).collect()),
            // A computed column of inexact equality can be joined only as a column of a query.
            Some(join) => self
                .joined(entry, join, false, &mut errors)
                .or_else(|| self.joined(entry, join, true, &mut errors)),
        };
        for (branch, parent) in branches.iter().flatten() {
            let (names, width) = (&self.context.names, branch.outputs.len());
            let own =
                Scope { names, table: &entry.table, branch, outputs: 0..parent.unwrap_or(width) };
            let table = entry.join.as_ref().map_or(&entry.table, |join| &join.parent);
            let objects = Scope { names, table, branch, outputs: parent.unwrap_or(0)..width };
            for quad in &entry.quads {
                let mut term =
                    |scope: &Scope, spec| scope.term(spec, self.base_iri, &quad.span, &mut errors);
                let graph = quad.graph.as_ref().map(|graph| term(&own, graph));
                let (subject, predicate) = (term(&own, &quad.subject), term(&own, &quad.predicate));
                let object = term(&objects, &quad.object);
                if let Some(((subject, predicate), object)) = subject.zip(predicate).zip(object)
                    && !matches!(graph, Some(None))
                {
                    self.definitions.push(Definition {
                        mapping: entry.name.clone(),
                        span: quad.span.clone(),
                        rows: branch.rows.clone(),
                        subject,
                        predicate,
                        object,
                        graph: graph.flatten(),
                    });
                }
            }
        }
        if self.context.answers.is_some() {
            let note = format!("in mapping {} of source `{}`", entry.name, self.context.source);
            self.errors.extend(errors.into_iter().map(|error| error.note(&note)));
        }
    }

    /// Joins the child's branches with the parent's, and tells where the parent's outputs start.
    fn joined(
        &mut self,
        entry: &Entry,
        join: &Join,
        opaque: bool,
        errors: &mut Diagnostics,
    ) -> Option<Vec<(Branch, Option<usize>)>> {
        let children = errors.keep(self.table(&entry.table, opaque));
        let (parents, children) = (errors.keep(self.table(&join.parent, opaque))?, children?);
        let (mut branches, mut is_whole) = (Vec::new(), true);
        for (child, parent) in children.iter().cartesian_product(&*parents) {
            let mut branch = child.product(parent);
            let (names, split, width) =
                (&self.context.names, child.outputs.len(), branch.outputs.len());
            for (left, right) in &join.conditions {
                let scope = |table, outputs| Scope { names, table, branch: &branch, outputs };
                let left = errors.keep(scope(&entry.table, 0..split).column(left));
                let right = errors.keep(scope(&join.parent, split..width).column(right));
                is_whole &= left.is_some() && right.is_some();
                if let Some((left, right)) = left.zip(right) {
                    let equal = condition::join(names.system, &left, &right);
                    let is_ours = names.system.semantics.is_local;
                    branch.require(equal.or(is_ours.then_some(Condition::Alike(left, right)))?);
                }
            }
            branches.push((branch, Some(split)));
        }
        // Without one of its conditions, the join would pair rows that do not belong together.
        Some(if is_whole { branches } else { Vec::new() })
    }

    fn table(&mut self, table: &LogicalTable, opaque: bool) -> Result<Rc<[Branch]>, Diagnostic> {
        if table.form == Form::Name {
            return Ok(self.named(table, opaque)?.into());
        }
        let key = (table.text.clone(), opaque);
        let branches = match self.bound.get(&key) {
            Some(branches) => branches.clone(),
            None => self.query(table, opaque)?.into(),
        };
        self.bound.insert(key, branches.clone());
        Ok(branches)
    }

    fn named(&mut self, table: &LogicalTable, opaque: bool) -> Result<Vec<Branch>, Diagnostic> {
        let name = self.context.names.qualified(&table.text);
        let is_whole = opaque || self.context.names.lens(&name).is_none();
        if let Some(relation) = self.context.names.table(&name).filter(|_| is_whole) {
            return Ok(vec![Branch::scan(relation)]);
        }
        let quoted: Vec<_> = name
            .iter()
            .map(|part| self.context.names.quote(&self.context.names.fold(part)))
            .collect();
        let text = SqlText::parse(
            &format!("SELECT * FROM {}", quoted.join(".")),
            self.context.names.system,
        );
        if let Some(branches) = Binder::new(&self.context, &text, &table.span).relation(&name) {
            return Ok(branches);
        }
        // The database may know more than its schema lists, such as system tables.
        let branch = self.opaque(&text, table);
        let unknown = |_| {
            self.context.names.unknown_table(&name, &self.context.source).at(table.span.clone())
        };
        Ok(vec![branch.map_err(unknown)?])
    }

    fn query(&mut self, table: &LogicalTable, opaque: bool) -> Result<Vec<Branch>, Diagnostic> {
        let text = SqlText::parse(&table.text, self.context.names.system);
        if text.several {
            let error = Diagnostic::error("a source is one query, but more follows its `;`");
            return Err(error.at(table.span.clone()));
        }
        let mut binder = Binder::new(&self.context, &text, &table.span);
        let query = text.query.as_ref().filter(|_| !opaque);
        let bound = query.map_or(Err(Opaque(None)), |query| binder.query(query));
        // Describing the whole finds a mistake in native SQL now, rather than in some query. A
        // system that reads `"x"` as a name only under a setting cannot judge such SQL.
        let refused = binder.has_native && {
            let judges =
                !self.context.names.system.semantics.has_sql_modes || !text.bare.contains('"');
            let sql = without_lenses(&text, &self.context.names, false);
            judges && sql.is_ok_and(|sql| matches!(self.context.describe(&sql), Some(Err(_))))
        };
        let reason = match bound {
            Ok(branches) if !refused => return Ok(branches),
            Ok(_) => None,
            Err(Opaque(reason)) => reason,
        };
        let branch = self.opaque(&text, table).map_err(|error| reason.map_or(error, |it| *it))?;
        Ok(vec![branch])
    }

    fn opaque(&mut self, text: &SqlText, table: &LogicalTable) -> Result<Branch, Diagnostic> {
        let (names, span) = (&self.context.names, &table.span);
        let sql = without_lenses(text, names, false).map_err(|error| error.at(span.clone()))?;
        user_calls::check_uses_of_name(&sql, names.system)
            .map_err(|reason| Diagnostic::error(reason).at(span.clone()))?;
        let columns = match self.context.describe(&sql) {
            Some(Ok(columns)) => columns,
            Some(Err(why)) => {
                return Err(References::of(text, names).refusal(
                    why,
                    names,
                    &self.context.source,
                    span,
                ));
            }
            None => {
                let error = Diagnostic::error("the database has not described this query");
                return Err(error.at(span.clone()));
            }
        };
        let relation = self.opaque.entry(sql.clone()).or_insert_with(|| {
            let columns = columns.iter().cloned().map(Arc::new).collect();
            let mut relation =
                Relation::new(self.context.source.clone(), RelationName::Query(sql), columns);
            if let Some(properties) = Inference::new(names, &Revised::new()).properties(text) {
                properties.constrain(&mut relation, names.system);
            }
            Arc::new(relation)
        });
        let branch = Branch::scan(relation);
        let mut pairs = branch.outputs.iter().tuple_combinations();
        let Some((_, repeated)) = pairs.find(|(a, b)| names.same_column(&a.name, &b.name)) else {
            return Ok(branch);
        };
        let message = format!("the source query has several columns named `{}`", repeated.name);
        Err(Diagnostic::error(message).at(span.clone()).hint("give them different names with AS"))
    }
}
