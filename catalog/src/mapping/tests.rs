//! Tests the readers of R2RML and `.obda`.

use super::*;

fn obda(body: &str) -> Mappings {
    let text =
        format!("[PrefixDeclaration]\n: x:\n\n[MappingDeclaration] @collection [[\n{body}\n]]\n");
    parse(&SourceFile::new("m.obda", text))
}

fn r2rml(body: &str) -> Mappings {
    let text = format!("PREFIX rr: <http://www.w3.org/ns/r2rml#> PREFIX : <x:>\n{body}");
    parse(&SourceFile::new("m.ttl", text))
}

fn show(term: &TermSpec) -> String {
    let (kind, parts) = match term {
        TermSpec::Constant(term) => return term.to_string().replace(crate::rdf::XSD, ""),
        TermSpec::Built(kind, parts) => (kind, parts),
    };
    let part = |part: &Part| match part {
        Part::Text(text) => text.clone(),
        Part::Raw(column) => format!("[{}]", column.name),
        Part::Encoded(column) => format!("[%{}]", column.name),
    };
    let text: String = parts.iter().map(part).collect();
    match kind {
        Kind::Iri => format!("<{text}>"),
        Kind::BlankNode => format!("_:{text}"),
        Kind::Natural => text,
        Kind::Typed(datatype) => {
            format!("{text}^{}", datatype.as_str().replace(crate::rdf::XSD, ""))
        }
        Kind::Tagged(tag) => format!("{text}@{tag}"),
        Kind::TaggedByColumn => format!("@{text}"),
    }
}

fn quads(mappings: &Mappings) -> Vec<String> {
    assert!(mappings.mistakes.is_empty(), "{}", mappings.mistakes);
    let quads = mappings.entries.iter().flat_map(|entry| &entry.quads);
    let terms = quads.map(|q| [&q.subject, &q.predicate, &q.object].into_iter().chain(&q.graph));
    terms.map(|terms| terms.map(show).collect::<Vec<_>>().join(" ")).collect()
}

#[test]
fn each_form_of_object() {
    for (object, expected) in [
        (":a/{b}-{\"C d\"}", "<x:a/[%b]-[%\"C d\"]>"),
        (":a\\.", "<x:a.>"),
        (":Patient.name.{a}.given", "<x:Patient.name.[%a].given>"),
        (":a..b.c", "<x:a..b.c>"),
        ("{a}@{b}", "@[b][a]"),
        ("\"No. {a}\"@{\"B\"}", "@[\"B\"]No. [a]"),
        ("<{u}>", "<[u]>"),
        ("_:n{a}", "_:n[%a]"),
        ("{unit price}", "[unit price]"),
        ("{a}^^xsd:int", "[a]^int"),
        ("{a}@en-GB", "[a]@en-gb"),
        (r#""\\{\u00e9 {\"N\"}""#, "{é [\"N\"]^string"),
        ("-1.50", "\"-1.50\"^^<decimal>"),
        ("TRUE", "\"true\"^^<boolean>"),
    ] {
        let mappings = obda(&format!("mappingId m\ntarget :s :p {object}.\nsource SELECT 1"));
        assert_eq!(quads(&mappings), [format!("<x:s> <x:p> {expected}")]);
    }
}

#[test]
fn entries_span_lines_and_come_in_any_order() {
    let mappings = obda(
        "source SELECT 1\ntarget :s :p :a, :b;\n; note\n  :q :c; .\n  GRAPH :g { :s :p :d . }\n  \n\
         mappingId m\ntarget :s :p :e .\nsource SELECT a,\ntarget\n\n  FROM t",
    );
    let expected =
        ["<x:p> <x:a>", "<x:p> <x:b>", "<x:q> <x:c>", "<x:p> <x:d> <x:g>", "<x:p> <x:e>"];
    assert_eq!(quads(&mappings), expected.map(|rest| format!("<x:s> {rest}")));
    assert_eq!(mappings.entries[1].table.text, "SELECT a,\ntarget\n\n  FROM t");
}

#[test]
fn obda_mistakes_come_together() {
    let mappings = obda(
        "mappingId a\ntarget {id} a :A .\nsource S\n\nmappingId b\ntarget :s rfds:p 1 .\nsource S",
    );
    let expected = "\
error: expected a subject, found `{id}`
 --> m.obda:6:8
  |
6 | target {id} a :A .
  |        ^^^^ a column that holds an IRI is written `<{column}>`
  |
  = note: in mapping `a`

error: the prefix `rfds:` is not declared
  --> m.obda:10:11
   |
10 | target :s rfds:p 1 .
   |           ^^^^^ did you mean `rdfs`?
   |
   = note: in mapping `b`";
    assert_eq!(mappings.mistakes.to_string(), expected);
}

#[test]
fn a_target_cut_anywhere_gives_mistakes_or_quads() {
    let target = r#"GRAPH <g/{é}> { _:é{a} a :é\é ; :p "é\u00e9{b}"@en , {c}^^xsd:int , 1e3 . }"#;
    for (end, _) in target.char_indices() {
        let mappings = obda(&format!("mappingId m\ntarget {}\nsource S", &target[..end]));
        assert!(!mappings.mistakes.is_empty(), "{}", &target[..end]);
    }
}

#[test]
fn graphs_add_up_and_term_types_have_defaults() {
    let mappings = r2rml(
        ":m rr:logicalTable [rr:tableName 't']; rr:subjectMap [rr:column 's'; rr:graph rr:defaultGraph];
           rr:predicateObjectMap [rr:predicate :p; rr:graph :g; rr:objectMap [rr:template 'a{b}']],
             [rr:predicate :q; rr:objectMap [rr:template 'a{b}'; rr:language 'EN'], [rr:parentTriplesMap :m]] .",
    );
    let expected = ["<x:p> <a[%b]>", "<x:p> <a[%b]> <x:g>", "<x:q> a[b]@en", "<x:q> <[s]>"];
    assert_eq!(quads(&mappings), expected.map(|rest| format!("<[s]> {rest}")));
}

#[test]
fn r2rml_mistakes_name_their_line() {
    for (object, message) in [
        ("rr:column 'a'; rr:template 'b'", "may have only one"),
        ("rr:column 'a'; <http://w3id.org/rml/languageMap> []", "language map has no `rr:column`"),
        ("rr:colum 'a'", "no property `rr:colum`"),
        ("rr:column 'a'; rr:language 'english'", "not a language tag"),
        ("rr:column 'a'; rr:termType rr:IRI; rr:datatype :d", "only a literal"),
        ("rr:template '{a'", "never closed"),
        ("rr:parentTriplesMap :none", "no triples map :none"),
    ] {
        let mappings = r2rml(&format!(
            ":m rr:logicalTable [rr:tableName 't']; rr:subject :s; rr:predicateObjectMap [\n\
             rr:predicate :p; rr:objectMap [\n{object}\n]\n] ."
        ));
        let mistake = &mappings.mistakes.0[0];
        assert!(mistake.message.contains(message), "{mistake}");
        assert_eq!(mistake.span.as_ref().unwrap().position().0, 4, "{mistake}");
    }
}
