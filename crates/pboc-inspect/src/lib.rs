//! Finding out what happened: reading logs, naming fields, checking cryptograms, and reading and
//! testing cards.
//!
//! A [`Decoder`] takes one exchange at a time, and [`decode_log`] takes a log as someone pasted it.
//! Every text that comes out is in the chosen language and safe to print, and PINs and clear keys
//! are masked.
//!
//! ```
//! use pboc_core::Lang;
//! use pboc_inspect::{Decoder, decode_log};
//!
//! let log = decode_log("发送: 80 5C 00 02 04\n接收: 00 00 04 E2 90 00", Decoder::new(Lang::En))?;
//! let exchange = &log.exchanges[0];
//! assert_eq!(exchange.name, "GET BALANCE");
//! assert_eq!(exchange.field("balance").map(|field| &*field.value), Some("12.50"));
//! # Ok::<(), pboc_inspect::LogError>(())
//! ```

mod conformance;
mod decode;
mod diagnose;
mod exchange;
mod expectation;
mod follow;
mod keyring;
mod log;
mod pcap;
mod read;
mod recall;
mod records;
mod scheme;
mod trace;

pub use conformance::{Conformance, Finding, Grade, Risk, Suite};
pub use decode::Decoder;
pub use diagnose::{Cause, Check, Verdict};
pub use exchange::{Exchange, Field, Party};
pub use expectation::Expectation;
pub use follow::{Ending, Transaction};
pub use keyring::Keyring;
pub use log::{Entry, Log, LogError, LogReader, Unread, decode_log};
pub use pcap::Pcap;
pub use read::{
    Application, Contents, Inspector, LogEntry, LookAlike, Privacy, Reading, Record, Trip, Wallet,
    read_card,
};
pub use recall::Recall;
pub use scheme::Scheme;
pub use trace::{Replay, TRACE_HEADER};
