//! Flight SQL, through Arrow's client for Rust. `clients` has those for Python and Java.

use std::sync::Arc;

use arrow_flight::decode::FlightRecordBatchStream;
use arrow_flight::sql::client::FlightSqlServiceClient;
use arrow_flight::sql::{CommandGetPrimaryKeys, CommandGetTables, CommandGetXdbcTypeInfo, SqlInfo};
use arrow_flight::{CancelFlightInfoRequest, CancelStatus, FlightClient, FlightInfo};
use futures::TryStreamExt;
use ontolake::arrow::array::{
    ArrayRef, Date32Array, Float64Array, Int32Array, RecordBatch, StringArray,
};
use ontolake::arrow::datatypes::DataType;
use tonic::transport::Channel;

use super::{DOCTORS, EXAMPLE, Endpoint};
use crate::support::answer::lines;
use crate::support::block_on;

pub(super) struct Flight(pub FlightSqlServiceClient<Channel>);

impl Flight {
    pub async fn connect(endpoint: &Endpoint) -> Flight {
        let channel = Channel::from_shared(endpoint.flight.replace("grpc", "http")).unwrap();
        Flight(FlightSqlServiceClient::new(channel.connect().await.unwrap()))
    }

    pub async fn start(
        &mut self,
        text: &str,
    ) -> Result<(FlightInfo, FlightRecordBatchStream), String> {
        let info =
            self.0.execute(text.to_owned(), None).await.map_err(|error| error.to_string())?;
        Ok((info.clone(), self.open(&info).await?))
    }

    async fn open(&mut self, info: &FlightInfo) -> Result<FlightRecordBatchStream, String> {
        self.0
            .do_get(info.endpoint[0].ticket.clone().unwrap())
            .await
            .map_err(|error| error.to_string())
    }

    /// Checks that the batches have the schema that was announced.
    pub async fn read(&mut self, info: FlightInfo) -> Result<Vec<String>, String> {
        let batches: Vec<RecordBatch> =
            self.open(&info).await?.try_collect().await.map_err(|it| it.to_string())?;
        let announced = info.try_decode_schema().unwrap();
        assert!(batches.iter().all(|batch| *batch.schema() == announced));
        Ok(lines(&batches))
    }

    pub async fn rows(&mut self, text: &str) -> Result<Vec<String>, String> {
        let info =
            self.0.execute(text.to_owned(), None).await.map_err(|error| error.to_string())?;
        self.read(info).await
    }

    async fn prepared(
        &mut self,
        text: &str,
        values: Vec<(&str, ArrayRef)>,
    ) -> Result<Vec<String>, String> {
        let mut statement =
            self.0.prepare(text.to_owned(), None).await.map_err(|error| error.to_string())?;
        statement.set_parameters(RecordBatch::try_from_iter(values).unwrap()).unwrap();
        let info = statement.execute().await.map_err(|error| error.to_string())?;
        self.read(info).await
    }

    pub async fn tables(&mut self, pattern: &str) -> Vec<String> {
        let filter = CommandGetTables {
            table_name_filter_pattern: Some(pattern.into()),
            ..Default::default()
        };
        let info = self.0.get_tables(filter).await.unwrap();
        self.read(info).await.unwrap()
    }

    pub async fn cancel(&mut self, info: FlightInfo) {
        let mut client = FlightClient::new_from_inner(self.0.inner().clone());
        let result = client.cancel_flight_info(CancelFlightInfoRequest::new(info)).await.unwrap();
        assert_eq!(result.status(), CancelStatus::Cancelled);
    }
}

fn with_example(test: impl AsyncFnOnce(Flight)) {
    let endpoint = Endpoint::start(EXAMPLE, &[]);
    block_on(async { test(Flight::connect(&endpoint).await).await });
}

fn text(value: &str) -> ArrayRef {
    Arc::new(StringArray::from(vec![value]))
}

#[test]
fn a_statement_is_sparql_or_sql() {
    with_example(async |mut flight| {
        for (statement, rows) in [
            (DOCTORS, &["Amara Okafor", "Jonas Lindqvist"][..]),
            ("ASK { [] a :Nurse }", &["true"]),
            ("CONSTRUCT { <x:s> <x:p> ?n } { [] a :Nurse ; :name ?n }", &["x:s|x:p|Mei Tanaka"]),
            ("SELECT ?x { ?x a :Unknown }", &[]),
            ("SELECT count(*) FROM ontology.\"Clinician\";", &["3"]),
            ("SELECT name FROM untested", &["Sam O'Neill"]),
            (
                "SELECT upper(n) FROM sparql('SELECT ?n { [] a :Nurse ; :name ?n }')",
                &["MEI TANAKA"],
            ),
        ] {
            assert_eq!(flight.rows(statement).await.unwrap(), rows, "{statement}");
        }
        for (statement, words) in [
            ("SELECT ?x { ?x nope:p 1 }", "the prefix `nope:` is not declared"),
            ("SELECT nope FROM ontology.name", "No field named nope"),
            ("SELEKT 1", "invalid SQL"),
            (&format!("SELECT 1{}", " + 1".repeat(20_000)), "operators deep"),
            ("SELECT 1; SELECT 2", "exactly one statement"),
            ("SELECT * FROM ontology.name WHERE object = ?", "`$1` has no value"),
            ("SELECT 1 / 0 FROM ontology.name", "Divide by zero"),
        ] {
            let error = flight.rows(statement).await.unwrap_err();
            assert!(error.contains(words), "{statement}: {error}");
        }
    });
}

#[test]
fn a_mixed_variable_is_a_struct_on_request() {
    with_example(async |mut flight| {
        let query = "SELECT ?x { VALUES ?x { <x:a> 'a'@en 1 UNDEF } } ORDER BY DESC(STR(?x))";
        assert_eq!(flight.rows(query).await.unwrap(), ["x:a", "a", "1", "-"]);
        flight.0.set_header("ontolake-mixed", "struct");
        let expected = [
            "{kind: iri, value: x:a, datatype: -, language: -}",
            "{kind: literal, value: a, datatype: http://www.w3.org/1999/02/22-rdf-syntax-ns#langString, language: en}",
            "{kind: literal, value: 1, datatype: http://www.w3.org/2001/XMLSchema#integer, language: -}",
            "-",
        ];
        assert_eq!(flight.rows(query).await.unwrap(), expected);
    });
}

#[test]
fn parameters_take_the_kind_of_their_place() {
    with_example(async |mut flight| {
        let query = "SELECT ?day ?v { [] :testOf $patient ; :takenOn ?day ; :value ?v FILTER (?v > $least && ?day >= $since) }";
        let statement = flight.0.prepare(query.to_owned(), None).await.unwrap();
        let types = |schema: &ontolake::arrow::datatypes::Schema| {
            schema.fields().iter().map(|field| field.data_type().clone()).collect::<Vec<_>>()
        };
        let decimal = DataType::Decimal128(38, 20);
        assert_eq!(
            types(statement.parameter_schema().unwrap()),
            [DataType::Utf8, decimal.clone(), DataType::Date32]
        );
        assert_eq!(types(statement.dataset_schema().unwrap()), [DataType::Date32, decimal]);

        let (patient, five) =
            (text("http://example.org/id/patient/101"), Arc::new(Int32Array::from(vec![5])));
        let april = Arc::new(Date32Array::from(vec![20179]));
        let by_place =
            vec![("0", patient.clone()), ("1", five as ArrayRef), ("2", april as ArrayRef)];
        let by_name = vec![
            ("since", text("2025-04-01")),
            ("least", text("5.0")),
            ("patient", patient.clone()),
        ];
        for values in [by_place, by_name] {
            assert_eq!(
                flight.prepared(query, values).await.unwrap(),
                ["2025-06-09|6.20000000000000000000"]
            );
        }
        let exact = vec![("v", Arc::new(Float64Array::from(vec![7.9])) as ArrayRef)];
        assert_eq!(
            flight.prepared("SELECT ?day { [] :value $v ; :takenOn ?day }", exact).await.unwrap(),
            ["2025-03-03"]
        );
        let hostile = vec![("n", text("x\" } UNION { ?p ?q ?r } #"))];
        assert_eq!(flight.prepared("ASK { ?p :name $n }", hostile).await.unwrap(), ["false"]);

        let sql = "SELECT object FROM ontology.name WHERE subject = ? OR object = ? AND object <> '?' ORDER BY 1";
        let values = vec![("a", patient.clone()), ("b", text("Sam O'Neill"))];
        assert_eq!(flight.prepared(sql, values).await.unwrap(), ["Ines Duarte", "Sam O'Neill"]);

        let (null, two) =
            (StringArray::from(vec![None::<&str>]), StringArray::from(vec!["x:a", "x:b"]));
        for (values, words) in [
            (vec![("0", text("no iri"))], "`no iri` is not an IRI"),
            (vec![("0", Arc::new(null) as ArrayRef)], "it is NULL"),
            (vec![("0", Arc::new(two) as ArrayRef)], "one row of parameters"),
            (vec![("0", patient.clone()), ("1", patient.clone())], "takes 1 parameters, and got 2"),
            (vec![("nobody", patient)], "no such variable"),
        ] {
            let error = flight.prepared("SELECT ?n { $p :name ?n }", values).await.unwrap_err();
            assert!(error.contains(words), "{error}");
        }
    });
}

#[test]
fn the_catalog_lists_tables_types_and_abilities() {
    with_example(async |mut flight| {
        assert_eq!(
            flight.tables("%Doctor").await,
            [
                "ontolake|entities|Doctor|TABLE",
                "ontolake|ontology|Doctor|TABLE",
                "ontolake|ontology|hasDoctor|TABLE"
            ]
        );
        let infos = [
            flight.0.get_catalogs().await.unwrap(),
            flight.0.get_db_schemas(Default::default()).await.unwrap(),
            flight.0.get_table_types().await.unwrap(),
            flight.0.get_sql_info(vec![SqlInfo::FlightSqlServerName]).await.unwrap(),
            flight
                .0
                .get_xdbc_type_info(CommandGetXdbcTypeInfo { data_type: Some(-5) })
                .await
                .unwrap(),
            flight.0.get_primary_keys(CommandGetPrimaryKeys::default()).await.unwrap(),
        ];
        let starts = [
            "ontolake",
            "ontolake|entities ontolake|ontology ontolake|queries",
            "TABLE",
            "0|{string_value=ontolake}",
            "BIGINT|-5|19|",
            "",
        ];
        for (info, start) in infos.into_iter().zip(starts) {
            let rows = flight.read(info).await.unwrap().join(" ");
            assert!(rows.starts_with(start) && rows.is_empty() == start.is_empty(), "{rows}");
        }
    });
}
