//! The secure channel of 8.2, written once for both ends.

mod handshake;
mod record;

pub(crate) use handshake::{FINISHED_LEN, Hello, Master, Sender, Transcript};
pub(crate) use record::Records;
