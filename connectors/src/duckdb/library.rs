//! Wraps DuckDB's C library, which is loaded when a source needs it, in a safe interface.

use std::ffi::{CStr, CString, c_char, c_void};
use std::ptr::{null, null_mut};
use std::sync::{Arc, LazyLock};

use libloading::Library;

use crate::driver::introspection::TextRows;
use crate::error::{Failure, Result};

/// This environment variable names the library's file, where the system would not find it.
const VARIABLE: &str = "ONTOLAKE_DUCKDB_LIBRARY";
const NO_DOWNLOADS: (&CStr, &CStr) = (c"autoinstall_known_extensions", c"false");
/// DuckDB refuses this setting for a database in memory, which has no file to protect.
const READ_ONLY: (&CStr, &CStr) = (c"access_mode", c"READ_ONLY");

type Handle = *mut c_void;

/// The C struct `duckdb_result`, whose fields only the library reads.
#[repr(C)]
#[derive(Clone, Copy)]
struct QueryResult([u64; 3], [Handle; 3]);

macro_rules! api {
    ($($name:ident($($argument:ty),*) $(-> $result:ty)?;)*) => {
        struct Api {
            $($name: unsafe extern "C" fn($($argument),*) $(-> $result)?,)*
            _library: Library,
        }

        impl Api {
            /// # Safety
            /// The library must be DuckDB's, whose functions have these signatures.
            unsafe fn of(library: Library) -> Result<Api, libloading::Error> {
                Ok(Api {
                    $($name: *unsafe { library.get(concat!("duckdb_", stringify!($name)).as_bytes()) }?,)*
                    _library: library,
                })
            }
        }
    };
}

api! {
    create_config(*mut Handle) -> u32;
    set_config(Handle, *const c_char, *const c_char) -> u32;
    destroy_config(*mut Handle);
    open_ext(*const c_char, *mut Handle, Handle, *mut *const c_char) -> u32;
    close(*mut Handle);
    free(*const c_char);
    connect(Handle, *mut Handle) -> u32;
    disconnect(*mut Handle);
    interrupt(Handle);
    prepare(Handle, *const c_char, *mut Handle) -> u32;
    prepare_error(Handle) -> *const c_char;
    destroy_prepare(*mut Handle);
    execute_prepared_streaming(Handle, *mut QueryResult) -> u32;
    result_error(*mut QueryResult) -> *const c_char;
    destroy_result(*mut QueryResult);
    query(Handle, *const c_char, *mut QueryResult) -> u32;
    fetch_chunk(QueryResult) -> Handle;
    destroy_data_chunk(*mut Handle);
    data_chunk_get_size(Handle) -> u64;
    data_chunk_get_column_count(Handle) -> u64;
    data_chunk_get_vector(Handle, u64) -> Handle;
    vector_get_column_type(Handle) -> Handle;
    vector_get_data(Handle) -> *const u8;
    vector_get_validity(Handle) -> *const u64;
    get_type_id(Handle) -> u32;
    decimal_internal_type(Handle) -> u32;
    decimal_scale(Handle) -> u8;
    destroy_logical_type(*mut Handle);
}

static API: LazyLock<Result<Api, String>> = LazyLock::new(|| {
    let file = std::env::var_os(VARIABLE).unwrap_or_else(|| libloading::library_filename("duckdb"));
    // SAFETY: the user names this file as DuckDB's library.
    let api = unsafe { Library::new(file).and_then(|library| Api::of(library)) };
    api.map_err(|why| {
        format!(
            "DuckDB's library cannot be loaded ({why}): install it, or name its file in {VARIABLE}"
        )
    })
});

/// A value of one of the types that our SQL gives.
pub(super) enum Datum<'a> {
    Null,
    Bool(bool),
    /// An integer or a decimal: its digits, and how many of them are the fraction.
    Exact(i128, u8),
    Double(f64),
    Text(&'a str),
    Days(i32),
    Micros(i64),
    Nanos(i64),
    Other,
}

/// One column of a chunk of rows. A decimal has the `id` of the integer type that holds it.
struct Vector {
    id: u32,
    scale: u8,
    data: *const u8,
    validity: *const u64,
}

pub(super) struct Database(&'static Api, Handle);
pub(super) struct Connection(Arc<Database>, Handle);

// SAFETY: DuckDB guards a database and a connection with its own locks.
unsafe impl Send for Database {}
unsafe impl Sync for Database {}
unsafe impl Send for Connection {}
unsafe impl Sync for Connection {}

/// # Safety
/// `message` is null, or a C string.
unsafe fn failure(message: *const c_char) -> Failure {
    if message.is_null() {
        return Failure::new("DuckDB gave no reason");
    }
    let message = unsafe { CStr::from_ptr(message) }.to_string_lossy();
    // After a blank line, the message quotes the statement, which is left out.
    Failure::new(message.split("\n\n").next().unwrap_or_default())
}

impl Database {
    pub fn open(path: &std::path::Path, settings: &[(&str, String)]) -> Result<Database> {
        let api = API.as_ref().map_err(Failure::new)?;
        let read_only = (path.as_os_str() != super::address::IN_MEMORY).then_some(READ_ONLY);
        let path = CString::new(path.as_os_str().as_encoded_bytes()).map_err(Failure::new)?;
        let in_c = |text: &str| CString::new(text).map_err(Failure::new);
        let settings = settings.iter().map(|(name, value)| Ok((in_c(name)?, in_c(value)?)));
        let settings = settings.collect::<Result<Vec<_>>>()?;
        let settings = settings.iter().map(|(name, value)| (&**name, &**value));
        let mut settings = settings.chain(read_only).chain([NO_DOWNLOADS]);
        let (mut config, mut database, mut message) = (null_mut(), null_mut(), null());
        // SAFETY: each handle comes from the library, and is destroyed once.
        unsafe {
            if (api.create_config)(&mut config) != 0 {
                return Err(failure(message));
            }
            let refused = settings
                .find(|(name, value)| (api.set_config)(config, name.as_ptr(), value.as_ptr()) != 0);
            let outcome = match refused {
                Some((name, _)) => Err(Failure(format!(
                    "DuckDB refuses the value of `{}`",
                    name.to_string_lossy()
                ))),
                None if (api.open_ext)(path.as_ptr(), &mut database, config, &mut message) == 0 => {
                    Ok(Database(api, database))
                }
                None => Err(failure(message)),
            };
            (api.destroy_config)(&mut config);
            (api.free)(message);
            outcome
        }
    }

    pub fn connect(self: Arc<Self>) -> Result<Connection> {
        let mut connection = null_mut();
        // SAFETY: the database is open, and the connection keeps it so.
        match unsafe { (self.0.connect)(self.1, &mut connection) } {
            0 => Ok(Connection(self, connection)),
            _ => Err(Failure::new("DuckDB refuses a connection")),
        }
    }
}

impl Connection {
    pub fn interrupt(&self) {
        // SAFETY: this is meant to be called while another thread runs a statement.
        unsafe { (self.0.0.interrupt)(self.1) }
    }

    /// Runs any number of statements and drops their rows. This blocks.
    pub fn execute(&self, script: &str) -> Result<()> {
        let (api, script) = (self.0.0, CString::new(script).map_err(Failure::new)?);
        let mut outcome = QueryResult([0; 3], [null_mut(); 3]);
        // SAFETY: the library fills the outcome, which is destroyed once, after its last use.
        unsafe {
            let result = match (api.query)(self.1, script.as_ptr(), &mut outcome) {
                0 => Ok(()),
                _ => Err(failure((api.result_error)(&mut outcome))),
            };
            (api.destroy_result)(&mut outcome);
            result
        }
    }

    /// Runs a query whose columns are all text. This blocks.
    pub fn texts(&self, sql: &str) -> Result<TextRows> {
        let mut rows = Vec::new();
        let text = |datum: &Datum<'_>| {
            if let Datum::Text(it) = *datum { it.to_owned() } else { String::new() }
        };
        self.query(sql, |row| {
            rows.push(row.iter().map(text).collect());
            Ok(true)
        })?;
        Ok(rows)
    }

    /// Runs a query and hands each row to `take`, until that returns false. This blocks.
    pub fn query(
        &self,
        sql: &str,
        mut take: impl FnMut(&[Datum<'_>]) -> Result<bool>,
    ) -> Result<()> {
        let (api, sql) = (self.0.0, CString::new(sql).map_err(Failure::new)?);
        let (mut statement, mut outcome) = (null_mut(), QueryResult([0; 3], [null_mut(); 3]));
        // SAFETY: each handle comes from the library, and is destroyed once, after its last use.
        unsafe {
            let mut result = if (api.prepare)(self.1, sql.as_ptr(), &mut statement) != 0 {
                Err(failure((api.prepare_error)(statement)))
            } else if (api.execute_prepared_streaming)(statement, &mut outcome) != 0 {
                Err(failure((api.result_error)(&mut outcome)))
            } else {
                Ok(true)
            };
            while let Ok(true) = result {
                let mut chunk = (api.fetch_chunk)(outcome);
                result = match chunk.is_null() {
                    false => rows(api, chunk, &mut take),
                    true if (api.result_error)(&mut outcome).is_null() => Ok(false),
                    true => Err(failure((api.result_error)(&mut outcome))),
                };
                (api.destroy_data_chunk)(&mut chunk);
            }
            (api.destroy_result)(&mut outcome);
            (api.destroy_prepare)(&mut statement);
            result.map(drop)
        }
    }
}

/// # Safety
/// `chunk` is one that the library gave and that is not destroyed.
unsafe fn rows(
    api: &Api,
    chunk: Handle,
    take: &mut impl FnMut(&[Datum<'_>]) -> Result<bool>,
) -> Result<bool> {
    const DECIMAL: u32 = 19;
    unsafe {
        let column = |at| {
            let vector = (api.data_chunk_get_vector)(chunk, at);
            let mut ty = (api.vector_get_column_type)(vector);
            let (id, scale) = match (api.get_type_id)(ty) {
                DECIMAL => ((api.decimal_internal_type)(ty), (api.decimal_scale)(ty)),
                id => (id, 0),
            };
            (api.destroy_logical_type)(&mut ty);
            let (data, validity) =
                ((api.vector_get_data)(vector), (api.vector_get_validity)(vector));
            Vector { id, scale, data, validity }
        };
        let columns: Vec<_> = (0..(api.data_chunk_get_column_count)(chunk)).map(column).collect();
        let mut values = Vec::new();
        for row in 0..(api.data_chunk_get_size)(chunk) as usize {
            values.clear();
            values.extend(columns.iter().map(|&Vector { id, scale, data, validity }| {
                let is_null =
                    !validity.is_null() && *validity.add(row / 64) & (1 << (row % 64)) == 0;
                if is_null { Datum::Null } else { datum(id, scale, data, row) }
            }));
            if !take(&values)? {
                return Ok(false);
            }
        }
    }
    Ok(true)
}

/// # Safety
/// `data` is that of a vector of the type `id`, which has a value at `row` and outlives it.
unsafe fn datum<'a>(id: u32, scale: u8, data: *const u8, row: usize) -> Datum<'a> {
    unsafe fn at<T>(data: *const u8, index: usize) -> T {
        unsafe { data.cast::<T>().add(index).read_unaligned() }
    }
    // The ids are the values of the C enum `duckdb_type`.
    unsafe {
        match id {
            1 => Datum::Bool(at::<u8>(data, row) != 0),
            2 => Datum::Exact(at::<i8>(data, row).into(), scale),
            3 => Datum::Exact(at::<i16>(data, row).into(), scale),
            4 => Datum::Exact(at::<i32>(data, row).into(), scale),
            5 => Datum::Exact(at::<i64>(data, row).into(), scale),
            11 => Datum::Double(at(data, row)),
            12 | 31 => Datum::Micros(at(data, row)),
            22 => Datum::Nanos(at(data, row)),
            13 => Datum::Days(at(data, row)),
            16 => {
                let (low, high) = (at::<u64>(data, 2 * row), at::<i64>(data, 2 * row + 1));
                Datum::Exact(i128::from(high) << 64 | i128::from(low), scale)
            }
            17 => {
                // A string is its length and then up to 12 bytes, or else four and a pointer.
                let text = data.add(16 * row);
                let length = at::<u32>(text, 0) as usize;
                let start = if length <= 12 { text.add(4) } else { at(text.add(8), 0) };
                std::str::from_utf8(std::slice::from_raw_parts(start, length))
                    .map_or(Datum::Other, Datum::Text)
            }
            _ => Datum::Other,
        }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        // SAFETY: nothing else has the handle.
        unsafe { (self.0.0.disconnect)(&mut self.1) }
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        // SAFETY: its connections, which each hold it, are gone.
        unsafe { (self.0.close)(&mut self.1) }
    }
}
