//! Checks expressions, and the arguments of SPARQL's functions.

use super::checker::{Checker, Place, Result};
use crate::parse::lexer::Kind;
use crate::parse::may_be_aggregate;

const MANY: usize = usize::MAX;

/// The functions, after the least and the greatest number of arguments that they take.
const FUNCTIONS: [(usize, usize, &str); 8] = [
    (0, 0, "NOW RAND STRUUID UUID"),
    (0, 1, "BNODE"),
    (0, MANY, "COALESCE CONCAT"),
    (
        1,
        1,
        "ABS BOUND CEIL DATATYPE DAY ENCODE_FOR_URI FLOOR HOURS IRI isBlank isIRI isLiteral \
         isNumeric isURI LANG LCASE MD5 MINUTES MONTH ROUND SECONDS SHA1 SHA256 SHA384 SHA512 STR \
         STRLEN TIMEZONE TZ UCASE URI YEAR AVG COUNT GROUP_CONCAT MAX MEDIAN MIN SAMPLE SUM",
    ),
    (
        2,
        2,
        "ADJUST CONTAINS langMatches sameTerm STRAFTER STRBEFORE STRDT STRENDS STRLANG STRSTARTS \
         PERCENTILE",
    ),
    (2, 3, "REGEX SUBSTR"),
    (3, 3, "IF"),
    (3, 4, "REPLACE"),
];

pub(super) fn functions() -> impl Iterator<Item = &'static str> {
    FUNCTIONS.iter().flat_map(|(.., names)| names.split(' '))
}

/// Looks up the least and the greatest number of arguments of a function.
fn arity(name: &str) -> Option<(usize, usize)> {
    let has = |names: &str| names.split(' ').any(|known| known.eq_ignore_ascii_case(name));
    FUNCTIONS.iter().find(|(.., names)| has(names)).map(|&(least, most, _)| (least, most))
}

impl Checker<'_, '_> {
    pub(super) fn expression(&mut self) -> Result {
        loop {
            self.arithmetic()?;
            if self.operator(&["=", "!=", "<", "<=", ">", ">="]) {
                self.arithmetic()?;
            } else if self.operator(&["IN"]) {
                self.arguments()?;
            } else if self.operator(&["NOT"]) {
                self.expect("IN")?;
                self.arguments()?;
            }
            if !self.operator(&["&&", "||"]) {
                return Ok(());
            }
        }
    }

    fn operator(&mut self, operators: &[&'static str]) -> bool {
        self.eat_any("an operator", operators).is_some()
    }

    fn arithmetic(&mut self) -> Result {
        loop {
            self.eat_any("an expression", &["!", "+", "-"]);
            self.one(|this| this.called("an expression", Self::primary))?;
            if !self.operator(&["+", "-", "*", "/"]) {
                return Ok(());
            }
        }
    }

    fn primary(&mut self) -> Result<bool> {
        if let Some(at) = self.variable() {
            self.read(at);
            return Ok(true);
        }
        Ok(self.constraint()? || self.iri()? || self.literal()?)
    }

    /// Notes that an expression reads the variable at this position.
    fn read(&mut self, at: usize) {
        self.level.selected.extend((self.level.place == Place::Projection).then_some(at));
    }

    pub(super) fn bracketed(&mut self) -> Result<bool> {
        if !self.eat("(") {
            return Ok(false);
        }
        self.expression()?;
        self.expect(")").map(|()| true)
    }

    /// Reads what can follow FILTER: an expression in brackets, EXISTS or a call.
    pub(super) fn constraint(&mut self) -> Result<bool> {
        Ok(self.bracketed()? || self.called("a function", Self::call)?)
    }

    /// Whether the next token is the name of a function that is being called.
    pub(super) fn is_call(&self) -> bool {
        match self.next().kind {
            Kind::Iri | Kind::Name => self.tokens[self.at + 1].is("("),
            _ => arity(self.next().text).is_some(),
        }
    }

    fn call(&mut self) -> Result<bool> {
        if self.eat("NOT") && self.expect("EXISTS").map(|()| true)? || self.eat("EXISTS") {
            return self.group().map(|_| true);
        }
        if !self.is_call() {
            self.could_be_call();
            return Ok(false);
        }
        let (start, name) = (self.at, self.next());
        if !self.iri()? {
            self.advance();
        }
        let count = if name.is("BOUND") {
            self.expect("(")?;
            let at = self.expect_variable()?;
            self.read(at);
            self.expect(")").map(|()| 1)?
        } else if may_be_aggregate(name) {
            self.aggregate(start)?
        } else {
            self.arguments()?
        };
        let Some((least, most)) = arity(name.text).filter(|it| !(it.0..=it.1).contains(&count))
        else {
            return Ok(true);
        };
        let wanted = match (least, most) {
            (1, 1) => "1 argument".to_owned(),
            _ if least == most => format!("{least} arguments"),
            _ => format!("{least} or {most} arguments"),
        };
        Err(self.error(start, format_args!("{} takes {wanted}, not {count}", name.text)).into())
    }

    /// Reads a list of expressions in brackets, and counts them.
    fn arguments(&mut self) -> Result<usize> {
        self.expect("(")?;
        if self.eat(")") {
            return Ok(0);
        }
        let count = self.list()?;
        self.expect(")").map(|()| count)
    }

    fn list(&mut self) -> Result<usize> {
        let mut count = 0;
        while count == 0 || self.eat(",") {
            self.expression()?;
            count += 1;
        }
        Ok(count)
    }

    /// Reads and counts the arguments of the aggregate whose name is at position `start`.
    fn aggregate(&mut self, start: usize) -> Result<usize> {
        let name = &self.tokens[start];
        let place = std::mem::replace(&mut self.level.place, Place::Aggregate);
        let what = format_args!("the aggregate {} cannot stand here", name.text);
        match place {
            Place::Pattern => {
                self.breach(start, what, "test groups with HAVING, or use a subquery")
            }
            Place::Aggregate => self.breach(start, what, "compute the inner one in a subquery"),
            Place::Projection | Place::Modifier => self.level.is_grouped = true,
        }
        self.expect("(")?;
        self.eat("DISTINCT");
        let count = if name.is("COUNT") && self.eat("*") { 1 } else { self.list()? };
        if name.is("GROUP_CONCAT") && self.eat(";") {
            self.expect("SEPARATOR")?;
            self.expect("=")?;
            self.one(Self::string)?;
        }
        self.level.place = place;
        self.expect(")").map(|()| count)
    }
}
