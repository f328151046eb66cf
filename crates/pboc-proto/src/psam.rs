//! The PSAM: the terminal's security module, which holds the purchase master key.

use alloc::vec::Vec;

use pboc_core::wire::Wire;
use pboc_core::{Amount, Command, Date, DateTime, Status, layout};
use pboc_crypto::{Factor, Key, Mac};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::base::checked;
use crate::{
    Algorithm, CardRandom, Counter, FileId, IssuerId, KeyIndex, KeyVersion, Serial, Sfi,
    TerminalCounter, TransactionType,
};

/// The usual identifier of a PSAM's application.
pub const APPLICATION: FileId = FileId([0xDF, 0x01]);
/// The name of a T-Union PSAM's application: the scheme's RID, then `MOT.CPSAM01`.
pub const T_UNION_NAME: &[u8] = b"\xA0\x00\x00\x06\x32MOT.CPSAM01";
/// The name of a City Union PSAM's application: 建设部 in GBK.
pub const CITY_UNION_NAME: &[u8] = &[0xBD, 0xA8, 0xC9, 0xE8, 0xB2, 0xBF];
/// In the MF: [`CardData`].
pub const CARD_FILE: Sfi = Sfi(0x15);
/// In the MF: the terminal number.
pub const TERMINAL_FILE: Sfi = Sfi(0x16);
/// In the application: [`ApplicationData`].
pub const APPLICATION_FILE: Sfi = Sfi(0x17);
/// How often a master key can be diversified.
pub(crate) const MAX_LEVELS: usize = 3;

/// A PSAM command's header, parsed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Instruction {
    /// INIT_SAM_FOR_PURCHASE: an [`InitPurchase`] and factors in, a [`PurchaseMac1`] out.
    InitPurchase,
    /// CREDIT_SAM_FOR_PURCHASE: MAC2 in.
    CreditPurchase,
    /// Ours, for E-Card Pass: an [`AuthoriseCancel`] and factors in, a [`CancelMac2`] out.
    AuthoriseCancel,
    /// INIT_FOR_DESCRYPT: factors in. Makes the key for DES CRYPT.
    InitCrypt(Usage, KeyVersion),
    /// DES CRYPT: whole blocks in.
    Crypt(CryptMode),
    /// The data is a [`KeySpec`].
    WriteKey,
    /// Ours: a card's challenge of 8 bytes and factors in. As INIT_FOR_DESCRYPT, but it makes the
    /// session key of JR/T 0025.1, 8.3.4.
    InitSession(Usage, KeyVersion),
}

impl Instruction {
    /// `Ok(None)` if the INS is not one of these; 6E00 or 6A86 if it is, under a wrong header.
    pub fn parse([cla, ins, p1, p2]: [u8; 4]) -> Result<Option<Self>, Status> {
        let bare = |instruction| ([p1, p2] == [0, 0]).then_some(instruction);
        match ins {
            0x70 => checked(cla, &[0x80], bare(Self::InitPurchase)),
            0x72 => checked(cla, &[0x80], bare(Self::CreditPurchase)),
            0x78 => checked(cla, &[0x80], bare(Self::AuthoriseCancel)),
            0x1A => checked(
                cla,
                &[0x80],
                Usage::parse(p1).map(|usage| Self::InitCrypt(usage, KeyVersion(p2))),
            ),
            0x1C => checked(
                cla,
                &[0x80],
                Usage::parse(p1).map(|usage| Self::InitSession(usage, KeyVersion(p2))),
            ),
            0xFA => {
                checked(cla, &[0x80], CryptMode::parse(p1).filter(|_| p2 == 0).map(Self::Crypt))
            }
            // Any other P1 is FMCOS's WRITE KEY.
            0xD4 if p1 == 0 => checked(cla, &[0x80, 0x84], bare(Self::WriteKey)),
            _ => Ok(None),
        }
    }

    pub fn command(self) -> Command {
        match self {
            Self::InitPurchase => Command::new([0x80, 0x70, 0, 0]).with_le(PurchaseMac1::LEN as u8),
            Self::CreditPurchase => Command::new([0x80, 0x72, 0, 0]),
            Self::AuthoriseCancel => {
                Command::new([0x80, 0x78, 0, 0]).with_le(CancelMac2::LEN as u8)
            }
            Self::InitCrypt(usage, version) => Command::new([0x80, 0x1A, usage.byte(), version.0]),
            Self::InitSession(usage, version) => {
                Command::new([0x80, 0x1C, usage.byte(), version.0])
            }
            Self::Crypt(mode) => Command::new([0x80, 0xFA, mode.byte(), 0]),
            Self::WriteKey => Command::new([0x80, 0xD4, 0, 0]),
        }
    }
}

/// P1 of DES CRYPT.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CryptMode {
    /// Compute a MAC; else encrypt.
    pub mac: bool,
    /// Another DES CRYPT follows, under the same key.
    pub more: bool,
    /// The first block is the MAC's IV.
    pub iv: bool,
}

impl CryptMode {
    fn parse(p1: u8) -> Option<Self> {
        let mode = Self { mac: p1 & 1 != 0, more: p1 & 2 != 0, iv: p1 & 4 != 0 };
        (p1 <= 7 && (mode.mac || !mode.iv)).then_some(mode)
    }

    fn byte(self) -> u8 {
        u8::from(self.mac) | (u8::from(self.more) << 1) | (u8::from(self.iv) << 2)
    }
}

/// The one function that a PSAM's key serves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum KeyType {
    /// The PSAM's own master key, which secures WRITE KEY.
    Master = 0x00,
    /// The PSAM's own maintenance key, which secures its files and blocking.
    Maintenance = 0x01,
    Purchase = 0x02,
    PinUnblock = 0x03,
    PinReload = 0x04,
    /// The master of the user cards' maintenance keys.
    CardMaintenance = 0x05,
    Mac = 0x06,
    Encrypt = 0x07,
    MacAndEncrypt = 0x08,
    Load = 0x09,
    Tac = 0x0C,
    /// Ours, for E-Card Pass.
    Cancel = 0x0D,
}

/// A key's type, and how many factors diversify it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Usage {
    pub kind: KeyType,
    pub levels: u8,
}

impl Usage {
    fn parse(byte: u8) -> Option<Self> {
        use KeyType::*;
        let kinds = [
            Master,
            Maintenance,
            Purchase,
            PinUnblock,
            PinReload,
            CardMaintenance,
            Mac,
            Encrypt,
            MacAndEncrypt,
            Load,
            Tac,
            Cancel,
        ];
        let kind = kinds.into_iter().find(|&kind| kind as u8 == byte & 0x1F)?;
        (usize::from(byte >> 5) <= MAX_LEVELS).then_some(Self { kind, levels: byte >> 5 })
    }

    fn byte(self) -> u8 {
        (self.levels << 5) | self.kind as u8
    }
}

/// The data of a PSAM's WRITE KEY.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KeySpec {
    pub usage: Usage,
    pub version: KeyVersion,
    pub key: Key,
}

impl KeySpec {
    /// 6700 for a wrong length, and 6A80 for an unknown usage.
    pub fn parse(data: &[u8]) -> Result<Self, Status> {
        let (&[usage, version, algorithm], key) =
            data.split_first_chunk().ok_or(Status::WRONG_LENGTH)?;
        let key = Key::new(Algorithm(algorithm).cipher(), key).map_err(|_| Status::WRONG_LENGTH)?;
        Ok(Self {
            usage: Usage::parse(usage).ok_or(Status::WRONG_DATA)?,
            version: KeyVersion(version),
            key,
        })
    }

    pub fn encode(&self) -> Zeroizing<Vec<u8>> {
        let single_des = self.key.expose().len() == 8;
        let algorithm = if single_des { Algorithm(0x01) } else { Algorithm::of(self.key.cipher()) };
        Zeroizing::new(
            [&[self.usage.byte(), self.version.0, algorithm.0], self.key.expose()].concat(),
        )
    }
}

layout! {
    /// The start of INIT_SAM_FOR_PURCHASE's data. One to three factors follow.
    pub struct InitPurchase {
        random: CardRandom,
        counter: Counter,
        amount: Amount,
        kind: TransactionType,
        at: DateTime,
        key_version: KeyVersion,
        algorithm: Algorithm,
    }

    /// The answer to INIT_SAM_FOR_PURCHASE.
    pub struct PurchaseMac1 {
        terminal_counter: TerminalCounter,
        mac1: Mac,
    }

    /// What the card answered to INITIALIZE FOR CANCEL, with the amount and the time.
    pub struct AuthoriseCancel {
        random: CardRandom,
        counter: Counter,
        balance: Amount,
        amount: Amount,
        at: DateTime,
        key_version: KeyVersion,
        algorithm: Algorithm,
        mac1: Mac,
    }

    /// Given only for a right MAC1. The terminal counter moves at once.
    pub struct CancelMac2 {
        terminal_counter: TerminalCounter,
        mac2: Mac,
    }

    /// The MF's file 15.
    pub struct CardData {
        serial: Serial,
        version: u8,
        card_type: u8,
        issuer_data: [u8; 2],
    }

    /// The application's file 17.
    pub struct ApplicationData {
        key_index: KeyIndex,
        issuer: IssuerId,
        region: [u8; 8],
        start: Date,
        expiry: Date,
    }
}

/// Splits a command's factors. `None` unless they are whole, and at most three.
pub fn parse_factors(bytes: &[u8]) -> Option<&[[u8; 8]]> {
    let (factors, rest) = bytes.as_chunks();
    (rest.is_empty() && factors.len() <= MAX_LEVELS).then_some(factors)
}

/// The card's key. Factors are listed from the card's serial number upwards, and applied from the
/// last to the first.
pub fn diversify(master: &Key, factors: impl DoubleEndedIterator<Item = Factor>) -> Key {
    factors.rev().fold(master.clone(), |key, factor| key.diversify(factor))
}

/// INIT_FOR_DESCRYPT has no algorithm byte. Where a 3DES and an SM4 key share a version, this
/// version names the SM4 key, after the toll PSAMs' rule for key identifiers.
pub fn sm4_version(version: KeyVersion) -> KeyVersion {
    KeyVersion(version.0 ^ 0x40)
}
