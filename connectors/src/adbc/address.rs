//! Describes which ADBC driver to load, and the options to open it with.

use std::time::Duration;

use ontolake_catalog::system::System;

use super::Syntax;
use crate::url::{Options, Parameters, Server, Url, decoded};

/// A warehouse that has been suspended takes longer to accept a login than a database does.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(120);
/// An option whose name has one of these words holds a secret.
const SECRET_WORDS: [&str; 6] = ["password", "token", "secret", "credentials", "key", "uri"];

/// A system that ontolake reaches through an ADBC driver, and writes its own dialect for.
pub(crate) struct Warehouse {
    /// The name under which its driver is installed.
    pub driver: &'static str,
    pub system: &'static System,
    pub syntax: Syntax,
    /// A query for the schema and name of each table, if the driver's own listing does not serve.
    pub tables: Option<&'static str>,
}

#[derive(Clone, Copy)]
pub(super) enum Target {
    Warehouse(&'static Warehouse),
    /// The function finds the system from the vendor's name, which the driver tells.
    Any(fn(&str) -> &'static System),
}

pub(crate) struct AdbcAddress {
    pub(super) target: Target,
    /// The names or paths under which the driver is looked for, in order.
    pub(super) drivers: Vec<String>,
    /// The driver's options for a database. A later one overrides an earlier one.
    pub options: Vec<(String, String)>,
    pub place: String,
    /// The catalog and the schema to use if the driver does not tell them.
    pub catalog: Option<String>,
    pub schema: Option<String>,
    pub password: Option<String>,
    pub(super) init_script: Option<String>,
    pub(super) connect_timeout: Duration,
    pub(super) read_timeout: Option<Duration>,
}

impl AdbcAddress {
    /// Hands the URL and the options to the driver as they stand.
    pub fn of_any_driver(given: &Options, system: fn(&str) -> &'static System) -> AdbcAddress {
        let driver = given.driver.clone().unwrap_or_default();
        let login = given.url.split_once("://").and_then(|(_, rest)| rest.rsplit_once('@'));
        let password = login.and_then(|(login, _)| login.split_once(':')).map(|it| it.1.to_owned());
        let (scripts, options): (Vec<_>, Vec<_>) =
            given.parameters.iter().cloned().partition(|(name, _)| name == "initScript");
        let mut address = AdbcAddress {
            target: Target::Any(system),
            place: format!("the driver `{driver}`"),
            drivers: vec![driver],
            options: Vec::new(),
            catalog: None,
            schema: None,
            password,
            init_script: scripts.into_iter().next().map(|(_, script)| script),
            connect_timeout: CONNECT_TIMEOUT,
            read_timeout: None,
        };
        address.set("uri", Some(given.url.clone()).filter(|url| !url.is_empty()));
        address.set("username", given.user.clone());
        address.set("password", given.password.clone());
        address.options.extend(options);
        address
    }

    pub fn of_warehouse(
        warehouse: &'static Warehouse,
        url: &Url<'_>,
        server: &Server,
    ) -> AdbcAddress {
        let usual =
            || vec![warehouse.driver.to_owned(), format!("adbc_driver_{}", warehouse.driver)];
        AdbcAddress {
            target: Target::Warehouse(warehouse),
            drivers: url.options.driver.clone().map_or_else(usual, |own| vec![own]),
            options: Vec::new(),
            place: server.place(),
            catalog: None,
            schema: None,
            password: server.password.clone(),
            init_script: server.init_script.clone(),
            connect_timeout: if server.is_timeout_given {
                server.connect_timeout
            } else {
                CONNECT_TIMEOUT
            },
            read_timeout: server.read_timeout,
        }
    }

    pub fn set(&mut self, option: &str, value: Option<impl Into<String>>) {
        self.options.extend(value.map(|value| (option.to_owned(), value.into())));
    }

    /// Takes over the parameters that are the driver's own options. `names` is like `adbc.*`.
    pub fn pass_on(&mut self, parameters: &mut Parameters, names: &'static str) {
        self.options.extend(parameters.take_all(names).into_iter().map(|it| (it.name, it.value)));
    }

    pub(super) fn syntax(&self) -> &'static Syntax {
        match self.target {
            Target::Warehouse(warehouse) => &warehouse.syntax,
            Target::Any(_) => &Syntax::STANDARD,
        }
    }

    /// Removes the secrets from a driver's message, which may quote any option.
    pub(super) fn without_secrets(&self, message: &str) -> String {
        let is_secret = |name: &str| {
            let last = name.rsplit('.').next().unwrap_or_default().to_ascii_lowercase();
            SECRET_WORDS.iter().any(|word| last.contains(word))
        };
        let options =
            self.options.iter().filter(|(name, _)| is_secret(name)).map(|it| it.1.clone());
        let passwords = self.password.iter().flat_map(|it| [it.clone(), decoded(it)]);
        let secrets = options.chain(passwords).filter(|secret| !secret.is_empty());
        secrets.fold(message.trim().to_owned(), |message, secret| message.replace(&secret, "…"))
    }
}
