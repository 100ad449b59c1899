//! Respells the valid SPARQL that spargebra refuses or misreads, and restores it in the algebra.
//!
//! | Written                              | Parsed as                                   |
//! |--------------------------------------|---------------------------------------------|
//! | `:a.b.c`, `:𠮷`                      | The full IRI                                |
//! | `?𠮷`, `_:𠮷`, `PREFIX 𠮷:`          | A name with a stand-in for that character   |
//! | `(SUM(?n) AS ?all) (?all / 2 AS ?h)` | `(SUM(?n) AS ?all) (COALESCE(?all) / 2 …`   |
//! | `GROUP BY (?a AS ?b)`                | `GROUP BY (COALESCE(?a) AS ?b)`             |
//! | `SELECT ?a ?a`                       | `SELECT ?a`                                 |
//! | `agg:stdev(DISTINCT ?n)`             | `agg:stdev(<urn:ontolake:distinct>(?n))`    |
//! | `MEDIAN(?n)`                         | `agg:median(?n)`                            |
//! | `PERCENTILE(?n, 0.9)`                | A call with one argument, which holds both  |
//! | `?s :p +1`, which is no path         | `?s :p "+1"^^xsd:integer`                   |
//! | `CONCAT (…)`                         | `CONCAT(…)`                                 |
//! | `TRUE`                               | `true`                                      |
//! | A comment, even in `[ ]` or `( )`    | A space                                     |

use std::collections::{HashMap, HashSet};

use ontolake_catalog::diagnostic::Diagnostic;
use ontolake_catalog::edit::{Edit, Edited};
use oxiri::Iri;
use oxrdf::Variable;
use oxrdf::vocab::xsd;
use spargebra::algebra::{AggregateExpression, Expression, Function, GraphPattern};

use super::grouping::Grouping;
use super::lexer::{Kind, Token, first_char, lex};
use crate::pattern::{MEDIAN, PERCENTILE};
use crate::syntax::walk::{Node, walk};

/// A function that wraps the argument of a custom aggregate with DISTINCT.
const DISTINCT: &str = "urn:ontolake:distinct";

/// A function that wraps the arguments of PERCENTILE, since an aggregate can have only one. It
/// stays in the algebra.
pub(crate) const ARGUMENTS: &str = "urn:ontolake:arguments";

/// With six hexadecimal digits after it, this character stands for one beyond U+FFFF, which
/// spargebra does not take in a name. It is itself escaped in the same way.
const STAND_IN: char = '\u{FDCF}';

/// Keywords that spargebra also finds at the start of a prefixed name, such as `silent:service`.
const GREEDY_KEYWORDS: [&str; 2] = ["distinct", "silent"];

/// Functions after whose name spargebra takes no space.
const TIGHT_CALLS: [&str; 3] = ["BNODE", "COALESCE", "CONCAT"];

/// The parser reads as far ahead as its longest keyword. With these spaces after the text, a
/// mistake near its end is not reported as a missing character.
const PADDING: &str = "                ";

/// A bracket that is open, or the whole text.
#[derive(Default)]
struct Level<'a> {
    /// Whether the bracket is `{` or `[`, and so holds triples and no expression.
    holds_triples: bool,
    /// While a SELECT clause is being read, the variables that it has named so far.
    selected: Option<HashSet<&'a str>>,
    /// The variables that follow AS in that SELECT clause.
    aliases: HashSet<&'a str>,
    /// Whether a GROUP BY clause is being read.
    is_grouping: bool,
    /// The index of the innermost level that is no round bracket.
    owner: usize,
    /// The number of calls of [`DISTINCT`] and [`ARGUMENTS`] that must be closed with the bracket.
    wrappers: usize,
}

struct Respeller<'a> {
    base: Option<Iri<String>>,
    prefixes: HashMap<String, String>,
    outer: Vec<Level<'a>>,
    level: Level<'a>,
}

/// Respells a text, for which `base` and `prefixes` hold without a declaration.
pub(super) fn respell(text: &str, base: Option<Iri<String>>, prefixes: &[(&str, &str)]) -> Edited {
    let prefixes = prefixes.iter().map(|&(name, iri)| (name.into(), iri.into())).collect();
    let mut respeller = Respeller { base, prefixes, outer: Vec::new(), level: Level::default() };
    let mut edits: Vec<Edit> = Vec::new();
    let (mut tokens, mut grouping) = (lex(text), Grouping::default());
    // The window holds the current token, with two tokens before it and two after it.
    let none = Token { kind: Kind::Other, text: "", range: 0..0 };
    let mut window = [(); 5].map(|()| none.clone());
    loop {
        window.rotate_left(1);
        window[4] = loop {
            match tokens.next() {
                Some(it) if it.kind == Kind::Comment => edits.push((it.range, " ".to_owned())),
                token => break token.unwrap_or(none.clone()),
            }
        };
        if window[2..].iter().all(|token| token.text.is_empty()) {
            edits.extend(grouping.edits(text.len(), with_stand_ins));
            edits.push((text.len()..text.len(), PADDING.to_owned()));
            return Edited::new(text, edits);
        }
        grouping.read(&window, respeller.outer.len());
        edits.extend(respeller.edit(&window));
    }
}

impl<'a> Respeller<'a> {
    fn edit(&mut self, window: &[Token<'a>; 5]) -> Option<Edit> {
        let [earlier, before, token, ..] = window;
        let replacement = match token.kind {
            Kind::Iri => {
                self.declare(earlier, before, token);
                None
            }
            Kind::Name => self.name(token.text, before.is("PREFIX")),
            Kind::Variable => self.variable(window),
            Kind::Number
                if self.level.holds_triples
                    && before.is("+")
                    && before.range.end == token.range.start =>
            {
                let datatype = match token.text {
                    text if text.contains(['e', 'E']) => xsd::DOUBLE,
                    text if text.contains('.') => xsd::DECIMAL,
                    _ => xsd::INTEGER,
                };
                let literal = format!(" \"+{}\"^^{datatype}", token.text);
                return Some((before.range.start..token.range.end, literal));
            }
            Kind::Other => self.keyword(window),
            _ => None,
        };
        Some((token.range.clone(), replacement.filter(|new| new != token.text)?))
    }

    /// Records the IRI of a BASE or PREFIX declaration.
    fn declare(&mut self, earlier: &Token, before: &Token, iri: &Token) {
        let prefix = before.text.strip_suffix(':').filter(|_| earlier.is("PREFIX"));
        if prefix.is_none() && !before.is("BASE") {
            return;
        }
        let text: String = chars(&iri.text[1..iri.text.len() - 1]).collect();
        let iri =
            self.base.as_ref().map_or_else(|| Iri::parse(text.clone()), |it| it.resolve(&text));
        match (prefix, iri) {
            (Some(prefix), Ok(iri)) => {
                self.prefixes.insert(chars(prefix).collect(), iri.into_inner());
            }
            (_, iri) => self.base = iri.ok(),
        }
    }

    fn name(&self, text: &str, is_declared_here: bool) -> Option<String> {
        let (prefix, local) = text.split_once(':')?;
        let spelled = with_stand_ins(text);
        let starts_with =
            |word: &&str| prefix.get(..word.len()).is_some_and(|it| it.eq_ignore_ascii_case(word));
        let is_misread = spelled != text
            || local.matches('.').count() > 1
            || GREEDY_KEYWORDS.iter().any(starts_with);
        if !is_misread {
            return None;
        }
        Some(match self.prefixes.get(&String::from_iter(chars(prefix))) {
            Some(namespace) if !is_declared_here => {
                format!("<{namespace}{}>", String::from_iter(chars(local).filter(|c| *c != '\\')))
            }
            _ => spelled,
        })
    }

    fn variable(
        &mut self,
        [earlier, before, token, next, last]: &[Token<'a>; 5],
    ) -> Option<String> {
        let (name, spelled) = (&token.text[1..], with_stand_ins(token.text));
        if let Some(selected) = &mut self.level.selected {
            return Some(if selected.insert(name) { spelled } else { " ".to_owned() });
        }
        let Some(owner) = self.outer.get_mut(self.level.owner) else { return Some(spelled) };
        let is_refused = match &mut owner.selected {
            Some(selected) if before.is("AS") => {
                selected.insert(name);
                owner.aliases.insert(name);
                false
            }
            Some(_) => owner.aliases.contains(name) && !earlier.is("BOUND"),
            None => {
                let is_renamed =
                    before.is("(") && next.is("AS") && last.text.get(1..) != Some(name);
                let is_bracketed = earlier.is("(") && before.is("(") && next.is(")");
                owner.is_grouping && (is_renamed || is_bracketed && last.is("AS"))
            }
        };
        Some(if is_refused { format!(" COALESCE({spelled})") } else { spelled })
    }

    fn keyword(&mut self, [earlier, before, token, next, _]: &[Token; 5]) -> Option<String> {
        let is_parted = |call: &Token, bracket: &Token| {
            bracket.is("(")
                && call.range.end < bracket.range.start
                && TIGHT_CALLS.iter().any(|name| call.is(name))
        };
        let is_custom = |name: &Token| {
            matches!(name.kind, Kind::Iri | Kind::Name)
                || name.is("MEDIAN")
                || name.is("PERCENTILE")
        };
        match token.text.to_ascii_lowercase().as_str() {
            word @ ("true" | "false") => return Some(word.to_owned()),
            word if is_parted(token, next) => return Some(format!("{word}(")),
            "select" => self.level.selected = Some(HashSet::new()),
            "by" => self.level.is_grouping = before.is("GROUP"),
            "median" if next.is("(") => return Some(format!("<{MEDIAN}>")),
            "percentile" if next.is("(") => return Some(format!("<{PERCENTILE}>(<{ARGUMENTS}>")),
            "distinct" if before.is("(") && is_custom(earlier) => {
                self.level.wrappers += 1;
                return Some(format!("<{DISTINCT}>("));
            }
            "(" => {
                let wrappers = usize::from(before.is("PERCENTILE"));
                let inner = Level { owner: self.level.owner, wrappers, ..Level::default() };
                self.outer.push(std::mem::replace(&mut self.level, inner));
                return is_parted(before, token).then(String::new);
            }
            "{" | "[" => {
                // A `{` starts the WHERE clause, and so ends the SELECT clause.
                self.level.selected = None;
                let owner = self.outer.len() + 1;
                let inner = Level { holds_triples: true, owner, ..Level::default() };
                self.outer.push(std::mem::replace(&mut self.level, inner));
            }
            ")" | "}" | "]" => {
                let closed = std::mem::replace(&mut self.level, self.outer.pop()?);
                return (closed.wrappers > 0).then(|| ")".repeat(closed.wrappers) + token.text);
            }
            _ => {}
        }
        None
    }
}

/// The characters of a text, with its `\u` escapes undone.
fn chars(mut text: &str) -> impl Iterator<Item = char> {
    std::iter::from_fn(move || {
        let (c, length) = first_char(text)?;
        text = &text[length..];
        Some(c)
    })
}

fn with_stand_ins(name: &str) -> String {
    let mut spelled = String::new();
    for c in chars(name) {
        match c {
            STAND_IN | '\u{10000}'.. => spelled += &format!("{STAND_IN}{:06X}", u32::from(c)),
            _ => spelled.push(c),
        }
    }
    spelled
}

pub(super) fn restore_variable(variable: &mut Variable) {
    let Some((first, rest)) = variable.as_str().split_once(STAND_IN) else { return };
    let mut name = first.to_owned();
    for part in rest.split(STAND_IN) {
        let (digits, after) = part.split_at_checked(6).unwrap_or(("", part));
        name.extend(u32::from_str_radix(digits, 16).ok().and_then(char::from_u32));
        name += after;
    }
    *variable = Variable::new_unchecked(name);
}

/// Removes from a parsed pattern what [`respell`] added to its text.
pub(super) fn restore(pattern: &mut GraphPattern) -> Result<(), Diagnostic> {
    fn within_distinct(expression: &Expression) -> Option<&Expression> {
        match expression {
            Expression::FunctionCall(Function::Custom(name), arguments) if *name == *DISTINCT => {
                arguments.first().filter(|_| arguments.len() == 1)
            }
            _ => None,
        }
    }
    let mut is_misplaced = false;
    walk(pattern, &mut |node| match node {
        Node::Variable(variable) => restore_variable(variable),
        Node::Pattern(GraphPattern::Group { aggregates, .. }) => {
            for (_, aggregate) in aggregates {
                if let AggregateExpression::FunctionCall { expr, distinct, .. } = aggregate
                    && let Some(argument) = within_distinct(expr)
                {
                    (*expr, *distinct) = (argument.clone(), true);
                }
            }
        }
        Node::Expression(expression) => match expression {
            Expression::Coalesce(all) if matches!(all[..], [Expression::Variable(_)]) => {
                *expression = all.remove(0);
            }
            Expression::FunctionCall(Function::Custom(name), _) if *name == *DISTINCT => {
                is_misplaced = true;
            }
            _ => {}
        },
        _ => {}
    });
    if is_misplaced {
        return Err(Diagnostic::error("only a known aggregate with one argument takes DISTINCT"));
    }
    Ok(())
}
