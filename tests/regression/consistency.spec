# What `validate --data` finds. Each kind of axiom has rows that keep it, and one that breaks it.
@sql
CREATE TABLE person (id INTEGER PRIMARY KEY, kind VARCHAR(10), boss INTEGER, age INTEGER, page VARCHAR(30));
CREATE TABLE badge (no INTEGER PRIMARY KEY, holder INTEGER, age DECIMAL(5, 1));
INSERT INTO person VALUES (1, 'cook', 2, 40, 'http://x/a'), (2, 'cook', 1, -1, 'http://x/a b'), (3, 'guest', 3, 9, NULL);
INSERT INTO badge VALUES (7, 1, 40.0), (8, 3, 10.0), (9, 1, NULL);
@obda
mappingId cooks
target :p{id} a :Cook .
source SELECT id FROM person WHERE kind = 'cook'

mappingId guests
target :p{id} a :Guest .
source SELECT id FROM person WHERE kind = 'guest'

mappingId people
target :p{id} :boss :p{boss} ; :age {age} .
source SELECT id, boss, age FROM person

mappingId badges
target :p{holder} :badge :b{no} ; :age {age} .
source SELECT no, holder, age FROM badge
@ontology
:Cook rdfs:subClassOf :Staff . :Staff owl:disjointWith :Guest .
:boss a owl:FunctionalProperty ; owl:propertyDisjointWith :badge .
:badge a owl:InverseFunctionalProperty, owl:AsymmetricProperty, owl:IrreflexiveProperty .
:age rdfs:range xsd:integer .
@findings
@ontology
:Staff owl:disjointWith :Guest . :badge rdfs:domain :Staff .
@findings
error: the data contradicts that :Guest and :Staff are disjoint
  = note: for example :p3; from mapping `badges`, mapping `guests`
@ontology
:boss a owl:IrreflexiveProperty, owl:AsymmetricProperty .
@findings
error: the data contradicts that :boss is irreflexive
  = note: for example :p3; from mapping `people`
error: the data contradicts that :boss is asymmetric
  = note: for example :p1, :p2; from mapping `people`
  = note: for example :p3, :p3; from mapping `people`
# 40 and 40.0 are one value.
@ontology
:badge a owl:FunctionalProperty . :age a owl:FunctionalProperty ; rdfs:range xsd:nonNegativeInteger .
@findings
error: the data contradicts that :badge is functional
  = note: for example :p1, :b7, :b9; from mapping `badges`
error: the data contradicts that :age is functional
  = note: for example :p3, "10"^^xsd:decimal, "9"^^xsd:integer; from mapping `badges`, mapping `people`
error: the data contradicts that :age has the range xsd:nonNegativeInteger
  = note: for example :p2, "-1"^^xsd:integer; from mapping `people`
@ontology
:chief owl:inverseOf :boss ; owl:propertyDisjointWith :boss . :p1 :chief :p3 .
:boss a owl:FunctionalProperty .
@findings
error: the data contradicts that :chief and :boss are disjoint
  = note: for example :p1, :p2; from mapping `people`
  = note: for example :p3, :p3; from mapping `people`
error: the data contradicts that :boss is functional
  = note: for example :p3, :p1, :p3; from mapping `people`, the ontology
# Only the unnamed pass would be in both classes.
@ontology
:Guest rdfs:subClassOf [ a owl:Restriction ; owl:onProperty :pass ; owl:someValuesFrom :Paper ] .
:pass rdfs:range :Plastic . :Paper owl:disjointWith :Plastic .
@findings
error: :Guest must have a value that contradicts that :Paper and :Plastic are disjoint
  = note: for example :p3; from mapping `guests`
# Linked names are one value, unless they are declared to differ.
@set reasoning.same_as
true
@ontology
:badge a owl:FunctionalProperty . :b7 owl:sameAs :b9 .
@findings
@ontology
:b7 owl:sameAs :b9 ; owl:differentFrom :b9 .
@findings
error: the data contradicts that :b7, :b9 are different
  = note: for example :b7, :b9; from the ontology
@ontology
:Guest owl:disjointWith :Tall .
@rules
INSERT { ?x a <http://x/Tall> } WHERE { ?x <http://x/age> 9 }
@findings
error: the data contradicts that :Guest and :Tall are disjoint
  = note: for example :p3; from mapping `guests`, the rule at /rules:1
@obda
mappingId pages
target :p{id} :page <{page}> .
source SELECT id, page FROM person
@findings
error: mapping `pages` gives IRIs that are not valid
  = note: for example "http://x/a b"
