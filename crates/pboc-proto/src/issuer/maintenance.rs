//! The commands that only the issuer's keys can make.

use alloc::vec::Vec;

use pboc_core::{Command, hex};
use pboc_crypto::{Key, Pin};
use serde::{Deserialize, Serialize};

use super::PurseKey;
use crate::base::{Instruction, Position};
use crate::secure::{Challenge, Envelope, Mode};
use crate::{KeyVersion, Serial, Sfi, purse};

/// A request for the command that carries out `action` on one card.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MaintenanceRequest {
    pub serial: Serial,
    /// The card's answer to the GET CHALLENGE just before the command.
    pub challenge: Challenge,
    #[serde(flatten)]
    pub action: Maintenance,
    /// Set if the application is an E-Card Pass, and not the purse.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ecard: Option<EcardMark>,
    /// Asks for no command unless the register has the card: its number was typed, or its type is an
    /// added one, so a guess at its key might be wrong.
    #[serde(default, skip_serializing_if = "core::ops::Not::not")]
    pub only_if_registered: bool,
    /// The version of the keys of a chip that the register does not know, such as a PSAM.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub key_version: Option<KeyVersion>,
    /// Asks for the command although the card has refused this MAC, or two others. A card blocks
    /// for good after three (JR/T 0025.1, 6.2.4).
    #[serde(default, skip_serializing_if = "core::ops::Not::not")]
    pub again: bool,
}

/// What an E-Card Pass's file 15 says of its maintenance key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum EcardMark {
    /// It has one of its own.
    OwnKey,
    /// The file has no mark, or cannot be read. The key is the purse's unless the register knows better.
    Unmarked,
}

/// Names the key of one card that secures a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SecuringKey {
    /// The card.
    pub serial: Serial,
    /// As [`Maintenance::key`] gives it.
    pub key: PurseKey,
    /// As in the [`MaintenanceRequest`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ecard: Option<EcardMark>,
    /// As in the [`MaintenanceRequest`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub key_version: Option<KeyVersion>,
}

impl MaintenanceRequest {
    pub fn new(serial: Serial, challenge: Challenge, action: Maintenance) -> Self {
        Self {
            serial,
            challenge,
            action,
            ecard: None,
            only_if_registered: false,
            key_version: None,
            again: false,
        }
    }

    /// The key that secures the command.
    pub fn securing_key(&self) -> SecuringKey {
        let Self { serial, ecard, key_version, .. } = *self;
        SecuringKey { serial, key: self.action.key(), ecard, key_version }
    }
}

/// Something that the issuer does to a purse.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "action", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Maintenance {
    BlockApplication {
        permanent: bool,
    },
    UnblockApplication,
    /// Blocks every application on the card, for good.
    BlockCard,
    /// Restores the tries of a blocked PIN, which the cardholder still knows.
    UnblockPin {
        #[serde(with = "clear_pin")]
        pin: Pin,
    },
    /// Sets a new PIN.
    ReloadPin {
        #[serde(with = "clear_pin")]
        pin: Pin,
    },
    /// Writes to a binary file that a MAC protects, such as files 15 and 16.
    UpdateBinary {
        file: Sfi,
        offset: u8,
        #[serde(with = "hex")]
        data: Vec<u8>,
    },
}

impl Maintenance {
    /// The key that [`Maintenance::command`] needs.
    pub fn key(&self) -> PurseKey {
        match self {
            Self::UnblockPin { .. } => PurseKey::PinUnblock,
            Self::ReloadPin { .. } => PurseKey::PinReload,
            _ => PurseKey::Maintenance,
        }
    }

    /// The secured command, under the card's own key.
    pub fn command(&self, card_key: &Key, mode: Mode, challenge: Challenge) -> Command {
        let envelope = Envelope::new(mode, card_key, challenge);
        match self {
            &Self::BlockApplication { permanent } => {
                envelope.sign(Instruction::ApplicationBlock { permanent }.command())
            }
            Self::UnblockApplication => envelope.sign(Instruction::ApplicationUnblock.command()),
            Self::BlockCard => envelope.sign(Instruction::CardBlock.command()),
            Self::UnblockPin { pin } => {
                envelope.seal(Instruction::PinUnblock.command().with_data(&pin.packed()[..]))
            }
            Self::ReloadPin { pin } => purse::reload_pin(card_key, pin),
            Self::UpdateBinary { file, offset, data } => {
                let update = Instruction::UpdateBinary(Position::InShort(*file, *offset));
                envelope.sign(update.command().with_data(&data[..]))
            }
        }
    }
}

/// The issuer needs the PIN itself to secure it, so the link to the issuer must be private.
mod clear_pin {
    use alloc::string::String;

    use pboc_crypto::Pin;
    use serde::{Deserialize, Deserializer, Serializer, de};
    use zeroize::Zeroizing;

    pub(super) fn serialize<S: Serializer>(pin: &Pin, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(pin.expose())
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Pin, D::Error> {
        Zeroizing::new(String::deserialize(from)?).parse().map_err(de::Error::custom)
    }
}
