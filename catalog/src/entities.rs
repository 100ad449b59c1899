//! What a document's XML entities would grow to, worked out before a parser expands them.

use std::collections::HashMap;
use std::sync::Arc;

use crate::diagnostic::{Diagnostic, SourceFile};
use crate::limits::{bytes, exceeded};

/// The names and values in `<!ENTITY name "value">`, in order.
pub(crate) fn declared(text: &str) -> impl Iterator<Item = (&str, &str)> {
    text.split("<!ENTITY").skip(1).filter_map(|rest| {
        let rest = rest.trim_start().trim_start_matches('%').trim_start();
        let (name, rest) = rest.split_once(|c: char| c.is_ascii_whitespace())?;
        let quote = rest.trim_start().chars().next().filter(|c| "\"'".contains(*c))?;
        Some((name, rest.split(quote).nth(1)?))
    })
}

pub(crate) fn check(file: &Arc<SourceFile>) -> Result<(), Diagnostic> {
    let mut lengths: HashMap<&str, usize> = HashMap::new();
    let added = |text: &str, lengths: &HashMap<&str, usize>| {
        let names = text.split('&').skip(1).filter_map(|rest| Some(rest.split_once(';')?.0));
        names.filter_map(|name| lengths.get(name)).fold(0, |sum, it| it.saturating_add(sum))
    };
    for (name, value) in declared(&file.text) {
        let length = added(value, &lengths).saturating_add(value.len());
        // A name may be declared twice, and either may count.
        lengths.entry(name).and_modify(|known| *known = length.max(*known)).or_insert(length);
    }
    let limit = file.limits.entities;
    if lengths.is_empty() || added(&file.text, &lengths) <= limit {
        return Ok(());
    }
    let at = file.text.find("<!ENTITY").unwrap_or(0);
    let what = format_args!("XML entities expand to more than {}", bytes(limit));
    Err(exceeded("entities", what).at(file.span(at..at + 8)))
}
