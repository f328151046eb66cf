//! Making and opening a scheme.

use std::{fmt, path::Path, sync::Arc};

use chrono::{Datelike, Local, Timelike};
use pboc_core::{Date, DateTime};
use pboc_crypto::{Cipher, Factor, Key};
use pboc_proto::KeyVersion;
use pboc_proto::issuer::{Decline, IssuerError, KeySource, Master};

use crate::error::{Result, error};
use crate::home::{Home, KEY_FILE, LEDGER_FILE};
use crate::store::{Location, Param, Store, Tx};
use crate::{Keys, application};

/// One scheme's issuer. Its calls block, and return once their effect is durable.
///
/// Clones share their keys and connections, and serve any number of threads. Several processes may
/// open one scheme at once.
#[derive(Clone)]
pub struct Host {
    store: Arc<Store>,
    keys: Arc<Keys>,
    clock: Arc<dyn Fn() -> DateTime + Send + Sync>,
}

impl Host {
    /// Makes a new scheme in the folder `home`, and never overwrites one.
    ///
    /// Keys that `key_file` leaves out are generated. The ledger is SQLite, in the home, unless
    /// `database` is a PostgreSQL URL.
    pub fn create(home: &Path, key_file: Option<&Path>, database: Option<&str>) -> Result<Self> {
        if database.is_some() {
            return Err(Decline::NotSupported.into());
        }
        let mut keys = key_file.map(Keys::read).transpose()?.unwrap_or_default();
        keys.complete()?;
        let home = Home(home.into());
        home.prepare()?;
        home.create(KEY_FILE, &keys.to_toml())?;
        home.create(LEDGER_FILE, "")?;
        Self::start(home.ledger()?, keys)
    }

    /// Opens the scheme in the folder `home`, and brings an older ledger up to date.
    pub fn open(home: &Path) -> Result<Self> {
        let home = Home(home.into());
        Self::start(home.ledger()?, Keys::read(&home.file(KEY_FILE))?)
    }

    /// A scheme with no files, which ends with its last clone. Keys left out are generated.
    pub fn in_memory(mut keys: Keys) -> Result<Self> {
        keys.complete()?;
        Self::start(Location::Memory, keys)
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

    fn start(location: Location, keys: Keys) -> Result<Self> {
        let store = Store::new(location);
        store.migrate(&application::schemas())?;
        if store.read(|tx| unrecorded_keys(tx, &keys))?.is_empty() {
            return Ok(Self::over(store, keys));
        }
        store.write(|tx| {
            let new = unrecorded_keys(tx, &keys)?;
            let values: Vec<_> =
                new.iter().flat_map(|key| [key.0.value(), key.1.value()]).collect();
            tx.execute_rows("INSERT INTO key_checks VALUES {rows}", 2, &values)
        })?;
        Ok(Self::over(store, keys))
    }

    fn over(store: Store, keys: Keys) -> Self {
        Self { store: store.into(), keys: keys.into(), clock: Arc::new(local_time) }
    }

    pub(crate) fn store(&self) -> &Store {
        &self.store
    }

    pub(crate) fn keys(&self) -> Result<Arc<Keys>> {
        Ok(Arc::clone(&self.keys))
    }

    pub(crate) fn now(&self) -> DateTime {
        (self.clock)()
    }
}

/// The keys that the ledger has not seen. Fails if it has seen one that is missing or different.
fn unrecorded_keys(tx: &mut Tx<'_>, keys: &Keys) -> Result<Vec<(String, Vec<u8>)>> {
    let mut ours = keys.check_values()?;
    for (name, check) in tx.all::<(String, Vec<u8>)>("SELECT * FROM key_checks", &[])? {
        if ours.remove(&name) != Some(check) {
            return Err(error!(
                Input,
                "{KEY_FILE} is not this ledger's: key {name} is missing or different",
                "{KEY_FILE} 与账本不符:密钥 {name} 缺失或不同"
            ));
        }
    }
    Ok(ours.into_iter().collect())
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

impl KeySource for Host {
    fn card_key(
        &mut self,
        master: Master,
        cipher: Cipher,
        factor: Factor,
    ) -> Result<(KeyVersion, Key), IssuerError> {
        let keys = self.keys()?;
        let newest = keys.slots(master, cipher)?.pop().ok_or(Decline::UnknownKey)?;
        Ok((newest.set.version, keys.derive(newest, factor)?))
    }

    fn master_keys(
        &mut self,
        master: Master,
        cipher: Cipher,
    ) -> Result<Vec<(KeyVersion, Key)>, IssuerError> {
        Ok(self.keys()?.masters(master, cipher)?)
    }
}
