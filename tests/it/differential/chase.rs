//! A bounded chase: rules applied one by one until nothing changes, with made-up individuals
//! for existentials.

use std::collections::{BTreeSet, HashMap, HashSet};

use oxrdf::vocab::rdf;
use oxrdf::{GraphName, NamedNode, NamedOrBlankNode, Quad, Term};

use super::vocabulary::NAMESPACE;

/// How the IRIs of made-up individuals begin.
pub(super) const UNNAMED: &str = "urn:unnamed:";
/// Made-up individuals go this far below a named one, and below the first of each kind.
/// That is one more than a query's longest path, since a class may follow from a child.
const DEPTH: usize = 4;
const MOST_TRIPLES: usize = 1500;

/// Subject, predicate and object: `?x`, `a`, `=` for `owl:sameAs`, a local name or `<iri>`.
pub(super) type Atom = [String; 3];

#[derive(Clone, Default)]
pub(super) struct Rule {
    pub body: Vec<Atom>,
    /// `?v` and `?w` are made up, once for each `?x`.
    pub head: Vec<Atom>,
    /// This variable is an integer above 1.
    pub large: Option<&'static str>,
    pub named_only: bool,
    pub default_graph_only: bool,
}

pub(super) fn iri(name: &str) -> NamedNode {
    NamedNode::new_unchecked(match name {
        "a" => rdf::TYPE.as_str().to_owned(),
        "=" => "http://www.w3.org/2002/07/owl#sameAs".to_owned(),
        _ if name.starts_with('<') => name.trim_matches(['<', '>']).to_owned(),
        _ => format!("{NAMESPACE}{name}"),
    })
}

fn is_unnamed(term: &Term) -> bool {
    matches!(term, Term::NamedNode(iri) if iri.as_str().starts_with(UNNAMED))
}

/// The quads that have no made-up individual.
pub(super) fn named(quads: &[Quad]) -> Vec<Quad> {
    let is_named =
        |quad: &&Quad| !is_unnamed(&quad.subject.clone().into()) && !is_unnamed(&quad.object);
    quads.iter().filter(is_named).cloned().collect()
}

/// The class or property that an atom is about.
fn term([_, predicate, object]: &Atom) -> &str {
    if predicate == "a" { object } else { predicate }
}

#[derive(Default)]
pub(super) struct Theory {
    pub rules: Vec<Rule>,
    pub reflexive: Vec<&'static str>,
    pub same_as: bool,
}

type Binding<'r> = Vec<(&'r str, Term)>;
type Triples = HashMap<NamedNode, HashSet<(Term, Term)>>;

impl Theory {
    /// Adds to `hidden` all terms of each inclusion that concludes a hidden one. Chains and rules
    /// add none.
    pub fn hide_below(&self, hidden: &mut BTreeSet<String>) {
        let is_inclusion = |rule: &&Rule| !rule.named_only && rule.body.len() < 2;
        for _ in &self.rules {
            for Rule { body, head, .. } in self.rules.iter().filter(is_inclusion) {
                if head.iter().any(|atom| hidden.contains(term(atom))) {
                    hidden.extend(body.iter().chain(head).map(|atom| term(atom).to_owned()));
                }
            }
        }
    }

    /// The theory that concludes nothing of the hidden terms.
    pub fn without(&self, hidden: &BTreeSet<String>) -> Theory {
        let (mut rules, mut reflexive) = (self.rules.clone(), self.reflexive.clone());
        rules.iter_mut().for_each(|rule| rule.head.retain(|atom| !hidden.contains(term(atom))));
        reflexive.retain(|name| !hidden.contains(*name));
        Theory { rules, reflexive, same_as: self.same_as }
    }

    /// Each graph by itself. `None` if one grows too large to be worth it.
    pub fn chase(&self, quads: &[Quad]) -> Option<Vec<Quad>> {
        let mut graphs: HashMap<GraphName, Triples> =
            HashMap::from([(GraphName::DefaultGraph, Triples::new())]);
        for Quad { subject, predicate, object, graph_name } in quads.iter().cloned() {
            let triples = graphs.entry(graph_name).or_default();
            triples.entry(predicate).or_default().insert((subject.into(), object));
        }
        let mut all = Vec::new();
        for (graph, mut triples) in graphs {
            self.close(&mut triples, graph.is_default_graph())?;
            for (predicate, pairs) in triples {
                all.extend(pairs.into_iter().map(|(subject, object)| {
                    Quad::new(
                        NamedOrBlankNode::try_from(subject).unwrap(),
                        predicate.clone(),
                        object,
                        graph.clone(),
                    )
                }));
            }
        }
        all.sort_by_cached_key(Quad::to_string);
        Some(all)
    }

    fn close(&self, triples: &mut Triples, is_default: bool) -> Option<()> {
        let (mut depths, mut fired) = (HashMap::<Term, usize>::new(), HashSet::new());
        loop {
            let mut new = self.of_individuals(triples);
            let rules = self.rules.iter().enumerate();
            for (index, rule) in rules.filter(|(_, rule)| is_default || !rule.default_graph_only) {
                let made_up =
                    rule.head.iter().flatten().filter(|term| ["?v", "?w"].contains(&term.as_str()));
                let made_up: BTreeSet<&str> = made_up.map(String::as_str).collect();
                for mut binding in matches(rule, triples) {
                    if !made_up.is_empty() {
                        let parent = value("?x", &binding);
                        let depth = match fired.iter().any(|(rule, _)| *rule == index) {
                            true => {
                                parent.as_ref().and_then(|it| depths.get(it)).map_or(1, |it| it + 1)
                            }
                            false => 1,
                        };
                        if depth > DEPTH || !fired.insert((index, parent)) {
                            continue;
                        }
                        for name in &made_up {
                            let own = Term::from(iri(&format!("<{UNNAMED}{}>", depths.len())));
                            depths.insert(own.clone(), depth);
                            binding.push((name, own));
                        }
                    }
                    let of = |term: &str| value(term, &binding).unwrap();
                    new.extend(rule.head.iter().map(|[s, p, o]| (of(s), iri(p), of(o))));
                }
            }
            new.retain(|(s, p, o)| {
                !s.is_literal()
                    && triples.entry(p.clone()).or_default().insert((s.clone(), o.clone()))
            });
            if new.is_empty() || triples.values().map(HashSet::len).sum::<usize>() > MOST_TRIPLES {
                return new.is_empty().then_some(());
            }
        }
    }

    /// What follows from reflexivity and from `owl:sameAs`.
    fn of_individuals(&self, triples: &Triples) -> Vec<(Term, NamedNode, Term)> {
        let links = triples.get(&iri("=")).filter(|_| self.same_as).into_iter().flatten();
        let mut new: Vec<_> =
            links.clone().map(|(a, b)| (b.clone(), iri("="), a.clone())).collect();
        for (p, pairs) in triples {
            for (s, o) in pairs {
                let object = (*p != rdf::TYPE).then_some(o);
                for (individual, name) in [s]
                    .into_iter()
                    .chain(object)
                    .flat_map(|it| self.reflexive.iter().map(move |name| (it, name)))
                {
                    new.push((individual.clone(), iri(name), individual.clone()));
                }
                for (a, b) in links.clone() {
                    new.extend((a == s).then(|| (b.clone(), p.clone(), o.clone())));
                    new.extend((Some(a) == object).then(|| (s.clone(), p.clone(), b.clone())));
                }
            }
        }
        new
    }
}

fn value(term: &str, binding: &Binding<'_>) -> Option<Term> {
    match term.starts_with('?') {
        true => binding.iter().find(|(name, _)| *name == term).map(|(_, value)| value.clone()),
        false => Some(iri(term).into()),
    }
}

/// In a fixed order.
fn matches<'r>(rule: &'r Rule, triples: &Triples) -> Vec<Binding<'r>> {
    let mut bindings = vec![Binding::new()];
    for [s, p, o] in &rule.body {
        let pairs = triples.get(&iri(p)).into_iter().flatten();
        let mut longer = Vec::new();
        for binding in &bindings {
            let wanted = [s, o].map(|term| value(term, binding));
            for (subject, object) in pairs.clone() {
                let found = [subject, object];
                if wanted
                    .iter()
                    .zip(found)
                    .all(|(wanted, found)| wanted.as_ref().is_none_or(|it| it == found))
                    && !(rule.named_only && found.into_iter().any(is_unnamed))
                {
                    let own = [(s.as_str(), subject.clone()), (o.as_str(), object.clone())];
                    longer.push([&binding[..], &own].concat());
                }
            }
        }
        bindings = longer;
    }
    let is_large = |term: Term| matches!(term, Term::Literal(it) if it.value().parse().is_ok_and(|n: i64| n > 1));
    bindings
        .retain(|binding| rule.large.is_none_or(|name| value(name, binding).is_some_and(is_large)));
    bindings.sort_by_cached_key(|binding| value("?x", binding).map(|it| it.to_string()));
    bindings
}
