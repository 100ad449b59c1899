//! Tests the readers of OWL/XML and the functional syntax.

use oxrdf::Dataset;
use oxrdf::dataset::CanonicalizationAlgorithm;

use super::*;

fn graph(text: &str) -> Result<Vec<String>, String> {
    let document = parse(&SourceFile::new("o", text), None).map_err(|error| error.to_string())?;
    if let Some(error) = document.invalid.0.values().next() {
        return Err(error.to_string());
    }
    let mut graph = Dataset::from_iter(document.quads);
    graph.canonicalize(CanonicalizationAlgorithm::Unstable);
    let mut quads: Vec<String> = graph.iter().map(|quad| quad.to_string()).collect();
    quads.sort();
    Ok(quads)
}

/// The same axioms in the functional syntax, OWL/XML and Turtle.
const AXIOMS: &[[&str; 3]] = &[
    [
        "Import(<http://x/other>) Declaration(DataProperty(:d)) # A comment.\n Declaration(Class(:A))",
        "<Import>http://x/other</Import><Declaration><DataProperty IRI='#d'/></Declaration>
         <Declaration><Class abbreviatedIRI=':A'/></Declaration>",
        "<http://x/o> owl:imports <http://x/other> . :d a owl:DatatypeProperty . :A a owl:Class .",
    ],
    [
        "SubClassOf(Annotation(rdfs:label \"(\") :A ObjectSomeValuesFrom(ObjectInverseOf(:p) ObjectIntersectionOf(:B :C)))",
        "<SubClassOf><Annotation><AnnotationProperty abbreviatedIRI='rdfs:label'/><Literal>(</Literal></Annotation>
         <Class IRI='#A'/><ObjectSomeValuesFrom><ObjectInverseOf><ObjectProperty IRI='#p'/></ObjectInverseOf>
         <ObjectIntersectionOf><Class IRI='#B'/><Class IRI='#C'/></ObjectIntersectionOf></ObjectSomeValuesFrom></SubClassOf>",
        ":A rdfs:subClassOf [ a owl:Restriction ; owl:onProperty [ owl:inverseOf :p ] ;
            owl:someValuesFrom [ a owl:Class ; owl:intersectionOf (:B :C) ] ] .",
    ],
    [
        "EquivalentClasses(:A DataExactCardinality(1 :d DatatypeRestriction(xsd:int xsd:minInclusive \"5\"^^xsd:integer)))",
        "<EquivalentClasses><Class IRI='#A'/><DataExactCardinality cardinality='1'><DataProperty IRI='#d'/><DatatypeRestriction>
         <Datatype IRI='&xsd;int'/><FacetRestriction facet='&xsd;minInclusive'><Literal datatypeIRI='&xsd;integer'>5</Literal>
         </FacetRestriction></DatatypeRestriction></DataExactCardinality></EquivalentClasses>",
        ":A owl:equivalentClass [ a owl:Restriction ; owl:onProperty :d ; owl:qualifiedCardinality '1'^^xsd:nonNegativeInteger ;
            owl:onDataRange [ a rdfs:Datatype ; owl:onDatatype xsd:int ; owl:withRestrictions ([ xsd:minInclusive 5 ]) ] ] .",
    ],
    [
        "SubObjectPropertyOf(ObjectPropertyChain(:p :q) :r) InverseFunctionalObjectProperty(:p) HasKey(:A (:p) ())",
        "<SubObjectPropertyOf><ObjectPropertyChain><ObjectProperty IRI='#p'/><ObjectProperty IRI='#q'/></ObjectPropertyChain>
         <ObjectProperty IRI='#r'/></SubObjectPropertyOf>
         <InverseFunctionalObjectProperty><ObjectProperty IRI='#p'/></InverseFunctionalObjectProperty>
         <HasKey><Class IRI='#A'/><ObjectProperty IRI='#p'/></HasKey>",
        ":r owl:propertyChainAxiom (:p :q) . :p a owl:InverseFunctionalProperty . :A owl:hasKey (:p) .",
    ],
    [
        "DisjointClasses(:A :B :C) DataPropertyRange(:d xsd:date)",
        "<DisjointClasses><Class IRI='#A'/><Class IRI='#B'/><Class IRI='#C'/></DisjointClasses>
         <DataPropertyRange><DataProperty IRI='#d'/><Datatype abbreviatedIRI='xsd:date'/></DataPropertyRange>",
        "[] a owl:AllDisjointClasses ; owl:members (:A :B :C) . :d rdfs:range xsd:date .",
    ],
    [
        "ClassAssertion(:A _:n) DataPropertyAssertion(:d _:n \"a \\\"<\\\\\"@en-GB) AnnotationAssertion(:note :A \"x@\"^^rdf:PlainLiteral)",
        "<ClassAssertion><Class IRI='#A'/><AnonymousIndividual nodeID='n'/></ClassAssertion>
         <DataPropertyAssertion><DataProperty IRI='#d'/><AnonymousIndividual nodeID='n'/><Literal xml:lang='en-GB'>a \"&lt;<![CDATA[\\]]></Literal></DataPropertyAssertion>
         <AnnotationAssertion><AnnotationProperty IRI='#note'/><IRI>#A</IRI>
         <Literal datatypeIRI='http://www.w3.org/1999/02/22-rdf-syntax-ns#PlainLiteral'>x</Literal></AnnotationAssertion>",
        "[] a :A ; :d 'a \"<\\\\'@en-GB . :A :note 'x' . :note a owl:AnnotationProperty .",
    ],
    [
        "ObjectPropertyAssertion(ObjectInverseOf(:p) :a :b)",
        "<ObjectPropertyAssertion><ObjectInverseOf><ObjectProperty IRI='#p'/></ObjectInverseOf>
         <NamedIndividual IRI='#a'/><NamedIndividual IRI='#b'/></ObjectPropertyAssertion>",
        ":b :p :a . [] owl:inverseOf :p .",
    ],
    [
        "DLSafeRule(Body(ObjectPropertyAtom(:p Variable(:x) :a)) Head(ClassAtom(:A Variable(:x))))",
        "<DLSafeRule><Body><ObjectPropertyAtom><ObjectProperty IRI='#p'/><Variable IRI='#x'/><NamedIndividual IRI='#a'/></ObjectPropertyAtom></Body>
         <Head><ClassAtom><Class IRI='#A'/><Variable IRI='#x'/></ClassAtom></Head></DLSafeRule>",
        "PREFIX s: <http://www.w3.org/2003/11/swrl#> :x a s:Variable .
         [] a s:Imp ; s:body ([ a s:Atom ; s:propertyPredicate :p ; s:argument1 :x ; s:argument2 :a ]) ;
            s:head ([ a s:ClassAtom ; s:classPredicate :A ; s:argument1 :x ]) .",
    ],
];

#[test]
fn the_three_syntaxes_give_one_graph() {
    let prefixes =
        STANDARD_PREFIXES.map(|(name, iri)| format!("PREFIX {name}: <{iri}>\n")).concat();
    for [functional, xml, turtle] in AXIOMS {
        let turtle =
            format!("{prefixes}PREFIX : <http://x/o#> <http://x/o> a owl:Ontology . {turtle}");
        let functional =
            format!("# Ours.\nPrefix(:=<http://x/o#>)\nOntology(<http://x/o>\n{functional})");
        let xml = format!(
            "<?xml version='1.0'?><!DOCTYPE Ontology [ <!ENTITY xsd '{}'> ]>
             <Ontology xmlns='{}' xml:base='http://x/o' ontologyIRI='http://x/o'><Prefix name='' IRI='http://x/o#'/>{xml}</Ontology>",
            rdf::XSD, rdf::OWL
        );
        for text in [functional, xml] {
            assert_eq!(graph(&text), Ok(graph(&turtle).unwrap()), "{text}");
        }
    }
}

#[test]
fn mistakes_have_a_place_and_a_cause() {
    for (text, place, cause) in [
        ("Ontology(\nSubClasOf(<x:a> <x:b>))", "o:2:1", "no axiom `SubClasOf`"),
        ("Ontology(\nSubClassOf(<x:a>))", "o:2:1", "no axiom `SubClassOf` with these"),
        ("Ontology(\nSubClassOf(ex:a <x:b>))", "o:2:12", "`ex:` is not declared"),
        ("Ontology(\nSubClassOf(<x:a> <x:b>)", "o:1:1", "never closed"),
        ("Ontology(\nSubClassOf(> <x:b>))", "o:2:12", "expected an IRI"),
        ("<Ontology>\n<SubClassOf></Class></Ontology>", "o:2:13", "invalid XML"),
        (
            "<Ontology>\n<Declaration><Class IRI='a b'/></Declaration></Ontology>",
            "o:2:14",
            "not a valid IRI",
        ),
        (&format!("Ontology({}", "A(".repeat(300)), "o:1", "deep"),
        ("Prefix: : <http://x/>", "`o`", "Manchester"),
    ] {
        let message = graph(text).unwrap_err();
        assert!(message.contains(place) && message.contains(cause), "{message}");
    }
}
