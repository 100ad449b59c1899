//! Works out what each pattern binds, and checks the parts on the way.

use oxrdf::vocab::rdf;
use oxrdf::{NamedNode, Variable};
use spargebra::algebra::{
    Expression, GraphPattern, OrderExpression, PropertyPathExpression as Path,
};
use spargebra::term::{GroundTerm, NamedNodePattern, TermPattern, TriplePattern};

use super::Analysis;
use super::scope::{Binding, Node, Position, Role, Scope, Visible, either};
use super::text::{Clause, Leaf};
use crate::syntax::operands;
use crate::term::{self, KindRef};

/// A variable is checked against this many of its positions, which keeps the analysis linear.
const MOST_POSITIONS: usize = 8;
/// Only this many IRIs of a long VALUES clause are checked.
const MOST_LISTED: usize = 64;

type Outer<'v, 'a> = Option<&'v Visible<'v, 'a>>;

impl<'a> Analysis<'a> {
    pub(super) fn pattern(&mut self, pattern: &'a GraphPattern, outer: Outer<'_, 'a>) -> Scope<'a> {
        use GraphPattern as G;
        match pattern {
            G::Bgp { patterns } => {
                let mut scope = Scope::with_capacity(patterns.len() + 1);
                patterns.iter().for_each(|triple| self.triple(triple, &mut scope));
                scope
            }
            G::Path { subject, path, object } => {
                self.path(path);
                let ends = [subject, object].into_iter().filter_map(Node::of);
                ends.map(|node| (node, Binding::default())).collect()
            }
            G::Join { left, right } => {
                let (left, right) = (self.pattern(left, outer), self.pattern(right, outer));
                self.joined(left, right)
            }
            G::Lateral { left, right } => {
                let left = self.pattern(left, outer);
                let right = self.pattern(right, Some(&Visible::new(&left, outer)));
                self.joined(left, right)
            }
            G::LeftJoin { left, right, expression } => {
                let left = self.pattern(left, outer);
                self.not_required(|this| this.optional(left, right, expression.as_ref(), outer))
            }
            G::Minus { left, right } => {
                let left = self.pattern(left, outer);
                self.not_required(|this| this.matched_against(&left, right, outer));
                self.minus(&left, right);
                left
            }
            G::Union { left, right } => {
                let sides = |this: &mut Self| [left, right].map(|side| this.pattern(side, outer));
                union(self.not_required(sides))
            }
            G::Filter { expr, inner } => {
                let mut scope = self.pattern(inner, outer);
                let is_having = matches!(**inner, G::Group { .. });
                let clause = if is_having { Clause::Having } else { Clause::Filter };
                self.expression(expr, Visible::new(&scope, outer), clause);
                if scope.values().any(|binding| binding.is_optional) {
                    required_by(expr).into_iter().for_each(|it| require_bound(it, &mut scope));
                }
                scope
            }
            G::Extend { inner, variable, expression } => {
                let mut scope = self.pattern(inner, outer);
                let visible = Visible::new(&scope, outer);
                let kinds =
                    self.not_required(|it| it.expression(expression, visible, Clause::Value));
                let is_optional = optional_operand(expression, &scope).is_some();
                let is_iri = matches!(expression, Expression::NamedNode(_));
                let listed = Vec::from_iter(Leaf::of_expression(expression).filter(|_| is_iri));
                let binding = Binding { is_optional, listed, ..Binding::computed(kinds) };
                scope.insert(variable.into(), binding);
                scope
            }
            G::Values { variables, bindings } => values(variables, bindings),
            G::Graph { name, inner } => {
                let was_in_named_graphs = std::mem::replace(&mut self.in_named_graphs, true);
                let mut scope = self.pattern(inner, outer);
                self.in_named_graphs = was_in_named_graphs;
                if let NamedNodePattern::Variable(variable) = name {
                    scope.insert(variable.into(), Binding::default());
                }
                scope
            }
            G::Service { .. } => {
                let mut scope = Scope::new();
                pattern.on_in_scope_variable(|it| _ = scope.insert(it.into(), Binding::default()));
                scope
            }
            G::Group { inner, variables, aggregates } => {
                // Without keys, there is a group even if nothing matches.
                let scope = match variables[..] {
                    [] => self.not_required(|this| this.pattern(inner, outer)),
                    _ => self.pattern(inner, outer),
                };
                let visible = Visible::new(&scope, outer);
                let mut groups = self.selected(variables, visible);
                for (variable, call) in aggregates {
                    let kinds = self.not_required(|this| this.aggregate(call, visible));
                    groups.insert(variable.into(), Binding::computed(kinds));
                }
                groups
            }
            G::OrderBy { inner, expression: keys } => {
                let scope = self.pattern(inner, outer);
                for OrderExpression::Asc(key) | OrderExpression::Desc(key) in keys {
                    let visible = Visible::new(&scope, outer);
                    self.not_required(|this| this.expression(key, visible, Clause::Order));
                }
                scope
            }
            G::Project { inner, variables } => {
                outer.into_iter().for_each(|outer| self.unselected(inner, variables, *outer));
                // Of the variables outside, a subquery sees only those that it selects.
                let passed = |variable: &'a Variable| {
                    Some((variable.into(), outer?.bindings(variable.as_str()).next()?.clone()))
                };
                let passed: Scope<'a> = variables.iter().filter_map(passed).collect();
                let outer = Visible::new(&passed, None);
                let scope = self.pattern(inner, Some(&outer));
                self.selected(variables, Visible::new(&scope, Some(&outer)))
            }
            G::Distinct { inner } | G::Reduced { inner } | G::Slice { inner, .. } => {
                self.pattern(inner, outer)
            }
        }
    }

    fn triple(&mut self, triple: &'a TriplePattern, scope: &mut Scope<'a>) {
        let TriplePattern { subject, predicate, object } = triple;
        let positions = match (predicate, object) {
            (NamedNodePattern::Variable(variable), _) => {
                Leaf::of_term(subject).into_iter().for_each(|it| self.subject(it));
                self.bind(variable.into(), Binding::computed(Some(vec![KindRef::Iri])), scope);
                [None; 2]
            }
            (NamedNodePattern::NamedNode(name), _) if *name != rdf::TYPE => {
                self.positions(name, Role::Subject)
            }
            (_, TermPattern::NamedNode(class)) => self.positions(class, Role::Member),
            _ => [None; 2],
        };
        for (term, position) in [subject, object].into_iter().zip(positions) {
            if let Some(node) = Node::of(term) {
                let positions = Vec::from_iter(position);
                self.bind(node, Binding { positions, ..Binding::default() }, scope);
            } else if let Some((constant, position)) = Leaf::of_term(term).zip(position) {
                self.constant_at(constant, position);
            }
        }
    }

    /// Checks a class or property, and gives the positions of its subject and its object.
    fn positions(&mut self, name: &'a NamedNode, role: Role) -> [Option<Position<'a>>; 2] {
        let Some(signature) = self.signature(name, role == Role::Member) else { return [None; 2] };
        let subject = Position { name, role, shapes: &signature.subjects };
        let object = Position { name, role: Role::Object, shapes: &signature.objects };
        // Links and unnamed individuals give a triple more subjects and objects, but no literal.
        let reasoning = &self.compiler.reasoning;
        let is_known = |position: &Position<'_>| {
            let are_literals =
                |kinds: Vec<KindRef<'_>>| kinds.iter().all(|it| it.datatype().is_some());
            !reasoning.links && reasoning.witnesses.is_none()
                || position.kinds().is_some_and(are_literals)
        };
        [Some(subject), (role != Role::Member).then_some(object)].map(|it| it.filter(is_known))
    }

    fn path(&mut self, path: &'a Path) {
        match path {
            Path::NamedNode(name) if *name != rdf::TYPE => _ = self.signature(name, false),
            Path::NamedNode(_) | Path::NegatedPropertySet(_) => {}
            Path::Reverse(inner) | Path::OneOrMore(inner) => self.path(inner),
            Path::ZeroOrMore(inner) | Path::ZeroOrOne(inner) => {
                self.not_required(|this| this.path(inner));
            }
            Path::Sequence(a, b) => [a, b].into_iter().for_each(|step| self.path(step)),
            Path::Alternative(a, b) => {
                self.not_required(|this| [a, b].into_iter().for_each(|step| this.path(step)));
            }
        }
    }

    fn joined(&mut self, mut left: Scope<'a>, right: Scope<'a>) -> Scope<'a> {
        right.into_iter().for_each(|(node, binding)| self.bind(node, binding, &mut left));
        left
    }

    /// Adds to `scope` a binding from a pattern that is joined with it.
    fn bind(&mut self, node: Node<'a>, new: Binding<'a>, scope: &mut Scope<'a>) {
        let Some(old) = scope.get_mut(&node) else { return drop(scope.insert(node, new)) };
        self.compare_bindings(node, old, &new);
        let is_matched = |it: &Binding<'_>| !it.is_optional && !it.positions.is_empty();
        match (is_matched(old), is_matched(&new)) {
            (true, true) => {
                old.positions.extend(new.positions);
                old.positions.truncate(MOST_POSITIONS);
            }
            (true, false) => {}
            (false, true) => *old = new,
            (false, false) => {
                let is_optional = old.is_optional && new.is_optional;
                *old = Binding { is_optional, ..old.or(&new) };
            }
        }
    }

    /// Warns if two patterns that both bind `node` can never agree on it.
    fn compare_bindings(&mut self, node: Node<'a>, old: &Binding<'a>, new: &Binding<'a>) {
        if old.is_optional || new.is_optional {
            return;
        }
        for (listing, matching) in [(old, new), (new, old)] {
            for &position in &matching.positions {
                let misfits = listing.listed.iter().filter(|it| !position.admits(**it));
                let misfits = Vec::from_iter(misfits.copied());
                let warn =
                    |this: &mut Self| misfits.iter().for_each(|it| this.constant_at(*it, position));
                // A list that is only tested against a pattern is meant to have some misfits.
                if misfits.len() == listing.listed.len() {
                    warn(self);
                } else if self.is_required {
                    self.not_required(warn);
                }
            }
        }
        let mut pairs =
            new.positions.iter().flat_map(|b| old.positions.iter().map(move |a| (a, b)));
        if let Some((a, b)) = pairs.find(|(a, b)| !a.shapes.meet(b.shapes)) {
            self.never_join(node, *a, *b);
        }
    }

    /// Checks the right side of MINUS or the pattern of EXISTS, which binds nothing outside.
    pub(super) fn matched_against(
        &mut self,
        left: &Scope<'a>,
        right: &'a GraphPattern,
        outer: Outer<'_, 'a>,
    ) {
        for (node, binding) in self.pattern(right, outer) {
            left.get(&node).into_iter().for_each(|old| self.compare_bindings(node, old, &binding));
        }
    }

    fn optional(
        &mut self,
        mut left: Scope<'a>,
        right: &'a GraphPattern,
        condition: Option<&'a Expression>,
        outer: Outer<'_, 'a>,
    ) -> Scope<'a> {
        let right = self.pattern(right, outer);
        if let Some(condition) = condition {
            let outer = Visible::new(&left, outer);
            self.expression(condition, Visible::new(&right, Some(&outer)), Clause::Filter);
        }
        self.optionals += 1;
        for (node, new) in right {
            match left.get_mut(&node) {
                None => {
                    let optional =
                        if new.is_optional { new.optional } else { Some(self.optionals) };
                    left.insert(node, Binding { is_optional: true, optional, ..new });
                }
                Some(old) => {
                    self.compare_bindings(node, old, &new);
                    if old.is_optional || old.positions.is_empty() {
                        *old = Binding { is_optional: old.is_optional, ..old.or(&new) };
                    }
                }
            }
        }
        left
    }

    /// Keeps the variables that SELECT or GROUP BY names.
    fn selected(&mut self, variables: &'a [Variable], visible: Visible<'_, 'a>) -> Scope<'a> {
        let binding = |variable: &'a Variable| {
            self.not_required(|this| this.read(variable.as_str(), visible, Clause::Value, &[]));
            let node = Node::from(variable);
            (node, visible.scope.get(&node).cloned().unwrap_or_default())
        };
        variables.iter().map(binding).collect()
    }
}

fn union<'a>([mut left, mut right]: [Scope<'a>; 2]) -> Scope<'a> {
    for (node, binding) in &mut left {
        match right.swap_remove(node) {
            Some(other) => *binding = binding.or(&other),
            None => binding.is_optional = true,
        }
    }
    left.extend(right.into_iter().map(|(node, it)| (node, Binding { is_optional: true, ..it })));
    left
}

fn values<'a>(variables: &'a [Variable], rows: &'a [Vec<Option<GroundTerm>>]) -> Scope<'a> {
    let column = |(at, variable): (usize, &'a Variable)| {
        let mut binding = Binding::computed((rows.len() <= MOST_LISTED).then(Vec::new));
        for cell in rows.iter().take(MOST_LISTED).filter_map(|row| row[at].as_ref()) {
            let kind = match cell {
                GroundTerm::NamedNode(iri) => {
                    binding.listed.push(Leaf::Iri(iri));
                    KindRef::Iri
                }
                GroundTerm::Literal(literal) => {
                    binding.listed.push(Leaf::Literal(literal));
                    term::split(literal.into()).0
                }
            };
            binding.computed = either(binding.computed, Some(vec![kind]));
        }
        (variable.into(), binding)
    };
    variables.iter().enumerate().map(column).collect()
}

/// Visits the variables without which the expression is an error.
fn for_each_needed<'a>(expression: &'a Expression, visit: &mut impl FnMut(&'a Variable)) {
    match expression {
        Expression::Variable(variable) => visit(variable),
        Expression::Coalesce(_) | Expression::Or(..) | Expression::And(..) => {}
        Expression::If(first, ..) | Expression::In(first, _) => for_each_needed(first, visit),
        _ => operands(expression).for_each(|operand| for_each_needed(operand, visit)),
    }
}

/// Finds a variable that the expression needs, and that may be unbound.
pub(super) fn optional_operand<'a>(
    expression: &'a Expression,
    scope: &Scope<'a>,
) -> Option<&'a str> {
    let mut found = None;
    for_each_needed(expression, &mut |variable| {
        if scope.get(&Node::from(variable)).is_some_and(|binding| binding.is_optional) {
            found.get_or_insert(variable.as_str());
        }
    });
    found
}

/// Lists the variables that are bound in each solution that passes the condition.
fn required_by(condition: &Expression) -> Vec<&Variable> {
    let mut required = Vec::new();
    match condition {
        Expression::And(a, b) => required = [a, b].map(|each| required_by(each)).concat(),
        Expression::Or(a, b) => {
            let others = required_by(b);
            required.extend(required_by(a).into_iter().filter(|it| others.contains(it)));
        }
        Expression::Bound(variable) => required.push(variable),
        _ => for_each_needed(condition, &mut |variable| required.push(variable)),
    }
    required
}

/// Notes that a variable is bound, and with it all that the same OPTIONAL binds.
fn require_bound<'a>(variable: &'a Variable, scope: &mut Scope<'a>) {
    let Some(own) = scope.get_mut(&Node::from(variable)).filter(|it| it.is_optional) else {
        return;
    };
    own.is_optional = false;
    if let optional @ Some(_) = own.optional {
        scope
            .values_mut()
            .filter(|it| it.optional == optional)
            .for_each(|it| it.is_optional = false);
    }
}
