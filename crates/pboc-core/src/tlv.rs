//! BER-TLV as payment cards use it: tags of up to four bytes, and 00 filler between objects.

use alloc::{string::String, vec::Vec};
use core::fmt;

use crate::{Explain, Lang, explained_error, say};

/// How deep [`find`] looks into templates.
pub const MAX_DEPTH: usize = 16;

/// A tag, with its bytes as a big-endian number: `Tag(0x9F0C)`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tag(pub u32);

impl Tag {
    /// Splits a tag from the front of `bytes`.
    pub(crate) fn split(bytes: &[u8]) -> Result<(Self, &[u8]), TlvError> {
        let (&first, mut rest) = bytes.split_first().ok_or(TlvError::BadTag)?;
        let mut tag = u32::from(first);
        let mut more = first & 0x1F == 0x1F;
        while more {
            let (&next, tail) = rest.split_first().ok_or(TlvError::BadTag)?;
            tag = tag.checked_mul(0x100).ok_or(TlvError::BadTag)? | u32::from(next);
            more = next & 0x80 != 0;
            rest = tail;
        }
        Ok((Self(tag), rest))
    }

    /// The tag's bytes, first to last.
    pub fn bytes(self) -> impl Iterator<Item = u8> {
        self.0.to_be_bytes().into_iter().skip((self.0.leading_zeros() as usize / 8).min(3))
    }

    /// Whether the value is itself a list of objects.
    pub fn is_template(self) -> bool {
        self.bytes().next().is_some_and(|first| first & 0x20 != 0)
    }
}

impl fmt::Display for Tag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.bytes().try_for_each(|byte| write!(f, "{byte:02X}"))
    }
}

impl fmt::Debug for Tag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// One data object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Object<'a> {
    pub tag: Tag,
    pub value: &'a [u8],
}

/// The objects at the top level of `bytes`. An error is the last item.
pub fn objects(mut bytes: &[u8]) -> impl Iterator<Item = Result<Object<'_>, TlvError>> {
    core::iter::from_fn(move || {
        let start = bytes.iter().position(|&byte| byte != 0x00)?;
        let parsed = split_object(&bytes[start..]);
        bytes = parsed.map_or(&[], |(_, rest)| rest);
        Some(parsed.map(|(object, _)| object))
    })
}

fn split_object(bytes: &[u8]) -> Result<(Object<'_>, &[u8]), TlvError> {
    let (tag, rest) = Tag::split(bytes)?;
    let (length, rest) = match *rest {
        [length @ ..=0x7F, ref rest @ ..] | [0x81, length, ref rest @ ..] => (length.into(), rest),
        [0x82, high, low, ref rest @ ..] => (u16::from_be_bytes([high, low]).into(), rest),
        [] | [0x81 | 0x82, ..] => return Err(TlvError::Cut(tag)),
        _ => return Err(TlvError::BadLength(tag)),
    };
    let (value, rest) = rest.split_at_checked(length).ok_or(TlvError::Cut(tag))?;
    Ok((Object { tag, value }, rest))
}

/// The value of the first object with this tag, inside templates too.
pub fn find(bytes: &[u8], tag: Tag) -> Result<Option<&[u8]>, TlvError> {
    find_within(bytes, tag, MAX_DEPTH)
}

fn find_within(bytes: &[u8], tag: Tag, depth: usize) -> Result<Option<&[u8]>, TlvError> {
    let depth = depth.checked_sub(1).ok_or(TlvError::TooDeep)?;
    for object in objects(bytes) {
        let object = object?;
        if object.tag == tag {
            return Ok(Some(object.value));
        }
        if object.tag.is_template()
            && let Some(value) = find_within(object.value, tag, depth)?
        {
            return Ok(Some(value));
        }
    }
    Ok(None)
}

/// Appends one object, with the shortest form of its length.
pub fn put(out: &mut Vec<u8>, tag: Tag, value: &[u8]) {
    out.extend(tag.bytes());
    let length = value.len().to_be_bytes();
    let significant = &length[(value.len().leading_zeros() as usize / 8).min(length.len() - 1)..];
    if value.len() >= 0x80 {
        out.push(0x80 | significant.len() as u8);
    }
    out.extend_from_slice(significant);
    out.extend_from_slice(value);
}

/// One object on its own.
pub fn encode(tag: Tag, value: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(value.len() + 8);
    put(&mut out, tag, value);
    out
}

/// Why bytes are not TLV.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TlvError {
    /// A tag is cut off, or longer than four bytes.
    BadTag,
    /// A length is indefinite, or takes more than two bytes.
    BadLength(Tag),
    /// The data ends inside this object.
    Cut(Tag),
    /// Templates nest deeper than [`MAX_DEPTH`].
    TooDeep,
}

impl Explain for TlvError {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::BadTag => {
                say!(lang, "a tag is cut off or longer than four bytes", "标签不完整或超过四字节")
            }
            Self::BadLength(tag) => say!(
                lang,
                "the length of object {tag} is not one of 0 to 65535",
                "数据对象 {tag} 的长度不在 0 至 65535 之间"
            ),
            Self::Cut(tag) => {
                say!(lang, "the data ends inside object {tag}", "数据在对象 {tag} 的中间结束")
            }
            Self::TooDeep => say!(
                lang,
                "templates nest more than {MAX_DEPTH} deep",
                "模板嵌套超过 {MAX_DEPTH} 层"
            ),
        }
    }
}

explained_error!(TlvError);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hex::decode;

    #[test]
    fn a_real_directory_fci_is_searched_and_rebuilt() {
        // A BCTC test card's PSE, published in lichengqian/pboc3.
        let fci = decode("6F15840E315041592E5359532E4444463031A503880101").unwrap();
        assert_eq!(find(&fci, Tag(0x88)), Ok(Some(&[1][..])));
        assert_eq!(find(&fci, Tag(0x50)), Ok(None));
        let inner = [encode(Tag(0x84), b"1PAY.SYS.DDF01"), encode(Tag(0xA5), &[0x88, 1, 1])];
        assert_eq!(encode(Tag(0x6F), &inner.concat()), fci);
    }

    #[test]
    fn filler_long_tags_and_empty_values_are_read() {
        let bytes = decode("00 DF8101 01 AA 0000 9F48 00 00").unwrap();
        let found: Vec<_> = objects(&bytes).map(|object| object.unwrap()).collect();
        assert_eq!(
            found,
            [
                Object { tag: Tag(0xDF8101), value: &[0xAA] },
                Object { tag: Tag(0x9F48), value: &[] }
            ]
        );
    }

    #[test]
    fn lengths_take_their_shortest_form() {
        assert_eq!(encode(Tag(0x90), &[]), [0x90, 0x00]);
        assert_eq!(encode(Tag(0x90), &[0; 128])[..3], [0x90, 0x81, 0x80]);
        assert_eq!(encode(Tag(0x90), &[0; 256])[..4], [0x90, 0x82, 0x01, 0x00]);
    }

    #[test]
    fn damage_is_named() {
        let error = |text| find(&decode(text).unwrap(), Tag(0x50)).unwrap_err();
        assert_eq!(error("9F0206 0000"), TlvError::Cut(Tag(0x9F02)));
        assert_eq!(error("5A84FFFFFFFF"), TlvError::BadLength(Tag(0x5A)));
        assert_eq!(error("9FFFFFFFFF01"), TlvError::BadTag);
        let deep = (0..MAX_DEPTH).fold(vec![], |inner, _| encode(Tag(0x70), &inner));
        assert_eq!(find(&deep, Tag(0x50)), Err(TlvError::TooDeep));
    }
}
