//! Each application's messages, files and cryptograms, written once for the card, the terminal,
//! the issuer and the decoder.
//!
//! An application's module has an `Instruction` for its command headers, a struct for each data
//! field (see [`pboc_core::wire`]), and the functions that compute its MACs.

#![cfg_attr(not(test), no_std)]

extern crate alloc;

pub mod bank;
pub mod base;
pub mod card_type;
pub mod chip;
pub mod ecard;
pub mod fci;
mod fields;
pub mod fmcos;
pub mod issuer;
pub mod psam;
pub mod purse;
mod secret;
pub mod secure;
pub mod transit;

pub use fields::{
    Algorithm, CardRandom, Counter, FileId, IssuerId, KeyIndex, KeyVersion, Limit, Serial, Sfi,
    TerminalCounter, TerminalId, TransactionType,
};
pub use secret::secret_part;
