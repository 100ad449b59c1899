//! The W3C entailment tests of the OWL 2 QL profile and of the RDFS regime.
//!
//! Their data is the ontology. Both regimes match variables and blank nodes with named things
//! only, so existential reasoning is off.

use super::{expected, test};
use crate::support::engine::{Engine, Setup};
use crate::support::manifest::{Manifest, local_name, quads, text_of};
use crate::support::{Report, shared};

/// Tests that must fail, each with its reason.
const EXCLUDED: [(&str, &str); 1] = [(
    "paper-sparqldl-Q1",
    "owl:Nothing is a subclass of every class under OWL (Entailment Regimes §7) and not under RDFS (§4). \
     This test and paper-sparqldl-Q1-rdfs have one query and one graph, and we answer as RDFS does.",
)];

#[test]
#[ignore = "needs the corpus"]
fn with_schema_triples() {
    let path = shared("corpus/w3c-sparql/sparql11/entailment/manifest.ttl");
    let (manifest, mut report) = (Manifest(quads(&path)), Report::new("w3c_sparql/entailment"));
    for entry in manifest.list(manifest.one(&manifest.instances("Manifest")[0], "entries")) {
        let lists = |property: &str, wanted: &str| {
            let values = manifest.all(manifest.one(entry, "action"), property).into_iter();
            let mut values =
                values.flat_map(|value| [value].into_iter().chain(manifest.list(value)));
            values.any(|value| value.is_named_node() && local_name(text_of(value)) == wanted)
        };
        let name = local_name(text_of(entry));
        if !(lists("entailmentRegime", "RDFS") || lists("EntailmentProfile", "QL"))
            || !report.wants(name)
        {
            continue;
        }
        let test = test(&manifest, entry, name.to_owned());
        let mut setup = Setup { ontology: test.data.clone(), ..Setup::default() };
        setup.set("reasoning.schema_triples", true);
        let outcome = Engine::load(setup).and_then(|engine| expected::check(&test, &engine));
        match (EXCLUDED.iter().find(|(excluded, _)| *excluded == name), outcome) {
            (None, outcome) => report.record(name, outcome),
            (Some(_), Ok(())) => report.record(name, Err("passes, but is excluded".into())),
            (Some((_, reason)), Err(_)) => println!("excluded {name}: {reason}"),
        }
    }
    report.finish(40 - EXCLUDED.len());
}
