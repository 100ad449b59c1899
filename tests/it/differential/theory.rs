//! Random ontologies and rules that need more than hierarchies, each also as rules for the chase.

use super::chase::{Atom, Rule, Theory};
use super::vocabulary::{CLASSES, NAMESPACE};
use crate::support::random::Random;

pub(super) const INDIVIDUALS: [&str; 5] =
    ["<http://x/a/1>", "<http://x/a/2>", "<http://x/a/3>", "<http://x/b/1>", "<http://x/z>"];

/// Bodies and heads. `P`, `Q` and `R` stand for properties, and `K`, `L` and `M` for classes.
const RULES: [(&str, &str); 10] = [
    ("?x a K . ?x P ?y", "?y a L"),
    ("?y a K . ?x P ?y", "?x a L"),
    ("?x P ?y . ?y Q ?z", "?x R ?z"),
    ("?x P ?y . ?z Q ?y", "?x R ?z"),
    ("?x P ?y", "?y Q ?x"),
    ("?x age ?n", "?x a K"),
    ("?x a K . ?x a L", "?x a M"),
    ("?x P ?y . ?y a K", "?x Q ?y . ?x a L"),
    ("?x P ?y . ?y name ?n", "?x name ?n"),
    ("?x a K", "?x P ?x"),
];

#[derive(Default)]
pub(super) struct Generated {
    pub theory: Theory,
    pub existential: bool,
    pub turtle: String,
    /// As SPARQL, in TOML.
    pub rules: String,
    properties: &'static [&'static str],
}

fn atoms(text: &str) -> Vec<Atom> {
    let atom =
        |text: &str| text.split(' ').map(String::from).collect::<Vec<_>>().try_into().unwrap();
    text.split(" . ").filter(|text| !text.is_empty()).map(atom).collect()
}

/// A property, perhaps read backwards.
#[derive(Clone, Copy)]
struct Role(&'static str, bool);

impl Role {
    fn turtle(self) -> String {
        if self.1 { format!("[ owl:inverseOf :{} ]", self.0) } else { format!(":{}", self.0) }
    }

    fn atom(self, from: &str, to: &str) -> String {
        if self.1 { format!("{to} {} {from}", self.0) } else { format!("{from} {} {to}", self.0) }
    }

    fn some(self, filler: &str) -> String {
        format!("[ owl:onProperty {} ; owl:someValuesFrom {filler} ]", self.turtle())
    }
}

impl Generated {
    pub fn new(random: &mut Random) -> Generated {
        let mut this = Generated {
            existential: random.chance(50),
            turtle: format!(
                "PREFIX : <{NAMESPACE}> PREFIX owl: <http://www.w3.org/2002/07/owl#>\n\
                 PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#>\n\
                 PREFIX swrl: <http://www.w3.org/2003/11/swrl#>\n\
                 :x a swrl:Variable . :y a swrl:Variable . :z a swrl:Variable . :n a swrl:Variable .\n"
            ),
            properties: &["p", "q", "r"],
            ..Generated::default()
        };
        this.theory.same_as = random.chance(35);
        if this.theory.same_as && random.chance(60) {
            // So that mappings give links too.
            this.axiom(":r rdfs:subPropertyOf owl:sameAs".into(), "?x r ?y", "?x = ?y");
            this.properties = &["p", "q"];
        }
        (0..random.below(5)).for_each(|_| this.inclusion(random));
        (0..random.below(3) + usize::from(this.existential)).for_each(|_| this.promise(random));
        (0..random.pick(&[0, 0, 0, 1, 2])).for_each(|_| this.chain(random));
        (0..random.pick(&[0, 0, 1, 2, 3])).for_each(|_| this.rule(random));
        this.rules = format!("rules = [\n{}]\n", this.rules);
        this
    }

    fn axiom(&mut self, turtle: String, body: &str, head: &str) -> &mut Rule {
        self.turtle += &format!("{turtle} .\n");
        self.theory.rules.push_mut(Rule { body: atoms(body), head: atoms(head), ..Rule::default() })
    }

    fn role(&self, random: &mut Random) -> Role {
        Role(random.pick(self.properties), random.chance(30))
    }

    fn inclusion(&mut self, random: &mut Random) {
        let ([a, b], role) = ([(); 2].map(|()| random.pick(&CLASSES)), self.role(random));
        let (name, edge) = (random.pick(self.properties), role.atom("?x", "?y"));
        match random.below(16) {
            0..4 => self.axiom(
                format!(":{a} rdfs:subClassOf :{b}"),
                &format!("?x a {a}"),
                &format!("?x a {b}"),
            ),
            4..9 => self.axiom(
                format!("{} rdfs:subClassOf :{a}", role.some("owl:Thing")),
                &edge,
                &format!("?x a {a}"),
            ),
            9..13 => self.axiom(
                format!(":{name} rdfs:subPropertyOf {}", role.turtle()),
                &format!("?x {name} ?y"),
                &edge,
            ),
            13..15 => {
                let (turtle, back) =
                    (format!(":{name} owl:inverseOf :{}", role.0), format!("?y {} ?x", role.0));
                self.axiom(turtle.clone(), &format!("?x {name} ?y"), &back);
                self.axiom(turtle, &back, &format!("?x {name} ?y"))
            }
            _ => {
                self.theory.reflexive.push(name);
                self.axiom(format!(":{name} a owl:ReflexiveProperty"), "", "")
            }
        };
    }

    /// An existential: plain, qualified or nested.
    fn promise(&mut self, random: &mut Random) {
        let [a, b] = [(); 2].map(|()| random.pick(&CLASSES));
        let [role, inner, other] = [(); 3].map(|()| self.role(random));
        let (filler, more) = match random.below(4) {
            0 => ("owl:Thing".to_owned(), String::new()),
            1 => (inner.some(&format!(":{b}")), format!("{} . ?w a {b}", inner.atom("?v", "?w"))),
            _ => (format!(":{b}"), format!("?v a {b}")),
        };
        let (some, head) =
            (role.some(&filler), |from| format!("{} . {more}", role.atom(from, "?v")));
        match random.below(8) {
            0 => {
                let individual = random.pick(&INDIVIDUALS);
                self.axiom(format!("{individual} a {some}"), "", &head(individual))
                    .default_graph_only = true;
            }
            1 | 2 => {
                let turtle = format!("{} rdfs:subClassOf {some}", other.some("owl:Thing"));
                self.axiom(turtle, &other.atom("?x", "?y"), &head("?x"));
            }
            _ => {
                _ = self.axiom(
                    format!(":{a} rdfs:subClassOf {some}"),
                    &format!("?x a {a}"),
                    &head("?x"),
                )
            }
        }
    }

    fn chain(&mut self, random: &mut Random) {
        let own = Role(random.pick(self.properties), false);
        let (turtle, [first, second]) = match [(); 2].map(|()| self.role(random)) {
            _ if random.chance(50) => (format!(":{} a owl:TransitiveProperty", own.0), [own; 2]),
            [a, b] => (
                format!(":{} owl:propertyChainAxiom ({} {})", own.0, a.turtle(), b.turtle()),
                [a, b],
            ),
        };
        let body = format!("{} . {}", first.atom("?x", "?y"), second.atom("?y", "?z"));
        self.axiom(turtle, &body, &own.atom("?x", "?z")).named_only = !self.existential;
    }

    fn rule(&mut self, random: &mut Random) {
        let (body, head) = random.pick(&RULES);
        let mut texts = [body, head].map(String::from);
        for (letters, names) in [("PQR", self.properties), ("KLM", &CLASSES)] {
            for letter in letters.chars() {
                let name = random.pick(names);
                texts = texts.map(|text| text.replace(letter, name));
            }
        }
        let [body, head] = texts.map(|text| atoms(&text));
        let large = (body[0][1] == "age").then_some("?n");
        let is_sparql = random.chance(50);
        if is_sparql {
            let filter = large.map(|name| format!("FILTER({name} > 1)")).unwrap_or_default();
            self.rules += &format!(
                "'INSERT {{ {} }} WHERE {{ {} {filter} }}',\n",
                sparql(&head),
                sparql(&body)
            );
        } else {
            let test = "[ swrl:builtin <http://www.w3.org/2003/11/swrlb#greaterThan> ; swrl:arguments (:n 1) ]";
            let test = large.map_or("", |_| test);
            self.turtle += &format!(
                "[] a swrl:Imp ; swrl:body ({} {test}) ; swrl:head ({}) .\n",
                swrl(&body),
                swrl(&head)
            );
        }
        self.theory.rules.push(Rule {
            body,
            head,
            large,
            named_only: true,
            default_graph_only: is_sparql,
        });
    }
}

fn sparql(atoms: &[Atom]) -> String {
    let term = |term: &String| {
        if term == "a" || term.starts_with('?') { term.clone() } else { format!(":{term}") }
    };
    atoms.iter().map(|atom| atom.each_ref().map(term).join(" ") + " . ").collect()
}

fn swrl(atoms: &[Atom]) -> String {
    let atom = |atom: &Atom| match atom.each_ref().map(|term| term.trim_start_matches('?')) {
        [s, "a", class] => format!("[ swrl:classPredicate :{class} ; swrl:argument1 :{s} ]"),
        [s, p, o] => {
            format!("[ swrl:propertyPredicate :{p} ; swrl:argument1 :{s} ; swrl:argument2 :{o} ]")
        }
    };
    atoms.iter().map(atom).collect()
}
