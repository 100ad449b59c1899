//! A lake table's declared key is checked against its data.

use std::sync::Arc;

use ontolake::arrow::array::{ArrayRef, Int64Array};

use super::obda;
use crate::support::engine::{Engine, refusal};
use crate::support::lake::write_parquet;
use crate::support::write;

#[test]
fn a_key_is_checked_in_each_version_of_the_files() {
    let folder = tempfile::tempdir().unwrap();
    let add = |name: &str, ids: &[Option<i64>]| {
        let ids: ArrayRef = Arc::new(Int64Array::from(ids.to_vec()));
        write_parquet(
            &folder.path().join("t").join(name),
            vec![("id", ids.clone()), ("size", ids)],
            10,
        );
    };
    add("a", &[Some(1), Some(2), None, None]);
    write(&folder, "m.obda", &obda(&[(":t/{id} a :T; :size {size}", "SELECT * FROM t")]));
    let project = "[sources.lake]\nmappings = 'm.obda'\ntables.t = { path = 't', key = 'id' }";
    let engine = Engine::open(&folder, project).unwrap();
    let count = "SELECT (COUNT(*) AS ?n) { ?t a :T }";
    let look_up = |id| format!("SELECT (COUNT(*) AS ?n) {{ <http://x/t/{id}> a :T }}");
    assert_eq!(engine.lines(count).unwrap(), ["2"]);

    add("b", &[Some(3), Some(2)]);
    assert_eq!(engine.lines(&look_up(3)).unwrap(), ["1"]);
    for query in [&look_up(2), count, count] {
        refusal(engine.lines(query), ["table `t`", "`key` id", "several rows have `2`"]).unwrap();
    }
    // The optimiser drops this table from the plan, since its key allows one match at most.
    let unread =
        "SELECT ?t { VALUES ?t { <http://x/t/2> <http://x/t/3> } OPTIONAL { ?t :size ?size } }";
    refusal(engine.lines(unread), ["several rows have `2`"]).unwrap();
    refusal(engine.lines("ASK { ?t :size 1, 2 }"), ["several rows have `2`"]).unwrap();
    add("b", &[Some(3)]);
    assert_eq!(engine.lines(count).unwrap(), ["3"]);
}
