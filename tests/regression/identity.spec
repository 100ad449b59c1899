# owl:sameAs, and canonical IRIs.
@sql
CREATE TABLE staff (id INTEGER PRIMARY KEY, name VARCHAR(10), ssn INTEGER);
CREATE TABLE client (no INTEGER PRIMARY KEY, ssn INTEGER, adviser INTEGER);
INSERT INTO staff VALUES (1, 'Ann', 100), (2, 'Bob', NULL);
INSERT INTO client VALUES (7, 100, 2), (8, 200, 1);
@obda
mappingId staff
target :s{id} a :Staff ; :name {name} ; owl:sameAs :n{ssn} .
source SELECT id, name, ssn FROM staff

mappingId client
target :c{no} a :Client ; :adviser :s{adviser} ; owl:sameAs :n{ssn} .
source SELECT no, ssn, adviser FROM client
@query
SELECT ?x { ?x a :Staff, :Client }
----

@set reasoning.same_as
true
@query
SELECT ?x { ?x a :Staff, :Client }
----
:c7
:n100
:s1
@query
SELECT ?name { :c7 :name ?name }
----
"Ann"
@query
SELECT ?x { ?x :adviser :c7 }
----
:c8
:n200
@query
SELECT ?x { ?x owl:sameAs :c8 }
----
:c8
:n200

# With one name for each individual, nothing is counted twice, and any name finds its individual.
@set reasoning.same_as
canonical
@query
SELECT ?x { ?x a :Staff, :Client }
----
:s1
@query
SELECT ?x ?adviser ?name { ?x :adviser ?adviser OPTIONAL { ?adviser :name ?name } }
----
:n200 :s1 "Ann"
:s1 :s2 "Bob"
@query
SELECT (COUNT(*) AS ?n) { ?x (:adviser/:name)|:nothing ?name }
----
2
@query
SELECT ?x { :c8 :adviser* ?x }
----
:n200
:s1
:s2
@query
SELECT ?x ?name { VALUES ?name { :c7 :c8 } ?x owl:sameAs ?name }
----
:n200 :c8
:s1 :c7
@query
SELECT ?p ?o { :c8 ?p ?o FILTER (?p != rdf:type) }
----
:adviser :s1
http://www.w3.org/2002/07/owl#sameAs :c8
http://www.w3.org/2002/07/owl#sameAs :n200

@rules
INSERT { ?a owl:sameAs ?b } WHERE { ?a :name ?n . ?b :name ?n }
@refused
ASK {}
----
concludes owl:sameAs

@rules
rules = []
@set reasoning.same_as
false
@obda
mappingId staff
target :s{id} a :Staff ; :name {name} . :n{ssn} obda:isCanonicalIRIOf :s{id} .
source SELECT id, name, ssn FROM staff

mappingId client
target :c{no} a :Client ; :adviser :s{adviser} . :n{ssn} obda:isCanonicalIRIOf :c{no} .
source SELECT no, ssn, adviser FROM client
@query
SELECT ?x ?name { ?x a :Client ; :name ?name }
----
:n100 "Ann"

# Bob has no canonical IRI, so no triple has him. The links are not in the graph.
@query
SELECT ?s ?p ?o { ?s ?p ?o FILTER(?p != rdf:type) }
----
:n100 :name "Ann"
:n200 :adviser :n100
