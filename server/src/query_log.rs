//! Makes the log of queries in Ontop's form, as lines of JSON.

use std::time::Instant;

use axum::http::HeaderMap;
use chrono::{SecondsFormat, Utc};
use ontolake_engine::User;
use ontolake_engine::internal::{QueryLog, Trace, Translated};
use ontolake_engine::oxrdf::NamedNode;
use serde_json::{Map, Value, json};

use crate::running::{Cause, Failure};

type Fields = Map<String, Value>;

/// What the log says of one request, beside what its [`Trace`] records.
pub(crate) struct Entry {
    settings: QueryLog,
    request: Fields,
}

impl Entry {
    /// Starts an entry, if the log is on.
    pub fn new(settings: &QueryLog, text: &str, user: &User, headers: &HeaderMap) -> Option<Entry> {
        if !settings.enabled {
            return None;
        }
        let header = |name: &String| {
            let value = String::from_utf8_lossy(headers.get(name)?.as_bytes());
            Some((name.clone(), value.into()))
        };
        let headers = Fields::from_iter(settings.headers.iter().filter_map(header));
        let mut request = fields(json!({"httpHeaders": headers}));
        if settings.text {
            request.insert("sparqlQuery".to_owned(), text.into());
        }
        if settings.user {
            request.extend(fields(
                json!({"user": user.name, "roles": user.roles, "groups": user.groups}),
            ));
        }
        Some(Entry { settings: settings.clone(), request })
    }

    pub fn set_predefined(&mut self, id: &str, bindings: Fields) {
        self.request.insert("predefined".to_owned(), json!({"queryId": id, "bindings": bindings}));
    }

    /// Returns the lines of a query that has ended.
    pub fn lines(&self, trace: &Trace, started: Instant, failure: Option<&Failure>) -> String {
        let (translated, ended) = (trace.translated.get(), Instant::now());
        let planned = translated.map_or(started, |it| it.at);
        let unblocked = trace.first_rows.get().copied().unwrap_or(ended);
        let millis = |from: Instant, to: Instant| (to - from).as_millis() as u64;
        let mut translation = self.request.clone();
        if let Some(translated) = translated {
            translation.insert("reformulationDuration".to_owned(), millis(started, planned).into());
            translation.extend(translation_fields(translated));
        }
        let mut lines = String::new();
        let mut add = |message: &str, at: Instant, own: Fields| {
            let time = (Utc::now() - at.elapsed()).to_rfc3339_opts(SecondsFormat::Millis, true);
            let mut payload = fields(json!({"queryId": trace.id}));
            payload.extend(own);
            let application = &self.settings.application;
            let line = json!({"@timestamp": time, "message": message, "application": application, "payload": payload});
            lines += &format!("{line}\n");
        };
        if let Some(Failure { cause, message }) = failure {
            translation.insert("exception".to_owned(), message.as_str().into());
            let phase = if *cause == Cause::Refused { "reformulation" } else { "evaluation" };
            add(&format!("query:exception-{phase}"), ended, translation);
        } else {
            let first = json!({"executionBeforeUnblockingDuration": millis(planned, unblocked)});
            let last = json!({
                "executionAndFetchingDuration": millis(planned, ended),
                "totalDuration": millis(started, ended),
                "resultCount": trace.rows(),
            });
            let phases = [
                ("query:reformulated", planned, translation),
                ("query:result-set-unblocked", unblocked, fields(first)),
                ("query:last-result-fetched", ended, fields(last)),
            ];
            if self.settings.phases {
                phases.iter().for_each(|(message, at, own)| add(message, *at, own.clone()));
            }
            if !(self.settings.phases && self.settings.only_phases) {
                add("query:all", ended, phases.into_iter().flat_map(|(.., own)| own).collect());
            }
        }
        lines
    }
}

fn translation_fields(translated: &Translated) -> Fields {
    let mut all = fields(json!({"reformulationCacheHit": translated.was_cached}));
    let mut add = |key: &str, value: Value| _ = all.insert(key.to_owned(), value);
    if let Some(terms) = &translated.summary.terms {
        add("classesUsedInQuery", terms.classes.iter().map(NamedNode::as_str).collect());
        add("propertiesUsedInQuery", terms.properties.iter().map(NamedNode::as_str).collect());
    }
    if let Some(tables) = &translated.summary.tables {
        add("tables", json!(tables));
    }
    if let Some((hash, constants)) = &translated.summary.template {
        let named = constants.iter().enumerate().map(|(at, it)| (format!("v{at}"), json!(it)));
        add(
            "extractedQueryTemplate",
            json!({"hash": hash, "parameters": Fields::from_iter(named)}),
        );
    }
    if let Some(plan) = &translated.plan {
        add("reformulatedQuery", json!(plan));
    }
    all
}

fn fields(object: Value) -> Fields {
    if let Value::Object(fields) = object { fields } else { Fields::new() }
}
