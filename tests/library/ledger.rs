//! Where the tests keep their books.

use std::path::PathBuf;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering};
use std::{env, process};

use pboc_host::{Host, Keys};

use crate::scheme::NOW;

static KEY_FILE: LazyLock<PathBuf> = LazyLock::new(|| {
    let home = new_home();
    Host::create(&home, None, None).unwrap();
    home.join("keys.toml")
});
static KEYS: LazyLock<Keys> = LazyLock::new(|| Keys::read(&KEY_FILE).unwrap());

/// A host reads its home for as long as any clone lives, so the folder is left to `cargo clean`.
fn new_home() -> PathBuf {
    tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap().keep()
}

/// The URL of an empty schema, and a connection to it, if the tests run on PostgreSQL.
fn new_schema() -> Option<(String, postgres::Client)> {
    static SCHEMAS: AtomicU32 = AtomicU32::new(0);
    let url = env::var("PBOC_TEST_POSTGRES").ok()?;
    let schema = format!("library_{}_{}", process::id(), SCHEMAS.fetch_add(1, Ordering::Relaxed));
    let url = format!("{url}?options=-csearch_path%3D{schema}");
    let mut client = postgres::Client::connect(&url, postgres::NoTls).unwrap();
    client.batch_execute(&format!("CREATE SCHEMA {schema}")).unwrap();
    Some((url, client))
}

/// Where to restore a ledger to. `None` stands for SQLite.
pub(crate) fn new_database() -> Option<String> {
    new_schema().map(|(url, _)| url)
}

pub(crate) struct Ledger {
    pub(crate) host: Host,
    postgres: Option<postgres::Client>,
}

impl Ledger {
    pub(crate) fn new() -> Self {
        let Some((url, client)) = new_schema() else {
            let host = Host::in_memory(KEYS.clone()).unwrap();
            return Self { host: host.with_clock(|| NOW), postgres: None };
        };
        let host = Host::create(&new_home(), Some(&KEY_FILE), Some(&url)).unwrap();
        Self { host: host.with_clock(|| NOW), postgres: Some(client) }
    }

    pub(crate) fn is_postgres(&self) -> bool {
        self.postgres.is_some()
    }

    /// A host whose ledger has no rows. PostgreSQL's tables are emptied, since making new ones for
    /// each of thousands of runs takes too long.
    pub(crate) fn emptied(&mut self) -> Host {
        let Some(client) = &mut self.postgres else { return Self::new().host };
        let tables = "SELECT 'DELETE FROM ' || tablename || ';' FROM pg_tables
                      WHERE schemaname = current_schema() AND tablename NOT IN ('versions', 'key_checks')";
        let deletes: String =
            client.query(tables, &[]).unwrap().iter().map(|row| row.get::<_, &str>(0)).collect();
        // A replica runs no triggers, and so may delete from the append-only tables.
        client
            .batch_execute(&format!("SET session_replication_role = replica; {deletes}"))
            .unwrap();
        self.host.clone()
    }
}
