# How groupings and paths are written for a database. PostgreSQL knows the tables' sizes.

@sql
CREATE TABLE shops (id INTEGER PRIMARY KEY, city VARCHAR(9) NOT NULL, parent INTEGER);
CREATE TABLE digits (d INTEGER PRIMARY KEY);
CREATE TABLE sales (id INTEGER PRIMARY KEY, shop INTEGER NOT NULL, till VARCHAR(9) NOT NULL, amount DECIMAL(8,2) NOT NULL);
INSERT INTO shops VALUES (0, 'Oslo', NULL), (1, 'Bern', 0), (2, 'Rome', 1), (3, 'Riga', 2), (4, 'Lima', NULL);
INSERT INTO digits VALUES (0), (1), (2), (3), (4), (5), (6), (7), (8), (9);
INSERT INTO sales SELECT a.d * 100 + b.d * 10 + c.d, c.d % 5,
  CASE WHEN a.d < 2 THEN 'T#07' WHEN a.d < 5 THEN 'T#7' WHEN a.d < 9 THEN 'T#12' ELSE 'T#x' END, c.d % 5 + 0.5
  FROM digits a, digits b, digits c;

@sql postgres
ANALYZE shops, sales;

@obda
target :shop/{id} :city {city} ; :parent :shop/{parent} .
source SELECT * FROM shops

target :sale/{id} :at :shop/{shop} ; :till {till} ; :amount {amount} .
source SELECT * FROM sales

# A grouping that stands twice is computed once.
@plan postgres
SELECT ?s { { SELECT ?s (SUM(?a * 2) AS ?t) { [] :at ?s ; :amount ?a } GROUP BY ?s }
  { SELECT (MAX(?u) AS ?most) { { SELECT (SUM(?b * 2) AS ?u) { [] :at ?x ; :amount ?b } GROUP BY ?x } } } FILTER(?t = ?most) }
----
1 statements
1 WITH
1 sales

@query
SELECT ?s { { SELECT ?s (SUM(?a * 2) AS ?t) { [] :at ?s ; :amount ?a } GROUP BY ?s }
  { SELECT (MAX(?u) AS ?most) { { SELECT (SUM(?b * 2) AS ?u) { [] :at ?x ; :amount ?b } GROUP BY ?x } } } FILTER(?t = ?most) }
----
:shop/4

# These two differ in a constant.
@plan postgres
SELECT ?s { { SELECT ?s (SUM(?a * 2) AS ?t) { [] :at ?s ; :amount ?a } GROUP BY ?s }
  { SELECT (MAX(?u) AS ?most) { { SELECT (SUM(?b * 3) AS ?u) { [] :at ?x ; :amount ?b } GROUP BY ?x } } } FILTER(?t = ?most) }
----
0 WITH
2 sales

# Only the groups of the one shop are computed.
@plan postgres
SELECT ?n { ?s :city "Rome" { SELECT ?s (COUNT(*) AS ?n) { [] :at ?s } GROUP BY ?s } }
----
1 EXISTS

@query
SELECT ?n { ?s :city "Rome" { SELECT ?s (COUNT(*) AS ?n) { [] :at ?s } GROUP BY ?s } }
----
200

@plan postgres
SELECT ?t { ?s :city "Rome" OPTIONAL { SELECT ?s (SUM(?a) AS ?t) { [] :at ?s ; :amount ?a } GROUP BY ?s } }
----
1 EXISTS

@query
SELECT ?t { ?s :city "Rome" OPTIONAL { SELECT ?s (SUM(?a) AS ?t) { [] :at ?s ; :amount ?a } GROUP BY ?s } }
----
500^decimal

# Every shop is wanted.
@plan postgres
SELECT ?c ?n { ?s :city ?c { SELECT ?s (COUNT(*) AS ?n) { [] :at ?s } GROUP BY ?s } }
----
0 EXISTS

# The text is read once for each of its four values, two of which give one number.
@plan postgres
SELECT ?k (COUNT(*) AS ?n) (SUM(?a) AS ?t) { [] :till ?till ; :amount ?a BIND(xsd:integer(STRAFTER(?till, "#")) AS ?k) } GROUP BY ?k
----
1 statements
2 GROUP BY

@query
SELECT ?k (COUNT(*) AS ?n) (SUM(?a) AS ?t) { [] :till ?till ; :amount ?a BIND(xsd:integer(STRAFTER(?till, "#")) AS ?k) } GROUP BY ?k
----
7 500 1250^decimal
12 400 1000^decimal
- 100 250^decimal

@query
SELECT ?k (MAX(?a) AS ?m) { [] :till ?till ; :amount ?a BIND(xsd:integer(STRAFTER(?till, "#")) AS ?k) FILTER(?k > 7) } GROUP BY ?k
----
12 4.5^decimal

# Distinct counts do not add up.
@plan postgres
SELECT ?k (COUNT(DISTINCT ?a) AS ?n) { [] :till ?till ; :amount ?a BIND(xsd:integer(STRAFTER(?till, "#")) AS ?k) } GROUP BY ?k
----
1 GROUP BY

# Without a hash join, the ends of a path from a constant are a list to test against.
@plan mysql sqlite
SELECT ?sale { ?sale :at/:parent+ <http://x/shop/1> }
----
1 statements
1 IN (

@query
SELECT (COUNT(*) AS ?n) { ?sale :at/:parent+ <http://x/shop/1> }
----
400

@plan mysql sqlite
SELECT ?sale ?top { ?sale :at/:parent+ ?top }
----
0 IN (

# A sum with a term that is no number is unbound.
@sql postgres
UPDATE sales SET amount = 'NaN' WHERE id = 0;

@query postgres
SELECT ?s (SUM(?a * (1 - ?a)) AS ?t) (SUM(xsd:double(?a)) AS ?d) { [] :at ?s ; :amount ?a FILTER(?s IN (<http://x/shop/0>, <http://x/shop/1>)) } GROUP BY ?s
----
:shop/0 - -
:shop/1 -150^decimal 3.0E2^double
