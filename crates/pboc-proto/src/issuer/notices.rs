//! The issuer's signed word on the hotlist and on credentials. Tills keep it, and give it back to a
//! ledger that has lost it.

use alloc::vec::Vec;

use pboc_core::{DateTime, byte_field};
use pboc_crypto::Factor;
use serde::{Deserialize, Serialize};

use crate::Serial;

byte_field! {
    /// Tells a ledger that was made from a backup from every other. It is random.
    pub struct LedgerMark([u8; 8]);
    /// Names a credential, and gives no way to use it.
    pub struct Fingerprint([u8; 16]);
    /// A MAC over a [`Notice`]. Only the issuer can make or check one.
    pub struct Seal([u8; 16]);
}

/// What a [`Notice`] says.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Ruling {
    /// The card is on the hotlist.
    Listed(Serial),
    /// The card has been taken off it.
    Unlisted(Serial),
    /// The credential is refused for good.
    Revoked(Fingerprint),
    /// The card has been taken back, and its holder paid.
    Returned(Serial),
}

/// What a [`Ruling`] is about. Of the notices on one topic, only the latest counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Topic {
    /// By the part of its serial number that its keys cover.
    Card(Factor),
    /// By its fingerprint.
    Credential(Fingerprint),
    /// A card's return, which no listing or removal overrides.
    Return(Factor),
}

/// A ruling, with its place among those on its topic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Notice {
    /// What it says.
    pub ruling: Ruling,
    /// It rises with each restore, so what is ruled after one overrides all that the ledger lost.
    pub era: u64,
    /// It rises with each ruling on the topic.
    pub step: u64,
    /// When it was ruled.
    pub at: DateTime,
    /// Over all the rest.
    pub seal: Seal,
}

impl Notice {
    /// One that has yet to be sealed.
    pub fn new(ruling: Ruling, era: u64, step: u64, at: DateTime) -> Self {
        Self { ruling, era, step, at, seal: Seal::default() }
    }

    /// What it is about.
    pub fn topic(&self) -> Topic {
        match self.ruling {
            Ruling::Listed(serial) | Ruling::Unlisted(serial) => Topic::Card(serial.factor()),
            Ruling::Revoked(credential) => Topic::Credential(credential),
            Ruling::Returned(serial) => Topic::Return(serial.factor()),
        }
    }

    /// Whether it overrides another on its topic. In a tie, the listing does.
    pub fn overrides(&self, other: &Self) -> bool {
        let rank = |it: &Self| (it.era, it.step, matches!(it.ruling, Ruling::Listed(_)));
        rank(self) > rank(other)
    }
}

/// All that an issuer has ruled.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Bulletin {
    /// `None` if the ledger has never been restored.
    pub ledger: Option<LedgerMark>,
    /// The latest on each topic.
    pub notices: Vec<Notice>,
}
