//! What the fields of UnionPay's POS messages mean. [`iso8583`](super::iso8583) packs them.

pub mod download;
pub mod field;
mod keys;
mod kind;
mod totals;

use alloc::{format, string::String};
use core::fmt;

pub use keys::{KeyScheme, WorkingKeys};
pub use kind::{Kind, Network};
use pboc_core::Amount;
use serde::{Deserialize, Serialize};
pub use totals::{BatchItem, BatchTotals, Reconciliation, Tally, Totals};

use super::iso8583::Message;

/// A batch number or a trace number. It has six digits, and after 999999 comes 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "u32")]
pub struct Number(u32);

impl Number {
    /// Where a new terminal starts.
    pub const FIRST: Self = Self(1);
    const LAST: u32 = 999_999;

    /// From one to six digits.
    pub fn parse(digits: &str) -> Option<Self> {
        Self::try_from(decimal::<u32>(digits)?).ok()
    }

    /// Its value.
    pub const fn get(self) -> u32 {
        self.0
    }

    /// The one that follows it.
    #[must_use]
    pub const fn next(self) -> Self {
        Self(self.0 % Self::LAST + 1)
    }
}

impl TryFrom<u32> for Number {
    type Error = &'static str;

    fn try_from(value: u32) -> Result<Self, Self::Error> {
        if value > Self::LAST {
            return Err("a batch or trace number has six digits");
        }
        Ok(Self(value))
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:06}", self.0)
    }
}

/// The name that a terminal gives to one transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ticket {
    /// Field 60.2. It is 0 if the message has none.
    pub batch: Number,
    /// Field 11.
    pub trace: Number,
}

impl Ticket {
    /// The message's own.
    pub fn of(message: &Message) -> Option<Self> {
        let trace = Number::parse(message.text(field::TRACE)?)?;
        Some(Self { batch: Details::of(message).batch(), trace })
    }

    /// The one in field 61. A terminal that does not know it sends zeros.
    pub fn of_original(message: &Message) -> Option<Self> {
        let digits = message.text(field::ORIGINAL)?;
        let batch = Number::parse(digits.get(..6)?)?;
        let trace = Number::parse(digits.get(6..12)?)?;
        let ticket = Self { batch, trace };
        (ticket.as_number() != 0).then_some(ticket)
    }

    /// Its twelve digits as one number.
    pub fn as_number(self) -> u64 {
        u64::from(self.batch.0) * 1_000_000 + u64::from(self.trace.0)
    }
}

/// The batch and then the trace number, as field 61 begins.
impl fmt::Display for Ticket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.batch, self.trace)
    }
}

/// The digits of field 60. A terminal may leave off any of its last parts.
#[derive(Clone, Copy, Debug)]
pub struct Details<'a>(pub &'a str);

impl<'a> Details<'a> {
    /// A message that lacks the field has no parts.
    pub fn of(message: &'a Message) -> Self {
        Self(message.text(field::DETAILS).unwrap_or_default())
    }

    /// Part 1: the two digits that tell kinds with one processing code apart.
    pub fn type_code(self) -> Option<&'a str> {
        self.0.get(..2)
    }

    /// Part 2.
    pub fn batch(self) -> Number {
        self.0.get(2..8).and_then(Number::parse).unwrap_or_default()
    }

    /// Part 3, if it is one that this crate knows.
    pub fn network(self) -> Option<Network> {
        Network::from_code(self.0.get(8..11)?)
    }

    /// The same digits with another batch number.
    pub fn with_batch(self, batch: Number) -> String {
        format!("{}{batch}{}", self.type_code().unwrap_or("00"), self.0.get(8..).unwrap_or(""))
    }
}

/// Field 4.
pub fn amount_in(message: &Message) -> Option<Amount> {
    decimal(message.text(field::AMOUNT)?).map(Amount::from_fen)
}

/// Unlike `parse`, it takes no sign.
fn decimal<T: core::str::FromStr>(digits: &str) -> Option<T> {
    if !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    digits.parse().ok()
}
