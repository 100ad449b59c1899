# A statement gives the same rows each time that a connection runs it.
@sql
CREATE TABLE a (s INTEGER NOT NULL, o INTEGER NOT NULL);
CREATE TABLE b (s INTEGER NOT NULL, o INTEGER NOT NULL);
INSERT INTO a VALUES (1, 2), (2, 1), (3, 4);
INSERT INTO b VALUES (4, 5), (6, 6);

@obda
target :n{s} :r :n{o} .
source SELECT * FROM a

target :n{s} :r :n{o} ; :p :n{o} .
source SELECT * FROM b

# MariaDB makes a semi join of this EXISTS over a UNION, after which a prepared statement is broken.
@repeated
SELECT DISTINCT ?y { ?x :r ?y { ?y :r ?x } UNION { ?y :p ?z } }
----
:n1
:n2
:n4
:n6

@repeated
SELECT DISTINCT ?y ?z { ?x :r ?y { ?y :r ?x } UNION { ?y :p ?z } }
----
:n1 -
:n2 -
:n4 :n5
:n6 -
:n6 :n6
