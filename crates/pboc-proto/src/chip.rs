//! The habits of a virtual card's chip, where real cards differ from one another.

use alloc::vec::Vec;

use pboc_core::{Amount, Status, hex};
use serde::{Deserialize, Deserializer, Serialize, de};

use crate::{Sfi, bank, ecard, secure};

/// A profile's `[chip]` table. No command changes these settings, and a real card has its own.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Chip {
    pub protocol: Protocol,
    pub contactless: Contactless,
    /// The identifier that anticollision finds, or the first four bytes of a [`Chip::long_uid`].
    #[serde(serialize_with = "hex::serialize", deserialize_with = "start_of_uid")]
    pub uid: [u8; 4],
    /// Bytes that the MF's files may take.
    pub capacity: u16,
    pub secure_messaging: secure::Mode,
    /// Which value of the transaction counter the log shows.
    pub log_counter: Moment,
    /// Which value of the transaction counter GET TRANSACTION PROVE answers to.
    pub proof_counter: Moment,
    #[serde(rename = "purse_ceiling_fen")]
    pub purse_ceiling: Amount,
    #[serde(rename = "deposit_ceiling_fen")]
    pub deposit_ceiling: Amount,
    /// Whether a finished transaction ends the PIN's effect, as on FMCOS.
    pub pin_per_transaction: bool,
    /// Whether GET BALANCE knows T-Union's P1 01 to 03.
    pub transit_balances: bool,
    /// How many wrong MAC2s in a row block a PSAM's application: 1 to 15.
    pub mac2_tries: u8,
    /// The INS of E-Card Pass's ONLINE CANCEL.
    pub online_cancel_ins: u8,

    // A card image holds each of these only where it is set, so that others open in any release.
    /// The answer to reset. Empty for the basic one of the protocol.
    #[serde(serialize_with = "hex::serialize", deserialize_with = "atr")]
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub atr: Vec<u8>,
    /// Whether a T=1 card follows its data with `61 La` in place of 9000 (JR/T 0025.1, 6.2.2).
    #[serde(skip_serializing_if = "is_default")]
    pub success_61: bool,
    /// What SELECT answers for a file that the card lacks.
    #[serde(skip_serializing_if = "is_default")]
    pub select_missing: MissingStatus,
    /// What SELECT answers for an application that is blocked for the time being.
    #[serde(skip_serializing_if = "is_default")]
    pub select_blocked: BlockedStatus,
    /// Whether E-Card Pass lacks `80 52`, `80 5C` and `80 5E`, which its purchase volume does not have.
    #[serde(skip_serializing_if = "is_default")]
    pub no_wallet_enquiries: bool,
    /// The type codes in E-Card Pass's MACs, on a card and on a PSAM.
    #[serde(skip_serializing_if = "is_default")]
    pub wallet_types: ecard::TypeCodes,
    /// How long an E-Card Pass purchase can be cancelled (7.4, step 4). `None` is until the next.
    #[serde(skip_serializing_if = "is_default")]
    pub cancel_within_seconds: Option<u32>,
    /// A Type A card's UID of 7 or 10 bytes (ISO/IEC 14443-3), which a profile gives as `uid`.
    /// Empty for one of 4.
    #[serde(serialize_with = "hex::serialize", deserialize_with = "whole_uid")]
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub long_uid: Vec<u8>,
    /// The cyclic file that logs loads in place of the account's own log, as on City Union cards.
    #[serde(skip_serializing_if = "is_default")]
    pub load_log: Option<Sfi>,
    /// Whether the chip knows City Union's [`SecurityCode`](crate::transit::SecurityCode).
    #[serde(skip_serializing_if = "is_default")]
    pub security_code: bool,
    /// The habits of its bank applications.
    #[serde(skip_serializing_if = "is_default")]
    pub bank: bank::Habits,
}

impl Chip {
    /// The UID that a Type A reader finds: 4, 7 or 10 bytes.
    pub fn whole_uid(&self) -> &[u8] {
        if self.long_uid.is_empty() { &self.uid } else { &self.long_uid }
    }
}

fn whole_uid<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<u8>, D::Error> {
    let uid: Vec<u8> = hex::deserialize(from)?;
    if !matches!(uid.len(), 4 | 7 | 10) {
        return Err(de::Error::custom("a UID has 4, 7 or 10 bytes"));
    }
    Ok(uid)
}

fn start_of_uid<'de, D: Deserializer<'de>>(from: D) -> Result<[u8; 4], D::Error> {
    Ok(whole_uid(from)?.first_chunk().copied().unwrap_or_default())
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

fn atr<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<u8>, D::Error> {
    let atr: Vec<u8> = hex::deserialize(from)?;
    if !matches!(atr[..], [0x3B | 0x3F, _, ..]) || atr.len() > 33 {
        return Err(de::Error::custom("an ATR begins with 3B or 3F, and has 2 to 33 bytes"));
    }
    Ok(atr)
}

impl Default for Chip {
    fn default() -> Self {
        Self {
            protocol: Protocol::T1,
            contactless: Contactless::A,
            uid: [0x01, 0x02, 0x03, 0x04],
            capacity: 32 * 1024,
            secure_messaging: secure::Mode::default(),
            log_counter: Moment::After,
            proof_counter: Moment::After,
            purse_ceiling: Amount::MAX,
            deposit_ceiling: Amount::MAX,
            pin_per_transaction: false,
            transit_balances: false,
            mac2_tries: 15,
            online_cancel_ins: ecard::Instruction::ONLINE_CANCEL_INS,
            atr: Vec::new(),
            success_61: false,
            select_missing: MissingStatus::default(),
            select_blocked: BlockedStatus::default(),
            no_wallet_enquiries: false,
            wallet_types: ecard::TypeCodes::default(),
            cancel_within_seconds: None,
            long_uid: Vec::new(),
            load_log: None,
            security_code: false,
            bank: bank::Habits::default(),
        }
    }
}

/// The transmission protocol of ISO/IEC 7816-3.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Protocol {
    /// Answers wait for GET RESPONSE (61xx), and Le must be exact (6Cxx).
    #[serde(rename = "T=0")]
    T0,
    #[serde(rename = "T=1")]
    T1,
}

/// The type of ISO/IEC 14443.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Contactless {
    A,
    B,
}

/// A counter's value before a transaction, or after it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Moment {
    Before,
    After,
}

/// An error status that does not mean "blocked". By default 6A82.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct MissingStatus(#[serde(with = "hex")] [u8; 2]);

impl MissingStatus {
    /// `None` for a success, a warning, 6Cxx, 6A81 or 9303.
    pub fn new(status: Status) -> Option<Self> {
        let bytes = status.to_bytes();
        let is_error = matches!(bytes[0], 0x64..=0x6B | 0x6D..=0x6F | 0x91..=0x9F);
        let means_blocked = matches!(status, Status::NOT_SUPPORTED | Status::BLOCKED_FOR_GOOD);
        (is_error && !means_blocked).then_some(Self(bytes))
    }

    /// The status word.
    pub const fn status(self) -> Status {
        Status::from_bytes(self.0)
    }
}

impl Default for MissingStatus {
    fn default() -> Self {
        Self(Status::FILE_NOT_FOUND.to_bytes())
    }
}

impl<'de> Deserialize<'de> for MissingStatus {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let status = Status::from_bytes(hex::deserialize(from)?);
        let wrong = "an error status is needed, other than 6Cxx, 6A81 and 9303";
        Self::new(status).ok_or_else(|| de::Error::custom(wrong))
    }
}

/// How SELECT tells of a blocked application. The card enters it either way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum BlockedStatus {
    /// 6283 with the FCI (JR/T 0025.1, 6.2.3.1).
    #[default]
    #[serde(rename = "6283")]
    Warning,
    /// 6A81 with no FCI, as on FMCOS.
    #[serde(rename = "6A81")]
    Error,
}
