//! Reads the URLs of Snowflake, with the parameters of its JDBC driver.

use std::time::Duration;

use super::WAREHOUSE;
use crate::adbc::AdbcAddress;
use crate::error::{Failure, Result};
use crate::url::{Server, Url};

const DOMAIN: &str = ".snowflakecomputing.";
/// These tune the JDBC driver's logs, its results and its session's life.
const HARMLESS: &str = "
    application client_memory_limit client_prefetch_threads client_result_chunk_size
    client_session_keep_alive jdbc_query_result_format jdbc_treat_decimal_as_int tracing";
const AUTHENTICATORS: [(&str, &str); 6] = [
    ("snowflake", "auth_snowflake"),
    ("snowflake_jwt", "auth_jwt"),
    ("oauth", "auth_oauth"),
    ("programmatic_access_token", "auth_pat"),
    ("username_password_mfa", "auth_mfa"),
    ("externalbrowser", "auth_ext_browser"),
];

pub(crate) fn parse(url: &Url<'_>) -> Result<AdbcAddress> {
    let mut parameters = url.parameters()?;
    let mut server = Server::read(&mut parameters, 443, Duration::from_millis(1))?;
    server.require_one_host("Snowflake")?;
    if !server.is_host_given {
        return Err(Failure::new("it names no account: write `snowflake://user@account/database`"));
    }
    // The host is the account's identifier, unless the account is given apart from it.
    let (account, host) = (parameters.text("account"), &mut server.hosts[0].name);
    if account.is_none() && !host.contains(DOMAIN) {
        *host = format!("{host}{DOMAIN}com");
    }
    let account = account.or(host.split('.').next().map(str::to_owned));
    let [database, schema] = server.catalog_and_schema();
    let database = parameters.text("db").or(database);
    if database.is_none() {
        return Err(Failure::new(
            "it names no database: end its path in `/database`, or give `db`",
        ));
    }
    let key = parameters.text("private_key_file");
    let login = parameters.choice("authenticator", &AUTHENTICATORS)?;
    let protocol = if parameters.flag("ssl")? == Some(false) { "http" } else { "https" };

    let mut address = AdbcAddress::of_warehouse(&WAREHOUSE, url, &server);
    address.set("username", server.user.as_ref());
    address.set("password", server.password.as_ref());
    let fixed = |value: &str| Some(value.to_owned());
    for (option, value) in [
        ("account", account),
        ("uri.host", fixed(&server.hosts[0].name)),
        ("uri.port", Some(server.hosts[0].port.to_string())),
        ("uri.protocol", fixed(protocol)),
        ("db", database),
        ("schema", parameters.text("schema").or(schema)),
        ("warehouse", parameters.text("warehouse")),
        ("role", parameters.text("role")),
        ("auth_type", login.or(key.as_ref().map(|_| "auth_jwt")).and_then(fixed)),
        ("client_option.jwt_private_key", key),
        ("client_option.auth_token", parameters.text("token")),
        ("client_option.disable_telemetry", fixed("true")),
        // Without these two, decimals would come as doubles, and a year after 2262 as another year.
        ("client_option.use_high_precision", fixed("true")),
        ("client_option.max_timestamp_precision", fixed("nanoseconds_error_on_overflow")),
    ] {
        address.set(&format!("adbc.snowflake.sql.{option}"), value);
    }
    address.pass_on(&mut parameters, "adbc.*");
    parameters.ignore(HARMLESS);
    parameters.finish("Snowflake")?;
    Ok(address)
}
