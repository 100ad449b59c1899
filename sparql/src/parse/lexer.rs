//! Cuts any text, valid or not, into SPARQL's terminals (SPARQL 1.1 §19.8).

use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Comment,
    String,
    Iri,
    /// A prefixed name, or the label of a blank node.
    Name,
    Variable,
    /// A number without its sign.
    Number,
    /// A keyword, a language tag or one character of punctuation.
    Other,
}

#[derive(Clone, Debug)]
pub(crate) struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    pub range: Range<usize>,
}

impl Token<'_> {
    /// Whether the token is this keyword, in any letter case, or this punctuation.
    pub fn is(&self, word: &str) -> bool {
        self.text.eq_ignore_ascii_case(word)
    }
}

/// The words and punctuation of a query, without its comments, strings and IRIs.
pub(crate) fn tokens(text: &str) -> impl Iterator<Item = (Range<usize>, &str)> {
    let words = lex(text).filter(|it| !matches!(it.kind, Kind::Comment | Kind::String | Kind::Iri));
    words.map(|it| (it.range, it.text))
}

pub(crate) fn lex(text: &str) -> impl Iterator<Item = Token<'_>> {
    // No prefix starts before `plain_until`, which keeps the time linear on `a-a-a-…`.
    let (mut at, mut plain_until) = (0, 0);
    std::iter::from_fn(move || {
        let rest = text[at..].trim_start_matches([' ', '\t', '\r', '\n']);
        let (start, first) = (text.len() - rest.len(), rest.chars().next()?);
        let mut name = || {
            (start >= plain_until).then_some(())?;
            let prefix = run(rest, |c| is_name_char(c) || "-.".contains(c));
            let local = rest[prefix..].strip_prefix(':').filter(|_| !rest[..prefix].ends_with('.'));
            plain_until = start + prefix;
            local.map(|local| prefix + 1 + local_length(local, &rest[..prefix] == "_"))
        };
        let (kind, length) = match first {
            '#' => (Kind::Comment, rest.find(['\n', '\r']).unwrap_or(rest.len())),
            '"' | '\'' => (Kind::String, string_length(rest)),
            '<' => match rest[1..].find(|c| c <= ' ' || "<>\"{}|^`".contains(c)) {
                Some(end) if rest[1 + end..].starts_with('>') => (Kind::Iri, end + 2),
                _ => (Kind::Other, 1),
            },
            '?' | '$' => match run(&rest[1..], is_name_char) {
                0 => (Kind::Other, 1),
                length => (Kind::Variable, 1 + length),
            },
            '@' => (Kind::Other, 1 + run(&rest[1..], |c| c.is_ascii_alphanumeric() || c == '-')),
            '0'..='9' | '.' => match number_length(rest) {
                0 => (Kind::Other, 1),
                length => (Kind::Number, length),
            },
            _ => match run(rest, is_name_char) {
                0 if first != ':' => (Kind::Other, first.len_utf8()),
                word => name().map_or((Kind::Other, word), |length| (Kind::Name, length)),
            },
        };
        at = start + length;
        Some(Token { kind, text: &rest[..length], range: start..at })
    })
}

/// Whether the grammar's rule VARNAME allows the character.
fn is_name_char(c: char) -> bool {
    matches!(c, 'a'..='z' | 'A'..='Z' | '0'..='9' | '_' | '\u{B7}' | '\u{C0}'..='\u{D6}'
        | '\u{D8}'..='\u{F6}' | '\u{F8}'..='\u{37D}' | '\u{37F}'..='\u{1FFF}' | '\u{200C}'
        | '\u{200D}' | '\u{203F}' | '\u{2040}' | '\u{2070}'..='\u{218F}' | '\u{2C00}'..='\u{2FEF}'
        | '\u{3001}'..='\u{D7FF}' | '\u{F900}'..='\u{FDCF}' | '\u{FDF0}'..='\u{FFFD}'
        | '\u{10000}'..='\u{EFFFF}')
}

/// Returns a text's first character, which may be a `\u` escape (§19.2), and its length.
pub(super) fn first_char(text: &str) -> Option<(char, usize)> {
    let escaped = || {
        let length = [("\\u", 6), ("\\U", 10)].iter().find(|it| text.starts_with(it.0))?.1;
        let code =
            text.get(2..length)?.chars().try_fold(0, |code, c| Some(code * 16 + c.to_digit(16)?));
        Some((char::from_u32(code?)?, length))
    };
    escaped().or_else(|| text.chars().next().map(|c| (c, c.len_utf8())))
}

/// Measures the run of `wanted` characters at the start of a text, in bytes.
fn run(text: &str, wanted: impl Fn(char) -> bool) -> usize {
    let mut at = 0;
    while let Some((_, length)) = first_char(&text[at..]).filter(|(c, _)| wanted(*c)) {
        at += length;
    }
    at
}

/// The length of the rule PN_LOCAL, or of a blank node's label, at the start of a text.
fn local_length(text: &str, is_label: bool) -> usize {
    let (mut at, mut end) = (0, 0);
    while let Some((c, length)) = first_char(&text[at..]) {
        let after = &text.as_bytes()[at + length..];
        at += match (c, after) {
            ('-' | '.', _) if at > 0 => length,
            _ if is_name_char(c) => length,
            _ if is_label => break,
            (':', _) => length,
            ('%', [a, b, ..]) if a.is_ascii_hexdigit() && b.is_ascii_hexdigit() => length + 2,
            ('\\', [mark, ..]) if b"_~.-!$&'()*+,;=/?#@%".contains(mark) => length + 1,
            _ => break,
        };
        // A dot at the end of a name is not part of it, but ends the triple.
        if c != '.' {
            end = at;
        }
    }
    end
}

/// Measures the number at the start of a text, and gives zero if there is none.
fn number_length(text: &str) -> usize {
    let bytes = text.as_bytes();
    let digits = |at: usize| at + bytes[at..].iter().take_while(|it| it.is_ascii_digit()).count();
    let whole = digits(0);
    let mantissa = if bytes.get(whole) == Some(&b'.') { digits(whole + 1) } else { whole };
    let exponent = match bytes[mantissa..] {
        [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] | [b'e' | b'E', b'0'..=b'9', ..] => {
            Some(digits(mantissa + 2))
        }
        _ => None,
    };
    match exponent {
        Some(end) if &text[..mantissa] != "." => end,
        _ if mantissa > whole + 1 => mantissa,
        _ => whole,
    }
}

fn string_length(text: &str) -> usize {
    let bytes = text.as_bytes();
    let quote = &bytes[..if bytes.starts_with(&[bytes[0]; 3]) { 3 } else { 1 }];
    let mut at = quote.len();
    while at < bytes.len() && !bytes[at..].starts_with(quote) {
        at += if bytes[at] == b'\\' { 2 } else { 1 };
    }
    (at + quote.len()).min(bytes.len())
}
