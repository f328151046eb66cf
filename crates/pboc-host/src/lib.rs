//! The issuer of a card scheme: key custody, authorisation, clearing and a double-entry ledger.
//!
//! A [`Host`] is one scheme. It is the [`Issuer`](pboc_proto::issuer::Issuer) that a terminal talks
//! to, and the [`KeySource`](pboc_proto::issuer::KeySource) that personalisation draws on.
//!
//! ```
//! use pboc_host::{Host, Keys};
//!
//! let host = Host::in_memory(Keys::default())?;
//! host.register_terminal("000000000123".parse()?)?;
//! assert!(host.audit()?.balanced);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod accounts;
mod application;
mod audit;
mod bank;
mod cards;
mod clearing;
mod credentials;
mod ecard;
mod error;
mod exception;
mod home;
mod host;
mod hotlist;
mod iterm;
mod keys;
mod ledger;
mod listener;
mod names;
mod purse;
mod rejects;
mod server;
mod settlement;
mod sliced;
mod store;
// The `pboc` command reads rosters with it. It is not part of the interface.
#[doc(hidden)]
pub mod table;
mod terminals;
mod tls;

pub use accounts::{HolderAccount, StatementLine};
pub use audit::{Audit, Imbalance};
pub use bank::PosServer;
pub use cards::{Card, CardStatus};
pub use clearing::{Cleared, Clearing, write_clearing_file};
pub use credentials::{Credential, Role, Token};
pub use ecard::{Employee, Enterprise, Wallet, WalletStatus};
pub use error::{ErrorKind, HostError};
pub use exception::{Cause, Decision, Exception};
pub use host::Host;
pub use hotlist::Listing;
pub use iterm::{
    CaLevel, Centre, CentreServer, Ending, Issued, NewIterm, QueuedChange, Visit, relay,
};
pub use keys::{HsmSettings, KeyInfo, Keys};
pub use ledger::{Book, Purpose};
pub use rejects::Reject;
pub use server::{Remote, RemoteOptions, Server, ServerOptions};
pub use settlement::{DayOf, Settlement};
pub use terminals::{Merchant, TerminalStatus};
