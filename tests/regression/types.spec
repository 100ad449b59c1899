# Column types, and terms that the ontology gives twice.

@sql
CREATE TABLE valve (id INTEGER PRIMARY KEY, shut BOOLEAN, turns BIGINT, feeds INTEGER);
INSERT INTO valve VALUES (1, TRUE, 9223372036854775807, 2), (2, FALSE, 1, 1), (3, NULL, NULL, 2);

@obda
target :v{id} a :Valve ; :shut {shut} ; :turns {turns} ; :feeds :v{feeds} .
source SELECT * FROM valve

@ontology
:feeds rdfs:range :Valve .

@query
SELECT ?a ?b { ?a :shut true . ?b :shut false }
----
:v1 :v2

@query
SELECT ?v { ?v a :Valve }
----
:v1
:v2
:v3

@query
SELECT (SUM(?n) AS ?all) (MAX(?n * 2) AS ?twice) { ?v :turns ?n }
----
9223372036854775808 18446744073709551614

@query
SELECT ?v { :v3 :feeds+ ?v }
----
:v1
:v2

@sql postgres
CREATE TABLE sample (id INTEGER PRIMARY KEY, mass NUMERIC, taken TIMESTAMPTZ);
INSERT INTO sample VALUES (1, 2, '2023-12-31 23:30:00-02'),
  (2, 123456789012345678901234567890123456789012.00000000000000000000010, '2024-01-01 01:00:00+00');
@sql mysql
SET time_zone = '-02:00';
CREATE TABLE sample (id INTEGER PRIMARY KEY, mass DECIMAL(65,23), taken TIMESTAMP NULL);
INSERT INTO sample VALUES (1, 2, '2023-12-31 23:30:00'),
  (2, 123456789012345678901234567890123456789012.00000000000000000000010, '2023-12-31 23:00:00');

@obda postgres mysql
target :s{id} :mass {mass} ; :taken {taken} .
source SELECT * FROM sample

@query postgres mysql
SELECT ?m { ?s :mass ?m }
----
2^decimal
123456789012345678901234567890123456789012.0000000000000000000001^decimal

@query postgres mysql
SELECT ?t { ?s :taken ?t FILTER(?t > "2024-01-01T06:45:00+05:30"^^xsd:dateTime) }
----
2024-01-01T01:30:00Z^dateTime

# A decimal that is no number leaves its group's sum unbound, in the database and in Arrow.
@sql postgres
CREATE TABLE reading (id INTEGER PRIMARY KEY, site INTEGER NOT NULL, level NUMERIC);
INSERT INTO reading VALUES (1, 1, 1.5), (2, 1, 2), (3, 2, 1), (4, 2, 'NaN'), (5, 3, 'Infinity'),
  (6, 4, 'Infinity'), (7, 4, '-Infinity'), (8, 1, NULL);
@obda postgres
target :r{id} :site {site} ; :level {level} .
source SELECT * FROM reading
@query postgres
SELECT ?s (SUM(?v) AS ?sum) (AVG(DISTINCT ?v) AS ?mean) { ?r :site ?s ; :level ?v } GROUP BY ?s
----
1 3.5^decimal 1.75^decimal
2 - -
3 - -
4 - -

# Nor does it pass a comparison. With a precision it is never infinite, and NaN is below nothing.
@query postgres
SELECT ?r { ?r :level ?v FILTER (?v < 2) }
----
:r1
:r3
@sql postgres
CREATE TABLE gauge (id INTEGER PRIMARY KEY, level NUMERIC(4,1));
INSERT INTO gauge VALUES (1, 1.5), (2, 3), (3, 'NaN'), (4, NULL);
@obda postgres
target :g{id} :level {level} .
source SELECT * FROM gauge
@query postgres
SELECT ?g (?v < 2 AS ?below) (2 <= ?v AS ?above) { ?g :level ?v }
----
:g1 true false
:g2 false true
:g3 - -
@query postgres
SELECT ?g { ?g :level ?v FILTER (?v > 2) }
----
:g2
@query postgres
SELECT ?g { ?g :level ?v FILTER (!(?v < 2)) }
----
:g2
@query postgres
SELECT ?g { ?g :level ?v FILTER (2 > ?v) }
----
:g1
@plan postgres
SELECT ?g { ?g :level ?v FILTER (2 > ?v) }
----
0 NaN

# A whole constant keeps its digits where it meets a narrower decimal.
@sql
CREATE TABLE tank (id INTEGER PRIMARY KEY, depth DECIMAL(2,1));
INSERT INTO tank VALUES (1, 0.5), (2, NULL);
CREATE VIEW rim AS SELECT id, 99 AS height FROM tank;
@obda
target :t{id} :id {id} ; :depth {depth} .
source SELECT * FROM tank

target :t{id} :height {height} .
source SELECT * FROM rim
@query
SELECT ?t ?n {
  { ?t :id ?i OPTIONAL { ?u :depth ?d BIND ("10"^^xsd:decimal AS ?n) FILTER (?i > ?d) } }
  UNION { ?t :depth ?n } }
----
:t1 10^decimal
:t2 10^decimal
:t1 0.5^decimal
@query
SELECT (SUM(?n) AS ?all) { ?t :depth|:height ?n }
----
198.5^decimal
@query
SELECT ?t ?n { { ?t :height ?h BIND (xsd:decimal(?h) AS ?n) } UNION { ?t :depth ?n } }
----
:t1 99^decimal
:t2 99^decimal
:t1 0.5^decimal
