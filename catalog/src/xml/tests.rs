//! Each production of RDF/XML's grammar, in the forms that XML allows.

use oxrdf::Dataset;
use oxrdf::dataset::CanonicalizationAlgorithm;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};

use super::*;
use crate::limits::Limits;
use crate::rdf::{self, RDF};
use crate::text::decode;

/// What stands within `rdf:RDF`, and the same graph in Turtle.
const PRODUCTIONS: &[(&str, &str)] = &[
    ("", ""),
    (
        "<rdf:Description rdf:about='a'><e:p>Ærø &amp; 東京 &lt;'\"&gt; ]]&gt;</e:p><e:p/><e:p> </e:p></rdf:Description>",
        r#"<a> e:p "Ærø & 東京 <'\"> ]]>", "", " " ."#,
    ),
    (
        "<e:C rdf:ID='a' e:p='x&#9;y&#10;z \"' rdf:type='D'/><e:C rdf:about=''/><e:C/>",
        r#"<#a> a e:C, <D> ; e:p "x\ty\nz \"" . <> a e:C . [] a e:C ."#,
    ),
    (
        "<e:C rdf:nodeID='n'><e:p rdf:nodeID='m'/></e:C><e:D rdf:nodeID='m'><e:p rdf:nodeID='n'/></e:D>",
        "_:n a e:C ; e:p _:m . _:m a e:D ; e:p _:n .",
    ),
    (
        "<e:C rdf:about='a'><e:p.q-r> <e:D rdf:about='b'><e:p><rdf:Description e:q='1'/></e:p></e:D> </e:p.q-r></e:C>",
        "<a> a e:C ; e:p.q-r <b> . <b> a e:D ; e:p [ e:q '1' ] .",
    ),
    (
        "<rdf:Description rdf:about='a' xml:lang='EN-gb' e:p='1'><e:p>2</e:p><e:p xml:lang=''>3</e:p>
         <e:p xml:lang='de' e:q='4'/><e:p rdf:datatype='t'>5</e:p><e:p rdf:datatype='t'/><e:p/></rdf:Description>",
        "<a> e:p '1'@en-gb, '2'@en-gb, '3', [ e:q '4'@de ], '5'^^<t>, ''^^<t>, ''@en-gb .",
    ),
    (
        "<e:C rdf:about='a' xml:base='http://b/c/d#f'><e:p xml:base='../e/' rdf:resource='f'/>
         <e:p rdf:resource=''/><e:p rdf:resource='?q=1&amp;r=é'/><e:p><e:D rdf:ID='i'/></e:p></e:C><e:D rdf:ID='i'/>",
        "<http://b/c/a> a e:C ; e:p <http://b/e/f>, <http://b/c/d>, <http://b/c/d?q=1&r=é>, <http://b/c/d#i> .
         <http://b/c/d#i> a e:D . <#i> a e:D .",
    ),
    (
        "<e:C><e:p rdf:resource='b' e:q='1' rdf:type='D'/><e:p rdf:type='E'/></e:C>",
        "[] a e:C ; e:p <b>, [ a <E> ] . <b> e:q '1' ; a <D> .",
    ),
    (
        "<e:C><e:p rdf:parseType='Resource'><e:q>1</e:q><rdf:li>2</rdf:li></e:p><e:p rdf:parseType='Resource'/></e:C>",
        "[] a e:C ; e:p [ e:q '1' ; rdf:_1 '2' ], [] .",
    ),
    (
        "<e:C><e:p rdf:parseType='Collection'><rdf:Description rdf:about='a'/> <e:D><e:q>1</e:q></e:D></e:p>
         <e:q rdf:parseType='Collection'/></e:C>",
        "[] a e:C ; e:p (<a> [ a e:D ; e:q '1' ]) ; e:q () .",
    ),
    (
        "<rdf:Seq rdf:_7='a'><rdf:li>b</rdf:li><rdf:_9>c</rdf:_9><rdf:li><rdf:Bag><rdf:li>d</rdf:li></rdf:Bag></rdf:li></rdf:Seq>",
        "[] a rdf:Seq ; rdf:_7 'a' ; rdf:_1 'b' ; rdf:_9 'c' ; rdf:_2 [ a rdf:Bag ; rdf:_1 'd' ] .",
    ),
    (
        "<rdf:Description rdf:about='a'><e:p rdf:ID='s'>1</e:p></rdf:Description>",
        "<a> e:p '1' . <#s> a rdf:Statement ; rdf:subject <a> ; rdf:predicate e:p ; rdf:object '1' .",
    ),
    (
        "<e:C about='a' type='D' xml:space='default' xmlish='1'><e:p resource='b'/><e:q parseType='Collection'/></e:C>",
        "<a> a e:C, <D> ; e:p <b> ; e:q () .",
    ),
    (
        "<e:C><e:p rdf:parseType='Literal'/><e:q rdf:parseType='Other'>a &gt; <b z='\"' a='1'/></e:q></e:C>",
        r#"[] a e:C ; e:p ''^^rdf:XMLLiteral ; e:q 'a &gt; <b a="1" z="&quot;"></b>'^^rdf:XMLLiteral ."#,
    ),
];

fn graph(bytes: impl Into<Vec<u8>>) -> Result<Vec<String>, Diagnostic> {
    let file = decode("f", bytes.into(), Limits::DEFAULT)?;
    let mut graph = Dataset::from_iter(rdf::parse(&file, Some("http://x/d/f"))?.quads);
    graph.canonicalize(CanonicalizationAlgorithm::Unstable);
    let mut quads: Vec<String> = graph.iter().map(|quad| quad.to_string()).collect();
    quads.sort();
    Ok(quads)
}

fn rdf_xml(body: &str) -> String {
    format!("<rdf:RDF xmlns:rdf='{RDF}' xmlns:e='http://e/'>{body}</rdf:RDF>")
}

fn turtle(text: &str) -> Result<Vec<String>, Diagnostic> {
    Ok(graph(format!("PREFIX rdf: <{RDF}> PREFIX e: <http://e/> {text}")).unwrap())
}

/// Writes a tree again, with each choice that XML leaves open made at random.
struct Writer {
    random: StdRng,
    /// For `rdf:` and for `e:`.
    prefixes: [&'static str; 2],
    is_ascii: bool,
    entities: Vec<String>,
}

impl Writer {
    fn pick(&mut self, choices: &[&'static str]) -> &'static str {
        choices.choose(&mut self.random).unwrap()
    }

    fn space(&mut self) -> &'static str {
        self.pick(&[" ", "\n", "\t", "\r\n  "])
    }

    fn any_space(&mut self) -> &'static str {
        if self.random.random() { self.space() } else { "" }
    }

    fn remark(&mut self) -> &'static str {
        self.pick(&["", "", "<!-- <!ENTITY a '> ]> \" -->", "<?note <a> ' ?>"])
    }

    fn name(&self, namespace: Option<&str>, name: &str) -> String {
        match namespace {
            None => name.to_owned(),
            Some(NS_XML_URI) => format!("xml:{name}"),
            Some(iri) => format!("{}:{name}", self.prefixes[usize::from(iri != RDF)]),
        }
    }

    /// A reference to a new entity, which may be made of another one that is declared before or after it.
    fn entity(&mut self, text: &str) -> String {
        let (head, tail) = text.split_at(self.random.random_range(0..text.len()));
        let head = if head.is_empty() { String::new() } else { self.entity(head) };
        let (name, quote) = (format!("n.{}", self.entities.len()), self.pick(&["'", "\""]));
        let (a, b, c) = (self.space(), self.space(), self.any_space());
        let declaration = format!("<!ENTITY{a}{name}{b}{quote}{head}{tail}{quote}{c}>");
        let at = self.random.random_range(0..=self.entities.len());
        self.entities.insert(at, declaration);
        format!("&{name};")
    }

    fn escaped(&mut self, text: &str, in_attribute: bool) -> String {
        let plain = text.find(|c: char| !c.is_ascii_alphanumeric() && !":/.#-".contains(c));
        let (head, tail) = text.split_at(plain.unwrap_or(text.len()).min(9));
        let mut written = match !head.is_empty() && self.random.random() {
            true => self.entity(head),
            false => head.to_owned(),
        };
        for c in tail.chars() {
            let is_writable = c.is_ascii() || !self.is_ascii;
            written += &match (self.random.random_range(0..8), c) {
                (0, _) if !in_attribute && is_writable => {
                    format!("<![CDATA[{c}]]>{}", self.remark())
                }
                (1, _) => format!("&#{};", u32::from(c)),
                (2.., ' ') if in_attribute => self.pick(&[" ", "\t", "\n", "\r\n"]).to_owned(),
                (2.., '&') => "&amp;".to_owned(),
                (2.., '\'') => "&apos;".to_owned(),
                _ if is_writable && !"&<>'\"\t\n".contains(c) => c.to_string(),
                _ => format!("&#x{:X};", u32::from(c)),
            };
        }
        written
    }

    fn element(&mut self, node: Node, in_literal: bool) -> String {
        let name = self.name(node.tag_name().namespace(), node.tag_name().name());
        let mut attributes: Vec<(String, &str)> = node
            .attributes()
            .map(|it| (self.name(it.namespace(), it.name()), it.value()))
            .collect();
        if node.parent_element().is_none() {
            let names = self.prefixes.map(|prefix| format!("xmlns:{prefix}"));
            attributes.extend(names.into_iter().zip([RDF, "http://e/"]));
        }
        attributes.shuffle(&mut self.random);
        let mut text = format!("<{name}");
        for (name, value) in attributes {
            let (a, b, c) = (self.space(), self.any_space(), self.any_space());
            let (quote, value) = (self.pick(&["'", "\""]), self.escaped(value, true));
            text += &format!("{a}{name}{b}={c}{quote}{value}{quote}");
        }
        if !node.has_children() && self.random.random() {
            return text + self.any_space() + "/>";
        }
        text = text + self.any_space() + ">";
        // Comments are part of an XML literal.
        let parse_type = node.attribute((RDF, "parseType"));
        let in_literal = in_literal || matches!(parse_type, Some("Literal" | "Other"));
        for child in node.children() {
            text += &match child.text().filter(|_| child.is_text()) {
                Some(content) if in_literal => content.replace('>', "&#62;"),
                Some(content) => self.escaped(content, false) + self.remark(),
                None if in_literal => self.element(child, true),
                None => self.element(child, false) + self.remark() + self.any_space(),
            };
        }
        format!("{text}</{name}{}>", self.any_space())
    }
}

fn varied(plain: &str, seed: u64) -> Vec<u8> {
    let mut random = StdRng::seed_from_u64(seed);
    let encodings = ["UTF-8", "utf-16", "UTF-16BE", "ISO-8859-1", "Shift_JIS", "GB18030"];
    let encoding = *encodings.choose(&mut random).unwrap();
    let prefixes = *[["rdf", "e"], ["e", "rdf"], ["r.d-f", "_1"]].choose(&mut random).unwrap();
    let is_ascii = matches!(encoding, "ISO-8859-1" | "Shift_JIS");
    let mut writer = Writer { random, prefixes, is_ascii, entities: Vec::new() };
    let root = writer.element(Document::parse(plain).unwrap().root_element(), false);
    let [a, b, c] = [(); 3].map(|()| writer.space());
    let [d, e, f] = [(); 3].map(|()| writer.remark());
    let (quote, entities) = (writer.pick(&["'", "\""]), writer.entities.join(c));
    let external = writer.pick(&["", "SYSTEM 'no[such>file'", "PUBLIC \"-//A//B\" 'none.dtd'"]);
    let text = format!(
        "<?xml{a}version={quote}1.0{quote}{b}encoding = {quote}{encoding}{quote}?>{d}\
         <!DOCTYPE{a}rdf:RDF {external} [{e}{entities}]{b}>{f}{root}{d}\n"
    );
    let units = || "\u{feff}".encode_utf16().chain(text.encode_utf16());
    match encoding {
        "UTF-8" => [writer.pick(&["", "\u{feff}"]), &text].concat().into(),
        "utf-16" => units().flat_map(u16::to_le_bytes).collect(),
        "UTF-16BE" => units().skip(1).flat_map(u16::to_be_bytes).collect(),
        _ => encoding_rs::Encoding::for_label(encoding.as_bytes()).unwrap().encode(&text).0.into(),
    }
}

#[test]
fn each_production_gives_its_graph_in_any_spelling() {
    for (body, expected) in PRODUCTIONS {
        let (plain, expected) = (rdf_xml(body), turtle(expected));
        assert_eq!(graph(plain.as_str()), expected, "{plain}");
        for seed in 0..60 {
            let bytes = varied(&plain, seed);
            assert_eq!(graph(&bytes[..]), expected, "seed {seed}: {}", bytes.escape_ascii());
        }
    }
}

#[test]
fn bytes_are_read_in_the_declared_encoding() {
    let document = |encoding: &str, bytes: &[u8]| {
        let text =
            format!("<?xml version='1.0' encoding='{encoding}'?>\n{}", rdf_xml("<e:C e:p='|'/>"));
        let (before, after) = text.split_once('|').unwrap();
        graph([before.as_bytes(), bytes, after.as_bytes()].concat())
    };
    for (encoding, bytes, text) in [
        ("iso-8859-1", &b"\xe6\xc3\xa9"[..], "æÃ©"),
        ("windows-1251", b"\xe6", "ж"),
        ("Shift_JIS", b"\x93\x8c", "東"),
        ("UTF-16", b"\xc3\xa9", "é"),
        ("Cp850", b"a", "a"),
    ] {
        assert_eq!(document(encoding, bytes), turtle(&format!("[] a e:C ; e:p '{text}' .")));
    }
    assert!(document("Cp850", b"\x82").unwrap_err().message.contains("unknown encoding `Cp850`"));
    assert!(
        document("Shift_JIS", b"\x93").unwrap_err().message.contains("Shift_JIS text on line 2")
    );
}

#[test]
fn the_doctype_is_applied() {
    let text = format!(
        r#"<!DOCTYPE e:C [
            <!ELEMENT e:C ((e:p | e:q)*, e:r?)> <!NOTATION n SYSTEM "a>b">
            <!ENTITY % more "<!ENTITY a 'first'>"> %more; <!ENTITY a "second">
            <!ENTITY % far SYSTEM "none.dtd"> %far; <!ENTITY unused SYSTEM "none.xml">
            <!ENTITY markup "<e:q e:r='&a;'/>"> <!ENTITY less "&#38;#60;'&#34;">
            <!ATTLIST e:C xmlns:e CDATA #FIXED "http://e/" xmlns:rdf CDATA "{RDF}">
            <!ATTLIST e:p xml:lang (en | de) 'de' rdf:ID ID #IMPLIED>
        ]><e:C rdf:about="s">&markup;<!-- <e:p> --><e:p>&less;<![CDATA[<e:p>]]></e:p><e:p xml:lang="en">&a;</e:p></e:C>"#
    );
    let expected = r#"<s> a e:C ; e:q [ e:r "first" ] ; e:p "<'\"<e:p>"@de, "first"@en ."#;
    assert_eq!(graph(text), turtle(expected));
}

#[test]
fn an_xml_literal_is_canonical() {
    let body = "<e:C><e:p rdf:parseType='Literal' xmlns='x:d'><e:a xml:lang='en' e:b='1' c='2'
        ><!--n--><e:a><b><c xmlns=''/></b></e:a><?p q?></e:a><![CDATA[<]]></e:p></e:C>";
    let literal = r#"<e:a xmlns:e="http://e/" c="2" e:b="1" xml:lang="en"><!--n--><e:a><b xmlns="x:d"><c xmlns=""></c></b></e:a><?p q?></e:a>&lt;"#;
    assert_eq!(
        graph(rdf_xml(body)),
        turtle(&format!("[] a e:C ; e:p '{literal}'^^rdf:XMLLiteral ."))
    );
}

#[test]
fn nesting_has_no_limit() {
    let body = ["<e:C><e:p>".repeat(5000), "</e:p></e:C>".repeat(5000)].concat();
    let document = rdf::parse(&SourceFile::new("f", rdf_xml(&body)), None).unwrap();
    assert_eq!(document.quads.len(), 10_000);
}

#[test]
fn entities_keep_to_their_limit_in_any_order_of_declaration() {
    let large = format!("<!ENTITY c '{}'>", "x".repeat(100));
    let [many, parameters] = ["&c;", "%c;"].map(|reference| reference.repeat(20));
    for (declarations, body) in [
        (format!("<!ENTITY a '&b;'><!ENTITY b '{many}'>{large}"), "<e:C e:p='&a;'/>".to_owned()),
        (large.clone(), format!("<e:C e:p='{many}'/>")),
        (format!("{large}<!ATTLIST e:C e:p CDATA '&c;'>"), "<e:C/>".repeat(20)),
        (format!("<!ENTITY % c '{}'>{parameters}", " ".repeat(100)), String::new()),
    ] {
        let text = format!("<!DOCTYPE r [{declarations}]>{}", rdf_xml(&body));
        assert!(graph(text.as_str()).is_ok(), "{text}");
        let file = decode("f", text.into(), Limits { entities: 1000, ..Limits::DEFAULT }).unwrap();
        assert!(rdf::parse(&file, None).unwrap_err().message.contains("limits.entities"));
    }
}

#[test]
fn mistakes_have_a_place_and_a_cause() {
    let prolog =
        "<?xml version='1.0'?>\n<!DOCTYPE r [\n<!ENTITY far SYSTEM 'f'>\n<!ENTITY self '&self;'>]>";
    for (body, place, cause) in [
        ("<e:C></e:D>", (5, 6), "expected 'e:C' tag"),
        ("<e:C e:p='&far;'/>", (5, 11), "unknown entity reference 'far'"),
        ("<e:C e:p='&self;'/>", (2, 1), "loop"),
        ("<e:C rdf:about='a b'/>", (5, 17), "<a b> is not a valid IRI"),
        ("<e:C xml:lang='a_b' e:p=''/>", (5, 21), "`a_b` is not a language tag"),
        ("<e:C rdf:about='a' rdf:nodeID='n'/>", (5, 20), "`rdf:nodeID` cannot stand here"),
        ("<e:C><e:p rdf:about='a'/></e:C>", (5, 11), "`rdf:about` cannot stand here"),
        ("<rdf:li/>", (5, 1), "`rdf:li` cannot stand here"),
        ("<C/>", (5, 1), "`C` has no namespace"),
        ("<e:C>text</e:C>", (5, 6), "can hold no text"),
        ("<e:C><e:p><e:D/><e:D/></e:p></e:C>", (5, 17), "only one node"),
        ("<e:C rdf:ID='a'/><e:C rdf:ID='a'/>", (5, 23), "twice"),
    ] {
        let error = graph(format!("{prolog}{}", rdf_xml(&format!("\n{body}")))).unwrap_err();
        assert!(error.message.contains(cause), "{error}");
        assert_eq!(error.span.unwrap().position(), place, "{body}");
    }
    let error = graph("<!DOCTYPE r [\n <!ENTITY a b>]><r/>").unwrap_err();
    assert_eq!(error.span.unwrap().position(), (2, 2));
}
