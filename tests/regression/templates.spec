# An IRI is its characters, however a template arrived at them.

@sql
CREATE TABLE shelf (room VARCHAR(20) NOT NULL, code VARCHAR(20) NOT NULL, books INTEGER NOT NULL, PRIMARY KEY (room, code));
INSERT INTO shelf VALUES ('a-b', 'c', 1), ('a', 'b-c', 2), ('hall', '7', 4), ('x/y', 'é z', 8);
CREATE TABLE lamp (id INTEGER PRIMARY KEY, page VARCHAR(40));
INSERT INTO lamp VALUES (7, 'http://x/at/x/y'), (10, NULL), (9, NULL);

@obda
target :at/{room}/{code} :books {books} . :shelf/{room}-{code} :holds {books} .
source SELECT * FROM shelf

target :at/hall/{id} a :Lit ; :page <{page}> .
source SELECT * FROM lamp

# A fixed segment meets a column's value.
@query
SELECT ?s ?n { ?s a :Lit ; :books ?n }
----
:at/hall/7 4

@query
SELECT ?s ?page { { ?s :books 8 } UNION { ?s :page ?page } }
----
:at/x%2Fy/é%20z -
:at/hall/7 :at/x/y

@query
SELECT ?n { <http://x/at/x%2Fy/é%20z> :books ?n }
----
8

# Other spellings are other IRIs.
@query
ASK { { <http://x/at/x%2fy/é%20z> ?p ?o } UNION { <http://x/at/hall/07> ?p ?o } }
----
false

# `-` is not encoded, so two rows make one shelf.
@query
SELECT ?s (SUM(?n) AS ?all) { ?s :holds ?n } GROUP BY ?s HAVING (COUNT(*) > 1)
----
:shelf/a-b-c 3

@query
SELECT ?s { ?s :holds 1, 2 }
----
:shelf/a-b-c

@query ordered
SELECT ?s { ?s a :Lit } ORDER BY ?s
----
:at/hall/10
:at/hall/7
:at/hall/9

@obda
target <{room}> :books {books} .
source SELECT code AS room, books FROM shelf WHERE books > 2

@refused
SELECT ?s { ?s :books ?n }
----
terms.invalid_iri

@set terms.invalid_iri
skip

@query
SELECT ?s { ?s :books ?n }
----
http://example.com/base/7
