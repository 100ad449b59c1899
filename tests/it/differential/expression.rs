//! Random expressions and aggregates.

use super::query::{Generator, Variable, either};
use super::table::TEXTS;
use super::vocabulary::Kind::{
    self, Any, Boolean, Date, DateTime, Final, Huge, Integer, Number, Odd, Resource, Tagged, Text,
};

const COMPARISONS: &str = "= = != < <= > >=";

fn arithmetic(a: &str, operator: &str, b: &str) -> String {
    format!(
        "{}{a}{}{b})",
        either("(", &format!("<oracle:{operator}>(")),
        either(&format!(" {operator} "), ", ")
    )
}

/// spareval's STR gives a number's value in its own spelling, and not the term's lexical form.
fn string_of(x: &Variable) -> String {
    let own = format!("STR({x})");
    if !matches!(x.kind, Number | Odd | Any) {
        return own;
    }
    let spelled =
        format!("IF(COALESCE(DATATYPE({x}) = xsd:double, false), <oracle:spell>({x}), {own})");
    let odd =
        |rest, text| format!("IF(sameTerm({x}, \"{text}\"^^xsd:integer), \"{text}\", {rest})");
    either(&own, &["01", "+1"].into_iter().fold(spelled, odd))
}

impl Generator<'_> {
    /// A variable of one of these kinds.
    fn among(&mut self, scope: &[Variable], kinds: &[Kind]) -> Option<Variable> {
        let fitting: Vec<Variable> =
            scope.iter().copied().filter(|it| kinds.contains(&it.kind)).collect();
        (!fitting.is_empty()).then(|| self.random.pick(&fitting))
    }

    /// A variable or a constant.
    fn atom(&mut self, scope: &[Variable], kind: Kind) -> String {
        let kinds: &[Kind] = if kind == Number { &[Number, Integer] } else { &[kind] };
        match self.among(scope, kinds) {
            Some(variable) if self.random.chance(80) => variable.to_string(),
            _ => self.constant(kind),
        }
    }

    /// An expression whose value, if it has one, is of this kind.
    pub fn value(&mut self, scope: &[Variable], kind: Kind, depth: usize) -> String {
        if kind == Final {
            let huge = self.among(scope, &[Huge]).filter(|_| self.random.chance(70));
            return match huge {
                Some(huge) => {
                    let other = if self.random.chance(50) {
                        self.atom(scope, Huge)
                    } else {
                        self.atom(scope, Integer)
                    };
                    arithmetic(&huge.to_string(), self.random.word("+ - * /"), &other)
                }
                None => self.quotient(scope),
            };
        }
        if depth == 0 || self.random.chance(25) {
            return self.atom(scope, kind);
        }
        // spareval respells a number that passes IF or COALESCE beside a computed value.
        let below = if kind == Any { 0 } else { depth - 1 };
        match (kind, self.random.below(10)) {
            (_, 0) => format!(
                "IF({}, {}, {})",
                self.condition(scope, below),
                self.value(scope, kind, below),
                self.value(scope, kind, below)
            ),
            (_, 1) => format!(
                "COALESCE({}, {})",
                self.value(scope, kind, below),
                self.value(scope, kind, below)
            ),
            (Boolean, _) => self.condition(scope, below),
            (Integer, 2 | 3) => format!("STRLEN({})", self.value(scope, Text, below)),
            (Integer, 4) => format!(
                "{}({})",
                self.random.word("YEAR MONTH DAY HOURS MINUTES"),
                self.atom(scope, DateTime)
            ),
            (Integer, 5) => format!("xsd:integer({})", self.atom(scope, Text)),
            (Integer, 6) if self.random.chance(50) => format!(
                "xsd:integer(STRAFTER(CONCAT({}, \"#0\", STR(ABS({}))), \"#\"))",
                self.atom(scope, Text),
                self.atom(scope, Integer)
            ),
            (Integer, _) => arithmetic(
                &self.value(scope, Integer, below),
                self.random.word("+ - *"),
                &self.atom(scope, Integer),
            ),
            // The oracle does not keep -0 apart from 0, so no value is left with that sign.
            (Number, 2) => format!(
                "ABS({}({}))",
                self.random.word("ABS CEIL FLOOR ROUND"),
                self.atom(scope, Number)
            ),
            (Number, 3) => format!(
                "xsd:{}({})",
                self.random.word("double decimal integer"),
                self.atom(scope, Number)
            ),
            (Number, 4) => {
                arithmetic(&self.atom(scope, Integer), "*", self.random.word("1.5 0.25"))
            }
            (Number, 5) => arithmetic(&self.atom(scope, Number), "+", &self.atom(scope, Text)),
            (Number, 6) => arithmetic(&self.double(scope, below), "+", "0e0"),
            (Number, 7) if self.random.chance(30) => {
                format!("SECONDS({})", self.atom(scope, DateTime))
            }
            (Number, _) => arithmetic(
                &self.value(scope, Number, below),
                self.random.word("+ -"),
                &self.atom(scope, Number),
            ),
            (Text, 2) => format!(
                "{}({})",
                self.random.word("UCASE LCASE ENCODE_FOR_URI MD5"),
                self.value(scope, Text, below)
            ),
            (Text, 3) => {
                format!("CONCAT({}, {})", self.value(scope, Text, below), self.atom(scope, Text))
            }
            (Text, 4) if self.random.chance(40) => {
                let (text, other) = (self.atom(scope, Text), self.atom(scope, Text));
                let length = format!(", STRLEN({other})");
                let length = if self.random.chance(50) { &length } else { "" };
                format!("SUBSTR({text}, STRLEN({other}) + 1{length})")
            }
            (Text, 4) => format!(
                "SUBSTR({}, {})",
                self.value(scope, Text, below),
                self.random.word("1 2 1,1 2,5 3,0")
            ),
            (Text, 5) => format!(
                "{}({}, {})",
                self.random.word("STRBEFORE STRAFTER"),
                self.value(scope, Text, below),
                self.string()
            ),
            (Text, 6) => format!(
                "REPLACE({}, {}, \"x\")",
                self.atom(scope, Text),
                self.random.word(r#""a" "[ab]+" "^." "a|ab" "[^a]$" "(a)b?" "_" "a.*""#)
            ),
            (Text, 7) => format!("LANG({})", self.atom(scope, Tagged)),
            (Text, _) => match self
                .among(scope, &[Resource, Integer, Number, Tagged, Date, Odd, Boolean, Any])
            {
                Some(variable) => string_of(&variable),
                None => self.atom(scope, Text),
            },
            (Tagged, 2..5) => format!("STRLANG({}, \"en\")", self.value(scope, Text, below)),
            (Tagged, _) => format!("UCASE({})", self.atom(scope, Tagged)),
            (Resource, 2..6) => {
                format!("IRI(CONCAT(\"http://x/a/\", STR({})))", self.atom(scope, Integer))
            }
            (Resource, 6) => format!("DATATYPE({})", self.atom(scope, Any)),
            (Any, _) => {
                let kind = self.random.pick(&[Resource, Text, Number, Tagged, Date]);
                self.value(scope, kind, 1)
            }
            _ => self.atom(scope, kind),
        }
    }

    /// A double, which may be -0. It is never NaN or infinite.
    fn double(&mut self, scope: &[Variable], depth: usize) -> String {
        if depth == 0 {
            return format!("xsd:double({})", self.atom(scope, Number));
        }
        let inner = self.double(scope, depth - 1);
        match self.random.below(5) {
            0 => format!("(-{inner})"),
            1 => format!("{}({inner})", self.random.word("ABS CEIL FLOOR")),
            2 => arithmetic(&inner, "/", self.random.word("2 0.25 -4e0")),
            _ => arithmetic(&inner, self.random.word("* * -"), &self.atom(scope, Number)),
        }
    }

    /// The divisor is no double, so zero is an error and not an infinity.
    fn quotient(&mut self, scope: &[Variable]) -> String {
        let divisor = if self.random.chance(70) {
            self.atom(scope, Integer)
        } else {
            self.random.word("1.5 0.0 3").to_owned()
        };
        arithmetic(&self.atom(scope, Integer), "/", &divisor)
    }

    fn string(&mut self) -> String {
        oxrdf::Literal::from(self.random.pick(&TEXTS)).to_string()
    }

    pub fn condition(&mut self, scope: &[Variable], depth: usize) -> String {
        if depth > 0 {
            match self.random.below(10) {
                0 | 1 => {
                    return format!(
                        "({} {} {})",
                        self.condition(scope, depth - 1),
                        self.random.word("&& ||"),
                        self.condition(scope, depth - 1)
                    );
                }
                2 => return format!("(!{})", self.condition(scope, depth - 1)),
                3 => return self.exists(scope, depth - 1),
                _ => {}
            }
        }
        let usable: Vec<Variable> = scope.iter().copied().filter(|it| it.kind != Final).collect();
        if usable.is_empty() {
            return self.random.word("true true false").to_owned();
        }
        let literals: Vec<Variable> =
            usable.iter().copied().filter(|it| it.kind != Resource).collect();
        let x = if !literals.is_empty() && self.random.chance(60) {
            self.random.pick(&literals)
        } else {
            self.random.pick(&usable)
        };
        let (kind, comparison) = (x.kind, self.random.word(COMPARISONS));
        match (kind, self.random.below(14)) {
            (_, 0) => format!("({}BOUND({x}))", self.random.pick(&["", "!"])),
            (_, 1) => format!("{}({x})", self.random.word("isIRI isLiteral isBlank isNumeric")),
            (_, 2) => format!(
                "({x} {}IN ({}, {}))",
                self.random.pick(&["", "NOT "]),
                self.constant(kind),
                self.constant(kind)
            ),
            (_, 3) => match self.among(scope, &[kind, Any]).filter(|y| *y != x) {
                Some(y) if self.random.chance(40) => format!("sameTerm({x}, {y})"),
                Some(y) => format!("({x} {} {y})", self.random.word("= !=")),
                None => format!("sameTerm({x}, {})", self.constant(kind)),
            },
            (_, 4) => format!("({x} {comparison} {})", if kind == Text { "1" } else { "\"a\"" }),
            (Resource, 5..8) => format!(
                "{}({}, {})",
                self.random.word("CONTAINS STRENDS"),
                string_of(&x),
                self.string()
            ),
            (Resource | Any, 8) => format!("({} {comparison} \"http://x/a/2\")", string_of(&x)),
            (Resource, _) | (Tagged | Any, 5 | 6) => {
                format!("({x} {} {})", self.random.word("= !="), self.constant(kind))
            }
            (Tagged | Any, 7 | 9) => {
                format!("LANGMATCHES(LANG({x}), {})", self.random.word("\"en\" \"*\" \"DE\""))
            }
            (Number | Any, 10) => {
                format!("(DATATYPE({x}) = xsd:{})", self.random.word("integer decimal string"))
            }
            (Text | Tagged, 5 | 8 | 10) => {
                format!(
                    "REGEX({x}, {})",
                    self.random.word(r#""^a" "a$" "A","i" "^.$" "[a-b]" "\\\\" "a.b" "_" "^(a|[^a-z]b?)+$" "it.*s" "[^A]{2}","i" "a%|\\s""#)
                )
            }
            (Text, 6 | 7) | (Tagged, _) => format!(
                "{}({x}, {})",
                self.random.word("CONTAINS STRSTARTS STRENDS"),
                self.string()
            ),
            (Text | Integer | Number | Boolean, 9) => format!("({x})"),
            (Integer, 5 | 6) => format!(
                "({} {comparison} {})",
                self.quotient(scope),
                self.random.word("0.5 1 0.333333333333333333")
            ),
            (Number, 5 | 6) => {
                format!("({} {comparison} {})", self.double(scope, 2), self.double(scope, 0))
            }
            (Number, 7) => format!("xsd:boolean({})", self.double(scope, 1)),
            (Odd | Any, _) => format!("({x} {comparison} {})", self.random.word("1 2 1.5")),
            (Boolean, _) => {
                format!("({x} {} {})", self.random.word("= !="), self.atom(scope, Boolean))
            }
            (_, 10 | 11) => {
                format!("({} {comparison} {})", self.value(scope, kind, 2), self.atom(scope, kind))
            }
            _ => format!("({x} {comparison} {})", self.constant(kind)),
        }
    }

    /// An aggregate, and the kind of its value.
    pub fn aggregate(&mut self, scope: &[Variable], keys: &[Variable]) -> (String, Kind) {
        let distinct = self.random.pick(&["", "", "DISTINCT "]);
        let choice = self.random.below(12);
        let kinds: &[Kind] = match choice {
            0..3 => &[Integer, Number, Text, Huge],
            3 | 4 => &[Integer, Number],
            5..8 => &[Integer, Text, Date, DateTime, Huge],
            8 => &[Text, Integer, Tagged],
            _ => &[Resource, Text, Tagged, Integer, Number, Odd, Any],
        };
        let Some(x) = self.among(scope, kinds).filter(|_| choice != 11) else {
            return match keys.first() {
                Some(key) if self.random.chance(20) => (format!("SAMPLE({key})"), key.kind),
                _ => ("COUNT(*)".to_owned(), Integer),
            };
        };
        let call = |name: &str| format!("{name}({distinct}{x})");
        match (choice, x.kind) {
            (0..3, Huge) => (
                either(&call("SUM"), &format!("<oracle:total>(GROUP_CONCAT({distinct}STR({x})))")),
                Final,
            ),
            (0..3, Integer) => (call("SUM"), Integer),
            (0..3, _) => (call("SUM"), Number),
            (3 | 4, _) => {
                let mean =
                    format!("IF(COUNT(*) = 0, 0, <oracle:/>({}, {}))", call("SUM"), call("COUNT"));
                (either(&call("AVG"), &mean), Final)
            }
            (5, kind) => (call("MIN"), kind),
            // An IRI is below every literal, so it stands in for the unbound value that MAX skips.
            (6 | 7, kind) => (
                either(
                    &call("MAX"),
                    &format!("IF(COUNT({x}) > 0, MAX(COALESCE({x}, <x:low>)), 1 / 0)"),
                ),
                kind,
            ),
            // The order of the parts is open, but not their length.
            (8, _) => {
                let argument = if distinct.is_empty() {
                    either(&x.to_string(), &format!("STR({x})"))
                } else {
                    format!("STR({x})")
                };
                (format!("STRLEN(GROUP_CONCAT({distinct}{argument}; SEPARATOR = \"--\"))"), Integer)
            }
            _ => (call("COUNT"), Integer),
        }
    }
}
