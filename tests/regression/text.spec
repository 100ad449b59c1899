# A query compares code points under any collation. A mapping's SQL keeps the database's meaning.

@sql sqlite
CREATE TABLE word (id INTEGER PRIMARY KEY, form TEXT COLLATE NOCASE);
@sql postgres
CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
CREATE TABLE word (id INTEGER PRIMARY KEY, form TEXT COLLATE caseless);
@sql mysql
CREATE TABLE word (id INTEGER PRIMARY KEY, form VARCHAR(20) COLLATE utf8mb4_general_ci);
@sql
INSERT INTO word VALUES (1, 'oak'), (2, 'Oak'), (3, 'oak '), (4, 'Yew'), (5, 'o%k'), (6, '𝄞');

@obda
target :w{id} :form {form} ; :english {form}@en .
source SELECT * FROM word

target :w{id} a :Yew ; :welsh "ywen"@cy ; :english "yew"@EN .
source SELECT id FROM word WHERE form = 'YEW'

@query
SELECT ?w { ?w :form ?f FILTER(?f = "oak") }
----
:w1

@query
SELECT ?w { ?w a :Yew }
----
:w4

@query
SELECT (COUNT(*) AS ?pairs) (COUNT(DISTINCT ?f) AS ?forms) { ?a :form ?f . ?b :form ?f }
----
6 6

@query ordered
SELECT ?f (COUNT(*) AS ?n) { ?w :form ?f } GROUP BY ?f ORDER BY ?f
----
"Oak" 1
"Yew" 1
"o%k" 1
"oak" 1
"oak " 1
"𝄞" 1

@query
SELECT ?w { ?w :form ?f FILTER(STRSTARTS(?f, "o%") || STRLEN(?f) = 1 || ?f = "' OR ''='") }
----
:w5
:w6

@query
SELECT ?a ?b { :w4 :english ?a ; :english|:welsh ?b FILTER(LANG(?a) = LANG(?b) && STR(?a) < STR(?b)) }
----
"Yew"@en "yew"@en
