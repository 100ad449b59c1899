//! Lists an Iceberg REST catalog's namespaces and tables, and loads each table's metadata.

mod client;
mod credentials;

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::{Arc, Mutex};

use futures::{StreamExt, TryStreamExt, stream};
use ontolake_catalog::limits::Limits;
use ontolake_catalog::project;
use ontolake_catalog::schema::TableName;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::StatusCode;
use serde::Deserialize;
use serde_json::value::RawValue;

use self::client::{Client, Refusal};
use self::credentials::Grant;
use crate::runtime::locked;
use crate::sources::lake::store::Location;
use crate::sources::lake::{READS_AT_ONCE, Result, fault};

/// This character stands between the levels of a namespace in a URL.
const LEVEL_SEPARATOR: &str = "\u{1f}";
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');

type Namespace = Vec<String>;
type Properties = HashMap<String, String>;

pub(in crate::sources::lake) struct Catalog {
    client: Client,
    /// The path of the catalog's namespaces, with the prefix that the catalog asks for.
    namespaces: String,
    /// The storage properties that the catalog gives for all its tables.
    properties: Properties,
    /// The source's options for object stores.
    options: Vec<(String, String)>,
    limits: Limits,
}

#[derive(Deserialize)]
struct Configuration {
    defaults: Option<Properties>,
    overrides: Option<Properties>,
}

/// One page of a listing of namespaces or of tables.
#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
struct Page {
    namespaces: Option<Vec<Namespace>>,
    identifiers: Option<Vec<Identifier>>,
    next_page_token: Option<String>,
}

#[derive(Clone, Debug, Deserialize, PartialEq, Eq, PartialOrd, Ord)]
struct Identifier {
    namespace: Namespace,
    name: String,
}

impl Catalog {
    pub async fn connect(
        declared: &project::Catalog,
        options: &[(String, String)],
        limits: Limits,
    ) -> Result<Arc<Catalog>> {
        let client = Client::new(declared, limits)?;
        let query = Vec::from_iter(declared.warehouse.as_deref().map(|name| ("warehouse", name)));
        let Configuration { defaults, overrides } = client.get("config", &query).await?;
        let properties: Properties = defaults.into_iter().chain(overrides).flatten().collect();
        let namespaces = match properties.get("prefix").map(|prefix| prefix.trim_matches('/')) {
            None | Some("") => "namespaces".to_owned(),
            Some(prefix) => format!("{prefix}/namespaces"),
        };
        Ok(Arc::new(Catalog { client, namespaces, properties, options: options.to_vec(), limits }))
    }

    /// Lists the tables in all namespaces that we may list, in the order of their names.
    pub async fn tables(self: &Arc<Self>) -> Result<Vec<Arc<CatalogTable>>> {
        let (mut level, mut found) = (self.children(&[]).await?, Vec::new());
        while !level.is_empty() {
            let contents = Vec::from_iter(level.iter().map(|namespace| self.contents(namespace)));
            let contents: Vec<_> =
                stream::iter(contents).buffered(READS_AT_ONCE).try_collect().await?;
            let (children, tables): (Vec<_>, Vec<_>) = contents.into_iter().unzip();
            found.extend(tables.into_iter().flatten());
            level = children.concat();
        }
        found.sort();
        found.dedup();
        let table = |identifier| CatalogTable {
            catalog: self.clone(),
            identifier,
            grant: Mutex::default(),
        };
        Ok(found.into_iter().map(table).map(Arc::new).collect())
    }

    /// Lists the namespaces and the tables directly inside a namespace.
    async fn contents(&self, namespace: &[String]) -> Result<(Vec<Namespace>, Vec<Identifier>)> {
        // A catalog may hide a namespace from us, or have only one level of them.
        fn unless_refused<T>(listed: Result<Vec<T>, Refusal>, statuses: &[u16]) -> Result<Vec<T>> {
            match listed {
                Err(it) if it.status.is_some_and(|own| statuses.contains(&own.as_u16())) => {
                    Ok(Vec::new())
                }
                listed => Ok(listed?),
            }
        }
        let children = unless_refused(self.children(namespace).await, &[400, 403, 404, 406])?;
        let pages =
            unless_refused(self.pages(&self.tables_path(namespace), None).await, &[403, 404])?;
        Ok((children, pages.into_iter().filter_map(|page| page.identifiers).flatten().collect()))
    }

    async fn children(&self, parent: &[String]) -> Result<Vec<Namespace>, Refusal> {
        let name = (!parent.is_empty()).then(|| parent.join(LEVEL_SEPARATOR));
        let pages = self.pages(&self.namespaces, name.as_deref()).await?;
        // A catalog that ignores the parent answers with the top level again.
        let is_child = |own: &Namespace| own.len() > parent.len() && own.starts_with(parent);
        Ok(pages
            .into_iter()
            .filter_map(|page| page.namespaces)
            .flatten()
            .filter(is_child)
            .collect())
    }

    async fn pages(&self, path: &str, parent: Option<&str>) -> Result<Vec<Page>, Refusal> {
        let (mut pages, mut seen, mut next) = (Vec::new(), HashSet::new(), Some(String::new()));
        // An empty token asks for the first page, and some catalogs send it after the last.
        while let Some(token) = next.filter(|token| seen.insert(token.clone())) {
            let mut query = vec![("pageToken", token.as_str())];
            query.extend(parent.map(|parent| ("parent", parent)));
            let page: Page = self.client.get(path, &query).await?;
            next = page.next_page_token.clone();
            pages.push(page);
        }
        Ok(pages)
    }

    fn tables_path(&self, namespace: &[String]) -> String {
        let namespace = namespace.join(LEVEL_SEPARATOR);
        format!("{}/{}/tables", self.namespaces, utf8_percent_encode(&namespace, ESCAPED))
    }
}

pub(in crate::sources::lake) struct CatalogTable {
    catalog: Arc<Catalog>,
    identifier: Identifier,
    /// The storage properties that the catalog last gave for the table.
    grant: Mutex<Arc<Grant>>,
}

/// The catalog's answer about one table.
#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(in crate::sources::lake) struct Loaded {
    pub metadata: Box<RawValue>,
    metadata_location: Option<String>,
    config: Option<Properties>,
    storage_credentials: Option<Vec<StorageCredential>>,
}

#[derive(Deserialize)]
struct StorageCredential {
    prefix: String,
    config: Properties,
}

impl Loaded {
    /// Returns a text that changes whenever the table does.
    pub fn version(&self) -> &str {
        self.metadata_location.as_deref().unwrap_or(self.metadata.get())
    }

    /// Returns the URL of the table's root folder.
    fn root(&self) -> Result<String> {
        #[derive(Deserialize)]
        struct Metadata {
            location: String,
        }
        let metadata: Metadata = serde_json::from_str(self.metadata.get())
            .map_err(|why| fault(format_args!("cannot read its metadata: {why}")))?;
        Ok(metadata.location)
    }
}

impl CatalogTable {
    /// Returns the table's name. Its schema is the levels of its namespace, joined by dots.
    pub fn name(&self) -> TableName {
        TableName {
            schema: self.identifier.namespace.join("."),
            name: self.identifier.name.clone(),
        }
    }

    /// Asks for the current metadata, and keeps the storage credentials that come with it.
    pub async fn load(&self) -> Result<Loaded> {
        let Identifier { namespace, name } = &self.identifier;
        let path = format!(
            "{}/{}",
            self.catalog.tables_path(namespace),
            utf8_percent_encode(name, ESCAPED)
        );
        let mut loaded: Loaded =
            match self.catalog.client.get(&path, &[("snapshots", "refs")]).await {
                Err(refusal) if refusal.status == Some(StatusCode::NOT_FOUND) => {
                    return Err(fault("it is not in its catalog any more"));
                }
                loaded => loaded?,
            };
        let root = format!("{}/", loaded.root()?.trim_end_matches('/'));
        let vended = loaded.storage_credentials.take().into_iter().flatten();
        let vended = vended.max_by_key(|it| (root.starts_with(&it.prefix), it.prefix.len()));
        let mut properties = self.catalog.properties.clone();
        properties
            .extend(loaded.config.take().into_iter().chain(vended.map(|it| it.config)).flatten());
        *locked(&self.grant) = Arc::new(Grant::new(properties));
        Ok(loaded)
    }

    /// Returns the location of the files of the table that was just `loaded`.
    pub fn location(self: &Arc<Self>, loaded: &Loaded) -> Result<Location> {
        let (grant, root) = (locked(&self.grant).clone(), loaded.root()?);
        let vended = grant.options(&root);
        let is_overridden = self.catalog.options.iter().any(|(key, _)| key.ends_with("endpoint"));
        if let Some((_, endpoint)) = vended.iter().find(|(_, value)| value.starts_with("http:"))
            && self.catalog.client.is_encrypted()
            && !is_overridden
        {
            let why = format_args!("its catalog names the store `{endpoint}`, which has no TLS");
            return Err(fault(why).hint("to allow that, give it as `endpoint` in `options`"));
        }
        let options = [vended, self.catalog.options.clone()].concat();
        Location::of_catalog(&root, &options, grant.credentials(self), self.catalog.limits)
    }
}

/// The debug output leaves out the credentials.
impl fmt::Debug for CatalogTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.identifier.fmt(f)
    }
}
