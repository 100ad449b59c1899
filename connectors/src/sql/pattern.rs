//! Writes a regular expression as a search for a text, or in the database's own syntax.
//!
//! No database has XPath's regular expressions, so all but [a few](super::regex) are declined.

use ontolake_catalog::op::Op;
use ontolake_catalog::value::{Type, Value};

use super::regex::Regex;
use super::{Dialect, Scalar};

impl Dialect {
    pub(super) fn matches(&self, text: &Scalar, pattern: &str, flags: &str) -> Option<Scalar> {
        if let Some((op, part)) = as_search(pattern, flags).filter(|_| !flags.contains('i')) {
            return self.call(&op, &[text.clone(), self.literal(&Value::text(part))?]);
        }
        let sql = self.system.matches(&self.standalone(text), &Regex::parse(pattern, flags)?)?;
        Some(Scalar::predicate(sql, [text, text]))
    }

    /// Widens a search that ignores case into one for its longest part that folds within ASCII.
    pub(super) fn may_match(&self, text: &Scalar, pattern: &str, flags: &str) -> Option<Scalar> {
        let part = as_search(pattern, flags)?.1;
        // Some letters beyond ASCII fold to i, k and s, so these end a part too.
        let runs = part.split(|c: char| !c.is_ascii() || "iksIKS".contains(c));
        let run = runs.max_by_key(|run| run.len()).filter(|run| !run.is_empty())?;
        let folded = self.system.fold_case(&self.standalone(text));
        let folded = Scalar::over(folded, Type::Text, text.bounds, [text]);
        self.call(&Op::Contains, &[folded, self.literal(&Value::text(run.to_ascii_lowercase()))?])
    }
}

/// Finds the operation and the text that mean the same as `pattern`, letter case aside.
fn as_search(pattern: &str, flags: &str) -> Option<(Op, String)> {
    if flags.contains('q') {
        return Some((Op::Contains, pattern.to_owned()));
    }
    if flags.contains(['x', 'm']) {
        return None;
    }
    let start = pattern.starts_with('^');
    let mut end = false;
    let mut part = String::new();
    let mut chars = pattern[usize::from(start)..].chars();
    while let Some(c) = chars.next() {
        match c {
            '\\' => part.push(chars.next().filter(|c| r"\|.?*+(){}-[]^$".contains(*c))?),
            '$' if chars.as_str().is_empty() => end = true,
            _ if "|.?*+(){}[]^$".contains(c) => return None,
            _ => part.push(c),
        }
    }
    let op = match (start, end) {
        (true, true) => Op::Same,
        (true, false) => Op::StartsWith,
        (false, true) => Op::EndsWith,
        (false, false) => Op::Contains,
    };
    Some((op, part))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_plain_text_is_a_search() {
        assert_eq!(as_search(r"^a\.b", ""), Some((Op::StartsWith, "a.b".into())));
        assert_eq!(as_search(r"a\$$", "s"), Some((Op::EndsWith, "a$".into())));
        assert_eq!(as_search("^a.$", "q"), Some((Op::Contains, "^a.$".into())));
        for (pattern, flags) in [("a.", ""), (r"\d", ""), ("a$b", ""), ("^a", "m"), ("a b", "x")] {
            assert_eq!(as_search(pattern, flags), None, "{pattern}");
        }
    }
}
