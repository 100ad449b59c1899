//! Certificates and login plugins that need a server set up for them.

use std::path::Path;
use std::process::Command;

use crate::support::database::System;
use crate::support::engine::{Engine, refusal};
use crate::support::numbers::{fill, source};
use crate::support::servers::Servers;

/// Writes a certificate as PostgreSQL's manual does: it is an authority, and has only a common name.
fn self_signed(certificate: &Path, key: &Path) {
    let mut openssl = Command::new("openssl");
    openssl.args(["req", "-new", "-x509", "-nodes", "-subj", "/CN=localhost", "-out"]);
    let output = openssl.arg(certificate).arg("-keyout").arg(key).output().unwrap();
    assert!(output.status.success(), "{output:?}");
}

#[test]
#[ignore = "needs PostgreSQL and MariaDB"]
fn a_self_signed_certificate_is_its_own_authority_and_ed25519_logs_in() {
    let servers = Servers::start();
    let folder = tempfile::tempdir().unwrap();
    let [own, other, key] = ["own.crt", "other.crt", "key"].map(|name| folder.path().join(name));
    self_signed(&other, &key);
    self_signed(&own, &key);
    let ask = |url: &str| {
        Engine::open(&folder, &source(&folder, "a", url))?.lines("SELECT ?v { :1 :a ?v }")
    };

    let [mut postgres, mut mariadb] =
        [System::Postgres, System::MySql].map(|it| servers.database(it));
    for (database, files) in [
        (&mut postgres, "SELECT current_setting('ssl_cert_file'), current_setting('ssl_key_file')"),
        (&mut mariadb, "SELECT @@ssl_cert, @@ssl_key"),
    ] {
        fill(database, 3, 1, 0);
        for (from, to) in [&own, &key].into_iter().zip(&database.rows(files)[0]) {
            std::fs::write(to, std::fs::read(from).unwrap()).unwrap();
        }
    }
    mariadb.execute(
        "INSTALL SONAME 'auth_ed25519'; CREATE USER ann IDENTIFIED VIA ed25519 USING PASSWORD('made-up');
         GRANT SELECT ON t TO ann",
    );
    servers.crash();

    let as_ann = format!("{}?user=ann&password=made-up", mariadb.url);
    assert_eq!(ask(&as_ann).unwrap(), ["1"]);
    refusal(ask(&format!("{as_ann}r")), ["Access denied"]).unwrap();
    for url in [format!("{}?", postgres.url), format!("{}?", mariadb.url), as_ann + "&"] {
        let trusting =
            |mode: &str, file: &Path| format!("{url}sslmode={mode}&sslrootcert={}", file.display());
        assert_eq!(ask(&trusting("verify-ca", &own)).unwrap(), ["1"]);
        assert_eq!(
            ask(&trusting("verify-full", &own).replace("127.0.0.1", "localhost")).unwrap(),
            ["1"]
        );
        refusal(ask(&trusting("verify-full", &own)), ["not valid for name"]).unwrap();
        refusal(ask(&trusting("verify-ca", &other)), ["certificate"]).unwrap();
        refusal(ask(&trusting("require", Path::new("system"))), ["certificate"]).unwrap();
    }
}
