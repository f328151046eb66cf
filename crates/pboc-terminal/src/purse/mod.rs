//! The electronic purse and deposit.
//!
//! [`Purse`] reads and maintains one. The transactions are methods of
//! [`Terminal`](crate::Terminal), since they need its journal.

mod application;
mod offline;
mod online;
mod recovery;
mod tap;

pub use application::Purse;
pub(crate) use application::status_of;
pub use offline::CompositeRecord;
pub(crate) use recovery::{Inquiry, offered_proof};
