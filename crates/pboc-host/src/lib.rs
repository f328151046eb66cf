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

mod application;
mod audit;
mod cards;
mod error;
mod exception;
mod home;
mod host;
mod keys;
mod ledger;
mod purse;
mod rejects;
mod store;
mod terminals;

pub use audit::{Audit, Imbalance};
pub use cards::Card;
pub use error::{ErrorKind, HostError};
pub use exception::{Cause, Exception};
pub use host::Host;
pub use keys::Keys;
pub use ledger::Book;
