//! A set of data objects: what a terminal knows of a transaction, or what field 55 carries.

use alloc::{string::String, vec::Vec};

use pboc_core::dol::Dol;
use pboc_core::tlv::{self, MAX_DEPTH, Object, Tag, TlvError};
use pboc_core::wire::Wire;
use pboc_core::{Amount, Explain, Lang, bcd, explained_error, hex, say};
use serde::{Deserialize, Serialize, de};

use super::tags::{self, Definition};
use super::{CardNumber, Pan, amount_of};
use crate::issuer::Decline;

/// Primitive data objects by tag, in the order in which they came. It serialises as TLV.
///
/// An empty object counts as a missing one, as EMV asks.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Objects(Vec<(Tag, Vec<u8>)>);

impl Objects {
    /// Takes every primitive object, from inside templates too. Of a repeated tag the first stays.
    pub fn parse(bytes: &[u8]) -> Result<Self, TlvError> {
        let mut objects = Self::default();
        objects.absorb(bytes).map(|_| objects)
    }

    /// Adds objects as [`Objects::parse`] does, and gives the first tag that was here already. After
    /// an error, the objects before it have been added.
    pub fn absorb(&mut self, bytes: &[u8]) -> Result<Option<Tag>, TlvError> {
        self.absorb_within(bytes, MAX_DEPTH)
    }

    fn absorb_within(&mut self, bytes: &[u8], depth: usize) -> Result<Option<Tag>, TlvError> {
        let depth = depth.checked_sub(1).ok_or(TlvError::TooDeep)?;
        let mut repeated = None;
        for object in tlv::objects(bytes) {
            let Object { tag, value } = object?;
            if tag.is_template() {
                repeated = repeated.or(self.absorb_within(value, depth)?);
            } else if self.get(tag).is_none() {
                self.set(tag, value);
            } else if !value.is_empty() {
                repeated = repeated.or(Some(tag));
            }
        }
        Ok(repeated)
    }

    /// The objects in data that was filled from `dol`. `None` if its length is wrong.
    pub fn from_dol(dol: &Dol, data: &[u8]) -> Option<Self> {
        let mut objects = Self::default();
        // Of a repeated tag, the longest has been cut least.
        for Object { tag, value } in dol.split(data)? {
            if objects.get(tag).is_none_or(|known| known.len() < value.len()) {
                objects.set(tag, value);
            }
        }
        Some(objects)
    }

    pub fn get(&self, tag: Tag) -> Option<&[u8]> {
        self.iter().find(|object| object.tag == tag).map(|object| object.value)
    }

    /// An object of a fixed length.
    pub fn read<T: Wire>(&self, tag: Tag) -> Result<T, Missing> {
        self.get(tag).and_then(T::from_wire).ok_or(Missing(tag))
    }

    pub fn amount(&self, tag: Tag) -> Result<Amount, Missing> {
        amount_of(&self.read::<[u8; 6]>(tag)?).ok_or(Missing(tag))
    }

    /// From tag 5A or else track 2, and tag 5F34.
    pub fn card_number(&self) -> Result<CardNumber, Missing> {
        let pan = self.get(tags::PAN).or(self.get(tags::TRACK2)).and_then(Pan::from_compressed);
        let psn = self.get(tags::PSN).map_or(Some(0), bcd::decode).filter(|&psn| psn < 100);
        Ok(CardNumber {
            pan: pan.ok_or(Missing(tags::PAN))?,
            psn: psn.ok_or(Missing(tags::PSN))? as u8,
        })
    }

    /// Adds or replaces an object. An empty value removes it.
    pub fn set(&mut self, tag: Tag, value: impl AsRef<[u8]>) {
        match (self.0.iter().position(|object| object.0 == tag), value.as_ref()) {
            (Some(index), []) => drop(self.0.remove(index)),
            (Some(index), value) => self.0[index].1 = value.into(),
            (None, []) => {}
            (None, value) => self.0.push((tag, value.into())),
        }
    }

    /// Adds or replaces each of the other's objects.
    pub fn update(&mut self, other: &Self) {
        other.iter().for_each(|object| self.set(object.tag, object.value));
    }

    /// Those of these tags that are here, in the order given.
    #[must_use]
    pub fn only(&self, tags: &[Tag]) -> Self {
        let mut chosen = Self::default();
        tags.iter().for_each(|&tag| chosen.set(tag, self.get(tag).unwrap_or_default()));
        chosen
    }

    pub fn iter(&self) -> impl Iterator<Item = Object<'_>> {
        self.0.iter().map(|(tag, value)| Object { tag: *tag, value })
    }

    /// The values that a data object list asks for.
    pub fn fill(&self, dol: &Dol) -> Vec<u8> {
        dol.fill(|tag| Some((self.get(tag)?, tags::fit(tag))))
    }

    /// As TLV.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.iter().for_each(|object| tlv::put(&mut out, object.tag, object.value));
        out
    }
}

impl<const N: usize> From<[(Tag, &[u8]); N]> for Objects {
    fn from(pairs: [(Tag, &[u8]); N]) -> Self {
        let mut objects = Self::default();
        pairs.into_iter().for_each(|(tag, value)| objects.set(tag, value));
        objects
    }
}

impl Serialize for Objects {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        hex::serialize(&self.encode(), to)
    }
}

impl<'de> Deserialize<'de> for Objects {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        /// Far more than any message or card holds, and little enough to search through.
        const LONGEST: usize = 4096;

        match hex::deserialize::<_, Vec<u8>>(from)? {
            bytes if bytes.len() > LONGEST => {
                Err(de::Error::custom(format_args!("data objects take at most {LONGEST} bytes")))
            }
            bytes => Self::parse(&bytes).map_err(de::Error::custom),
        }
    }
}

/// The object with this tag is missing, or has the wrong form.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Missing(pub Tag);

impl Explain for Missing {
    fn explain(&self, lang: Lang) -> String {
        let (tag, name) = (self.0, Definition::of(self.0).map_or("?", |row| row.name(lang)));
        say!(
            lang,
            "object {tag} ({name}) is missing or malformed",
            "数据对象 {tag}（{name}）缺失或格式有误"
        )
    }
}

explained_error!(Missing);

impl From<Missing> for Decline {
    fn from(_: Missing) -> Self {
        Self::Malformed
    }
}
