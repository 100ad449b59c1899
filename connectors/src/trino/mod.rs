//! Trino, through its HTTP protocol.

mod address;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures::future::join_all;
use ontolake_catalog::schema::{Column, Relation, Schema, TableName};
use ontolake_catalog::value::Type;
use reqwest::{Client, Method, RequestBuilder, StatusCode};
use serde_json::Value;
use serde_json::value::RawValue;

pub(crate) use self::address::TrinoAddress;
use crate::arrow_types::ColumnType;
use crate::batch::{Cell, Rows};
use crate::driver::{Connection, Driver, Introspection, Sink};
use crate::error::{Failure, Result};
use crate::spell;
use crate::sql::rules::quoted;
use crate::sql::{Dialect, Statement};
use crate::standard::{self, Standard, Tables};
use crate::tls::Mode;

/// The protocol asks a client to try again when the server is busy.
const ATTEMPTS: usize = 50;
const PAUSE: Duration = Duration::from_millis(100);
const STATEMENTS_AT_ONCE: usize = 8;

struct Trino {
    address: TrinoAddress,
    client: Client,
}

struct Link(Arc<Trino>);

#[async_trait]
impl Driver for Trino {
    async fn connect(self: Arc<Self>) -> Result<Box<dyn Connection>> {
        self.send(|| self.request(Method::GET, &format!("{}/v1/info", self.address.origin())))
            .await?;
        Ok(Box::new(Link(self)))
    }
}

/// A statement's pages. Dropping it before the last cancels the statement.
struct Pages {
    trino: Arc<Trino>,
    first: Option<Value>,
    next: Option<String>,
}

impl Trino {
    fn request(&self, method: Method, url: &str) -> RequestBuilder {
        let TrinoAddress { server, token, headers, .. } = &self.address;
        let request = self.client.request(method, url).headers(headers.clone());
        match (token, &server.password) {
            (Some(token), _) => request.bearer_auth(token),
            (_, Some(password)) => {
                request.basic_auth(server.user.as_deref().unwrap_or("ontolake"), Some(password))
            }
            _ => request,
        }
    }

    async fn send(&self, request: impl Fn() -> RequestBuilder) -> Result<Value> {
        for _ in 0..ATTEMPTS {
            let response = request().send().await.map_err(|error| Failure::innermost(&error))?;
            let status = response.status();
            let body = response.bytes().await.map_err(|error| Failure::innermost(&error))?;
            match status {
                StatusCode::OK => {
                    return parse(&body).map_err(|_| Failure::new("its answer is not Trino's"));
                }
                _ if [429, 502, 503, 504].contains(&status.as_u16()) => {
                    tokio::time::sleep(PAUSE).await
                }
                _ => return Err(Failure(format!("it answered {status}"))),
            }
        }
        Err(Failure::new("it stays busy"))
    }

    async fn start(self: &Arc<Self>, sql: &str) -> Result<Pages> {
        let url = format!("{}/v1/statement", self.address.origin());
        let first = self.send(|| self.request(Method::POST, &url).body(sql.to_owned())).await?;
        Ok(Pages { trino: self.clone(), first: Some(first), next: None })
    }

    /// The columns and all the rows.
    async fn whole(self: &Arc<Self>, sql: &str) -> Result<(Value, Vec<Value>)> {
        let (mut pages, mut columns, mut rows) = (self.start(sql).await?, Value::Null, Vec::new());
        while let Some(page) = pages.next().await? {
            columns = page.get("columns").cloned().unwrap_or(columns);
            rows.extend(items(&page["data"]).iter().cloned());
        }
        Ok((columns, rows))
    }

    /// Estimates only help, so a table that has none is left as it is.
    async fn measure(self: &Arc<Self>, name: &TableName, relation: &mut Relation) {
        let sql =
            format!("SHOW STATS FOR {}.{}", quoted(&name.schema, '"'), quoted(&name.name, '"'));
        for row in self.whole(&sql).await.map(|(_, rows)| rows).unwrap_or_default() {
            let count = |at: usize| Some(text(&row[at]).parse::<f64>().ok()? as u64);
            relation.set_distinct(text(&row[0]), count(2).unwrap_or(0));
            relation.rows = count(4).or(relation.rows);
        }
    }
}

impl Pages {
    async fn next(&mut self) -> Result<Option<Value>> {
        let page = match (self.first.take(), &self.next) {
            (Some(first), _) => first,
            (_, Some(url)) => self.trino.send(|| self.trino.request(Method::GET, url)).await?,
            _ => return Ok(None),
        };
        self.next = page["nextUri"].as_str().map(str::to_owned);
        // Trino names itself so when a proxy before it ends TLS, and it is not told.
        let needs_tls = self.trino.address.tls.mode != Mode::Disable;
        if self.next.take_if(|url| needs_tls && !url.starts_with("https://")).is_some() {
            return Err(Failure::new(
                "it gives the rest of its answer at a URL without TLS; behind a proxy, set \
                 `http-server.process-forwarded=true` in Trino",
            ));
        }
        match page.get("error").filter(|error| !error.is_null()) {
            Some(error) => Err(Failure::new(text(&error["message"]))),
            None => Ok(Some(page)),
        }
    }
}

impl Drop for Pages {
    fn drop(&mut self) {
        if let (Some(url), Ok(runtime)) = (&self.next, tokio::runtime::Handle::try_current()) {
            runtime.spawn(self.trino.request(Method::DELETE, url).send());
        }
    }
}

/// A page, with each fraction in its rows as a text: serde_json may miss a double's last digit.
fn parse(body: &[u8]) -> serde_json::Result<Value> {
    let value = |raw: &RawValue| match serde_json::from_str::<Value>(raw.get())? {
        number if number.is_f64() => Ok(raw.get().into()),
        other => Ok(other),
    };
    let member = |(key, raw): (String, &RawValue)| {
        if key != "data" {
            return Ok((key, serde_json::from_str(raw.get())?));
        }
        let rows: Option<Vec<Vec<&RawValue>>> = serde_json::from_str(raw.get())?;
        let rows = rows
            .into_iter()
            .flatten()
            .map(|row| row.into_iter().map(value).collect::<serde_json::Result<Value>>());
        Ok((key, rows.collect::<serde_json::Result<Value>>()?))
    };
    serde_json::from_slice::<HashMap<String, &RawValue>>(body)?.into_iter().map(member).collect()
}

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn cell<'a>(value: &'a Value, ty: Type, scratch: &'a mut String) -> Option<Cell<'a>> {
    Some(match (ty, value) {
        (_, Value::Null) => Cell::Null,
        (Type::Bool, _) => Cell::Bool(value.as_bool()?),
        (Type::Int, _) => Cell::Int(value.as_i64()?),
        (Type::Double, _) => Cell::Double(value.as_str()?.parse().ok()?),
        (Type::Text, _) => Cell::Spelled(value.as_str()?),
        (Type::Decimal, _) => {
            Cell::Spelled(spell::trim_decimal(value.as_str().filter(|it| spell::is_decimal(it))?))
        }
        (Type::Date | Type::Timestamp | Type::Instant, _) => {
            *scratch =
                spell::trim_decimal(value.as_str()?.trim_start_matches('+')).replace(' ', "T");
            // The column may have another type since it was loaded.
            let is_moment = scratch.chars().all(|c| c.is_ascii_digit() || "-T:.".contains(c));
            if !is_moment || scratch.contains('T') == (ty == Type::Date) {
                return None;
            }
            scratch.extend((ty == Type::Instant).then_some('Z'));
            Cell::Spelled(scratch)
        }
    })
}

#[async_trait]
impl Connection for Link {
    fn dialect(&self) -> Dialect {
        Dialect::new(Standard::Trino)
    }

    async fn introspect(&mut self, request: Introspection) -> Result<Schema> {
        let default = self.0.address.schema.clone();
        let (mut tables, (_, schemas)) = (Tables::new(), self.0.whole("SHOW SCHEMAS").await?);
        // A catalog may have many, and each is slow to list.
        let is_named = |name: &&str| {
            Some(*name) == default.as_deref()
                || *name != "information_schema" && (request.is_used)(name)
        };
        for schema in schemas.iter().map(|row| text(&row[0])).filter(is_named) {
            let sql = format!(
                "SELECT table_name, column_name, data_type FROM information_schema.columns \
                 WHERE table_schema = {} ORDER BY ordinal_position",
                quoted(schema, '\'')
            );
            for row in self.0.whole(&sql).await?.1 {
                let column = standard::column(text(&row[1]), text(&row[2]), true);
                standard::table(&mut tables, &request.source, schema, text(&row[0]))
                    .columns
                    .push(Arc::new(column));
            }
        }
        let mut used: Vec<_> =
            tables.iter_mut().filter(|(name, _)| (request.is_used)(&name.name)).collect();
        for some in used.chunks_mut(STATEMENTS_AT_ONCE) {
            join_all(some.iter_mut().map(|(name, relation)| self.0.measure(name, relation))).await;
        }
        Ok(standard::schema(tables, default))
    }

    async fn describe(&mut self, sql: &str) -> Result<Vec<Column>> {
        let (columns, _) = self.0.whole(&format!("SELECT * FROM ({sql}\n) q LIMIT 0")).await?;
        Ok(items(&columns)
            .iter()
            .map(|it| standard::column(text(&it["name"]), text(&it["type"]), true))
            .collect())
    }

    async fn run(&mut self, statement: &Statement, sink: &Sink) -> Result<()> {
        let (mut pages, mut rows) =
            (self.0.start(&statement.sql).await?, Rows::new(&statement.types)?);
        let mut scratch = String::new();
        loop {
            let page = tokio::select! {
                page = pages.next() => page?,
                () = sink.closed() => return Ok(()),
            };
            let Some(page) = page else { return Ok(()) };
            for row in items(&page["data"]) {
                for (at, ColumnType { ty, .. }) in statement.types.iter().enumerate() {
                    rows.push(at, row.get(at).and_then(|value| cell(value, *ty, &mut scratch)))?;
                }
                if let Some(batch) = rows.end_row()? {
                    sink.send(batch).await;
                }
            }
            if let Some(batch) = rows.finish()? {
                sink.send(batch).await;
            }
        }
    }
}
