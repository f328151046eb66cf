//! A card type's file. Its JSON has the same fields.

use alloc::collections::BTreeMap;
use alloc::string::{String, ToString};
use alloc::{format, vec::Vec};
use core::{fmt, str::FromStr};

use pboc_core::{Explain, Hex, Lang, explained_error, hex, say, text};
use pboc_crypto::Cipher;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{CardType, Place, Selector, Template};
use crate::issuer::PurseKey;
use crate::psam::MAX_LEVELS;
use crate::secure::Mode;
use crate::{FileId, KeyIndex, KeyVersion};

const FORMAT: u32 = 1;

/// Why a text is not a card type.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CardTypeError {
    /// It is not TOML, or a value has the wrong form.
    Syntax {
        /// Counted from 1.
        line: usize,
        /// The parser's.
        message: String,
    },
    /// Only a newer version reads this `format`.
    NewerFormat(u32),
    /// It has both `aid` and `fid`.
    TwoSelectors,
    /// `aid` has more than 16 bytes, or none.
    AidLength,
    /// `serial` has more than 10 bytes or none, or names itself.
    Serial,
    /// A list of factors has more than three.
    TooManyLevels,
    /// This factor does not have 8 bytes.
    FactorLength(Template),
    /// What this place must match is not of its length.
    MatchLength(Place),
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Fields {
    format: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    aid: Option<Bytes>,
    #[serde(skip_serializing_if = "Option::is_none")]
    fid: Option<FileId>,
    serial: Option<Template>,
    diversify: Option<Vec<Template>>,
    #[serde(default)]
    secure_messaging: Mode,
    #[serde(default, rename = "match")]
    matches: BTreeMap<PlaceText, Bytes>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cipher: Option<Cipher>,
    #[serde(skip_serializing_if = "Option::is_none")]
    key_version: Option<KeyVersion>,
    #[serde(default)]
    key_index: BTreeMap<PurseKey, KeyIndex>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    keys: BTreeMap<PurseKey, KeyFields>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct KeyFields {
    #[serde(skip_serializing_if = "Option::is_none")]
    cipher: Option<Cipher>,
    #[serde(skip_serializing_if = "Option::is_none")]
    diversify: Option<Vec<Template>>,
}

#[derive(Serialize, Deserialize)]
#[serde(transparent)]
struct Bytes(#[serde(with = "hex")] Vec<u8>);

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
struct PlaceText(Place);

impl TryFrom<String> for PlaceText {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse().map(Self)
    }
}

impl From<PlaceText> for String {
    fn from(place: PlaceText) -> Self {
        place.0.to_string()
    }
}

impl TryFrom<Fields> for CardType {
    type Error = CardTypeError;

    fn try_from(fields: Fields) -> Result<Self, CardTypeError> {
        if fields.format > FORMAT {
            return Err(CardTypeError::NewerFormat(fields.format));
        }
        let usual = Self::default();
        let selector = match (fields.aid, fields.fid) {
            (Some(_), Some(_)) => return Err(CardTypeError::TwoSelectors),
            (Some(Bytes(name)), None) => Selector::Aid(name),
            (None, Some(id)) => Selector::Fid(id),
            (None, None) => usual.selector,
        };
        let mut card_type = Self {
            selector,
            serial: fields.serial.unwrap_or(usual.serial),
            diversify: fields.diversify.unwrap_or(usual.diversify),
            secure_messaging: fields.secure_messaging,
            matches: fields.matches.into_iter().map(|(place, bytes)| (place.0, bytes.0)).collect(),
            cipher: fields.cipher,
            key_version: fields.key_version,
            keys: BTreeMap::new(),
        };
        for (key, KeyFields { cipher, diversify }) in fields.keys {
            if cipher.is_some() || diversify.is_some() {
                let rule = card_type.keys.entry(key).or_default();
                (rule.cipher, rule.diversify) = (cipher, diversify);
            }
        }
        for (key, index) in fields.key_index {
            card_type.set_key_index(key, index);
        }
        card_type.check().map(|()| card_type)
    }
}

impl From<CardType> for Fields {
    fn from(card_type: CardType) -> Self {
        let always_shown =
            [PurseKey::Purchase, PurseKey::Load].map(|key| (key, card_type.key_index(key)));
        let mut key_index = BTreeMap::from(always_shown);
        let mut keys = BTreeMap::new();
        for (key, rule) in card_type.keys {
            key_index.extend(rule.index.map(|index| (key, index)));
            if rule.cipher.is_some() || rule.diversify.is_some() {
                keys.insert(key, KeyFields { cipher: rule.cipher, diversify: rule.diversify });
            }
        }
        let (aid, fid) = match card_type.selector {
            Selector::Aid(name) => (Some(Bytes(name)), None),
            Selector::Fid(id) => (None, Some(id)),
        };
        let matches = card_type.matches.into_iter();
        Self {
            format: FORMAT,
            aid,
            fid,
            serial: Some(card_type.serial),
            diversify: Some(card_type.diversify),
            secure_messaging: card_type.secure_messaging,
            matches: matches.map(|(place, bytes)| (PlaceText(place), Bytes(bytes))).collect(),
            cipher: card_type.cipher,
            key_version: card_type.key_version,
            key_index,
            keys,
        }
    }
}

impl CardType {
    /// Sets a key's index. One that it has already is not noted, so equal types compare equal.
    pub fn set_key_index(&mut self, key: PurseKey, index: KeyIndex) {
        if self.key_index(key) != index {
            self.keys.entry(key).or_default().index = Some(index);
        }
    }

    /// Fails where a file of this type would be refused.
    pub fn check(&self) -> Result<(), CardTypeError> {
        if let Selector::Aid(name) = &self.selector
            && !(1..=16).contains(&name.len())
        {
            return Err(CardTypeError::AidLength);
        }
        if !(1..=10).contains(&self.serial.length()) || self.serial.uses_serial() {
            return Err(CardTypeError::Serial);
        }
        let own = self.keys.values().filter_map(|rule| rule.diversify.as_ref());
        for levels in own.chain([&self.diversify]) {
            if levels.len() > MAX_LEVELS {
                return Err(CardTypeError::TooManyLevels);
            }
            if let Some(wrong) = levels.iter().find(|factor| factor.length() != 8) {
                return Err(CardTypeError::FactorLength(wrong.clone()));
            }
        }
        match self.matches.iter().find(|(place, bytes)| bytes.len() != usize::from(place.length)) {
            Some((&place, _)) => Err(CardTypeError::MatchLength(place)),
            None => Ok(()),
        }
    }
}

impl FromStr for CardType {
    type Err = CardTypeError;

    fn from_str(text: &str) -> Result<Self, CardTypeError> {
        #[derive(Deserialize)]
        struct Versioned {
            format: u32,
        }
        // A newer format may have fields that this one refuses.
        match from_toml::<Versioned>(text)?.format {
            ..=FORMAT => from_toml::<Fields>(text)?.try_into(),
            newer => Err(CardTypeError::NewerFormat(newer)),
        }
    }
}

fn from_toml<T: DeserializeOwned>(source: &str) -> Result<T, CardTypeError> {
    toml::from_str(source).map_err(|error| {
        let before = error.span().and_then(|span| source.get(..span.start)).unwrap_or_default();
        let line = before.matches('\n').count() + 1;
        CardTypeError::Syntax { line, message: text::printable(error.message()) }
    })
}

impl fmt::Display for CardType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Fields { key_index, keys, .. } = self.clone().into();
        writeln!(f, "format = {FORMAT}")?;
        match &self.selector {
            Selector::Aid(name) => writeln!(f, "aid = \"{}\"", Hex(name))?,
            Selector::Fid(id) => writeln!(f, "fid = \"{id}\"")?,
        }
        writeln!(f, "serial = \"{}\"", self.serial)?;
        write_key(f, Some(&self.diversify), self.cipher)?;
        if let Some(version) = self.key_version {
            writeln!(f, "key_version = \"{version}\"")?;
        }
        writeln!(f, "secure_messaging = \"{}\"", self.secure_messaging.name())?;
        let pair =
            |(place, bytes): (&Place, &Vec<u8>)| format!(" \"{place}\" = \"{}\" ", Hex(bytes));
        let pairs: Vec<String> = self.matches.iter().map(pair).collect();
        writeln!(f, "match = {{{}}}", pairs.join(","))?;
        writeln!(f, "\n[key_index]")?;
        for (key, index) in key_index {
            writeln!(f, "{} = \"{index}\"", key.name())?;
        }
        for (key, own) in keys {
            writeln!(f, "\n[keys.{}]", key.name())?;
            write_key(f, own.diversify.as_deref(), own.cipher)?;
        }
        Ok(())
    }
}

fn write_key(
    f: &mut fmt::Formatter<'_>,
    levels: Option<&[Template]>,
    cipher: Option<Cipher>,
) -> fmt::Result {
    if let Some(levels) = levels {
        let quoted: Vec<String> = levels.iter().map(|factor| format!("\"{factor}\"")).collect();
        writeln!(f, "diversify = [{}]", quoted.join(", "))?;
    }
    cipher.map_or(Ok(()), |cipher| writeln!(f, "cipher = \"{cipher}\""))
}

impl Explain for CardTypeError {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::Syntax { line, message } => {
                say!(lang, "line {line}: {message}", "第 {line} 行：{message}")
            }
            Self::NewerFormat(format) => say!(
                lang,
                "card type format {format} needs a newer pboc",
                "卡类型格式 {format} 需要更新版本的 pboc"
            ),
            Self::TwoSelectors => {
                say!(lang, "give aid or fid, not both", "aid 和 fid 只能给出一个")
            }
            Self::AidLength => say!(lang, "aid has 1 to 16 bytes", "aid 应为 1 至 16 字节"),
            Self::Serial => say!(
                lang,
                "serial is 1 to 10 bytes of hex and of the card's files",
                "serial 应为 1 至 10 字节，由十六进制数和卡片文件中的字节组成"
            ),
            Self::TooManyLevels => say!(
                lang,
                "diversify has at most {MAX_LEVELS} factors",
                "diversify 最多有 {MAX_LEVELS} 个分散因子"
            ),
            Self::FactorLength(factor) => say!(
                lang,
                "the factor \"{factor}\" has {} bytes, and needs 8",
                "分散因子 \"{factor}\" 有 {} 字节，应为 8 字节",
                factor.length()
            ),
            Self::MatchLength(place) => say!(
                lang,
                "in match, {place} needs {} bytes of hex",
                "match 中的 {place} 应为 {} 字节的十六进制数",
                place.length
            ),
        }
    }
}

explained_error!(CardTypeError);
