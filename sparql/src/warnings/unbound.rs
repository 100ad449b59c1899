//! Warns of variables that are read where nothing binds them.

use std::collections::BTreeSet;

use ontolake_catalog::diagnostic::{Diagnostic, nearest};
use oxrdf::Variable;
use spargebra::algebra::GraphPattern;
use spargebra::term::NamedNodePattern;

use super::Analysis;
use super::scope::{Kinds, Visible};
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
