//! Checks the outer parts of a query: its prologue, its form and its solution modifiers.

use super::checker::{Checker, Level, Place, Result, Variables};
use crate::parse::lexer::Kind;

impl<'a> Checker<'_, 'a> {
    pub(super) fn query(&mut self) -> Result {
        self.prologue()?;
        if self.eat("SELECT") {
            return self.select(true).map(drop);
        }
        if self.eat("CONSTRUCT") {
            if self.next().is("{") {
                self.template()?;
                self.dataset()?;
                self.where_clause()?;
            } else {
                self.could_be("{", &["{"]);
                self.dataset()?;
                self.expect("WHERE")?;
                self.template()?;
            }
        } else if self.eat("DESCRIBE") {
            if !self.eat("*") {
                self.several(Self::variable_or_iri)?;
            }
            self.dataset()?;
            self.could_be("WHERE", &["WHERE", "{"]);
            if self.next().is("WHERE") || self.next().is("{") {
                self.where_clause()?;
            }
        } else {
            self.expect("ASK")?;
            self.dataset()?;
            self.where_clause()?;
        }
        self.modifiers().map(drop)
    }

    pub(super) fn update(&mut self) -> Result {
        loop {
            self.prologue()?;
            if !self.eat("INSERT") {
                return Ok(());
            }
            self.template()?;
            self.expect("WHERE")?;
            self.group()?;
            if !self.eat(";") {
                return Ok(());
            }
        }
    }

    fn prologue(&mut self) -> Result {
        loop {
            if self.eat("PREFIX") {
                let name = self.next().text.strip_suffix(':').filter(|name| !name.contains(':'));
                self.could_be("a prefix with its colon", &[]);
                self.require(name.is_some() && self.next().kind == Kind::Name)?;
                self.prefixes.extend(name);
                self.advance();
                self.one(Self::full_iri)?;
            } else if self.eat("BASE") {
                self.one(Self::full_iri)?;
                self.has_base = true;
            } else {
                return Ok(());
            }
        }
    }

    fn dataset(&mut self) -> Result {
        while self.eat("FROM") {
            self.eat("NAMED");
            self.one(Self::iri)?;
        }
        Ok(())
    }

    fn where_clause(&mut self) -> Result<Variables<'a>> {
        self.eat("WHERE");
        self.group()
    }

    /// Reads what follows the word SELECT, and gives the variables that it selects.
    pub(super) fn select(&mut self, takes_dataset: bool) -> Result<Variables<'a>> {
        let own = Level { place: Place::Projection, ..Level::default() };
        let outer = std::mem::replace(&mut self.level, own);
        _ = self.eat("DISTINCT") || self.eat("REDUCED");
        let (star, mut names) = (self.eat("*").then(|| self.at - 1), Variables::new());
        if star.is_none() {
            self.several(|this| this.projection(&mut names))?;
        }
        if takes_dataset {
            self.dataset()?;
        }
        let matched = self.where_clause()?;
        let keys = self.modifiers()?;
        let Level { is_grouped, selected, .. } = std::mem::replace(&mut self.level, outer);
        if let Some(star) = star {
            if is_grouped {
                let hint = "list the keys of GROUP BY and the aggregates";
                self.breach(star, "`*` cannot be selected from groups", hint);
            }
            return Ok(matched);
        }
        let mut visible = if is_grouped { keys } else { matched };
        for at in selected {
            let (name, is_alias) = (self.name(at), self.tokens[at - 1].is("AS"));
            if is_alias && !visible.insert(name) {
                self.bound_twice(at);
            } else if is_grouped && !visible.contains(name) {
                let hint =
                    format!("add it to GROUP BY, or use an aggregate such as SAMPLE(?{name})");
                self.breach(at, format_args!("`?{name}` is selected, but not grouped"), &hint);
            }
        }
        Ok(names)
    }

    pub(super) fn bound_twice(&mut self, at: usize) {
        let what = format!("`?{}` is bound already, so AS cannot bind it", self.name(at));
        self.breach(at, what, "choose a new name");
    }

    fn projection(&mut self, names: &mut Variables<'a>) -> Result<bool> {
        let at = if let Some(at) = self.variable() {
            at
        } else if self.eat("(") {
            self.expression()?;
            self.expect("AS")?;
            let at = self.expect_variable()?;
            self.assigned.push(at);
            self.expect(")")?;
            at
        } else if self.is_call() {
            let name = self.next().text;
            let error = self.error(self.at, "a selected expression needs brackets and a name");
            return Err(error.hint(format!("write `({name}(…) AS ?name)`")).into());
        } else {
            return Ok(false);
        };
        self.level.selected.push(at);
        names.insert(self.name(at));
        Ok(true)
    }

    /// Reads what follows the WHERE clause, and gives the variables that groups can select.
    fn modifiers(&mut self) -> Result<Variables<'a>> {
        self.level.place = Place::Pattern;
        self.level.bound.clear();
        if self.eat_any("GROUP BY", &["GROUP"]).is_some() {
            self.expect("BY")?;
            self.level.is_grouped = true;
            self.several(Self::grouping_key)?;
        }
        self.level.place = Place::Modifier;
        if self.eat("HAVING") {
            self.several(Self::constraint)?;
        }
        if self.eat_any("ORDER BY", &["ORDER"]).is_some() {
            self.expect("BY")?;
            self.several(|this| this.called("a sort key", Self::sort_key))?;
        }
        let mut slices = vec!["LIMIT", "OFFSET"];
        while let Some(at) = slices.iter().position(|word| self.eat(word)) {
            slices.remove(at);
            self.could_be("a whole number", &[]);
            let is_whole = self.next().text.bytes().all(|it| it.is_ascii_digit());
            self.one(|this| Ok(is_whole && this.token(Kind::Number, "a whole number")))?;
        }
        if self.eat("VALUES") {
            self.values()?;
        }
        Ok(std::mem::take(&mut self.level.bound))
    }

    fn grouping_key(&mut self) -> Result<bool> {
        if let Some(at) = self.variable() {
            self.level.bound.insert(self.name(at));
        } else if self.eat("(") {
            self.expression()?;
            let is_variable =
                self.tokens[self.at - 2].is("(") && self.tokens[self.at - 1].kind == Kind::Variable;
            if self.eat("AS") && self.expect_variable().map(|_| true)? || is_variable {
                self.level.bound.insert(self.name(self.at - 1));
            }
            self.expect(")")?;
        } else {
            return self.constraint();
        }
        Ok(true)
    }

    fn sort_key(&mut self) -> Result<bool> {
        if self.eat("ASC") || self.eat("DESC") {
            if !self.next().is("(") && self.tokens[self.at - 2].kind == Kind::Variable {
                let (word, key) = (self.tokens[self.at - 1].text, self.tokens[self.at - 2].text);
                let error = self.error(self.at - 1, format_args!("`{word}` stands before its key"));
                return Err(error.hint(format!("write `{word}({key})`")).into());
            }
            return self.one(Self::bracketed).map(|()| true);
        }
        Ok(self.variable().is_some() || self.constraint()?)
    }
}
