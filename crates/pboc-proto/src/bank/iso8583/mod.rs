//! ISO 8583 as UnionPay's POS terminals speak it: a TPDU, a header, and fields in BCD.

mod fields;

use alloc::collections::BTreeMap;
use alloc::{format, string::String, vec::Vec};
use core::fmt;

pub use fields::{Coding, FieldSpec, Prefix};
use pboc_core::wire::Wire;
use pboc_core::{Explain, Hex, Lang, bcd, explained_error, hex, say};
use pboc_crypto::{Key, secrets_equal};

/// The field with the MAC.
pub const MAC: u8 = 64;
/// An odd number of digits is followed by a 0, except in this field, where the 0 comes first.
const CARD_SEQUENCE: u8 = 23;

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
            message.fields.insert(field, take_field(field, &mut bytes)?);
        }
        bytes.is_empty().then_some(message).ok_or(MessageError::TooLong)
    }

    /// Without the frame's length.
    pub fn encode(&self) -> Result<Vec<u8>, MessageError> {
        let Self { tpdu, header, kind, .. } = *self;
        let bitmap = self.fields.keys().fold(0, |bitmap, &field| bitmap | bit(field));
        let mut bytes = Head { tpdu, header, kind, bitmap: bitmap.to_be_bytes() }.to_wire();
        for (&field, value) in &self.fields {
            bytes.extend(put_field(field, value)?);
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

fn coding(field: u8) -> Result<Coding, MessageError> {
    match FieldSpec::of(field) {
        Some(spec) if spec.is_in_pos_messages => Ok(spec.coding()),
        _ => Err(MessageError::Unknown(field)),
    }
}

fn take_field(field: u8, bytes: &mut &[u8]) -> Result<Vec<u8>, MessageError> {
    let value = match coding(field)? {
        Coding::Digits(count) if field == CARD_SEQUENCE => {
            take(Coding::Digits(count + 1), bytes).map(|mut digits| digits.split_off(1))
        }
        coding => take(coding, bytes),
    };
    value.ok_or(MessageError::Bad(field))
}

fn put_field(field: u8, value: &[u8]) -> Result<Vec<u8>, MessageError> {
    let bytes = match coding(field)? {
        Coding::Digits(count) if field == CARD_SEQUENCE => {
            put(Coding::Digits(count + 1), &[b"0", value].concat())
        }
        coding => put(coding, value),
    };
    bytes.ok_or(MessageError::Bad(field))
}

fn take(coding: Coding, bytes: &mut &[u8]) -> Option<Vec<u8>> {
    let mut length =
        |prefix: Prefix| usize::try_from(bcd::decode(bytes.split_off(..prefix.bcd_len())?)?).ok();
    let (count, is_digits) = match coding {
        Coding::Digits(count) => (count, true),
        Coding::Bytes(count) => (count, false),
        Coding::SomeDigits(prefix) => (length(prefix)?, true),
        Coding::SomeBytes(prefix) => (length(prefix)?, false),
    };
    if !is_digits {
        return bytes.split_off(..count).map(Vec::from);
    }
    let mut digits = format!("{}", Hex(bytes.split_off(..count.div_ceil(2))?)).into_bytes();
    digits.truncate(count);
    Some(digits)
}

fn put(coding: Coding, value: &[u8]) -> Option<Vec<u8>> {
    let length = |prefix: Prefix| {
        let digits = bcd::encode::<2>(value.len() as u64)?;
        let (unused, used) = digits.split_at(2 - prefix.bcd_len());
        unused.iter().all(|&byte| byte == 0).then(|| used.to_vec())
    };
    let packed = || {
        let text =
            core::str::from_utf8(value).ok().filter(|_| value.iter().all(u8::is_ascii_hexdigit))?;
        hex::decode(&format!("{text:0<width$}", width = text.len().next_multiple_of(2))).ok()
    };
    match coding {
        Coding::Digits(count) => packed().filter(|_| value.len() == count),
        Coding::Bytes(count) => (value.len() == count).then(|| value.into()),
        Coding::SomeDigits(prefix) => Some([length(prefix)?, packed()?].concat()),
        Coding::SomeBytes(prefix) => Some([&length(prefix)?, value].concat()),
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
