//! An application with a `SessionContext` and a table of its own, which it joins with a graph.
//!
//! ```sh
//! cargo run --example embed
//! ```

use std::error::Error;
use std::sync::Arc;

use ontolake::arrow::array::{ArrayRef, RecordBatch, StringArray};
use ontolake::datafusion::assert_batches_eq;
use ontolake::datafusion::prelude::{JoinType, SessionContext, col};
use ontolake::{Graph, Project, Source};

const CLINIC: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/clinic/ontolake.toml");

const ABNORMAL: &str = "
    SELECT ?patient ?analyte {
        [] a :AbnormalTest, :BloodTest ; :analyte ?analyte ; :testOf [ :name ?patient ]
    }";

const MAPPING: &str = "
[PrefixDeclaration]
: http://example.org/care#

[MappingDeclaration] @collection [[
mappingId   advice
target      :{analyte} :referTo {specialist} .
source      SELECT analyte, specialist FROM referrals
]]";

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let context = SessionContext::new();
    let texts = |values: [&str; 2]| Arc::new(StringArray::from(values.to_vec())) as ArrayRef;
    let referrals = [
        ("analyte", texts(["glucose", "cholesterol"])),
        ("specialist", texts(["diabetologist", "cardiologist"])),
    ];
    context.register_batch("referrals", RecordBatch::try_from_iter(referrals)?)?;

    // The answer to SPARQL is a frame like any other.
    let graph = Graph::open(CLINIC).await?;
    let own = context.table("referrals").await?;
    let frame = graph.sparql(&context, ABNORMAL).await?;
    let frame = frame.join(own, JoinType::Inner, &["analyte"], &["analyte"], None)?;
    let frame = frame
        .select_columns(&["patient", "specialist"])?
        .distinct()?
        .sort_by(vec![col("patient")])?;
    frame.clone().show().await?;

    // The same in SQL.
    graph.register(&context).await?;
    let sql = format!(
        "SELECT DISTINCT patient, specialist FROM sparql('{ABNORMAL}') s JOIN referrals USING (analyte) ORDER BY patient"
    );
    for frame in [frame, context.sql(&sql).await?] {
        let expected = [
            "+--------------+---------------+",
            "| patient      | specialist    |",
            "+--------------+---------------+",
            "| Ines Duarte  | diabetologist |",
            "| Leila Haddad | cardiologist  |",
            "+--------------+---------------+",
        ];
        assert_batches_eq!(expected, &frame.collect().await?);
    }

    // The other way round, and without any file: the application's table as a graph.
    let table = context.table_provider("referrals").await?;
    let source = Source::lake("app").table("referrals", table).mapping("advice.obda");
    let advice = Graph::load(Project::new().source(source).text("advice.obda", MAPPING)).await?;
    let answer = advice
        .sparql(&context, "ASK { :glucose :referTo 'diabetologist' }")
        .await?
        .collect()
        .await?;
    assert_batches_eq!(
        ["+---------+", "| boolean |", "+---------+", "| true    |", "+---------+"],
        &answer
    );
    Ok(())
}

#[test]
fn it_runs() -> Result<(), Box<dyn Error>> {
    main()
}
