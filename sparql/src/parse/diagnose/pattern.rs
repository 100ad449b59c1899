//! Checks graph patterns: groups, triples, paths and VALUES.

use super::checker::{Checker, Place, Result, Variables};
use crate::parse::lexer::Kind;

const KEYWORDS: [&str; 8] =
    ["FILTER", "OPTIONAL", "BIND", "VALUES", "MINUS", "GRAPH", "SERVICE", "LATERAL"];

impl<'a> Checker<'_, 'a> {
    /// Reads a pattern in braces, and gives the variables that it binds.
    pub(super) fn group(&mut self) -> Result<Variables<'a>> {
        self.expect("{")?;
        let place = std::mem::replace(&mut self.level.place, Place::Pattern);
        let outer = std::mem::take(&mut self.level.bound);
        if self.eat("SELECT") {
            self.level.bound = self.select(false)?;
        } else {
            self.triples(true)?;
            while self.element()? {
                self.eat(".");
                self.triples(true)?;
            }
        }
        self.expect("}")?;
        self.level.place = place;
        Ok(std::mem::replace(&mut self.level.bound, outer))
    }

    /// Reads a group whose variables are in scope after it.
    fn joined_group(&mut self) -> Result {
        self.group().map(|bound| self.level.bound.extend(bound))
    }

    /// Reads the group of a LATERAL, which must not assign to a variable from before it.
    fn lateral(&mut self) -> Result {
        let start = self.assigned.len();
        let bound = self.group()?;
        let is_rebound =
            |at: &usize| [&bound, &self.level.bound].iter().all(|it| it.contains(self.name(*at)));
        if let Some(at) = self.assigned[start..].iter().copied().find(is_rebound) {
            let what =
                format!("`?{}` is bound before LATERAL, and so cannot be assigned", self.name(at));
            self.breach(at, what, "choose a new name");
        }
        self.level.bound.extend(bound);
        Ok(())
    }

    /// Reads a part of a group that is no triple.
    fn element(&mut self) -> Result<bool> {
        if self.next().is("{") {
            self.joined_group()?;
            while self.eat("UNION") {
                self.joined_group()?;
            }
            return Ok(true);
        }
        self.could_be("{", &["{"]);
        match self.eat_any("a keyword such as FILTER", &KEYWORDS) {
            None => return Ok(false),
            Some("FILTER") => self.one(Self::constraint)?,
            Some("VALUES") => self.values()?,
            Some("LATERAL") => self.lateral()?,
            Some("MINUS") => _ = self.group()?,
            Some("BIND") => {
                self.expect("(")?;
                self.expression()?;
                self.expect("AS")?;
                let at = self.expect_variable()?;
                self.assigned.push(at);
                if !self.level.bound.insert(self.name(at)) {
                    self.bound_twice(at);
                }
                self.expect(")")?;
            }
            Some(word) => {
                _ = word == "SERVICE" && self.eat("SILENT");
                if matches!(word, "GRAPH" | "SERVICE") {
                    self.one(Self::variable_or_iri)?;
                }
                self.joined_group()?;
            }
        }
        Ok(true)
    }

    /// Reads the triples of CONSTRUCT or INSERT, in their braces.
    pub(super) fn template(&mut self) -> Result {
        self.expect("{")?;
        self.triples(false)?;
        self.expect("}")
    }

    fn triples(&mut self, takes_paths: bool) -> Result {
        loop {
            let start = self.at;
            if !self.called("a triple", |this| this.node(takes_paths))? {
                return Ok(());
            }
            // Only a subject that is itself a list of properties or of terms may stand alone.
            let is_list = self.at > start + 2 && ["[", "("].contains(&self.tokens[start].text);
            let has_properties = self.properties(takes_paths)?;
            self.require(has_properties || is_list)?;
            if !self.eat(".") {
                return Ok(());
            }
        }
    }

    fn properties(&mut self, takes_paths: bool) -> Result<bool> {
        if !self.property(takes_paths)? {
            return Ok(false);
        }
        while self.eat(";") {
            self.property(takes_paths)?;
        }
        Ok(true)
    }

    /// Reads a predicate and its objects.
    fn property(&mut self, takes_paths: bool) -> Result<bool> {
        let predicate = |this: &mut Self| {
            Ok(this.bound_variable() || if takes_paths { this.path()? } else { this.step()? })
        };
        if !self.called("a property", predicate)? {
            return Ok(false);
        }
        loop {
            self.one(|this| this.called("an object", |this| this.node(takes_paths)))?;
            if !self.eat(",") {
                return Ok(true);
            }
        }
    }

    fn node(&mut self, takes_paths: bool) -> Result<bool> {
        if self.eat("[") {
            self.properties(takes_paths)?;
            self.expect("]")?;
        } else if self.eat("(") {
            while self.called("a term", |this| this.node(takes_paths))? {}
            self.expect(")")?;
        } else if self.next().kind == Kind::Name && self.next().text.starts_with("_:") {
            self.blank_node(takes_paths);
        } else {
            return Ok(self.variable_or_iri()? || self.literal()?);
        }
        Ok(true)
    }

    /// Reads a blank node's label. One in a pattern must not stand on both sides of a brace.
    fn blank_node(&mut self, is_in_pattern: bool) {
        let (label, braces) = (self.next().text, self.braces);
        if is_in_pattern && *self.labels.entry(label).or_insert(braces) != braces {
            let what = format_args!("`{label}` is used in another group already");
            self.breach(self.at, what, "use a variable");
        }
        self.advance();
    }

    fn bound_variable(&mut self) -> bool {
        self.variable().map(|at| self.level.bound.insert(self.name(at))).is_some()
    }

    pub(super) fn variable_or_iri(&mut self) -> Result<bool> {
        Ok(self.bound_variable() || self.iri()?)
    }

    /// Reads a property's IRI, or `a`, which is the one keyword whose letter case matters.
    fn step(&mut self) -> Result<bool> {
        if self.next().text == "A" {
            self.could_be("a", &["a"]);
            return Ok(false);
        }
        Ok(self.eat("a") || self.iri()?)
    }

    fn path(&mut self) -> Result<bool> {
        let start = self.at;
        loop {
            self.skip(&["^"]);
            let is_negated = self.skip(&["!"]);
            _ = is_negated && self.skip(&["^"]);
            if self.eat("(") {
                let has_steps = self.called("a property", Self::path)?;
                self.require(has_steps || is_negated)?;
                self.expect(")")?;
            } else if self.at > start {
                self.one(|this| this.called("a property", Self::step))?;
            } else if !self.step()? {
                return Ok(false);
            }
            self.skip(&["?", "*", "+"]);
            if !self.skip(&["/", "|"]) {
                return Ok(true);
            }
        }
    }

    /// Reads one of the operators of a path, which no message lists.
    fn skip(&mut self, operators: &[&str]) -> bool {
        operators.contains(&self.next().text).then(|| self.advance()).is_some()
    }

    /// Reads what follows the word VALUES.
    pub(super) fn values(&mut self) -> Result {
        let value = |this: &mut Self| {
            this.called("a constant", |this| {
                Ok(this.iri()? || this.literal()? || this.eat("UNDEF"))
            })
        };
        if self.bound_variable() {
            self.assigned.push(self.at - 1);
            self.expect("{")?;
            while value(self)? {}
            return self.expect("}");
        }
        self.expect("(")?;
        let width = std::iter::from_fn(|| self.bound_variable().then_some(())).count();
        self.assigned.extend(self.at - width..self.at);
        self.expect(")")?;
        self.expect("{")?;
        while self.eat("(") {
            let (start, mut count) = (self.at - 1, 0);
            while value(self)? {
                count += 1;
            }
            if count != width {
                let what = format!("VALUES names {width} variables, but this row has {count}");
                self.breach(start, what, "give each a constant, or UNDEF");
            }
            self.expect(")")?;
        }
        self.expect("}")
    }
}
