//! Tests the values that SPARQL 1.1 §17 and XPath Functions 3.1 state, and the sort keys.

use std::cmp::Ordering;

use ontolake_catalog::op::{Comparison, Field};
use rand::SeedableRng;
use rand::rngs::StdRng;

use super::order::{KEY_END, term_key, value_key};
use super::*;
use crate::term::encode;
use crate::testing::values::random_value;

/// Encodes a term that is written as `text`, `text@tag`, `text^^xsdName` or `<iri`.
fn term(text: &str) -> String {
    match (text.rsplit_once("^^"), text.rsplit_once('@')) {
        (Some((lexical, name)), _) => format!("^http://www.w3.org/2001/XMLSchema#{name} {lexical}"),
        (_, Some((lexical, tag))) => encode(KindRef::Tagged(tag), lexical),
        _ if text.starts_with('<') => text.into(),
        _ => encode(KindRef::STRING, text),
    }
}

const STEPS: usize = ontolake_catalog::limits::Limits::DEFAULT.regex;

/// Each case is `argument | argument => result`, and `!` is an error.
#[track_caller]
fn check(function: Function, cases: &[&str]) {
    for case in cases {
        let (args, expected) = case.split_once(" => ").unwrap();
        let args: Vec<String> = args.split(" | ").map(term).collect();
        let found = function.apply(&args.iter().map(|arg| Datum::decode(arg)).collect::<Vec<_>>());
        assert_eq!(
            found.unwrap(),
            (expected != "!").then(|| term(expected)),
            "{function:?}: {case}"
        );
    }
}

#[test]
fn string_functions() {
    check(Function::StrLen, &["chat@en => 4^^integer", "é𝄞 => 2^^integer", "1^^integer => !"]);
    check(
        Function::SubStr,
        &[
            "foobar@en | 4^^integer => bar@en",
            "12345 | 1.5^^decimal | 2.6^^decimal => 234",
            "12345 | 0^^integer | 3^^integer => 12",
            "12345 | -3^^integer | 5^^integer => 1",
            "12345 | NaN^^double | 3^^integer => ",
            "12345 | -42^^integer | INF^^double => 12345",
            "12345 | -INF^^double | INF^^double => ",
        ],
    );
    check(
        Function::StrBefore,
        &["abc@en | bc => a@en", "abc@en | b@cy => !", "abc@en | z => ", "abc@en |  => @en"],
    );
    check(Function::StrAfter, &["abc@en | ab => c@en", "abc@en |  => abc@en", "abc | b@en => !"]);
    check(Function::Concat, &["foo@en | bar@en => foobar@en", "foo@en | bar => foobar"]);
    check(Function::UCase, &["straße@de => STRASSE@de"]);
    check(Function::EncodeForUri, &["Los Angeles@en => Los%20Angeles", "~bébé => ~b%C3%A9b%C3%A9"]);
    check(
        Function::LangMatches,
        &["fr-BE | FR => true^^boolean", "fry | fr => false^^boolean", " | * => false^^boolean"],
    );
    check(Function::Md5, &["abc => 900150983cd24fb0d6963f7d28e17f72", "abc@en => !"]);
    check(Function::Sha1, &["abc => a9993e364706816aba3e25717850c26c9cd0d89d"]);
}

#[test]
fn regular_expressions() {
    check(
        Function::Regex(STEPS),
        &[
            "Alice | ^ali | i => true^^boolean",
            "a\nb | a.b => false^^boolean",
            "a\nb | a.b | s => true^^boolean",
            "a\nb | ^b$ | m => true^^boolean",
            "a\n | a$ => false^^boolean",
            "helloworld | hello world | x => true^^boolean",
            "abcd | .* | q => false^^boolean",
            "e | [a-z-[aeiou]] => false^^boolean",
            "f | [a-z-[aeiou]] => true^^boolean",
            "e | [^a-c-[e]] => false^^boolean",
            "f | [^a-c-[e]] => true^^boolean",
            "a b | a[\\s]b => true^^boolean",
            "aa | (a)\\1 => true^^boolean",
            "a | ( => !",
            "a | a | z => !",
        ],
    );
    check(
        Function::Replace(STEPS),
        &[
            "abracadabra | a.*?a | * => *c*bra",
            "abracadabra | a(.) | a$1$1 => abbraccaddabbra",
            "abracadabra | .*? | $1 => !",
            "darted | ^(.*?)d(.*)$ | $1c$2 => carted",
            "abab@en | B | Z | i => aZaZ@en",
            "a/b | / | $ | q => a$b",
            "a | a | $ => !",
        ],
    );
}

#[test]
fn numbers() {
    check(
        Function::Round,
        &[
            "2.5^^decimal => 3^^decimal",
            "-2.5^^decimal => -2^^decimal",
            "-2.5^^double => -2.0E0^^double",
        ],
    );
    check(Function::Ceil, &["-10.5^^decimal => -10^^decimal", "10.5^^decimal => 11^^decimal"]);
    check(Function::Floor, &["-10.5^^decimal => -11^^decimal", "-0.001^^decimal => -1^^decimal"]);
    check(
        Function::Arithmetic(Arithmetic::Divide),
        &[
            "1^^integer | 2^^integer => 0.5^^decimal",
            "0^^integer | 1.5^^decimal => 0^^decimal",
            "-2^^integer | 3^^integer => -0.666666666666666666^^decimal",
            "1^^integer | 0^^integer => !",
            "1^^integer | 0^^double => INF^^double",
        ],
    );
    check(
        Function::Arithmetic(Arithmetic::Add),
        &[
            "9223372036854775807^^long | 1^^byte => 9223372036854775808^^integer",
            "0.1^^decimal | 0.2^^decimal => 0.3^^decimal",
            "1^^integer | 1^^float => 2.0E0^^float",
            "128^^byte | 1^^integer => !",
            "1 | 1^^integer => !",
        ],
    );
}

#[test]
fn comparisons() {
    check(
        Function::Compare(Comparison::Equal),
        &[
            "01^^integer | 1.0^^double => true^^boolean",
            "NaN^^double | NaN^^double => false^^boolean",
            "1^^boolean | true^^boolean => true^^boolean",
            "2004-12-31T19:00:00-05:00^^dateTime | 2005-01-01T00:00:00Z^^dateTime => true^^boolean",
            "x^^integer | x^^integer => true^^boolean",
            "x^^integer | y^^integer => !",
            "<a:b | a:b => false^^boolean",
        ],
    );
    check(
        Function::Compare(Comparison::Less),
        &[
            "B | a => true^^boolean",
            "9^^integer | 10^^integer => true^^boolean",
            "<a:a | <a:b => !",
        ],
    );
}

#[test]
fn casts() {
    let to = |datatype: oxrdf::NamedNodeRef<'_>| Function::Cast(datatype.into());
    check(
        to(xsd::INTEGER),
        &[" +07  => 7^^integer", "-1.9^^double => -1^^integer", "1.5 => !", "INF^^double => !"],
    );
    check(to(xsd::DECIMAL), &["true^^boolean => 1^^decimal", "1e0 => !", ". => !"]);
    check(to(xsd::DOUBLE), &["1e2 => 1.0E2^^double", "inf => !", "<a:b => !"]);
    check(to(xsd::BOOLEAN), &["NaN^^double => false^^boolean", "1 => true^^boolean", "yes => !"]);
    check(to(xsd::STRING), &["1.50^^decimal => 1.5", "1E0^^double => 1", "1E6^^double => 1.0E6"]);
}

#[test]
fn dates_and_times() {
    let at = |result: &str| format!("2011-01-10T14:45:13.815-05:00^^dateTime => {result}");
    check(Function::Field(Field::Year), &[&at("2011^^integer"), "2011-02-30^^date => !"]);
    check(Function::Field(Field::Hour), &[&at("14^^integer")]);
    check(Function::Seconds, &[&at("13.815^^decimal")]);
    check(Function::Tz, &[&at("-05:00"), "2011-01-10T14:45:13^^dateTime => "]);
    check(
        Function::Timezone,
        &[&at("-PT5H^^dayTimeDuration"), "2011-01-10T14:45:13^^dateTime => !"],
    );
    check(
        Function::Arithmetic(Arithmetic::Subtract),
        &[
            "2000-10-30^^date | 1999-11-28^^date => P337D^^dayTimeDuration",
            "2000-03-31^^date | P1M^^yearMonthDuration => 2000-02-29^^date",
        ],
    );
}

#[test]
fn terms_sort_in_the_order_of_order_by() {
    let literals = "-INF^^double -10^^integer -1.5^^decimal -1^^integer 0^^double 0.05^^decimal \
        0.5^^float 9^^integer 10^^integer INF^^double false^^boolean 1^^boolean \
        -0001-01-01T00:00:00Z^^dateTime 2000-01-01T09:00:00+02:00^^dateTime \
        2000-01-01T08:00:00Z^^dateTime B a a@en a\0 ab";
    let mut terms = vec!["_z".to_owned(), "<a:/10".into(), "<a:/9".into()];
    terms.extend(literals.split(' ').map(term));
    for pair in terms.windows(2) {
        let [a, b] = [&pair[0], &pair[1]].map(|term| term_key(&Datum::decode(term)));
        assert!(format!("{a}{KEY_END}\u{10FFFF}") < format!("{b}{KEY_END}"), "{pair:?}");
    }
}

#[test]
fn sort_keys_agree_with_the_less_than_operator() {
    let random = &mut StdRng::seed_from_u64(1);
    let mut compared = 0;
    for ty in Type::ALL.into_iter().cycle().take(4000) {
        let values = [random_value(random, ty), random_value(random, ty)];
        let kind = KindRef::Typed(ontolake_catalog::schema::Column::new("", ty).datatype);
        let texts = values.each_ref().map(Value::to_string);
        let [a, b] = texts.each_ref().map(|text| Datum::new(kind, text));
        let order = match [Comparison::Less, Comparison::Greater].map(|op| a.compare(op, &b)) {
            [Some(true), _] => Ordering::Less,
            [_, Some(true)] => Ordering::Greater,
            _ => continue,
        };
        assert_eq!(term_key(&a).cmp(&term_key(&b)), order, "{texts:?}");
        assert_eq!(value_key(&values[0]).cmp(&value_key(&values[1])), order, "{texts:?}");
        compared += 1;
    }
    assert!(compared > 1500, "{compared}");
}

#[test]
fn a_case_mapping_is_ignored_only_where_no_character_tells() {
    use ontolake_catalog::op::Op;
    for op in [Op::Lower, Op::Upper] {
        let map =
            |text: &str| if op == Op::Lower { text.to_lowercase() } else { text.to_uppercase() };
        let changes =
            |text: &String| map(text) != *text && map(text).contains(|c: char| c.is_ascii());
        let texts: Vec<String> = ('A'..'\u{10000}').map(String::from).filter(changes).collect();
        let mut ignored = 0;
        for letter in 'a'..='z' {
            for pattern in [format!("{letter}"), format!("^{letter}"), format!("{letter}b")] {
                if !regex::ignores(&op, &pattern) {
                    continue;
                }
                ignored += 1;
                for text in texts.iter().map(|text| format!("{text}b")) {
                    let [before, after] =
                        [&text, &map(&text)].map(|it| regex::matches(it, &pattern, "i", STEPS));
                    assert_eq!(before, after, "{op:?} of {text} against {pattern}");
                }
            }
        }
        assert!(ignored > 40);
    }
    assert!(!regex::ignores(&Op::Upper, "ss") && !regex::ignores(&Op::Lower, "^.$"));
}
