# The SQL and the names that mappings hold.

@sql sqlite postgres
CREATE TABLE "Order Line" ("Id" INTEGER PRIMARY KEY, "select" VARCHAR(20), "unit count" INTEGER);
INSERT INTO "Order Line" VALUES (1, 'rope', 3), (2, NULL, 0);
@sql mysql
CREATE TABLE `Order Line` (`Id` INTEGER PRIMARY KEY, `select` VARCHAR(20), `unit count` INTEGER);
INSERT INTO `Order Line` VALUES (1, 'rope', 3), (2, NULL, 0);
@sql
CREATE TABLE item (name VARCHAR(20), price INTEGER, packs INTEGER);
INSERT INTO item VALUES ('rope', 12, 4), ('rope', 12, 4), (NULL, 5, 0);

@r2rml
:Lines rr:logicalTable [ rr:tableName '"Order Line"' ] ;
  rr:subjectMap [ rr:template 'http://x/line{"Id"}' ; rr:graph :orders ] ;
  rr:predicateObjectMap [ rr:predicate :units ; rr:objectMap [ rr:column '"unit count"' ] ; rr:graph :stock ] .

# A predicate-object map's graph adds to the subject's, and neither is the default graph.
@query
SELECT ?g ?n { { GRAPH ?g { :line1 :units ?n } } UNION { ?s ?p ?n } }
----
:orders 3
:stock 3

@r2rml
:Lines rr:logicalTable [ rr:sqlQuery '''SELECT "Id", "select" FROM "Order Line"; -- all of them''' ] ;
  rr:subjectMap [ rr:template 'http://x/line{"Id"}' ] ;
  rr:predicateObjectMap [ rr:predicate :item ; rr:objectMap [
    rr:parentTriplesMap :Items ; rr:joinCondition [ rr:child '"select"' ; rr:parent "name" ] ] ] .
:Items rr:logicalTable [ rr:sqlQuery """SELECT name, max(price) AS top FROM item GROUP BY name -- dearest
  ;""" ] ;
  rr:subjectMap [ rr:template "http://x/price{top}" ] .

# NULL joins with nothing.
@query
SELECT * { ?a :item ?b }
----
:line1 :price12

@obda
target :{name} :sold {times} .
source WITH tally AS (SELECT name, count(*) AS times FROM item GROUP BY name)
  SELECT name, times FROM tally

target :{name} :shout {loud} .
source SELECT name, upper(name) AS loud FROM item WHERE name LIKE 'r%'

target :{name} :even true .
source SELECT name, price / packs AS share FROM item WHERE packs <> 0 AND price % packs = 0

@query
SELECT ?p (STR(?o) AS ?text) { :rope ?p ?o }
----
:sold "2"
:shout "ROPE"
:even "true"

@obda
target :{name} shop:price {price} ; :packs {pakcs} .
source SELECT * FROM item

@refused
ASK {}
----
`shop:`
did you mean `packs`
