# Individuals that the ontology promises, and that no table names.
@sql
CREATE TABLE person (id INTEGER PRIMARY KEY, role VARCHAR(10), boss INTEGER);
CREATE TABLE job (person INTEGER NOT NULL, project INTEGER NOT NULL);
INSERT INTO person VALUES (1, 'lead', NULL), (2, 'staff', 1), (3, 'guest', NULL), (4, 'staff', NULL);
INSERT INTO job VALUES (2, 7), (2, 8);
@obda
mappingId staff
target :p{id} a :Staff .
source SELECT id FROM person WHERE role <> 'guest'

mappingId boss
target :p{id} :reportsTo :p{boss} .
source SELECT id, boss FROM person

mappingId job
target :p{person} :worksOn :j{project} .
source SELECT person, project FROM job
@ontology
:Staff rdfs:subClassOf [ owl:onProperty :worksOn ; owl:someValuesFrom :Project ] ,
    [ owl:onProperty :badge ; owl:someValuesFrom xsd:integer ] .
:Project rdfs:subClassOf [ owl:onProperty [ owl:inverseOf :funds ] ; owl:someValuesFrom
    [ owl:onProperty :reportsTo ; owl:someValuesFrom :Staff ] ] .
:worksOn rdfs:subPropertyOf :knows .
[ owl:onProperty :badge ; owl:someValuesFrom xsd:decimal ] rdfs:subClassOf :Numbered .
:p3 a [ owl:onProperty :knows ; owl:someValuesFrom :Host ] .

# Off, only what follows of named individuals is found.
@query
SELECT ?x { ?x :worksOn [] }
----
:p2
:p2
@query
SELECT ?x { ?x a :Numbered }
----
:p1
:p2
:p4

@set reasoning.existential
true

# Named matches count as before, and unnamed ones count once where there is no other.
@query
SELECT ?x { ?x :worksOn [] }
----
:p1
:p2
:p2
:p4

# An unnamed individual is never an answer.
@query
SELECT ?x ?j { ?x :worksOn ?j }
----
:p2 :j7
:p2 :j8
@query
SELECT (COUNT(DISTINCT *) AS ?n) { ?x :worksOn ?j }
----
2

# Nor is it seen from another pattern, or from a filter.
@query
SELECT DISTINCT ?x { ?x :worksOn ?j { ?j a :Project } UNION { ?j a :Other } }
----
@query
SELECT DISTINCT ?x { ?x :worksOn ?j FILTER(BOUND(?j)) }
----
:p2

# Qualified, inverse, nested, and once round the cycle.
@query
SELECT ?x { ?x :knows ?j . ?f :funds ?j ; :reportsTo [ :worksOn [ a :Project ; ^:funds [] ] ] }
----
:p1
:p2
:p4

# Two who reach one unnamed individual are the same.
@query
SELECT DISTINCT ?x ?y { ?x :worksOn ?j . ?y :knows ?j }
----
:p1 :p1
:p2 :p2
:p4 :p4
@query
ASK { :p1 :worksOn ?j . :p4 :worksOn ?j }
----
false

# No named individual is near the match.
@query
ASK { ?f :funds [] ; :reportsTo [ :badge [] ] }
----
true
@query
SELECT ?x { ?x :knows [ a :Host ] }
----
:p3
@query
CONSTRUCT { ?x a :Busy } { ?x :worksOn ?j FILTER NOT EXISTS { ?x :reportsTo [] } }
----
:p1 http://www.w3.org/1999/02/22-rdf-syntax-ns#type :Busy -
:p4 http://www.w3.org/1999/02/22-rdf-syntax-ns#type :Busy -

# Ten independent parts are joined, not multiplied out into 1,024 branches.
@plan
SELECT DISTINCT ?x { ?x :worksOn [], [], [], [], [] ; :knows [], [], [], [], [] }
----
1 statements
1 UNION

@ontology
:Staff rdfs:subClassOf [ owl:onProperty :reportsTo ; owl:someValuesFrom :Staff ] .
:reportsTo a owl:TransitiveProperty .
@query
SELECT ?x ?y { ?x :reportsTo ?y }
----
:p2 :p1
@refused
SELECT ?x { ?x :reportsTo [ a :Staff ] }
----
the transitivity of :reportsTo
reasoning.existential
@ontology
:Staff rdfs:subClassOf [ owl:onProperty :worksOn ; owl:someValuesFrom owl:Thing ] .
:meets owl:propertyChainAxiom (:worksOn [ owl:inverseOf :worksOn ]) .
@refused
ASK {}
----
the property chain of :meets
