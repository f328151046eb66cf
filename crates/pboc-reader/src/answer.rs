//! What a reader answers (Q/CUP 019, 7.2.3.2, Tables 13 and 32).

use alloc::vec::Vec;

use pboc_core::wire::Wire;

use crate::Status;

/// An answer's data unit.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Answer {
    pub status: Status,
    pub data: Vec<u8>,
}

impl Answer {
    /// Reads a frame's data unit. `None` if it is too short to hold a status.
    pub fn parse(mut data: &[u8]) -> Option<Self> {
        Some(Self { status: Status(u16::take(&mut data)?), data: data.to_vec() })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        [&self.status.0.to_be_bytes(), &self.data[..]].concat()
    }

    pub(crate) fn ok(data: Vec<u8>) -> Self {
        Self { status: Status::OK, data }
    }
}

impl From<Status> for Answer {
    fn from(status: Status) -> Self {
        Self { status, data: Vec::new() }
    }
}

/// The parts that a reader has: the function byte of Table 15.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Features(pub u8);

impl Features {
    pub const CONTACT: Self = Self(0x80);
    pub const CONTACTLESS: Self = Self(0x40);
    pub const SAM: Self = Self(0x20);
    pub const LEDS: Self = Self(0x08);
    pub const BUZZER: Self = Self(0x04);
    pub const DISPLAY: Self = Self(0x02);
    pub const ALL: Self = Self(0xEE);

    pub const fn has(self, part: Self) -> bool {
        self.0 & part.0 == part.0
    }

    #[must_use]
    pub const fn without(self, part: Self) -> Self {
        Self(self.0 & !part.0)
    }
}

/// The answer to [`Command::Version`](crate::Command::Version) (Tables 13 and 14).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Version {
    /// The version of the standard: 06 10.
    pub standard: [u8; 2],
    pub features: Features,
    pub acquirer: [u8; 8],
    pub maker: Vec<u8>,
}

impl Version {
    /// Reads an answer's data.
    pub fn parse(mut data: &[u8]) -> Option<Self> {
        let [high, low, features, ..] = <[u8; 8]>::take(&mut data)?;
        let acquirer = Wire::take(&mut data)?;
        let maker = take_counted(&mut data).filter(|_| data.is_empty())?;
        Some(Self { standard: [high, low], features: Features(features), acquirer, maker })
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let mut out = pboc_core::join!(self.standard, self.features.0, [0; 5], self.acquirer);
        put_counted(&self.maker, &mut out);
        out
    }
}

/// The two kinds of contactless card, with their codes in Table 32.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CardType {
    A = 0x0A,
    B = 0x0B,
}

/// What a contactless card says of itself when it is activated (Table 32).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identity {
    pub card_type: CardType,
    /// The UID of a Type A card, or the PUPI of a Type B card.
    pub uid: Vec<u8>,
    /// The ATS of a Type A card, or the ATQB of a Type B card.
    pub atr: Vec<u8>,
}

impl Identity {
    /// A Type A card whose ATS offers 256-byte frames at 106 kbit/s (ISO/IEC 14443-4, 5.2).
    pub fn type_a(uid: impl Into<Vec<u8>>) -> Self {
        Self { card_type: CardType::A, uid: uid.into(), atr: [0x05, 0x78, 0x80, 0x70, 0x02].into() }
    }

    /// A Type B card whose ATQB offers the same (ISO/IEC 14443-3, 7.9).
    pub fn type_b(pupi: [u8; 4]) -> Self {
        let atr = pboc_core::join!(0x50u8, pupi, [0; 4], [0x00, 0x81, 0x71]);
        Self { card_type: CardType::B, uid: pupi.into(), atr }
    }

    /// Reads the data of the answer to [`Command::Activate`](crate::Command::Activate).
    pub fn parse(mut data: &[u8]) -> Option<Self> {
        let code = u8::take(&mut data)?;
        let card_type = [CardType::A, CardType::B].into_iter().find(|&kind| kind as u8 == code)?;
        Some(Self { card_type, uid: take_counted(&mut data)?, atr: take_counted(&mut data)? })
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let mut out = (self.card_type as u8).to_wire();
        put_counted(&self.uid, &mut out);
        put_counted(&self.atr, &mut out);
        out
    }
}

fn take_counted(data: &mut &[u8]) -> Option<Vec<u8>> {
    let length = u8::take(data)?;
    data.split_off(..length.into()).map(<[u8]>::to_vec)
}

fn put_counted(field: &[u8], out: &mut Vec<u8>) {
    let length = u8::try_from(field.len()).unwrap_or(u8::MAX);
    out.push(length);
    out.extend_from_slice(&field[..length.into()]);
}
