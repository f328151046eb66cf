//! The vocabulary that every party to a payment shares: APDUs, status words, TLV, amounts, dates,
//! and the [`CardLink`] that joins a terminal to a card.
//!
//! This crate does no I/O and reads no clock.

#![cfg_attr(not(test), no_std)]

extern crate alloc;

mod amount;
mod apdu;
pub mod bcd;
mod date;
pub mod dol;
pub mod hex;
mod lang;
mod link;
mod random;
mod status;
pub mod text;
pub mod tlv;
pub mod wire;

pub use amount::{Amount, AmountError, Total};
pub use apdu::{ApduError, Command, Response};
pub use date::{Date, DateError, DateTime};
pub use hex::Hex;
pub use lang::{Explain, Lang};
pub use link::{CardLink, LinkError};
pub use random::{Random, SeededRandom};
pub use status::Status;

/// What the exported macros expand to. Not part of the interface.
#[doc(hidden)]
pub mod __macro {
    pub use alloc::{format, string::String, vec::Vec};
    pub use serde;
}
