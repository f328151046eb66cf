//! A profile: the TOML that describes a kind of card.

use alloc::{string::String, vec::Vec};

use pboc_core::{hex, text};
use pboc_crypto::Cipher;
use pboc_proto::chip::Chip;
use pboc_proto::ecard::{EnterpriseId, SubApplication, TypeCodes, Unit};
use pboc_proto::fmcos::{KeyType, Protection, Right, Structure};
use pboc_proto::issuer::Master;
use pboc_proto::purse::Account;
use pboc_proto::{FileId, IssuerId, KeyIndex, KeyVersion, Limit, Sfi, psam};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, de};
use zeroize::Zeroizing;

use super::ProfileError;
use super::factor::FactorTemplate;
use super::template::Template;

const FORMAT: u32 = 1;

const BUILT_IN: &[(&str, &str)] = &[
    ("blank", include_str!("../../profiles/blank.toml")),
    ("purse", include_str!("../../profiles/purse.toml")),
    ("psam", include_str!("../../profiles/psam.toml")),
    ("t-union", include_str!("../../profiles/t-union.toml")),
    ("t-union-full", include_str!("../../profiles/t-union-full.toml")),
    ("t-union-psam", include_str!("../../profiles/t-union-psam.toml")),
    ("city-union", include_str!("../../profiles/city-union.toml")),
    ("city-union-psam", include_str!("../../profiles/city-union-psam.toml")),
    ("etc", include_str!("../../profiles/etc.toml")),
    ("etc-psam", include_str!("../../profiles/etc-psam.toml")),
    ("ecard", include_str!("../../profiles/ecard.toml")),
    ("ecard-psam", include_str!("../../profiles/ecard-psam.toml")),
    ("bank", include_str!("../../profiles/bank.toml")),
];

/// The files and keys of a kind of card.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Profile {
    #[serde(rename = "format")]
    _format: u32,
    kind: Kind,
    #[serde(default)]
    pub(super) issuer: IssuerId,
    #[serde(default)]
    chip: Chip,
    #[serde(default)]
    pub(super) mf: MasterFile,
    #[serde(default, rename = "application")]
    pub(super) applications: Vec<Application>,
}

/// What a profile's number means, and whether it needs a scheme's keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Kind {
    /// Left as it came from the factory.
    Blank,
    /// Numbered by its serial number.
    Card,
    /// Numbered by its terminal number.
    Psam,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct MasterFile {
    pub(super) keys: Vec<KeyEntry>,
    #[serde(rename = "file")]
    pub(super) files: Vec<FileEntry>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Application {
    #[serde(deserialize_with = "df_name")]
    pub(super) name: Vec<u8>,
    pub(super) id: FileId,
    /// With a label, the PSE's directory lists the application.
    #[serde(default, deserialize_with = "label")]
    pub(super) label: Option<Vec<u8>>,
    /// The name of the card type that issuing adds for a purse. By default, its label.
    #[serde(default)]
    pub(super) card_type: Option<String>,
    /// The binary file that the FCI repeats.
    pub(super) fci: Option<Sfi>,
    /// Bytes left free for later files.
    #[serde(default)]
    pub(super) spare: u16,
    #[serde(default)]
    pub(super) keys: Vec<KeyEntry>,
    #[serde(default)]
    pub(super) masters: Vec<MasterEntry>,
    #[serde(default)]
    pub(super) accounts: Vec<AccountEntry>,
    #[serde(default)]
    pub(super) wallets: Vec<WalletEntry>,
    pub(super) bank: Option<super::bank::BankEntry>,
    #[serde(default, rename = "file")]
    pub(super) files: Vec<FileEntry>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct AccountEntry {
    #[serde(rename = "type")]
    pub(super) account: Account,
    pub(super) log: Sfi,
    #[serde(default = "always", rename = "use")]
    pub(super) usage: Right,
}

/// An E-Card Pass wallet.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct WalletEntry {
    pub(super) enterprise: Option<EnterpriseId>,
    pub(super) index: SubApplication,
    pub(super) unit: Unit,
    #[serde(default, rename = "limit_fen")]
    pub(super) limit: Limit,
}

/// A master key that a PSAM holds whole.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct MasterEntry {
    #[serde(rename = "type")]
    pub(super) kind: psam::KeyType,
    #[serde(deserialize_with = "at_most::<_, 3>")]
    pub(super) levels: u8,
    pub(super) master: Master,
}

#[derive(Clone, Deserialize)]
#[serde(try_from = "KeyFields")]
pub(super) struct KeyEntry(pub(super) KeyFields);

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct KeyFields {
    #[serde(rename = "type")]
    pub(super) kind: KeyType,
    #[serde(default)]
    pub(super) index: KeyIndex,
    /// Diversified by `factors`, last first, and then by the card's serial number.
    pub(super) master: Option<Master>,
    #[serde(default)]
    pub(super) factors: Vec<FactorTemplate>,
    /// In place of the cipher that the card is issued with.
    pub(super) cipher: Option<Cipher>,
    /// The key itself, the same on every card, with its `version`.
    #[serde(default, deserialize_with = "key_value")]
    pub(super) value: Option<Zeroizing<Vec<u8>>>,
    #[serde(default)]
    pub(super) version: KeyVersion,
    #[serde(default = "always", rename = "use")]
    pub(super) usage: Right,
    pub(super) change: Option<Right>,
    #[serde(default = "three", deserialize_with = "at_most::<_, 15>")]
    pub(super) tries: u8,
    /// The security state that a PIN or an external key gives.
    pub(super) state: Option<u8>,
}

impl KeyFields {
    /// The key's cipher on a card that is issued with `of_card`.
    pub(super) fn cipher_on(&self, of_card: Cipher) -> Cipher {
        match self.kind {
            // WRITE KEY has no byte for an external key's cipher, so its index tells.
            KeyType::External if (0x40..=0x7F).contains(&self.index.0) => Cipher::Sm4,
            KeyType::External => Cipher::TripleDes,
            _ => self.cipher.unwrap_or(of_card),
        }
    }

    fn check_cipher(&self) -> Result<(), &'static str> {
        let Some(cipher) = self.cipher else { return Ok(()) };
        if self.kind == KeyType::Pin {
            return Err("a PIN has no cipher");
        }
        if self.cipher_on(cipher) != cipher {
            return Err("an external key is SM4 if its index is from 40 to 7F, and 3DES otherwise");
        }
        if cipher == Cipher::Sm4 && self.value.as_ref().is_some_and(|value| value.len() != 16) {
            return Err("an SM4 key has 16 bytes");
        }
        Ok(())
    }
}

impl TryFrom<KeyFields> for KeyEntry {
    type Error = &'static str;

    fn try_from(key: KeyFields) -> Result<Self, Self::Error> {
        key.check_cipher()?;
        match (key.kind, key.master.is_some(), key.value.is_some()) {
            _ if key.state > Some(15) => Err("a state is at most 15"),
            _ if key.tries == 0 => Err("a key needs at least one try"),
            (KeyType::Pin, false, false) => Ok(Self(key)),
            (KeyType::Pin, ..) => {
                Err("a PIN has no master or value: it is given when the card is issued")
            }
            (_, master, value) if master == value => Err("a key needs either a master or a value"),
            _ => Ok(Self(key)),
        }
    }
}

#[derive(Clone, Deserialize)]
#[serde(try_from = "FileFields")]
pub(super) struct FileEntry {
    pub(super) structure: Structure,
    pub(super) fields: FileFields,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct FileFields {
    pub(super) id: FileId,
    binary: Option<u16>,
    variable: Option<u16>,
    fixed: Option<Records>,
    cyclic: Option<Records>,
    #[serde(default = "always")]
    pub(super) read: Right,
    #[serde(default = "never")]
    pub(super) write: Right,
    #[serde(default)]
    pub(super) protection: Protection,
    #[serde(default)]
    pub(super) protect_reads: bool,
    #[serde(default)]
    pub(super) data: Template,
    #[serde(default)]
    pub(super) records: Vec<Template>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(deny_unknown_fields)]
struct Records {
    records: u8,
    length: u8,
}

impl TryFrom<FileFields> for FileEntry {
    type Error = &'static str;

    fn try_from(fields: FileFields) -> Result<Self, Self::Error> {
        let structure = match (fields.binary, fields.variable, fields.fixed, fields.cyclic) {
            (Some(size), None, None, None) => Structure::Binary { size },
            (None, Some(size), None, None) => Structure::Variable { size },
            (None, None, Some(Records { records, length }), None) => {
                Structure::Fixed { records, length }
            }
            (None, None, None, Some(Records { records, length })) => {
                Structure::Cyclic { records, length }
            }
            _ => return Err("a file needs exactly one of binary, variable, fixed and cyclic"),
        };
        Ok(Self { structure, fields })
    }
}

impl Profile {
    /// The names of the built-in profiles.
    pub fn built_in_names() -> impl Iterator<Item = &'static str> {
        BUILT_IN.iter().map(|&(name, _)| name)
    }

    /// A built-in profile's TOML, to print, copy and edit.
    pub fn built_in_text(name: &str) -> Option<&'static str> {
        BUILT_IN.iter().find(|&&(known, _)| known == name).map(|&(_, text)| text)
    }

    pub fn built_in(name: &str) -> Option<Self> {
        Self::parse(Self::built_in_text(name)?).ok()
    }

    /// From the text of a TOML file.
    pub fn parse(text: &str) -> Result<Self, ProfileError> {
        #[derive(Deserialize)]
        struct Versioned {
            format: u32,
        }
        let format = from_toml::<Versioned>(text)?.format;
        if format > FORMAT {
            return Err(ProfileError::NewerFormat(format));
        }
        let mut profile: Self = from_toml(text)?;
        let uid = written_uid(text)?;
        if uid.len() > profile.chip.uid.len() {
            profile.chip.long_uid = uid;
        }
        Ok(profile)
    }

    /// One card with the applications of both. The chip and the MF are this profile's, and an
    /// application whose file identifier is taken gets the next one.
    pub fn combine(mut self, other: Self) -> Result<Self, ProfileError> {
        let clashes = |new: &Application| self.applications.iter().any(|old| old.name == new.name);
        if self.kind != other.kind || other.applications.iter().any(clashes) {
            return Err(ProfileError::CannotCombine);
        }
        for mut new in other.applications {
            while self.applications.iter().any(|old| old.id == new.id) {
                new.id = FileId(u16::from_be_bytes(new.id.0).wrapping_add(1).to_be_bytes());
            }
            self.applications.push(new);
        }
        Ok(self)
    }

    pub fn kind(&self) -> Kind {
        self.kind
    }

    pub fn issuer(&self) -> IssuerId {
        self.issuer
    }

    /// The settings for a virtual card of this profile.
    pub fn chip(&self) -> &Chip {
        &self.chip
    }

    /// With these type codes of E-Card Pass in place of its chip's.
    #[must_use]
    pub fn with_wallet_types(mut self, codes: TypeCodes) -> Self {
        self.chip.wallet_types = codes;
        self
    }
}

/// The whole of `chip.uid`, of which [`Chip::uid`] has room for four bytes. Empty if there is none.
fn written_uid(text: &str) -> Result<Vec<u8>, ProfileError> {
    #[derive(Deserialize)]
    struct Top {
        #[serde(default)]
        chip: ChipTable,
    }
    #[derive(Default, Deserialize)]
    struct ChipTable {
        #[serde(default, deserialize_with = "hex::deserialize")]
        uid: Vec<u8>,
    }
    Ok(from_toml::<Top>(text)?.chip.uid)
}

/// The error keeps the line's number and not its text, which may hold a key.
fn from_toml<T: DeserializeOwned>(text: &str) -> Result<T, ProfileError> {
    toml::from_str(text).map_err(|error| {
        let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        ProfileError::Syntax {
            line: before.matches('\n').count() + 1,
            message: text::printable(error.message()),
        }
    })
}

fn always() -> Right {
    Right::ALWAYS
}

fn never() -> Right {
    Right::NEVER
}

fn three() -> u8 {
    3
}

fn at_most<'de, D: Deserializer<'de>, const MOST: u8>(from: D) -> Result<u8, D::Error> {
    let value = Some(u8::deserialize(from)?).filter(|&value| value <= MOST);
    value.ok_or_else(|| de::Error::custom(format_args!("at most {MOST} is allowed")))
}

fn df_name<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<u8>, D::Error> {
    let name =
        Some(hex::deserialize::<_, Vec<u8>>(from)?).filter(|name| (5..=16).contains(&name.len()));
    name.ok_or_else(|| de::Error::custom("a DF name has 5 to 16 bytes"))
}

fn label<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Vec<u8>>, D::Error> {
    let label = text::to_gbk(&String::deserialize(from)?)
        .ok()
        .filter(|label| (1..=16).contains(&label.len()));
    label.map(Some).ok_or_else(|| de::Error::custom("a label has 1 to 16 bytes of GBK"))
}

fn key_value<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Zeroizing<Vec<u8>>>, D::Error> {
    // Any error from the parser could quote the value.
    let key = hex::deserialize::<_, Vec<u8>>(from)
        .ok()
        .map(Zeroizing::new)
        .filter(|key| matches!(key.len(), 8 | 16));
    key.map(Some).ok_or_else(|| de::Error::custom("a key is 8 or 16 bytes of hex, in quotes"))
}
