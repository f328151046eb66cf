//! Data object lists (EMV Book 3, 5.4): tags and lengths, by which a card asks for bare values.

use alloc::vec::Vec;

use crate::tlv::{Object, Tag, TlvError};

/// How a value is cut or filled to the length that a list asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fit {
    /// A number keeps its right end, and gains leading zeros.
    Numeric,
    /// Compressed digits keep their left end, and gain FF.
    Compressed,
    /// Anything else keeps its left end, and gains zeros.
    Other,
}

/// A data object list. A tag may occur more than once.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Dol(Vec<(Tag, usize)>);

impl Dol {
    /// Passes over 00 filler between entries.
    pub fn parse(mut bytes: &[u8]) -> Result<Self, TlvError> {
        let mut entries = Vec::new();
        while let Some(start) = bytes.iter().position(|&byte| byte != 0x00) {
            let (tag, rest) = Tag::split(&bytes[start..])?;
            let (&length, rest) = rest.split_first().ok_or(TlvError::Cut(tag))?;
            entries.push((tag, length.into()));
            bytes = rest;
        }
        Ok(Self(entries))
    }

    /// Each tag with its length.
    pub fn entries(&self) -> &[(Tag, usize)] {
        &self.0
    }

    /// The values, one after another. A template, or one that `value` lacks, becomes zeros.
    pub fn fill<'a>(&self, value: impl Fn(Tag) -> Option<(&'a [u8], Fit)>) -> Vec<u8> {
        let mut out = Vec::new();
        for &(tag, length) in &self.0 {
            let (value, fit) =
                value(tag).filter(|_| !tag.is_template()).unwrap_or((&[], Fit::Other));
            let (kept, end) = (value.len().min(length), out.len() + length);
            if fit == Fit::Numeric {
                out.resize(end - kept, 0x00);
                out.extend_from_slice(&value[value.len() - kept..]);
            } else {
                out.extend_from_slice(&value[..kept]);
                out.resize(end, if fit == Fit::Compressed { 0xFF } else { 0x00 });
            }
        }
        out
    }

    /// The objects in data that was filled from this list. `None` if its length is wrong.
    pub fn split<'a>(&self, mut data: &'a [u8]) -> Option<Vec<Object<'a>>> {
        let take = |&(tag, length)| Some(Object { tag, value: data.split_off(..length)? });
        let objects = self.0.iter().map(take).collect::<Option<_>>()?;
        data.is_empty().then_some(objects)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Hex, hex};

    #[test]
    fn values_are_cut_and_filled_by_their_format() {
        let list = "9F0203 9F0201 00 5A03 5A01 9F3703 DF810102 7001 9F0300";
        let dol = Dol::parse(&hex::decode(list).unwrap()).unwrap();
        let data = dol.fill(|tag| match tag.0 {
            0x9F02 => Some((&[0x12, 0x34][..], Fit::Numeric)),
            0x5A => Some((&[0x62, 0x1F], Fit::Compressed)),
            0x9F37 | 0x70 => Some((&[0xAB], Fit::Other)),
            _ => None,
        });
        assert_eq!(Hex(&data).to_string(), "00123434621FFF62AB0000000000");
        assert_eq!(dol.split(&data).unwrap()[2].value, [0x62, 0x1F, 0xFF]);
        assert_eq!(dol.split(&data[1..]), None);
        assert_eq!(Dol::parse(&[0x9F, 0x02]), Err(TlvError::Cut(Tag(0x9F02))));
    }
}
