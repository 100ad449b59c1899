//! Tells whether SQL may mention a name, without parsing it.

use std::collections::HashSet;

/// The set of words in some texts, in lower case.
#[derive(Default)]
pub(crate) struct Words(HashSet<String>);

fn split(text: &str) -> impl Iterator<Item = String> {
    let words = text.split(|c: char| !c.is_alphanumeric() && c != '_');
    words.filter(|word| !word.is_empty()).map(str::to_lowercase)
}

impl Words {
    pub fn of(text: &str) -> Words {
        Words(split(text).collect())
    }

    pub fn add(&mut self, other: &Words) {
        self.0.extend(other.0.iter().cloned());
    }

    /// Whether the texts may mention `name`. Punctuation may be escaped, so only its words count.
    pub fn has(&self, name: &str) -> bool {
        !self.0.is_empty() && split(name).all(|word| self.0.contains(&word))
    }
}
