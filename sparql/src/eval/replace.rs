//! Implements XPath's `fn:replace` (XPath Functions 3.1 §5.6.4).

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use super::regex::{Outcome, cached, compile, gave_up, linear};
use super::{LONGEST_TEXT, too_long};

/// A parsed replacement, which takes the place of each match.
#[derive(Clone, Debug)]
struct Template(Vec<Step>);

#[derive(Clone, Debug)]
enum Step {
    Char(char),
    Group(usize),
}

impl Template {
    /// Parses a replacement, or returns `None` if it is invalid (XPath's error FORX0004).
    fn parse(replacement: &str, flags: &str, groups: usize) -> Option<Template> {
        if flags.contains('q') {
            return Some(Template(replacement.chars().map(Step::Char).collect()));
        }
        let mut steps = Vec::new();
        let mut chars = replacement.chars().peekable();
        while let Some(c) = chars.next() {
            steps.push(match c {
                '\\' => Step::Char(chars.next().filter(|c| matches!(c, '\\' | '$'))?),
                '$' => {
                    let mut group = chars.next()?.to_digit(10)? as usize;
                    while let Some(digit) = chars.peek().and_then(|c| c.to_digit(10))
                        && group * 10 + (digit as usize) < groups
                    {
                        group = group * 10 + digit as usize;
                        chars.next();
                    }
                    Step::Group(group)
                }
                _ => Step::Char(c),
            });
        }
        Some(Template(steps))
    }

    /// Adds the replacement of one match to `out`, and stops early once that is too long.
    fn expand<'t>(&self, group: impl Fn(usize) -> Option<&'t str>, out: &mut String) {
        for step in &self.0 {
            match step {
                _ if out.len() > LONGEST_TEXT => return,
                Step::Char(c) => out.push(*c),
                Step::Group(number) => out.push_str(group(*number).unwrap_or_default()),
            }
        }
    }
}

pub(super) fn replace(
    [text, pattern, replacement, flags]: [&str; 4],
    limit: usize,
) -> Outcome<String> {
    let Some(regex) = compile(pattern, flags, limit)? else { return Ok(None) };
    let template = Template::parse(replacement, flags, regex.captures_len());
    // A pattern that matches the empty string is XPath's error FORX0003.
    let Some(template) = template.filter(|_| matches!(regex.is_match(""), Ok(false))) else {
        return Ok(None);
    };
    let (mut out, mut copied) = (String::new(), 0);
    for captures in regex.captures_iter(text) {
        let captures = captures.map_err(|_| gave_up(limit))?;
        let Some(whole) = captures.get(0) else { continue };
        out.push_str(&text[copied..whole.start()]);
        copied = whole.end();
        template.expand(|group| Some(captures.get(group)?.as_str()), &mut out);
        if out.len() > LONGEST_TEXT {
            return Err(too_long());
        }
    }
    Ok(Some(out + &text[copied..]))
}

/// A compiled [`Op::Replace`](ontolake_catalog::op::Op::Replace).
#[derive(Clone, Debug)]
pub struct Replacer {
    regex: regex::Regex,
    template: Template,
}

impl Replacer {
    /// Returns `None` if the pattern needs backtracking, or if every call would be an error.
    pub fn new(pattern: &str, replacement: &str, flags: &str) -> Option<Replacer> {
        let regex = linear(pattern, flags).filter(|regex| !regex.is_match(""))?;
        let template = Template::parse(replacement, flags, regex.captures_len())?;
        Some(Replacer { regex: regex::Regex::clone(&regex), template })
    }

    /// Overwrites `out` with the result. A result that is longer than [`LONGEST_TEXT`] is cut short
    /// somewhere beyond that length, and must fail the query.
    pub fn apply(&self, text: &str, out: &mut String) {
        out.clear();
        let mut copied = 0;
        if self.template.0.iter().any(|step| matches!(step, Step::Group(_))) {
            for captures in self.regex.captures_iter(text) {
                let Some(whole) = captures.get(0) else { continue };
                out.push_str(&text[copied..whole.start()]);
                copied = whole.end();
                self.template.expand(|group| Some(captures.get(group)?.as_str()), out);
            }
        } else {
            // Finding a match is several times as fast as finding its groups.
            for whole in self.regex.find_iter(text) {
                out.push_str(&text[copied..whole.start()]);
                copied = whole.end();
                self.template.expand(|_| None, out);
            }
        }
        out.push_str(&text[copied..]);
    }
}

/// Does what [`Replacer::apply`] does, for a caller that keeps nothing between rows.
pub(super) fn linear_replace([text, pattern, replacement, flags]: [&str; 4]) -> Option<String> {
    thread_local! {
        static CACHE: RefCell<HashMap<String, Option<Rc<Replacer>>>> = RefCell::default();
    }
    let key = format!("{flags}/{}/{pattern}{replacement}", pattern.len());
    let build = || Replacer::new(pattern, replacement, flags).map(Rc::new);
    let mut out = String::new();
    CACHE.with_borrow_mut(|cache| cached(cache, key, build))?.apply(text, &mut out);
    Some(out)
}
