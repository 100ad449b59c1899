# Queries about the ontology itself, joined with data.
@sql
CREATE TABLE pet (id INTEGER PRIMARY KEY, owner INTEGER, weight DECIMAL(4,1));
INSERT INTO pet VALUES (1, 9, 4.0), (2, NULL, 2.5);
@obda
mappingId pet
target :p{id} a :Cat ; :ownedBy :o{owner} ; :weight {weight} .
source SELECT id, owner, weight FROM pet
@ontology
:Cat rdfs:subClassOf :Pet ; rdfs:label "cat"@en .
:Pet rdfs:subClassOf :Animal ; owl:disjointWith :Person .
:ownedBy owl:inverseOf :owns . :owns rdfs:domain :Person ; rdfs:subPropertyOf :has .
:Beast owl:equivalentClass :Animal .
[ owl:onProperty :weight ; owl:someValuesFrom xsd:integer ] rdfs:subClassOf :Round .
@query
SELECT ?c { ?c rdfs:subClassOf :Animal }
----

# 4.0 is an integer, by value.
@query
SELECT ?x { ?x a :Round }
----
:p1

# Equivalent names share their definitions, and one implies the other.
@plan
SELECT ?x { ?x a :Beast, :Animal, :Pet }
----
1 FROM

@set reasoning.schema_triples
true
@query
SELECT ?c { ?c rdfs:subClassOf :Beast FILTER(isIRI(?c)) }
----
:Animal
:Beast
:Cat
:Pet
@query
SELECT ?x ?label { ?x a ?c . ?c rdfs:label ?label }
----
:p1 "cat"@en
:p2 "cat"@en
@query
SELECT ?p ?o { ?p rdfs:range :Person . :p1 ?p ?o }
----
:ownedBy :o9
@query
SELECT ?p { :o9 ?p [] . ?p rdfs:subPropertyOf :has }
----
:has
:owns
@query
SELECT ?c { :Person owl:disjointWith ?c }
----
:Cat
:Pet
