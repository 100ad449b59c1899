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
