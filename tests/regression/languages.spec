# Language tags that come from a column.
@sql
CREATE TABLE label (id INTEGER PRIMARY KEY, thing INTEGER, tag CHAR(6), name VARCHAR(20));
INSERT INTO label VALUES (1, 1, 'en', 'fork'), (2, 1, 'EN', 'fork'), (3, 1, 'de-CH', 'Gabel'),
    (4, 2, 'de', 'Gabel'), (5, 2, '', 'plain'), (6, 2, NULL, 'lost'), (7, 2, 'en_USA', 'lost'), (8, 3, 'fr', NULL);
@obda
mappingId labels
target :t{thing} :name {name}@{tag} ; :title "No. {thing}"@{tag} .
source SELECT * FROM label

mappingId fixed
target :fixed :word {name}@{tag} ; :is :t{thing} .
source SELECT thing, name, 'DE' AS tag FROM label WHERE id = 3
# A malformed tag fails a query that returns it, reads it or passes it on.
@refused
SELECT ?n { ?t :name ?n }
----
mapping `labels`
en_usa
terms.invalid_iri
@refused
SELECT ?t { ?t :name ?n FILTER(LANG(?n) = "en") }
----
en_usa
@refused
SELECT (UCASE(?n) AS ?u) { ?t :name ?n }
----
en_usa
@refused
CONSTRUCT WHERE { ?t :title ?n }
----
en_usa
@query ordered
SELECT ?n { :t1 :name ?n } ORDER BY DESC(STR(?n))
----
"fork"@en
"Gabel"@de-ch
@query
SELECT (COUNT(*) AS ?c) { ?t :name ?n }
----
5
@findings
error: mapping `labels` gives language tags that are not valid
  = note: for example "en_usa"
@set terms.invalid_iri
skip
@query
SELECT ?t ?n (LANG(?n) AS ?l) { ?t :name ?n }
----
:t1 "fork"@en "en"
:t1 "Gabel"@de-ch "de-ch"
:t2 "Gabel"@de "de"
:t2 "plain" ""
@query
SELECT ?n { ?t :title ?n FILTER(LANG(?n) = "en" || LANG(?n) = "fr") }
----
"No. 1"@en
"No. 3"@fr
@query
SELECT ?n { ?t :name ?n FILTER(LANGMATCHES(LANG(?n), "DE")) }
----
"Gabel"@de-ch
"Gabel"@de
@query
SELECT (COUNT(*) AS ?c) (COUNT(DISTINCT STR(?n)) AS ?d) { ?t :name ?n FILTER(LANGMATCHES(LANG(?n), "*")) }
----
3 2
@query
SELECT ?t { { ?t :name "Gabel"@de-CH } UNION { ?t :name "plain" } UNION { ?t :name "fork" } }
----
:t1
:t2
@query
SELECT ?t (DATATYPE(?n) = rdf:langString AS ?tagged) { ?t :name ?n . :fixed :word ?n }
----
:t2 true
@query
SELECT ?t ?n { ?t :title [] OPTIONAL { ?t :name ?n FILTER(LANG(?n) = "en") } FILTER(?t != :t1) }
----
:t2 -
:t2 -
:t3 -
@plan
SELECT * { ?t :name ?n . ?n :title ?m }
----
0 statements
# A literal is never taken for an IRI that has a canonical one.
@obda
target :t{thing} :name {name}@{tag} . :c{thing} obda:isCanonicalIRIOf :t{thing} .
source SELECT * FROM label WHERE id = 4
@query
SELECT * { ?t :name ?n }
----
:c2 "Gabel"@de
@r2rml
:m rr:logicalTable [ rr:sqlQuery "SELECT * FROM label WHERE id = 3" ] ; rr:subject :s ;
    rr:predicateObjectMap [ rr:predicate :name ; rr:objectMap
        [ rr:column "name" ; <http://w3id.org/rml/languageMap> [ <http://w3id.org/rml/reference> "tag" ] ],
        [ rr:template "{id}" ; <http://semweb.mmlab.be/ns/rml#languageMap> [ rr:constant "IT" ] ] ] .
@query
SELECT ?n { :s :name ?n }
----
"Gabel"@de-ch
"3"@it
