//! What a terminal does with a card, over any [`CardLink`](pboc_core::CardLink).
//!
//! - [`Terminal`] runs the transactions. It writes its [`Journal`] before each step that moves
//!   money, and settles a torn transaction when the card comes back.
//! - [`Channel`] sends single commands, and [`purse::Purse`] reads and maintains a purse.
//! - [`bank`] has the kernel for debit/credit and electronic cash.
//! - [`personalise`] issues a card from a profile.
//!
//! The caller supplies the links, the clock, the journal's storage and the issuer.

#![cfg_attr(not(test), no_std)]

extern crate alloc;

mod admission;
pub mod bank;
mod channel;
mod collect;
mod commit;
mod decline;
mod deliver;
mod desk;
pub mod ecard;
mod error;
mod evidence;
pub mod journal;
mod outcome;
mod parcel;
pub mod personalise;
mod psam;
pub mod purse;
mod restore;
mod retry;
mod tear;
mod terminal;

pub use channel::{Channel, Listed, Selected};
pub use collect::Collection;
pub use decline::Decline;
pub use desk::Identity;
pub use error::{Error, Fault, Party};
pub use journal::Journal;
pub use outcome::{Outcome, Receipt, Recovered, Resolution};
pub use parcel::Received;
pub use psam::{Level, Psam};
pub use retry::RETRY_WINDOW;
pub use tear::Tearing;
pub use terminal::{KEPT_FOR, Terminal};
