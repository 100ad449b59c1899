//! What URLs are taken to say. The servers' answers are tested in `tests/it/connecting.rs`.

use std::time::Duration;

use super::*;
use crate::flight_sql::address::FlightSqlAddress;
use crate::mysql::address::MySqlAddress;
use crate::oracle::address::OracleAddress;
use crate::postgres::address::PostgresAddress;
use crate::sqlserver::address::SqlServerAddress;
use crate::tls::Mode;
use crate::trino::address::TrinoAddress;
use crate::url::Server;

fn options(url: &str) -> Options {
    Options { url: url.to_owned(), ..Options::default() }
}

/// The server and the mode of TLS, also for the systems whose drivers are not in this build.
fn read(url: &str) -> Result<(Server, Mode)> {
    let options = options(url);
    let url = Url::new(&options).unwrap();
    match &*url.scheme {
        "postgres" | "postgresql" => {
            PostgresAddress::parse(&url).map(|it| (it.server, it.tls.mode))
        }
        "mysql" | "mariadb" => MySqlAddress::parse(&url).map(|it| (it.server, it.tls.mode)),
        "trino" => TrinoAddress::parse(&url).map(|it| (it.server, it.tls.mode)),
        "sqlserver" => SqlServerAddress::parse(&url).map(|it| (it.server, it.tls.mode)),
        "oracle" => OracleAddress::parse(&url).map(|it| (it.server, Mode::default())),
        _ => FlightSqlAddress::parse(&url).map(|it| (it.server, it.tls.mode)),
    }
}

#[track_caller]
fn refusal(url: &str) -> String {
    let is_left_out = url.contains("sqlserver") || url.contains("oracle");
    let failure = if is_left_out { read(url).err() } else { endpoint(&options(url)).err() };
    failure.unwrap_or_else(|| panic!("{url} was accepted")).0
}

#[test]
fn places() {
    for (url, place) in [
        ("postgres://u:secret@db.test/x", "db.test:5432"),
        ("jdbc:postgresql:x", "localhost:5432"),
        ("postgresql://u@/x?host=/run/pg", "/run/pg"),
        ("postgresql://u@%2Frun%2Fpg/x", "/run/pg"),
        ("postgresql://a:1,b,[::1]:3/x", "a:1,b:5432,[::1]:3"),
        ("postgresql:///x?host=a,b&port=7", "a:7,b:7"),
        ("postgresql:///x?hostaddr=127.0.0.2,::1", "127.0.0.2:5432,[::1]:5432"),
        ("jdbc:mariadb://[::1]:7/x", "[::1]:7"),
        ("jdbc:mariadb:sequential://a,b:2/x", "a:3306,b:2"),
        ("jdbc:mysql://address=(host=a)(port=1),(host=b,port=2)/x", "a:1,b:2"),
        ("mysql://u@/x?unix_socket=/run/my.sock", "/run/my.sock"),
        ("jdbc:trino://h/c?SSL=true", "h:443"),
        ("sqlite:a b.db", "a b.db"),
        ("jdbc:sqlite:file:/a%20b.db?mode=ro", "/a b.db"),
        ("sqlite:///a.db", "/a.db"),
        ("jdbc:duckdb:/a.db;threads=1", "/a.db"),
    ] {
        assert_eq!(endpoint(&options(url)).unwrap().place, place);
    }
}

#[test]
fn logins_and_time_limits() {
    for (url, expected) in [
        ("jdbc:mysql://h/d?user=a+b&password=%26&connectTimeout=500", "d a b & 500ms"),
        ("mysql://a+b:p:q@h/d?connect_timeout=2", "d a+b p:q 2s"),
        ("jdbc:postgresql://h/d?connectTimeout=4&loginTimeout=0", "d 4s"),
        ("jdbc:sqlserver://h;databaseName=d;user=u;password={a;b}}=};", "d u a;b}= 10s"),
        ("jdbc:oracle:thin:u/p@h:7/d?oracle.net.CONNECT_TIMEOUT=20", "d u p 20ms"),
    ] {
        let (Server { database, user, password, connect_timeout, .. }, _) = read(url).unwrap();
        let names = Vec::from_iter([database, user, password].into_iter().flatten());
        assert_eq!(format!("{} {connect_timeout:?}", names.join(" ")), expected);
    }
    let (server, _) = read("jdbc:mysql://h/d?socketTimeout=1500").unwrap();
    assert_eq!(server.read_timeout, Some(Duration::from_millis(1500)));
}

#[test]
fn the_strictest_demand_for_tls_decides() {
    use Mode::*;
    for (url, mode) in [
        ("postgres://h/d", Prefer),
        ("postgres://h/d?sslrootcert=ca", VerifyCa),
        ("postgres://h/d?sslmode=require&sslrootcert=system", VerifyFull),
        ("postgres://h/d?sslmode=disable&sslrootcert=ca", Disable),
        ("postgres://h/d?sslcert=a&sslkey=b", Require),
        ("jdbc:postgresql://h/d?ssl", VerifyFull),
        ("jdbc:postgresql://h/d?ssl=true&sslmode=require", Require),
        (
            "jdbc:postgresql://h/d?ssl=true&sslfactory=org.postgresql.ssl.NonValidatingFactory",
            Require,
        ),
        ("mysql://h/d?ssl-mode=VERIFY_IDENTITY", VerifyFull),
        ("mysql://h/d?ssl-ca=ca", VerifyCa),
        ("mysql://h/d?ssl-verify-server-cert", VerifyFull),
        ("jdbc:mysql://h/d?useSSL=true&verifyServerCertificate=false", Require),
        ("jdbc:mysql://h/d?useSSL=false&sslMode=REQUIRED", Require),
        ("jdbc:mysql://h/d?allowPublicKeyRetrieval=false", Require),
        ("jdbc:mariadb://h/d?useSsl=true", VerifyFull),
        ("jdbc:mariadb://h/d?useSsl=true&trustServerCertificate=true", Require),
        ("trino://ann@h/c", Disable),
        ("trino://ann:@h/c", Disable),
        ("trino://ann:secret@h/c?ssl=false", Disable),
        ("trino://ann:secret@h/c?sslmode=require", VerifyFull),
        ("jdbc:trino://h:443/c?password=secret", VerifyFull),
        ("jdbc:trino://h/c?SSL=true&SSLVerification=CA", VerifyCa),
        ("jdbc:arrow-flight-sql://h:1?token=secret", VerifyFull),
        ("jdbc:arrow-flight-sql://h:1?token=secret&useEncryption=0", Disable),
        ("grpc+tls://h:1?disableCertificateVerification=true", Require),
        ("jdbc:sqlserver://h", VerifyFull),
        ("jdbc:sqlserver://h:7;database=d; trustServerCertificate=true", Require),
        ("jdbc:sqlserver://h;encrypt=false", Prefer),
        ("sqlserver://u:p@h/d?encrypt=true", VerifyFull),
    ] {
        assert_eq!(read(url).unwrap().1, mode, "{url}");
    }
}

#[test]
fn oracle_descriptors() {
    for (url, parts) in [
        ("jdbc:oracle:thin:@//h:7/d", ["=tcp)", "(PORT=7)", "(SERVICE_NAME=d)"]),
        ("jdbc:oracle:thin:u/p@h:7:XE", ["=tcp)", "(HOST=h)", "(SID=XE)"]),
        ("jdbc:oracle:thin:@tcps://h/d", ["=tcps)", "(PORT=1521)", "DN_MATCH=yes"]),
    ] {
        let address = OracleAddress::parse(&Url::new(&options(url)).unwrap()).unwrap();
        assert!(
            parts.iter().all(|part| address.descriptor.contains(part)),
            "{}",
            address.descriptor
        );
    }
}

#[test]
fn harmless_parameters_pass() {
    for url in [
        "jdbc:mysql://h/d?serverTimezone=Europe/Rome&useUnicode=true&characterEncoding=utf8&useSSL=false\
         &allowPublicKeyRetrieval=true&autoReconnect=true&zeroDateTimeBehavior=convertToNull\
         &useLegacyDatetimeCode=false&useJDBCCompliantTimezoneShift=true&useCursorFetch=true&",
        "jdbc:postgresql://h/d?ApplicationName=x&prepareThreshold=0&stringtype=unspecified&gssEncMode=disable",
        "jdbc:sqlserver://a.db.test;hostNameInCertificate=*.db.test;selectMethod=cursor;loginTimeout=30",
    ] {
        assert_eq!(read(url).unwrap().0.hosts.len(), 1, "{url}");
    }
}

#[test]
fn every_other_parameter_is_refused_by_name() {
    for (url, words) in [
        (
            "postgres://h/d?sslmod=require",
            "`sslmod` is no parameter that ontolake knows for PostgreSQL; did you mean `sslmode`?",
        ),
        ("postgres://h/d?sessionVariables=a", "`sessionVariables`"),
        ("postgres://h/d?frobnicate", "`frobnicate`"),
        ("postgres://h/d?sslcrl=list", "`sslcrl` is not supported"),
        ("postgres://h/d?gssencmode=require", "`gssencmode`"),
        ("postgres://h/d?channel_binding=always", "`channel_binding` must be one of"),
        ("postgres://h/d?require_auth=md5,!none", "`require_auth`"),
        ("postgres://h/d?ssl=maybe", "`ssl` must be"),
        ("postgres://h/d?sslmode=disable&sslrootcert=system", "`sslrootcert` needs TLS"),
        ("postgres://h/d?ssl_max_protocol_version=TLSv1.1", "`ssl_max_protocol_version`"),
        ("postgres://a,b,c/d?port=1,2", "`port`"),
        ("mysql://h/d?currentSchema=a", "`currentSchema`"),
        ("mysql://h/d?useSSL=false&requireSSL=true", "`requireSSL` needs TLS, which `useSSL`"),
        ("mysql://h/d?trustCertificateKeyStoreUrl=file:a", "`trustCertificateKeyStoreUrl`"),
        ("mysql://h/d?maxRows=5", "`maxRows`"),
        ("mysql://h/d?socket=/s&sslMode=REQUIRED", "Unix socket"),
        ("jdbc:mysql://(host=h,sslMode=REQUIRED)/d", "`sslMode`"),
        ("sqlite:a.db?date_class=integer", "`date_class`"),
        ("sqlite:a.db?mod=ro", "did you mean `mode`?"),
        ("duckdb:a.db?thread=1", "did you mean `threads`?"),
        ("trino://h/c?KerberosPrincipal=a", "`KerberosPrincipal`"),
        ("trino://h/c?initScript=USE%20a", "`initScript`"),
        ("trino://h/c?extraCredentials=a:b", "clear text"),
        ("trino://ann:secret@h/c", "password would be sent in clear text"),
        ("trino://a,b/c", "one host"),
        ("flightsql://h?token=secret", "token would be sent in clear text"),
        ("grpc://ann:secret@h", "password would be sent in clear text"),
        ("grpc+tls://h?ssl=false", "needs TLS"),
        ("flightsql://h?trustStore=a", "`trustStore`"),
        ("jdbc:sqlserver://h;integratedSecurity=true", "`integratedSecurity`"),
        ("jdbc:sqlserver://h;encript=true", "did you mean `encrypt`?"),
        ("jdbc:sqlserver://h\\named", "named instance"),
        ("jdbc:sqlserver://h;password={a", "not closed"),
        ("oracle://h/d?sslrootcert=ca", "`sslrootcert`"),
        ("jdbc:oracle:thin:@h:1/d?internal_logon=sysdba", "`internal_logon`"),
        ("jdbc:oracle:thin:@alias", "jdbc:oracle:thin:@host"),
    ] {
        assert!(refusal(url).contains(words), "{url}: {}", refusal(url));
    }
    for url in ["postgres://h/d", "sqlite:a.db"] {
        let parameters = vec![("unheardOf".to_owned(), "1".to_owned())];
        let failure = endpoint(&Options { parameters, ..options(url) }).err().unwrap();
        assert!(failure.0.contains("`unheardOf`"), "{failure:?}");
    }
}

#[test]
fn a_bad_url_is_not_quoted() {
    for url in [
        "postgres://u:4711/secret@h/d",
        "postgres://u:4711?secret=a@h/d",
        "postgres://u:secret/d",
        "postgres://h/d?password=a&secret",
        "mysql://u:secret#@h/d",
        "mysql://h;password=secret/d",
        "duckdb:a.db?token=secret",
        "jdbc:sqlserver://h;password=a;secret;user=u",
        "oracle:secret",
        "secret",
    ] {
        let message = refusal(url);
        assert!(!message.contains("secret") && !message.contains("4711"), "{message}");
    }
}

#[test]
fn only_the_path_of_a_file_is_taken_from_the_folder() {
    let resolved = |url| resolve_url(url, Path::new("/p"));
    assert_eq!(resolved("sqlite:lab.db"), "sqlite:/p/lab.db");
    assert_eq!(resolved("jdbc:duckdb:lab.db"), "jdbc:duckdb:/p/lab.db");
    for url in ["sqlite::memory:", "sqlite:/lab.db", "jdbc:postgresql:lab"] {
        assert_eq!(resolved(url), url);
    }
}

#[test]
fn a_metadata_file_finds_its_system_even_without_the_driver() {
    for (id, name) in
        [("MYSQL-D", "MySQL"), ("ORACLE", "Oracle"), ("DUCKDB", "SQLite"), ("", "SQLite")]
    {
        assert_eq!(system_of_ontop(id).name, name);
    }
}
