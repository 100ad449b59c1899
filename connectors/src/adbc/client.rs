//! Loads ADBC drivers, and wraps the blocking calls of one connection.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use adbc_core::options::{AdbcVersion, OptionConnection, OptionDatabase, OptionStatement};
use adbc_core::{
    CancelHandle, Connection, Database, Driver, LOAD_FLAG_DEFAULT, Optionable, Statement,
};
use adbc_driver_manager::{ManagedConnection, ManagedDatabase, ManagedDriver, ManagedStatement};
use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;

use super::AdbcAddress;
use super::address::Target;
use crate::error::{Failure, Result};

/// A driver stays loaded, since one that is written in Go cannot be unloaded.
static LOADED: Mutex<BTreeMap<String, ManagedDriver>> = Mutex::new(BTreeMap::new());

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn load(name: &str) -> adbc_core::error::Result<ManagedDriver> {
    let mut loaded = locked(&LOADED);
    if let Some(driver) = loaded.get(name) {
        return Ok(driver.clone());
    }
    let load =
        |version| ManagedDriver::load_from_name(name, None, version, LOAD_FLAG_DEFAULT, None);
    let driver = load(AdbcVersion::V110).or_else(|newer| load(AdbcVersion::V100).or(Err(newer)))?;
    Ok(loaded.entry(name.to_owned()).or_insert(driver).clone())
}

pub(super) fn open(address: &AdbcAddress) -> Result<ManagedDatabase> {
    let mut reason = String::new();
    let mut driver =
        address.drivers.iter().filter_map(|name| load(name).map_err(|it| reason = it.message).ok());
    let Some(mut driver) = driver.next() else { return Err(missing(address, &reason)) };
    let options = address.options.iter().cloned().collect::<BTreeMap<_, _>>().into_iter();
    let options = options.map(|(name, value)| (OptionDatabase::from(&*name), value.into()));
    driver
        .new_database_with_opts(options)
        .map_err(|it| Failure(address.without_secrets(&it.message)))
}

fn missing(address: &AdbcAddress, reason: &str) -> Failure {
    let given = &address.drivers[0];
    let name = match address.target {
        Target::Warehouse(warehouse) => warehouse.driver,
        Target::Any(_) if given.contains(['/', '\\', '.']) => "NAME",
        Target::Any(_) => given.trim_start_matches("adbc_driver_"),
    };
    Failure(format!(
        "the ADBC driver `{given}` cannot be loaded ({}). Install it with `dbc install {name}`, \
         or set the source's `driver` to the path of its library",
        reason.lines().next().unwrap_or_default()
    ))
}

#[derive(Clone)]
pub(super) struct Client {
    pub address: Arc<AdbcAddress>,
    pub connection: ManagedConnection,
    /// The options of each statement.
    pub statement_options: &'static [(&'static str, &'static str)],
    running: Arc<Mutex<Running>>,
}

#[derive(Default)]
struct Running {
    statement: Option<Arc<dyn CancelHandle>>,
    /// Whether the driver was asked to cancel and could not, so that the rows are left unread.
    is_abandoned: bool,
}

impl Client {
    pub fn connect(database: &ManagedDatabase, address: Arc<AdbcAddress>) -> Result<Client> {
        let connection = database.new_connection();
        let mut connection =
            connection.map_err(|it| Failure(address.without_secrets(&it.message)))?;
        // Few drivers have this option.
        _ = connection.set_option(OptionConnection::ReadOnly, "true".into());
        Ok(Client { address, connection, statement_options: &[], running: Arc::default() })
    }

    pub fn failure(&self, error: impl Into<adbc_core::error::Error>) -> Failure {
        Failure(self.address.without_secrets(&error.into().message))
    }

    /// Reads an option of the connection, if the driver has it and it is not empty.
    pub fn option(&self, option: OptionConnection) -> Option<String> {
        self.connection.get_option_string(option).ok().filter(|value| !value.is_empty())
    }

    fn statement(&self, sql: &str) -> adbc_core::error::Result<ManagedStatement> {
        let mut statement = self.connection.clone().new_statement()?;
        for (name, value) in self.statement_options {
            statement.set_option(OptionStatement::Other((*name).to_owned()), (*value).into())?;
        }
        statement.set_sql_query(sql)?;
        let handle = Some(statement.get_cancel_handle().into());
        *locked(&self.running) = Running { statement: handle, is_abandoned: false };
        Ok(statement)
    }

    pub fn execute(&self, sql: &str) -> Result<()> {
        let outcome = self.statement(sql).and_then(|mut it| it.execute_update());
        outcome.map(drop).map_err(|error| self.failure(error))
    }

    /// Runs a query to its end, and returns its columns.
    pub fn query(
        &self,
        sql: &str,
        mut each: impl FnMut(RecordBatch) -> Result<()>,
    ) -> Result<SchemaRef> {
        let mut statement = self.statement(sql).map_err(|error| self.failure(error))?;
        let batches = statement.execute().map_err(|error| self.failure(error))?;
        let (schema, mut outcome) = (batches.schema(), Ok(()));
        // A connection is not ready for another statement until this one's rows have been read.
        for batch in batches {
            let batch = match batch {
                Ok(batch) => batch,
                Err(error) => return outcome.and(Err(self.failure(error))),
            };
            outcome = outcome.and_then(|()| each(batch));
            if locked(&self.running).is_abandoned {
                break;
            }
        }
        outcome.map(|()| schema)
    }

    pub fn cancel(&self) {
        let statement = locked(&self.running).statement.clone();
        if statement.is_some_and(|it| it.try_cancel().is_err())
            && self.connection.get_cancel_handle().try_cancel().is_err()
        {
            locked(&self.running).is_abandoned = true;
        }
    }
}
