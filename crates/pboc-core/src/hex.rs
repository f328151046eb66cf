//! Bytes as hex: written in upper case, read as people type and paste it.

use alloc::{string::String, vec::Vec};
use core::fmt;

use serde::{Deserializer, Serializer, de};

use crate::{Explain, Lang, explained_error, say, text};

/// Displays bytes as upper-case hex with no spaces.
#[derive(Clone, Copy)]
pub struct Hex<'a>(pub &'a [u8]);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02X}"))
    }
}

impl fmt::Debug for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// Why a text is not the hex that was wanted. It never holds the digits, which may be a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum HexError {
    /// `position` counts characters from 1.
    NotADigit {
        position: usize,
        found: char,
    },
    /// The group of digits that ends at `position` stops in the middle of a byte.
    HalfByte {
        position: usize,
    },
    WrongLength {
        expected: usize,
        found: usize,
    },
}

impl Explain for HexError {
    fn explain(&self, lang: Lang) -> String {
        match *self {
            Self::NotADigit { position, found } => say!(
                lang,
                "character {position}, {found:?}, is not a hex digit",
                "第 {position} 个字符 {found:?} 不是十六进制数字"
            ),
            Self::HalfByte { position } => say!(
                lang,
                "an odd number of hex digits ends at character {position}",
                "到第 {position} 个字符为止的十六进制数字个数为奇数"
            ),
            Self::WrongLength { expected, found } => say!(
                lang,
                "{expected} bytes of hex are needed, not {found}",
                "需要 {expected} 字节的十六进制数，而不是 {found} 字节"
            ),
        }
    }
}

explained_error!(HexError);

/// Reads hex in any case, with or without spaces, colons, commas or `0x`.
///
/// A separator may not split a byte, since a lost digit would shift all that follows.
/// After `0x` one digit is a byte, as in C.
pub fn decode(text: &str) -> Result<Vec<u8>, HexError> {
    let mut bytes = Vec::with_capacity(text.len() / 2);
    let mut high = None;
    let mut prefixed_at = None;
    for (index, found) in text.chars().map(text::narrow).chain([' ']).enumerate() {
        match (found.to_digit(16), high.take()) {
            (Some(digit), None) => high = Some(digit as u8),
            (Some(digit), Some(high)) => bytes.push(high << 4 | digit as u8),
            (None, Some(0)) if matches!(found, 'x' | 'X') => prefixed_at = Some(index),
            (None, _) if !(found.is_whitespace() || matches!(found, ':' | ',' | '\u{FEFF}')) => {
                return Err(HexError::NotADigit { position: index + 1, found });
            }
            (None, Some(digit)) if prefixed_at.is_some_and(|at| at + 2 == index) => {
                bytes.push(digit);
            }
            (None, Some(_)) => return Err(HexError::HalfByte { position: index }),
            (None, None) => {}
        }
    }
    Ok(bytes)
}

/// Reads exactly `N` bytes of hex, as [`decode`] does.
pub fn decode_array<const N: usize>(text: &str) -> Result<[u8; N], HexError> {
    let bytes = zeroize::Zeroizing::new(decode(text)?);
    bytes.as_array().copied().ok_or(HexError::WrongLength { expected: N, found: bytes.len() })
}

/// For `#[serde(with = "hex")]`: hex in text formats, plain bytes in binary ones.
pub fn serialize<S: Serializer>(bytes: &impl AsRef<[u8]>, to: S) -> Result<S::Ok, S::Error> {
    if to.is_human_readable() {
        to.collect_str(&Hex(bytes.as_ref()))
    } else {
        to.serialize_bytes(bytes.as_ref())
    }
}

/// For `#[serde(with = "hex")]` on a `Vec<u8>` or an array.
pub fn deserialize<'de, D, T>(from: D) -> Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: TryFrom<Vec<u8>>,
{
    let bytes = if from.is_human_readable() {
        from.deserialize_str(BytesVisitor)?
    } else {
        from.deserialize_byte_buf(BytesVisitor)?
    };
    let found = bytes.len();
    // Only an array can refuse, and its size is its length.
    let expected = size_of::<T>();
    T::try_from(bytes).map_err(|_| de::Error::custom(HexError::WrongLength { expected, found }))
}

struct BytesVisitor;

impl de::Visitor<'_> for BytesVisitor {
    type Value = Vec<u8>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("hex in quotes")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Vec<u8>, E> {
        decode(text).map_err(E::custom)
    }

    fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<Vec<u8>, E> {
        Ok(bytes.to_vec())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_bytes() {
        for text in [
            "00a40f",
            "00 A4 0F",
            "00:a4:0f",
            "00,A4,0F, ",
            "0x00A40F",
            "0x0, 0xA4, 0Xf",
            "00,A4:0F",
        ] {
            assert_eq!(decode(text), Ok(vec![0x00, 0xA4, 0x0F]), "{text}");
        }
    }

    #[test]
    fn errors_name_the_place() {
        assert_eq!(decode("00 G4"), Err(HexError::NotADigit { position: 4, found: 'G' }));
        assert_eq!(decode("00 A 04 0"), Err(HexError::HalfByte { position: 4 }));
        assert_eq!(decode("0x123"), Err(HexError::HalfByte { position: 5 }));
        assert_eq!(decode_array::<2>("01"), Err(HexError::WrongLength { expected: 2, found: 1 }));
    }
}
