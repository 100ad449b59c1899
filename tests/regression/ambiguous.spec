# Templates whose values can trade characters. A guard decides whether their columns are compared.
@sql
CREATE TABLE point (line VARCHAR(9), no INTEGER, x INTEGER, y INTEGER, PRIMARY KEY (line, no));
CREATE TABLE halt (trip VARCHAR(9), stop VARCHAR(9), x INTEGER, y INTEGER, PRIMARY KEY (trip, stop));
CREATE TABLE note (trip VARCHAR(9), stop VARCHAR(9), z INTEGER);
INSERT INTO point VALUES ('a-', 1, 10, 11), ('a', 1, 20, 21);
INSERT INTO halt VALUES ('a-b', 'c', 30, 31), ('a', 'b', 40, 41);
@obda
mappingId points
target <http://x/p/{line}-{no}> :x {x} ; :y {y} .
source SELECT * FROM point

mappingId halts
target <http://x/h/{trip}-{stop}> :from {x} ; :to {y} .
source SELECT * FROM halt

mappingId notes
target <http://x/h/{trip}-{stop}> :note {z} .
source SELECT * FROM note
@query
SELECT * { ?p :x ?x ; :y ?y }
----
:p/a--1 10 11
:p/a-1 20 21
@plan
SELECT * { ?p :x ?x ; :y ?y }
----
2 statements
0 DISTINCT
0 JOIN
# The guard reads the key's index.
@plan postgres
SELECT * { ?p :x ?x ; :y ?y }
----
1 ORDER BY
0 RECURSIVE
# Without a join there is no guard.
@plan
SELECT * { ?p :x ?x }
----
1 statements
@sql
INSERT INTO point VALUES ('a', -1, 50, 51);
@query
SELECT * { ?p :x ?x ; :y ?y }
----
:p/a--1 10 11
:p/a--1 10 51
:p/a--1 50 11
:p/a--1 50 51
:p/a-1 20 21
# Each table can be read from one end, but not both from the same.
@sql
INSERT INTO note VALUES ('a', 'b-c', 7);
@query
SELECT * { ?h :from ?x ; :note ?z }
----
:h/a-b-c 30 7
@query
SELECT * { ?h :from ?x FILTER NOT EXISTS { ?h :note [] } }
----
:h/a-b 40
@query
SELECT * { VALUES ?h { <http://x/h/a-b-c> <http://x/h/a-b> } ?h :from ?x ; :to ?y }
----
:h/a-b 40 41
:h/a-b-c 30 31

# Where the key's first column has few values, the guard skips from each to the next.
@sql postgres
CREATE DOMAIN code AS VARCHAR(9) COLLATE "C";
CREATE TABLE sample (run code, no INTEGER, x INTEGER, y INTEGER, PRIMARY KEY (run, no));
INSERT INTO sample SELECT run, generate_series(2, 600) FROM unnest(ARRAY['A', 'z', 'z-']) run;
INSERT INTO sample VALUES ('z-', 1, 10, 11);
ANALYZE sample;
@obda postgres
target <http://x/s/{run}-{no}> :x {x} ; :y {y} .
source SELECT * FROM sample
@plan postgres
SELECT * { ?s :x ?x ; :y ?y }
----
1 RECURSIVE
@query postgres
SELECT * { ?s :x ?x ; :y ?y }
----
:s/z--1 10 11
@sql postgres
INSERT INTO sample VALUES ('z', -1, 20, NULL);
@query postgres
SELECT * { ?s :x ?x ; :y ?y }
----
:s/z--1 10 11
:s/z--1 20 11
