//! A DF's key file. No command reads it (JR/T 0025.1, 8.2).

use alloc::{vec, vec::Vec};

use pboc_core::{Status, hex};
use pboc_crypto::{Cipher, Key};
use pboc_proto::fmcos::{KeySpec, KeyTraits, KeyType, Protection, Right, TRANSPORT_KEY, Tries};
use pboc_proto::{Algorithm, KeyIndex, KeyVersion};
use serde::{Deserialize, Serialize};
use zeroize::Zeroize;

/// What a key's header costs in its file.
const KEY_OVERHEAD: usize = 7;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct KeyFile {
    pub(crate) size: u16,
    pub(crate) add: Right,
    pub(crate) keys: Vec<StoredKey>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct StoredKey {
    pub(crate) kind: KeyType,
    pub(crate) index: KeyIndex,
    pub(crate) protection: Protection,
    pub(crate) usage: Right,
    pub(crate) change: Right,
    pub(crate) traits: KeyTraits,
    pub(crate) secret: Secret,
}

/// The bytes of a key or a PIN, which wipe themselves.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Secret {
    pub(crate) cipher: Cipher,
    #[serde(with = "hex")]
    pub(crate) bytes: Vec<u8>,
}

impl Secret {
    pub(crate) fn of(key: &Key) -> Self {
        Self { cipher: key.cipher(), bytes: key.expose().to_vec() }
    }

    pub(crate) fn key(&self) -> Result<Key, Status> {
        Key::new(self.cipher, &self.bytes).map_err(|_| Status::WRONG_LENGTH)
    }

    /// The space that it takes in a key file.
    pub(crate) fn size(&self) -> usize {
        self.bytes.len() + KEY_OVERHEAD
    }
}

impl Drop for Secret {
    fn drop(&mut self) {
        self.bytes.zeroize();
    }
}

impl KeyFile {
    pub(crate) fn from_the_factory() -> Self {
        let transport = StoredKey::own(KeyType::External, &TRANSPORT_KEY, Right::ALWAYS);
        Self { size: 0x50, add: Right::ALWAYS, keys: vec![transport] }
    }

    pub(crate) fn position(&self, kind: KeyType, index: KeyIndex) -> Option<usize> {
        self.keys.iter().position(|key| key.kind == kind && key.index == index)
    }

    /// As [`KeyFile::position`], or else the first key of the type: for commands that name no key.
    pub(crate) fn position_or_first(&self, kind: KeyType, index: KeyIndex) -> Option<usize> {
        self.position(kind, index).or_else(|| self.keys.iter().position(|key| key.kind == kind))
    }
}

impl StoredKey {
    pub(crate) fn new(index: KeyIndex, spec: &KeySpec) -> Self {
        let KeySpec { kind, protection, usage, change, traits, .. } = *spec;
        let secret = Secret { cipher: spec.cipher(index), bytes: spec.value.to_vec() };
        Self { kind, index, protection, usage, change, traits, secret }
    }

    /// A DF's own master or maintenance key 00, with three tries. Authentication gives state A.
    pub(crate) fn own(kind: KeyType, key: &Key, change: Right) -> Self {
        Self {
            kind,
            index: KeyIndex(0),
            protection: Protection::None,
            usage: Right::ALWAYS,
            change,
            traits: KeyTraits::Counted { next: 0x0A, tries: Tries::new(3) },
            secret: Secret::of(key),
        }
    }

    pub(crate) fn version(&self) -> (KeyVersion, Algorithm) {
        match self.traits {
            KeyTraits::Versioned { version, algorithm } => (version, algorithm),
            KeyTraits::Counted { .. } => (KeyVersion(0), Algorithm::of(self.secret.cipher)),
        }
    }

    /// The security state that success gives, and the try counter.
    pub(crate) fn counted(&self) -> (u8, Tries) {
        match self.traits {
            KeyTraits::Counted { next, tries } => (next, tries),
            KeyTraits::Versioned { .. } => (0, Tries::new(0)),
        }
    }

    pub(crate) fn set_tries_left(&mut self, left: u8) {
        if let KeyTraits::Counted { tries, .. } = &mut self.traits {
            tries.left = left;
        }
    }
}
