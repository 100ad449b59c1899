# Doubles, casts and patterns, which a database computes only where its result is SPARQL's.

@sql
CREATE TABLE t (id INTEGER PRIMARY KEY, x DOUBLE PRECISION, d DECIMAL(6,2), s VARCHAR(20));
INSERT INTO t VALUES (1, 0, 0, ' +07 '), (2, -0.25, -2.75, '1e2'), (3, 1e308, 4.5, 'Kelvin'), (4, 0.25, 2, 'a_b%c');

@obda
target :t/{id} :x {x} ; :d {d} ; :s {s} .
source SELECT * FROM t

@query
SELECT ?t (-?x AS ?minus) (ROUND(?x) AS ?round) (?x * 10 AS ?times) (1 / -?x AS ?over) { ?t :x ?x FILTER(?x != 0.25) }
----
:t/1 -0.0E0^double 0.0E0^double 0.0E0^double -INF^double
:t/2 2.5E-1^double -0.0E0^double -2.5E0^double 4.0E0^double
:t/3 -1.0E308^double 1.0E308^double INF^double -1.0E-308^double

# The two zeros are two terms with one value.
@query
SELECT ?r (COUNT(*) AS ?n) { ?t :x ?x BIND(ROUND(?x) AS ?r) FILTER(?r = 0) } GROUP BY ?r
----
0.0E0^double 2
-0.0E0^double 1

@query
SELECT DISTINCT ?z { ?t :d ?d BIND(xsd:double(?d) * 0 AS ?z) }
----
0.0E0^double
-0.0E0^double

@query
SELECT ?t { ?t :x ?x FILTER sameTerm(CEIL(?x), "-0.0E0"^^xsd:double) }
----
:t/2

@query
SELECT ?t { ?t :x "-0.0E0"^^xsd:double }
----

@query
SELECT ?a ?b { ?a :x ?x . ?b :x ?y FILTER(?x = -?y) }
----
:t/1 :t/1
:t/2 :t/4
:t/4 :t/2

@query
SELECT (SUM(-?x) AS ?sum) (COUNT(DISTINCT ROUND(?x)) AS ?n) { ?t :x ?x FILTER(ABS(?x) < 1) }
----
0.0E0^double 2

@query
SELECT (SUM(1e0 / xsd:double(?d)) AS ?sum) { ?t :d ?d }
----
INF^double

# A decimal's declared digits show that nothing can overflow, and a double has none.
@plan postgres
SELECT (SUM(xsd:double(?d) * 3 / xsd:double(?d)) AS ?sum) { ?t :d ?d }
----
1 SUM(

@plan postgres
SELECT (SUM(?x * 3) AS ?sum) { ?t :x ?x }
----
0 SUM(

@query
SELECT ?t (xsd:integer(?d) AS ?i) (xsd:string(-xsd:double(?d)) AS ?text) (xsd:integer(?s) AS ?j) (xsd:double(?s) AS ?y) { ?t :d ?d ; :s ?s }
----
:t/1 0 "-0" 7 7.0E0^double
:t/2 -2 "2.75" - 1.0E2^double
:t/3 4 "-4.5" - -
:t/4 2 "-2" - -

@query
SELECT (SUBSTR(?s, STRLEN(?s) - 1) AS ?end) (SUBSTR(?s, 0, STRLEN(?s) - 2) AS ?start) (STRBEFORE(?s, "b") AS ?before)
  (STRAFTER(?s, "l") AS ?after) (REPLACE(?s, "[a-e]+", "#") AS ?marked) { ?t :s ?s FILTER REGEX(?s, "^(k|a)[^0-9]*$", "i") }
----
"in" "Kel" "" "vin" "K#lvin"
"%c" "a_" "a_" "" "#_#%#"

@query
SELECT ?t { ?t :s ?s FILTER(CONTAINS(?s, "_") || STRENDS(?s, "%") || REGEX(?s, "el.*_n")) }
----
:t/4

@plan postgres
SELECT ?t { ?t :s ?s FILTER REGEX(?s, "^(k|a)[^0-9]*$", "i") }
----
1 ~

# Which characters are digits depends on the version of Unicode.
@plan postgres
SELECT ?t { ?t :s ?s FILTER REGEX(?s, "\\d") }
----
0 ~

@sql postgres
INSERT INTO t VALUES (5, '-0', 0, E'ab\ncd'), (6, 1, 0, E'ab\rcd'), (7, 1, 0, E'\u212Aß');

@query postgres
SELECT ?t (1 / ?x AS ?y) { ?t :s ?s ; :x ?x FILTER(REGEX(?s, "ab.*cd", "s") && !REGEX(?s, "ab.*cd|^c|b$")) }
----
:t/5 INF^double
:t/6 1.0E0^double

@query postgres
SELECT ?t { ?t :s ?s FILTER(REGEX(?s, "^k", "i") && CONTAINS(UCASE(?s), "SS")) }
----
:t/7
