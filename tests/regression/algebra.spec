# Scopes, constants and unbound values, where SQL's habits differ from SPARQL's.

@sql
CREATE TABLE boat (id INTEGER PRIMARY KEY, name VARCHAR(20) NOT NULL, berth INTEGER, crew INTEGER NOT NULL);
INSERT INTO boat VALUES (1, 'Auk', 7, 4), (2, 'auklet', NULL, 0), (3, 'Tern', 5, 3);
CREATE TABLE repair (boat INTEGER NOT NULL, yard VARCHAR(20) NOT NULL);
INSERT INTO repair VALUES (1, 'north'), (1, 'north');
CREATE TABLE race (boat INTEGER NOT NULL, cup VARCHAR(20) NOT NULL);
INSERT INTO race VALUES (3, 'spring');

@obda
target :boat{id} a :Boat ; :name {name} ; :berth {berth} ; :crew {crew} ; :flag "blue" .
source SELECT * FROM boat

target :boat{boat} :repairedAt {yard} .
source SELECT * FROM repair

target :boat{boat} :raced {cup} .
source SELECT * FROM race

# A constant survives an OPTIONAL that fails, and one inside it does not.
@query
SELECT ?b ?k ?n ?inner { ?b a :Boat BIND("kept" AS ?k) OPTIONAL { ?b :berth ?n BIND(1 AS ?inner) } }
----
:boat1 "kept" 7 1
:boat2 "kept" - -
:boat3 "kept" 5 1

# No rows make no group, unless there is no GROUP BY.
@query
SELECT ?k (COUNT(*) AS ?n) { ?b :crew 99 BIND("k" AS ?k) } GROUP BY ?k
----

@query
SELECT (COUNT(*) AS ?n) (SUM(?c) AS ?s) (MAX(?c) AS ?m) { ?b :crew ?c FILTER(?c > 99) }
----
0 0 -

@query
SELECT (GROUP_CONCAT(?f; SEPARATOR = "+") AS ?all) { ?b :flag ?f }
----
"blue+blue+blue"

# ?x links neither MINUS to the other, and SELECT * does not show it.
@query
SELECT * { ?b a :Boat MINUS { ?b :repairedAt ?x } MINUS { ?b :raced ?x } }
----
:boat2

@query
SELECT ?b { ?b a :Boat MINUS { ?other :raced ?cup } }
----
:boat1
:boat2
:boat3

@query
SELECT ?b ?n { ?b :name ?name OPTIONAL { ?b :berth ?n } FILTER REGEX(?name, "^auk") }
----
:boat2 -

@query
SELECT ?b ?n { ?b :name ?name OPTIONAL { ?b :berth ?n } FILTER REGEX(?name, "^auk", "i") }
----
:boat1 7
:boat2 -

# The subquery's ?v is not the outer one.
@query ordered
SELECT ?v { { SELECT ?b { ?b :crew ?v } ORDER BY DESC(?v) LIMIT 2 } ?b :name ?v } ORDER BY DESC(?v)
----
"Tern"
"Auk"

@query
SELECT ?b ?c { ?b :crew ?c VALUES (?b ?c) { (:boat1 UNDEF) (UNDEF 4) (UNDEF 0) } FILTER(?c > 0) }
----
:boat1 4
:boat1 4

# An unbound value joins with anything.
@query
SELECT ?b ?other { ?b :crew 0 OPTIONAL { ?b :berth ?n } ?other :berth ?n }
----
:boat2 :boat1
:boat2 :boat3

@query
SELECT ?b (6 / ?c AS ?share) { ?b :crew ?c FILTER(?c != 3) }
----
:boat1 1.5^decimal
:boat2 -

# Equal rows are one triple.
@query
SELECT ?yard { ?b :repairedAt ?yard }
----
"north"
