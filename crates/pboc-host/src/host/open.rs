//! Making, opening and copying a scheme.

use std::path::Path;

use super::{APPLICATIONS, schemas};
use crate::books::{Audit, Auditor, mark_restored};
use crate::error::{Result, error};
use crate::keys::Keys;
use crate::register::begin_era;
use crate::scheme::{Home, Host, KEY_FILE};
use crate::store::{Location, Store, Tx};

impl Host {
    /// Makes a new scheme in the folder `home`, and never overwrites one.
    ///
    /// Keys that `key_file` leaves out are generated. The ledger is SQLite, in the home, unless
    /// `database` is the URL of an empty PostgreSQL database. Its time zone is this process's.
    pub fn create(home: &Path, key_file: Option<&Path>, database: Option<&str>) -> Result<Self> {
        let home = Home(home.into());
        home.ensure_free()?;
        let mut keys = key_file.map(Keys::read).transpose()?.unwrap_or_default();
        keys.complete()?;
        home.establish(&keys.to_toml(), database, |location| {
            let store = Store::new(location, schemas());
            store.found(|tx| keys.record(tx))?;
            let host = Self::over(store, Some(home.clone()), keys);
            host.adopt_time_zone().map(|()| host)
        })
    }

    /// Opens the scheme in the folder `home`, and brings an older ledger up to date.
    pub fn open(home: &Path) -> Result<Self> {
        let home = Home(home.into());
        Self::open_store(Store::new(home.ledger()?, schemas()), home)
    }

    pub(super) fn open_store(store: Store, home: Home) -> Result<Self> {
        let keys = Keys::read(&home.file(KEY_FILE))?;
        store.migrate()?;
        // An HSM is left alone until a key is needed, so that an audit needs no PIN.
        let check_now = !keys.uses_hsm();
        let host = Self::over(store, Some(home), keys);
        if check_now {
            host.checked_keys()?;
        }
        host.adopt_time_zone()?;
        Ok(host)
    }

    /// A scheme with no files, which ends with its last clone. Keys left out are generated.
    pub fn in_memory(mut keys: Keys) -> Result<Self> {
        keys.complete()?;
        let store = Store::new(Location::Memory, schemas());
        store.found(|_| Ok(()))?;
        Ok(Self::over(store, None, keys))
    }

    /// Whether the folder holds a scheme, and not only a terminal.
    pub fn exists(home: &Path) -> bool {
        Home(home.into()).has_scheme()
    }

    /// Copies the keys and one moment of the ledger to a new home, as a backup or from one, and
    /// gives the audit that both share. Payments go on meanwhile. `database` is as in
    /// [`Host::create`].
    ///
    /// The copy lacks whatever is paid later, so it waits for a [`Confirm`](crate::office::Confirm).
    /// Tills tell it from this ledger, and send it again what they keep.
    pub fn copy_to(&self, home: &Path, database: Option<&str>) -> Result<Audit> {
        let home = Home(home.into());
        home.ensure_free()?;
        let keys = self.stored_keys()?;
        home.establish(&keys.to_toml(), database, |location| {
            self.store().read(|tx| {
                // A copy in this version's tables would lack what a newer one has added.
                self.store().ensure_same_version(tx)?;
                keys.ensure_current(tx)?;
                copy(tx, &self.store().elsewhere(location), |tx| {
                    begin_era(tx, self.now())?;
                    mark_restored(tx, self.now())
                })
            })
        })
    }

    /// Moves the ledger to an empty PostgreSQL database. Hosts that are open on the old ledger, in
    /// any process, can book nothing more: open the home again.
    pub fn move_ledger(self, database: &str) -> Result<Audit> {
        let target = Location::postgres(database)?;
        let (Some(home), Location::File(_)) = (self.home(), self.store().location()) else {
            return Err(error!(
                Input,
                "only an SQLite ledger can move", "只有 SQLite 账本可以迁移"
            ));
        };
        let audit = self.store().write(|tx| {
            let audit = copy(tx, &self.store().elsewhere(target), |_| Ok(()))?;
            tx.retire().map(|()| audit)
        })?;
        home.use_database(database).map(|()| audit)
    }
}

fn copy(
    source: &mut Tx<'_>,
    target: &Store,
    finish: impl Fn(&mut Tx<'_>) -> Result<()>,
) -> Result<Audit> {
    let audit = Auditor::default().run(source, APPLICATIONS)?;
    target.found(|tx| {
        // The migration has made its one row.
        tx.execute("DELETE FROM calendar", &[])?;
        tx.copy_from(source)?;
        if Auditor::default().run(tx, APPLICATIONS)? != audit {
            return Err(error!(Storage, "the copy's audit differs", "副本的审计结果与原账本不同"));
        }
        finish(tx).map(|()| audit)
    })
}
