//! Tests the reasoning about templates against the texts that their sample values spell.

use std::collections::HashMap;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::*;
use crate::iq::Vars;
use crate::testing::interpret::{Row, holds, value};
use crate::testing::pick;
use crate::testing::values::samples;

/// Makes the random parts of an IRI or a string, as a mapping would give them.
fn random_parts(random: &mut StdRng, vars: &mut Vars, in_iri: bool) -> Vec<Part> {
    use Type::*;
    let mut parts = vec![Part::Text("x:/".into())];
    for _ in 0..random.random_range(0..3) {
        let ty = pick(random, &[Int, Int, Int, Text, Text, Decimal, Double, Bool, Date, Timestamp]);
        let encoded = in_iri && (!needs_encoding(ty) || random.random_ratio(5, 6));
        let spelling = if encoded { Spelling::Encoded } else { Spelling::Raw };
        parts.push(Part::Placeholder(vars.fresh(ty).into(), spelling));
        let between = ["", "", "", "-", "-", "/", ".", "1", "a", "%20", "%", "1-", ".1"];
        parts.push(Part::Text(pick(random, &between).into()));
    }
    tidy(parts)
}

/// Each row of sample values, with the text that the parts spell for it.
fn instances(parts: &[Part]) -> Vec<(Row, Value)> {
    let (text, mut rows) = (spelled(parts), vec![Row::new()]);
    for var in text.vars() {
        let with = |row: &Row, value| row.clone().into_iter().chain([(var, value)]).collect();
        let values = samples(var.ty);
        rows = rows.iter().flat_map(|row| values.iter().map(|v| with(row, v.clone()))).collect();
    }
    rows.into_iter().map(|row| (value(&text, &row), row)).map(|(text, row)| (row, text)).collect()
}

fn term(parts: &[Part], in_iri: bool) -> Term {
    let kind = if in_iri { Kind::Iri } else { Kind::typed(xsd::STRING) };
    Term::new(Some(kind), make_injective(parts.to_vec()))
}

#[test]
fn an_injective_template_spells_the_same_and_its_text_fixes_its_placeholders() {
    let random = &mut StdRng::seed_from_u64(1);
    for in_iri in [true, false].into_iter().cycle().take(600) {
        let parts = random_parts(random, &mut Vars::default(), in_iri);
        let (term, mut seen) = (term(&parts, in_iri), HashMap::new());
        let lexical = term.lexical();
        for (row, text) in instances(&parts) {
            assert_eq!(value(&lexical, &row), text, "{parts:?}");
            let placeholders: Vec<Value> =
                term.placeholders().map(|placeholder| value(placeholder, &row)).collect();
            assert_eq!(
                *seen.entry(text).or_insert(placeholders.clone()),
                placeholders,
                "{parts:?}"
            );
        }
    }
}

#[test]
fn two_templates_are_the_same_where_their_texts_are() {
    let random = &mut StdRng::seed_from_u64(2);
    let mut met = 0;
    for in_iri in [true, true, false].into_iter().cycle().take(1200) {
        let vars = &mut Vars::default();
        let [a, b] = [(); 2].map(|()| random_parts(random, vars, in_iri));
        let condition = same(&term(&a, in_iri), &term(&b, in_iri));
        let others = instances(&b);
        let by_text: HashMap<&Value, &(Row, Value)> = others.iter().map(|o| (&o.1, o)).collect();
        for (at, (row, text)) in instances(&a).into_iter().enumerate() {
            let any = (at % 8 == 0).then(|| &others[random.random_range(0..others.len())]);
            for (other_row, other_text) in by_text.get(&text).copied().into_iter().chain(any) {
                let both = row.clone().into_iter().chain(other_row.clone()).collect();
                let expected = Value::Bool(text == *other_text);
                assert_eq!(value(&condition, &both), expected, "{a:?}\n{b:?}\n{both:?}");
                met += usize::from(text == *other_text);
            }
        }
    }
    assert!(met > 300, "{met}");
}

#[test]
fn a_constant_matches_the_rows_that_spell_it() {
    let random = &mut StdRng::seed_from_u64(3);
    for in_iri in [true, true, false].into_iter().cycle().take(600) {
        let parts = random_parts(random, &mut Vars::default(), in_iri);
        let (term, all) = (term(&parts, in_iri), instances(&parts));
        let wanted = pick(random, &all).1;
        let kind = term.kind.as_ref().unwrap().as_ref();
        let condition = same(&term, &Term::spelled_constant((kind, wanted.as_str().unwrap())));
        let simplified = crate::iq::condition::condition(&condition, &Default::default());
        for (row, text) in all {
            let found = [&condition, &simplified].map(|each| holds(each, &row));
            assert_eq!(found, [text == wanted; 2], "{parts:?}\n{wanted} in {row:?}");
        }
    }
}

/// Parses an IRI template in which `#` is an integer and `$` a text.
fn template(text: &str, vars: &mut Vars) -> Term {
    let part = |c: char| match c {
        '#' => Part::Placeholder(vars.fresh(Type::Int).into(), Spelling::Encoded),
        '$' => Part::Placeholder(vars.fresh(Type::Text).into(), Spelling::Encoded),
        _ => Part::Text(c.to_string().into()),
    };
    term(&text.chars().map(part).collect::<Vec<_>>(), true)
}

#[test]
fn templates_are_compared_on_columns_where_that_is_sound() {
    for (a, b, expected) in [
        ("x:/a/#", "x:/b/#", "false"),
        ("x:/$", "x:/$/$", "false"),
        ("x:/#", "x:/007", "false"),
        ("x:/#", "x:/7", "same(?0, 7)"),
        ("x:/$", "x:/a%20b", "same(?0, 'a b')"),
        ("x:/#.University#", "x:/#.University#", "and(same(?0, ?2), same(?1, ?3))"),
        ("x:/#/$", "x:/#/#", "and(same(?0, ?2), same(?1, spell(?3)))"),
        ("x:/$-$", "x:/$-$", "same(concat(?0, '-', ?1), concat(?2, '-', ?3))"),
    ] {
        let vars = &mut Vars::default();
        assert_eq!(same(&template(a, vars), &template(b, vars)).to_string(), expected, "{a} {b}");
    }
}
