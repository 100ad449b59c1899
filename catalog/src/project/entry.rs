//! Reads the value of one key of a project as the type that the key takes.

use std::path::{Path, PathBuf};

use itertools::Itertools;

use crate::diagnostic::{Diagnostic, listing};
use crate::mapping::template::{self, Segment};

/// Booleans and numbers are text here, so that any value can come from the environment.
pub(super) enum Value {
    One(String),
    Many(Vec<String>),
}

pub(super) struct Entry<'a> {
    pub key: String,
    pub value: Value,
    pub folder: &'a Path,
}

impl Entry<'_> {
    pub fn text(&self) -> Result<&str, Diagnostic> {
        match &self.value {
            Value::One(text) => Ok(text),
            Value::Many(_) => {
                Err(Diagnostic::error(format!("`{}` takes one value, not a list", self.key)))
            }
        }
    }

    pub fn list(&self) -> &[String] {
        match &self.value {
            Value::One(text) => std::slice::from_ref(text),
            Value::Many(texts) => texts,
        }
    }

    pub fn urls(&self) -> Result<Vec<url::Url>, Diagnostic> {
        let url = |text: &String| {
            let is_web = |url: &url::Url| matches!(url.scheme(), "http" | "https");
            let wanted = "URLs that start with http:// or https://";
            let why = format!("`{}` takes {wanted}, not `{text}`", self.key);
            url::Url::parse(text).ok().filter(is_web).ok_or(Diagnostic::error(why))
        };
        self.list().iter().map(url).collect()
    }

    /// Reads URLs of only a host and a port, and drops repeated ones.
    pub fn origins(&self) -> Result<Vec<url::Url>, Diagnostic> {
        let urls = self.urls()?;
        if urls.iter().any(|url| url.as_str() != url.origin().ascii_serialization() + "/") {
            let wanted = "URLs of only a host and a port, such as `http://10.0.0.5:7001`";
            return Err(Diagnostic::error(format!("`{}` takes {wanted}", self.key)));
        }
        Ok(urls.into_iter().unique().collect())
    }

    pub fn paths(&self) -> Vec<PathBuf> {
        self.list().iter().map(|path| self.folder.join(path)).collect()
    }

    pub fn parse<T>(
        &self,
        wanted: &str,
        read: impl Fn(&str) -> Option<T>,
    ) -> Result<T, Diagnostic> {
        let text = self.text()?.trim();
        read(text).ok_or_else(|| {
            Diagnostic::error(format!("`{}` takes {wanted}, not `{text}`", self.key))
        })
    }

    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T, Diagnostic> {
        let names: Vec<String> = choices.iter().map(|(name, _)| format!("`{name}`")).collect();
        self.parse(&names.join(" or "), |text| {
            choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(text)).map(|choice| choice.1)
        })
    }

    pub fn flag(&self) -> Result<bool, Diagnostic> {
        self.choice(&[("true", true), ("false", false)])
    }

    pub fn templates(&self) -> Result<Vec<Vec<String>>, Diagnostic> {
        let texts = |template: &String| {
            let mut texts = vec![String::new()];
            let segments = template::parse(template).map_err(|why| {
                Diagnostic::error(format!("the template `{template}` in `{}` {why}", self.key))
            })?;
            for segment in segments {
                match (segment, texts.last_mut()) {
                    (Segment::Text(text), Some(last)) => last.push_str(&text),
                    _ => texts.push(String::new()),
                }
            }
            Ok(texts)
        };
        self.list().iter().map(texts).collect()
    }
}

/// Makes the error for a key of `owner` that is not among the `known`, which stand between spaces.
pub(super) fn unknown_key(key: &[&str], owner: &str, known: &str) -> Diagnostic {
    let (key, known) = (key.join("."), known.split(' '));
    let error = Diagnostic::error(format!("unknown key `{key}` of {owner}"));
    error.suggest(&key, known.clone()).note(format!("the keys are {}", listing(known)))
}
