//! PBOC debit/credit, electronic cash and qPBOC.
//!
//! [`Terminal::bank`](crate::Terminal::bank) runs a whole transaction, with the journal and the
//! issuer. It is built on the [`Kernel`], which a device can drive step by step instead.
//! [`Bank`] reads balances and logs, and starts no transaction.

mod application;
mod evidence;
mod inquiry;
mod kernel;
mod recovery;
mod refusal;
mod settings;
mod transact;
mod work;

pub use application::{Bank, Cash, LogRecord};
pub use kernel::{Candidate, Conclusion, Kernel, Pause, PinEntry};
pub use refusal::Refusal;
pub use settings::{ActionCodes, RandomSelection, Settings};
pub use transact::Order;
pub(crate) use work::BankWork;
