//! Holds a connection's settings, which SET changes and SHOW reads.
//!
//! Only `search_path` and `statement_timeout` have an effect. Those in [`FIXED`] keep their values,
//! and any other is just remembered.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::error::{BAD_VALUE, Error, LIMIT_EXCEEDED, NOT_SUPPORTED, Result};

const VERSION: &str = concat!("15.0 (ontolake ", env!("CARGO_PKG_VERSION"), ")");
/// The names and values of all settings may have this many bytes together.
const MOST_BYTES: usize = 64 << 10;

/// The settings that cannot change. The first [`REPORTED`] are sent to each client as it connects.
const FIXED: [(&str, &str); 19] = [
    ("server_version", VERSION),
    ("server_encoding", "UTF8"),
    ("client_encoding", "UTF8"),
    ("DateStyle", "ISO, MDY"),
    ("IntervalStyle", "postgres"),
    ("TimeZone", "UTC"),
    ("integer_datetimes", "on"),
    ("standard_conforming_strings", "on"),
    ("is_superuser", "off"),
    ("server_version_num", "150000"),
    ("bytea_output", "hex"),
    ("max_identifier_length", "255"),
    ("max_index_keys", "32"),
    ("lc_collate", "C"),
    ("lc_ctype", "C"),
    ("transaction_isolation", "read committed"),
    ("default_transaction_isolation", "read committed"),
    ("transaction_read_only", "on"),
    ("default_transaction_read_only", "on"),
];
const REPORTED: usize = 9;

const DEFAULTS: [(&str, &str); 4] = [
    ("search_path", "entities, queries"),
    ("statement_timeout", "0"),
    ("application_name", ""),
    ("extra_float_digits", "1"),
];

type Values = BTreeMap<String, String>;

#[derive(Clone)]
pub(super) struct Settings {
    /// The values with which the connection began, by their names in lower case.
    initial: Values,
    session: Values,
    /// The values that last until the transaction ends.
    local: Values,
    pub user: String,
    pub database: String,
    pub process: i32,
}

impl Settings {
    /// Takes the parameters with which a client connects. `user` is the one that it proved to be.
    pub fn new(
        parameters: &[(String, String)],
        user: Option<&str>,
        process: i32,
    ) -> Result<Settings> {
        let given = |name: &str| parameters.iter().find(|it| it.0 == name).map(|it| &*it.1);
        let pairs = FIXED.iter().chain(&DEFAULTS);
        let mut settings = Settings {
            initial: pairs
                .map(|(name, value)| (name.to_lowercase(), (*value).to_owned()))
                .collect(),
            session: Values::new(),
            local: Values::new(),
            user: user.or(given("user")).unwrap_or_default().to_owned(),
            database: given("database").or(given("user")).unwrap_or_default().to_owned(),
            process,
        };
        // The parameter `options` has a server's arguments, as in `-c name=value --name=value`.
        let options = given("options").unwrap_or_default().replace("\\ ", "\0");
        let options = options.split_whitespace().filter_map(|it| it.split_once('='));
        for (name, value) in options {
            let name = name.trim_start_matches("--").trim_start_matches("-c").replace('-', "_");
            settings.set(&name, Some(value.replace('\0', " ")), false)?;
        }
        for (name, value) in parameters {
            if !["user", "database", "options"].contains(&&**name) {
                settings.set(name, Some(value.clone()), false)?;
            }
        }
        settings.initial.append(&mut settings.session);
        Ok(settings)
    }

    pub fn reported(&self) -> impl Iterator<Item = (&str, &str)> {
        let name = self.get("application_name").unwrap_or_default();
        let own = [("application_name", name), ("session_authorization", &*self.user)];
        FIXED[..REPORTED].iter().copied().chain(own)
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        let name = name.to_lowercase();
        [&self.local, &self.session, &self.initial]
            .iter()
            .find_map(|it| it.get(&name))
            .map(|it| &**it)
    }

    pub fn all(&self) -> Values {
        [&self.initial, &self.session, &self.local].into_iter().flat_map(Values::clone).collect()
    }

    /// Sets a value, or with `None` resets it. It returns a warning if the value cannot be had.
    pub fn set(
        &mut self,
        name: &str,
        value: Option<String>,
        is_local: bool,
    ) -> Result<Option<String>> {
        let name = name.to_lowercase();
        let Some(value) = value.or_else(|| self.initial.get(&name).cloned()) else {
            self.session.remove(&name);
            return Ok(None);
        };
        if ["role", "session_authorization"].contains(&&*name) {
            let why = "the password tells who the user is, so connect again to be another";
            return Err(Error::new(NOT_SUPPORTED, why));
        }
        if let Some((name, own)) = FIXED.iter().find(|(own, _)| own.eq_ignore_ascii_case(&name)) {
            let plain = |text: &str| text.to_lowercase().replace(['-', ' '], "");
            let is_same = plain(own).starts_with(&plain(&value)) || plain(&value) == "unicode";
            return Ok((!is_same).then(|| format!("`{name}` stays `{own}` on this server")));
        }
        if name == "statement_timeout" && duration(&value).is_none() {
            return Err(Error::new(
                BAD_VALUE,
                format_args!("`{value}` is not a time, such as `30s`"),
            ));
        }
        let kept = self.session.iter().chain(&self.local).filter(|(own, _)| **own != name);
        if kept.chain([(&name, &value)]).map(|(a, b)| a.len() + b.len()).sum::<usize>() > MOST_BYTES
        {
            return Err(Error::new(LIMIT_EXCEEDED, "the settings may have 64 KiB together"));
        }
        self.local.remove(&name);
        (if is_local { &mut self.local } else { &mut self.session }).insert(name, value);
        Ok(None)
    }

    pub fn end_transaction(&mut self) {
        self.local.clear();
    }

    pub fn reset(&mut self) {
        self.session.clear();
        self.local.clear();
    }

    pub fn search_path(&self) -> Arc<[String]> {
        let names = self.get("search_path").unwrap_or_default().split(',').map(str::trim);
        let name = |name: &str| match name.strip_prefix('"').and_then(|it| it.strip_suffix('"')) {
            Some(quoted) => quoted.replace("\"\"", "\""),
            None => name.to_lowercase(),
        };
        names.map(name).collect()
    }

    pub fn statement_timeout(&self) -> Option<Duration> {
        duration(self.get("statement_timeout")?).filter(|it| !it.is_zero())
    }
}

/// Reads a time as PostgreSQL's settings have it. A bare number is in milliseconds.
fn duration(text: &str) -> Option<Duration> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let units = [
        ("", 1e-3),
        ("us", 1e-6),
        ("ms", 1e-3),
        ("s", 1.0),
        ("min", 60.0),
        ("h", 3600.0),
        ("d", 86400.0),
    ];
    let (_, seconds) = units.iter().find(|(name, _)| *name == unit.trim())?;
    Duration::try_from_secs_f64(number.trim().parse::<f64>().ok()? * seconds).ok()
}
