//! Translates the XPath regular expressions whose meaning is certain in POSIX's syntax too.
//!
//! That is literals, classes of listed characters, groups, alternatives, counts and the two outer
//! anchors. Whether a text matches them does not depend on which match an engine prefers. Anything
//! that needs Unicode's tables, such as `\d`, is declined, since a database has its own version.

use itertools::Itertools;

use std::iter::Peekable;
use std::ops::RangeInclusive;
use std::str::Chars;

/// The most atoms of a pattern with its counts written out. A database refuses far larger ones.
const MAX_ATOMS: usize = 200;
const MAX_GROUP_DEPTH: usize = 8;

/// A pattern is a list of alternatives, each of which is a sequence of pieces.
#[derive(Debug)]
pub(crate) struct Regex(Vec<Vec<Piece>>);

#[derive(Debug)]
struct Piece {
    atom: Atom,
    least: usize,
    /// The most repetitions, or `None` for any number.
    most: Option<usize>,
    is_lazy: bool,
}

#[derive(Debug)]
enum Atom {
    Char(char),
    Class { negated: bool, ranges: Vec<RangeInclusive<char>> },
    Any,
    Group(Regex),
    Start,
    End,
}

struct Parser<'a> {
    chars: Peekable<Chars<'a>>,
    ignores_case: bool,
    dot_matches_all: bool,
}

impl Regex {
    /// Parses a valid XPath pattern, or returns `None` if it lies outside the certain subset.
    pub fn parse(pattern: &str, flags: &str) -> Option<Regex> {
        if !flags.chars().all(|flag| "is".contains(flag)) || pattern.len() > 10 * MAX_ATOMS {
            return None;
        }
        let mut parser = Parser {
            chars: pattern.chars().peekable(),
            ignores_case: flags.contains('i'),
            dot_matches_all: flags.contains('s'),
        };
        let regex = parser.alternatives(0)?;
        (parser.chars.next().is_none() && regex.size() <= MAX_ATOMS).then_some(regex)
    }

    fn size(&self) -> usize {
        let size = |piece: &Piece| {
            let own = if let Atom::Group(inner) = &piece.atom { inner.size() + 1 } else { 1 };
            own.saturating_mul(piece.most.unwrap_or(piece.least).max(1))
        };
        self.0.iter().flatten().map(size).fold(0, usize::saturating_add).min(2 * MAX_ATOMS)
    }

    /// Writes the pattern as a POSIX advanced regular expression.
    pub fn posix(&self) -> String {
        self.0.iter().map(|pieces| pieces.iter().map(Piece::posix).join("")).join("|")
    }

    /// Whether the longest match from a position, which POSIX takes, is the one that XPath takes.
    pub fn has_one_choice(&self) -> bool {
        let [pieces] = &self.0[..] else { return false };
        pieces.iter().all(|piece| !piece.is_lazy && !matches!(piece.atom, Atom::Group(_)))
            && pieces.iter().filter(|piece| piece.most != Some(piece.least)).count() <= 1
    }

    /// Returns the text, if the pattern is only a literal one without anchors.
    pub fn as_text(&self) -> Option<String> {
        let [pieces] = &self.0[..] else { return None };
        pieces.iter().map(Piece::as_char).collect()
    }

    /// Returns texts that every match holds, in this order. There are none for a pattern that is
    /// anchored at its start, and so fails early anyway.
    pub fn required_texts(&self) -> Vec<String> {
        match &self.0[..] {
            [pieces] if !matches!(pieces.first(), Some(Piece { atom: Atom::Start, .. })) => {
                let runs = pieces.split(|piece| piece.as_char().is_none());
                let runs = runs.filter(|run| !run.is_empty());
                runs.map(|run| run.iter().filter_map(Piece::as_char).collect()).collect()
            }
            _ => Vec::new(),
        }
    }
}

impl Piece {
    fn as_char(&self) -> Option<char> {
        match self {
            Piece { atom: Atom::Char(c), least: 1, most: Some(1), .. } => Some(*c),
            _ => None,
        }
    }

    fn posix(&self) -> String {
        let atom = match &self.atom {
            Atom::Char(c) => escaped(*c),
            Atom::Class { negated, ranges } => {
                let range = |range: &RangeInclusive<char>| match range.start() == range.end() {
                    true => escaped(*range.start()),
                    false => format!("{}-{}", escaped(*range.start()), escaped(*range.end())),
                };
                let inside: String = ranges.iter().map(range).collect();
                format!("[{}{inside}]", if *negated { "^" } else { "" })
            }
            Atom::Any => ".".into(),
            Atom::Group(inner) => format!("(?:{})", inner.posix()),
            Atom::Start => "^".into(),
            Atom::End => "$".into(),
        };
        match (self.least, self.most) {
            (1, Some(1)) => atom,
            (0, Some(1)) => atom + "?",
            (0, None) => atom + "*",
            (1, None) => atom + "+",
            (least, None) => format!("{atom}{{{least},}}"),
            (least, Some(most)) => format!("{atom}{{{least},{most}}}"),
        }
    }
}

/// Escapes a character so that it reads the same inside a class and outside.
fn escaped(c: char) -> String {
    if c.is_ascii_punctuation() { format!("\\{c}") } else { c.to_string() }
}

fn listed(negated: bool, chars: &str) -> Atom {
    Atom::Class { negated, ranges: chars.chars().map(|c| c..=c).collect() }
}

impl Parser<'_> {
    fn eat(&mut self, c: char) -> bool {
        self.chars.next_if_eq(&c).is_some()
    }

    fn alternatives(&mut self, depth: usize) -> Option<Regex> {
        let mut branches = vec![self.sequence(depth)?];
        while self.eat('|') {
            branches.push(self.sequence(depth)?);
        }
        Some(Regex(branches))
    }

    fn sequence(&mut self, depth: usize) -> Option<Vec<Piece>> {
        let once = |atom| Piece { atom, least: 1, most: Some(1), is_lazy: false };
        let mut pieces = Vec::new();
        while let Some(c) = self.chars.next_if(|c| !"|)".contains(*c)) {
            let atom = match c {
                '^' if depth == 0 && pieces.is_empty() => {
                    pieces.push(once(Atom::Start));
                    continue;
                }
                '$' if depth == 0 && matches!(self.chars.peek(), None | Some('|')) => {
                    pieces.push(once(Atom::End));
                    continue;
                }
                '(' if depth < MAX_GROUP_DEPTH => {
                    if self.eat('?') && !self.eat(':') {
                        return None;
                    }
                    let inner = self.alternatives(depth + 1)?;
                    self.eat(')').then_some(Atom::Group(inner))?
                }
                '[' => self.class()?,
                '.' if self.dot_matches_all => Atom::Any,
                '.' => listed(true, "\n\r"),
                '\\' if self.eat('s') => listed(false, " \t\n\r"),
                '\\' if self.eat('S') => listed(true, " \t\n\r"),
                _ if "^$(?*+{}]".contains(c) => return None,
                _ => {
                    let c = self.single(c)?;
                    match self.with_other_cases(vec![c..=c])? {
                        ranges if ranges.len() > 1 => Atom::Class { negated: false, ranges },
                        _ => Atom::Char(c),
                    }
                }
            };
            pieces.push(match self.count()? {
                Some((least, most)) => Piece { atom, least, most, is_lazy: self.eat('?') },
                None => once(atom),
            });
        }
        Some(pieces)
    }

    /// The character that `first` stands for, or begins the escape of.
    fn single(&mut self, first: char) -> Option<char> {
        if first != '\\' {
            return Some(first);
        }
        match self.chars.next()? {
            'n' => Some('\n'),
            'r' => Some('\r'),
            't' => Some('\t'),
            c => r"\|.?*+(){}-[]^$".contains(c).then_some(c),
        }
    }

    /// Reads a quantifier's least and most repetitions. The inner `None` says that there is none.
    fn count(&mut self) -> Option<Option<(usize, Option<usize>)>> {
        Some(match self.chars.next_if(|c| "?*+{".contains(*c)) {
            None => None,
            Some('?') => Some((0, Some(1))),
            Some('*') => Some((0, None)),
            Some('+') => Some((1, None)),
            Some(_) => {
                let least = self.number()?;
                let most = match self.eat(',') {
                    true if self.chars.peek() == Some(&'}') => None,
                    true => Some(self.number().filter(|most| *most >= least)?),
                    false => Some(least),
                };
                Some(self.eat('}').then_some((least, most))?)
            }
        })
    }

    fn number(&mut self) -> Option<usize> {
        let digits = std::iter::from_fn(|| self.chars.next_if(char::is_ascii_digit));
        digits.collect::<String>().parse().ok()
    }

    fn class(&mut self) -> Option<Atom> {
        let (negated, mut ranges) = (self.eat('^'), Vec::new());
        loop {
            let start = match self.chars.next()? {
                ']' if !ranges.is_empty() => break,
                '-' if self.chars.peek() == Some(&']') => '-',
                c => self.member(c)?,
            };
            let mut ahead = self.chars.clone();
            let end = match (ahead.next(), ahead.next()) {
                (Some('-'), Some(end)) if end != ']' => {
                    self.chars = ahead;
                    self.member(end)?
                }
                _ => start,
            };
            // A database lists the characters of a wide range one by one.
            (u32::from(end).checked_sub(start.into())? < 1024).then_some(())?;
            ranges.push(start..=end);
        }
        Some(Atom::Class { negated, ranges: self.with_other_cases(ranges)? })
    }

    fn member(&mut self, first: char) -> Option<char> {
        if "[]-".contains(first) { None } else { self.single(first) }
    }

    /// Under the flag `i`, adds what folds to the same as one of `ranges`, which must be ASCII.
    fn with_other_cases(
        &self,
        mut ranges: Vec<RangeInclusive<char>>,
    ) -> Option<Vec<RangeInclusive<char>>> {
        if !self.ignores_case {
            return Some(ranges);
        }
        ranges.iter().all(|range| range.end().is_ascii()).then_some(())?;
        for letter in 'a'..='z' {
            let mut cases = vec![letter, letter.to_ascii_uppercase()];
            // The Kelvin sign folds to k, and the long s folds to s.
            cases.extend((letter == 'k').then_some('\u{212a}'));
            cases.extend((letter == 's').then_some('\u{17f}'));
            let count = cases.len();
            cases.retain(|c| !ranges.iter().any(|range| range.contains(c)));
            if cases.len() < count {
                ranges.extend(cases.into_iter().map(|c| c..=c));
            }
        }
        Some(ranges)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn posix(pattern: &str, flags: &str) -> Option<String> {
        Regex::parse(pattern, flags).map(|regex| regex.posix())
    }

    #[test]
    fn line_ends_and_cases_are_spelled_out() {
        assert_eq!(posix("^a.*?(b|c){2}$", "").unwrap(), "^a[^\n\r]*(?:b|c){2,2}$");
        assert_eq!(posix(r"[^a-c\]-].", "s").unwrap(), r"[^a-c\]\-].");
        assert_eq!(posix("k1[b-c]", "i").unwrap(), "[kK\u{212a}]1[b-cBC]");
    }

    #[test]
    fn what_a_database_may_read_otherwise_is_declined() {
        let patterns =
            [r"\d", r"\w", r"(a)\1", "[a-z-[b]]", "a^", "(^a)", "(?i)a", "a{300}", "a**"];
        for (pattern, flags) in
            patterns.map(|it| (it, "")).into_iter().chain([("é", "i"), ("a", "m")])
        {
            assert_eq!(posix(pattern, flags), None, "{pattern}");
        }
    }

    #[test]
    fn only_one_greedy_count_leaves_no_choice() {
        let has_one_choice = |pattern| Regex::parse(pattern, "").unwrap().has_one_choice();
        assert!(["-.*", "^[0-9]+a{2}"].into_iter().all(has_one_choice));
        assert!(!["a|ab", "a+?", "a?(ab)?", "a*b*"].into_iter().any(has_one_choice));
    }
}
