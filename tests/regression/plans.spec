# What is sent to the database. Each plan stands beside its rows.

@sql
CREATE TABLE growers (id INTEGER PRIMARY KEY, region INTEGER NOT NULL, name VARCHAR(20));
CREATE TABLE harvests (id INTEGER PRIMARY KEY, who INTEGER NOT NULL, crop INTEGER NOT NULL, kilos INTEGER NOT NULL,
  FOREIGN KEY (who) REFERENCES growers (id));
INSERT INTO growers VALUES (1, 10, 'Ash'), (2, 10, NULL), (3, 20, 'Cy');
INSERT INTO harvests VALUES (1, 1, 5, 30), (2, 1, 5, 2), (3, 2, 6, 40), (4, 3, 5, 50);

@obda
target :grower/{id} a :Grower ; :region :region/{region} ; :name {name} .
source SELECT * FROM growers

target :harvest/{id} :by :grower/{who} ; :kilos {kilos} ; :of :grower/{who}/{crop} . :grower/{who}/{crop} a :Field .
source SELECT * FROM harvests

@plan
SELECT ?r (SUM(?k) AS ?all) { ?h :by ?g ; :kilos ?k . ?g :region ?r FILTER(?k > 5) } GROUP BY ?r
----
1 statements
1 GROUP BY

@query
SELECT ?r (SUM(?k) AS ?all) { ?h :by ?g ; :kilos ?k . ?g :region ?r FILTER(?k > 5) } GROUP BY ?r
----
:region/10 70
:region/20 50

# A star over one table reads it once, and its key makes DISTINCT needless.
@plan
SELECT ?g ?r ?n { ?g a :Grower ; :region ?r ; :name ?n }
----
1 statements
1 growers
0 DISTINCT

@query
SELECT ?g ?r ?n { ?g a :Grower ; :region ?r ; :name ?n }
----
:grower/1 :region/10 "Ash"
:grower/3 :region/20 "Cy"

# Templates that cannot give the same IRI.
@plan
SELECT * { ?x :kilos ?k ; :name ?n }
----
0 statements

@query
SELECT * { ?x :kilos ?k ; :name ?n }
----

# The class needs DISTINCT by itself, but each harvest has exactly one such field.
@plan
SELECT ?f (COUNT(?h) AS ?n) (SUM(?k) AS ?all) { ?h :of ?f ; :kilos ?k . ?f a :Field } GROUP BY ?f
----
1 statements
1 harvests

@query
SELECT ?f (COUNT(?h) AS ?n) (SUM(?k) AS ?all) { ?h :of ?f ; :kilos ?k . ?f a :Field } GROUP BY ?f
----
:grower/1/5 2 32
:grower/2/6 1 40
:grower/3/5 1 50
