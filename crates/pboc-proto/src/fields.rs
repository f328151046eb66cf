//! The data elements that several applications share.

use core::fmt;

use pboc_core::{Amount, bcd, byte_field, hex_text, wire_as};
use pboc_crypto::{Cipher, Factor};
use serde::{Deserialize, Serialize};

byte_field! {
    /// The application serial number: 20 digits.
    pub struct Serial([u8; 10]);
    /// The issuer identifier of file 15.
    pub struct IssuerId([u8; 8]);
    /// The terminal number, which a PSAM holds in its file 16.
    pub struct TerminalId([u8; 6]);
    /// The random number that a card gives for one transaction.
    pub struct CardRandom([u8; 4]);
    /// A two-byte file identifier.
    pub struct FileId([u8; 2]);
}

impl Serial {
    /// From up to 20 digits, filled with zeros on the left.
    pub fn from_digits(digits: &str) -> Option<Self> {
        bcd::from_digits(digits).map(Self)
    }

    /// The last eight bytes, which diversify the card's keys. No MAC covers the first two.
    pub fn factor(self) -> Factor {
        let [_, _, factor @ ..] = self.0;
        Factor(factor)
    }
}

impl TerminalId {
    /// From up to 12 digits, filled with zeros on the left.
    pub fn from_digits(digits: &str) -> Option<Self> {
        bcd::from_digits(digits).map(Self)
    }
}

impl FileId {
    /// The master file.
    pub const MF: Self = Self([0x3F, 0x00]);

    /// The short identifier of an elementary file: the low five bits, as in FMCOS.
    pub const fn sfi(self) -> Sfi {
        Sfi(self.0[1] & 0x1F)
    }
}

macro_rules! coded_bytes {
    ($($(#[$meta:meta])* pub struct $name:ident;)+) => {$(
        $(#[$meta])*
        #[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub u8);

        wire_as!($name, u8, |code| code.0, $name);
        hex_text!($name, 1);
    )+};
}

coded_bytes! {
    /// Which of a card's keys of one kind to use.
    pub struct KeyIndex;
    /// Which generation of the master key a card's key comes from.
    pub struct KeyVersion;
    /// A key's algorithm identifier.
    pub struct Algorithm;
    /// The transaction type identifier in MACs, logs and records.
    pub struct TransactionType;
    /// A short file identifier, 01 to 1E.
    pub struct Sfi;
}

impl Algorithm {
    pub const fn of(cipher: Cipher) -> Self {
        match cipher {
            Cipher::TripleDes => Self(0x00),
            Cipher::Sm4 => Self(0x04),
        }
    }

    /// 04 is SM4. Real cards give 00 or 01 for DES and 3DES alike, and go by the key's length.
    pub const fn cipher(self) -> Cipher {
        match self.0 {
            0x04 => Cipher::Sm4,
            _ => Cipher::TripleDes,
        }
    }
}

/// A card's online or offline transaction counter.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(transparent)]
pub struct Counter(pub u16);

impl Counter {
    /// `None` at the maximum: a counter never wraps, or session keys would repeat.
    pub fn next(self) -> Option<Self> {
        self.0.checked_add(1).map(Self)
    }
}

/// The transaction counter that a PSAM keeps for its terminal.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(transparent)]
pub struct TerminalCounter(pub u32);

/// An overdraw limit: three bytes of fen.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(try_from = "Amount", into = "Amount")]
pub struct Limit([u8; 3]);

impl Limit {
    pub const ZERO: Self = Self([0; 3]);
    pub const MAX: Self = Self([0xFF; 3]);

    /// `None` above [`Limit::MAX`].
    pub fn new(amount: Amount) -> Option<Self> {
        let [high, low @ ..] = amount.fen().to_be_bytes();
        (high == 0).then_some(Self(low))
    }

    pub const fn amount(self) -> Amount {
        let [high, middle, low] = self.0;
        Amount::from_fen(u32::from_be_bytes([0, high, middle, low]))
    }
}

impl TryFrom<Amount> for Limit {
    type Error = &'static str;

    fn try_from(amount: Amount) -> Result<Self, Self::Error> {
        Self::new(amount).ok_or("an overdraw limit is at most 167772.15")
    }
}

impl From<Limit> for Amount {
    fn from(limit: Limit) -> Self {
        limit.amount()
    }
}

wire_as!(Counter, u16, |counter| counter.0, Counter);
wire_as!(TerminalCounter, u32, |counter| counter.0, TerminalCounter);
wire_as!(Limit, [u8; 3], |limit| limit.0, Limit);

impl fmt::Display for Counter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Display for TerminalCounter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
