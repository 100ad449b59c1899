//! Warns of patterns that nothing connects, so that each solution of one is paired with all of
//! the other's.
//!
//! Patterns are connected by a shared variable, or by an expression that reads both. A pattern that
//! a constant narrows is taken to be meant so, as when two named things are compared.

use indexmap::IndexMap;
use ontolake_catalog::diagnostic::Diagnostic;
use oxrdf::vocab::rdf;
use spargebra::algebra::{Expression, GraphPattern};
use spargebra::term::{NamedNodePattern, TermPattern};

use super::Analysis;
use super::scope::Node;
use super::text::{Clause, Leaf};
use crate::syntax::operands;

/// The variables of one query or subquery, in a disjoint-set forest.
#[derive(Default)]
struct Connections<'a> {
    /// The position of each variable's parent. A root is its own parent.
    parents: IndexMap<Node<'a>, usize>,
    /// The variables that a constant narrows.
    narrowed: Vec<usize>,
    /// A variable of each pattern that multiplies the solutions, with the pattern's property.
    factors: Vec<(usize, Option<Leaf<'a>>)>,
    subqueries: Vec<&'a GraphPattern>,
}

impl<'a> Analysis<'a> {
    pub(super) fn products(&mut self, query: &'a GraphPattern) {
        let mut connections = Connections::default();
        connections.pattern(body(query));
        let (narrowed, factors) = (connections.narrowed.clone(), connections.factors.clone());
        let mut seen = Vec::from_iter(narrowed.into_iter().map(|at| connections.root(at)));
        seen.sort_unstable();
        let roots = factors.into_iter().map(|(at, name)| (connections.root(at), at, name));
        let wide = Vec::from_iter(roots.filter(|(root, ..)| seen.binary_search(root).is_err()));
        if let Some(&(_, second, name)) = wide.iter().find(|(root, ..)| *root != wide[0].0) {
            let [first, second] = [wide[0].1, second].map(|at| connections.variable(at));
            self.warn(false, |this| {
                let shown =
                    |it: Option<&str>| it.map_or("`[]`".into(), |name| format!("`?{name}`"));
                let message = format!(
                    "nothing connects {} with {}, so every pair of them is a solution",
                    shown(second),
                    shown(first),
                );
                let leaves = second.map(Leaf::Variable).into_iter().chain(name);
                Diagnostic::warning(message)
                    .at(this.text().place(Clause::Triples, leaves))
                    .hint("give the patterns a variable in common")
            });
        }
        connections.subqueries.into_iter().for_each(|subquery| self.products(subquery));
    }
}

/// Strips a query of the modifiers from its projection outwards.
fn body(query: &GraphPattern) -> &GraphPattern {
    use GraphPattern as G;
    match query {
        G::Slice { inner, .. } | G::Distinct { inner } | G::Reduced { inner } => body(inner),
        G::Project { inner, .. } => inner,
        _ => query,
    }
}

/// Whether a subquery has LIMIT, or aggregates all its solutions into one.
fn is_small(query: &GraphPattern) -> bool {
    use GraphPattern as G;
    match query {
        G::Slice { length: Some(_), .. } => true,
        G::Group { variables, .. } => variables.is_empty(),
        G::Slice { inner, .. } | G::Distinct { inner } | G::Reduced { inner } => is_small(inner),
        G::Project { inner, .. } | G::OrderBy { inner, .. } => is_small(inner),
        G::Extend { inner, .. } | G::Filter { inner, .. } => is_small(inner),
        _ => false,
    }
}

impl<'a> Connections<'a> {
    fn variable(&self, at: usize) -> Option<&'a str> {
        match self.parents.get_index(at)?.0 {
            Node::Variable(name) => Some(name),
            Node::Blank(_) => None,
        }
    }

    fn root(&mut self, mut at: usize) -> usize {
        while self.parents[at] != at {
            self.parents[at] = self.parents[self.parents[at]];
            at = self.parents[at];
        }
        at
    }

    fn unite(&mut self, a: usize, b: usize) {
        let (a, b) = (self.root(a), self.root(b));
        self.parents[b] = a;
    }

    /// Connects a variable with `first`, which becomes that variable if it is none yet.
    fn connect(&mut self, first: &mut Option<usize>, node: Node<'a>) {
        let next = self.parents.len();
        let entry = self.parents.entry(node);
        let at = entry.index();
        entry.or_insert(next);
        self.unite(*first.get_or_insert(at), at);
    }

    fn triple(&mut self, ends: [&'a TermPattern; 2], predicate: Option<&'a NamedNodePattern>) {
        let mut first = None;
        ends.into_iter().filter_map(Node::of).for_each(|node| self.connect(&mut first, node));
        let mut name = predicate.map(Leaf::of_name);
        let mut constants = ends.into_iter().filter(|end| Node::of(end).is_none()).count();
        match (predicate, ends[1]) {
            (Some(NamedNodePattern::Variable(it)), _) => self.connect(&mut first, it.into()),
            (Some(NamedNodePattern::NamedNode(it)), TermPattern::NamedNode(class))
                if *it == rdf::TYPE =>
            {
                (name, constants) = (Some(Leaf::Iri(class)), constants - 1);
            }
            _ => {}
        }
        self.narrowed.extend(first.filter(|_| constants > 0));
        self.factors.extend(first.map(|at| (at, name)));
    }

    /// Connects all the variables of a pattern that is taken as a whole, and gives one of them.
    fn whole(&mut self, pattern: &'a GraphPattern) -> Option<usize> {
        let mut first = None;
        pattern.on_in_scope_variable(|variable| self.connect(&mut first, variable.into()));
        first
    }

    /// Reads a pattern that connects variables, but multiplies no solution.
    fn test(&mut self, pattern: &'a GraphPattern) {
        let (factors, narrowed) = (self.factors.len(), self.narrowed.len());
        self.pattern(pattern);
        self.factors.truncate(factors);
        self.narrowed.truncate(narrowed);
    }

    fn pattern(&mut self, pattern: &'a GraphPattern) {
        use GraphPattern as G;
        match pattern {
            G::Bgp { patterns } => patterns.iter().for_each(|triple| {
                self.triple([&triple.subject, &triple.object], Some(&triple.predicate));
            }),
            G::Path { subject, object, .. } => self.triple([subject, object], None),
            G::Join { left, right } | G::Lateral { left, right } => {
                [left, right].into_iter().for_each(|side| self.pattern(side));
            }
            G::LeftJoin { left, right, expression } => {
                [left, right].into_iter().for_each(|side| self.pattern(side));
                expression.iter().for_each(|condition| self.condition(condition));
            }
            G::Minus { left, right } => {
                self.pattern(left);
                self.test(right);
            }
            G::Union { left, right } => {
                // The sides are alternatives, and so count as one pattern.
                let start = self.factors.len();
                [left, right].into_iter().for_each(|side| self.pattern(side));
                for (other, _) in self.factors.split_off(self.factors.len().min(start + 1)) {
                    self.unite(self.factors[start].0, other);
                }
            }
            G::Filter { expr, inner } => {
                self.pattern(inner);
                self.condition(expr);
            }
            G::Extend { inner, variable, expression } => {
                self.pattern(inner);
                let mut first = None;
                self.expression(expression, &mut first);
                let is_constant = first.is_none();
                self.connect(&mut first, variable.into());
                self.narrowed.extend(first.filter(|_| is_constant));
            }
            G::Graph { name: NamedNodePattern::NamedNode(_), inner }
            | G::Group { inner, .. }
            | G::OrderBy { inner, .. } => self.pattern(inner),
            G::Values { .. } | G::Service { .. } | G::Graph { .. } => {
                let first = self.whole(pattern);
                self.narrowed.extend(first);
            }
            G::Project { .. } | G::Distinct { .. } | G::Reduced { .. } | G::Slice { .. } => {
                let first = self.whole(pattern);
                self.factors.extend(first.map(|at| (at, None)));
                self.narrowed.extend(first.filter(|_| is_small(pattern)));
                self.subqueries.push(pattern);
            }
        }
    }

    fn condition(&mut self, condition: &'a Expression) {
        if let Expression::And(a, b) = condition {
            return [a, b].into_iter().for_each(|each| self.condition(each));
        }
        let mut first = None;
        self.expression(condition, &mut first);
        let is_constant = |it| matches!(it, &Expression::NamedNode(_) | &Expression::Literal(_));
        if let Expression::Equal(..) | Expression::SameTerm(..) | Expression::In(..) = condition {
            self.narrowed.extend(first.filter(|_| operands(condition).any(is_constant)));
        }
    }

    /// Connects the variables of an expression with `first`.
    fn expression(&mut self, expression: &'a Expression, first: &mut Option<usize>) {
        match expression {
            Expression::Variable(it) | Expression::Bound(it) => self.connect(first, it.into()),
            Expression::Exists(pattern) => self.test(pattern),
            _ => operands(expression).for_each(|operand| self.expression(operand, first)),
        }
    }
}
