//! The JDBC URLs of SQL Server and Oracle, which are no URLs in the usual sense.

use crate::error::{Failure, Result};

/// A usual URL, and parameters for it.
type Usual = (String, Vec<(String, String)>);

/// `//host:port;key=value;…`, with the defaults of Microsoft's driver.
pub(crate) fn sql_server(text: &str) -> Result<Usual> {
    let (place, mut rest) = text.split_once(';').unwrap_or((text, ""));
    let (mut pairs, mut encrypts, mut trusts) = (Vec::new(), true, false);
    let mut is_named = place.contains('\\');
    while let Some((key, after)) = rest.split_once('=') {
        let value;
        (value, rest) = property(after.trim_start())?;
        let is_on = !["false", "no"].contains(&&*value.to_ascii_lowercase());
        let key = key.trim_matches([';', ' ']).to_ascii_lowercase();
        let name = match &*key {
            "databasename" | "database" => "dbname",
            "servername" => "host",
            "portnumber" => "port",
            "username" => "user",
            other => other,
        };
        match name {
            "encrypt" => encrypts = is_on,
            "trustservercertificate" => trusts = is_on,
            "instancename" => is_named = true,
            _ => pairs.push((name.to_owned(), value)),
        }
    }
    if is_named {
        return Err(Failure::new("give the port of a named instance in place of its name"));
    }
    let mode = match (encrypts, trusts) {
        (false, _) => "prefer",
        (true, true) => "require",
        (true, false) => "verify-full",
    };
    pairs.insert(0, ("sslmode".to_owned(), mode.to_owned()));
    Ok((format!("sqlserver:{place}"), pairs))
}

/// A value, and what follows it. Between braces, `}}` stands for one.
fn property(text: &str) -> Result<(String, &str)> {
    let Some(mut rest) = text.strip_prefix('{') else {
        let (value, rest) = text.split_once(';').unwrap_or((text, ""));
        return Ok((value.trim_end().to_owned(), rest));
    };
    let mut parts = Vec::new();
    loop {
        let (part, after) = rest.split_once('}').ok_or(Failure::new("a `{` is not closed"))?;
        parts.push(part);
        match after.strip_prefix('}') {
            Some(after) => rest = after,
            None => return Ok((parts.join("}"), after)),
        }
    }
}

/// `thin:user/password@host:port/service`, or with `:SID` at the end.
pub(crate) fn oracle(text: &str) -> Result<Usual> {
    let form = || Failure::new("write `jdbc:oracle:thin:@host:port/service` or `…@host:port:SID`");
    let (login, place) =
        text.split_once(':').and_then(|it| it.1.rsplit_once('@')).ok_or_else(form)?;
    let mut pairs = Vec::new();
    if let Some((user, password)) = login.split_once('/') {
        pairs.extend([("user", user), ("password", password.trim_matches('"'))]);
    }
    let (protocol, mut place) = place.split_once("//").unwrap_or(("", place));
    pairs.extend(protocol.eq_ignore_ascii_case("tcps:").then_some(("sslmode", "verify-full")));
    match place.rsplit_once(':') {
        _ if place.contains('(') => return Err(form()),
        _ if place.contains('/') => {}
        Some((server, sid)) if server.contains(':') => {
            pairs.push(("sid", sid));
            place = server;
        }
        _ => return Err(form()),
    }
    let pairs = pairs.into_iter().map(|(key, value)| (key.to_owned(), value.to_owned()));
    Ok((format!("oracle://{place}"), pairs.collect()))
}
