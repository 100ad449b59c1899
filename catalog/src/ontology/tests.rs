//! Tests how axioms are read from an ontology and its imports.

use super::*;
use crate::diagnostic::SourceFile;
use crate::rdf::{OWL, RDFS, STANDARD_PREFIXES};

fn parse(turtle: &str) -> (Ontology, Diagnostics) {
    let prefixes =
        STANDARD_PREFIXES.map(|(name, iri)| format!("PREFIX {name}: <{iri}>\n")).concat();
    let file = SourceFile::new("o.ttl", format!("{prefixes}PREFIX : <x:>\n{turtle}"));
    read(&[file], &[], &|_| None).unwrap()
}

fn role(role: &Role) -> String {
    format!("{}{}", &role.property.as_str()[2..], if role.inverse { "⁻" } else { "" })
}

fn above(concept: &SuperConcept) -> String {
    match concept {
        SuperConcept::Class(class) => class.as_str()[2..].to_owned(),
        SuperConcept::Datatype(name) => name.as_str()[crate::rdf::XSD.len()..].to_owned(),
        SuperConcept::Some { role: r, filler } => {
            filler.iter().fold(format!("∃{}", role(r)), |text, inner| text + "." + &above(inner))
        }
    }
}

fn below(concept: &Concept) -> String {
    match concept {
        Concept::Class(class) => class.as_str()[2..].to_owned(),
        Concept::Some(r) => format!("∃{}", role(r)),
        Concept::Typed(property, datatype) => {
            format!(
                "∃{}.{}",
                &property.as_str()[2..],
                above(&SuperConcept::Datatype(datatype.clone()))
            )
        }
        Concept::One(name) => format!("{{{}}}", &name.as_str()[2..]),
    }
}

fn axioms(turtle: &str) -> String {
    let (ontology, _) = parse(turtle);
    let classes = ontology.class_inclusions.iter();
    let classes = classes.map(|(sub, sup)| format!("{}⊑{}", below(sub), above(sup)));
    let chains = ontology.chains.iter().map(|(chain, sup)| {
        format!("{}⊑{}", chain.iter().map(role).collect::<Vec<_>>().join("∘"), role(sup))
    });
    let constraints = ontology.constraints.iter().map(|constraint| match constraint {
        Constraint::Disjoint(a, b) => format!("{}⊑¬{}", below(a), below(b)),
        Constraint::DisjointRoles(a, b) => format!("{}⊑¬{}", role(a), role(b)),
        Constraint::Asymmetric(r) => format!("asymmetric({})", role(r)),
        Constraint::Irreflexive(r) => format!("irreflexive({})", role(r)),
        Constraint::Functional(r) => format!("functional({})", role(r)),
        Constraint::Different(names) => format!("different({})", names.len()),
    });
    let roles =
        ontology.property_inclusions.iter().map(|(a, b)| format!("{}⊑{}", role(a), role(b)));
    classes.chain(roles).chain(chains).chain(constraints).collect::<Vec<_>>().join(" ")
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
        (
            ":A owl:equivalentClass [owl:onProperty :r; owl:someValuesFrom xsd:int] .",
            "A⊑∃r.int ∃r.int⊑A",
        ),
        (
            ":i a [owl:onProperty :r; owl:someValuesFrom :C], [owl:complementOf :B] .",
            "{i}⊑∃r.C B⊑¬{i}",
        ),
        (
            ":p a owl:TransitiveProperty; owl:propertyChainAxiom (:q [owl:inverseOf :r]) .",
            "p∘p⊑p q∘r⁻⊑p",
        ),
        ("[] a owl:AllDisjointClasses; owl:members (:A :B :C) .", "A⊑¬B A⊑¬C B⊑¬C"),
        (
            ":A rdfs:subClassOf owl:Nothing . :B rdfs:subClassOf [owl:complementOf :C] .",
            "A⊑¬A B⊑¬C",
        ),
        (":A owl:disjointUnionOf (:B :C) .", "B⊑A C⊑A B⊑¬C"),
        (
            ":p a owl:InverseFunctionalProperty; owl:propertyDisjointWith :q .",
            "functional(p⁻) p⊑¬q",
        ),
        ("[] a owl:AllDifferent; owl:distinctMembers (:i :j :k) .", "different(3)"),
        (":A rdfs:subClassOf _:c . _:c owl:complementOf _:c .", ""),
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
        ":o owl:imports :other . :P owl:hasKey (:p) . :Q owl:hasKey (:q) .
         :r rdfs:domain [owl:unionOf (:A :B)] . :A owl:disjointWith :B .",
    );
    let expected = "\
warning: 3 axioms lie outside OWL 2 QL; only the part within it is used
  = note: 2 with owl:hasKey: :P, :Q
  = note: 1 with a union as superclass: :r

warning: the imported ontology <x:other> is not loaded
  = help: list a copy among the ontology files or in an XML catalog";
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
fn imports_come_from_files_catalogs_and_what_may_be_fetched() {
    let folder = tempfile::tempdir().unwrap();
    let ontology = |imports: &str, class: &str| {
        format!("[] <{OWL}imports> {imports} . <x:{class}> <{RDFS}subClassOf> <x:Top> .")
    };
    let catalog = "<catalog xmlns='urn:oasis:names:tc:entity:xmlns:xml:catalog'>
        <group xml:base='lib/'><uri name='http://x/b' uri='b%20file.ttl'/></group>
        <rewriteURI uriStartString='http://y/' rewritePrefix='lib/'/></catalog>";
    std::fs::create_dir(folder.path().join("lib")).unwrap();
    for (name, text) in [
        (
            "main.ttl",
            ontology("<a.ttl>, <http://x/b>, <http://remote/d>, <http://other/e>", "Main"),
        ),
        ("a.ttl", ontology("<main.ttl>", "A")),
        ("lib/b file.ttl", ontology("<http://y/c.ttl>", "B")),
        ("lib/c.ttl", ontology("<http://x/b>", "C")),
        ("secret.ttl", ontology("<a.ttl>", "Secret")),
        ("catalog-v001.xml", catalog.to_owned()),
    ] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let secret = crate::rdf::file_url(folder.path().join("secret.ttl").to_str().unwrap());
    let fetch = |url: &str| {
        (url == "http://remote/d").then(|| Ok(ontology(&format!("<{secret}>"), "D").into_bytes()))
    };
    let main = crate::text::read(folder.path().join("main.ttl")).unwrap();
    let (ontology, warnings) = read(&[main], &[], &fetch).unwrap();
    let mut classes: Vec<String> =
        ontology.class_inclusions.iter().map(|it| below(&it.0)).collect();
    classes.sort();
    assert_eq!(classes, ["A", "B", "C", "D", "Main"]);
    let warnings = warnings.to_string();
    assert!(
        warnings.contains("<http://other/e> is not loaded") && warnings.contains("imports.allow")
    );
    assert!(warnings.contains("secret.ttl> is not loaded"), "{warnings}");

    std::fs::remove_file(folder.path().join("lib/c.ttl")).unwrap();
    let main = crate::text::read(folder.path().join("main.ttl")).unwrap();
    let error = read(&[main], &[], &fetch).unwrap_err().to_string();
    assert!(error.contains("c.ttl") && error.contains("b file.ttl"), "{error}");
}

#[test]
fn top_properties_stay_out_of_the_axioms() {
    let (ontology, warnings) = parse(
        ":p rdfs:subPropertyOf owl:topObjectProperty, :q . :d rdfs:subPropertyOf owl:topDataProperty .
         owl:topObjectProperty a owl:ObjectProperty, owl:TransitiveProperty ; owl:propertyChainAxiom (:p :q) .
         :r owl:equivalentProperty owl:topObjectProperty .
         :A rdfs:subClassOf [ owl:onProperty owl:topDataProperty ; owl:minCardinality 1 ] .",
    );
    let ontology = Ontology { triples: Vec::new(), ..ontology };
    assert_eq!(ontology.property_inclusions.len(), 1);
    assert!(!format!("{ontology:?}").contains("#top"), "{ontology:?}");
    assert!(warnings.to_string().contains("2 with a top property: :r, :A"), "{warnings}");
}

/// `x:A` below `PARENT`, with an annotation on line 2 whose value is `LINK`.
const ANNOTATED: [&str; 5] = [
    "<x:A> <RDFS:subClassOf> <PARENT> ;\n<RDFS:seeAlso> <LINK> ;\n<x:note> [ <x:page> <LINK> ] .",
    "<r:Description r:about='x:A' xmlns:r='RDF:' xmlns='RDFS:'>\n<seeAlso r:resource='LINK'/>\n\
     <subClassOf r:resource='PARENT'/></r:Description>",
    "{\"@id\": \"x:A\",\n\"RDFS:seeAlso\": {\"@id\": \"LINK\"},\n\"RDFS:subClassOf\": {\"@id\": \"PARENT\"}}",
    "Ontology(\nAnnotationAssertion(<x:note> <x:A> <LINK>)\nSubClassOf(Annotation(<x:note> <LINK>) <x:A> <PARENT>))",
    "<Ontology><SubClassOf><Annotation><AnnotationProperty IRI='x:note'/>\n<IRI>LINK</IRI></Annotation>\n\
     <Class IRI='x:A'/><Class IRI='PARENT'/></SubClassOf></Ontology>",
];

#[test]
fn a_bad_iri_stops_an_axiom_but_not_an_annotation() {
    for (text, bad) in
        ANNOTATED.iter().flat_map(|it| ["x:a#b#c", "x:a b", "x:%"].map(|bad| (it, bad)))
    {
        let load = |parent: &str| {
            let text = text.replace("RDFS:", RDFS).replace("RDF:", crate::rdf::RDF);
            let file = SourceFile::new("o", text.replace("LINK", bad).replace("PARENT", parent));
            read(&[file], &[], &|_| None)
        };
        let (ontology, warnings) = load("x:B").unwrap_or_else(|errors| panic!("{text}\n{errors}"));
        assert_eq!(ontology.class_inclusions.len(), 1, "{text}");
        assert!(!format!("{ontology:?}").contains(bad), "{text}");
        let [warning] = &warnings.0[..] else { panic!("{text}\n{warnings}") };
        assert!(warning.to_string().starts_with(&format!("warning: <{bad}> is not a valid IRI")));
        assert_eq!(warning.span.as_ref().unwrap().position().0, 2, "{text}");

        let errors = load("x:B C").unwrap_err().to_string();
        assert!(errors.starts_with("error: <x:B C> is not a valid IRI"), "{errors}");
    }
}

#[test]
fn a_bad_annotation_hides_no_other_mistake() {
    let load =
        |text: &str| read(&[SourceFile::new("o", text.replace("RDFS:", RDFS))], &[], &|_| None);
    let (_, warnings) = load("<x:A> <RDFS:label> 'a'@toolongforatag .").unwrap();
    assert!(warnings.to_string().contains("is not a language tag"), "{warnings}");
    for text in [
        "<x:A> <RDFS:seeAlso> <x:open . <x:B> .",
        "<x:A> <RDFS:label> 'two\nlines' .",
        "<x:a> <x:knows> <x:b c> .",
    ] {
        assert!(load(text).is_err(), "{text}");
    }
}
