//! Finds what a valid query cannot mean, such as a property that nothing maps.
//!
//! One pass over the query's algebra works out which shapes and kinds each variable can take. A
//! warning states only what holds for all data, and nothing is said where reasoning or another
//! endpoint makes that unknown. Names and places are looked up only once there is a warning.

mod expression;
mod mismatch;
mod names;
mod pattern;
mod product;
mod scope;
#[cfg(test)]
mod tests;
mod text;
mod unbound;

use std::cell::OnceCell;
use std::sync::Arc;

use ontolake_catalog::diagnostic::{Diagnostic, SourceFile};
use spargebra::Query;

use self::scope::Visible;
use self::text::{Clause, Leaf, Text};
use crate::compiler::Compiler;

/// The analysis stops giving warnings after this many.
const MOST_WARNINGS: usize = 20;
/// Wording a warning takes a pass over the text, so only this many are worded, repeats included.
const MOST_WORDED: usize = 100;

#[derive(Clone, Debug)]
pub struct QueryWarning {
    /// It always has a span.
    pub diagnostic: Diagnostic,
    /// Whether the mistake lies in a part that the query needs, so that it can empty the answer.
    pub can_empty: bool,
}

struct Analysis<'a> {
    compiler: &'a Compiler,
    query: &'a Query,
    file: &'a Arc<SourceFile>,
    text: OnceCell<Text<'a>>,
    /// Whether patterns are matched in named graphs, as inside GRAPH or with FROM.
    in_named_graphs: bool,
    /// Whether the query has no solution unless the pattern at hand has one.
    is_required: bool,
    /// The number of OPTIONALs so far.
    optionals: usize,
    worded: usize,
    warnings: Vec<QueryWarning>,
}

impl Compiler {
    /// Gives the warnings about `query`, which was parsed from `file`, in the order of the text.
    pub fn warnings(&self, file: &Arc<SourceFile>, query: &Query) -> Vec<QueryWarning> {
        let mut analysis = Analysis {
            compiler: self,
            query,
            file,
            text: OnceCell::new(),
            in_named_graphs: query.dataset().is_some(),
            is_required: true,
            optionals: 0,
            worded: 0,
            warnings: Vec::new(),
        };
        let pattern = crate::syntax::pattern(query);
        let scope = analysis.pattern(pattern, None);
        if let Query::Construct { template, .. } = query {
            let predicates = template.iter().map(|it| Leaf::of_name(&it.predicate));
            let ends = template.iter().flat_map(|it| [&it.subject, &it.object]);
            for leaf in ends.filter_map(Leaf::of_term).chain(predicates) {
                if let Leaf::Variable(name) = leaf {
                    analysis.read(name, Visible::new(&scope, None), Clause::Triples, &[]);
                }
            }
        }
        if let Query::Describe { .. } = query {
            let listed = scope.values().flat_map(|binding| &binding.listed).copied();
            analysis.not_required(|this| listed.for_each(|term| this.subject(term)));
        }
        if !matches!(query, Query::Ask { .. }) {
            analysis.products(pattern);
        }
        let start = |it: &QueryWarning| it.diagnostic.span.as_ref().map(|span| span.range.start);
        analysis.warnings.sort_by_key(start);
        analysis.warnings
    }
}

impl<'a> Analysis<'a> {
    fn text(&self) -> &Text<'a> {
        self.text.get_or_init(|| Text::new(self.file, &self.compiler.options.prefixes))
    }

    /// Adds the warning that `build` gives, unless there are enough or it is there already.
    fn warn(&mut self, can_empty: bool, build: impl FnOnce(&Self) -> Diagnostic) {
        if self.warnings.len() < MOST_WARNINGS && self.worded < MOST_WORDED {
            self.worded += 1;
            let (diagnostic, can_empty) = (build(self), can_empty && self.is_required);
            match self.warnings.iter_mut().find(|it| it.diagnostic.message == diagnostic.message) {
                Some(known) => known.can_empty |= can_empty,
                None => self.warnings.push(QueryWarning { diagnostic, can_empty }),
            }
        }
    }

    /// Runs `analyse` on a part of the query that may fail to match without emptying the answer.
    fn not_required<T>(&mut self, analyse: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.is_required, false);
        let result = analyse(self);
        self.is_required = outer;
        result
    }
}
