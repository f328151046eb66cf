//! The application's own data elements.

use alloc::{format, string::String, string::ToString, vec::Vec};
use core::{array, fmt, str::FromStr};

use pboc_core::{Amount, Explain, Hex, Lang, bcd, byte_field, explained_error, hex, say, text};
use pboc_crypto::{Factor, Pin};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::issuer::Decline;
use crate::{Serial, TransactionType};

/// A primary account number: 12 to 19 digits. Test numbers often lack a right check digit, so it
/// is not checked.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Pan(u64);

impl Pan {
    /// From tag 5A, or from track 2, where a separator ends it.
    pub(crate) fn from_compressed(bytes: &[u8]) -> Option<Self> {
        Hex(bytes).to_string().split(['D', 'F']).next()?.parse().ok()
    }

    /// The digits, filled with F to ten bytes, as a certificate holds them.
    pub fn filled(self) -> [u8; 10] {
        hex::decode_array(&format!("{:F<20}", self.0)).unwrap_or_default()
    }

    /// The value of tag 5A.
    pub fn compressed(self) -> Vec<u8> {
        self.filled().into_iter().take_while(|&byte| byte != 0xFF).collect()
    }
}

impl FromStr for Pan {
    type Err = PanError;

    fn from_str(typed: &str) -> Result<Self, PanError> {
        let digits: String = typed.chars().map(text::narrow).filter(|c| *c != ' ').collect();
        let valid = (12..=19).contains(&digits.len()) && !digits.starts_with(['0', '+']);
        digits.parse().ok().filter(|_| valid).map(Self).ok_or(PanError)
    }
}

impl TryFrom<String> for Pan {
    type Error = PanError;

    fn try_from(digits: String) -> Result<Self, PanError> {
        digits.parse()
    }
}

impl From<Pan> for String {
    fn from(pan: Pan) -> Self {
        pan.to_string()
    }
}

impl fmt::Display for Pan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Debug for Pan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Pan(..{:04})", self.0 % 10_000)
    }
}

/// The text is not a card number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PanError;

impl Explain for PanError {
    fn explain(&self, lang: Lang) -> String {
        say!(
            lang,
            "a bank card's number has 12 to 19 digits, and does not begin with 0",
            "银行卡卡号应为 12 至 19 位数字，且不以 0 开头"
        )
    }
}

explained_error!(PanError);

/// What names one card, and diversifies its keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct CardNumber {
    pub pan: Pan,
    /// The PAN sequence number, 0 to 99. A card without one counts as 0.
    pub psn: u8,
}

impl CardNumber {
    /// The rightmost 20 digits of the PAN and its sequence number. Journals, the register of cards
    /// and the hotlist know a bank card by this.
    pub fn serial(self) -> Serial {
        let [a, b, c, d, e, f, g, h, i] =
            bcd::encode(self.pan.0 % 10u64.pow(18)).unwrap_or_default();
        let [psn] = bcd::encode((self.psn % 100).into()).unwrap_or_default();
        Serial([a, b, c, d, e, f, g, h, i, psn])
    }

    /// The serial numbers that put it on a hotlist: its own, or its bare PAN.
    pub fn listed_as(self) -> [Serial; 2] {
        [self.serial(), Serial(bcd::encode(self.pan.0).unwrap_or_default())]
    }

    /// The rightmost 16 digits of the PAN and its sequence number.
    pub fn factor(self) -> Factor {
        self.serial().factor()
    }
}

byte_field! {
    /// An ARQC, a TC, an AAC or an ARPC.
    pub struct Cryptogram([u8; 8]);
}

/// What a cryptogram stands for, from the most cautious answer to the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CryptogramType {
    /// Declined.
    Aac = 0x00,
    /// Ask the issuer.
    Arqc = 0x80,
    /// Approved.
    Tc = 0x40,
}

impl CryptogramType {
    /// From the top two bits.
    pub(super) fn of_bits(byte: u8) -> Option<Self> {
        [Self::Aac, Self::Arqc, Self::Tc].into_iter().find(|&kind| kind as u8 == byte & 0xC0)
    }
}

/// The transaction types of tag 9C.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Transaction {
    Purchase = 0x00,
    /// Holds money in the main account for a purchase to come. Only POS terminals ask for it.
    PreAuthorisation = 0x03,
    /// Cash paid into the main account.
    Deposit = 0x21,
    /// An enquiry of the main account.
    Balance = 0x31,
    /// From the main account to electronic cash.
    Load = 0x60,
    /// From cash at the terminal to electronic cash.
    CashLoad = 0x63,
}

impl Transaction {
    pub const fn code(self) -> TransactionType {
        TransactionType(self as u8)
    }

    pub fn from_code(code: TransactionType) -> Option<Self> {
        let all = [
            Self::Purchase,
            Self::PreAuthorisation,
            Self::Deposit,
            Self::Balance,
            Self::Load,
            Self::CashLoad,
        ];
        all.into_iter().find(|kind| kind.code() == code)
    }

    /// Whether the money moves only when the card runs the issuer's script.
    pub const fn is_load(self) -> bool {
        matches!(self, Self::Load | Self::CashLoad)
    }
}

/// An authorisation response code: two characters, in tag 8A and in field 39.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct ResponseCode(pub [u8; 2]);

pboc_core::wire_as!(ResponseCode, [u8; 2], |code| code.0, ResponseCode);

impl ResponseCode {
    pub const APPROVED: Self = Self(*b"00");
    /// The terminal's own codes, for when it could not reach the issuer.
    pub const UNREACHABLE_APPROVED: Self = Self(*b"Y3");
    pub const UNREACHABLE_DECLINED: Self = Self(*b"Z3");
    /// The terminal's own code for when it declines without trying the issuer.
    pub const DECLINED_OFFLINE: Self = Self(*b"Z1");

    /// The code of ISO 8583 for a refusal.
    pub fn of(decline: Decline) -> Self {
        Self(*match decline {
            Decline::UnknownCard => b"14",
            Decline::Malformed => b"30",
            Decline::NotSupported => b"40",
            Decline::Hotlisted => b"41",
            Decline::InsufficientFunds => b"51",
            Decline::Expired => b"54",
            Decline::WrongPin => b"55",
            Decline::Forbidden => b"58",
            Decline::OverCeiling => b"61",
            Decline::PinBlocked => b"75",
            Decline::Replayed => b"94",
            _ => b"05",
        })
    }

    /// Whether the issuer approved.
    pub fn approves(self) -> bool {
        matches!(&self.0, b"00" | b"10" | b"11")
    }
}

impl TryFrom<String> for ResponseCode {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.as_bytes().try_into().map(Self).map_err(|_| "a response code has two characters")
    }
}

impl From<ResponseCode> for String {
    fn from(code: ResponseCode) -> Self {
        text::printable(&Self::from_utf8_lossy(&code.0))
    }
}

impl fmt::Display for ResponseCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&String::from(*self))
    }
}

impl fmt::Debug for ResponseCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// An amount as twelve digits.
pub fn amount_digits(amount: Amount) -> [u8; 6] {
    bcd::encode(amount.fen().into()).unwrap_or_default()
}

/// `None` unless the bytes are digits that fit an [`Amount`].
pub fn amount_of(digits: &[u8]) -> Option<Amount> {
    bcd::decode(digits)?.try_into().ok().map(Amount::from_fen)
}

/// A PIN block of ISO 9564: format 0 with a PAN, or else format 2, which VERIFY takes.
pub fn pin_block(pin: &Pin, pan: Option<Pan>) -> Zeroizing<[u8; 8]> {
    let (digits, (control, mask)) = (pin.packed(), block_format(pan));
    Zeroizing::new(array::from_fn(|i| match i {
        0 => control | pin.expose().len() as u8,
        _ => digits.get(i - 1).unwrap_or(&0xFF) ^ mask[i],
    }))
}

/// The PIN in a block that [`pin_block`] would make.
pub fn pin_of_block(block: &[u8], pan: Option<Pan>) -> Option<Pin> {
    let (block, (_, mask)) = (<&[u8; 8]>::try_from(block).ok()?, block_format(pan));
    let clear = Zeroizing::new(array::from_fn::<u8, 8, _>(|i| block[i] ^ mask[i]));
    let mut text = Zeroizing::new(String::with_capacity(14));
    fmt::write(&mut *text, format_args!("{}", Hex(&clear[1..]))).ok()?;
    let pin = text.trim_end_matches('F').parse().ok()?;
    (*pin_block(&pin, pan) == *block).then_some(pin)
}

/// The control digit, and the twelve digits before the PAN's check digit.
fn block_format(pan: Option<Pan>) -> (u8, [u8; 8]) {
    let mask = pan.and_then(|pan| bcd::encode(pan.0 / 10 % 10u64.pow(12)));
    mask.map_or((0x20, [0; 8]), |mask| (0x00, mask))
}
