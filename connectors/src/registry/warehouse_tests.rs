//! The warehouses' URLs, and the SQL of those for which no stand-in speaks the driver's protocol.

use std::process::{Command, Stdio};

use arrow::datatypes::{DataType, Field};
use ontolake_catalog::op::{Aggregate, Comparison, Op};
use ontolake_catalog::schema::{Relation, RelationName, TableName};
use ontolake_catalog::value::{Type, Value};

use crate::adbc::{AdbcAddress, Warehouse, types};
use crate::error::Result;
use crate::sql::feature::Feature;
use crate::sql::{Dialect, Query, Scalar, Select, Sort};
use crate::url::{Options, Url};
use crate::{bigquery, databricks, redshift, snowflake};

fn parse(url: &str) -> Result<AdbcAddress> {
    let options = Options { url: url.to_owned(), ..Options::default() };
    let url = Url::new(&options).unwrap();
    match &*url.scheme {
        "snowflake" => snowflake::address::parse(&url),
        "bigquery" => bigquery::address::parse(&url),
        "redshift" => redshift::address::parse(&url),
        _ => databricks::address::parse(&url),
    }
}

#[test]
fn urls_become_the_options_of_drivers() {
    for (url, expected) in [
        (
            "snowflake://ann:p%40@xy1.eu-west-1/db/s?warehouse=wh",
            "username=ann password=p@ account=xy1 host=xy1.eu-west-1.snowflakecomputing.com db=db \
             schema=s warehouse=wh protocol=https disable_telemetry=true",
        ),
        (
            "jdbc:snowflake://org-a.snowflakecomputing.com/?db=D&role=R&private_key_file=k.p8",
            "account=org-a host=org-a.snowflakecomputing.com db=D role=R auth_type=auth_jwt",
        ),
        ("bigquery://shop-1/sales?location=EU", "project_id=shop-1 dataset_id=sales location=EU"),
        (
            "jdbc:bigquery://https://www.googleapis.com/bigquery/v2:443;ProjectId=p;OAuthType=0;\
             OAuthServiceAcctEmail=a@b;OAuthPvtKeyPath=/k.json",
            "project_id=p auth_credentials=/k.json",
        ),
        (
            "databricks://token:t@h.test/main/s?httpPath=sql/1.0/w",
            "server_hostname=h.test port=443 http_path=/sql/1.0/w access_token=t catalog=main schema=s",
        ),
        (
            "jdbc:spark://h.test:443/s;transportMode=http;ssl=1;AuthMech=3;HttpPath=/w;UID=token;PWD=t",
            "http_path=/w access_token=t schema=s",
        ),
        (
            "jdbc:redshift://h:5439/d;UID=u;PWD=a&b",
            "uri=postgresql://?host=h&port=5439&dbname=d&user=u&password=a%26b&sslmode=require",
        ),
    ] {
        let options = parse(url).unwrap().options;
        let pairs = options
            .iter()
            .map(|(name, value)| format!("{}={value}", name.rsplit('.').next().unwrap()));
        let pairs = Vec::from_iter(pairs);
        for pair in expected.split_whitespace() {
            assert!(pairs.iter().any(|it| it == pair), "{url} lacks {pair}: {pairs:?}");
        }
    }
}

#[test]
fn what_cannot_be_honoured_is_refused() {
    for (url, words) in [
        ("snowflake://a/db?warehuse=w", "did you mean `warehouse`"),
        ("snowflake://a", "no database"),
        ("jdbc:bigquery://elsewhere.test:443;ProjectId=p", "its host"),
        ("jdbc:bigquery://;ProjectId=p;OAuthType=1", "`OAuthType` must be"),
        ("databricks://h", "`httpPath`"),
        ("jdbc:databricks://h;httpPath=/w;ssl=0", "HTTPS"),
        ("jdbc:redshift:iam://h:5439/d", "IAM"),
        ("redshift://h/d?ssl=true&sslmode=disable", "contradict"),
    ] {
        let why = parse(url).err().unwrap().0;
        assert!(why.contains(words), "{url}: {why}");
    }
}

/// Makes the table `t`, in Spark's SQL.
const TABLE: [&str; 2] = [
    "CREATE TABLE t (id BIGINT, amount DECIMAL(9, 2), `a name` CHAR(1), flag BOOLEAN) USING orc",
    "INSERT INTO t VALUES (1, 1.5, 'a', true), (2, 2.25, 'a', false), (3, NULL, 'B', NULL)",
];

/// Writes a statement of each shape, with the rows that it must give.
fn statements(dialect: &Dialect, warehouse: &Warehouse) -> Option<Vec<(String, String)>> {
    let table = |alias: &str| {
        let name = RelationName::Table(TableName { schema: String::new(), name: "t".into() });
        let fields = [
            ("id", DataType::Int64),
            ("amount", DataType::Decimal128(9, 2)),
            ("a name", DataType::Utf8),
            ("flag", DataType::Boolean),
        ];
        let mut columns =
            fields.map(|(name, ty)| types::column(&Field::new(name, ty, true), &warehouse.syntax));
        types::mark_exact(&mut columns[2], &warehouse.syntax);
        (
            dialect.table(&Relation::new("db".into(), name, Vec::new()), alias),
            columns.map(|it| dialect.column(alias, &it)),
        )
    };
    let ((t, [id, amount, name, flag]), (u, [other_id, _, other_name, _])) =
        (table("t0"), table("t1"));
    let select = |columns: &[&Scalar]| Select {
        columns: columns.iter().copied().cloned().collect(),
        from: vec![t.clone()],
        ..Select::default()
    };
    let by = |key: &Scalar, descending| vec![Sort { key: key.clone(), descending }];
    let total = dialect.aggregate(
        &Aggregate::Sum,
        false,
        Some(&dialect.call(&Op::Multiply, &[amount.clone(), amount.clone()])?),
    )?;
    let on = vec![
        dialect.call(&Op::Same, &[name.clone(), other_name])?,
        dialect.call(&Op::Compare(Comparison::Less), &[id.clone(), other_id.clone()])?,
    ];
    let joined = dialect.left_join(vec![t.clone()], vec![u], on)?;
    let union = Query::Union { branches: vec![select(&[&name]), select(&[&name])], distinct: true };
    let (names, distinct) = dialect.derived(union, "q")?;
    let one = dialect.literal(&Value::Int(1))?;
    let never =
        dialect.call(&Op::Same, &[one.clone(), dialect.literal(&Value::Null(Type::Int))?])?;
    let padded = dialect.call(&Op::Same, &[name.clone(), dialect.literal(&Value::text("a "))?])?;
    let cases = [
        (Select { filters: vec![padded], ..select(&[&id]) }, ""),
        (
            Select {
                group_by: Some(vec![name.clone()]),
                order_by: by(&name, false),
                ..select(&[&name, &total])
            },
            "B NULL, a 7.3125",
        ),
        (
            Select { from: vec![joined], order_by: by(&id, false), ..select(&[&id, &other_id]) },
            "1 2, 2 NULL, 3 NULL",
        ),
        (
            Select {
                from: vec![names],
                order_by: by(&distinct[0], true),
                ..select(&[&distinct[0]])
            },
            "a, B",
        ),
        (
            Select { order_by: by(&amount, false), offset: 1, ..select(&[&amount, &flag]) },
            "1.5 true, 2.25 false",
        ),
        (
            Select {
                distinct: true,
                order_by: by(&name, false),
                limit: Some(1),
                ..select(&[&name])
            },
            "B",
        ),
        (
            Select {
                group_by: Some(vec![one.clone()]),
                ..select(&[&dialect.aggregate(&Aggregate::Count, true, Some(&name))?])
            },
            "2",
        ),
        (Select { from: Vec::new(), filters: vec![never], ..select(&[&one]) }, ""),
    ];
    let written = |(select, rows): (Select, &str)| {
        Some((dialect.statement(Query::Select(select))?.sql, rows.to_owned()))
    };
    let mut all: Vec<_> = cases.into_iter().map(written).collect::<Option<_>>()?;
    let probes = dialect.probes();
    assert!(probes.iter().any(|it| it.feature == Feature::Sums));
    let expected = probes
        .iter()
        .map(|it| if it.expected.is_null() { "NULL".to_owned() } else { it.expected.to_string() });
    all.push((dialect.probe_statement(&probes).sql, Vec::from_iter(expected).join(" ")));
    Some(all)
}

fn try_statements(mode: &str, statements: Vec<&str>) -> serde_json::Value {
    let clients = std::env::var("ONTOLAKE_TEST_CLIENTS").expect("ONTOLAKE_TEST_CLIENTS is set");
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/clients/warehouse_sql.py");
    let mut python = Command::new(format!("{clients}/python/bin/python"));
    python.args([script, mode]).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut process = python.spawn().unwrap();
    serde_json::to_writer(process.stdin.take().unwrap(), &statements).unwrap();
    let output = process.wait_with_output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
#[ignore = "needs the clients"]
fn the_sql_for_databricks_has_its_answers_on_spark() {
    let warehouse = &databricks::WAREHOUSE;
    let cases = statements(&Dialect::new(&warehouse.syntax), warehouse).unwrap();
    let sent = TABLE.into_iter().chain(cases.iter().map(|(sql, _)| &**sql)).collect();
    let answers: Vec<Vec<Vec<String>>> =
        serde_json::from_value(try_statements("spark", sent)).unwrap();
    assert_eq!(answers.len(), cases.len() + TABLE.len());
    for ((sql, expected), rows) in cases.iter().zip(&answers[TABLE.len()..]) {
        assert_eq!(
            &Vec::from_iter(rows.iter().map(|row| row.join(" "))).join(", "),
            expected,
            "{sql}"
        );
    }
}

#[test]
#[ignore = "needs the clients"]
fn the_sql_for_bigquery_parses() {
    let warehouse = &bigquery::WAREHOUSE;
    let cases = statements(&Dialect::new(&warehouse.syntax), warehouse).unwrap();
    assert_eq!(
        try_statements("bigquery", cases.iter().map(|(sql, _)| &**sql).collect()),
        cases.len()
    );
}

#[test]
fn a_failed_probe_turns_off_what_it_has_tried() {
    let mut dialect = Dialect::new(&snowflake::WAREHOUSE.syntax);
    let mut features = Vec::from_iter(dialect.probes().iter().map(|it| it.feature));
    // Without escapes, no other probe that has a text would be written either.
    features.sort_by_key(|feature| *feature == Feature::Escaping);
    let is_still_written =
        |dialect: &Dialect, feature| dialect.probes().iter().any(|it| it.feature == feature);
    for feature in features.into_iter().filter(|it| !it.is_essential() && *it != Feature::TextOrder)
    {
        dialect.turn_off(feature);
        assert!(!is_still_written(&dialect, feature), "{feature:?}");
    }
}
