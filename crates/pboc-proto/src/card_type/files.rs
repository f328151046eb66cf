//! Places in a card's files, and what is known of their content.

use alloc::collections::BTreeMap;
use alloc::{format, string::String, vec::Vec};
use core::{fmt, str::FromStr};

use pboc_core::hex;

use crate::{Sfi, purse};

/// READ BINARY by a short identifier gives no more.
const READABLE: usize = 256;
const IN_MF: &str = "3F00/";

/// A binary file that anyone can read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum CardFile {
    /// In the purse's own DF.
    Own(Sfi),
    /// In the MF.
    OfMf(Sfi),
}

impl CardFile {
    /// File 15.
    pub const ISSUER: Self = Self::Own(purse::ISSUER_FILE);
}

/// Some bytes of a file. It parses and displays as `{15:10:10}`, or `{3F00/04:0:8}` in the MF.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    /// The file.
    pub file: CardFile,
    /// Counted from 0.
    pub offset: u8,
    /// In bytes.
    pub length: u8,
}

impl Place {
    /// The issuer identifier in file 15.
    pub const ISSUER: Self = Self::in_file_15(0, 8);
    /// The serial number in file 15.
    pub const SERIAL: Self = Self::in_file_15(10, 10);

    /// Some bytes of file 15.
    pub const fn in_file_15(offset: u8, length: u8) -> Self {
        Self { file: CardFile::ISSUER, offset, length }
    }

    fn offsets(self) -> core::ops::Range<usize> {
        usize::from(self.offset)..usize::from(self.offset) + usize::from(self.length)
    }

    fn parse(text: &str) -> Option<Self> {
        let inside = text.trim().strip_prefix('{')?.strip_suffix('}')?;
        let parts: Vec<&str> = inside.split(':').map(str::trim).collect();
        let [file, offset, length] = parts[..] else { return None };
        let file = match file.to_ascii_uppercase().strip_prefix(IN_MF) {
            Some(file) => CardFile::OfMf(short_identifier(file)?),
            None => CardFile::Own(short_identifier(file)?),
        };
        let place = Self { file, offset: offset.parse().ok()?, length: length.parse().ok()? };
        (place.length > 0 && place.offsets().end <= READABLE).then_some(place)
    }
}

/// From `5`, `05` or `0005`.
fn short_identifier(text: &str) -> Option<Sfi> {
    let id = u16::from_be_bytes(hex::decode_array(&format!("{text:0>4}")).ok()?);
    (0x01..=0x1E).contains(&id).then_some(Sfi(id as u8))
}

impl FromStr for Place {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::parse(text).ok_or_else(|| {
            format!(
                "{text} is not {{file:offset:length}}: a file from 01 to 1E in hex, then two decimal numbers within its first {READABLE} bytes"
            )
        })
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { offset, length, .. } = self;
        match self.file {
            CardFile::Own(file) => write!(f, "{{{file}:{offset}:{length}}}"),
            CardFile::OfMf(file) => write!(f, "{{{IN_MF}{file}:{offset}:{length}}}"),
        }
    }
}

/// What is known of one card's files. Any byte may be unknown.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Files(BTreeMap<CardFile, Vec<Option<u8>>>);

impl Files {
    /// Only file 15 is known.
    pub fn of_file_15(content: &[u8]) -> Self {
        let mut files = Self::default();
        files.insert(CardFile::ISSUER, content);
        files
    }

    /// Learns the start of a file.
    pub fn insert(&mut self, file: CardFile, content: &[u8]) {
        self.put(Place { file, offset: 0, length: 0 }, content);
    }

    /// Learns the bytes that start at a place.
    pub fn put(&mut self, place: Place, bytes: &[u8]) {
        let known = self.0.entry(place.file).or_default();
        let start = usize::from(place.offset);
        known.resize(known.len().max(start + bytes.len()), None);
        for (slot, &byte) in known[start..].iter_mut().zip(bytes) {
            *slot = Some(byte);
        }
    }

    /// With all that `other` knows, which wins where both do.
    #[must_use]
    pub fn overlaid_with(mut self, other: &Self) -> Self {
        for (&file, bytes) in &other.0 {
            let known = self.0.entry(file).or_default();
            known.resize(known.len().max(bytes.len()), None);
            for (slot, byte) in known.iter_mut().zip(bytes) {
                *slot = byte.or(*slot);
            }
        }
        self
    }

    /// `None` unless every byte is known.
    pub fn get(&self, place: Place) -> Option<Vec<u8>> {
        self.0.get(&place.file)?.get(place.offsets())?.iter().copied().collect()
    }

    /// The start of a file, up to the first byte that is unknown.
    pub fn start_of(&self, file: CardFile) -> Vec<u8> {
        self.0.get(&file).into_iter().flatten().map_while(|&byte| byte).collect()
    }

    pub(super) fn contradict(&self, place: Place, wanted: &[u8]) -> bool {
        let known = self.0.get(&place.file).into_iter().flatten().skip(place.offset.into());
        known.zip(wanted).any(|(known, &wanted)| known.is_some_and(|known| known != wanted))
    }
}
