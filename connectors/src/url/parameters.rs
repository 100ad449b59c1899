//! The parameters of a connection, each of which is honoured, known to be harmless, or refused.
//!
//! A system takes out those that it knows, and [`Parameters::finish`] refuses what is left. Methods
//! take several names in one text, between spaces. Names match whatever their letter case, hyphens
//! and underscores, and one that ends in `*` matches any ending.

use std::fmt::Display;
use std::time::Duration;

use ontolake_catalog::diagnostic::nearest;

use crate::error::{Failure, Result};

const TRUE: &str = "true yes on 1";
const FALSE: &str = "false no off 0";

pub(crate) struct Parameter {
    /// The name as the user wrote it.
    pub name: String,
    pub value: String,
    /// Whether this may be a piece of a password whose `&` or `?` was not percent-encoded.
    pub(super) may_be_secret: bool,
}

#[derive(Default)]
pub(crate) struct Parameters {
    given: Vec<Parameter>,
    /// The names that have been asked for, from which a misspelt one gets its suggestion.
    known: Vec<&'static str>,
}

fn is_among(word: &str, words: &str) -> bool {
    let folded = |text: &str| text.to_ascii_lowercase().replace(['-', '_'], "");
    let word = folded(word);
    words.split_whitespace().map(folded).any(|own| match own.strip_suffix('*') {
        Some(start) => word.starts_with(start),
        None => own == word,
    })
}

impl Parameter {
    pub fn invalid(&self, expected: impl Display) -> Failure {
        Failure(format!("`{}` must be {expected}", self.name))
    }

    pub fn unsupported(&self, why: &str) -> Failure {
        Failure(format!("the parameter `{}` is not supported: {why}", self.name))
    }

    /// A parameter without a value is on, as `?ssl` is for pgJDBC.
    pub fn flag(&self) -> Result<bool> {
        match &*self.value {
            "" => Ok(true),
            _ => self.choice(&[(TRUE, true), (FALSE, false)]),
        }
    }

    /// Picks the choice that has this value among its spellings, which stand between spaces.
    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T> {
        let found = choices.iter().find(|(spellings, _)| is_among(self.value.trim(), spellings));
        found.map(|(_, choice)| *choice).ok_or_else(|| {
            let names = choices.iter().filter_map(|(spellings, _)| spellings.split(' ').next());
            self.invalid(format_args!("one of `{}`", Vec::from_iter(names).join("`, `")))
        })
    }

    /// Splits a list, and returns each item as a parameter of the same name.
    pub fn items(&self, separators: &[char]) -> Vec<Parameter> {
        let items = self.value.split(separators).map(str::trim).filter(|item| !item.is_empty());
        let item = |item: &str| Parameter { name: self.name.clone(), value: item.into(), ..*self };
        items.map(item).collect()
    }

    /// Reads a time limit in multiples of `unit`. Zero or less lifts the limit.
    pub fn timeout(&self, unit: Duration) -> Result<Duration> {
        let count: f64 = self.value.trim().parse().map_err(|_| self.invalid("a number"))?;
        let limit = Duration::try_from_secs_f64(count * unit.as_secs_f64()).ok();
        Ok(limit.filter(|limit| !limit.is_zero()).unwrap_or(Duration::MAX))
    }
}

impl Parameters {
    pub fn push(&mut self, name: impl Into<String>, value: impl Into<String>) {
        self.given.push(Parameter { name: name.into(), value: value.into(), may_be_secret: false });
    }

    /// Adds a parameter from a URL's query, in which it may have no `=`.
    pub(super) fn push_from_query(&mut self, name: String, value: Option<String>) {
        let is_secret = |last: &Parameter| is_among(&last.name, "password token accessToken");
        let follows_secret = self.given.last().is_some_and(is_secret);
        let may_be_secret = value.as_ref().map_or(follows_secret, |value| value.contains('@'));
        self.given.push(Parameter { name, value: value.unwrap_or_default(), may_be_secret });
    }

    /// Takes out a parameter that has these synonyms. The last one that is given wins.
    pub fn take(&mut self, names: &'static str) -> Option<Parameter> {
        self.take_all(names).pop()
    }

    pub fn take_all(&mut self, names: &'static str) -> Vec<Parameter> {
        self.known.extend(names.split_whitespace().filter(|name| !name.ends_with('*')));
        self.given.extract_if(.., |given| is_among(&given.name, names)).collect()
    }

    /// Takes out a parameter's value. An empty value counts as none.
    pub fn text(&mut self, names: &'static str) -> Option<String> {
        self.take(names).map(|given| given.value).filter(|value| !value.is_empty())
    }

    pub fn flag(&mut self, names: &'static str) -> Result<Option<bool>> {
        self.take(names).map(|given| given.flag()).transpose()
    }

    pub fn choice<T: Copy>(
        &mut self,
        names: &'static str,
        choices: &[(&str, T)],
    ) -> Result<Option<T>> {
        self.take(names).map(|given| given.choice(choices)).transpose()
    }

    /// Passes over parameters that change neither an answer nor the connection's security.
    pub fn ignore(&mut self, names: &'static str) {
        self.take_all(names);
    }

    pub fn refuse(&mut self, names: &'static str, why: &str) -> Result<()> {
        self.refuse_unless(names, "", why)
    }

    /// Refuses switches that are turned on.
    pub fn refuse_if_on(&mut self, names: &'static str, why: &str) -> Result<()> {
        self.refuse_unless(names, FALSE, why)
    }

    /// Refuses these parameters, except with one of the `values` that say what we do anyway.
    pub fn refuse_unless(&mut self, names: &'static str, values: &str, why: &str) -> Result<()> {
        let given = self.take_all(names);
        let other = given.iter().find(|given| !is_among(given.value.trim(), values));
        other.map_or(Ok(()), |given| Err(given.unsupported(why)))
    }

    /// Refuses the first parameter that nobody has taken.
    pub fn finish(self, system: &str) -> Result<()> {
        let Some(Parameter { name, may_be_secret, .. }) = self.given.first() else { return Ok(()) };
        let is_name = name.chars().all(|c| c.is_ascii_alphanumeric() || "_-.;$".contains(c));
        let unknown = format!("`{name}` is no parameter that ontolake knows for {system}");
        Err(Failure(match nearest(name, self.known).filter(|_| !may_be_secret) {
            Some(nearest) => format!("{unknown}; did you mean `{nearest}`?"),
            None if is_name && !may_be_secret => unknown,
            None => format!("one of its parameters is not known; {}", super::syntax::ENCODE),
        }))
    }
}
