//! An ontology in any syntax and encoding, or a file of rules, as far as the compiler.
#![no_main]

use ontolake_catalog::limits::Limits;
use ontolake_catalog::{ontology, rule, text};
use ontolake_sparql::{Compiler, Inputs, Options};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(file) = text::decode("/no/such/file", bytes.to_vec(), Limits::DEFAULT) else { return };
    // An import would read this machine's files.
    if file.text.to_lowercase().contains("import") {
        return;
    }
    let mut inputs = Inputs::default();
    match rule::inserts(&file) {
        Ok(Some(rules)) => inputs.rules = rules,
        Ok(None) => match ontology::read(&[file], &[], &|_| None) {
            Ok((ontology, warnings)) => (inputs.ontology, _) = (ontology, warnings.to_string()),
            Err(error) => _ = error.to_string(),
        },
        Err(error) => _ = error.to_string(),
    }
    let mut options = Options::default();
    (options.reasoning.existential, options.reasoning.same_as) = (true, true);
    _ = Compiler::new(inputs, options).map_err(|error| error.to_string());
});
