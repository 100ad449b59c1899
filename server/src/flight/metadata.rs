//! Answers Flight SQL's commands that describe the server, its tables and its types.

use std::sync::Arc;

use arrow_flight::error::FlightError;
use arrow_flight::sql::metadata::{
    SqlInfoData, SqlInfoDataBuilder, XdbcTypeInfo, XdbcTypeInfoData, XdbcTypeInfoDataBuilder,
};
use arrow_flight::sql::{
    Command, CommandGetTables, Nullable, Searchable, SqlInfo, SqlNullOrdering,
    SqlSupportedCaseSensitivity, SqlSupportedTransaction, XdbcDataType,
};
use ontolake_engine::arrow::ARROW_VERSION;
use ontolake_engine::arrow::array::{AsArray, RecordBatch};
use ontolake_engine::arrow::datatypes::{DataType, Field, Schema};
use ontolake_engine::internal::{Session, TableInfo};
use tonic::Status;

use super::statement::annotated;
use super::{internal, status};

const TABLE: &str = "TABLE";

/// Answers a metadata command. Without a session, the batch has its schema but may lack its rows.
pub(super) async fn answer(
    command: Command,
    session: Option<&Session>,
) -> Result<RecordBatch, Status> {
    let schemas = || session.map_or(Ok(Vec::new()), Session::schemas).map_err(status);
    let batch = match command {
        Command::CommandGetCatalogs(command) => {
            let (mut builder, mut schemas) = (command.into_builder(), schemas()?);
            schemas.dedup_by(|a, b| a.0 == b.0);
            schemas.into_iter().for_each(|(catalog, _)| builder.append(catalog));
            builder.build()
        }
        Command::CommandGetDbSchemas(command) => {
            let mut builder = command.into_builder();
            schemas()?.into_iter().for_each(|(catalog, schema)| builder.append(catalog, schema));
            builder.build()
        }
        Command::CommandGetTables(command) => return tables(command, session).await,
        Command::CommandGetTableTypes(command) => {
            let mut builder = command.into_builder();
            builder.append(TABLE);
            builder.build()
        }
        Command::CommandGetSqlInfo(command) => command.into_builder(&server_info()?).build(),
        Command::CommandGetXdbcTypeInfo(command) => command.into_builder(&type_info()?).build(),
        Command::CommandGetPrimaryKeys(_) => {
            return Ok(no_keys(&[""], &["key_name", "key_sequence"]));
        }
        Command::CommandGetImportedKeys(_)
        | Command::CommandGetExportedKeys(_)
        | Command::CommandGetCrossReference(_) => {
            let rest = ["key_sequence", "fk_key_name", "pk_key_name", "update_rule", "delete_rule"];
            return Ok(no_keys(&["pk_", "fk_"], &rest));
        }
        other => {
            return Err(Status::unimplemented(format!("`{}` is not supported", other.type_url())));
        }
    };
    batch.map_err(internal)
}

async fn tables(
    command: CommandGetTables,
    session: Option<&Session>,
) -> Result<RecordBatch, Status> {
    let Some(session) = session else { return command.into_builder().build().map_err(internal) };
    let mut names = CommandGetTables { include_schema: false, ..command.clone() }.into_builder();
    for TableInfo { catalog, schema, name, .. } in session.tables().map_err(status)? {
        names.append(catalog, schema, name, TABLE, &Schema::empty()).map_err(internal)?;
    }
    let names = names.build().map_err(internal)?;
    if !command.include_schema {
        return Ok(names);
    }
    // Finding a table's columns compiles a query, so it is done only for the requested tables.
    let mut builder = command.into_builder();
    for row in 0..names.num_rows() {
        let [catalog, schema, name] =
            [0, 1, 2].map(|column| names.column(column).as_string::<i32>().value(row));
        let table = TableInfo {
            catalog: catalog.into(),
            schema: schema.into(),
            name: name.into(),
            comment: None,
        };
        let columns = annotated(&*session.columns(&table).await.map_err(status)?);
        builder.append(catalog, schema, name, TABLE, &columns).map_err(internal)?;
    }
    builder.build().map_err(internal)
}

/// Tools ask for the keys of each table that they show, and expect a list rather than an error.
fn no_keys(sides: &[&str], rest: &[&str]) -> RecordBatch {
    let of_side = |side: &&str| {
        [("catalog", true), ("db_schema", true), ("table", false), ("column", false)].map(
            |(part, nullable)| Field::new(format!("{side}{part}_name"), DataType::Utf8, nullable),
        )
    };
    let other = |name: &&str| match *name {
        "key_sequence" => Field::new(*name, DataType::Int32, false),
        "update_rule" | "delete_rule" => Field::new(*name, DataType::UInt8, false),
        _ => Field::new(*name, DataType::Utf8, true),
    };
    let fields: Vec<Field> = sides.iter().flat_map(of_side).chain(rest.iter().map(other)).collect();
    RecordBatch::new_empty(Arc::new(Schema::new(fields)))
}

fn server_info() -> Result<SqlInfoData, FlightError> {
    use SqlInfo as I;
    let mut info = SqlInfoDataBuilder::new();
    for (key, text) in [
        (I::FlightSqlServerName, "ontolake"),
        (I::FlightSqlServerVersion, env!("CARGO_PKG_VERSION")),
        (I::FlightSqlServerArrowVersion, ARROW_VERSION),
        (I::SqlIdentifierQuoteChar, "\""),
        (I::SqlSearchStringEscape, "\\"),
        (I::SqlExtraNameCharacters, ""),
        (I::SqlCatalogTerm, "catalog"),
        (I::SqlSchemaTerm, "schema"),
        (I::SqlProcedureTerm, "procedure"),
    ] {
        info.append(key, text);
    }
    let holds = [
        I::FlightSqlServerReadOnly,
        I::FlightSqlServerSql,
        I::FlightSqlServerCancel,
        I::SqlAllTablesAreSelectable,
        I::SqlCatalogAtStart,
        I::SqlSupportsColumnAliasing,
        I::SqlNullPlusNullIsNull,
        I::SqlSupportsTableCorrelationNames,
        I::SqlSupportsExpressionsInOrderBy,
        I::SqlSupportsOrderByUnrelated,
        I::SqlCorrelatedSubqueriesSupported,
    ];
    let fails = [
        I::FlightSqlServerSubstrait,
        I::FlightSqlServerBulkIngestion,
        I::SqlDdlCatalog,
        I::SqlDdlSchema,
        I::SqlDdlTable,
        I::SqlTransactionsSupported,
        I::SqlSavepointsSupported,
        I::SqlBatchUpdatesSupported,
        I::SqlStoredProceduresSupported,
        I::SqlSelectForUpdateSupported,
    ];
    holds.into_iter().for_each(|key| info.append(key, true));
    fails.into_iter().for_each(|key| info.append(key, false));
    for (key, number) in [
        (I::FlightSqlServerTransaction, SqlSupportedTransaction::None as i32),
        (I::SqlDefaultTransactionIsolation, 0),
        (I::SqlIdentifierCase, SqlSupportedCaseSensitivity::SqlCaseSensitivityLowercase as i32),
        (I::SqlQuotedIdentifierCase, SqlSupportedCaseSensitivity::SqlCaseSensitivityUnknown as i32),
        (I::SqlNullOrdering, SqlNullOrdering::SqlNullsSortedHigh as i32),
    ] {
        info.append(key, number);
    }
    let lists: [(SqlInfo, &[&str]); 5] = [
        (I::SqlKeywords, &["ILIKE", "LIMIT", "OFFSET"]),
        (
            I::SqlNumericFunctions,
            &["abs", "ceil", "exp", "floor", "ln", "log", "power", "round", "sqrt"],
        ),
        (
            I::SqlStringFunctions,
            &["concat", "length", "lower", "ltrim", "replace", "rtrim", "substr", "upper"],
        ),
        (I::SqlSystemFunctions, &["coalesce", "nullif"]),
        (I::SqlDatetimeFunctions, &["current_date", "date_part", "date_trunc", "now"]),
    ];
    lists.into_iter().for_each(|(key, words)| info.append(key, words));
    info.build()
}

pub(super) fn type_name(ty: &DataType) -> String {
    let name = match ty {
        DataType::Utf8 | DataType::LargeUtf8 => "VARCHAR",
        DataType::Boolean => "BOOLEAN",
        DataType::Int32 => "INTEGER",
        DataType::Int64 => "BIGINT",
        DataType::Float64 => "DOUBLE",
        DataType::Decimal128(..) => "DECIMAL",
        DataType::Date32 => "DATE",
        DataType::Timestamp(_, None) => "TIMESTAMP",
        DataType::Timestamp(..) => "TIMESTAMP WITH TIME ZONE",
        other => return other.to_string(),
    };
    name.to_owned()
}

fn type_info() -> Result<XdbcTypeInfoData, FlightError> {
    use XdbcDataType as X;
    let mut types = XdbcTypeInfoDataBuilder::new();
    for (name, data_type, column_size, prefix) in [
        ("BOOLEAN", X::XdbcBit, Some(1), None),
        ("INTEGER", X::XdbcInteger, Some(10), None),
        ("BIGINT", X::XdbcBigint, Some(19), None),
        ("DOUBLE", X::XdbcDouble, Some(17), None),
        ("DECIMAL", X::XdbcDecimal, Some(38), None),
        ("VARCHAR", X::XdbcVarchar, None, Some("'")),
        ("DATE", X::XdbcDate, Some(10), Some("DATE '")),
        ("TIMESTAMP", X::XdbcTimestamp, Some(26), Some("TIMESTAMP '")),
    ] {
        let (is_decimal, is_number) = (name == "DECIMAL", prefix.is_none() && name != "BOOLEAN");
        types.append(XdbcTypeInfo {
            type_name: name.to_owned(),
            data_type,
            sql_data_type: data_type,
            column_size,
            literal_prefix: prefix.map(str::to_owned),
            literal_suffix: prefix.map(|_| "'".to_owned()),
            create_params: is_decimal.then(|| vec!["precision".to_owned(), "scale".to_owned()]),
            nullable: Nullable::NullabilityNullable,
            case_sensitive: name == "VARCHAR",
            searchable: if name == "VARCHAR" { Searchable::Full } else { Searchable::Basic },
            unsigned_attribute: is_number.then_some(false),
            minimum_scale: is_decimal.then_some(0),
            maximum_scale: is_decimal.then_some(38),
            num_prec_radix: is_number.then_some(10),
            ..XdbcTypeInfo::default()
        });
    }
    types.build()
}
