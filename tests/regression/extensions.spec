# The functions that Ontop adds, and its spelling of values.
@sql
CREATE TABLE reading (id INTEGER PRIMARY KEY, kind INTEGER, n INTEGER, x DOUBLE PRECISION, price DECIMAL(6, 2));
INSERT INTO reading VALUES (1, 1, 2, 1000000001, 12.50), (2, 1, 4, 1000000002, 3), (3, 1, 4, 1000000003, NULL),
    (4, 1, -4, NULL, NULL), (5, 2, 7, 80.25, NULL);
@obda
mappingId readings
target :r{id} :kind {kind} ; :n {n} ; :x {x} ; :band :b{price} ; :price {price} .
source SELECT * FROM reading
@query
PREFIX agg: <http://jena.apache.org/ARQ/function/aggregate#>
SELECT ?k (agg:variance(?n) AS ?a) (agg:var_pop(?n) AS ?b) (agg:stdev_pop(?n) AS ?c) (agg:stdev(ABS(?n)) AS ?d)
{ ?r :kind ?k ; :n ?n } GROUP BY ?k
----
1 14.333333333333333333^decimal 10.75^decimal 3.278719262151000326^decimal 1^decimal
2 - 0^decimal 0^decimal -
@query
PREFIX agg: <http://jena.apache.org/ARQ/function/aggregate#>
SELECT (agg:stdev_samp(?x) AS ?a) (agg:var_samp(STR(?x)) AS ?b) { ?r :kind 1 ; :x ?x }
----
1.0E0^double -
@query
PREFIX ofn: <http://www.ontotext.com/sparql/functions/>
SELECT (ofn:weeksBetween(?a, ?b) AS ?w) (ofn:daysBetween(?b, ?a) AS ?d) (ofn:hoursBetween(?a, ?b) AS ?h)
       (ofn:millisBetween(?b, "2024-03-09T07:00:01.0025Z"^^xsd:dateTime) AS ?m) (ofn:daysBetween(?a, 1) AS ?e)
{ VALUES (?a ?b) { ("2024-02-24"^^xsd:date "2024-03-09T08:00:00+01:00"^^xsd:dateTime) } }
----
2^long -14^long 343^long 1002^long -
@query
PREFIX f: <https://w3id.org/obda/functions#>
SELECT (f:week-from-dateTime(?t) AS ?w) (f:quarter-from-dateTime(?t) AS ?q) (f:decade-from-dateTime(?t) AS ?d)
       (f:century-from-dateTime(?t) AS ?c) (f:millennium-from-dateTime(?t) AS ?m) (f:milliseconds-from-dateTime(?t) AS ?s)
{ VALUES ?t { "2000-01-02T03:04:05.0675"^^xsd:dateTime "2001-10-01T00:00:00"^^xsd:dateTime } }
----
52 1 200 20 2 5067.5^decimal
40 4 200 21 3 0^decimal
@query ordered
SELECT (<https://w3id.org/obda/functions#dateTrunc>("2000-08-16T13:14:59.0675+02:00"^^xsd:dateTime, ?unit) AS ?t)
{ VALUES ?unit { "millisecond" "minute" "hour" "week" "quarter" "decade" "century" "fortnight" } } ORDER BY DESC(?t)
----
2000-08-16T13:14:59.067+02:00^dateTime
2000-08-16T13:14:00+02:00^dateTime
2000-08-16T13:00:00+02:00^dateTime
2000-08-14T00:00:00+02:00^dateTime
2000-07-01T00:00:00+02:00^dateTime
2000-01-01T00:00:00+02:00^dateTime
1901-01-01T00:00:00+02:00^dateTime
-
@refused
SELECT (<http://www.opengis.net/def/function/geosparql/asGML>(1, 2) AS ?d) {}
----
asGML
@set terms.lexical
ontop
@query postgres mysql
SELECT ?band ?price ?x { ?r :band ?band ; :price ?price . :r5 :x ?x FILTER(?price > 4) }
----
:b12.50 12.50^decimal 80.25^double
@query postgres mysql
SELECT ?r { ?r :band :b3.00 }
----
:r2
