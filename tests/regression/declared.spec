# Datatypes that differ from their columns' types. A filter still reaches the database, and is a
# test of the stored column.

@sql sqlite mysql
CREATE TABLE visit (id INTEGER PRIMARY KEY, booked DATE, came DATETIME, stars DOUBLE);
@sql postgres
CREATE TABLE visit (id INTEGER PRIMARY KEY, booked DATE, came TIMESTAMP, stars DOUBLE PRECISION);
@sql
INSERT INTO visit VALUES (1, '2024-03-08', '2024-03-08 23:59:59', 3), (2, '2024-03-09', '2024-03-09 00:00:00', 8),
  (3, '2024-03-10', '2024-03-09 17:30:00', 8.5), (4, NULL, NULL, NULL);
@obda
mappingId visits
target :v{id} :booked {booked}^^xsd:dateTime ; :day {came}^^xsd:date ; :came {came} ; :stars {stars}^^xsd:integer .
source SELECT * FROM visit

@query
SELECT ?v (YEAR(?t) AS ?y) (HOURS(?t) AS ?h) { ?v :booked ?t FILTER (?t > "2024-03-09T00:00:01"^^xsd:dateTime) }
----
:v3 2024 0
@plan
SELECT ?v { ?v :booked ?t FILTER (?t > "2024-03-09T00:00:01"^^xsd:dateTime) }
----
1 2024-03-09'
@query
SELECT ?v { ?v :booked ?t FILTER (?t <= "2024-03-09T01:00:00+01:00"^^xsd:dateTime) }
----
:v1
:v2
@query
SELECT ?v { ?v :booked ?t ; :came ?t }
----
:v2
@query
SELECT (MIN(?t) AS ?first) (MAX(?d) AS ?last) { ?v :booked ?t ; :day ?d }
----
2024-03-08T00:00:00^dateTime 2024-03-09^date

@query
SELECT ?d (COUNT(*) AS ?n) { ?v :day ?d } GROUP BY ?d
----
2024-03-08^date 1
2024-03-09^date 2
@query
SELECT ?v { ?v :day ?d FILTER (?d > "2024-03-08"^^xsd:date) }
----
:v2
:v3
@plan
SELECT ?v { ?v :day ?d FILTER (?d > "2024-03-08"^^xsd:date) }
----
1 2024-03-09
@query
SELECT ?v { ?v :day "2024-03-08"^^xsd:date }
----
:v1
@query
SELECT ?v { ?v :day ?d FILTER (?d != "2024-03-08"^^xsd:date) }
----
:v2
:v3

# A double that is not whole is no integer.
@query
SELECT ?v ?n { ?v :stars ?n FILTER (?n > 5) }
----
:v2 8
@plan
SELECT ?v { ?v :stars ?n FILTER (?n > 7) }
----
1 7.0
@findings
error: mapping `visits` gives literals that are not valid for their datatype
  = note: for example :v3, :stars, "8.5"^^xsd:integer

@sql postgres
CREATE TABLE trip (id INTEGER PRIMARY KEY, fare MONEY, takes INTERVAL);
INSERT INTO trip VALUES (1, 1200.25, '45 minutes'), (2, -3, '1 day 3 hours'), (3, NULL, '1 month');
@obda postgres
target :t{id} :fare {fare}^^xsd:decimal ; :takes {takes}^^xsd:dayTimeDuration ; :text {takes} .
source SELECT * FROM trip
@query postgres
SELECT (SUM(?f) AS ?all) { ?t :fare ?f }
----
1197.25^decimal
@plan postgres
SELECT (SUM(?f) AS ?all) { ?t :fare ?f }
----
1 SUM(
@query postgres
SELECT ?d ?text { ?t :takes ?d ; :text ?text FILTER (?d > "PT2H"^^xsd:duration) }
----
P1DT3H^dayTimeDuration "1 day 03:00:00"
@plan postgres
SELECT ?t { ?t :takes ?d FILTER (?d > "PT2H"^^xsd:dayTimeDuration) }
----
1 7200

# MySQL calls a BOOLEAN and a small integer alike, and only the values tell them apart.
@sql mysql
CREATE TABLE inn (id INTEGER PRIMARY KEY, stars TINYINT(1), open BOOLEAN);
INSERT INTO inn VALUES (1, 1, 1), (2, 4, 0);
CREATE VIEW good_inn AS SELECT * FROM inn WHERE stars > 3;
@obda mysql
target :i{id} :stars {stars} ; :open {open} .
source SELECT * FROM inn

mappingId good
target :i{id} :rating {stars} .
source SELECT id, stars FROM good_inn GROUP BY id, stars
@query mysql
SELECT ?n ?open { ?i :stars ?n ; :open ?open }
----
1 true
4 false
@refused mysql
SELECT ?n { ?i :rating ?n }
----
column `stars` of mapping `good` holds 4

# The URL may ask for MySQL's zero date to be no value at all.
@sql mysql
CREATE TABLE stay (id INTEGER PRIMARY KEY, came DATETIME NOT NULL);
INSERT INTO stay VALUES (1, '0000-00-00'), (2, '2024-03-09 08:05:00');
@obda mysql
target :s{id} :came {came} .
source SELECT * FROM stay
@set sources.db.options.zeroDateTimeBehavior mysql
convertToNull
@query mysql
SELECT ?s ?t { ?s :came ?t }
----
:s2 2024-03-09T08:05:00^dateTime
