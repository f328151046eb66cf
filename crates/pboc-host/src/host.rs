//! Making, opening and copying a scheme.

use std::sync::{Arc, Mutex};
use std::{fmt, path::Path};

use chrono::{Datelike, Local, Timelike};
use pboc_core::{Date, DateTime};

use crate::audit::Auditor;
use crate::error::{Result, error};
use crate::home::{Home, KEY_FILE};
use crate::keys::Custody;
use crate::store::{Location, Store, Tx};
use crate::{Audit, Keys, application};

/// One scheme's issuer. Its calls block, and return once their effect is durable.
///
/// Clones share their keys and connections, and serve any number of threads. Several processes may
/// open one scheme at once.
#[derive(Clone)]
pub struct Host {
    pub(crate) shared: Arc<Shared>,
    clock: Arc<dyn Fn() -> DateTime + Send + Sync>,
}

pub(crate) struct Shared {
    store: Store,
    pub(crate) home: Option<Home>,
    pub(crate) custody: Mutex<Custody>,
}

impl Host {
    /// Makes a new scheme in the folder `home`, and never overwrites one.
    ///
    /// Keys that `key_file` leaves out are generated. The ledger is SQLite, in the home, unless
    /// `database` is the URL of an empty PostgreSQL database.
    pub fn create(home: &Path, key_file: Option<&Path>, database: Option<&str>) -> Result<Self> {
        let home = Home(home.into());
        home.ensure_free()?;
        let mut keys = key_file.map(Keys::read).transpose()?.unwrap_or_default();
        keys.complete()?;
        home.establish(&keys.to_toml(), database, |location| {
            let store = Store::new(location);
            store.write(|tx| found(tx).and_then(|()| keys.record(tx)))?;
            Ok(Self::over(store, Some(home.clone()), keys))
        })
    }

    /// Opens the scheme in the folder `home`, and brings an older ledger up to date.
    pub fn open(home: &Path) -> Result<Self> {
        let home = Home(home.into());
        let store = Store::new(home.ledger()?);
        let keys = Keys::read(&home.file(KEY_FILE))?;
        store.migrate(&application::schemas())?;
        // An HSM is left alone until a key is needed, so that an audit needs no PIN.
        let check_now = !keys.uses_hsm();
        let host = Self::over(store, Some(home), keys);
        if check_now {
            host.checked_keys()?;
        }
        Ok(host)
    }

    /// A scheme with no files, which ends with its last clone. Keys left out are generated.
    pub fn in_memory(mut keys: Keys) -> Result<Self> {
        keys.complete()?;
        let store = Store::new(Location::Memory);
        store.write(found)?;
        Ok(Self::over(store, None, keys))
    }

    /// Whether the folder holds a scheme, and not only a terminal.
    pub fn exists(home: &Path) -> bool {
        Home(home.into()).has_scheme()
    }

    /// Replaces the system's local time.
    #[must_use]
    pub fn with_clock(self, clock: impl Fn() -> DateTime + Send + Sync + 'static) -> Self {
        Self { clock: Arc::new(clock), ..self }
    }

    /// Copies the keys and one moment of the ledger to a new home, as a backup or from one, and
    /// gives the audit that both share. Payments go on meanwhile. `database` is as in
    /// [`Host::create`].
    pub fn copy_to(&self, home: &Path, database: Option<&str>) -> Result<Audit> {
        let home = Home(home.into());
        home.ensure_free()?;
        let keys = self.stored_keys()?;
        home.establish(&keys.to_toml(), database, |location| {
            self.store().read(|tx| keys.ensure_current(tx).and_then(|()| copy(tx, location)))
        })
    }

    /// Moves the ledger to an empty PostgreSQL database. Hosts that are open on the old ledger, in
    /// any process, can book nothing more: open the home again.
    pub fn move_ledger(self, database: &str) -> Result<Audit> {
        let target = Location::postgres(database)?;
        let (Some(home), Location::File(_)) = (&self.shared.home, self.store().location()) else {
            return Err(error!(
                Input,
                "only an SQLite ledger can move", "只有 SQLite 账本可以迁移"
            ));
        };
        let audit = self.store().write(|tx| {
            let audit = copy(tx, target)?;
            tx.retire().map(|()| audit)
        })?;
        home.use_database(database).map(|()| audit)
    }

    fn over(store: Store, home: Option<Home>, keys: Keys) -> Self {
        let shared = Shared { store, home, custody: Mutex::new(keys.into()) };
        Self { shared: shared.into(), clock: Arc::new(local_time) }
    }

    pub(crate) fn store(&self) -> &Store {
        &self.shared.store
    }

    pub(crate) fn now(&self) -> DateTime {
        (self.clock)()
    }
}

/// Makes a ledger's tables in an empty database.
fn found(tx: &mut Tx<'_>) -> Result<()> {
    if !tx.tables()?.is_empty() {
        return Err(error!(
            Input,
            "the database is not empty, and is never overwritten", "数据库不为空，不会被覆盖"
        ));
    }
    tx.migrate(&application::schemas())
}

fn copy(source: &mut Tx<'_>, target: Location) -> Result<Audit> {
    let audit = Auditor::default().run(source)?;
    Store::new(target).write(|tx| {
        found(tx)?;
        tx.copy_from(source)?;
        if Auditor::default().run(tx)? != audit {
            return Err(error!(Storage, "the copy's audit differs", "副本的审计结果与原账本不同"));
        }
        Ok(audit)
    })
}

fn local_time() -> DateTime {
    let now = Local::now();
    Date::new(now.year().unsigned_abs(), now.month(), now.day())
        .and_then(|date| date.at(now.hour(), now.minute(), now.second()))
        .unwrap_or(DateTime([0; 7]))
}

impl fmt::Debug for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Host").finish_non_exhaustive()
    }
}
