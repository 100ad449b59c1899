use super::*;
use crate::diagnostic::SourceFile;
use crate::rdf::STANDARD_PREFIXES;

fn parse(turtle: &str) -> (Ontology, Diagnostics) {
    let prefixes =
        STANDARD_PREFIXES.map(|(name, iri)| format!("PREFIX {name}: <{iri}>\n")).concat();
    reader::parse(&[SourceFile::new("o.ttl", format!("{prefixes}PREFIX : <x:>\n{turtle}"))])
        .unwrap()
}

fn role(role: &Role) -> String {
    format!("{}{}", &role.property.as_str()[2..], if role.inverse { "⁻" } else { "" })
}

fn above(concept: &SuperConcept) -> String {
    match concept {
        SuperConcept::Class(class) => class.as_str()[2..].to_owned(),
        SuperConcept::Some { role: r, filler } => {
            filler.iter().fold(format!("∃{}", role(r)), |text, inner| text + "." + &above(inner))
        }
    }
}

fn axioms(turtle: &str) -> String {
    let (ontology, _) = parse(turtle);
    let classes = ontology.class_inclusions.iter().map(|(sub, sup)| match sub {
        Concept::Class(class) => format!("{}⊑{}", &class.as_str()[2..], above(sup)),
        Concept::Some(r) => format!("∃{}⊑{}", role(r), above(sup)),
    });
    let roles =
        ontology.property_inclusions.iter().map(|(a, b)| format!("{}⊑{}", role(a), role(b)));
    classes.chain(roles).collect::<Vec<_>>().join(" ")
}

#[test]
fn the_sound_part_of_each_axiom_is_kept() {
    for (turtle, expected) in [
        (":p rdfs:domain :A; rdfs:range :B; rdfs:subPropertyOf :q .", "∃p⊑A ∃p⁻⊑B p⊑q"),
        (":p rdfs:range xsd:int . :q rdfs:range rdfs:Literal .", ""),
        (":p owl:inverseOf :q . :s a owl:SymmetricProperty .", "p⊑q⁻ q⁻⊑p s⁻⊑s"),
        (":p a owl:AnnotationProperty; rdfs:domain :A .", ""),
        (
            ":A owl:equivalentClass [owl:intersectionOf (:B [owl:onProperty :r; owl:someValuesFrom :C])] .",
            "A⊑B A⊑∃r.C",
        ),
        (":A owl:unionOf (:B :C) .", "B⊑A C⊑A"),
        (":A owl:equivalentClass [owl:onProperty :r; owl:minCardinality 2] .", "A⊑∃r"),
        (":A owl:equivalentClass [owl:onProperty :r; owl:hasValue :v] .", "A⊑∃r"),
        (":A owl:equivalentClass [owl:onProperty :r; owl:someValuesFrom xsd:int] .", "A⊑∃r"),
        (":A rdfs:subClassOf [owl:onProperty :r; owl:maxCardinality 1] .", ""),
        ("[owl:onProperty [owl:inverseOf :r]; owl:minCardinality 1] rdfs:subClassOf :A .", "∃r⁻⊑A"),
        (":A owl:unionOf _:l . _:l rdf:first :B; rdf:rest _:l .", ""),
        (":A rdfs:subClassOf _:c . _:c owl:intersectionOf (_:c _:c _:c) .", ""),
    ] {
        assert_eq!(axioms(turtle), expected, "{turtle}");
    }
}

#[test]
fn what_is_not_used_is_named() {
    let (_, warnings) = parse(
        ":o owl:imports :other . :p a owl:TransitiveProperty . :q a owl:TransitiveProperty .
         :r rdfs:domain [owl:unionOf (:A :B)] . :A owl:disjointWith :B .",
    );
    let expected = "\
warning: 3 axioms lie outside OWL 2 QL; only the part within it is used
  = note: 2 with owl:TransitiveProperty: :p, :q
  = note: 1 with a union as superclass: :r

warning: the imported ontology <x:other> is not loaded
  = help: list a copy among the ontology files";
    assert_eq!(warnings.to_string(), expected);
}

#[test]
fn annotations_are_not_assertions() {
    let (ontology, _) = parse(
        ":A a owl:Class; :by 'me' . :note a owl:AnnotationProperty .
         :i a :A, owl:NamedIndividual; :p :j; :note 'n'; rdfs:label 'l' .",
    );
    let objects: Vec<String> = ontology.assertions.iter().map(|t| t.object.to_string()).collect();
    assert_eq!(objects, ["<x:A>", "<x:j>"]);
}

#[test]
fn other_owl_syntaxes_are_refused_by_name() {
    for (text, name) in [
        ("<?xml version='1.0'?>\n<Ontology xmlns='http://www.w3.org/2002/07/owl#'/>", "OWL/XML"),
        ("Prefix(:=<x:>)\nOntology()", "functional syntax"),
        ("Prefix: : <x:>", "Manchester"),
    ] {
        let errors = reader::parse(&[SourceFile::new("o.owl", text)]).unwrap_err();
        assert!(errors.to_string().contains(name), "{errors}");
    }
}
