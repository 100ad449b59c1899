# Rules, chains and transitivity.
@sql
CREATE TABLE part (id INTEGER PRIMARY KEY, whole INTEGER, price INTEGER, maker INTEGER);
INSERT INTO part VALUES (1, NULL, 90, 5), (2, 1, 30, NULL), (3, 2, 4, NULL), (4, 5, 8, NULL), (5, 4, NULL, NULL);
@obda
mappingId part
target :p{id} :in :p{whole} ; :price {price} ; :by :m{maker} . :m{maker} :in :country .
source SELECT id, whole, price, maker FROM part
@ontology
:in a owl:TransitiveProperty ; owl:inverseOf :has ; rdfs:subPropertyOf :near ; rdfs:range :Whole .
:by owl:propertyChainAxiom (:in :by) .
:self a owl:ReflexiveProperty .
@query
SELECT ?y { :p3 :in ?y }
----
:p1
:p2
@query
SELECT ?x { ?x :near ?x }
----
:p4
:p5
@query
SELECT ?y { :p1 :has ?y }
----
:p2
:p3
@query
SELECT ?x { ?x :by :m5 }
----
:p1
:p2
:p3
@query
SELECT ?p ?o { :p3 ?p ?o FILTER(?p != :near) }
----
:by :m5
:in :p1
:in :p2
:price 4
:self :p3
@query
SELECT ?x { ?x :self ?x FILTER(!STRSTARTS(STR(?x), 'http://x/p')) }
----
:country
:m5

# Transitivity adds nothing to a range.
@plan
SELECT ?x { ?x a :Whole }
----
0 RECURSIVE

# The ontology applies to what a rule concludes, and rules may come in any order.
@ontology
:Cheap rdfs:subClassOf :Offer .
:x a swrl:Variable . :v a swrl:Variable . :t a swrl:Variable .
[] a swrl:Imp ;
    swrl:body ([ swrl:builtin swrlb:lessThan ; swrl:arguments (:t 20) ]
        [ swrl:builtin swrlb:multiply ; swrl:arguments (:t :v 2) ]
        [ swrl:propertyPredicate :price ; swrl:argument1 :x ; swrl:argument2 :v ]) ;
    swrl:head ([ swrl:classPredicate :Cheap ; swrl:argument1 :x ]) .
[] a swrl:Imp ; rdfs:label "odd" ;
    swrl:body ([ swrl:propertyPredicate :price ; swrl:argument1 :x ; swrl:argument2 :v ]
        [ swrl:builtin swrlb:mod ; swrl:arguments (1 :v 2) ]) ;
    swrl:head ([ swrl:classPredicate :Odd ; swrl:argument1 :x ]) .
@rules
rules = [
    "INSERT { ?w a :Mixed } WHERE { ?x a :Mixed ; :in ?w }",
    "INSERT { ?x a :Mixed } WHERE { ?x a :Offer FILTER NOT EXISTS { ?x :in/:in ?x } }",
    "INSERT { ?w :count ?n } WHERE { SELECT ?w (COUNT(*) AS ?n) { ?x :in+ ?w } GROUP BY ?w }",
    "INSERT { ?v :isPriceOf ?x } WHERE { ?x :price ?v }",
]
@query
SELECT ?x { ?x a :Offer }
----
:p3
:p4
@query
SELECT ?x { ?x a :Mixed }
----
:p1
:p2
:p3
@query
SELECT ?w { ?w :count 2 }
----
:p1
:p4
:p5

# A literal is never a subject.
@query
ASK { ?v :isPriceOf ?x }
----
false
@refused
SELECT ?x { ?x a :Odd }
----
the SWRL rule `odd`
swrlb:mod

@rules
INSERT { ?x :peer ?y } WHERE { ?x :in ?a . ?a :peer ?b . ?y :in ?b }
@refused
ASK {}
----
rules:1
is recursive
:peer
@rules
INSERT { ?x a :Top } WHERE { ?x :price [] FILTER NOT EXISTS { ?x :in [ a :Top ] } }
@refused
ASK {}
----
recursive through more than triple patterns
@rules
INSERT { ?x :has [] } WHERE { ?x :price ?v }
@refused
ASK {}
----
blank node
@rules
INSERT { ?x ?p 1 } WHERE { ?x :price ?p }
@refused
ASK {}
----
variable
@rules
rules = ["DELETE { ?x :price ?v } WHERE { ?x :price ?v }"]
@refused
ASK {}
----
must be `INSERT
