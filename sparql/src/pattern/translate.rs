//! Translates spargebra's algebra to a [`Pattern`].

use std::cell::Cell;
use std::collections::HashMap;

use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::limits::{Limits, exceeded};
use oxiri::Iri;
use oxrdf::{NamedNode, Variable};
use oxsdatatypes::DateTime;
use spargebra::algebra::{AggregateExpression, GraphPattern, OrderExpression, QueryDataset};
use spargebra::term::{NamedNodePattern, TermPattern, TriplePattern};

use super::unfold::Graph;
use super::{Aggregate, Formula, Group, Name, Names, Pattern, Select, SideKind, Slot};
use crate::Cancellation;
use crate::mapping::Mappings;
use crate::reasoning::{Fact, Reasoning};
use crate::syntax::Mentions;

pub(crate) type Result<T> = std::result::Result<T, Diagnostic>;

pub(crate) fn unsupported(what: &str) -> Diagnostic {
    Diagnostic::error(format!("{what} is not supported"))
}

pub(crate) struct Translator<'a> {
    pub(super) mappings: &'a Mappings,
    pub(super) reasoning: &'a Reasoning,
    /// How often the query mentions each variable. If empty, none matches unnamed individuals.
    pub(crate) mentions: Mentions,
    pub(super) base: Option<Iri<String>>,
    pub(super) limits: &'a Limits,
    pub(crate) cancellation: &'a Cancellation,
    /// The number of T-mapping entries that the query's patterns have been unfolded with.
    pub(super) unfolded: Cell<usize>,
    pub(super) now: DateTime,
    /// The value of `obdaf:queryId()`, once it is needed, for a query that no server has named.
    pub(super) id: Option<uuid::Uuid>,
    pub(super) graph: Graph,
    pub(super) solution_id: Option<Name>,
    /// The named graphs of the dataset, or `None` for all of them.
    named: Option<Vec<NamedNode>>,
    names: HashMap<String, Name>,
    count: Name,
}

impl<'a> Translator<'a> {
    pub(crate) fn new(
        mappings: &'a Mappings,
        reasoning: &'a Reasoning,
        limits: &'a Limits,
        cancellation: &'a Cancellation,
        dataset: Option<&QueryDataset>,
        base: Option<&Iri<String>>,
    ) -> Self {
        Translator {
            mappings,
            reasoning,
            mentions: Mentions::new(),
            base: base.cloned(),
            limits,
            cancellation,
            unfolded: Cell::new(0),
            now: DateTime::now(),
            id: None,
            graph: Graph { name: None, among: dataset.map(|dataset| dataset.default.clone()) },
            solution_id: None,
            named: dataset.and_then(|dataset| dataset.named.clone()),
            names: HashMap::new(),
            count: 0,
        }
    }

    /// Fails if the query has grown too large or has been cancelled.
    pub(crate) fn check_size(&self) -> Result<()> {
        self.cancellation.check()?;
        let most = self.limits.rewriting;
        if self.unfolded.get() <= most {
            return Ok(());
        }
        Err(exceeded(
            "rewriting",
            format_args!("the query unfolds to more than {most} definitions"),
        ))
    }

    /// Counts copies of a pattern towards the query's size, before they are made. Copies within
    /// copies grow exponentially.
    pub(super) fn count_copies(&self, pattern: &Pattern, copies: usize) -> Result<()> {
        let more = pattern.definitions().saturating_mul(copies);
        self.unfolded.update(|count| count.saturating_add(more));
        self.check_size()
    }

    pub(crate) fn fresh(&mut self) -> Name {
        self.count += 1;
        self.count
    }

    fn named(&mut self, key: String) -> Name {
        let fresh = self.fresh();
        *self.names.entry(key).or_insert(fresh)
    }

    pub(crate) fn variable(&mut self, variable: &Variable) -> Name {
        self.named(variable.to_string())
    }

    fn variables(&mut self, variables: &[Variable]) -> Vec<Name> {
        variables.iter().map(|variable| self.variable(variable)).collect()
    }

    fn in_scope(&mut self, pattern: &GraphPattern) -> Names {
        let mut names = Names::new();
        pattern.on_in_scope_variable(|variable| _ = names.insert(self.variable(variable)));
        names
    }

    pub(super) fn slot(&mut self, term: &TermPattern) -> Slot {
        match term {
            TermPattern::Variable(variable) => Slot::Variable(self.variable(variable)),
            TermPattern::BlankNode(node) => Slot::Variable(self.named(node.to_string())),
            TermPattern::NamedNode(iri) => Slot::Constant(iri.clone().into()),
            TermPattern::Literal(literal) => Slot::Constant(literal.clone().into()),
        }
    }

    fn slots(&mut self, triple: &TriplePattern) -> [Slot; 3] {
        [
            self.slot(&triple.subject),
            self.slot(&triple.predicate.clone().into()),
            self.slot(&triple.object),
        ]
    }

    /// Runs `translate` inside GRAPH, with `name` bound to one of the named graphs.
    pub(crate) fn within<T>(
        &mut self,
        name: Name,
        among: Option<Vec<NamedNode>>,
        translate: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let outer = std::mem::replace(&mut self.graph, Graph { name: Some(name), among });
        let result = translate(self);
        self.graph = outer;
        result
    }

    /// Runs `translate` on a piece of a rule, whose variables are not the query's.
    pub(super) fn scoped<T>(
        &mut self,
        own: &[(Variable, Name)],
        translate: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let names = own.iter().map(|(variable, name)| (variable.to_string(), *name)).collect();
        let outer = (std::mem::replace(&mut self.names, names), std::mem::take(&mut self.mentions));
        let result = translate(self);
        (self.names, self.mentions) = outer;
        result
    }

    /// Translates a pattern so that each of its solutions belongs to one graph.
    fn closed(&mut self, pattern: &GraphPattern) -> Result<Pattern> {
        self.pattern(pattern).map(|pattern| self.in_graph(pattern))
    }

    pub(crate) fn pattern(&mut self, pattern: &GraphPattern) -> Result<Pattern> {
        use GraphPattern as G;
        self.check_size()?;
        Ok(match pattern {
            G::Bgp { .. } | G::Path { .. } | G::Join { .. } => self.join(pattern)?,
            G::Union { left, right } => Pattern::union([self.closed(left)?, self.closed(right)?]),
            G::LeftJoin { left, right, expression } => {
                let (left, right) = (self.closed(left)?, self.pattern(right)?);
                self.optional(left, right, expression.as_ref())?
            }
            G::Lateral { left, right } => {
                let (left, right) = (self.closed(left)?, self.pattern(right)?);
                self.lateral(left, right)?
            }
            G::Minus { left, right } => {
                let shared = (&self.in_scope(left) & &self.in_scope(right)).into_iter().collect();
                self.closed(left)?.side(
                    SideKind::Minus(shared),
                    self.pattern(right)?,
                    Formula::TRUE,
                )
            }
            G::Filter { expr, inner } => {
                let mut input = self.pattern(inner)?;
                let condition = self.formula(expr, &mut input)?;
                input.filter(condition)
            }
            G::Extend { inner, variable, expression } => {
                let mut input = self.pattern(inner)?;
                let value = self.formula(expression, &mut input)?;
                input.extend(self.variable(variable), value)
            }
            G::Values { variables, bindings } => {
                let names = self.variables(variables);
                self.values(&names, bindings)
            }
            G::Graph { name, inner } => self.graph(name, inner)?,
            G::Group { inner, variables, aggregates } => {
                self.group(inner, variables, aggregates)?
            }
            G::Slice { .. }
            | G::Distinct { .. }
            | G::Reduced { .. }
            | G::Project { .. }
            | G::OrderBy { .. } => {
                let mut select = self.select(pattern)?;
                if !select.is_sliced() {
                    select.order.clear();
                }
                Pattern::Select(Box::new(select))
            }
            G::Service { name, inner, silent } => self.service(name, inner, *silent)?,
        })
    }

    fn join(&mut self, pattern: &GraphPattern) -> Result<Pattern> {
        let (mut facts, mut open, mut paths, mut others) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let (mut waiting, mut triples) = (vec![pattern], Vec::new());
        while let Some(next) = waiting.pop() {
            match next {
                GraphPattern::Join { left, right } => waiting.extend([&**right, left]),
                GraphPattern::Bgp { patterns } => {
                    let (mut own, mut private) = (Vec::new(), self.private(patterns));
                    for slots in
                        patterns.iter().map(|triple| self.slots(triple)).collect::<Vec<_>>()
                    {
                        triples.push(slots.clone());
                        match Fact::of(&slots) {
                            Some(fact) => own.push(fact),
                            None => {
                                private.retain(|name| !slots.contains(&Slot::Variable(*name)));
                                open.push(slots);
                            }
                        }
                    }
                    others.extend(self.rewritten(&mut own, &private)?);
                    facts.append(&mut own);
                }
                GraphPattern::Path { subject, path, object } => {
                    paths.push((self.slot(subject), path, self.slot(object)))
                }
                other => others.push(self.pattern(other)?),
            }
        }
        let beside: Vec<[Slot; 3]> =
            facts.iter().filter_map(Fact::slots).chain(open.clone()).collect();
        let mut inputs = vec![self.conjunction(facts)?];
        for slots in open {
            inputs.push(self.triple(slots)?);
        }
        for (start, path, end) in paths {
            triples.push([start.clone(), Slot::Any, end.clone()]);
            inputs.push(self.path(start, path, end, &beside)?);
        }
        self.with_canonical_names(Pattern::join(inputs.into_iter().chain(others)), &triples)
    }

    /// The variables and blank nodes that stand nowhere in the query but in these triples.
    fn private(&mut self, triples: &[TriplePattern]) -> Names {
        let mut counts: HashMap<&TermPattern, usize> = HashMap::new();
        for triple in triples.iter().filter(|_| !self.mentions.is_empty()) {
            [&triple.subject, &triple.object]
                .into_iter()
                .for_each(|it| *counts.entry(it).or_default() += 1);
        }
        counts.retain(|term, count| self.mentions.get(*term) == Some(count));
        let terms = triples.iter().flat_map(|triple| [&triple.subject, &triple.object]);
        terms
            .filter(|term| counts.contains_key(term))
            .filter_map(|term| self.slot(term).name())
            .collect()
    }

    fn graph(&mut self, name: &NamedNodePattern, inner: &GraphPattern) -> Result<Pattern> {
        let among = match name {
            NamedNodePattern::Variable(_) => self.named.clone(),
            NamedNodePattern::NamedNode(iri) => {
                let is_in_dataset = self.named.as_ref().is_none_or(|named| named.contains(iri));
                Some(is_in_dataset.then(|| iri.clone()).into_iter().collect())
            }
        };
        // The variable is not in scope inside (SPARQL 1.1 §18.6), so it is joined afterwards.
        let graph = self.fresh();
        let inner = self.within(graph, among, |this| this.closed(inner))?;
        let NamedNodePattern::Variable(variable) = name else { return Ok(inner) };
        let name = self.variable(variable);
        if !inner.names().contains(&name) {
            return Ok(inner.extend(name, Formula::Variable(graph)));
        }
        let (own, mut rest) = (self.fresh(), inner.names());
        rest.remove(&name);
        rest.insert(own);
        let renamed = inner.extend(own, Formula::Variable(name)).transparent(rest, false);
        Ok(renamed
            .filter(super::substitute::agrees(own, graph))
            .extend(name, Formula::Variable(graph)))
    }

    fn group(
        &mut self,
        inner: &GraphPattern,
        keys: &[Variable],
        calls: &[(Variable, AggregateExpression)],
    ) -> Result<Pattern> {
        let mut input = self.closed(inner)?;
        let mut aggregates = Vec::new();
        for (variable, call) in calls {
            let aggregate = match call {
                AggregateExpression::CountSolutions { distinct } => Aggregate::Solutions(
                    distinct.then(|| self.in_scope(inner).into_iter().collect()),
                ),
                AggregateExpression::FunctionCall { name, expr, distinct } => {
                    self.aggregate(name, expr, *distinct, &mut input)?
                }
            };
            aggregates.push((self.variable(variable), aggregate));
        }
        let group = |input, keys| {
            Pattern::Group(Box::new(Group { input, keys, aggregates: aggregates.clone() }))
        };
        let names: Vec<Name> = self.variables(keys).into_iter().chain(self.graph.name).collect();
        Ok(match self.graph.name {
            _ if !keys.is_empty() => group(input, Some(names)),
            None => group(input, None),
            // A graph with no solution has one group too.
            Some(_) => {
                self.count_copies(&input, 1)?;
                let unmatched = self.in_graph(Pattern::UNIT).side(
                    SideKind::Minus(names.clone()),
                    input.clone(),
                    Formula::TRUE,
                );
                Pattern::union([
                    group(input, Some(names)),
                    Pattern::join([unmatched, group(Pattern::EMPTY, None)]),
                ])
            }
        })
    }

    pub(crate) fn select(&mut self, mut pattern: &GraphPattern) -> Result<Select> {
        let mut select = Select::new(Pattern::UNIT, Vec::new(), false);
        if let GraphPattern::Slice { inner, start, length } = pattern {
            // SQL takes no larger number than this, and there can be no more rows.
            let count = |count: usize| (count as u64).min(i64::MAX as u64 / 2);
            (select.offset, select.limit, pattern) = (count(*start), length.map(count), inner);
        }
        if let GraphPattern::Distinct { inner } | GraphPattern::Reduced { inner } = pattern {
            (select.distinct, pattern) = (matches!(pattern, GraphPattern::Distinct { .. }), inner);
        }
        if let GraphPattern::Project { inner, variables } = pattern {
            (select.names, pattern) = (self.variables(variables), inner);
        } else {
            select.names = self.in_scope(pattern).into_iter().collect();
        }
        let mut order: &[OrderExpression] = &[];
        if let GraphPattern::OrderBy { inner, expression } = pattern {
            (order, pattern) = (expression, inner);
        }
        select.input = self.closed(pattern)?;
        select.names.extend(self.graph.name);
        select.per.extend(self.graph.name);
        for key in order {
            let (OrderExpression::Asc(expression) | OrderExpression::Desc(expression)) = key;
            let formula = self.formula(expression, &mut select.input)?;
            select.order.push((formula, matches!(key, OrderExpression::Desc(_))));
        }
        Ok(select)
    }
}
