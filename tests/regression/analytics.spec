# LATERAL, MEDIAN, PERCENTILE and GROUP_CONCAT.
@sql
CREATE TABLE shop (id INTEGER PRIMARY KEY, budget INTEGER);
INSERT INTO shop VALUES (1, 25), (2, 100), (3, NULL);
CREATE TABLE sale (id INTEGER PRIMARY KEY, shop INTEGER NOT NULL, total INTEGER, weight DOUBLE PRECISION, price DECIMAL(6, 2));
INSERT INTO sale VALUES (1, 1, 10, 1.5, 0.10), (2, 1, 40, 2.5, 0.25), (3, 1, 20, 8, NULL), (4, 1, 10, NULL, NULL),
    (5, 2, 7, NULL, NULL), (6, 2, NULL, NULL, NULL);
@obda
mappingId shops
target :shop{id} a :Shop ; :budget {budget} .
source SELECT * FROM shop

mappingId sales
target :sale{id} :at :shop{shop} ; :total {total} ; :weight {weight} ; :price {price} .
source SELECT * FROM sale
@query
SELECT ?s ?t { ?s a :Shop LATERAL { SELECT ?s ?t { [] :at ?s ; :total ?t } ORDER BY DESC(?t) LIMIT 2 } }
----
:shop1 40
:shop1 20
:shop2 7
@plan
SELECT ?s ?t { ?s a :Shop LATERAL { SELECT ?s ?t { [] :at ?s ; :total ?t } ORDER BY DESC(?t) LIMIT 2 } }
----
1 statements
1 ROW_NUMBER
# A variable that the subquery does not select is its own.
@query
SELECT ?s ?t { ?s a :Shop LATERAL { SELECT ?t { [] :at ?s ; :total ?t } ORDER BY DESC(?t) LIMIT 1 } }
----
:shop1 40
:shop2 40
:shop3 40
@query
SELECT ?s ?t { ?s :budget ?b LATERAL { SELECT ?b ?t { [] :total ?t FILTER (?t <= ?b) } ORDER BY DESC(?t) LIMIT 1 } }
----
:shop1 20
:shop2 40
@query
SELECT ?s ?t { ?s a :Shop LATERAL { OPTIONAL { SELECT ?s ?t { [] :at ?s ; :total ?t } ORDER BY ?t OFFSET 2 LIMIT 1 } } }
----
:shop1 20
:shop2 -
:shop3 -
@query
SELECT ?s (MEDIAN(?t) AS ?m) (MEDIAN(DISTINCT ?t) AS ?d) (PERCENTILE(?t, 0.9) AS ?p) (PERCENTILE(?t, 0) AS ?low) (percentile(?t, 1) AS ?high)
{ [] :at ?s ; :total ?t } GROUP BY ?s
----
:shop1 15^decimal 20^decimal 34^decimal 10^decimal 40^decimal
:shop2 7^decimal 7^decimal 7^decimal 7^decimal 7^decimal
@query
SELECT (MEDIAN(?w) AS ?m) (PERCENTILE(?w, 0.75) AS ?p) { [] :weight ?w }
----
2.5E0^double 5.25E0^double
@query
SELECT (<http://jena.apache.org/ARQ/function/aggregate#median>(?p) AS ?m) (MEDIAN(STR(?p)) AS ?text) { [] :price ?p }
----
0.175^decimal -
# As for AVG, one unbound value leaves the result unbound.
@query
SELECT ?s (MEDIAN(?t) AS ?m) { ?x :at ?s OPTIONAL { ?x :total ?t } } GROUP BY ?s
----
:shop1 15^decimal
:shop2 -
@query
SELECT (MEDIAN(?t) AS ?m) { [] :total ?t FILTER (?t > 99) }
----
-
@query
SELECT (MEDIAN(?v) AS ?m) { VALUES ?v { 10 2.5 3e0 1 } }
----
2.75E0^double
@refused
SELECT (PERCENTILE(?t, 90) AS ?p) { [] :total ?t }
----
from 0 to 1
@query
SELECT (MEDIAN(?v) AS ?m) { VALUES ?v { 1 2 3e0 } }
----
2.0E0^double
@query
SELECT (PERCENTILE(COALESCE(?w, 0), 0.25) AS ?p) { ?x :at [] OPTIONAL { ?x :weight ?w } }
----
0.0E0^double
# The outer variables reach into a nested EXISTS or LATERAL.
@query
SELECT ?x { VALUES ?x { 1 2 } FILTER EXISTS { BIND (?x AS ?y) FILTER EXISTS { BIND (?y AS ?z) FILTER (?z = 1) } } }
----
1
@query
SELECT ?x ?z { VALUES ?x { 1 2 } LATERAL { BIND (?x AS ?y) LATERAL { BIND (?y AS ?z) } } }
----
1 1
2 2
@refused
SELECT * { ?s a :Shop LATERAL { BIND (STRUUID() AS ?u) } }
----
inside LATERAL
# SQLite would build the text in our process, uncounted.
@plan sqlite
SELECT (GROUP_CONCAT(STR(?t)) AS ?all) { [] :total ?t }
----
0 group_concat
@plan postgres
SELECT (GROUP_CONCAT(STR(?t); SEPARATOR = "-----------------------------------------------------------------------------------------------------------------------------------------------------------------------------------------------------------------------------------------------------------------") AS ?all) { [] :total ?t }
----
0 ---
