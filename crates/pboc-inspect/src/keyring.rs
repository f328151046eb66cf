//! The keys that a log is checked under.

use std::cell::Cell;

use pboc_crypto::{Cipher, Factor, Key};
use pboc_proto::card_type::CardTypes;
use pboc_proto::issuer::Master;
use pboc_proto::{KeyVersion, Serial};

type Masters = dyn Fn(Master, Cipher) -> Vec<(KeyVersion, Key)> + Send;

/// A scheme's master keys, a card's own keys, or both.
#[derive(Default)]
pub struct Keyring {
    masters: Option<Box<Masters>>,
    card_keys: Vec<CardKey>,
    serial: Option<Serial>,
    types: CardTypes,
}

pub(crate) struct CardKey {
    pub(crate) key: Key,
    named: Option<Master>,
    /// The last use that an unnamed key has fitted.
    pub(crate) proven: Cell<Option<Use>>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Use {
    Card(Master),
    /// A POS terminal's master key or MAC key.
    Pos,
}

impl CardKey {
    /// Whether a cryptogram of this master is wrong if this key does not make it.
    pub(crate) fn answers_for(&self, master: Master) -> bool {
        self.proven.get().is_none_or(|proven| proven == Use::Card(master)) || self.named.is_some()
    }
}

impl Keyring {
    /// `masters` gives every version of a master key that it has.
    #[must_use]
    pub fn with_masters(
        self,
        masters: impl Fn(Master, Cipher) -> Vec<(KeyVersion, Key)> + Send + 'static,
    ) -> Self {
        Self { masters: Some(Box::new(masters)), ..self }
    }

    /// Adds a key as the card holds it. Without a name it is tried for every use, also as a POS
    /// terminal's MAC key or master key.
    #[must_use]
    pub fn with_card_key(mut self, named: Option<Master>, key: Key) -> Self {
        self.card_keys.push(CardKey { key, named, proven: Cell::new(None) });
        self
    }

    /// The card's number, for a log that does not show it. A bank card's is its
    /// [`CardNumber::serial`](pboc_proto::bank::CardNumber::serial).
    #[must_use]
    pub fn with_serial(self, serial: Serial) -> Self {
        Self { serial: Some(serial), ..self }
    }

    /// The card types, which say how a purse's keys come from the masters.
    #[must_use]
    pub fn with_card_types(self, types: CardTypes) -> Self {
        Self { types, ..self }
    }

    pub(crate) fn types(&self) -> &CardTypes {
        &self.types
    }

    pub(crate) fn serial(&self) -> Option<Serial> {
        self.serial
    }

    pub(crate) fn masters(&self, master: Master, cipher: Cipher) -> Vec<(KeyVersion, Key)> {
        self.masters.as_ref().map_or_else(Vec::new, |masters| masters(master, cipher))
    }

    /// A card's key from one version of a master.
    pub(crate) fn derive(
        &self,
        master: Master,
        cipher: Cipher,
        version: KeyVersion,
        factors: &[Factor],
    ) -> Option<Key> {
        let (_, key) = self.masters(master, cipher).into_iter().rfind(|row| row.0 == version)?;
        Some(factors.iter().fold(key, |key, &factor| key.diversify(factor)))
    }

    pub(crate) fn named(&self, master: Master) -> Option<&Key> {
        self.card_keys(master).find(|key| key.named.is_some()).map(|given| &given.key)
    }

    pub(crate) fn unnamed(&self) -> impl Iterator<Item = &CardKey> {
        self.card_keys.iter().filter(|key| key.named.is_none())
    }

    pub(crate) fn card_keys(&self, master: Master) -> impl Iterator<Item = &CardKey> {
        // A name has no enterprise in it.
        let is_for = move |named: Master| named.to_string() == master.to_string();
        self.card_keys.iter().filter(move |key| key.named.is_none_or(is_for))
    }
}
