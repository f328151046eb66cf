//! The names of a scheme's master keys, and how personalisation obtains keys.

use alloc::{string::String, vec::Vec};
use core::{fmt, str::FromStr};

use pboc_core::{Explain, Lang, explained_error, say};
use pboc_crypto::{Cipher, Factor, Key};
use serde::{Deserialize, Deserializer, Serialize, de};

use super::IssuerError;
use crate::KeyVersion;
use crate::bank::certificates::{Credentials, Subject};
use crate::ecard::{EnterpriseId, WalletKey};

/// The keeper of a scheme's master keys, as personalisation sees it.
pub trait KeySource {
    /// The newest version of a master key, diversified once.
    fn card_key(
        &mut self,
        master: Master,
        cipher: Cipher,
        factor: Factor,
    ) -> Result<(KeyVersion, Key), IssuerError>;

    /// Every version of a master key itself, oldest first, for a PSAM.
    fn master_keys(
        &mut self,
        master: Master,
        cipher: Cipher,
    ) -> Result<Vec<(KeyVersion, Key)>, IssuerError>;

    /// Makes a bank card's key pair in one suite, and certifies it.
    fn certify(&mut self, _suite: Cipher, _card: &Subject) -> Result<Credentials, IssuerError> {
        Err(super::Decline::NotSupported.into())
    }
}

/// A master key's name. It displays and parses as in the key file: `purse.purchase`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Master {
    Purse(PurseKey),
    Bank(BankKey),
    /// A profile names no enterprise, which parses as zeros and stands for the card's own.
    Ecard(EnterpriseId, WalletKey),
}

/// The purse's keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum PurseKey {
    Purchase,
    Load,
    Unload,
    Update,
    Tac,
    Maintenance,
    PinUnblock,
    PinReload,
    /// Replaces a blank card's transport key, and so guards erasing the card and changing its keys.
    CardMaster,
}

impl PurseKey {
    pub const ALL: &[Self] = &[
        Self::Purchase,
        Self::Load,
        Self::Unload,
        Self::Update,
        Self::Tac,
        Self::Maintenance,
        Self::PinUnblock,
        Self::PinReload,
        Self::CardMaster,
    ];

    /// The name in the key file's `[purse]` table.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Purchase => "purchase",
            Self::Load => "load",
            Self::Unload => "unload",
            Self::Update => "update",
            Self::Tac => "tac",
            Self::Maintenance => "maintenance",
            Self::PinUnblock => "pin_unblock",
            Self::PinReload => "pin_reload",
            Self::CardMaster => "card_master",
        }
    }
}

/// A bank card's keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum BankKey {
    /// For application cryptograms and the ARPC.
    Ac,
    /// For scripts' MACs and the balance MAC.
    Mac,
    /// For a new PIN in a script.
    Enc,
}

impl BankKey {
    pub const ALL: &[Self] = &[Self::Ac, Self::Mac, Self::Enc];

    /// The name in the key file's `[bank]` table.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Ac => "ac",
            Self::Mac => "mac",
            Self::Enc => "enc",
        }
    }
}

impl fmt::Display for Master {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Purse(key) => write!(f, "purse.{}", key.name()),
            Self::Bank(key) => write!(f, "bank.{}", key.name()),
            Self::Ecard(_, key) => write!(f, "ecard.{}", key.name()),
        }
    }
}

impl FromStr for Master {
    type Err = UnknownMaster;

    fn from_str(text: &str) -> Result<Self, UnknownMaster> {
        match text.split_once('.') {
            Some(("purse", name)) => {
                PurseKey::ALL.iter().find(|key| key.name() == name).copied().map(Self::Purse)
            }
            Some(("bank", name)) => {
                BankKey::ALL.iter().find(|key| key.name() == name).copied().map(Self::Bank)
            }
            Some(("ecard", name)) => WalletKey::ALL
                .iter()
                .find(|key| key.name() == name)
                .map(|&key| Self::Ecard(EnterpriseId::default(), key)),
            _ => None,
        }
        .ok_or(UnknownMaster)
    }
}

impl<'de> Deserialize<'de> for Master {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        String::deserialize(from)?.parse().map_err(de::Error::custom)
    }
}

/// The text names no master key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UnknownMaster;

impl Explain for UnknownMaster {
    fn explain(&self, lang: Lang) -> String {
        say!(
            lang,
            "a master key is named as in the key file, such as purse.purchase",
            "主密钥名称应与密钥文件一致，如 purse.purchase"
        )
    }
}

explained_error!(UnknownMaster);
