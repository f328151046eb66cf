//! The internet terminal of JR/T 0025.16: a cardholder's USB terminal that, behind a PC which
//! nobody trusts, pays and loads through a secure channel to a processing centre.
//!
//! A [`Device`] is the terminal, [`ccid`] is its wire, a [`Session`] is the centre's end of the
//! channel, and [`pki`] makes and checks the certificates of both. Nothing here does I/O.

#![cfg_attr(not(test), no_std)]

extern crate alloc;

pub mod ccid;
mod centre;
mod channel;
mod command;
mod device;
mod messages;
pub mod pki;
mod suite;

pub use centre::{
    CentreError, Change, Credential, Identity, Order, Receipt, Session, personalise,
    personalise_certified,
};
pub use command::{Instruction, Place, Signal};
pub use device::{
    Device, Habit, Hardware, Interface, Key, Memory, Panel, Screen, SecurityModule, SoftModule,
};
pub use messages::{TerminalData, TerminalDataError};
pub use suite::{Dialect, Suite};
