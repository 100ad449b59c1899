# A variable of several types. The mapping and the first two queries follow the running example
# of Xiao et al., "The Virtual Knowledge Graph System Ontop" (ISWC 2020), section 3.

@sql
CREATE TABLE t1 (x VARCHAR(9) PRIMARY KEY, y INTEGER NOT NULL);
CREATE TABLE t2 (x VARCHAR(9) PRIMARY KEY, y DECIMAL(6,2) NOT NULL);
CREATE TABLE t3 (x VARCHAR(9) PRIMARY KEY, y VARCHAR(9) NOT NULL);
CREATE TABLE t4 (x VARCHAR(9) PRIMARY KEY, y INTEGER NOT NULL);
INSERT INTO t1 VALUES ('1', 3), ('2', 10), ('3', 1);
INSERT INTO t2 VALUES ('2', 2.5), ('4', 0.25);
INSERT INTO t3 VALUES ('3', '2');
INSERT INTO t4 VALUES ('2', 100), ('3', 200);

@obda
target :b{x} :p {y} .
source SELECT * FROM t1

target :b{x} :p {y} .
source SELECT * FROM t2

target :b{x} :p {y} .
source SELECT * FROM t3

target :b{x} :q {y} .
source SELECT * FROM t4

@query
SELECT ?s { ?x :p ?n . ?x :q ?m BIND(?n + ?m AS ?s) FILTER(BOUND(?s)) }
----
110
102.5^decimal
201

# One string leaves its group's sum unbound, and one decimal makes it a decimal.
@query
SELECT ?x (SUM(?n) AS ?s) { ?x :p ?n } GROUP BY ?x
----
:b1 3
:b2 12.5^decimal
:b3 -
:b4 0.25^decimal

@query ordered
SELECT ?o { ?s ?p ?o FILTER(?o < 4) } ORDER BY ?o
----
0.25^decimal
1
2.5^decimal
3

@query
SELECT (MIN(?n) AS ?least) (MAX(?n) AS ?most) (AVG(?n) AS ?mean) { :b2 :p ?n }
----
2.5^decimal 10 6.25^decimal
