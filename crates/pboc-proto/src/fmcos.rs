//! Personalisation, with the commands of Fudan Microelectronics' FMCOS 2.0 (its manual's 7.11 to
//! 7.13). JR/T 0025 leaves this to each card maker.

use alloc::vec::Vec;

use pboc_core::{Command, Status, hex_text, wire_as};
use pboc_crypto::{Cipher, Key};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::base::{FileRef, checked};
use crate::{Algorithm, FileId, KeyIndex, KeyVersion, Sfi};

/// The external-authentication key 00 of a card from the factory.
pub const TRANSPORT_KEY: Key = Key::single([0xFF; 8]);

/// A personalisation command's header, parsed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Instruction {
    /// Empties the current DF and keeps the DF itself.
    EraseDf,
    /// The data is a [`FileSpec`].
    CreateFile(FileId),
    /// WRITE KEY with P1 01. The data is a [`KeySpec`].
    AddKey(KeyIndex),
    /// WRITE KEY with the key's type in P1. The data is a [`KeySpec`].
    ChangeKey(KeyType, KeyIndex),
    AppendRecord(FileRef),
}

impl Instruction {
    /// `Ok(None)` if the INS is not one of these; 6E00 or 6A86 if it is, under a wrong header.
    pub fn parse([cla, ins, p1, p2]: [u8; 4]) -> Result<Option<Self>, Status> {
        match (ins, p1) {
            (0x0E, _) => checked(cla, &[0x80], ([p1, p2] == [0, 0]).then_some(Self::EraseDf)),
            (0xE0, _) => checked(cla, &[0x80], Some(Self::CreateFile(FileId([p1, p2])))),
            (0xD4, 0x01) => checked(cla, &[0x80, 0x84], Some(Self::AddKey(KeyIndex(p2)))),
            (0xD4, _) => {
                let change = KeyType::from_byte(p1).map(|kind| Self::ChangeKey(kind, KeyIndex(p2)));
                checked(cla, &[0x80, 0x84], change)
            }
            (0xE2, _) => {
                let file = FileRef::parse(p2).filter(|_| p1 == 0 && p2 & 0x03 == 0);
                checked(cla, &[0x00, 0x04], file.map(Self::AppendRecord))
            }
            _ => Ok(None),
        }
    }

    pub fn command(self) -> Command {
        match self {
            Self::EraseDf => Command::new([0x80, 0x0E, 0, 0]).with_le(0),
            Self::CreateFile(FileId([high, low])) => Command::new([0x80, 0xE0, high, low]),
            Self::AddKey(index) => Command::new([0x80, 0xD4, 0x01, index.0]),
            Self::ChangeKey(kind, index) => Command::new([0x80, 0xD4, kind as u8, index.0]),
            Self::AppendRecord(file) => Command::new([0x00, 0xE2, 0, file.p2()]),
        }
    }
}

/// An access right, XY: it passes when the DF's security state is from Y to X, or, if X is 0, when
/// the MF's is Y or more.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Right(pub u8);

wire_as!(Right, u8, |right| right.0, Right);
hex_text!(Right, 1);

impl Right {
    pub const ALWAYS: Self = Self(0xF0);
    pub const NEVER: Self = Self(0xEF);

    pub fn passes(self, state: u8, mf_state: u8) -> bool {
        match (self.0 >> 4, self.0 & 0x0F) {
            (0, least) => mf_state >= least,
            (most, least) => (least..=most).contains(&state),
        }
    }
}

/// The secure messaging that a write demands: the top two bits of a file's or a key's type.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Protection {
    #[default]
    None,
    Mac,
    Encrypted,
}

impl Protection {
    fn of(type_byte: u8) -> Self {
        match type_byte >> 6 {
            0b00 => Self::None,
            0b10 => Self::Mac,
            _ => Self::Encrypted,
        }
    }

    fn bits(self) -> u8 {
        match self {
            Self::None => 0x00,
            Self::Mac => 0x80,
            Self::Encrypted => 0xC0,
        }
    }
}

/// Who may read and write an elementary file, and how.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Access {
    pub read: Right,
    pub write: Right,
    pub protection: Protection,
    /// Whether reads need the protection too.
    pub protect_reads: bool,
    /// The maintenance keys, 0 to 3, that secure reads and writes.
    pub read_key: KeyIndex,
    pub write_key: KeyIndex,
}

impl Access {
    fn parse(type_byte: u8, read: u8, write: u8, keys: u8) -> Self {
        Self {
            read: Right(read),
            write: Right(write),
            protection: Protection::of(type_byte),
            protect_reads: keys & 0x80 == 0,
            read_key: KeyIndex((!keys >> 2) & 3),
            write_key: KeyIndex(!keys & 3),
        }
    }

    fn encode(self, type_byte: u8, [high, low]: [u8; 2]) -> Vec<u8> {
        let keys = (u8::from(self.protect_reads) << 7)
            | ((self.read_key.0 & 3) << 2)
            | (self.write_key.0 & 3);
        [type_byte | self.protection.bits(), high, low, self.read.0, self.write.0, 0xFF, !keys]
            .into()
    }
}

/// The shape of an elementary file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Structure {
    Binary {
        size: u16,
    },
    Fixed {
        records: u8,
        length: u8,
    },
    Variable {
        size: u16,
    },
    /// Record 1 is the newest, and the oldest makes way for a new one.
    Cyclic {
        records: u8,
        length: u8,
    },
}

/// What a DF's FCI shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum FciSource {
    NameOnly,
    /// A DDF: the SFI of its directory.
    Directory(Sfi),
    /// An ADF: this binary file, in tag 9F0C.
    IssuerData(Sfi),
}

impl FciSource {
    fn parse(byte: u8) -> Self {
        match byte {
            0x01..=0x1E => Self::Directory(Sfi(byte)),
            0x81..=0x9E => Self::IssuerData(Sfi(byte & 0x1F)),
            _ => Self::NameOnly,
        }
    }

    fn byte(self) -> u8 {
        match self {
            Self::NameOnly => 0xFF,
            Self::Directory(sfi) => sfi.0,
            Self::IssuerData(sfi) => 0x80 | sfi.0,
        }
    }
}

/// The data of CREATE FILE.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FileSpec {
    Df {
        size: u16,
        create: Right,
        erase: Right,
        fci: FciSource,
        name: Vec<u8>,
    },
    /// A DF's one key file.
    Keys {
        size: u16,
        fci: FciSource,
        add: Right,
    },
    Ef {
        structure: Structure,
        access: Access,
    },
    /// The deposit (file 0001) or the purse (file 0002).
    Purse {
        usage: Right,
        tac_key: KeyIndex,
        log: Sfi,
    },
}

impl FileSpec {
    /// 6700 for a wrong length, and 6A80 for an unknown type.
    pub fn parse(data: &[u8]) -> Result<Self, Status> {
        let (&[kind, high, low, first, second, third, last], name) =
            data.split_first_chunk().ok_or(Status::WRONG_LENGTH)?;
        let size = u16::from_be_bytes([high, low]);
        let ef =
            |structure| Self::Ef { structure, access: Access::parse(kind, first, second, last) };
        Ok(match (kind & 0x3F, name) {
            (0x38, [_, name @ ..]) if name.is_empty() || (5..=16).contains(&name.len()) => {
                let (create, erase) = (Right(first), Right(second));
                Self::Df { size, create, erase, fci: FciSource::parse(third), name: name.to_vec() }
            }
            (0x38, _) | (_, [_, ..]) => return Err(Status::WRONG_LENGTH),
            (0x3F, _) => Self::Keys { size, fci: FciSource::parse(first), add: Right(second) },
            (0x28, _) => ef(Structure::Binary { size }),
            (0x2A, _) => ef(Structure::Fixed { records: high, length: low }),
            (0x2C, _) => ef(Structure::Variable { size }),
            (0x2E, _) => ef(Structure::Cyclic { records: high, length: low }),
            (0x2F, _) => {
                Self::Purse { usage: Right(first), tac_key: KeyIndex(second), log: Sfi(last) }
            }
            _ => return Err(Status::WRONG_DATA),
        })
    }

    pub fn encode(&self) -> Vec<u8> {
        match *self {
            Self::Df { size, create, erase, fci, ref name } => {
                let [high, low] = size.to_be_bytes();
                [&[0x38, high, low, create.0, erase.0, fci.byte(), 0xFF, 0xFF], &name[..]].concat()
            }
            Self::Keys { size, fci, add } => {
                let [high, low] = size.to_be_bytes();
                [0x3F, high, low, fci.byte(), add.0, 0xFF, 0xFF].into()
            }
            Self::Ef { structure, access } => match structure {
                Structure::Binary { size } => access.encode(0x28, size.to_be_bytes()),
                Structure::Fixed { records, length } => access.encode(0x2A, [records, length]),
                Structure::Variable { size } => access.encode(0x2C, size.to_be_bytes()),
                Structure::Cyclic { records, length } => access.encode(0x2E, [records, length]),
            },
            Self::Purse { usage, tac_key, log } => {
                [0x2F, 0x02, 0x08, usage.0, tac_key.0, 0xFF, log.0].into()
            }
        }
    }
}

/// The one function that a key serves (JR/T 0025.1, 8.1.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum KeyType {
    /// The three operations of INTERNAL AUTHENTICATE.
    Encrypt = 0x30,
    Decrypt = 0x31,
    Mac = 0x32,
    Tac = 0x34,
    /// Secure messaging for files and for blocking.
    Maintenance = 0x36,
    PinUnblock = 0x37,
    PinReload = 0x38,
    /// EXTERNAL AUTHENTICATE. Key 00 is the DF's master key, and secures WRITE KEY.
    External = 0x39,
    Pin = 0x3A,
    Update = 0x3C,
    Unload = 0x3D,
    Purchase = 0x3E,
    Load = 0x3F,
}

impl KeyType {
    /// Ignores the two [`Protection`] bits.
    pub fn from_byte(byte: u8) -> Option<Self> {
        use KeyType::*;
        [
            Encrypt,
            Decrypt,
            Mac,
            Tac,
            Maintenance,
            PinUnblock,
            PinReload,
            External,
            Pin,
            Update,
            Unload,
            Purchase,
            Load,
        ]
        .into_iter()
        .find(|&kind| kind as u8 == byte & 0x3F)
    }

    /// Whether a key of this type counts failures. The others have a version and an algorithm.
    pub fn counts_tries(self) -> bool {
        matches!(
            self,
            Self::Maintenance | Self::PinUnblock | Self::PinReload | Self::External | Self::Pin
        )
    }
}

/// A try counter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tries {
    /// At most 15.
    pub most: u8,
    pub left: u8,
}

impl Tries {
    pub const fn new(most: u8) -> Self {
        Self { most, left: most }
    }
}

/// The two bytes before a key's value, whose meaning depends on its type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum KeyTraits {
    Versioned {
        version: KeyVersion,
        algorithm: Algorithm,
    },
    /// `next` is the security state after a PIN or an external authentication. For the other
    /// counted keys FMCOS leaves it FF, and here 04 marks an SM4 key.
    Counted {
        next: u8,
        tries: Tries,
    },
}

/// The data of WRITE KEY. Its `Debug` form leaves out the value.
#[derive(Clone)]
pub struct KeySpec {
    pub kind: KeyType,
    pub protection: Protection,
    pub usage: Right,
    pub change: Right,
    pub traits: KeyTraits,
    /// 8 or 16 bytes, or 2 to 8 for a PIN.
    pub value: Zeroizing<Vec<u8>>,
}

impl KeySpec {
    /// 6700 for a wrong length, and 6A80 for an unknown type.
    pub fn parse(data: &[u8]) -> Result<Self, Status> {
        let (&[type_byte, usage, change, first, second], value) =
            data.split_first_chunk().ok_or(Status::WRONG_LENGTH)?;
        let kind = KeyType::from_byte(type_byte).ok_or(Status::WRONG_DATA)?;
        let traits = if kind.counts_tries() {
            KeyTraits::Counted {
                next: first,
                tries: Tries { most: second >> 4, left: second & 0x0F },
            }
        } else {
            KeyTraits::Versioned { version: KeyVersion(first), algorithm: Algorithm(second) }
        };
        if !matches!((kind, value.len()), (KeyType::Pin, 2..=8) | (_, 8 | 16)) {
            return Err(Status::WRONG_LENGTH);
        }
        let (protection, value) = (Protection::of(type_byte), Zeroizing::new(value.to_vec()));
        Ok(Self { kind, protection, usage: Right(usage), change: Right(change), traits, value })
    }

    pub fn encode(&self) -> Zeroizing<Vec<u8>> {
        let [first, second] = match self.traits {
            KeyTraits::Versioned { version, algorithm } => [version.0, algorithm.0],
            KeyTraits::Counted { next, tries } => [next, (tries.most << 4) | (tries.left & 0x0F)],
        };
        let head =
            [self.kind as u8 | self.protection.bits(), self.usage.0, self.change.0, first, second];
        Zeroizing::new([&head[..], &self.value].concat())
    }

    /// The key's cipher. An external key has no byte for it, so an index from 40 to 7F marks SM4,
    /// as on toll PSAMs.
    pub fn cipher(&self, index: KeyIndex) -> Cipher {
        match (self.kind, self.traits) {
            (_, KeyTraits::Versioned { algorithm, .. }) => algorithm.cipher(),
            (KeyType::External, _) if (0x40..=0x7F).contains(&index.0) => Cipher::Sm4,
            (KeyType::External | KeyType::Pin, _) => Cipher::TripleDes,
            (_, KeyTraits::Counted { next, .. }) => Algorithm(next).cipher(),
        }
    }
}

impl core::fmt::Debug for KeySpec {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("KeySpec").field("kind", &self.kind).finish_non_exhaustive()
    }
}
