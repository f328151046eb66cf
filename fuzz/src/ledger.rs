//! Stands in for the tests' ledger, which can also be in PostgreSQL and keeps files.

use std::sync::LazyLock;

use pboc_host::{Host, Keys};

use crate::NOW;

static KEYS: LazyLock<Keys> = LazyLock::new(|| {
    let home = tempfile::tempdir().unwrap();
    Host::create(home.path(), None, None).unwrap();
    Keys::read(&home.path().join("keys.toml")).unwrap()
});

pub(crate) struct Ledger {
    pub(crate) host: Host,
}

impl Ledger {
    pub(crate) fn new() -> Self {
        Self { host: Host::in_memory(KEYS.clone()).unwrap().with_clock(|| NOW) }
    }
}
