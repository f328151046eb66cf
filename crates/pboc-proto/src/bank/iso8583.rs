//! ISO 8583 as UnionPay's POS terminals speak it: a TPDU, a header, and fields in BCD.

use alloc::collections::BTreeMap;
use alloc::{format, string::String, vec::Vec};
use core::fmt;

use pboc_core::wire::Wire;
use pboc_core::{Explain, Hex, Lang, bcd, explained_error, hex, say};
use pboc_crypto::{Key, secrets_equal};

/// The field with the MAC.
pub const MAC: u8 = 64;

/// How a field is coded. A variable one begins with its length, in this many bytes of BCD.
#[derive(Clone, Copy)]
enum Coding {
    /// From the left, with a 0 after an odd number of them.
    Digits(usize),
    /// Field 23: three digits after a 0.
    Sequence,
    Bytes(usize),
    SomeDigits(usize),
    SomeBytes(usize),
}

fn coding(field: u8) -> Option<Coding> {
    use Coding::*;
    Some(match field {
        2 | 32 | 35 => SomeDigits(1),
        3 | 11 | 12 => Digits(6),
        4..=6 => Digits(12),
        10 => Digits(8),
        13..=15 => Digits(4),
        22 => Digits(3),
        23 => Sequence,
        25 | 26 => Digits(2),
        36 | 48 | 60 | 61 => SomeDigits(2),
        37 => Bytes(12),
        38 => Bytes(6),
        39 => Bytes(2),
        41 | 52 | MAC => Bytes(8),
        42 => Bytes(15),
        44 => SomeBytes(1),
        49 | 51 => Bytes(3),
        53 => Digits(16),
        46 | 47 | 54..=59 | 62 | 63 => SomeBytes(2),
        _ => return None,
    })
}

pboc_core::layout! {
    /// What comes before a message's fields.
    pub struct Head {
        tpdu: [u8; 5],
        header: [u8; 6],
        kind: u16,
        bitmap: [u8; 8],
    }
}

/// One message. A field of digits holds them as text, and any other its bytes.
#[derive(Clone, PartialEq, Eq)]
pub struct Message {
    /// 60, the destination, and the source.
    pub tpdu: [u8; 5],
    pub header: [u8; 6],
    /// As it reads in hex: `0x0200`.
    pub kind: u16,
    fields: BTreeMap<u8, Vec<u8>>,
}

impl Message {
    pub fn new(tpdu: [u8; 5], header: [u8; 6], kind: u16) -> Self {
        Self { tpdu, header, kind, fields: BTreeMap::new() }
    }

    /// Reads what follows a frame's two bytes of length.
    pub fn parse(mut bytes: &[u8]) -> Result<Self, MessageError> {
        let Head { tpdu, header, kind, bitmap } =
            Head::take(&mut bytes).ok_or(MessageError::TooShort)?;
        let mut message = Self::new(tpdu, header, kind);
        for field in (1..=64).filter(|field| u64::from_be_bytes(bitmap) & bit(*field) != 0) {
            let coding = coding(field).ok_or(MessageError::Unknown(field))?;
            message.fields.insert(field, take(coding, &mut bytes).ok_or(MessageError::Bad(field))?);
        }
        bytes.is_empty().then_some(message).ok_or(MessageError::TooLong)
    }

    /// Without the frame's length.
    pub fn encode(&self) -> Result<Vec<u8>, MessageError> {
        let Self { tpdu, header, kind, .. } = *self;
        let bitmap = self.fields.keys().fold(0, |bitmap, &field| bitmap | bit(field));
        let mut bytes = Head { tpdu, header, kind, bitmap: bitmap.to_be_bytes() }.to_wire();
        for (&field, value) in &self.fields {
            let coding = coding(field).ok_or(MessageError::Unknown(field))?;
            bytes.extend(put(coding, value).ok_or(MessageError::Bad(field))?);
        }
        Ok(bytes)
    }

    pub fn get(&self, field: u8) -> Option<&[u8]> {
        self.fields.get(&field).map(Vec::as_slice)
    }

    /// A field of digits or of ASCII.
    pub fn text(&self, field: u8) -> Option<&str> {
        core::str::from_utf8(self.get(field)?).ok().filter(|text| text.is_ascii())
    }

    pub fn set(&mut self, field: u8, value: impl AsRef<[u8]>) {
        self.fields.insert(field, value.as_ref().into());
    }

    /// The start of the answer: the addresses swapped, and these fields repeated.
    pub fn reply(&self, repeated: &[u8]) -> Self {
        let [id, a, b, c, d] = self.tpdu;
        let mut reply = Self::new([id, c, d, a, b], self.header, (self.kind & !0x01) | 0x10);
        reply.fields = self.fields.clone();
        reply.fields.retain(|field, _| repeated.contains(field));
        reply
    }

    /// Sets field 64.
    pub fn sign(&mut self, key: &Key) -> Result<(), MessageError> {
        self.set(MAC, [0; 8]);
        let bytes = self.encode()?;
        self.set(MAC, mac(key, covered(&bytes)));
        Ok(())
    }

    /// Whether the last eight bytes of a message, as it came, are its MAC.
    pub fn is_signed(bytes: &[u8], key: &Key) -> bool {
        bytes.last_chunk::<8>().is_some_and(|given| secrets_equal(given, &mac(key, covered(bytes))))
    }
}

/// From the message type to field 63.
fn covered(bytes: &[u8]) -> &[u8] {
    bytes.get(11..bytes.len().saturating_sub(8)).unwrap_or_default()
}

/// Field 64: the blocks of `data` XORed together, written in hex, and chained through the cipher.
pub fn mac(key: &Key, data: &[u8]) -> [u8; 8] {
    let mut folded = alloc::vec![0; key.cipher().block_len()];
    for block in data.chunks(folded.len()) {
        folded.iter_mut().zip(block).for_each(|(byte, mask)| *byte ^= mask);
    }
    let text = format!("{}", Hex(&folded));
    let (first, second) = text.as_bytes().split_at(folded.len());
    let mut chained = key.encrypt_zero_filled(first);
    chained.iter_mut().zip(second).for_each(|(byte, mask)| *byte ^= mask);
    let result = format!("{}", Hex(&key.encrypt_zero_filled(&chained)));
    result.as_bytes().first_chunk().copied().unwrap_or_default()
}

fn bit(field: u8) -> u64 {
    1u64.checked_shl(64u32.wrapping_sub(field.into())).unwrap_or(0)
}

fn take(coding: Coding, bytes: &mut &[u8]) -> Option<Vec<u8>> {
    let mut length = |width| usize::try_from(bcd::decode(bytes.split_off(..width)?)?).ok();
    let (count, is_digits) = match coding {
        Coding::Digits(count) => (count, true),
        Coding::Sequence => return Some(take(Coding::Digits(4), bytes)?.split_off(1)),
        Coding::Bytes(count) => (count, false),
        Coding::SomeDigits(width) => (length(width)?, true),
        Coding::SomeBytes(width) => (length(width)?, false),
    };
    if !is_digits {
        return bytes.split_off(..count).map(Vec::from);
    }
    let mut digits = format!("{}", Hex(bytes.split_off(..count.div_ceil(2))?)).into_bytes();
    digits.truncate(count);
    Some(digits)
}

fn put(coding: Coding, value: &[u8]) -> Option<Vec<u8>> {
    let length = |width: usize| {
        let digits = bcd::encode::<2>(value.len() as u64)?;
        let (unused, used) = digits.split_at(2 - width);
        unused.iter().all(|&byte| byte == 0).then(|| used.to_vec())
    };
    let packed = || {
        let text =
            core::str::from_utf8(value).ok().filter(|_| value.iter().all(u8::is_ascii_hexdigit))?;
        hex::decode(&format!("{text:0<width$}", width = text.len().next_multiple_of(2))).ok()
    };
    match coding {
        Coding::Digits(count) => packed().filter(|_| value.len() == count),
        Coding::Sequence => put(Coding::Digits(4), &[b"0", value].concat()),
        Coding::Bytes(count) => (value.len() == count).then(|| value.into()),
        Coding::SomeDigits(width) => Some([length(width)?, packed()?].concat()),
        Coding::SomeBytes(width) => Some([&length(width)?, value].concat()),
    }
}

/// The fields' values are left out, since they hold the card's number and its PIN block.
impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Message({:04X}, {:?})", self.kind, self.fields.keys())
    }
}

/// Why bytes are not a message, or a message has no bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MessageError {
    TooShort,
    TooLong,
    /// This dialect has no such field.
    Unknown(u8),
    /// The field is cut off, or has the wrong length or form.
    Bad(u8),
}

impl Explain for MessageError {
    fn explain(&self, lang: Lang) -> String {
        match self {
            Self::TooShort => {
                say!(lang, "the message ends before its bitmap", "报文在位图之前结束")
            }
            Self::TooLong => say!(lang, "bytes follow the last field", "最后一个域之后还有数据"),
            Self::Unknown(field) => {
                say!(lang, "POS messages have no field {field}", "POS 报文中没有第 {field} 域")
            }
            Self::Bad(field) => {
                say!(lang, "field {field} is cut off or malformed", "第 {field} 域不完整或格式有误")
            }
        }
    }
}

explained_error!(MessageError);
