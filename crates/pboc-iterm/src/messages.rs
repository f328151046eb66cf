//! The data of the terminal's commands and answers (Tables 2, D.5 and D.35 to D.59).

use alloc::{string::String, vec::Vec};
use core::{fmt, str::FromStr};

use pboc_core::tlv::{self, Tag};
use pboc_core::{Amount, DateTime, Explain, Lang, Total, bcd, explained_error, hex, say};
use pboc_proto::bank::{Objects, ScriptResult, Transaction, amount_digits, amount_of, tags};
use serde::{Deserialize, Serialize, de};

/// A transaction's result byte.
pub(crate) const APPROVED: u8 = 0x00;
pub(crate) const DECLINED: u8 = 0x01;
pub(crate) const GO_ONLINE: u8 = 0x02;

/// The first byte of the issuer's answer (Table D.36).
pub(crate) const WENT_ONLINE: u8 = 0x00;
pub(crate) const UNREACHABLE: u8 = 0x01;

/// Tables D.43 and D.51. A load's Table D.37 ends with the amount.
const REQUEST: &[Tag] = &[
    tags::TVR,
    tags::DATE,
    tags::UNPREDICTABLE,
    tags::AIP,
    tags::ATC,
    tags::CID,
    tags::CRYPTOGRAM,
    tags::IAD,
    tags::CVM_RESULTS,
    tags::SEQUENCE,
    tags::DF_NAME,
    tags::TERMINAL_VERSION,
];
/// The rest of what the ARQC covers.
const COVERED: &[Tag] =
    &[tags::TYPE, tags::CURRENCY, tags::TERMINAL_COUNTRY, tags::OTHER_AMOUNT, tags::CAPABILITIES];
/// Table D.38, before the PIN.
pub(crate) const CARDHOLDER: &[Tag] = &[tags::PAN, tags::PSN, tags::TRACK2];
/// Table D.39.
pub(crate) const COMPLETION: &[Tag] =
    &[tags::SCRIPT_RESULTS, tags::TVR, tags::ATC, tags::CID, tags::CRYPTOGRAM, tags::IAD];

/// The objects that the tables list in the answer to the start of a transaction.
pub(crate) fn listed_request(kind: Transaction, objects: &Objects) -> Objects {
    let amount: &[Tag] = if kind.is_load() { &[tags::AMOUNT] } else { &[] };
    objects.only(&[REQUEST, amount].concat())
}

/// The same, and then all else that the ARQC covers.
pub(crate) fn whole_request(kind: Transaction, objects: &Objects) -> Objects {
    let mut request = listed_request(kind, objects);
    request.update(&objects.only(&[COVERED, &[tags::AMOUNT]].concat()));
    request
}

/// The main account's balance in the 12 digits of Table D.50, which have no sign.
pub(crate) fn balance_digits(balance: Total) -> [u8; 6] {
    bcd::encode(balance.fen().clamp(0, 999_999_999_999).unsigned_abs()).unwrap_or_default()
}

pub(crate) fn balance_of(digits: &[u8; 6]) -> Option<Total> {
    bcd::decode(digits)?.try_into().ok().map(Total::from_fen)
}

/// The tags of Table D.5.
pub(crate) mod info {
    use pboc_core::tlv::Tag;

    pub(crate) const TERMINAL_DATA: Tag = Tag(1);
    pub(crate) const FIRMWARE: Tag = Tag(2);
    pub(crate) const KEY_VERSION: Tag = Tag(3);
    pub(crate) const CARD_NUMBER: Tag = Tag(4);
    pub(crate) const HAS_ADVICE: Tag = Tag(5);
    pub(crate) const MODEL: Tag = Tag(6);
    pub(crate) const INSTITUTION: Tag = Tag(7);
}

/// Table 2: the institution in 8 digits, 7 digits of its own, and 8 characters that identify the
/// terminal. It is the common name of the terminal's certificate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TerminalData([u8; 23]);

impl TerminalData {
    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Self, TerminalDataError> {
        let bytes: [u8; 23] = bytes.try_into().map_err(|_| TerminalDataError)?;
        let is_valid = bytes[..15].iter().all(u8::is_ascii_digit)
            && bytes[15..].iter().all(u8::is_ascii_graphic);
        is_valid.then_some(Self(bytes)).ok_or(TerminalDataError)
    }

    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default()
    }

    pub(crate) fn institution(&self) -> &[u8] {
        &self.0[..8]
    }
}

impl FromStr for TerminalData {
    type Err = TerminalDataError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::from_bytes(text.as_bytes())
    }
}

impl fmt::Display for TerminalData {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl Serialize for TerminalData {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(self.as_str())
    }
}

impl<'de> Deserialize<'de> for TerminalData {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        String::deserialize(from)?.parse().map_err(de::Error::custom)
    }
}

/// The text is not [`TerminalData`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TerminalDataError;

impl Explain for TerminalDataError {
    fn explain(&self, lang: Lang) -> String {
        say!(
            lang,
            "terminal data is 15 digits, then 8 letters, digits or signs",
            "终端数据应为 15 位数字，后接 8 位字母、数字或符号"
        )
    }
}

explained_error!(TerminalDataError);

/// How the centre starts a transaction (Table D.35). A reversal repeats it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Terms {
    #[serde(rename = "amount_fen")]
    pub(crate) amount: Amount,
    pub(crate) at: DateTime,
    /// The centre's own, which the terminal does not read. Ours sends none.
    #[serde(with = "hex")]
    pub(crate) other: Vec<u8>,
}

impl Terms {
    const FIXED_LEN: usize = 12;

    pub(crate) fn parse(data: &[u8]) -> Option<Self> {
        let (fixed, other) = data.split_at_checked(Self::FIXED_LEN)?;
        let at = DateTime([&[0x20], &fixed[6..]].concat().try_into().ok()?);
        Some(Self { amount: amount_of(&fixed[..6])?, at, other: other.into() })
            .filter(|_| at.is_valid())
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        [&amount_digits(self.amount), &self.at.0[1..], &self.other].concat()
    }
}

/// A reversal or a script notice (Tables D.58 and D.59).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Record {
    pub(crate) result: u8,
    pub(crate) terms: Terms,
    /// [`CARDHOLDER`] and then [`COMPLETION`].
    pub(crate) objects: Objects,
}

impl Record {
    pub(crate) fn encode(&self) -> Vec<u8> {
        [&[self.result][..], &self.terms.encode(), &self.objects.encode()].concat()
    }

    /// Whether the card is known to have taken every script.
    pub(crate) fn has_scripts_done(&self) -> bool {
        let results = self.objects.get(tags::SCRIPT_RESULTS);
        let are_done = |results| ScriptResult::all_in(results).all(ScriptResult::is_done);
        self.result != GO_ONLINE && results.is_some_and(are_done)
    }

    /// The objects of a record whose terms had no data of the centre's own.
    pub(crate) fn objects_in(record: &[u8]) -> Option<Objects> {
        Objects::parse(record.get(1 + Terms::FIXED_LEN..)?).ok()
    }
}

/// Adds tag 99. The standard's 130 bytes leave a block of 128 one length byte, which BER does not.
pub(crate) fn put_pin(out: &mut Vec<u8>, encrypted: &[u8]) {
    if encrypted.len() == 0x80 {
        out.extend([0x99, 0x80].iter().chain(encrypted));
    } else {
        tlv::put(out, tags::PIN_DATA, encrypted);
    }
}

/// Table D.38, with tag 99 in either form.
pub(crate) fn parse_cardholder(answer: &[u8]) -> Option<Objects> {
    Objects::parse(answer).ok().filter(|objects| objects.get(tags::PIN_DATA).is_some()).or_else(
        || {
            let (rest, pin) = answer.split_last_chunk::<0x80>()?;
            let mut objects = Objects::parse(rest.strip_suffix(&[0x99, 0x80])?).ok()?;
            objects.set(tags::PIN_DATA, pin);
            Some(objects)
        },
    )
}
