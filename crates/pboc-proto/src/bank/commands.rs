//! The application's commands (EMV Book 3, 6.5), and their answers.

use alloc::vec::Vec;

use pboc_core::tlv::{self, Tag};
use pboc_core::wire::Wire;
use pboc_core::{Command, Status};
use pboc_crypto::Cipher;

use super::{Cid, Cryptogram, CryptogramType, Objects, tags};
use crate::base::checked;
use crate::{Counter, Sfi};

/// A command header, parsed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Instruction {
    /// The data is what the PDOL asks for, in tag 83.
    GetProcessingOptions,
    ReadRecord(Sfi, u8),
    GetData(Tag),
    /// The data is a [`pin_block`](super::pin_block) of format 2.
    Verify,
    InternalAuthenticate,
    /// The data is tag 91: the ARPC, then the response code.
    ExternalAuthenticate,
    GenerateAc(CryptogramType),
    /// The data is an ATC. The answer is the TC of that offline purchase: its 8 bytes, or the whole
    /// answer that it came in.
    GetTransactionProve,
    /// One of the commands of [`ScriptCommand`](super::ScriptCommand).
    Script,
    /// Personalisation. The data is a whole [`Group`].
    StoreData(Group),
    /// GENERATE AC that asks for a [CDA signature](super::cda).
    GenerateSignedAc(CryptogramType),
}

/// In P1 of GENERATE AC (EMV Book 3, Table 12).
const CDA_WANTED: u8 = 0x10;

impl Instruction {
    /// `Ok(None)` if the INS is not one of these; 6E00 or 6A86 if it is, under a wrong header.
    pub fn parse([cla, ins, p1, p2]: [u8; 4]) -> Result<Option<Self>, Status> {
        let bare = |instruction| ([p1, p2] == [0, 0]).then_some(instruction);
        let both = u16::from_be_bytes([p1, p2]);
        let (class, parsed) = match ins {
            0xA8 => (0x80, bare(Self::GetProcessingOptions)),
            0xB2 => (0x00, (p2 & 0x07 == 0x04).then_some(Self::ReadRecord(Sfi(p2 >> 3), p1))),
            0xCA => (0x80, Some(Self::GetData(Tag(both.into())))),
            0x20 => (0x00, ([p1, p2] == [0x00, 0x80]).then_some(Self::Verify)),
            0x88 => (0x00, bare(Self::InternalAuthenticate)),
            0x82 => (0x00, bare(Self::ExternalAuthenticate)),
            0xAE => {
                let kind = CryptogramType::of_bits(p1);
                let parsed = match [p1 & 0x3F, p2] {
                    [0, 0] => kind.map(Self::GenerateAc),
                    [CDA_WANTED, 0] => kind.map(Self::GenerateSignedAc),
                    _ => None,
                };
                (0x80, parsed)
            }
            0x5A => (0x80, bare(Self::GetTransactionProve)),
            0xDA | 0xDC => (0x04, Some(Self::Script)),
            0x16 | 0x18 | 0x1E | 0x24 => (0x84, Some(Self::Script)),
            0xE2 => (0x80, Group::from_id(both).map(Self::StoreData)),
            _ => return Ok(None),
        };
        checked(cla, &[class], parsed)
    }

    /// The command with its data, and with Le where it has an answer. A script command comes from
    /// [`ScriptCommand::secure`](super::ScriptCommand::secure) instead.
    pub fn with(self, data: impl Into<Vec<u8>>) -> Command {
        let header = |cla, ins, both: u16| Command::new([cla, ins, (both >> 8) as u8, both as u8]);
        match self {
            Self::GetProcessingOptions => header(0x80, 0xA8, 0).with_le(0),
            Self::ReadRecord(sfi, number) => {
                Command::new([0x00, 0xB2, number, (sfi.0 << 3) | 0x04]).with_le(0)
            }
            Self::GetData(tag) => header(0x80, 0xCA, tag.0 as u16).with_le(0),
            Self::Verify => header(0x00, 0x20, 0x80),
            Self::InternalAuthenticate => header(0x00, 0x88, 0).with_le(0),
            Self::ExternalAuthenticate => header(0x00, 0x82, 0),
            Self::GenerateAc(kind) => Command::new([0x80, 0xAE, kind as u8, 0]).with_le(0),
            Self::GenerateSignedAc(kind) => {
                Command::new([0x80, 0xAE, kind as u8 | CDA_WANTED, 0]).with_le(0)
            }
            Self::GetTransactionProve => header(0x80, 0x5A, 0).with_le(0),
            Self::Script => header(0x04, 0xDA, 0),
            Self::StoreData(group) => header(0x80, 0xE2, group.id()),
        }
        .with_data(data)
    }
}

/// The way that a transaction takes through the card, which GET PROCESSING OPTIONS decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Path {
    /// Debit or credit, on the main account.
    Standard,
    /// Electronic cash, with GENERATE AC.
    Cash,
    /// qPBOC: the cryptogram comes with GET PROCESSING OPTIONS.
    Quick,
}

/// A piece of personalisation data. The identifiers are data groupings in the manner of the EMV
/// Card Personalisation Specification.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Group {
    /// A record of a file from 1 to 10.
    Record(Sfi, u8),
    /// The card's own objects as TLV: its limits, its counters and its log formats.
    Objects,
    /// The key version and the cryptogram version, then the AC, MAC and encryption keys.
    Keys(Cipher),
    /// As [`PrivateKey::expose`](pboc_crypto::PrivateKey::expose) gives it.
    PrivateKey(Cipher),
    /// The try limit, then a PIN block of format 2.
    Pin,
    /// The content of the FCI's template A5.
    Fci { contactless: bool },
    /// The AIP, then the AFL.
    Options(Cipher, Path),
}

impl Group {
    pub fn id(self) -> u16 {
        let sm = |cipher| if cipher == Cipher::Sm4 { 0x0400 } else { 0 };
        match self {
            Self::Record(sfi, number) => u16::from_be_bytes([sfi.0, number]),
            Self::Objects => 0x0D01,
            Self::Keys(cipher) => 0x8000 + sm(cipher),
            Self::PrivateKey(cipher) => 0x8201 + sm(cipher),
            Self::Pin => 0x8010,
            Self::Fci { contactless } => 0x9102 + u16::from(contactless),
            Self::Options(cipher, Path::Standard) => 0x9104 + sm(cipher),
            Self::Options(cipher, Path::Cash) => 0x9203 + sm(cipher),
            Self::Options(cipher, Path::Quick) => 0x9207 + sm(cipher),
        }
    }

    fn from_id(id: u16) -> Option<Self> {
        if let [sfi @ 1..=10, number @ 1..=255] = id.to_be_bytes() {
            return Some(Self::Record(Sfi(sfi), number));
        }
        let of_suite = |cipher| {
            let options =
                [Path::Standard, Path::Cash, Path::Quick].map(|p| Self::Options(cipher, p));
            options.into_iter().chain([Self::Keys(cipher), Self::PrivateKey(cipher)])
        };
        let fcis = [false, true].map(|contactless| Self::Fci { contactless });
        let mut all = Cipher::ALL
            .into_iter()
            .flat_map(of_suite)
            .chain(fcis)
            .chain([Self::Objects, Self::Pin]);
        all.find(|group| group.id() == id)
    }
}

/// The application file locator, tag 94: each record to read, and whether it is signed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Afl(pub Vec<(Sfi, u8, bool)>);

impl Afl {
    /// `None` if an entry breaks the rules of EMV Book 3, 7.5.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let (entries, []) = bytes.as_chunks() else { return None };
        let mut records = Vec::new();
        for &[file, first, last, signed] in entries {
            let (sfi, span) = (file >> 3, last.checked_sub(first)?);
            if !(1..=30).contains(&sfi) || first == 0 || signed > span + 1 {
                return None;
            }
            records
                .extend((first..=last).map(|number| (Sfi(sfi), number, number - first < signed)));
        }
        Some(Self(records))
    }
}

/// The answer to GENERATE AC.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Generated {
    pub cid: Cid,
    pub atc: Counter,
    pub cryptogram: Cryptogram,
    pub iad: Vec<u8>,
}

impl Generated {
    pub fn new(cid: Cid, atc: Counter, cryptogram: Cryptogram, iad: Vec<u8>) -> Self {
        Self { cid, atc, cryptogram, iad }
    }

    /// Reads format 1 or format 2.
    pub fn parse(answer: &[u8]) -> Option<Self> {
        let objects = Objects::parse(answer).ok()?;
        let Some(mut bare) = objects.get(tags::FORMAT_1) else {
            return Some(Self {
                cid: objects.read(tags::CID).ok()?,
                atc: objects.read(tags::ATC).ok()?,
                cryptogram: objects.read(tags::CRYPTOGRAM).ok()?,
                iad: objects.get(tags::IAD).unwrap_or_default().into(),
            });
        };
        let bare = &mut bare;
        let (cid, atc, cryptogram) = (Wire::take(bare)?, Wire::take(bare)?, Wire::take(bare)?);
        Some(Self { cid, atc, cryptogram, iad: bare.to_vec() })
    }

    /// In format 1.
    pub fn encode(&self) -> Vec<u8> {
        let head = pboc_core::join!(self.cid, self.atc, self.cryptogram);
        tlv::encode(tags::FORMAT_1, &[&head[..], &self.iad].concat())
    }

    pub fn objects(&self) -> Objects {
        Objects::from([
            (tags::CRYPTOGRAM, &self.cryptogram.0[..]),
            (tags::CID, &self.cid.0),
            (tags::IAD, &self.iad),
            (tags::ATC, &self.atc.to_wire()),
        ])
    }
}
