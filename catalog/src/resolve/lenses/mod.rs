//! Adds lenses, declared constraints and the constraints of views to a source's schema.
//!
//! A lens's SQL may depend on the columns of the lenses below it, which only the database
//! knows. So the loader asks [`Preparation::questions`] until there are none, a round for each
//! level of lenses, and then calls [`Preparation::finish`].

mod constraints;
mod derive;
mod query;
mod quotes;

use std::sync::Arc;

use sqlparser::ast::Ident;

pub(super) use self::query::relations_below;
use super::bind::{Binder, Context, Described, Opaque};
use super::infer::{Inference, Properties, Revised};
use super::names::NameResolver;
use super::references::{References, without_lenses};
use super::syntax::SqlText;
use crate::diagnostic::{Diagnostic, Diagnostics, Span, listing};
use crate::lens::{self, Declarations};
use crate::mapping::{Entry, Form, Mappings};
use crate::schema::{Claim, Column, Lens, Relation, RelationName, Schema, TableName};

/// The most levels of lenses, or of views, that may stand on each other.
const MAX_LEVELS: usize = 64;

/// A schema to which lenses are being added.
pub struct Preparation {
    /// Invariant: its lenses are the declared ones, in order. One that is not `Ready` has no
    /// columns, and only holds its name.
    schema: Schema,
    source: Arc<str>,
    declared: Declarations,
    states: Vec<State>,
    /// The `Ready` lenses, each after those that it names.
    order: Vec<usize>,
    rounds: usize,
    /// How many of the mistakes come first and are never skipped: those in the files' syntax, and
    /// names that are taken. Skipping a lens with a table's name would show that table in its place.
    fatal: usize,
}

/// The finished schema, with the claims and the messages that its declarations give.
#[non_exhaustive]
pub struct Prepared {
    pub schema: Schema,
    pub claims: Vec<Claim>,
    pub mistakes: Diagnostics,
    pub warnings: Diagnostics,
}

enum State {
    /// The lens waits for the lenses of these indexes.
    Waiting(Vec<usize>),
    /// The database is asked about it. This has the query as written, and as it is sent.
    Asked(Box<SqlText>, String),
    Ready(Box<SqlText>, Option<Properties>),
    Failed,
}

impl Preparation {
    pub fn new(mut schema: Schema, source: &str, mut declared: Declarations) -> Preparation {
        let names = NameResolver::new(&schema);
        let lenses = declared.lenses.iter().map(|lens| {
            let name = RelationName::Query(String::new());
            let lens = Some(names.lens_name(&names.qualified(&lens.name.text)));
            let relation = Relation { lens, ..Relation::new(source.into(), name, Vec::new()) };
            Lens { relation: Arc::new(relation), expansion: None }
        });
        schema.lenses = lenses.collect();
        let names = NameResolver::new(&schema);
        let mut states = Vec::new();
        for (index, lens) in declared.lenses.iter().enumerate() {
            let name = names.qualified(&lens.name.text);
            let taken = match names.lens(&name) {
                Some((first, _)) => (first != index).then_some("another lens"),
                None => Some("a table"),
            };
            let clash = taken.map(|by| {
                let message = format!("`{}` is already the name of {by}", lens.name.text);
                Diagnostic::error(message).at(lens.name.span.clone())
            });
            declared.mistakes.extend(clash);
            states.push(match lens.body.as_ref().filter(|_| taken.is_none()) {
                Some(body) => State::Waiting(query::lenses_below(body, &names)),
                None => State::Failed,
            });
        }
        let (fatal, source) = (declared.mistakes.0.len(), source.into());
        Preparation { schema, source, declared, states, order: Vec::new(), rounds: 0, fatal }
    }

    /// Returns the queries to have described next, given the answers to the last ones.
    pub fn questions(&mut self, described: &Described) -> Vec<String> {
        self.take(described);
        self.rounds += 1;
        let (names, mut questions) = (NameResolver::new(&self.schema), Vec::new());
        for (index, lens) in self.declared.lenses.iter().enumerate() {
            let (State::Waiting(below), Some(body)) = (&self.states[index], &lens.body) else {
                continue;
            };
            if !below.iter().all(|&it| matches!(self.states[it], State::Ready(..))) {
                continue;
            }
            let asked = query::of(body, &names, &self.source).and_then(|sql| {
                let text = SqlText::parse(&quotes::with_strict_quotes(sql, &names), names.system);
                let sql = match () {
                    () if text.several => {
                        Err(Diagnostic::error("a lens is one query, but more follows its `;`"))
                    }
                    () if self.rounds > MAX_LEVELS => Err(Diagnostic::error(format!(
                        "this lens stands on {MAX_LEVELS} levels of others, which is too many"
                    ))),
                    () => without_lenses(&text, &names, true),
                };
                Ok((sql.map_err(|error| error.at(place(lens)))?, text))
            });
            self.states[index] = match self.declared.mistakes.keep(asked) {
                Some((sql, text)) => {
                    questions.push(sql.clone());
                    State::Asked(text.into(), sql)
                }
                None => State::Failed,
            };
        }
        questions
    }

    /// Makes a relation of each lens that was asked about.
    fn take(&mut self, described: &Described) {
        let (names, mut relations) = (NameResolver::new(&self.schema), Vec::new());
        for (index, lens) in self.declared.lenses.iter().enumerate() {
            let (text, sql) = match std::mem::replace(&mut self.states[index], State::Failed) {
                State::Asked(text, sql) => (text, sql),
                other => {
                    self.states[index] = other;
                    continue;
                }
            };
            let columns = match described.get(&sql) {
                Some(Ok(columns)) => distinctly_named(columns, &names, lens),
                Some(Err(why)) => Err(self.refusal(&names, lens, &text, why)),
                None => Err(self.refusal(&names, lens, &text, "it was not asked")),
            };
            let note = || format!("in lens `{}` of source `{}`", lens.name.text, self.source);
            let columns = columns.map_err(|error| error.note(note()));
            let Some(mut columns) = self.declared.mistakes.keep(columns) else { continue };
            let properties = Inference::new(&names, &Revised::new()).properties(&text);
            let properties =
                properties.filter(|properties| properties.outputs.len() == columns.len());
            // A dynamically typed system describes a query by the values that it happens to give,
            // and without collations. A column that is passed on has the traits of its table's.
            let outputs = properties.iter().filter(|_| names.system.semantics.is_dynamically_typed);
            for (column, output) in columns.iter_mut().zip(outputs.flat_map(|it| &it.outputs)) {
                if let Some(origin) = output.origin.as_deref() {
                    let sql = column.sql.clone();
                    *column = Arc::new(Column { sql, nullable: true, ..origin.clone() });
                }
            }
            relations.push((index, sql, columns));
            self.states[index] = State::Ready(text, properties);
        }
        for (index, sql, columns) in relations {
            let relation = Arc::make_mut(&mut self.schema.lenses[index].relation);
            (relation.name, relation.columns) = (RelationName::Query(sql), columns);
            self.order.push(index);
        }
    }

    /// Explains why the database refuses a lens, in our own words and with a suggestion if we can.
    fn refusal(
        &self,
        names: &NameResolver,
        lens: &lens::Lens,
        text: &SqlText,
        why: &str,
    ) -> Diagnostic {
        let span = place(lens);
        let context = Context::new(&self.schema, &self.source, None);
        let mut binder = Binder::new(&context, text, &span);
        if let Some(Err(Opaque(Some(reason)))) = text.query.as_ref().map(|it| binder.query(it)) {
            return *reason;
        }
        References::of(text, names).refusal(why, names, &self.source, &span)
    }

    /// Finishes the schema. After a mistake, it removes the entries of `mappings` that may read a
    /// faulty lens, so that the mistakes of the others can be told without false ones.
    pub fn finish(mut self, mappings: &mut [Mappings]) -> Prepared {
        self.report_cycles();
        let mut claims = Vec::new();
        let revised = derive::relations(&mut self, &mut claims);
        if self.declared.skip_invalid {
            self.skip_invalid(mappings);
        }
        let Preparation { mut schema, declared, states, .. } = self;
        let revise = |relation: &mut Arc<Relation>| {
            if let Some(newer) = relation.target_name().and_then(|name| revised.get(name)) {
                *relation = newer.clone();
            }
        };
        schema.relations.iter_mut().for_each(revise);
        let mut ready = states.iter().map(|state| matches!(state, State::Ready(..)));
        schema.lenses.retain(|_| ready.next() == Some(true));
        schema.lenses.iter_mut().for_each(|lens| revise(&mut lens.relation));

        let Declarations { mut mistakes, warnings, .. } = declared;
        mistakes.sort();
        if !mistakes.is_empty() {
            let names = NameResolver::new(&schema);
            for mappings in mappings {
                mappings.entries.retain(|entry| {
                    relations_of(entry, &names).iter().all(|name| names.table(name).is_some())
                });
            }
        }
        Prepared { schema, claims, mistakes, warnings }
    }

    /// Turns the mistakes into warnings, and removes the entries that read a lens with one.
    fn skip_invalid(&mut self, mappings: &mut [Mappings]) {
        let Declarations { lenses, mistakes, warnings, .. } = &mut self.declared;
        let invalid = mistakes.0.split_off(self.fatal).into_iter();
        warnings.extend(invalid.map(|error| error.tolerated("this lens or constraint is skipped")));
        let is_skipped = |index: &usize| !matches!(self.states[*index], State::Ready(..));
        let skipped = |what: &str, lens: usize, span: &Span| {
            let lens = &lenses[lens].name.text;
            Diagnostic::warning(format!("{what} is skipped: it reads the invalid lens `{lens}`"))
                .at(span.clone())
        };
        for (lens, state) in lenses.iter().zip(&self.states) {
            if let State::Waiting(below) = state
                && let Some(below) = below.iter().copied().find(is_skipped)
            {
                let what = format!("lens `{}`", lens.name.text);
                warnings.push(skipped(&what, below, &lens.name.span));
            }
        }
        let names = NameResolver::new(&self.schema);
        for mappings in mappings {
            mappings.entries.retain(|entry| {
                let read = relations_of(entry, &names);
                let lens =
                    read.iter().filter_map(|name| Some(names.lens(name)?.0)).find(is_skipped);
                let what = format!("mapping {}", entry.name);
                warnings.extend(lens.map(|lens| skipped(&what, lens, &entry.table.span)));
                lens.is_none()
            });
        }
    }

    /// Reports the cycles among the lenses that still wait. The others wait for one that failed.
    fn report_cycles(&mut self) {
        let below = |index: usize| match &self.states[index] {
            State::Waiting(below) => &below[..],
            _ => &[],
        };
        let mut seen = vec![false; self.states.len()];
        for start in 0..seen.len() {
            // The path has each lens on the way down, and what is left to visit below it.
            let mut path = Vec::from_iter((!seen[start]).then(|| (start, below(start).iter())));
            while let Some((index, rest)) = path.last_mut() {
                seen[*index] = true;
                let Some(&next) = rest.next() else {
                    path.pop();
                    continue;
                };
                if !seen[next] {
                    path.push((next, below(next).iter()));
                } else if let Some(at) = path.iter().position(|(index, _)| *index == next) {
                    let name = |index: usize| &self.declared.lenses[index].name;
                    let cycle = path[at..].iter().map(|it| it.0).chain([next]);
                    let cycle: Vec<&str> = cycle.map(|index| &*name(index).text).collect();
                    let error = Diagnostic::error(format!("lens `{}` reads itself", cycle[0]));
                    let error = error.at(name(next).span.clone()).note(cycle.join(" reads "));
                    self.declared.mistakes.push(error);
                }
            }
        }
    }
}

/// Returns the span at which a mistake in a lens's SQL is shown.
fn place(lens: &lens::Lens) -> Span {
    match &lens.body {
        Some(lens::Body::Sql(query)) => query.span.clone(),
        _ => lens.span.clone(),
    }
}

fn distinctly_named(
    columns: &[Column],
    names: &NameResolver,
    lens: &lens::Lens,
) -> Result<Vec<Arc<Column>>, Diagnostic> {
    let all: Vec<&str> = columns.iter().filter_map(Column::name).collect();
    for (at, name) in all.iter().enumerate() {
        // Some systems tell columns of one name apart by a suffix such as `:1`.
        let name = match name.rsplit_once(':') {
            Some((stem, n))
                if names.system.names.numbers_duplicates && n.parse::<u32>().is_ok() =>
            {
                stem
            }
            _ => name,
        };
        if all[..at].iter().any(|earlier| names.same_column(earlier, name)) {
            let error = Diagnostic::error(format!("the lens has several columns named `{name}`"));
            return Err(error.at(place(lens)).hint("give them different names"));
        }
    }
    Ok(columns.iter().cloned().map(Arc::new).collect())
}

/// The names of the tables, views and lenses that an entry reads.
pub(super) fn relations_of(entry: &Entry, names: &NameResolver) -> Vec<Vec<Ident>> {
    let tables = entry.join.iter().map(|it| &it.parent).chain([&entry.table]);
    let named = tables.flat_map(|table| match table.form {
        Form::Name => vec![names.qualified(&table.text)],
        Form::Query => {
            let references = References::of(&SqlText::parse(&table.text, names.system), names);
            references.tables.into_iter().map(|(name, _)| name).collect()
        }
    });
    named.collect()
}

/// The relation of that name, with all that is known of it so far.
fn current<'a>(
    name: &TableName,
    names: &NameResolver<'a>,
    revised: &'a Revised,
) -> Option<&'a Arc<Relation>> {
    revised.get(name).or_else(|| names.stored(name))
}

/// Finds the column that a declaration names. Like a placeholder, it may spell a quoted name bare.
fn column(
    written: &lens::SpannedText,
    known: &[&str],
    owner: &str,
    names: &NameResolver,
) -> Result<usize, Diagnostic> {
    let name = names.identifier(&written.text);
    let find = |wanted: &str| known.iter().position(|it| names.same_column(it, wanted));
    find(&names.fold(&name)).or_else(|| find(&name.value)).ok_or_else(|| {
        let error = Diagnostic::error(format!("{owner} has no column `{}`", name.value));
        let error = names.suggest_column(error, &name.value, known).at(written.span.clone());
        error.note(format!("its columns are {}", listing(known)))
    })
}

fn column_names(relation: &Relation) -> Vec<&str> {
    relation.columns.iter().map(|column| column.name().unwrap_or_default()).collect()
}
