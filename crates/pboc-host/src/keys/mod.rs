//! A scheme's master keys.

mod file;

use std::collections::BTreeMap;
use std::{fmt, fs, path::Path};

use pboc_core::{Hex, text};
use pboc_crypto::{Cipher, Factor, Key};
use pboc_proto::KeyVersion;
use pboc_proto::issuer::{Decline, Master, PurseKey};
use zeroize::Zeroizing;

use crate::HostError;
use crate::error::{Result, error};

const FIRST_VERSION: KeyVersion = KeyVersion(1);

/// The enterprise of a key file that names none.
const FIRST_ENTERPRISE: [u8; 6] = [0, 0, 0, 0, 0, 1];

/// The master keys of a key file. It never prints them.
#[derive(Clone, Debug, Default)]
pub struct Keys {
    masters: BTreeMap<Slot, Key>,
    /// In the file's order.
    enterprises: Vec<[u8; 6]>,
}

/// A table of the key file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Family {
    Purse,
    Ecard { enterprise: [u8; 6] },
    Bank,
}

impl Family {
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
            Self::Ecard { .. } => vec!["purchase", "cancel", "online", "load", "tac"],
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
    pub(crate) fn slot(self, name: &'static str) -> Slot {
        Slot { set: self, name }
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
        let bytes = Zeroizing::new(fs::read(path).map_err(|e| HostError::reading(path, &e))?);
        let parsed = Zeroizing::new(text::from_file(&bytes)).parse();
        parsed.map_err(|error: HostError| error.at(|_| path.display().to_string()))
    }

    /// Every version of a master key, oldest first.
    pub fn masters(&self, master: Master, cipher: Cipher) -> Result<Vec<(KeyVersion, Key)>> {
        let slots = self.slots(master, cipher)?.into_iter();
        slots.map(|slot| Ok((slot.set.version, self.master(slot)?.clone()))).collect()
    }

    /// Where every version of a master key is, oldest first.
    pub(crate) fn slots(&self, master: Master, cipher: Cipher) -> Result<Vec<Slot>> {
        let Master::Purse(key) = master else { return Err(Decline::NotSupported.into()) };
        let versions = self.versions(Family::Purse, key.name());
        Ok(versions.filter(|slot| slot.set.cipher == cipher).collect())
    }

    /// Where a key is in every version and cipher, oldest first.
    pub(crate) fn versions(&self, family: Family, name: &str) -> impl Iterator<Item = Slot> {
        self.masters.keys().copied().filter(move |s| s.set.family == family && s.name == name)
    }

    fn master(&self, slot: Slot) -> Result<&Key> {
        Ok(self.masters.get(&slot).ok_or(Decline::UnknownKey)?)
    }

    pub(crate) fn derive(&self, slot: Slot, factor: Factor) -> Result<Key> {
        Ok(self.master(slot)?.diversify(factor))
    }

    /// One master diversified for many cards.
    pub(crate) fn derive_all(&self, slot: Slot, factors: &[Factor]) -> Result<Vec<Key>> {
        let plain: Vec<u8> = factors.iter().flat_map(|factor| factor.doubled()).collect();
        let derived = Zeroizing::new(self.master(slot)?.encrypt_zero_filled(&plain));
        Ok(derived.as_chunks().0.iter().map(|&key| Key::double(slot.set.cipher, key)).collect())
    }

    /// Each key's name and check value: the first three bytes of its encryption of zeros.
    pub(crate) fn check_values(&self) -> Result<BTreeMap<String, Vec<u8>>> {
        let check = |(slot, key): (&Slot, &Key)| {
            Ok((slot.to_string(), key.encrypt_zero_filled(&[0])[..3].to_vec()))
        };
        self.masters.iter().map(check).collect()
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
                self.masters.entry(slot).or_insert(Key::double(cipher, random()?));
            }
        }
        Ok(())
    }

    fn families(&self) -> Vec<Family> {
        let ecard = self.enterprises.iter().map(|&enterprise| Family::Ecard { enterprise });
        [Family::Purse].into_iter().chain(ecard).chain([Family::Bank]).collect()
    }
}

/// Bytes from the operating system.
pub(crate) fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes)
        .map_err(|cause| error!(Storage, "no random numbers: {cause}", "无法取得随机数:{cause}"))?;
    Ok(bytes)
}
