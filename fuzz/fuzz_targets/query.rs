//! A query, with the regular expressions and lexical forms in it, as far as optimised IQ.
#![no_main]

use std::sync::LazyLock;

use ontolake_catalog::diagnostic::SourceFile;
use ontolake_catalog::rdf;
use ontolake_sparql::{Compiler, Inputs, Options, syntax};

static COMPILER: LazyLock<Compiler> = LazyLock::new(|| {
    let facts = SourceFile::new("facts", "<x:a> <x:p> <x:b>, 1, 'é'@en . <x:g> { <x:b> a <x:C> }");
    let inputs = Inputs { facts: rdf::parse(&facts, None).unwrap().quads, ..Inputs::default() };
    let options = Options { prefixes: vec![(String::new(), "x:".into())], ..Options::default() };
    Compiler::new(inputs, options).unwrap().0
});

libfuzzer_sys::fuzz_target!(|text: &str| {
    _ = (syntax::is_sparql(text), syntax::parameters(text));
    _ = COMPILER.compile(&SourceFile::new("query", text), Some("x:")).map_err(|it| it.to_string());
});
