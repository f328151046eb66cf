//! The habits of a virtual card's chip, where real cards differ from one another.

use pboc_core::{Amount, hex};
use serde::{Deserialize, Serialize};

use crate::{ecard, secure};

/// A profile's `[chip]` table. No command changes these settings, and a real card has its own.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Chip {
    pub protocol: Protocol,
    pub contactless: Contactless,
    /// The identifier that anticollision finds.
    #[serde(with = "hex")]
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
