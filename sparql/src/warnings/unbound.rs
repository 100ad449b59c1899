//! Warns of variables that are read where nothing binds them.

use std::collections::BTreeSet;

use ontolake_catalog::diagnostic::{Diagnostic, nearest};
use oxrdf::Variable;
use spargebra::algebra::GraphPattern;
use spargebra::term::NamedNodePattern;

use super::Analysis;
use super::scope::{self, Kinds, Scope, Visible};
use super::text::{Clause, Leaf};
use crate::syntax::pattern;
use crate::syntax::walk::{Node, walk};

impl<'a> Analysis<'a> {
    /// Gives the kinds of a variable that a clause reads, `beside` some other terms.
    pub(super) fn read(
        &mut self,
        name: &'a str,
        visible: Visible<'_, 'a>,
        clause: Clause,
        beside: &[Leaf<'a>],
    ) -> Kinds<'a> {
        let mut bindings = visible.bindings(name);
        match (bindings.next(), bindings.next()) {
            (Some(only), None) => return only.kinds(),
            (Some(_), Some(_)) => {}
            (None, _) => self.warn(true, |this| this.unbound(name, clause, beside)),
        }
        None
    }

    /// Warns of each outer variable that a subquery has in its pattern, but does not select.
    pub(super) fn unselected(
        &mut self,
        mut body: &'a GraphPattern,
        selected: &[Variable],
        outer: Visible<'_, 'a>,
    ) {
        use GraphPattern as G;
        while let G::OrderBy { inner, .. }
        | G::Extend { inner, .. }
        | G::Filter { inner, .. }
        | G::Group { inner, .. } = body
        {
            body = inner;
        }
        body.on_in_scope_variable(|variable| {
            if outer.bindings(variable.as_str()).next().is_some() && !selected.contains(variable) {
                self.warn(false, |this| {
                    let message = format!(
                        "the subquery does not select `{variable}`, so it is not the one outside"
                    );
                    let after = selected.first().map(|it| Leaf::Variable(it.as_str()));
                    let leaves = [Leaf::Variable(variable.as_str())].into_iter().chain(after);
                    Diagnostic::warning(message)
                        .at(this.text().place(Clause::Triples, leaves))
                        .hint("select it, and group by it if the subquery aggregates")
                });
            }
        });
    }

    /// Warns if the right side of MINUS has no variable of the left.
    pub(super) fn minus(&mut self, left: &Scope<'a>, right: &'a GraphPattern) {
        let (mut first, mut is_shared) = (None, false);
        right.on_in_scope_variable(|variable| {
            first.get_or_insert(Leaf::Variable(variable.as_str()));
            is_shared |= left.contains_key(&scope::Node::from(variable));
        });
        if !is_shared {
            self.warn(false, |this| {
                let leaves = [Leaf::Word("MINUS")].into_iter().chain(first);
                Diagnostic::warning(
                    "MINUS shares no variable with what is before it, so it removes nothing",
                )
                .at(this.text().place(Clause::Triples, leaves))
                .hint("give the patterns a variable in common")
            });
        }
    }

    fn unbound(&self, name: &'a str, clause: Clause, beside: &[Leaf<'a>]) -> Diagnostic {
        let (text, bound) = (self.text(), bound_anywhere(pattern(self.query)));
        let place = text.place(clause, [Leaf::Variable(name)].into_iter().chain(beside.to_vec()));
        let warning = |message: String| Diagnostic::warning(message).at(place.clone());
        // The parser puts a variable of its own in the place of each aggregate.
        if !text.has(Leaf::Variable(name)) {
            let words = ["COUNT", "SUM", "AVG", "MIN", "MAX"].map(Leaf::Word).into_iter();
            return Diagnostic::warning(
                "an aggregate has no value before the solutions are grouped",
            )
            .at(text.place(clause, words.filter(|word| text.has_in(clause, *word))))
            .hint("test groups with HAVING, or use a subquery");
        }
        if !bound.contains(name) {
            let near = nearest(name, bound.iter().map(String::as_str));
            let hint = near.map(|near| format!("did you mean `?{near}`?"));
            return Diagnostic { hint, ..warning(format!("nothing binds `?{name}`")) };
        }
        if clause == Clause::Having && text.is_alias(name) {
            return warning(format!("HAVING cannot see `?{name}`, which SELECT binds after it"))
                .hint("repeat its expression here");
        }
        warning(format!("`?{name}` is not in scope here, and so is unbound")).hint(match clause {
            Clause::Filter => "a FILTER sees only what its own braces bind",
            Clause::Having => "HAVING sees only aggregates and the keys of GROUP BY",
            Clause::Value => "bind it earlier in these braces, and select it in each subquery",
            Clause::Order | Clause::Triples => "group by it, and select it in each subquery",
        })
    }
}

/// Lists the variables that some part of the pattern binds.
fn bound_anywhere(pattern: &GraphPattern) -> BTreeSet<String> {
    use GraphPattern as G;
    let mut names = BTreeSet::new();
    let mut add = |variable: &Variable| _ = names.insert(variable.as_str().to_owned());
    walk(&mut pattern.clone(), &mut |node| match node {
        Node::Pattern(G::Extend { variable, .. }) => add(variable),
        Node::Pattern(leaf @ (G::Bgp { .. } | G::Path { .. } | G::Values { .. })) => {
            leaf.on_in_scope_variable(&mut add);
        }
        Node::Name(NamedNodePattern::Variable(variable)) => add(variable),
        _ => {}
    });
    names
}
