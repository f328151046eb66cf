//! China Mobile's E-Card Pass.
//!
//! [`Ecard`] reads and manages a card's wallets. The transactions of chapter 7 are methods of
//! [`Terminal`](crate::Terminal), and share the purse's journal and recovery.

mod application;
mod offline;
mod online;
mod order;
mod recovery;
mod state;

pub use application::{Ecard, WalletSetup};
pub use order::{Price, WalletOrder};
pub use state::WalletState;
