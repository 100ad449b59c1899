# A column that a filter fixes is no constant once OPTIONAL has padded it.
@sql
CREATE TABLE a (id INTEGER PRIMARY KEY);
CREATE TABLE b (id INTEGER, v INTEGER);
INSERT INTO a VALUES (1), (2), (3), (4);
INSERT INTO b VALUES (2, 5), (4, 5), (3, 6);
@obda
mappingId a
target :i{id} a :A .
source SELECT id FROM a

mappingId b
target :i{id} :v {v} .
source SELECT id, v FROM b
@query
SELECT DISTINCT ?v { ?x a :A OPTIONAL { ?x :v ?v FILTER(?v = 5) } }
----
-
5
@query ordered
SELECT ?v { ?x a :A OPTIONAL { ?x :v ?v FILTER(?v = 5) } } ORDER BY ?v
----
-
-
5
5
@query ordered
SELECT ?p { ?s ?p ?o } ORDER BY DESC(?p) LIMIT 1
----
:v
@query ordered
SELECT ?v { ?x a :A OPTIONAL { ?x :v ?v FILTER(?v = 5) } } ORDER BY ?v LIMIT 1
----
-
@query ordered
SELECT ?v { ?x a :A OPTIONAL { ?x :v ?v FILTER(?v = 5) } } ORDER BY DESC(?v) LIMIT 1
----
5
@query ordered
SELECT ?x { ?x a :A OPTIONAL { ?x :v ?v FILTER(?v = 5) } } ORDER BY ?v DESC(?x) LIMIT 1
----
:i3
