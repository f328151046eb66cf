//! Card types: what differs between purse products, written once for every party.
//!
//! A [`CardType`] says how to select a product's purse, where its serial number is, and how its keys
//! come from the masters. [`CardTypes`] are all of a scheme's, as a terminal keeps them.
//!
//! ```
//! use pboc_proto::card_type::{CardType, Files};
//! use pboc_proto::issuer::PurseKey;
//!
//! let city_union: CardType = r#"
//!     format = 1
//!     diversify = ["{15:2:2} FF 0000000000", "{serial:8}"]
//! "#.parse()?;
//! let files = Files::of_file_15(&pboc_core::hex::decode("8698 2150 00000000 0201 0000 2150000000000017")?);
//! let serial = city_union.serial_in(&files).ok_or("no serial")?;
//! let factors = city_union.factors(serial, &files).ok_or("no factors")?;
//! assert_eq!(factors.of(PurseKey::Load), ["2150FF0000000000".parse()?, "2150000000000017".parse()?]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod file;
mod files;
mod scheme;
mod template;

use alloc::collections::BTreeMap;
use alloc::{vec, vec::Vec};
use core::mem;

pub use file::CardTypeError;
pub use files::{CardFile, Files, Place};
use pboc_core::Command;
use pboc_crypto::{Cipher, Factor};
pub use scheme::{CardList, CardTypes, DEFAULT_NAME, NamedType};
use serde::{Deserialize, Serialize};
pub use template::Template;

use crate::issuer::PurseKey;
use crate::secure::Mode;
use crate::{FileId, KeyIndex, KeyVersion, Serial, base, purse};

/// The index of a key that a type does not name.
const USUAL_INDEX: KeyIndex = KeyIndex(0x01);

/// One card product. It parses from its TOML file, and displays as that file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "file::Fields", into = "file::Fields")]
#[non_exhaustive]
pub struct CardType {
    /// How the purse is selected.
    pub selector: Selector,
    /// Where the serial number is. One of fewer than ten bytes gets zeros in front.
    pub serial: Template,
    /// The factors of every key that has none of its own, from the master down.
    pub diversify: Vec<Template>,
    /// How the cards secure a maintenance command.
    pub secure_messaging: Mode,
    /// What a card's files must hold for it to be of this type.
    pub matches: BTreeMap<Place, Vec<u8>>,
    /// The cipher of every key that has none of its own. Without one, the card's word is taken.
    pub cipher: Option<Cipher>,
    /// The version of the scheme's masters that the keys come from, for cards that report another.
    pub key_version: Option<KeyVersion>,
    /// What differs for single keys.
    pub keys: BTreeMap<PurseKey, KeyRule>,
}

/// How a purse is selected. Where two types are otherwise as specific, a name comes first.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Selector {
    /// By its DF's name.
    Aid(Vec<u8>),
    /// By its DF's identifier.
    Fid(FileId),
}

/// What one key has of its own.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct KeyRule {
    /// What INITIALIZE names it by.
    pub index: Option<KeyIndex>,
    /// In place of the type's cipher.
    pub cipher: Option<Cipher>,
    /// In place of the type's factors.
    pub diversify: Option<Vec<Template>>,
}

/// The factors of one card's keys, from the master down.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Factors {
    all: Vec<Factor>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    keys: BTreeMap<PurseKey, Vec<Factor>>,
}

impl Factors {
    /// Those of the default type: one level, by the serial number.
    pub fn of_serial(serial: Serial) -> Self {
        Self { all: vec![serial.factor()], keys: BTreeMap::new() }
    }

    /// Whether a key depends on the serial number, so that no other card of the type has it.
    pub fn is_own(&self, key: PurseKey, serial: Serial) -> bool {
        self.of(key).contains(&serial.factor())
    }

    /// None, if the card holds the master itself.
    pub fn of(&self, key: PurseKey) -> &[Factor] {
        self.keys.get(&key).unwrap_or(&self.all)
    }
}

impl Selector {
    /// The SELECT command.
    pub fn command(&self) -> Command {
        match self {
            Self::Aid(name) => base::select_name(name),
            Self::Fid(id) => base::select_id(*id),
        }
    }

    /// Whether both can select one DF. SELECT also takes the start of a name (6.2.13).
    pub fn may_coincide(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Aid(one), Self::Aid(other)) => one.starts_with(other) || other.starts_with(one),
            (Self::Fid(one), Self::Fid(other)) => one == other,
            _ => true,
        }
    }
}

/// The JR/T 0025.1 purse as pboc issues it.
impl Default for CardType {
    fn default() -> Self {
        Self {
            selector: Selector::Aid(purse::AID.to_vec()),
            serial: Place::SERIAL.into(),
            diversify: vec![Template::SERIAL_FACTOR],
            secure_messaging: Mode::default(),
            matches: BTreeMap::new(),
            cipher: None,
            key_version: None,
            keys: BTreeMap::new(),
        }
    }
}

impl CardType {
    /// The index of a key. An unload's and an update's is that of the load key unless it is given.
    pub fn key_index(&self, key: PurseKey) -> KeyIndex {
        match self.keys.get(&key).and_then(|rule| rule.index) {
            Some(index) => index,
            None if matches!(key, PurseKey::Unload | PurseKey::Update) => {
                self.key_index(PurseKey::Load)
            }
            None => USUAL_INDEX,
        }
    }

    /// The cipher of a key, if the type names one.
    pub fn cipher_of(&self, key: PurseKey) -> Option<Cipher> {
        self.keys.get(&key).and_then(|rule| rule.cipher).or(self.cipher)
    }

    /// The factors of a key, from the master down.
    pub fn levels_of(&self, key: PurseKey) -> &[Template] {
        let own = self.keys.get(&key).and_then(|rule| rule.diversify.as_ref());
        own.unwrap_or(&self.diversify)
    }

    /// Every part of a card's files that the factors come from.
    pub fn factor_places(&self) -> impl Iterator<Item = Place> {
        let own = self.keys.values().filter_map(|rule| rule.diversify.as_ref()).flatten();
        self.diversify.iter().chain(own).flat_map(Template::places)
    }

    /// How many bytes must match. The type with the most wins.
    pub fn specificity(&self) -> usize {
        self.matches.values().map(Vec::len).sum()
    }

    /// Whether the files are known to hold all that must match.
    pub fn is_matched_by(&self, files: &Files) -> bool {
        self.matches.iter().all(|(&place, wanted)| files.get(place).as_ref() == Some(wanted))
    }

    /// Whether any byte that is known differs from what must match.
    pub fn is_contradicted_by(&self, files: &Files) -> bool {
        self.matches.iter().any(|(&place, wanted)| files.contradict(place, wanted))
    }

    /// Whether a card is served in the same way under both, once it has been found.
    pub fn works_as(&self, other: &Self) -> bool {
        let (selector, matches) = (other.selector.clone(), other.matches.clone());
        Self { selector, matches, ..self.clone() } == *other
    }

    /// Whether one card could match both, with neither the more specific.
    pub fn ties_with(&self, other: &Self) -> bool {
        // Only a card can tell whether a name and an identifier are one DF's.
        let is_same_kind = mem::discriminant(&self.selector) == mem::discriminant(&other.selector);
        is_same_kind
            && self.selector.may_coincide(&other.selector)
            && self.specificity() == other.specificity()
            && !self.is_contradicted_by(&other.matched_files())
    }

    /// `None` if the files lack it.
    pub fn serial_in(&self, files: &Files) -> Option<Serial> {
        let bytes = self.serial.fill(Serial::default(), files)?;
        let mut serial = Serial::default();
        let start = serial.0.len().checked_sub(bytes.len())?;
        serial.0[start..].copy_from_slice(&bytes);
        Some(serial)
    }

    /// All that the type and a serial number tell of a card's files.
    pub fn implied_files(&self, serial: Serial) -> Files {
        let mut files = self.matched_files();
        if let Some(place) = self.serial.as_place() {
            let start = serial.0.len().saturating_sub(place.length.into());
            files.put(place, &serial.0[start..]);
        }
        files
    }

    fn matched_files(&self) -> Files {
        let mut files = Files::default();
        for (&place, bytes) in &self.matches {
            files.put(place, bytes);
        }
        files
    }

    /// `None` if the files lack a part of any factor.
    pub fn factors(&self, serial: Serial, files: &Files) -> Option<Factors> {
        let fill = |levels: &[Template]| -> Option<Vec<Factor>> {
            levels
                .iter()
                .map(|level| level.fill(serial, files)?.try_into().ok().map(Factor))
                .collect()
        };
        let mut factors = Factors { all: fill(&self.diversify)?, keys: BTreeMap::new() };
        for (&key, rule) in &self.keys {
            if let Some(levels) = &rule.diversify {
                factors.keys.insert(key, fill(levels)?);
            }
        }
        Some(factors)
    }
}
