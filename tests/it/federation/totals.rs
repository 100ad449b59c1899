//! A spreadsheet's rows of totals.

use super::sql;
use crate::support::engine::refusal;
use crate::support::write;

const ROWS: &str = "region,units,cost\nNorth,10,1.25\nSouth,20,2.50\nWest,45,0.33\n";

fn count(text: &str, setting: &str) -> Result<String, String> {
    let folder = tempfile::tempdir().unwrap();
    write(&folder, "t.csv", text);
    let settings = format!("tables.t = {{ path = 't.csv'{setting} }}");
    Ok(sql(&folder, &settings, "SELECT count(*) FROM lake.t")?.concat())
}

#[test]
fn a_last_row_with_a_label_and_sums_is_no_data() {
    for last in
        ["Total,75,4.08", "Grand Total:,75,", "Gesamt,,4.09", "ИТОГО,75,1.36", "合計,75,4.08\n,,"]
    {
        assert_eq!(count(&format!("{ROWS}{last}\n"), "").unwrap(), "3", "{last}");
    }
    assert_eq!(count("year,name,n\n2024,a,10\n2024,b,25\n2024,Total,35\n", "").unwrap(), "2");
    let german = "Nr;Ort;Betrag\n1;Ulm;1.000,50 €\n2;Hof;2,25 €\n;Summe;1.002,75 €\n";
    assert_eq!(count(german, "").unwrap(), "2");
}

#[test]
fn a_row_with_one_sign_needs_the_setting() {
    for rest in
        ["All regions,75,4.08\n", ",75,4.08\n", "Total,3,9.99\n", "Subtotal,75,4.08\nEast,1,1.00\n"]
    {
        let text = format!("{ROWS}{rest}");
        refusal(count(&text, ""), ["t.csv", "line 5", "`totals`"]).unwrap();
        let all = text.lines().count() - 1;
        assert_eq!(count(&text, ", totals = false").unwrap(), all.to_string());
        assert_eq!(count(&text, ", totals = true").unwrap(), (all - 1).to_string());
    }
}

#[test]
fn a_name_that_means_a_sum_is_never_left_out_silently() {
    refusal(count("name,id,n\nAnn,1,70\nBob,2,55\nSuma Rao,3,81\n", ""), ["line 4"]).unwrap();
}

#[test]
fn data_that_adds_up_by_chance_is_data() {
    for text in [
        "id,name\n1,a\n2,b\n3,c\n",
        "n\n1\n2\n3\n6\n",
        "product,price,recalled\nSoap,2.99,0\nBrush,1.49,0\nColgate Total,3.49,0\n",
        "firm,staff\nShell,9\nBP,5\nTotal Energies,8\n",
    ] {
        assert_eq!(count(text, "").unwrap(), (text.lines().count() - 1).to_string(), "{text}");
    }
}

#[test]
fn totals_are_noticed_at_the_top_above_notes_and_in_long_files() {
    let on_top = ROWS.replace("North", "Total,75,4.08\nNorth");
    refusal(count(&on_top, ""), ["line 2", "`totals`"]).unwrap();
    assert_eq!(count(&on_top, ", totals = true").unwrap(), "3");

    let above_notes = format!("{ROWS}All,75,4.08\nSource: our shops,,\n");
    refusal(count(&above_notes, ""), ["line 5", "`totals`"]).unwrap();

    let long = format!("item,units\n{}Net total,100001\n", "a,1\n".repeat(100_001));
    refusal(count(&long, ""), ["line 100003", "`totals`"]).unwrap();
    assert_eq!(count(&long, ", totals = true").unwrap(), "100001");
}
