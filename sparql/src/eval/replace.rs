//! Implements XPath's `fn:replace` (XPath Functions 3.1 §5.6.4).

use std::sync::Arc;

use super::regex::{Outcome, compile, gave_up, linear};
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

    /// Adds the replacement of one match to `out`, and stops early once that is longer than `most`.
    fn expand<'t>(&self, group: impl Fn(usize) -> Option<&'t str>, most: usize, out: &mut String) {
        for step in &self.0 {
            match step {
                _ if out.len() > most => return,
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
        template.expand(|group| Some(captures.get(group)?.as_str()), LONGEST_TEXT, &mut out);
        if out.len() > LONGEST_TEXT {
            return Err(too_long());
        }
    }
    Ok(Some(out + &text[copied..]))
}

/// A compiled [`Op::Replace`](ontolake_catalog::op::Op::Replace).
#[derive(Clone, Debug)]
pub struct Replacer {
    regex: Arc<regex::Regex>,
    template: Template,
}

impl Replacer {
    /// Returns `None` if the pattern needs backtracking, or if every call would be an error.
    pub fn new(pattern: &str, replacement: &str, flags: &str) -> Option<Replacer> {
        let regex = linear(pattern, flags).filter(|regex| !regex.is_match(""))?;
        let template = Template::parse(replacement, flags, regex.captures_len())?;
        Some(Replacer { regex, template })
    }

    /// Overwrites `out` with the result. A result of more than `most` bytes is cut short
    /// somewhere beyond that length, and must not be used.
    pub fn apply(&self, text: &str, most: usize, out: &mut String) {
        out.clear();
        let mut copied = 0;
        if self.template.0.iter().any(|step| matches!(step, Step::Group(_))) {
            for captures in self.regex.captures_iter(text) {
                let Some(whole) = captures.get(0) else { continue };
                out.push_str(&text[copied..whole.start()]);
                copied = whole.end();
                self.template.expand(|group| Some(captures.get(group)?.as_str()), most, out);
            }
        } else {
            // Finding a match is several times as fast as finding its groups.
            for whole in self.regex.find_iter(text) {
                out.push_str(&text[copied..whole.start()]);
                copied = whole.end();
                self.template.expand(|_| None, most, out);
            }
        }
        out.push_str(&text[copied..]);
    }
}

/// Does what [`Replacer::apply`] does, for a caller that keeps nothing between rows.
pub(super) fn linear_replace([text, pattern, replacement, flags]: [&str; 4]) -> Option<String> {
    let mut out = String::new();
    Replacer::new(pattern, replacement, flags)?.apply(text, LONGEST_TEXT, &mut out);
    Some(out)
}
