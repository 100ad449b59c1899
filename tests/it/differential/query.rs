//! Random queries.
//!
//! Where spareval departs from the standard, or from a choice that the standard leaves to us,
//! a query has two wordings with one meaning: `«the engine's¦the oracle's»`.

use std::fmt;

use oxrdf::{Quad, Term};

use super::oracle::inward;
use super::vocabulary::{CLASSES, GRAPHS, Kind, NAMESPACE, PROPERTIES};
use crate::support::answer::XSD;
use crate::support::random::Random;

pub(super) struct Query {
    text: String,
    /// Whether ORDER BY decides the order of all rows.
    pub ordered: bool,
}

impl Query {
    pub fn new(text: String) -> Query {
        Query { text, ordered: false }
    }

    pub fn for_engine(&self) -> String {
        self.wording(false)
    }

    pub fn for_oracle(&self) -> String {
        self.wording(true)
    }

    fn wording(&self, second: bool) -> String {
        let mut text = format!("PREFIX : <{NAMESPACE}> PREFIX xsd: <{XSD}>\n");
        let mut shown = Vec::new();
        for c in self.text.chars() {
            match c {
                '«' => shown.push(!second),
                '¦' => *shown.last_mut().unwrap() = second,
                '»' => drop(shown.pop()),
                c => text.extend(shown.iter().all(|it| *it).then_some(c)),
            }
        }
        text
    }
}

pub(super) fn either(engine: &str, oracle: &str) -> String {
    format!("«{engine}¦{oracle}»")
}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Variable {
    pub kind: Kind,
    number: usize,
}

impl fmt::Display for Variable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "?{}{}", self.kind.letter(), self.number)
    }
}

/// The variables that a pattern may bind.
type Scope = Vec<Variable>;

fn add(scope: &mut Scope, variables: impl IntoIterator<Item = Variable>) {
    for variable in variables {
        if !scope.contains(&variable) {
            scope.push(variable);
        }
    }
}

fn written(term: &Term) -> String {
    match term.to_string().rsplit_once(&format!("^^<{XSD}")) {
        Some((text, datatype)) => format!("{text}^^xsd:{}", datatype.trim_end_matches('>')),
        None => term.to_string(),
    }
}

fn spaced(items: impl IntoIterator<Item = impl ToString>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(" ")
}

pub(super) struct Generator<'a> {
    pub random: &'a mut Random,
    graph: &'a [Quad],
    /// Triple patterns that may still be written.
    budget: usize,
    variables: usize,
    /// Under GRAPH or FROM, where the default graph's nodes may be absent.
    elsewhere: bool,
}

pub(super) fn generate(random: &mut Random, graph: &[Quad]) -> Query {
    let budget = 2 + random.below(5);
    let elsewhere = random.chance(4);
    // One FROM only: spareval repeats a triple that two merged graphs share.
    let from = match elsewhere {
        true => format!(" FROM {} FROM NAMED {}", random.pick(&GRAPHS), random.pick(&GRAPHS)),
        false => String::new(),
    };
    let mut generator = Generator { random, graph, budget, variables: 0, elsewhere };
    let (text, ordered) = match generator.random.below(25) {
        0 => (format!("ASK{from} {{ {} }}", generator.group(&[], 2).0), false),
        1 => {
            let (pattern, scope) = generator.group(&[], 2);
            let [a, b, c] = [(); 3].map(|()| generator.random.pick(&scope));
            (
                format!(
                    "CONSTRUCT {{ {a} :new {b} . {a} :other {c} }}{from} WHERE {{ {pattern} }}"
                ),
                false,
            )
        }
        _ => {
            let (text, _, ordered) = generator.select(&[], 2, &from);
            (text, ordered)
        }
    };
    Query { text, ordered }
}

impl Generator<'_> {
    fn fresh(&mut self, kind: Kind) -> Variable {
        self.variables += 1;
        Variable { kind, number: self.variables }
    }

    /// A known variable, this many times in a hundred, or else a new one.
    fn variable(&mut self, known: &[Variable], kind: Kind, percent: usize) -> Variable {
        let fitting: Scope = known.iter().copied().filter(|it| it.kind == kind).collect();
        if !fitting.is_empty() && self.random.chance(percent) {
            self.random.pick(&fitting)
        } else {
            self.fresh(kind)
        }
    }

    /// Mostly a term that the graph has.
    pub fn constant(&mut self, kind: Kind) -> String {
        let fits = |quad: &&Quad| {
            let name = quad.predicate.as_str().strip_prefix(NAMESPACE);
            PROPERTIES.iter().any(|it| Some(it.0) == name && it.1 == kind)
                && !quad.object.is_blank_node()
        };
        let terms: Vec<&Term> = self.graph.iter().filter(fits).map(|quad| &quad.object).collect();
        if !terms.is_empty() && self.random.chance(80) {
            let term = self.random.pick(&terms);
            return either(&written(term), &written(&inward(term.clone())));
        }
        self.random.word(match kind {
            Kind::Resource => "<http://x/a/1> <http://x/a/2> <http://x/a/01> <http://x/A/1> <http://x/b/1> <http://x/a/a%20>",
            Kind::Text => r#""a" "A" "b" "" "1" "é" "it's""#,
            Kind::Tagged => r#""a"@en "A"@en "a"@de"#,
            Kind::Integer => "0 1 2 10",
            Kind::Number => "1 1.5 0.125 2",
            Kind::Huge => "9223372036854775807 9007199254740993 1",
            Kind::Odd => "1 01 2",
            Kind::Date => "\"2024-02-29\"^^xsd:date \"2000-01-01\"^^xsd:date",
            Kind::DateTime => "\"2024-02-29T00:00:00\"^^xsd:dateTime \"2024-02-29T23:59:59\"^^xsd:dateTime",
            Kind::Boolean => "true false",
            Kind::Any | Kind::Final => "1 \"a\" <http://x/a/1> true",
        })
        .to_owned()
    }

    /// Mostly a property that the graph uses.
    fn property(&mut self, among: &[(&'static str, Kind, &[&str])]) -> (&'static str, Kind) {
        let used = |name: &str| {
            self.graph
                .iter()
                .any(|quad| quad.predicate.as_str().strip_prefix(NAMESPACE) == Some(name))
        };
        let mut choices: Vec<_> = among.iter().filter(|it| used(it.0)).collect();
        if choices.is_empty() || self.random.chance(3) {
            choices = among.iter().collect();
        }
        let chosen = self.random.pick(&choices);
        (chosen.0, chosen.1)
    }

    /// A triple pattern that mostly meets the known variables. It has at least one variable.
    fn triple(&mut self, known: &[Variable], scope: &mut Scope) -> String {
        self.budget = self.budget.saturating_sub(1);
        let subject = self.variable(known, Kind::Resource, 95);
        let (predicate, kind) = match self.random.below(20) {
            0..3 => {
                add(scope, [subject]);
                return format!("{subject} a :{} .", self.random.pick(&CLASSES));
            }
            3 => ("a".to_owned(), Kind::Resource),
            4 => {
                let predicate = self.fresh(Kind::Resource);
                add(scope, [predicate]);
                (predicate.to_string(), Kind::Any)
            }
            choice => {
                let (name, kind) =
                    self.property(&PROPERTIES[..if choice < 8 { 3 } else { PROPERTIES.len() }]);
                (format!(":{name}"), kind)
            }
        };
        let object = self.variable(known, kind, 25);
        let (text, variables) = match self.random.below(16) {
            0 | 1 => (format!("{subject} {predicate} {} .", self.constant(kind)), vec![subject]),
            2 => {
                (format!("{} {predicate} {object} .", self.constant(Kind::Resource)), vec![object])
            }
            3 | 4 if kind == Kind::Resource => {
                (format!("{object} {predicate} {subject} ."), vec![subject, object])
            }
            _ => (format!("{subject} {predicate} {object} ."), vec![subject, object]),
        };
        add(scope, variables);
        text
    }

    fn triples(&mut self, outer: &[Variable]) -> (String, Scope) {
        let mut scope = Scope::new();
        let mut text = self.triple(outer, &mut scope);
        while self.budget > 0 && self.random.chance(35) {
            text += &format!(" {}", self.triple(&[outer, &scope].concat(), &mut scope));
        }
        (text, scope)
    }

    fn path(&mut self, known: &[Variable], scope: &mut Scope) -> String {
        self.budget = self.budget.saturating_sub(1);
        let [p, q] = [(); 2].map(|()| {
            format!("{}:{}", self.random.pick(&["", "", "^"]), self.property(&PROPERTIES[..3]).0)
        });
        let (start, end) =
            (self.variable(known, Kind::Resource, 90), self.variable(known, Kind::Resource, 15));
        let step =
            self.random.pick(&[p.clone(), p.clone(), format!("{p}|{q}"), format!("{p}/{q}")]);
        // spareval finds no empty path from a constant that is not in the graph.
        let named = self
            .graph
            .iter()
            .filter(|quad| quad.graph_name.is_default_graph() && quad.subject.is_named_node());
        let nodes: Vec<String> = named.map(|quad| quad.subject.to_string()).collect();
        let closure = format!("({step}){}", self.random.word("* + + ?"));
        if !self.elsewhere && !nodes.is_empty() && self.random.chance(30) {
            let node = self.random.pick(&nodes);
            add(scope, [end]);
            return self
                .random
                .pick(&[format!("{node} {closure} {end} ."), format!("{end} {closure} {node} .")]);
        }
        let choice = self.random.below(8);
        let end = if choice == 0 { self.fresh(Kind::Any) } else { end };
        add(scope, [start, end]);
        match choice {
            0 => format!("{{ SELECT DISTINCT {start} {end} {{ {start} !(a|:p|:name) {end} }} }}"),
            // spareval drops the duplicates of an alternative, which §18.4 keeps.
            1 => either(
                &format!("{start} {p}|{q} {end} ."),
                &format!("{{ {start} {p} {end} }} UNION {{ {start} {q} {end} }}"),
            ),
            2 => format!("{start} {p}/{q} {end} ."),
            3 if !self.elsewhere => format!("{start} {p}/{closure} {end} ."),
            // An empty path also starts at each literal, which these variables are not to hold.
            _ => format!("{{ {start} {closure} {end} FILTER(!isLiteral({start})) }}"),
        }
    }

    /// The standard's substitution is unclear for other patterns than these.
    pub fn exists(&mut self, outer: &[Variable], depth: usize) -> String {
        let (mut text, scope) = self.triples(outer);
        if self.random.chance(15) {
            text = format!("{{ {text} }} UNION {{ {} }}", self.triples(outer).0);
        }
        if self.random.chance(40) {
            text += &format!(" FILTER({})", self.condition(&[outer, &scope].concat(), depth));
        }
        format!("({}EXISTS {{ {text} }})", self.random.pick(&["", "NOT "]))
    }

    fn values(&mut self, known: &[Variable], scope: &mut Scope) -> String {
        let mut variables = Scope::new();
        for _ in 0..1 + self.random.below(2) {
            let kind = self.random.pick(known).kind;
            add(
                &mut variables,
                [self.variable(known, if kind == Kind::Final { Kind::Text } else { kind }, 85)],
            );
        }
        let mut rows = String::new();
        for _ in 0..1 + self.random.below(3) {
            let cell = |it: &Variable| {
                if self.random.chance(20) { "UNDEF".to_owned() } else { self.constant(it.kind) }
            };
            rows += &format!("({}) ", spaced(variables.iter().map(cell)));
        }
        add(scope, variables.iter().copied());
        format!("VALUES ({}) {{ {rows}}}", spaced(variables))
    }

    /// What stands between braces. `outer` holds variables that it may share with its neighbours.
    fn group(&mut self, outer: &[Variable], depth: usize) -> (String, Scope) {
        let (mut text, mut scope) = self.triples(outer);
        let mut filters = String::new();
        for _ in 0..self.random.below(2 + depth) {
            let known = [outer, &scope].concat();
            let nests = depth > 0 && self.budget > 0;
            let part = match self.random.below(20) {
                0..4 if nests => {
                    format!("OPTIONAL {{ {} }}", self.nested(&known, depth, &mut scope))
                }
                4 | 5 if nests => {
                    let left = self.nested(&known, depth, &mut scope);
                    format!(
                        "{{ {left} }} UNION {{ {} }}",
                        self.nested(&[outer, &scope].concat(), depth, &mut scope)
                    )
                }
                6 if nests => format!("MINUS {{ {} }}", self.group(&known, depth - 1).0),
                7 | 8 if nests => {
                    let (text, shown, _) = self.select(&known, depth - 1, "");
                    add(&mut scope, shown);
                    format!("{{ {text} }}")
                }
                9 if nests => self.named_graph(&known, &mut scope),
                10 | 11 if nests => self.path(&known, &mut scope),
                12 if nests => self.triple(&known, &mut scope),
                13 => self.values(&scope.clone(), &mut scope),
                14 | 15 => {
                    let kinds = [
                        self.random.pick(&scope).kind,
                        Kind::Final,
                        Kind::Text,
                        Kind::Boolean,
                        Kind::Any,
                    ];
                    let kind = kinds[self.random.below(8).saturating_sub(3)];
                    let (value, variable) = (self.value(&scope, kind, 2), self.fresh(kind));
                    add(&mut scope, [variable]);
                    format!("BIND({value} AS {variable})")
                }
                _ => {
                    let visible = if self.random.chance(25) { &known } else { &scope };
                    filters += &format!(" FILTER({})", self.condition(visible, 2));
                    continue;
                }
            };
            text += &format!(" {part}");
        }
        (text + &filters, scope)
    }

    fn nested(&mut self, known: &[Variable], depth: usize, scope: &mut Scope) -> String {
        let (text, inner) = self.group(known, depth - 1);
        add(scope, inner);
        text
    }

    /// spareval binds the graph's variable inside the pattern, so little else may stand there.
    fn named_graph(&mut self, known: &[Variable], scope: &mut Scope) -> String {
        let was = std::mem::replace(&mut self.elsewhere, true);
        let (mut text, mut inner) = self.triples(known);
        match self.random.below(6) {
            0 => text += &format!(" OPTIONAL {{ {} }}", self.triple(&inner.clone(), &mut inner)),
            1 => text += &format!(" FILTER({})", self.condition(&inner, 0)),
            2 if let Some(start) = inner.iter().copied().find(|it| it.kind == Kind::Resource) => {
                let end = self.fresh(Kind::Resource);
                text += &format!(" {start} (:p|:q|:r)+ {end} .");
                inner.push(end);
            }
            _ => {}
        }
        self.elsewhere = was;
        add(scope, inner);
        if self.random.chance(30) {
            return format!("GRAPH {} {{ {text} }}", self.random.pick(&GRAPHS));
        }
        let name = self.fresh(Kind::Resource);
        add(scope, [name]);
        format!("GRAPH {name} {{ {text} }}")
    }

    /// The text, the variables that it shows, and whether its order is total.
    fn select(&mut self, outer: &[Variable], depth: usize, from: &str) -> (String, Scope, bool) {
        let (mut pattern, scope) = self.group(outer, depth);
        let grouped = self.random.chance(28);
        let share = if grouped { 35 } else { 70 };
        let mut shown: Scope =
            scope.iter().copied().filter(|_| self.random.chance(share)).collect();
        if shown.is_empty() && !grouped {
            shown.push(scope[0]);
        }
        let (mut head, mut tail) = (spaced(&shown), String::new());
        if grouped {
            let keys = shown.clone();
            for _ in 0..1 + self.random.below(2) {
                let (aggregate, kind) = self.aggregate(&scope, &keys);
                let variable = self.fresh(kind);
                head += &format!(" ({aggregate} AS {variable})");
                shown.push(variable);
            }
            tail.extend((!keys.is_empty()).then(|| format!(" GROUP BY {}", spaced(&keys))));
            tail.extend(
                self.random
                    .chance(20)
                    .then(|| format!(" HAVING (COUNT(*) {} 2)", self.random.word("< >= !="))),
            );
        }
        let distinct = self.random.pick(&["", "", "DISTINCT "]);
        let ordered = shown.iter().all(|it| it.kind.is_ordered()) && self.random.chance(35);
        if ordered {
            let mut keys = shown.clone();
            let hidden = self.random.pick(&scope);
            if !grouped && hidden.kind.is_ordered() && self.random.chance(40) {
                keys.insert(0, hidden);
            }
            // Blank nodes have no order, and 1 ties with 1.0.
            for key in keys.iter().filter(|key| key.kind == Kind::Resource && scope.contains(key)) {
                pattern += &format!(" FILTER(!BOUND({key}) || !isBlank({key}))");
            }
            let ties = shown
                .iter()
                .filter(|it| it.kind == Kind::Number)
                .map(|it| format!("DATATYPE({it})"));
            let keys: Vec<String> = keys
                .iter()
                .map(|key| format!("{}({key})", self.random.word("ASC ASC DESC")))
                .collect();
            tail += &format!(" ORDER BY {}", spaced(keys.into_iter().chain(ties)));
            tail +=
                self.random.pick(&["", " LIMIT 1", " LIMIT 3", " LIMIT 5 OFFSET 1", " OFFSET 2"]);
        }
        (format!("SELECT {distinct}{head}{from} WHERE {{ {pattern} }}{tail}"), shown, ordered)
    }
}
