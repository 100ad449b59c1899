# Valid SPARQL that takes care to parse, and other names of functions.
@sql
CREATE TABLE sale (id INTEGER PRIMARY KEY, shop VARCHAR(9), n INTEGER);
INSERT INTO sale VALUES (1, 'north', 2), (2, 'north', 2), (3, 'north', 8), (4, 'south', 5);
@obda
target :Sale.no.{id} :Sale.shop.name {shop} ; :Sale.item.count {n}.
source SELECT * FROM sale
@ontology
:Sale.shop.name rdfs:subPropertyOf owl:topDataProperty .
@query
SELECT ?p { :Sale.no.4 ?p ?o }
----
:Sale.shop.name
:Sale.item.count
@rules
INSERT { ?s a :Sale.kind.large } WHERE { ?s :Sale.item.count ?n FILTER(?n > 5) }
@query
SELECT ?s { ?s a :Sale.kind.large.}
----
:Sale.no.3
@query
SELECT ?place (SUM(?n) AS ?all) (COUNT(*) AS ?sales) (?all / ?sales AS ?mean) (?mean > 4 AS ?high)
{ ?s :Sale.shop.name ?shop ; :Sale.item.count ?n } GROUP BY (?shop AS ?place)
----
"north" 12 3 4^decimal false
"south" 5 1 5^decimal true
@query
CONSTRUCT { ?place :busy ?flag } WHERE { ?s :Sale.shop.name ?shop }
GROUP BY (IRI(CONCAT("http://x/", ?shop)) AS ?place) (?shop) HAVING (COUNT(*) > 1) VALUES ?flag { true }
----
:north :busy true -
@query
ASK { ?s :Sale.item.count ?n } HAVING (SUM(?n) = 17) # All of them.
----
true
@query
ASK { ?s :Sale.item.count ?n } GROUP BY ?n HAVING (COUNT(?s) > 2)
----
false
@query
SELECT ?twice { { SELECT (MAX(?n) AS ?most) (?most * 2 AS ?twice) { ?s :Sale.item.count ?n } } }
----
16
@query
PREFIX agg: <http://jena.apache.org/ARQ/function/aggregate#>
SELECT ?shop (agg:var_pop(DISTINCT ?n) AS ?a) (agg:var_pop(?n) AS ?b) (agg:variance(distinct ?n + 1) AS ?c)
{ ?s :Sale.shop.name ?shop ; :Sale.item.count ?n } GROUP BY ?shop HAVING (agg:stdev_pop(DISTINCT ?n) = 3)
----
"north" 9^decimal 8^decimal 18^decimal
@query
PREFIX fn: <http://www.w3.org/2005/xpath-functions#>
SELECT (fn:concat(fn:upper-case(fn:substring(?x, 1, 2)), fn:lower-case("-A"), fn:substring(?x, 5)) AS ?a)
       (fn:string-length(?x) AS ?b) (fn:substring-before(?x, "u") AS ?c) (fn:substring-after(?x, "u") AS ?d)
       (fn:encode-for-uri(fn:replace(?x, "U", " ", "i")) AS ?e)
       (fn:compare(?x, "z") AS ?f) (fn:compare(?x, ?x) AS ?g) (fn:compare(?x, "a") AS ?h) (fn:compare(1, 2) AS ?i)
{ ?s :Sale.shop.name ?x
  FILTER(fn:starts-with(?x, "s") && fn:ends-with(?x, "h") && fn:contains(?x, "ou") && fn:matches(?x, "^S", "i"))
  FILTER(fn:not(fn:boolean("")) && fn:boolean(?x)) }
----
"SO-ah" 5 "so" "th" "so%20th" -1 0 1 -
@query
PREFIX fn: <http://www.w3.org/2005/xpath-functions#>
SELECT (fn:abs(-1) + fn:numeric-abs(-1) AS ?a) (fn:round(1.5) + fn:numeric-round(1.4) AS ?b)
       (fn:ceiling(1.1) + fn:numeric-ceil(2.1) AS ?c) (fn:floor(1.9) + fn:numeric-floor(2.9) AS ?d)
       (fn:year-from-dateTime(?t) AS ?e) (fn:month-from-dateTime(?t) AS ?f) (fn:day-from-dateTime(?t) AS ?g)
       (fn:hours-from-dateTime(?t) AS ?h) (fn:minutes-from-dateTime(?t) AS ?i) (fn:seconds-from-dateTime(?t) AS ?j)
       (fn:timezone-from-dateTime(?t) AS ?k)
{ VALUES ?t { "2001-02-03T04:05:06+07:00"^^xsd:dateTime } }
----
2 3^decimal 5^decimal 3^decimal 2001 2 3 4 5 6^decimal PT7H^dayTimeDuration
@refused
SELECT (<http://www.w3.org/2005/xpath-functions#substring>("a") AS ?x) {}
----
takes 2 or 3 arguments, not 1
@rules
INSERT { ?s a :A.b.c } WHERE { ?s :d.e.f ] }
@refused
ASK {}
----
at line 1, column 42 of the rule
