//! A scheme's master keys.

mod file;
mod hsm;
mod info;

use sha2::{Digest, Sha256};
use std::collections::BTreeMap;
use std::{fmt, path::Path, sync::Arc};

use hsm::Hsm;
pub use hsm::HsmSettings;
pub use info::KeyInfo;
use pboc_core::Hex;
use pboc_crypto::{Cipher, Factor, Key};
use pboc_proto::ecard::{self, EnterpriseId, WalletId, WalletKey};
use pboc_proto::issuer::{Decline, Master, PurseKey};
use pboc_proto::{KeyVersion, Serial};
use zeroize::Zeroizing;

use crate::error::{HostError, Result, error};
use crate::files::read_secret;

const FIRST_VERSION: KeyVersion = KeyVersion(1);

/// The enterprise of a key file that names none.
const FIRST_ENTERPRISE: [u8; 6] = [0, 0, 0, 0, 0, 1];

/// The master keys of a key file. It never prints them.
#[derive(Clone, Debug, Default)]
pub struct Keys {
    masters: BTreeMap<Slot, Secret>,
    /// In the file's order.
    enterprises: Vec<[u8; 6]>,
    hsm: Option<Arc<Hsm>>,
    /// Those that were made here, and not read from a file.
    generated: Vec<Slot>,
}

#[derive(Clone, Debug)]
enum Secret {
    Clear(Key),
    /// Its label.
    InHsm(String),
}

/// A table of the key file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Family {
    Purse,
    Ecard { enterprise: [u8; 6] },
    Bank,
}

impl Family {
    pub(crate) fn of(enterprise: EnterpriseId) -> Self {
        Self::Ecard { enterprise: enterprise.0 }
    }

    fn table(self) -> &'static str {
        match self {
            Self::Purse => "purse",
            Self::Ecard { .. } => "ecard",
            Self::Bank => "bank",
        }
    }

    fn names(self) -> Vec<&'static str> {
        match self {
            Self::Purse => PurseKey::ALL.iter().map(|key| key.name()).collect(),
            Self::Ecard { .. } => WalletKey::ALL.iter().map(|key| key.name()).collect(),
            Self::Bank => vec!["ac", "mac", "enc"],
        }
    }

    fn ciphers(self) -> &'static [Cipher] {
        match self {
            Self::Purse | Self::Bank => &Cipher::ALL,
            Self::Ecard { .. } => &[Cipher::TripleDes],
        }
    }
}

/// The keys that one card is made from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct KeySet {
    pub(crate) family: Family,
    pub(crate) version: KeyVersion,
    pub(crate) cipher: Cipher,
}

/// The place of one master key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Slot {
    pub(crate) set: KeySet,
    pub(crate) name: &'static str,
}

impl KeySet {
    pub(crate) fn purse(version: KeyVersion, cipher: Cipher) -> Self {
        Self { family: Family::Purse, version, cipher }
    }

    pub(crate) fn slot(self, name: &'static str) -> Slot {
        Slot { set: self, name }
    }
}

impl Slot {
    /// The name that all its versions share: `purse.tac`.
    fn use_name(self) -> String {
        format!("{}.{}", self.set.family.table(), self.name)
    }
}

impl Secret {
    /// The label is one that no other scheme on the token has.
    fn in_hsm(slot: Slot, store: impl FnOnce(&str) -> Result<()>) -> Result<Self> {
        let label = format!("pboc.{slot}.{}", Hex(&random::<4>()?));
        store(&label).map(|()| Self::InHsm(label))
    }
}

/// As the ledger names it: `purse.01.3des.tac`.
impl fmt::Display for Slot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let KeySet { family, version, cipher } = self.set;
        f.write_str(family.table())?;
        if let Family::Ecard { enterprise } = family {
            write!(f, ".{}", Hex(&enterprise))?;
        }
        write!(f, ".{version}.{cipher}.{}", self.name)
    }
}

impl Keys {
    /// Reads a key file in any encoding. Keys that it leaves out stay missing.
    pub fn read(path: &Path) -> Result<Self> {
        let parsed = read_secret(path)?.parse();
        parsed.map_err(|error: HostError| error.at(|_| path.display().to_string()))
    }

    /// Every version of a master key, oldest first. Fails if one is in an HSM.
    pub fn masters(&self, master: Master, cipher: Cipher) -> Result<Vec<(KeyVersion, Key)>> {
        let clear = |slot: Slot| match self.master(slot)? {
            Secret::Clear(key) => Ok((slot.set.version, key.clone())),
            Secret::InHsm(_) => Err(error!(
                Input,
                "{master} is in the HSM and never leaves it, so no PSAM can be given it here",
                "{master} 保存在 HSM 中且不可导出，因此无法在此写入 PSAM"
            )),
        };
        self.slots(master, cipher)?.into_iter().map(clear).collect()
    }

    /// Where every version of a master key is, oldest first.
    pub(crate) fn slots(&self, master: Master, cipher: Cipher) -> Result<Vec<Slot>> {
        let versions = match master {
            Master::Purse(key) => self.versions(Family::Purse, key.name()),
            Master::Ecard(enterprise, key) => self.versions(Family::of(enterprise), key.name()),
            Master::Bank(key) => self.versions(Family::Bank, key.name()),
            _ => return Err(Decline::NotSupported.into()),
        };
        Ok(versions.filter(|slot| slot.set.cipher == cipher).collect())
    }

    /// Where a key is in every version and cipher, oldest first.
    pub(crate) fn versions(&self, family: Family, name: &str) -> impl Iterator<Item = Slot> {
        self.masters.keys().copied().filter(move |s| s.set.family == family && s.name == name)
    }

    fn master(&self, slot: Slot) -> Result<&Secret> {
        Ok(self.masters.get(&slot).ok_or(Decline::UnknownKey)?)
    }

    pub(crate) fn is_in_hsm(&self, slot: Slot) -> bool {
        matches!(self.masters.get(&slot), Some(Secret::InHsm(_)))
    }

    pub(crate) fn uses_hsm(&self) -> bool {
        self.hsm.is_some()
    }

    /// All that is ever done with a master key: ECB over whole blocks.
    fn encrypt(&self, slot: Slot, blocks: &[u8]) -> Result<Zeroizing<Vec<u8>>> {
        match (self.master(slot)?, &self.hsm) {
            (Secret::Clear(key), _) => Ok(Zeroizing::new(key.encrypt_zero_filled(blocks))),
            (Secret::InHsm(label), Some(hsm)) => hsm.encrypt(label, blocks),
            (Secret::InHsm(_), None) => Err(Decline::UnknownKey.into()),
        }
    }

    /// Tells whether two texts are equal, and nothing more to anyone without the keys. It stays the
    /// same when they are rotated.
    pub(crate) fn fingerprint(&self, text: &str) -> Result<Vec<u8>> {
        let oldest = self.versions(Family::Purse, PurseKey::CardMaster.name()).next();
        let encrypted = self.encrypt(oldest.ok_or(Decline::UnknownKey)?, &Sha256::digest(text))?;
        Ok(Sha256::digest(&encrypted[..])[..16].to_vec())
    }

    /// A master key diversified for one card.
    pub(crate) fn derive(&self, slot: Slot, factor: Factor) -> Result<Key> {
        Ok(self.derive_all(slot, &[factor])?.pop().ok_or(Decline::UnknownKey)?)
    }

    /// A master key diversified by each factor in turn. An HSM does the first level.
    pub(crate) fn derive_by(&self, slot: Slot, factors: &[Factor]) -> Result<Key> {
        let Some((&first, lower)) = factors.split_first() else {
            return match self.master(slot)? {
                Secret::Clear(key) => Ok(key.clone()),
                Secret::InHsm(_) => Err(error!(
                    Storage,
                    "the card holds {slot} itself, which never leaves the HSM",
                    "卡片直接使用主密钥 {slot}，但它保存在 HSM 中且不可导出"
                )),
            };
        };
        Ok(lower.iter().fold(self.derive(slot, first)?, |key, &factor| key.diversify(factor)))
    }

    pub(crate) fn derive_all(&self, slot: Slot, factors: &[Factor]) -> Result<Vec<Key>> {
        let plain: Vec<u8> = factors.iter().flat_map(|factor| factor.doubled()).collect();
        let derived = self.encrypt(slot, &plain)?;
        Ok(derived.as_chunks().0.iter().map(|&key| Key::double(slot.set.cipher, key)).collect())
    }

    /// A wallet's own key. The master does the first of the two derivations, so it can be in an HSM.
    pub(crate) fn wallet_key(
        &self,
        serial: Serial,
        wallet: WalletId,
        version: KeyVersion,
        key: WalletKey,
    ) -> Result<Key> {
        let set =
            KeySet { family: Family::of(wallet.enterprise), version, cipher: Cipher::TripleDes };
        let [of_card, of_wallet] = ecard::factors(serial, wallet.sub_application, version);
        Ok(self.derive(set.slot(key.name()), of_wallet)?.diversify(of_card))
    }

    /// In the file's order.
    pub(crate) fn enterprises(&self) -> impl Iterator<Item = EnterpriseId> {
        self.enterprises.iter().copied().map(EnterpriseId)
    }

    pub(crate) fn add_enterprise(&mut self, id: EnterpriseId) -> Result<()> {
        if !self.enterprises.contains(&id.0) {
            self.enterprises.push(id.0);
        }
        self.complete()
    }

    /// Generates every key that is left out.
    pub(crate) fn complete(&mut self) -> Result<()> {
        if self.enterprises.is_empty() {
            self.enterprises.push(FIRST_ENTERPRISE);
        }
        for family in self.families() {
            let present = self.masters.keys().filter(|slot| slot.set.family == family);
            let mut versions: Vec<_> = present.map(|slot| slot.set.version).collect();
            versions.dedup();
            if versions.is_empty() {
                versions.push(FIRST_VERSION);
            }
            versions.into_iter().try_for_each(|version| self.generate(family, version))?;
        }
        Ok(())
    }

    fn generate(&mut self, family: Family, version: KeyVersion) -> Result<()> {
        for &cipher in family.ciphers() {
            for name in family.names() {
                let slot = KeySet { family, version, cipher }.slot(name);
                let secret = match self.hsm_for(slot) {
                    _ if self.masters.contains_key(&slot) => continue,
                    Some(hsm) => Secret::in_hsm(slot, |label| hsm.generate(label))?,
                    None => Secret::Clear(Key::double(cipher, random()?)),
                };
                self.masters.insert(slot, secret);
                self.generated.push(slot);
            }
        }
        Ok(())
    }

    /// The HSM, if the key belongs there.
    fn hsm_for(&self, slot: Slot) -> Option<&Hsm> {
        let hsm = self.hsm.as_deref().filter(|_| slot.set.cipher == Cipher::TripleDes);
        hsm.filter(|hsm| !hsm.settings.keep.contains(&slot.use_name()))
    }

    pub(crate) fn move_to_hsm(&mut self, settings: HsmSettings) -> Result<usize> {
        let known = |name: &&String| self.masters.keys().any(|slot| slot.use_name() == **name);
        if settings.keep.iter().any(|name| !known(&name)) {
            return Err(HostError::input(&pboc_proto::issuer::UnknownMaster));
        }
        self.hsm = Some(Hsm::new(settings).into());
        let mut moved = Vec::new();
        for (&slot, secret) in &self.masters {
            if let (Secret::Clear(key), Some(hsm)) = (secret, self.hsm_for(slot)) {
                moved.push((slot, Secret::in_hsm(slot, |label| hsm.import(label, key))?));
            }
        }
        let count = moved.len();
        self.masters.extend(moved);
        Ok(count)
    }

    /// Adds a version of every key.
    pub(crate) fn rotate(&mut self) -> Result<KeyVersion> {
        let newest = self.masters.keys().map(|slot| slot.set.version.0).max().unwrap_or(0);
        let version = newest
            .checked_add(1)
            .map(KeyVersion)
            .ok_or_else(|| error!(Input, "every key version has been used", "密钥版本号已用尽"))?;
        self.families().into_iter().try_for_each(|family| self.generate(family, version))?;
        Ok(version)
    }

    /// If `old` names the same HSM, goes on with its session, which remembers a refused PIN.
    pub(crate) fn keep_session_of(&mut self, old: &Self) {
        if let (Some(new), Some(old)) = (&mut self.hsm, &old.hsm)
            && new.settings == old.settings
        {
            *new = Arc::clone(old);
        }
    }

    pub(crate) fn count(&self) -> usize {
        self.masters.len()
    }

    fn families(&self) -> Vec<Family> {
        let ecard = self.enterprises.iter().map(|&enterprise| Family::Ecard { enterprise });
        [Family::Purse].into_iter().chain(ecard).chain([Family::Bank]).collect()
    }
}

/// Random bytes that one draw from the operating system seeds, so that no failure can come in the
/// middle of a key.
pub(crate) fn fresh_random() -> Result<impl pboc_core::Random> {
    let (seed, mut counter) = (zeroize::Zeroizing::new(random::<32>()?), 0u64);
    Ok(move |bytes: &mut [u8]| {
        for chunk in bytes.chunks_mut(32) {
            counter += 1;
            chunk.copy_from_slice(
                &pboc_crypto::sm3(&[&*seed, &counter.to_be_bytes()])[..chunk.len()],
            );
        }
    })
}

/// Bytes from the operating system.
pub(crate) fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(|cause| {
        error!(Storage, "no random numbers: {cause}", "无法取得随机数：{cause}")
    })?;
    Ok(bytes)
}
