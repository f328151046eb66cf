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

mod apps;
mod books;
mod clearing;
mod error;
mod files;
mod host;
mod keys;
mod names;
mod net;
pub mod office;
mod register;
mod scheme;
mod sliced;
mod store;
mod sync;
// The `pboc` command reads rosters with it. It is not part of the interface.
#[doc(hidden)]
pub mod table;
mod tls;

pub use apps::ecard::{Employee, Enterprise, WalletStatus};
pub use apps::iterm::{
    CaLevel, Centre, Ending, Issued, NewCertificate, NewIterm, OutsideCa, QueuedChange, Visit,
};
pub use books::{
    Audit, Book, CardStatus, Cause, DayOf, Decision, Exception, HolderAccount, Imbalance, Purpose,
    Reject, Settlement, StatementLine, TerminalStatus, WrongTotal,
};
pub use clearing::{Address, Cleared, Clearing, Direction, write_clearing_file};
pub use error::{ErrorKind, HostError};
pub use host::{Answered, Detail, EarlierIssue, ExistingCard, Opening, Registered};
pub use keys::{HsmSettings, KeyInfo, Keys};
pub use net::{CentreServer, PosServer, Remote, RemoteOptions, Server, ServerOptions, relay};
pub use register::{Card, Credential, Listing, Merchant, Role, Token, Wallet};
pub use scheme::Host;
