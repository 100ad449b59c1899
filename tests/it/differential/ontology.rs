//! Random OWL 2 QL ontologies, and the closure of a dataset under one, graph by graph.

use std::collections::{BTreeSet, HashSet};

use oxrdf::vocab::rdf;
use oxrdf::{GraphName, NamedNode, NamedOrBlankNode, Quad, Term};

use super::vocabulary::{CLASSES, NAMESPACE, PROPERTIES};
use crate::support::random::Random;

/// A property's local name, and whether it is read backwards.
type Role = (&'static str, bool);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Concept {
    Class(&'static str),
    Some(Role),
}

#[derive(Default)]
pub(super) struct Ontology {
    pub turtle: String,
    concepts: Vec<(Concept, Concept)>,
    roles: Vec<(Role, Role)>,
}

impl Ontology {
    pub fn new(random: &mut Random) -> Ontology {
        let mut ontology = Ontology {
            turtle: format!(
                "PREFIX : <{NAMESPACE}> PREFIX owl: <http://www.w3.org/2002/07/owl#>\n\
                 PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#>\n"
            ),
            ..Ontology::default()
        };
        for _ in 0..random.below(7) {
            let axiom = ontology.axiom(random);
            ontology.turtle += &format!("{axiom} .\n");
        }
        ontology
    }

    fn axiom(&mut self, random: &mut Random) -> String {
        use Concept::{Class, Some};
        let [a, b] = [(); 2].map(|()| random.pick(&CLASSES));
        let [p, q] = [(); 2].map(|()| random.pick(&PROPERTIES[..3]).0);
        let any = random.pick(&PROPERTIES).0;
        let (sub, sup) = random.pick(&[
            ("name", "label"),
            ("age", "rank"),
            ("rank", "size"),
            ("tag", "any"),
            (p, q),
            (p, q),
        ]);
        let (text, concepts, roles): (_, &[_], &[_]) = match random.below(10) {
            0 | 1 => (format!(":{a} rdfs:subClassOf :{b}"), &[(Class(a), Class(b))], &[]),
            2 => (
                format!(":{a} owl:equivalentClass :{b}"),
                &[(Class(a), Class(b)), (Class(b), Class(a))],
                &[],
            ),
            3 => (format!(":{any} rdfs:domain :{a}"), &[(Some((any, false)), Class(a))], &[]),
            4 => (format!(":{p} rdfs:range :{a}"), &[(Some((p, true)), Class(a))], &[]),
            5 => (
                format!(":{a} rdfs:subClassOf [ owl:onProperty :{p} ; owl:someValuesFrom :{b} ]"),
                &[(Class(a), Some((p, false)))],
                &[],
            ),
            6 => (
                format!(":{p} owl:inverseOf :{q}"),
                &[],
                &[((p, false), (q, true)), ((q, false), (p, true))],
            ),
            7 if random.chance(50) => {
                (format!(":{p} a owl:SymmetricProperty"), &[], &[((p, false), (p, true))])
            }
            _ => {
                (format!(":{sub} rdfs:subPropertyOf :{sup}"), &[], &[((sub, false), (sup, false))])
            }
        };
        self.concepts.extend(concepts);
        self.roles.extend(roles);
        for &((sub, _), (sup, inverse)) in roles {
            self.concepts.extend(
                [false, true].map(|flip| (Some((sub, flip)), Some((sup, inverse != flip)))),
            );
        }
        text
    }

    /// Adds to `hidden` the subclasses, subproperties and inverses of its terms.
    pub fn hide_below(&self, hidden: &mut BTreeSet<String>) {
        let classes = CLASSES.into_iter().filter(|name| hidden.contains(*name));
        let mut below: HashSet<Concept> = classes.map(Concept::Class).collect();
        for _ in &self.concepts {
            for (sub, sup) in &self.concepts {
                below.extend(below.contains(sup).then_some(*sub));
            }
            for ((sub, _), (sup, _)) in &self.roles {
                hidden.extend(hidden.contains(*sup).then(|| sub.to_string()));
            }
        }
        let classes = CLASSES.into_iter().filter(|name| below.contains(&Concept::Class(name)));
        hidden.extend(classes.map(String::from));
    }

    /// The ontology without the inclusions that mention a hidden term.
    pub fn without(&self, hidden: &BTreeSet<String>) -> Ontology {
        let shows =
            |(Concept::Class(name) | Concept::Some((name, _))): Concept| !hidden.contains(name);
        let (mut concepts, mut roles) = (self.concepts.clone(), self.roles.clone());
        concepts.retain(|(sub, sup)| shows(*sub) && shows(*sup));
        roles.retain(|(sub, sup)| shows(Concept::Some(*sub)) && shows(Concept::Some(*sup)));
        Ontology { turtle: String::new(), concepts, roles }
    }

    pub fn close(&self, mut quads: HashSet<Quad>) -> HashSet<Quad> {
        let iri = |name: &str| NamedNode::new(format!("{NAMESPACE}{name}")).unwrap();
        let node = |term: &Term| NamedOrBlankNode::try_from(term.clone()).ok();
        // An individual may be known to have some value that has no name.
        let mut members: HashSet<(GraphName, NamedOrBlankNode, Concept)> = HashSet::new();
        loop {
            let size = quads.len() + members.len();
            for Quad { subject, predicate, object, graph_name: graph } in quads.clone() {
                for &(_, (sup, inverse)) in
                    self.roles.iter().filter(|((sub, _), _)| predicate == iri(sub))
                {
                    quads.insert(match inverse {
                        true => Quad::new(
                            node(&object).unwrap(),
                            iri(sup),
                            subject.clone(),
                            graph.clone(),
                        ),
                        false => {
                            Quad::new(subject.clone(), iri(sup), object.clone(), graph.clone())
                        }
                    });
                }
                for &(concept, _) in &self.concepts {
                    let member = match concept {
                        Concept::Class(class)
                            if predicate == rdf::TYPE && object == iri(class).into() =>
                        {
                            Some(subject.clone())
                        }
                        Concept::Some((role, false)) if predicate == iri(role) => {
                            Some(subject.clone())
                        }
                        Concept::Some((role, true)) if predicate == iri(role) => node(&object),
                        _ => None,
                    };
                    members.extend(member.map(|member| (graph.clone(), member, concept)));
                }
            }
            for (graph, member, concept) in members.clone() {
                let above = self.concepts.iter().filter(|(sub, _)| *sub == concept);
                members.extend(above.map(|(_, sup)| (graph.clone(), member.clone(), *sup)));
                if let Concept::Class(class) = concept {
                    quads.insert(Quad::new(member, rdf::TYPE, iri(class), graph));
                }
            }
            if quads.len() + members.len() == size {
                return quads;
            }
        }
    }
}
