//! Runs the cases in `fixtures/<rule>.iq`, which blank lines separate:
//!
//! ```text
//! # Why the rule fires, or which precondition fails.
//! fires            or `quiet`; then `as set` where duplicates make no difference
//! <IQ>
//! ----             only after `fires`
//! <IQ after the rule has been applied once, to the outermost block>
//! ```
//!
//! The tables are those of [`schema`]. Variables that a rule makes are numbered from 100.

use super::{Context, LAST_RULES, RULES, Rule, optimize};
use crate::iq::{Block, Expr, Input, VarSet, Vars, check, parse};
use crate::testing::{interpret, schema};

struct Case {
    rule: Rule,
    set: bool,
    input: String,
    /// The expected IQ, or `None` if the rule must not fire.
    output: Option<String>,
}

fn cases(rule: &Rule) -> Vec<Case> {
    let path = format!("{}/src/optimize/fixtures/{}.iq", env!("CARGO_MANIFEST_DIR"), rule.0);
    let text = std::fs::read_to_string(&path).unwrap_or_else(|cause| panic!("{path}: {cause}"));
    let case = |paragraph: &str| {
        let mut lines = paragraph.lines().filter(|line| !line.starts_with('#'));
        let heading = lines.next().unwrap_or_default();
        let body: String = lines.flat_map(|line| [line, "\n"]).collect();
        let (input, output) = match (heading.trim_end_matches(" as set"), body.split_once("----\n"))
        {
            ("fires", Some((input, output))) => (input.into(), Some(output.into())),
            ("quiet", None) => (body, None),
            _ => panic!("{path} has a malformed case:\n{paragraph}"),
        };
        Case { rule: *rule, set: heading.ends_with(" as set"), input, output }
    };
    text.split("\n\n").map(case).collect()
}

fn all_cases() -> impl Iterator<Item = Case> {
    RULES.iter().chain(LAST_RULES).flat_map(cases)
}

fn unused_vars() -> Vars {
    let mut vars = Vars::default();
    vars.reserve(100);
    vars
}

fn is_volatile(block: &Block) -> bool {
    block.exprs().any(Expr::is_volatile) || block.children().any(is_volatile)
}

fn assert_same_rows(before: &Block, after: &Block) {
    assert_eq!(check::tree(after), Ok(()), "in\n{after}");
    for seed in (0..60).filter(|_| !is_volatile(before)) {
        let database = schema::random_database(seed);
        let [expected, found] = [before, after].map(|block| {
            let rows = interpret::rows(block, &database);
            let mut rows: Vec<String> = rows.iter().map(|row| format!("{row:?}")).collect();
            rows.sort();
            rows
        });
        assert_eq!(found, expected, "with seed {seed},\n{before}became\n{after}");
    }
}

impl Case {
    /// Parses a block, and wraps it in a DISTINCT if the case says `as set`.
    fn query(&self, text: &str) -> Block {
        let block = parse::block(text);
        if self.set { Input::Distinct(block).into() } else { block }
    }
}

#[test]
fn each_rule_has_a_case_that_fires_and_one_that_does_not() {
    for rule in RULES.iter().chain(LAST_RULES) {
        let fires: Vec<bool> = cases(rule).iter().map(|case| case.output.is_some()).collect();
        assert!(fires.contains(&true) && fires.contains(&false), "{}", rule.0);
    }
}

#[test]
fn fixtures_are_well_formed_and_print_as_written() {
    for text in all_cases().flat_map(|case| [case.input].into_iter().chain(case.output)) {
        let block = parse::block(&text);
        assert_eq!(check::tree(&block), Ok(()), "in\n{text}");
        assert_eq!(block.to_string(), text);
    }
}

#[test]
fn rules_give_what_their_fixtures_expect() {
    let mut faults = Vec::new();
    for Case { rule: (name, apply), set, input, output } in all_cases() {
        let mut block = parse::block(&input);
        let fired = apply(
            &mut block,
            &mut Context {
                vars: &mut unused_vars(),
                cancellation: &Default::default(),
                set,
                joined: VarSet::new(),
            },
        );
        if fired != output.is_some() || block.to_string() != *output.as_ref().unwrap_or(&input) {
            faults.push(format!("{name} on\n{input}gave {fired} and\n{block}"));
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn expected_outputs_have_the_rows_of_their_inputs() {
    for case in all_cases() {
        if let Some(output) = &case.output {
            assert_same_rows(&case.query(&case.input), &case.query(output));
        }
    }
}

#[test]
fn the_whole_optimiser_keeps_the_rows_of_every_fixture() {
    for case in all_cases() {
        let before = case.query(&case.input);
        let mut after = before.clone();
        optimize(&mut after, &mut unused_vars(), &Default::default());
        assert_same_rows(&before, &after);
    }
}
