//! Keeping a host's keys, its key file and its ledger in agreement.

use std::{fs, sync::Arc, time::SystemTime};

use pboc_proto::KeyVersion;

use super::{Home, Host, KEY_FILE};
use crate::error::{HostError, Result, error};
use crate::keys::{HsmSettings, KeyInfo, Keys};
use crate::store::{Param, Tx};
use crate::sync::lock;

/// A host's keys as it last read them.
pub(super) struct Custody {
    keys: Arc<Keys>,
    /// The key file's size and time, once its keys are known to be the ledger's.
    checked: Option<Stamp>,
    /// The names of those that were made with the scheme.
    generated: Vec<String>,
}

type Stamp = Option<(u64, SystemTime)>;

impl From<Keys> for Custody {
    fn from(keys: Keys) -> Self {
        Self { generated: keys.generated_names(), keys: keys.into(), checked: None }
    }
}

impl Host {
    /// The keys, read again if another process has changed the file. Never call it in a transaction.
    pub(crate) fn keys(&self) -> Result<Arc<Keys>> {
        self.checked_keys().map_err(HostError::into_fault)
    }

    pub(crate) fn checked_keys(&self) -> Result<Arc<Keys>> {
        let mut custody = lock(&self.shared.custody);
        let stamp = self.shared.home.as_ref().map(stamp).transpose()?;
        if custody.checked != Some(stamp) {
            let keys = self.latest(&custody)?;
            custody.keys = keys.clone().into();
            if !self.store().read(|tx| unrecorded(tx, &keys))?.is_empty() {
                self.store().write(|tx| keys.record(tx))?;
            }
            custody.checked = Some(stamp);
        }
        Ok(Arc::clone(&custody.keys))
    }

    /// The keys as the file has them, without asking an HSM to prove them.
    pub(crate) fn stored_keys(&self) -> Result<Keys> {
        self.latest(&lock(&self.shared.custody))
    }

    fn latest(&self, custody: &Custody) -> Result<Keys> {
        let Some(home) = &self.shared.home else { return Ok(Keys::clone(&custody.keys)) };
        let mut keys = Keys::read(&home.file(KEY_FILE))?;
        keys.keep_session_of(&custody.keys);
        Ok(keys)
    }

    /// Every master key, without its value.
    pub fn key_infos(&self) -> Result<Vec<KeyInfo>> {
        self.keys()?.describe()
    }

    /// The keys that [`Host::create`] has generated, by their names in [`Host::key_infos`]. A scheme
    /// that was opened has none.
    pub fn generated_keys(&self) -> Vec<String> {
        lock(&self.shared.custody).generated.clone()
    }

    /// Adds a version of every key. New cards get it, and cards of older versions live on.
    pub fn rotate_keys(&self) -> Result<KeyVersion> {
        self.change_keys(Keys::rotate)
    }

    /// Moves the 3DES master keys from the key file into an HSM, and gives their number. From then
    /// on, new 3DES keys are made there.
    pub fn move_keys_to_hsm(&self, settings: HsmSettings) -> Result<usize> {
        self.change_keys(|keys| keys.move_to_hsm(settings))
    }

    pub(crate) fn change_keys<T>(&self, change: impl FnOnce(&mut Keys) -> Result<T>) -> Result<T> {
        let mut custody = lock(&self.shared.custody);
        // The writer's turn also keeps two processes from changing the file at once.
        let (keys, result) = self.store().write(|tx| {
            let mut keys = self.latest(&custody)?;
            let result = change(&mut keys)?;
            // This proves the new file right before it replaces the old.
            keys.record(tx)?;
            if let Some(home) = &self.shared.home {
                home.replace(KEY_FILE, &keys.to_toml())?;
            }
            Ok((keys, result))
        })?;
        *custody = keys.into();
        Ok(result)
    }
}

impl Keys {
    /// Fails if another server has added keys that this one lacks. Ask before a cryptogram is
    /// refused for good.
    pub(crate) fn ensure_current(&self, tx: &mut Tx<'_>) -> Result<()> {
        if tx.one("SELECT COUNT(*) FROM key_checks", &[])? > Some(self.count() as u64) {
            return Err(error!(
                Storage,
                "the keys have been rotated: this host needs the new {KEY_FILE}",
                "密钥已轮换：本主机需要新的 {KEY_FILE}"
            ));
        }
        Ok(())
    }

    /// Enters the check values of keys that the ledger has not seen.
    pub(crate) fn record(&self, tx: &mut Tx<'_>) -> Result<()> {
        let new = unrecorded(tx, self)?;
        let values: Vec<_> =
            new.iter().flat_map(|key| [key.name.value(), key.check.value()]).collect();
        tx.execute_rows("INSERT INTO key_checks (name, value) VALUES {rows}", 2, &values).map(drop)
    }
}

fn stamp(home: &Home) -> Result<(u64, SystemTime)> {
    let path = home.file(KEY_FILE);
    let stamp = fs::metadata(&path).and_then(|file| Ok((file.len(), file.modified()?)));
    stamp.map_err(|cause| HostError::reading(&path, &cause))
}

/// The keys that the ledger has not seen. Fails if it has seen one that is missing or different.
fn unrecorded(tx: &mut Tx<'_>, keys: &Keys) -> Result<Vec<KeyInfo>> {
    let mut ours = keys.describe()?;
    for (name, check) in tx.all::<(String, Vec<u8>)>("SELECT name, value FROM key_checks", &[])? {
        let Some(index) = ours.iter().position(|key| key.name == name && key.check == check) else {
            return Err(error!(
                Input,
                "{KEY_FILE} is not this ledger's: key {name} is missing or different",
                "{KEY_FILE} 与账本不符：密钥 {name} 缺失或不同"
            ));
        };
        ours.swap_remove(index);
    }
    Ok(ours)
}
