//! Implements XPath's regular expressions (XPath Functions 3.1 §5.6) with `fancy-regex`.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::Arc;

use fancy_regex::{CompileError, Error, Regex, RegexBuilder};
use ontolake_catalog::limits::past;
use ontolake_catalog::op::Op;

const NAME_START: &str = r":_\p{L}\p{Nl}";
const NAME: &str = r":_.\-\u{B7}\p{L}\p{Nl}\p{Nd}\p{M}";
/// The compiled form may take so many bytes for each step of `limits.regex`.
const BYTES_PER_STEP: usize = 10;
/// A pattern that is matched in linear time may compile to this many bytes.
const LINEAR_BYTES: usize = 10 << 20;
/// Each thread keeps compiled patterns of about this many bytes, or else its last two.
const CACHE_BYTES: usize = 8 << 20;
/// A compiled pattern counts as at least this many bytes.
const LEAST_BYTES: usize = 128 << 10;

/// `None` is SPARQL's error, which leaves a value unbound. `Err` fails the query.
pub(super) type Outcome<T> = Result<Option<T>, String>;

/// The patterns that a thread has compiled last. Each row may bring a pattern of its own.
struct Cache<T> {
    compiled: HashMap<String, Compiled<T>>,
    bytes: usize,
}

enum Compiled<T> {
    Valid(Arc<T>),
    Invalid,
    TooLarge,
}

impl<T> Cache<T> {
    fn new() -> RefCell<Cache<T>> {
        RefCell::new(Cache { compiled: HashMap::new(), bytes: 0 })
    }

    /// Finds a pattern, or has `build` compile it into at most `most` bytes. The libraries do not
    /// tell a pattern's size, so it is tried within ever larger sizes until it fits.
    fn get(
        &mut self,
        key: String,
        most: usize,
        build: impl Fn(usize) -> Compiled<T>,
    ) -> &Compiled<T> {
        if !self.compiled.contains_key(&key) {
            let mut bytes = LEAST_BYTES;
            let compiled = loop {
                match build(bytes.min(most)) {
                    Compiled::TooLarge if bytes < most => bytes = bytes.saturating_mul(4),
                    compiled => break compiled,
                }
            };
            if self.bytes + bytes > CACHE_BYTES && self.compiled.len() > 1 {
                (self.compiled, self.bytes) = (HashMap::new(), 0);
            }
            self.bytes += bytes;
            self.compiled.insert(key.clone(), compiled);
        }
        &self.compiled[&key]
    }
}

/// Compiles a pattern within `limit`, which is the value of `limits.regex`.
pub(crate) fn compile(pattern: &str, flags: &str, limit: usize) -> Outcome<Arc<Regex>> {
    thread_local! {
        static CACHE: RefCell<Cache<Regex>> = Cache::new();
    }
    let build = |bytes| {
        let Some(own) = translate(pattern, flags) else { return Compiled::Invalid };
        match RegexBuilder::new(&own).backtrack_limit(limit).delegate_size_limit(bytes).build() {
            Ok(regex) => Compiled::Valid(regex.into()),
            Err(Error::CompileError(CompileError::InnerError(why)))
                if why.size_limit().is_some() =>
            {
                Compiled::TooLarge
            }
            Err(_) => Compiled::Invalid,
        }
    };
    let key = format!("{limit}/{}/{flags}{pattern}", flags.len());
    let most = limit.saturating_mul(BYTES_PER_STEP);
    CACHE.with_borrow_mut(|cache| match cache.get(key, most, build) {
        Compiled::Valid(regex) => Ok(Some(regex.clone())),
        Compiled::Invalid => Ok(None),
        Compiled::TooLarge => {
            Err(past("regex", format_args!("a regular expression needs over {most} bytes")))
        }
    })
}

/// Compiles a pattern for matching in linear time, unless it needs backtracking.
pub(crate) fn linear(pattern: &str, flags: &str) -> Option<Arc<regex::Regex>> {
    thread_local! {
        static CACHE: RefCell<Cache<regex::Regex>> = Cache::new();
    }
    let build = |bytes| {
        let Some(own) = translate(pattern, flags) else { return Compiled::Invalid };
        match regex::RegexBuilder::new(&own).size_limit(bytes).build() {
            Ok(regex) => Compiled::Valid(regex.into()),
            Err(regex::Error::CompiledTooBig(_)) => Compiled::TooLarge,
            Err(_) => Compiled::Invalid,
        }
    };
    let key = [flags, "/", pattern].concat();
    CACHE.with_borrow_mut(|cache| match cache.get(key, LINEAR_BYTES, build) {
        Compiled::Valid(regex) => Some(regex.clone()),
        Compiled::Invalid | Compiled::TooLarge => None,
    })
}

/// Whether changing a text's case makes no difference to `pattern` under the flag `i`.
///
/// That is not so for every pattern, since a mapping can change a text's length: the upper
/// case of `ß` is `SS`, and the lower case of `İ` is `i` and a combining dot.
pub(crate) fn ignores(mapping: &Op, pattern: &str) -> bool {
    let word = pattern.strip_prefix('^').unwrap_or(pattern).to_ascii_lowercase();
    word.chars().all(|c| c.is_ascii_alphanumeric() || " -_,:/@".contains(c))
        && match mapping {
            Op::Lower => !word.ends_with('i'),
            Op::Upper => !word.contains(|c| "afhijlnstwy".contains(c)),
            _ => false,
        }
}

fn translate(pattern: &str, flags: &str) -> Option<String> {
    if !flags.chars().all(|flag| "smixq".contains(flag)) {
        return None;
    }
    let mut out = String::from(if flags.contains('i') { "(?i)" } else { "" });
    if flags.contains('q') {
        return Some(out + &fancy_regex::escape(pattern));
    }
    if flags.contains('m') {
        out.push_str("(?m)");
    }
    // This stack holds the position in `out` at which each open character class starts.
    let mut classes: Vec<usize> = Vec::new();
    let mut chars = pattern.chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            '\\' => match chars.next()? {
                's' => out.push_str(r"[ \t\n\r]"),
                'S' => out.push_str(r"[^ \t\n\r]"),
                'w' => out.push_str(r"[^\p{P}\p{Z}\p{C}]"),
                'W' => out.push_str(r"[\p{P}\p{Z}\p{C}]"),
                'i' => out.extend(["[", NAME_START, "]"]),
                'I' => out.extend(["[^", NAME_START, "]"]),
                'c' => out.extend(["[", NAME, "]"]),
                'C' => out.extend(["[^", NAME, "]"]),
                property @ ('p' | 'P') if chars.next_if_eq(&'{').is_some() => {
                    let name: String = chars.by_ref().take_while(|c| *c != '}').collect();
                    let negation = if property == 'P' { "^" } else { "" };
                    out.extend(["[", negation, &category(&name), "]"]);
                }
                other => out.extend(['\\', other]),
            },
            '[' => {
                classes.push(out.len());
                out.push('[');
            }
            ']' if classes.pop().is_some() => out.push(']'),
            // XPath negates a class before it subtracts from it, and Rust after.
            '-' if let (Some(start), Some('[')) = (classes.last(), chars.peek()) => {
                out.insert(*start, '[');
                out.push_str("]--");
            }
            // These characters are escaped, since Rust reads a pair of them as a set operation.
            '&' | '~' if !classes.is_empty() => out.extend(['\\', c]),
            '.' if classes.is_empty() => {
                out.push_str(if flags.contains('s') { "(?s:.)" } else { r"[^\n\r]" })
            }
            ' ' | '\t' | '\n' | '\r' if classes.is_empty() && flags.contains('x') => {}
            _ => out.push(c),
        }
    }
    Some(out)
}

/// Translates `\p{name}` for use inside a class. An unlisted block is taken as its script.
fn category(name: &str) -> String {
    match name {
        "IsBasicLatin" => r"\x00-\x7F".into(),
        "IsLatin-1Supplement" => r"\u{80}-\u{FF}".into(),
        "IsLatinExtended-A" => r"\u{100}-\u{17F}".into(),
        "IsLatinExtended-B" => r"\u{180}-\u{24F}".into(),
        "IsCJKUnifiedIdeographs" => r"\u{4E00}-\u{9FFF}".into(),
        _ => format!(r"\p{{{}}}", name.strip_prefix("Is").unwrap_or(name)),
    }
}

pub(super) fn gave_up(limit: usize) -> String {
    past("regex", format_args!("a regular expression needs over {limit} steps for one text"))
}

pub(super) fn matches(text: &str, pattern: &str, flags: &str, limit: usize) -> Outcome<bool> {
    let Some(regex) = compile(pattern, flags, limit)? else { return Ok(None) };
    regex.is_match(text).map(Some).map_err(|_| gave_up(limit))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thread_keeps_many_small_patterns_but_few_large_ones() {
        let kept = |start: &str| {
            let each = (0..8).map(|number| linear(&format!("{start}{number}"), "").unwrap());
            let each = Vec::from_iter(each.map(|regex| Arc::downgrade(&regex)));
            each.iter().filter(|regex| regex.strong_count() > 0).count()
        };
        assert_eq!(kept("a+"), 8);
        assert!((1..=4).contains(&kept(r"\w{16}")));
    }
}
