//! Tests the conversion and the upgrade of mappings.

use super::*;
use crate::mapping::parse;

const OBDA: &str = r#"[PrefixDeclaration]
:           http://x/

[MappingDeclaration] @collection [[
mappingId   odd things
target      :item/{id} a :Item ;
                :page <{url}> ;
                :label "a \\{\"b\"\\} {title}"@en ;
                :price {"Price"}^^xsd:decimal ;
                :{kind} "7"^^xsd:integer ;
                :maker _:m\ {maker} .
                GRAPH <http://y/{g}.> { :item/{id} :size {size} . }
source      SELECT *
            FROM item WHERE note <> 'two
 lines'
]]
"#;

fn read(text: &str) -> Mappings {
    parse(&SourceFile::new("m", text))
}

#[test]
fn every_kind_of_term_survives_both_ways() {
    let r2rml = read(OBDA).to_r2rml().unwrap();
    assert!(r2rml.contains("<urn:odd%20things>\n    a rr:TriplesMap ;"), "{r2rml}");
    let back = read(&r2rml).to_obda().unwrap();
    assert_eq!(back.split_once("\n\n").unwrap().1, OBDA.split_once("\n\n").unwrap().1);
}

#[test]
fn a_join_becomes_one_query() {
    let r2rml = r#"PREFIX rr: <http://www.w3.org/ns/r2rml#>
        <urn:a> rr:logicalTable [ rr:tableName "a" ] ; rr:subjectMap [ rr:template "{id}" ] ;
            rr:predicateObjectMap [ rr:predicate <x:p> ; rr:objectMap [ rr:parentTriplesMap <urn:b> ;
                rr:joinCondition [ rr:child "b" ; rr:parent "Id" ] ] ] .
        <urn:b> rr:logicalTable [ rr:sqlQuery 'SELECT n AS "Id" FROM b;' ] ; rr:subjectMap [ rr:template "x:{Id}" ] ."#;
    for mappings in [read(r2rml), read(&read(r2rml).to_r2rml().unwrap())] {
        let obda = mappings.to_obda().unwrap().split_whitespace().collect::<Vec<_>>().join(" ");
        let expected = r#"target <http://example.com/base/{child_id}> <x:p> <x:{parent_id}> . source SELECT child.id AS child_id, parent."Id" AS parent_id FROM a child JOIN (SELECT n AS "Id" FROM b ) parent ON child.b = parent."Id" ]]"#;
        assert!(obda.ends_with(expected), "{obda}");
    }
}

#[test]
fn version_1_loses_its_connection_and_its_qualified_columns() {
    let old = "[SourceDeclaration]\nsourceUri a\nconnectionUrl jdbc:postgresql://h/d\npassword\n\n\
        [MappingDeclaration] @collection [[\nmappingId m\ntarget <x:{a.id}> <x:p> {b.id}, {a.id} .\nsource SELECT a.id FROM a, b\n\n\
        mappingId n\ntarget <x:{id}> a <x:A> .\nsource SELECT id FROM a WHERE id > 1\n]]";
    let new = upgrade(&SourceFile::new("m", old), true).unwrap();
    assert_eq!(
        new.properties.unwrap(),
        "jdbc.name=a\njdbc.url=jdbc:postgresql://h/d\njdbc.password=\n"
    );
    for part in [
        "<x:{a_id}> <x:p> {b_id}",
        "SELECT a.id AS a_id, b.id AS b_id FROM a, b",
        "SELECT * FROM a WHERE id > 1",
    ] {
        assert!(new.mapping.contains(part), "{}", new.mapping);
    }
}
