//! How many tables the Berlin benchmark's queries read, against its hand-written SQL.

use crate::support::answer::{Literals, XSD};
use crate::support::engine::Engine;
use crate::support::workload::{BSBM_INSTANCES, Workload, tables_read};
use crate::support::{Report, read, say, shared};

/// Queries that must read more tables than their SQL, and how many. `docs/performance.md` says why.
const MORE: &[(usize, usize)] = &[(2, 4)];

pub fn with_constants(template: &str) -> String {
    let instances = [
        ("ProductXYZ", "dataFromProducer/Product8"),
        ("OfferXYZ", "dataFromVendor/Offer1"),
        ("ReviewXYZ", "dataFromRatingSite/Review1"),
        ("ProductType", "ProductType5"),
        ("ProductFeature1", "ProductFeature3"),
        ("ProductFeature2", "ProductFeature4"),
        ("ProductFeature3", "ProductFeature16"),
    ];
    let instances = instances.map(|(name, path)| (name, format!("<{BSBM_INSTANCES}{path}>")));
    let date = format!("\"2008-01-01T00:00:00\"^^<{XSD}dateTime>");
    let values = [("currentDate", &*date), ("word1", "man"), ("x", "10"), ("y", "1500")];
    let constants = instances.into_iter().chain(values.map(|(name, value)| (name, value.into())));
    constants
        .fold(template.to_owned(), |text, (name, value)| text.replace(&format!("%{name}%"), &value))
}

#[test]
#[ignore = "needs the corpus and PostgreSQL"]
fn explore_queries_read_no_more_tables_than_an_expert_would() {
    let (workload, root) = (Workload::bsbm(), shared("corpus/bsbm/queries"));
    let engine = Engine::load(workload.setup()).unwrap();
    let plain = Engine::load(workload.setup().with_planner(false, false)).unwrap();
    let mut report = Report::new("bsbm");
    for number in 1..=12 {
        let query = with_constants(&read(root.join(format!("explore/query{number}.txt"))));
        let by_hand = tables_read(
            &read(root.join(format!("explore-sql/query{number}.txt"))).replace('@', ""),
        );
        let allowed =
            MORE.iter().find(|(query, _)| *query == number).map_or(by_hand, |(_, tables)| *tables);
        let outcome = engine.statements(&query).and_then(|statements| {
            let (sql, answer) = (statements.join(";\n"), engine.query(&query)?);
            let tables = tables_read(&sql);
            say(&format!(
                "bsbm {number}: {tables} tables, {by_hand} by hand; {} rows",
                answer.rows.len()
            ));
            answer.same_as(&plain.query(&query)?, Literals::Exact)?;
            if (1..=allowed).contains(&tables) {
                Ok(())
            } else {
                Err(format!("{tables} tables in\n{sql}"))
            }
        });
        report.record(&number.to_string(), outcome);
    }
    report.finish(12);
}
