//! A PostgreSQL and a MariaDB server of a test's own, which it may set up and crash as it likes.

use std::net::TcpListener;
use std::process::Command;

use tempfile::TempDir;

use super::database::{Database, System};
use super::needed;

pub struct Servers {
    folder: TempDir,
    ports: [u16; 2],
    exports: String,
}

impl Servers {
    pub fn start() -> Servers {
        // Where the shared servers run, the script has nothing left to install.
        needed("ONTOLAKE_TEST_POSTGRES");
        let free = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let ports = free.map(|listener| listener.local_addr().unwrap().port());
        let folder = tempfile::tempdir().unwrap();
        let mut servers = Servers { folder, ports, exports: String::new() };
        servers.exports = servers.script("start");
        servers
    }

    fn script(&self, command: &str) -> String {
        let output = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/.ci/servers"))
            .arg(command)
            .env("ONTOLAKE_SERVERS_DIR", self.folder.path())
            .env("ONTOLAKE_POSTGRES_PORT", self.ports[0].to_string())
            .env("ONTOLAKE_MYSQL_PORT", self.ports[1].to_string())
            .env("ONTOLAKE_WITHOUT", "mysql trino duckdb s3 pgbouncer")
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    pub fn database(&self, system: System) -> Database {
        let name = format!("ONTOLAKE_TEST_{}=", system.name().to_uppercase());
        let url = self.exports.split_whitespace().find_map(|word| word.strip_prefix(&name));
        Database::scratch_on(system, || url.unwrap().to_owned())
    }

    /// Kills both without warning, and returns when they answer again.
    pub fn crash(&self) {
        self.script("crash");
    }
}

impl Drop for Servers {
    fn drop(&mut self) {
        self.script("stop");
    }
}
