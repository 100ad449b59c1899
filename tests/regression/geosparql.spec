# GeoSPARQL over WKT in text columns and over columns of numbers.
# The first part has the coordinates and the questions of Annex C of GeoSPARQL 1.1.
@sql
CREATE TABLE site (name VARCHAR(1) PRIMARY KEY, outline VARCHAR(200) NOT NULL, lon DECIMAL(6, 3), lat DECIMAL(6, 3));
INSERT INTO site VALUES ('A', 'POLYGON((-83.6 34.1,-83.2 34.1,-83.2 34.5,-83.6 34.5,-83.6 34.1))', -83.4, 34.3),
    ('B', 'POLYGON((-83.6 34.1,-83.4 34.1,-83.4 34.3,-83.6 34.3,-83.6 34.1))', -83.5, 34.2),
    ('C', 'POLYGON((-83.2 34.3,-83.0 34.3,-83.0 34.5,-83.2 34.5,-83.2 34.3))', -83.1, 34.4),
    ('D', 'POLYGON((-83.3 34.0,-83.1 34.0,-83.1 34.2,-83.3 34.2,-83.3 34.0))', -83.2, 34.1),
    ('E', 'LINESTRING(-83.4 34.0,-83.3 34.3)', NULL, NULL), ('F', 'POINT(-83.4 34.4)', NULL, NULL);
@ontology
:exact rdfs:subPropertyOf <http://www.opengis.net/ont/geosparql#hasDefaultGeometry> .
@obda
mappingId sites
target :{name} :exact :exact/{name} . :exact/{name} geo:asWKT {outline}^^geo:wktLiteral .
source SELECT * FROM site

mappingId centres
target :{name} :centre :centre/{name} . :centre/{name} geo:asWKT "POINT({lon} {lat})"^^geo:wktLiteral .
source SELECT * FROM site WHERE lon IS NOT NULL
@query
SELECT ?f { :A :exact/geo:asWKT ?a . ?f :exact/geo:asWKT ?g FILTER(geof:sfContains(?a, ?g) && !sameTerm(?f, :A)) }
----
:B
:F
@query
SELECT ?f { ?f :centre/geo:asWKT ?g
  FILTER(geof:sfWithin(?g, "<http://www.opengis.net/def/crs/OGC/1.3/CRS84> POLYGON((-83.4 34.0,-83.1 34.0,-83.1 34.2,-83.4 34.2,-83.4 34.0))"^^geo:wktLiteral)) }
----
:D
@query
SELECT ?f { :A :exact/geo:asWKT ?a . :D :exact/geo:asWKT ?d . ?f :exact/geo:asWKT ?g
  FILTER(geof:sfTouches(?g, geof:union(?a, ?d))) }
----
:C
@query
SELECT ?f { :C :exact/geo:asWKT ?c . ?f :exact/geo:asWKT ?g FILTER(?f != :C) }
ORDER BY geof:distance(?c, ?g, uom:metre) LIMIT 3
----
:A
:D
:E
@query
SELECT (geof:minX(?g) AS ?a) (geof:minY(?g) AS ?b) (geof:minZ(?g) AS ?c) (geof:maxX(?g) AS ?d) (geof:maxY(?g) AS ?e) (geof:maxZ(?g) AS ?f)
{ BIND("Polygon Z((-83.4 34.0 0, -83.1 34.0 1, -83.1 34.2 1, -83.4 34.2 1, -83.4 34.0 0))"^^geo:wktLiteral AS ?g) }
----
-8.34E1^double 3.4E1^double 0.0E0^double -8.31E1^double 3.42E1^double 1.0E0^double
# The annex also lists E here. But E is a line, and by the standard's table only shapes of one
# dimension overlap. E crosses A.
@query
SELECT ?f { ?f geo:sfOverlaps :A }
----
:D
:exact/D
@query
SELECT ?f { ?f geo:sfCrosses :A }
----
:E
:exact/E
# A database without shapes gets a box on its columns of numbers.
@plan
SELECT ?g { ?f :centre/geo:asWKT ?g FILTER(geof:distance(?g, "POINT(-83.2 34.1)"^^geo:wktLiteral, uom:metre) < 500) }
----
1 statements
1 34.09
@query
SELECT (geof:aggBoundingBox(?g) AS ?box) (geof:numGeometries(geof:aggUnion(?g)) AS ?n) (geof:sfEquals(geof:aggConvexHull(?g), geof:convexHull(geof:aggUnion(?g))) AS ?same)
{ ?f :centre/geo:asWKT ?g }
----
"POLYGON((-83.5 34.1,-83.1 34.1,-83.1 34.4,-83.5 34.4,-83.5 34.1))"^^<http://www.opengis.net/ont/geosparql#wktLiteral> 4 true
@query
SELECT (geof:asWKT(geof:centroid(?j)) AS ?c) (DATATYPE(geof:envelope(?j)) AS ?t) (geof:getSRID(?j) AS ?s) (geof:geometryType(?j) AS ?k)
{ BIND('{"type": "LineString", "coordinates": [[0, 0], [2, 4]]}'^^geo:geoJSONLiteral AS ?j) }
----
"POINT(1 2)"^^<http://www.opengis.net/ont/geosparql#wktLiteral> http://www.opengis.net/ont/geosparql#geoJSONLiteral http://www.opengis.net/def/crs/OGC/1.3/CRS84^anyURI http://www.opengis.net/ont/sf#LineString^anyURI
@refused
SELECT (geof:metricArea("<gml:Point/>"^^geo:gmlLiteral) AS ?a) {}
----
gmlLiteral
@refused
SELECT (geof:distance(?g, ?g, uom:furlong) AS ?d) { [] geo:asWKT ?g }
----
furlong
@refused
SELECT (geof:distance(?g, ?g) AS ?d) { [] geo:asWKT ?g }
----
3 arguments
uom:metre
# A malformed shape, or one in a system that is not known, fails only its own row.
@sql
CREATE TABLE note (id INTEGER PRIMARY KEY, wkt VARCHAR(200));
INSERT INTO note VALUES (1, 'POINT(1 2)'), (2, 'POINT(1'), (3, 'north of the mill'), (4, ''), (5, NULL),
    (6, '<http://www.opengis.net/def/crs/EPSG/0/4326> POINT(2 1)'), (7, '<http://www.opengis.net/def/crs/EPSG/0/999999> POINT(1 2)'),
    (8, '<http://www.opengis.net/def/crs/EPSG/0/3857> POINT(111319 222684)'), (9, 'POLYGON((0 0,2 2,2 0,0 2,0 0))');
@obda
mappingId notes
target :n{id} :at {wkt}^^geo:wktLiteral ; :text {wkt} .
source SELECT * FROM note
@query
SELECT ?n (geof:sfIntersects(?g, "POLYGON((0.5 1.5,1.5 1.5,1.5 2.5,0.5 2.5,0.5 1.5))"^^geo:wktLiteral) AS ?v) { ?n :at ?g }
----
:n1 true
:n2 -
:n3 -
:n4 false
:n6 true
:n7 -
:n8 true
:n9 -
@query
SELECT (geof:isEmpty(?t) AS ?a) (geof:isEmpty(STRDT(?t, geo:wktLiteral)) AS ?b) { :n1 :text ?t }
----
- false
@query
SELECT (geof:aggUnion(?g) AS ?all) { ?n :at ?g }
----
-
