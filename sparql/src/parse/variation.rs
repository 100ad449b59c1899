//! Tests the queries of the W3C suites under seeded variation of names, quotes and spaces.
//!
//! Each query is written twice with the same new names: plainly with full IRIs, and in a random
//! spelling. Both must give one algebra. The tokens are cut here, apart from the product's lexer.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use regex::Regex;

use super::tests::algebra;
use super::*;

const ROUNDS: u64 = 4;
const BASE: &str = "http://example.org/base/";

const TOKEN: &str = r##"(?xs)
    (?<comment>\#[^\n\r]*)
  | (?<string>"""(?:"{0,2}(?:[^"\\]|\\.))*""" | '''(?:'{0,2}(?:[^'\\]|\\.))*'''
      | "(?:[^"\\]|\\.)*" | '(?:[^'\\]|\\.)*')
  | (?<iri><[^<>"{}|^`\x00-\x20]*>)
  | (?<variable>[?$]\w+)
  | (?<label>_:\w(?:[\w.-]*[\w-])?)
  | (?<name>(?:\pL(?:[\w.-]*[\w-])?)?: (?:(?:[\w:%]|\\.) (?:(?:[\w:%.·-]|\\.)* (?:[\w:%·-]|\\.))?)?)
  | (?<number>[+-]? (?:(?:\d+\.\d*|\.?\d+)[eE][+-]?\d+ | \d*\.\d+ | \d+))
  | (?<word>@?[a-zA-Z][\w-]*)
  | (?<mark>\^\^ | && | \|\| | [!<>]= | \S)"##;

const KINDS: [&str; 9] =
    ["comment", "string", "iri", "variable", "label", "name", "number", "word", "mark"];

/// Endings of a local name, each as it is written and as the IRI has it.
const ENDINGS: [(&str, &str); 8] = [
    ("", ""),
    ("x.name.given", "x.name.given"),
    ("0..1.2-3", "0..1.2-3"),
    (r"_\.a.b\.", "_.a.b."),
    (r"é.%20.\~:", "é.%20.~:"),
    ("𠮷.true", "𠮷.true"),
    (r"\u00E9", "é"),
    (r"a\#.select.\(", "a#.select.("),
];
const PREFIXES: [&str; 7] = ["p", "a.b.c", "select", "é-", "true.x", "distinct", "𠮷"];
const SPACES: [&str; 7] = [" ", "\t", "\n", "\r\n", "  ", " # it's <a> \"{ :a.b.c\n", "#\r"];

fn queries(folder: &Path, found: &mut Vec<PathBuf>) {
    for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            queries(&path, found);
        } else if path.extension().is_some_and(|it| it == "rq") {
            found.push(path);
        }
    }
}

/// Writes the same string between other quotes.
fn requoted(string: &str, random: &mut StdRng) -> String {
    let width =
        if string.len() >= 6 && string[..1].repeat(3) == string[..string.floor_char_boundary(3)] {
            3
        } else {
            1
        };
    let (mut chars, mut inner) = (string[width..string.len() - width].chars(), String::new());
    while let Some(c) = chars.next() {
        match c {
            '\\' => inner.extend([c, chars.next().unwrap()]),
            '"' | '\'' => inner.extend(['\\', c]),
            '\n' => inner += r"\n",
            '\r' => inner += r"\r",
            _ => inner.push(c),
        }
    }
    let quote = ["'", "\"", "'''", "\"\"\""].choose(random).unwrap();
    format!("{quote}{inner}{quote}")
}

/// Writes a query twice: plainly, and in a random spelling.
fn variants(text: &str, token: &Regex, random: &mut StdRng) -> (String, String) {
    let mut tokens = token.captures_iter(text).map(|found| {
        KINDS.into_iter().find_map(|kind| Some((kind, found.name(kind)?.as_str()))).unwrap()
    });
    let (mut plain, mut varied, mut may_touch) = (String::new(), String::new(), true);
    let mut prefixes: HashMap<&str, String> = HashMap::new();
    let suffix = *["", "_", "é9", "𠮷"].choose(random).unwrap();
    while let Some((kind, word)) = tokens.next() {
        let (same, other) = match kind {
            "comment" => continue,
            "word" if word.eq_ignore_ascii_case("PREFIX") => {
                let (name, iri) = (tokens.next().unwrap().1, tokens.next().unwrap().1);
                // Each prefix gets a made-up namespace, after which any local name is valid.
                let new = format!("{}{}", PREFIXES.choose(random).unwrap(), varied.len());
                let declaration = format!("{word} {new}:<x:/{}/>", varied.len());
                assert!(iri.starts_with('<'), "{text}");
                prefixes.insert(name.trim_end_matches(':'), new);
                (String::new(), declaration)
            }
            "name" => {
                let (prefix, local) = word.split_once(':').unwrap();
                let (written, meant) = ENDINGS.choose(random).unwrap();
                match prefixes.get(prefix) {
                    Some(new) => {
                        let number = new.trim_start_matches(|c: char| !c.is_ascii_digit());
                        let meant = if local.contains('#') { ("", "") } else { (*written, *meant) };
                        let iri = format!("<x:/{number}/{}{}>", local.replace('\\', ""), meant.1);
                        (iri, format!("{new}:{local}{}", meant.0))
                    }
                    None => (word.to_owned(), word.to_owned()),
                }
            }
            "variable" => {
                let mark = ["?", "$"].choose(random).unwrap();
                (format!("{word}{suffix}"), format!("{mark}{}{suffix}", &word[1..]))
            }
            "label" => (format!("{word}.b.c"), format!("{word}.b.c")),
            "string" => (word.to_owned(), requoted(word, random)),
            "word" if word != "a" => {
                let flip = |c: char| match random.random() {
                    true => c.to_ascii_uppercase(),
                    false => c.to_ascii_lowercase(),
                };
                (word.to_owned(), word.chars().map(flip).collect())
            }
            _ => (word.to_owned(), word.to_owned()),
        };
        // No token runs into a bracket, a comma or a semicolon, unless `<` makes an IRI of them.
        let is_separator = kind == "mark" && "(){}[],;".contains(word);
        let is_after_less = varied.rsplit(char::is_whitespace).next().unwrap().contains('<');
        if !(may_touch || is_separator) || is_after_less || random.random() {
            varied += SPACES.choose(random).unwrap();
        }
        may_touch = is_separator;
        plain += &format!(" {same}");
        varied += &other;
    }
    (plain, varied)
}

#[test]
#[ignore = "needs the corpus"]
fn the_w3c_queries_of_the_corpus_mean_the_same_in_any_spelling() {
    let shared = std::env::var_os("ONTOLAKE_SHARED").filter(|it| !it.is_empty());
    let shared = shared.expect("this test needs ONTOLAKE_SHARED, the folder that holds `corpus/`");
    let (mut paths, token) = (Vec::new(), Regex::new(TOKEN).unwrap());
    queries(&Path::new(&shared).join("corpus/w3c-sparql"), &mut paths);
    paths.sort();
    let read = |text: &str| {
        let query = parse(&SourceFile::new("query", text), Some(BASE), &[], &Limits::DEFAULT);
        query.map(|query| algebra(&query)).map_err(|error| error.to_string())
    };
    // The suite `w3c_sparql` checks that exactly the positive tests are accepted as written.
    let texts = paths.iter().map(|path| std::fs::read_to_string(path).unwrap());
    let positive: Vec<String> = texts.filter(|text| read(text).is_ok()).collect();
    assert!(positive.len() > 700, "only {} queries were found", positive.len());
    for seed in 0..ROUNDS {
        let mut random = StdRng::seed_from_u64(seed);
        for text in &positive {
            let (plain, varied) = variants(text, &token, &mut random);
            let expected = read(&plain).unwrap_or_else(|error| panic!("{error}\n{plain}"));
            assert_eq!(read(&varied), Ok(expected), "seed {seed}:\n{varied}\n{text}");
        }
    }
}
